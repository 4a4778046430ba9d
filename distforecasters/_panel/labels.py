"""Arrays and polars frames have no labels, and sktime numbers each from 0.

An array holds the periods after the cutoff, unless it starts with all that have been seen.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.buffer import widen
from .._core.tables import as_pandas, is_polars


def labelled(forecaster: Any, data: Any, name: str) -> Any:
    """`y` or `X` with labels if it is an array, and otherwise as it is."""
    if is_polars(data) and forecaster.is_fitted and not _has_index(data):
        data = _as_array(forecaster, data, name)
    if not (isinstance(data, np.ndarray) and data.size and forecaster.is_fitted):
        return data
    if not hasattr(forecaster, "forecasters_"):
        return _one_series(forecaster, data, name) if data.ndim < 3 else data
    members = forecaster.forecasters_
    if forecaster._y_metadata["scitype"] == "Series":  # a forecaster for each variable
        return _across(members.iloc[0], data, name)
    if data.ndim != 3 or len(data) != len(members):
        raise ValueError(
            f"{name} must have the shape (series, columns, periods), with {len(members)} series; "
            f"got {data.shape}."
        )
    parts = [_across(row, one.T, name) for row, one in zip(members.to_numpy(), data, strict=True)]
    return pd.concat(parts, keys=members.index)


def _has_index(table: Any) -> bool:
    """In sktime, such columns are the index of a polars frame."""
    columns = table.collect_schema().names() if hasattr(table, "collect_schema") else []
    return any(label.startswith("__index__") for label in columns)


def _as_array(forecaster: Any, table: Any, name: str) -> Array:
    """A polars frame without an index is taken as an array is, if nothing in it says otherwise."""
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


def _across(members: Any, array: Array, name: str) -> pd.DataFrame:
    members = list(members)
    if name == "X" or len(members) == 1:
        return _one_series(members[0], array, name)
    columns = np.hsplit(array, len(members))
    return pd.concat(
        [_one_series(m, c, name) for m, c in zip(members, columns, strict=True)], axis=1
    )


def _one_series(forecaster: Any, array: Array, name: str) -> pd.DataFrame:
    history, frame = forecaster._model.history, pd.DataFrame(array)
    columns = forecaster._columns if name == "y" else list(history.regressors.categories)
    if frame.shape[1] == len(columns):
        frame.columns = columns
    repeats = len(frame) >= history.length and _is_past(forecaster, frame[: history.length], name)
    first = 0 if repeats else history.length
    return frame.set_axis(history.timeline.labels(first + np.arange(len(frame))))


def _is_past(forecaster: Any, frame: pd.DataFrame, name: str) -> bool:
    """Most cells must be the same; a few may have been corrected."""
    history = forecaster._model.history
    if name == "X" and not history.regressors.sources:
        return True
    if name == "X":
        new, old = history.regressors.encode(frame), history.exogenous(0, history.length)
        usual = pd.DataFrame(old).mode().to_numpy()[:1]  # flags agree by chance where they are off
    else:
        new, old, usual = forecaster._rows.prepare(frame.to_numpy(float)), history.values, np.nan
    width = max(new.shape[1], old.shape[1])
    new, old = widen(new, width), widen(old, width)
    telling = ~np.isnan(old) & (old != usual)
    return bool(np.sum(np.isclose(new, old, atol=0) & telling) >= 0.9 * telling.sum())
