"""The tables in a GIS export: CSV, xlsx, GeoJSON, a GeoPackage or a shapefile's, also zipped."""

import codecs
import io
import json
import sqlite3
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple

from gaugeplan_core.encodings import decode
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.v1.network_pb2 import DataFile
from gaugeplan_simulator.study.gis_words import (
    FEATURE_ID,
    ID_TITLES,
    LAID_TITLES,
    MATERIAL_TITLES,
    Titles,
    rank_of,
)
from gaugeplan_simulator.tables import MOST_UNPACKED_BYTES, read_tables

_SQLITE, _ZIP, _SHAPES = b"SQLite format 3\0", b"PK\x03\x04", b"\0\0\x27\x0a"
_TABLE_SUFFIXES = (".dbf", ".gpkg", ".geojson", ".csv")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


class Layer(NamedTuple):
    name: str  # empty if the file can hold only one
    header: list[str]
    rows: list[list[str]]


Spreadsheet = Callable[[DataFile], list[Layer]]


def layers_of(file: DataFile, spreadsheet: Spreadsheet | None = None) -> list[Layer]:
    """`spreadsheet` finds the tables of a CSV file or a workbook. By default, those of pipes."""
    if file.content.startswith(_ZIP):
        return _unzipped(file, spreadsheet or _pipe_tables)
    return _layers(file, spreadsheet or _pipe_tables)


def _layers(file: DataFile, spreadsheet: Spreadsheet, encoding: str = "") -> list[Layer]:
    name, content = file.name.lower(), file.content
    if content.startswith(_SQLITE):
        return _geopackage(file)
    if content.startswith(_SHAPES):
        raise InvalidInputError(
            f"{file.name} has only the shapes: give the .dbf beside it, or the zipped shapefile."
        )
    if name.endswith(".dbf"):
        return [_dbase(file, encoding)]
    if name.endswith("json"):
        return [_features(file)]
    return spreadsheet(file)


def _texts(rows: Iterable[Iterable[object]]) -> list[list[str]]:
    return [
        ["" if cell is None or isinstance(cell, bytes) else str(cell).strip() for cell in row]
        for row in rows
    ]


def _pipe_tables(file: DataFile) -> list[Layer]:
    def has_titles(kinds: Sequence[Titles], cells: Sequence[str]) -> bool:
        return all(any(rank_of(cell, kind) is not None for cell in cells) for kind in kinds)

    # A line of a preamble may have one such word, so a row with both kinds is looked for first.
    attributes = MATERIAL_TITLES + LAID_TITLES
    for kinds in ([ID_TITLES, attributes], [attributes], [ID_TITLES]):
        if tables := list(read_tables(file, partial(has_titles, kinds))):
            return [
                Layer(
                    f"table {number}" if len(tables) > 1 else "",
                    table.header,
                    [cells for _, cells in table.rows()],
                )
                for number, table in enumerate(tables, 1)
            ]
    return []


def _features(file: DataFile) -> Layer:
    try:
        records = [
            # ArcGIS's own JSON has attributes for properties.
            {
                FEATURE_ID: feature.get("id"),
                **(feature.get("attributes") or feature["properties"] or {}),
            }
            for feature in json.loads(decode(file.content, file.name))["features"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InvalidInputError(
            f"{file.name} is not a GeoJSON feature collection ({error})."
        ) from None
    keys = list(dict.fromkeys(k for r in records for k, value in r.items() if value is not None))
    if len(keys) * len(records) > MOST_UNPACKED_BYTES // 8:
        raise InvalidInputError(f"{file.name} has too many properties: export fewer.")
    # JSON can spell half of a character, which no message could then hold.
    header, *rows = (
        [cell.encode("utf-8", "replace").decode() for cell in row]
        for row in _texts([keys, *(map(record.get, keys) for record in records)])
    )
    return Layer("", header, rows)


def _geopackage(file: DataFile) -> list[Layer]:
    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    layers = []
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            # QGIS leaves a file marked for a write-ahead log, which a copy in memory cannot have.
            database.deserialize(file.content[:18] + b"\1\1" + file.content[20:])
            database.text_factory = partial(str, encoding="utf-8", errors="replace")
            database.executescript("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF")
            # Views, virtual tables and computed columns would run the file's own code.
            stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            for (name,) in database.execute(stored).fetchall():
                if not str(name).startswith(("gpkg_", "rtree_", "sqlite_")):
                    columns = database.execute("SELECT name FROM pragma_table_info(?)", [name])
                    header = [title for (title,) in columns]
                    query = f"SELECT {', '.join(map(quoted, header))} FROM {quoted(name)}"
                    layers.append(Layer(name, header, _texts(database.execute(query))))
    except (sqlite3.Error, ValueError, TypeError, MemoryError) as error:
        raise InvalidInputError(
            f"{file.name} is not a GeoPackage that can be read: {error}."
        ) from None
    return layers


def _dbase(file: DataFile, encoding: str) -> Layer:
    import shapefile

    def read(encoding: str, errors: str) -> Layer:
        content = io.BytesIO(file.content)
        with shapefile.Reader(dbf=content, encoding=encoding, encodingErrors=errors) as table:
            return Layer("", [field[0] for field in table.fields[1:]], _texts(table.iterRecords()))

    faults = (shapefile.ShapefileException, struct.error, ValueError, LookupError, OverflowError)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for attempt in ((encoding or "utf-8", "strict"), ("cp1252", "replace")):
            try:
                return read(*attempt)
            except faults:
                continue
    raise InvalidInputError(f"{file.name} is damaged, or is not a shapefile's table.")


def _unzipped(file: DataFile, spreadsheet: Spreadsheet) -> list[Layer]:
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return spreadsheet(file)
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InvalidInputError(f"{file.name} is over 1 GiB when unpacked: give the .dbf.")
            members = {
                path: archive.read(name)
                for name in archive.namelist()
                if (path := PurePosixPath(name)).suffix.lower() in (*_TABLE_SUFFIXES, ".cpg")
                and not path.name.startswith("._")  # macOS adds these
            }
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InvalidInputError(f"{file.name} is not a zip that can be read: {error}.") from None
    pages = {p.with_suffix(""): members.pop(p) for p in [*members] if p.suffix.lower() == ".cpg"}
    if not members:
        raise InvalidInputError(
            f"{file.name} holds no shapefile, GeoPackage, GeoJSON or CSV: export the table as one."
        )
    return [
        layer._replace(name=layer.name or path.stem)
        for path, content in members.items()
        for layer in _layers(
            DataFile(name=f"{file.name}/{path.name}", content=content),
            spreadsheet,
            _code_page(pages.get(path.with_suffix(""), b"")),
        )
    ]


def _code_page(cpg: bytes) -> str:
    """A .cpg file says "UTF-8", "1250" or "ANSI 1250"."""
    try:
        return codecs.lookup(cpg.decode("ascii").strip().removeprefix("ANSI ")).name
    except (LookupError, ValueError):
        return ""
