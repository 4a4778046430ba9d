"""What a fitted forecaster of curves has learnt of each driver."""

from typing import Any

import numpy as np

from ..._core.arrays import Array

_LEVELS = (0.02, 0.15, 0.5, 0.85, 0.98)  # of a driver's values, at which its effect is shown
_ORIGINS = 7  # the latest periods, so that every weekday has a say


def driver_effects(engine: Any, values: Array, X: Array, driver: int) -> tuple[Array, Array]:
    """Some values of a driver, and the change in the forecast curve that each makes.

    For each of the latest periods, the driver is set to that value throughout, and the one-step
    forecast is compared with the one for its median. The other drivers stay as they were.
    """
    settings = np.quantile(X[:, driver], _LEVELS, method="nearest")
    median, settings = settings[len(settings) // 2], np.unique(settings)
    if len(settings) == 1:  # a rare flag
        settings = np.unique([X[:, driver].min(), median, X[:, driver].max()])
    first = max(len(values) - _ORIGINS, 1)
    state, totals = (
        engine.observe(values[:first], X[:first]),
        np.zeros((len(settings), values.shape[1])),
    )
    for row in range(first, len(values)):
        for total, setting in zip(totals, settings, strict=True):
            changed = X[row : row + 1].copy()
            changed[:, driver] = setting
            total += engine.forecast(state, np.ones(1, dtype=int), changed).mean[0]
        state = engine.observe(values[row : row + 1], X[row : row + 1], state)
    return settings, (totals - totals[settings == median]) / max(len(values) - first, 1)
