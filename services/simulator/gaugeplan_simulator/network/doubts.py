"""Finds the values that EPANET takes, but that no real network has."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.inp import (
    falling_volume_curve,
    impossible_roughness,
    roughness_of_another_formula,
)
from gaugeplan_simulator.inp import InpText, finite_number
from gaugeplan_simulator.network.network import Formula, Network
from gaugeplan_simulator.network.roughness import comparable_roughness

_OPTION = {
    Formula.HAZEN_WILLIAMS: "H-W",
    Formula.DARCY_WEISBACH: "D-W",
    Formula.CHEZY_MANNING: "C-M",
}
# C, ε in mm, and n: wide enough for a pipe that stands in for a throttled valve.
_POSSIBLE = {
    Formula.HAZEN_WILLIAMS: (5, 300),
    Formula.DARCY_WEISBACH: (0, 50),
    Formula.CHEZY_MANNING: (0.003, 0.1),
}
# As a file has them, in either system of units.
_TYPICAL = {
    Formula.HAZEN_WILLIAMS: (60, 200),
    Formula.DARCY_WEISBACH: (0, 10),
    Formula.CHEZY_MANNING: (0.008, 0.02),
}
_ROUNDING = 1e-6


def roughness_doubts(network: Network) -> list[Notice]:
    least, most = _POSSIBLE[network.formula]
    written, values = network.roughness, comparable_roughness(network)
    odd = (values < least * (1 - _ROUNDING)) | (values > most * (1 + _ROUNDING))
    like = {f: (low <= written) & (written <= high) for f, (low, high) in _TYPICAL.items()}
    # In thousandths of a foot, a C of 100 is a possible roughness: but not of most of a network.
    if network.formula == Formula.DARCY_WEISBACH and like[Formula.HAZEN_WILLIAMS].mean() > 0.5:
        odd |= like[Formula.HAZEN_WILLIAMS]
    if not odd.any():
        return []
    pipes = [network.link_ids[pipe] for pipe in np.flatnonzero(odd)]
    low, high, formula = written[odd].min(), written[odd].max(), _OPTION[network.formula]
    others = [_OPTION[f] for f in Formula if f != network.formula and (like[f] & odd).mean() > 0.5]
    if others:
        return [
            roughness_of_another_formula(
                file=network.name, pipes=pipes, least=low, most=high, formula=formula, likely=others
            )
        ]
    return [
        impossible_roughness(file=network.name, pipes=pipes, least=low, most=high, formula=formula)
    ]


def volume_curve_doubts(text: InpText) -> list[Notice]:
    volumes: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)
    for line, items in text.rows("CURVES"):
        volumes[items[0]] += [(line, v) for v in map(finite_number, items[2::2]) if v is not None]
    found = []
    for tank, curve in ((items[0], items[7]) for _, items in text.rows("TANKS") if items[7:]):
        if falls := [
            line for (_, lower), (line, upper) in pairwise(volumes[curve]) if upper < lower
        ]:
            found.append(
                falling_volume_curve(file=text.name, line=falls[0], curve=curve, tank=tank)
            )
    return found
