"""Results in plain words, for the terminal and the report alike."""

import math
import statistics

from gaugeplan_core.errors import counted
from gaugeplan_core.priors import percent_for
from gaugeplan_core.v1.calibration_pb2 import Calibration
from gaugeplan_core.v1.plan_pb2 import Design, Fallback, HydrantTest, Parameter, Plan, Purchase


def headline(plan: Plan, design: Design) -> str:
    tests = counted(len(plan.tests), "hydrant test")
    joint = f"{',' * bool(design.sites and design.meters)} and"
    if _is_too_little(design) and not _is_met_already(plan):
        return f"{instruments(design)}{f'{joint} {tests}' * bool(plan.tests)} would not be enough."
    return f"Place {instruments(design)}{f'{joint} run {tests}' * bool(plan.tests)}."


def _is_too_little(design: Design) -> bool:
    return not design.accuracy or not any(parameter.seen for parameter in design.parameters)


def instruments(placed: Design | Purchase) -> str:
    kinds = ((placed.sites, "logger"), (placed.meters, "flow meter"))
    return " and ".join(counted(len(names), noun) for names, noun in kinds if names)


def quality(plan: Plan, design: Design) -> str:
    if _is_met_already(plan) and design.loggers == plan.recommended:
        return (
            f"The target of ±{plan.study.search.within:g}% takes no new logger: what is known and "
            "in place already meets it. So this plan is optional."
        )
    if _is_too_little(design):
        return (
            "That is too little to calibrate these groups: it needs more loggers or stronger tests."
        )
    study = plan.study
    candidates = len(study.sites.candidates) + len(study.meters.candidates)
    over = f" over {counted(study.search.robust, 'sample')} of the roughness" * bool(
        study.search.robust
    )
    accuracy = (
        f"The accuracy is {design.accuracy:.3f}{over}, where "
        f"{'instruments' if study.meters.candidates else 'loggers'} on all {candidates:,} "
        "candidates would give 1."
    )
    if plan.precision.hardest and design.loggers == plan.recommended and not design.proven_optimal:
        return f"{accuracy} The sites are chosen for the target of ±{study.search.within:g}%."
    given = "tests" if plan.tests else "loads"
    if study.search.HasField("budget"):
        given = f"{given}, this money and {counted(design.loggers, 'logger')}"
    return f"{accuracy} For these {given} it is {proof(design)}."


def _is_met_already(plan: Plan) -> bool:
    return plan.precision.reached and not plan.precision.loggers_bound


def gain(plan: Plan, design: Design) -> str:
    groups = plan.study.groups
    seen = [
        (after.sd, group.prior_sd)
        for group, after in zip(groups, design.parameters, strict=True)
        if after.seen
    ]
    if not seen:
        return ""
    which = (
        f"all {len(seen):,} groups"
        if len(seen) == len(groups)
        else f"{len(seen):,} of the {len(groups):,} groups"
    )
    after, before = (known_to(statistics.median(sds)) for sds in zip(*seen, strict=True))
    return (
        f"The readings will tell the roughness of {which if groups[1:] else 'the one group'} of "
        f"pipes, typically to {after} (today: {before})."
    ) + " Most stay unseen, so weigh whether the work is worth it." * (2 * len(seen) < len(groups))


def reason(plan: Plan, design: Design) -> str:
    """Say why this many loggers."""
    search = plan.study.search
    if design.loggers != plan.recommended:
        return f"This is not the recommended plan, which has {counted(plan.recommended, 'logger')}."
    if len(plan.designs) == 1 or plan.precision.hardest or _is_too_little(design):
        return ""
    if search.HasField("target"):
        return f"They are the fewest found that reach {search.target:g}." * (
            design.accuracy >= search.target
        )
    if search.HasField("objective"):
        return "That number has the highest weighted objective."
    if search.HasField("budget"):
        return "No other number of loggers was found to do better for the money."
    return f"The gains tail off beyond {instruments(design)}." * (
        design.loggers < plan.designs[-1].loggers
    )


def particulars(plan: Plan, design: Design) -> list[str]:
    """Return a sentence for each of money, the absolute target and the samples, if they count."""
    search, sentences = plan.study.search, []
    if search.HasField("budget"):
        sentences.append(f"It costs {money(design.cost)} of the budget of {money(search.budget)}.")
        bound = plan.cost_curve[-1].accuracy_bound if plan.cost_curve else 0.0
        if design.accuracy * (1 + 1e-9) < bound < 0.999:
            sentences.append(f"That money cannot buy an accuracy over {_up(bound, 3):.3f}.")
    elif has_costs(plan):
        sentences.append(f"It costs {money(design.cost)}.")
    if plan.precision.reached and design.loggers == plan.recommended and not _is_met_already(plan):
        missed, least = len(plan.precision.out_of_reach), plan.precision.loggers_bound
        but = f", but for the {missed:,} that no placement would bring so far" * bool(missed)
        fewer = (
            "No fewer loggers would do."
            if least >= design.loggers
            else f"It takes at least {counted(least, 'logger')}."
        )
        hardest = f" The hardest is {plan.precision.hardest!r}."
        sentences.append(
            f"Every group that can be seen will be known to ±{search.within:g}%{but}.{hardest} "
            + fewer
        )
    if search.robust:
        sentences.append(f"In the worst sample the accuracy is {design.worst_accuracy:.3f}.")
    return sentences


