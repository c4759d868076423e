"""The compiled inner loops, where the install found a C compiler. NumPy does the same, slower."""

from gaugeplan_core.array_types import Floats

try:
    from gaugeplan_optimizer.criterion import _kernels as compiled
except ImportError:
    ARE_BUILT = False
else:
    ARE_BUILT = True

__all__ = ["ARE_BUILT", "compiled", "take"]


def take(blocks: Floats) -> bool:
    """Say whether the compiled loops take these blocks: small ones, of one sample."""
    _, samples, rows, unknowns = blocks.shape
    is_small = ARE_BUILT and samples == 1 and max(rows, unknowns) <= compiled.LARGEST
    return is_small and blocks.flags.c_contiguous
