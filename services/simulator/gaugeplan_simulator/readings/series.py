"""Reads time series: long or wide tables."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.readings import advice_on_tags, bad_samples, unknown_tags
from gaugeplan_core.sampling import AT_INTERVALS, ON_CHANGE, SEEMS_ON_CHANGE
from gaugeplan_core.stamps import Stamp, read_stamps, zone
from gaugeplan_core.v1.study_pb2 import Series
from gaugeplan_simulator.readings.quantities import STATUS, STATUS_VALUES, Gauge, Gauges, is_unit
from gaugeplan_simulator.tables import Table, plain

_TIME = (
    "timestamp",
    "time stamp",
    "datetime",
    "date time",
    "time",
    "date",
    "hour",
    "hours",
    "time utc",
    "timestamp utc",
)
_TAG = ("tag", "site", "tag name", "tagname", "sensor", "logger", "point", "node", "name", "id")
_VALUE = ("value", "mean", "average", "avg", "reading")
_QUALITY = ("quality", "flag", "qc", "status")
_GOOD = re.compile(r"|good.*|ok|valid|true|g|192")
_STORED = (ON_CHANGE, AT_INTERVALS, SEEMS_ON_CHANGE)
_TITLE_AND_UNIT = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")


@dataclass(slots=True)
class Samples:
    """Of one gauge. Each time is an index into its file's stamps."""

    stamps: list[Stamp]
    times: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    bad: list[Stamp] = field(default_factory=list)  # the times of the samples passed over
    blank: list[Stamp] = field(default_factory=list)
    stored: str = ""  # how, if the file says

    @property
    def is_said_on_change(self) -> bool:
        return self.stored in (ON_CHANGE, SEEMS_ON_CHANGE)


def is_series_header(names: Sequence[str]) -> bool:
    return not set(names).isdisjoint(_TIME)


