"""The base class of dynamics, and two wrappers that prepare the inputs of any dynamics.

A `Dynamics` object holds the parameters. What it has observed is held in a separate state, which is
never changed in place, so that a forecaster can advance, rewind or abandon an update at no cost.

`SeasonallyAdjusted` removes a smooth seasonal pattern from the scores and adds it back to the
forecasts. `OnLogDrivers` adds the logarithms of positive drivers as further regressors.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.backtest import Targets, Validation
from .._base.component import Component
from .._base.member import Context
from .._base.seasons import (
    SeasonalPattern,
    SeasonalPeriods,
    find_season,
    is_automatic,
    stated_periods,
)
from .._numerics.arrays import Array, lingering, matrix_root, observed_rows, whole_rows
from ..filters import Gaussian

# Over a range with a smaller ratio of maximum to minimum, the logarithm is almost linear.
_LEAST_RATIO = 1.5
# The likelihood-ratio statistic that a logarithm must pass; chance does so once in 150 times.
_LEAST_GAIN = 10.0
# The number of scores in that test: the location and the scale, where those vary.
_LEADING = 2


class Track(NamedTuple):
    """The result of `Dynamics.track`: the new state, and the one-step forecast of each row.

    Attributes
    ----------
    state : object
        The state after the last row. Only the dynamics that made it need understand it.
    predicted : Gaussian
        The mean and covariance of each row, forecast from the rows before it.

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.dynamics import ScalarAR
    >>> scores = np.array([[0.0], [1.0], [4.0]])
    >>> state, predicted = ScalarAR(order=0, differences=1).fit(scores).track(scores)
    >>> predicted.mean[1:].ravel()
    array([2., 3.])
    """

    state: Any
    predicted: Gaussian


def no_regressors(n_rows: int, X: Array | None) -> Array:
    """Return `X`, or an array with `n_rows` rows and no columns if `X` is None."""
    return np.empty((n_rows, 0)) if X is None else X


def covariances(variances: Array, correlation: Array) -> Array:
    """Return a covariance matrix for each row of variances, all with the same correlation."""
    deviations = np.sqrt(variances)
    return deviations[:, :, None] * correlation * deviations[:, None, :]


class Dynamics(Component, ABC):
    """Base class of time-series models for the scores.

    A subclass implements `fit`, `track` and `forecast`. The other methods have defaults. This
    interface is the package's own design.

    In every method, `scores` has the shape (n_periods, n_scores), and a row of NaN is a missing
    period. `X` is None or has one complete row of regressors per period. What has been observed is
    kept in a state of the subclass's own choosing, which must never be changed in place.

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.filters import Gaussian
    >>> class WhiteNoise(Dynamics):
    ...     def fit(self, scores, X=None):
    ...         self.mean_, self.variance_ = np.nanmean(scores, 0), np.nanvar(scores, 0)
    ...         return self
    ...     def track(self, scores, X=None, state=None):
    ...         return Track(state, self.forecast(state, len(scores)))
    ...     def forecast(self, state, horizon, X=None):
    ...         covariances = np.tile(np.diag(self.variance_), (horizon, 1, 1))
    ...         return Gaussian(np.tile(self.mean_, (horizon, 1)), covariances)
    >>> WhiteNoise().fit(np.array([[1.0], [3.0]])).forecast(None, horizon=2).mean.ravel()
    array([2., 2.])
    """

    takes_curves = False
    """Whether the model takes whole curves in place of their scores, and each driver as a curve, in
    an `X` of shape (n_periods, n_drivers, n_points). It gets scores if the user names a reducer."""
    takes_last_value = False
    """Whether the model takes each curve's last value as an extra score, in the first column."""
    corrects_bias = False
    """Whether forecast curves are to be shifted by their mean error, as a robust fit needs."""
    is_gaussian = True
    """Whether multi-step forecasts are Gaussian. If not, `simulate` gives their distribution."""
    takes_regimes = False
    """Whether the model switches with the phase state of a `ShapePreservingForecaster`. The
    forecaster then sets `n_regimes` before `fit`. If there are several regimes, it appends their
    probabilities to the columns of `X`. `simulate` may instead get each path's own regimes, as an
    argument `regimes` of shape (n_paths, horizon, n_regimes); `X` then lacks those columns."""
    n_regimes = 1
    """The number of regimes, if `takes_regimes` is true."""
    context: Context | None = None
    """What the forecaster knows of the series, such as its season. It is set before `fit`."""
    seeks_seasons = True
    """Whether a parameter ``sp="auto"`` lets the forecaster first remove the smooth cycles that it
    has found."""
    score_names: Sequence[str] | None = None
    """The names of the scores, as in the forecaster's `scores_`. It sets them after `fit`."""
    driver_names: Sequence[Hashable] = ()
    """The names of the leading columns of `X`, which the forecaster also sets after `fit`."""

    @abstractmethod
    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Estimate the parameters.

        Parameters
        ----------
        scores : array of shape (n_periods, n_scores)
            The training scores. A row of NaN is a missing period.
        X : array of shape (n_periods, n_columns), optional
            The regressors of the same periods.

        Returns
        -------
        self
        """

    @abstractmethod
    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        """Observe more periods with the fitted parameters, and forecast each one step ahead.

        Parameters
        ----------
        scores : array of shape (n_periods, n_scores)
            The rows that follow `state`.
        X : array of shape (n_periods, n_columns), optional
            The regressors of the same periods.
        state : object, optional
            The state from an earlier call. With None, the rows are the first of the series.

        Returns
        -------
        Track
            The state after the rows, and the forecast of each row from the rows before it.
        """

    @abstractmethod
    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        """Forecast the scores of the periods that follow a state.

        Parameters
        ----------
        state : object
            The state at the forecast origin, from `track`.
        horizon : int
            The number of periods to forecast.
        X : array of shape (horizon, n_columns), optional
            The regressors of those periods.

        Returns
        -------
        Gaussian
            Means of shape (horizon, n_scores), and a covariance matrix for each period.
        """

    def forecast_batch(
        self, states: Sequence[Any], horizon: int, X: Sequence[Array | None]
    ) -> list[Gaussian]:
        """Forecast from several origins, or under several scenarios for the regressors.

        By default `forecast` is called for each. Override this if one batch is quicker.

        Parameters
        ----------
        states, X : sequence
            The state and the regressors of each forecast, as for `forecast`.
        horizon : int
            The number of periods to forecast.

        Returns
        -------
        list of Gaussian
        """
        return [self.forecast(state, horizon, x) for state, x in zip(states, X, strict=True)]

    def cross_validate(
        self, scores: Array, X: Array | None, targets: list[Targets]
    ) -> Validation | None:
        """Fit the model, and forecast the targets with parameters estimated without them.

        Override this only if such forecasts are cheap. The default does nothing and returns None.
        The errors then come from refits at earlier origins, as for any `members.Member`.

        Parameters
        ----------
        scores : array of shape (n_periods, n_scores)
            The training scores.
        X : array of shape (n_periods, n_columns), or None
            The regressors of the same periods.
        targets : list of Targets
            The periods to forecast, with the horizon of each group.

        Returns
        -------
        Validation or None
            The state after all rows, and a `Gaussian` or None for each group of targets.
        """
        return None

    def simulate(
        self, state: Any, horizon: int, X: Array | None, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Draw future paths of the scores.

        The default adds Gaussian moving-average errors to the forecast mean. Their weights are
        chosen so that the variance at each horizon is that of `forecast`.

        Parameters
        ----------
        state : object
            The state at the forecast origin, from `track`.
        horizon : int
            The number of periods in each path.
        X : array of shape (horizon, n_columns), or None
            The regressors of those periods.
        n_paths : int
            The number of paths.
        random : numpy.random.Generator
            The source of the draws.

        Returns
        -------
        array of shape (n_paths, horizon, n_scores)
        """
        mean, covariance = self.forecast(state, horizon, X)
        variances = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), np.finfo(float).tiny)
        first = np.sqrt(variances[0])
        root = matrix_root(covariance[0] / first / first[:, None])
        return mean + lingering(random.standard_normal((n_paths, *mean.shape)) @ root, variances)

    def period_for(self, sp: SeasonalPeriods, scores: Array, X: Array) -> float | None:
        """Return the seasonal period that a parameter `sp` stands for.

        Inside a forecaster, `context` decides. Otherwise "auto" searches the scores for a season,
        and a list with further cycles is refused.

        Parameters
        ----------
        sp : "auto", number, list or None
            The value of the parameter.
        scores : array of shape (n_periods, n_scores)
            The series to search.
        X : array of shape (n_periods, n_columns)
            The regressors of the same periods.

        Returns
        -------
        float or None
            The period in rows, or None if there is no season.
        """
        if self.context is not None:
            return self.context.period_for(sp)
        if is_automatic(sp):
            return find_season(scores, X)
        period, further = stated_periods(sp)
        if further:
            raise ValueError(f"sp={sp!r} works in a forecaster. Used alone, this takes one period.")
        return period

    def denoise(self, scores: Array, X: Array | None = None, smooth: bool = False) -> Array:
        """Estimate each period's scores without observation noise.

        The default takes the scores to be free of noise, and fills missing periods with their
        one-step forecasts.

        Parameters
        ----------
        scores : array of shape (n_periods, n_scores)
            The series, from its first period.
        X : array of shape (n_periods, n_columns), optional
            The regressors of the same periods.
        smooth : bool, default False
            Whether to condition on all periods (smoothing), or on those up to each one (filtering).

        Returns
        -------
        array of shape (n_periods, n_scores)
        """
        return np.where(np.isnan(scores), self.track(scores, X).predicted.mean, scores)

    def signal(
        self, scores: Array, X: Array | None = None, smooth: bool = False
    ) -> tuple[Array, Array]:
        """Return the estimates of `denoise` with their variances.

        Parameters
        ----------
        scores, X, smooth
            As for `denoise`.

        Returns
        -------
        mean, variance : arrays of shape (n_periods, n_scores)
            By default the variances are unknown, and so NaN.
        """
        return self.denoise(scores, X, smooth), np.full(scores.shape, np.nan)


