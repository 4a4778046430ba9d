"""The law of a cell as quantiles at fixed levels: learnt from errors, and kept within bounds."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from .._core.arrays import (
    Array,
    all_cells,
    column_scales,
    medians,
    nonzero,
)
from .._core.predictions import Pointwise

# Levels by their normal scores. Straight lines between them follow a normal law to 0.01 deviations.
_SCORES = np.r_[-7, -5.5, -4.6, -4, -3.6, -3.3, np.linspace(-3, 3, 37), 3.3, 3.6, 4, 4.6, 5.5, 7]
LEVELS = np.r_[0, ndtr(_SCORES), 1]
_FAINT_TAILS = 1e3  # deviations; they carry a mass of 1e-12, so that log scores stay finite
_WEIGHTS = np.convolve(np.diff(LEVELS), [0.5, 0.5])  # a mean is the quantiles' weighted sum
_NORMAL_ROWS = 10  # what the normal law counts for beside the errors of all cells
_POOLED_ROWS = 300  # and what their pooled law counts for beside one cell's own
_WILDEST = 25.0  # median absolute errors; a larger error is a fault, and not the law's tail
_CLEARANCE = 0.1  # deviations inside a bound, to which a forecast that passed it is moved


def table_variance(quantiles: Array) -> Array:
    """Of laws whose quantiles run straight between the levels, along the last axis."""
    centred = quantiles - table_mean(quantiles)[..., None]
    left, right = centred[..., :-1], centred[..., 1:]
    return (left**2 + left * right + right**2) @ np.diff(LEVELS) / 3


def table_mean(quantiles: Array) -> Array:
    middle = quantiles[..., len(LEVELS) // 2]  # summing about it keeps the digits of offset data
    return middle + (quantiles - middle[..., None]) @ _WEIGHTS


def standardised(quantiles: Array) -> Array:
    centred = quantiles - table_mean(quantiles)[..., None]
    return centred / np.sqrt(table_variance(quantiles))[..., None]


NORMAL = standardised(np.r_[-_FAINT_TAILS, _SCORES, _FAINT_TAILS])


def learn_laws(errors: Array) -> Array:
    """(points, levels) from standardised errors (periods, points), which may hold NaN.

    Each cell's own quantiles lean on those of all cells, and those on the normal law's.
    """
    errors, counts = errors.mT, (~np.isnan(errors)).sum(axis=-2)[..., None]
    most = counts.max(axis=-2, keepdims=True)
    limit = _WILDEST * np.fmax(medians(all_cells(np.abs(errors))), 0.5)[..., None]
    errors = np.clip(errors, -limit, limit)
    totals = np.nansum(np.abs(errors), axis=-1, keepdims=True)
    usual = nonzero(totals.sum(axis=-2) / np.maximum(counts.sum(axis=-2), 1))[..., None]
    relative = (totals / usual + _NORMAL_ROWS) / (counts + _NORMAL_ROWS)
    pooled = _quantiles(all_cells(errors / relative)[..., None, :], most)
    own = np.where(counts > 1, _quantiles(errors, counts), 0)
    trust = np.where(counts > 1, counts / (counts + _POOLED_ROWS), 0)
    learnt = _with_ends(trust * own + (1 - trust) * pooled * relative)
    trust = most / (most + _NORMAL_ROWS)
    return np.where(most > 1, trust * learnt + (1 - trust) * NORMAL, NORMAL)


def _with_ends(quantiles: Array) -> Array:
    """The outermost quantiles serve for the levels 0 and 1 too."""
    return np.concatenate([quantiles[..., :1], quantiles, quantiles[..., -1:]], axis=-1)


def _quantiles(errors: Array, n_periods: Array | int) -> Array:
    """Of each row, as far out as so many periods show; then on as a normal law's run."""
    ordered = np.sort(errors)
    counts = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True), 1)
    starts = np.arange(0, ordered.size, ordered.shape[-1]).reshape(counts.shape)

    def at(scores: Array) -> Array:
        places = np.clip(ndtr(scores) * (counts + 1) - 1, 0, counts - 1)
        below, above = (ordered.take(starts + f(places).astype(int)) for f in (np.floor, np.ceil))
        return below + (above - below) * (places - np.floor(places))

    edge = ndtri(1 - 1 / (np.maximum(n_periods, 2) + 1))
    inside = np.clip(_SCORES, -edge, edge)
    ends = edge * np.array([-1, 1])
    slopes = (at(ends) - at(ends / 2)) / (ends / 2)
    return at(inside) + slopes[..., (_SCORES > 0).astype(int)] * (_SCORES - inside)


