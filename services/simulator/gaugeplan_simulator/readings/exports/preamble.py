"""What the rows around a series' header say: a site, units, channels and a time zone."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import PureWindowsPath

from gaugeplan_core.zones import split_zone
from gaugeplan_simulator.readings.exports import words
from gaugeplan_simulator.readings.exports.header import CLOCK, DATE, STAMP, Header, Row, time_kind
from gaugeplan_simulator.readings.exports.titles import IsSite, describe, is_number, is_other_unit
from gaugeplan_simulator.readings.quantities import is_unit
from gaugeplan_simulator.tables import plain

_ZONE_IN_PROSE = re.compile(r"\btime(?:stamp)?s (?:are |shown |given )*(?:in )?(.+)", re.I)
_LONG_ZONE = re.compile(r"\w+ (Standard|Daylight|Summer) Time", re.I)
_UNIT_IN_PROSE = re.compile(
    r"\b(?:pressures?|values|readings)(?: are)?(?: in | units?[ :=]+| \()([\w/]+)", re.I
)


class Preamble:
    def __init__(self, header: Header, is_site: IsSite) -> None:
        self._header, self._is_site = header, is_site
        if header.above and header.above[0][0] == "TOA5":  # Campbell's: the station comes second
            self._header = header = replace(header, above=[["station", *header.above[0][1:2]]])
        self._facts = [fact for row in header.above if (fact := _fact(row))]
        prose = "\n".join(" ".join(row)[:200] for row in header.above if len(row) <= 2)
        zones = [split_zone(text)[1] for text in _ZONE_IN_PROSE.findall(prose)]
        titled = _LONG_ZONE.search(" ".join(header.table.header))
        said = re.sub(r"^(?=[+-]\d)|Coordinated Universal Time", "UTC", self._said(words.ZONE))
        self.zone = (
            said.removeprefix("(UTC) ") or "".join(zones[:1]) or (titled[0] if titled else "")
        )
        dates = [text for label, text in self._facts if label in words.DAY_OF_SAMPLES]
        self.date = next((text for text in dates if time_kind(text) == DATE), "")
        starts = (text for label, text in self._facts if label in words.START)
        self.start = next((text for text in starts if time_kind(text) in (CLOCK, STAMP)), "")
        if self.date and time_kind(self.start) == CLOCK:
            self.start = f"{self.date.removesuffix('T00:00:00')} {self.start}"
        units = [*filter(is_unit, _UNIT_IN_PROSE.findall(prose))]
        # Of the tags that it can be a unit of.
        self.unit = self._said(words.UNIT) or "".join(units[:1])
        labelled = [row for row in header.above if len(row) > 2 and plain(row[0]) in words.UNIT]
        self._units = next((row for row in (*header.below, *labelled) if _has_units(row)), [])

    def unit_of(self, column: int) -> str:
        unit = "".join(self._units[column : column + 1]).strip("()[] ")
        return "" if unit == "-" else unit

    def words_of(self, column: int) -> str:
        """Return what stands under a title and tells its channel, such as `Pressure` or `Max`."""
        cells = [row[column] for row in self._header.below if row is not self._units]
        return " ".join(cell for cell in cells if cell and not describe(cell).rest)

    def site_of(self, column: int) -> str:
        """Return the tag of a column whose title is only such as `Pressure`."""
        if self._row_of_tags:
            return next((cell for cell in reversed(self._row_of_tags[: column + 1]) if cell), "")
        return self._own_tag

    @cached_property
    def _row_of_tags(self) -> Row:
        above = [
            row
            for row in self._header.above[-3:]
            if len(row) > 2 or not row[0] or self._names_site(row[0])
        ]
        rows = [*self._header.below, *reversed(above)]
        sited = (
            row
            for row in rows
            if any(map(self._names_site, row))
            or (plain(row[0]) in ("", *words.TAG) and any(map(self._is_site, row)))
        )
        titles = self._header.table.header
        return next(sited, above[-1] if above and len(set(titles)) < len(titles) else [])

    @cached_property
    def _own_tag(self) -> str:
        """A number may be a serial number or a date, and is a site only if it is called one."""
        table = self._header.table
        stem = PureWindowsPath(table.name).stem
        named = [text for label, text in self._facts if label in words.TAG]
        sites = [text for label, text in self._facts if label in words.SITE and self._is_site(text)]
        for texts in (
            [*sites, *filter(self._names_site, named)],
            self._sites_in([text for label, text in self._facts if not label]),
            self._sites_in([table.sheet]),
            [] if table.sheet and len(named) else self._sites_in([stem]),
        ):
            if len(set(texts)) == 1:
                return texts[0]
            if texts:
                break
        return named[0] if len(named) == 1 else table.sheet or stem

    def _sites_in(self, texts: Iterable[str]) -> list[str]:
        found: list[str] = []
        for text in texts:
            whole = [text] if self._names_site(text) else []
            found += whole or filter(self._names_site, re.split(r"[\s_]+", text))
        return found

    def _names_site(self, text: str) -> bool:
        return not is_number(text) and describe(text, self._is_site).is_site

    def _said(self, labels: Sequence[str]) -> str:
        return next((text for label, text in self._facts if label in labels), "")


def _fact(row: Row) -> tuple[str, str] | None:
    """Return the label and the text of `Site,J4` or `Site: J4`."""
    if len(row) == 2 and row[0] and not re.search(r"[:=].", row[0]):
        return plain(row[0]), row[1]
    if parts := re.fullmatch(r"([^:=]+)[:=](.+)", ", ".join(row)):
        return plain(parts[1]), parts[2].strip(" ,")
    return ("", row[0]) if len(row) == 1 else None


def _has_units(row: Row) -> bool:
    return plain(row[0]) in words.UNIT or any(is_unit(c) or is_other_unit(c) for c in row)
