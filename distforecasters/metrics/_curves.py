"""Distances between curves."""

import numpy as np

from .._core.arrays import Array, interpolate_gaps, quadrature_weights, unit_grid
from .._rows.grid import Grid
from ..registration._alignment import elastic_distances
from ._base import RowMetric

_LATTICE_POINTS = 401  # leaves a distance of a few hundredths between equal shapes


def _elastic(actual: Array, forecast: Array, grid: Grid) -> tuple[Array, Array]:
    complete = interpolate_gaps(actual, grid.points)
    return elastic_distances(complete, forecast, unit_grid(grid.points), _LATTICE_POINTS)


class FunctionalL2(RowMetric):
    """L² distance of curves on the domain scaled to [0, 1], so in the units of the values.

    Missing cells of the true curve are left out.

    Examples
    --------
    >>> import pandas as pd
    >>> float(FunctionalL2()(pd.DataFrame([[1.0, 2.0]]), pd.DataFrame([[4.0, 5.0]])))
    3.0
    """

    def _distances(self, actual: Array, forecast: Array, grid: Grid) -> Array:
        weights = quadrature_weights(grid.points) * ~np.isnan(actual)
        return np.sqrt(np.nansum(weights * (actual - forecast) ** 2, axis=1) / weights.sum(axis=1))


class AmplitudeDistance(RowMetric):
    """Difference in shape that no change of timing removes: inf over γ of ‖q₁ − (q₂∘γ) √γ′‖.

    The slope functions q are scaled to unit norm, so level and size play no part.
    """

    def _distances(self, actual: Array, forecast: Array, grid: Grid) -> Array:
        return _elastic(actual, forecast, grid)[0]


class PhaseDistance(RowMetric):
    """Difference in timing: arccos ∫ √γ′ for the warp γ that best aligns the two curves."""

    def _distances(self, actual: Array, forecast: Array, grid: Grid) -> Array:
        return _elastic(actual, forecast, grid)[1]
