"""From the user's files to the loads as they were on the day, and the readings to fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gaugeplan_core.encodings import encoding_warnings
from gaugeplan_core.errors import InvalidInputError, suggestion
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.readings import loads_without_readings
from gaugeplan_core.phrases import listing
from gaugeplan_core.results import READING_COLUMNS
from gaugeplan_core.study.defaults import with_defaults
from gaugeplan_core.v1.network_pb2 import DataFile
from gaugeplan_core.v1.study_pb2 import Load, Study
from gaugeplan_simulator.network.engine import Kind
from gaugeplan_simulator.network.network import Network
from gaugeplan_simulator.readings.quantities import (
    FLOW,
    HYDRANT_FLOW,
    STATUS,
    STATUS_VALUES,
    TANK_LEVEL,
    Gauge,
    Gauges,
    Reading,
)
from gaugeplan_simulator.readings.series import Samples, SeriesFile, is_series_header
from gaugeplan_simulator.readings.windows import Windows
from gaugeplan_simulator.tables import IdMatcher, Table, read_table

_NO_VALUE = ("", "-", "–", "n/a", "na", "#n/a", "null", "none")
_STOPPED_PUMP_M3_S = 5e-4


@dataclass(frozen=True, slots=True, kw_only=True)
class Fieldwork:
    loads: list[Load]  # those with readings
    readings: list[Reading]  # pressures, heads, flows and tank levels
    warnings: list[Notice]


def read_fieldwork(network: Network, study: Study, files: Sequence[DataFile]) -> Fieldwork:
    gauges, names = Gauges(network), [load.name for load in study.loads]
    readings: list[Reading] = []
    series: list[tuple[Gauge, Samples]] = []
    warnings: list[Notice] = []
    for file in files:
        table = read_table(file, lambda header: "load" in header or is_series_header(header))
        if not table or table.separator:
            warnings += encoding_warnings(file.content, file.name)
        if table and table.column("load") is not None:
            readings += _readings(table, gauges, names)
        else:
            reader = SeriesFile(file.name, gauges, study.series)
            warnings += reader.read_table(table) if table else reader.read_epanet(file)
            series += reader.samples.items()

    loads = list(study.loads) or _loads_named_in(readings, study.search.time)
    if series:
        windows = Windows(series, study.series, network.clock_start_s)
        if study.loads:
            readings += windows.averages(loads)
        else:
            new, sampled, thinned = windows.new_loads()
            loads, readings, warnings = loads + new, readings + sampled, warnings + thinned
    by_name = {load.name: load for load in with_defaults(Study(loads=loads)).loads}
    for reading in sorted(readings, key=lambda reading: reading.gauge.quantity == STATUS):
        _apply(network, by_name[reading.load], reading)
    kept = [reading for reading in readings if reading.gauge.quantity not in (HYDRANT_FLOW, STATUS)]
    read = {reading.load for reading in kept}
    if unread := [name for name in by_name if name not in read]:
        warnings.append(loads_without_readings(loads=unread, has_series=bool(series)))
    return Fieldwork(
        loads=[load for load in by_name.values() if load.name in read],
        readings=kept,
        warnings=warnings,
    )


def _readings(table: Table, gauges: Gauges, loads: Sequence[str]) -> Iterator[Reading]:
    places = [table.column(name, f"{name}s") for name in READING_COLUMNS]
    if missing := [
        name for name, place in zip(READING_COLUMNS, places, strict=True) if place is None
    ]:
        raise table.fault(table.header_line, f"the header lacks {listing(missing)}.")
    load_name = IdMatcher(loads)
    for line, cells in table.rows():
        load, site, quantity, text, unit = (cells[place or 0] for place in places)
        if text.casefold() in _NO_VALUE:
            continue
        try:
            gauge = gauges.make(site, quantity, unit)
        except InvalidInputError as error:
            raise table.fault(line, str(error)) from None
        if not unit and gauge.quantity != STATUS:
            raise table.fault(line, f"the {gauge.quantity} has no unit, such as {gauge.unit}.")
        value = (
            STATUS_VALUES.get(text.casefold())
            if gauge.quantity == STATUS
            else table.number(text, line)
        )
        if value is None:
            wanted = "open or closed" if gauge.quantity == STATUS else "a finite number"
            raise table.fault(
                line, f"the value {text!r} is not {wanted}. Leave it empty if there is none."
            )
        if not (name := load_name(load) if loads else load):
            raise table.fault(line, f"the study has no load {load!r}.{suggestion(load, loads)}")
        yield Reading(load=name, gauge=gauge, value=value)


def _loads_named_in(readings: Sequence[Reading], time: str) -> list[Load]:
    """With no study, a load is what its readings say: the model, and any hydrant flows."""
    flowing = {reading.load for reading in readings if reading.gauge.quantity == HYDRANT_FLOW}
    names = dict.fromkeys(reading.load for reading in readings)
    if unknown := [repr(name) for name in names if name not in flowing][1:]:
        raise InvalidInputError(
            f"The readings do not say what was done under {listing(unknown)}. Give the plan's "
            "study.toml in place of the .inp, or a `hydrant flow` row for each test."
        )
    return [Load(name=name, time=time) for name in names]


def _apply(network: Network, load: Load, reading: Reading) -> None:
    """Let what held on the day replace what the load had."""
    site, quantity = reading.gauge.site, reading.gauge.quantity
    if quantity == HYDRANT_FLOW:
        if reading.value < 0:
            raise InvalidInputError(
                f"Load {load.name!r}: the hydrant flow at {site!r} is negative."
            )
        for index in reversed(
            [i for i, hydrant in enumerate(load.hydrants) if hydrant.node == site]
        ):
            del load.hydrants[index]
        if reading.value:
            load.hydrants.add(node=site, flow_lps=1000 * reading.si)
    elif quantity == TANK_LEVEL:
        # A level gauge may read a little past the tank's limits. Any more is refused later.
        _, least_m, most_m = (
            level * network.units.length_m for level in network.tanks[network.node_index[site]]
        )
        inside_m = min(max(reading.si, least_m), most_m)
        load.tank_levels_m[site] = inside_m if abs(inside_m - reading.si) < 0.5 else reading.si
    elif quantity == STATUS:
        load.link_status[site] = "open" if reading.value else "closed"


def follow_pumps(network: Network, work: Fieldwork) -> None:
    """Start or stop each metered pump to agree with its flow, whatever its controls would do."""
    for load in work.loads:
        meters = [r for r in work.readings if r.load == load.name and r.gauge.quantity == FLOW]
        for reading in meters:
            name, link = reading.gauge.site, network.link_index[reading.gauge.site]
            if network.kind[link] == Kind.PUMP and name not in load.link_status:
                # A meter's noise is no sign of life, so the flow is weighed against the pump's own.
                curve = network.curves.get(link)
                least_m3_s = max(0.05 * curve.flow_m3_s[-1] if curve else 0, _STOPPED_PUMP_M3_S)
                load.link_status[name] = "closed" if reading.si < least_m3_s else "open"