@dataclass(frozen=True, eq=False)
class CorrelatedCells:
    """A stand-in for a `Gaussian` that builds its covariance matrices only on demand.

    Those matrices are huge for whole curves, and most callers need only the variances.
    """

    mean: Array
    variance: Array
    _errors: Array  # past errors, whose correlation the covariances take

    @property
    def covariance(self) -> Array:
        norms = np.linalg.norm(self._errors, axis=0)
        unit = self._errors / np.where(norms > 0, norms, np.inf)
        return covariances(self.variance, unit.T @ unit)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.mean, self.covariance))

    def __getitem__(self, place: int) -> Array:
        return getattr(self, ("mean", "covariance")[place])


class AdjustedState(NamedTuple):
    """The state of the wrapped dynamics, and the number of periods that have passed."""

    inner: Any
    time: int


def adjusted(
    dynamics: Dynamics, scores: Array, X: Array, context: Context
) -> "Dynamics | SeasonallyAdjusted":
    """Give unfitted dynamics their context, and wrap them if `sp` asks for further cycles."""
    dynamics.context = context
    sp = getattr(dynamics, "sp", None)
    if is_automatic(sp) and not dynamics.seeks_seasons:
        return dynamics
    pattern = context.pattern_for(sp, scores, X)
    return dynamics if pattern is None else SeasonallyAdjusted(dynamics, pattern)


