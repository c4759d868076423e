"""Pinned sites are part of every design, so the search is for the sites to add to them."""

from dataclasses import dataclass, replace

import numpy as np

from gaugeplan_core.array_types import Indices
from gaugeplan_core.study.values import pinned_in
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.criterion.accuracy import Criterion, Pinned
from gaugeplan_optimizer.criterion.gains import others
from gaugeplan_optimizer.criterion.instruments import candidate_count, candidate_indices


@dataclass(frozen=True, slots=True)
class Pins:
    sites: Indices  # of the study's candidates
    free: Indices  # the other candidates, which the search numbers afresh

    @classmethod
    def of(cls, study: Study) -> "Pins":
        sites = candidate_indices(study, **pinned_in(study))
        return cls(sites, others(candidate_count(study), sites))

    def rest_of(self, criterion: Criterion) -> Criterion:
        """Return the criterion of the free sites: a set has the value that it has with the pins."""
        if not (count := len(self.sites)):
            return criterion
        bare_rows, cost = criterion.bare_rows, float(criterion.budget.spent(self.sites))
        if bare_rows is not None:
            bare_rows = np.vstack([bare_rows, *criterion.blocks[self.sites, 0]])
        accuracies = [criterion.accuracy_of(self.sites[: n + 1]) for n in range(count)]
        return replace(
            criterion.only(self.free),
            base=criterion.information(self.sites),
            bare_rows=bare_rows,
            budget=criterion.budget.only(self.free, cost),
            pinned=Pinned(count, cost, tuple(accuracies)),
        )

    def added(self, counts: range) -> range:
        """Return how many sites these counts add to the pins, from one up."""
        return range(max(counts.start - len(self.sites), 1), counts.stop - len(self.sites))

    def whole(self, added: Indices) -> Indices:
        return np.union1d(self.sites, self.free[added])

    def free_among(self, sites: Indices) -> Indices:
        return self.free.searchsorted(np.setdiff1d(sites, self.sites))
