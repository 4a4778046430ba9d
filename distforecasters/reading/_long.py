"""Convert to and from the long tables of Nixtla's and other libraries, in pandas or polars."""

import datetime
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.frames import as_pandas, numpy_backed
from .._numerics.checks import check_choice


def from_long(
    table: Any,
    *,
    id: str | Sequence[str] | None = "unique_id",
    time: str = "ds",
    value: str = "y",
    x: str | Sequence[str] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Turn a long table into the `y` and `X` of a forecaster.

    Parameters
    ----------
    table : pandas.DataFrame, polars.DataFrame or pyarrow.Table
        One row per series and period, in any order. Rows after a series' last value give the
        drivers of the future.
    id : str, list of str or None, default "unique_id"
        The columns that name the series. A table without "unique_id" is a single series.
    time : str, default "ds"
        The column of dates, ISO 8601 text, periods or whole numbers. Text with several offsets from
        UTC becomes UTC, unless it has one time of day, which is then kept without an offset.
    value : str, default "y"
        The column of values to forecast.
    x : str or list of str, optional
        The columns of drivers (exogenous variables). By default all other columns are drivers.

    Returns
    -------
    y : pandas.DataFrame
        The values, indexed by the series and the time, up to each series' last value.
    X : pandas.DataFrame or None
        The drivers, including those of the rows after the last value. None if there are no drivers.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"unique_id": "a", "ds": [1, 2], "y": [5, None], "price": [9, 8]})
    >>> y, X = from_long(table)
    >>> y.shape, X.shape
    ((1, 1), (2, 1))
    """
    frame = as_pandas(table)
    ids = [] if id == "unique_id" and id not in frame else _names(id)
    drivers = [k for k in frame if k not in (*ids, time, value)] if x is None else _names(x)
    for label in (*ids, time, value, *drivers):
        if label not in frame:
            raise ValueError(f"The table has no column {label!r}. It has {list(frame.columns)}.")
    keys = [numpy_backed(pd.Index(frame[k])) for k in ids]
    keys = [key.astype(key.categories.dtype) if key.dtype == "category" else key for key in keys]
    keys.append(_times(numpy_backed(pd.Index(frame[time]))))
    for key in keys:
        if key.hasnans:
            raise ValueError(f"Row {key.isna().argmax()} has no usable {key.name!r}.")
    index = pd.MultiIndex.from_arrays(keys) if ids else keys[0]
    if not index.is_unique:
        raise ValueError(f"The table has more than one row for {index[index.duplicated()][0]}.")
    frame = frame[[value, *drivers]].set_axis(index).sort_index()
    is_known = frame[value].notna()[::-1]
    is_past = (is_known.groupby(level=ids).cummax() if ids else is_known.cummax())[::-1]
    return frame.loc[is_past.to_numpy(), [value]], frame[drivers] if drivers else None


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def _times(index: pd.Index) -> pd.Index:
    """Convert a column to dates, periods or whole numbers.

    Text that is not ISO 8601 becomes NaT.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype.kind in "iu":
        return index
    if index.dtype.kind == "f":
        return index if index.hasnans or (index % 1).any() else index.astype(np.int64)
    codes, distinct = pd.factorize(index.astype(str))
    parts = distinct.str.extract(r"(?P<clock>.*[ T](?P<hour>[\d:.]+))(?P<offset>Z|[+-][\d:]+)$")
    is_mixed = parts["offset"].nunique() > 1
    if is_mixed and parts["hour"].nunique(dropna=False) == 1:  # in UTC, days would be uneven
        index, is_mixed = pd.Index(parts["clock"].to_numpy()[codes], name=index.name), False
    return pd.to_datetime(index, format="ISO8601", errors="coerce", utc=is_mixed)


def to_long(forecast: pd.DataFrame | pd.Series, *, backend: str = "pandas") -> Any:
    """Turn a forecast into a long table: one column per index level, followed by the values.

    Parameters
    ----------
    forecast : pandas.DataFrame or pandas.Series
        The result of `predict`, `predict_quantiles` or `predict_interval`.
    backend : "pandas" or "polars", default "pandas"
        The library whose DataFrame is returned.

    Returns
    -------
    pandas.DataFrame or polars.DataFrame
        One row per row of the forecast. Index levels without a name become "unique_id" and "ds",
        and a period becomes its start time. The 10% quantile of "y" is called "y-q-10", and the
        limits of its 90% interval are "y-lo-90" and "y-hi-90".

    Examples
    --------
    >>> import pandas as pd
    >>> list(to_long(pd.Series([1.5], [7], name="y")).columns)
    ['ds', 'y']
    """
    check_choice("backend", backend, ["pandas", "polars"])
    if isinstance(forecast, pd.Series):
        forecast = forecast.to_frame("y" if forecast.name is None else forecast.name)
    if not isinstance(forecast, pd.DataFrame):
        raise TypeError(f"forecast must be a pandas DataFrame or Series; got {type(forecast)}.")
    depth = forecast.index.nlevels
    usual = [*(f"unique_id{f'_{k}' if k else ''}" for k in range(depth - 1)), "ds"]
    columns = {}
    for k, name in enumerate(forecast.index.names):
        level = forecast.index.get_level_values(k)
        level = level.to_timestamp() if isinstance(level, pd.PeriodIndex) else level
        columns[usual[k] if name is None else name] = level
    values = forecast.set_axis(list(map(_label, forecast.columns)), axis=1).reset_index(drop=True)
    table = pd.concat([pd.DataFrame(columns), values], axis=1)
    return table if backend == "pandas" else _polars(table)


def _label(label: Hashable) -> Hashable:
    """Flatten the label of a quantile or an interval to a name like "y-q-10" or "y-lo-90"."""
    if not isinstance(label, tuple):
        return label
    name, level, *side = label
    kind = {"lower": "lo", "upper": "hi"}[side[0]] if side else "q"
    return f"{name}-{kind}-{100 * level:.10g}"


def _polars(table: pd.DataFrame) -> Any:
    """Convert a pandas frame to polars by way of NumPy, so that pyarrow is not needed."""
    import polars

    def converted(name: Hashable, values: pd.Series) -> polars.Series:
        if values.dtype.kind != "M":
            cells = values.to_numpy() if values.dtype.kind in "fiub" else values.tolist()
            return polars.Series(str(name), cells)
        zone, clocks = values.dt.tz, values.to_numpy("datetime64[us]")
        times = polars.Series(str(name), clocks)
        if zone is None:  # pandas holds a polars Date in seconds, a unit that no Datetime has
            is_date = values.dt.unit == "s" and pd.DatetimeIndex(values).is_normalized
            return times.dt.date() if is_date else times
        name = "UTC" if isinstance(zone, datetime.timezone) else str(zone)  # polars has no offsets
        return times.dt.replace_time_zone("UTC").dt.convert_time_zone(name)

    return polars.DataFrame([converted(name, values) for name, values in table.items()])
