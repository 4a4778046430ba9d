"""Rows that are the values of a curve on a grid."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._calibration.calibrated import Calibrated
from .._calibration.error_distribution import bounded_mean
from .._calibration.logarithmic import LogCalibrated, takes_logarithms
from .._core.arrays import UNBOUNDED, Array, Bounds, quadrature_weights
from .._core.cells import refuse_outside
from .._core.checks import check_bounds, check_choice
from .._core.logarithm import knee_of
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
    axis: str = "linear"
    knee: float | None = None  # if the values are on a logarithmic axis

    @property
    def is_mapped(self) -> bool:  # type: ignore[override]
        return self.knee is not None

    @classmethod
    def of(cls, columns: pd.Index, bounds: Any, **settings: Any) -> Self:
        axis = settings.get("axis", "linear")
        check_choice("axis", axis, ["auto", "linear", "log"])
        return cls(Grid.of(columns), check_bounds(bounds), bounds is not None, axis)

    def check(self, y: pd.DataFrame, values: Array) -> None:
        refuse_outside(y, values, self.bounds)

    def working(self, values: Array) -> tuple[Self, Array]:
        if self.axis == "log" and np.nanmin(values) < 0:
            raise ValueError(
                f"axis='log' takes no negative value, but y has {np.nanmin(values):g}."
            )
        may_be_negative = self.stated and self.bounds[0] < 0
        suits = self.axis == "auto" and not may_be_negative and takes_logarithms(values)
        if not (suits or (self.axis == "log" and (values > 0).any())):
            return self, values
        knee = knee_of(values)
        low, high = np.arcsinh(np.maximum(self.bounds, 0) / knee)
        mapped = replace(self, bounds=(low, high), axis="linear", knee=knee)
        return mapped, np.arcsinh(values / knee)

    def engine(self, make: Any, values: Array) -> Calibrated:
        kind = self.working(values)[0]
        if kind.knee is None:
            return Calibrated(make(self), self, self.bounds if self.stated else None)
        return LogCalibrated(make(kind), kind, kind.bounds, knee=kind.knee)

    def feasible(self, values: Array) -> Array:
        return np.clip(values, *self.bounds)

    def limits(self, least: float) -> Bounds:
        return self.bounds if self.stated else super().limits(least)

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
