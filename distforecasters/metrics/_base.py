"""What the metrics share: one number per row, of which missing rows have none."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.performance_metrics.forecasting._base import BaseForecastingErrorMetric

from .._core.arrays import Array, observed_rows, scatter_rows
from .._core.cells import cell_values
from .._rows.grid import Grid


def in_order_of(index: pd.Index, forecast: Any) -> Any:
    """A panel's forecast with its rows in the order of `index`. sktime pairs them by position."""
    if index.nlevels == 1 or index.equals(forecast.index):
        return forecast
    rows = forecast.index.get_indexer(index)
    if (rows < 0).any():
        raise ValueError(f"y_pred has no row {index[rows < 0][0]}.")
    return forecast.iloc[rows]


class RowMetric(BaseForecastingErrorMetric):
    """Parameters are `multilevel` and `by_index`, as for sktime's own metrics."""

    def __init__(self, multilevel: str = "uniform_average", by_index: bool = False) -> None:
        super().__init__(multilevel=multilevel, by_index=by_index)

    def _rows(self, frame: pd.DataFrame, grid: Grid, name: str) -> Array:
        return cell_values(frame, name)

    def _distances(self, actual: Array, forecast: Array, grid: Grid) -> Array:
        raise NotImplementedError

    def _check_consistent_input(self, y_true: Any, y_pred: Any, *args: Any, **kwargs: Any) -> Any:
        # sktime would relabel the forecast, and so compare values at different places.
        first, second = Grid.of(y_true.columns).points, Grid.of(y_pred.columns).points
        if len(first) != len(second) or (np.abs(first - second) > 1e-9 * np.ptp(first)).any():
            raise ValueError("y_true and y_pred must have the same grid as their columns.")
        y_pred = in_order_of(y_true.index, y_pred).set_axis(y_true.columns, axis=1)
        return super()._check_consistent_input(y_true, y_pred, *args, **kwargs)

    def _evaluate_by_index(self, y_true: Any, y_pred: Any, **kwargs: Any) -> pd.Series:
        grid = Grid.of(y_true.columns)
        actual, forecast = self._rows(y_true, grid, "y_true"), self._rows(y_pred, grid, "y_pred")
        seen = observed_rows(actual)
        if (absent := seen & np.isnan(forecast).any(axis=1)).any():
            raise ValueError(f"y_pred is not complete in row {y_pred.index[absent][0]}.")
        distances = self._distances(actual[seen], forecast[seen], grid) if seen.any() else seen[:0]
        return self._get_weighted_df(
            pd.Series(scatter_rows(distances, seen), y_true.index), **kwargs
        )
