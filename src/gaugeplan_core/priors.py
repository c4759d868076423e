"""What is known of the groups before any reading."""

import numpy as np

from gaugeplan_core.arrays import Floats
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.v1.study_pb2 import Study

Z_95 = 1.959964


def prior_rows(study: Study) -> Floats:
    """Return R such that RᵀR is the prior's information."""
    rows = np.diag([1 / group.prior_sd for group in study.groups])
    if not any(group.correlations for group in study.groups):
        return rows
    correlation = np.eye(len(rows))
    for index, group in enumerate(study.groups):
        correlation[index, : len(group.correlations)] = group.correlations
    try:
        return np.asarray(np.linalg.solve(np.linalg.cholesky(correlation), rows), np.float64)
    except np.linalg.LinAlgError:
        raise InvalidInputError(
            "The groups' correlations contradict each other. If you have changed the groups, "
            "remove them."
        ) from None


def is_seen(sd: float, prior_sd: float) -> bool:
    """Say whether readings take a tenth off the prior's sd, and leave less than a factor of e."""
    return bool(sd < min(0.9 * prior_sd, 1.0))
