"""The checks of a study that need no network."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.phrases import listing
from gaugeplan_core.study.values import (
    METHODS,
    MOST_MONEY,
    TEST_RULES,
    check_choice,
    elapsed_s,
    genetics_of,
    logger_range,
)
from gaugeplan_core.v1.study_pb2 import (
    Load,
    Search,
    Study,
)

_SMALLEST_SD = 1e-6  # squares of reciprocals must stay well inside a double


def check_within(field: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:  # also refuses NaN
        limits = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InvalidInputError(f"{field} is {value:g}: it must be {limits}.")


def _repeated(names: Iterable[str]) -> list[str]:
    return [repr(name) for name, count in Counter(names).items() if count > 1]


def check_names(table: str, names: Sequence[str]) -> None:
    if "" in names:
        raise InvalidInputError(f"[[{table}]] number {names.index('') + 1} needs a name.")
    if twice := _repeated(names):
        raise InvalidInputError(f"Two [[{table}]] are named {twice[0]}: give each its own name.")


def check_settings(study: Study) -> None:
    noise = study.noise
    check_within("noise.pressure_m", noise.pressure_m, _SMALLEST_SD, 1000)
    check_within("noise.elevation_m", noise.elevation_m, 0, 1000)
    check_within("noise.hydrant_flow, a fraction,", noise.hydrant_flow, 0, 1)
    check_within("noise.demand, a fraction,", noise.demand, 0, 1)
    check_within("noise.flow, a fraction,", noise.flow, 0, 1)
    check_within("noise.flow_lps", noise.flow_lps, _SMALLEST_SD, 10_000)
    check_within("series.most_loads", study.series.most_loads, 0, 1000)
    check_within("hydrants.max_flow_lps", study.hydrants.max_flow_lps, 0.1, 10_000)
    check_within("hydrants.min_pressure_m", study.hydrants.min_pressure_m, 0, 1000)


def check_search(search: Search) -> None:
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
            check_within(key, getattr(search, key), least, most)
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
        check_within(f"genetics.{key}", getattr(genetics, key), least, most)
    if search.HasField("tests_by"):
        check_choice("tests_by", search.tests_by, TEST_RULES)
    if search.HasField("time"):
        elapsed_s(search.time)


def check_costs(study: Study) -> None:
    for table, sites in (("sites", study.sites), ("meters", study.meters)):
        check_within(f"{table}.default_cost", sites.default_cost, 0, MOST_MONEY)
        for name, cost in sorted(sites.cost.items()):
            check_within(f"{table}.cost of {name!r}", cost, 0, MOST_MONEY)


def check_groups(study: Study) -> None:
    check_names("groups", [group.name for group in study.groups])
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
            check_within(f"Group {group.name!r}: prior_sd", group.prior_sd, _SMALLEST_SD, math.inf)
    if twice := _repeated(pipe for group in study.groups for pipe in group.pipes):
        raise InvalidInputError(
            f"[[groups]] list pipe {listing(twice)} more than once: a pipe has one group."
        )


def check_load(load: Load) -> None:
    where = f"Load {load.name!r}:"
    elapsed_s(load.time, f"{where} time")
    if bool(load.start) != bool(load.end):
        raise InvalidInputError(f"{where} give both a start and an end, or neither.")
    check_within(f"{where} demand_factor", load.demand_factor, 1e-6, 1000)
    for hydrant in load.hydrants:
        check_within(f"{where} flow_lps at {hydrant.node!r}", hydrant.flow_lps, 1e-6, 100_000)
    if twice := _repeated(hydrant.node for hydrant in load.hydrants):
        raise InvalidInputError(f"{where} two hydrants are at {twice[0]}: add up their flows.")
    for link, status in load.link_status.items():
        check_choice(f"{where} link_status of {link!r}", status, ("open", "closed"))
