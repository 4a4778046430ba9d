"""Rows that are draws from one distribution. An ordinary series has one draw to a row."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.arrays import Array, Bounds, quadrature_weights
from .._core.cells import refuse_outside
from .._core.checks import check_bounds
from .._core.densities import Densities, common_grids, guard, mean, stack
from ..estimators import Estimator
from . import marginals
from .base import Rows
from .sources import EstimatedDensities

_ROWS_FOR_THE_GRID = 8  # of each prediction; more would hardly move the grid


@dataclass(frozen=True, eq=False)
class Samples(Rows):
    """A prediction is the density of a draw. The loss is the Cramér distance."""

    name = "samples"
    is_pointwise = False
    bounds: Bounds

    @classmethod
    def of(cls, columns: pd.Index, bounds: Any) -> Self:
        return cls(check_bounds(bounds))

    def check(self, y: pd.DataFrame, values: Array) -> None:
        refuse_outside(y, values, self.bounds)

    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        """The columns mean nothing."""

    def source(self, estimator: Estimator) -> EstimatedDensities:
        return EstimatedDensities(estimator, self.bounds)

    def distribution(self, prediction: Densities, index: pd.Index, columns: pd.Index) -> Any:
        return marginals.gridded(prediction, self.bounds, index, columns)

    def mean(self, prediction: Densities, n_columns: int) -> Array:
        return np.tile(mean(guard(prediction, self.bounds))[:, None], n_columns)

    def densities(self, prediction: Densities) -> Densities:
        return prediction

    def errors(self, predictions: list[Densities], actual: Array) -> Array:
        some = stack(predictions)[:: max(len(actual) // _ROWS_FOR_THE_GRID, 1)]
        grid = common_grids(some, len(some))[0, ::2]
        ordered, counts = np.sort(actual, axis=1), (~np.isnan(actual)).sum(axis=1)
        truth = np.array([np.searchsorted(row, grid) for row in ordered]) / counts[:, None]
        errors = np.stack([prediction.cdf(grid) - truth for prediction in predictions], axis=1)
        return errors * np.sqrt(quadrature_weights(grid) * np.ptp(grid))
