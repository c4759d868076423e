"""What can be read in the field, and in which units."""

import re
from dataclasses import dataclass

from gaugeplan_core.errors import InvalidInputError, suggestion
from gaugeplan_core.units import (
    BAR_PER_PSI,
    KPA_PER_PSI,
    M_PER_FT,
    M_PER_PSI,
)
from gaugeplan_simulator.network.network import Network
from gaugeplan_simulator.tables import IdMatcher, plain

PRESSURE, HEAD, FLOW = "pressure", "head", "flow"
HYDRANT_FLOW, TANK_LEVEL, STATUS = "hydrant flow", "tank level", "status"
STATIC_PRESSURE = "static pressure"  # just before a test's hydrants open
PRESSURES = (PRESSURE, STATIC_PRESSURE)
_QUANTITIES = {
    name: name for name in (*PRESSURES, HEAD, FLOW, HYDRANT_FLOW, TANK_LEVEL, STATUS)
} | {
    "static": STATIC_PRESSURE,
    "residual": PRESSURE,
    "residual pressure": PRESSURE,
    "level": TANK_LEVEL,
    "hgl": HEAD,
    "grade": HEAD,
    "total head": HEAD,
    "flow rate": FLOW,
    "hydrant": HYDRANT_FLOW,
    "state": STATUS,
}

_GALLON_M3, _DAY_S = 0.003785411784, 86400
_LENGTH_M = {
    **dict.fromkeys(
        ("m", "meter", "meters", "metre", "metres", "mh2o", "mwc", "mca", "mws", "mhead", "maod"),
        1.0,
    ),
    **dict.fromkeys(("ft", "feet", "foot", "fth2o"), M_PER_FT),
    "cm": 0.01,
    "mm": 0.001,
}
_WATER_M = {
    **dict.fromkeys(("psi", "psig"), M_PER_PSI),
    "kpa": M_PER_PSI / KPA_PER_PSI,
    "mpa": M_PER_PSI / (1e-3 * KPA_PER_PSI),
    **dict.fromkeys(("bar", "barg"), M_PER_PSI / BAR_PER_PSI),
    "mbar": M_PER_PSI / (1000 * BAR_PER_PSI),
}
# True sizes, since a meter reads true flows. A model's own flows take EPANET's rounded factors.
_FLOW_M3_S = {
    **dict.fromkeys(("l/s", "lps", "l/sec", "litres/s", "liters/s"), 1e-3),
    **dict.fromkeys(("l/min", "lpm"), 1e-3 / 60),
    **dict.fromkeys(("m3/s", "cms"), 1.0),
    **dict.fromkeys(("m3/h", "m3/hr", "cmh"), 1 / 3600),
    **dict.fromkeys(("m3/d", "m3/day", "cmd"), 1 / _DAY_S),
    **dict.fromkeys(("ml/d", "mld"), 1000 / _DAY_S),
    **dict.fromkeys(("gpm", "usgpm", "gal/min"), _GALLON_M3 / 60),
    **dict.fromkeys(("cfs", "ft3/s"), M_PER_FT**3),
    "mgd": 1e6 * _GALLON_M3 / _DAY_S,
    "imgd": 4546.09 / _DAY_S,
    "afd": 1233.482 / _DAY_S,
}
STATUS_VALUES = {
    **dict.fromkeys(("open", "opened", "on", "running", "1", "true"), 1.0),
    **dict.fromkeys(("closed", "shut", "off", "stopped", "0", "false"), 0.0),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Gauge:
    """One quantity at one site, in one unit."""

    site: str
    quantity: str
    unit: str
    si_per_unit: float  # to metres of head, or to m³/s


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    load: str
    gauge: Gauge
    value: float  # in the gauge's unit

    @property
    def si(self) -> float:
        return self.value * self.gauge.si_per_unit


def stored_size(quantity: str) -> float:
    """Return the size in SI of the unit that results and studies use: the metre, or L/s."""
    return 1e-3 if quantity == FLOW else 1.0


def quantity_named(text: str) -> str | None:
    return _QUANTITIES.get(plain(text))


def is_unit(text: str) -> bool:
    return _squeezed(text) in _LENGTH_M | _WATER_M | _FLOW_M3_S


def _squeezed(unit: str) -> str:
    return re.sub(r"[\s^._()\[\]]", "", unit.casefold()).translate(str.maketrans("³₂", "32"))


class Gauges:
    """Makes gauges of users' words. Its errors leave the file and the line to the caller."""

    def __init__(self, network: Network) -> None:
        self._network = network
        junctions = network.node_ids[: network.junction_count]
        tanks = [network.node_ids[tank] for tank in network.tanks]
        self._ids = {"junction": junctions, "tank": tanks, "link": network.link_ids}
        self._matchers = {noun: IdMatcher(ids) for noun, ids in self._ids.items()}

    def quantities_at(self, site: str, unit: str = "") -> list[str]:
        """Return what a series that names only its site, and perhaps a unit, can be of."""
        usual = {"junction": PRESSURE, "tank": TANK_LEVEL, "link": FLOW}
        found = [quantity for noun, quantity in usual.items() if self._matchers[noun](site)]
        fitting = [q for q in found if (q == FLOW) == (_squeezed(unit) in _FLOW_M3_S)]
        return fitting if unit and fitting else found

    def make(self, site: str, quantity: str, unit: str) -> Gauge:
        """With no unit, it is the model's own."""
        if plain(quantity) not in _QUANTITIES:
            raise InvalidInputError(
                f"the quantity {quantity!r} is none of pressure, static pressure, head, flow, "
                f"hydrant flow, tank level and status.{suggestion(quantity, _QUANTITIES)}"
            )
        quantity = _QUANTITIES[plain(quantity)]
        noun = {FLOW: "link", STATUS: "link", TANK_LEVEL: "tank"}.get(quantity, "junction")
        if (name := self._matchers[noun](site)) is None:
            raise InvalidInputError(
                f"a {quantity} needs a {noun}, and {site!r} is none in {self._network.name}."
                f"{suggestion(site, self._ids[noun])}"
            )
        if quantity == STATUS:
            return Gauge(site=name, quantity=quantity, unit="", si_per_unit=1.0)
        units = self._network.units
        if quantity in (FLOW, HYDRANT_FLOW):
            sizes, unit = _FLOW_M3_S, unit or units.flow_name
        else:
            sizes = _LENGTH_M | {key: m / units.specific_gravity for key, m in _WATER_M.items()}
            unit = unit or (units.pressure_name if quantity in PRESSURES else units.length_name)
        if _squeezed(unit) not in sizes:
            raise InvalidInputError(
                f"{unit!r} is no unit of a {quantity}.{suggestion(unit, sizes)}"
            )
        return Gauge(site=name, quantity=quantity, unit=unit, si_per_unit=sizes[_squeezed(unit)])
