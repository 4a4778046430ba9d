"""Curves that are forecast and calibrated on a logarithmic axis, and then mapped back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, column_means, observed_rows, sorted_quantiles
from .._core.context import Hints
from .._core.logarithm import (
    FEWEST_FOR_SKEW,
    drawn_in,
    grows_in_proportion,
    highest_median,
    is_skewed,
    knee_of,
)
from .._core.predictions import Pointwise
from .calibrated import Calibrated, CalibratedState, Unseen
from .error_distribution import LEVELS, from_table, quantile_table

_SPAN = 100.0  # between the highest and the lowest cell: two orders of magnitude
_WIDEST_STEP = 0.7  # of the logarithm in nearly every cell; a moving peak's far tails exceed it
_MOST_ZEROS = 0.01  # of the cells; more are a floor on which curves rest, and no rare small count
_LEAST_GAIN = 0.1  # each cell has its own scale on either axis, so that a small gain is none
_LOG_SKEW = 1.5  # between the ratios of the outer deciles to the median
_GROWTH_ROWS = 8  # the latest, whose growth may go on past the record


def takes_logarithms(rows: Array) -> bool:
    """Whether curves are positive, and span orders of magnitude or vary in proportion."""
    rows = rows[observed_rows(rows)]
    if len(rows) < 2 or np.nanmin(rows) < 0 or np.mean(rows == 0) > _MOST_ZEROS:
        return False
    logs = np.arcsinh(rows / knee_of(rows)) if (rows > 0).any() else rows
    levels = sorted_quantiles(rows.T, [0.5])
    steps = column_means(np.abs(np.diff(logs, axis=0)))
    spans = np.nanmax(levels) > _SPAN * np.nanmin(levels) and np.quantile(steps, 0.9) < _WIDEST_STEP
    return bool(spans) or _are_skewed(rows) or grows_in_proportion(rows, _LEAST_GAIN)


def _are_skewed(rows: Array) -> bool:
    """Whether most cells have a heavy upper tail, which a logarithm makes about symmetric."""
    low, middle, high = sorted_quantiles(rows.T, [0.1, 0.5, 0.9]).T
    is_mended = (high * low < _LOG_SKEW * middle**2) & (middle**2 < _LOG_SKEW * high * low)
    return len(rows) >= FEWEST_FOR_SKEW and np.mean(is_skewed(low, middle, high) & is_mended) > 0.5


class LogState(NamedTuple):
    """A `CalibratedState`, and what shows how high a forecast may go."""

    inner: Any
    recent: Any
    low: float
    record: float
    levels: Array  # of the latest rows

    def ceilings(self, steps: Array) -> Array:
        """For the median at each step."""
        growth = (self.levels[-1] - self.levels[0]) / max(len(self.levels) - 1, 1)
        return highest_median(self.record, steps, max(growth, 0))[:, None]


def _after(state: CalibratedState, rows: Array, before: LogState | None) -> LogState:
    rows = rows[observed_rows(rows)]
    record, levels = (
        (before.record, before.levels) if before else (0.0, np.zeros(int(not len(rows))))
    )
    levels = np.append(levels, np.nanmean(rows[-_GROWTH_ROWS:], axis=1))[-_GROWTH_ROWS:]
    return LogState(*state, float(np.nanmax(rows, initial=record)), levels)


@dataclass(eq=False)
class LogCalibrated(Calibrated):
    """Its member, its kind and its states are on the axis asinh(y / knee)."""

    knee: float = field(kw_only=True)

    def admits(self, values: Array) -> bool:
        return not (values < 0).any()

    def forward(self, values: Array) -> Array:
        return np.arcsinh(values / self.knee)

    def _values(self, places: Array, medians: Array, ceilings: Array | float) -> Array:
        """Places that are lowered until their median is under its ceiling, in the data's units."""
        lowered = np.minimum(medians, ceilings)
        places = drawn_in(places + (lowered - medians), np.maximum(lowered, self.record))[0]
        return self.knee * np.sinh(np.maximum(places, self.low))

    def _back(self, forecast: Pointwise, ceilings: Array | float = np.inf) -> Pointwise:
        """Quantiles carry over, and give the mean and the variance."""
        places = quantile_table(forecast)
        table = self._values(places, places[..., [len(LEVELS) // 2]], ceilings)
        return from_table(table, *(self.knee * np.sinh([self.low, self.high])))

    def cross_validate(self, values: Array, X: Array, hints: Hints) -> tuple[Any, Unseen]:
        rows = self.forward(values)
        self.record = float(np.nanmax(rows))
        state, (periods, forecast) = super().cross_validate(rows, X, hints)
        # To first order, as these errors serve only as regressors.
        slopes = self.knee * np.cosh(forecast.mean)
        forecast = Pointwise(self.knee * np.sinh(forecast.mean), slopes**2 * forecast.variance)
        return _after(state, rows, None), Unseen(periods, forecast)

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        rows = self.forward(values)
        return _after(super().observe(rows, X, state and CalibratedState(*state[:3])), rows, state)

    def hindcast(self, values: Array, X: Array, periods: Array) -> Pointwise:
        return self._back(super().hindcast(self.forward(values), X, periods))

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        return self._back(super().forecast(state, steps, X), state.ceilings(steps)[..., None])

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        places = self._paths(state, steps, X, n_paths, random)
        return self._values(places, np.median(places, axis=0), state.ceilings(steps))
