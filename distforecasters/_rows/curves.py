"""Rows that are the values of a curve on a grid."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.arrays import UNBOUNDED, Array, Bounds, quadrature_weights
from .._core.predictions import Pointwise
from . import marginals
from .base import Rows
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Curves(Rows):
    """The loss is the squared L² distance."""

    name = "curves"
    grid: Grid
    bounds: Bounds = UNBOUNDED

    @classmethod
    def of(cls, columns: pd.Index, bounds: Any) -> Self:
        return cls(Grid.of(columns))

    def check(self, y: pd.DataFrame, values: Array) -> None:
        """A curve may take any value."""

    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        self.grid.check_same(columns, fitted)

    def distribution(self, prediction: Pointwise, index: pd.Index, columns: pd.Index) -> Any:
        return marginals.normal(prediction, index, columns)

    def errors(self, predictions: list[Pointwise], actual: Array) -> Array:
        return self.grid.errors(predictions, actual) * np.sqrt(quadrature_weights(self.grid.points))

    def score(self, mean_loss: Array) -> Array:
        return np.sqrt(mean_loss)
