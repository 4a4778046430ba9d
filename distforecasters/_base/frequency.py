"""Infer the frequency of dates that have no `freq`, and of which some may be missing.

The result is a pandas offset, or an `Opening`: a working calendar that lists the times of the week
at which the series has values, such as a shop's opening hours.
"""

import calendar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BaseOffset

from .._numerics.arrays import Array

DAY, WEEK = 86_400, 7 * 86_400
_MONDAY = pd.Timestamp("1970-01-05")
_BY_CHANCE = 0.05  # the accepted risk of declaring any time closed that is merely missing
_FEWEST_WEEKS = 3  # needed to close hours on one weekday only, since outages also last for hours
_MOSTLY = 0.7  # an offset is accepted as approximate if more than this share of dates lies on it
_MONTHLY = (
    offsets.MonthBegin,
    offsets.MonthEnd,
    offsets.BusinessMonthBegin,
    offsets.BusinessMonthEnd,
)
_DAYS_TO_NOTICE_WEEKENDS = 7  # any shorter span may hold no weekend
_FINEST_SHARE = 50  # times are irregular if the median gap is more than this many common steps


def _seconds(clock: pd.DatetimeIndex) -> Array:
    """Return the seconds since the first Monday of 1970."""
    return np.asarray((clock - _MONDAY) // pd.Timedelta(seconds=1))


@dataclass(frozen=True, eq=False)
class Opening:
    """A weekly working calendar, in local time. One step leads from an open time to the next."""

    slots: Array  # the open times in increasing order, in seconds since Monday's start
    length: int  # the duration of one period, in seconds

    @classmethod
    def of(cls, clock: pd.DatetimeIndex) -> "Opening":
        """Return the calendar that is open at exactly the times of the week that occur."""
        slots = np.unique(_seconds(clock) % WEEK)
        return cls(slots, int(np.gcd.reduce(np.diff(slots, append=slots[0] + WEEK))))

    @property
    def weekdays(self) -> Array:
        """A mask of the weekdays that have an open time, from Monday to Sunday."""
        return np.isin(np.arange(7), self.slots // DAY)

    @property
    def times(self) -> Array:
        """The times of day, in seconds, that are open on at least one weekday."""
        return np.unique(self.slots % DAY)

    def numbers(self, clock: pd.DatetimeIndex) -> tuple[Array, Array]:
        """Return each time's count of open periods since 1970, and a mask of the closed times."""
        weeks, seconds = np.divmod(_seconds(clock), WEEK)
        places = np.searchsorted(self.slots, seconds, "right") - 1
        closed = (self.slots[places] != seconds) | (clock != clock.floor("s"))
        return weeks * len(self.slots) + places, closed

    def dates(self, numbers: Array) -> pd.DatetimeIndex:
        """Return the times of the open periods with these numbers, undoing `numbers`."""
        weeks, places = np.divmod(numbers, len(self.slots))
        return _MONDAY + pd.to_timedelta(weeks * WEEK + self.slots[places], "s")

    def __str__(self) -> str:
        days = " ".join(np.array(calendar.day_abbr)[self.weekdays])
        if self.length >= DAY:
            return f"1 day ({days})"
        first, last = (f"{time // 3600:02}:{time % 3600 // 60:02}" for time in self.times[[0, -1]])
        return f"{self.length / 60:g} min ({days}, {first} to {last})"


def find_opening(clock: pd.DatetimeIndex, step: pd.Timedelta) -> Opening | None:
    """Infer a working calendar from increasing times, or return None if no time seems closed.

    A weekday or a time of day is closed if it is always absent, and has come round too often for
    that to be chance.
    """
    length, rest = divmod(step, pd.Timedelta(seconds=1))
    if rest or DAY % length or not clock.is_unique or (clock != clock.floor("s")).any():
        return None
    days, times = np.divmod(_seconds(clock), DAY)
    if (times % length != times[0] % length).any():
        return None
    cells, present = times // length, np.unique(days)
    days_seen = np.bincount(present % 7, minlength=7)
    days_passed = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    shut = _always_absent(days_seen, days_passed)
    shut[5:] |= days[-1] - days[0] >= 7 and not days_seen[5:].any()  # one empty weekend is enough

    seen = np.bincount(days % 7 * (DAY // length) + cells, minlength=WEEK // length).reshape(7, -1)
    chances = np.repeat(days_seen[:, None], seen.shape[1], axis=1)
    chances[days[0] % 7, : cells[0]] -= 1
    chances[days[-1] % 7, cells[-1] + 1 :] -= 1
    closed = shut[:, None] | _always_absent(seen.sum(axis=0), chances.sum(axis=0))
    closed |= _always_absent(seen, chances) & (chances >= _FEWEST_WEEKS)
    if not closed.any():
        return None
    return Opening(np.flatnonzero(~closed) * length + times[0] % length, length)


def _always_absent(seen: Array, chances: Array) -> Array:
    """Mark the slots that were never observed, although they had too many chances to be missed.

    The rate of missing values is estimated from the other slots, by Laplace's rule. The test has a
    Bonferroni correction for the number of slots.
    """
    missed = 1 - (seen.sum() + 1) / (chances[seen > 0].sum() + 2)
    return (seen == 0) & (seen.size * missed**chances < _BY_CHANCE)


def calendar_unit(name: str, text: str) -> BaseOffset:
    """Return the pandas offset for a period frequency such as "D", given as parameter `name`."""
    try:
        return pd.Period("2000-01-01", text).freq
    except (TypeError, ValueError):
        units = "'h', 'D', 'W', 'M', 'Q' or 'Y'"
        raise ValueError(f"{name} must be a calendar unit such as {units}; got {text!r}.") from None


def is_fixed(step: object) -> bool:
    """Return whether an offset has a fixed duration. A day has none, although pandas 2 says so."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def fixed_step(length: pd.Timedelta) -> BaseOffset:
    """Return an offset of exactly this duration, with days expressed in hours."""
    step = to_offset(length)
    return step if is_fixed(step) else offsets.Hour(24 * step.n)


def common_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the greatest common divisor of the gaps between the times."""
    return pd.Timedelta(int(np.gcd.reduce(np.diff(index.as_unit("ns").asi8))))


def find_step(index: pd.DatetimeIndex) -> tuple[Any, bool]:
    """Return the offset or `Opening` between periods, and whether dates follow it only roughly."""
    if len(index) < 2:
        raise ValueError(
            "One date does not show how long a period is. Give more rows, or a PeriodIndex."
        )
    gaps = np.diff(index.values)
    if (gaps == gaps[0]).all() and gaps[0] < np.timedelta64(12, "h"):  # the usual long series
        return fixed_step(pd.Timedelta(gaps[0])), False
    wall = index.tz_localize(None)
    days = wall.normalize()
    times = (wall - days).value_counts()
    if len(times) > 1 and common_step(index) % pd.Timedelta(days=1) == pd.Timedelta(0):
        return fixed_step(common_step(index)), False  # whole days of UTC, shown in a local zone
    # Daylight saving time can move an occasional midnight to one o'clock.
    if not days.is_unique or times.iloc[0] < 0.9 * len(wall):
        return _intraday_step(index, wall), False
    if len(days) > 2 and (regular := pd.infer_freq(days)):
        return to_offset(regular), False
    gaps = np.diff(days) // np.timedelta64(1, "D")
    step, rough = _monthly_step(days, gaps) or _daily_step(days, gaps)
    if step in (offsets.Day(), offsets.BusinessDay()):
        opening = find_opening(wall, pd.Timedelta(days=1))
        if opening is not None and opening.weekdays.tolist() != [True] * 5 + [False] * 2:
            return opening, False
    return step, rough


def _monthly_step(days: pd.DatetimeIndex, gaps: Array) -> tuple[BaseOffset, bool] | None:
    """Return a step of months or half months as `find_step` does, or None if none fits."""
    month_gaps = np.diff(days.year * 12 + days.month)
    if (month_gaps > 0).all() and gaps.min() >= 24:
        months = int(np.gcd.reduce(month_gaps))
        options = [kind(months) for kind in _MONTHLY]
        shares = [np.mean([option.is_on_offset(day) for day in days]) for option in options]
        if max(shares) > _MOSTLY:
            return options[np.argmax(shares)], max(shares) < 1
        week, weekday = min((days[0].day - 1) // 7, 3), days[0].dayofweek
        option = offsets.WeekOfMonth(months, week=week, weekday=weekday)
        if len(days) > 5 and all(map(option.is_on_offset, days)):
            return option, False
        if np.gcd.reduce(gaps) < 28 or days.day.nunique() == 1:
            return pd.DateOffset(months=months, day=int(np.bincount(days.day).argmax())), True
    for kind in (offsets.SemiMonthBegin, offsets.SemiMonthEnd):
        if len(days) > 3 and all(map(kind().is_on_offset, days)):
            return kind(), False
    return None


def _daily_step(days: pd.DatetimeIndex, gaps: Array) -> tuple[BaseOffset, bool]:
    """Return a step of weeks, business days or days, as `find_step` does."""
    length, weekdays = int(np.gcd.reduce(gaps)), np.bincount(days.dayofweek)
    if weekdays.max() > _MOSTLY * len(days) and gaps.min() > 3:  # holidays move a few dates
        weeks = int(np.gcd.reduce(np.round(gaps / 7).astype(int)))
        return offsets.Week(weeks, weekday=int(weekdays.argmax())), length % 7 != 0
    if length == 1 and gaps.sum() >= _DAYS_TO_NOTICE_WEEKENDS and len(weekdays) <= 5:
        return offsets.BusinessDay(), False
    return offsets.Day(length), False


def _intraday_step(index: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> BaseOffset | Opening:
    """Return the step of times that vary within the day. `wall` has them on the local clock."""
    office = (wall.dayofweek < 5) & (wall.hour >= 9) & (wall.hour < 17) & (wall == wall.floor("h"))
    if office.all() and wall.hour.nunique() == 8 and wall[0].date() != wall[-1].date():
        return offsets.BusinessHour()
    step, gaps = max(common_step(index), common_step(wall)), index[1:] - index[:-1]
    if gaps.median() > _FINEST_SHARE * step:
        odd = index[1:][gaps % gaps.median() != pd.Timedelta(0)]
        raise ValueError(
            f"y's times are irregular, as at {(odd if len(odd) else index)[0]}. Round them, or "
            "group events into periods with to_samples."
        )
    return find_opening(wall, step) or fixed_step(step)
