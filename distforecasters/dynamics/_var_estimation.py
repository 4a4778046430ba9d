"""Estimation of a vector autoregression with regimes, and the choice of its size by the fFPE.

The design matrix has one row per period: a constant, `X` in that period and in the one before,
seasonal harmonics, and the centred scores at several lags. A candidate model is a subset of those
columns, so all candidates share one set of cross products.

The criterion is that of Aue, Dubart Norinho and Hörmann (2015), which Jiao and Ombao extend to
regimes in section 3.2.2. The coefficients come from least squares, as in their section 3.2.1, or
from a ridge regression that shrinks toward white noise or a random walk, as Litterman's (1986)
prior does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from operator import itemgetter
from statistics import median
from typing import NamedTuple

import numpy as np

from .._base.seasons import harmonics
from .._numerics.arrays import Array
from .._numerics.regression import N_FOLDS, Folds, Moments, Regression, error_factors, regress

# The scales of the constant and of the harmonics, where `X` and the largest score have the scale 1.
# The ridge penalty shrinks a smaller feature more.
_CONSTANT_SIZE, _WAVE_SIZE = 1 / 3, 1 / 2

# The AR(1) coefficients to shrink toward, from white noise to a random walk.
_PRIOR_PERSISTENCE = np.array([0.0, 0.5, 1.0])
# With more parameters per period than this, the fFPE is too noisy to trust.
_MOST_FREEDOM = 0.4
# The power to which Akaike weights are raised, since real errors are less independent than those
# weights assume.
_TEMPERING = 1 / 3
# An order with less weight than this, relative to the best one, is not worth refitting.
_LEAST_WEIGHT = 0.03
_WILD_ERROR = 4.0  # a period with this many times the median squared error has half the weight


class Candidate(NamedTuple):
    """A model size to try: the lags, the leading scores and the seasonal terms."""

    order: int
    dimension: int
    seasonal: int  # 0: none; 1: seasonal means; 2: seasonal means and lags


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of the design matrix, and the scales of its features."""

    n_scores: int
    lags: Array
    period: int | None
    unit: float  # one scale for all scores, so that the ridge penalty shrinks the minor ones most
    x_mean: Array
    x_scale: Array

    @property
    def depth(self) -> int:
        return int(self.lags[-1])

    @cached_property
    def first_lag(self) -> int:
        """The column at which the lagged scores begin."""
        return 2 * len(self.x_mean) + _fixed_features(self.period).shape[1]

    def features(self, scores: Array, X: Array, start: int) -> Array:
        """Return the rows of the design matrix from period `start` on.

        `scores` begins `depth` periods before `start`, and `X` begins one period before it.
        """
        rows, X = np.arange(len(X) - 1), (X - self.x_mean) / self.x_scale
        lagged = scores[self.depth + rows[:, None] - self.lags].reshape(len(rows), -1)
        fixed = _fixed_features(self.period)[(start + rows) % (self.period or 1)]
        return np.concatenate([fixed[:, :1], X[1:], X[:-1], fixed[:, 1:], lagged / self.unit], 1)

    def columns(self, candidate: Candidate) -> Array:
        """Return the positions of the features that a candidate uses, the constant first."""
        n_known = self.first_lag if candidate.seasonal else 1 + 2 * len(self.x_mean)
        return _columns(candidate, n_known, self.period, self._starts)

    @cached_property
    def _starts(self) -> tuple[tuple[int, int], ...]:
        """Each lag, with the column at which its scores begin."""
        lags = enumerate(self.lags.tolist())
        return tuple((lag, self.first_lag + self.n_scores * place) for place, lag in lags)

    def lagged_offsets(self, means: Array) -> Array:
        """Return what to subtract from the features to centre the scores on each row of `means`."""
        offsets = np.zeros((len(means), self.first_lag + self.n_scores * len(self.lags)))
        offsets[:, self.first_lag :] = np.tile(means / self.unit, len(self.lags))
        return offsets

    def random_walk(self, persistence: Array) -> Array:
        """Return the coefficients (features, scores) of an AR(1) with each score's persistence."""
        size = self.first_lag + self.n_scores * len(self.lags)
        return np.eye(size, self.n_scores, k=-self.first_lag) * (self.unit * persistence)

    def lag_matrices(self, coefficients: Array) -> Array:
        """Return the coefficients in the shape (regimes, lags, affected score, lagged score).

        Unused lags at the end are dropped.
        """
        size, blocks = self.n_scores, coefficients[:, self.first_lag :] / self.unit
        matrices = np.zeros((len(blocks), self.depth, size, size))
        matrices[:, self.lags - 1] = blocks.reshape(len(blocks), -1, size, size).mT
        used = np.flatnonzero(matrices.any(axis=(0, 2, 3)))
        return matrices[:, : used.max(initial=0) + 1]

    def stabilised(self, coefficients: Array, dimension: int) -> Array:
        """Damp the lags of each explosive regime, so that its spectral radius is 1.

        A score past `dimension` depends on its own past only through the prior's AR(1), and affects
        no other score, so it cannot explode.
        """
        stable = coefficients.copy()
        for regime, matrices in zip(stable, self.lag_matrices(coefficients), strict=True):
            companion = np.eye(dimension * len(matrices), k=-dimension)
            companion[:dimension] = np.hstack(matrices[:, :dimension, :dimension])
            if (radius := _explosiveness(companion)) > 1:
                regime[self.first_lag :] /= np.repeat(radius**self.lags, self.n_scores)[:, None]
        return stable


