"""Warnings about a calibration's result."""

from collections.abc import Sequence

from gaugeplan_core.notices import Length, wording
from gaugeplan_core.phrases import listing


@wording
def noise_understated(*, ratio: float) -> str:
    return (
        f"The residuals are {ratio:.1f} times as large as the stated noise explains, and the "
        "intervals are widened for that. Check [noise], the demands, and whether the groups "
        "are too coarse."
    )


@wording
def groups_unseen_by_readings(*, groups: Sequence[str]) -> str:
    return f"The readings say next to nothing about {listing([*map(repr, groups)], len(groups))}."


@wording
def groups_correlated(*, pairs: Sequence[Sequence[str]]) -> str:
    named = [f"{first!r} from {second!r}" for first, second in pairs]
    return (
        f"The readings can hardly tell {listing(named, 3)}: their errors are strongly correlated."
    )


@wording
def fit_needs_elevation_errors(*, sites: Sequence[str], errors: Sequence[Length]) -> str:
    worst = [f"{site} ({error:+.1f})" for site, error in zip(sites, errors, strict=True)]
    return (
        "The calibrated model is farther from the readings than before: they fit only with "
        f"errors in the elevations, above all of {listing(worst)}. Survey those first."
    )


@wording
def unusual_roughness(*, groups: Sequence[str]) -> str:
    return (
        f"The roughness of {listing([*map(repr, groups)])} is now beyond that of real pipes: check "
        "their diameters."
    )
