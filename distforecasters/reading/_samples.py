"""From a long table of events to a frame of samples."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.cells import as_numbers, cell_values, refuse_cells
from .._core.checks import check_size
from .._core.tables import as_pandas, numpy_backed
from .._time.frequency import calendar_unit

_NUMPY_UNITS = {"D": "D", "h": "h", "min": "m", "s": "s"}
_CHUNK = 1_000_000  # events at a time


def to_samples(
    table: pd.DataFrame | Iterable[pd.DataFrame], *, time: Any, value: Any, freq: str
) -> pd.DataFrame:
    """Group a long table of events into one row of samples per period.

    Parameters
    ----------
    table : pandas.DataFrame, or an iterable of them
        One row per event, in any order. Chunks may come from ``pandas.read_csv(chunksize=...)``.
    time : label
        The column, or the index's name, that holds dates or ISO 8601 text. Times with a time zone
        are grouped by the local clock.
    value : label
        The column that holds the numbers. Missing ones are dropped.
    freq : str
        A pandas period frequency, such as "D", "W", "M" or "15min".

    Returns
    -------
    pandas.DataFrame
        Has a PeriodIndex without gaps. NaN pads short rows and fills periods without events.

    Examples
    --------
    >>> import pandas as pd
    >>> events = pd.DataFrame({"at": ["2024-05-01", "2024-05-01", "2024-05-02"], "wait": [3, 5, 4]})
    >>> to_samples(events, time="at", value="wait", freq="D").to_numpy()
    array([[ 3.,  5.],
           [ 4., nan]])
    """
    found = [events(chunk, time, value, freq)[:2] for chunk in chunks_of(table)]
    values, unit = np.concatenate([[], *(each for _, each in found)]), calendar_unit("freq", freq)
    if not len(values):
        raise ValueError(f"The column {value!r} has no numbers.")
    rows = np.concatenate([period_numbers(periods) for periods, _ in found])
    first, rows = rows.min(), rows - rows.min()
    samples = in_rows(rows, values, f"The table, by {freq!r}")
    return pd.DataFrame(samples, period_index(first, len(samples), unit, time), copy=False)


def in_rows(rows: Array, values: Array, subject: str) -> Array:
    """Each value in its row, in the order in which they come, and padded with NaN."""
    counts = np.bincount(rows)
    width = counts.max(initial=0)
    check_size(len(counts) * width, "cells", subject)
    samples = np.full((len(counts), width), np.nan)
    is_sorted = (rows[1:] >= rows[:-1]).all()
    samples[np.arange(width) < counts[:, None]] = (
        values if is_sorted else values[np.argsort(rows, kind="stable")]
    )
    return samples


def chunks_of(table: Any) -> Iterator[pd.DataFrame]:
    is_one = hasattr(table, "columns") or not isinstance(table, Iterable)
    for frame in map(as_pandas, [table] if is_one else table):
        for start in range(0, max(len(frame), 1), _CHUNK):
            yield frame.iloc[start : start + _CHUNK]


def events(
    table: pd.DataFrame, time: Any, value: Any, freq: str, weight: Any = None
) -> tuple[pd.PeriodIndex, Array, Array | None]:
    """The period, the value and the weight of each event that has a value."""
    if time not in table.columns and time in table.index.names:
        table = table.reset_index(time)
    numeric = [value] if weight is None else [value, weight]
    for label in (time, *numeric):
        if label not in table.columns:
            raise ValueError(f"The table has no column {label!r}. It has {list(table.columns)}.")
    numbers = cell_values(as_numbers(table[numeric], "The table"), "The table")
    kept = ~np.isnan(numbers[:, 0])
    table, numbers = table[kept], numbers[kept]
    if weight is not None:
        problem = "a weight must be a number of at least 0"
        refuse_cells(table[[weight]], ~(numbers[:, 1:] >= 0), problem, "The table")

    times = numpy_backed(pd.Index(table[time])).to_series()
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.start_time
    if times.dtype.kind != "M":
        times = pd.to_datetime(times, format="ISO8601", errors="coerce")
    problem = "times must be dates, or text such as 2024-05-31"
    refuse_cells(table[[time]], times.isna().to_numpy()[:, None], problem, "The table")
    periods = as_periods(pd.DatetimeIndex(times), calendar_unit("freq", freq))
    return periods, numbers[:, 0], None if weight is None else numbers[:, 1]


def as_periods(times: pd.DatetimeIndex, unit: Any) -> pd.PeriodIndex:
    """By the local clock. NumPy counts days and shorter units as pandas does, but faster."""
    clocks = times if times.tz is None else times.tz_localize(None)
    if unit.name not in _NUMPY_UNITS:
        return clocks.to_period(unit)
    ordinals = clocks.to_numpy().astype(f"datetime64[{_NUMPY_UNITS[unit.name]}]").view(np.int64)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=unit)


def period_numbers(periods: pd.PeriodIndex) -> Array:
    """A multiple such as "15min" starts at a multiple of its length, not at the first event."""
    return periods.asi8 // periods.freq.n


def period_index(first: int, count: int, unit: Any, name: Any) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals((first + np.arange(count)) * unit.n, freq=unit, name=name)
