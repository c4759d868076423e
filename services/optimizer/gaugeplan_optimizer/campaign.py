"""Hydrant tests and loggers as one problem. A genome is K sorted tests, then N sorted sites.

Load 0 is the normal one, which every campaign has; the others are the pool of tests.
"""

from dataclasses import dataclass

import numpy as np

from gaugeplan_core.arrays import Floats, Indices
from gaugeplan_core.priors import prior_rows
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.budget import Budget
from gaugeplan_optimizer.criterion import RIDGE, TIE, Criterion, study_budget
from gaugeplan_optimizer.exchange import best_addition, exchanged, fitted, others
from gaugeplan_optimizer.instruments import Instruments, whitened_readings
from gaugeplan_optimizer.islands import crossed, mutated
from gaugeplan_optimizer.matrices import gram, log_det, pieces


@dataclass(frozen=True, slots=True, kw_only=True)
class Pool:
    sensitivity_m: Floats  # sites × loads × groups: the candidates, then the existing sites
    budget: Budget
    offset_ratio: Floats  # of each site: the elevation's error to a reading's
    scale: Floats  # of each group: makes a reading's noise 1, and the groups alike in size
    base: Floats
    partner: Indices  # of each load: the candidate that it moves the most

    @classmethod
    def of(cls, study: Study, instruments: Instruments) -> "Pool":
        head_m, budget = instruments.roughness_m, study_budget(study)
        candidates = len(budget.costs)
        prior = gram(prior_rows(study))
        size = (
            np.einsum("slg,slg->g", head_m, head_m) / study.noise.pressure_m**2 + prior.diagonal()
        )
        unit = 1 / np.sqrt(np.maximum(size, 1e-12))
        base = prior * unit * unit[:, None]
        if np.linalg.eigvalsh(base)[0] < RIDGE:
            base += RIDGE * np.eye(len(base))
        moved = [
            ((head_m[:candidates, load] - head_m[:candidates, 0]) ** 2).sum(axis=1).argmax()
            for load in range(head_m.shape[1])
        ]
        return cls(
            sensitivity_m=head_m,
            budget=budget,
            offset_ratio=instruments.offset_m / study.noise.pressure_m,
            scale=unit / study.noise.pressure_m,
            base=base,
            partner=np.array(moved),
        )

    @property
    def candidate_count(self) -> int:
        return len(self.budget.costs)

    @property
    def load_count(self) -> int:
        return len(self.partner)

    def raw(self, sites: Indices, loads: Indices) -> Floats:
        """Return sites × loads × groups, for one choice of each or for a stack of choices."""
        rows = sites[..., :, None] * self.load_count + loads[..., None, :]
        raw = self.sensitivity_m.reshape(-1, len(self.scale)).take(rows, axis=0)
        raw *= self.scale
        return np.asarray(raw)

    def readings(self, sites: Indices, tests: Indices) -> Floats:
        """Return the whitened rows of these sites under the normal load and these tests."""
        normal = np.zeros((*tests.shape[:-1], 1), np.intp)
        loads = np.concatenate([normal, tests], axis=-1)
        return whitened_readings(self.raw(sites, loads), 1.0, self.offset_ratio[sites])

    def with_existing(self, sites: Indices) -> Indices:
        existing = np.arange(self.candidate_count, len(self.sensitivity_m))
        stacked = np.broadcast_to(existing, (*sites.shape[:-1], len(existing)))
        return np.concatenate([sites, stacked], axis=-1)

    def information(self, sites: Indices, tests: Indices) -> Floats:
        rows = self.readings(self.with_existing(sites), tests)
        return self.base + gram(rows.reshape(*rows.shape[:-3], -1, len(self.base)))

    def criterion(self, sites: Indices, tests: Indices) -> Criterion:
        """Return the problem of choosing among these sites, once the tests are fixed."""
        return Criterion(
            blocks=self.readings(sites, tests)[:, None],
            base=self.information(sites[:0], tests)[None],
            budget=self.budget.only(sites),
            bare_rows=None,
            group_count=len(self.base),
        )

    def added_rows(self, sites: Indices, tests: Indices) -> Floats:
        """Return loads × sites × groups: what one more load would tell at sites that have these.

        The earlier readings tell a part of a site's elevation error. The new row is the rest.
        """
        raw = self.sensitivity_m.take(sites, axis=0)
        raw *= self.scale
        earlier = np.append(0, tests)
        squared = self.offset_ratio[sites, None, None] ** 2
        told = squared / (1 + len(earlier) * squared)
        raw -= told * raw[:, earlier].sum(axis=1, keepdims=True)
        return np.divide(raw.swapaxes(0, 1), np.sqrt(1 + told[:, 0]), order="C")


