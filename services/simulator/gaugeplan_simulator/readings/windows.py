"""Turns time series into readings, over each load's window of the clock."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from gaugeplan_core.array_types import Floats
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.readings import series_thinned
from gaugeplan_core.stamps import Stamp, read_stamps, zone
from gaugeplan_core.study.values import elapsed_s
from gaugeplan_core.v1.study_pb2 import Load, Series
from gaugeplan_simulator.readings.quantities import STATUS, Gauge, Reading
from gaugeplan_simulator.readings.series import Samples

_WINDOW_S = 15 * 60
_MOST_LOADS = 96
_LONGEST_RUN_S = 7 * 86400  # the model is run to each load's time, and drifts from the day's facts


class Windows:
    """The series, on the model's elapsed time."""

    def __init__(
        self, series: Sequence[tuple[Gauge, Samples]], settings: Series, clock_start_s: int
    ) -> None:
        self._settings = settings
        files = {id(samples.stamps): samples.stamps for _, samples in series}
        dated = [
            stamp for stamps in files.values() for stamp in stamps if isinstance(stamp, datetime)
        ]
        self._origin = self._moment(settings.start, "series.start") if settings.start else None
        if dated and not self._origin:
            # Time 0:00 is the last moment before the data at which the model's clock starts.
            shift = timedelta(seconds=clock_start_s)
            self._origin = (
                datetime.combine((min(dated) - shift).date(), datetime.min.time()) + shift
            )
        seconds = {
            key: np.array([self._elapsed_s(s) for s in stamps]) for key, stamps in files.items()
        }
        self._series: list[tuple[Gauge, Floats, Floats]] = [
            (gauge, seconds[id(samples.stamps)][np.array(samples.times)], np.array(samples.values))
            for gauge, samples in series
        ]

    def new_loads(self) -> tuple[list[Load], list[Reading], list[Notice]]:
        """Return a load at each of the series' times, each gauge's nearest sample, and warnings."""
        every = np.unique(np.concatenate([seconds.round() for _, seconds, _ in self._series]))
        times = every[(every >= 0) & (every <= _LONGEST_RUN_S)]
        if not len(times):
            raise InvalidInputError(
                "No sample is in the week from the model's time 0:00: set series.start."
            )
        most = self._settings.most_loads or _MOST_LOADS
        times = times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]
        loads = [Load(name=_clock(int(time_s)), time=_clock(int(time_s))) for time_s in times]
        readings = []
        for gauge, seconds, values in self._series:
            for load, time_s in zip(loads, times, strict=True):
                nearest = np.abs(seconds - time_s).argmin()
                if abs(seconds[nearest] - time_s) < _WINDOW_S / 2:
                    readings.append(
                        Reading(load=load.name, gauge=gauge, value=float(values[nearest]))
                    )
        thinned = series_thinned(times=len(every), used=len(times))
        return loads, readings, [thinned] * (len(times) < len(every))

    def averages(self, loads: Sequence[Load]) -> list[Reading]:
        """A load with no window of its own takes the quarter of an hour from its model time."""
        readings = []
        for load in loads:
            if load.start:
                where = f"Load {load.name!r}"
                first_s, last_s = (
                    self._elapsed_s(self._moment(t, where)) for t in (load.start, load.end)
                )
            elif load.hydrants:
                continue  # when the hydrant was open is not known
            else:
                first_s, last_s = elapsed_s(load.time), elapsed_s(load.time) + _WINDOW_S
            for gauge, seconds, values in self._series:
                inside = values[(first_s <= seconds) & (seconds < last_s)]
                if len(inside):
                    value = inside.mean().round() if gauge.quantity == STATUS else inside.mean()
                    readings.append(Reading(load=load.name, gauge=gauge, value=float(value)))
        return readings

    def _moment(self, text: str, where: str) -> datetime:
        moment = read_stamps([text], zone(self._settings.timezone)).get(text)
        if not isinstance(moment, datetime):
            raise InvalidInputError(
                f"{where}: {text!r} is no date and time such as 2024-03-01 10:30."
            )
        return moment

    def _elapsed_s(self, stamp: Stamp) -> float:
        if isinstance(stamp, datetime):
            if not self._origin:
                raise InvalidInputError(
                    "The series has no dates, so set series.start to place the loads."
                )
            stamp = stamp - self._origin
        return stamp.total_seconds()


def _clock(time_s: int) -> str:
    return f"{time_s // 3600}:{time_s // 60 % 60:02}" + (
        f":{time_s % 60:02}" if time_s % 60 else ""
    )
