"""The facts of a notice, as Python values and as messages."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from gaugeplan_core.v1.notice_pb2 import Fact, Notice

# Writes a quantity, given the format of its number in SI, such as ".1f".
QuantityFormat = Callable[["Quantity", str], str]


def in_si(quantity: "Quantity", number_format: str) -> str:
    return f"{quantity.value:{number_format}} {quantity.unit}"


@dataclass(frozen=True, slots=True)
class Quantity:
    """In an f-string, a quantity writes its own unit: f"{Pressure(3):.1f}" is "3.0 m"."""

    kind: ClassVar[str]
    unit: ClassVar[str]
    value: float
    written_by: QuantityFormat = field(default=in_si, compare=False, repr=False)

    def __format__(self, number_format: str) -> str:
        return self.written_by(self, number_format)


class Pressure(Quantity):
    """A pressure or a head, in metres of water."""

    kind, unit = "pressure", "m"


class Length(Quantity):
    """A distance or an elevation, in metres."""

    kind, unit = "length", "m"


class Flow(Quantity):
    """In L/s."""

    kind, unit = "flow", "L/s"


_QUANTITIES = {"pressure_m": Pressure, "length_m": Length, "flow_lps": Flow}


def as_fact(value: object) -> Fact:
    match value:
        case str():
            return Fact(text=value)
        case bool() | np.bool_():
            return Fact(flag=bool(value))
        case Integral():
            return Fact(count=int(value))
        case Real():
            return Fact(number=float(value))
        case Pressure():
            return Fact(pressure_m=value.value)
        case Length():
            return Fact(length_m=value.value)
        case Flow():
            return Fact(flow_lps=value.value)
        case Iterable():
            return Fact(list=Fact.List(items=map(as_fact, value)))
    raise TypeError(f"A {type(value).__name__} cannot be a fact of a notice.")


def facts_of(notice: Notice, written_by: QuantityFormat = in_si) -> dict[str, Any]:
    return {name: _value(fact, written_by) for name, fact in notice.facts.items()}


def _value(fact: Fact, written_by: QuantityFormat) -> Any:
    kind = fact.WhichOneof("value")
    if kind is None:
        raise ValueError("The fact is of a kind that this version does not know.")
    if kind == "list":
        return [_value(item, written_by) for item in fact.list.items]
    value = getattr(fact, kind)
    return _QUANTITIES[kind](value, written_by) if kind in _QUANTITIES else value
