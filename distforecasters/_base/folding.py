"""Fold an ordinary series into rows, such as hourly values into one row per day.

A folding's `locate` maps positions in the series to rows and cells. Cells follow the local clock
and calendar, so daylight saving time and the lengths of months do not shift them.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.offsets import BaseOffset

from .._numerics.arrays import Array
from .._numerics.checks import check_count, check_size
from .frequency import DAY, Opening, calendar_unit, is_fixed
from .seasons import find_season
from .timeline import Timeline, clock_times, is_dated, usual_step

_DAY = pd.Timedelta(days=1)
_MOST_DAYS = {offsets.Week: 7, offsets.MonthEnd: 31, offsets.QuarterEnd: 92, offsets.YearEnd: 366}
_EVEN = offsets.Tick, offsets.Day, offsets.Week  # these have a fixed length without a time zone
_LEAP_YEAR = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MONTH = pd.Timedelta(days=28)
_LONGEST_DETECTED = 400  # the longest season that is sought, which allows for a year of days


@dataclass(frozen=True, eq=False)
class CountFolding:
    """A folding into rows of `width` consecutive values, starting from the first value.

    In a time zone, rows that divide a day or span whole days follow the local clock.
    """

    timeline: Timeline
    width: int

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """Return the row and the cell of each position in the series."""
        timeline = self.timeline
        zoned = getattr(timeline.anchor, "tz", None) and is_fixed(timeline.step)
        if zoned and _fits_the_day(self.width * usual_step(timeline)):
            elapsed = clock_times(timeline, positions) - clock_times(timeline, np.arange(1))[0]
            return _never_back(*np.divmod((elapsed // usual_step(timeline)).to_numpy(), self.width))
        return np.divmod(positions, self.width)


def _fits_the_day(span: pd.Timedelta) -> bool:
    """Return whether rows of this span must follow the clock to stay aligned with the day.

    Rows of an hour or less stay aligned by themselves when the clocks change.
    """
    return span > pd.Timedelta(hours=1) and pd.Timedelta(0) in (span % _DAY, _DAY % span)


def _never_back(rows: Array, cells: Array) -> tuple[Array, Array]:
    """Keep the row numbers from decreasing when the clocks go back.

    A repeated time that would return to the previous row goes to the first cell of the later row.
    """
    kept = np.maximum.accumulate(np.maximum(rows, 0))
    return kept, np.where(kept == rows, cells, 0)


@dataclass(frozen=True, eq=False)
class CalendarFolding:
    """A folding with one row per calendar unit, as wide as the longest such unit.

    In a unit of whole months, each month has its own range of cells, so a date keeps its cell in a
    leap year. If `ends_last`, the last day of a month takes the month's last cell, however short
    the month is.
    """

    timeline: Timeline
    unit: BaseOffset
    step: pd.Timedelta
    width: int
    slots: Array | None = None  # how many days each month of the unit has room for
    ends_last: bool = False

    @classmethod
    def of(cls, timeline: Timeline, period: str) -> "CalendarFolding":
        if not is_dated(timeline):
            raise ValueError(f"period={period!r} needs dates as y's index. Give a count.")
        unit = calendar_unit("period, if not a count,", period)
        days, span, step = _MOST_DAYS.get(type(unit), 1), _longest_span(unit), usual_step(timeline)
        if span < 1.5 * step:
            raise ValueError(f"period={period!r} must span several of y's steps, which are {step}.")
        if days > 7 and step <= _DAY and _DAY % step == pd.Timedelta(0):
            slots = _month_slots(unit, _counts_workdays(timeline, unit))
            return cls(timeline, unit, step, int(slots.sum() * (_DAY // step)), slots)
        if step >= _MONTH:
            width = round(span / step)
            width = unit.n * round(days / 30.5) // round(step / _DAY / 30.5) if days > 7 else width
        elif _skips_weekends(timeline):
            width = 5 * (span.days // 7) + min(span.days % 7, 5)
        else:
            width = -(-span // step)
        return cls(timeline, unit, step, int(width))

    @cached_property
    def _first_cell(self) -> int | None:
        """The first value's cell if all rows are regular, so that division finds any other cell.

        It is None if cells must be read from the clock.
        """
        timeline, unit = self.timeline, self.unit
        if timeline.counts_months:
            months = unit.n * round(_MOST_DAYS.get(type(unit), 1) / 30.5)
            is_regular = self.width * round(self.step / _DAY / 30.5) == months
        else:
            is_zoned = timeline.zone or getattr(timeline.anchor, "tz", None)
            are_even = isinstance(timeline.offset, _EVEN) and isinstance(unit, _EVEN)
            is_regular = are_even and not is_zoned and self.width * self.step == _longest_span(unit)
        if not is_regular:
            return None
        return timeline.fact(("first cell", unit), lambda: int(self._by_clock(np.arange(1))[1][0]))

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """Return the row and the cell of each position in the series."""
        if self._first_cell is None:
            return self._by_clock(positions)
        return _never_back(*np.divmod(positions + self._first_cell, self.width))

    def _by_clock(self, positions: Array) -> tuple[Array, Array]:
        """Return rows and cells from the local date and time of each position."""
        clock, size = clock_times(self.timeline, positions), self.unit.n
        base = self.unit.base
        first = clock_times(self.timeline, np.arange(1)).to_period(base).asi8[0] // size
        rows = clock.to_period(base).asi8 // size
        distinct, places = np.unique(rows, return_inverse=True)
        starts = pd.PeriodIndex.from_ordinals(distinct * size, freq=base).start_time[places]
        if self.slots is not None:
            cells = self._by_date(clock, _months(starts, clock), self.slots)
        elif self.step >= _MONTH:
            cells = _months(starts, clock) // round(self.step / _DAY / 30.5)
        elif _skips_weekends(self.timeline):
            cells = np.busday_count(*(t.to_numpy("datetime64[D]") for t in (starts, clock)))
        else:
            cells = (clock - starts) // self.step
        return _never_back(rows - first, np.minimum(np.asarray(cells), self.width - 1))

    def suited_to(self, values: Array) -> "CalendarFolding":
        """Choose `ends_last` by the residual sum of squares after row and cell effects."""
        if self.slots is None:
            return self
        positions = np.flatnonzero(~np.isnan(values))

        def residual_squares(folding: CalendarFolding) -> float:
            rows, cells = folding.locate(positions)
            series = pd.Series(values[positions])
            for groups in (cells, rows) * 2:  # remove cell means and row means, twice
                series -= series.groupby(groups).transform("mean")
            return series @ series

        return min(replace(self, ends_last=True), self, key=residual_squares)

    def _by_date(self, clock: pd.DatetimeIndex, months: Array, slots: Array) -> Array:
        """Return the cells in a unit of whole months. `months` counts from the unit's start."""
        dates = clock.to_numpy("datetime64[D]")
        month = dates.astype("datetime64[M]")
        first, following = month.astype(dates.dtype), (month + 1).astype(dates.dtype)
        week = "1111100" if _counts_workdays(self.timeline, self.unit) else "1111111"
        is_last = self.ends_last & (np.busday_count(dates, following, week) == 1)
        day = np.where(is_last, slots[months] - 1, np.busday_count(first, dates, week))
        before = np.cumsum(slots) - slots
        within_day = (clock - clock.normalize()) // self.step
        return (before[months] + day) * (_DAY // self.step) + within_day


def _longest_span(unit: BaseOffset) -> pd.Timedelta:
    return pd.Timedelta(unit) if is_fixed(unit) else unit.n * _MOST_DAYS.get(type(unit), 1) * _DAY


def _months(starts: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> Array:
    return np.asarray((clock.year - starts.year) * 12 + clock.month - starts.month)


def _counts_workdays(timeline: Timeline, unit: BaseOffset) -> bool:
    """Return whether cells count working days, as business data do except in rows of years."""
    return _skips_weekends(timeline) and not isinstance(unit, offsets.YearEnd)


def _month_slots(unit: BaseOffset, workdays: bool) -> Array:
    """Return the greatest number of days, or of working days, in each month of a unit."""
    count = unit.n * round(_MOST_DAYS[type(unit)] / 30.5)
    if isinstance(unit, offsets.YearEnd):
        return np.resize(np.roll(_LEAP_YEAR, -unit.month), count)
    return np.full(count, 23 if workdays else 31)


def _skips_weekends(timeline: Timeline) -> bool:
    if not isinstance(timeline.step, offsets.BusinessDay):
        return False
    return not np.busdaycalendar(timeline.step.weekmask or "1111100").weekmask[5:].any()


def _opening(timeline: Timeline) -> Opening | None:
    """Return the timeline's working calendar, if it has opening hours or custom business days."""
    if isinstance(timeline.step, offsets.BusinessHour | offsets.CustomBusinessDay):
        return Opening.of(clock_times(timeline, np.arange(24 * 21)))  # three weeks at least
    return timeline.step if isinstance(timeline.step, Opening) else None


@dataclass(frozen=True, eq=False)
class OpenFolding:
    """A folding by a working calendar: a row per week or open day, and a cell per open time."""

    timeline: Timeline
    opening: Opening
    by_week: bool

    @property
    def width(self) -> int:
        return len(self.opening.slots if self.by_week else self.opening.times)

    def numbers(self, positions: Array) -> tuple[Array, Array]:
        """Return each position's row, counted from 1970, and its cell."""
        slots = self.opening.slots
        numbers = self.opening.numbers(clock_times(self.timeline, positions))[0]
        weeks, places = np.divmod(numbers, len(slots))
        if self.by_week:
            return weeks, places
        days = np.cumsum(self.opening.weekdays)
        rows = weeks * days[-1] + days[slots[places] // DAY]
        return rows, np.searchsorted(self.opening.times, slots[places] % DAY)

    def locate(self, positions: Array) -> tuple[Array, Array]:
        """Return the row and the cell of each position in the series."""
        rows, cells = self.numbers(positions)
        return rows - self.numbers(np.arange(1))[0], cells


def make_folding(
    timeline: Timeline, period: int | str | None, values: Array
) -> tuple[Any, int | str]:
    """Return the folding for `period`, a count or a calendar unit, and the period used.

    If `period` is None, it is chosen from the frequency of the dates, or else by a search for a
    season in `values`.
    """
    if period is None and is_dated(timeline):
        step = usual_step(timeline)
        units = {"h": pd.Timedelta(minutes=1), "D": _DAY / 2, "W": _DAY, "Y": 184 * _DAY}
        period = next((unit for unit, longest in units.items() if step <= longest), None)
    if period is None:
        period = find_season(values[-20 * _LONGEST_DETECTED :], None, _LONGEST_DETECTED) or 1
    folding: CountFolding | CalendarFolding | OpenFolding
    if isinstance(period, str):
        folding, opening = CalendarFolding.of(timeline, period), _opening(timeline)
        if opening and folding.unit in (offsets.Day(), offsets.Week(weekday=6)):
            folding = OpenFolding(timeline, opening, folding.unit != offsets.Day())
    else:
        folding = CountFolding(timeline, check_count("period", period))
    check_size(folding.width, "grid points", f"period={period!r}")
    return folding, period


class _Cells(NamedTuple):
    """The layout of a folded table."""

    places: Array  # each time's position in the flattened table
    index: pd.PeriodIndex
    columns: pd.Index
    shown: Array | slice  # the columns that are open


@lru_cache(maxsize=1)  # the series of a panel, and their drivers, mostly have the same times
def _cells(stamps: bytes, dtype: np.dtype, period: str) -> _Cells:
    """Lay out the folded table for these times, which are passed as bytes to be hashable."""
    times = pd.DatetimeIndex(np.frombuffer(stamps, dtype))
    timeline = Timeline.of(times)
    folding = CalendarFolding.of(timeline, period)
    check_size(folding.width, "grid points", f"period={period!r}")
    rows, cells = folding.locate(timeline.positions(times, "The table"))
    check_size((rows[-1] + 1) * folding.width, "cells", "The table")
    size = folding.unit.n
    first = times[:1].to_period(folding.unit.base).asi8[0] // size
    ordinals = (first + np.arange(rows[-1] + 1)) * size
    index = pd.PeriodIndex.from_ordinals(ordinals, freq=folding.unit)
    columns = pd.RangeIndex(1, folding.width + 1)
    if folding.unit == offsets.Day():
        start = times[0].normalize()
        clocks = start + (times[0] - start) % folding.step + (columns - 1) * folding.step
        columns = clocks.strftime("%H:%M:%S" if clocks.second.any() else "%H:%M")
    shown = np.unique(cells) if _opening(timeline) else slice(None)
    return _Cells(rows * folding.width + cells, index, columns, shown)


def fold_series(series: pd.Series, period: str) -> pd.DataFrame:
    """Fold a series with distinct times and no time zone into one row per calendar unit.

    The columns of a day are times of day, and those of other units count from 1. Columns at which a
    working calendar is closed are left out. Values that share a cell are averaged.
    """
    places, index, columns, shown = _cells(series.index.asi8.tobytes(), series.index.dtype, period)
    values, size = series.to_numpy(float), len(index) * len(columns)
    is_seen = ~np.isnan(values)
    sums, counts = (np.bincount(places[is_seen], each, size) for each in (values[is_seen], None))
    means = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0)
    table = means.reshape(len(index), -1)[:, shown]
    return pd.DataFrame(table, index.rename(series.index.name), columns[shown], copy=False)
