"""Greedy addition and exchange, by low-rank updates on all candidates at once."""

import numpy as np

from gaugeplan_core.arrays import Floats, Indices
from gaugeplan_optimizer.criterion import TIE, Criterion
from gaugeplan_optimizer.matrices import (
    gains,
    gram,
    log_det,
    pieces,
    row_energies,
    transformed,
    whitener,
)

_FIRST_BATCH = 12


def best_addition(
    blocks: Floats,
    among: Indices,
    information: Floats,
    above: float = -np.inf,
    ceilings: Floats | None = None,
) -> tuple[int, float] | None:
    """Return the block that raises ln det the most and the value then, if that is above `above`.

    Adding rows G to the identity gains ln det(I + GGᵀ) ≤ Σ ln(1 + |row|²), by Hadamard's
    inequality. That costs one product for all blocks, and spares most of them the determinant.

    `ceilings`, if given, bound each block's gain, `among` is in their falling order, and they are
    lowered to what is found.
    """
    whiten, before = whitener(information)
    best, gain = None, above - before
    for piece in pieces(len(among), blocks[0].size):
        if ceilings is not None and ceilings[among[piece.start]] <= gain:
            break
        whitened = transformed(blocks[among[piece]], whiten)
        most = np.log1p(np.einsum("srd,srd->sr", whitened, whitened)).sum(axis=1)
        if ceilings is not None:
            ceilings[among[piece]] = most
        hopeful = np.flatnonzero(most > gain)
        hopeful = hopeful[np.argsort(-most[hopeful], kind="stable")]
        size = _FIRST_BATCH
        while len(hopeful):
            exact = gains(whitened[hopeful[:size]])
            if exact[top := exact.argmax()] > gain:
                best, gain = int(among[piece][hopeful[top]]), float(exact[top])
            hopeful = hopeful[size:][most[hopeful[size:]] > gain]
            size *= 4
    return None if best is None else (best, before + gain)


def others(count: int, chosen: Indices) -> Indices:
    free = np.ones(count, bool)
    free[chosen] = False
    return np.flatnonzero(free)


def grown(criterion: Criterion, sites: Indices, loggers: int) -> Indices:
    """Add the best site, one at a time, until there are this many."""
    ceilings = np.full(criterion.site_count, np.inf)  # a site's gain only falls as the set grows
    while len(sites) < loggers:
        free = others(criterion.site_count, sites)
        free = free[np.argsort(-ceilings[free], kind="stable")]
        found = best_addition(
            criterion.blocks, free, criterion.information(sites), ceilings=ceilings
        )
        assert found, "every block's gain is above −inf"
        sites = np.append(sites, found[0])
    return sites


def shrunk(criterion: Criterion, sites: Indices, loggers: int) -> Indices:
    """Drop the site that is missed the least, one at a time, until there are this many."""
    while len(sites) > loggers:
        without = criterion.information(sites) - gram(criterion.blocks[sites])
        sites = np.delete(sites, log_det(without).argmax())
    return sites


def exchanged(criterion: Criterion, sites: Indices) -> Indices:
    """Swap a site for the best other one until no swap helps. Return the set, sorted."""
    sites, blocks = np.sort(sites), criterion.blocks
    swapped = True
    while swapped:
        # ln det is concave, so a swap can help only if the newcomer's slope is the steeper. The
        # slopes go stale within a round, but the last round changes nothing and so is exact.
        information = criterion.information(sites)
        whiten, value = whitener(information)
        slopes = row_energies(blocks, whiten).sum(axis=1)
        own, swapped = slopes[sites], False
        slopes[sites] = -np.inf
        for position, site in enumerate(sites):
            without = information - gram(blocks[site])
            among = np.flatnonzero(slopes > own[position])
            if len(among) and (found := best_addition(blocks, among, without, value + TIE)):
                trial = sites.copy()
                trial[position] = found[0]
                # Near a singular set the update's round-off can exceed a tie, and would cycle.
                if (trial_value := criterion.value(trial)) > value + TIE:
                    sites[position], value, swapped = found[0], trial_value, True
                    information, slopes[found[0]] = criterion.information(sites), -np.inf
    return np.sort(sites)


def exchanged_among(criterion: Criterion, sites: Indices, among: Indices) -> Indices:
    """Exchange with only these as newcomers."""
    offered = np.union1d(among, sites)
    if len(offered) == criterion.site_count:
        return exchanged(criterion, sites)
    return offered[exchanged(criterion.only(offered), offered.searchsorted(sites))]
