"""Curves that are forecast and calibrated on a logarithmic axis, and then mapped back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.arrays import Array, column_means, observed_rows, sorted_quantiles
from .._core.context import Hints
from .._core.logarithm import drawn_in, grows_in_proportion, knee_of
from .._core.predictions import Pointwise
from .calibrated import Calibrated, CalibratedState, Unseen
from .error_distribution import LEVELS, from_table, quantile_table

_SPAN = 100.0  # between the highest and the lowest cell: two orders of magnitude
_WIDEST_STEP = 0.7  # of the logarithm in nearly every cell; a moving peak's far tails exceed it
_MOST_ZEROS = 0.01  # of the cells; more are a floor on which curves rest, and no rare small count
_LEAST_GAIN = 0.1  # each cell has its own scale on either axis, so that a small gain is none


def takes_logarithms(rows: Array) -> bool:
    """Whether curves are positive, and span orders of magnitude or grow in proportion."""
    rows = rows[observed_rows(rows)]
    if len(rows) < 2 or np.nanmin(rows) < 0 or np.mean(rows == 0) > _MOST_ZEROS:
        return False
    logs = np.arcsinh(rows / knee_of(rows)) if (rows > 0).any() else rows
    levels = sorted_quantiles(rows.T, [0.5])
    steps = column_means(np.abs(np.diff(logs, axis=0)))
    spans = np.nanmax(levels) > _SPAN * np.nanmin(levels) and np.quantile(steps, 0.9) < _WIDEST_STEP
    return bool(spans) or grows_in_proportion(rows, _LEAST_GAIN)


@dataclass(eq=False)
class LogCalibrated(Calibrated):
    """Its member, its kind and its states are on the axis asinh(y / knee)."""

    knee: float = field(kw_only=True)

    def admits(self, values: Array) -> bool:
        return not (values < 0).any()

    def forward(self, values: Array) -> Array:
        return np.arcsinh(values / self.knee)

    def _back(self, forecast: Pointwise) -> Pointwise:
        """Quantiles carry over, and give the mean and the variance."""
        places = quantile_table(forecast)
        highest = np.maximum(places[..., [len(LEVELS) // 2]], self.record)
        table = self.knee * np.sinh(drawn_in(places, highest)[0])
        return from_table(table, *(self.knee * np.sinh([self.low, self.high])))

    def cross_validate(
        self, values: Array, X: Array, hints: Hints
    ) -> tuple[CalibratedState, Unseen]:
        rows = self.forward(values)
        self.record = float(np.nanmax(rows))
        state, (periods, forecast) = super().cross_validate(rows, X, hints)
        # To first order, as these errors serve only as regressors.
        slopes = self.knee * np.cosh(forecast.mean)
        forecast = Pointwise(self.knee * np.sinh(forecast.mean), slopes**2 * forecast.variance)
        return state, Unseen(periods, forecast)

    def observe(self, values: Array, X: Array, state: Any = None) -> CalibratedState:
        return super().observe(self.forward(values), X, state)

    def hindcast(self, values: Array, X: Array, periods: Array) -> Pointwise:
        return self._back(super().hindcast(self.forward(values), X, periods))

    def forecast(self, state: CalibratedState, steps: Array, X: Array) -> Pointwise:
        return self._back(super().forecast(state, steps, X))

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        places = self._paths(state, steps, X, n_paths, random)
        highest = np.maximum(np.median(places, axis=0), self.record)
        return self.knee * np.sinh(drawn_in(places, highest)[0])
