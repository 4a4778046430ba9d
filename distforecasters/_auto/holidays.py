"""Public holidays and the days around them, as drivers."""

import warnings
from collections.abc import Container
from datetime import date
from typing import Any, cast

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from .._base.frames import split, stacked
from .._base.timeline import (
    Timeline,
    calendar_of,
    check_index,
    clock_times,
    is_dated,
    retired,
    usual_step,
)
from .._numerics.arrays import Array
from .._numerics.checks import check_count, check_size

COLUMNS = "holiday", "before_holiday", "after_holiday"
_MOST_AHEAD = 100_000  # caps the number of periods in the default horizon of one year
_DAY = pd.Timedelta(days=1)
# These label a period by its last day.
_CLOSING = (
    *(offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd, offsets.SemiMonthEnd),
    *(offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd, offsets.CBMonthEnd),
)


def holiday_drivers(
    y: pd.Series | pd.DataFrame,
    country: str | Container[date],
    X: pd.DataFrame | None = None,
    horizon: int | None = None,
) -> pd.DataFrame:
    """Return an `X` that marks public holidays and the days around them.

    Its three columns flag a holiday, the open day before one and that after one, so on working days
    a Friday is the eve of a Monday's holiday. A forecaster learns each holiday's own effect from
    these flags and the dates. For periods longer than a day, the columns count the holidays in the
    period, in the next period and in the previous one.

    Parameters
    ----------
    y : time series or panel
        The series to be forecast. Only its dates are read.
    country : str or container of dates
        A country code of the `holidays` package, such as "US", or "DE-BY" with a subdivision.
        Alternatively, the dates of the holidays themselves.
    X : DataFrame, optional
        Other drivers. If given, the result is a copy of `X` with the three columns added.
    horizon : int, optional
        The number of periods after the end of `y` that get a row; by default, enough for a year.
        It is ignored if `X` is given.

    Returns
    -------
    DataFrame
        The columns "holiday", "before_holiday" and "after_holiday", with a row for each period.

    Examples
    --------
    >>> y = pd.Series(1.0, pd.period_range("2025-01-01", "2025-07-02", freq="D"))
    >>> holiday_drivers(y, "US", horizon=4).tail(4)
                holiday  before_holiday  after_holiday
    2025-07-03        0               1              0
    2025-07-04        1               0              0
    2025-07-05        0               0              1
    2025-07-06        0               0              0
    """
    days_off, parts = days_off_in(country), {}
    others = {} if X is None else split(X)
    for key, series in split(y).items():
        check_index(series.index, "y")
        if not len(series):
            raise ValueError("y is empty.")
        series = series[~retired(series.index)]
        timeline = Timeline.of(series.index)
        if X is None:
            year = min(int(calendar_of(timeline).year or 1) + 1, _MOST_AHEAD)
            ahead = year if horizon is None else check_count("horizon", horizon, least=0)
            own = rows_around(series.index, timeline, ahead)
        elif (own := others.get(key)) is None:
            raise ValueError("X and y must hold the same series.")
        parts[key] = with_holidays(own, timeline, days_off)
    return stacked(parts, y.index.names)


def days_off_in(country: Any) -> Container[date]:
    """Return the holidays of a country code, or the given dates, as a container of dates."""
    import holidays  # takes a while to import

    if isinstance(country, holidays.HolidayBase):
        return country
    if not isinstance(country, str):
        return set(pd.DatetimeIndex(list(country)).date)
    code, _, subdivision = country.upper().partition("-")
    known = holidays.list_supported_countries()
    if code not in known:
        raise ValueError(
            f"Holidays need a country's ISO code, such as US or DE-BY; got {country!r}."
        )
    spelt = {name.upper(): name for name in known[code]}
    if subdivision and subdivision not in spelt:
        has = ", ".join(known[code]) or "none"
        raise ValueError(f"{code} has no subdivision {subdivision!r}. It has {has}.")
    return holidays.country_holidays(code, spelt.get(subdivision))


