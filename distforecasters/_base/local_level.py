"""Estimate how fast a series' level drifts, and widen long-horizon forecasts to allow for that.

A hundred periods of a random walk often look mean-reverting. A model that is chosen by its one-step
errors is then overconfident far ahead. `LocalLevel` averages up to some forty small structural
models (Harvey 1989), with and without a random walk, by their posterior probabilities. Whatever
model makes the forecast, its variances are raised to grow at least as fast as that walk's.

A forecast distribution is widened by mixing it over normal shifts of its location.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from .._numerics import kernels
from .._numerics.arrays import (
    Array,
    Bounds,
    column_scales,
    leading_directions,
    regression_residuals,
    varying_columns,
    whole_rows,
)
from .._numerics.densities import Densities, mix, stack
from .._numerics.predictions import Pointwise
from .grid import Grid
from .seasons import harmonics

_FEWEST_ROWS, _MOST_ROWS = 12, 600
_MOST_DIRECTIONS = 6  # further directions hold little of the variance
_RETURNS = 10  # a stationary model is tried if the series spans this many of its reversion times
_HEAVY_TAILS = 1.25  # a walk's variance is only estimated, which widens its 90% band by a tenth
_NONE = -16.0  # the log variance that stands for an absent component
# A model is (log variance of the walk, log variance of the AR(1), AR coefficient). The variances
# are relative to that of the observation noise.
_STEADY = [(_NONE, _NONE, 0), *product([_NONE], (-3, -1, 1, 5), (0.4, 0.7, 0.85, 0.93, 0.97, 0.99))]
_WALKS = [
    *product((-7, -5, -3.5, -2, -1, 0, 1.5, 5), [_NONE], [0]),
    *product((-2, 0, 2, 4), [5], (0.5, 0.85)),
]

_LEVELS = np.linspace(0.1, 0.9, 9)  # the mean of these quantiles is a distribution's location
_SHIFTS = np.linspace(-3.5, 3.5, 29)  # with `_WEIGHTS`, a discretised standard normal distribution
_WEIGHTS = softmax(-(_SHIFTS**2) / 2)
_SLIGHT = 0.05  # shifts below this share of a distribution's standard deviation are negligible


@dataclass(frozen=True, eq=False)
class LocalLevel:
    """The estimated random-walk component of each column of a series."""

    variances: Array  # the variance of one step of each column's level
    n_rows: int

    @classmethod
    def learn(cls, series: Array, X: Array, period: float | None) -> "LocalLevel":
        """Estimate the level's variance from the latest rows, net of `X` and the season."""
        series, X = series[-_MOST_ROWS:], X[-_MOST_ROWS:]
        X = X[:, varying_columns(X)]
        seen = whole_rows(series)
        return cls(_step_variances(series, X, seen, period), int(seen.sum()))

    def extra(self, steps: Array, growth: Array) -> Array:
        """Return the variance (steps, columns) to add to a model's forecast variance.

        `growth` is the increase of the model's own variance since the first step. The shortfall
        from a random walk's growth is added. A model with such a shortfall also pulls its forecast
        toward the mean, so the shortfall is added again as squared bias, up to the expected squared
        distance of a walk from its sample mean.
        """
        shortfall = np.maximum((steps[:, None] - 1) * self.variances - growth, 0)
        return shortfall + np.minimum(shortfall, self.variances * self.n_rows / 3)


def _step_variances(series: Array, X: Array, seen: Array, period: float | None) -> Array:
    """Return each column's level variance, estimated along the main directions of change."""
    design = X if period is None else np.hstack([X, harmonics(np.arange(len(seen)), period)])
    if seen.sum() < _FEWEST_ROWS + 2 * design.shape[1]:
        return np.zeros(series.shape[1])
    residuals = regression_residuals(series, design, seen)
    # The directions are those of the differences. Principal components of the levels would single
    # out the direction that happened to move least.
    latest = residuals[seen][-200:]
    directions = leading_directions(latest[1:] - latest[:-1], _MOST_DIRECTIONS)[1]
    scores = residuals @ directions.T
    scales = column_scales(scores)
    return _walk_variances(scores / scales, seen) * scales**2 @ directions**2


@lru_cache
def _models(count: int) -> tuple[Array, Array, Array]:
    """Return the models for `count` periods, their log priors, and the walk's share of variance.

    A stationary model is left out if it is too persistent to be told from a random walk.
    """
    steady = [model for model in _STEADY if model[2] <= 0.4 or (1 - model[2]) * count >= _RETURNS]
    priors = np.repeat([1 / len(steady), 1 / len(_WALKS)], [len(steady), len(_WALKS)])
    models = np.array(steady + _WALKS, dtype=float)
    models[:, 2] = np.arctanh(models[:, 2])
    ratios = np.exp(models[:, :2]) * (models[:, :2] > _NONE)
    return models, np.log(priors)[:, None], ratios[:, 0] / (1 + ratios.sum(axis=1))


