"""What an EPANET calibration file holds. Only its comments and its name can say."""

import re
from collections.abc import Iterator, Sequence

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.readings import heads_or_pressures
from gaugeplan_core.phrases import listing
from gaugeplan_simulator.readings.quantities import (
    FLOW,
    HEAD,
    PRESSURE,
    TANK_LEVEL,
    Gauges,
    quantity_named,
)
from gaugeplan_simulator.readings.unit_names import Unit, unit_named

_QUALITY = "water quality"
_WORDS = {
    quantity: re.compile(f"(?<![a-z])(?:{words})")
    for quantity, words in {
        PRESSURE: "pressure|druck|pression|presi[oó]n|press[aã]o",
        HEAD: r"head|hgl(?![a-z])|hydraulic grade|piezom",
        FLOW: "flow|durchfluss|d[eé]bit|caudal|vaz[aã]o",
        TANK_LEVEL: "level",
        _QUALITY: "[muµμ]g/l|chlorine|fluoride|tracer|water age",
    }.items()
}
# These tell of the occasion or the place, and not of the values.
_ASIDES = re.compile(
    r"(fire|hydrant|night|peak|high|low)[ -]?flows?(?= tests?)|fire[ -]?flow|flow[ -]?test"
    r"|pressure[ -](zone|reducing|district)|sea[ -]level|(?<=pressure)[ -]head"
    r"|head(er|ing|line|works|quarters| office|[ -]?loss)"
)
# A comment that is nothing but a title, such as "Measured demands (L/s)".
_TITLE = re.compile(
    r"^\W*((?:measured|observed|nodal|node|link|pipe) )*(?P<what>demand|velocit|flow)\w*"
    r"( (data|measurements?|readings?|rates?))?\W*( in \S+|[(\[].*)?$",
    re.M,
)
# A unit may be a plain word, as in "flow meters" and "Bar Street", so the words around it count.
_LEAD = r"(?:[(\[]|\b(?:in|to|units?|pressures?|heads?|flows?|levels?|values?)\b[ :=,-]*)"
_END = r"(?=\s*(?:[)\],;:.](?!\w)|$)| (?:at|for|from|of|and|on|above)\b)"
_PLACED_UNITS = [
    re.compile(rf"(?<!\d)(?<!\d )(?={_LEAD}\s*({words}){_END})|(?=[(\[]({words})[)\]])", re.M)
    for words in (r"[\w/^]+(?: [\w/]+| ?\(\w+\))", r"[\w/^]+")
]
_BARE_UNIT = re.compile(
    r"(?<![\w/])(?<!\d )(?<!from )(psi[ag]?|kpa|bar[ag]|maod|i?gpm|lps|mgd|cfs|cmh|\w+/\w+)\b"
)


