"""Where a density method gets each period's density: it is given, or estimated from samples."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Bounds, observed_rows
from .._core.densities import Densities
from .._core.mixtures import mix
from .._core.predictions import Pointwise
from ..estimators import Estimator
from .grid import Grid

_WORKING_POINTS = (257, 2049)  # from what a smooth density needs to what stays quick
# Too few draws are under a tenth of the usual number, and under the 5 that quartiles need.
_SPARSE_SHARE, _ENOUGH_SAMPLES = 0.1, 5


@dataclass(frozen=True, eq=False)
class GivenDensities:
    """Rows are densities on the user's grid, and so are forecasts."""

    grid: Grid
    estimator = None

    @property
    def bounds(self) -> Bounds:
        return self.grid.ends[0], self.grid.ends[-1]

    @property
    def n_points(self) -> int:
        """An even grid this fine resolves the user's closest points."""
        ends = self.grid.ends
        return int(np.clip(round(np.ptp(ends) / np.diff(ends).min()) + 1, *_WORKING_POINTS))

    def fit(self, values: Array) -> None:
        """A grid has nothing to learn."""

    def usable(self, values: Array) -> Array:
        """The rows that say enough about their density for a model to learn from."""
        return observed_rows(values)

    def densities(self, values: Array) -> Densities:
        """The densities of the rows that are not empty."""
        return self.grid.smooth_densities(values[observed_rows(values)])

    def summarise(self, draws: Densities, count: int, unexplained: Array | float) -> Pointwise:
        """One forecast from each run of `count` equally likely densities."""
        heights = self.grid.read(draws).reshape(-1, count, len(self.grid.points))
        return Pointwise(heights.mean(axis=1), heights.var(axis=1) + unexplained)


@dataclass(eq=False)
class EstimatedDensities:
    """Rows are draws, and a forecast is the density of a draw."""

    estimator: Estimator
    bounds: Bounds
    n_points = _WORKING_POINTS[0]

    def fit(self, values: Array) -> None:
        values = values[observed_rows(values)]
        self.estimator.fit(values, self.bounds)
        typical = np.median((~np.isnan(values)).sum(axis=1))
        self.fewest = float(np.clip(typical * _SPARSE_SHARE, 1, _ENOUGH_SAMPLES))

    def usable(self, values: Array) -> Array:
        """A stray draw or two among well-filled periods would pass for a collapse of the spread."""
        return (~np.isnan(values)).sum(axis=1) >= self.fewest

    def densities(self, values: Array) -> Densities:
        """The densities of the rows that are not empty."""
        return self.estimator.transform(values[observed_rows(values)])

    def summarise(self, draws: Densities, count: int, unexplained: Array | float) -> Densities:
        """One forecast from each run of `count` equally likely densities."""
        return mix(draws, np.ones(count), self.bounds)


Source = GivenDensities | EstimatedDensities
