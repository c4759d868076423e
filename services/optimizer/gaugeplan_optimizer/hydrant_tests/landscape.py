"""Hydrant tests and loggers as one problem. A genome is K sorted tests, then N sorted sites.

Load 0 is the normal one, which every campaign has; the others are the pool of tests.
"""

from collections.abc import Iterator

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.criterion.accuracy import TIE
from gaugeplan_optimizer.criterion.gains import best_addition, others
from gaugeplan_optimizer.criterion.matrices import gram, log_det, pieces, value_of, whitener
from gaugeplan_optimizer.hydrant_tests.pool import Loggers, Pool
from gaugeplan_optimizer.search.exchange import exchange_sites, resize_within_budget
from gaugeplan_optimizer.search.islands import crossed, mutated

_LIKELY_PAIRS = 16  # of a test and its logger, by the two's strongest readings


class JointLandscape:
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
        return self._genome_for_tests(tests, rng.choice(self._pool.candidate_count, 2))

    def child(self, mother: Indices, father: Indices, rng: np.random.Generator) -> Indices:
        (tests, sites), (other_tests, other_sites) = self._parts(mother), self._parts(father)
        tests = mutated(crossed(tests, other_tests, rng), self._all_tests, rng)
        return self._genome_for_tests(tests, np.append(sites, other_sites))

    def improved(self, genome: Indices, *, thorough: bool, settled: float = np.nan) -> Indices:
        """Exchange sites, tests, and a test together with its logger, until none of them helps."""
        tests, sites = self._parts(genome)
        among = np.arange(self._pool.candidate_count) if thorough else self._likely
        unproven = len(tests)  # the positions that were not tried since the last change
        while True:
            offered = np.union1d(among, sites)
            criterion = self._pool.criterion(offered, tests)
            moved = offered[exchange_sites(criterion, offered.searchsorted(sites), settled=settled)]
            if not np.array_equal(moved, np.sort(sites)):
                unproven = len(tests)
            tests, sites, unproven = self._exchange_tests(tests, moved, unproven, settled, thorough)
            if not unproven:
                return np.append(np.sort(tests), np.sort(sites))

    def _parts(self, genomes: Indices) -> tuple[Indices, Indices]:
        return genomes[..., : self._tests], genomes[..., self._tests :]

    def _genome_for_tests(self, tests: Indices, sites: Indices) -> Indices:
        """Return a genome with these tests, and the best of these sites and the tests' partners."""
        sites = np.union1d(sites, self._pool.partner[tests])
        offered = sites if len(sites) >= self._loggers else np.union1d(self._likely, sites)
        if self._pool.budget.binds(self._loggers):
            cheapest = self._pool.budget.cheapest(self._loggers)
            offered = np.unique(np.concatenate([self._likely, sites, cheapest]))
        criterion = self._pool.criterion(offered, tests)
        return np.append(
            tests,
            offered[resize_within_budget(criterion, offered.searchsorted(sites), self._loggers)],
        )

    def _exchange_tests(
        self, tests: Indices, sites: Indices, unproven: int, settled: float, thorough: bool
    ) -> tuple[Indices, Indices, int]:
        """Offer each test's place to every other test, alone or with a logger of its own.

        Also return how many of the first positions must be tried again.
        """
        pool, changed = self._pool, 0
        value = float(value_of(pool.information(sites, tests)[None]))
        loggers = Loggers(pool, pool.with_existing(sites))
        for position in range(len(tests)):
            if position >= unproven and not changed:
                break
            if len(tests) + 1 == pool.load_count or abs(value - settled) <= TIE:
                return tests, sites, 0
            before = sites
            for new_tests, new_sites in self._moves(
                loggers, tests, sites, position, value, thorough
            ):
                new = float(value_of(pool.information(new_sites, new_tests)[None]))
                if new > value + TIE:
                    tests, sites, value, changed = new_tests, new_sites, new, position + 1
            if sites is not before:
                loggers = Loggers(pool, pool.with_existing(sites))
        return tests, sites, changed

    def _moves(
        self,
        loggers: Loggers,
        tests: Indices,
        sites: Indices,
        position: int,
        value: float,
        thorough: bool,
    ) -> Iterator[tuple[Indices, Indices]]:
        """A newcomer takes the position, so that a sweep meets each test once."""
        pool, is_position = self._pool, np.arange(len(tests)) == position
        kept, free = tests[~is_position], others(pool.load_count, np.append(0, tests))
        rows, each = loggers.added_rows(kept), gram(pool.readings(pool.with_existing(sites), kept))
        information = pool.base + each.sum(axis=0)
        if found := best_addition(rows[:, None], free, information[None], value + TIE):
            yield np.where(is_position, found[0], tests), sites

        # A test is worth little without a logger near it, so the two must move together.
        spare = int(log_det(information - each[: len(sites)]).argmax())
        staying, without = np.delete(sites, spare), (information - each[spare])[None]
        partners, left = pool.partner[free], pool.budget.limit - pool.budget.spent(staying)
        free = free[
            (partners[:, None] != sites).all(axis=1) & (pool.budget.costs[partners] <= left)
        ]
        if not thorough and len(free) > _LIKELY_PAIRS:
            whiten, flat = whitener(without)[0][0], rows.reshape(-1, len(information))
            at_others = np.vecdot(*[(flat @ whiten).reshape(len(rows), -1)] * 2)
            at_own = np.vecdot(*[pool.partner_rows @ whiten] * 2)
            promise = ((1 + at_others) * (1 + at_own))[free]
            free = np.sort(free[np.argsort(-promise)[:_LIKELY_PAIRS]])
        if len(free):
            choices = np.where(is_position, free[:, None], tests)
            at_partner = pool.readings(pool.partner[free, None], choices)[:, 0]
            at_staying = rows[free[:, None], others(rows.shape[1], np.array([spare]))]
            both = np.concatenate([at_staying, at_partner], axis=1)
            if found := best_addition(both[:, None], np.arange(len(free)), without, value + TIE):
                yield choices[found[0]], np.append(staying, pool.partner[free[found[0]]])
