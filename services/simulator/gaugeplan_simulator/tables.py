"""The one reader of users' tables: CSV in any usual dialect, and xlsx."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from functools import cached_property, partial
from itertools import islice, pairwise
from typing import TextIO

from gaugeplan_core.encodings import as_utf8
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.v1.network_pb2 import DataFile
from gaugeplan_simulator.csv_blocks import Block, csv_reader, row_blocks, text_blocks

_SEPARATORS = (",", ";", "\t", "|")
_MOST_TITLE_LINES = 30
MOST_UNPACKED_BYTES = 1 << 30
_MOST_UNSETTLED = 20_000  # numbers such as 1.234, after which no other kind is looked for
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NOT_A_WORD = re.compile(r"[\W_]+")
_GUARDED = re.compile(r"'(?=[=+\-@])")  # our own CSV files keep such ids from being formulas
_CURRENCY = re.compile("[$¢£¥\u20a0-\u20bf]")
_GROUPING = re.compile(r"[\s'’]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I | re.ASCII)
_PLAIN = re.compile(r"-?\d{1,15}(\.(\d\d?|\d{4,}))?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")

Lines = Callable[[], Iterator[tuple[int, list[str]]]]


def plain(header: str) -> str:
    """Return a header as it is compared: "Install_Year " is "install year"."""
    return _NOT_A_WORD.sub(" ", header).strip().casefold()


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    header_line: int
    separator: str  # empty for a workbook
    _lines: Lines
    sheet: str = ""
    _text: bytes = field(default=b"", repr=False)  # in UTF-8, if the table is a text's

    def column(self, *names: str) -> int | None:
        """Return the place of the first of these plain names that the header has."""
        known = [plain(title) for title in self.header]
        return next((known.index(name) for name in names if name in known), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the cells of each row that is not empty, as wide as the header."""
        width = len(self.header)
        for line, cells in self._lines():
            if line > self.header_line and any(cells) and cells != self.header:
                if any(cells[width:]):
                    raise self.fault(
                        line, "it has more cells than the header. Is a decimal comma unquoted?"
                    )
                yield line, cells[:width] + [""] * (width - len(cells))

    def top(self, count: int | None) -> list[tuple[int, list[str]]]:
        """Return the first rows that are not empty, title and all, with their lines."""
        return list(islice(((n, cells) for n, cells in self._lines() if any(cells)), count))

    def every_row(self) -> Iterator[tuple[int, list[str]]]:
        return self._lines()

    def under(self, line: int, header: list[str]) -> "Table":
        return replace(self, header=header, header_line=line)

    def cut_at(self, lines: Sequence[int]) -> Iterator["Table"]:
        """Yield the parts before, between and from these lines. Each line keeps its number."""
        texts = self._text.splitlines(keepends=True)
        rows = [] if texts else [cells for _, cells in self._lines()]
        for first, end in pairwise([0, *(line - 1 for line in lines), None]):
            if texts:
                text = b"\n" * (first or 0) + b"".join(texts[first:end])
                yield _text_table(self.name, text, self.separator)
            else:
                yield table_of(self.name, [*[[]] * (first or 0), *rows[first:end]], self.sheet)

    def may_repeat(self, cell: str) -> bool:
        return not self._text or self._text.count(cell.encode()) > 1

    def of_sheet(self) -> "Table":
        return replace(self, name=f"{self.name}, sheet {self.sheet!r}")

    def blocks(self) -> Iterator[Block]:
        """Yield many rows at a time, as columns. Quicker than `rows`, as it leaves it to the
        caller to `tidy` the cells, and to pass over empty rows and repeats of the header."""
        width = len(self.header)
        if not self._text:
            yield from row_blocks((cells for _, cells in self.rows()), width)
            return
        stream = _stream(self._text)
        deque(islice(stream, self.header_line), 0)
        try:
            yield from text_blocks(stream, self.separator, width)
        except csv.Error:
            deque(self.rows(), 0)  # which names the line and the cause
            raise self.fault(self.header_line, "a row has more cells than this header.") from None

    def money(self, text: str, line: int) -> float | None:
        """As `number`. Prices seldom have three decimals, so another cell must settle 1.200."""
        bare = _without_currency(text)
        if _THOUSANDS.fullmatch(bare) and len(re.findall("[.,]", bare)) == 1 and not self._marks[0]:
            raise self._ambiguous(line, text)
        return self.number(bare, line)

    def number(self, text: str, line: int) -> float | None:
        """Return the cell's number, or None if it holds none."""
        if _PLAIN.fullmatch(text):
            return float(text)
        text = _GROUPING.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-")
        if "," in text and "." in text:
            text = text.replace("." if text.rfind(",") > text.rfind(".") else ",", "")
        elif (grouped := _THOUSANDS.fullmatch(text)) and grouped[1] != self.decimal_mark:
            if not self.decimal_mark:
                raise self._ambiguous(line, text)
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) and text.casefold().lstrip("+-") not in ("inf", "infinity"):
            return None
        if not math.isfinite(value := float(text)):
            raise self.fault(line, f"{text} is not a finite number.")
        return value

    def fault(self, line: int, cause: str) -> InvalidInputError:
        return InvalidInputError(f"{self.name}, line {line}: {cause}")

    def _ambiguous(self, line: int, text: str) -> InvalidInputError:
        return self.fault(line, f"{text} may have a decimal or a thousands mark: write it plainly.")

    @cached_property
    def _marks(self) -> tuple[str, set[str]]:
        """Return the decimal mark of the first cell that reads only one way, and the marks met."""
        marks, unsettled = set[str](), 0
        for _, cells in self.rows():
            if unsettled > _MOST_UNSETTLED:
                break
            for cell in map(_without_currency, cells):
                if match := re.fullmatch(r"[+-]?[\d.,]*\d([.,])\d+", cell):
                    if _NUMBER.fullmatch(cell.replace(",", ".")) and not _THOUSANDS.fullmatch(cell):
                        return match[1], marks
                    marks.add(match[1])
                    unsettled += 1
        return "", marks

    @property
    def decimal_mark(self) -> str:
        """Settle what 1,234 means."""
        settled, marks = self._marks
        if settled:
            return settled
        # With only three decimals everywhere, one mark alone is the decimal one, unless it is a
        # comma in a file that commas part.
        if marks >= {",", "."} or (marks == {","} and self.separator == ","):
            return ""
        return "," if marks == {","} else "."


