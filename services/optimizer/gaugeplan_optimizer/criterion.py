"""The accuracy F1 of a set of sites, worked in log-determinants.

The unknowns are rotated and scaled so that the information of all the sites together is the
identity. A set's *value*, the log-determinant of its information, is then 2·Na·ln F1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gaugeplan_core.arrays import Floats, Indices, Response
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.priors import prior_rows
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.matrices import gram, log_det, pieces, transformed, triangle, whitener

# Values that differ by less than this are a tie.
TIE = 1e-9
# With no prior, a few loggers leave the information singular. This much on its diagonal ranks such
# sets by how nearly regular they are, so that a search climbs out of them. It can only raise a
# value, so bounds still hold; what is reported leaves it out.
RIDGE = 1e-10
# A combination of unknowns whose standard deviation would exceed 1/this, with every site read, is
# beyond all of them. It is left out, which is the limit of an ever weaker prior.
_LEAST_PRECISION = 1e-6
# Of a set's singular values, where those of all sites together are 1.
_RANK_TOLERANCE = 1e-11
_TYPICAL_LOGGERS = 8


@dataclass(frozen=True, slots=True, kw_only=True)
class Criterion:
    blocks: Floats  # sites × rows × unknowns: site i's information is blocks[i]ᵀ·blocks[i]
    base: Floats  # of the prior and the existing sites, with the ridge if one is needed
    bare_rows: Floats | None  # if there is a ridge: rows whose Gram matrix is the base without it
    group_count: int

    @property
    def site_count(self) -> int:
        return len(self.blocks)

    def only(self, sites: Indices) -> "Criterion":
        """Return the same criterion for fewer candidates, which are numbered afresh."""
        return replace(self, blocks=self.blocks[sites])

    def information(self, sites: Indices) -> Floats:
        """Return the information of one set, or of each of a stack of sets."""
        _, rows, unknowns = self.blocks.shape
        stacked = self.blocks[sites].reshape(*sites.shape[:-1], sites.shape[-1] * rows, unknowns)
        return self.base + gram(stacked)

    def value(self, sites: Indices) -> float:
        return float(log_det(self.information(np.sort(sites))))

    def values(self, sets: Indices) -> Floats:
        """Return the value of each row of `sets`, in one batched operation."""
        values = np.empty(len(sets))
        for piece in pieces(len(sets), sets.shape[1] * self.blocks[0].size + self.base.size):
            values[piece] = log_det(self.information(sets[piece]))
        return values

    def exact_values(self, sets: Indices) -> Floats:
        """Return the values without the ridge, which are −inf for singular sets."""
        if self.bare_rows is None:
            return self.values(sets)
        values = np.full(len(sets), -np.inf)
        if not self.always_singular(sets.shape[1]):
            for piece in pieces(len(sets), sets.shape[1] * self.blocks[0].size + self.base.size):
                rows = self.blocks[sets[piece]].reshape(len(sets[piece]), -1, len(self.base))
                bare = np.broadcast_to(self.bare_rows, (len(rows), *self.bare_rows.shape))
                singular = np.linalg.svd(np.concatenate([bare, rows], axis=1), compute_uv=False)
                regular = singular[:, -1] > _RANK_TOLERANCE
                values[piece][regular] = 2 * np.log(singular[regular]).sum(axis=1)
        return values

    def exact_value(self, sites: Indices) -> float:
        return float(self.exact_values(np.sort(sites)[None])[0])

    def always_singular(self, loggers: int) -> bool:
        """Say whether so few loggers give fewer readings than there are unknowns."""
        if self.bare_rows is None:
            return False
        return len(self.bare_rows) + loggers * len(self.blocks[0]) < len(self.base)

    def accuracy_of(self, sites: Indices) -> float:
        return self.accuracy(self.exact_value(sites))

    def accuracy(self, value: float) -> float:
        return 1.0 if value > -TIE else math.exp(value / (2 * self.group_count))


def study_criterion(study: Study, response: Response) -> Criterion:
    noise = study.noise
    readings = whitened_readings(response.roughness_m, noise.pressure_m, noise.elevation_m)
    return make_criterion(readings, len(study.sites.candidates), prior_rows(study))


def whitened_readings(sensitivity_m: Floats, sigma: float, sigma_z: float) -> Floats:
    """Return Σ^(−½)·J for each site's J (loads × unknowns), with Σ = σ²I + σz²·11ᵀ."""
    shared = 1 - sigma / math.sqrt(sigma**2 + sensitivity_m.shape[-2] * sigma_z**2)
    readings = sensitivity_m - shared * sensitivity_m.mean(axis=-2, keepdims=True)
    readings /= sigma
    return np.asarray(readings)


def make_criterion(readings: Floats, candidate_count: int, prior: Floats) -> Criterion:
    """`readings` are whitened, sites × loads × groups: the candidates, then the existing sites."""
    group_count = readings.shape[2]
    known = _compressed(prior, readings[candidate_count:])
    scale = unit_scale(_compressed(known, readings[:candidate_count]))
    _, singular, directions = np.linalg.svd(known @ scale, full_matrices=False)
    bare_rows = (singular[:, None] * directions)[singular > _RANK_TOLERANCE]
    base, identity = gram(bare_rows), np.eye(scale.shape[1])
    needs_ridge = len(bare_rows) < len(base) or singular.min(initial=1.0) ** 2 < RIDGE
    base += needs_ridge * RIDGE * identity
    typical = base + min(_TYPICAL_LOGGERS / candidate_count, 1.0) * identity
    return Criterion(
        blocks=_decorrelated(readings[:candidate_count], scale, typical),
        base=base,
        bare_rows=bare_rows if needs_ridge else None,
        group_count=group_count,
    )


def unit_scale(rows: Floats) -> Floats:
    """Return S such that `rows @ S` has the identity as its Gram matrix."""
    _, singular, directions = np.linalg.svd(rows, full_matrices=False)
    seen = singular > _LEAST_PRECISION
    if not seen.any():
        raise InvalidInputError(
            "No site's pressure depends on any group's roughness, and there is no prior. "
            "Add loads that make the water flow, or group other pipes."
        )
    return np.asarray(directions[seen].T / singular[seen])


def _compressed(rows: Floats, blocks: Floats) -> Floats:
    """Return a few rows with the same Gram matrix as all these."""
    for piece in pieces(len(blocks), blocks.shape[1] * blocks.shape[2]):
        rows = triangle(np.vstack([rows, blocks[piece].reshape(-1, rows.shape[1])]))
    return rows


def _decorrelated(readings: Floats, scale: Floats, typical: Floats) -> Floats:
    """Rotate each site's rows to be orthogonal as a typical design sees them.

    A rotation leaves the site's information as it is, but makes Hadamard's inequality a sharp
    screen in the search. It also sheds the rows that a site has beyond the number of unknowns.
    """
    sites, loads, _ = readings.shape
    blocks = np.empty((sites, min(loads, scale.shape[1]), scale.shape[1]))
    whiten, _ = whitener(typical)
    for piece in pieces(sites, readings[0].size):
        rows = transformed(readings[piece], scale)
        if loads > scale.shape[1]:
            rows = triangle(rows)
        seen = transformed(rows, whiten)
        _, rotation = np.linalg.eigh(seen @ seen.swapaxes(1, 2))
        blocks[piece] = rotation.swapaxes(1, 2) @ rows
    return blocks
