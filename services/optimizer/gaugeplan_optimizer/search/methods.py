"""The search methods: what each adds to greedy addition and exchange, which all start with."""

from collections.abc import Callable
from dataclasses import dataclass

from gaugeplan_core.array_types import Indices
from gaugeplan_core.study.values import genetics_of
from gaugeplan_core.v1.study_pb2 import Objective, Search
from gaugeplan_optimizer.criterion.accuracy import Criterion
from gaugeplan_optimizer.execution.progress import KeepGoing
from gaugeplan_optimizer.search.genetic import SimpleGA, SteadyStateGA

# A genetic algorithm's run for each number of loggers.
Runs = dict[int, Callable[[Criterion, KeepGoing], Indices]]
ANY_COUNT = 0  # the key of a run that chooses the number of loggers as well


@dataclass(frozen=True, slots=True, kw_only=True)
class Method:
    tries_every_set: bool = False
    genetic_runs: Callable[[Search, range, Indices | None], Runs] | None = None
    evolves_islands: bool = False
    # Whether a better set from a proof or from another curve replaces the method's own.
    takes_any_better_set: bool = False


def _simple_runs(settings: Search, counts: range, start: Indices | None) -> Runs:
    objectives = {n: Objective(w1=1, w2=0, p=1, n_min=n, n_max=n, pc1=1, pc2=1) for n in counts}
    if settings.HasField("objective"):  # as in the paper
        free = Objective(n_min=min(counts[0], settings.objective.n_max or counts[0]))
        free.n_max = max(counts[-1], settings.objective.n_min)
        free.MergeFrom(settings.objective)
        objectives[ANY_COUNT] = free
    genetics = genetics_of(settings)
    return {
        n: SimpleGA(genetics=genetics, objective=objective, start=start, seed=(settings.seed, n))
        for n, objective in objectives.items()
    }


def _steady_state_runs(settings: Search, counts: range, start: Indices | None) -> Runs:
    genetics = genetics_of(settings)
    return {
        n: SteadyStateGA(genetics=genetics, loggers=n, start=start, seed=(settings.seed, n))
        for n in counts
    }


METHODS = {
    "island": Method(evolves_islands=True, takes_any_better_set=True),
    "simple": Method(genetic_runs=_simple_runs),
    "steady-state": Method(genetic_runs=_steady_state_runs),
    "greedy": Method(),
    "exhaustive": Method(tries_every_set=True),
}
