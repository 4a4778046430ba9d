"""The interface of a file format: give a sample of the rows, and then all lines in blocks.

`Frames` implements it for formats whose columns have types, and converts numbers and times to text
only for the sample.
"""

import csv
import datetime
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..._numerics.progress import reading_bar
from .._body import Body, Column, Row, tidy_rows
from .._options import Options

# Titles and headers lie within the first rows, and notes within the last. Short runs of rows in
# between show which columns vary.
HEAD_ROWS, TAIL_ROWS, RUN_ROWS, MOST_RUNS = 400, 250, 24, 32

Item = TypeVar("Item")


class Request(NamedTuple):
    """The lines and columns that a source should read, as inferred from its sample."""

    first_line: int
    last_line: float
    margin: int  # empty columns left of the table; the column numbers below start after them
    width: int
    columns: Collection[int]
    numbers: Collection[int]  # the columns that a parser may read as numbers
    time: int | None  # the column that a parser may read as times
    decimal: str | None
    within: Callable[[list[Row]], list[Row]]  # strips the margin and remarks from rows


class Source:
    """Base class: an open file that holds a table."""

    points_are_decimal = True  # whether the format itself settles what 1.234 means
    is_sampled = True  # False if the sample is the whole table
    notes: Sequence[str] = ()  # for the user, on what the format's reader has left out

    def declared(self, options: Options) -> Options:
        """Complete the options with the roles that the format itself gives to columns."""
        return options

    def corrected(self, times: pd.DatetimeIndex, label: str, texts: list[str]) -> pd.DatetimeIndex:
        """Apply what the file declares of its times, which were read from a column's `texts`."""
        return times

    def sample(self, lines: Collection[int]) -> list[Row]:
        """Return rows from the start, middle and end of the file, including the given lines."""
        raise NotImplementedError

    def blocks(self, request: Request) -> Iterator[Body]:
        """Yield the requested lines and columns in blocks, in the order of the file."""
        raise NotImplementedError


def spread(runs: Sequence[Item]) -> Sequence[Item]:
    """Select evenly spaced runs of rows: all of them, or from `MOST_RUNS` up to twice as many."""
    return runs[:: max(len(runs) // MOST_RUNS, 1)]


def only_table(found: dict[str, list[Item]], names: list[str], what: str) -> list[Item]:
    """Return the only table found that has over two rows, or the only one at all. Or else ask."""
    tables = {name: rows for name, rows in found.items() if len(rows) > 2} or found
    if len(tables) != 1:
        raise ValueError(f"Choose one of the {what} {(list(tables) or names)[:12]} with --sheet.")
    return tables.popitem()[1]


def as_text(value: object) -> str:
    """Format a typed cell as a text file would have it, with dates in ISO 8601."""
    if isinstance(value, pd.Period):  # by its name, a fiscal quarter would pass for the calendar's
        return str(value) if value.freqstr == "Y-DEC" else value.start_time.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _texts(values: pd.Series, label: str) -> Column:
    """Convert typed values to a column of text, with "NA" for missing ones."""
    codes, distinct = pd.factorize(values)
    if distinct.inferred_type == "string":
        texts = list(map(str.strip, distinct.tolist()))
    else:
        texts = list(map(as_text, distinct))
    if (longest := max(map(len, texts), default=0)) > csv.field_size_limit():
        raise ValueError(
            f"Column {label!r} has a text of {longest:,} characters, which is past the limit of "
            f"{csv.field_size_limit():,}. Save the table without that column."
        )
    column = Column(codes, texts + ["NA"] * bool((codes < 0).any()))  # a missing cell's code is -1
    return column.with_texts(column.texts)


def _times(values: pd.Series) -> Column:
    """Convert times to a column of local clock times, whose texts are the offsets from UTC."""
    clocks = values.dt.tz_localize(None).to_numpy()
    if values.dt.tz is None:
        return Column(np.zeros(len(values), np.int8), [""], clocks)
    codes, offsets = pd.factorize(clocks - values.dt.tz_convert(None).to_numpy(), False, False)
    minutes = offsets / np.timedelta64(1, "m")
    texts = [
        "" if np.isnan(m) else f"{'-' if m < 0 else '+'}{abs(m) // 60:02.0f}:{abs(m) % 60:02.0f}"
        for m in minutes
    ]
    return Column(codes, texts, clocks)


class Frames(Source):
    """Base class: a source whose columns have types, and which is read in batches of DataFrames."""

    labels: list[str]
    n_rows: int
    zones: dict[str, datetime.tzinfo | str]  # the time zones of the columns that have one
    first_line = 2  # the line of the row at position 0; the labels are on the line before

    def batches(self, columns: list[int], rows: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        """Yield frames of the given columns, for all rows or for those at the given positions.

        The frames are labelled by the numbers of the columns and by the positions of the rows.
        """
        raise NotImplementedError

    def corrected(self, times: pd.DatetimeIndex, label: str, texts: list[str]) -> pd.DatetimeIndex:
        return times.tz_convert(self.zones[label]) if times.tz and label in self.zones else times

    def sample(self, lines: Collection[int]) -> list[Row]:
        runs = np.linspace(0, self.n_rows, MOST_RUNS, dtype=int)[:, None] + np.arange(RUN_ROWS)
        ends = np.r_[:HEAD_ROWS, self.n_rows - TAIL_ROWS : self.n_rows]
        rows = np.unique(np.r_[runs.ravel(), ends, np.fromiter(lines, int) - self.first_line])
        found = [(self.first_line - 1, self.labels)]
        for frame in self.batches(list(range(len(self.labels))), rows[rows >= 0]):
            columns = [_texts(frame[k], self.labels[k]) for k in frame]
            cells = zip(*([each.texts[k] for k in each.codes] for each in columns), strict=True)
            found += zip((frame.index + self.first_line).tolist(), map(list, cells), strict=True)
        return tidy_rows(found)

    def blocks(self, request: Request) -> Iterator[Body]:
        first, last = request.first_line - self.first_line, request.last_line - self.first_line
        with reading_bar(self.n_rows, " rows") as bar:
            for frame in self.batches([k + request.margin for k in request.columns]):
                bar.update(len(frame))
                frame = frame.loc[first : min(last, self.n_rows)]
                if len(frame):
                    columns = {k: self._column(frame, k, request) for k in request.columns}
                    yield Body(frame.index.to_numpy() + self.first_line, columns)

    def _column(self, frame: pd.DataFrame, k: int, request: Request) -> Column:
        """Convert the table's column `k`, and keep its numbers or times parsed if requested."""
        values, label = frame[k + request.margin], self.labels[k + request.margin]
        if values.dtype.kind in "fiu" and k in request.numbers:
            return Column.of_numbers(values.to_numpy(float, na_value=np.nan))
        is_time = values.dtype.kind == "M" and k == request.time
        return _times(values) if is_time else _texts(values, label)
