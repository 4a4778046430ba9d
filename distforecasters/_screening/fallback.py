"""The last check: a forecast far outside anything seen gives way to a mean of recent periods."""

import warnings
from typing import Any

import numpy as np

from .._core import densities
from .._core.arrays import Array, Bounds, observed_rows
from .._core.context import Hints
from .._core.predictions import Pointwise, Prediction
from .._members.baseline import Baseline
from .._rows.base import Rows

_RANGES = 10  # of the data, for each step ahead, by which a mean may lie outside them
_ROWS, _DECAY = 200, 0.9


def distance_outside(forecast: Prediction, steps: Array, extremes: Bounds) -> float:
    """How far the means lie outside the data, where 1 is as far as they may."""
    if isinstance(forecast, Pointwise):
        means = np.where(np.isfinite(forecast.variance), forecast.mean, np.nan)
    else:
        means = densities.mean(forecast)[:, None]
    low, high = extremes
    room = _RANGES * (max(high - low, abs(low), abs(high)) or 1.0) * steps[:, None]
    return float(np.nan_to_num(np.maximum(low - means, means - high) / room, nan=np.inf).max())


def fallback(values: Array, rows: Rows, steps: Array, extremes: Bounds) -> Prediction:
    warnings.warn(
        f"The model's forecast lies far outside the data, which run from {extremes[0]:g} to "
        f"{extremes[1]:g}, so a weighted mean of the latest periods is given instead.",
        stacklevel=2,
    )
    values = values[observed_rows(values)][-_ROWS:]
    engine: Any = rows.engine(lambda kind: Baseline.of(kind, _DECAY), values)
    state = engine.fit(values, np.empty((len(values), 0)), Hints())
    return engine.forecast(state, steps, np.empty((steps[-1], 0)))
