"""Looks for the closed valve that would explain the readings.

Each pipe's own sensitivities give the shape of what closing it does, which ranks all the pipes at
once. The best are closed in the model, and the best of those are fitted.
"""

import math
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_simulator.calibration.outliers import GROSS, lenient_sigma
from gaugeplan_simulator.calibration.prediction import Prediction
from gaugeplan_simulator.calibration.problem import Fit, Problem
from gaugeplan_simulator.network.engine import Kind

_CLOSED_IN_THE_MODEL, _FITTED, _EVALUATIONS = 60, 8, 6
_SUSPICIOUS = 25.0  # the misfit that one pipe's resistance would take away
_MOVED = 2.0  # standard deviations of a reading's noise
_MOST_NUMBERS = 100_000_000  # readings × pipes


@dataclass(frozen=True, slots=True, kw_only=True)
class Closure:
    suspects: list[str]  # the likeliest first
    moved: Mask  # the readings that closing the first one changes
    likeliest: bool  # if not, the other faults explain the readings a little better


def find_closure(problem: Problem, fit: Fit, usable: Mask, other_faults: int) -> Closure | None:
    """Return a closure that explains all the usable readings about as well as the other faults."""
    network, zero = problem.model.network, np.zeros(len(fit.x))
    if len(usable) * network.pipe_count > _MOST_NUMBERS:
        return None
    fitted = problem.linearised(fit.x, by_pipe=True)
    usable = usable & np.isfinite(fitted.values)
    at_fit = _gains(problem, fit.x, fitted, usable, problem.sigma)
    strained = np.abs(fit.x / problem.prior_sd)[problem.theta].max() > GROSS
    if not other_faults and not strained and at_fit.max() < _SUSPICIOUS:
        return None

    before = problem.linearised(zero, by_pipe=True)
    sigma = lenient_sigma(problem, before)
    ranked = np.transpose(
        [np.argsort(-at_fit), np.argsort(-_gains(problem, zero, before, usable, sigma))]
    )
    pipes = [pipe for pipe in dict.fromkeys(ranked.ravel()) if network.kind[pipe] == Kind.PIPE]
    names = [network.link_ids[pipe] for pipe in pipes[:_CLOSED_IN_THE_MODEL]]
    basis = problem.whitened(zero, before, usable, sigma).basis()

    def misfit_if_closed(name: str) -> float:
        off = ((problem.values(zero, name) - problem.observed) / sigma)[usable]
        return float(
            np.nan_to_num(off @ off - ((basis[: len(off)].T @ off) ** 2).sum(), nan=np.inf)
        )

    screened = sorted(
        (misfit, name) for name in names if (misfit := misfit_if_closed(name)) < 1e300
    )
    fits = {name: problem.fit(zero, usable, name, _EVALUATIONS) for _, name in screened[:_FITTED]}
    suspects = sorted(fits, key=lambda name: fits[name].misfit)
    # Each explanation pays for the freedom that it had, and a reading left out for its absence.
    ours = fits[suspects[0]].misfit + 2 * math.log(network.pipe_count) + GROSS if fits else np.inf
    theirs = fit.misfit + GROSS**2 * other_faults + np.count_nonzero(usable & ~fit.used)
    if ours >= theirs + GROSS**2 * bool(other_faults):
        return None
    x = fits[suspects[0]].x
    moved = ~(np.abs(problem.values(x, suspects[0]) - problem.values(x)) < _MOVED * problem.sigma)
    return Closure(suspects=suspects, moved=moved & usable, likeliest=bool(ours < theirs))


def _gains(
    problem: Problem, x: Floats, predicted: Prediction, usable: Mask, sigma: Floats
) -> Floats:
    """Return how much of the misfit more resistance in each pipe would take away."""
    assert predicted.by_pipe is not None
    linear = problem.whitened(x, predicted, usable, sigma)
    basis, shapes = linear.basis(), (predicted.by_pipe / sigma[:, None])[usable]
    remaining = (linear.residuals - basis @ (basis.T @ linear.residuals))[: len(shapes)]
    size = (shapes**2).sum(axis=0)
    unexplained = size - ((basis[: len(shapes)].T @ shapes) ** 2).sum(axis=0)
    return np.asarray(
        np.maximum(-remaining @ shapes, 0) ** 2 / (np.maximum(unexplained, 1e-9 * size) + 1e-12)
    )
