"""Warnings about a search, and about the plan that it found."""

from collections.abc import Sequence

from gaugeplan_core.notices import Pressure, wording
from gaugeplan_core.phrases import listing


@wording
def search_cut_short() -> str:
    return (
        "The search was stopped early, so these are the best designs found by then. The bounds "
        "hold, but another run may give other designs."
    )


@wording
def over_budget(*, cost: float, budget: float) -> str:
    return f"These cost {cost:.10g}, and the budget is {budget:.10g}."


@wording
def groups_unseen_by_loggers(*, groups: Sequence[str]) -> str:
    return (
        f"The loggers will learn next to nothing about group{'s' if groups[1:] else ''} "
        f"{listing([repr(group) for group in groups], most=len(groups))}."
    )


@wording
def weak_signal(*, largest_change: Pressure, noise: Pressure) -> str:
    return (
        "The pressures hardly depend on roughness: a likely error in it moves no reading by more "
        f"than {largest_change:.2g}, and a logger's noise is {noise:g}. Only higher flows or "
        "better loggers would calibrate this model."
    )
