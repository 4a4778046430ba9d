"""The default predictor: an autoregression whose coefficients a Kalman filter tracks.

The model is a dynamic linear model (West and Harrison 1997), with seasonal harmonics and drivers as
further regressors. `_terms` and `_drivers` select the regressors, and `_effects` may add a
nonlinear correction.

Beyond one step, each simulated path draws its own coefficients from the filter's posterior, so that
the forecast includes their uncertainty.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from .._numerics import kernels
from .._numerics.arrays import (
    Array,
    column_means,
    column_scales,
    fences,
    matrix_root,
    varying_columns,
)
from .._numerics.checks import check_choice, check_count, check_number
from ._base import N_PATHS, Cycles, Drawn, Predictor
from ._drivers import MOST_ROWS, Drivers
from ._effects import DEPTH, NonlinearCorrection
from ._terms import choose_terms, dickey_fuller, fit_terms

# Candidate drifts: variances of the coefficients' steps, relative to that of the errors. A drift d
# gives a memory of about 1/√d periods, here down to 10 for the level and 30 for the rest.
_LEVEL_DRIFTS, _OTHER_DRIFTS = (0, 1e-5, 1e-4, 1e-3, 1e-2), (0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
# The deviance charged for a nonzero drift. It is high, since a spurious drift doubles the width of
# a long-horizon forecast.
_DRIFT_PENALTY = 8.0
# Candidate prior standard deviations of the second lag's coefficient. Later lags' fall as 1/k.
_TIGHTNESSES = (np.inf, 0.5, 0.1, 0.02)
_WILD = 8.0  # standard deviations beyond which even a heavy-tailed error is an outlier
_FARTHEST = 1e9  # simulated paths are clipped at this many standard deviations from the mean
# Dickey–Fuller statistics: the 5% critical value, and a value near the median for a random walk. A
# persistent series often lies between them, and then a share of its paths are random walks.
_NO_UNIT_ROOT, _SURE_UNIT_ROOT = -2.86, -1.4
# Series lengths, and for each the statistic at which half of the paths are random walks. An AR(1)
# series with a coefficient of 0.9 often looks like a walk over 100 periods, but hardly ever over
# 200.
_EVEN_ODDS = (50, 100, 200), (-1.4, -1.7, -2.86)


class RegressionState(NamedTuple):
    """The state of the Kalman filter, on standardised data."""

    recent: Array  # the latest values, with gaps imputed and isolated outliers clipped
    mean: Array  # the posterior mean of the coefficients
    covariance: Array  # their posterior covariance, divided by the error variance
    time: int
    n_seen: int
    wild: int  # the number of consecutive outliers among the latest errors
    recent_X: Array | None = None  # the latest rows of X, for lagged regressors
    driver_levels: Array | None = None  # the exponentially smoothed regressors of the drivers


class AdaptiveAutoregression(Predictor):
    """Autoregression with seasonal harmonics, drivers and time-varying coefficients.

    A Kalman filter tracks the coefficients, so each prediction uses coefficients estimated from
    earlier periods alone. If a Dickey–Fuller test points to a unit root, the coefficients of the
    lags are constrained to sum to 1, so that forecasts continue a trend and keep widening. The
    rules that select the terms are this package's own design.

    Parameters
    ----------
    order : int, optional
        The number of lags. By default AIC chooses up to 20, and may add seasonal lags.
    cycles : "auto", float, list of float or None, default "auto"
        The lengths of the cycles, in periods. "auto" looks for up to three in the periodogram, and
        tries those that the forecaster has found. None means no cycles.
    drift : float, optional
        The variance of each coefficient's random-walk steps, relative to that of the errors. By
        default the one-step errors choose one value for the level and one for the rest.
    effects : "auto" or "linear", default "auto"
        With "linear", `X` enters linearly, at lag 0 and at lags chosen by an information criterion.
        "auto" also tries two smooth functions. One is of `X`, its latest rows and the season, and
        the other is of the series' own latest values.

    Attributes
    ----------
    lags_ : list of int
        The lags in use.
    cycles_ : list of float
        The lengths of the cycles in use.
    unit_root_ : bool
        Whether the coefficients of the lags are constrained to sum to 1.
    effects_ : "nonlinear" or "linear"
        Whether either smooth function is in use.
    drift_ : (float, float)
        The drift of the level, and that of the other coefficients.

    References
    ----------
    West and Harrison (1997), for dynamic linear models.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(scale=0.3, size=200)
    >>> y = np.sin(2 * np.pi * np.arange(200) / 12) + noise
    >>> predictor = AdaptiveAutoregression(order=1, cycles=[12])
    >>> predictions, state = predictor.fit(y, np.empty((200, 0)))
    >>> predictor.lags_, predictor.cycles_, predictor.unit_root_
    ([1], [12.0], False)
    """

    feeds_back = takes_scenarios = True

    effects = "auto"  # public as a class attribute too

    _varying: Array | slice = slice(None)  # the columns of X that are used
    _persistence = 1.0  # smooths the drivers' levels; at 1, as in old saved models, they stay at 0

    def __init__(
        self,
        order: int | None = None,
        cycles: str | float | Sequence[float] | None = "auto",
        drift: float | None = None,
        effects: str = "auto",
    ) -> None:
        self.order = order
        self.cycles = cycles
        self.drift = drift
        self.effects = effects
        super().__init__()

    @property
    def may_be_integrated(self) -> bool:
        return self._statistic > _NO_UNIT_ROOT

    @property
    def harmonics(self) -> Cycles:
        return self._terms.cycles

    def fit(self, y: Array, X: Array) -> tuple[Array, RegressionState]:
        periods = None
        if not (isinstance(self.cycles, str) and self.cycles == "auto"):
            given = [] if self.cycles is None else np.atleast_1d(self.cycles).tolist()
            periods = [check_number("A cycle's length", length, 2, np.inf) for length in given]
        if self.order is not None and check_count("order", self.order, least=0) >= len(y):
            raise ValueError(f"order={self.order} needs more than the {len(y)} periods of y.")
        clipped = np.clip(y, *fences(y))
        self._varying = varying_columns(X)
        table = np.column_stack([clipped, X[:, self._varying]])
        self._centres, self._scales = column_means(table), column_scales(table)
        self._centres[1:] = _usual_values(table[:, 1:])
        series, regressors = self._choose(*self._standardise(clipped, X), periods)
        self.lags_, self.cycles_ = list(self._terms.lags), [p for p, _ in self._terms.cycles]
        self._test_unit_root(series, regressors)

        depth, seen = max(self.lags_, default=0), np.flatnonzero(~np.isnan(y))
        residuals = fit_terms(self._terms, series, regressors, min(depth, len(series)))[1]
        known = self._terms.known(np.arange(len(series)), regressors)
        self._noise = max(residuals @ residuals / max(np.count_nonzero(residuals), 1), 1e-8)
        self._size, self._depth = known.shape[1] + len(self.lags_), depth and max(depth, DEPTH)
        self._warm_up = min(depth + 2 * self._size, len(seen) // 3 + depth // 2, len(seen) // 2)
        self._unlearnt = int(seen[0]) + min(depth, self._warm_up)
        self._is_restrained = True  # False in old saved models, whose paths are not stabilised
        self._tune(series, known)

        predicted, latest, state = self._filter(series, known, self._prior())
        self._persistence = np.clip(state.mean[known.shape[1] :].sum(), 0, 1)
        self._correction = None
        if self.effects == "auto" and self.lags_:
            errors = series - predicted
            place = len(y) - len(series), self.harmonics, not self.may_be_integrated
            self._correction = NonlinearCorrection.learn(errors, predicted, latest, *place)
        self.effects_ = "nonlinear" if self._drivers.function or self._correction else "linear"
        predictions, state = self.track(y, X, None)
        self._slopes = state.mean[known.shape[1] :]
        return predictions, state

    def _test_unit_root(self, series: Array, regressors: Array) -> None:
        """Decide whether to impose a unit root, or else what share of paths are random walks."""
        self._statistic = dickey_fuller(self._terms, series, regressors)
        self.unit_root_ = self._statistic > _SURE_UNIT_ROOT
        odds = 4 * (self._statistic - np.interp(len(series), *_EVEN_ODDS))
        self._walk_share = 0.0 if self.unit_root_ else float(expit(odds))

    def _tune(self, series: Array, known: Array) -> None:
        """Choose the prior's tightness, and then each drift, by the absolute one-step errors."""

        def criterion(settings: tuple[float, float, float]) -> float:
            self._tightness, self.drift_ = settings[0], settings[1:]
            errors = np.abs(series - self._filter(series, known, self._prior())[0])
            deviance = 2 * np.sum(~np.isnan(errors)) * np.log(np.nansum(errors) + 1e-300)
            return deviance + _DRIFT_PENALTY * np.count_nonzero(self.drift_)

        levels: tuple[float, ...] = _LEVEL_DRIFTS
        others: tuple[float, ...] = _OTHER_DRIFTS
        if self.drift is not None:
            levels = others = (check_number("drift", self.drift, 0, np.inf),)
        best = min(((value, levels[0], others[0]) for value in _TIGHTNESSES), key=criterion)
        best = min(((best[0], value, best[2]) for value in levels), key=criterion)
        best = min(((*best[:2], value) for value in others), key=criterion)
        self._tightness, self.drift_ = best[0], best[1:]

    def _choose(self, series: Array, X: Array, periods: list[float] | None) -> tuple[Array, Array]:
        """Select the terms and the drivers. Return the rows of the series and regressors used."""
        check_choice("effects", self.effects, ["auto", "linear"])
        late, may_be_nonlinear = slice(-MOST_ROWS, None), self.effects == "auto"
        self._terms = choose_terms(series[late], X[late], self.order, periods, self.context)
        self._drivers = Drivers.choose(series, X, self._terms, may_be_nonlinear)
        regressors = self._drivers(X, 0)[late]
        if self._drivers.depth:
            self._terms = choose_terms(series[late], regressors, self.order, periods, self.context)
        return series[late], regressors

    def _standardise(self, y: Array, X: Array) -> tuple[Array, Array]:
        table = (np.column_stack([y, X[:, self._varying]]) - self._centres) / self._scales
        return table[:, 0], np.nan_to_num(table[:, 1:])

    def _prior(self) -> RegressionState:
        """Return the initial state. Prior variances are 1, or less for the later lags."""
        mean, variances, count = np.zeros(self._size), np.ones(self._size), len(self.lags_)
        seasonal = {round(period) + k for period in self.cycles_ for k in (0, 1)}
        for place, lag in enumerate(self.lags_[1:], start=1):
            if lag not in seasonal:
                variances[place - count] = min(self._tightness / place, 1) ** 2
        covariance = np.diag(variances)
        if self.unit_root_:
            own = variances[-count:]
            mean[-count] = 1
            covariance[-count:, -count:] -= np.outer(own, own) / own.sum()
        recent = np.zeros(self._depth)
        # With wild=2 the first value is never clipped, since nothing shows it to be an outlier.
        return RegressionState(recent, mean, covariance / self._noise, 0, 0, wild=2)

    def _known(self, X: Array, state: RegressionState) -> tuple[Array, Array, Array]:
        """Return the regressors other than lags, their levels, and the rows of `X` needed later.

        `X` is standardised. The levels have a row for the time before each period, and one for the
        end. They have a column for each regressor from `X`, and its lagged copies share its level.
        """
        rows = X if state.recent_X is None else np.vstack([state.recent_X, X])
        earlier = len(rows) - len(X)
        regressors = self._drivers(rows, state.time - earlier)[earlier:]
        known = self._terms.known(state.time + np.arange(len(X)), regressors)
        copies, kept = 1 + len(self._drivers.echoes), self._persistence
        unlagged = np.tile(regressors[:, : regressors.shape[1] // copies], copies)
        first = np.zeros(unlagged.shape[1]) if state.driver_levels is None else state.driver_levels
        levels = lfilter([1], [1, -kept], np.vstack([first, (1 - kept) * unlagged]), axis=0)
        return known, levels, rows[max(len(rows) - self._drivers.depth, 0) :].copy()

    def track(
        self, y: Array, X: Array, state: RegressionState | None
    ) -> tuple[Array, RegressionState]:
        series, X = self._standardise(y, X)
        state = state or self._prior()
        known, levels, recent_X = self._known(X, state)
        times = state.time + np.arange(len(y))
        predictions, latest, state = self._filter(series, known, state)
        if self._correction:
            predictions += self._correction(predictions, latest, times)
        state = state._replace(recent_X=recent_X, driver_levels=levels[-1].copy())
        return self._centres[0] + self._scales[0] * predictions, state

    def _filter(
        self, series: Array, known: Array, state: RegressionState
    ) -> tuple[Array, Array, RegressionState]:
        """Run the Kalman filter. Return one-step predictions, the lagged series and the new state.

        The lagged series has a row for each of the lags 1 to `DEPTH`.
        """
        seen, filled = ~np.isnan(series), np.concatenate([state.recent, series])
        mean, covariance = state.mean.copy(), state.covariance.copy()
        drift = np.r_[self.drift_[0], np.full(self._size - 1, self.drift_[1])].astype(float)
        drift[known.shape[1] :] *= not self.unit_root_
        lags, limit = np.array(self.lags_, dtype=np.int64), _WILD * np.sqrt(self._noise)
        arrays = filled, known, lags, drift, mean, covariance
        unlearnt = self._unlearnt - state.time
        predictions, wild = kernels.online.autoregress(
            *arrays, limit, int(state.wild), unlearnt, self._is_restrained
        )
        counts = state.n_seen + np.cumsum(seen)
        predictions[counts - seen < self._warm_up] = np.nan  # too erratic during the warm-up
        recent, time = filled[len(series) :].copy(), state.time + len(series)
        latest = recent  # empty, if there are no lags
        if len(recent):
            latest = sliding_window_view(filled[:-1], len(series))[::-1][:DEPTH]
        after = RegressionState(recent, mean, covariance, time, counts[-1], wild)
        return predictions, latest, after

    def variance_growth(self, horizon: int) -> Array:
        polynomial = np.r_[1.0, np.zeros(max(self.lags_, default=0))]
        polynomial[self.lags_] -= self._slopes
        unbounded = lfilter([1.0], polynomial, np.eye(1, horizon)[0])
        impulse_response = np.clip(np.nan_to_num(unbounded, nan=_FARTHEST), -_FARTHEST, _FARTHEST)
        step_response = np.r_[0, np.cumsum(impulse_response[:-1])]
        # The level absorbs a share of each error that is about the square root of its drift.
        return np.cumsum((impulse_response + np.sqrt(self.drift_[0]) * step_response) ** 2)

    def _drift_ahead(self, drawn: Drawn) -> tuple[float, float]:
        """Return the error variance for drawing coefficients, and the trend's damping rate.

        If the level drifts, the variance is capped by that of the current one-step forecast. The
        trend of a possibly integrated series is then damped (Gardner and McKenzie 1985), at half
        the rate at which it is learnt.
        """
        if not (self.drift_[0] and self._is_restrained):
            return self._noise, 0.0
        deviation = np.ptp(np.quantile(drawn(), [0.1, 0.9])) / (2 * ndtri(0.9) * self._scales[0])
        rate = np.sqrt(min(self.drift_[0], 1))
        return min(self._noise, deviation**2), rate / 2 if self.may_be_integrated else 0.0

    def _known_ahead(self, scenarios: Array, state: RegressionState) -> tuple[Array, Array]:
        """Return `_known`'s regressors and levels, with an axis of scenarios after that of time."""
        each = [self._known(self._standardise(np.zeros(len(X)), X)[1], state) for X in scenarios]
        known, levels, _ = zip(*each, strict=True)
        return np.stack(known, axis=1), np.stack(levels, axis=1)

    def forecast(self, state: RegressionState, X: Array, drawn: Drawn) -> Iterator[Array]:
        known, levels = self._known_ahead(X if X.ndim == 3 else X[None], state)
        lags, depth = np.array(self.lags_, dtype=int), len(state.recent)
        n_scenarios = known.shape[1]
        scenario_of = np.arange(N_PATHS) % n_scenarios
        own_scenario = N_PATHS * scenario_of + np.arange(N_PATHS)  # in a (scenarios, paths) table
        paths = np.repeat(state.recent[:, None], N_PATHS, axis=1)  # a circular buffer of lags
        of_known, of_lags = np.split(state.mean, [known.shape[2]])
        predicted = known[0] @ of_known + state.recent[-lags] @ of_lags
        predicted = predicted[scenario_of] if n_scenarios > 1 else predicted
        if self._correction:
            latest = state.recent[::-1][:DEPTH, None]
            predicted += self._correction(predicted, latest, np.array([state.time]))
        values = self._centres[0] + self._scales[0] * predicted
        yield values

        noise, damping = self._drift_ahead(drawn)
        # The drivers' present level becomes part of the intercept, so that it sets no trend.
        drivers = slice(known.shape[2] - levels.shape[2], known.shape[2])
        centring = np.eye(self._size)
        centring[0, drivers] = levels[0, 0]
        known[..., drivers] -= levels[0]
        mean, covariance = centring @ state.mean, centring @ state.covariance @ centring.T
        sets = draw_coefficients(mean, noise * covariance, lags, self._walk_share)
        fixed, slopes = np.split(sets.T.copy(), [known.shape[2]])
        # A walk would add up a lasting change of a driver for ever. It responds only to the
        # driver's distance from its smoothed level, and so no more in all than the fitted model
        # does.
        summed = fixed[drivers] * (np.isclose(slopes.sum(axis=0), 1) & (not self.unit_root_))
        present = state.recent[-1] if depth else 0.0
        if self._is_restrained:
            stable = stabilised(slopes, lags)
            fixed[0], slopes = fixed[0] + (slopes - stable).sum(axis=0) * present, stable
        resting = (1 - slopes.sum(axis=0)) * present  # the intercept at which a path has no trend
        random, level_step = np.random.default_rng(1), np.sqrt(noise * self.drift_[0])
        for step in range(1, len(known)):
            if depth:
                errors = (drawn() - values) / self._scales[0]
                # If the series is integrated, its mean error need not hold at a new level.
                latest = predicted + errors - self.may_be_integrated * errors.sum() / N_PATHS
                paths[(step - 1) % depth] = latest.clip(-_FARTHEST, _FARTHEST)
            if level_step:
                shocks = level_step * random.standard_normal(N_PATHS // 2)
                fixed[0] += np.concatenate([shocks, -shocks]) + damping * (resting - fixed[0])
            lagged = paths.take((step - lags) % max(depth, 1), axis=0)
            by_scenario = known[step] @ fixed
            if summed.size:
                by_scenario -= (levels[step] - levels[0]) @ summed
            predicted = by_scenario.take(own_scenario) + np.einsum("lp,lp->p", slopes, lagged)
            if self._correction:
                latest = paths[(step - np.arange(1, DEPTH + 1)) % depth]
                predicted += self._correction(predicted, latest, np.array([state.time + step]))
            values = self._centres[0] + self._scales[0] * predicted
            yield values


def _usual_values(X: Array) -> Array:
    """Return the value that each column has in most rows, as a flag has, or else its mean.

    Drivers are centred on this value, and their blanks are filled with it. The mean of a flag would
    set the rows with blanks slightly apart, and a huge coefficient could be fitted to that trifle.
    """
    medians = np.nanmedian(X, axis=0)
    is_resting = 2 * np.sum(medians == X, axis=0) > np.sum(~np.isnan(X), axis=0)
    return np.where(is_resting, medians, column_means(X))


_LARGEST_ROOT = 1.0001  # admits a unit root
_SHRINKING = np.r_[1 - np.geomspace(3e-4, 0.5, 12), 0]  # successive factors on explosive roots


def draw_coefficients(mean: Array, covariance: Array, lags: Array, walk_share: float) -> Array:
    """Draw coefficients (paths, coefficients), with the intercept first and the lags last.

    The draws are antithetic. The share `walk_share` of the paths, and any whose lag coefficients
    sum to over 1, are conditioned on a unit root and no intercept. A draw that is still explosive
    is conditioned on the estimated lag coefficients.
    """
    noise = np.random.default_rng(1).standard_normal((N_PATHS // 2, len(mean)))
    drawn = mean + np.stack([noise, -noise], axis=1).reshape(N_PATHS, -1) @ matrix_root(covariance)
    if not len(lags):
        return drawn

    def given(rows: Array, sums: Array, values: Array) -> Array:
        """Condition Gaussian draws on the linear combinations `sums` having these `values`."""
        if not len(rows):
            return rows
        inverse = np.linalg.pinv(sums @ covariance @ sums.T, hermitian=True)
        return rows + (values - rows @ sums.T) @ inverse @ sums @ covariance

    identity = np.eye(len(mean))
    constant, of_lags = identity[:1], identity[-len(lags) :]
    total = of_lags.sum(axis=0, keepdims=True)
    walks = (drawn @ total[0] > 1 + 1e-6) | (np.arange(N_PATHS) < walk_share * N_PATHS)
    drawn[walks] = given(drawn[walks], np.vstack([total, constant]), np.array([1.0, 0.0]))
    explosive = _is_explosive(drawn[:, -len(lags) :], lags)
    drawn[explosive] = given(drawn[explosive], of_lags, of_lags @ mean)
    return drawn


def stabilised(slopes: Array, lags: Array) -> Array:
    """Shrink the roots of each explosive path until it is stable. `slopes` is (lags, paths)."""
    slopes = slopes.copy()
    for factor in _SHRINKING if len(lags) else ():
        if not (explosive := _is_explosive(slopes.T, lags)).any():
            break
        slopes[:, explosive] *= factor ** lags[:, None]
    return slopes


def _is_explosive(slopes: Array, lags: Array) -> Array:
    """Return whether each path is explosive, by the Durbin–Levinson recursion run backwards.

    An autoregression is stationary only if all its partial autocorrelations lie between −1 and 1.
    """
    if np.abs(slopes).sum(axis=1).max() < 1:  # that is sufficient, and much quicker to see
        return np.zeros(len(slopes), dtype=bool)
    full = np.zeros((lags.max(), len(slopes)))
    full[lags - 1] = (slopes / _LARGEST_ROOT**lags).T
    explosive = np.zeros(len(slopes), dtype=bool)
    while len(full):
        explosive |= np.abs(full[-1]) >= 1
        partial, full = np.where(explosive, 0, full[-1]), full[:-1]
        full = (full + partial * full[::-1]) / (1 - partial**2)
    return explosive
