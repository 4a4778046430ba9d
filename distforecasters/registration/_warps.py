"""Operations on warps: rising maps of [0, 1] onto itself, one per row, sampled on `grid`."""

import numpy as np

from .._core.arrays import Array
from .._core.interpolation import interpolate_rows

_LEAST_SLOPE = 1e-6  # keeps a warp invertible, and moves it invisibly


def invert(warps: Array, grid: Array) -> Array:
    return tidy(interpolate_rows(grid, warps, grid), grid)


def tidy(warps: Array, grid: Array) -> Array:
    """Make nearly valid warps rise strictly, from exactly 0 to exactly 1."""
    steps = np.maximum(np.diff(warps), _LEAST_SLOPE * np.diff(grid))
    total = np.cumsum(steps, axis=1)
    return np.pad(total / total[:, -1:], [(0, 0), (1, 0)])


def centring(warps: Array, grid: Array) -> Array:
    """The warp c for which the mean of c∘warp is the identity.

    That mean hardly shows a fine distortion of the template, as each warp puts it elsewhere. The
    mean of the inverse warps does, so the search starts there.
    """
    correction = invert(warps, grid).mean(axis=0)
    for _ in range(3):  # composition is not linear, so one round leaves a little
        mean = interpolate_rows(warps, grid, correction).mean(axis=0, keepdims=True)
        correction = np.interp(correction, grid, invert(mean, grid)[0])
    return correction


def slope_roots(curves: Array, grid: Array) -> Array:
    """The square-root slope function sign(f′) √|f′|, with one value per cell of the grid."""
    slopes = np.diff(curves) / np.diff(grid)
    return np.sign(slopes) * np.sqrt(np.abs(slopes))
