"""Warnings about field sheets and time series."""

from collections.abc import Sequence

from gaugeplan_core.notices import wording
from gaugeplan_core.phrases import counted, listing


def advice_on_tags(tags: Sequence[str]) -> str:
    """Also ends the refusal of a file in which no tag is known."""
    quoted = listing([repr(tag) for tag in tags])
    return f"{quoted} names no site of the model. Map such tags in the study's [series.tags]."


@wording
def unknown_tags(*, file: str, tags: Sequence[str]) -> str:
    return f"{file}: {advice_on_tags(tags)}"


@wording
def bad_samples(*, file: str, samples: int, causes: Sequence[tuple[str, str]]) -> str:
    """A cause is the column at fault, "quality" or "value", and what the column holds."""
    said = [f"marked {cell!r}" if column == "quality" else repr(cell) for column, cell in causes]
    return f"{file}: {counted(samples, 'bad sample')} passed over ({listing(said, 3)})."


@wording
def series_thinned(*, times: int, used: int) -> str:
    return f"Of the series' {times:,} times, {used} in its first week are used (series.most_loads)."


@wording
def loads_without_readings(*, loads: Sequence[str], has_series: bool) -> str:
    hint = " A hydrant test takes from a series only if it has a start and an end."
    quoted = listing([repr(load) for load in loads])
    return f"There is no reading under {quoted}.{hint if has_series else ''}"
