"""Map the labels of a time index to consecutive positions, and back.

A `Timeline` numbers every period, observed or not, so that a missing date leaves a gap and lags
keep their meaning. A `Calendar` gives the number of periods in a day, a week and a year.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from .._numerics.arrays import Array
from .._numerics.checks import check_size
from .frequency import WEEK, Opening, common_step, find_step, is_fixed

_RETIRED_WEEKS = 8  # longer than a closure for holidays
_CLOCK_CHANGE = pd.Timedelta(hours=1)
_DAY, _MONTH, _YEAR = (pd.Timedelta(days=days) for days in (1, 28, 365.25))
# The week is measured over this many periods: whole weeks of days, working days or working hours.
_MEASURED = 840
# A lone date is far from the others if its gap exceeds this many usual gaps, and this many of the
# longest other gap. Fewer dates than `_FEWEST_DATES` do not show what gaps are usual.
USUAL_GAPS, _LONGEST_GAPS, _FEWEST_DATES = 30, 3, 6
_MONTHLY = (
    *(offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
    *(offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
)

Fact = TypeVar("Fact")


@dataclass(frozen=True, eq=False)
class Timeline:
    """A regular sequence of periods, numbered from 0.

    Labels are computed from `anchor`, the label of the period at `position`. The anchor is kept
    recent, so that few steps have to be counted from it.
    """

    step: Any  # a whole number, a pandas offset or an `Opening`
    anchor: pd.Index
    position: int = 0
    zone: tzinfo | None = None  # if set, periods follow this zone's clock; `anchor` is local time
    rough: bool = False  # if set, any date stands for its month or week, as for trading days
    moved: tuple[tuple[int, pd.Timestamp], ...] = ()  # positions and dates off their usual day

    @classmethod
    def of(cls, index: pd.Index) -> "Timeline":
        """Infer the timeline of an index, whose first label gets the position 0."""
        _refuse_repeats(index)
        if isinstance(index, pd.PeriodIndex):
            return cls(index.freq.n, index[:1])
        if not isinstance(index, pd.DatetimeIndex):
            spaced = len(index) > 2 or (len(index) == 2 and isinstance(index, pd.RangeIndex))
            return cls(int(np.gcd.reduce(np.diff(index))) if spaced else 1, index[:1])
        step, rough = (index.freq, False) if index.freq else find_step(index)
        if is_fixed(step) and common_step(index) % step == pd.Timedelta(0):
            return cls(step, index[:1])
        wall = index.tz_localize(None)
        first = wall[:1]
        if not (is_fixed(step) or isinstance(step, offsets.BusinessHour | Opening)):
            first = first.normalize() + (wall - wall.normalize()).value_counts().index[0]
        if rough and isinstance(step, offsets.Week):
            first += pd.Timedelta(days=(step.weekday - first[0].dayofweek + 3) % 7 - 3)
        elif rough:
            start = step.base.rollforward(first[0].replace(day=1)) + 0 * step
            first = pd.DatetimeIndex([start], name=index.name)
        return cls(step, first, 0, index.tz, rough)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def fact(self, key: Hashable, compute: Callable[[], Fact]) -> Fact:
        """Return a fact about this timeline, computed once for all series that share it."""
        facts = vars(self).setdefault("_facts", {})
        if key not in facts:
            facts[key] = compute()
        return facts[key]

    @property
    def offset(self) -> Any:
        """The step, which for periods is their frequency and not the multiple of it."""
        return self.anchor.freq if isinstance(self.anchor, pd.PeriodIndex) else self.step

    @property
    def counts_months(self) -> bool:
        """Whether each step is a whole number of calendar months."""
        return isinstance(self.offset, _MONTHLY)

    @cached_property
    def latest(self) -> pd.Index:
        """The label of the anchor, as an index of length 1."""
        return self._as_given(np.array([self.position]), self._zoned(self.anchor))

    @cached_property
    def first_number(self) -> int:
        """The number of the first period, in a numbering common to all series of this frequency."""
        label = self.anchor[0]
        if isinstance(label, pd.Period):
            return int(label.ordinal // self.step - self.position)
        if not isinstance(label, pd.Timestamp):
            return int(label // self.step - self.position)
        if isinstance(self.step, Opening):
            return int(self.step.numbers(self.anchor)[0][0] - self.position)
        if isinstance(self.step, offsets.BusinessDay):
            week = self.step.weekmask or "1111100"
            return int(np.busday_count("1970-01-01", label.date(), week) - self.position)
        usual = np.median(np.diff(self._labels(self.position + np.arange(4)).tz_localize(None)))
        if usual >= pd.Timedelta(days=28):
            months = round(usual / pd.Timedelta(days=30.4))
            return (12 * label.year + label.month) // months - self.position
        return (label.tz_localize(None) - pd.Timestamp(0)) // pd.Timedelta(usual) - self.position

    def noting(self, index: pd.Index, positions: Array) -> "Timeline":
        """Return a timeline that remembers those dates of `index` that are off their usual day."""
        if not (self.rough and isinstance(index, pd.DatetimeIndex) and len(index)):
            return self
        off = self.labels(positions) != index
        moved = dict(self.moved) | dict(zip(positions[off].tolist(), index[off], strict=True))
        return replace(self, moved=tuple(moved.items()))

    def _as_given(self, positions: Array, labels: pd.Index) -> pd.Index:
        """Replace regular labels by the dates that the user gave, where those differed."""
        moved = dict(self.moved)
        if not moved or moved.keys().isdisjoint(positions.tolist()):
            return labels
        dates = map(moved.get, positions.tolist(), labels)
        return pd.DatetimeIndex(list(dates), dtype=labels.dtype, name=labels.name)

    def moved_to(self, position: int) -> "Timeline":
        """Return the same timeline, anchored at `position`."""
        return replace(self, anchor=self._labels(np.array([position])), position=position)

    def starting_at(self, label: pd.Index) -> "Timeline":
        """Return a timeline of the same periods, renumbered so that `label` has the position 0."""
        return replace(self.moved_to(self.positions(label, "y")[0]), position=0, moved=())

    def labels(self, positions: Array) -> pd.Index:
        """Return the labels of increasing positions."""
        if not len(positions):
            return self.labels(np.array([self.position]))[:0]
        return self._as_given(positions, self._zoned(self._labels(positions)))

    def _zoned(self, labels: pd.Index) -> pd.Index:
        """Attach the timeline's zone, if it has one, to local clock times."""
        if self.zone is None:
            return labels
        zoned = labels.tz_localize(self.zone, np.ones(len(labels), dtype=bool), "shift_forward")
        # sktime's composites use `freq`. Where pandas 2 refuses it, pytz's own errors are raised.
        with suppress(Exception):
            zoned.freq = labels.freq
        return zoned

    def _labels(self, positions: Array) -> pd.Index:
        """Return the regular labels of increasing positions, in the form of the anchor."""
        steps, first = positions - self.position, self.anchor[0]
        if isinstance(self.anchor, pd.PeriodIndex):
            index = pd.PeriodIndex.from_ordinals(first.ordinal + steps * self.step, freq=first.freq)
        elif isinstance(self.step, Opening):
            index = self.step.dates(self.first_number + positions).as_unit(self.anchor.unit)
        elif isinstance(self.anchor, pd.DatetimeIndex):
            start, count = self._date(int(steps[0])), steps[-1] - steps[0] + 1
            index = pd.date_range(start, periods=count, freq=self.step, unit=self.anchor.unit)
            index = index if count == len(steps) else index[steps - steps[0]]
        else:
            index = pd.Index(int(first) + steps * self.step)
        return index.rename(self.anchor.name)

    def _date(self, steps: int) -> pd.Timestamp:
        """Return the date that lies `steps` after the anchor.

        Business hours counted backwards can land on closing time. Going one step too far and then
        forward gives the next opening time instead.
        """
        if steps < 0 and isinstance(self.step, offsets.BusinessHour):
            return self.anchor[0] + (steps - 1) * self.step + self.step
        return self.anchor[0] + steps * self.step

    def positions(self, index: pd.Index, name: str, strict: bool = True) -> Array:
        """Return the position of each label. `name` identifies the data in error messages.

        A label between two periods is an error if `strict`, and otherwise gets the position −1.
        """
        _refuse_repeats(index, name)
        steps, between = self._steps(self._conform(index, name), name)
        if strict and between.any():
            raise ValueError(
                f"{name} has the label {index[between][0]}, which falls between the periods of y: "
                f"they pass through {self.anchor[0]} in steps of {self.step}."
            )
        if strict and (twice := np.flatnonzero(np.diff(steps) == 0)).size:
            raise ValueError(f"{name} has two rows in the period of {index[twice[0]]}.")
        return np.where(between, -1, self.position + steps)

    def is_closed_at(self, index: pd.Index) -> bool:
        """Return whether any label lies outside the working calendar."""
        if not isinstance(self.step, Opening) and self.step != offsets.BusinessDay():
            return False
        return bool(self._steps(self._conform(index, "y"), "y")[1].any())

    def _conform(self, index: pd.Index, name: str) -> pd.Index:
        """Convert an index to the anchor's type and time zone, or raise an error."""
        anchor = self.anchor
        if isinstance(anchor, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
            index = index.to_period(anchor.freq)
        if isinstance(anchor, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
            if index.tz is None and (anchor.tz or self.zone) is None:
                return index
            if index.tz is not None and (anchor.tz or self.zone) is not None:
                index = index.tz_convert(anchor.tz or self.zone)
                return index if self.zone is None else index.tz_localize(None)
        elif index.dtype == anchor.dtype or {index.dtype.kind, anchor.dtype.kind} <= {"i", "u"}:
            return index
        raise ValueError(f"{name} is indexed by {index.dtype}, but y was by {self.latest.dtype}.")

    def _steps(self, index: pd.Index, name: str) -> tuple[Array, Array]:
        """Return each label's steps from the anchor, and a mask of the labels between periods."""
        first = self.anchor[0]
        if isinstance(index, pd.PeriodIndex):
            steps, rest = np.divmod(index.asi8 - first.ordinal, self.step)
        elif not isinstance(index, pd.DatetimeIndex):
            steps, rest = np.divmod(index.to_numpy(np.int64) - int(first), self.step)
        elif isinstance(self.step, Opening):
            numbers, rest = self.step.numbers(index)
            steps = numbers - self.first_number - self.position
        elif self.rough and isinstance(self.step, offsets.Week):
            steps, rest = np.divmod(((index - first).days.to_numpy() + 3) // 7, self.step.n)
        elif self.rough:
            months = (index.year - first.year) * 12 + index.month - first.month
            months_per_step = self.step.kwds.get("months", self.step.n)
            steps, rest = np.divmod(months.to_numpy(np.int64), months_per_step)
        elif is_fixed(self.step):
            steps, rest = np.divmod((index - first).to_numpy(), pd.Timedelta(self.step).to_numpy())
        else:  # days, weeks and months differ in length: count them
            back = len(pd.date_range(first, min(index.min(), first), freq=-1 * self.step))
            dates = pd.date_range(self._date(-back), max(index.max(), first), freq=self.step)
            slack = _CLOCK_CHANGE * int(self.zone is not None)
            found = dates.get_indexer(index, "pad", tolerance=slack)
            return found - back, found < 0
        check_size(np.abs(steps).max(), "cells", f"The time span of {name}")
        return steps, rest.astype(np.int64) != 0


def _refuse_repeats(index: pd.Index, name: str = "y") -> None:
    if not index.is_unique:
        raise ValueError(f"{name} has the period {index[index.duplicated()][0]} more than once.")


def refuse_lone_date(times: pd.Index, place: Callable[[int], str]) -> None:
    """Refuse a first or last time that lies far outside all others, as a mistyped year does.

    The times may repeat, and be in any order. `place` names a row, given its position in `times`.
    """
    if len(times) < _FEWEST_DATES or not _are_times(times):
        return
    distinct = times.unique().dropna().sort_values()
    if len(distinct) < _FEWEST_DATES:
        return
    stamps = distinct.start_time if isinstance(distinct, pd.PeriodIndex) else distinct
    has_dates = isinstance(stamps, pd.DatetimeIndex)
    gaps = np.diff(stamps.values) / (np.timedelta64(1, "D") if has_dates else 1)
    span = gaps[1:-1].sum()
    # A wrong year lies half a year outside a short series, and can lie a year outside a long one.
    least = max(np.clip(span, 180, 360) if has_dates else span, _LONGEST_GAPS * gaps[1:-1].max())
    for end, neighbour, side in [(-1, -2, "after"), (0, 1, "before")]:
        if gaps[end] > least and gaps[end] > USUAL_GAPS * np.median(gaps):
            lone, nearest = (str(distinct[k]).removesuffix(" 00:00:00") for k in (end, neighbour))
            row = int(np.argmax(times == distinct[end]))
            raise ValueError(
                f"{place(row)}: {lone} lies far {side} all other times, of which the nearest is "
                f"{nearest}. Correct it, or if it is right, add a row with blank values for the "
                "period next to it, within the gap."
            )


def retired(index: pd.Index) -> Array:
    """Mark the dates at times of the week that a working calendar once had, and has no longer.

    Such a time has been absent for the last `_RETIRED_WEEKS` weeks with data, and for three times
    as long as ever before, so that seasonal opening hours stay. None is marked if half would be.
    """
    none = np.zeros(len(index), dtype=bool)
    if not isinstance(index, pd.DatetimeIndex) or index.freq or len(index) < 4 * _RETIRED_WEEKS:
        return none
    weeks, slots = np.divmod(index.tz_localize(None).as_unit("s").asi8, WEEK)
    weeks = np.unique(weeks, return_inverse=True)[1]
    slots, counts = np.unique(slots, return_inverse=True, return_counts=True)[1:]
    if np.median(counts) < _RETIRED_WEEKS or len(index) < 3 * weeks.max():
        return none  # no weekly calendar
    order = np.lexsort((weeks, slots))
    gaps, ends = np.diff(weeks[order], prepend=0), np.cumsum(counts)
    gaps[ends - counts] = 1
    longest, since = np.maximum.reduceat(gaps, ends - counts), weeks.max() - weeks[order][ends - 1]
    found = (since > np.maximum(_RETIRED_WEEKS, 3 * longest))[slots]
    return found if found.mean() < 0.5 else none


def _are_times(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype.kind in "iu"


def check_index(index: pd.Index, name: str) -> None:
    """Refuse an index of the wrong type or order, with a shorter message than sktime's."""
    if len(index) and not _are_times(index):
        raise TypeError(
            f"{name}'s index must be of dates, periods or integers, not of type "
            f"{type(index[0]).__name__}. Convert dates with pandas.to_datetime."
        )
    if not index.is_monotonic_increasing:
        refuse_lone_date(index, lambda row: f"{name}, row {row}")  # sorting would not mend that
        label = index[1:][~(index[1:] >= index[:-1])][0]
        raise ValueError(f"{name}'s index is out of order at {label}. Use sort_index().")


def is_dated(timeline: Timeline) -> bool:
    return isinstance(timeline.anchor, pd.DatetimeIndex | pd.PeriodIndex)


def clock_times(timeline: Timeline, positions: Array) -> pd.DatetimeIndex:
    """Return the local time at which each period starts, without a time zone."""
    labels = timeline.labels(positions)
    return labels.start_time if isinstance(labels, pd.PeriodIndex) else labels.tz_localize(None)


def usual_step(timeline: Timeline) -> pd.Timedelta:
    """Return the typical time between consecutive periods."""
    if isinstance(timeline.step, Opening):
        return pd.Timedelta(seconds=timeline.step.length)

    def median_gap() -> pd.Timedelta:
        return pd.Timedelta(np.sort(np.diff(clock_times(timeline, np.arange(6))))[2])

    return timeline.fact("usual step", median_gap)


class Calendar(NamedTuple):
    """The number of periods in a day, a week and a year.

    A field is None without dates. A day or a week must also be a whole number of at least two
    periods.
    """

    day: int | None = None
    week: int | None = None
    year: float | None = None

    @property
    def short(self) -> list[int]:
        """The lengths of the day and the week, where they exist."""
        return [cycle for cycle in (self.day, self.week) if cycle]

    @property
    def cycles(self) -> tuple[float, ...]:
        return tuple(cycle for cycle in self if cycle)

    def of_rows(self, width: float) -> "Calendar":
        """Return the calendar of the series after folding into rows of `width` periods."""
        day, week, year = ((cycle or 0) / width for cycle in self)
        return Calendar(_whole(day), _whole(week), _whole(year) or (year if year >= 2 else None))


def calendar_of(timeline: Timeline) -> Calendar:
    """Return the calendar of a timeline. Closed hours and days do not count as periods."""
    if not is_dated(timeline):
        return Calendar()
    return timeline.fact("calendar", lambda: _compute_calendar(timeline))


def _compute_calendar(timeline: Timeline) -> Calendar:
    """Compute the calendar of a timeline that has dates."""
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
    """Return `count` as an integer if it is a whole number of at least 2, and otherwise None."""
    return round(count) if count > 1.5 and abs(count - round(count)) < 1e-3 else None


def date_cycles(timeline: Timeline) -> tuple[float, ...] | None:
    """Return the numbers of periods in a day, a week and a year, or None without dates."""
    return calendar_of(timeline).cycles if is_dated(timeline) else None