@dataclass(frozen=True, eq=False)
class SeasonallyAdjusted:
    """Runs dynamics on the scores less a seasonal pattern, and adds the pattern to the results.

    The methods are those of `Dynamics`.
    """

    dynamics: Dynamics
    pattern: SeasonalPattern

    def _seasons(self, start: int, count: int) -> Array:
        return self.pattern.at(start + np.arange(count))

    def fit(self, scores: Array, X: Array) -> None:
        self.dynamics.fit(scores - self._seasons(0, len(scores)), X)

    def cross_validate(self, scores: Array, X: Array, targets: list[Targets]) -> Validation | None:
        seasons = self._seasons(0, len(scores))
        found = self.dynamics.cross_validate(scores - seasons, X, targets)
        if found is None:
            return None
        forecasts = [
            None if each is None else _with_seasons(each, seasons[periods[-len(each.mean) :]])
            for each, (periods, _) in zip(found.forecasts, targets, strict=True)
        ]
        return Validation(AdjustedState(found.state, len(scores)), forecasts)

    def track(self, scores: Array, X: Array, state: AdjustedState | None = None) -> Track:
        inner, time = state or (None, 0)
        seasons = self._seasons(time, len(scores))
        inner, predicted = self.dynamics.track(scores - seasons, X, inner)
        return Track(AdjustedState(inner, time + len(scores)), _with_seasons(predicted, seasons))

    def forecast(self, state: AdjustedState, horizon: int, X: Array) -> Gaussian:
        predicted = self.dynamics.forecast(state.inner, horizon, X)
        return _with_seasons(predicted, self._seasons(state.time, horizon))

    def forecast_batch(self, states: Sequence[Any], horizon: int, X: Sequence[Any]) -> list[Any]:
        each = self.dynamics.forecast_batch([state.inner for state in states], horizon, X)
        seasons = [self._seasons(state.time, horizon) for state in states]
        return list(map(_with_seasons, each, seasons))

    def simulate(
        self, state: AdjustedState, horizon: int, X: Array, *drawing: Any, **given: Any
    ) -> Array:
        paths = self.dynamics.simulate(state.inner, horizon, X, *drawing, **given)
        return paths + self._seasons(state.time, horizon)

    def signal(self, scores: Array, X: Array, smooth: bool) -> tuple[Array, Array]:
        seasons = self._seasons(0, len(scores))
        mean, variance = self.dynamics.signal(scores - seasons, X, smooth)
        return mean + seasons, variance


