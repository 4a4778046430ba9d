"""Panels: split one into its series, call each one's forecaster, and join the results."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.densities import Densities, regrid
from .._rows.marginals import join
from .chunks import in_chunks
from .labels import labelled

_SHARED_POINTS = 4096  # eight series' own grids; past that the pooled points are thinned


def is_panel(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels > 1


def series_keys(panel: Any) -> pd.Index:
    return panel.index.droplevel(-1).unique()


def require_series(X: Any, keys: pd.Index) -> None:
    if is_panel(X) and len(absent := keys.difference(series_keys(X))):
        raise ValueError(f"X has no rows for the series {absent[0]!r}.")


def split(frame: Any) -> dict[Any, Any]:
    """Each series by its key, in the order of their first rows. One series has the key None."""
    if frame.index.nlevels == 1:
        return {None: frame}
    index, outer = frame.index, frame.index.codes[:-1]
    starts = np.flatnonzero(
        np.r_[True, np.any([codes[1:] != codes[:-1] for codes in outer], axis=0)]
    )
    keys = index[starts].droplevel(-1)
    if not keys.is_unique:  # the series are interleaved
        return split(frame.iloc[np.argsort(pd.factorize(index.droplevel(-1))[0], kind="stable")])
    codes, parts, known = index.codes[-1], {}, {}
    frame = frame.copy(deep=False)
    frame.index = range(len(frame))  # slicing a MultiIndex is slow
    for key, rows in zip(keys, map(slice, starts, [*starts[1:], len(index)]), strict=True):
        if (periods := codes[rows].tobytes()) not in known:  # most series have the same ones
            known[periods] = _times(index.levels[-1], codes[rows])
        parts[key] = frame.iloc[rows]
        parts[key].index = known[periods]
    return parts


def stacked(parts: dict[Any, Any], names: Any) -> Any:
    """The inverse of `split`."""
    return parts[None] if None in parts else pd.concat(parts, names=names)


def _times(level: pd.Index, codes: Array) -> pd.Index:
    """A run of the level is a view of it, and keeps its `freq`."""
    is_run = (np.diff(codes.astype(int)) == 1).all()
    return level[int(codes[0]) : int(codes[-1]) + 1] if is_run else level.take(codes)


def rows_for(members: pd.DataFrame, keys: list[Any]) -> Array:
    """Where the forecasters of these series are."""
    if keys == [None]:
        return np.zeros(1, dtype=int)
    rows = members.index.get_indexer(keys)
    if (rows < 0).any():
        raise ValueError(f"y has the series {keys[int(rows.argmin())]!r}, which fit did not see.")
    return rows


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


def each_series(owner: Any, call: Callable[..., Any], in_place: bool = False, **frames: Any) -> Any:
    """Join ``call(forecaster, **frames)`` over the forecasters of all series and variables.

    A call that changes its forecaster must run `in_place`, and not on a parallel backend.
    """
    return joined(owner, *call_each(owner, call, in_place, **frames))


def call_each(
    owner: Any, call: Callable[..., Any], in_place: bool, **frames: Any
) -> tuple[pd.Index, list[list[Any]]]:
    """The series' keys, and the results with series down and variables across."""
    members = owner.forecasters_
    parts = {
        name: {None: None} if frame is None else split(frame) for name, frame in frames.items()
    }
    if is_panel(frames.get("y")):
        keys = [key for key in parts["y"] if key not in owner._skipped_keys]
        members = members.iloc[rows_for(members, keys)]
    tasks = [
        (forecasters, {name: _part(each, key, name) for name, each in parts.items()})
        for key, forecasters in zip(members.index, members.to_numpy(), strict=True)
    ]
    work = partial(_call_for_series, call)
    results = list(map(work, tasks)) if in_place else in_chunks(owner, "Forecasting", work, tasks)
    return members.index, results


def _part(parts: dict[Any, Any], key: Any, name: str) -> Any:
    if None not in parts and key not in parts:
        raise ValueError(f"{name} has no rows for the series {key!r}.")
    return parts.get(key, parts.get(None))


def _call_for_series(call: Callable[..., Any], task: tuple[Array, dict[str, Any]]) -> list[Any]:
    """One series has a forecaster for all its variables, or one for each."""
    forecasters, frames = task
    if len(forecasters) == 1 or "y" not in frames:
        return [call(forecaster, **frames) for forecaster in forecasters]
    return [
        call(forecaster, **frames | {"y": frames["y"].iloc[:, [column]]})
        for column, forecaster in enumerate(forecasters)
    ]


def calling(name: str, /, *args: Any, **kwargs: Any) -> Callable[..., Any]:
    """``call(forecaster, X=X)`` for a method ``(fh, X, ...)``, in a form that can be pickled."""
    return partial(_call, name, args, kwargs)


def _call(name: str, args: Any, kwargs: Any, forecaster: Any, X: Any) -> Any:
    return getattr(forecaster, name)(args[0], X, *args[1:], **kwargs)


def joined(owner: Any, keys: pd.Index, results: list[list[Any]]) -> Any:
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
    has_grid = is_frame and first.columns.dtype.kind == "f" and first.shape[1] > 1
    if has_grid:
        results = _on_one_grid(results)
    if not is_split:
        return down([row[0] for row in results])
    labels = None if is_frame and not has_grid and variables[0] in first.columns else variables
    return down([pd.concat(row, axis=1, keys=labels) for row in results])


def per_series(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method ``(self, fh, X, ...)`` of one series serve panels too."""

    @wraps(method)
    def broadcast(self: Any, fh: Any = None, X: Any = None, *args: Any, **kwargs: Any) -> Any:
        self.check_is_fitted()
        if not self._is_vectorized:
            return method(self, self._check_fh(fh), self._check_X(X)[0], *args, **kwargs)
        fh, X = self._check_fh(fh), labelled(self, X, "X")
        return each_series(self, calling(method.__name__, fh, *args, **kwargs), X=X)

    return broadcast
