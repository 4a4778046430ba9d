"""A member's own quantiles, averaged with the calibrated ones as far as past errors support.

A mean and a variance cannot show that a clear day's power is sure from above and not from below.
For averages of quantiles, see Lichtendahl, Grushka-Cockayne and Winkler (2013).
"""

import numpy as np

from .._core.arrays import Array
from .._core.interpolation import interpolate_rows
from .._core.predictions import Pointwise
from .error_distribution import LEVELS, from_table, quantile_table

_SHARES = np.r_[np.arange(10) / 10, 0.95]  # never all, so that the far tails stay
_SCORED = (LEVELS > 0.005) & (LEVELS < 0.995)


def _table(quantiles: Array) -> Array:
    count = quantiles.shape[2]
    table = interpolate_rows(LEVELS, (np.arange(count) + 0.5) / count, quantiles.reshape(-1, count))
    return table.reshape(*quantiles.shape[:2], -1)


def best_share(calibrated: Pointwise, quantiles: Array, actual: Array) -> float:
    """That of the member's own which has the least pinball loss over all levels."""
    first, second = quantile_table(calibrated)[..., _SCORED], _table(quantiles)[..., _SCORED]
    levels, weights = LEVELS[_SCORED], np.gradient(LEVELS)[_SCORED]

    def loss(share: float) -> float:
        errors = actual[..., None] - first - share * (second - first)
        return float(np.nansum((errors * (levels - (errors < 0))) @ weights))

    return min(_SHARES.tolist(), key=loss)


def averaged(calibrated: Pointwise, quantiles: Array, share: float) -> Pointwise:
    assert calibrated.distributions is not None
    low, high = calibrated.distributions.low, calibrated.distributions.high
    own = np.clip(_table(quantiles), low[..., None], high[..., None])
    return from_table((1 - share) * quantile_table(calibrated) + share * own, low, high)
