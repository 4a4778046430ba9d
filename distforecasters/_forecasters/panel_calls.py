"""Call a method of each series' forecaster in a panel, and join the results.

A panel's `forecasters_` is a table with a row for each series. It has one column, or a column for
each variable if the forecaster is univariate. The calls run one after another, or in chunks on
sktime's parallel backend.
"""

import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from functools import partial, wraps
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.utils.parallel import parallelize

from .._base.batches import map_together
from .._base.frames import is_panel, labelled, part_of, split
from .._base.outputs import join
from .._numerics.arrays import Array
from .._numerics.densities import Densities, regrid
from .._numerics.progress import progress_bar
from .inputs import Data, Horizon

if TYPE_CHECKING:
    from .base import Forecaster

Item = TypeVar("Item")
Result = TypeVar("Result")

# Chunks are numerous enough to keep the workers busy, and large enough to repay their overhead.
_FEWEST_CHUNKS, _LARGEST_CHUNK = 16, 64
_SHARED_POINTS = 4096  # the size to which a common grid is thinned: that of eight series' own grids


def forecasters_by_series(model: BaseForecaster) -> dict[Hashable, BaseForecaster]:
    """Return the fitted forecaster of each series. A single series has the key None."""
    return dict(model.forecasters_.iloc[:, 0].items()) if model._is_vectorized else {None: model}


class _Chunk:
    """The items of one parallel task. It is not a list, because dask searches lists for tasks."""

    def __init__(self, items: Sequence[object]) -> None:
        self.items = items


def _run_chunk(chunk: _Chunk, meta: dict[str, Any]) -> tuple[list[object], list[Warning]]:
    """Apply the work to a chunk. In another process, also collect its warnings for the caller."""
    if os.getpid() == meta["process"]:
        return list(map(meta["work"], chunk.items)), []
    with warnings.catch_warnings(record=True) as caught:
        results = list(map(meta["work"], chunk.items))
    return results, [cast(Warning, each.message) for each in caught]


