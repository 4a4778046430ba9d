"""The pinball loss of quantile forecasts. Twice its mean over even levels approximates the CRPS."""

import numpy as np

from .._numerics.arrays import Array

PINBALL_LEVELS = (np.arange(10) + 0.5) / 10  # the middle of each tenth of the probability


def pinball(misses: Array, levels: Array = PINBALL_LEVELS) -> Array:
    """Return the loss of each outcome minus its quantile. The `levels` are broadcast."""
    return misses * (levels - (misses < 0))
