"""Distributions of a single value as tables of quantiles, in which form they can be averaged."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from . import predictions
from .arrays import UNBOUNDED, Array, Bounds, cell_edges, interpolate_rows, running_sums
from .densities import Densities, with_width
from .predictions import Pointwise, Prediction

# Leaves out the extreme tails, which are added when a distribution is returned to the user.
_INNER = slice(3, -3)
LEVELS = predictions.LEVELS[_INNER]
_MASSES = np.diff(LEVELS) / np.ptp(LEVELS)
_MEDIAN, *_DECILES = np.abs(LEVELS - [[0.5], [0.1], [0.9]]).argmin(axis=1).tolist()


def to_quantiles(forecast: Prediction) -> Array:
    """Return the forecast's quantiles, in the shape (periods, levels).

    The mass of each count is spread evenly over the cell around it, to be rounded again later.
    """
    if isinstance(forecast, Pointwise):
        return predictions.quantile_table(forecast)[:, 0, _INNER]
    if forecast.masses is None or forecast.heights.any() or not np.diff(forecast.grid).all():
        return forecast.ppf(LEVELS)
    edges = cell_edges(forecast.grid)
    edges[:, [0, -1]] = 2 * edges[:, [0, -1]] - edges[:, [1, -2]]
    below = running_sums(forecast.masses)
    return interpolate_rows(LEVELS, below, edges)


def from_quantiles(table: Array, bounds: Bounds) -> Densities:
    """Return the distributions that have exactly these quantiles.

    Tied quantiles become a point mass, and so does all mass beyond a bound.
    """
    table = np.maximum.accumulate(np.clip(table, *bounds), axis=1)
    widths = np.diff(table)
    is_tied = widths <= 1e-14 * np.abs(table).max(axis=1, keepdims=True) + 1e-300
    heights = _sloped(_MASSES / np.where(is_tied, np.inf, widths), widths)
    grid = table.repeat(2, axis=1)[:, 1:-1]
    if not is_tied.any():
        return Densities(grid, heights)
    masses = np.zeros(heights.shape)
    masses[:, ::2] = _MASSES * is_tied
    return with_width(grid, heights, masses, bounds)


def densities_from_quantiles(
    levels: Array, quantiles: Array, bounds: Bounds = UNBOUNDED
) -> Densities:
    """Return the distributions that have the given quantiles, and normal tails beyond them.

    Each quantile function is taken to be piecewise linear in the normal score. This interpolation
    is the package's own design.

    Parameters
    ----------
    levels : array of shape (n_levels,)
        At least two rising probabilities, between 0 and 1.
    quantiles : array of shape (n_periods, n_levels)
        Quantiles that cross are sorted. Tied quantiles become a point mass.
    bounds : (float, float), optional
        The mass beyond a bound becomes a point mass at that bound.

    Returns
    -------
    Densities

    Examples
    --------
    >>> normal = densities_from_quantiles([0.1587, 0.5, 0.8413], [[-1.0, 0.0, 1.0]])
    >>> normal.ppf([0.975]).round(1).tolist()
    [[2.0]]
    """
    line = make_interp_spline(ndtri(levels), np.sort(quantiles, axis=1), k=1, axis=1)
    return from_quantiles(line(ndtri(LEVELS)), bounds)


def _sloped(heights: Array, widths: Array) -> Array:
    """Return the heights at both ends of each cell, sloped toward its neighbours.

    A cell keeps its mass. Its slope is the mean of the slopes to either side, but at most twice the
    gentler one, and zero at a peak or a trough (van Leer 1977).
    """
    left, right = np.zeros((2, *heights.shape))
    slopes, spans = heights[:, 1:] - heights[:, :-1], widths[:, 1:] + widths[:, :-1] + 1e-300
    left[:, 1:], right[:, :-1] = slopes * (widths[:, 1:] / spans), slopes * (widths[:, :-1] / spans)
    limits = np.minimum(2 * np.minimum(np.abs(left), np.abs(right)), heights)
    rises = np.clip((left + right) / 2, -limits, limits) * (np.sign(left) == np.sign(right))
    return np.stack([heights - rises, heights + rises], axis=2).reshape(len(heights), -1)


def average(tables: Array, weights: Array, piles: Sequence[float] = ()) -> Array:
    """Average quantile functions (Vincent 1912), with `weights` of shape (periods, tables).

    The tables are winsorised about the one whose median is the weighted median, so that a member
    with little weight cannot pull the mean far away.

    `piles` are values that have a point mass. A plain mean would keep only the least of the
    members' masses there, and most members smooth such masses out. So a quantile is set to such a
    value if members with a quarter of the weight have it there.
    """
    weights = weights.T[..., None]
    periods, order = np.arange(tables.shape[1]), np.argsort(tables[..., _MEDIAN], axis=0)
    below = np.take_along_axis(weights[..., 0] + 0 * periods, order, 0).cumsum(axis=0)
    centre = tables[order[(below >= 0.5).argmax(axis=0), periods], periods]
    interval = np.diff(centre[:, _DECILES])
    reach = np.maximum(interval, 2 * np.abs(centre - centre[:, [_MEDIAN]]))
    mean = centre + (weights * np.clip(tables - centre, -reach, reach)).sum(axis=0)
    for pile in piles:
        is_on = (weights * (tables == pile)).sum(axis=0) >= 0.25
        is_before = np.logical_or.accumulate(is_on[:, ::-1], axis=1)[:, ::-1]
        mean = np.where(is_on, pile, np.where(is_before, np.minimum(mean, pile), mean))
    return mean