@lru_cache
def _fixed_features(period: int | None) -> Array:
    """Return the constant and the harmonics for each period of a season."""
    waves = harmonics(np.arange(period), period) if period else np.empty((1, 0))
    return np.hstack([np.full((len(waves), 1), _CONSTANT_SIZE), _WAVE_SIZE * waves])


@lru_cache(4096)
def _columns(
    candidate: Candidate, n_known: int, period: int | None, starts: tuple[tuple[int, int], ...]
) -> Array:
    """Return a candidate's columns. They are cached, as a panel's series all need the same."""
    seasonal = (period, period + 1) if period and candidate.seasonal == 2 else ()
    used = [start for lag, start in starts if lag <= candidate.order or lag in seasonal]
    scores = np.arange(candidate.dimension)
    return np.concatenate([np.arange(n_known), *(start + scores for start in used)])


def _explosiveness(companion: Array) -> float:
    """Return the greater of 1 and the spectral radius of a companion matrix.

    By Gelfand's formula, ‖Aⁿ‖^(1/n) falls to that radius as n grows. Repeated squaring reaches n =
    2¹⁶ faster than the eigenvalues of a long VAR are found, and mostly shows stability much sooner.
    """
    power, log_radius = companion, 0.0
    for doubling in range(1, 17):
        power = power @ power
        size = np.linalg.norm(power)
        if size == 0 or (log_radius := log_radius + np.log(size) / 2**doubling) < 0:
            return 1.0
        power /= size
    return float(np.exp(log_radius))


class Estimate(NamedTuple):
    """Fitted coefficients, with each equation's residual sum of squares and parameter count."""

    coefficients: Array  # (regimes, features, scores)
    squared_error: Array  # (scores,)
    freedom: Array  # (scores,): the effective number of parameters


class Sample(NamedTuple):
    """The rows of a regression, with their regimes and their positions in the series."""

    design: Array
    targets: Array
    groups: Array  # (regimes, rows): the rows of each regime
    times: Array

    def subset(self, rows: Array) -> "Sample":
        return Sample(self.design[rows], self.targets[rows], self.groups[:, rows], self.times[rows])

    def weighted(self, roots: Array) -> "Sample":
        """Return the sample for weighted least squares, given the square roots of the weights."""
        return Sample(self.design * roots[:, None], self.targets * roots[:, None], *self[2:])

    def residuals(self, fit: Estimate) -> Array:
        by_regime = self.design @ fit.coefficients
        if len(by_regime) == 1:
            return self.targets - by_regime[0]
        return self.targets - (self.groups[..., None] * by_regime).sum(axis=0)


