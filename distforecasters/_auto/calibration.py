"""Calibration: predictive distributions for the cells of a forecast, from out-of-sample errors.

The method is filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999). The
member's own variance says how errors grow with the horizon. A `ConditionalScale` gives their
current size, and the past errors, divided by that size, give their skew and tails.

`Calibrated` puts these together, with two refinements. With few periods, the variances of a curve's
cells are shrunk toward each other (`moderated`). If the member has quantiles of its own, they are
averaged with the calibrated ones (`averaged`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls
from scipy.special import digamma, polygamma

from .._base.backtest import Targets
from .._base.member import Context, Engine, Member, batch_of_one
from .._base.rows import Rows
from .._numerics import kernels
from .._numerics.arrays import (
    UNBOUNDED,
    Array,
    Bounds,
    column_means,
    interpolate_rows,
    medians,
    nonzero,
    observed_rows,
    sorted_quantiles,
)
from .._numerics.predictions import (
    LEVELS,
    ErrorDistributions,
    Pointwise,
    from_table,
    learn_quantiles,
    quantile_table,
    standardised,
    table_mean,
    table_variance,
    with_shapes_of,
)
from .members.naive import UNSEEN_CHANGE
from .pinball import pinball

# Discount factors with half-lives of 1 and 15 periods, for short and long spells of volatility.
_FAST, _SLOW = 0.5, 0.5 ** (1 / 15)
_LARGEST = 8.0  # an outlier counts as at most this many times the usual absolute error
# The slow average overrules the usual size if it is this many standard errors away.
_CLEAR_CHANGE = 2.5
_LEAST = 0.1  # the least scale factor, so that a run of tiny errors cannot collapse an interval
_FEWEST_PERIODS = 30  # periods needed for the regression: about four for each coefficient
_FITTED_CELLS = 12  # cells of a row that the regression uses; their neighbours would add little
# The AIC penalty on the log likelihood, for the three coefficients that are typically positive.
_PENALTY = 3.0
# The mean and the coefficient of variation of |z|, for a standard normal z.
_NORMAL_SIZE, _NORMAL_VARIATION = np.sqrt(2 / np.pi), 0.75
# Coefficients of the predictors, in the order of `ConditionalScale._predictors`.
_CONSTANT = np.eye(8)[0]
# Fixed coefficients by which each column follows its own errors, but keeps a fifth of its usual
# size.
OWN_ERRORS = np.array([0.2, 0, 0, 0.8, 0, 0, 0, 0])


class RecentErrors(NamedTuple):
    """Exponential moving averages of the absolute errors, relative to their usual size."""

    fast: Array  # (periods, 1), averaged over the cells of a row
    slow: Array  # (periods, points)


@dataclass(frozen=True, eq=False)
class ConditionalScale:
    """A model of the current size of forecast errors, relative to their usual size.

    Volatility clusters in time, and errors often grow with the forecast itself. The scale is
    therefore a non-negative regression on moving averages of the absolute errors, as in Corsi's
    (2009) HAR model, and on the forecast. The regression is fitted by a Laplace likelihood, and is
    used only if it beats a constant. The array fields have one value for each cell, except
    `weights`.
    """

    usual: Array  # the mean absolute standardised error
    tolerance: float  # the factor by which chance alone moves the slow average
    marks: tuple[Array, ...]  # the forecasts' 2%, 25% and 75% quantiles, and a cap on the forecasts
    unit: Array  # the median standard deviation, which scales distances from the marks
    weights: Array  # a coefficient for each predictor

    @classmethod
    def learn(cls, errors: Array, weights: Array = _CONSTANT) -> "ConditionalScale":
        """Estimate the usual size of standardised errors, which may hold NaN.

        The coefficients are taken as given. `regressed` estimates them.
        """
        sizes = np.abs(errors)
        sizes = sizes[observed_rows(sizes)]
        usual = column_means(np.minimum(sizes, _LARGEST * np.maximum(column_means(sizes), 1e-3)))
        # Few errors leave the usual size uncertain, so shrink it toward the normal distribution's,
        # which counts as two observations.
        usual = (len(sizes) * usual + 2 * _NORMAL_SIZE) / (len(sizes) + 2)
        by_row, variation = column_means(np.minimum(sizes / usual, _LARGEST).T), _NORMAL_VARIATION
        if len(sizes) >= 10 and by_row.any():
            variation = by_row.std() / by_row.mean()
        standard_error = variation * np.sqrt((1 - _SLOW) / (1 + _SLOW))  # of the slow average
        tolerance = np.exp(_CLEAR_CHANGE * standard_error) if weights is _CONSTANT else np.inf
        return cls(usual[None], tolerance, (), np.ones(1), weights)

    def regressed(
        self, errors: Array, before: RecentErrors, forecasts: Array, deviations: Array
    ) -> "ConditionalScale":
        """Return a copy with coefficients estimated from the errors, if there are enough of them.

        `before` holds the moving averages just before each error. `forecasts` and `deviations` are
        the member's means and standard deviations.
        """
        n_periods = int(observed_rows(errors).sum())
        if n_periods < _FEWEST_PERIODS:
            return self
        low, quarter, three_quarters, top = sorted_quantiles(forecasts.T, [0.02, 0.25, 0.75, 1]).T
        marks = low, quarter, three_quarters, top + (top - low) / 2
        scale = replace(self, marks=marks, unit=nonzero(medians(deviations.T).T, np.inf))
        count = min(errors.shape[1], _FITTED_CELLS)
        cells = np.arange(count) * (errors.shape[1] - 1) // max(count - 1, 1)
        table = np.empty((len(_CONSTANT), len(errors), count))
        for row, predictor in zip(table, scale._predictors(before, forecasts), strict=True):
            row[:] = predictor[:, cells] if predictor.shape[1] > 1 else predictor
        sizes = np.minimum(np.abs(errors) / self.usual, _LARGEST)[:, cells]
        known = ~np.isnan(sizes)
        return replace(scale, weights=_regress(table[:, known], sizes[known], n_periods))

    def follow(
        self, errors: Array, start: RecentErrors | None
    ) -> tuple[RecentErrors, RecentErrors]:
        """Return the moving averages after all these errors, and the averages before each row."""
        fast, slow = np.ones((len(errors) + 1, 1)), np.ones((len(errors) + 1, errors.shape[1]))
        if start is not None:
            fast[:1], slow[:1] = start
        sizes = np.minimum(np.abs(errors) / self.usual, _LARGEST, order="C")
        kernels.linear.average_sizes(sizes, _FAST, _SLOW, fast, slow)
        return RecentErrors(fast[-1:].copy(), slow[-1:].copy()), RecentErrors(fast[:-1], slow[:-1])

    def ahead(self, now: RecentErrors, steps: Array) -> RecentErrors:
        """Forecast the moving averages: the fast one decays to the slow one, and that to 1."""
        slow = 1 + (now.slow - 1) * _SLOW ** (steps[:, None] - 1)
        excess = (now.fast - _row_means(now.slow)) * _FAST ** (steps[:, None] - 1)
        return RecentErrors(_row_means(slow) + excess, slow)

    def base(self, recent: RecentErrors) -> Array:
        """Return the baseline scale: 1, unless the slow average is beyond `tolerance` from 1."""
        slow = _row_means(recent.slow)
        return np.minimum(np.maximum(slow / self.tolerance, 1), (slow + 1e-300) * self.tolerance)

    def _predictors(self, recent: RecentErrors, forecasts: Array | None) -> list[Array]:
        """Return four predictors from the recent errors, and four more from any `forecasts`.

        The latter are three hinge functions of the forecast, and its spread within the row.
        """
        base = self.base(recent)
        of_errors = [base, recent.fast, _row_means(recent.slow), recent.slow]
        if forecasts is None:
            return of_errors
        low, quarter, three_quarters, limit = self.marks
        forecasts = np.minimum(np.maximum(forecasts, 2 * low - quarter), limit)
        height, high, depth = forecasts - low, forecasts - three_quarters, quarter - forecasts
        root = np.sqrt(base)
        hinges = [np.maximum(each, 0) * (root / self.unit) for each in (height, high, depth)]
        swing = np.sqrt(_row_means((forecasts - _row_means(forecasts)) ** 2))
        unit = np.fmin(medians(self.unit), np.inf)  # not NaN, if most cells have no error
        return [*of_errors, *hinges, root * swing / unit]

    def factors(self, recent: RecentErrors, forecasts: Array) -> Array:
        """Return the expected size of each cell's error, relative to its usual size."""
        predictors = self._predictors(recent, forecasts if self.weights[4:].any() else None)
        total = np.zeros(recent.slow.shape)
        for weight, predictor in zip(self.weights.tolist(), predictors, strict=False):
            if weight:
                total += weight * predictor
        return np.maximum(total, _LEAST)


