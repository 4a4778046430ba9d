"""What an average of past distributions cannot know: how far they may move, and its own error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ..._core.arrays import Array, Bounds, column_means
from ..._core.densities import Densities, stack
from ..._core.mixtures import mix
from ..._core.predictions import Pointwise
from ...dynamics._wander import Wander

_LEVELS = np.linspace(0.1, 0.9, 9)  # the mean of these quantiles is a location
_SHIFTS = np.linspace(-3.5, 3.5, 29)  # in deviations
_WEIGHTS = softmax(-(_SHIFTS**2) / 2)
_TRIED_SHIFTS = np.array([0, 0.25, 1, 4])  # times the root of the number of cells
_SLIGHT = 0.05  # of a law's own deviation: a smaller shift changes nothing that counts


def location_and_scale(densities: Densities) -> tuple[Array, Array]:
    """The scale is a normal law's deviation."""
    quantiles = densities.ppf(_LEVELS)
    return quantiles.mean(axis=1), quantiles.std(axis=1) / ndtri(_LEVELS).std()


def location_steps(densities: Densities, times: Array, period: int | None) -> float:
    """The variance of one step of the walk in the location of the densities at these times."""
    series = np.full((times[-1] + 1 - times[0], 1), np.nan)
    series[times - times[0], 0] = location_and_scale(densities)[0]
    return float(Wander.learn(series, series[:, :0], period).steps[0])


def shifted_laws(laws: Densities, variances: Array, bounds: Bounds) -> Densities:
    """Each law, averaged over normal shifts of that variance."""
    moves = np.sqrt(variances) > _SLIGHT * location_and_scale(laws)[1]
    if not moves.any():
        return laws
    rows = [laws[[row]] for row in range(len(laws))]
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


@dataclass(frozen=True, eq=False)
class HeightErrors:
    """Each cell's squared error in units that move with the mass: the forecast and its slope."""

    ratios: Array
    floor: Array  # added to a forecast, so that an empty cell is not certain
    shift: float  # in cells: the one that errs as much as a change of the heights by their own size

    @classmethod
    def learn(cls, forecasts: Array, actual: Array) -> "HeightErrors":
        squares = (actual - forecasts) ** 2
        floor = 0.1 * np.sqrt(column_means(squares)) + 1e-150

        def fitted(shift: float) -> "HeightErrors":
            units = cls(np.ones(1), floor, shift).variance(forecasts)
            return cls(column_means(squares / units), floor, shift)

        def deviance(errors: "HeightErrors") -> float:
            variances = errors.variance(forecasts) + 1e-8 * np.nanmean(squares) + 1e-300
            return np.nansum(np.log(variances) + 2 * np.sqrt(squares / variances))

        return min(map(fitted, _TRIED_SHIFTS * np.sqrt(forecasts.shape[1])), key=deviance)

    def variance(self, forecasts: Array) -> Array:
        padded = np.pad(forecasts, [(0, 0), (1, 1)], mode="edge")
        slopes = (np.diff(padded)[:, 1:] ** 2 + np.diff(padded)[:, :-1] ** 2) / 2
        return self.ratios * ((forecasts + self.floor) ** 2 + self.shift**2 * slopes)
