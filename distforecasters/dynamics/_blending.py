"""The weights of two forecasts, from their past errors."""

import numpy as np

from .._core.arrays import Array, all_cells, medians, nonzero, sorted_quantiles

_PRIOR_VARIANCE = 0.02  # before any error is seen, a weight is as expected, give or take 0.14


def later_half(rows: Array) -> Array:
    """The early errors of a model that learns as it goes say little about it now."""
    return rows[len(rows) // 2 :]


def without_faults(errors: Array) -> Array:
    """The errors, cut at ten times their 99% quantile: a larger one is a faulty reading."""
    limit = nonzero(10 * sorted_quantiles(all_cells(np.abs(errors)), [0.99]), np.inf)[..., None]
    return np.clip(errors, -limit, limit)


def _without_bias(errors: Array) -> Array:
    """The law of the errors will correct a bias, as long as it is smaller than their spread."""
    spread = errors.std(axis=-2, keepdims=True)
    return errors - np.clip(errors.mean(axis=-2, keepdims=True), -spread, spread)


def second_weight(first: Array, second: Array, expected: Array | float = 0.5) -> Array:
    """The weight of the second forecast, from both forecasts' errors (periods, points).

    It is that of least squares, drawn toward the `expected` as far as it is in doubt.
    Each period counts by the size of its errors, not their square, so no spike decides.
    """
    first, second = _without_bias(first), _without_bias(second)
    sizes = np.sqrt(np.mean(first**2 + second**2, axis=-1))
    importance = 1 / (sizes + nonzero(0.1 * medians(sizes)))
    middle, gap = (first + second) / 2, first - second
    crosses, squares = importance * np.vecdot(middle, gap), importance * np.vecdot(gap, gap)
    differ, total = squares.sum(axis=-1) > 0, nonzero(squares.sum(axis=-1))
    lean = crosses.sum(axis=-1) / total
    doubt = np.sum((crosses - lean[..., None] * squares) ** 2, axis=-1) / total**2  # its variance
    trust = _PRIOR_VARIANCE / (_PRIOR_VARIANCE + doubt)
    return np.where(differ, np.clip(expected + trust * (0.5 + lean - expected), 0, 1), 0.0)
