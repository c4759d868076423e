"""Bounds from diminishing returns: a site adds no more to a larger set than to a smaller one.

These bounds are tighter for a few loggers, where fractional shares make the relaxation loose.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.bounds.relaxation import Ceiling
from gaugeplan_optimizer.criterion.accuracy import Criterion
from gaugeplan_optimizer.criterion.gains import best_addition, each_gain
from gaugeplan_optimizer.criterion.incumbent import Incumbent
from gaugeplan_optimizer.criterion.matrices import value_of


def ceiling_over(blocks: Floats, among: Indices, information: Floats) -> Ceiling:
    """Bound what blocks add to this information by the sum of what each would add alone."""
    return Ceiling(*each_gain(blocks, among, information))


def ceiling_alone(criterion: Criterion) -> Ceiling:
    return ceiling_over(criterion.blocks, np.arange(criterion.site_count), criterion.base)


def blended_ceiling(
    criterion: Criterion, among: Indices, relaxed: Floats, weight: float
) -> Ceiling:
    """Return a bound between the submodular one (weight 0) and the tangent at Y (weight ∞).

    By concavity, ln det X ≤ (1 + c)·ln det((cY + X)/(1 + c)) − c·ln det Y. Diminishing returns then
    apply to cY + X, in which what all good sets share is already counted.
    """
    inner = ceiling_over(criterion.blocks, among, weight * relaxed + criterion.base)
    constant = (1 + weight) * (inner.constant - criterion.unknown_count * math.log1p(weight))
    return Ceiling(constant - weight * float(value_of(relaxed)), (1 + weight) * inner.worth)


@dataclass(order=True, slots=True)
class _Node:
    """The sets that hold `fixed` and take the rest from `ranked`."""

    priority: float  # minus the bound
    serial: int
    fixed: Indices = field(compare=False)
    value: float = field(compare=False)  # of `fixed`, and of the money left
    ranked: Indices = field(compare=False)
    gain: Floats = field(compare=False)  # of each ranked site, less its price; falling


class GainTree:
    """Branch and bound that fixes the most promising site, or excludes that site."""

    def __init__(self, incumbent: Incumbent, sites: Indices) -> None:
        self._incumbent = incumbent
        self._loggers = len(incumbent.sites)
        self._serial = itertools.count()
        self._open: list[_Node] = []
        self._expand(np.empty(0, np.intp), sites)

    @property
    def bound(self) -> float:
        return -self._open[0].priority if self._open else -np.inf

    def step(self) -> int:
        """Branch on the best node. Return how many sites were evaluated."""
        node = heapq.heappop(self._open)
        self._push(node.fixed, node.value, node.ranked[1:], node.gain[1:])
        # Only sites that could complete a better set go on to the child.
        missing = self._loggers - len(node.fixed)
        others = node.value + node.gain[: missing - 1].sum()
        hopeful = node.ranked[1:][others + node.gain[1:] > self._incumbent.value]
        self._expand(np.append(node.fixed, node.ranked[0]), hopeful)
        return len(hopeful)

    def _expand(self, fixed: Indices, among: Indices) -> None:
        criterion = self._incumbent.criterion
        information, missing = criterion.information(fixed), self._loggers - len(fixed)
        among = criterion.budget.additions(fixed, among, self._loggers)
        if len(among) < missing:
            return
        if missing > 1:
            left = criterion.budget.only(among, float(criterion.budget.spent(fixed)))
            ceiling = ceiling_over(criterion.blocks, among, information).within(left, missing)
            order = np.argsort(-ceiling.worth, kind="stable")
            self._push(fixed, ceiling.constant, among[order], ceiling.worth[order])
        elif criterion.bare_rows is not None:  # the best set with the ridge may not be the best
            self._incumbent.offer(np.column_stack([np.tile(fixed, (len(among), 1)), among]))
        elif found := best_addition(criterion.blocks, among, information, self._incumbent.value):
            self._incumbent.offer(np.append(fixed, found[0])[None])

    def _push(self, fixed: Indices, value: float, ranked: Indices, gain: Floats) -> None:
        missing = self._loggers - len(fixed)
        bound = value + float(gain[:missing].sum())
        if len(ranked) >= missing and self._incumbent.can_lose_to(bound):
            heapq.heappush(
                self._open, _Node(-bound, next(self._serial), fixed, value, ranked, gain)
            )
