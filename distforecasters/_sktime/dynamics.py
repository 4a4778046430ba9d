"""Any sktime forecaster as dynamics."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._core.arrays import (
    Array,
    column_means,
    column_scales,
    correlation,
    observed_rows,
    steps_since,
)
from ..dynamics._base import Dynamics, Track, covariances, no_regressors
from ..dynamics._regressor import RegressorDynamics
from ..filters import Gaussian
from .rolling import Rolling

# For a forecaster whose in-sample predictions are no forecasts: a deviation to within a tenth.
_ROLLED_ORIGINS = 50


class SktimeDynamics(Dynamics):
    """Passes the scores to an sktime forecaster.

    Variances are no smaller than its one-step errors show. They grow as its own do or, if it has
    none, as the scores' own h-step changes do.
    """

    _first, _honest = 0, False  # as in a model of release 0.1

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
        fitted, self._first, self._honest = self._rolling.fitted_values(), 0, True
        if fitted is None:
            self._first = start = max(len(scores) - _ROLLED_ORIGINS, (len(scores) + 1) // 2)
            early = self._start(scores[:start], X[:start])
            fitted = np.full_like(scores, np.nan)
            fitted[start:] = _roll(early, scores[start:], X[start:])[1]
        errors = (scores - fitted)[1:]
        self._fitted = np.where(np.isnan(fitted), column_means(scores), fitted)
        self._variance, self._correlation = column_means(errors**2), correlation(errors)
        return self

    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        X, mean = no_regressors(len(scores), X), self._fitted[:0]
        steps = steps_since(observed_rows(scores), state.unseen if state else 0)
        blind = self._first if state is None else 0
        if state is None:
            known = min(len(scores), len(self._scores))
            mean, state = self._fitted[:known], self._rolling
            same = np.array_equal(scores[:known], self._scores, equal_nan=True)
            if not (same and np.array_equal(X[:known], self._X)):  # it cannot rewind: fit again
                state = self._start(scores[:known], X[:known])
            scores, X = scores[known:], X[known:]
        state, later = _roll(state, scores, X)
        mean = np.vstack([mean, later])
        variances = self._variance * self._growth(steps[:-1])
        variances[:blind] = column_scales(self._scores) ** 2  # these rows had only the mean
        return Track(
            replace(state, unseen=int(steps[-1]) - 1),
            Gaussian(mean, covariances(variances, self._correlation)),
        )

    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        X = no_regressors(horizon, X)
        own = state.variance(horizon, X)
        variances = self._variance * self._growth(state.unseen + 1 + np.arange(horizon))
        if own is not None and (own[0] > 0).all():
            # Its own say how errors grow, and may say that they are larger than those measured.
            variances = own * np.maximum(variances[0] / own[0], 1) if self._honest else own
        return Gaussian(state.mean(horizon, X), covariances(variances, self._correlation))

    def _growth(self, steps: Array) -> Array:
        scores = self._scores
        lags = range(1, min(steps.max(), max(len(scores) // 3, 1)) + 1)
        changes = np.array([column_means((scores[h:] - scores[:-h]) ** 2) for h in lags])
        growth = np.maximum.accumulate(np.maximum(changes / np.maximum(changes[0], 1e-300), 1))
        return growth[np.minimum(steps, len(growth)) - 1]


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
