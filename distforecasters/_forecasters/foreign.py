"""Adapters that run other packages' sktime forecasters inside this package's models.

- `SktimeDynamics` uses one as the dynamics of scores.
- `ForeignCells` and `ForeignSamples` use one as a member that forecasts whole rows.
- `Forecasted` uses one as the predictor of a joint density.

All of them move the forecaster through time with `Rolling`.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.forecasting.base import BaseForecaster

from .._base.backtest import Targets, Validation, replay
from .._base.completion import Completion
from .._base.member import Context, Member
from .._numerics.arrays import (
    Array,
    column_means,
    column_scales,
    correlation,
    observed_rows,
    steps_since,
)
from .._numerics.checks import check_count
from .._numerics.densities import Densities
from .._numerics.predictions import Pointwise
from .._papers.functional_ar import WholeCurves
from ..dynamics._base import Dynamics, Track, covariances, no_regressors
from ..filters import Gaussian
from ..predictors._base import N_PATHS, Drawn, Predictor
from .inputs import OneColumnWarning, OneHeightWarning
from .rolling import Rolling, StageError

# The number of origins at which one-step errors are measured. Each costs an update, and 50 estimate
# a standard deviation to about 10%. A forecaster that must be refitted at each origin gets fewer.
ROLLED_ORIGINS, _REFITTED_ORIGINS = 50, 20
# Multi-step forecasts cannot be made in bulk. Few origins suffice for them, because the one-step
# weights serve as the prior of the multi-step weights.
_FAR_ORIGINS = 12

_MOST_ORIGINS = 500  # of a predictor: enough to estimate a density, and each costs an update
# A predictor's errors are measured up to a year of months ahead. Each step slows every origin.
_MEASURED_STEPS = 12


class SktimeDynamics(Dynamics):
    """Dynamics that forecast the scores with an sktime forecaster.

    The forecast variances are at least the mean squares of the forecaster's one-step errors. They
    grow with the horizon h in proportion to the forecaster's own variances or, if it gives none, to
    the mean squared h-step changes of the scores.

    `labels` maps row positions to the index that the forecaster sees, and `columns` labels its
    columns.
    """

    def __init__(
        self,
        forecaster: BaseForecaster,
        labels: Callable[[Array], pd.Index] = pd.Index,
        columns: pd.Index | None = None,
    ) -> None:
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
        """Fit, and forecast the targets by rolling a fit to the earlier rows through the rest."""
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
        """Fit the forecaster, and estimate the variances and correlations of its one-step errors.

        Return the rolling-origin forecasts of the rows for each of the horizons in `steps`.
        """
        self._scores, self._X = scores.copy(), X.copy()
        self._rolling = self._start(scores, X)
        self.wrapped_ = self._rolling.forecaster
        count = ROLLED_ORIGINS if self._rolling.listens else _REFITTED_ORIGINS
        start = max(len(scores) - count, (len(scores) + 1) // 2)
        fitted, self._first = self._rolling.fitted_values(), 0
        if fitted is None:  # the in-sample predictions are not one-step forecasts
            rolled = self._rolling_forecasts(scores, X, start, [1, *steps])
            fitted, self._first = rolled[1], start
        else:
            try:
                rolled = self._rolling_forecasts(scores, X, start, steps)
            except StageError:  # the forecaster cannot be fitted to so few rows
                rolled = dict.fromkeys(steps, np.full_like(scores, np.nan))
        errors = (scores - fitted)[1:]
        self._fitted = np.where(np.isnan(fitted), column_means(scores), fitted)
        # The first row has no past, and many forecasters give the row itself as its fitted value.
        self._first = max(self._first, int(observed_rows(scores).argmax()) + 1)
        self._fitted[: self._first] = column_means(scores)
        self._variance, self._correlation = column_means(errors**2), correlation(errors)
        return rolled

    def _rolling_forecasts(
        self, scores: Array, X: Array, start: int, steps: list[int]
    ) -> dict[int, Array]:
        """Fit to the rows before `start`, and forecast the later rows from a rolling origin.

        Each horizon in `steps` gets an array in the shape of `scores`, with NaN for rows that have
        no forecast. Horizons beyond one step are forecast only from the latest origins.
        """
        found = {step: np.full_like(scores, np.nan) for step in steps}
        if not steps:
            return found
        rolling, far = self._start(scores[:start], X[:start]), max(steps)
        split = len(scores) if far == 1 else max(len(scores) - far - _FAR_ORIGINS + 1, start)
        rolling, found[1][start:split] = rolling.track(scores[start:split], X[start:split])
        ahead = rolling.roll(scores[split:], X[split:], far)[1]
        for step, forecasts in found.items():
            reached = forecasts[split + step - 1 :]
            reached[:] = ahead[: len(reached), step - 1]
        return found

    def track(self, scores: Array, X: Array | None = None, state: Rolling | None = None) -> Track:
        X, mean = no_regressors(len(scores), X), self._fitted[:0]
        steps = steps_since(observed_rows(scores), state.unseen if state else 0)
        n_warm_up = self._first if state is None else 0
        if state is None:
            known = min(len(scores), len(self._scores))
            mean, state = self._fitted[:known], self._rolling
            same = np.array_equal(scores[:known], self._scores, equal_nan=True)
            if not (same and np.array_equal(X[:known], self._X)):  # the past differs: refit
                state = self._start(scores[:known], X[:known])
            scores, X = scores[known:], X[known:]
        state, later = state.track(scores, X)
        mean = np.vstack([mean, later])
        variances = self._variance * self._growth(steps[:-1])
        variances[:n_warm_up] = column_scales(self._scores) ** 2  # these were forecast by the mean
        predicted = Gaussian(mean, covariances(variances, self._correlation))
        return Track(replace(state, unseen=int(steps[-1]) - 1), predicted)

    def forecast(self, state: Rolling, horizon: int, X: Array | None = None) -> Gaussian:
        X = no_regressors(horizon, X)
        own = state.variance(horizon, X)
        variances = self._variance * self._growth(state.unseen + 1 + np.arange(horizon))
        if own is not None and (own[0] > 0).all():
            variances = self._from_own(own, variances[0])
        return Gaussian(state.mean(horizon, X), covariances(variances, self._correlation))

    def _from_own(self, own: Array, measured: Array) -> Array:
        """Scale up the forecaster's `own` variances if the first is below the `measured` one."""
        return own * np.maximum(measured / own[0], 1)

    def _growth(self, steps: Array) -> Array:
        """Return the ratio of each score's mean squared h-step change to its one-step value.

        The ratio is made non-decreasing in h, and is held constant beyond a third of the series.
        """
        scores = self._scores
        lags = range(1, min(steps.max(), max(len(scores) // 3, 1)) + 1)
        changes = np.array([column_means((scores[h:] - scores[:-h]) ** 2) for h in lags])
        growth = np.maximum.accumulate(np.maximum(changes / np.maximum(changes[0], 1e-300), 1))
        return growth[np.minimum(steps, len(growth)) - 1]


@dataclass(eq=False)
class ForeignCells(WholeCurves):
    """A member that forecasts the cells of curves or densities with an sktime forecaster.

    Forecasts of densities are then clipped to be positive, and normalised.
    """

    forecasts = ("curves", "densities")
    takes_curves = False
    has_quantiles = False  # whether forecasts of curves carry the forecaster's own quantiles

    def _learn_scores(self, rows: Array, context: Context) -> Array:
        self.kind, columns = context.kind, self.dynamics.columns
        if columns is not None and len(columns) != rows.shape[1]:  # amplitudes have a finer grid
            self.dynamics.columns = pd.Index(context.grid)
        self.completion, curves = Completion.learn(rows, self.kind.grid.points)
        return curves

    def scores(self, rows: Array) -> Array:
        return self.completion.fill(rows)

    def _pointwise(self, predicted: Gaussian, rows: Array | slice = slice(None)) -> Pointwise:
        return self.kind.valid(super()._pointwise(predicted, rows))

    def forecast(self, state: Rolling, steps: Array, X: Array) -> Pointwise:
        forecast = super().forecast(state, steps, X)
        own = state.quantiles(steps[-1], X) if self.has_quantiles else None
        return forecast if own is None else replace(forecast, quantiles=own[steps - 1])

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """Also roll an early fit through the latest rows, to test the forecaster's quantiles."""
        state, (near, *far) = super().cross_validate(rows, X, context, targets)
        is_tested = near is not None and self.kind.name == "curves" and isinstance(state, Rolling)
        self.has_quantiles = is_tested and state.quantiles(1, X[-1:]) is not None
        if self.has_quantiles:
            scores, periods = self.scores(rows), targets[0].periods[-len(near) :]

            def observe(new: slice, at: Rolling | None) -> Rolling:
                return (at.advance if at else self.dynamics._start)(scores[new], X[new])

            states = replay(observe, periods.tolist())
            asked = (at.quantiles(1, X[t : t + 1]) for at, t in zip(states, periods, strict=True))
            own = [each for each in asked if each is not None]
            self.has_quantiles = len(own) == len(periods)
            near = replace(near, quantiles=np.vstack(own)) if self.has_quantiles else near
        return Validation(state, [near, *far])


@dataclass(eq=False)
class ForeignSamples(Member):
    """A member that runs a forecaster which takes frames of samples and has `predict_density`."""

    forecaster: BaseForecaster
    labels: Callable[[Array], pd.Index]

    forecasts = ("samples",)

    def fit(self, rows: Array, X: Array, context: Context) -> Rolling:
        return self.observe(rows, X)

    def observe(self, rows: Array, X: Array, state: Rolling | None = None) -> Rolling:
        if state is None:
            return Rolling.fit(self.forecaster, rows, X, self.labels, fills=False)
        return state.advance(rows, X)

    def forecast(self, state: Rolling, steps: Array, X: Array) -> Densities:
        frame = state.call("predict_density", steps[-1], X)
        return Densities(frame.columns.to_numpy(float), frame.to_numpy(float))[steps - 1]

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """Fit, and forecast the latest targets in the second half of the rows.

        The parameters are part of the state, so `hindcast` fits them only to the rows before its
        first origin, and its forecasts are out of sample.
        """
        later = [each.periods[each.periods >= len(rows) // 2][-ROLLED_ORIGINS:] for each in targets]
        forecasts = [
            self.hindcast(rows, X, Targets(periods, each.step)) if len(periods) else None
            for periods, each in zip(later, targets, strict=True)
        ]
        return Validation(self.fit(rows, X, context), forecasts)


@dataclass(eq=False)
class Forecasted(Predictor):
    """A predictor whose ξ is the one-step forecast of an sktime forecaster.

    The forecaster is fitted to a warm-up stretch, and then rolled forward one period at a time.
    Beyond one step, ξ gets Gaussian noise. The variance of that noise is the forecaster's past mean
    squared error at that horizon minus its mean squared error at one step.
    """

    forecaster: BaseForecaster
    warm_up: int | None
    labels: Callable[[Array], pd.Index]
    feeds_back = True

    def fit(self, y: Array, X: Array) -> tuple[Array, Rolling]:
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

    def track(self, y: Array, X: Array, state: Rolling | None) -> tuple[Array, Rolling]:
        done, known = np.empty(0), len(self.y)
        is_same = state is None and np.array_equal(y[:known], self.y, equal_nan=True)
        if is_same and np.array_equal(X[:known], self.X, equal_nan=True):
            done, state, y, X = self.values, self.state, y[known:], X[known:]
        forecasts, state = self._roll(y, X, state, 1)
        return np.r_[done, forecasts[:, 0]], state

    def _roll(
        self, y: Array, X: Array, rolling: Rolling | None, reach: int
    ) -> tuple[Array, Rolling]:
        """Forecast up to `reach` steps from just before each row, and then observe that row.

        Return the forecasts, which are NaN during the warm-up, and the final state.
        """
        X, start = np.where(np.isnan(X), self.means, X), 0
        if rolling is None:
            start = min(self.first, len(y))
            # A forecaster of rows warns of one column. Here that is harmless, unless one inside a
            # composite reads each value as a density.
            with warnings.catch_warnings(action="ignore", category=OneColumnWarning):
                warnings.simplefilter("error", OneHeightWarning)
                rolling = Rolling.fit(self.forecaster, y[:start, None], X[:start], self.labels)
        rolling, later = rolling.roll(y[start:, None], X[start:], reach)
        return np.vstack([np.full((start, reach), np.nan), later[:, :, 0]]), rolling

    def _extra_variances(self, horizon: int) -> Array:
        """Return the amount by which each step's error variance exceeds that of the first step."""
        measured = np.minimum(np.arange(horizon), len(self.extra) - 1)
        return self.extra[measured] + (np.arange(horizon) - measured) * self.slope

    def variance_growth(self, horizon: int) -> Array:
        return 1 + self._extra_variances(horizon) / (self.noise or 1.0)

    def _means(self, state: Rolling, X: Array) -> Array:
        return state.mean(len(X), np.where(np.isnan(X), self.means, X))

    def forecast(self, state: Rolling, X: Array, drawn: Drawn) -> Iterator[Array]:
        noise = ndtri((np.arange(N_PATHS) + 0.5) / N_PATHS)
        means, variances = self._means(state, X), self._extra_variances(len(X))
        for value, variance in zip(means, variances, strict=True):
            yield value + np.sqrt(variance) * noise if variance else value
