"""Widen a forecast distribution by the uncertainty of its location, which may walk.

The walk's variance is that of a `LocalLevel`, and the result is a normal location mixture.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from .._core.arrays import Array, Bounds
from .._core.densities import Densities, stack
from .._core.mixtures import mix
from .._core.predictions import Pointwise
from .local_level import LocalLevel

_LEVELS = np.linspace(0.1, 0.9, 9)  # the mean of these quantiles is a location
_SHIFTS = np.linspace(-3.5, 3.5, 29)  # in deviations
_WEIGHTS = softmax(-(_SHIFTS**2) / 2)
_SLIGHT = 0.05  # of a distribution's own deviation: a smaller shift changes nothing that counts


def location_and_scale(densities: Densities) -> tuple[Array, Array]:
    """The scale is a normal distribution's deviation."""
    quantiles = densities.ppf(_LEVELS)
    return quantiles.mean(axis=1), quantiles.std(axis=1) / ndtri(_LEVELS).std()


def location_steps(densities: Densities, times: Array, period: int | None) -> float:
    """The variance of one step of the walk in the location of the densities at these times."""
    series = np.full((times[-1] + 1 - times[0], 1), np.nan)
    series[times - times[0], 0] = location_and_scale(densities)[0]
    return float(LocalLevel.learn(series, series[:, :0], period).variances[0])


def shifted_distributions(densities: Densities, variances: Array, bounds: Bounds) -> Densities:
    """Each distribution, averaged over normal shifts of that variance."""
    moves = np.sqrt(variances) > _SLIGHT * location_and_scale(densities)[1]
    if not moves.any():
        return densities
    rows = [densities[[row]] for row in range(len(densities))]
    for row in np.flatnonzero(moves):
        grids = rows[row].grid + np.sqrt(variances[row]) * _SHIFTS[:, None]
        copies = Densities(grids, np.broadcast_to(rows[row].heights, grids.shape))
        rows[row] = mix(copies, _WEIGHTS, bounds)
    return stack(rows)


def shifted_heights(forecast: Pointwise, variances: Array, grid: Any) -> Pointwise:
    """The same for heights. The probit of the cdf is shifted, which keeps all mass on the grid."""
    sizes = np.sqrt(variances) / location_and_scale(grid.densities(forecast.mean))[1]
    mean, variance = forecast.mean.copy(), forecast.variance.copy()
    for row in np.flatnonzero(sizes > _SLIGHT):
        below = np.cumsum(np.r_[0, mean[row] * grid.widths])
        probits = ndtri(below / below[-1]) + sizes[row] * _SHIFTS[:, None]
        heights = np.diff(ndtr(probits)) / grid.widths
        before, mean[row] = mean[row].copy(), _WEIGHTS @ heights
        growth = np.clip(mean[row] / np.maximum(before, 1e-300), 0, 1e3)
        variance[row] = growth * variance[row] + _WEIGHTS @ (heights - mean[row]) ** 2
    return Pointwise(mean, variance)
