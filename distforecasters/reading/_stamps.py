"""Find the columns that make up the time, and combine them into a time stamp for each line.

The time may be spread over a year, a month and a day, or over a date and a time of day or a
numbered hour. This module also detects whether stamps mark the start or the end of their intervals,
and finds the hour that repeats when summer time ends.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from ._body import Column
from ._layout import Layout, find_columns
from ._no_year import LEAP_YEAR, in_leap_year, in_years, lack_years
from ._numbers import is_number
from ._options import Options
from ._times import (
    DAY,
    END_OF_DAY,
    MONTH,
    MONTHS,
    YEAR,
    day_comes_first,
    is_date,
    label,
    parse_times,
    plain,
)

QUARTER = label("quarter|qtr|quartal")
HOUR = label(r"(\w+[ _])?(hours?|hr|hh|he)([ _]?(end|begin)\w*)?|stunde|hora|heure|ora|time|zeit")
_SLOT = label(r"\w*[ _]?(period|periodo|interval|slot)([ _]?(no|number|id))?|sp")
MINUTE = label("minute|min|mn|mm")
DAY_OF_YEAR, WEEK = label("doy|yday|day[ _]of[ _]year"), label("week|wk|kw")
CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?(-\d\d?:.*)?", re.IGNORECASE)
_ENDING = re.compile(r"(?<![a-z])(end|ende|ending|he|hourending|bis)(?![a-z])", re.IGNORECASE)
_MONTH_NAMES = MONTHS.split("|")
_FOUR_DIGIT_YEAR = re.compile(r"(1[6-9]|20)\d\d")
_PART_OF_YEAR = re.compile(rf"({MONTHS})[a-z]*\.?|Q[1-4]|M(0?[1-9]|1[0-2])", re.IGNORECASE)
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def holds_clocks(layout: Layout, column: int) -> bool:
    """Whether a column mostly holds times of day. 13.30 counts only under a label like "hour"."""
    texts, is_named = layout.sample(column), HOUR.fullmatch(layout.header[column])
    found = [
        CLOCK.fullmatch(plain(t)) and (is_named or t.count(".") != 1 or ":" in t) for t in texts
    ]
    return 2 * sum(map(bool, found)) > len(texts)


def _holds_months(layout: Layout, column: int) -> bool:
    """Whether a column's cells are months or quarters: by name, or by number if it has no label."""
    texts = layout.column(column).texts
    if all(map(_PART_OF_YEAR.fullmatch, texts)):
        return True
    numbers = {int(text) if text.isdecimal() else 0 for text in texts}
    is_possible = not layout.header[column] and numbers <= set(range(1, 13))
    return is_possible and numbers != {1, 2, 3, 4}  # which could be quarters


def time_columns(layout: Layout, options: Options, taken: list[int]) -> list[int]:
    """Return the column of dates or years, followed by the columns of finer units of time.

    `taken` lists the columns that have other roles.
    """
    header, first = layout.header, layout.time
    if first is None:
        return []
    if options.time and len(named := find_columns(header, [options.time])) > 1:
        return named
    columns, texts = [first], layout.column(first).texts
    free = [k for k in range(len(header)) if k != first and k not in taken]
    spare = [k for k in free if any(map(is_number, layout.sample(k)))]
    # Without a period, samples are grouped by the first column alone, so finer units are ignored.
    are_draws = options.kind == "samples" and not options.period
    repeats = (len(texts) < len(layout.body.lines) or len(texts) == 1) and not are_draws
    is_open = options.time is None or options.kind not in ("samples", None)

    def add(*labels: re.Pattern[str]) -> bool:
        """Append the first column with such a label, and return whether one was appended.

        A column is not taken if it is the only one left that could hold the values.
        """
        left = [k for k in spare if k not in columns]
        found = [
            k for k in free if k not in columns and any(p.fullmatch(header[k]) for p in labels)
        ]
        found = [k for k in found if options.value or [k] != left][: int(repeats and is_open)]
        columns.extend(found)
        return bool(found)

    are_years = YEAR.fullmatch(header[first]) or all(map(_FOUR_DIGIT_YEAR.fullmatch, texts))
    is_beside = first + 1 in free and (options.value or [first + 1] != spare)
    if are_years and repeats and is_open and is_beside and _holds_months(layout, first + 1):
        columns.append(first + 1)
    if (YEAR.fullmatch(header[first]) or columns[1:]) and not is_date(texts[0]):
        if columns[1:] or add(MONTH, QUARTER):
            if not add(DAY):
                return columns
        elif not add(DAY_OF_YEAR):
            add(WEEK)
            return columns
    elif MONTH.fullmatch(header[first]) and not is_date(texts[0]):  # of no particular year
        add(DAY)
    elif re.search(r"[1-9]", "".join(text[10:19] for text in texts if ":" in text)):
        return columns  # the dates already include a time of day
    named = [k for k in free if repeats and is_open and HOUR.fullmatch(header[k])]
    beside = [k for k in free if k == max(columns) + 1] + named
    if clocks := [k for k in beside if holds_clocks(layout, k) and (options.value or [k] != spare)]:
        return columns + clocks[:1]
    if (len(columns) > 1 or len(texts[0]) > 4) and add(HOUR, _SLOT):
        add(MINUTE, _SLOT)
    return columns


