"""Finds the readings that no roughness within the prior can explain, and the likely cause.

Each row of the least-squares problem is a hypothesis. A reading's row stands out if that reading
is wrong; the prior row of a site's elevation if the whole logger is off; that of a load's demand
or hydrant if the load was not as stated. The worst is left out, and the fit made again (Baarda's
data snooping).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_core.error_model import (
    Kind,
)
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.faults import load_left_out, readings_left_out
from gaugeplan_core.v1.calibration_pb2 import Fault
from gaugeplan_simulator.calibration.prediction import Prediction
from gaugeplan_simulator.calibration.problem import Fit, Problem
from gaugeplan_simulator.readings.quantities import FLOW

# In standard deviations. By chance, one row in 16,000 is beyond the first.
GROSS, _WILD = 4.0, 8.0
# Far from the fit, linearising errs by this share of what the prior could move a reading by.
_CURVATURE = 0.5
_FEWEST_FOR_A_SCALE = 8
_LEAST_REDUNDANCY = 1e-4  # a row with less is checked by no other
_MIX_UPS = {
    "ft and m": 3.281,
    "psi and m": 1.422,
    "kPa and m": 9.81,
    "bar and m": 10.2,
    "psi and ft": 2.307,
    "psi and kPa": 6.895,
    "psi and bar": 14.5,
}
_FLOW_MIX_UPS = {
    "m3/h and L/s": 3.6,
    "gpm and L/s": 15.85,
    "L/min and L/s": 60,
    "m3/s and L/s": 1000,
}


@dataclass(slots=True)
class Screening:
    problem: Problem
    used: Mask
    # What was left out, and why: "reading", "site", "demand level" or "hydrant flow".
    findings: list[tuple[str, Mask]] = field(default_factory=list)

    def settle(self, before: Prediction) -> Fit:
        """Return the fit to the readings that hold up."""
        problem, x = self.problem, np.zeros(len(self.problem.prior_sd))
        # Wild values go first, or they would drag the fit to where the model cannot be solved.
        sigma = lenient_sigma(problem, before)
        while self._leave_out_worst(problem.whitened(x, before, self.used, sigma), _WILD):
            pass
        while True:
            fit = problem.fit(x, self.used)
            x, near, count = fit.x, fit, len(self.findings)
            # Near the fit the problem is linear, so several can go before it is solved again.
            while len(self.findings) - count <= count and self._leave_out_worst(near, GROSS):
                kept = np.append(self.used[fit.used], np.ones(len(x), bool))
                near = Fit(
                    x=x, used=self.used, residuals=fit.residuals[kept], jacobian=fit.jacobian[kept]
                )
            if len(self.findings) == count:
                return fit

    def faults(self, modelled: Floats) -> list[Fault]:
        """`modelled` are the readings as the calibrated model gives them."""
        return [self._fault(kind, rows, modelled) for kind, rows in self.findings]

    def _leave_out_worst(self, fit: Fit, limit: float) -> bool:
        problem, readings = self.problem, np.flatnonzero(fit.used)
        scores = np.abs(standardised(fit))
        scores /= noise_scale(scores[: len(readings)])
        priors = scores[len(readings) :]
        priors[problem.theta] = priors[problem.patterns] = 0
        # Where a logger has one reading the two rows tie, and the logger is the better guess.
        priors *= 1 + 1e-6
        if scores[worst := int(scores.argmax())] <= limit:
            return False
        column = worst - len(readings)
        if column < 0:
            kind, rows = "reading", np.arange(len(fit.used)) == readings[worst]
            at_site = problem.at_site[:, problem.at_site[readings[worst]]].any(axis=1)
            lone = sum(
                bool((found & at_site).any()) for kind, found in self.findings if kind == "reading"
            )
            if lone and 2 * (lone + 1) >= at_site.sum():
                kind, rows = "site", at_site
        elif (unknown := problem.predict.unknowns.all[column]).kind == Kind.ELEVATION:
            kind, rows = "site", problem.at_site[:, problem.sites.index(unknown.name)]
        else:
            kind = unknown.kind.value
            rows = np.array([reading.load == unknown.load for reading in problem.readings])
        if not (self.used & rows).any():
            return False
        self.findings = [
            (k, found) for k, found in self.findings if k != "reading" or not rows[found].all()
        ]
        self.findings.append((kind, rows))
        self.used = self.used & ~rows
        return True

    def _fault(self, kind: str, rows: Mask, modelled: Floats) -> Fault:
        observed, modelled = self.problem.observed[rows], modelled[rows]
        first = self.problem.readings[int(rows.argmax())]
        gauge = first.gauge
        if kind in ("demand level", "hydrant flow"):
            return as_fault(kind, load_left_out(load=first.load, cause=kind))
        off = (observed - modelled) / gauge.si_per_unit
        cause, mixed_units = "reading", ""
        if kind != "reading":
            cause = "elevation" if np.std(off) < 0.25 * abs(np.median(off)) else "logger"
        for units, ratio in (_FLOW_MIX_UPS if gauge.quantity == FLOW else _MIX_UPS).items():
            for scaled in (observed * ratio, observed / ratio):
                # Within the usual error of a model, and no worse than a constant offset.
                if np.abs(scaled - modelled).mean() < 0.03 * np.abs(modelled).mean() and (
                    kind == "reading"
                    or np.std(scaled - modelled) <= 1.2 * np.std(observed - modelled) + 1e-9
                ):
                    cause, mixed_units = "unit", mixed_units or units
        is_near = np.abs(observed - modelled).max() < self.problem.sigma[rows].max()
        notice = readings_left_out(
            quantity=gauge.quantity,
            site=gauge.site,
            cause=cause,
            unit=gauge.unit,
            off=None if is_near else float(np.median(off)),
            load=first.load if kind == "reading" else "",
            mixed_units=mixed_units,
        )
        return as_fault(cause, notice)


def as_fault(cause: str, notice: Notice, suspects: Sequence[str] = ()) -> Fault:
    return Fault(cause=cause, message=notice.text, notice=notice, suspects=suspects)


def lenient_sigma(problem: Problem, before: Prediction) -> Floats:
    reach = np.minimum(problem.prior_sd, 1.0)
    reach[problem.offsets] = 0  # these act linearly
    return np.asarray(
        np.hypot(problem.sigma, _CURVATURE * np.linalg.norm(before.jacobian * reach, axis=1))
    )


def standardised(fit: Fit) -> Floats:
    """Return each row's residual in standard deviations of what the other rows predict for it."""
    basis = fit.basis()
    remaining = fit.residuals - basis @ (basis.T @ fit.residuals)
    redundancy = 1 - (basis**2).sum(axis=1)
    checked = redundancy > _LEAST_REDUNDANCY
    return np.asarray(checked * remaining / np.sqrt(np.maximum(redundancy, _LEAST_REDUNDANCY)))


def noise_scale(scores: Floats) -> float:
    """If the noise is understated everywhere, that is no reason to throw everything out."""
    if len(scores) < _FEWEST_FOR_A_SCALE:
        return 1.0
    return max(float(np.median(np.abs(scores))) / 0.6745, 1.0)
