"""The curve of accuracy against the number of loggers, and where on it to stop."""

from collections.abc import Sequence

import numpy as np

from gaugeplan_core.arrays import Floats, Indices
from gaugeplan_core.errors import InvalidInputError, counted
from gaugeplan_core.study import DEFAULT_MOST_LOGGERS, MOST_LOGGERS, logger_range
from gaugeplan_core.v1.study_pb2 import Objective, Search
from gaugeplan_optimizer.budget import Budget
from gaugeplan_optimizer.criterion import TIE, Criterion
from gaugeplan_optimizer.exchange import can_grow, exchanged, fitted, grown, shrunk
from gaugeplan_optimizer.pace import GoOn
from gaugeplan_optimizer.thrift import best_buy, traded

# The sites chosen for each number of loggers.
Curve = dict[int, Indices]


def logger_counts(settings: Search, budget: Budget) -> range:
    """Return the counts that the study asks for, as far as there are candidates and money."""
    site_count = len(budget.costs)
    usual = range(
        1, max(DEFAULT_MOST_LOGGERS, settings.objective.n_min, settings.objective.n_max) + 1
    )
    asked = logger_range(settings.loggers) or usual
    counts = range(asked.start, min(asked.stop, site_count + 1))
    if not counts:
        raise InvalidInputError(
            f"loggers is {settings.loggers!r}, but there are only {site_count:,} candidates: "
            "ask for fewer."
        )
    if counts[0] > budget.most_sites:
        least = float(budget.spent(budget.cheapest(counts[0])))
        raise InvalidInputError(
            f"budget is {settings.budget:.10g}, but the cheapest choice of "
            f"{counted(counts[0], 'logger')} costs {least:.10g}: raise it"
            f"{', or ask for fewer' if counts[0] > 1 else ''}."
        )
    counts = range(counts.start, min(counts.stop, budget.most_sites + 1))
    if counts[-1] > MOST_LOGGERS:
        raise InvalidInputError(f"loggers is {settings.loggers!r}: the limit is {MOST_LOGGERS:,}.")
    return counts


def greedy_curve(
    criterion: Criterion, counts: range, go_on: GoOn, start: Indices | None = None
) -> Curve:
    """Grow each set from the one before, and exchange while there is time."""
    curve, sites = {}, np.empty(0, np.intp)
    for loggers in counts:
        sites = fitted(criterion, sites, loggers)
        if go_on():
            sites = traded(criterion, sites)
        if start is not None and len(start) == loggers:
            sites = better(criterion, sites, exchanged(criterion, start))
        curve[loggers] = np.sort(sites)
    return curve


def better(criterion: Criterion, sites: Indices, rival: Indices) -> Indices:
    """Return the rival only if it is more accurate, or among singular sets less singular."""
    ours, theirs = criterion.exact_value(sites), criterion.exact_value(rival)
    if ours == theirs == -np.inf:
        ours, theirs = criterion.value(sites), criterion.value(rival)
    return rival if theirs > ours + TIE else sites


def never_falling(criterion: Criterion, curve: Curve) -> Curve:
    """Replace each set that is worse than the one before it by that one, with sites added.

    Within a budget the curve does fall, once more loggers have to be cheaper ones.
    """
    mended: Curve = {}
    before = None
    for loggers, sites in sorted(curve.items()):
        if (
            before is not None
            and criterion.exact_value(sites) < criterion.exact_value(before)
            and can_grow(criterion, before, loggers)
        ):
            sites = np.sort(grown(criterion, before, loggers))
        before = mended[loggers] = sites
    return mended


def extended(criterion: Criterion, curve: Curve, settings: Search, go_on: GoOn) -> Curve:
    """Go past the usual range, if that is what it takes to reach the target or spend the budget."""
    last, most = max(curve), min(criterion.budget.most_sites, MOST_LOGGERS)
    if settings.loggers or last >= most:
        return curve
    if settings.HasField("target"):
        beyond = _around_target(criterion, curve, most, settings.target, go_on)
    elif settings.HasField("budget") and not settings.HasField("within"):
        beyond = [best_buy(criterion, most, go_on)]
    else:
        return curve
    return curve | {len(sites): sites for sites in beyond if len(sites) > last}


def _around_target(
    criterion: Criterion, curve: Curve, most: int, target: float, go_on: GoOn
) -> list[Indices]:
    """Return the fewest sites that reach the target, and one fewer."""

    def reaches(sites: Indices) -> bool:
        return criterion.accuracy_of(sites) >= target

    if any(map(reaches, curve.values())):
        return []
    last = max(curve)
    sites = curve[last]
    if criterion.budget.binds(most):
        sites = best_buy(criterion, most, go_on)
    else:
        while not reaches(sites) and len(sites) < most and go_on():
            sites = grown(criterion, sites, len(sites) + 1)
    enough = short = exchanged(criterion, sites)
    while len(short) > last and reaches(short) and go_on():
        enough, short = short, exchanged(criterion, shrunk(criterion, short, len(short) - 1))
    return [short, enough]


def recommended(criterion: Criterion, curve: Curve, settings: Search) -> int:
    """Return the fewest that reach the target, else the highest E, the best buy or the knee."""
    counts = sorted(curve)
    accuracies = np.array([criterion.accuracy_of(curve[loggers]) for loggers in counts])
    best = counts[int((accuracies >= accuracies.max() * (1 - TIE)).argmax())]
    if not settings.HasField("budget") or not accuracies.any():
        best = counts[-1]
    if settings.HasField("target"):
        enough = accuracies >= settings.target
        return counts[int(enough.argmax())] if enough.any() else best
    if settings.HasField("objective"):
        worth = weighted_objective(
            settings.objective, accuracies, np.array(counts), criterion.site_count
        )
        return counts[int(worth.argmax())]
    return best if settings.HasField("budget") else knee(counts, accuracies.tolist())


def way_out(settings: Search) -> str:
    """Say which limit stands between a plan and its target."""
    if not settings.HasField("budget"):
        return "Allow more loggers"
    return "Allow more loggers or money" if settings.loggers else "Raise the budget"


def knee(counts: Sequence[int], accuracies: Sequence[float]) -> int:
    """Return the count farthest above the chord between the curve's ends, else the last one."""
    chord = np.interp(counts, [counts[0], counts[-1]], [accuracies[0], accuracies[-1]])
    above = np.subtract(accuracies, chord)
    return counts[int(above.argmax())] if above.max() > 1e-12 else counts[-1]


def weighted_objective(
    weights: Objective, accuracy: Floats, loggers: Indices, site_count: int
) -> Floats:
    """Return the paper's E = ((w1·F1)^p + (w2·F2)^p)^(1/p) − penalty, with F2 = 1 − N/NF."""
    terms = np.array([weights.w1 * accuracy, weights.w2 * (1 - loggers / site_count)])
    penalty = weights.pc1 * np.maximum(weights.n_min - loggers, 0)
    penalty += weights.pc2 * np.maximum(loggers - (weights.n_max or MOST_LOGGERS), 0)
    return np.asarray((terms**weights.p).sum(axis=0) ** (1 / weights.p) - penalty)
