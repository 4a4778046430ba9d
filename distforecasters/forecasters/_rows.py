"""Forecasters whose rows are densities, samples or curves, and their outputs as densities."""

import warnings
from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import Array, Bounds
from .._checks import check_bounds, check_choice, check_size
from .._densities import Densities, common_grids, regrid
from .._engines.base import Forecast
from .._engines.observations import Heights, Observations, Samples
from .._grid import Grid, cell_values, refuse_cells
from ..estimators import KernelDensity
from . import _marginals
from ._base import Forecaster
from ._panels import per_series


class RowForecaster(Forecaster):
    """Each row of `y` is one object; `_kind` says of which kind."""

    _kinds: tuple[str, ...] = ("curves",)

    @property
    def _kind(self) -> str:
        kind = getattr(self, "observations", "curves")
        check_choice("observations", kind, self._kinds)
        return kind

    @property
    def _sample_bounds(self) -> Bounds:
        return check_bounds(getattr(self, "bounds", None))

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        if first and y.shape[1] == 1:
            warnings.warn(
                f"y has one column, but {type(self).__name__} reads each row as one period's "
                f"{self._kind}. To cut an ordinary series into rows, use FoldedForecaster.",
                stacklevel=4,
            )
        values = cell_values(y)
        if self._kind == "samples":
            refuse_outside(y, values, self._sample_bounds)
            return values
        if first:
            self._grid = Grid.of(y.columns)
        elif not y.columns.equals(self._columns):
            self._check_same_grid(y.columns)
        if self._kind == "curves":
            return values
        if getattr(self, "bounds", None) is not None:
            raise ValueError("bounds is for samples. Densities are bounded by their grid.")
        refuse_cells(y, values < 0, "a density cannot be negative")
        if first:
            self._grid = self._grid.knowing(values)
        return self._grid.heights(values)

    def _check_same_grid(self, columns: pd.Index) -> None:
        old = self._columns
        if len(columns) != len(old):
            raise ValueError(f"y has {len(columns)} columns, but its grid in fit had {len(old)}.")
        new_points, points = Grid.of(columns).points, self._grid.points
        moved = np.abs(new_points - points) > 1e-9 * np.ptp(points)
        if self._grid.named:
            moved |= columns.astype(str) != old.astype(str)  # names carry no position of their own
        if moved.any():
            raise ValueError(
                f"y has the column {columns[moved][0]} where its grid in fit had {old[moved][0]}."
            )

    def _observations(self, columns: pd.Index) -> Observations:
        if self._kind == "densities":
            return Heights(Grid.of(columns))
        estimator = self._stage("estimator") if "estimator" in self._stages else KernelDensity()
        return Samples(estimator, self._sample_bounds)

    def _distribution(self, forecast: Forecast, index: pd.Index, columns: pd.Index) -> Any:
        if self._kind == "densities" and not isinstance(forecast, Densities):
            return _marginals.gamma(forecast, index, columns)
        return super()._distribution(forecast, index, columns)


class DensityRowForecaster(RowForecaster):
    """Adds the outputs that describe the variable itself."""

    _kinds: tuple[str, ...] = ("densities", "samples")

    @per_series
    def predict_density(
        self, fh: Any = None, X: Any = None, grid: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The forecast densities: one row per horizon, with the grid as columns.

        Parameters
        ----------
        fh, X
            As for `predict`.
        grid : array, optional
            Where to read the densities, which are zero off their support. By default the columns
            of `y`; for samples, an uneven grid that is dense where the mass is.
        """
        index, forecast = self._forecast(fh, X)
        if grid is None and self._kind == "densities":
            return pd.DataFrame(forecast.mean, index, self._columns)
        return density_frame(self._as_densities(forecast), index, grid)

    @per_series
    def predict_distribution(self, fh: Any = None, X: Any = None) -> Any:
        """The distribution of the variable itself, as a `GriddedDistribution` of one column."""
        index, forecast = self._forecast(fh, X)
        return self._distribution(self._as_densities(forecast), index, pd.Index(["value"]))

    @property
    def _bounds(self) -> Bounds:
        if self._kind == "densities":
            return self._grid.ends[0], self._grid.ends[-1]
        return self._sample_bounds

    def _as_densities(self, forecast: Forecast) -> Densities:
        if self._kind == "curves":
            raise ValueError("Curves have no density. Set observations='densities' or 'samples'.")
        return forecast if isinstance(forecast, Densities) else self._grid.densities(forecast.mean)


def refuse_outside(y: pd.DataFrame, values: Array, bounds: Bounds) -> None:
    outside = (values < bounds[0]) | (values > bounds[1])
    refuse_cells(y, outside, f"it lies outside the bounds ({bounds[0]:g}, {bounds[1]:g})")


def output_grid(grid: ArrayLike, n_rows: int, name: str = "grid") -> Array:
    """Check a grid that the user asks for."""
    check_size(len(grid) if isinstance(grid, Sized) else 1, "points of an output grid", name)
    points = np.atleast_1d(np.asarray(grid, dtype=float))
    if points.ndim != 1 or len(points) == 0 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a one-dimensional array of finite numbers.")
    check_size(len(points) * n_rows, "cells", name)
    return points


def density_frame(densities: Densities, index: pd.Index, grid: ArrayLike | None) -> pd.DataFrame:
    """The densities at `grid`, or on a grid that suits them all."""
    if grid is None:
        points = np.unique(common_grids(densities, len(densities)))
        return pd.DataFrame(regrid(densities, points).heights, index, points)
    points = output_grid(grid, len(index))
    return pd.DataFrame(densities.pdf(points), index, points)
