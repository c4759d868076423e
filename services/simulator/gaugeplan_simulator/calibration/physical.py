"""How rough or smooth a pipe can be."""

from collections.abc import Sequence

import numpy as np

from gaugeplan_core.arrays import Floats, Indices
from gaugeplan_simulator.network import Formula, Network

# C, ε in mm, and n. A fitted roughness also takes up an error in the bore, so the hard limits allow
# for a pipe that is a size larger or smaller than the model has it.
_LIMITS = {
    Formula.HAZEN_WILLIAMS: (10, 300),
    Formula.DARCY_WEISBACH: (1e-5, 100),
    Formula.CHEZY_MANNING: (0.003, 0.1),
}
_USUAL = {
    Formula.HAZEN_WILLIAMS: (30, 165),
    Formula.DARCY_WEISBACH: (1e-4, 30),
    Formula.CHEZY_MANNING: (0.008, 0.035),
}
_WIDEST_LOG = 8.0


def theta_limits(
    network: Network, groups: Sequence[Indices], *, usual: bool = False
) -> tuple[Floats, Floats]:
    """Return the least and the most θ that keep a group's pipes within the limits.

    A pipe that the file has beyond them is a stand-in for something else, and sets no limit.
    """
    least, most = (_USUAL if usual else _LIMITS)[network.formula]
    roughness = network.roughness
    if network.formula == Formula.DARCY_WEISBACH:
        roughness = 1000 * roughness * network.units.sand_roughness_m
    lower, upper = np.outer([-1, 1], np.full(len(groups), _WIDEST_LOG))
    for group, pipes in enumerate(groups):
        values = roughness[pipes][(least < roughness[pipes]) & (roughness[pipes] < most)]
        if len(values):
            lower[group], upper[group] = np.log([least / values.min(), most / values.max()])
    return lower, upper