def rows_around(index: pd.Index, timeline: Timeline, ahead: int) -> pd.DataFrame:
    """Return a frame without columns for the index, its gaps, and `ahead` more periods."""
    first, last = timeline.positions(index[[0]], "y")[0], timeline.positions(index[[-1]], "y")[0]
    check_size(last - first + ahead, "cells", "The holidays")
    timeline = timeline.noting(index, timeline.positions(index, "y", strict=False))
    return pd.DataFrame(index=timeline.labels(np.arange(first, last + ahead + 1)))


def with_holidays(X: pd.DataFrame, timeline: Timeline, days_off: Container[date]) -> pd.DataFrame:
    """Return a copy of `X` with the three holiday columns added."""
    if not is_dated(timeline):
        raise ValueError("Holidays need dates as y's index.")
    starts, lengths = _days(X.index, timeline)
    ends = starts + lengths
    before, after = starts - lengths, ends + lengths
    if (lengths == 1).all():  # reach to the neighbouring days on which the series has periods
        opened = _open_weekdays(timeline)
        before = np.busday_offset((starts - 1).astype("M8[D]"), 0, "backward", opened).astype(int)
        after = np.busday_offset(ends.astype("M8[D]"), 0, "forward", opened).astype(int) + 1
    days = np.arange(first := before.min(), after.max()).astype("datetime64[D]")
    totals = np.cumsum([0, *(day in days_off for day in days.tolist())])
    _warn_of_unknown_years(days_off, starts)
    own, later, earlier = (
        np.minimum(totals[stop - first] - totals[start - first], lengths)
        for start, stop in ((starts, ends), (ends, after), (before, starts))
    )
    # A holiday is not also flagged as before or after another.
    counts = ~((lengths == 1) & (own > 0))
    X = X.copy()
    for name, column in zip(COLUMNS, (own, counts * later, counts * earlier), strict=True):
        X[(name, *[""] * (X.columns.nlevels - 1)) if X.columns.nlevels > 1 else name] = column
    return X


def _open_weekdays(timeline: Timeline) -> Array:
    """Mark the weekdays, from Monday on, on which the timeline has periods."""
    count = min(3 * int(calendar_of(timeline).week or 7), _MOST_AHEAD)
    times = clock_times(timeline, np.arange(count))
    return np.isin(np.arange(7), times.dayofweek) | (times[-1] - times[0] < 7 * _DAY)


def _warn_of_unknown_years(days_off: Container[date], days: Array) -> None:
    """Warn of years in which the `holidays` package has no holiday at all for the country."""
    if hasattr(days_off, "years"):
        known = {day.year for day in cast(Any, days_off)}
        years = np.unique(days.astype("datetime64[D]").astype("datetime64[Y]")).astype(int) + 1970
        if lacking := sorted(set(years.tolist()) - known):
            warnings.warn(
                f"The holidays package has no holidays for {len(lacking)} of the years, from "
                f"{lacking[0]} to {lacking[-1]}, so none is flagged. Give the dates yourself.",
                stacklevel=4,
            )


def _days(index: pd.Index, timeline: Timeline) -> tuple[Array, Array]:
    """Return each period's first day, counted from 1970-01-01, and its length in days."""

    def numbers(times: pd.DatetimeIndex) -> Array:
        return times.tz_localize(None).to_numpy("datetime64[D]").astype(int)

    if isinstance(index, pd.PeriodIndex):
        starts = numbers(index.start_time)
        return starts, np.maximum(numbers((index + 1).start_time) - starts, 1)
    step, dates = timeline.step, numbers(index)
    if usual_step(timeline) < 2 * _DAY:
        return dates, np.ones(len(dates), int)
    if isinstance(step, _CLOSING) or (isinstance(step, offsets.Week) and (step.weekday or 0) > 3):
        starts = numbers(index - step) + 1
        return starts, dates + 1 - starts
    return dates, numbers(index + step) - dates
