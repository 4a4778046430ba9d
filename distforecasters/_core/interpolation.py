"""Interpolate many rows at once, in a compiled loop."""

import numpy as np
from numpy.typing import ArrayLike

from . import kernels
from .arrays import Array


def kernel_rows(values: ArrayLike) -> Array:
    """A matrix in the one layout the kernels are compiled for. Broadcast rows become one row."""
    rows = np.atleast_2d(np.asarray(values, dtype=float))
    return np.require(rows[:1] if rows.strides[0] == 0 else rows, requirements=["C", "W"])


def interpolate_rows(x: Array, grid: Array, values: Array) -> Array:
    """Linear interpolation, row by row. A one-dimensional argument serves every row."""
    arrays = np.atleast_2d(x, grid, values)
    (n_rows,) = np.broadcast_shapes(*(array.shape[:1] for array in arrays))
    out = np.empty((n_rows, x.shape[-1]))
    kernels.rows.interpolate(kernel_rows(x), kernel_rows(grid), kernel_rows(values), out)
    return out


def stretched(values: Array, size: int) -> Array:
    """The last axis, read at `size` even points from its first to its last."""
    count = values.shape[-1]
    if count == size:
        return values
    places = np.linspace(0, count - 1, size)
    left = np.minimum(places.astype(int), count - 2)
    return values[..., left] + (values[..., left + 1] - values[..., left]) * (places - left)
