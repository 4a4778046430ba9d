"""Find the step of dates that have no `freq`, some of which may be missing."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

_MONTHLY = (
    offsets.MonthBegin,
    offsets.MonthEnd,
    offsets.BusinessMonthBegin,
    offsets.BusinessMonthEnd,
)
_DAYS_TO_NOTICE_WEEKENDS = 7
_FINEST_SHARE = 50  # a step this much shorter than the usual gap means irregular times


def common_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Timedelta(int(np.gcd.reduce(np.diff(index.as_unit("ns").asi8))))


def find_step(index: pd.DatetimeIndex) -> tuple[Any, int]:
    """The offset between periods; and its months, if the dates only roughly keep to it."""
    if len(index) < 2:
        raise ValueError(
            "One date does not show how long a period is. Give more rows, or a PeriodIndex."
        )
    wall = index.tz_localize(None)
    days = wall.normalize()
    # A change of clocks can move the odd midnight to one o'clock.
    if not days.is_unique or (wall - days).value_counts().iloc[0] < 0.9 * len(wall):
        return _short_step(index, wall), 0
    if len(days) > 2 and (regular := pd.infer_freq(days)):
        return to_offset(regular), 0

    month_gaps, gaps = np.diff(days.year * 12 + days.month), np.diff(days) // np.timedelta64(1, "D")
    length = int(np.gcd.reduce(gaps))
    if (month_gaps > 0).all() and gaps.min() >= 24:
        months = int(np.gcd.reduce(month_gaps))
        options = [kind(months) for kind in _MONTHLY]
        shares = [np.mean([option.is_on_offset(day) for day in days]) for option in options]
        if max(shares) > 0.7:
            return options[np.argmax(shares)], months * (max(shares) < 1)
        weekday = offsets.WeekOfMonth(
            months, week=min((days[0].day - 1) // 7, 3), weekday=days[0].dayofweek
        )
        if len(days) > 5 and all(map(weekday.is_on_offset, days)):
            return weekday, 0
        if length < 28 or days.day.nunique() == 1:
            return pd.DateOffset(months=months, day=int(np.bincount(days.day).argmax())), months
    for kind in (offsets.SemiMonthBegin, offsets.SemiMonthEnd):
        if len(days) > 3 and all(map(kind().is_on_offset, days)):
            return kind(), 0
    if length == 1 and gaps.sum() >= _DAYS_TO_NOTICE_WEEKENDS and (days.dayofweek < 5).all():
        return offsets.BusinessDay(), 0
    return offsets.Day(length) if length % 7 else offsets.Week(
        length // 7, weekday=days[0].dayofweek
    ), 0


def _short_step(index: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> Any:
    if len(wall) > 2 and wall.is_monotonic_increasing and pd.infer_freq(wall) == "bh":
        return offsets.BusinessHour()
    step, gaps = max(common_step(index), common_step(wall)), index[1:] - index[:-1]
    if gaps.median() > _FINEST_SHARE * step:
        odd = index[1:][gaps % gaps.median() != pd.Timedelta(0)]
        raise ValueError(
            f"y's times are irregular, as at {(odd if len(odd) else index)[0]}. Round them, or "
            "group events into periods with to_samples."
        )
    return to_offset(step)
