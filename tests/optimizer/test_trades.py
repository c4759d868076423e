import itertools

import numpy as np

from gaugeplan_optimizer.criterion.accuracy import make_criterion
from gaugeplan_optimizer.criterion.budget import Budget
from gaugeplan_optimizer.search.exchange import exchange_sites
from gaugeplan_optimizer.search.trades import after_trades


def test_a_trade_saves_at_one_site_to_spend_at_another():
    """Each of three groups has a cheap site and a dear one, and there is money for one dear one."""
    readings = np.zeros((6, 1, 3))
    readings[np.arange(6), 0, np.arange(6) // 2] = [10, 11, 10, 20, 10, 12]
    criterion = make_criterion(readings, np.eye(3), Budget(np.array([1.0, 2, 1, 2, 1, 2]), 4))
    stuck, sets = np.array([1, 2, 4]), np.array([*itertools.combinations(range(6), 3)])
    sets = sets[criterion.budget.allows(sets)]

    found = after_trades(criterion, stuck, np.arange(6))

    assert exchange_sites(criterion, stuck).tolist() == stuck.tolist()
    assert found.tolist() == sets[criterion.values(sets).argmax()].tolist() == [0, 3, 4]
