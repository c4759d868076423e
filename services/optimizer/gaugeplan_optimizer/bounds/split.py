"""A bound that is split between diminishing returns and the tangent, direction by direction.

The tangent is loose where one logger alone sees a direction, since a small share of that logger
sees nearly as much. Diminishing returns are loose where every logger sees it. For any positive
definite Z,

    ln det X = ln det(X + Z) + g(X),  with  g(X) = ln det X − ln det(X + Z).

Diminishing returns bound the first term. g is concave (Diggavi and Cover, 2001, lemma II.3), so it
lies under its tangent at any Y. A large Z hands a direction to the tangent, and a small one to
diminishing returns. The bound holds for any Z and Y: the descent only makes it tight.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.bounds.descent import descend
from gaugeplan_optimizer.bounds.proof import Narrowing, Proof
from gaugeplan_optimizer.bounds.relaxation import Ceiling, varied
from gaugeplan_optimizer.criterion.accuracy import Criterion
from gaugeplan_optimizer.criterion.gains import each_gain
from gaugeplan_optimizer.criterion.matrices import gram, inverse, value_of, whitener
from gaugeplan_optimizer.execution.progress import KeepGoing

_GOAL = 0.08  # the gap in ln(accuracy) at which the work ends
_SOFTNESS = (0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.04, 0.03)  # for each round
_CALLS_A_ROUND = 15
_STALLED = 0.98  # a round that leaves this share of the gap is the last
_MOST_UNKNOWNS = 64  # the work grows as their cube
_FIRST_SHIFTS = (0.02, 3.0)  # the least and the most, as multiples of Y
_LEAST_SHIFT = 1e-6
_LEAST_SHARE = 1e-3
_LEVEL_STEPS = 4
_ROUND_OFF = 1e-5  # Y may be ill-conditioned, so this bound never claims a proof


class _Split(NamedTuple):
    shift: Floats  # Z
    touch: Floats  # Y


def is_wide(criterion: Criterion, sites: Indices, bound: float, goal: float = _GOAL) -> bool:
    """Say whether the gap is over the goal, in a problem that the split serves."""
    is_small = len(criterion.base) == 1 and criterion.unknown_count <= _MOST_UNKNOWNS
    gap = (bound - criterion.exact_value(sites)) / (2 * criterion.group_count)
    return is_small and goal < gap < math.inf


def split_proof(
    criterion: Criterion,
    keep_going: KeepGoing,
    *,
    sites: Indices,
    narrowing: Narrowing,
    goal: float = _GOAL,
) -> Proof:
    """Find a bound that is no higher than the narrowing's."""
    value, bound, before = criterion.exact_value(sites), narrowing.bound, math.inf
    if is_wide(criterion, sites, bound, goal):
        with suppress(np.linalg.LinAlgError):
            for found in _bounds(criterion, sites, narrowing):
                bound, gap = min(bound, found + _ROUND_OFF), found - value
                is_done = gap < 2 * criterion.group_count * goal or _STALLED * before < gap < before
                if is_done or not keep_going():
                    break
                before = min(before, gap)
    return Proof(sites=sites, bound=bound)


def _bounds(criterion: Criterion, sites: Indices, narrowing: Narrowing) -> Iterator[float]:
    """Descend on a shortlist, which each round grows by the sites that the bound counts most."""
    held, loggers = narrowing.shares > _LEAST_SHARE, len(sites)
    split = _first_split(criterion.only(narrowing.live[held]), narrowing.shares[held])
    listed = np.union1d(narrowing.live[held], sites)
    for softness in (*_SOFTNESS, None):
        unpriced = _ceiling(criterion, split)
        ceiling = unpriced.within(criterion.budget, loggers)
        yield ceiling.bound(loggers)
        if softness:
            ranked = np.argsort(-ceiling.worth, kind="stable")
            new = varied(criterion, ranked[~np.isin(ranked, listed)], split.touch[None])
            listed = np.union1d(listed, new)
            tolls = (unpriced.worth - ceiling.worth)[listed]
            split = _Descent(criterion.only(listed), split, loggers, tolls, softness).lowest()


