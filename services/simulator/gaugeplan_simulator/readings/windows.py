"""Turns time series into readings, over each load's window of the clock."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, time, timedelta

import numpy as np

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.readings import series_thinned
from gaugeplan_core.stamps import DAY_S, Stamp
from gaugeplan_core.study.values import elapsed_s, elapsed_text
from gaugeplan_core.v1.study_pb2 import Load, Series
from gaugeplan_simulator.readings.quantities import STATUS, Gauge, Reading
from gaugeplan_simulator.readings.series import Samples
from gaugeplan_simulator.readings.timed_tests import Flowing, Trace, place_tests, readings_of_test
from gaugeplan_simulator.readings.times import Span, moment

_WINDOW_S = 15 * 60
_MOST_LOADS = 96
_LONGEST_RUN_S = 7 * 86400  # the model is run to each load's time, and drifts from the day's facts


class Windows:
    """The series, on the model's elapsed time."""

    def __init__(
        self,
        series: Sequence[tuple[Gauge, Samples]],
        settings: Series,
        clock_start_s: int,
        spans: Mapping[str, Span],
        flowed: Collection[str],
    ) -> None:
        """`spans` are the sheets' times, and `flowed` the loads that are hydrant tests."""
        self._settings, self._clock_start_s = settings, clock_start_s
        self._spans, self._flowed = spans, flowed
        files = {id(samples.stamps): samples.stamps for _, samples in series}
        dated = [
            stamp for stamps in files.values() for stamp in stamps if isinstance(stamp, datetime)
        ]
        self._origin = moment(settings, settings.start, "series.start") if settings.start else None
        if dated and not self._origin:
            # Time 0:00 is the last moment before the data at which the model's clock starts.
            shift = timedelta(seconds=clock_start_s)
            self._origin = (
                datetime.combine((min(dated) - shift).date(), datetime.min.time()) + shift
            )
        seconds = {
            key: np.array([self._elapsed_s(s) for s in stamps]) for key, stamps in files.items()
        }
        self._series = []
        for gauge, samples in series:
            times_s = seconds[id(samples.stamps)][np.array(samples.times)]
            order = np.argsort(times_s, kind="stable")
            self._series.append(Trace(gauge, times_s[order], np.array(samples.values)[order]))
        self._first_s = min(trace.seconds[0] for trace in self._series)
        options = {
            name: [Flowing(first_s, first_s + span.lasts_s) for first_s in self._starts_s(span)]
            for name, span in spans.items()
            if name in flowed and span.lasts_s
        }
        self._tests = place_tests(self._series, options, self._day_of)

    def new_loads(self) -> tuple[list[Load], list[Reading], list[Notice]]:
        """Return a load at each of the series' times, each gauge's nearest sample, and warnings."""
        every = np.unique(np.concatenate([seconds.round() for _, seconds, _ in self._series]))
        every = every[self._is_calm(every)]
        times = every[(every >= 0) & (every <= _LONGEST_RUN_S)]
        if not len(times) and self._tests:
            return [], [], []
        if not len(times):
            raise InvalidInputError(
                "No sample is in the week from the model's time 0:00: set series.start."
            )
        most = self._settings.most_loads or _MOST_LOADS
        times = times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]
        loads = [Load(name=text, time=text) for text in map(elapsed_text, map(int, times))]
        readings = []
        for gauge, seconds, values in self._series:
            calm_s = np.where(self._is_calm(seconds), seconds, np.inf)
            for load, time_s in zip(loads, times, strict=True):
                nearest = np.abs(calm_s - time_s).argmin()
                if abs(calm_s[nearest] - time_s) < _WINDOW_S / 2:
                    readings.append(
                        Reading(load=load.name, gauge=gauge, value=float(values[nearest]))
                    )
        thinned = series_thinned(times=len(every), used=len(times))
        return loads, readings, [thinned] * (len(times) < len(every))

    def averages(self, loads: Sequence[Load]) -> list[Reading]:
        """A load with no window of its own takes the quarter of an hour from its time."""
        readings: list[Reading] = []
        flowing = list(self._tests.values())
        for load in loads:
            if window := self._tests.get(load.name):
                for trace in self._series:
                    readings += readings_of_test(trace, load.name, window, flowing)
            elif found := self._window(load):
                for gauge, seconds, values in self._series:
                    inside = (found[0] <= seconds) & (seconds < found[1])
                    if (inside := inside & self._is_calm(seconds)).any():
                        mean = values[inside].mean()
                        value = mean.round() if gauge.quantity == STATUS else mean
                        readings.append(Reading(load=load.name, gauge=gauge, value=float(value)))
        return readings

    def _window(self, load: Load) -> tuple[float, float] | None:
        span = self._spans.get(load.name)
        if span and load.name not in self._flowed:
            # Of several days, the one nearest to the first test.
            near_s = min((test.first_s for test in self._tests.values()), default=self._first_s)
            lasts_s = span.lasts_s or _WINDOW_S
            logged = [
                (first_s, first_s + lasts_s)
                for first_s in self._starts_s(span)
                if any(len(t.between(first_s - 1, first_s + lasts_s)) for t in self._series)
            ]
            return min(logged, key=lambda window: abs(window[0] - near_s), default=None)
        if load.start:
            where = f"Load {load.name!r}"
            first, last = (moment(self._settings, t, where) for t in (load.start, load.end))
            return self._elapsed_s(first), self._elapsed_s(last)
        if load.name in self._flowed:
            return None  # when the hydrant was open is not known
        return elapsed_s(load.time), elapsed_s(load.time) + _WINDOW_S

    def _starts_s(self, span: Span) -> list[float]:
        """Return the times of the series that a sheet's time may mean."""
        if span.dates and self._origin:
            return [self._elapsed_s(start) for start in span.starts()]
        at_zero_s = self._clock_start_s
        if self._origin:
            at_zero_s = (self._origin - datetime.combine(self._origin, time())).seconds
        last_s = max(trace.seconds[-1] for trace in self._series)
        days = range(int(self._first_s // DAY_S) - 1, int(last_s // DAY_S) + 1)
        return [day * DAY_S + (span.clock_s - at_zero_s) % DAY_S for day in days]

    def _day_of(self, time_s: float) -> str:
        if self._origin:
            return str((self._origin + timedelta(seconds=time_s)).date())
        return f"day {int(time_s // DAY_S) + 1}"

    def _is_calm(self, seconds: Floats) -> Mask:
        calm = np.ones(len(seconds), bool)
        for test in self._tests.values():
            calm &= ~test.disturbs(seconds)
        return calm

    def _elapsed_s(self, stamp: Stamp) -> float:
        if isinstance(stamp, datetime):
            if not self._origin:
                raise InvalidInputError(
                    "The series has no dates, so set series.start to place the loads."
                )
            stamp = stamp - self._origin
        return stamp.total_seconds()