class Campaign:
    def __init__(self, pool: Pool, *, tests: int, loggers: int, likely: Indices) -> None:
        self._pool = pool
        self._tests, self._loggers = tests, loggers
        self._likely = likely
        self._all_tests = np.arange(1, pool.load_count)

    def values(self, genomes: Indices) -> Floats:
        values = np.empty(len(genomes))
        for piece in pieces(len(genomes), (self._tests + 1) * self._loggers * len(self._pool.base)):
            tests, sites = self._parts(genomes[piece])
            values[piece] = log_det(self._pool.information(sites, tests))
        return values

    def founder(self, rng: np.random.Generator) -> Indices:
        tests = rng.choice(self._all_tests, self._tests, replace=False)
        return self._staffed(tests, rng.choice(self._pool.candidate_count, 2))

    def child(self, mother: Indices, father: Indices, rng: np.random.Generator) -> Indices:
        (tests, sites), (other_tests, other_sites) = self._parts(mother), self._parts(father)
        tests = mutated(crossed(tests, other_tests, rng), self._all_tests, rng)
        return self._staffed(tests, np.append(sites, other_sites))

    def improved(self, genome: Indices, *, thorough: bool) -> Indices:
        """Exchange sites, tests, and a test together with its logger, until none of them helps."""
        tests, sites = self._parts(genome)
        among = np.arange(self._pool.candidate_count) if thorough else self._likely
        while True:
            offered = np.union1d(among, sites)
            criterion = self._pool.criterion(offered, tests)
            sites = offered[exchanged(criterion, offered.searchsorted(sites))]
            before = float(log_det(self._pool.information(sites, tests)))
            tests, sites, value = self._swept(tests, sites, before)
            if value <= before:
                return np.append(np.sort(tests), np.sort(sites))

    def _parts(self, genomes: Indices) -> tuple[Indices, Indices]:
        return genomes[..., : self._tests], genomes[..., self._tests :]

    def _staffed(self, tests: Indices, sites: Indices) -> Indices:
        """Return a genome with these tests, and the best of these sites and the tests' partners."""
        sites = np.union1d(sites, self._pool.partner[tests])
        offered = sites if len(sites) >= self._loggers else np.union1d(self._likely, sites)
        if self._pool.budget.binds(self._loggers):
            cheapest = self._pool.budget.cheapest(self._loggers)
            offered = np.unique(np.concatenate([self._likely, sites, cheapest]))
        criterion = self._pool.criterion(offered, tests)
        return np.append(
            tests, offered[fitted(criterion, offered.searchsorted(sites), self._loggers)]
        )

    def _swept(
        self, tests: Indices, sites: Indices, value: float
    ) -> tuple[Indices, Indices, float]:
        """Offer each test's place to every other test, alone or with a logger of its own."""
        pool = self._pool
        for position in range(len(tests)):
            kept = np.delete(tests, position)
            free = others(pool.load_count, np.append(0, tests))
            if not len(free):
                break
            read = pool.with_existing(sites)
            rows, information = pool.added_rows(read, kept), pool.information(sites, kept)
            moves = []
            if found := best_addition(rows[:, None], free, information[None], value + TIE):
                moves.append((np.append(kept, found[0]), sites))

            # A test is worth little without a logger near it, so the two must move together.
            own = pool.readings(sites, kept)
            spare = int(log_det(information - gram(own)).argmax())
            free = free[~np.isin(pool.partner[free], sites)]
            left = pool.budget.limit - pool.budget.spent(np.delete(sites, spare))
            free = free[pool.budget.costs[pool.partner[free]] <= left]
            if len(free):
                each = np.column_stack([np.tile(kept, (len(free), 1)), free])
                at_partner = pool.readings(pool.partner[free, None], each)[:, 0]
                both = np.concatenate([np.delete(rows[free], spare, axis=1), at_partner], axis=1)
                without = (information - gram(own[spare]))[None]
                if found := best_addition(
                    both[:, None], np.arange(len(free)), without, value + TIE
                ):
                    moved = np.append(np.delete(sites, spare), pool.partner[free[found[0]]])
                    moves.append((each[found[0]], moved))

            for new_tests, new_sites in moves:
                if (new := float(log_det(pool.information(new_sites, new_tests)))) > value + TIE:
                    # The newcomer takes the position, so that the sweep meets each test once.
                    tests, sites, value = np.insert(kept, position, new_tests[-1]), new_sites, new
        return tests, sites, value