def _with_seasons(predicted: Gaussian, seasons: Array) -> Gaussian:
    """Add the seasonal pattern to the mean of a `Gaussian`, or of its stand-in."""
    if isinstance(predicted, CorrelatedCells):
        return replace(predicted, mean=predicted.mean + seasons)
    return Gaussian(predicted.mean + seasons, predicted.covariance)


def with_log_drivers(
    dynamics: Dynamics | SeasonallyAdjusted, scores: Array, X: Array, season: int | None
) -> Any:
    """Wrap the dynamics in `OnLogDrivers` if the logarithm of any positive driver helps.

    Each driver in turn gets a likelihood-ratio test, in a regression of the leading scores'
    seasonal differences on those of the drivers. Without a season, first differences are used.
    """
    lag, floors = season or 1, np.zeros(X.shape[1])
    changes = (scores[lag:] - scores[:-lag])[:, :_LEADING]
    seen = whole_rows(changes)

    def deviance(floors: Array) -> float:
        drivers = _logged(X, floors)
        design = np.column_stack([np.ones(len(changes)), drivers[lag:] - drivers[:-lag]])[seen]
        residuals = changes[seen] - design @ np.linalg.lstsq(design, changes[seen])[0]
        return seen.sum() * np.log((residuals**2).sum(axis=0) + 1e-300).sum()

    lows = X.min(axis=0) if seen.sum() > 2 * X.shape[1] + 2 else floors
    for k in np.flatnonzero((lows > 0) & (X.max(axis=0) > _LEAST_RATIO * lows)):
        tried = np.where(np.arange(len(floors)) == k, lows / 2, floors)
        floors = tried if deviance(tried) < deviance(floors) - _LEAST_GAIN else floors
    return OnLogDrivers(dynamics, floors) if floors.any() else dynamics


def _logged(X: Array, floors: Array) -> Array:
    """Return `X` followed by log max(x, floor) of each column whose floor is positive."""
    return np.hstack([X, np.log(np.maximum(X, floors)[:, floors > 0])])


@dataclass(frozen=True, eq=False)
class OnLogDrivers:
    """Runs dynamics on `X` and the logarithms of the columns that have a positive floor.

    The methods are those of `Dynamics`, without `cross_validate` and `forecast_batch`.
    """

    dynamics: Dynamics | SeasonallyAdjusted
    floors: Array

    def fit(self, scores: Array, X: Array) -> None:
        self.dynamics.fit(scores, _logged(X, self.floors))

    def track(self, scores: Array, X: Array, state: Any = None) -> Track:
        return self.dynamics.track(scores, _logged(X, self.floors), state)

    def forecast(self, state: Any, horizon: int, X: Array) -> Gaussian:
        return self.dynamics.forecast(state, horizon, _logged(X, self.floors))

    def simulate(self, state: Any, horizon: int, X: Array, *drawing: Any) -> Array:
        return self.dynamics.simulate(state, horizon, _logged(X, self.floors), *drawing)

    def signal(self, scores: Array, X: Array, smooth: bool) -> tuple[Array, Array]:
        return self.dynamics.signal(scores, _logged(X, self.floors), smooth)


def total_log_likelihood(terms: Array, scores: Array) -> Array:
    """Sum the log-likelihood terms after the first observed period, which only sets the level."""
    return terms[observed_rows(scores).argmax() + 1 :].sum(axis=0)
