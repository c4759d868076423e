"""pymoo and pygmo on our objective, each with 60,000 evaluations."""

import os
import time

import numpy as np
import pygmo
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from common import sized

POPULATION, GENERATIONS = sized((200, 300), (20, 4))
PYGMO_ISLANDS, GENERATIONS_PER_MIGRATION = sized((4, 30), (2, 2))
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for pygmo's processes


class Trace:
    """The values that a runner has met, with the time since it started."""

    def __init__(self):
        self.points = []
        self._start = time.perf_counter()

    def note(self, value, counts=True):
        if counts:
            self.points.append((time.perf_counter() - self._start, value))
        return value

    @property
    def best(self):
        return max(value for _, value in self.points)

    @property
    def seconds(self):
        return self.points[-1][0]

    def time_to(self, value):
        return next((seconds for seconds, met in self.points if met >= value), np.inf)

    def improvements(self):
        seconds, values = np.transpose(self.points)
        values = np.maximum.accumulate(values)
        kept = np.append(True, np.diff(values) > 0)
        kept[-1] = True
        return np.transpose([seconds[kept], values[kept]])


class Subsets:
    """A genome is one subset for each part: (first choice, end of the choices, size)."""

    def __init__(self, values, parts):
        self.values = values
        ends = np.cumsum([size for *_, size in parts])
        self.parts = [
            (slice(end - size, end), np.arange(first, last))
            for (first, last, size), end in zip(parts, ends, strict=True)
        ]

    def random(self, rng):
        return np.concatenate(
            [
                np.sort(rng.choice(choices, at.stop - at.start, replace=False))
                for at, choices in self.parts
            ]
        )

    # The two methods of a pygmo problem.

    def fitness(self, genome):
        genome = genome.astype(np.intp)
        repeats = sum(len(genome[at]) - len(set(genome[at])) for at, _ in self.parts)
        return [1000.0 * repeats - self.values(genome[None])[0]]

    def get_bounds(self):
        limits = [(c[0], c[-1]) for at, c in self.parts for _ in range(at.start, at.stop)]
        return tuple(map(list, zip(*limits, strict=True)))

    def get_nix(self):
        return self.parts[-1][0].stop


def run_pymoo(subsets, seed):
    """The operators of pymoo's subset selection: keep what the parents share; swap one gene."""
    trace, rng = Trace(), np.random.default_rng(seed)

    class Batched(Problem):
        def _evaluate(self, genomes, out, *_, **__):
            out["F"] = -subsets.values(genomes.astype(np.intp))
            trace.note(-out["F"].min())

    class KeepShared(Crossover):
        def _do(self, _, parents, **__):
            children = parents[:1].copy()
            for child, father in zip(children[0], parents[1], strict=True):
                for at, _ in subsets.parts:
                    ours, theirs = set(child[at].tolist()), set(father[at].tolist())
                    rest = rng.permutation(sorted(ours ^ theirs))[: len(ours - theirs)]
                    child[at] = sorted([*(ours & theirs), *rest])
            return children

    class SwapOne(Mutation):
        def _do(self, _, genomes, **__):
            for genome in genomes:
                place = rng.integers(len(genome))
                at, choices = next(part for part in subsets.parts if place < part[0].stop)
                if (gene := choices[rng.integers(len(choices))]) not in genome[at]:
                    genome[place] = gene
                    genome[at].sort()
            return genomes

    first = np.array([subsets.random(rng) for _ in range(POPULATION)])
    algorithm = GA(POPULATION, sampling=first, crossover=KeepShared(2, 1), mutation=SwapOne())
    minimize(Batched(n_var=first.shape[1], vtype=int), algorithm, ("n_gen", GENERATIONS), seed=seed)
    return trace


def run_pygmo(subsets, seed):
    """A ring of `sga` islands on every core. `sga` takes no batches: it scores one at a time."""
    pygmo.mp_island.init_pool()  # starting its processes is not counted
    genes = subsets.get_nix()
    algorithm = pygmo.sga(gen=GENERATIONS_PER_MIGRATION, m=1 / genes, mutation="uniform", seed=seed)
    trace = Trace()
    archipelago = pygmo.archipelago(
        n=PYGMO_ISLANDS,
        t=pygmo.ring(),
        algo=algorithm,
        prob=subsets,
        pop_size=POPULATION // PYGMO_ISLANDS,
        seed=seed,
    )
    for _ in range(GENERATIONS // GENERATIONS_PER_MIGRATION):
        archipelago.evolve()
        archipelago.wait_check()
        trace.note(-np.min(archipelago.get_champions_f()))
    return trace
