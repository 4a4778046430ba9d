"""Free the paths of the dynamic programme from its lattice.

A path is exact to a cell at best, and arbitrary where the template is flat. So it is smoothed, most
where the template says least, and then moved by one Gauss–Newton step toward the mean curve.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from .._core.arrays import Array
from .._core.interpolation import interpolate_rows
from ._warps import tidy

_WIDTH = 0.018  # of the domain: how far a path is smoothed where the template has its usual slope
_HEIGHT_WIDTH = 0.04  # of the domain, over which a curve's height may differ from the mean's
_THIRD_DIFFERENCE = np.array([-1.0, 3, -3, 1])  # is penalised, so a steady bend costs nothing
_LEAST_WEIGHT, _PINNED = 1e-2, 1e9  # a flat stretch stays put, and the ends cannot move


def smoothed(paths: Array, template: Array) -> Array:
    """`template` is a slope function, with one value per cell."""
    information = np.convolve(template**4, [0.5, 0.5])
    weights = information / (information.mean() or 1.0)
    return _solve(paths, np.broadcast_to(weights, paths.shape), paths)


def refined(paths: Array, curves: Array, mean: Array) -> Array:
    """`mean` is that of the aligned curves. All start at zero."""
    grid = np.linspace(0, 1, paths.shape[1])
    slopes = interpolate_rows(paths, grid, np.gradient(curves, grid, axis=1))
    errors = mean - interpolate_rows(paths, grid, curves)

    def nearby(values: Array) -> Array:
        return gaussian_filter1d(values, _HEIGHT_WIDTH * len(grid), axis=-1)

    # A peak that is merely higher than the mean's is not to be squeezed.
    errors -= mean * nearby(errors * mean) / (nearby(mean**2) + 1e-3 * np.mean(mean**2) + 1e-300)
    usual = np.mean(np.gradient(mean, grid) ** 2) or 1.0
    moves = np.clip(errors * slopes / (slopes**2 + 1e-6 * usual), -grid[1], grid[1])
    return _solve(paths, slopes**2 / usual, paths + moves)


def _solve(paths: Array, weights: Array, targets: Array) -> Array:
    """The smooth paths nearest to the targets. All rows make one banded system."""
    count, size = paths.shape
    if size <= len(_THIRD_DIFFERENCE):
        return paths
    bands, stiffness = np.zeros((4, size)), (_WIDTH * (size - 1)) ** 6
    for lag in range(4):
        products = _THIRD_DIFFERENCE[lag:] * _THIRD_DIFFERENCE[: 4 - lag]
        bands[lag, : size - lag] = stiffness * np.convolve(np.ones(size - 3), products)
    anchors = np.r_[_PINNED, np.full(size - 2, _LEAST_WEIGHT), _PINNED]
    bands = np.tile(bands, count)
    bands[0] += (weights + anchors).ravel()
    solved = solveh_banded(bands, (weights * targets + anchors * paths).ravel(), lower=True)
    return tidy(solved.reshape(paths.shape), np.linspace(0, 1, size))