class Comments:
    def __init__(self, name: str, text: str, gauges: Gauges) -> None:
        self._name, self._gauges = name, gauges
        comments = dict.fromkeys(line.partition(";")[2].strip() for line in text.split("\n"))
        # The 2 of zone2_psi is no amount of psi.
        stem = re.sub(r"(?<=[^\W\d_])\d+_|\d{4,}_", "_", name.rpartition(".")[0] or name)
        said = "\n".join([*comments, stem.replace("_", " ")]).casefold().replace("\t", ", ")
        self._units = dict(_units_in(said))
        said = _ASIDES.sub("~", said)
        found = {q: match.start() for q, words in _WORDS.items() if (match := words.search(said))}
        self._named = found.keys() - {_QUALITY}
        self._titles = {match["what"] for match in _TITLE.finditer(said)}
        self._is_quality = _QUALITY in found and not any(
            found.get(quantity, len(said)) < found[_QUALITY] for quantity in (PRESSURE, HEAD, FLOW)
        )
        self.notes: list[str] = []
        self.warnings: list[Notice] = []

    def kind(self, site: str, possible: Sequence[str], unit: str) -> tuple[str, str]:
        """Return the quantity and the unit of a site, whose usual quantities are `possible`."""
        if self._is_quality:
            raise InvalidInputError(
                "the file holds water quality, which says nothing of roughness. If it holds "
                "pressures, begin it with the comment `;Pressure`."
            )
        quantity = self._quantity(site, possible)
        if quantity == TANK_LEVEL and self._named == {PRESSURE}:  # as EPANET reports a tank
            return quantity, unit or self.unit(PRESSURE) or self._gauges.own_unit(PRESSURE)
        return quantity, unit or self.unit(quantity)

    def unit(self, quantity: str) -> str:
        """Return nothing if the model's own unit is to be assumed."""
        quantity = quantity_named(quantity) or quantity
        own = self._gauges.own_unit(quantity)
        units = {
            unit: text
            for unit, text in self._units.items()
            if unit.is_flow == quantity.endswith(FLOW)
            and not (quantity == TANK_LEVEL and PRESSURE in self._named and unit.is_force)
        }
        if quantity == TANK_LEVEL and self._named - {TANK_LEVEL}:  # the datum may be the heads'
            units = {unit: text for unit, text in units.items() if not unit.has_datum}
        if len(units) > 1 and unit_named(own) not in units:
            raise InvalidInputError(
                f"the comments name {listing(list(units.values()))}. Leave only the values' unit "
                "there, or give it in the study's [series.tags]."
            )
        if len(units) == 1 and unit_named(own) not in units:
            ((unit, text),) = units.items()
            self.notes.append(f"The unit {text} is from the comments or the file's name.")
            return text if unit.is_absolute or unit.has_datum or unit.is_flow else unit.name
        if len(units) > 1:
            self.notes.append(f"The comments name {listing(list(units.values()))}.")
        return own if len(units) == 1 else ""

    def _quantity(self, site: str, possible: Sequence[str]) -> str:
        of_nodes, is_flow = self._named - {FLOW}, FLOW in self._named
        if not self._named:
            self.notes.append("The file names no quantity, so each is the usual one of its site.")
            is_flow = "velocit" in self._titles
        if FLOW in possible and (len(possible) == 1 or (is_flow and not of_nodes)):
            if "velocit" in self._titles and FLOW not in self._named:
                raise InvalidInputError("the file holds velocities. Give the flows.")
            return FLOW
        if FLOW in possible and (is_flow or not of_nodes):
            raise InvalidInputError(
                f"{site!r} is both a node and a link. Let the comments name either pressure or "
                "flow, or give the quantity in the study's [series.tags]."
            )
        if not of_nodes and (self._titles or (is_flow and self._has_only_flow_units())):
            raise InvalidInputError(
                f"the file seems to hold flows or demands, but {site!r} is no link. If it holds "
                "pressures, begin it with the comment `;Pressure`."
            )
        if PRESSURE not in possible:
            return HEAD if of_nodes == {HEAD} else TANK_LEVEL
        if {PRESSURE, HEAD} <= of_nodes and not any(unit.has_datum for unit in self._units):
            self.warnings = [heads_or_pressures(file=self._name)]
        return HEAD if HEAD in of_nodes and PRESSURE not in of_nodes else PRESSURE

    def _has_only_flow_units(self) -> bool:
        return bool(self._units) and all(unit.is_flow for unit in self._units)


def _units_in(said: str) -> Iterator[tuple[Unit, str]]:
    """Of "kPa abs" and "kPa" at one place, the longer is meant."""
    taken: set[int] = set()
    for pattern in (*_PLACED_UNITS, _BARE_UNIT):
        for match in pattern.finditer(said):
            start, text = match.start(match.lastindex or 0), match[match.lastindex or 0]
            is_device = text.startswith("meter") and not re.search(
                r"(\bin |[(\[:=] ?)$", said[max(start - 4, 0) : start]
            )
            if start not in taken and not is_device and (unit := unit_named(text)):
                taken.update(range(start, start + len(text)))
                yield unit, text
