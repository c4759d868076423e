"""The least upper bound that can be proved on the best set, within a budget of work."""

from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.bounds.cluster_tree import ClusterTree
from gaugeplan_optimizer.bounds.relaxation import Ceiling, relax
from gaugeplan_optimizer.bounds.submodular import GainTree, blended_ceiling, ceiling_alone
from gaugeplan_optimizer.criterion.accuracy import Criterion
from gaugeplan_optimizer.criterion.incumbent import Incumbent
from gaugeplan_optimizer.execution.progress import KeepGoing

_BLENDS = (0.6, 0.15, 0.03)
_FEW_SITES = 100  # with so few sites left, the blended bounds add little
_LIKELY_SITES = 60
# The cluster tree stores a matrix for each of its sites, and a distance for each pair.
_MOST_TREE_SITES = 1200
_MOST_TREE_NUMBERS = 1_000_000
# Work is counted, not timed, so that a result does not depend on the machine. The unit of work is
# one node of the cluster tree on a middle-sized problem. These constants weigh other nodes.
_NUMBERS_PER_NODE = 50_000
_UNKNOWNS_PER_NODE = 20
_CLUSTER_NODE_OVERHEAD = 0.2
_FEWEST_USEFUL_NODES = 100
_GAIN_NODE_OVERHEAD = 0.25
_GAIN_NUMBERS_PER_NODE = 45_000
# A gap in this range is wide enough to matter and narrow enough to close. So there a design that
# will be used gets more nodes.
_PROMISING_GAP = (0.009, 0.04)
_PROMISING_FACTOR = 20
_PROMISING_FACTOR_ON_A_BUDGET = 4  # where a node takes several times as long


@dataclass(frozen=True, slots=True, kw_only=True)
class Narrowing:
    """What is known of the sets of N sites before any branching."""

    bound: float  # no set has a higher value
    live: Indices  # the given set, and every site that may be in a better one
    shares: Floats  # of the live sites, in the relaxation
    likely: Indices
    by_gains: bool  # whether diminishing returns bound these sets better than the relaxation


@dataclass(frozen=True, slots=True, kw_only=True)
class Proof:
    sites: Indices  # the best set met on the way, which is no worse than the one given
    bound: float


def narrow(
    criterion: Criterion, keep_going: KeepGoing, *, sites: Indices, alone: Ceiling | None = None
) -> Narrowing:
    """Bound all sets of this size, and rule out the candidates that are in no better set.

    `alone` is the criterion's `ceiling_alone`, which is the same for every size.
    """
    loggers, value = len(sites), criterion.exact_value(sites)
    if criterion.always_singular(loggers) or loggers == criterion.site_count:
        return Narrowing(
            bound=value, live=sites, shares=np.ones(loggers), likely=sites, by_gains=True
        )
    relaxed = relax(criterion, sites)
    live, likely = np.arange(criterion.site_count), [np.flatnonzero(relaxed.shares > 0.01)]

    def rule_out(ceiling: Ceiling) -> float:
        nonlocal live
        likely.append(live[_top(ceiling.worth)])
        live = np.union1d(live[ceiling.bound_with_each(loggers) > value], sites)
        return ceiling.bound(loggers)

    bound = tangent_bound = rule_out(relaxed.ceiling)
    alone = alone or ceiling_alone(criterion)
    gain_bound = rule_out(
        Ceiling(alone.constant, alone.worth[live]).within(criterion.budget.only(live), loggers)
    )
    # From the tangent towards diminishing returns, the blended bounds fall and then rise.
    for weight in _BLENDS if gain_bound - value > (tangent_bound - value) / 4 else ():
        if len(live) <= max(loggers, _FEW_SITES) or not keep_going():
            break
        ceiling = blended_ceiling(criterion, live, relaxed.information, weight)
        if (blended := rule_out(ceiling.within(criterion.budget.only(live), loggers))) > bound:
            break
        bound = blended
    bound, by_gains = min(bound, gain_bound), loggers <= 2 or gain_bound < tangent_bound
    return Narrowing(
        bound=max(bound, value) if len(live) > loggers else value,
        live=live,
        shares=relaxed.shares[live],
        likely=np.unique(np.concatenate(likely)),
        by_gains=by_gains,
    )


def prove(
    criterion: Criterion,
    keep_going: KeepGoing,
    *,
    sites: Indices,
    narrowing: Narrowing,
    nodes: int,
    is_chosen: bool = False,
) -> Proof:
    """Branch and bound. `sites` must be at least as good as the set that `narrow` was given."""
    best, bound, live = Incumbent(criterion, sites), narrowing.bound, narrowing.live
    if not best.can_lose_to(bound):
        return Proof(sites=best.sites, bound=best.value)

    factor = (
        _PROMISING_FACTOR_ON_A_BUDGET if criterion.budget.binds(len(sites)) else _PROMISING_FACTOR
    )

    def allowance(bound: float) -> int:
        gap = (bound - best.value) / (2 * criterion.group_count)
        return nodes * (factor if is_chosen and _PROMISING_GAP[0] < gap < _PROMISING_GAP[1] else 1)

    tree: ClusterTree | GainTree
    if narrowing.by_gains:
        tree = GainTree(best, live)
        overhead, cost = _GAIN_NODE_OVERHEAD, criterion.blocks[0].size / _GAIN_NUMBERS_PER_NODE
    else:
        overhead, cost = 0.0, _cluster_node_cost(len(live), criterion)
        if cost * _FEWEST_USEFUL_NODES > allowance(bound):
            return Proof(sites=best.sites, bound=bound)
        tree = ClusterTree(best, live, narrowing.shares, bound)
    spent = 0.0
    while best.can_lose_to(bound := min(bound, tree.bound)):
        if spent >= allowance(bound) or not keep_going():
            return Proof(sites=best.sites, bound=bound)
        spent += overhead + cost * tree.step()
    return Proof(sites=best.sites, bound=best.value)


def _top(worth: Floats) -> Indices:
    return np.argsort(-worth, kind="stable")[:_LIKELY_SITES]


def _cluster_node_cost(sites: int, criterion: Criterion) -> float:
    samples, unknowns = len(criterion.base), criterion.unknown_count
    numbers = sites * unknowns * (unknowns + 1) // 2
    if sites > _MOST_TREE_SITES or numbers > _MOST_TREE_NUMBERS:
        return np.inf
    inversions = samples * (unknowns / _UNKNOWNS_PER_NODE) ** 2
    return _CLUSTER_NODE_OVERHEAD + inversions + samples * numbers / _NUMBERS_PER_NODE
