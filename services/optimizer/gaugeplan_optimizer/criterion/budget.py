"""What the sites cost, and how much may be spent."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats, Indices, Mask

_ROUND_OFF = 1 + 1e-12  # so that 0.1 + 0.2 fits into 0.3
_PRICE_ROUNDS = 10


@dataclass(frozen=True, slots=True)
class Budget:
    costs: Floats
    limit: float = math.inf

    @classmethod
    def up_to(cls, amount: float, costs: Floats, spent: float = 0.0) -> "Budget":
        return cls(costs, amount * _ROUND_OFF - spent)

    @property
    def unlimited(self) -> bool:
        return self.limit == math.inf

    @property
    def most_sites(self) -> int:
        return int(np.count_nonzero(np.sort(self.costs).cumsum() <= self.limit))

    def only(self, sites: Indices, spent: float = 0.0) -> "Budget":
        return Budget(self.costs[sites], self.limit - spent)

    def spent(self, sets: Indices) -> Floats:
        return np.asarray(np.add.reduce(self.costs[sets], axis=-1))

    def allows(self, sets: Indices) -> Mask:
        return self.spent(sets) <= self.limit

    def binds(self, loggers: int) -> bool:
        """Say whether any set of this size is too dear."""
        return not self.unlimited and np.sort(self.costs)[-loggers:].sum() > self.limit

    def cheapest(self, loggers: int) -> Indices:
        return np.argsort(self.costs, kind="stable")[:loggers]

    def additions(self, sites: Indices, free: Indices, loggers: int) -> Indices:
        """Return those free sites that leave enough to make these up to so many."""
        if self.unlimited:
            return free
        costs, missing = self.costs[free], loggers - len(sites)
        if missing > len(free):
            return free[:0]
        lowest = np.sort(np.partition(costs, missing - 1)[:missing])
        least = self.spent(sites) + lowest[:-1].sum() + np.maximum(costs, lowest[-1])
        return np.asarray(free[least <= self.limit])

    def priced(
        self, worth: Floats, best_sets: Callable[[Floats], Indices]
    ) -> tuple[Floats, Floats]:
        """Return λ·limit and worth − λ·costs, for each row of worths.

        For any price λ ≥ 0, these add up to at least the worth of every set within the budget.
        The λ is about the one that makes that sum least for the set which `best_sets` then picks.
        """
        price = np.zeros(len(worth))
        if not self.unlimited and (over := ~self.allows(dear := best_sets(worth))).any():
            cheap = best_sets(np.broadcast_to(-self.costs, worth.shape))
            rows = np.arange(len(worth))[:, None]
            for _ in range(_PRICE_ROUNDS):  # the price at which the two sets are worth the same
                gain = (worth[rows, dear] - worth[rows, cheap]).sum(axis=1).clip(0)
                extra = self.spent(dear) - self.spent(cheap)
                before, price = price, np.zeros(len(worth))
                np.divide(gain, extra, out=price, where=over & (extra > 0))
                if (np.abs(price - before) <= 1e-9 * before).all():
                    break
                between = best_sets(worth - price[:, None] * self.costs)
                fits = self.allows(between)[:, None]
                cheap, dear = np.where(fits, between, cheap), np.where(fits, dear, between)
            return price * self.limit, worth - price[:, None] * self.costs
        return price, worth
