"""Two or three swaps at once, of which some pay for the others."""

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.criterion.accuracy import TIE, Criterion
from gaugeplan_optimizer.criterion.gains import each_gain
from gaugeplan_optimizer.criterion.matrices import gram
from gaugeplan_optimizer.search.exchange import exchanged_among

_MOST_SWAPS = 400
_MOST_PAIRS = 300  # that get a third swap
_MOST_TRIED = 40


def after_trades(criterion: Criterion, sites: Indices, among: Indices) -> Indices:
    """Trade and exchange in turn, if the budget binds, until no trade helps."""
    while criterion.budget.binds(len(sites)):
        if (found := _traded(criterion, sites, among)) is None:
            break
        sites = exchanged_among(criterion, found, among)
    return sites


def _traded(criterion: Criterion, sites: Indices, among: Indices) -> Indices | None:
    """Return a better set within the budget, if the swaps' separate gains lead to one."""
    value, spare = criterion.value(sites), criterion.budget.limit - criterion.budget.spent(sites)
    positions, newcomers, gain, cost = _swaps(criterion, sites, np.setdiff1d(among, sites), value)
    if not len(gain):
        return None
    apart = (positions[:, None] != positions) & (newcomers[:, None] != newcomers)
    pairs = np.argwhere(np.triu(apart))
    pair_gain, pair_cost = gain[pairs].sum(axis=1), cost[pairs].sum(axis=1)
    # Money is worth about what the swaps give for it.
    price = np.median(np.abs(gain) / np.maximum(np.abs(cost), TIE))
    likely = np.argsort(price * pair_cost - pair_gain, kind="stable")[:_MOST_PAIRS]
    first, third = np.nonzero(apart[pairs[likely]].all(axis=1))
    trades = np.vstack([pairs[:, [0, 1, 1]], np.column_stack([pairs[likely[first]], third])])
    gains = np.append(pair_gain, pair_gain[likely[first]] + gain[third])
    (affordable,) = (
        np.append(pair_cost, pair_cost[likely[first]] + cost[third]) <= spare
    ).nonzero()
    trades = trades[affordable[np.argsort(-gains[affordable], kind="stable")[:_MOST_TRIED]]]
    sets = np.tile(sites, (len(trades), 1))
    np.put_along_axis(sets, positions[trades], newcomers[trades], axis=1)
    sets = np.sort(sets[criterion.budget.allows(sets)], axis=1)
    values = criterion.values(sets)
    return sets[values.argmax()] if values.max(initial=-np.inf) > value + TIE else None


def _swaps(
    criterion: Criterion, sites: Indices, among: Indices, value: float
) -> tuple[Indices, Indices, Floats, Floats]:
    """Return the position, newcomer, gain and cost of each swap that no cheaper one there beats."""
    costs = criterion.budget.costs
    among = among[np.argsort(costs[among], kind="stable")]
    without = criterion.information(sites) - gram(criterion.blocks[sites])
    gain = np.array([np.add(*each_gain(criterion.blocks, among, one)) for one in without]) - value
    cost = costs[among] - costs[sites, None]
    is_useful = (gain >= np.maximum.accumulate(gain, axis=1)) & ((gain > 0) | (cost < 0))
    positions, places = is_useful.nonzero()
    kept = np.sort(np.argsort(-gain[is_useful], kind="stable")[:_MOST_SWAPS])
    return positions[kept], among[places[kept]], gain[is_useful][kept], cost[is_useful][kept]