class FoldEstimates(NamedTuple):
    """The coefficients and the means that were estimated without each fold."""

    layout: Layout
    coefficients: Array  # (folds, regimes, features, scores)
    means: Array  # (folds, scores): what each fold's scores are centred on

    def iterate(
        self, features: Array, regimes: Array, periods: Array, folds: Array, step: int
    ) -> Array:
        """Forecast each period from `step` periods before, with the fit that left out its fold."""
        layout, used = self.layout, self.coefficients.any(axis=(0, 1, 3))
        offsets = layout.lagged_offsets(self.means)[folds]
        coefficients = self.coefficients[:, :, used]
        forecasts: list[Array] = []
        for ahead in range(step):
            rows = periods - step + 1 + ahead
            own = features[rows] - offsets
            for place, lag in enumerate(layout.lags[layout.lags <= ahead].tolist()):
                start = layout.first_lag + place * layout.n_scores
                own[:, start : start + layout.n_scores] = forecasts[-lag] / layout.unit
            by_regime = (own[:, used] @ coefficients)[folds, :, np.arange(len(periods))]
            forecasts.append(np.vecmat(regimes[rows], by_regime))
        return self.means[folds] + forecasts[-1]


class Estimator:
    """Selects the candidate with the least fFPE, and estimates its coefficients.

    `axes` has the values to try for each field of a `Candidate`. A `penalty` of zero gives least
    squares. Any other gives a ridge regression, averaged over the orders that are nearly as good.
    With None, the penalty is estimated and outlying periods get less weight.
    """

    def __init__(
        self, layout: Layout, sample: Sample, penalty: float | None, axes: dict[str, Sequence[int]]
    ) -> None:
        self.layout, self.sample, self.penalty = layout, sample, penalty
        count = len(sample.times)
        self._roots = np.ones(count)  # the square roots of the periods' weights
        self._is_damped = False
        if penalty == 0:
            estimate = least_squares(layout, sample)
            self.tried = search(estimate, axes, count, exhaustive=True)
            self.fitted = estimate(self.best)
            return
        shrunken = Shrunken.of(layout, sample, penalty)
        self.tried = search(shrunken.regression, axes, count, exhaustive=False)
        if penalty is None:
            first = self._by_regime(sample, self.best, shrunken.estimate(self.best))
            self._roots = np.sqrt(_robust_weights(sample.residuals(first)))
            sample = sample.weighted(self._roots)
            shrunken = Shrunken.of(layout, sample, penalty)
        weights = order_weights(self.tried, count)
        fits = [self._by_regime(sample, each, shrunken.estimate(each)) for each in weights]
        mean, dimension = average(weights, fits), max(each.dimension for each in weights)
        self.fitted = mean._replace(coefficients=layout.stabilised(mean.coefficients, dimension))
        self._is_damped = not np.array_equal(self.fitted.coefficients, mean.coefficients)

    @property
    def best(self) -> Candidate:
        return next(iter(self.tried))

    def _by_regime(self, sample: Sample, candidate: Candidate, pooled: Estimate) -> Estimate:
        """Add to the pooled estimate a ridge regression of its residuals within each regime."""
        if len(sample.groups) == 1:
            return pooled
        columns, errors = self.layout.columns(candidate), sample.residuals(pooled)
        coefficients = np.repeat(pooled.coefficients, len(sample.groups), axis=0)
        freedom = pooled.freedom
        for regime, group in enumerate(sample.groups):
            own = regress(Moments.of(sample.design[group][:, columns], errors[group]), self.penalty)
            coefficients[regime, columns] += own.coefficients()
            freedom = freedom + own.freedom
        return Estimate(coefficients, pooled.squared_error, freedom)

    def without_each_fold(self, scheme: Folds) -> FoldEstimates:
        """Estimate the best candidate again without each fold, its mean and penalty included."""
        layout, sample, best = self.layout, self.sample, self.best
        outside = scheme.of(sample.times) != np.arange(N_FOLDS)[:, None]
        means = outside @ sample.targets / np.maximum(outside.sum(axis=1), 1)[:, None]
        offsets, columns, fits = layout.lagged_offsets(means), layout.columns(best), []

        def part(fold: int) -> Sample:
            design, targets = sample.design - offsets[fold], sample.targets - means[fold]
            centred = sample._replace(design=design, targets=targets)
            return centred.weighted(self._roots).subset(outside[fold])

        roots = (outside * self._roots)[..., None]
        designs = roots * (sample.design[:, columns] - offsets[:, None, columns])
        residuals = _prior_residuals(layout, sample.design, sample.targets)
        residuals = roots * (residuals - _prior_residuals(layout, offsets, means)[:, None])
        for fold, count in enumerate(outside.sum(axis=1).tolist()):
            if self.penalty == 0:
                fits.append(least_squares(layout, part(fold))(best))
                continue
            moments = Moments.of(designs[fold], residuals[fold])._replace(n_rows=count)
            fit = Shrunken(layout, moments, self.penalty, is_narrow=True).estimate(best)
            fits.append(self._by_regime(part(fold), best, fit) if len(sample.groups) > 1 else fit)
        coefficients = [fit.coefficients for fit in fits]
        # Undamped fits would give the errors of another, better-fitting model.
        if self._is_damped:
            coefficients = [layout.stabilised(each, best.dimension) for each in coefficients]
        return FoldEstimates(layout, np.array(coefficients), means)