def _walk_variances(series: Array, seen: Array) -> Array:
    """Return the posterior mean of each column's random-walk variance, times `_HEAVY_TAILS`.

    The random walks and the stationary models each have half of the prior probability.
    """
    count = int(seen.sum())
    models, log_priors, walk_shares = _models(count)
    series = np.ascontiguousarray(np.where(seen[:, None], series, 0))
    logs, squares = kernels.structural.compare(series, seen, models)
    scales = squares / (count - 1)
    log_odds = log_priors - ((count - 1) * np.log(np.maximum(scales, 1e-24)) + logs) / 2
    odds = np.exp(log_odds - log_odds.max(axis=0))
    return _HEAVY_TAILS * walk_shares @ (odds * scales) / odds.sum(axis=0)


def add_variances(covariances: Array, extra: Array) -> Array:
    """Add `extra` (steps, columns) to the diagonal of each step's covariance matrix."""
    return covariances + extra[:, :, None] * np.eye(extra.shape[1])


def walks(variances: Array, n_paths: int, random: np.random.Generator) -> Array:
    """Simulate Gaussian random walks (paths, steps, columns) with the given variances.

    A variance that falls from one step to the next is replaced by its running maximum.
    """
    growth = np.diff(np.maximum.accumulate(variances, axis=0), axis=0, prepend=0)
    return np.cumsum(np.sqrt(growth) * random.standard_normal((n_paths, *growth.shape)), axis=1)


def location_and_scale(densities: Densities) -> tuple[Array, Array]:
    """Return a robust location and scale of each density, computed from its deciles.

    For a normal distribution these are the mean and the standard deviation.
    """
    quantiles = densities.ppf(_LEVELS)
    return quantiles.mean(axis=1), quantiles.std(axis=1) / ndtri(_LEVELS).std()


def location_steps(
    densities: Densities, times: Array, period: int | None, has_drift: bool = False
) -> float:
    """Estimate the random-walk variance per period of the location of densities at `times`.

    With `has_drift`, a linear trend is removed first, for a forecast that follows it.
    """
    series = np.full((times[-1] + 1 - times[0], 1), np.nan)
    series[times - times[0], 0] = location_and_scale(densities)[0]
    trend = np.arange(len(series), dtype=float)[:, None][:, : int(has_drift)]
    return float(LocalLevel.learn(series, trend, period).variances[0])


def shifted_distributions(densities: Densities, variances: Array, bounds: Bounds) -> Densities:
    """Convolve each distribution with a centred normal distribution of the given variance."""
    moves = np.sqrt(variances) > _SLIGHT * location_and_scale(densities)[1]
    if not moves.any():
        return densities
    rows = [densities[[row]] for row in range(len(densities))]
    for row in np.flatnonzero(moves):
        grids = rows[row].grid + np.sqrt(variances[row]) * _SHIFTS[:, None]
        copies = Densities(grids, np.broadcast_to(rows[row].heights, grids.shape))
        rows[row] = mix(copies, _WEIGHTS, bounds)
    return stack(rows)


def shifted_heights(forecast: Pointwise, variances: Array, grid: Grid) -> Pointwise:
    """Widen forecast heights of densities by a random shift of location with these variances.

    The shift is applied to the probit of the cdf, which keeps all mass on the grid.
    """
    scales = location_and_scale(grid.densities(forecast.mean))[1]
    # In units of less than a cell, a small shift would carry mass from one end to the other.
    sizes = np.sqrt(variances) / np.maximum(scales, grid.widths.min())
    mean, variance = forecast.mean.copy(), forecast.variance.copy()
    for row in np.flatnonzero(sizes > _SLIGHT):
        below = np.cumsum(np.r_[0, mean[row] * grid.widths])
        probits = ndtri(below / below[-1]) + sizes[row] * _SHIFTS[:, None]
        heights = np.diff(ndtr(probits)) / grid.widths
        before, mean[row] = mean[row].copy(), _WEIGHTS @ heights
        growth = np.clip(mean[row] / np.maximum(before, 1e-300), 0, 1e3)
        variance[row] = growth * variance[row] + _WEIGHTS @ (heights - mean[row]) ** 2
    return Pointwise(mean, variance)
