"""Operations on stacks of small symmetric positive definite matrices."""

import numpy as np
from scipy.linalg import lapack

from gaugeplan_core.arrays import Floats

# Large batches are worked in pieces of this many numbers, which stay in the processor's cache.
PIECE = 1 << 17


def log_det(matrices: Floats) -> Floats:
    roots = np.linalg.cholesky(matrices)
    return np.asarray(2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1))


def gram(rows: Floats) -> Floats:
    """Return AᵀA for each A in the last two axes."""
    return rows.swapaxes(-1, -2) @ rows


def triangle(rows: Floats) -> Floats:
    """Return the R of QR: few rows with the same Gram matrix, and the digits that it would lose."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), np.float64)


def whitener(matrix: Floats) -> tuple[Floats, float]:
    """Return W such that WᵀMW = I, and ln det M."""
    root, failed = lapack.dpotrf(matrix, lower=False)
    if failed:
        raise np.linalg.LinAlgError("The information matrix is not positive definite.")
    return np.asarray(lapack.dtrtri(root)[0], np.float64), 2 * float(np.log(root.diagonal()).sum())


def transformed(blocks: Floats, matrix: Floats) -> Floats:
    """Return `blocks @ matrix`, as one large product in place of many small ones."""
    flat = blocks.reshape(-1, blocks.shape[-1]) @ matrix
    return flat.reshape(*blocks.shape[:-1], matrix.shape[1])


def gains(whitened: Floats) -> Floats:
    """Return ln det(I + GGᵀ) for each block G: what its rows add to the identity."""
    # Of the two equal forms, take the smaller.
    products = gram(whitened if whitened.shape[1] > whitened.shape[2] else whitened.swapaxes(1, 2))
    size = products.shape[-1]
    products.reshape(len(products), size * size)[:, :: size + 1] += 1.0
    return log_det(products)


def row_energies(blocks: Floats, whiten: Floats) -> Floats:
    """Return the squared length of each row of `blocks @ whiten`, without holding that product."""
    energies = np.empty(blocks.shape[:2])
    for piece in pieces(len(blocks), blocks.shape[1] * blocks.shape[2]):
        rows = transformed(blocks[piece], whiten)
        energies[piece] = np.einsum("srd,srd->sr", rows, rows)
    return energies


def pieces(count: int, numbers_each: int) -> list[slice]:
    step = max(PIECE // max(numbers_each, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]