def has_costs(plan: Plan) -> bool:
    return any(design.cost != design.loggers for design in plan.designs) or bool(plan.cost_curve)


def money(amount: float) -> str:
    return f"{amount:,.10g}"


def proof(design: Design | Purchase) -> str:
    if design.proven_optimal:
        return "proven best"
    if not design.accuracy_bound:
        return "not proven best"
    gap = _up(100 * (1 - design.accuracy / design.accuracy_bound), 1)
    return f"at most {max(gap, 0.1):g}% from the best"


def _up(promise: float, digits: int) -> float:
    return float(math.ceil(promise * 10**digits) / 10**digits)


def known_to(sd: float) -> str:
    """Return the 95% interval of a factor whose logarithm has this standard deviation."""
    if sd > 2:
        return "unknown"
    if sd > 0.205:  # past ±50%, the interval is too lopsided for one percentage
        return f"{percent_for(-sd):.0f}% to +{percent_for(sd):,.0f}%"
    return f"±{percent_for(sd):.2g}%"


def outcome(parameter: Parameter) -> str:
    return known_to(parameter.sd) if parameter.seen else "not seen"


TEST_COLUMNS = ("Hydrant test", "Open", "Adds", "Lowest pressure", "If rougher", "Limited by")


def test_rows(plan: Plan) -> list[tuple[str, ...]]:
    loads = {load.name: load for load in plan.study.loads}
    return [
        (
            test.load,
            ", ".join(f"{h.flow_lps:g} L/s at {h.node}" for h in loads[test.load].hydrants),
            adds(test),
            f"{test.lowest_pressure_m:.1f} m at {test.lowest_junction}",
            _if_rougher(test),
            test.limited_by,
        )
        for test in plan.tests
    ]


def dry_risk(plan: Plan) -> str:
    dry = sum(test.rough_pressure_m <= 0 for test in plan.tests)
    return (
        f"If the pipes are much rougher than the model has them, {counted(dry, 'test')} could run "
        "a main dry: open the hydrants slowly, and watch the pressure."
    ) * bool(dry)


def _if_rougher(test: HydrantTest) -> str:
    if not test.rough_junction:
        return "no flow"
    return f"{test.rough_pressure_m:.1f} m" + " (dry)" * (test.rough_pressure_m <= 0)


def adds(test: HydrantTest) -> str:
    return f"{test.adds:.1%}" if math.isfinite(test.adds) else "essential"


FALLBACK_COLUMNS = ("Site", "If it is lost", "Stand-ins (change in accuracy)")


def fallback_rows(design: Design) -> list[tuple[str, ...]]:
    return [
        (
            place(fallback.site, meter=fallback.meter),
            loss(design, fallback),
            ", ".join(f"{s.site} ({change(design, s.accuracy)})" for s in fallback.stand_ins),
        )
        for fallback in design.fallbacks
    ]


def place(name: str, *, meter: bool) -> str:
    return f"meter {name}" if meter else name


def loss(design: Design, fallback: Fallback) -> str:
    count = len(fallback.unseen_without)
    unseen = f", {counted(count, 'group')} unseen" if count else ""
    return change(design, fallback.accuracy_without) + unseen


def change(design: Design, accuracy: float) -> str:
    percent = round(100 * (accuracy / design.accuracy - 1), 1)
    return f"{percent:+.1f}%" if percent else "0.0%"


def is_worse(result: Calibration) -> bool:
    return round(result.rmse_after_m, 2) > round(1.1 * result.rmse_before_m, 2)


def fit(result: Calibration) -> str:
    outliers = sum(residual.outlier for residual in result.residuals)
    words = [f"Fitted to {counted(len(result.residuals) - outliers, 'reading')}"]
    words.append(f", with {outliers:,} more left out." if outliers else ".")
    if result.rmse_before_m:
        words.append(
            f" The error in pressure {'rose' if is_worse(result) else 'went'} from "
            f"{result.rmse_before_m:.2f} m to "
            f"{result.rmse_after_m:.2f} m (RMS)."
        )
    if result.macro:
        words.append(
            f" {'Every' if result.within_30_percent else 'Not every'} pressure and flow is "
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
