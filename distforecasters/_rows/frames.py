"""Densities as the frames that users get."""

from collections.abc import Sized

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._core.arrays import Array, cell_edges
from .._core.checks import check_size
from .._core.densities import Densities, point_masses, regrid
from .._core.mixtures import common_grids

_LEAST_MASS = 1e-6  # above the faint tails
_SPIKE = 0.002  # of the range: the half width of a spike, which is a line in any plot
_LEVELS = ndtr(np.linspace(-4.5, 4.5, 513))  # out to three in a million, on either side


def output_grid(grid: ArrayLike, n_rows: int, name: str = "grid") -> Array:
    """Check a grid that the user asks for."""
    check_size(len(grid) if isinstance(grid, Sized) else 1, "points of an output grid", name)
    points = np.atleast_1d(np.asarray(grid, dtype=float))
    if points.ndim != 1 or len(points) == 0 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a one-dimensional array of finite numbers.")
    check_size(len(points) * n_rows, "cells", name)
    return points


def density_frame(densities: Densities, index: pd.Index, grid: ArrayLike | None) -> pd.DataFrame:
    """The densities at `grid`, or on a grid that suits them all.

    A point mass becomes a spike, as narrow as the grid allows.
    """
    if grid is None:
        points = _own_grid(densities)
        return pd.DataFrame(regrid(densities, points).heights, index, points)
    points = output_grid(grid, len(index))
    return pd.DataFrame(densities.pdf(points) + _spikes(densities, points), index, points)


def mass_points(densities: Densities) -> Array:
    """Where any row has a point mass that counts."""
    return np.unique(densities.grid[point_masses(densities) > _LEAST_MASS])


def _own_grid(densities: Densities) -> Array:
    atoms = mass_points(densities)
    if not len(atoms):
        return np.unique(common_grids(densities, len(densities)))
    points = np.unique(np.r_[atoms, np.quantile(densities.ppf(_LEVELS), _LEVELS, method="nearest")])
    points = points if len(points) > 1 else np.unique(densities.grid)
    gaps = np.pad(np.diff(points), 1, mode="edge")
    places = np.searchsorted(points, atoms)
    widths = np.minimum(np.minimum(gaps[places], gaps[places + 1]) / 2, _SPIKE * np.ptp(points))
    left, right = (atoms - widths)[atoms > points[0]], (atoms + widths)[atoms < points[-1]]
    return np.unique(np.r_[points, left, right])


def _spikes(densities: Densities, points: Array) -> Array | float:
    """Heights that put each point mass in the cell of the grid point nearest to it."""
    if densities.masses is None:
        return 0.0
    ordered, places = np.unique(points, return_inverse=True)
    if len(ordered) == 1:
        return densities.pmf(points) / (
            _SPIKE * np.ptp(densities.ppf([1e-4, 1 - 1e-4]), axis=1)[:, None] + 1e-300
        )
    edges, heights = cell_edges(ordered), np.zeros((len(densities), len(ordered)))
    rows, columns = np.nonzero(
        (densities.masses > 0) & (edges[0] <= densities.grid) & (densities.grid <= edges[-1])
    )
    cells = np.searchsorted(edges[1:-1], densities.grid[rows, columns])
    np.add.at(heights, (rows, cells), densities.masses[rows, columns] / np.diff(edges)[cells])
    return heights[:, places]


def path_frame(paths: Array, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    """From (paths, periods, columns)."""
    rows = pd.MultiIndex.from_product([range(len(paths)), index], names=["path", index.name])
    return pd.DataFrame(paths.reshape(len(rows), -1), rows, columns)
