"""Where to put pressure loggers, and which hydrants to open, to calibrate an EPANET model."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gaugeplan._api import (
        Calibration,
        Check,
        Design,
        InvalidInputError,
        Plan,
        Sensitivities,
        Skeleton,
        Survey,
        calibrate,
        check,
        design,
        score,
        sensitivities,
        skeletonize,
        survey,
    )

__all__ = [
    "Calibration",
    "Check",
    "Design",
    "InvalidInputError",
    "Plan",
    "Sensitivities",
    "Skeleton",
    "Survey",
    "calibrate",
    "check",
    "design",
    "score",
    "sensitivities",
    "skeletonize",
    "survey",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `gaugeplan --help` need not wait for NumPy.
    if name in __all__:
        from gaugeplan import _api

        return getattr(_api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
