"""Recognise and parse dates and times in the formats of different countries and programs.

Functions that can fail take a function `place`, which says where a text is in the file, for the
error message.
"""

import datetime
import re
import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd

from ._body import Column
from ._numbers import is_number

WHOLE = re.compile(r"-?\d{1,13}(\.0+)?|1\d{9}\.\d+")  # or a Unix time, with its fraction
SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")
SERIAL_ORIGIN = datetime.datetime(1899, 12, 30)  # from which a spreadsheet counts its days
_CLOCK = r"(?:,?[T ]+(\d{1,2}:\d\d.*))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?!\.\d$)[-/.M](\d{{1,2}})(?:[-/.](\d{{1,2}}){_CLOCK})?")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.] ?(\d{{1,2}})[-/.] ?(\d{{4}}|\d\d){_CLOCK}")
_TWO_YEARS = re.compile(r"(\d{4})[-/](\d\d|\d{4})")  # a fiscal year, which counts as its first
_BARE_HOUR = re.compile(r"(?:^|(?<=\d[ T]))(\d\d?)(?= ?[AP]M$)|(?<=-\d\dT)(\d\d)$")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/.](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.IGNORECASE)
_WEEK = re.compile(r"(\d{4})-?W(\d\d)", re.IGNORECASE)
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED = re.compile(
    rf"(?:[a-z]+,? )?(?:\d\w*\.?[- /])?({MONTHS})[a-z]*\.?[- /,]+\d[\w\s,:./+-]*", re.IGNORECASE
)
_NAMED_MONTH = re.compile(rf"({MONTHS})[a-z]*[- ](\d\d)", re.IGNORECASE)
_YEAR_NAMED = re.compile(rf"\d{{4}}[- ]({MONTHS})[a-z]*([- ]\d\d?)?", re.IGNORECASE)
_COMPACT = re.compile(r"(\d{8})[T:](\d{4,6}Z?)")
_DATES = (_YEAR_FIRST, _YEAR_LAST, _MONTH_YEAR, _QUARTER, _WEEK, _NAMED, _YEAR_NAMED, _COMPACT)
OFFSET = re.compile(r" ?(?:Z|UTC|GMT|([+-])(\d\d)(?::?(\d\d))?)")
_WITH_OFFSET = re.compile(rf"(.*:\d\d(?:\.\d+)?(?: ?[AP]M)?)({OFFSET.pattern})")
_DATE_WORDS = re.compile("date|dat[ou]|day|time|fecha|month|week", re.IGNORECASE)
_WEEK_WORDS = re.compile("week|woche|semaine|semana|yyww", re.IGNORECASE)
END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(:00)?($|[ Z+-]))")
_RANGE = re.compile(r"(?<=\S)(?: - | ?[–—] ?| to |/(?=\d{4}-\d\d-))\d.*")
_TIGHT_RANGE = re.compile(r"(\d\d?):(\d\d)(?::\d\d)?(-(\d\d?):(\d\d)(?::\d\d)?)$")
_DOTTED = re.compile(r"(?:^|(?<=\d[ T]))(\d\d?)[.h](\d\d)(?:\.(\d\d))?$")
# What marks the hour that clocks repeat: 2A:00, 02:00*, 02:00 DST, 02:00 (CEST).
_SEASON_MARK = re.compile(
    r"(?<=\d)[AB](?=:\d\d)|(?:(?<=:\d\d)|(?<=[AP]M)) ?(?:\(?(?!GMT)[A-Z]{2,4}[TZ]\)?|[ABX*])$"
)
TIME_LABEL = re.compile(
    r"(?<![a-z])(date|datum|fecha|(date)?time(stamp)?|day|week|month|quarter|year|jahr|period|^t$"
    r"|yyyymm(dd)?(hh)?)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def label(words: str) -> re.Pattern[str]:
    """Compile a pattern for a label that is one of `words`, perhaps with a remark in brackets."""
    return re.compile(rf"#?\s*({words})\s*([(\[].*)?", re.IGNORECASE)


YEAR = label("year|yr|yyyy|yy|jahr|año|ano|année|annee|anno")
MONTH = label("month|mon|mo|mm|monat|mes|mois|mese")
DAY = label("day|dy|dd|tag|día|dia|jour|giorno")


def is_time(text: str) -> bool:
    """Whether the text could be a time. Whole numbers and 2024.05 could, as well as dates."""
    if any(form.fullmatch(text) for form in (WHOLE, SERIAL, *_DATES)):
        return True
    return len(text) > 12 and any(form.fullmatch(plain(text)) for form in _DATES)


def plain(text: str) -> str:
    """Normalise a time: keep the start of a range, use colons, and drop any mark of summer time."""
    text = _BARE_HOUR.sub(r"\g<0>:00", _SEASON_MARK.sub("", _RANGE.sub("", text)))
    return _DOTTED.sub(lambda match: ":".join(filter(None, match.groups())), text)


def _without_ends(texts: list[str]) -> list[str]:
    """Cut ranges such as 08:00-09:00 to their start, unless the ends are offsets from UTC.

    They are ranges if the ends take over three values, or vary at a fixed distance from the starts.
    """
    found = [match for match in map(_TIGHT_RANGE.search, texts) if match]
    ends = {match[3] for match in found}
    spans = {(60 * (int(m[4]) - int(m[1])) + int(m[5]) - int(m[2])) % 1440 for m in found}
    if len(ends) > 3 or (len(ends) > 1 and len(spans) == 1):
        return [text.rpartition("-")[0] if _TIGHT_RANGE.search(text) else text for text in texts]
    return texts


def is_date(text: str) -> bool:
    """Whether the text is a time and could not also be a number."""
    return is_time(text) and not is_number(text)


def parse_times(
    column: Column, name: str, dayfirst: bool | None, place: Callable[[str], str], local: bool
) -> pd.Index:
    """Parse a column of times into an index of whole numbers or of dates.

    `name` is the column's label. With `local`, offsets from UTC are dropped and local times are
    kept.
    """
    is_left = column.is_left
    left = column if column.parsed is None else column.take(is_left)
    texts, are_counts = left.texts, column.parsed is not None and column.parsed.dtype.kind == "f"
    for text in texts:
        if not (WHOLE.fullmatch(text) if are_counts else is_time(text)):
            raise ValueError(
                f"{place(text)}: {text!r} is not a date or a whole number. If this is not the "
                "column of times, name that with --time, or set --time none."
            )
    if column.parsed is None and (found := _from_numbers(texts, name)) is not None:
        return found[column.codes]
    if are_counts:
        numbers = np.array(column.parsed)
        numbers[is_left] = np.array(texts, dtype=float)[left.codes]
        return _from_counts(numbers, name)

    dayfirst = day_comes_first(texts, place) if dayfirst is None else dayfirst
    clocks, offsets = clocks_and_offsets(texts, bool(dayfirst), place)
    if column.parsed is None:
        return _zoned(clocks, Column.of(offsets), local)[column.codes]
    times = column.parsed
    if texts:
        times = times.astype(np.result_type(times, clocks.dtype))
        times[is_left] = clocks.to_numpy()[left.codes]
    offset_of = dict(zip(texts, offsets, strict=True))
    return _zoned(pd.DatetimeIndex(times), column.mapped(lambda t: offset_of.get(t, t)), local)


def _from_numbers(texts: list[str], name: str) -> pd.Index | None:
    """Parse times that are all a spreadsheet's days, whole numbers or fiscal years; else None."""
    if _DATE_WORDS.search(name) and all(map(SERIAL.fullmatch, texts)):  # a spreadsheet's days
        days = np.array([text.replace(",", ".") for text in texts], dtype=float)
        return pd.to_datetime(days, unit="D", origin=SERIAL_ORIGIN).round("s")
    if all(map(WHOLE.fullmatch, texts)):
        return _from_counts(np.array(texts, dtype=float), name)
    spans = [match for match in map(_TWO_YEARS.fullmatch, texts) if match]
    are_years = all(int(match[2]) % 100 == (int(match[1]) + 1) % 100 for match in spans)
    if are_years and len(spans) == len(texts) > 1:
        return pd.Index([int(match[1]) for match in spans])
    return None


def _from_counts(numbers: np.ndarray, name: str) -> pd.Index:
    """Interpret numbers as Unix times, numbered weeks, compact dates or plain period numbers."""
    whole = numbers.astype(np.int64)
    if (whole != numbers).any():
        return pd.DatetimeIndex(np.rint(numbers * 1e6).astype(np.int64).view("datetime64[us]"))
    weeks = _numbered_weeks(whole, name) if whole.max() < 10**6 else None
    return _from_whole_numbers(whole) if weeks is None else weeks


def clocks_and_offsets(
    texts: list[str], dayfirst: bool, place: Callable[[str], str]
) -> tuple[pd.DatetimeIndex, list[str]]:
    """Return the local time of each date, and the text of its offset from UTC."""
    spelt = [_year_first(plain(text), dayfirst) for text in _without_ends(texts)]
    matches = list(map(_WITH_OFFSET.fullmatch, spelt))
    spelt = [match[1] if match else text for match, text in zip(matches, spelt, strict=True)]
    late = np.array([bool(END_OF_DAY.search(text)) for text in spelt])
    spelt = [END_OF_DAY.sub("00", text) for text in spelt]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(spelt, format="ISO8601", errors="coerce")
        if times.hasnans:
            times = pd.to_datetime(spelt, format="mixed", errors="coerce")
    wrong = np.flatnonzero(times.isna() | (times.year < 1000) | np.isin(spelt, ""))
    if len(wrong):
        raise ValueError(f"{place(texts[wrong[0]])}: {texts[wrong[0]]!r} is not a valid date.")
    times = times + pd.to_timedelta(late.astype(int), "D") if late.any() else times
    return times.tz_localize(None), [match[2] if match else "" for match in matches]


def _zoned(clocks: pd.DatetimeIndex, offsets: Column, local: bool) -> pd.DatetimeIndex:
    """Attach a time zone to local times. A single offset is kept, and mixed offsets become UTC.

    The times stay naive with `local`, if any lacks an offset, or if the offsets are mixed and all
    times have the same time of day.
    """
    found = [match for match in map(OFFSET.fullmatch, offsets.texts) if match]
    if local or len(found) < len(offsets.texts):
        return clocks
    minutes = [int(f"{m[1] or ''}1") * (60 * int(m[2] or 0) + int(m[3] or 0)) for m in found]
    if len(set(minutes)) == 1:
        return clocks.tz_localize(datetime.timezone(datetime.timedelta(minutes=minutes[0])))
    if (clocks - clocks.normalize() == clocks[0] - clocks[0].normalize()).all():
        return clocks  # days that all start at one time on the clock would be uneven in UTC
    return (clocks - np.array(minutes, "timedelta64[m]")[offsets.codes]).tz_localize("UTC")


def _numbered_weeks(numbers: np.ndarray, name: str) -> pd.DatetimeIndex | None:
    """Return the first days of weeks that are written like 202452, or None for other numbers.

    The numbers are weeks if the column's label says so, or if they pass week 50 and span several
    years. Week 1 contains 4 January. Weeks start on Monday, as in ISO 8601, unless the 53rd weeks
    in the data exist only in the epidemiological calendar, whose weeks start on Sunday.
    """
    years, weeks = np.divmod(numbers, 100)
    if not ((years >= 1700) & (years < 2200) & (weeks >= 1) & (weeks <= 53)).all():
        return None
    if not (_WEEK_WORDS.search(name) or (weeks.max() > 50 and np.ptp(years))):
        return None
    fourths = pd.to_datetime(years * 10_000 + 104, format="%Y%m%d")
    for shift in (0, 1):
        starts = fourths + pd.to_timedelta(7 * (weeks - 1) - (fourths.dayofweek + shift) % 7, "D")
        if ((starts + pd.Timedelta(days=3)).year == years).all():
            return starts
    raise ValueError(
        f"Column {name!r} has 53rd weeks that no calendar has, such as {numbers[weeks == 53][0]}. "
        "Give each week's date instead."
    )


def _from_whole_numbers(numbers: np.ndarray) -> pd.Index:
    """Read 202405, 20240531, 2024053113 and Unix times as dates. Keep others, even years, as is."""
    low, high = numbers.min(), numbers.max()
    for form in ("%Y%m%d%H%M", "%Y%m%d%H", "%Y%m%d", "%Y%m"):
        scale = 10 ** (len(form) - 2)
        if low >= (1700 if scale < 1e6 else 1850) * scale and high < 2200 * scale:
            codes, distinct = pd.factorize(numbers)
            dates = pd.to_datetime(distinct.astype(str), format=form, errors="coerce")
            if not dates.hasnans:
                return dates[codes]
    for unit, scale in [("s", 1), ("ms", 1000)]:
        if low >= 1e8 * scale and high < 5e9 * scale:
            return pd.to_datetime(numbers, unit=unit)
    return pd.Index(numbers)


def day_comes_first(texts: list[str], place: Callable[[str], str]) -> bool | None:
    """Infer whether dates have the day before the month. Return None if it makes no difference.

    Raise ValueError if the dates do not show the order, or if a two-digit year might come first.
    """
    found = [match for text in texts if (match := _YEAR_LAST.fullmatch(plain(text)))]
    pairs = {match[0]: (int(match[1]), int(match[2])) for match in found}
    short = [match for match in found if len(match[3]) == 2]
    changes = sum(one[3] != other[3] for one, other in pairwise(short))
    if short and ("-" in short[0][0][:3] or 2 * changes > len(short)):
        raise ValueError(
            f"{place(short[0][0])}: {short[0][0]!r} could have the year first. If so, write years "
            "with four digits; if not, set --dayfirst or --monthfirst."
        )
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    for text, (first, second) in pairs.items():
        if first != second:
            raise ValueError(
                f"{place(text)}: {text!r} could have the day or the month first. "
                "Say which with --dayfirst or --monthfirst."
            )
    return None


def _full_year(year: str) -> int:
    """Expand a two-digit year to the latest such year that is at most ten years from now."""
    latest = datetime.date.today().year + 10
    return int(year) if len(year) == 4 else latest - (latest - int(year)) % 100


def _year_first(text: str, dayfirst: bool) -> str:
    """Rewrite a date in an unambiguous form, mostly with the year first; or "" if it is invalid."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, clock = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        month, day, year, clock = match.groups()
        day, month = (month, day) if dayfirst else (day, month)
    elif match := _MONTH_YEAR.fullmatch(text):
        (month, year), day, clock = match.groups(), None, None
    elif match := _QUARTER.fullmatch(text):
        return f"{match[1] or match[4]}-{3 * int(match[2] or match[3]) - 2:02}-01"
    elif match := _WEEK.fullmatch(text):
        monday = pd.to_datetime(f"{match[1]} {match[2]} 1", format="%G %V %u", errors="coerce")
        return "" if pd.isna(monday) else monday.isoformat()
    elif match := _COMPACT.fullmatch(text):
        return f"{match[1]}T{match[2]}"
    elif match := _NAMED_MONTH.fullmatch(text):
        return f"1 {match[1]} {_full_year(match[2])}"
    else:
        return "" if is_number(text) else text
    date = f"{_full_year(year)}-{int(month):02}-{int(day or 1):02} {clock or ''}".strip()
    return date if int(month) <= 12 else ""
