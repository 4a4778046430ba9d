"""The clock of an index, and the cycles that it implies."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .opening import Opening
from .timeline import Timeline

_DAY, _MONTH, _YEAR = (pd.Timedelta(days=days) for days in (1, 28, 365.25))
_MEASURED = 840  # periods: whole weeks, of working days and of working hours too


def is_dated(timeline: Timeline) -> bool:
    return isinstance(timeline.anchor, pd.DatetimeIndex | pd.PeriodIndex)


def clock_times(timeline: Timeline, positions: Array) -> pd.DatetimeIndex:
    labels = timeline.labels(positions)
    return labels.start_time if isinstance(labels, pd.PeriodIndex) else labels.tz_localize(None)


def usual_step(timeline: Timeline) -> pd.Timedelta:
    """The usual time between values."""
    if isinstance(timeline.step, Opening):
        return pd.Timedelta(seconds=timeline.step.length)
    return pd.Timedelta(np.sort(np.diff(clock_times(timeline, np.arange(6))))[2])


class Calendar(NamedTuple):
    """How many periods make each cycle; None for under two, and without dates."""

    day: int | None = None
    week: int | None = None
    year: float | None = None

    @property
    def short(self) -> list[int]:
        return [cycle for cycle in (self.day, self.week) if cycle]

    @property
    def cycles(self) -> tuple[float, ...]:
        return tuple(cycle for cycle in self if cycle)

    def of_rows(self, width: float) -> "Calendar":
        """For rows of so many periods."""
        day, week, year = ((cycle or 0) / width for cycle in self)
        return Calendar(_whole(day), _whole(week), _whole(year) or (year if year >= 2 else None))


def calendar_of(timeline: Timeline) -> Calendar:
    """Closed hours and days are no part of a cycle."""
    if not is_dated(timeline):
        return Calendar()
    if isinstance(timeline.step, Opening):
        return _counted(timeline)
    key = timeline.anchor.dtype, timeline.step
    if key not in _by_step:
        _by_step[key] = _counted(timeline)
    return _by_step[key]


_by_step: dict[Any, Calendar] = {}  # the series of a panel all ask for the same one


def _counted(timeline: Timeline) -> Calendar:
    step = usual_step(timeline)
    if step >= _MONTH:
        return Calendar(year=_whole(12 / round(12 * (step / _YEAR))))
    if isinstance(timeline.step, Opening):
        week = float(len(timeline.step.slots))
        day = week / timeline.step.weekdays.sum()
    else:
        first, last = clock_times(timeline, np.array([0, _MEASURED]))
        week = _MEASURED * (7 * _DAY / (last - first)) if last > first else 0.0
        is_even = abs(week * (step / _DAY) - 7) < 1
        week = 7 * (_DAY / step) if is_even else week
        day = week / (7 if is_even else 5)
    return Calendar(_whole(day), _whole(week), week * (_YEAR / _DAY) / 7 or None)


def _whole(count: float) -> int | None:
    return round(count) if count > 1.5 and abs(count - round(count)) < 1e-3 else None
