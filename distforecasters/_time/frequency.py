"""Find the step of dates that have no `freq`, some of which may be missing."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from .._core.arrays import Array
from .opening import find_opening

_MOSTLY = 0.7  # of the dates, for an offset that the others just miss
_MONTHLY = (
    offsets.MonthBegin,
    offsets.MonthEnd,
    offsets.BusinessMonthBegin,
    offsets.BusinessMonthEnd,
)
_DAYS_TO_NOTICE_WEEKENDS = 7  # any shorter span may hold no weekend
_FINEST_SHARE = 50  # a step this much shorter than the usual gap means irregular times


def calendar_unit(name: str, text: str) -> Any:
    """The pandas offset of a period frequency."""
    try:
        return pd.Period("2000-01-01", text).freq
    except (TypeError, ValueError):
        units = "'h', 'D', 'W', 'M', 'Q' or 'Y'"
        raise ValueError(f"{name} must be a calendar unit such as {units}; got {text!r}.") from None


def is_fixed(step: Any) -> bool:
    """Whether an offset is a fixed length of time. A day is not, though pandas 2 counts it so."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def fixed_step(length: pd.Timedelta) -> Any:
    """The offset of exactly this length."""
    step = to_offset(length)
    return step if is_fixed(step) else offsets.Hour(24 * step.n)


def common_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    """The longest time that divides every gap."""
    return pd.Timedelta(int(np.gcd.reduce(np.diff(index.as_unit("ns").asi8))))


def find_step(index: pd.DatetimeIndex) -> tuple[Any, bool]:
    """The offset or `Opening` between periods, and whether the dates keep to it only roughly."""
    if len(index) < 2:
        raise ValueError(
            "One date does not show how long a period is. Give more rows, or a PeriodIndex."
        )
    gaps = np.diff(index.values)
    if (gaps == gaps[0]).all() and gaps[0] < np.timedelta64(12, "h"):  # long series are mostly so
        return fixed_step(pd.Timedelta(gaps[0])), False
    wall = index.tz_localize(None)
    days = wall.normalize()
    times = (wall - days).value_counts()
    if len(times) > 1 and common_step(index) % pd.Timedelta(days=1) == pd.Timedelta(0):
        return fixed_step(common_step(index)), False  # whole days of UTC, shown in a local zone
    # A change of clocks can move the odd midnight to one o'clock.
    if not days.is_unique or times.iloc[0] < 0.9 * len(wall):
        return _short_step(index, wall), False
    if len(days) > 2 and (regular := pd.infer_freq(days)):
        return to_offset(regular), False
    gaps = np.diff(days) // np.timedelta64(1, "D")
    step, rough = _monthly_step(days, gaps) or _daily_step(days, gaps)
    if step in (offsets.Day(), offsets.BusinessDay()):
        opening = find_opening(wall, pd.Timedelta(days=1))
        if opening is not None and opening.weekdays.tolist() != [True] * 5 + [False] * 2:
            return opening, False
    return step, rough


def _monthly_step(days: pd.DatetimeIndex, gaps: Array) -> tuple[Any, bool] | None:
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


def _daily_step(days: pd.DatetimeIndex, gaps: Array) -> tuple[Any, bool]:
    length, weekdays = int(np.gcd.reduce(gaps)), np.bincount(days.dayofweek)
    if weekdays.max() > _MOSTLY * len(days) and gaps.min() > 3:  # holidays move the odd one
        weeks = int(np.gcd.reduce(np.round(gaps / 7).astype(int)))
        return offsets.Week(weeks, weekday=int(weekdays.argmax())), length % 7 != 0
    if length == 1 and gaps.sum() >= _DAYS_TO_NOTICE_WEEKENDS and len(weekdays) <= 5:
        return offsets.BusinessDay(), False
    return offsets.Day(length), False


def _short_step(index: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> Any:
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
