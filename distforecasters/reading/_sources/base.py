"""The interface of a file format: give a sample of the rows, and then all lines in blocks.

`Whole` implements it for rows that are already in memory. `Frames` implements it for formats whose
columns have types, and converts numbers and times to text only for the sample.
"""

import datetime
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..._numerics.progress import reading_bar
from .._body import Body, Column, Row, tidy_rows

# Titles and headers lie within the first rows, and notes within the last. Short runs of rows in
# between show which columns vary.
HEAD_ROWS, TAIL_ROWS, RUN_ROWS, MOST_RUNS = 400, 250, 24, 32

Run = TypeVar("Run")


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
    id: tuple[str, ...] = ()  # the columns that name series, if the format says

    def sample(self, lines: Collection[int]) -> list[Row]:
        """Return rows from the start, middle and end of the file, including the given lines."""
        raise NotImplementedError

    def blocks(self, request: Request) -> Iterator[Body]:
        """Yield the requested lines and columns in blocks, in the order of the file."""
        raise NotImplementedError


class Whole(Source):
    """A source whose rows are all in memory, so that its sample is the whole table."""

    is_sampled = False

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    def sample(self, lines: Collection[int]) -> list[Row]:
        return self.rows


def spread(runs: Sequence[Run]) -> Sequence[Run]:
    """Select evenly spaced runs of rows: all of them, or from `MOST_RUNS` up to twice as many."""
    return runs[:: max(len(runs) // MOST_RUNS, 1)]


def as_text(value: object) -> str:
    """Format a typed cell as a text file would have it, with dates in ISO 8601."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _texts(values: pd.Series) -> Column:
    """Convert typed values to a column of text, with "NA" for missing ones."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    texts = ["NA" if pd.isna(value) else as_text(value) for value in distinct]
    return Column(codes, texts).with_texts(texts)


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
    """Base class: a source whose columns have types, and which is read in batches of DataFrames.

    The labels count as line 1, so the row at position 0 is line 2.
    """

    labels: list[str]
    n_rows: int

    def batches(self, columns: list[int], rows: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        """Yield frames of the given columns, for all rows or for those at the given positions.

        The frames are labelled by the numbers of the columns and by the positions of the rows.
        """
        raise NotImplementedError

    def sample(self, lines: Collection[int]) -> list[Row]:
        runs = np.linspace(0, self.n_rows, MOST_RUNS, dtype=int)[:, None] + np.arange(RUN_ROWS)
        ends = np.r_[:HEAD_ROWS, self.n_rows - TAIL_ROWS : self.n_rows]
        rows = np.unique(np.r_[runs.ravel(), ends, np.array(list(lines), dtype=int) - 2])
        found = [(1, self.labels)]
        for frame in self.batches(list(range(len(self.labels))), rows[rows >= 0]):
            columns = [_texts(frame[k]) for k in frame]
            cells = zip(*([each.texts[k] for k in each.codes] for each in columns), strict=True)
            found += zip((frame.index + 2).tolist(), map(list, cells), strict=True)
        return tidy_rows(found)

    def blocks(self, request: Request) -> Iterator[Body]:
        with reading_bar(self.n_rows, " rows") as bar:
            for frame in self.batches([k + request.margin for k in request.columns]):
                bar.update(len(frame))
                frame = frame.loc[request.first_line - 2 : min(request.last_line - 2, self.n_rows)]
                if len(frame):
                    columns = {k: _column(frame, k, request) for k in request.columns}
                    yield Body(frame.index.to_numpy() + 2, columns)


def _column(frame: pd.DataFrame, k: int, request: Request) -> Column:
    """Convert the table's column `k`, and keep its numbers or times parsed if that is requested."""
    values = frame[k + request.margin]
    if values.dtype.kind in "fiu" and k in request.numbers:
        return Column.of_numbers(values.to_numpy(float, na_value=np.nan))
    return _times(values) if values.dtype.kind == "M" and k == request.time else _texts(values)
