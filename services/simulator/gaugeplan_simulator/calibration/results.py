"""What a fit found, for the user."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from gaugeplan_core.array_types import Floats
from gaugeplan_core.notices import Length, Notice, warn
from gaugeplan_core.notices.calibration import (
    fit_needs_elevation_errors,
    groups_correlated,
    groups_unseen_by_readings,
    noise_understated,
    unusual_roughness,
)
from gaugeplan_core.study.priors import Z_95, is_seen
from gaugeplan_core.v1.calibration_pb2 import Calibration
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_simulator.calibration.problem import Fit, Problem
from gaugeplan_simulator.readings.quantities import FLOW, HEAD, PRESSURE

FORMAT = 1
_UNLIKELY = 1e-3
_STRONG_CORRELATION = 0.9
_MACRO_TOLERANCE = 0.30  # the paper's
_UNBOUNDED_SD = 100.0


def covariance(fit: Fit) -> tuple[Floats, list[Notice]]:
    """Return the posterior covariance, widened with a warning if the noise was understated."""
    freedom = int(fit.used.sum()) - (
        len(fit.x) - int(np.count_nonzero(fit.jacobian[fit.used.sum() :].any(axis=1)))
    )
    if freedom < 1 or chdtrc(freedom, fit.misfit) > _UNLIKELY:
        return fit.covariance(), []
    ratio = math.sqrt(fit.misfit / freedom)
    jacobian = fit.jacobian.copy()
    jacobian[: fit.used.sum()] /= ratio
    widened = Fit(x=fit.x, used=fit.used, residuals=fit.residuals, jacobian=jacobian)
    return widened.covariance(), [noise_understated(ratio=ratio)]


def report(
    problem: Problem,
    fit: Fit,
    fitted: slice,
    names: Sequence[str],
    covariance: Floats,
    before: Floats,
    after: Floats,
) -> Calibration:
    result, sd = Calibration(format=FORMAT), np.sqrt(covariance.diagonal()[fitted])
    for name, log, spread, prior_sd in zip(
        names, fit.x[fitted], sd, problem.prior_sd[fitted], strict=True
    ):
        spread = spread if spread < _UNBOUNDED_SD else math.inf
        low, factor, high = np.exp([log - Z_95 * spread, log, log + Z_95 * spread])
        seen = is_seen(spread, prior_sd)
        result.parameters.add(
            group=name, factor=factor, factor_low=low, factor_high=high, sd=spread, seen=seen
        )
    if unseen := [estimate.group for estimate in result.parameters if not estimate.seen]:
        warn(result, groups_unseen_by_readings(groups=unseen))
    correlation = covariance[fitted, fitted] / sd / sd[:, None]
    for a, b in itertools.combinations(range(len(names)), 2):
        if abs(correlation[a, b]) > _STRONG_CORRELATION:
            result.correlations.add(first=names[a], second=names[b], coefficient=correlation[a, b])
    if pairs := [(pair.first, pair.second) for pair in result.correlations]:
        warn(result, groups_correlated(pairs=pairs))

    for reading, used, old, new in zip(problem.readings, fit.used, before, after, strict=True):
        gauge = reading.gauge
        result.residuals.add(
            load=reading.load,
            site=gauge.site,
            quantity=gauge.quantity,
            unit=gauge.unit,
            observed=reading.value,
            before=old / gauge.si_per_unit,
            after=new / gauge.si_per_unit,
            outlier=not used,
        )
    quantity = np.array([reading.gauge.quantity for reading in problem.readings])
    if (heads := fit.used & np.isin(quantity, (PRESSURE, HEAD))).any():
        errors_m = (np.array([before, after]) - problem.observed)[:, heads]
        result.rmse_before_m, result.rmse_after_m = np.sqrt(np.mean(errors_m**2, axis=1))
        if result.rmse_after_m > max(1.1 * result.rmse_before_m, problem.sigma[heads].max()):
            offsets_m = fit.x[problem.offsets]
            worst = np.argsort(-np.abs(offsets_m))[:3]
            sites, errors = [problem.sites[s] for s in worst], [*map(Length, -offsets_m[worst])]
            warn(result, fit_needs_elevation_errors(sites=sites, errors=errors))
    # 30% of a flow near zero is less than a meter can tell.
    allowed = np.maximum(_MACRO_TOLERANCE * np.abs(problem.observed), problem.sigma)
    within = np.abs(after - problem.observed) <= allowed
    result.within_30_percent = bool(within[np.isin(quantity, (PRESSURE, FLOW))].all())
    return result


def unusual(names: Sequence[str], theta: Floats, limits: tuple[Floats, Floats]) -> list[Notice]:
    usual = (limits[0] < theta) & (theta < limits[1])
    odd = [name for name, is_usual in zip(names, usual, strict=True) if not is_usual]
    return [unusual_roughness(groups=odd)] if odd else []


def set_prior(study: Study, covariance: Floats) -> None:
    """Make the posterior the study's prior. A group that nothing bounds is correlated with none."""
    sd = np.sqrt(covariance.diagonal())
    bounded = sd < _UNBOUNDED_SD
    # Shrunk by a hair, so that it stays positive definite in a study's text.
    correlation = covariance / sd / sd[:, None] * bounded * bounded[:, None] * (1 - 1e-9)
    for index, group in enumerate(study.groups):
        group.prior_sd = max(sd[index], 1e-6) if bounded[index] else math.inf
        group.correlations[:] = correlation[index, :index]