def _row_means(values: Array) -> Array:
    return values.sum(axis=1, keepdims=True) / values.shape[1]


def _regress(predictors: Array, sizes: Array, n_periods: int) -> Array:
    """Fit the scale of Laplace errors by maximum likelihood, with non-negative coefficients.

    The result is `_CONSTANT` unless the fit beats the first predictor alone by the AIC penalty.
    """
    if not len(sizes):
        return _CONSTANT

    def loss(scales: Array) -> float:
        return n_periods * (np.log(scales) + sizes / scales).sum() / len(sizes)

    plain = scales = np.maximum(predictors[0], _LEAST)
    for _ in range(3):  # iteratively reweighted least squares has nearly converged by then
        weighted = predictors / (len(sizes) * scales**2)
        weights = _non_negative(weighted @ predictors.T, weighted @ sizes)
        scales = np.maximum(weights @ predictors, _LEAST)
    rescaled = plain * max((sizes / plain).mean(), _LEAST)
    return weights if loss(scales) + _PENALTY < loss(rescaled) else _CONSTANT


def _non_negative(gram: Array, cross: Array) -> Array:
    """Solve non-negative least squares from the moments XᵀX (`gram`) and Xᵀy (`cross`).

    The predictors are scaled to equal size first, since some are enormous where the errors are mere
    rounding error. The diagonal of `gram` is changed in place.
    """
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-12) + 1e-6
    sizes = np.sqrt(gram.diagonal())
    root = lapack.dpotrf(gram / sizes / sizes[:, None])[0]
    return nnls(root, lapack.dtrtrs(root, cross / sizes, trans=True)[0])[0] / sizes


