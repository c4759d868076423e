"""Local search within a budget, where a single swap cannot move money between two sites."""

import numpy as np

from gaugeplan_core.array_types import Indices
from gaugeplan_optimizer.bounds.submodular import ceiling_over
from gaugeplan_optimizer.criterion.accuracy import TIE, Criterion
from gaugeplan_optimizer.criterion.gains import others
from gaugeplan_optimizer.execution.progress import KeepGoing
from gaugeplan_optimizer.search.exchange import (
    exchange_sites,
    resize_within_budget,
    values_without_each,
)

_PRICES_TRIED = 4


def exchange_within_budget(criterion: Criterion, sites: Indices) -> Indices:
    """Exchange sites. If the budget binds, also try Lagrange multipliers on the cost."""
    best, budget, loggers = exchange_sites(criterion, sites), criterion.budget, len(sites)
    if not budget.binds(loggers):
        return best
    trial, value = best, criterion.value(best)
    missed = value - values_without_each(criterion, best)
    price, step = float(missed.sum() / max(budget.limit, TIE)) / 2, 3.0
    for _ in range(_PRICES_TRIED):
        trial = exchange_sites(criterion, trial, price)
        price, step = price / step if budget.allows(trial) else price * step, step**0.6
        start = resize_within_budget(criterion, trial, loggers)
        rival = exchange_sites(criterion, start, settled=value)
        if (rival_value := criterion.value(rival)) > value + TIE:
            best, value = rival, rival_value
    return best


def best_buy(criterion: Criterion, most: int, keep_going: KeepGoing) -> Indices:
    """Return a good set of any size up to `most`, which the budget must allow."""
    best = exchange_within_budget(criterion, _by_gain_for_money(criterion, most, keep_going))
    step = max(len(best) // 8, 1)
    while step and keep_going():
        before = best
        for loggers in (len(before) - step, len(before) + step):
            if 1 <= loggers <= most:
                rival = exchange_sites(criterion, resize_within_budget(criterion, before, loggers))
                if criterion.value(rival) > criterion.value(best) + TIE:
                    best = rival
        if best is before:
            step //= 2
    return best


def _by_gain_for_money(criterion: Criterion, most: int, keep_going: KeepGoing) -> Indices:
    budget, sites = criterion.budget, np.empty(0, np.intp)
    while len(sites) < most and (not len(sites) or keep_going()):
        free = budget.additions(sites, others(criterion.site_count, sites), len(sites) + 1)
        if not len(free):
            break
        gain = ceiling_over(criterion.blocks, free, criterion.information(sites)).worth
        # The number of loggers is limited too, so a site is charged at least an even share.
        fair_share = (budget.limit - budget.spent(sites)) / (most - len(sites))
        sites = np.append(
            sites, free[(gain / np.maximum(budget.costs[free], fair_share + TIE)).argmax()]
        )
    return sites
