"""Estimate an autoregression with regimes, and choose its size by the fFPE.

The cross products are computed once and shared by all candidates.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from .._core.arrays import Array
from ._lagged import Candidate, Layout
from ._ridge import Moments, final_prediction_error, regress

_PRIOR_PERSISTENCE = np.array([0.0, 0.5, 1.0])  # from white noise to a random walk
_MOST_FREEDOM = 0.4  # parameters per period, past which the fFPE is too noisy to trust
_TEMPERING = 1 / 3  # the errors of real series are not as independent as Akaike weights assume
_LEAST_WEIGHT = 0.03  # of the best order's; a lighter one is not worth refining
_WILD_ERROR = 4.0  # a period with this many times the median squared error has half the weight


class Estimate(NamedTuple):
    coefficients: Array  # (regimes, features, scores)
    squared_error: Array  # (scores,)
    freedom: Array  # (scores,)


Estimator = Callable[[Candidate], Estimate]


def least_squares(layout: Layout, design: Array, targets: Array, groups: Array) -> Estimator:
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
            slopes = regress((pooled if starved else part).subset(columns), 0.0).coefficients
            slopes, own = slopes * leading, part.subset(columns)
            coefficients[regime, columns] = slopes
            left = own.squares - ((2 * own.cross - own.gram @ slopes) * slopes).sum(axis=0)
            squared_error += np.maximum(left, 0)
        return Estimate(coefficients, squared_error, len(parts) * len(columns) * leading)

    return estimate


def shrunken(
    layout: Layout, design: Array, targets: Array, penalty: float | None, used: Array | None = None
) -> Estimator:
    """One ridge regression for all regimes, averaged over what each score is shrunk toward.

    `used` may list the only features that any candidate will ask for.
    """
    walk, used = layout.random_walk(), np.arange(design.shape[1]) if used is None else used
    previous = layout.unit * design[:, layout.first_lag :][:, : layout.n_scores]
    goals = np.hstack([targets - p * previous for p in _PRIOR_PERSISTENCE])
    moments = Moments.of(design.take(used, axis=1), goals)

    @cache
    def estimate(candidate: Candidate) -> Estimate:
        columns = layout.columns(candidate)
        fit = regress(moments.subset(np.searchsorted(used, columns)), penalty)
        weights = softmax(fit.evidence.reshape(-1, layout.n_scores), axis=0)

        def blend(values: Array) -> Array:
            return (values.reshape(*values.shape[:-1], *weights.shape) * weights).sum(axis=-2)

        coefficients = walk * (_PRIOR_PERSISTENCE @ weights)
        coefficients[columns] += blend(fit.coefficients)
        return Estimate(coefficients[None], blend(fit.squared_error), blend(fit.freedom))

    return estimate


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
            coefficients[regime, columns] += own.coefficients
            freedom = freedom + own.freedom
        return Estimate(coefficients, pooled.squared_error, freedom)

    fit = by_regime(first, design, targets)
    squares = (residuals(fit, design, targets, groups) ** 2).sum(axis=1)
    if penalty is not None or not len(squares) or np.median(squares) == 0:
        return fit
    weights = 1 / (1 + squares / (_WILD_ERROR * np.median(squares)))
    roots = np.sqrt(weights / weights.mean())[:, None]
    design, targets = design * roots, targets * roots
    pooled = shrunken(layout, design, targets, penalty, columns)(candidate)
    return by_regime(pooled, design, targets)


def residuals(fit: Estimate, design: Array, targets: Array, groups: Array) -> Array:
    return targets - np.einsum("rn,rns->ns", groups, design @ fit.coefficients)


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
    fields = zip(*fits, strict=True)
    mean = Estimate(*(np.average(field, 0, list(weights.values())) for field in fields))
    dimension = max(candidate.dimension for candidate in weights)
    return mean._replace(coefficients=layout.stabilised(mean.coefficients, dimension))


def search(
    estimate: Estimator, axes: dict[str, Any], count: int, exhaustive: bool
) -> dict[Candidate, float]:
    """The fFPE of the candidates tried, best first.

    Shrinkage flattens the criterion, so there it is enough to search one axis at a time.
    """
    tried: dict[Candidate, float] = {}

    def criterion(candidate: Candidate) -> tuple[float, Candidate]:
        if candidate not in tried:
            _, squared_error, freedom = estimate(candidate)
            value = final_prediction_error(squared_error, freedom, count).sum()
            tried[candidate] = float(value) if freedom.max() <= _MOST_FREEDOM * count else np.inf
        return tried[candidate], candidate

    if exhaustive:
        for values in product(*axes.values()):
            criterion(Candidate(*values))
    else:
        best = Candidate(axes["order"][0], axes["dimension"][-1], 0)
        for axis in ("seasonal", "dimension", "order", "seasonal", "dimension"):
            best = min((best._replace(**{axis: value}) for value in axes[axis]), key=criterion)
    return {candidate: tried[candidate] for candidate in sorted(tried, key=criterion)}
