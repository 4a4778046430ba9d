"""Read all the plain cells of a column at once, in the way that its sample is spelt."""

import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._core.arrays import Array
from ._body import Column
from ._no_year import may_lack_year
from ._times import OFFSET, clocks_and_offsets, is_date

_TRIED = 100  # different times of the sample, which a format must read as the rules do
_SHORTEST_DATE = len("1/1/2024")
_UNIX_TIMES = 1e9, 2e9


def _split(column: Column, parsed: Array, rests: Array) -> Column:
    """From what was read of each text, and what is left of it."""
    return column.with_texts(rests)._replace(parsed=parsed[column.codes])


def with_numbers(column: Column, decimal: str | None) -> Column:
    if column.parsed is not None:
        return column
    fraction = rf"({re.escape(decimal)}\d+)?" if decimal else ""
    is_plain = re.compile(rf"-?\d{{1,20}}{fraction}", re.ASCII).fullmatch
    numbers = np.array([t.replace(",", ".") if is_plain(t) else "nan" for t in column.texts], float)
    return _split(column, numbers, np.where(np.isnan(numbers), np.array(column.texts, object), ""))


def with_counts(column: Column) -> Column:
    """Times that are whole numbers, or Unix times. Any other number is left, to be refused."""
    column = with_numbers(column, ".")
    numbers = np.asarray(column.parsed)
    is_odd = (numbers % 1 > 0) & ((numbers < _UNIX_TIMES[0]) | (numbers >= _UNIX_TIMES[1]))
    is_odd |= np.abs(numbers) >= 1e13
    if not is_odd.any():
        return column
    texts = np.array(column.texts, dtype=object)[column.codes]
    texts[is_odd] = [f"{number:.15g}" for number in numbers[is_odd]]
    return Column.of(texts)._replace(parsed=np.where(is_odd, np.nan, numbers))


class TimeFormat(NamedTuple):
    pattern: str  # as pandas takes it
    n_offset: int  # characters at the end, which spell the offset from UTC
    shortest: int  # characters; pandas would also take a year alone, or "now"

    @classmethod
    def of(cls, texts: list[str], dayfirst: bool | None) -> "TimeFormat | None":
        """One with which pandas reads these texts as the rules do, if there is any."""
        texts = [text for text in texts[:: len(texts) // _TRIED + 1] if is_date(text)]
        if not texts or min(map(len, texts)) < _SHORTEST_DATE or may_lack_year(texts[0]):
            return None
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the order of day and month, which is checked
            clocks, offsets = clocks_and_offsets(texts, bool(dayfirst), str)
            n_offset, patterns = len(offsets[0]), ["ISO8601"]
            guess = guess_datetime_format(texts[0][: -n_offset or None], bool(dayfirst)) or "%y"
            if "%y" not in guess and (dayfirst is not None or "%m" not in guess[:5]):
                patterns.append(guess)
            for pattern in patterns:
                found = cls(pattern, n_offset, min(map(len, texts)))
                read = found.clocks(np.array(texts, dtype=object))
                is_read = ~np.isnat(read)
                if is_read.mean() > 0.5 and (read == clocks.to_numpy())[is_read].all():
                    return found
        return None

    def clocks(self, texts: Array) -> Array:
        """NaT for a text that is not of this format."""
        cut = [text[: -self.n_offset] for text in texts] if self.n_offset else texts
        unread = np.full(len(texts), None, "datetime64[s]")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # pandas 2 warns of mixed offsets
                cut = pd.Index(cut, dtype=object)
                times = pd.to_datetime(cut, format=self.pattern, errors="coerce", cache=False)
        except ValueError:  # offsets, where the sample had none
            return unread
        if times.dtype.kind != "M" or times.tz is not None:
            return unread
        is_short = np.fromiter(map(len, texts), int, len(texts)) < self.shortest
        is_early = times.to_numpy().astype("datetime64[D]") < np.datetime64("1000-01-01")
        return np.where(is_short | is_early, unread, times.to_numpy())

    def read(self, column: Column) -> Column:
        if column.parsed is not None:
            return column
        texts = np.array(column.texts, dtype=object)
        clocks = self.clocks(texts)
        rests = np.full(len(texts), "", dtype=object)
        if self.n_offset:
            ends = Column.of([text[-self.n_offset :] for text in column.texts])
            is_offset = np.array([bool(OFFSET.fullmatch(end)) for end in ends.texts], dtype=bool)
            clocks[~is_offset[ends.codes]] = None
            rests = np.array(ends.texts, dtype=object)[ends.codes]
        return _split(column, clocks, np.where(np.isnat(clocks), texts, rests))
