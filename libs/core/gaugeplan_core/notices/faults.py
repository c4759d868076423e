"""Warnings about readings that no roughness explains, and their likely causes."""

from collections.abc import Sequence

from gaugeplan_core.notices import wording
from gaugeplan_core.phrases import listing

_ADVICE = {
    "reading": "check what was written down.",
    "elevation": "a wrong elevation, or the logger's zero.",
    "logger": "the logger is faulty, or is somewhere else.",
}


@wording
def load_left_out(*, load: str, cause: str) -> str:
    return f"The readings under load {load!r} agree on a wrong {cause}, and are left out."


@wording
def readings_left_out(
    *,
    quantity: str,
    site: str,
    cause: str,
    unit: str,
    off: float | None = None,
    load: str = "",
    mixed_units: str = "",
) -> str:
    """`off` is in the reading's own `unit`, as the crew wrote it. One reading has a `load`."""
    subject = f"The {quantity} at {site!r}" + (f" under load {load!r}" if load else "")
    finding = "does not fit the other readings there"
    if off is not None:
        finding = f"is {abs(off):.3g} {unit} {'above' if off > 0 else 'below'} the model's"
    advice = f"a wrong unit, it seems ({mixed_units})." if mixed_units else _ADVICE[cause]
    return f"{subject} {finding}, and is left out: {advice}"


@wording
def readings_cut_off(*, sites: Sequence[str]) -> str:
    return f"The model cuts {listing(sites)} off from every source, so readings there are left out."


@wording
def closed_valve_possible(*, suspects: Sequence[str]) -> str:
    return f"A closed valve might explain the outliers too: in {listing(suspects)}."


@wording
def closed_valve_likely(*, readings: int, suspects: Sequence[str]) -> str:
    return (
        f"A closed valve best explains {readings} readings, which are left out. Look first at "
        f"pipes {listing(suspects)}. Once you find it, close it in the model and calibrate again."
    )