_MATCHED_ROWS = 20  # forecasts used to match the paths' variance: a few for each phase state
# A member's own quantiles are scored on at least this many periods, and otherwise on about this
# many cells.
_FEWEST_SCORED, _SCORED_CELLS = 20, 10_000
_UNTESTED_SHARE = 0.5  # the weight of a member's own quantiles, if there are fewer
_PATHS = 2000  # simulated paths, enough to show a distribution out to its 99.9% quantile


class CalibratedState(NamedTuple):
    inner: object
    recent: RecentErrors
    low: float  # the lower bound; one inferred from the data is dropped once a value falls below it


class Unseen(NamedTuple):
    """Calibrated out-of-sample forecasts of some training periods."""

    periods: Array
    forecast: Pointwise


@dataclass(eq=False)
class Calibrated(Engine):
    """An engine that gives a member's pointwise forecasts calibrated distributions.

    If `bounds` is None, zero is a lower bound for as long as no value is negative. New errors
    update the scale only if `follows` is true, since each of them costs a forecast.
    """

    inner: Member
    kind: Rows
    bounds: Bounds | None
    follows: bool = True
    own_share = 0.0  # the weight of the member's own quantiles
    freedom = 0  # the degrees of freedom of the member's variances; 0 if they are not moderated

    def fit(self, values: Array, X: Array, context: Context) -> CalibratedState:
        return self.fit_with_errors(values, X, context)[0]

    def fit_with_errors(
        self, values: Array, X: Array, context: Context
    ) -> tuple[CalibratedState, Unseen]:
        """Fit, and return the state together with calibrated out-of-sample forecasts."""
        context, near = self._inner_context(context, values, X), self.kind.targets(values)[0]
        state, [raw] = self.inner.cross_validate(values, X, context, [near])
        if raw is None:  # too few rows for any error
            raw = Pointwise(values[:0], values[:0])
        are_curves = self.kind.name == "curves"
        is_moderated = are_curves and not self.keeps_paths
        self.freedom = is_moderated * (int(observed_rows(values).sum()) - 1)
        raw = moderated(raw, self.freedom)
        periods = near.periods[len(near.periods) - len(raw) :]
        factors = self._learn(_standardised_errors(values[periods], raw), periods, raw, len(values))
        self.low, self.high = self.bounds or UNBOUNDED
        if self.bounds is None and np.nanmin(values) >= 0:
            self.low = 0.0
        if self.keeps_paths and len(raw):
            self._match_paths(raw[-_MATCHED_ROWS:])
        self.own_share = _UNTESTED_SHARE if are_curves else 0.0
        if are_curves and raw.quantiles is not None and len(raw) >= _FEWEST_SCORED:
            late = slice(-max(_SCORED_CELLS // values.shape[1], _FEWEST_SCORED), None)
            plain = replace(raw[late], quantiles=None)
            calibrated = self._with_distributions(plain, factors[late], plain.variance, self.low)
            self.own_share = best_share(calibrated, raw.quantiles[late], values[periods[late]])
        unseen = Unseen(periods, self._resized(raw, factors, raw.variance))
        return CalibratedState(state, self.recent, self.low), unseen

    def _learn(self, errors: Array, periods: Array, raw: Pointwise, n_rows: int) -> Array:
        """Estimate the scale and the error distributions, and return each error's scale factor."""
        self.first, self.n_rows = int(periods[0]) if len(periods) else n_rows, n_rows
        consecutive = np.full((n_rows - self.first, errors.shape[1]), np.nan)
        consecutive[periods - self.first] = errors if self.follows else np.nan
        self.scale = ConditionalScale.learn(errors)
        self.recent, before = self.scale.follow(consecutive, None)
        before = RecentErrors(*(part[periods - self.first] for part in before))
        # Simulated curves that must keep their shapes cannot be rescaled cell by cell.
        if self.follows and not self.keeps_paths:
            self.scale = self.scale.regressed(errors, before, raw.mean, np.sqrt(raw.variance))
        factors = self.scale.factors(before, raw.mean)
        quantiles = learn_quantiles(errors / factors)
        self.table, self.variances = standardised(quantiles), table_variance(quantiles)
        self.shifts = table_mean(quantiles)
        if not (self.inner.corrects_bias and self.follows):
            self.shifts[:] = 0
        return factors

    def _match_paths(self, raw: Pointwise) -> None:
        """Adjust the variance factors so that the cells keep the variance of the member's paths.

        Without this, clipping at a bound would reduce that variance.
        """
        wanted = raw.variance.mean(axis=0)
        for _ in range(2):
            distribution = self._with_distributions(raw, np.ones(1), raw.variance, self.low)
            found = table_variance(quantile_table(distribution)).mean(axis=0)
            self.variances *= np.clip(wanted / np.where(found > 0, found, np.inf), 0.5, 2)

    def _with_distributions(
        self, raw: Pointwise, factors: Array, one_step: Array, low: Array | float
    ) -> Pointwise:
        """Return the forecast rescaled by `factors`, with an error distribution for each cell.

        An error several steps ahead is a sum of shocks, and so is closer to normal. The empirical
        distribution therefore gets the weight √(`one_step` variance / variance), and the normal
        distribution gets the rest.
        """
        shape = raw.mean.shape
        strength = np.sqrt(np.minimum(one_step / np.maximum(raw.variance, 1e-300), 1))
        if self.keeps_paths:  # timing errors do not accumulate
            strength = np.ones(1)
        per_cell = np.arange(shape[1]), strength, low, self.high
        distributions = ErrorDistributions(self.table, *(np.full(shape, part) for part in per_cell))
        distribution = replace(self._resized(raw, factors, one_step), distributions=distributions)
        if raw.quantiles is None or not self.own_share:
            return distribution
        return averaged(distribution, raw.quantiles, self.own_share)

    def _resized(self, raw: Pointwise, factors: Array, one_step: Array) -> Pointwise:
        """Rescale the forecast's variance, and add the bias correction, if any, to its mean."""
        mean = raw.mean + self.shifts * factors * np.sqrt(one_step)
        return Pointwise(mean, raw.variance * self.variances * factors**2)

    def _replay(self, errors: Array) -> tuple[RecentErrors, RecentErrors]:
        """Compute the moving averages from the first row on, as `ConditionalScale.follow` does.

        At the end of the training rows, the averages restart from those of the fit, which come from
        out-of-sample errors.
        """
        errors[: self.first] = np.nan
        after, before = self.scale.follow(errors[: self.n_rows], None)
        if len(errors) < self.n_rows:
            return after, before
        after, later = self.scale.follow(errors[self.n_rows :], self.recent)
        return after, RecentErrors(*map(np.vstack, zip(before, later, strict=True)))

    def _track(
        self, values: Array, X: Array, state: CalibratedState | None
    ) -> tuple[CalibratedState, Pointwise]:
        """Return the state after the rows, and their calibrated one-step forecasts."""
        inner, recent, low = state or (None, None, self.low)
        inner, raw = self.inner.track(values, X, inner)
        raw = moderated(raw, self.freedom)
        errors = _standardised_errors(values, raw)
        recent, before = self.scale.follow(errors, recent) if state else self._replay(errors)
        passed = np.append(False, np.cumsum((values < low).any(axis=1)) > 0)
        lows = np.where(passed, -np.inf, low)
        factors = self.scale.factors(before, raw.mean)
        predicted = self._with_distributions(raw, factors, raw.variance, lows[:-1, None])
        return CalibratedState(inner, recent, float(lows[-1])), predicted

    def observe(
        self, values: Array, X: Array, state: CalibratedState | None = None
    ) -> CalibratedState:
        if self.follows:
            return self._track(values, X, state)[0]
        inner = self.inner.observe(values, X, state and state.inner)
        return CalibratedState(inner, self.recent, self.low)

    def hindcast(self, values: Array, X: Array, targets: Targets) -> Pointwise:
        if targets.step > 1:
            return super().hindcast(values, X, targets)
        if self.follows:
            return self._track(values, X, None)[1][targets.periods]
        raw = self.inner.hindcast(values, X, targets)
        return self._with_distributions(raw, np.ones(1), raw.variance, self.low)

    forecast = batch_of_one

    def forecast_batch(self, states: Sequence[Any], steps: Array, X: Sequence[Array]) -> list[Any]:
        from_first = steps if steps[0] == 1 else np.r_[1, steps]
        raws = self.inner.forecast_batch([state.inner for state in states], from_first, X)
        return [self._calibrated(*each, steps) for each in zip(raws, states, X, strict=True)]

    def _calibrated(self, raw: Pointwise, state: Any, X: Array, steps: Array) -> Pointwise:
        """Calibrate the member's forecast of the `steps`, which is preceded by that of step 1."""
        raw = moderated(_with_doubt(raw, self.n_rows), self.freedom)
        one_step, raw = raw.variance[:1], raw[-len(steps) :]
        factors = self.scale.factors(self.scale.ahead(state.recent, steps), raw.mean)
        forecast = self._with_distributions(raw, factors, one_step, state.low)
        if self.inner.is_gaussian or steps[-1] == 1:
            return forecast
        # A subclass's own `simulate` would map the paths off the working axis.
        paths = Calibrated.simulate(self, state, steps, X, _PATHS, np.random.default_rng(0))
        return with_shapes_of(paths, forecast, steps > 1)

    def simulate(
        self,
        state: CalibratedState,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Simulate the member's paths, scaling their noise only if they must keep their shapes.

        Other paths are later mapped to the calibrated quantiles of each cell.
        """
        given: dict[str, Array] = {}
        if self.keeps_paths:
            given["noise"] = self.scale.base(self.scale.ahead(state.recent, steps))
        return cast(Array, self.inner.simulate(state.inner, steps, X, n_paths, random, **given))


def _standardised_errors(values: Array, raw: Pointwise) -> Array:
    """Return the errors divided by their forecast standard deviations.

    A cell that is known exactly has only rounding error, and gets NaN.
    """
    deviations = np.sqrt(raw.variance)
    is_uncertain = deviations > 1e-9 * deviations.max(axis=1, keepdims=True)
    return (values - raw.mean) / np.where(is_uncertain, deviations, np.nan)


def _with_doubt(raw: Pointwise, n_rows: int) -> Pointwise:
    """Give a forecast that has no variance at all a small one, which falls fast with the rows.

    Two equal periods are no reason to be certain of a third.
    """
    rounding = 1e-12 * np.abs(raw.mean).max()
    is_certain = (np.sqrt(raw.variance) <= rounding).all(axis=1, keepdims=True)
    if not is_certain.any():
        return raw
    doubt = (UNSEEN_CHANGE * raw.mean / n_rows**2) ** 2
    return replace(raw, variance=np.where(is_certain, doubt, raw.variance))


_ENOUGH = 60  # degrees of freedom, which give a standard deviation to within a tenth
_FEWEST_CELLS = 4


def moderated(forecast: Pointwise, freedom: int) -> Pointwise:
    """Shrink each row's variances toward a common value, by empirical Bayes (Smyth 2004).

    Each variance has `freedom` degrees of freedom. The more of their spread sampling error can
    explain, the more they are shrunk.
    """
    variance = forecast.variance
    if not 0 < freedom < _ENOUGH or variance.shape[1] < _FEWEST_CELLS:
        return forecast
    is_uncertain = variance > 1e-18 * variance.max(axis=1, keepdims=True)
    counts = np.maximum(is_uncertain.sum(axis=1, keepdims=True), 2)
    logs = np.log(np.where(is_uncertain, variance, 1))
    centres = logs.sum(axis=1, keepdims=True) / counts
    spreads = (is_uncertain * (logs - centres) ** 2).sum(axis=1, keepdims=True) / (counts - 1)
    excess = np.maximum(spreads - polygamma(1, freedom / 2), 1e-9)
    prior_freedom = (1 + np.sqrt(1 + 2 * excess)) / excess  # an approximate inverse of trigamma
    biases = [digamma(each / 2) - np.log(each / 2) for each in (freedom, prior_freedom)]
    mean_variance = variance.sum(axis=1, keepdims=True) / counts
    common = np.minimum(np.exp(centres - biases[0] + biases[1]), mean_variance)
    shares = is_uncertain * prior_freedom / (prior_freedom + freedom)
    return replace(forecast, variance=variance + shares * (common - variance))


_SHARES = np.r_[np.arange(10) / 10, 0.95]  # never 1, so that the calibrated far tails remain
_SCORED = (LEVELS > 0.005) & (LEVELS < 0.995)


def _table(quantiles: Array) -> Array:
    """Interpolate a member's quantiles, which are at evenly spaced levels, to `LEVELS`."""
    count = quantiles.shape[2]
    table = interpolate_rows(LEVELS, (np.arange(count) + 0.5) / count, quantiles.reshape(-1, count))
    return table.reshape(*quantiles.shape[:2], -1)


def best_share(calibrated: Pointwise, quantiles: Array, actual: Array) -> float:
    """Return the weight of the member's `quantiles` that minimises the average's pinball loss."""
    first, second = quantile_table(calibrated)[..., _SCORED], _table(quantiles)[..., _SCORED]
    levels, weights = LEVELS[_SCORED], np.gradient(LEVELS)[_SCORED]

    def loss(share: float) -> float:
        errors = actual[..., None] - first - share * (second - first)
        return float(np.nansum(pinball(errors, levels) @ weights))

    return min(_SHARES.tolist(), key=loss)


def averaged(calibrated: Pointwise, quantiles: Array, share: float) -> Pointwise:
    """Average the calibrated quantiles with the member's own, which get the weight `share`.

    A member's quantiles can show what a mean and a variance cannot: solar power on a clear day, for
    example, can fall far below its forecast but hardly exceed it. For averages of quantiles, see
    Lichtendahl, Grushka-Cockayne and Winkler (2013).
    """
    assert calibrated.distributions is not None
    low, high = calibrated.distributions.low, calibrated.distributions.high
    own = np.clip(_table(quantiles), low[..., None], high[..., None])
    return from_table((1 - share) * quantile_table(calibrated) + share * own, low, high)