class SeriesFile:
    def __init__(self, name: str, gauges: Gauges, settings: Series) -> None:
        self._name, self._gauges, self._settings = name, gauges, settings
        self.samples: dict[Gauge, Samples] = {}
        self._known: dict[tuple[str, str, str], Gauge | None] = {}
        self._stamps: list[Stamp] = []
        self._texts: dict[str, tuple[int, int]] = {}  # each time's index, and its first line
        self._passed_over = Counter[tuple[str, str]]()  # by the column at fault, and its text
        self._bad = defaultdict[Gauge, list[str]](list)  # times, as written
        self._blank = defaultdict[Gauge, list[str]](list)

    def read_table(self, table: Table) -> list[Notice]:
        """Return the warnings."""
        for line, time, key, cell, quality, stored in _cells(table):
            if not cell:
                if gauge := self._known.get(key):
                    is_good = _GOOD.fullmatch(quality.casefold())
                    (self._blank if is_good else self._bad)[gauge].append(time)
            elif gauge := self._gauge(*key, line):
                value = (
                    STATUS_VALUES.get(cell.casefold())
                    if gauge.quantity == STATUS
                    else table.number(cell, line)
                )
                if value is None:
                    self._passed_over["value", cell] += 1
                    self._bad[gauge].append(time)
                elif not _GOOD.fullmatch(quality.casefold()):
                    self._passed_over["quality", quality] += 1
                    self._bad[gauge].append(time)
                else:
                    self._add(gauge, time, value, line, stored.casefold())
        in_utc = any(name.endswith(" utc") for name in map(plain, table.header))
        return self._finish("UTC" if in_utc else self._settings.written_in)

    def _add(self, gauge: Gauge, time: str, value: float, line: int, stored: str) -> None:
        samples = self.samples.get(gauge) or self.samples.setdefault(gauge, Samples(self._stamps))
        samples.times.append(self._texts.setdefault(time, (len(self._texts), line))[0])
        samples.values.append(value)
        if stored in _STORED:
            samples.stored = stored

    def _gauge(self, tag: str, quantity: str, unit: str, line: int) -> Gauge | None:
        if (key := (tag, quantity, unit)) not in self._known:
            try:
                self._known[key] = self._new_gauge(*key)
            except InvalidInputError as error:
                raise InvalidInputError(f"{self._name}, line {line}: {error}") from None
        return self._known[key]

    def _new_gauge(self, tag: str, quantity: str, unit: str) -> Gauge | None:
        if (
            tag not in self._settings.tags
            and (titled := _TITLE_AND_UNIT.fullmatch(tag))
            and is_unit(titled[2])
        ):
            tag, unit = titled[1], unit or titled[2]
        site = tag
        if mapped := self._settings.tags.get(tag):
            site, quantity, unit = mapped.site, mapped.quantity or quantity, mapped.unit or unit
        possible = self._gauges.quantities_at(site, unit)
        if not possible and not mapped:
            return None
        if not quantity and len(possible) > 1:
            raise InvalidInputError(
                f"{site!r} is both a node and a link: give its quantity in [series.tags]."
            )
        return self._gauges.make(site, quantity or (possible or ["pressure"])[0], unit)

    def _finish(self, written_in: str) -> list[Notice]:
        unknown = [tag for (tag, _, _), gauge in self._known.items() if gauge is None]
        if not self.samples:
            advice = advice_on_tags(unknown) if unknown else ""
            raise InvalidInputError(f"{self._name} has no sample to use. {advice}".strip())
        try:
            stamps = read_stamps(self._texts, zone(self._settings.timezone), zone(written_in))
        except InvalidInputError as error:
            raise InvalidInputError(f"{self._name}: {error}") from None
        for text, (_, line) in self._texts.items():
            if text not in stamps:
                raise InvalidInputError(f"{self._name}, line {line}: {text!r} is no date and time.")
            self._stamps.append(stamps[text])
        self._place_lost_samples(stamps, written_in)
        warnings = [unknown_tags(file=self._name, tags=unknown)] if unknown else []
        if bad := self._passed_over:
            warnings.append(bad_samples(file=self._name, samples=bad.total(), causes=list(bad)))
        return warnings

    def _place_lost_samples(self, stamps: dict[str, Stamp], written_in: str) -> None:
        """A row with no sample may have no time either, which is no reason to refuse the file."""
        texts = {text for of in (*self._bad.values(), *self._blank.values()) for text in of}
        if not texts <= stamps.keys():
            with suppress(InvalidInputError):
                zones = zone(self._settings.timezone), zone(written_in)
                stamps = read_stamps(texts | stamps.keys(), *zones)
        kind = type(self._stamps[0])
        for gauge, samples in self.samples.items():
            samples.bad, samples.blank = (
                [stamps[text] for text in of[gauge] if isinstance(stamps.get(text), kind)]
                for of in (self._bad, self._blank)
            )


def _cells(table: Table) -> Iterator[tuple[int, str, tuple[str, str, str], str, str, str]]:
    """Yield each sample's line, time, (tag, quantity, unit), value, quality, and how stored."""
    day, clock = table.column("date"), table.column("time")
    times = [day, clock] if day is not None and clock is not None else [table.column(*_TIME) or 0]
    value, quantity, unit = (
        table.column(*_VALUE),
        table.column("quantity"),
        table.column("unit", "units"),
    )
    quality, stored = table.column(*_QUALITY), table.column("stored")
    named_id = [plain(title) for title in table.header if plain(title).endswith(" id")]
    tag = table.column(*_TAG, *named_id)
    for line, cells in table.rows():
        time = " ".join(cells[column].removesuffix("T00:00:00") for column in times)

        def cell(column: int | None, cells: list[str] = cells) -> str:
            return "" if column is None else cells[column]

        if tag is not None and value is not None:
            key = cells[tag], cell(quantity), cell(unit)
            yield line, time, key, cells[value], cell(quality), cell(stored)
        else:
            for column, title in enumerate(table.header):
                if column not in times and column not in (quality, stored):
                    yield line, time, (title, "", ""), cells[column], cell(quality), cell(stored)
