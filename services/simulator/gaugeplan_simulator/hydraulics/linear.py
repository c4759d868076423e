"""The network's equations, linearised about a steady state and factorised once.

With the link flows eliminated there is one row for each junction: the change of its net outflow,
Σ g·(dH − dH_neighbour) + (∂w/∂p)·dH, where g = 1/(∂h/∂q) is a link's conductance.

An active PRV or PSV fixes one head and frees its own flow. That flow takes over the fixed head's
column, as +1 at the fixed junction and −1 at the valve's other end. So the pattern of the matrix
never changes, and one ordering serves every load; and each column's diagonal outweighs the rest of
the column, so the factorisation needs no pivoting.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from gaugeplan_core.array_types import Floats, Indices, Mask
from gaugeplan_simulator.hydraulics.connectivity import Supply, regulators
from gaugeplan_simulator.hydraulics.outflows import OutflowLaw
from gaugeplan_simulator.hydraulics.pipe_losses import PipeLaw, PipeLoss
from gaugeplan_simulator.hydraulics.pumps_and_valves import DeviceLaw
from gaugeplan_simulator.hydraulics.state import SteadyState
from gaugeplan_simulator.network.network import Network

# Keeps a pivot above zero where round-off swallows a zone's only tie to a source.
_DIAGONAL_GUARD = 1 + 2.0**-50


@dataclass(frozen=True, slots=True, kw_only=True)
class Linearisation:
    factors: "SuperLU[np.float64]"
    fixed: Mask  # of junctions: its head does not move, or means nothing
    dead: Mask  # of junctions: its head means nothing
    regulators: tuple[Indices, Indices]
    conductance_m2_s: Floats  # of links
    pipe_loss_by_theta_m: Floats  # how each pipe's head loss grows with its θ, at the same flow

    @property
    def pipe_flow_lost_m3_s(self) -> Floats:
        """What each pipe would carry less, per unit of θ, if the heads stood still."""
        return self.conductance_m2_s[: len(self.pipe_loss_by_theta_m)] * self.pipe_loss_by_theta_m


class LinearSystem:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._pipes = PipeLaw(network, network.roughness, network.minor_loss)
        self._devices = DeviceLaw(network)
        self._outflows = OutflowLaw(network)
        self._supply = Supply(network)
        count = network.junction_count
        self._inner = np.flatnonzero((network.start < count) & (network.end < count))
        start, end, diagonal = (
            network.start[self._inner],
            network.end[self._inner],
            np.arange(count),
        )
        rows, columns = (
            np.concatenate([diagonal, start, end]),
            np.concatenate([diagonal, end, start]),
        )
        self._columns = columns
        # The place of each junction in the factorised matrix.
        self.position = _fill_reducing_order(rows, columns, count)
        keys = self.position[columns] * count + self.position[rows]
        unique, self._slots = np.unique(keys, return_inverse=True)
        self._indices = (unique % count).astype(np.int32)
        self._pointers = np.searchsorted(unique, count * np.arange(count + 1)).astype(np.int32)
        self._inner_place = np.full(len(network.kind), -1)
        self._inner_place[self._inner] = np.arange(len(self._inner))

    def pipe_losses(self, state: SteadyState) -> PipeLoss:
        law = self._pipes
        if law.roughness is not state.roughness or law.minor_loss is not state.minor_loss:
            self._pipes = PipeLaw(self._network, state.roughness, state.minor_loss)
        return self._pipes.at(state.flow_m3_s[: self._network.pipe_count])

    def adjoint(self, linear: Linearisation, elements: Indices, is_flow: Mask) -> Floats:
        """Return how each head, or link's flow, answers to water added at each node."""
        network, count = self._network, self._network.junction_count
        reads = np.zeros((len(elements), len(network.node_ids)))
        rows, links = np.flatnonzero(is_flow), elements[is_flow]
        reads[~is_flow, elements[~is_flow]] = 1.0
        reads[rows, network.start[links]] = linear.conductance_m2_s[links]
        reads[rows, network.end[links]] = -linear.conductance_m2_s[links]
        reads[:, np.flatnonzero(linear.fixed)] = 0.0
        for valve, held in zip(*linear.regulators, strict=True):  # its flow is in that column
            reads[rows[links == valve], held] = 1.0 if held == network.start[valve] else -1.0
        ordered = np.empty((len(elements), count))
        ordered[:, self.position] = reads[:, :count]
        solved = linear.factors.solve(ordered.T, "T")  # type: ignore[call-overload]
        reads[:, :count] = solved.T[:, self.position] * ~linear.dead
        reads[:, count:] = 0.0
        return reads

    def by_link_loss(
        self, linear: Linearisation, adjoint: Floats, elements: Indices, is_flow: Mask
    ) -> Floats:
        """Return how each row of `adjoint` answers to a metre more of head loss in each link."""
        by_flow = adjoint[:, self._network.start] - adjoint[:, self._network.end]
        by_flow[is_flow, elements[is_flow]] -= 1.0
        by_flow *= linear.conductance_m2_s
        return np.asarray(by_flow)

    def head_changes_m(self, linear: Linearisation, theta: Floats, drawn_m3_s: Floats) -> Floats:
        """Return what each row of the pipes' θ, with a row of further demands, does to heads."""
        network, count = self._network, self._network.junction_count
        pipes = np.arange(network.pipe_count)
        # Flow that a rougher pipe no longer carries is left at its start and missed at its end.
        lost_m3_s = linear.pipe_flow_lost_m3_s
        ends = np.append(network.start[pipes], network.end[pipes]), np.append(pipes, pipes)
        shape = len(network.node_ids), len(pipes)
        surplus = csr_array((np.append(lost_m3_s, -lost_m3_s), ends), shape)[:count] @ theta.T
        ordered = np.empty(surplus.shape, order="F")
        ordered[self.position] = surplus - (drawn_m3_s * ~linear.dead).T
        return np.asarray(linear.factors.solve(ordered)[self.position].T * ~linear.fixed)

    def flow_changes(self, linear: Linearisation, solved: Floats, links: Indices) -> Floats:
        """Return what each row of `solved`, a solution of the system, does to these flows."""
        network, count = self._network, self._network.junction_count
        if not len(links):
            return np.empty((len(solved), 0))

        def head_m(nodes: Indices) -> Floats:
            junctions = np.minimum(nodes, count - 1)
            moves = (nodes < count) & ~linear.fixed[junctions]
            return np.where(moves, solved[:, self.position[junctions]], 0.0)

        fall_m = head_m(network.start[links]) - head_m(network.end[links])
        changes = linear.conductance_m2_s[links] * fall_m
        for valve, held in zip(*linear.regulators, strict=True):  # its flow is in that column
            sign = 1.0 if held == network.start[valve] else -1.0
            changes[:, links == valve] = sign * solved[:, self.position[held], None]
        return changes

    def floating(self, state: SteadyState) -> Mask:
        """Return the supplied junctions whose head nothing determines: see `Supply.floating`."""
        conducts = state.is_open.copy()
        conducts[self._network.pipe_count :] = np.isfinite(self._devices.gradient_s_m2(state))
        return self._supply.floating(state, conducts, self._outflows.slope_m2_s(state) > 0)

    def linearise(self, state: SteadyState) -> Linearisation:
        network, count = self._network, self._network.junction_count
        pipes = self.pipe_losses(state)
        gradient = np.concatenate([pipes.by_flow_s_m2, self._devices.gradient_s_m2(state)])
        conductance = state.is_open / gradient
        slope = self._outflows.slope_m2_s(state)
        dead = state.cut_off | self._supply.floating(state, conductance > 0, slope > 0)
        if dead.any():
            dead_node = np.append(dead, np.zeros(len(network.node_ids) - count, bool))
            conductance[dead_node[network.start] | dead_node[network.end]] = 0.0

        size = len(network.node_ids)
        total = np.bincount(network.start, conductance, size)
        total += np.bincount(network.end, conductance, size)
        inner = conductance[self._inner]
        values = np.concatenate([(total[:count] + slope) * _DIAGONAL_GUARD, -inner, -inner])

        valves, held = regulators(network, state)
        fixed = dead.copy()
        fixed[held] = True
        values[fixed[self._columns]] = 0.0
        values[:count][fixed] = 1.0
        upper = network.end[valves] == held  # the entry in the start's row and the end's column
        slots = count + self._inner_place[valves] + np.where(upper, 0, len(inner))
        values[slots[~dead[held]]] = -1.0

        data = np.asarray(np.bincount(self._slots, values, len(self._indices)), np.float64)
        matrix = csc_array((data, self._indices, self._pointers), shape=(count, count))
        return Linearisation(
            factors=_factorise(matrix, "NATURAL"),
            fixed=fixed,
            dead=dead,
            regulators=(valves, held),
            conductance_m2_s=conductance,
            pipe_loss_by_theta_m=pipes.by_log_roughness_m,
        )


def _factorise(matrix: "csc_array[np.float64]", ordering: str) -> "SuperLU[np.float64]":
    # A water network is nearly a tree: it has no dense blocks for supernodes or panels to use.
    return splu(  # type: ignore[call-overload, no-any-return]
        matrix,
        permc_spec=ordering,
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )


def _fill_reducing_order(rows: Indices, columns: Indices, count: int) -> Indices:
    values = np.where(rows == columns, float(len(rows)), -1.0)
    pattern = csc_array((values, (rows, columns)), shape=(count, count))
    return np.asarray(_factorise(pattern, "MMD_AT_PLUS_A").perm_c, np.intp)
