"""The least upper bound that can be proved on the best set, within a budget of work."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.arrays import Indices
from gaugeplan_optimizer.branching import ClusterTree
from gaugeplan_optimizer.criterion import TIE, Criterion
from gaugeplan_optimizer.incumbent import Incumbent
from gaugeplan_optimizer.relaxation import relax
from gaugeplan_optimizer.submodular import GainTree, blended_ceiling

_BLENDS = (0.0, 0.03, 0.15, 0.6)
# The cluster tree spells out a matrix for each of its sites, and a distance for each pair.
_MOST_TREE_SITES = 1200
_MOST_TREE_NUMBERS = 1_000_000
# Work is counted, not timed, so that a result does not depend on the machine. A node of the budget
# is one of the cluster tree's on a middle-sized problem; these say what others count for.
_NUMBERS_PER_NODE = 50_000
_UNKNOWNS_PER_NODE = 20
_CLUSTER_NODE_OVERHEAD = 0.2
_FEWEST_USEFUL_NODES = 100
_GAIN_NODE_OVERHEAD = 0.25
_GAIN_NUMBERS_PER_NODE = 45_000
# A gap in this range is wide enough to matter and narrow enough to close, so it gets more nodes.
_PROMISING_GAP = (0.009, 0.05)
_PROMISING_FACTOR = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Proof:
    sites: Indices  # the best set met on the way, which is no worse than the one given
    bound: float  # no set has a higher value


def prove(criterion: Criterion, sites: Indices, nodes: int, poll: Callable[[], object]) -> Proof:
    """Bound the sets of as many sites as these. `poll` may raise to stop the work."""
    loggers, best = len(sites), Incumbent(criterion, sites)
    if criterion.always_singular(loggers) or loggers == criterion.site_count:
        return Proof(sites=best.sites, bound=best.value)

    # Each bound also rules out the sites that are in no better set.
    relaxed = relax(criterion, sites)
    with_each = relaxed.ceiling.bound_with_each(loggers)
    bound = tangent_bound = relaxed.ceiling.bound(loggers)
    live, gain_bound = np.flatnonzero(with_each > best.value - TIE), np.inf
    for weight in _BLENDS:
        if len(live) <= max(loggers, 100) and weight:
            break
        if len(live) >= loggers:
            ceiling = blended_ceiling(criterion, live, relaxed.information, weight)
            gain_bound = gain_bound if weight else ceiling.bound(loggers)
            bound = min(bound, ceiling.bound(loggers))
            live = live[ceiling.bound_with_each(loggers) > best.value - TIE]
    if len(live) <= loggers:
        best.offer(live[None] if len(live) == loggers else sites[None])
        return Proof(sites=best.sites, bound=best.value)

    def allowance(bound: float) -> int:
        gap = (bound - best.value) / (2 * criterion.group_count)
        return nodes * (_PROMISING_FACTOR if _PROMISING_GAP[0] < gap < _PROMISING_GAP[1] else 1)

    tree: ClusterTree | GainTree
    if loggers <= 2 or gain_bound < tangent_bound:
        tree = GainTree(best, live)
        overhead, cost = _GAIN_NODE_OVERHEAD, criterion.blocks[0].size / _GAIN_NUMBERS_PER_NODE
    else:
        overhead, cost = 0.0, _cluster_node_cost(len(live), len(criterion.base))
        if cost * _FEWEST_USEFUL_NODES > allowance(bound):
            return Proof(sites=best.sites, bound=max(bound, best.value))
        tree = ClusterTree(best, live, relaxed, bound)
    spent = 0.0
    while best.can_lose_to(bound := min(bound, tree.bound)):
        if spent >= allowance(bound):
            return Proof(sites=best.sites, bound=bound)
        poll()
        spent += overhead + cost * tree.step()
    return Proof(sites=best.sites, bound=best.value)


def _cluster_node_cost(sites: int, unknowns: int) -> float:
    numbers = sites * unknowns * (unknowns + 1) // 2
    if sites > _MOST_TREE_SITES or numbers > _MOST_TREE_NUMBERS:
        return np.inf
    return (
        _CLUSTER_NODE_OVERHEAD + (unknowns / _UNKNOWNS_PER_NODE) ** 2 + numbers / _NUMBERS_PER_NODE
    )
