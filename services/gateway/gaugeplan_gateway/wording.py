"""Results in plain words, for the terminal and the report alike."""

import math

from gaugeplan_core.errors import counted
from gaugeplan_core.priors import Z_95
from gaugeplan_core.v1.calibration_pb2 import Calibration
from gaugeplan_core.v1.plan_pb2 import Design, Parameter, Plan


def headline(plan: Plan, design: Design) -> str:
    tests = f" and run {counted(len(plan.tests), 'hydrant test')}" if plan.tests else ""
    return f"Place {counted(design.loggers, 'logger')}{tests}."


def quality(plan: Plan, design: Design) -> str:
    if not design.accuracy or not any(parameter.seen for parameter in design.parameters):
        return (
            "That is too little to calibrate these groups: it needs more loggers or stronger tests."
        )
    candidates = len(plan.study.sites.candidates)
    return (
        f"Its accuracy is {design.accuracy:.3f}, where loggers on all {candidates:,} candidates "
        f"would give 1. For these {'tests' if plan.tests else 'loads'} it is {proof(design)}."
    )


def proof(design: Design) -> str:
    if design.proven_optimal:
        return "proven best"
    if not design.accuracy_bound:
        return "not proven best"
    # Rounded up: this is a promise.
    gap = math.ceil(1000 * (1 - design.accuracy / design.accuracy_bound)) / 10
    return f"at most {max(gap, 0.1):g}% from the best"


def known_to(sd: float) -> str:
    """Return the 95% interval of a factor whose logarithm has this standard deviation."""
    if sd > 2:
        return "unknown"
    if sd > 0.2:
        return f"×/÷ {math.exp(Z_95 * sd):.2g}"
    return f"±{100 * Z_95 * sd:.2g}%"


def outcome(parameter: Parameter) -> str:
    return known_to(parameter.sd) if parameter.seen else "not seen"


TEST_COLUMNS = ("Hydrant test", "Open", "Adds", "Lowest customer pressure", "Limited by")


def test_rows(plan: Plan) -> list[tuple[str, ...]]:
    loads = {load.name: load for load in plan.study.loads}
    return [
        (
            test.load,
            ", ".join(f"{h.flow_lps:g} L/s at {h.node}" for h in loads[test.load].hydrants),
            f"{test.adds:.1%}" if math.isfinite(test.adds) else "essential",
            f"{test.lowest_pressure_m:.1f} m at {test.lowest_junction}",
            test.limited_by,
        )
        for test in plan.tests
    ]


def fit(result: Calibration) -> str:
    outliers = sum(residual.outlier for residual in result.residuals)
    words = [f"Fitted to {counted(len(result.residuals) - outliers, 'reading')}"]
    words.append(f", with {outliers:,} more left out." if outliers else ".")
    if result.rmse_before_m:
        words.append(
            f" The error in pressure went from {result.rmse_before_m:.2f} m to "
            f"{result.rmse_after_m:.2f} m (RMS)."
        )
    if result.macro:
        words.append(
            f" {'Every' if result.within_30_percent else 'Not every'} pressure and flow is now "
            "within 30%."
        )
    return "".join(words)


def estimate_columns(result: Calibration) -> tuple[str, ...]:
    return "Demand pattern" if result.macro else "Group", "Factor", "95% interval"


def estimate_rows(result: Calibration) -> list[tuple[str, ...]]:
    return [
        (
            e.group,
            f"{e.factor:.3f}",
            f"{e.factor_low:.3g} to {e.factor_high:.3g}" + " (not seen)" * (not e.seen),
        )
        for e in result.parameters
    ]
