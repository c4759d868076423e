"""The defaults of a study, and the checks that need no network."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from gaugeplan_core.errors import InvalidInputError, listing, suggestion
from gaugeplan_core.v1.study_pb2 import (
    Genetics,
    HydrantRule,
    Load,
    Noise,
    Objective,
    Search,
    Sites,
    Study,
)

METHODS = ("island", "simple", "steady-state", "greedy", "exhaustive")
TEST_RULES = ("information", "velocity")
SENSITIVITY_METHODS = ("analytic", "finite-difference")
DEFAULT_MOST_LOGGERS = 30
MOST_LOGGERS = 1000
DEFAULT_POOL_MIB = 512
ALL_PIPES = "all"

_DEFAULTS = Study(
    noise=Noise(
        pressure_m=0.2, elevation_m=0.5, hydrant_flow=0.05, demand=0.10, flow=0.02, flow_lps=0.1
    ),
    search=Search(method=METHODS[0], seed=0, islands=4, patience=3, nodes=100),
    hydrants=HydrantRule(max_flow_lps=50.0, min_pressure_m=14.0),
)
_GENETICS = {
    "simple": Genetics(population=100, crossover=0.75, mutation=0.07),
    "steady-state": Genetics(population=200, crossover=0.85, mutation=0.07),
}
_LATEST_TIME_S = 366 * 24 * 3600
MOST_MONEY = 1e15
_SMALLEST_SD = 1e-6  # squares of reciprocals must stay well inside a double


def with_defaults(study: Study) -> Study:
    """Return a checked copy of the study, with a default for each setting that it leaves out."""
    full = Study()
    full.CopyFrom(_DEFAULTS)
    full.MergeFrom(study)
    for load in full.loads:
        load.time = load.time or "0:00"
        if not load.HasField("demand_factor"):
            load.demand_factor = 1.0
        for link, status in list(load.link_status.items()):
            load.link_status[link] = status.lower()
    _check_settings(full)
    _check_search(full.search)
    if full.search.HasField("objective"):
        _complete_objective(full.search.objective)
    _check_costs(full)
    _check_groups(full)
    _check_names("loads", [load.name for load in full.loads])
    for load in full.loads:
        _check_load(load)
    return full


def checked_as_resolved(study: Study) -> Study:
    """As `with_defaults`, for a caller who should have left no choice open."""
    full = with_defaults(study)
    priors = all(group.HasField("prior_sd") for group in full.groups)
    if not (full.sites.candidates and full.groups and full.loads and priors):
        raise InvalidInputError(
            "The study is not resolved: it needs candidates, loads, and groups with a prior_sd."
        )
    return full


def costs_of(sites: Sites, names: Iterable[str]) -> list[float]:
    costs, usual = sites.cost, sites.default_cost if sites.HasField("default_cost") else 1.0
    return [costs.get(name, usual) for name in names]


def without_hydrants(load: Load) -> Load:
    """Return the state of the network just before a test. It has no name, so it can be compared."""
    return Load(
        time=load.time,
        demand_factor=load.demand_factor,
        tank_levels_m=load.tank_levels_m,
        link_status=load.link_status,
    )


def genetics_of(search: Search) -> Genetics:
    """Return the settings of the study's GA. Those left out are the paper's for that GA."""
    genetics = Genetics(generations=2000, patience=200)
    genetics.MergeFrom(_GENETICS.get(search.method, _GENETICS["simple"]))
    genetics.MergeFrom(search.genetics)
    return genetics


def logger_range(loggers: str) -> range | None:
    """Return the counts that "8" or "4-12" stand for, or None if none is given."""
    if not loggers:
        return None
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", loggers, re.ASCII)
    if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
        raise InvalidInputError(
            f"loggers is {loggers!r}: give a count from 1 up, such as 8, or a range such as 4-12."
        )
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def elapsed_s(time: str, field: str = "time") -> int:
    """Return the seconds that an elapsed model time such as "7:30" stands for."""
    match = re.fullmatch(r"\s*(\d{1,5})(?::([0-5]\d)(?::([0-5]\d))?)?\s*", time, re.ASCII)
    if match:
        hours, minutes, seconds = (int(part or 0) for part in match.groups())
        if (total_s := 3600 * hours + 60 * minutes + seconds) <= _LATEST_TIME_S:
            return total_s
    raise InvalidInputError(
        f"{field} is {time!r}: give the elapsed model time as H:MM, such as 7:30, within a year."
    )


def check_choice(field: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InvalidInputError(
            f"{field} is {value!r}: choose one of {', '.join(choices)}.{suggestion(value, choices)}"
        )


def _check_within(field: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:  # also refuses NaN
        limits = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InvalidInputError(f"{field} is {value:g}: it must be {limits}.")


def _repeated(names: Iterable[str]) -> list[str]:
    return [repr(name) for name, count in Counter(names).items() if count > 1]


def _check_names(table: str, names: Sequence[str]) -> None:
    if "" in names:
        raise InvalidInputError(f"[[{table}]] number {names.index('') + 1} needs a name.")
    if twice := _repeated(names):
        raise InvalidInputError(f"Two [[{table}]] are named {twice[0]}: give each its own name.")


def _check_settings(study: Study) -> None:
    noise = study.noise
    _check_within("noise.pressure_m", noise.pressure_m, _SMALLEST_SD, 1000)
    _check_within("noise.elevation_m", noise.elevation_m, 0, 1000)
    _check_within("noise.hydrant_flow, a fraction,", noise.hydrant_flow, 0, 1)
    _check_within("noise.demand, a fraction,", noise.demand, 0, 1)
    _check_within("noise.flow, a fraction,", noise.flow, 0, 1)
    _check_within("noise.flow_lps", noise.flow_lps, _SMALLEST_SD, 10_000)
    _check_within("series.most_loads", study.series.most_loads, 0, 1000)
    _check_within("hydrants.max_flow_lps", study.hydrants.max_flow_lps, 0.1, 10_000)
    _check_within("hydrants.min_pressure_m", study.hydrants.min_pressure_m, 0, 1000)


def _check_search(search: Search) -> None:
    logger_range(search.loggers)
    check_choice("method", search.method, METHODS)
    for key, least, most in (
        ("target", 0, 1),
        ("groups", 1, 1000),
        ("tests", 0, 1000),
        ("pool_memory_mib", 1, 1 << 20),
        ("islands", 1, 1024),
        ("patience", 1, 100_000),
        ("time_limit_s", 0, 1e9),
        ("budget", 0, MOST_MONEY),
        ("robust", 0, 1000),
        ("within", 0.001, 1000),
        ("nearby_m", 0, 1e6),
    ):
        if search.HasField(key):  # type: ignore[arg-type]
            _check_within(key, getattr(search, key), least, most)
    if search.HasField("target") and search.HasField("within"):
        raise InvalidInputError("target and within both say how many loggers are enough: give one.")
    genetics = genetics_of(search)
    for key, least, most in (
        ("population", 2, 10_000),
        ("crossover", 0, 1),
        ("mutation", 0, 1),
        ("generations", 1, 1_000_000),
        ("patience", 1, 1_000_000),
    ):
        _check_within(f"genetics.{key}", getattr(genetics, key), least, most)
    if search.HasField("tests_by"):
        check_choice("tests_by", search.tests_by, TEST_RULES)
    if search.HasField("time"):
        elapsed_s(search.time)


def _complete_objective(objective: Objective) -> None:
    w1 = 1 - objective.w2
    full = Objective(
        w1=w1, w2=1 - (objective.w1 if objective.HasField("w1") else w1), p=1, pc1=1, pc2=1
    )
    full.MergeFrom(objective)
    objective.CopyFrom(full)
    for key, least, most in (
        *(("w1", 0, 1), ("w2", 0, 1), ("p", 1, 100), ("pc1", 0, 1e9), ("pc2", 0, 1e9)),
        *(("n_min", 1, MOST_LOGGERS), ("n_max", max(full.n_min, 1), MOST_LOGGERS)),
    ):
        if full.HasField(key):  # type: ignore[arg-type]
            _check_within(f"objective.{key}", getattr(full, key), least, most)
    if not math.isclose(full.w1 + full.w2, 1):
        raise InvalidInputError("objective.w1 and w2 must add up to 1: give only one of them.")


def _check_costs(study: Study) -> None:
    for table, sites in (("sites", study.sites), ("meters", study.meters)):
        _check_within(f"{table}.default_cost", sites.default_cost, 0, MOST_MONEY)
        for name, cost in sorted(sites.cost.items()):
            _check_within(f"{table}.cost of {name!r}", cost, 0, MOST_MONEY)


def _check_groups(study: Study) -> None:
    _check_names("groups", [group.name for group in study.groups])
    for index, group in enumerate(study.groups):
        if len(group.correlations) not in (0, index) or not all(
            abs(r) < 1 for r in group.correlations
        ):
            raise InvalidInputError(
                f"Group {group.name!r}: correlations needs a number between -1 and 1 for each "
                "earlier group. If you have changed the groups, remove every group's correlations."
            )
        if not group.pipes:
            raise InvalidInputError(f"Group {group.name!r} has no pipes: list some, or remove it.")
        if group.HasField("prior_sd"):
            _check_within(f"Group {group.name!r}: prior_sd", group.prior_sd, _SMALLEST_SD, math.inf)
    if twice := _repeated(pipe for group in study.groups for pipe in group.pipes):
        raise InvalidInputError(
            f"[[groups]] list pipe {listing(twice)} more than once: a pipe has one group."
        )


def _check_load(load: Load) -> None:
    where = f"Load {load.name!r}:"
    elapsed_s(load.time, f"{where} time")
    if bool(load.start) != bool(load.end):
        raise InvalidInputError(f"{where} give both a start and an end, or neither.")
    _check_within(f"{where} demand_factor", load.demand_factor, 1e-6, 1000)
    for hydrant in load.hydrants:
        _check_within(f"{where} flow_lps at {hydrant.node!r}", hydrant.flow_lps, 1e-6, 100_000)
    if twice := _repeated(hydrant.node for hydrant in load.hydrants):
        raise InvalidInputError(f"{where} two hydrants are at {twice[0]}: add up their flows.")
    for link, status in load.link_status.items():
        check_choice(f"{where} link_status of {link!r}", status, ("open", "closed"))
