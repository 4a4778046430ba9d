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
from .._core.validation import Targets, Validation
from ..dynamics._base import Dynamics, Track, covariances, no_regressors
from ..dynamics._regression.sklearn import RegressorDynamics
from ..filters import Gaussian
from .rolling import Rolling, StageError

# Each costs an update, and fifty fix a deviation to within a tenth. A forecaster that has to be
# fitted again at each gets fewer.
ROLLED_ORIGINS, _REFITTED_ORIGINS = 50, 20
_FAR_ORIGINS = 12  # these cannot be had in bulk, and the next step's weights are their prior


class SktimeDynamics(Dynamics):
    """Passes the scores to an sktime forecaster.

    Variances are no smaller than its one-step errors show. They grow as its own do or, if it has
    none, as the scores' own h-step changes do.
    """

    def __init__(self, forecaster: Any, labels: Any = pd.Index, columns: Any = None) -> None:
        self.forecaster = forecaster
        self.labels = labels
        self.columns = columns
        super().__init__()

    def _start(self, scores: Array, X: Array) -> Rolling:
        return Rolling.fit(self.forecaster, scores, X, self.labels, self.columns)

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        self._learn(scores, no_regressors(len(scores), X), [])
        return self

    def cross_validate(self, scores: Array, X: Array | None, targets: list[Targets]) -> Validation:
        """One fit to the earlier rows, rolled through the latest ones."""
        X = no_regressors(len(scores), X)
        rolled = self._learn(scores, X, [step for _, step in targets])
        state, (_, covariance) = self.track(scores, X)
        forecasts = []
        for periods, step in targets:
            periods = periods[~np.isnan(rolled[step][periods, 0])]
            found = Gaussian(rolled[step][periods], covariance[periods])
            forecasts.append(found if len(periods) else None)
        return Validation(state, forecasts)

    def _learn(self, scores: Array, X: Array, steps: list[int]) -> dict[int, Array]:
        """Fit, and return rolled forecasts of the rows from each of these steps before."""
        self._scores, self._X = scores.copy(), X.copy()
        self._rolling = self._start(scores, X)
        self.wrapped_ = self._rolling.forecaster
        count = ROLLED_ORIGINS if self._rolling.listens else _REFITTED_ORIGINS
        start = max(len(scores) - count, (len(scores) + 1) // 2)
        fitted, self._first = self._rolling.fitted_values(), 0
        if fitted is None:  # its in-sample predictions are no forecasts
            rolled = self._rolled(scores, X, start, [1, *steps])
            fitted, self._first = rolled[1], start
        else:
            try:
                rolled = self._rolled(scores, X, start, steps)
            except StageError:  # it needs more rows than that
                rolled = dict.fromkeys(steps, np.full_like(scores, np.nan))
        errors = (scores - fitted)[1:]
        self._fitted = np.where(np.isnan(fitted), column_means(scores), fitted)
        self._variance, self._correlation = column_means(errors**2), correlation(errors)
        return rolled

    def _rolled(self, scores: Array, X: Array, start: int, steps: list[int]) -> dict[int, Array]:
        found = {step: np.full_like(scores, np.nan) for step in steps}
        if not steps:
            return found
        rolling, far = self._start(scores[:start], X[:start]), max(steps)
        split = len(scores) if far == 1 else max(len(scores) - far - _FAR_ORIGINS + 1, start)
        rolling, found[1][start:split] = rolling.track(scores[start:split], X[start:split])
        for row in range(split, len(scores)):
            reach = min(far, len(scores) - row)
            ahead = rolling.mean(reach, X[row : row + reach])
            for step in (step for step in found if step <= reach):
                found[step][row + step - 1] = ahead[step - 1]
            now = np.where(np.isnan(scores[row]), ahead[0], scores[row])
            rolling = rolling.advance(now[None], X[row : row + 1])
        return found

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
        state, later = state.track(scores, X)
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
            variances = self._from_own(own, variances[0])
        return Gaussian(state.mean(horizon, X), covariances(variances, self._correlation))

    def _from_own(self, own: Array, measured: Array) -> Array:
        """Its own variances say how errors grow, and may say that they are larger than measured."""
        return own * np.maximum(measured / own[0], 1)

    def _growth(self, steps: Array) -> Array:
        scores = self._scores
        lags = range(1, min(steps.max(), max(len(scores) // 3, 1)) + 1)
        changes = np.array([column_means((scores[h:] - scores[:-h]) ** 2) for h in lags])
        growth = np.maximum.accumulate(np.maximum(changes / np.maximum(changes[0], 1e-300), 1))
        return growth[np.minimum(steps, len(growth)) - 1]


def is_dynamics(candidate: Any) -> bool:
    """Whether `as_dynamics` takes it."""
    return isinstance(candidate, Dynamics) or all(hasattr(candidate, n) for n in ("fit", "predict"))


def as_dynamics(candidate: Any) -> Dynamics:
    """The object itself if it is `Dynamics`, or else another library's wrapped as such."""
    if isinstance(candidate, Dynamics):
        return candidate
    if isinstance(candidate, BaseForecaster):
        return SktimeDynamics(candidate)
    if is_dynamics(candidate):
        return RegressorDynamics(candidate)
    raise TypeError(
        "dynamics must be Dynamics, an sktime forecaster or a scikit-learn regressor; "
        f"got {candidate!r}."
    )
