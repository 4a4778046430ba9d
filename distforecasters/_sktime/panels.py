"""Panels. sktime fits one forecaster per series, but broadcasts only some methods over them."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.densities import Densities, regrid
from .._rows.marginals import join
from .arrays import labelled

_SHARED_POINTS = 4096  # eight series' own grids; past that the pooled points are thinned


def is_panel(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels > 1


def series_keys(panel: Any) -> pd.Index:
    return panel.index.droplevel(-1).unique()


def select_series(X: Any, keys: pd.Index) -> Any:
    """Those series of `X`, in that order: sktime pairs series by position alone."""
    if not is_panel(X):
        return X
    if len(absent := keys.difference(series_keys(X))):
        raise ValueError(f"X has no rows for the series {absent[0]!r}.")
    ranks = keys.get_indexer(X.index.droplevel(-1))
    wanted = np.flatnonzero(ranks >= 0)
    return X.iloc[wanted[np.argsort(ranks[wanted], kind="stable")]]


def _rows_for(members: pd.DataFrame, y: Any) -> Array:
    """Where the forecasters of `y`'s series are."""
    keys = series_keys(y)
    rows = members.index.get_indexer(keys)
    if (rows < 0).any():
        raise ValueError(f"y has the series {keys[rows < 0][0]!r}, which fit did not see.")
    return rows


def update_panel(owner: Any, y: Any, update: Callable[[], Any]) -> None:
    """Run sktime's update on just the forecasters of `y`'s series, in `y`'s order."""
    members, schema, cutoff = owner.forecasters_, owner._y_schema, owner.cutoff
    rows = _rows_for(members, y)
    owner.forecasters_ = members.iloc[rows]
    update()
    updated = members.to_numpy(copy=True)
    updated[rows] = owner.forecasters_.to_numpy()
    owner.forecasters_ = pd.DataFrame(updated, members.index, members.columns)
    owner._y_schema = schema
    if len(rows) < len(members):
        owner._cutoff = max(cutoff, owner.cutoff, key=max)


def _rows_of(frame: Any, key: Any) -> Any:
    if frame is None or frame.index.nlevels == 1:
        return frame
    return frame.loc[key if isinstance(key, tuple) else (key,)]


def _on_one_grid(table: list[list[pd.DataFrame]]) -> list[list[pd.DataFrame]]:
    """Frames of densities that chose grids of their own, moved to a grid made from them all."""
    grids = [frame.columns for row in table for frame in row]
    if all(grid.equals(grids[0]) for grid in grids):
        return table
    pooled = np.unique(np.concatenate(grids))
    points = np.unique(np.r_[pooled[:: -(-len(pooled) // _SHARED_POINTS)], pooled[-1]])

    def moved(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            regrid(Densities(frame.columns, frame), points).heights, frame.index, points
        )

    return [[moved(frame) for frame in row] for row in table]


def each_series(owner: Any, call: Callable[..., Any], **frames: Any) -> Any:
    """Join ``call(forecaster, **frames)`` over the forecasters of all series and variables."""
    members = owner.forecasters_
    if is_panel(frames.get("y")):
        members = members.iloc[_rows_for(members, frames["y"])]
    results = [
        _call_for_series(call, forecasters, {name: _rows_of(f, key) for name, f in frames.items()})
        for key, forecasters in zip(members.index, members.to_numpy(), strict=True)
    ]
    return _joined(owner, members.index, results)


def _call_for_series(call: Callable[..., Any], forecasters: Array, frames: dict) -> list[Any]:
    """One series has a forecaster for all its variables, or one for each."""
    if len(forecasters) == 1 or "y" not in frames:
        return [call(forecaster, **frames) for forecaster in forecasters]
    return [
        call(forecaster, **frames | {"y": frames["y"].iloc[:, [column]]})
        for column, forecaster in enumerate(forecasters)
    ]


def _joined(owner: Any, keys: pd.Index, results: list[list[Any]]) -> Any:
    """One frame or distribution from a table of them, with series down and variables across."""
    first, variables = results[0][0], pd.Index(owner._get_varnames())
    is_split = len(results[0]) > 1

    def down(parts: list[Any]) -> Any:
        if owner._y_metadata["scitype"] == "Series":
            return parts[0]
        return pd.concat(parts, keys=keys, names=owner._series_levels)

    if not isinstance(first, pd.DataFrame | pd.Series):  # distributions
        index = down([pd.Series(0, row[0].index) for row in results]).index
        return join(results, index, variables if is_split else first.columns)
    is_frame = isinstance(first, pd.DataFrame)
    if is_frame and first.columns.dtype.kind == "f":  # densities, with their grids as columns
        results = _on_one_grid(results)
    if not is_split:
        return down([row[0] for row in results])
    labels = None if is_frame and variables[0] in first.columns else variables
    return down([pd.concat(row, axis=1, keys=labels) for row in results])


def per_series(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method ``(self, fh, X, ...)`` of one series serve panels too."""

    @wraps(method)
    def broadcast(self: Any, fh: Any = None, X: Any = None, *args: Any, **kwargs: Any) -> Any:
        self.check_is_fitted()
        if not self._is_vectorized:
            return method(self, self._check_fh(fh), self._check_X(X)[0], *args, **kwargs)
        fh, X = self._check_fh(fh), labelled(self, X, "X")
        return each_series(self, lambda one, X: broadcast(one, fh, X, *args, **kwargs), X=X)

    return broadcast
