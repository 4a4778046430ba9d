"""Read the user's tables: check their cells, convert other libraries' types, and split panels.

Errors name the first cell that is wrong. Polars and Arrow data become ordinary pandas objects.

Arrays and polars frames have no index, and sktime would number each from 0. So `labelled` gives
them the periods after the cutoff, unless they begin by repeating the whole history.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._numerics.arrays import Array, widen


class CellError(TypeError, ValueError):
    """A cell is not a number. sktime expects a TypeError for that, and others a ValueError."""


def refuse_cells(frame: pd.DataFrame, bad: Array, problem: str, name: str = "y") -> None:
    """Raise an error that names the first cell that `bad` marks, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        cell = frame.iat[row, column]
        place = f"in row {frame.index[row]}, column {frame.columns[column]}"
        if isinstance(cell, Real):
            raise ValueError(f"{name} has {cell} {place}: {problem}.")
        raise CellError(f"{name} has {cell!r} {place}: {problem}.")


def as_numbers(frame: pd.DataFrame, name: str = "y") -> pd.DataFrame:
    """Convert all columns to numbers, or raise an error that names a cell with text."""
    if all(dtype.kind in "fiu" for dtype in set(frame.dtypes)):
        return frame
    numbers = frame.astype(object).apply(pd.to_numeric, errors="coerce").astype(float)
    text = (numbers.isna() & frame.notna()).to_numpy()
    refuse_cells(frame, text, "cells must be numbers, not text or categorical values", name)
    return numbers


def cell_values(frame: pd.DataFrame, name: str = "y") -> Array:
    """Return the cells as a new array of floats, or raise an error if one is infinite."""
    values = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    refuse_cells(frame, np.isinf(values), "cells must be finite, or NaN if missing", name)
    return np.ascontiguousarray(values)


def is_polars(data: object) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def as_pandas(table: Any) -> pd.DataFrame:
    """Convert a polars or Arrow table to pandas. Polars goes through NumPy, to avoid pyarrow."""
    if isinstance(table, pd.DataFrame):
        return table
    if is_polars(table) and hasattr(table, "lazy"):
        return pd.DataFrame({each.name: _from_polars(each) for each in table.lazy().collect()})
    if hasattr(table, "to_pandas") and hasattr(table, "column_names"):
        return table.to_pandas(date_as_object=False)
    raise TypeError(f"table must be a pandas, polars or Arrow table; got {type(table).__name__}.")


def _from_polars(column: Any) -> pd.Series:
    values, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)


def numpy_backed(index: pd.Index) -> pd.Index:
    """Convert an Arrow-backed index of times or integers to NumPy. Return any other unchanged."""
    if isinstance(index, pd.MultiIndex):
        times = numpy_backed(index.levels[-1])
        return index if times is index.levels[-1] else index.set_levels(times, level=-1)
    if not isinstance(index.dtype, pd.ArrowDtype) or index.dtype.kind not in "Miu":
        return index
    values = index.array.__arrow_array__().to_pandas(date_as_object=False)
    return pd.Index(values, name=index.name)


def is_panel(data: object) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels > 1


def series_keys(panel: pd.DataFrame | pd.Series) -> pd.Index:
    return panel.index.droplevel(-1).unique()


def require_series(X: pd.DataFrame | pd.Series | None, keys: pd.Index) -> None:
    """Raise an error if `X` is a panel that lacks one of the series `keys`."""
    if is_panel(X) and len(absent := keys.difference(series_keys(X))):
        raise ValueError(f"X has no rows for the series {absent[0]!r}.")


def split(frame: pd.DataFrame | pd.Series) -> dict[Hashable, pd.DataFrame]:
    """Split a panel into its series, by key and in order of first appearance.

    A frame that is not a panel gets the key None.
    """
    if frame.index.nlevels == 1:
        return {None: frame}
    index, outer = frame.index, frame.index.codes[:-1]
    key_changes = np.any([codes[1:] != codes[:-1] for codes in outer], axis=0)
    starts = np.flatnonzero(np.r_[True, key_changes])
    keys = index[starts].droplevel(-1)
    if not keys.is_unique:  # the series are interleaved
        return split(frame.iloc[np.argsort(pd.factorize(index.droplevel(-1))[0], kind="stable")])
    codes, parts, known = index.codes[-1], {}, {}
    frame = frame.copy(deep=False)
    frame.index = range(len(frame))  # slicing a MultiIndex is slow
    for key, rows in zip(keys, map(slice, starts, [*starts[1:], len(index)]), strict=True):
        if (periods := codes[rows].tobytes()) not in known:  # most series share their periods
            known[periods] = _times(index.levels[-1], codes[rows])
        parts[key] = frame.iloc[rows]
        parts[key].index = known[periods]
    return parts


def part_of(
    parts: Mapping[Any, pd.DataFrame | None], key: Hashable, name: str
) -> pd.DataFrame | None:
    """Return one series' part of the `split` frame `name`. A lone part serves every series."""
    if None not in parts and key not in parts:
        raise ValueError(f"{name} has no rows for the series {key!r}.")
    return parts[key if key in parts else None]


