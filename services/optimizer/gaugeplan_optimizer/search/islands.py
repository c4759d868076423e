"""Islands of small genetic algorithms whose children are improved by exchange.

An epoch of an island is a pure function of its members, its arrivals and a seed, and the islands
meet only between epochs. So the result is the same wherever and however often an epoch is run.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.criterion.accuracy import TIE
from gaugeplan_optimizer.execution.executor import Shared
from gaugeplan_optimizer.execution.progress import KeepGoing

_MEMBERS = 6


class Landscape(Protocol):
    """The problem that the islands solve. Equal solutions have equal genomes."""

    def values(self, genomes: Indices) -> Floats: ...

    def founder(self, rng: np.random.Generator) -> Indices: ...

    def child(self, mother: Indices, father: Indices, rng: np.random.Generator) -> Indices: ...

    def improved(self, genome: Indices, *, thorough: bool, settled: float = np.nan) -> Indices:
        """Exchange among the likely sites, or if `thorough` among all of them.

        `settled` is the value of a genome that no exchange helps, so the work can end there.
        """


@dataclass(frozen=True, slots=True)
class Population:
    genomes: Indices  # distinct, the best first
    values: Floats

    def joined(self, genomes: Indices, values: Floats) -> "Population":
        """Keep the best genomes, one for each value: equivalent sites give many equal genomes."""
        genomes, values = np.vstack([self.genomes, genomes]), np.append(self.values, values)
        kept: list[int] = []
        for index in range(len(values)):  # of two equal values, the earlier is kept
            if (np.abs(values[kept] - values[index]) > TIE).all():
                kept.append(index)
        kept = sorted(kept, key=lambda index: -values[index])[:_MEMBERS]
        return Population(genomes[kept], values[kept])


@dataclass(frozen=True, slots=True, kw_only=True)
class Epoch(Generic[Shared]):
    """What one island does between two migrations."""

    landscape: Callable[[Shared], Landscape]
    population: Population
    arrivals: Sequence[Indices]  # yet to be improved
    founders: int
    children: int
    seed: tuple[int, ...]

    def __call__(self, shared: Shared, keep_going: KeepGoing) -> Population:
        landscape, rng = self.landscape(shared), np.random.default_rng(self.seed)
        population = self.population
        starts = [*self.arrivals, *(landscape.founder(rng) for _ in range(self.founders))]
        for turn in range(len(starts) + self.children):
            if not keep_going():
                break
            if turn < len(starts):
                genome = starts[turn]
            else:
                # Each parent wins a tournament of two, and the population is sorted by value.
                mother, father = rng.integers(len(population.values), size=(2, 2)).min(axis=1)
                genome = landscape.child(
                    population.genomes[mother], population.genomes[father], rng
                )
            best = float(population.values.max(initial=-np.inf))  # which was improved thoroughly
            genome = landscape.improved(genome, thorough=False, settled=best)
            value = landscape.values(genome[None])
            if value[0] > best + TIE:
                genome = landscape.improved(genome, thorough=True)
                value = landscape.values(genome[None])
            population = population.joined(genome[None], value)
        return population


class Archipelago(Generic[Shared]):
    """The islands of one problem, between epochs."""

    def __init__(
        self,
        *,
        start: Indices,
        value: float,
        seeds: Sequence[Sequence[Indices]],
        seed: tuple[int, ...],
    ) -> None:
        """`seeds` has the first arrivals of each island."""
        nobody = Population(np.empty((0, len(start)), np.intp), np.empty(0))
        self._islands = [nobody for _ in seeds]
        self._arrivals = [list(arrivals) for arrivals in seeds]
        self._seed = seed
        self.best, self.value = start, value
        self.epoch = self.idle_epochs = 0

    def genomes(self) -> Indices:
        return np.vstack([self.best, *(island.genomes for island in self._islands)])

    def add_migrant(self, genome: Indices) -> None:
        """Add a genome from a neighbouring problem. The islands take such genomes in turn."""
        self._arrivals[self.epoch % len(self._islands)].append(genome)
        self.idle_epochs = min(self.idle_epochs, 1)

    def next_epochs(
        self, landscape: Callable[[Shared], Landscape], children: int
    ) -> list[Epoch[Shared]]:
        return [
            Epoch(
                landscape=landscape,
                population=population,
                arrivals=self._arrivals[island],
                founders=1 if self.epoch else max(children // 2, 1),
                children=children if self.epoch else 0,
                seed=(*self._seed, island, self.epoch),
            )
            for island, population in enumerate(self._islands)
        ]

    def migrate(self, evolved: Sequence[Population | None]) -> bool:
        """Send each island's best genome along the ring. Say whether the overall best improved."""
        islands = [new or old for new, old in zip(evolved, self._islands, strict=True)]
        before = self.value
        for island in islands:
            if island.values.max(initial=-np.inf) > self.value + TIE:
                self.best, self.value = island.genomes[0], float(island.values[0])
        self._islands = [
            island.joined(islands[index - 1].genomes[:1], islands[index - 1].values[:1])
            for index, island in enumerate(islands)
        ]
        self._arrivals = [[] for _ in islands]
        self.epoch += 1
        self.idle_epochs = 0 if self.value > before else self.idle_epochs + 1
        return self.value > before


def crossed(mother: Indices, father: Indices, rng: np.random.Generator) -> Indices:
    """Return the genes that the parents share, and a random half of the others."""
    common = np.intersect1d(mother, father)
    differing = rng.permutation(np.setxor1d(mother, father))
    return np.append(common, differing[: len(mother) - len(common)])


def mutated(genes: Indices, among: Indices, rng: np.random.Generator) -> Indices:
    """Replace one to three of the genes by others."""
    free = among[~np.isin(among, genes, kind="table")]  # `among` is sorted
    count = min(int(rng.integers(1, 4)), len(genes), len(free))
    return np.append(rng.permutation(genes)[count:], rng.choice(free, count, replace=False))
