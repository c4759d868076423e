"""Each pipe's material and year: from a GIS export, or else from the network's [TAGS]."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats
from gaugeplan_core.encodings import decode
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.study import attributes_of_unknown_pipes, pipes_without_attributes
from gaugeplan_core.v1.network_pb2 import DataFile
from gaugeplan_simulator.inp import InpText
from gaugeplan_simulator.network.network import Network
from gaugeplan_simulator.tables import IdMatcher, plain, read_table

MOST_CLASSES = 50  # with more materials than this, the tags are asset numbers or the like
_YEAR = re.compile(r"(?<!\d)(1[89]\d\d|20\d\d)(?!\d)")
_ID = ("pipe", "pipe id", "link", "link id", "id", "name", "asset id")
_MATERIAL = ("material", "pipe material", "mat")
_LAID = (
    "year",
    "install year",
    "year laid",
    "laid",
    "installed",
    "install date",
    "year built",
    "built",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Attributes:
    materials: list[str]  # "" where unknown
    years: Floats  # 0 where unknown
    warnings: list[Notice]


def pipe_attributes(network: Network, text: InpText, export: DataFile | None) -> Attributes:
    rows = _exported(export) if export else _tagged(text)
    pipe_id = IdMatcher(network.link_ids[: network.pipe_count])
    materials, years = [""] * network.pipe_count, np.zeros(network.pipe_count)
    spellings: dict[str, str] = {}
    found, unknown = set(), []
    for cell, material, laid in rows:
        if (name := pipe_id(cell)) is None:
            unknown.append(cell)
            continue
        found.add(pipe := network.link_index[name])
        if year := _YEAR.search(laid):
            years[pipe] = int(year[0])
        material = " ".join(material.replace("_", " ").split()).strip(" ,-/")
        materials[pipe] = spellings.setdefault(material.casefold(), material)
    warnings = []
    if export:
        if not found:
            raise InvalidInputError(
                f"{export.name} names no pipe of {network.name}: check its id column."
            )
        if unknown:
            warnings.append(attributes_of_unknown_pipes(file=export.name, names=unknown))
        if missing := network.pipe_count - len(found):
            warnings.append(pipes_without_attributes(file=export.name, pipes=missing))
    elif len(spellings) > MOST_CLASSES:
        materials, years = [""] * len(materials), 0 * years
    return Attributes(materials=materials, years=years, warnings=warnings)


def _tagged(text: InpText) -> Iterator[tuple[str, str, str]]:
    """A tag such as "Cast iron 1962" gives both."""
    for _, items in text.rows("TAGS"):
        if len(items) > 2 and items[0].upper() == "LINK":
            tag = " ".join(items[2:])
            yield items[1], _YEAR.sub(" ", tag), tag


def _is_header(names: Sequence[str]) -> bool:
    return not set(names).isdisjoint(_ID) and not set(names).isdisjoint(_MATERIAL + _LAID)


def _exported(file: DataFile) -> Iterator[tuple[str, str, str]]:
    if file.name.lower().endswith("json"):
        records = _features(file)
    elif table := read_table(file, _is_header):
        records = [
            dict(zip(map(plain, table.header), cells, strict=True)) for _, cells in table.rows()
        ]
    else:
        records = []
    if not _is_header([name for record in records for name in record]):
        raise InvalidInputError(f"{file.name} needs the columns pipe, and material or year.")
    for record in records:
        pipe, material, laid = (
            next((record[n] for n in names if n in record), "") for names in (_ID, _MATERIAL, _LAID)
        )
        yield pipe, material, laid


def _features(file: DataFile) -> list[dict[str, str]]:
    try:
        features = json.loads(decode(file.content, file.name))["features"]
        tables = [
            {"id": feature.get("id"), **(feature["properties"] or {})} for feature in features
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InvalidInputError(
            f"{file.name} is not a GeoJSON feature collection ({error})."
        ) from None
    return [
        {plain(key): str(value) for key, value in table.items() if value is not None}
        for table in tables
    ]
