"""Puts the engine into the state that a load names: time, tank levels, statuses and demand."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.study.values import elapsed_s
from gaugeplan_core.v1.study_pb2 import Load
from gaugeplan_simulator.hydraulics.timeline import Timeline
from gaugeplan_simulator.network.engine import Control, Engine, Kind, Link, Node, Option
from gaugeplan_simulator.network.network import Network


class Conditions:
    def __init__(self, engine: Engine, network: Network, timeline: Timeline) -> None:
        self._engine, self._network, self._timeline = engine, network, timeline
        self.multiplier = engine.option(Option.DEMAND_MULTIPLIER)  # the file's own

    @cached_property
    def _controls(self) -> dict[int, list[tuple[int, Control]]]:
        by_link = defaultdict(list)
        for index, control in self._engine.controls():
            by_link[control.link - 1].append((index, control))
        return by_link

    @contextmanager
    def applied(self, load: Load) -> Iterator[list[tuple[int, Link, float]]]:
        """Set what outlasts a reset of the solver; yield what has to be set after each."""
        engine, network = self._engine, self._network
        moment = self._timeline.at(elapsed_s(load.time))
        commands = list(moment.changes)
        with ExitStack() as undo:
            for tank, level in (moment.tank_levels | self._tank_levels(load)).items():
                undo.callback(engine.set_node, tank, Node.TANK_LEVEL, network.tanks[tank].initial)
                engine.set_node(tank, Node.TANK_LEVEL, level)
            for name, status in load.link_status.items():
                link = network.link(name, f"Load {load.name!r}, link_status")
                if network.kind[link] == Kind.CHECK_VALVE:
                    raise InvalidInputError(
                        f"Load {load.name!r}: {name!r} has a check valve, whose status EPANET "
                        "cannot set. Name a link next to it."
                    )
                # A pump or a valve goes back into service at the file's speed or setting.
                has_setting = network.kind[link] not in (Kind.PIPE, Kind.GPV)
                setting = engine.link(link, Link.INITIAL_SETTING) if has_setting else 0
                if status == "open" and setting > 0:
                    commands.append((link, Link.SETTING, setting))
                else:
                    commands.append((link, Link.STATUS, float(status == "open")))
                for index, control in self._controls.get(link, ()):
                    undo.callback(engine.switch_control, index, control, on=True)
                    engine.switch_control(index, control, on=False)
                if pattern := engine.link(link, Link.SPEED_PATTERN):
                    undo.callback(engine.set_link, link, Link.SPEED_PATTERN, pattern)
                    engine.set_link(link, Link.SPEED_PATTERN, 0)
            engine.set_option(Option.DEMAND_MULTIPLIER, self.multiplier * load.demand_factor)
            yield commands

    def _tank_levels(self, load: Load) -> dict[int, float]:
        levels, unit_m = {}, self._network.units.length_m
        for name, level_m in load.tank_levels_m.items():
            tank = self._network.tank(name, f"Load {load.name!r}, tank_levels_m")
            _, least, most = self._network.tanks[tank]
            if not least * unit_m - 0.005 <= level_m <= most * unit_m + 0.005:  # typed to a cm
                raise InvalidInputError(
                    f"Load {load.name!r}: the level of tank {name!r} is {level_m:g} m, outside "
                    f"its range of {least * unit_m:.2f} to {most * unit_m:.2f} m above its floor."
                )
            levels[tank] = min(max(level_m / unit_m, least), most)
        return levels
