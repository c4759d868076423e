"""Whether a solved load can be trusted: a refusal if not, and warnings if only in part."""

from collections import defaultdict

import numpy as np

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.phrases import counted, listing
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.hydraulics.state import SteadyState, Trial
from gaugeplan_simulator.inp import LINK_SECTIONS
from gaugeplan_simulator.network.engine import Outcome

_PHYSICAL_PRESSURE_M = (-500.0, 5000.0)
# How far a pipe's head loss may be from its law before a warning, and before a refusal.
_LOOSE_RESIDUAL_M = 0.02
_MEANINGLESS_RESIDUAL_M = 1.0


class Health:
    """Examines loads, and gathers what it finds into one warning for each kind of trouble."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._system = model.system
        self._loads: defaultdict[str, list[str]] = defaultdict(list)
        self._astray: dict[str, Mask] = {}
        self._first_detail: dict[str, str] = {}
        # Why a junction's head means nothing, and why a logger there could not read it.
        self.dead: dict[int, str] = {}
        self.dry: dict[int, str] = {}

    def refuse_if_meaningless(self, trial: Trial) -> Mask:
        """Raise if the solve cannot be used at all. Return the junctions whose heads can."""
        network, name, state = self._model.network, trial.load.name, trial.state
        if state.cut_off.all():
            raise InvalidInputError(
                f"{network.name}: under load {name!r} no junction has an open path to a source. "
                "Check for closed links and empty tanks, or choose another time."
            )
        if state.outcome == Outcome.SINGULAR or not np.isfinite(state.head_m).all():
            raise self._unsolvable(name, state)
        live = ~state.cut_off & ~self._system.floating(state)
        self._check_physical(name, state, live)
        residual_m, pipe, place = self._worst_residual(state, live)
        if residual_m > _MEANINGLESS_RESIDUAL_M:
            raise self._refusal_at(
                pipe,
                f"the model does not converge under load {name!r}: {place} Check the valves, "
                "pumps and controls near it.",
            )
        return live

    def examine(self, trial: Trial) -> None:
        name, state = trial.load.name, trial.state
        live = self.refuse_if_meaningless(trial)
        residual_m, _, place = self._worst_residual(state, live)
        if state.restless_links:
            links = listing([self._model.network.link_ids[link] for link in state.restless_links])
            detail = f"{links}. EPANET had to freeze them, so the pressures near them are doubtful."
            self._note("The model does not converge, as links keep switching", name, detail)
        elif state.outcome != Outcome.BALANCED or residual_m > _LOOSE_RESIDUAL_M:
            self._note("The model does not quite converge", name, place)
        floating = ~live & ~state.cut_off
        negative = live & (state.pressure_m < 0)
        if trial.load.time not in self._astray:
            self._astray[trial.load.time] = self._model.astray(trial.load.time)
        astray = live & self._astray[trial.load.time]
        for reasons, junctions, reason in (
            (self.dead, state.cut_off, "cut off from every source"),
            (self.dead, floating, "behind a valve that cannot pass its demand"),
            (self.dry, astray, "the model has more than one steady state there"),
            (self.dry, negative, "its pressure is negative"),
        ):
            for junction in np.flatnonzero(junctions).tolist():
                reasons.setdefault(junction, f"{reason} under load {name!r}")
        if state.cut_off.any():
            detail = f"{self._named(state.cut_off)}. Any demand there is left out."
            self._note("Junctions are cut off from every source", name, detail)
        if floating.any():
            detail = f"{self._named(floating)}. Their heads mean nothing."
            self._note("A valve cannot pass the demand of the junctions behind it", name, detail)
        if astray.any():
            detail = f"{self._named(astray)}. Prefer another time."
            self._note("Heads differ from those of a run to that time", name, detail)
        if negative.any():
            detail = f"{self._named(negative, state.pressure_m)}, down to "
            detail += f"{state.pressure_m[negative].min():.1f} m."
            self._note("Pressures are negative", name, detail)
        if not trial.load.hydrants and not (state.demand_m3_s > 1e-9).any():
            self._note("No water is drawn", name, "a time with demand (--time) tells more.")

    def warnings(self) -> list[str]:
        return [
            f"{trouble} under load {loads[0]!r}"
            + (f" (and {counted(len(loads) - 1, 'other')})" if loads[1:] else "")
            + f": {self._first_detail[trouble]}"
            for trouble, loads in self._loads.items()
        ]

    def _note(self, trouble: str, load: str, detail: str) -> None:
        self._loads[trouble].append(load)
        self._first_detail.setdefault(trouble, detail)

    def _named(self, junctions: Mask, order: Floats | None = None) -> str:
        indices = np.flatnonzero(junctions)
        if order is not None:
            indices = indices[order[indices].argsort(kind="stable")]
        return listing([self._model.network.node_ids[junction] for junction in indices])

    def _unsolvable(self, load: str, state: SteadyState) -> InvalidInputError:
        network = self._model.network
        cause = f"EPANET cannot solve load {load!r}."
        if state.cut_off.any():
            cause += f" No source reaches {self._named(state.cut_off)}: connect or remove them."
            return self._model.text.refusal([(None, cause)])
        pipe = int(network.diameter_m[: network.pipe_count].argmin())
        return self._refusal_at(
            pipe, f"{cause} Check the valves, and the narrowest pipe, {network.link_ids[pipe]}."
        )

    def _across_pipes_m(self, state: SteadyState, live: Mask) -> tuple[Floats, Mask]:
        """Return the drop in head along each pipe, and which pipes carry water."""
        network = self._model.network
        start, end = network.start[: network.pipe_count], network.end[: network.pipe_count]
        live = np.append(live, np.ones(len(network.node_ids) - len(live), bool))
        carries = state.is_open[: network.pipe_count] & live[start] & live[end]
        return state.head_m[start] - state.head_m[end], carries

    def _check_physical(self, load: str, state: SteadyState, live: Mask) -> None:
        least_m, most_m = _PHYSICAL_PRESSURE_M
        beyond_m = np.where(
            live, np.maximum(least_m - state.pressure_m, state.pressure_m - most_m), 0
        )
        if beyond_m.max() > 0:
            network, junction = self._model.network, int(beyond_m.argmax())
            drop_m, carries = self._across_pipes_m(state, live)
            pipe = int(np.abs(drop_m * carries).argmax())
            raise self._refusal_at(
                pipe,
                f"the model is not physical under load {load!r}: the pressure at junction "
                f"{network.node_ids[junction]} is {state.pressure_m[junction]:.4g} m, and pipe "
                f"{network.link_ids[pipe]} loses {abs(drop_m[pipe]):.4g} m. Check its diameter, "
                "the flows and the units.",
            )

    def _worst_residual(self, state: SteadyState, live: Mask) -> tuple[float, int, str]:
        """Return the largest error in a pipe's head loss, the pipe, and both in words."""
        network = self._model.network
        drop_m, carries = self._across_pipes_m(state, live)
        law_m = self._system.pipe_losses(state).loss_m
        residual_m = np.abs(drop_m - law_m) * carries
        pipe = int(residual_m.argmax())
        place = f"the head loss in pipe {network.link_ids[pipe]} is {residual_m[pipe]:.2g} m off."
        return float(residual_m[pipe]), pipe, place

    def _refusal_at(self, pipe: int, cause: str) -> InvalidInputError:
        text = self._model.text
        return text.refusal(
            [(text.line_of(self._model.network.link_ids[pipe], LINK_SECTIONS), cause)]
        )
