"""Runs a study's method on every N, and bounds what it finds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from gaugeplan_core.array_types import Indices
from gaugeplan_core.study.values import genetics_of
from gaugeplan_core.v1.study_pb2 import Objective, Search
from gaugeplan_optimizer.bounds.proof import narrow, prove
from gaugeplan_optimizer.bounds.relaxation import tangent
from gaugeplan_optimizer.criterion.accuracy import Criterion
from gaugeplan_optimizer.execution.executor import TaskRunner
from gaugeplan_optimizer.execution.progress import KeepGoing, SearchProgress
from gaugeplan_optimizer.search import exhaustive
from gaugeplan_optimizer.search.curve import (
    Curve,
    better,
    extend_curve,
    greedy_curve,
    never_falling,
)
from gaugeplan_optimizer.search.exchange import exchange_sites
from gaugeplan_optimizer.search.genetic import SimpleGA, SteadyStateGA
from gaugeplan_optimizer.search.site_islands import evolve_curve
from gaugeplan_optimizer.search.stopping_rule import recommended

Result = TypeVar("Result")

MORE_NODES_IF_RECOMMENDED = 10


@dataclass(frozen=True, slots=True)
class CurveSearch:
    runner: TaskRunner[Criterion]
    criterion: Criterion
    settings: Search
    search_progress: SearchProgress

    def run(
        self, counts: range, start: Indices | None, also: Indices | None = None
    ) -> tuple[Curve, dict[int, float]]:
        """Return the sites and the bound of each N, and of as many as `also` has.

        Only `island` takes the better sets that a proof meets: the others answer for their own.
        """
        criterion, settings, method = self.criterion, self.settings, self.settings.method
        keep_going = self.search_progress.stage("Adding and exchanging loggers")
        best = extend_curve(
            criterion, greedy_curve(criterion, counts, keep_going, start), settings, keep_going
        )
        if also is not None and len(also) not in best:
            best[len(also)] = exchange_sites(criterion, also)
        own: Curve = {}
        if method == "exhaustive":
            own = self._each(
                "Trying every set", {n: partial(_enumerate, start=best[n]) for n in counts}
            )
        elif method in ("simple", "steady-state"):
            own = self._bred(counts, start)
        best |= {n: better(criterion, best[n], sites) for n, sites in own.items()}
        settled = (
            own.keys() if method == "exhaustive" and not self.search_progress.cut_short else set()
        )

        narrowed = self._each(
            "Ruling out sites", {n: partial(narrow, sites=best[n]) for n in best.keys() - settled}
        )
        bounds = {n: criterion.exact_value(own[n]) for n in settled}
        bounds |= {n: narrowing.bound for n, narrowing in narrowed.items()}

        def tighten(nodes: Mapping[int, int]) -> None:
            tasks = {
                n: partial(
                    prove,
                    sites=best[n],
                    narrowing=replace(narrowed[n], bound=bounds[n]),
                    nodes=nodes[n],
                )
                for n in nodes.keys() & narrowed.keys()
            }
            for n, proof in self._each("Proving", tasks).items():
                bounds[n] = proof.bound
                if method == "island":
                    best[n] = proof.sites

        # A proof is often cheaper than a search that must stagnate, so it has the first turn.
        tighten(dict.fromkeys(best, settings.nodes))
        again = {}
        if method == "island":
            known = {n: replace(narrowed[n], bound=bounds[n]) for n in narrowed}
            evolved = evolve_curve(
                self.runner, criterion, best, known, settings, self.search_progress
            )
            again = {
                n: settings.nodes
                for n in best
                if better(criterion, best[n], evolved[n]) is not best[n]
            }
            best |= {n: evolved[n] for n in again}
        favourite = recommended(criterion, best | own, settings)
        tighten(again | {favourite: MORE_NODES_IF_RECOMMENDED * settings.nodes})
        if method == "island":
            best = never_falling(criterion, best)
        for n in best.keys() - bounds.keys():  # there was no time for more than this
            ceiling = tangent(criterion, criterion.information(best[n]))
            bounds[n] = ceiling.within(criterion.budget, n).bound(n)
        return best | own, bounds

    def _bred(self, counts: range, start: Indices | None) -> Curve:
        settings, genetics = self.settings, genetics_of(self.settings)
        runs: dict[int, Callable[[Criterion, KeepGoing], Indices]] = {}
        for n in counts:
            seed = (settings.seed, n)
            if settings.method == "simple":
                fixed = Objective(w1=1, w2=0, p=1, n_min=n, n_max=n, pc1=1, pc2=1)
                runs[n] = SimpleGA(genetics=genetics, objective=fixed, start=start, seed=seed)
            else:
                runs[n] = SteadyStateGA(genetics=genetics, loggers=n, start=start, seed=seed)
        if settings.method == "simple" and settings.HasField("objective"):
            # The paper's own use: one run that chooses N as well.
            free = Objective(n_min=min(counts[0], settings.objective.n_max or counts[0]))
            free.n_max = max(counts[-1], settings.objective.n_min)
            free.MergeFrom(settings.objective)
            runs[0] = SimpleGA(
                genetics=genetics, objective=free, start=start, seed=(settings.seed, 0)
            )
        curve = self._each("Breeding", runs)
        if (sites := curve.pop(0, None)) is not None and len(sites) in curve:
            curve[len(sites)] = better(self.criterion, curve[len(sites)], sites)
        return curve

    def _each(
        self, stage: str, tasks: Mapping[int, Callable[[Criterion, KeepGoing], Result]]
    ) -> dict[int, Result]:
        """Run a task for each N, and return the results of those that there was time for."""
        order = sorted(tasks)
        results = self.runner.run([tasks[n] for n in order], self.search_progress.stage(stage))
        return {n: result for n, result in zip(order, results, strict=True) if result is not None}


def _enumerate(criterion: Criterion, keep_going: KeepGoing, *, start: Indices) -> Indices:
    return exhaustive.best_of_all(criterion, start, keep_going)
