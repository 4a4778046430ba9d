"""Estimate an autoregression with regimes, and choose its size by the fFPE.

The cross products are computed once and shared by all candidates.
"""

from collections.abc import Callable
from itertools import product
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, all_cells
from ._lagged import Candidate, Layout
from ._ridge import Moments, Regression, error_factors, regress

_PRIOR_PERSISTENCE = np.array([0.0, 0.5, 1.0])  # from white noise to a random walk
_MOST_FREEDOM = 0.4  # parameters per period, past which the fFPE is too noisy to trust
_TEMPERING = 1 / 3  # the errors of real series are not as independent as Akaike weights assume
_LEAST_WEIGHT = 0.03  # of the best order's; a lighter one is not worth refining
_WILD_ERROR = 4.0  # a period with this many times the median squared error has half the weight


class Estimate(NamedTuple):
    coefficients: Array  # (regimes, features, scores)
    squared_error: Array  # (scores,)
    freedom: Array  # (scores,)


def least_squares(
    layout: Layout, design: Array, targets: Array, groups: Array
) -> Callable[[Candidate], Estimate]:
    """One regression per regime for the leading scores; the other scores stay at their mean.

    A regime with too few periods for its coefficients takes those of all periods.
    """
    pooled = Moments.of(design, targets)
    parts = [Moments.of(design[group], targets[group]) for group in groups]

    def estimate(candidate: Candidate) -> Estimate:
        columns = layout.columns(candidate)[1:]  # the scores are centred: no constant
        leading = np.arange(layout.n_scores) < candidate.dimension
        coefficients = np.zeros((len(parts), *pooled.cross.shape))
        squared_error = np.zeros(layout.n_scores)
        for regime, part in enumerate(parts):
            starved = len(columns) > _MOST_FREEDOM * part.n_rows
            gram, cross, *_ = (pooled if starved else part).subset(columns)
            slopes = np.linalg.pinv(gram, 1e-11, hermitian=True) @ cross
            slopes, own = slopes * leading, part.subset(columns)
            coefficients[regime, columns] = slopes
            left = own.squares - ((2 * own.cross - own.gram @ slopes) * slopes).sum(axis=0)
            squared_error += np.maximum(left, 0)
        return Estimate(coefficients, squared_error, len(parts) * len(columns) * leading)

    return estimate


class Shrunken:
    """One ridge regression for all regimes, averaged over what each score is shrunk toward.

    `used` may list the only features that any candidate will ask for.
    """

    def __init__(
        self,
        layout: Layout,
        design: Array,
        targets: Array,
        penalty: float | None,
        used: Array | None = None,
    ) -> None:
        self._layout, self._penalty = layout, penalty
        self._used = np.arange(design.shape[1]) if used is None else used
        previous = layout.unit * design[:, None, layout.first_lag :][..., : layout.n_scores]
        goals = all_cells(targets[:, None] - _PRIOR_PERSISTENCE[:, None] * previous)
        self._moments = Moments.of(design if used is None else design[:, used], goals)
        self._tried: dict[Candidate, Regression] = {}

    def regression(self, candidate: Candidate) -> Regression:
        if candidate not in self._tried:
            features = self._used.searchsorted(self._layout.columns(candidate))
            versions = len(_PRIOR_PERSISTENCE)
            self._tried[candidate] = regress(self._moments, self._penalty, features, versions)
        return self._tried[candidate]

    def estimate(self, candidate: Candidate) -> Estimate:
        fit = self.regression(candidate)
        coefficients = self._layout.random_walk(_PRIOR_PERSISTENCE @ fit.weights)
        coefficients[self._layout.columns(candidate)] += fit.coefficients()
        return Estimate(coefficients[None], fit.squared_error, fit.freedom)


def refine(
    layout: Layout,
    design: Array,
    targets: Array,
    groups: Array,
    penalty: float | None,
    candidate: Candidate,
    first: Estimate,
) -> Estimate:
    """Let each regime depart from the pool; then again, with less weight on wild periods."""
    columns = layout.columns(candidate)

    def by_regime(pooled: Estimate, design: Array, targets: Array) -> Estimate:
        if len(groups) == 1:
            return pooled
        coefficients, freedom = np.repeat(pooled.coefficients, len(groups), axis=0), pooled.freedom
        errors = targets - design @ pooled.coefficients[0]
        for regime, group in enumerate(groups):
            own = regress(Moments.of(design[group][:, columns], errors[group]), penalty)
            coefficients[regime, columns] += own.coefficients()
            freedom = freedom + own.freedom
        return Estimate(coefficients, pooled.squared_error, freedom)

    fit = by_regime(first, design, targets)
    errors = residuals(fit, design, targets, groups)
    squares = np.vecdot(errors, errors)
    if penalty is not None or not len(squares) or not (usual := median(squares.tolist())):
        return fit
    weights = 1 / (1 + squares / (_WILD_ERROR * usual))
    roots = np.sqrt(weights * len(weights) / weights.sum())[:, None]
    design, targets = design * roots, targets * roots
    pooled = Shrunken(layout, design, targets, penalty, columns).estimate(candidate)
    return by_regime(pooled, design, targets)


def residuals(fit: Estimate, design: Array, targets: Array, groups: Array) -> Array:
    return targets - (groups[..., None] * (design @ fit.coefficients)).sum(axis=0)


def order_weights(tried: dict[Candidate, float], count: int) -> dict[Candidate, float]:
    """The best candidate of each order that is in contention, with its Akaike weight."""
    leaders = {candidate.order: candidate for candidate in reversed(tried)}.values()
    best, least = next(iter(tried.items()))
    if not 0 < least < np.inf:
        return {best: 1.0}
    weights = {c: (least / tried[c]) ** (_TEMPERING * count / 2) for c in leaders}
    weights = {c: weight for c, weight in weights.items() if weight > _LEAST_WEIGHT}
    return {c: weight / sum(weights.values()) for c, weight in weights.items()}


def average(layout: Layout, weights: dict[Candidate, float], fits: list[Estimate]) -> Estimate:
    """The weighted mean of the fits, made stable."""
    fields, shares = zip(*fits, strict=True), np.array(list(weights.values()))
    mean = Estimate(*(np.einsum("k,k...->...", shares, field) for field in fields))
    dimension = max(candidate.dimension for candidate in weights)
    return mean._replace(coefficients=layout.stabilised(mean.coefficients, dimension))


def search(
    estimate: Callable[[Candidate], Estimate | Regression],
    axes: dict[str, Any],
    count: int,
    exhaustive: bool,
) -> dict[Candidate, float]:
    """The fFPE of the candidates tried, best first.

    Shrinkage flattens the criterion, so there it is enough to search one axis at a time.
    """
    tried: dict[Candidate, float] = {}

    def criterion(candidate: Candidate) -> tuple[float, Candidate]:
        if candidate not in tried:
            fit, tried[candidate] = estimate(candidate), np.inf
            if max(fit.freedom.tolist()) <= min(_MOST_FREEDOM * count, count - 1):
                tried[candidate] = float(fit.squared_error @ error_factors(fit.freedom, count))
        return tried[candidate], candidate

    if exhaustive:
        for values in product(*axes.values()):
            criterion(Candidate(*values))
    else:
        best = Candidate(axes["order"][0], axes["dimension"][-1], 0)
        for axis in ("seasonal", "dimension", "order", "seasonal", "dimension"):
            best = min((best._replace(**{axis: value}) for value in axes[axis]), key=criterion)
    return {candidate: tried[candidate] for candidate in sorted(tried, key=criterion)}
