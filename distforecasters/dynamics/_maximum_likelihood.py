"""Maximum likelihood for state-space models with any filter, and the estimates' standard errors.

The likelihood comes from the prediction error decomposition (Harvey 1989). The scores' models are
independent, so one run of the filter evaluates them all, each at many values of its parameters.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._numerics.arrays import Array, column_scales, nonzero, observed_rows
from ..filters import ExtendedFilter, Filter, KalmanFilter, ParticleFilter, System, UnscentedFilter
from ._base import total_log_likelihood

_LOG_VARIANCE_RANGE = 14.0  # how far the log of a free variance may move from its starting value
# The most runs of the filter in one optimisation. A handful of scores mostly need under 60.
_MOST_RUNS = 150
_DERIVATIVE_STEP = 1e-4  # well above the rounding error of a likelihood with a vague prior
# Step sizes for a particle filter's direct search, large enough to show through its noise.
_PARTICLE_STEPS = (0.2, 0.1, 0.05)
# A difference in log likelihood that is far above rounding error, and far below significance.
_SLIGHT = 0.01
# On a linear model, the likelihood of these filters equals or converges to the Kalman filter's.
KALMAN_LIKE = (KalmanFilter, ExtendedFilter, UnscentedFilter, ParticleFilter)


class Family(NamedTuple):
    """A state-space model for each of some scores, as a function of its free parameters.

    The arrays have a row for each score, and a column for each parameter.
    """

    build: Callable[[Array], System]  # takes several arrays like `values`, stacked by rows
    names: list[str]
    values: Array
    is_free: Array  # False for a parameter that this score's model lacks
    limits: Array  # the lower bounds, stacked on the upper ones
    is_variance: Array  # one flag for each column

    def log_likelihoods(self, points: Array, scores: Array, filter: Filter) -> Array:
        """Return the log likelihood at `points`, which are (points, scores, parameters)."""
        with np.errstate(all="ignore"):
            system = self.build(np.concatenate(points))
            run = filter.run(system, np.tile(scores, len(points)))
        totals = total_log_likelihood(run.log_likelihood, scores).reshape(len(points), -1)
        return np.where(np.isfinite(totals), totals, -1e12)


def _differentiable(filter: Filter) -> Filter:
    """Replace a particle filter, whose likelihood is too noisy to differentiate."""
    return UnscentedFilter() if isinstance(filter, ParticleFilter) else filter


def maximise(family: Family, scores: Array, filter: Filter) -> Family:
    """Return the family with the maximum-likelihood values, searching from its present ones.

    The optimiser is L-BFGS-B, with central differences for the gradient. It works on the log of
    each variance over its starting value. For a particle filter, it maximises the unscented
    filter's likelihood, and the result is refined by comparing nearby points.
    """
    is_variance, size = family.is_variance, len(family.is_variance)
    if size == 0:
        return family
    start = np.where(is_variance, 0.0, family.values)
    log_limits = np.reshape([-_LOG_VARIANCE_RANGE, _LOG_VARIANCE_RANGE], (2, 1, 1))
    limits = np.where(is_variance, log_limits, family.limits)
    moves = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])[:, None]
    unit = np.maximum(np.abs(start), 0.1).clip(max=np.diff(limits, axis=0)[0] / 8)

    def values_at(points: Array) -> Array:
        values = np.where(is_variance, family.values * np.exp(points * is_variance), points)
        return np.where(family.is_free, values, family.values)

    def probe(centre: Array, step: float, filter: Filter) -> tuple[Array, Array]:
        points = np.clip(centre + step * unit * moves, *limits)
        return points, family.log_likelihoods(values_at(points), scores, filter)

    def objective(flat: Array) -> tuple[float, Array]:
        centre = flat.reshape(start.shape) * unit
        points, heights = probe(centre, _DERIVATIVE_STEP, _differentiable(filter))
        spans = (points[1 : size + 1] - points[size + 1 :]).sum(axis=2)
        gradient = ((heights[1 : size + 1] - heights[size + 1 :]) / spans).T * unit
        return -heights[0].sum() / len(scores), -gradient.ravel() / len(scores)

    result = minimize(
        objective,
        (start / unit).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=(limits / unit).reshape(2, -1).T,
        options={"maxfun": _MOST_RUNS, "ftol": 1e-7},
    )
    if result.status == 1:
        warnings.warn(
            f"The likelihood was still rising after {_MOST_RUNS} runs of the filter. Give the "
            "parameters better starting values or bounds, fix some, or keep fewer components.",
            ConvergenceWarning,
            stacklevel=2,
        )
    best = unit * result.x.reshape(start.shape)
    for step in _PARTICLE_STEPS if isinstance(filter, ParticleFilter) else ():
        points, heights = probe(best, step, filter)
        best = points[heights.argmax(axis=0), np.arange(len(best))]
    return family._replace(values=values_at(best))


def standard_errors(family: Family, scores: Array, filter: Filter) -> Array:
    """Return each parameter's standard error, from the observed information.

    That is minus the Hessian of the log likelihood, found by central differences. An estimate that
    fits no better than one of its bounds is not asymptotically normal. It gets NaN, and is held
    fixed for the others.
    """
    values, size = family.values, len(family.is_variance)
    if size == 0:
        return values
    axes = np.eye(size)[:, None]

    def fall(shifts: Array) -> Array:
        """Return by how much each of the shifts lowers each score's log likelihood."""
        points = np.vstack([[values], values + shifts.reshape(-1, *values.shape)])
        heights = family.log_likelihoods(points, scores, _differentiable(filter))
        return (heights[0] - heights[1:]).reshape(shifts.shape[:-1])

    is_bounded = np.isfinite(family.limits)
    # The shifts stop just short of the bounds, at which a model may be singular.
    to_bounds = np.where(is_bounded, family.limits - values, 0) * (1 - 1e-6)
    falls_at_bounds = fall(to_bounds[:, None] * axes).mT
    is_interior = family.is_free & ~(is_bounded & (falls_at_bounds < _SLIGHT)).any(axis=0)

    # Each step is tuned until it lowers the log likelihood slightly, whatever the parameter's unit.
    room = np.abs(family.limits - values).min(axis=0) / 4 * is_interior
    steps = np.minimum(nonzero(np.abs(values)) / 100, room)
    for _ in range(3):
        falls = fall(np.array([steps * axes, -steps * axes])).mean(axis=0).T
        steps = np.minimum(steps * np.sqrt(_SLIGHT / np.maximum(falls, _SLIGHT / 1e4)), room)

    sums, differences = steps * (axes[:, None] + axes), steps * (axes[:, None] - axes)
    along, across = fall(np.array([[sums, -sums], [differences, -differences]])).sum(axis=1)
    information = (along - across).T / 4  # with the steps as the parameters' units
    return steps * _errors_from(information, is_interior)