def _robust_weights(errors: Array) -> Array:
    """Return Student-t weights with the mean 1, so that periods with large errors count less."""
    squares = np.vecdot(errors, errors)
    if not len(squares) or not (usual := median(squares.tolist())):
        return np.ones(len(squares))
    weights = 1 / (1 + squares / (_WILD_ERROR * usual))
    return weights / weights.mean()


def least_squares(layout: Layout, sample: Sample) -> Callable[[Candidate], Estimate]:
    """Return a function that fits a candidate by least squares: Jiao and Ombao, section 3.2.1.

    Each regime has its own regression for the leading scores, and the other scores are forecast by
    their mean. A regime with too few periods for its coefficients takes the pooled ones.
    """
    design, targets, groups, _ = sample
    pooled = Moments.of(design, targets)
    parts = [Moments.of(design[group], targets[group]) for group in groups]

    def estimate(candidate: Candidate) -> Estimate:
        columns = layout.columns(candidate)[1:]  # the scores are centred: no constant
        leading = np.arange(layout.n_scores) < candidate.dimension
        coefficients = np.zeros((len(parts), *pooled.cross.shape))
        squared_error = np.zeros(layout.n_scores)
        for regime, part in enumerate(parts):
            is_too_small = len(columns) > _MOST_FREEDOM * part.n_rows
            gram, cross, *_ = (pooled if is_too_small else part).subset(columns)
            slopes = np.linalg.pinv(gram, 1e-11, hermitian=True) @ cross  # the normal equations
            slopes, own = slopes * leading, part.subset(columns)
            coefficients[regime, columns] = slopes
            left = own.squares - ((2 * own.cross - own.gram @ slopes) * slopes).sum(axis=0)
            squared_error += np.maximum(left, 0)
        # Without drivers or a season, a leading score has the g p d parameters of section 3.2.2.
        return Estimate(coefficients, squared_error, len(parts) * len(columns) * leading)

    return estimate


def _prior_residuals(layout: Layout, design: Array, targets: Array) -> Array:
    """Return the residuals of the AR(1) with each prior persistence, side by side."""
    previous = layout.unit * design[:, None, layout.first_lag : layout.first_lag + layout.n_scores]
    residuals = targets[:, None] - _PRIOR_PERSISTENCE[:, None] * previous
    return residuals.reshape(len(residuals), len(_PRIOR_PERSISTENCE) * layout.n_scores)