def on_backend(
    config: dict[str, Any], work: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """Apply `work` to each item, on the parallel backend that sktime's `config` names."""
    first = []
    if config["backend:parallel"] == "multiprocessing":
        # Run one item here first, so that the forked workers inherit the compiled kernels.
        first, items = list(map(work, items[:1])), items[1:]
    size = min(max(len(items) // _FEWEST_CHUNKS, 1), _LARGEST_CHUNK)
    chunks = [_Chunk(items[start : start + size]) for start in range(0, len(items), size)]
    backend = config["backend:parallel"].removesuffix("_lazy"), config["backend:parallel:params"]
    done = parallelize(_run_chunk, chunks, {"work": work, "process": os.getpid()}, *backend)
    for warning in chain.from_iterable(caught for _, caught in done):
        warnings.warn(warning, stacklevel=2)
    return first + list(chain.from_iterable(results for results, _ in done))


def in_chunks(
    panel: "Forecaster",
    label: str,
    work: Callable[[Item], Result],
    items: Sequence[Item],
    apply: Callable[..., Any] = map,
) -> list[Result]:
    """Apply `work` to each item: on the panel's parallel backend, or by `apply` under a bar."""
    config = panel.get_config()
    if config["backend:parallel"] in (None, "None"):
        return list(apply(work, progress_bar(panel._shows_progress, label, items)))
    return on_backend(config, work, items)


def series_positions(table: pd.DataFrame, keys: list[Hashable]) -> Array:
    """Return the row of each series in the table of forecasters, or raise if one is unknown."""
    if keys == [None]:
        return np.zeros(1, dtype=int)
    rows = table.index.get_indexer(keys)
    if (rows < 0).any():
        raise ValueError(f"y has the series {keys[int(rows.argmin())]!r}, which fit did not see.")
    return rows


def _on_one_grid(table: list[list[pd.DataFrame]]) -> list[list[pd.DataFrame]]:
    """Move frames of densities with different grids to one grid, made from all their points."""
    grids = [frame.columns for row in table for frame in row]
    if all(grid.equals(grids[0]) for grid in grids):
        return table
    pooled = np.unique(np.concatenate(grids))
    points = np.unique(np.r_[pooled[:: -(-len(pooled) // _SHARED_POINTS)], pooled[-1]])

    def moved(frame: pd.DataFrame) -> pd.DataFrame:
        heights = regrid(Densities(frame.columns, frame), points).heights
        return pd.DataFrame(heights, frame.index, points)

    return [[moved(frame) for frame in row] for row in table]


def each_series(
    panel: "Forecaster",
    call: Callable[..., Any],
    in_place: bool = False,
    **frames: pd.DataFrame | None,
) -> Any:
    """Call ``call(forecaster, **frames)`` for each series and variable, and join the results.

    Each forecaster gets its own series' part of the frames. A call that changes its forecaster must
    run `in_place`, which bypasses the parallel backend.
    """
    return join_results(panel, *call_each(panel, call, in_place, **frames))


def call_each(
    panel: "Forecaster", call: Callable[..., Result], in_place: bool, **frames: pd.DataFrame | None
) -> tuple[pd.Index, list[list[Result]]]:
    """Make the calls of `each_series`; return the series' keys, and a list of results for each."""
    table = panel.forecasters_
    parts = {
        name: {None: None} if frame is None else split(frame) for name, frame in frames.items()
    }
    if is_panel(frames.get("y")):
        keys = [key for key in parts["y"] if key not in panel._skipped_keys]
        table = table.iloc[series_positions(table, keys)]
    tasks = [
        (forecasters, {name: part_of(each, key, name) for name, each in parts.items()})
        for key, forecasters in zip(table.index, table.to_numpy(), strict=True)
    ]
    work = partial(_call_for_series, call)
    if in_place:
        return table.index, list(map(work, tasks))
    return table.index, in_chunks(panel, "Forecasting", work, tasks, map_together)


def _call_for_series(
    call: Callable[..., Result], task: tuple[Array, dict[str, pd.DataFrame]]
) -> list[Result]:
    """Call the forecasters of one series. If each variable has its own, each gets its column."""
    forecasters, frames = task
    if len(forecasters) == 1 or "y" not in frames:
        return [call(forecaster, **frames) for forecaster in forecasters]
    return [
        call(forecaster, **frames | {"y": frames["y"].iloc[:, [column]]})
        for column, forecaster in enumerate(forecasters)
    ]


def call_method(
    name: str, fh: Horizon, args: tuple[object, ...], forecaster: "Forecaster", /, **kwargs: Any
) -> Any:
    """Call the forecaster's method ``name(fh, X, *args, **kwargs)``, with `X` from `kwargs`."""
    return getattr(forecaster, name)(fh, kwargs.pop("X"), *args, **kwargs)


def join_results(panel: "Forecaster", keys: pd.Index, results: list[list[Any]]) -> Any:
    """Join a table of frames or distributions, with series as rows and variables as columns."""
    first, variables = results[0][0], pd.Index(panel._get_varnames())
    is_split = len(results[0]) > 1

    def stack_series(parts: list[pd.DataFrame | pd.Series]) -> pd.DataFrame | pd.Series:
        if panel._y_metadata["scitype"] == "Series":
            return parts[0]
        return pd.concat(parts, keys=keys, names=panel._series_levels)

    if not isinstance(first, pd.DataFrame | pd.Series):  # distributions
        index = stack_series([pd.Series(0, row[0].index) for row in results]).index
        return join(results, index, variables if is_split else first.columns)
    is_frame = isinstance(first, pd.DataFrame)
    has_grid = is_frame and first.columns.dtype.kind == "f" and first.shape[1] > 1
    if has_grid:
        results = _on_one_grid(results)
    if not is_split:
        return stack_series([row[0] for row in results])
    labels = None if is_frame and not has_grid and variables[0] in first.columns else variables
    return stack_series([pd.concat(row, axis=1, keys=labels) for row in results])


def per_series(method: Callable[..., Result]) -> Callable[..., Result]:
    """Extend a method ``(self, fh, X, ...)`` of one series to panels, and check `fh` and `X`."""

    @wraps(method)
    def broadcast(
        self: "Forecaster",
        fh: Horizon | None = None,
        X: Data | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Result:
        self.check_is_fitted()
        if not self._is_vectorized:
            return method(self, self._check_fh(fh), self._check_X(X)[0], *args, **kwargs)
        fh, X = self._check_fh(fh), labelled(self, X, "X")
        return each_series(self, partial(call_method, method.__name__, fh, args, **kwargs), X=X)

    return broadcast
