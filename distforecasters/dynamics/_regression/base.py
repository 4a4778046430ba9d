"""Base classes of dynamics that regress each whole row on earlier rows and on drivers.

A *case* is one period to forecast, with the rows and the drivers before it. The regressions work on
standardised values, called standard units here. Multi-step forecasts are iterated: each forecast is
fed back as the latest row (Marcellino, Stock and Watson 2006).

`RowRegression` runs a fitted regression through time. `WindowedRegression` adds the fitting that is
shared by regressions whose every training case has a full window of rows before it.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..._base.backtest import Targets, Validation
from ..._base.local_level import LocalLevel
from ..._base.member import period_means
from ..._base.seasons import SeasonalPeriods, slow_waves
from ..._numerics.arrays import (
    Array,
    carry_forward,
    column_means,
    column_scales,
    fences,
    observed_rows,
    steps_since,
    without_faults,
)
from ..._numerics.regression import Folds
from .._base import CorrelatedCells, Dynamics, Track, no_regressors
from .features import WEEK, Window, pasts_of

# Five folds of four cases. With fewer, the errors say too little to weigh a model by.
FEWEST_CASES = 20
# Simulated paths, in antithetic pairs. They need only show how fast errors grow.
_VARIANCE_PATHS = 32
# Beyond this horizon, the variance grows as it did over the second half of the simulation.
_SIMULATED_STEPS = 60
_CELLS_PER_BATCH = 200_000  # bounds the memory

# A function of the past rows, the drivers and the times of some cases, which forecasts each case's
# row. Values are in standard units. The drivers and the time of one period may serve all cases,
# or each case may have its own window of drivers, on a first axis.
Predict = Callable[[Array, Array, Array], Array]

_KEPT_ERRORS = 365  # the number of residuals kept: a year of days shows every season


class WindowState(NamedTuple):
    """The latest rows and drivers, in standard units, from which the next row is forecast."""

    rows: Array  # forecasts stand in for missing rows
    drivers: Array  # these begin one period before the rows
    time: int
    unseen: int  # how many periods have been missing since the last observed one


class Fitted(NamedTuple):
    """The out-of-sample results of a fit."""

    forecasts: Array  # of each training case, by a fit without that case; in standard units
    predict_unseen: Predict  # forecasts cases from the origin on, by fits without their rows


class RowRegression(Dynamics):
    """Base class that tracks, forecasts and simulates with a regression of a row on its past.

    A subclass implements `_learn` and `_predictor`.

    If `X` has the shape (n_periods, n_drivers, n_points), the rows and the drivers are curves on
    those points. Otherwise the columns are scores, each on a scale of its own.
    """

    takes_curves = True
    corrects_bias = True
    sp: SeasonalPeriods
    # `_learn` sets these.
    first_time: int  # the position of the first training case
    variance_: Array
    _are_curves: bool
    _errors: Array
    _end: WindowState
    _local_level: LocalLevel

    @abstractmethod
    def _learn(self, rows: Array, X: Array | None, origin: int) -> Fitted:
        """Fit the regression. `origin` is the first period that `predict_unseen` must forecast."""

    @abstractmethod
    def _predictor(self) -> Predict:
        """Return the fitted regression, which forecasts a training case without using that case."""

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Fit the regression to the latest rows."""
        self.cross_validate(scores, X, [])
        return self

    def cross_validate(self, scores: Array, X: Array | None, targets: list[Targets]) -> Validation:
        """Fit, and forecast each target by a fit that did not use the target's row."""
        far = [periods[0] - step + 1 for periods, step in targets if step > 1]
        fitted = self._learn(scores, X, min(far, default=len(scores)))
        self._overall_mean: Array = column_means(scores)
        self._overall_variance: Array | None = column_means((scores - self._overall_mean) ** 2)
        state, means = self._end, np.full(scores.shape, np.nan)
        means[self.first_time :] = self._offset + self._unit * fitted.forecasts
        if np.isnan(scores[max(self.first_time - self._depth, 0) :]).any():
            state, means = self._follow(scores, X)  # fill the gaps with forecasts
        gaps = steps_since(observed_rows(scores), 0)
        forecasts: list[CorrelatedCells | None] = []
        for periods, step in targets:
            periods = periods[periods - step + 1 >= self.first_time]
            if not len(periods):
                forecasts.append(None)
            elif step == 1:
                forecasts.append(self._gaussian(means[periods], self._growth(gaps[periods])))
            else:
                found = self._iterate(fitted.predict_unseen, scores, X, means, periods, step)
                forecasts.append(self._gaussian(found, np.ones((len(found), 1))))
        return Validation(state, forecasts)

    def _iterate(
        self,
        predict: Predict,
        rows: Array,
        X: Array | None,
        means: Array,
        periods: Array,
        step: int,
    ) -> Array:
        """Forecast the periods from `step` periods before, given all one-step `means`."""
        depth, start, count = self._depth, periods[0] - step + 1, periods[-1] - periods[0] + 1
        filled = carry_forward(np.where(np.isnan(rows), means, rows), self._mean)
        padded = np.vstack([self._before(), (filled - self._offset) / self._unit])
        earlier = np.maximum(np.arange(start - depth - 1, periods[-1] + 1), 0)
        drivers = self._standard(self._as_curves(X, rows)[earlier])
        paths = np.empty((count, depth + step, rows.shape[1]))
        paths[:, :depth] = pasts_of(padded[start : start + count + depth], depth)
        paths[:, depth] = (means[start : start + count] - self._offset) / self._unit
        for ahead in range(1, step):
            now = drivers[ahead : ahead + count + depth + 1], start + ahead + np.arange(count)
            paths[:, depth + ahead] = predict(paths[:, ahead : ahead + depth], *now)
        return self._offset + self._unit * paths[periods - periods[0], -1]

    # Standard units.

    def _learn_units(self, rows: Array, drivers: Array) -> None:
        """Estimate the means and scales that standardise the rows and the drivers.

        All cells of a curve share one mean and scale. Drivers are clipped first, since one gross
        outlier would inflate a driver's scale and hide its effect.
        """
        pooled = rows.reshape(-1, 1) if self._are_curves else rows
        self._mean = column_means(rows)
        self._offset, self._unit = column_means(pooled), column_scales(pooled)
        self._x_mean = self._x_scale = low = high = np.empty(0)
        if drivers.shape[1]:
            cells = drivers.swapaxes(0, 1).reshape(drivers.shape[1], -1)
            low, high = fences(cells)
            low, high = low - (high - low) / 2, high + (high - low) / 2
            cells = np.clip(cells.T, low, high)
            self._x_mean, self._x_scale = column_means(cells), column_scales(cells)
        self._x_limits = low, high

    def _learn_season(self, rows: Array, drivers: Array) -> None:
        """Set the seasonal period, if enough rows are observed to use one, and the window."""
        searches = self._are_curves and self.context is None
        series = slow_waves(rows) if searches else rows
        found = self.period_for(self.sp, series, period_means(drivers))
        if found is not None and found != int(found):
            raise ValueError(f"sp must be a whole number; got {found!r}.")
        room = observed_rows(rows[int(found or 0) :]).sum() >= max(FEWEST_CASES, 2 * (found or 0))
        self.sp_ = int(found) if found and room else None
        self._window = Window.of(self.sp_)

    @property
    def _depth(self) -> int:
        return self._window.depth

    @property
    def _usual(self) -> Array:
        """The mean row, in standard units."""
        return (self._mean - self._offset) / self._unit

    def _before(self) -> Array:
        """Return the rows that stand in for those before the series begins."""
        return np.repeat(self._usual[None], self._depth, axis=0)

    def _as_curves(self, X: Array | None, rows: Array) -> Array:
        """Return `X` in the shape (periods, drivers, points). A scalar driver is a flat curve."""
        X = no_regressors(len(rows), X)
        return X if X.ndim == 3 else np.broadcast_to(X[:, :, None], (*X.shape, rows.shape[1]))

    def _standard(self, drivers: Array) -> Array:
        """Clip and standardise the drivers."""
        if not drivers.size:
            return drivers
        drivers = np.clip(drivers, *(limit[:, None] for limit in self._x_limits))
        return (drivers - self._x_mean[:, None]) / self._x_scale[:, None]

    # Means.

    def _follow(
        self, rows: Array, X: Array | None, state: WindowState | None = None
    ) -> tuple[WindowState, Array]:
        """Return the state after the rows, and their one-step forecasts.

        The forecasts are NaN before the first training case.
        """
        depth, drivers = self._depth, self._standard(self._as_curves(X, rows))
        if state is None:
            state = WindowState(self._before(), np.repeat(drivers[:1], depth + 1, axis=0), 0, 0)
        padded = np.vstack([state.rows, (rows - self._offset) / self._unit])
        drivers, seen = np.concatenate([state.drivers, drivers]), observed_rows(rows)
        first, predict = max(self.first_time - state.time, 0), self._predictor()

        def forecasts(start: int, stop: int) -> Array:
            pasts = pasts_of(padded[start : stop + depth], depth)
            times = state.time + np.arange(start, stop)
            return predict(pasts, drivers[start : stop + depth + 1], times)

        for row in np.flatnonzero(~seen).tolist():
            stand_in = forecasts(row, row + 1)[0] if row >= first else padded[depth + row - 1]
            padded[depth + row] = stand_in
        means = padded[depth:].copy()
        means[:first] = np.nan
        step = max(_CELLS_PER_BATCH // (rows.shape[1] * (1 + drivers.shape[1])), 1)
        for start in range(first, len(rows) if seen.any() else 0, step):
            means[start : start + step] = forecasts(start, min(start + step, len(rows)))
        unseen = int(steps_since(seen, state.unseen)[-1]) - 1
        recent = padded[-depth:].copy(), drivers[-depth - 1 :].copy()
        after = WindowState(*recent, state.time + len(rows), unseen)
        return after, self._offset + self._unit * means

    def _paths(self, states: Sequence[WindowState], X: Sequence[Array], shocks: Array) -> Array:
        """Iterate the regression, adding `shocks` (paths, periods, points) at each step.

        Either each path has its own state and standardised drivers, or all share the only ones.
        """
        depth, (n_paths, horizon, _) = self._depth, shocks.shape
        drivers = np.array([np.concatenate([s.drivers, x]) for s, x in zip(states, X, strict=True)])
        drivers, predict = drivers if states[1:] else drivers[0], self._predictor()
        times, starts = np.array([s.time for s in states]), np.array([s.rows for s in states])
        paths = np.concatenate([starts.repeat(n_paths // len(states), axis=0), shocks], axis=1)
        for step in range(horizon):
            pasts = paths[: n_paths if step else len(states), step : step + depth]
            window = drivers[..., step : step + depth + 2, :, :]
            paths[:, depth + step] += predict(pasts, window, times + step)
        return self._offset + self._unit * paths[:, depth:]

    # Variances.

    def _gaussian(self, means: Array, growth: Array) -> Any:
        """Attach variances to forecasts, given their `_growth` since the last observed row.

        A forecast of NaN is replaced by the mean and the variance of the training rows. The result
        is a `CorrelatedCells`, which callers use as a `Gaussian`.
        """
        errors = self._errors * self._unit
        one_step = self.variance_ if self._are_curves else np.mean(errors**2, axis=0)
        variance, is_unknown = one_step * growth, np.isnan(means)
        if self._overall_variance is not None:
            variance = np.where(is_unknown, self._overall_variance, variance)
        return CorrelatedCells(np.where(is_unknown, self._overall_mean, means), variance, errors)

    def _growth(self, steps: Array) -> Array:
        """Return the variance at each horizon over that at one step, as (steps, points)."""
        if steps.max() == 1:
            return np.ones((len(steps), 1))
        count = min(steps.max(), _SIMULATED_STEPS)
        responses = self._impulse_responses(count)
        later = np.maximum(steps - count, 0)[:, None] * responses[count // 2 :].mean(axis=0)
        growth = np.cumsum(responses, axis=0)[np.minimum(steps, count) - 1] + later
        extra = self._local_level.extra(steps, (growth - 1) * self.variance_)
        return growth + extra / np.where(self.variance_ > 0, self.variance_, np.inf)

    def _impulse_responses(self, count: int) -> Array:
        """Simulate the squared impulse responses at `count` horizons, relative to the first."""
        errors, n_pairs = self._errors, _VARIANCE_PATHS // 2
        random = np.random.default_rng(0)
        # Sums of all residuals with random signs have the residuals' covariance, but no outliers.
        mixed = random.choice([-1, 1], (n_pairs, len(errors))) @ errors / np.sqrt(len(errors))
        shocks = np.zeros((2 * n_pairs, count, errors.shape[1]))
        shocks[:, 0] = np.vstack([mixed, -mixed])
        paths = self._paths([self._end], [self._end.drivers[-1:].repeat(count, axis=0)], shocks)
        squares = np.mean((paths[:n_pairs] - paths[n_pairs:]) ** 2, axis=0)
        responses = squares / np.where(squares[0] > 0, squares[0], np.inf)
        responses[0] = 1
        return responses

    def track(
        self, scores: Array, X: Array | None = None, state: WindowState | None = None
    ) -> Track:
        """Forecast each row one step ahead. A training row is forecast by a fit without it."""
        steps = steps_since(observed_rows(scores), state.unseen if state else 0)[:-1]
        state, means = self._follow(scores, X, state)
        return Track(state, self._gaussian(means, self._growth(steps)))

    def forecast(self, state: WindowState, horizon: int, X: Array | None = None) -> Any:
        """Iterate the regression, and accumulate the variance from the impulse responses."""
        return self._iterated([state], horizon, [X])[0]

    def forecast_batch(self, states: Sequence[Any], horizon: int, X: Sequence[Any]) -> list[Any]:
        """Iterate from all the states at once, unless a subclass forecasts in its own way."""
        if type(self).forecast is not RowRegression.forecast:
            return super().forecast_batch(states, horizon, X)
        return self._iterated(states, horizon, X)

    def _iterated(self, states: Sequence[WindowState], horizon: int, X: Sequence[Any]) -> list[Any]:
        no_shocks = np.zeros((len(states), horizon, len(self._mean)))
        drivers = [self._standard(self._as_curves(x, no_shocks[0])) for x in X]
        growth = self._growth(1 + np.arange(horizon + max(state.unseen for state in states)))
        pairs = zip(states, self._paths(states, drivers, no_shocks), strict=True)
        return [self._gaussian(means, growth[state.unseen :][:horizon]) for state, means in pairs]

    def simulate(
        self,
        state: WindowState,
        horizon: int,
        X: Array | None,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Draw paths by running resampled residuals through the regression."""
        shocks = random.choice(self._errors, (n_paths, horizon))
        return self._paths([state], [self._standard(self._as_curves(X, shocks[0]))], shocks)


class Cases(NamedTuple):
    """The training cases, in standard units. A missing row repeats the one before it."""

    rows: Array  # the cases' rows, preceded by `depth` earlier rows
    drivers: Array  # these begin one period before the rows
    times: Array
    seen: Array  # whether each case's row was observed
    weights: Array

    @property
    def targets(self) -> Array:
        return self.rows[-len(self.times) :]

    @property
    def folds(self) -> Folds:
        return Folds.suited_to(len(self.times))


class WindowedRegression(RowRegression):
    """Base class of regressions whose training cases each have a full window of earlier rows.

    A subclass implements `_most_cases`, `_learn_cases` and `_predictor`.
    """

    @abstractmethod
    def _most_cases(self, n_points: int) -> int:
        """Return how many of the latest cases to fit, for rows of `n_points` cells."""

    @abstractmethod
    def _learn_cases(self, cases: Cases, origin: int) -> Fitted:
        """Fit to the cases. `origin` is the first period that `predict_unseen` must forecast."""

    def _weights(self, seen: Array) -> Array:
        """Return each case's weight: by default 1 if it was observed, and otherwise 0."""
        return 1.0 * seen

    def _learn(self, rows: Array, X: Array | None, origin: int) -> Fitted:
        seen = observed_rows(rows)
        if seen[WEEK:].sum() < FEWEST_CASES:
            raise ValueError(
                f"{self!r} needs {FEWEST_CASES} observed periods after the first {WEEK}; y has "
                f"{seen.sum()} in all. Use dynamics='var' for so short a series."
            )
        self._are_curves = X is not None and X.ndim == 3
        start = int(np.flatnonzero(seen)[-self._most_cases(rows.shape[1]) - WEEK :][0])
        rows, drivers = self._training = rows[start:], self._as_curves(X, rows)[start:]
        self._learn_units(rows, drivers)
        self._learn_season(rows, drivers)
        self.first_time = start + self._depth
        self._local_level = LocalLevel.learn(rows, period_means(drivers), self.sp_)
        cases = self._cases()
        fitted = self._learn_cases(cases, origin)

        errors = (cases.targets - fitted.forecasts)[cases.seen]
        # A sequential fit's early errors overstate its final ones, so keep the later half.
        errors = without_faults(errors[len(errors) // 2 :][-_KEPT_ERRORS:])
        self.variance_ = column_means(errors**2) * self._unit**2
        # The stored residuals only show how errors move together, so single precision is ample.
        self._errors = (errors - column_means(errors)).astype(np.float32)
        recent = cases.rows[-self._depth :].copy(), cases.drivers[-self._depth - 1 :].copy()
        self._end = WindowState(*recent, len(seen), 0)
        return fitted

    def _cases(self) -> Cases:
        """Build the training cases from the stored rows and drivers."""
        rows, drivers = self._training
        rows, drivers = (rows - self._offset) / self._unit, self._standard(drivers)
        seen = observed_rows(rows[self._depth :])
        return Cases(
            carry_forward(rows, self._usual),
            np.concatenate([drivers[:1], drivers]),
            self.first_time + np.arange(len(seen)),
            seen,
            self._weights(seen),
        )


def hindsight_at(hindsight: Array, places: Array) -> Array | float:
    """Look up the in-sample fit less the out-of-sample forecast of the cases at `places`.

    Subtracting this from a fitted value gives the out-of-sample forecast. It is zero for a position
    outside the training cases.
    """
    trained = (places >= 0) & (places < len(hindsight))
    return trained[:, None] * hindsight[np.where(trained, places, 0)] if trained.any() else 0.0
