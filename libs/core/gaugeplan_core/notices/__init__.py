"""Warnings as a code and its facts. The other modules here hold the wordings, one to a subject.

To add a warning, write its wording in the module of its subject:

    @wording
    def low_pressure(*, junction: str, pressure: Pressure) -> str:
        return f"Junction {junction} is down to {pressure:.1f}."

and call the wording where the trouble is found:

    warn(result, low_pressure(junction=name, pressure=Pressure(pressure_m)))

The function's name is the code, and its arguments are the facts. Both are stored in result files,
so keep them once released, and give a default to a fact that is added later.
"""

from gaugeplan_core.notices._catalogue import worded, wording, wordings
from gaugeplan_core.notices._facts import (
    Flow,
    Length,
    Pressure,
    Quantity,
    QuantityFormat,
    facts_of,
    in_si,
)
from gaugeplan_core.notices._results import distinct, notices_of, set_notices, warn
from gaugeplan_core.v1.notice_pb2 import Notice

__all__ = [
    "Flow",
    "Length",
    "Notice",
    "Pressure",
    "Quantity",
    "QuantityFormat",
    "distinct",
    "facts_of",
    "in_si",
    "notices_of",
    "set_notices",
    "warn",
    "worded",
    "wording",
    "wordings",
]
