"""Any sktime forecaster as the predictor."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._core.arrays import Array, column_means
from .._core.checks import check_count
from ..predictors._base import N_PATHS, Drawn, Predictor
from .rolling import Rolling

_MOST_ORIGINS = 500  # enough to shape a density, and each costs an update
_MEASURED_STEPS = 12  # a year of months; each further step slows every origin


@dataclass(eq=False)
class Forecasted(Predictor):
    """Fits the forecaster to a warm-up stretch, and rolls it forward one period at a time.

    Further ahead, ξ gets Gaussian noise that makes up the difference between the forecaster's
    past errors at that horizon and at one step.
    """

    forecaster: Any
    warm_up: int | None
    labels: Callable[[Array], pd.Index]
    feeds_back = True

    def _start(self, y: Array, X: Array) -> tuple[Array, Any]:
        self.first = max(len(y) // 3, len(y) - _MOST_ORIGINS, 1)
        if self.warm_up is not None:
            self.first = check_count("warm_up", self.warm_up)
        if self.first >= len(y):
            raise ValueError(f"The predictor's warm-up takes all {len(y)} periods of y.")
        self.means = column_means(X)
        reach = 1 if self.forecaster.get_tag("requires-fh-in-fit") else _MEASURED_STEPS
        forecasts, state = self._roll(y, X, None, reach)
        later = np.r_[y, np.full(reach, np.nan)][np.arange(len(y))[:, None] + np.arange(reach)]
        squares = np.maximum.accumulate(column_means((later - forecasts) ** 2))
        self.noise, self.extra = squares[0], squares - squares[0]
        # Past the measured steps the variance grows as it did over their second half.
        half = (reach - 1) // 2
        self.slope = (squares[-1] - squares[half]) / (reach - 1 - half) if reach > 1 else squares[0]
        self.y, self.X, self.values, self.state = y.copy(), X.copy(), forecasts[:, 0], state
        return self.values, state

    def _track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        done, known = np.empty(0), len(self.y)
        if state is None and all(
            np.array_equal(new[:known], old, equal_nan=True)
            for new, old in [(y, self.y), (X, self.X)]
        ):
            done, state, y, X = self.values, self.state, y[known:], X[known:]
        forecasts, state = self._roll(y, X, state, 1)
        return np.r_[done, forecasts[:, 0]], state

    def _roll(self, y: Array, X: Array, rolling: Any, reach: int) -> tuple[Array, Rolling]:
        X, start = np.where(np.isnan(X), self.means, X), 0
        if rolling is None:
            start = min(self.first, len(y))
            rolling = Rolling.fit(self.forecaster, y[:start, None], X[:start], self.labels)
        forecasts = np.full((len(y), reach), np.nan)
        for row in range(start, len(y)):
            steps = min(reach, len(y) - row)
            forecasts[row, :steps] = rolling.mean(steps, X[row : row + steps])[:, 0]
            value = forecasts[row, 0] if np.isnan(y[row]) else y[row]
            rolling = rolling.advance(np.array([[value]]), X[row : row + 1])
        return forecasts, rolling

    def _extra_variances(self, horizon: int) -> Array:
        measured = np.minimum(np.arange(horizon), len(self.extra) - 1)
        return self.extra[measured] + (np.arange(horizon) - measured) * self.slope

    def _growth(self, horizon: int) -> Array:
        return 1 + self._extra_variances(horizon) / (self.noise or 1.0)

    def _means(self, state: Any, X: Array) -> Array:
        return state.mean(len(X), np.where(np.isnan(X), self.means, X))

    def _ahead(self, state: Any, X: Array, drawn: Drawn) -> Iterator[Array]:
        noise = ndtri((np.arange(N_PATHS) + 0.5) / N_PATHS)
        for value, variance in zip(
            self._means(state, X), self._extra_variances(len(X)), strict=True
        ):
            yield value + np.sqrt(variance) * noise if variance else value
