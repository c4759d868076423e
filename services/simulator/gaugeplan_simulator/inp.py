"""The text of an EPANET file: its rows, and the clean copy that the engine reads."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gaugeplan_core.errors import InvalidInputError, suggestion
from gaugeplan_core.text import decode

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
# In an order that defines each element before its use. The engine sees no other section, so
# nothing in one can stop a design or make the engine open a file.
_HYDRAULIC_SECTIONS = (
    *("OPTIONS", "TIMES", "PATTERNS", "CURVES", *NODE_SECTIONS, *LINK_SECTIONS),
    *("DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "CONTROLS", "RULES"),
)
_OTHER_SECTIONS = (
    *("TITLE", "TAGS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "ENERGY", "QUALITY"),
    *("SOURCES", "REACTIONS", "MIXING", "REPORT", "ROUGHNESS", "END"),
)
# Other programs write [CONTROL] or [COORDS].
_SECTION_BY_SPELLING = {
    spelling: name
    for name in _HYDRAULIC_SECTIONS + _OTHER_SECTIONS
    for spelling in (name, name.removesuffix("S"))
} | {"COORDS": "COORDINATES"}
_IGNORED_OPTIONS = ("HYDR", "MAP", "VERI", "QUAL")  # these name files, or concern water quality
_NUMBER_COLUMNS = {
    "JUNCTIONS": slice(1, 3),
    "RESERVOIRS": slice(1, 2),
    "TANKS": slice(1, 7),
    "EMITTERS": slice(1, 2),
    "DEMANDS": slice(1, 2),
    **dict.fromkeys(LINK_SECTIONS, slice(3, 9)),
    **dict.fromkeys(
        ("OPTIONS", "TIMES", "PATTERNS", "CURVES", "LEAKAGE", "STATUS"), slice(1, None)
    ),
}
_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf|infinity|[\d.]+e\+?\d{3,})", re.IGNORECASE)
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"?|(\S+)')
# The engine drops a row's items past the 40th without a word, and overruns a buffer on an item of
# over 255 bytes.
_FACTORS_PER_ROW = 12
_LONGEST_ROW_BYTES = 240
_MOST_FAULTS_SHOWN = 10


class Row(NamedTuple):
    line: int  # counted from 1
    items: list[str]


class InpText:
    """A user's file, split into the rows of each section."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []
        self._lines = decode(content, name).split("\n")
        self._rows: defaultdict[str, list[Row]] = defaultdict(list)
        self._split_sections()
        if not self._rows["JUNCTIONS"]:
            raise InvalidInputError(
                f"{name} has no [JUNCTIONS]: give an EPANET .inp file, or a study .toml."
            )
        if self.option("UNIT") is None:
            self.warnings.append(
                f"{name} names no flow unit: gpm and feet are assumed, as in EPANET."
            )

    def rows(self, *sections: str) -> list[Row]:
        return [row for section in sections for row in self._rows[section]]

    def option(self, prefix: str) -> str | None:
        """Return the value of the last option whose keyword starts with this."""
        values = (row.items[-1] for row in self._rows["OPTIONS"][::-1] if _starts(row, prefix))
        return next(values, None)

    def line_of(self, element: str, sections: Sequence[str]) -> int | None:
        return next((row.line for row in self.rows(*sections) if row.items[0] == element), None)

    def refusal(self, faults: Sequence[tuple[int | None, str]]) -> InvalidInputError:
        """Return the error for these (line, cause) pairs, which quotes each line."""
        parts = [
            f"{self.name}, line {line}: {cause}\n    {self._lines[line - 1].strip()[:120]}"
            if line
            else f"{self.name}: {cause}"
            for line, cause in faults[:_MOST_FAULTS_SHOWN]
        ]
        if len(faults) > _MOST_FAULTS_SHOWN:
            parts.append(f"... and {len(faults) - _MOST_FAULTS_SHOWN:,} more faults.")
        return InvalidInputError("\n".join(parts))

    def for_engine(self) -> str:
        """Return the hydraulic sections. Each row's comment is its line in the user's file."""
        lines = []
        faults: list[tuple[int | None, str]] = []
        for section in _HYDRAULIC_SECTIONS:
            lines.append(f"[{section}]")
            numbers = _NUMBER_COLUMNS.get(section, slice(0))
            for line, items in self._engine_rows(section):
                row = " ".join(f'"{item}"' if " " in item or not item else item for item in items)
                if len(row.encode()) > _LONGEST_ROW_BYTES:
                    faults.append((line, "the row is too long for EPANET: shorten it."))
                faults += [
                    (line, f"{item} is not a finite number.")
                    for item in items[numbers]
                    if _NOT_FINITE.fullmatch(item) and finite_number(item) is None
                ]
                lines.append(f"{row} ;{line}")
        if faults:
            raise self.refusal(faults)
        return "\n".join([*lines, "[END]", ""])

    def _engine_rows(self, section: str) -> Iterator[Row]:
        for row in self._rows[section]:
            if section == "PATTERNS":
                name, *factors = row.items
                for start in range(0, max(len(factors), 1), _FACTORS_PER_ROW):
                    yield Row(row.line, [name, *factors[start : start + _FACTORS_PER_ROW]])
            elif section != "OPTIONS" or not _starts(row, *_IGNORED_OPTIONS):
                yield row

    def _split_sections(self) -> None:
        rows: list[Row] = []  # text before the first section belongs to none
        for line, text in enumerate(self._lines, 1):
            data = text.partition(";")[0].strip()
            if data.startswith("["):
                spelling = data[1:].partition("]")[0].strip().upper()
                section = _SECTION_BY_SPELLING.get(spelling)
                if section == "END":
                    return
                rows = self._rows[section] if section else []
                if not section:
                    self.warnings.append(
                        f"{self.name}, line {line}: [{spelling}] is no EPANET section, and is "
                        f"passed over.{suggestion(spelling, _HYDRAULIC_SECTIONS)}"
                    )
            elif '"' in data:
                rows.append(Row(line, [a or b for a, b in _QUOTED_OR_BARE.findall(data)]))
            elif data:
                rows.append(Row(line, data.split()))


def finite_number(item: str) -> float | None:
    try:
        value = float(item)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _starts(row: Row, *prefixes: str) -> bool:
    return row.items[0].upper().startswith(prefixes)