def _without_currency(cell: str) -> str:
    return _CURRENCY.sub("", cell).strip()


def read_table(file: DataFile, is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    """Return the table under the first row whose plain cells pass for a header, if one does."""
    return next(read_tables(file, lambda cells: is_header([plain(cell) for cell in cells])), None)


def read_tables(file: DataFile, is_header: Callable[[Sequence[str]], bool]) -> Iterator[Table]:
    """Yield a text's table, or one from each sheet that has a header. Cells are as written."""
    for whole in grids(file):
        for line, cells in whole._lines():
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > 1 and is_header(cells):
                yield whole.under(line, cells)
                if whole.separator:
                    return
                break
            if line >= _MOST_TITLE_LINES:
                break


class IdMatcher:
    """Finds the id that a cell means, even if a spreadsheet has made 090 into 90 or 90.0."""

    def __init__(self, ids: Collection[str]) -> None:
        self._ids = set(ids)

    def __call__(self, cell: str) -> str | None:
        if cell in self._ids:
            return cell
        alike = self._by_loose_form.get(_loose(cell), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _by_loose_form(self) -> dict[str, list[str]]:
        forms: dict[str, list[str]] = {}
        for name in self._ids:
            forms.setdefault(_loose(name), []).append(name)
        return forms


def _loose(name: str) -> str:
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
    return whole[1] if whole else " ".join(unicodedata.normalize("NFC", name).casefold().split())


def grids(file: DataFile) -> Iterator[Table]:
    """Yield each way to read the file, with no header yet: by each separator, or each sheet."""
    content = file.content  # each access copies it
    if content.startswith(_OLD_EXCEL):
        raise InvalidInputError(
            f"{file.name} is an old or locked Excel file: save it as .xlsx or CSV."
        )
    if content.startswith(_ZIP):
        for sheet, rows in _sheets(file).items():
            yield table_of(file.name, rows, sheet)
        return
    text = as_utf8(content, file.name)
    for separator in _SEPARATORS:
        yield _text_table(file.name, text, separator)


def _text_table(name: str, text: bytes, separator: str) -> Table:
    return Table(name, [], 0, separator, partial(_csv_lines, text, separator, name), _text=text)


def is_text(file: DataFile) -> bool:
    return not file.content.startswith((_ZIP, _OLD_EXCEL))


def table_of(name: str, rows: Sequence[Sequence[str]], sheet: str = "") -> Table:
    return Table(name, [], 0, "", lambda: enumerate(map(list, rows), 1), sheet)


def _stream(text: bytes) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8-sig")


def _csv_lines(text: bytes, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv_reader(_stream(text), separator)
    try:
        for cells in reader:
            yield reader.line_num, [tidy(cell) for cell in cells]
    except csv.Error as error:
        raise InvalidInputError(
            f"{name}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from None


def tidy(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    return cell[1:] if cell.startswith("'") and _GUARDED.match(cell) else cell


def _sheets(file: DataFile) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InvalidInputError(f"{file.name} is over 1 GiB when unpacked: save it as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (zipfile.BadZipFile, CalamineError) as error:
        raise InvalidInputError(
            f"{file.name} is not a workbook that can be read: {error}."
        ) from None
    return {name: [list(map(_cell_text, row)) for row in rows] for name, rows in sheets.items()}


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        # In exponent form, 1.234 cannot pass for a thousand.
        return (
            str(int(cell))
            if cell.is_integer()
            else f"{cell!r}e0"
            if _THOUSANDS.fullmatch(repr(cell))
            else repr(cell)
        )
    if isinstance(cell, timedelta):
        return f"{cell // timedelta(hours=1)}:{cell.seconds // 60 % 60:02}:{cell.seconds % 60:02}"
    return cell.isoformat() if isinstance(cell, datetime | time) else tidy(str(cell))