def read_times(
    layout: Layout, columns: list[int], options: Options, series: Array, notes: list[str]
) -> tuple[pd.Index, Options]:
    """Return the time of each line, and the options with the conventions that the times show."""
    if not columns:
        return pd.RangeIndex(len(layout.body.lines)), replace(options, time="none")
    first, *rest = columns
    name, column = layout.header[first], layout.column(first)
    place = partial(layout.place, [first])
    are_days = options.latest is not None or bool(DAY.fullmatch(name))
    if has_no_year := column.parsed is None and lack_years(column.texts, are_days):
        column = column.mapped(in_leap_year)
        place = partial(_place_without_year, layout, first, column)
    if options.dayfirst is None:
        options = replace(options, dayfirst=day_comes_first(column.texts, place))
    if rest and MONTH.fullmatch(name) and DAY.fullmatch(layout.header[rest[0]]):
        years, has_no_year = pd.Index(np.full(len(column.codes), LEAP_YEAR)), True
        times, rest, name = _dates(layout, years, columns[:2]), rest[1:], "time"
    else:
        local = options.period is not None or options.local_clock or bool(rest)
        times = parse_times(column, name, options.dayfirst, place, local)
    is_ending = any(END_OF_DAY.search(plain(text)) for text in column.texts)
    if has_no_year:
        times, options = in_years(times, series, options, notes)
    if rest and not isinstance(times, pd.DatetimeIndex):
        used = 1 if DAY_OF_YEAR.fullmatch(layout.header[rest[0]]) else 2
        times, rest, name = _dates(layout, times, rest[:used]), rest[used:], "time"
    if rest and holds_clocks(layout, rest[0]):
        seconds = _clock_seconds(layout, rest[0])
        times, is_ending = times + pd.to_timedelta(seconds, "s"), seconds.max() == 86_400
    elif rest:
        seconds, numbering = _numbered_seconds(layout, times, rest, options.numbering)
        times += pd.to_timedelta(seconds, "s")
        is_ending = seconds.max() == 86_400
        options = replace(options, numbering=numbering, stamps="start") if numbering else options
    is_ending |= bool(_ENDING.search(layout.header[columns[-1]]))
    if is_ending and options.stamps is None and isinstance(times, pd.DatetimeIndex):
        options = replace(options, stamps="end")
    if isinstance(times, pd.DatetimeIndex) and options.kind != "samples":
        times = _without_drift(times)
    return times.rename(name or None), options


