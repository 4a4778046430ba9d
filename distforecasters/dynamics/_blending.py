"""The weights of two forecasts, from their past errors."""

import numpy as np

from .._core.arrays import Array

_PRIOR_VARIANCE = 0.02  # before any error is seen, a weight is as expected, give or take 0.14


def later_half(errors: Array) -> Array:
    """The early errors of a model that learns as it goes say little about it now."""
    return errors[len(errors) // 2 :]


def without_faults(errors: Array) -> Array:
    """The errors, cut at ten times their 99% quantile: a larger one is a faulty reading."""
    limit = 10 * np.quantile(np.abs(errors), 0.99) or np.inf
    return np.clip(errors, -limit, limit)


def _without_bias(errors: Array) -> Array:
    """The law of the errors will correct a bias, as long as it is smaller than their spread."""
    spread = errors.std(axis=0)
    return errors - np.clip(errors.mean(axis=0), -spread, spread)


def second_weight(first: Array, second: Array, expected: float = 0.5) -> float:
    """The weight of the second forecast, from both forecasts' errors (periods, points).

    It is that of least squares, drawn toward the `expected` as far as it is in doubt.
    Each period counts by the size of its errors, not their square, so no spike decides.
    """
    first, second = _without_bias(first), _without_bias(second)
    sizes = np.sqrt(np.mean(first**2 + second**2, axis=1))
    importance = 1 / (sizes + (0.1 * np.median(sizes) or 1.0))
    middle, gap = (first + second) / 2, first - second
    crosses, squares = importance * np.vecdot(middle, gap), importance * np.vecdot(gap, gap)
    if not squares.sum() > 0:
        return 0.0
    lean = crosses.sum() / squares.sum()
    doubt = np.sum((crosses - lean * squares) ** 2) / squares.sum() ** 2  # the variance of `lean`
    trust = _PRIOR_VARIANCE / (_PRIOR_VARIANCE + doubt)
    return float(np.clip(expected + trust * (0.5 + lean - expected), 0, 1))
