"""Rows that are the values of a curve on a grid."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.arrays import UNBOUNDED, Array, Bounds, quadrature_weights
from .._core.cells import refuse_outside
from .._core.checks import check_bounds, check_size
from .._core.predictions import Pointwise
from . import marginals
from .base import Rows
from .calibration import Calibrated
from .grid import Grid
from .shapes import LEVELS, bounded_mean, quantile_table
from .tabulated import TabulatedDistribution


@dataclass(frozen=True, eq=False)
class Curves(Rows):
    """The loss is the squared L² distance."""

    name = "curves"
    grid: Grid
    bounds: Bounds = UNBOUNDED
    stated: bool = False  # whether the user has said what the bounds are

    @classmethod
    def of(cls, columns: pd.Index, bounds: Any, **settings: Any) -> Self:
        return cls(Grid.of(columns), check_bounds(bounds), bounds is not None)

    def check(self, y: pd.DataFrame, values: Array) -> None:
        refuse_outside(y, values, self.bounds)

    def engine(self, make: Any, values: Array) -> Calibrated:
        return Calibrated(make(self), self.bounds if self.stated else None)

    def feasible(self, values: Array) -> Array:
        return np.clip(values, *self.bounds)

    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        self.grid.check_same(columns, fitted)

    def distribution(self, prediction: Pointwise, index: pd.Index, columns: pd.Index) -> Any:
        if prediction.shapes is None:  # profiles of a folded series, and models of release 0.1
            return marginals.normal(prediction, index, columns)
        check_size(prediction.mean.size * len(LEVELS), "cells", "The forecast's quantiles")
        return TabulatedDistribution(quantile_table(prediction), index, columns)

    def mean(self, prediction: Pointwise, n_columns: int) -> Array:
        return bounded_mean(prediction)

    def errors(self, predictions: list[Pointwise], actual: Array) -> Array:
        return self.grid.errors(predictions, actual) * np.sqrt(quadrature_weights(self.grid.points))

    def score(self, mean_loss: Array) -> Array:
        return np.sqrt(mean_loss)
