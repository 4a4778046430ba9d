"""What the errors so far in a row say of those still to come.

This is dynamic updating of a partly observed curve by regression (Shang and Hyndman 2011), with a
regression for each lead. While rows are few, it also learns from cuts at their other cells.
"""

import numpy as np

from ..._core.arrays import Array, golden_fractions
from ..._core.ridge import solve_definite

_SPANS = (1, 2, 4, 8, 16)  # the latest errors enter as means over this many cells, and over all
_ENOUGH_ROWS = 200  # cuts at other cells make up for as many as are lacking
_OTHER_CUTS, _MOST_WEIGHT = 800, 0.5  # how many there are at most, and what one counts for
_ROUNDS = 3  # of Huber's (1964) weights, so that a rare collapse does not set the slopes
_FREEDOM = 4  # about that of a ridge regression on these means


def correction(past: Array, errors: Array) -> tuple[Array, Array]:
    """For each row of `errors`, those to expect; and for each cell, the share of variance left.

    The rows of `errors` have NaN in the same cells. `past` holds the errors of whole rows.
    """
    seen, past, width = np.flatnonzero(~np.isnan(errors[0])), np.nan_to_num(past), past.shape[1]
    shifts, kept, last = np.zeros(errors.shape), np.ones(width), seen[-1]
    shifts[:] = errors[:, [last]]
    if not past.any() or last == width - 1:
        return shifts, kept
    past, spans = past / np.sqrt(np.mean(past**2)), np.array([*_SPANS, width])
    rows, cuts, weights = _cases(len(past), width, last)
    sums, counts = np.pad(past.cumsum(axis=1), [(0, 0), (1, 0)]), np.minimum(spans, cuts + 1)
    design = (sums[rows, cuts + 1] - sums[rows, cuts + 1 - counts]) / counts
    places = cuts + np.arange(1, width - last)
    targets, weights = past[rows, np.minimum(places, width - 1)], weights * (places < width)
    slopes = _robust_ridge(design, targets, weights)
    left, whole = ((weights * each**2).sum(axis=0) for each in (targets - design @ slopes, targets))
    left *= 1 + _FREEDOM / weights.sum(axis=0)
    kept[last + 1 :] = np.where(left < whole, left / np.maximum(whole, 1e-300), 1)
    now = np.stack([errors[:, seen[-span:]].mean(axis=1) for span in spans], axis=1)
    shifts[:, last + 1 :] = now @ slopes
    return shifts, kept


def _cases(n_rows: int, width: int, last: int) -> tuple[Array, Array, Array]:
    """Columns of each case's row, of the last cell that it knows, and of its weight."""
    lacking = max(_ENOUGH_ROWS - n_rows, 0)
    others = np.arange(min(_OTHER_CUTS, n_rows * (width - 2)) if lacking else 0)
    cuts = (golden_fractions(others) * (width - 2)).astype(int)
    weight = min(lacking / max(len(others), 1), _MOST_WEIGHT)
    rows = np.r_[np.arange(n_rows), others * n_rows // max(len(others), 1)]
    cuts = np.r_[np.full(n_rows, last), cuts + (cuts >= last)]
    weights = np.r_[np.ones(n_rows), np.full(len(others), weight)]
    return rows[:, None], cuts[:, None], weights[:, None]


def _robust_ridge(design: Array, targets: Array, weights: Array) -> Array:
    """(features, leads). A priori, the slopes have the variance 1 between them."""
    size, errors, own = design.shape[1], targets, weights
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    for _ in range(_ROUNDS):
        noise = (own * errors**2).sum(axis=0) / own.sum(axis=0)
        grams = (own.T @ products).reshape(-1, size, size)
        grams += (size * noise[:, None, None] + 1e-9) * np.eye(size)
        slopes = solve_definite(grams, (own * targets).T @ design).T
        errors = targets - design @ slopes
        usual = (weights * np.abs(errors)).sum(axis=0) / weights.sum(axis=0) + 1e-12
        own = weights * usual / np.maximum(np.abs(errors), usual)
    return slopes
