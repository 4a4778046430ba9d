"""Rows that are the values of a curve on a grid."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._calibration.calibrated import Calibrated
from .._calibration.error_distribution import bounded_mean
from .._core.arrays import UNBOUNDED, Array, Bounds, quadrature_weights
from .._core.cells import refuse_outside
from .._core.checks import check_bounds
from .._core.predictions import Pointwise
from . import marginals
from .base import Rows
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Curves(Rows):
    """The loss is the squared L² distance."""

    name = "curves"
    _most_targets = 728  # two years of days: enough for a 99% quantile, and not yet stale
    _periods_per_step = 20
    grid: Grid
    bounds: Bounds = UNBOUNDED
    stated: bool = False  # whether the user has said what the bounds are

    @classmethod
    def of(cls, columns: pd.Index, bounds: Any, **settings: Any) -> Self:
        return cls(Grid.of(columns), check_bounds(bounds), bounds is not None)

    def check(self, y: pd.DataFrame, values: Array) -> None:
        refuse_outside(y, values, self.bounds)

    def engine(self, make: Any, values: Array) -> Calibrated:
        return Calibrated(make(self), self, self.bounds if self.stated else None)

    def feasible(self, values: Array) -> Array:
        return np.clip(values, *self.bounds)

    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        self.grid.check_same(columns, fitted)

    def distribution(self, prediction: Pointwise, index: pd.Index, columns: pd.Index) -> Any:
        return marginals.tabulated(prediction, index, columns)

    def mean(self, prediction: Pointwise, n_columns: int) -> Array:
        return bounded_mean(prediction)

    def errors(self, predictions: list[Pointwise], actual: Array) -> Array:
        return self.grid.errors(predictions, actual) * np.sqrt(quadrature_weights(self.grid.points))

    def score(self, mean_loss: Array) -> Array:
        return np.sqrt(mean_loss)
