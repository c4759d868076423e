"""The islands' search for the best sites of each N, with the tests given."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_core.v1.study_pb2 import Search
from gaugeplan_optimizer.bounds.proof import Narrowing
from gaugeplan_optimizer.criterion.accuracy import TIE, Criterion
from gaugeplan_optimizer.execution.executor import TaskRunner
from gaugeplan_optimizer.execution.progress import SearchProgress
from gaugeplan_optimizer.search.curve import Curve
from gaugeplan_optimizer.search.exchange import exchanged_among, resize_within_budget
from gaugeplan_optimizer.search.islands import Archipelago, Landscape, crossed, mutated
from gaugeplan_optimizer.search.stopping_rule import recommended
from gaugeplan_optimizer.search.trades import after_trades

_STAGE = "Searching for better sites"
_CHILDREN = 2
_EPOCHS_SPARED = 3  # the default patience, so that a study with more still searches every N
# Of ln(accuracy). So near its bound a set is seldom beaten, and then by a new start or a neighbour.
_NARROW_GAP = 0.012
_RANDOM_SITES = 40  # random sites that each child may take, beside the likely ones


class SiteLandscape:
    """A genome is a sorted set of sites."""

    def __init__(
        self, criterion: Criterion, *, loggers: int, live: Indices, likely: Indices
    ) -> None:
        self._criterion = criterion
        self._loggers = loggers
        self._live = live
        self._likely = likely

    def values(self, genomes: Indices) -> Floats:
        return self._criterion.values(genomes)

    def founder(self, rng: np.random.Generator) -> Indices:
        return self._exchanged_at_random(rng.choice(self._live, self._loggers, replace=False), rng)

    def child(self, mother: Indices, father: Indices, rng: np.random.Generator) -> Indices:
        return self._exchanged_at_random(
            mutated(crossed(mother, father, rng), self._live, rng), rng
        )

    def improved(self, genome: Indices, *, thorough: bool, settled: float = np.nan) -> Indices:
        sites = resize_within_budget(self._criterion, genome, self._loggers)
        sites = exchanged_among(
            self._criterion, sites, self._live if thorough else self._likely, settled
        )
        return after_trades(self._criterion, sites, self._likely) if thorough else sites

    def _exchanged_at_random(self, sites: Indices, rng: np.random.Generator) -> Indices:
        """Exchange among random sites first, to keep the population diverse.

        An exchange among the likely sites alone would lead most children back to the same set.
        """
        if len(self._live) <= len(self._likely):
            return sites
        sites = resize_within_budget(self._criterion, sites, self._loggers)
        return exchanged_among(self._criterion, sites, rng.choice(self._live, _RANDOM_SITES))


def evolve_curve(
    runner: TaskRunner[Criterion],
    criterion: Criterion,
    curve: Curve,
    narrowed: dict[int, Narrowing],
    settings: Search,
    search_progress: SearchProgress,
) -> Curve:
    """Evolve every N at once, until each N's set is proven best or has stagnated.

    Where greedy sets can be beaten, they can for several N. So one island first tries each N, and
    unless that finds a better set, the effort goes to the recommended N.
    """
    archipelagos = {
        loggers: _archipelago(criterion, curve[loggers], narrowing, settings)
        for loggers, narrowing in narrowed.items()
    }

    favourite = recommended(criterion, curve, settings)

    def is_near(loggers: int) -> bool:
        gap = (narrowed[loggers].bound - archipelagos[loggers].value) / (2 * criterion.group_count)
        return gap < _NARROW_GAP and loggers != favourite

    def unsettled(loggers: int) -> bool:
        archipelago = archipelagos[loggers]
        patience = settings.patience
        if loggers != favourite:
            patience = max(patience - 1, 1) if is_rugged else patience - _EPOCHS_SPARED
        return (
            archipelago.idle_epochs < patience and narrowed[loggers].bound > archipelago.value + TIE
        )

    is_rugged = _is_beaten(runner, archipelagos, narrowed, search_progress)
    if not is_rugged and favourite in archipelagos and favourite + 1 in curve:
        archipelagos[favourite].add_migrant(curve[favourite + 1])
    while active := [loggers for loggers in archipelagos if unsettled(loggers)]:
        keep_going = search_progress.stage(
            _STAGE, len(archipelagos) - len(active), len(archipelagos)
        )
        if not keep_going():
            break
        known = _known_sites(archipelagos)
        epochs = [
            epoch
            for loggers in active
            for epoch in archipelagos[loggers].next_epochs(
                _landscape(loggers, narrowed[loggers], known), 0 if is_near(loggers) else _CHILDREN
            )
        ]
        evolved = iter(runner.run(epochs, keep_going))
        news = [
            n
            for n in active
            if archipelagos[n].migrate([next(evolved) for _ in range(settings.islands)])
        ]
        is_rugged |= bool(news)
        for loggers in active:
            if loggers in news or archipelagos[loggers].epoch == 1:
                for neighbour in {loggers - 1, loggers + 1} & archipelagos.keys():
                    archipelagos[neighbour].add_migrant(archipelagos[loggers].best)
    return curve | {loggers: archipelago.best for loggers, archipelago in archipelagos.items()}


def _is_beaten(
    runner: TaskRunner[Criterion],
    archipelagos: dict[int, Archipelago[Criterion]],
    narrowed: dict[int, Narrowing],
    search_progress: SearchProgress,
) -> bool:
    """Say whether, for any N, the island that starts from the relaxation finds a better set."""
    known = _known_sites(archipelagos)
    doubtful = {n: a for n, a in archipelagos.items() if narrowed[n].bound > a.value + TIE}
    epochs = [
        archipelago.next_epochs(_landscape(loggers, narrowed[loggers], known), 0)[:2][-1]
        for loggers, archipelago in doubtful.items()
    ]
    found = runner.run(epochs, search_progress.stage(_STAGE, 0, len(archipelagos)))
    return any(
        population and population.values.max(initial=-np.inf) > archipelago.value + TIE
        for population, archipelago in zip(found, doubtful.values(), strict=True)
    )


def _known_sites(archipelagos: dict[int, Archipelago[Criterion]]) -> Indices:
    genomes = [archipelago.genomes().ravel() for archipelago in archipelagos.values()]
    return np.unique(np.concatenate([np.empty(0, np.intp), *genomes]))


def _landscape(
    loggers: int, narrowing: Narrowing, known: Indices
) -> Callable[[Criterion], Landscape]:
    likely = np.intersect1d(np.append(known, narrowing.likely), narrowing.live)
    return partial(SiteLandscape, loggers=loggers, live=narrowing.live, likely=likely)


def _archipelago(
    criterion: Criterion, greedy: Indices, narrowing: Narrowing, settings: Search
) -> Archipelago[Criterion]:
    """Seed a third of the islands from greedy, a third from the relaxation; all get random sets."""
    loggers = len(greedy)
    rng = np.random.default_rng([settings.seed, loggers])
    shares = narrowing.shares + 1e-9

    def rounded(island: int) -> Indices:
        if island == 1:
            return narrowing.live[np.argsort(-shares, kind="stable")[:loggers]]
        return rng.choice(narrowing.live, loggers, replace=False, p=shares / shares.sum())

    seeds = [
        [greedy] if island % 3 == 0 else [rounded(island)] if island % 3 == 1 else []
        for island in range(settings.islands)
    ]
    return Archipelago(
        start=greedy, value=criterion.value(greedy), seeds=seeds, seed=(settings.seed, loggers)
    )
