"""Chooses the hydrant tests from a pool, together with the loggers."""

import itertools
import math
from functools import partial

import numpy as np

from gaugeplan_core.array_types import Indices
from gaugeplan_core.sensitivities import Response
from gaugeplan_core.study.priors import prior_rows
from gaugeplan_core.v1.plan_pb2 import Selection
from gaugeplan_core.v1.study_pb2 import Search, Study
from gaugeplan_optimizer.criterion.accuracy import TIE, make_criterion, study_budget
from gaugeplan_optimizer.criterion.instruments import Instruments, named, whitened_readings
from gaugeplan_optimizer.execution.executor import Workers
from gaugeplan_optimizer.execution.progress import Pace
from gaugeplan_optimizer.hydrant_tests.landscape import Campaign
from gaugeplan_optimizer.hydrant_tests.pool import Pool
from gaugeplan_optimizer.search import exhaustive
from gaugeplan_optimizer.search.curve import extended, greedy_curve, logger_counts
from gaugeplan_optimizer.search.islands import Archipelago
from gaugeplan_optimizer.search.stopping_rule import recommended

STAGE = "Choosing tests and loggers together"
_MOST_LIKELY_BY_DEFAULT = 200  # with no more candidates than this, all are likely
# An epoch has as many children as this many numbers allow, so small problems are searched harder.
_NUMBERS_PER_EPOCH = 1_000_000
_CHILDREN = (2, 12)


def select_tests(
    study: Study, response: Response, count: int, workers: Workers, pace: Pace
) -> Selection:
    """The study's loads are the normal one, the velocity rule's `count` tests, then more tests."""
    settings, go_on = study.search, pace.stage(STAGE)
    budget, instruments = study_budget(study), Instruments.of(study, response)
    candidates, counts = len(budget.costs), logger_counts(settings, budget)
    readings = whitened_readings(
        instruments.roughness_m[:, : count + 1], study.noise.pressure_m, instruments.offset_m
    )
    criterion = make_criterion(readings, prior_rows(study), budget)
    curve = extended(criterion, greedy_curve(criterion, counts, go_on), settings, go_on)
    loggers = recommended(criterion, curve, settings)

    pool = Pool.of(study, instruments)
    best = np.append(np.arange(1, count + 1), curve[loggers])
    likely = np.union1d(np.concatenate(list(curve.values())), pool.partner)
    if candidates <= _MOST_LIKELY_BY_DEFAULT:
        likely = np.arange(candidates)
    sets = math.comb(pool.load_count - 1, count) * math.comb(candidates, loggers)
    if settings.method == "exhaustive" and sets <= exhaustive.MOST_SETS:
        best = _best_of_all(pool, best, count, pace)
    elif settings.method == "greedy":
        best = Campaign(pool, tests=count, loggers=loggers, likely=likely).improved(
            best, thorough=True
        )
    else:
        best = evolve_campaign(pool, best, count, likely, settings, workers, pace)
    sites, meters = named(study, best[count:])
    loads = [study.loads[load].name for load in (0, *best[:count])]
    return Selection(loads=loads, sites=sites, meters=meters)


def evolve_campaign(
    pool: Pool,
    start: Indices,
    count: int,
    likely: Indices,
    settings: Search,
    workers: Workers,
    pace: Pace,
) -> Indices:
    """Return the best genome that the islands find, which is no worse than `start`."""
    loggers = len(start) - count
    campaign = partial(Campaign, tests=count, loggers=loggers)
    world: Archipelago[Pool] = Archipelago(
        start=start,
        value=float(campaign(pool, likely=likely).values(start[None])[0]),
        seeds=[[start], *[[]] * (settings.islands - 1)],
        seed=(settings.seed, 0),
    )
    numbers = count * pool.load_count * (loggers + count) * len(pool.base)
    children = int(np.clip(_NUMBERS_PER_EPOCH // numbers, *_CHILDREN))
    with workers.holding(pool, settings.islands) as crew:
        while world.idle_epochs < settings.patience:
            go_on = pace.stage(
                STAGE, world.epoch, world.epoch + settings.patience - world.idle_epochs
            )
            if not go_on():
                break
            likely = np.union1d(likely, world.genomes()[:, count:])
            world.migrate(
                crew.run(world.next_epochs(partial(campaign, likely=likely), children), go_on)
            )
    return world.best


def _best_of_all(pool: Pool, start: Indices, count: int, pace: Pace) -> Indices:
    everywhere, go_on = np.arange(pool.candidate_count), pace.stage(STAGE)
    best, value = start, -np.inf
    for tests in map(np.array, itertools.combinations(range(1, pool.load_count), count)):
        criterion = pool.criterion(everywhere, tests)
        sites = exhaustive.best_of_all(criterion, start[count:], go_on)
        if criterion.value(sites) > value + TIE:
            best, value = np.append(tests, sites), criterion.value(sites)
        if not go_on():
            break
    return best