def stacked(parts: dict[Hashable, pd.DataFrame], names: Sequence[Hashable] | None) -> pd.DataFrame:
    """Join series into a panel whose index levels have these `names`, undoing `split`."""
    return parts[None] if None in parts else pd.concat(parts, names=names)


def _times(level: pd.Index, codes: Array) -> pd.Index:
    """Return the labels at `codes`. Consecutive ones are sliced, so that they keep their `freq`."""
    is_run = (np.diff(codes.astype(int)) == 1).all()
    return level[int(codes[0]) : int(codes[-1]) + 1] if is_run else level.take(codes)


def labelled(forecaster: BaseForecaster, data: Any, name: str) -> Any:
    """Give an array or a polars frame the index and columns that a fitted forecaster expects.

    `name` is "y" or "X". Other data, and any data before `fit`, are returned unchanged.
    """
    if is_polars(data) and forecaster.is_fitted and not _has_index(data):
        data = _as_array(forecaster, data, name)
    if not (isinstance(data, np.ndarray) and data.size and forecaster.is_fitted):
        return data
    if not hasattr(forecaster, "forecasters_"):
        return _label_series(forecaster, data, name) if data.ndim < 3 else data
    members = forecaster.forecasters_
    if forecaster._y_metadata["scitype"] == "Series":  # a forecaster for each variable
        return _label_variables(members.iloc[0], data, name)
    if data.ndim != 3 or len(data) != len(members):
        raise ValueError(
            f"{name} must have the shape (series, columns, periods), with {len(members)} series; "
            f"got {data.shape}."
        )
    pairs = zip(members.to_numpy(), data, strict=True)
    return pd.concat([_label_variables(row, one.T, name) for row, one in pairs], keys=members.index)


def _has_index(table: object) -> bool:
    """Return whether a polars frame has the columns that sktime treats as its index."""
    columns = table.collect_schema().names() if hasattr(table, "collect_schema") else []
    return any(label.startswith("__index__") for label in columns)


def _as_array(forecaster: BaseForecaster, table: Any, name: str) -> Array:
    """Convert a polars frame without an index to an array, ordering known columns as in `fit`.

    The frame must be numeric, and the forecaster must not be fitted to a panel.
    """
    frame = as_pandas(table if hasattr(table, "lazy") else table.to_frame())
    is_numeric = all(dtype.kind in "fiub" for dtype in frame.dtypes)
    if not is_numeric or forecaster._y_metadata["scitype"] != "Series":
        raise ValueError(
            f"{name} is a polars frame, which has no index to place its rows by. Turn it into y "
            "and X with distforecasters.from_long."
        )
    first = forecaster.forecasters_.iat[0, 0] if forecaster._is_vectorized else forecaster
    drivers = list(first._model.history.regressors.categories)
    known = list(map(str, forecaster._get_varnames() if name == "y" else drivers))
    return frame[known if set(known) == set(frame) else frame.columns].to_numpy(float)


def _label_variables(members: Iterable[BaseForecaster], array: Array, name: str) -> pd.DataFrame:
    """Label the array of one series whose variables may each have their own forecaster."""
    members = list(members)
    if name == "X" or len(members) == 1:
        return _label_series(members[0], array, name)
    pairs = zip(members, np.hsplit(array, len(members)), strict=True)
    return pd.concat([_label_series(member, column, name) for member, column in pairs], axis=1)


def _label_series(forecaster: BaseForecaster, array: Array, name: str) -> pd.DataFrame:
    """Label an array from the first period if it repeats the history, or else after the cutoff."""
    history, frame = forecaster._model.history, pd.DataFrame(array)
    columns = forecaster._columns if name == "y" else list(history.regressors.categories)
    if frame.shape[1] == len(columns):
        frame.columns = columns
    first = 0 if _repeats_history(forecaster, frame[: history.length], name) else history.length
    return frame.set_axis(history.timeline.labels(first + np.arange(len(frame))))


def _repeats_history(forecaster: BaseForecaster, frame: pd.DataFrame, name: str) -> bool:
    """Return whether a frame repeats the history. A tenth of its cells may have been corrected."""
    history = forecaster._model.history
    if len(frame) < history.length:
        return False
    if name == "X" and not history.regressors.sources:
        return True
    if name == "X":
        new, old = history.regressors.encode(frame), history.exogenous(0, history.length)
        usual = pd.DataFrame(old).mode().to_numpy()[:1]  # a column's mode often agrees by chance
    else:
        new, old, usual = forecaster._rows.prepare(frame.to_numpy(float)), history.values, np.nan
    width = max(new.shape[1], old.shape[1])
    new, old = widen(new, width), widen(old, width)
    informative = ~np.isnan(old) & (old != usual)
    return bool(np.sum(np.isclose(new, old, atol=0) & informative) >= 0.9 * informative.sum())
