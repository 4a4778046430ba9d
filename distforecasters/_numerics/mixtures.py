"""Mixtures and affine transformations of forecasts, which keep point masses, counts and bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array, Bounds, batch_slices, interpolate_rows
from .densities import Densities, point_masses
from .predictions import LEVELS, Pointwise, Prediction, concatenate, from_table, quantile_table

# A mixture of more parts is thinned, so that it has no more knots than this many parts have.
_EXACT_PARTS = 8
_BATCH = 2_000_000  # the number of knots in memory at once


def mixture(parts: Sequence[Any], weights: Array, bounds: Bounds) -> Prediction:
    """Return the mixture of forecasts, all `Pointwise` or all `Densities`, row by row.

    `weights` has the shape (parts, rows), or (parts, rows, cells) if each cell has its own. Mass
    beyond a bound becomes a point mass at that bound.
    """
    first, is_cells = parts[0], isinstance(parts[0], Pointwise)
    size = first.mean.shape[1] * len(LEVELS) if is_cells else first.grid.shape[1]
    batches = batch_slices(len(first), _BATCH // (size * len(parts)))
    weights = np.atleast_3d(weights)
    mix = _of_cells if is_cells else _of_densities
    mixed = [mix([part[rows] for part in parts], weights[:, rows], bounds) for rows in batches]
    return concatenate(mixed)


def _kept(n_knots: int, n_parts: int) -> Array:
    """Return the positions of the knots to keep: evenly spaced in rank, and both ends."""
    return np.r_[np.arange(0, n_knots - 1, -(-n_parts // _EXACT_PARTS)), n_knots - 1]


def _of_cells(parts: Sequence[Pointwise], weights: Array, bounds: Bounds) -> Pointwise:
    """Mix each cell's distributions, by averaging their cdfs and inverting the result."""
    tables = quantile_table(concatenate(parts)).reshape(len(parts), *parts[0].mean.shape, -1)
    shape = tables.shape[1:]
    # A faint slope makes each distribution function continuous, where it has a point mass too.
    tables += 1e-13 * np.abs(tables).max(axis=(0, 3), keepdims=True) * (LEVELS - 0.5)
    tables = tables.reshape(len(parts), -1, len(LEVELS))
    knots = np.sort(np.hstack(list(tables)), axis=1)
    knots = knots[:, _kept(knots.shape[1], len(parts))]
    below = np.zeros(knots.shape)
    for table, weight in zip(tables, weights, strict=True):
        weight = np.broadcast_to(weight, shape[:2]).reshape(-1, 1)
        below += weight * interpolate_rows(knots, table, LEVELS)
    quantiles = interpolate_rows(LEVELS, below, knots).reshape(shape)
    return from_table(np.clip(quantiles, *bounds), *bounds)


def _of_densities(parts: Sequence[Densities], weights: Array, bounds: Bounds) -> Densities:
    """Mix densities. The cdf is exact at the parts' pooled grid points, and linear between."""
    pairs = list(zip(parts, weights, strict=True))
    knots = np.hstack([part.grid for part in parts])
    order = np.argsort(knots, axis=1, kind="stable")
    knots, kept = np.take_along_axis(knots, order, 1), _kept(order.shape[1], len(parts))
    masses = np.hstack([weight * point_masses(part) for part, weight in pairs])
    up_to = np.take_along_axis(masses, order, 1).cumsum(axis=1)
    # The masses of equal knots stay together, whichever of those are kept.
    up_to = np.where(np.diff(knots, append=np.inf) > 0, up_to, np.inf)
    up_to = np.minimum.accumulate(up_to[:, ::-1], axis=1)[:, ::-1]
    knots, masses = knots[:, kept], np.diff(up_to[:, kept], prepend=0)
    cells = np.zeros((len(knots), len(kept) - 1))
    for part, weight in pairs:
        below = np.nan_to_num(Densities(part.grid, part.heights).cdf(knots))
        share = np.maximum(1 - point_masses(part).sum(axis=1, keepdims=True), 0)
        cells += weight * share * np.maximum(np.diff(below), 0)
    knots = np.clip(knots, *bounds)
    widths = np.diff(knots)
    masses[:, 1:] += cells * (widths == 0)
    heights = (cells / np.where(widths > 0, widths, np.inf)).repeat(2, axis=1)
    masses = np.stack([masses, 0 * masses], axis=2).reshape(len(knots), -1)
    heights = np.pad(heights, [(0, 0), (1, 1)], mode="edge")
    return Densities(knots.repeat(2, axis=1), heights, masses if masses.max() > 1e-9 else None)


def affine(forecast: Prediction, slope: Array | float, offset: Array | float) -> Prediction:
    """Return the forecast of ``slope * value + offset``, ignoring bounds.

    Counts are rounded back to their lattice. `slope` and `offset` may be columns, with a number for
    each row. The slope must not be negative.
    """
    if isinstance(forecast, Pointwise):
        table = np.expand_dims(slope, -1) * quantile_table(forecast) + np.expand_dims(offset, -1)
        return from_table(table, -np.inf, np.inf)
    grid = slope * forecast.grid + offset
    if not forecast.heights.any():
        grid = on_lattice(grid, forecast.grid)
    if not np.any(slope):
        return Densities(grid, 0 * grid, np.ones(grid.shape))
    return Densities(grid, forecast.heights / slope, forecast.masses)


def on_lattice(values: Array, like: Array, step: float | None = None) -> Array:
    """Round the values to the regular lattice on which `like` lies, if there is one.

    By default the lattice's `step` is the least gap between the numbers in `like`. Any two numbers
    lie on a lattice, so two alone must be multiples of their gap, as counts are.
    """
    distinct = np.unique(like[~np.isnan(like)])
    offsets, candidates = distinct - distinct[0], [step] if step else []
    if step is None and len(distinct) > 1:
        gap = np.diff(distinct).min()
        candidates = [float(f"{gap:.9g}"), offsets[-1] / np.round(offsets[-1] / gap)]
        offsets = distinct if len(distinct) == 2 else offsets
    for size in candidates:  # a round step is preferred, if it fits
        steps = offsets / size
        if np.abs(steps).max() < 1e7 and np.abs(steps - np.round(steps)).max() < 1e-6:
            return distinct[0] + size * np.round((values - distinct[0]) / size)
    return values
