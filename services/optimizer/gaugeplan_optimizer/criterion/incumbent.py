"""The best set known so far."""

import numpy as np

from gaugeplan_core.array_types import Indices
from gaugeplan_optimizer.criterion.accuracy import TIE, Criterion


class Incumbent:
    def __init__(self, criterion: Criterion, sites: Indices) -> None:
        self.criterion = criterion
        self.sites = np.sort(sites)
        self.value = criterion.exact_value(sites)

    def can_lose_to(self, bound: float) -> bool:
        return bound > self.value + TIE

    def offer(self, sets: Indices) -> None:
        """Keep the best affordable set if it is better. Of equals, the earliest stays."""
        sets = sets[self.criterion.budget.allows(sets)]
        # The ridge only raises a value, and the values with it are the cheaper ones.
        hopeful = sets[self.criterion.values(sets) > self.value + TIE]
        if len(hopeful):
            values = self.criterion.exact_values(hopeful)
            if self.can_lose_to(values.max()):
                self.sites, self.value = np.sort(hopeful[values.argmax()]), float(values.max())
