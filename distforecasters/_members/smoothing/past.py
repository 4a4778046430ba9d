"""The state of the smoothing: the periods that it averages."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .cdf_grid import LEVELS
from .variants import MEMORY


class Past(NamedTuple):
    """The periods that were observed, and the number of all periods so far."""

    times: Array
    densities: Any  # None until there is one
    quantiles: Array
    n_periods: int
    ranked: Any = None  # of samples: their own quantiles, at the member's `ranks`

    @classmethod
    def empty(cls, n_periods: int) -> "Past":
        return cls(np.empty(0, int), None, np.empty((0, len(LEVELS))), n_periods)

    def around(self, origins: Array) -> "Past":
        """Only those that forecasts from these origins use."""
        first, stop = np.searchsorted(self.times, [origins.min(), origins.max()], "right")
        kept = slice(max(first - MEMORY, 0), max(stop, 1))
        ranked = None if self.ranked is None else self.ranked[kept]
        own = self.times[kept], self.densities[kept], self.quantiles[kept]
        return Past(*own, self.n_periods, ranked)
