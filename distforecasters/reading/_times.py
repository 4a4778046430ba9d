"""Dates and times as they are spelt in different places."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

_WHOLE = re.compile(r"-?\d{1,13}(\.0+)?")
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")
_CLOCK = r"(?:,?[T ]+(\d{1,2}:\d\d.*))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d{{1,2}})(?:[-/.](\d{{1,2}}){_CLOCK})?")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.] ?(\d{{1,2}})[-/.] ?(\d{{4}}|\d\d){_CLOCK}")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.IGNORECASE)
_WEEK = re.compile(r"(\d{4})-?W(\d\d)", re.IGNORECASE)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED = re.compile(
    rf"(?:[a-z]+,? )?(?:\d\w*\.?[- /])?({_MONTHS})[a-z]*\.?[- /,]+\d[\w\s,:./+-]*", re.IGNORECASE
)
_NAMED_MONTH = re.compile(rf"({_MONTHS})[a-z]*[- ](\d\d)", re.IGNORECASE)
_COMPACT = re.compile(r"\d{8}T\d{4,6}Z?")
_FORMS = (_WHOLE, _SERIAL, _YEAR_FIRST, _YEAR_LAST, _MONTH_YEAR, _QUARTER, _WEEK, _NAMED, _COMPACT)
_OFFSET = re.compile(r"(?<=:\d\d)(\.\d+)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")
_DATE_WORDS = re.compile("date|dat[ou]|day|time|fecha|month|week", re.IGNORECASE)


def is_time(text: str) -> bool:
    return any(form.fullmatch(text) for form in _FORMS)


def parse_times(
    texts: list[str], name: str, dayfirst: bool | None, place: Callable[[str], str], local: bool
) -> pd.Index:
    """Whole numbers, or dates. With `local`, offsets from UTC are dropped and the clock is kept."""
    for text in texts:
        if not is_time(text):
            raise ValueError(f"{place(text)}: {text!r} is not a date or a whole number.")
    if _DATE_WORDS.search(name) and all(map(_SERIAL.fullmatch, texts)):  # a spreadsheet's days
        days = np.array([text.replace(",", ".") for text in texts], dtype=float)
        return pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")
    if all(map(_WHOLE.fullmatch, texts)):
        return _from_whole_numbers(np.array(texts, dtype=float).astype(np.int64))

    dayfirst = _day_comes_first(texts, place) if dayfirst is None else dayfirst
    spelt = [_year_first(text, dayfirst) for text in texts]
    offsets = {match[2] if (match := _OFFSET.search(text)) else "" for text in spelt}
    if local or "" in offsets:
        spelt = [_OFFSET.sub(r"\1", text) for text in spelt]
    in_utc = not local and "" not in offsets and len(offsets) > 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(spelt, format="ISO8601", errors="coerce", utc=in_utc)
        if times.hasnans:
            times = pd.to_datetime(spelt, format="mixed", errors="coerce", utc=in_utc)
    wrong = np.flatnonzero(times.isna() | (times.year < 1000) | np.isin(spelt, ""))
    if len(wrong):
        raise ValueError(f"{place(texts[wrong[0]])}: {texts[wrong[0]]!r} is not a valid date.")
    return times


def _from_whole_numbers(numbers: np.ndarray) -> pd.Index:
    """20240531, 202405 and Unix times are dates. Other numbers, years too, count periods."""
    low, high = numbers.min(), numbers.max()
    for form, scale in [("%Y%m%d", 10_000), ("%Y%m", 100)]:
        if low >= 1700 * scale and high < 2200 * scale:
            dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
            if not dates.hasnans:
                return dates
    for unit, scale in [("s", 1), ("ms", 1000)]:
        if low >= 1e8 * scale and high < 5e9 * scale:
            return pd.to_datetime(numbers, unit=unit)
    return pd.Index(numbers)


def _day_comes_first(texts: list[str], place: Callable[[str], str]) -> bool:
    pairs = {text: (int(m[1]), int(m[2])) for text in texts if (m := _YEAR_LAST.fullmatch(text))}
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    for text, (first, second) in pairs.items():
        if first != second:
            raise ValueError(
                f"{place(text)}: {text!r} could have the day or the month first. "
                "Say which with --dayfirst or --monthfirst."
            )
    return False


def _full_year(year: str) -> int:
    return int(year) + (0 if len(year) == 4 else 1900 if int(year) > 68 else 2000)


def _year_first(text: str, dayfirst: bool) -> str:
    """The date with its year first, which cannot be misread; empty if there is no such date."""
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
    elif match := _NAMED_MONTH.fullmatch(text):
        return f"1 {match[1]} {_full_year(match[2])}"
    else:
        return "" if _WHOLE.fullmatch(text) else text
    date = f"{_full_year(year)}-{int(month):02}-{int(day or 1):02} {clock or ''}".strip()
    return date if int(month) <= 12 else ""
