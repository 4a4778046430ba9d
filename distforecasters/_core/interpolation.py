"""Interpolate many rows at once, in a compiled loop."""

import numpy as np
from numpy.typing import ArrayLike

from . import kernels
from .arrays import Array


def kernel_rows(values: ArrayLike) -> Array:
    """A matrix in the one layout the kernels are compiled for. Broadcast rows become one row."""
    rows = np.atleast_2d(np.asarray(values, dtype=float))
    rows = rows[:1] if rows.strides[0] == 0 else rows
    return rows if rows.flags.carray else rows.copy()


def interpolate_rows(x: Array, grid: Array, values: Array) -> Array:
    """Linear interpolation, row by row. A one-dimensional argument serves every row."""
    arrays = np.atleast_2d(x, grid, values)
    (n_rows,) = np.broadcast_shapes(*(array.shape[:1] for array in arrays))
    out = np.empty((n_rows, x.shape[-1]))
    kernels.rows.interpolate(kernel_rows(x), kernel_rows(grid), kernel_rows(values), out)
    return out


def interpolate_smoothly(x: Array, grid: Array, values: Array) -> Array:
    """As `interpolate_rows`, on one grid, but cubic: straight lines would cut every peak."""
    if len(grid) < 3:
        return interpolate_rows(x, grid, values)
    values = np.atleast_2d(values)
    bends = np.diff(np.diff(values) / np.diff(grid)) / (grid[2:] - grid[:-2])
    cells = np.clip(np.searchsorted(grid, x, "right") - 1, 0, len(grid) - 2)
    local = interpolate_rows(x, grid, np.pad(bends, [(0, 0), (1, 1)], mode="edge"))
    return interpolate_rows(x, grid, values) + local * (x - grid[cells]) * (x - grid[cells + 1])


def stretched(values: Array, size: int) -> Array:
    """The last axis, read at `size` even points from its first to its last."""
    count = values.shape[-1]
    if count == size:
        return values
    places = np.linspace(0, count - 1, size)
    left = np.minimum(places.astype(int), count - 2)
    return values[..., left] + (values[..., left + 1] - values[..., left]) * (places - left)
