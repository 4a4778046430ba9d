"""Any sktime forecaster as dynamics."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._core.arrays import Array, column_means, correlation
from ..dynamics._base import Dynamics, Track, covariances, no_regressors
from ..dynamics._regressor import RegressorDynamics
from ..filters import Gaussian
from .rolling import Rolling

# For a forecaster that makes no in-sample predictions: a deviation to within a sixth.
_ROLLED_ORIGINS = 20


class SktimeDynamics(Dynamics):
    """Passes the scores to an sktime forecaster.

    Variances are the forecaster's own if it has them. Otherwise they come from its one-step
    errors, and grow with the horizon as the scores' own h-step changes do.
    """

    def __init__(self, forecaster: Any, labels: Any = pd.Index, columns: Any = None) -> None:
        self.forecaster = forecaster
        self.labels = labels
        self.columns = columns
        super().__init__()

    def _start(self, scores: Array, X: Array) -> Rolling:
        return Rolling.fit(self.forecaster, scores, X, self.labels, self.columns)

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        X = no_regressors(len(scores), X)
        self._scores, self._X = scores.copy(), X.copy()
        self._rolling = self._start(scores, X)
        self.wrapped_ = self._rolling.forecaster
        fitted = self._rolling.fitted_values()
        if fitted is None:
            start = max(len(scores) - _ROLLED_ORIGINS, (2 * len(scores) + 2) // 3)
            early = self._start(scores[:start], X[:start])
            fitted = np.full_like(scores, np.nan)
            fitted[start:] = _roll(early, scores[start:], X[start:])[1]
        errors = (scores - fitted)[1:]
        self._fitted = np.where(np.isnan(fitted), column_means(scores), fitted)
        self._variance, self._correlation = column_means(errors**2), correlation(errors)
        return self

    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        X, mean = no_regressors(len(scores), X), self._fitted[:0]
        if state is None:
            known = min(len(scores), len(self._scores))
            mean, state = self._fitted[:known], self._rolling
            same = np.array_equal(scores[:known], self._scores, equal_nan=True)
            if not (same and np.array_equal(X[:known], self._X)):  # it cannot rewind: fit again
                state = self._start(scores[:known], X[:known])
            scores, X = scores[known:], X[known:]
        state, later = _roll(state, scores, X)
        mean = np.vstack([mean, later])
        variances = np.broadcast_to(self._variance, mean.shape)
        return Track(state, Gaussian(mean, covariances(variances, self._correlation)))

    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        X = no_regressors(horizon, X)
        variances = state.variance(horizon, X)
        if variances is None:
            variances = self._variance * self._growth(horizon)
        return Gaussian(state.mean(horizon, X), covariances(variances, self._correlation))

    def _growth(self, horizon: int) -> Array:
        scores = self._scores
        lags = np.minimum(np.arange(1, horizon + 1), max(len(scores) // 3, 1))
        changes = np.array([column_means((scores[h:] - scores[:-h]) ** 2) for h in lags])
        return np.maximum.accumulate(np.maximum(changes / np.maximum(changes[0], 1e-300), 1))


def _roll(rolling: Rolling, scores: Array, X: Array) -> tuple[Rolling, Array]:
    """Forecast each row, then observe it. The forecast stands in for a missing row."""
    mean = np.empty_like(scores)
    for row in range(len(scores)):
        now = slice(row, row + 1)
        mean[now] = rolling.mean(1, X[now])
        rolling = rolling.advance(np.where(np.isnan(scores[now]), mean[now], scores[now]), X[now])
    return rolling, mean


def as_dynamics(candidate: Any) -> Dynamics:
    """The object itself if it is `Dynamics`, or else another library's wrapped as such."""
    if isinstance(candidate, Dynamics):
        return candidate
    if isinstance(candidate, BaseForecaster):
        return SktimeDynamics(candidate)
    if hasattr(candidate, "fit") and hasattr(candidate, "predict"):
        return RegressorDynamics(candidate)
    raise TypeError(
        "dynamics must be Dynamics, an sktime forecaster or a scikit-learn regressor; "
        f"got {candidate!r}."
    )
