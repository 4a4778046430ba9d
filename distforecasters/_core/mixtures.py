"""Grids that suit many continuous densities at once, and their mixtures and truncations."""

import numpy as np

from .arrays import UNBOUNDED, Array, Bounds
from .densities import Densities, regrid
from .interpolation import interpolate_rows

_POOLED_LEVELS = np.linspace(0.01, 0.99, 50)  # each row's stand-ins when rows are pooled
_MIXTURE_POINTS = 513  # twice the working grid, so that mixing blurs little


def truncate(densities: Densities, bounds: Bounds) -> Densities:
    """Each row given that it lies within the bounds, or next to the bound that it has passed."""
    grid = densities.grid
    if bounds[0] <= grid.min() and grid.max() <= bounds[1]:
        return densities
    clipped = np.clip(grid, *bounds)
    cut = Densities(clipped, np.where(clipped == grid, densities.heights, densities.pdf(clipped)))
    for row in np.flatnonzero(np.isnan(cut.heights[:, 0])):
        strip = np.linspace(*reach(densities[[row]], bounds, tail=0, fence=0), grid.shape[1])
        clipped[row], cut.heights[row] = strip, regrid(densities[[row]], strip).heights
    return Densities(clipped, cut.heights)


def reach(densities: Densities, bounds: Bounds, tail: float, fence: float) -> Bounds:
    """The interval that holds all of each row but a `tail` on each side, and no wild outlier.

    It ends at most `fence` times the width of the pooled central 96% beyond that centre.
    """
    low, high = _landmarks(densities, len(densities), bounds, tail, fence)[0, [0, -1]]
    return low, high


def _landmarks(
    densities: Densities, count: int, bounds: Bounds, tail: float, fence: float
) -> Array:
    """For each run of `count` rows: the two ends of its reach, with pooled quantiles between."""
    quantiles = densities.ppf(np.r_[tail, _POOLED_LEVELS, 1 - tail])
    quantiles = quantiles.reshape(-1, count, quantiles.shape[1])
    pooled = np.sort(quantiles[:, :, 1:-1].reshape(len(quantiles), -1), axis=1)
    pooled = pooled[:, np.linspace(0.02, 0.98, 33).dot(pooled.shape[1]).astype(int)]
    width = pooled[:, -1] - pooled[:, 0]
    low = np.maximum(quantiles[:, :, 0].min(axis=1), pooled[:, 0] - fence * width)
    high = np.minimum(quantiles[:, :, -1].max(axis=1), pooled[:, -1] + fence * width)
    # If everything lies beyond one bound, a strip inside that bound remains.
    low = np.maximum(np.where(low < bounds[1], low, bounds[1] - width), bounds[0])[:, None]
    high = np.minimum(np.where(high > bounds[0], high, bounds[0] + width), bounds[1])[:, None]
    return np.hstack([low, np.clip(pooled, low, high), high])


def _grids_through(landmarks: Array, size: int) -> Array:
    """For each row, a grid with half its points spread evenly, and half as the landmarks are."""
    low, high = landmarks[:, :1], landmarks[:, -1:]
    progress = np.linspace(0, 1, landmarks.shape[1]) + (landmarks - low) / (high - low)
    grids = interpolate_rows(np.linspace(0, 2, size), progress, landmarks)
    return np.clip(np.maximum.accumulate(grids, axis=1), low, high)


def equalised_grid(densities: Densities, interval: Bounds, size: int) -> Array:
    """A grid over the interval that is dense where the pooled mass is, and empty nowhere."""
    low, high = interval
    pooled = np.sort(densities.ppf((np.arange(size) + 0.5) / size), axis=None)
    pooled = pooled[(low < pooled) & (pooled < high)]
    landmarks = np.r_[low, pooled[len(densities) // 2 :: len(densities)], high]
    return _grids_through(landmarks[None], size)[0]


def common_grids(densities: Densities, count: int, bounds: Bounds = UNBOUNDED) -> Array:
    """A grid for each run of `count` rows: dense where they have mass, and empty nowhere."""
    landmarks = _landmarks(densities, count, bounds, tail=1e-7, fence=6.0)
    return _grids_through(landmarks, _MIXTURE_POINTS)


def mix(densities: Densities, weights: Array, bounds: Bounds = UNBOUNDED) -> Densities:
    """The mixture of each run of rows as long as `weights`, which broadcasts over the runs."""
    count, densities = weights.shape[-1], truncate(densities, bounds)
    grids = common_grids(densities, count, bounds)
    heights = regrid(densities, np.repeat(grids, count, axis=0)).heights
    return Densities(grids, np.vecmat(weights, heights.reshape(len(grids), count, -1)))
