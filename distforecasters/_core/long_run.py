"""The long-run covariance: that of a sum of many periods, per period."""

import numpy as np

from .arrays import Array


def bartlett_rows(centred: Array, bandwidth: int) -> Array:
    """Rows whose cross products are Σₕ (1 − |h| / bandwidth) Σₜ xₜ xₜ₊ₕᵀ: moving sums, scaled."""
    sums = np.cumsum(np.pad(centred, [(bandwidth, bandwidth - 1), (0, 0)]), axis=0)
    return (sums[bandwidth:] - sums[:-bandwidth]) / np.sqrt(bandwidth)
