"""Densities as the frames that users get."""

from collections.abc import Sized

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.checks import check_size
from .._core.densities import Densities, common_grids, regrid


def output_grid(grid: ArrayLike, n_rows: int, name: str = "grid") -> Array:
    """Check a grid that the user asks for."""
    check_size(len(grid) if isinstance(grid, Sized) else 1, "points of an output grid", name)
    points = np.atleast_1d(np.asarray(grid, dtype=float))
    if points.ndim != 1 or len(points) == 0 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a one-dimensional array of finite numbers.")
    check_size(len(points) * n_rows, "cells", name)
    return points


def density_frame(densities: Densities, index: pd.Index, grid: ArrayLike | None) -> pd.DataFrame:
    """The densities at `grid`, or on a grid that suits them all."""
    if grid is None:
        points = np.unique(common_grids(densities, len(densities)))
        return pd.DataFrame(regrid(densities, points).heights, index, points)
    points = output_grid(grid, len(index))
    return pd.DataFrame(densities.pdf(points), index, points)