def _without_drift(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Round times that all but hit whole minutes or seconds, as a spreadsheet's sums of days do.

    Times that all lie just before midnight, or all a clear step off, are meant to and stay.
    """
    per_second = pd.Timedelta(seconds=1) // pd.Timedelta(1, times.unit)
    until_midnight = -times[:100].tz_localize(None).asi8 % (86_400 * per_second)
    if (times.asi8 % per_second).any() and until_midnight.max() > per_second:
        for seconds in 60, 1:
            unit = seconds * per_second
            off = (times.asi8 + unit // 2) % unit - unit // 2
            if np.abs(off).max() <= unit / 60 and (seconds == 1 or np.ptp(off)):
                return times - pd.to_timedelta(off, times.unit).as_unit(times.unit)
    return times


def _place_without_year(layout: Layout, k: int, dated: Column, text: str) -> str:
    return layout.place_of([k], dated.holds(text))


def with_stamps(times: pd.Index, options: Options) -> Options:
    """Decide whether stamps mark the start or the end of their intervals, unless that is set.

    They mark the end if they run from one step after a midnight to a later midnight.
    """
    if options.stamps is not None or not isinstance(times, pd.DatetimeIndex):
        return options
    first, last = times.min(), times.max()
    is_ending = last == last.normalize() != first and first - first.normalize() == usual_gap(times)
    return replace(options, stamps="end" if is_ending else "start")


def usual_gap(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the most common positive gap between consecutive times, or zero if there is none."""
    gaps = np.diff(times.asi8 if times.is_monotonic_increasing else np.sort(times.asi8))
    distinct, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return pd.Timedelta(distinct[counts.argmax()] if len(counts) else 0, times.unit)


def _whole_numbers(layout: Layout, column: int, low: int, high: int, what: str) -> Array:
    """Parse a column of whole numbers from `low` to `high`. `what` names one in an error."""
    codes, texts, _ = layout.column(column)
    numbers = []
    for text in texts:
        match = re.fullmatch(r"[A-Z]{0,2}(\d+)(?:\.0+|[ABX*]|\s?[-–]\s?\d\d?)?", text)
        is_month = high == 12 and text[:3].lower() in _MONTH_NAMES
        number = _MONTH_NAMES.index(text[:3].lower()) + 1 if is_month else match and int(match[1])
        if number is None or not low <= number <= high:
            raise ValueError(
                f"{layout.place([column], text)}: {text!r} is not {what}. Name the columns of the "
                "time with --time, or this one with --grid."
            )
        numbers.append(number)
    return np.array(numbers)[codes]


def _dates(layout: Layout, years: pd.Index, columns: list[int]) -> pd.DatetimeIndex:
    """Combine years with a day of the year, a week, a quarter, or a month and perhaps a day."""
    name = layout.header[columns[0]]
    if DAY_OF_YEAR.fullmatch(name):
        counts = _whole_numbers(layout, columns[0], 1, 366, "a day of the year")
        return pd.to_datetime(years.astype(str), format="%Y") + pd.to_timedelta(counts - 1, "D")
    if WEEK.fullmatch(name):  # take the Monday of the ISO week; week 1 contains 4 January
        fourths = pd.to_datetime(years.astype(str) + "-01-04")
        weeks = _whole_numbers(layout, columns[0], 1, 53, "a week")
        return fourths + pd.to_timedelta(7 * (weeks - 1) - fourths.dayofweek, "D")
    if QUARTER.fullmatch(name) or layout.sample(columns[0])[0].startswith("Q"):
        months = 3 * _whole_numbers(layout, columns[0], 1, 4, "a quarter") - 2
    else:
        months = _whole_numbers(layout, columns[0], 1, 12, "a month")
    days = _whole_numbers(layout, columns[1], 1, 31, "a day") if columns[1:] else 1
    parts = pd.DataFrame({"year": years, "month": months, "day": days})
    dates = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    if (wrong := np.flatnonzero(dates.isna() | (years < 1000))).size:
        date = "-".join(map(str, parts.iloc[wrong[0]]))
        raise ValueError(f"Line {layout.body.lines[wrong[0]]}: {date} is not a valid date.")
    return dates


def _clock_seconds(layout: Layout, column: int) -> Array:
    """Convert a column of times of day to seconds after midnight."""
    codes, texts, _ = layout.column(column)
    seconds = []
    for text in texts:
        match = CLOCK.fullmatch(plain(text))
        if not match or int(match[1]) > 24 or int(match[2]) > 59:
            raise ValueError(f"{layout.place([column], text)}: {text!r} is not a time of day.")
        hour = int(match[1]) % 12 + 12 * (match[4].upper() == "PM") if match[4] else int(match[1])
        seconds.append(3600 * hour + 60 * int(match[2]) + float(match[3] or 0))
    return np.array(seconds)[codes]


def _numbered_seconds(
    layout: Layout, dates: pd.DatetimeIndex, columns: list[int], numbering: tuple[int, int] | None
) -> tuple[Array, tuple[int, int] | None]:
    """Return when each numbered hour or slot starts, in seconds after midnight, and the numbering.

    The numbering is the number of a day's first slot and the count of slots per day. It is inferred
    unless given, and is None for times of day that are written like 1330.
    """
    name = layout.header[columns[0]]
    numbers = _whole_numbers(layout, columns[0], 0, 2400, "the number of an hour or a period")
    minutes = _whole_numbers(layout, columns[1], 0, 59, "a minute") if columns[1:] else 0
    if columns[1:] and not MINUTE.fullmatch(layout.header[columns[1]]) and np.min(minutes) == 1:
        minutes = (minutes - 1) * 60 // np.max(minutes)  # numbered parts of the hour
    if numbers.max() >= 100 and (numbers % 5 == 0).all() and (numbers % 100 < 60).all():  # 1330
        return 3600 * (numbers // 100) + 60 * (numbers % 100), None
    lasts = pd.Series(numbers).groupby(dates).transform("max").to_numpy()
    usual, is_hour = int(pd.Series(lasts).mode().max()), bool(HOUR.fullmatch(name))
    if numbering is None and is_hour and usual <= 25:
        numbering = int(numbers.min() > 0 and bool(usual >= 24 or _ENDING.search(name))), 24
    first, count = numbering or (min(int(numbers.min()), 1), usual + (numbers.min() == 0))
    if 1440 % count or count == 1 or (numbering is None and numbers.min() > 1):
        raise ValueError(
            f"Column {layout.name(columns[0])!r} counts from {numbers.min()} to {usual}, which "
            "does not fill a day. Name it with --grid, or the time's columns with --time."
        )
    seconds = (numbers - first) * (86_400 // count) + 60 * minutes
    # The day of a clock change is one hour longer or shorter. The change is taken to be at 02:00.
    extra = (lasts + 1 - first - count) * (86_400 // count)
    is_change = (dates.dayofweek == 6) & dates.month.isin(_CLOCK_CHANGE_MONTHS)
    is_change &= (extra == 3600) | ((extra == -3600) & (dates < dates.max()))
    seconds -= is_change * extra * (seconds >= 7200 + np.maximum(extra, 0))
    if (late := np.flatnonzero(seconds >= 86_400)).size:
        line, number = layout.body.lines[late[0]], numbers[late[0]]
        raise ValueError(f"Line {line} has the period {number}, but a day has {count}.")
    return seconds, (first, int(count))


def in_repeated_hour(times: pd.Index) -> Array:
    """Return a mask of the times that occur twice because the clocks go back.

    They must lie within about one hour of a night, in a month in which clocks change.
    """
    found = np.zeros(len(times), dtype=bool)
    if not isinstance(times, pd.DatetimeIndex) or times.is_unique:
        return found
    if usual_gap(times) > pd.Timedelta(hours=1) or times.nunique() <= 2:
        return found
    is_repeated = times.duplicated(keep=False)
    times = times[is_repeated]
    twice = times.value_counts()[times].to_numpy() == 2
    hours = pd.Series(np.where(twice, times.hour, np.nan)).groupby(times.normalize())
    is_night = ((times.hour <= 3) | (times.hour == 23)) & times.month.isin(_CLOCK_CHANGE_MONTHS)
    one_hour = (hours.transform("max") - hours.transform("min") <= 1).to_numpy()
    found[is_repeated] = twice & is_night & one_hour
    return found
