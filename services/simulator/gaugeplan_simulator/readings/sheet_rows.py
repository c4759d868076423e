"""Reads field sheets: their readings, their hydrants' flows and their times."""

from collections.abc import Sequence

from gaugeplan_core.errors import InvalidInputError, suggestion
from gaugeplan_core.phrases import listing
from gaugeplan_core.results import READING_COLUMNS
from gaugeplan_core.v1.study_pb2 import Series
from gaugeplan_simulator.readings.quantities import (
    HYDRANT_FLOW,
    STATUS,
    STATUS_VALUES,
    Gauge,
    Gauges,
    Reading,
    quantity_named,
)
from gaugeplan_simulator.readings.times import SheetTimes
from gaugeplan_simulator.tables import IdMatcher, Table

_NO_VALUE = ("", "-", "–", "n/a", "na", "#n/a", "null", "none")
_TIME = ("time", "times", "date time", "datetime", "date and time", "timestamp", "from", "start")
_UNTIL = ("until", "end", "end time")


class Sheets:
    def __init__(self, gauges: Gauges, settings: Series) -> None:
        self._gauges = gauges
        self.readings: list[Reading] = []
        self.blank_flows: list[tuple[str, str]] = []  # each a load and a junction
        self.times = SheetTimes(settings)
        self.are_planned = False  # some sheet is one that a plan wrote

    def read(self, table: Table, loads: Sequence[str]) -> None:
        """With no `loads`, the sheet may name any."""
        places = [table.column(name, f"{name}s") for name in READING_COLUMNS]
        if missing := [
            name for name, place in zip(READING_COLUMNS, places, strict=True) if place is None
        ]:
            raise table.fault(table.header_line, f"the header lacks {listing(missing)}.")
        self.are_planned |= table.column("predicted") is not None
        clocks = {"time": table.column(*_TIME), "until": table.column(*_UNTIL)}
        date, load_name = table.column("date"), IdMatcher(loads)
        for line, cells in table.rows():
            load, site, quantity, text, unit = (cells[place or 0] for place in places)
            name = load_name(load) if loads else load
            times = {column: _filled(cells, place) for column, place in clocks.items()}
            is_blank = text.casefold() in _NO_VALUE
            reading = None if is_blank else self._reading(table, line, site, quantity, text, unit)
            if not name:
                if is_blank and not any(times.values()):
                    continue
                raise table.fault(line, f"the study has no load {load!r}.{suggestion(load, loads)}")
            if times["time"] and (day := _filled(cells, date)) and day not in times["time"]:
                times["time"] = f"{day.removesuffix('T00:00:00')} {times['time']}"
            for column, time in times.items():
                if time:
                    self.times.note(table, line, name, column, time)
            if reading:
                self.readings.append(Reading(load=name, gauge=reading[0], value=reading[1]))
            elif site and quantity_named(quantity) == HYDRANT_FLOW:
                self.blank_flows.append((name, self._gauge(table, line, site, quantity, "").site))

    def _reading(
        self, table: Table, line: int, site: str, quantity: str, text: str, unit: str
    ) -> tuple[Gauge, float]:
        gauge = self._gauge(table, line, site, quantity, unit)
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
        return gauge, value

    def _gauge(self, table: Table, line: int, site: str, quantity: str, unit: str) -> Gauge:
        try:
            return self._gauges.make(site, quantity, unit)
        except InvalidInputError as error:
            raise table.fault(line, str(error)) from None


def _filled(cells: Sequence[str], place: int | None) -> str:
    return "" if place is None or cells[place].casefold() in _NO_VALUE else cells[place]
