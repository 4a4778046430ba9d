"""Distributions of one value as tables of quantiles, in which form they can be averaged."""

import numpy as np

from .._core.arrays import Array, Bounds, cell_edges
from .._core.densities import Densities, with_width
from .._core.interpolation import interpolate_rows
from .._core.predictions import Pointwise, Prediction
from . import error_distribution

_INNER = slice(3, -3)  # without the faint tails, which a distribution gets as it is handed out
LEVELS = error_distribution.LEVELS[_INNER]
_MASSES = np.diff(LEVELS) / np.ptp(LEVELS)


def to_quantiles(forecast: Prediction) -> Array:
    """(periods, levels). Counts are spread evenly over their steps, to be rounded again later."""
    if isinstance(forecast, Pointwise):
        return error_distribution.quantile_table(forecast)[:, 0, _INNER]
    if forecast.masses is None or forecast.heights.any() or not np.diff(forecast.grid).all():
        return forecast.ppf(LEVELS)
    edges = cell_edges(forecast.grid)
    edges[:, [0, -1]] = 2 * edges[:, [0, -1]] - edges[:, [1, -2]]
    below = np.pad(forecast.masses.cumsum(axis=1), [(0, 0), (1, 0)])
    return interpolate_rows(LEVELS, below, edges)


def from_quantiles(table: Array, bounds: Bounds) -> Densities:
    """Flat between the quantiles. Tied ones are a point mass, as is all that passes a bound."""
    table = np.maximum.accumulate(np.clip(table, *bounds), axis=1)
    widths = np.diff(table)
    is_tied = widths <= 1e-14 * np.abs(table).max(axis=1, keepdims=True) + 1e-300
    heights = (_MASSES / np.where(is_tied, np.inf, widths)).repeat(2, axis=1)
    grid = table.repeat(2, axis=1)[:, 1:-1]
    if not is_tied.any():
        return Densities(grid, heights)
    masses = np.zeros(heights.shape)
    masses[:, ::2] = _MASSES * is_tied
    return with_width(grid, heights, masses, bounds)


def average(tables: list[Array], weights: Array, bounds: Bounds) -> Array:
    """The weighted mean (Vincent 1912), with `weights` (periods, tables).

    A quantile is on a bound if half of the weight has it there. A mean would leave only the least
    of the masses on it.
    """
    stacked, weights = np.clip(tables, *bounds), weights.T[..., None]
    mean = stacked[0] + (weights * (stacked - stacked[0])).sum(axis=0)
    for bound in bounds:
        mean[(weights * (stacked == bound)).sum(axis=0) >= 0.5] = bound
    return mean
