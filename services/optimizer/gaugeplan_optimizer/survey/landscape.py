"""A survey as a problem for the islands. A genome is its visits, sorted by test, end to end."""

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.criterion.accuracy import TIE
from gaugeplan_optimizer.search.islands import crossed, mutated
from gaugeplan_optimizer.survey.criterion import SurveyCriterion

_MOST_SWEEPS = 8
_RANDOM_VISITS = 2


def genome_of(visits: Indices) -> Indices:
    return visits[visits[:, 0].argsort()].ravel()


def with_best_added(
    criterion: SurveyCriterion, visits: Indices, among: Indices, *, thorough: bool = True
) -> Indices:
    others = among[~(among == visits[:, :1]).any(axis=0)]
    offers, gains = criterion.additions(visits, others, thorough=thorough)
    return np.vstack([visits, offers[gains.argmax()]])


class SurveyLandscape:
    def __init__(self, criterion: SurveyCriterion, *, count: int, likely: Indices) -> None:
        self._criterion, self._count, self._likely = criterion, count, likely

    def visits(self, genome: Indices) -> Indices:
        return genome.reshape(self._count, -1)

    def values(self, genomes: Indices) -> Floats:
        return -np.log([self._criterion.error(self.visits(genome)) for genome in genomes])

    def founder(self, rng: np.random.Generator) -> Indices:
        return self._with_gauges(rng.choice(self._criterion.tests, self._count, replace=False), rng)

    def child(self, mother: Indices, father: Indices, rng: np.random.Generator) -> Indices:
        tests = crossed(self.visits(mother)[:, 0], self.visits(father)[:, 0], rng)
        return self._with_gauges(mutated(tests, self._criterion.tests, rng), rng)

    def improved(self, genome: Indices, *, thorough: bool, settled: float = np.nan) -> Indices:
        """Offer each visit's place to every other visit, until none takes it."""
        del settled  # a sweep that is not thorough may still leave the best survey
        criterion, visits = self._criterion, self.visits(genome)
        among = criterion.tests if thorough else np.union1d(self._likely, visits[:, 0])
        error, unmoved = criterion.error(visits), 0
        for _ in range(_MOST_SWEEPS * self._count):
            moved = with_best_added(criterion, visits[1:], among, thorough=thorough)
            if (lower := criterion.error(moved)) < error * (1 - TIE):
                visits, error, unmoved = moved, lower, 1
            else:
                visits, unmoved = np.roll(visits, -1, axis=0), unmoved + 1
            if unmoved == self._count:
                break
        return genome_of(visits)

    def _with_gauges(self, tests: Indices, rng: np.random.Generator) -> Indices:
        """Give each test the gauges that would be best if it were alone, but a few tests any."""
        criterion = self._criterion
        visits = criterion.additions(criterion.no_visits(), tests, thorough=False)[0]
        for visit in rng.permutation(len(visits))[:_RANDOM_VISITS]:
            can_stop = criterion.problem.can_stop[visits[visit, 0]]
            sites = rng.permutation(len(can_stop))
            stop = sites[can_stop[sites]][0]
            visits[visit, 1:] = np.sort([stop, *sites[sites != stop][: criterion.gauges - 1]])
        return genome_of(visits)