def _first_split(criterion: Criterion, shares: Floats) -> _Split:
    """Start from the relaxed design, with a large Z where many of its sites share a direction."""
    each = gram(criterion.blocks[:, 0])
    touch = criterion.base[0] + np.tensordot(shares, each, 1)
    whiten = whitener(touch[None])[0][0]
    each = whiten.T @ each @ whiten
    # Where k loggers see a direction alike, this is 1/k.
    concentration, directions = np.linalg.eigh(np.tensordot(shares, each @ each, 1))
    root = touch @ whiten @ directions
    sizes = np.clip((1 / concentration.clip(1e-9) - 1) / 2, *_FIRST_SHIFTS)
    return _Split((root * sizes) @ root.T, touch)


def _ceiling(criterion: Criterion, split: _Split) -> Ceiling:
    base, (shift, touch) = criterion.base[0], split
    value, gain = each_gain(criterion.blocks, np.arange(criterion.site_count), (base + shift)[None])
    at_touch, touch_value = whitener(touch[None])
    at_sum, sum_value = whitener((touch + shift)[None])
    slope = at_touch[0] @ at_touch[0].T - at_sum[0] @ at_sum[0].T
    constant = value + touch_value - sum_value + float(np.vdot(slope, base - touch))
    sizes, directions = np.linalg.eigh(slope)
    return Ceiling(constant, gain + criterion.slopes((directions * np.sqrt(sizes.clip(0)))[None]))


class _Descent:
    """The bound among a few sites, smoothed, as a function of the roots of Z and Y."""

    def __init__(
        self, criterion: Criterion, split: _Split, loggers: int, tolls: Floats, softness: float
    ) -> None:
        self._blocks, self._base = criterion.blocks, criterion.base[0]
        self._each = gram(criterion.blocks[:, 0])
        self._loggers, self._tolls, self._softness = loggers, tolls, softness
        # In these units the start is about the identity, and every direction is alike in scale.
        self._units = np.linalg.cholesky(
            [split.shift + _FIRST_SHIFTS[0] * split.touch, split.touch]
        )
        self._start = np.linalg.solve(self._units, np.linalg.cholesky(split))

    def lowest(self) -> _Split:
        return self._split(descend(self._value, self._start.ravel(), _CALLS_A_ROUND))[0]

    def _split(self, point: Floats) -> tuple[_Split, Floats]:
        roots = self._units @ point.reshape(self._units.shape)
        shift, touch = roots @ roots.swapaxes(1, 2)
        return _Split(shift + _LEAST_SHIFT * touch, touch), roots

    def _value(self, point: Floats) -> tuple[float, Floats]:
        (shift, touch), roots = self._split(point)
        base, flat = self._base, self._each.reshape(len(self._each), -1)
        matrices = np.array([base + shift, touch, touch + shift])
        of_shifted, of_touch, of_sum = inverse(matrices)
        value, gain = each_gain(self._blocks, np.arange(len(flat)), matrices[:1])
        slope = of_touch - of_sum
        value += float(value_of(matrices[1:2]) - value_of(matrices[2:]))
        value += float(np.vdot(slope, base - touch))
        worth = gain + flat @ slope.ravel() - self._tolls
        top, shares = _soft_top(worth, self._loggers, self._softness)

        (held,) = (shares > _LEAST_SHARE).nonzero()
        miss = base + (shares @ flat).reshape(base.shape) - touch
        with_each = inverse(self._each[held] + matrices[0]).reshape(len(held), -1)
        pull = of_sum @ miss @ of_sum
        by_shift = (shares[held] @ with_each).reshape(base.shape) + pull - of_sum
        by_shift += (1 - shares[held].sum()) * of_shifted
        gradients = np.array([by_shift, pull - of_touch @ miss @ of_touch])
        return value + top, (2 * self._units.swapaxes(1, 2) @ gradients @ roots).ravel()


def _soft_top(worth: Floats, count: int, softness: float) -> tuple[float, Floats]:
    """Return a smooth bound on the sum of the largest few, and its derivative by each."""
    level = float(np.partition(worth, -count)[-count])
    for _ in range(_LEVEL_STEPS):  # Newton's method, until the shares add up to the count
        shares = 0.5 + 0.5 * np.tanh((worth - level) / (2 * softness))
        total = float(shares.sum())
        level += (
            softness * math.log(total / count) * total / max(total - float(shares @ shares), 0.1)
        )
    above = (worth - level) / softness
    return count * level + softness * float(np.logaddexp(0, above).sum()), shares
