"""A forecast, mixed with moved copies of itself: for real spikes, and for a jump that may last."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._calibration.error_distribution import LEVELS, from_table, quantile_table
from .._core import densities
from .._core.arrays import Array, Bounds
from .._core.densities import Densities, point_masses
from .._core.interpolation import interpolate_rows
from .._core.predictions import Pointwise, Prediction

_MOST_WEIGHT = 0.95  # of all scenarios together


class Scenario(NamedTuple):
    """With probability `weight`, a value is ``slope * value + offset`` instead.

    The weight is lowered if it would move the mean by more than `reach` standard deviations.
    """

    weight: float
    slope: float
    offset: Array | float
    reach: float = np.inf


def mixed(forecast: Prediction, scenarios: Sequence[Scenario], bounds: Bounds) -> Prediction:
    """The mixture of the forecast and its scenarios, within the bounds."""
    if not scenarios:
        return forecast
    if isinstance(forecast, Densities):
        mean, variance = densities.mean(forecast)[:, None], densities.variance(forecast)[:, None]
    else:
        mean, variance = forecast.mean, forecast.variance
    weights = np.array([_weights(each, mean, variance) for each in scenarios])
    weights /= np.maximum(weights.sum(axis=0) / _MOST_WEIGHT, 1)
    weights = np.vstack([1 - weights.sum(axis=0), weights])
    return _mixture(forecast, [Scenario(1, 1, 0), *scenarios], weights, bounds)


def moved(forecast: Prediction, slope: float, offset: float, bounds: Bounds) -> Prediction:
    """The forecast of ``slope * value + offset``."""
    return _mixture(forecast, [Scenario(1, slope, offset)], np.ones((1, len(forecast))), bounds)


def _weights(scenario: Scenario, mean: Array, variance: Array) -> Array:
    if np.isinf(scenario.reach):
        return np.full(len(mean), scenario.weight)
    moves = (((scenario.slope - 1) * mean + scenario.offset) ** 2).mean(axis=1)
    limits = scenario.reach * np.sqrt(variance.mean(axis=1) / np.where(moves > 0, moves, np.inf))
    return np.minimum(scenario.weight, limits)


def _mixture(
    forecast: Prediction, parts: Sequence[Scenario], weights: Array, bounds: Bounds
) -> Prediction:
    if isinstance(forecast, Densities):
        return _of_densities(forecast, parts, weights, bounds)
    return _of_cells(forecast, parts, weights, bounds)


def _of_cells(
    forecast: Pointwise, parts: Sequence[Scenario], weights: Array, bounds: Bounds
) -> Pointwise:
    table = quantile_table(forecast)
    tables = np.array([part.slope * table + np.reshape(part.offset, (-1, 1)) for part in parts])
    # A faint slope makes each distribution function continuous, where it has a point mass too.
    tables += 1e-13 * np.abs(tables).max(axis=(0, 3), keepdims=True) * (LEVELS - 0.5)
    tables = tables.reshape(len(parts), -1, len(LEVELS))
    knots = np.sort(np.hstack(list(tables)), axis=1)
    below = np.array([interpolate_rows(knots, each, LEVELS) for each in tables])
    below = np.einsum("pc,pck->ck", weights.repeat(table.shape[1], axis=1), below)
    quantiles = interpolate_rows(LEVELS, below, knots).reshape(table.shape)
    mixture = from_table(np.clip(quantiles, *bounds), *bounds)
    means = [np.clip(part.slope * forecast.mean + part.offset, *bounds) for part in parts]
    if all(np.ndim(part.offset) == 0 for part in parts):
        return mixture
    return replace(mixture, mean=np.einsum("pr,prc->rc", weights, means))  # a density stays one


def _of_densities(
    forecast: Densities, parts: Sequence[Scenario], weights: Array, bounds: Bounds
) -> Densities:
    """Exact at every point of every part, and flat between them."""
    masses = point_masses(forecast)
    smooth = Densities(forecast.grid, forecast.heights)
    below = np.nan_to_num(smooth.cdf(forecast.grid)) * (1 - masses.sum(axis=1, keepdims=True))
    grids = [part.slope * forecast.grid + part.offset for part in parts]
    if not forecast.heights.any():  # counts stay counts
        grids = [on_lattice(grid, forecast.grid) for grid in grids]
    order = np.argsort(np.hstack(grids), axis=1, kind="stable")
    knots = np.take_along_axis(np.hstack(grids), order, 1)
    points, cells = [], np.zeros((len(knots), knots.shape[1] - 1))
    for part, grid, weight in zip(parts, grids, weights[..., None], strict=True):
        points.append(weight * (masses if part.slope else np.full(grid.shape, 1 / grid.shape[1])))
        if part.slope:
            cells += weight * np.maximum(np.diff(interpolate_rows(knots, grid, below)), 0)
    masses, knots = np.take_along_axis(np.hstack(points), order, 1), np.clip(knots, *bounds)
    widths = np.diff(knots)
    masses[:, 1:] += cells * (widths == 0)  # what passes a bound rests on it
    heights = (cells / np.where(widths > 0, widths, np.inf)).repeat(2, axis=1)
    masses = np.stack([masses, 0 * masses], axis=2).reshape(len(knots), -1)
    return Densities(
        knots.repeat(2, axis=1),
        np.pad(heights, [(0, 0), (1, 1)], mode="edge"),
        masses if masses.max() > 1e-9 else None,
    )


def on_lattice(values: Array, like: Array, step: float | None = None) -> Array:
    """Rounded to the regular step of the numbers in `like`, if they have one."""
    distinct = np.unique(like[~np.isnan(like)])
    if step is None and len(distinct) > 1:
        step = float(f"{np.diff(distinct).min():.9g}")
    steps = (distinct - distinct[0]) / (step or np.nan)
    if not (steps[-1] < 1e7 and np.abs(steps - np.round(steps)).max() < 1e-6):
        return values
    return distinct[0] + step * np.round((values - distinct[0]) / step)