def _errors_from(information: Array, is_free: Array) -> Array:
    """Invert each score's information matrix, and return the roots of the diagonal.

    The result is NaN where a parameter is not free, and where a matrix is not positive definite.
    """
    errors = np.full(is_free.shape, np.nan)
    for row, matrix, free in zip(errors, information, is_free, strict=True):
        matrix = matrix[np.ix_(free, free)]
        if free.any() and np.linalg.eigvalsh(matrix).min() > 1e-12 * np.trace(matrix):
            row[free] = np.sqrt(np.diag(np.linalg.inv(matrix)))
    return errors


def regression_step(
    family: Family, residuals: Array, design: Array, used: Array, filter: Filter
) -> tuple[Array, Array]:
    """Return the correction of regression coefficients that have left `residuals`, and its errors.

    The standardised one-step errors are regressed on their derivatives with respect to the
    coefficients. In a linear model that is generalised least squares, and the coefficients are
    asymptotically independent of the other parameters. `used` marks each score's columns of
    `design`. Like both results, it has the shape (n_scores, n_columns).
    """
    step = _DERIVATIVE_STEP * column_scales(residuals)
    shifted = np.hstack([residuals, *(residuals + step * column[:, None] for column in design.T)])
    system = family.build(np.tile(family.values, (1 + design.shape[1], 1)))
    run = _differentiable(filter).run(system, shifted)
    counted = np.flatnonzero(observed_rows(residuals))[1:]
    shape = len(counted), 1 + design.shape[1], len(step)
    errors = (shifted - run.mean)[counted].reshape(shape).T  # (scores, shifts, periods)
    errors = errors / np.sqrt(run.variance[counted, : len(step)]).T[:, None]
    slopes = (errors[:, 1:] - errors[:, :1]) / step[:, None, None] * used[..., None]
    # The indicators of a category are collinear, and their coefficients are those of least norm.
    covariance = np.linalg.pinv(slopes @ slopes.mT, 1e-9, hermitian=True)
    correction = np.matvec(covariance, np.matvec(slopes, errors[:, 0]))
    return correction * used, np.sqrt(covariance.diagonal(0, 1, 2) * used)