class Shrunken:
    """A ridge regression that pools all regimes, averaged over the prior persistences.

    `moments` covers all features or, if `is_narrow`, only those of the one candidate to be fitted.
    """

    def __init__(
        self, layout: Layout, moments: Moments, penalty: float | None, is_narrow: bool = False
    ) -> None:
        self._layout, self._moments, self._penalty = layout, moments, penalty
        self._is_narrow = is_narrow
        self._tried: dict[Candidate, Regression] = {}

    @classmethod
    def of(cls, layout: Layout, sample: Sample, penalty: float | None) -> "Shrunken":
        residuals = _prior_residuals(layout, sample.design, sample.targets)
        return cls(layout, Moments.of(sample.design, residuals), penalty)

    def regression(self, candidate: Candidate) -> Regression:
        if candidate not in self._tried:
            features = None if self._is_narrow else self._layout.columns(candidate)
            versions = len(_PRIOR_PERSISTENCE)
            self._tried[candidate] = regress(self._moments, self._penalty, features, versions)
        return self._tried[candidate]

    def estimate(self, candidate: Candidate) -> Estimate:
        fit = self.regression(candidate)
        coefficients = self._layout.random_walk(_PRIOR_PERSISTENCE @ fit.weights)
        coefficients[self._layout.columns(candidate)] += fit.coefficients()
        return Estimate(coefficients[None], fit.squared_error, fit.freedom)


def order_weights(tried: dict[Candidate, float], count: int) -> dict[Candidate, float]:
    """Return the best candidate of each competitive order, with its tempered Akaike weight."""
    leaders = {candidate.order: candidate for candidate in reversed(tried)}.values()
    best, least = next(iter(tried.items()))
    if not 0 < least < np.inf:
        return {best: 1.0}
    weights = {c: (least / tried[c]) ** (_TEMPERING * count / 2) for c in leaders}
    weights = {c: weight for c, weight in weights.items() if weight > _LEAST_WEIGHT}
    return {c: weight / sum(weights.values()) for c, weight in weights.items()}


def average(weights: dict[Candidate, float], fits: list[Estimate]) -> Estimate:
    """Return the weighted mean of the estimates, field by field."""
    fields, shares = zip(*fits, strict=True), np.array(list(weights.values()))
    return Estimate(*(np.einsum("k,k...->...", shares, field) for field in fields))


def search(
    estimate: Callable[[Candidate], Estimate | Regression],
    axes: dict[str, Sequence[int]],
    count: int,
    exhaustive: bool,
) -> dict[Candidate, float]:
    """Return the fFPE of each candidate tried, the best first.

    Unless the search is `exhaustive`, it optimises one field at a time. That is enough with
    shrinkage, which flattens the criterion.
    """
    tried: dict[Candidate, float] = {}

    def criterion(candidate: Candidate) -> tuple[float, Candidate]:
        if candidate not in tried:
            fit, tried[candidate] = estimate(candidate), np.inf
            if max(fit.freedom.tolist()) <= min(_MOST_FREEDOM * count, count - 1):
                # The fFPE of Jiao and Ombao, sections 2.3 and 3.2.2, summed over the equations.
                # Under least squares, a score past the dimension has no parameters and adds its
                # variance λₖ.
                tried[candidate] = float(fit.squared_error @ error_factors(fit.freedom, count))
        return tried[candidate], candidate

    if exhaustive:
        for values in product(*axes.values()):
            criterion(Candidate(*values))
    else:
        best = Candidate(axes["order"][0], axes["dimension"][-1], 0)
        for axis in ("seasonal", "dimension", "order", "seasonal", "dimension"):
            best = min((best._replace(**{axis: value}) for value in axes[axis]), key=criterion)
    return dict(sorted(tried.items(), key=itemgetter(1, 0)))
