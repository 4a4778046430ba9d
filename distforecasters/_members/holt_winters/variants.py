"""The ways to smooth: a level, a profile over the cells, and no trend, a drift or a damped one."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._core.arrays import Array

_MEMORIES = (0.0, 0.15, 0.5, 1.5, 5.0)  # of the level, in periods
_TRENDS = ("none", "drift", "damped")
_SHARES = (1.0, 0.6, 0.0)  # of the profile; one more variant takes all of it, but blurred
_BLUR = 0.04  # periods: two weeks of a year
_DAMPING = 3.0  # periods, over which the trend of a quick level falls to 1/e


@dataclass(frozen=True, eq=False)
class Variants:
    """Each array has a row for each variant."""

    rates: Array  # those of the level and of the trend, and the damping, for each cell
    drifts: Array  # 1 where the mean's change from period to period is carried on
    shapes: Array  # which of the `profiles`

    def profiles(self, profile: Array) -> Array:
        blurred = gaussian_filter1d(profile, _BLUR * len(profile), mode="wrap")
        return np.vstack([np.outer(_SHARES, profile), blurred])[self.shapes]

    def carried(self, leads: Array) -> Array:
        """(variants, leads): what a trend of 1 adds up to over so many cells."""
        damping = self.rates[:, 2:]
        return damping * (1 - damping**leads) / (1 - damping)


@lru_cache(16)
def variants_for(width: int) -> Variants:
    options = product(_MEMORIES, _TRENDS, range(len(_SHARES) + 1))
    memories, trends, shapes = map(np.array, zip(*options, strict=True))
    is_damped = trends == "damped"
    rates = [
        1 / (1 + width * memories),
        is_damped / (1 + width * np.maximum(4 * memories, 1)),
        is_damped * np.exp(-1 / (_DAMPING * width * np.maximum(2 * memories, 1))),
    ]
    return Variants(np.column_stack(rates), 1.0 * (trends == "drift"), shapes)