def with_laws_of(paths: Array, prediction: Pointwise, rows: Array) -> Pointwise:
    """The prediction, in which those rows' cells have the shapes of simulated values."""
    shapes, cells = prediction.shapes, paths[:, rows].reshape(len(paths), -1)
    assert shapes is not None
    errors = (cells - cells.mean(axis=0)) / column_scales(cells)
    laws = _with_ends(_quantiles(errors.T, len(paths)))
    kind, strength = shapes.kind.copy(), np.where(rows[:, None], 1.0, shapes.strength)
    kind[rows] = len(shapes.table) + np.arange(len(laws)).reshape(rows.sum(), -1)
    table = np.vstack([shapes.table, standardised(laws + 1e-3 * NORMAL)])
    return replace(prediction, shapes=replace(shapes, table=table, kind=kind, strength=strength))


def bounded_mean(prediction: Pointwise) -> Array:
    """The forecast, moved inside the bounds if it lies at or past one."""
    shapes = prediction.shapes
    if shapes is None:
        return prediction.mean
    mean, low, high = prediction.mean, shapes.low, shapes.high
    clearance = np.minimum(_CLEARANCE * np.sqrt(prediction.variance), (high - low) / 2)
    return np.where(mean <= low, low + clearance, np.where(mean >= high, high - clearance, mean))


def quantile_table(prediction: Pointwise) -> Array:
    """(periods, points, levels). What would pass a bound rests on it, and the mean is kept."""
    shapes, mean = prediction.shapes, bounded_mean(prediction)
    deviation = np.sqrt(prediction.variance)[..., None]
    if shapes is None:
        return mean[..., None] + deviation * NORMAL
    strength = shapes.strength[..., None]
    offsets = deviation * standardised(
        strength * shapes.table[shapes.kind] + (1 - strength) * NORMAL
    )
    quantiles = mean[..., None] + offsets
    passing = (quantiles[..., 0] < shapes.low) | (quantiles[..., -1] > shapes.high)
    low, high = ((bound - mean)[passing][:, None] for bound in (shapes.low, shapes.high))
    shift = _mean_keeping_shift(offsets[passing], low, high)
    moved = quantiles[passing] + shift
    quantiles[passing] = np.clip(moved, shapes.low[passing][:, None], shapes.high[passing][:, None])
    return quantiles


def _mean_keeping_shift(offsets: Array, low: Array, high: Array) -> Array:
    """The shift after which each row of quantiles, clipped, has the mean 0; by bisection."""
    shifts = np.zeros((len(offsets), 1))
    moved = np.abs((np.clip(offsets, low, high) - offsets) @ _WEIGHTS)
    needed = moved > 1e-11 * offsets[:, -1]  # more than the faint tails were cut
    if not needed.any():
        return shifts
    offsets, low, high = offsets[needed], low[needed], high[needed]
    below, above = -offsets[:, -1:], -offsets[:, :1]
    for _ in range(52):  # from the faint tails down to 1e-12 deviations
        middle = (below + above) / 2
        too_high = (np.clip(offsets + middle, low, high) @ _WEIGHTS > 0)[:, None]
        below, above = np.where(too_high, below, middle), np.where(too_high, middle, above)
    shifts[needed] = above
    return shifts
