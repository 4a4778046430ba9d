"""The log-hazard transform of Petersen and Müller (2016), as a distforecasters plugin."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from distforecasters.hookspecs import Register, hookimpl
from distforecasters.transformers import Transformer

__all__ = ["LogHazard"]

Array = NDArray[np.float64]
_LARGEST_LOG = 50.0  # keeps exp finite for any forecast


class LogHazard(Transformer):
    """Log hazard, log(f / (1 − F)), of the density mixed with the uniform one.

    Parameters
    ----------
    delta : float in (0, 1), default 0.02
        The hazard is infinite at 1, so the curve stops at 1 − `delta`. On the way back, the mass
        that is left is spread evenly over that last stretch.
    mixing : float in (0, 1), default 0.3
        The weight of the uniform density, which keeps the logarithm finite.
    """

    def __init__(self, delta: float = 0.02, mixing: float = 0.3) -> None:
        self.delta = delta
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """The log hazard on [0, 1 − delta], where the grid is scaled to [0, 1]."""
        for name, value in [("delta", self.delta), ("mixing", self.mixing)]:
            if not 0 < value < 1:
                raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
        mixed = (1 - self.mixing) * self.unit_densities(densities) + self.mixing
        survival = 1 - cumulative_trapezoid(mixed, self.unit_grid_, initial=0)
        kept = self.unit_grid_ <= 1 - self.delta
        return np.log(mixed[:, kept] / survival[:, kept])

    def inverse_transform(self, curves: Array) -> Array:
        """f = h exp(−∫h), with the uniform part taken out."""
        curves, grid = np.atleast_2d(curves), self.unit_grid_[self.unit_grid_ <= 1 - self.delta]
        if curves.shape[1] != len(grid):
            raise ValueError(f"curves must have {len(grid)} values in each row.")
        hazard = np.exp(np.minimum(curves, _LARGEST_LOG))
        survival = np.exp(-cumulative_trapezoid(hazard, grid, initial=0))
        rest = np.repeat(survival[:, -1:] / (1 - grid[-1]), len(self.grid_) - len(grid), axis=1)
        mixed = self.normalise(np.hstack([hazard * survival, rest]))
        return self.normalise(mixed - self.mixing / np.ptp(self.grid_))


@hookimpl
def register_transformers(register: Register) -> None:
    register("log-hazard", LogHazard)
