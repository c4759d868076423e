from gaugeplan_core.array_types import Floats, Indices

LARGEST: int

def best_additions(
    blocks: Floats,
    among: Indices,
    information: Floats,
    above: float,
    ceilings: Floats | None,
    tolls: Floats | None,
    tie: float,
    /,
) -> tuple[list[int], float]:
    """As `best_addition`, with every block within `tie` of the best. A NaN value is a failure."""

def each_gain(blocks: Floats, among: Indices, information: Floats, out: Floats, /) -> float:
    """Put each block's gain in `out`. Return the information's value, or NaN for a failure."""

def invert(matrices: Floats, /) -> bool:
    """Invert each matrix in place. Return False at one that is not positive definite."""

def project(shares: Floats, cells: Indices, loggers: int, least: float, rounds: int, /) -> None:
    """As the relaxation's projection, in place."""
