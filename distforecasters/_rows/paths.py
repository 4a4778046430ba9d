"""Simulated curves that agree with the distribution of each cell, and bands that hold them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._calibration.error_distribution import LEVELS, quantile_table
from .._core.arrays import Array
from .._core.densities import Densities
from .._core.interpolation import interpolate_rows
from .tabulated import quantiles_at

FEWEST_RANKED = 200  # paths, so that ranks tell a cell's levels apart
_BAND_LEVEL = 0.995  # about where a simultaneous band lies, so its skew is read there


def draw(
    model: Any, steps: Array, future: Any, n_paths: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Paths (n_paths, steps, cells), and the quantile table of the cells.

    The engine's paths say how the cells move together. Each value then takes the quantile of its
    cell's distribution that matches its rank among the paths, unless the paths keep their shapes.
    """
    own = model.forecast(steps, future)
    forecast = model.finished(own, steps, future)
    if not model.engine.keeps_paths:
        rough = model.simulate(steps, future, max(n_paths, FEWEST_RANKED), random)
        return by_rank(rough, forecast, n_paths, random)
    paths, table = model.simulate(steps, future, n_paths, random), quantile_table(forecast)
    if model.coherence is not None:
        paths += own.mean - replace(model, coherence=None).forecast(steps, future).mean
    if forecast is not own:
        paths = _carried_over(paths, quantile_table(own), table)
    return np.clip(paths, table[..., 0], table[..., -1]), table


def by_rank(
    rough: Array, forecast: Any, n_paths: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """The first paths, each value as the forecast's quantile at its rank; and the table."""
    ranks = rough.argsort(axis=0, kind="stable").argsort(axis=0)[:n_paths]
    levels = (ranks + random.random((n_paths, 1, 1))) / len(rough)
    if isinstance(forecast, Densities):  # whose point masses a table would blur
        return forecast.ppf(levels[:, :, 0].T).T[:, :, None], forecast.ppf(LEVELS)[:, None]
    table = quantile_table(forecast)
    return quantiles_at(table, levels), table


def _carried_over(paths: Array, old: Array, new: Array) -> Array:
    """From one quantile table to another, level for level."""
    values, size = paths.reshape(len(paths), -1).T, old.shape[-1]
    moves = interpolate_rows(values, old.reshape(-1, size), (new - old).reshape(-1, size))
    return paths + moves.T.reshape(paths.shape)


def band(paths: Array, table: Array, periods: Array, coverages: Sequence[float]) -> Array:
    """Limits (steps, cells, coverages, 2) that hold all of a period's values so often.

    `periods` numbers each step's period. A band runs from the median toward far quantiles on both
    sides, by the share of the way that the paths call for.
    """
    low, middle, high = (
        quantiles_at(table, np.full(table.shape[:-1], level))
        for level in (1 - _BAND_LEVEL, 0.5, _BAND_LEVEL)
    )
    widths = np.where(paths > middle, high - middle, middle - low)
    worst = (np.abs(paths - middle) / np.where(widths > 0, widths, np.inf)).max(axis=2)
    starts, places = np.unique(periods, return_index=True, return_inverse=True)[1:]
    shares = np.quantile(np.maximum.reduceat(worst, starts, axis=1), coverages, axis=0).T[places]
    reach = np.stack([low - middle, high - middle], axis=2)[:, :, None] * shares[:, None, :, None]
    return np.clip(middle[..., None, None] + reach, table[..., :1, None], table[..., -1:, None])
