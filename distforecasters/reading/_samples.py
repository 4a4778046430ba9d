"""From a long table of events to a frame of samples."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.cells import as_numbers, cell_values, refuse_cells
from .._core.checks import check_size
from .._time.frequency import calendar_unit


def to_samples(table: pd.DataFrame, *, time: Any, value: Any, freq: str) -> pd.DataFrame:
    """Group a long table of events into one row of samples per period.

    Parameters
    ----------
    table : pandas.DataFrame
        One row per event, in any order.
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
    periods, values, _ = events(table, time, value, freq)
    if not len(values):
        raise ValueError(f"The column {value!r} has no numbers.")
    rows = period_numbers(periods)
    first, rows = rows.min(), rows - rows.min()
    columns = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    check_size(shape[0] * shape[1], "cells", f"The table, by {freq!r}")
    samples = np.full(shape, np.nan)
    samples[rows, columns] = values
    return pd.DataFrame(samples, period_index(first, shape[0], periods.freq, time))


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

    times = table[time]
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.start_time
    if times.dtype.kind != "M":
        times = pd.to_datetime(times, format="ISO8601", errors="coerce")
    problem = "times must be dates, or text such as 2024-05-31"
    refuse_cells(table[[time]], times.isna().to_numpy()[:, None], problem, "The table")
    periods = pd.DatetimeIndex(times).tz_localize(None).to_period(calendar_unit("freq", freq))
    return periods, numbers[:, 0], None if weight is None else numbers[:, 1]


def period_numbers(periods: pd.PeriodIndex) -> Array:
    """A multiple such as "15min" starts at a multiple of its length, not at the first event."""
    return periods.asi8 // periods.freq.n


def period_index(first: int, count: int, unit: Any, name: Any) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals((first + np.arange(count)) * unit.n, freq=unit, name=name)
