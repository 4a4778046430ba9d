"""The contract of a density estimator."""

from abc import ABC, abstractmethod
from typing import Self

from .._core.arrays import UNBOUNDED, Array, Bounds
from .._core.component import Component
from .._core.densities import Densities


class Estimator(Component, ABC):
    """Base class: samples to densities.

    `samples` has one period per row, padded with NaN; no row is empty.

    Attributes
    ----------
    bounds_ : (float, float)
        No mass may lie outside these; either may be infinite.
    """

    def fit(self, samples: Array, bounds: Bounds = UNBOUNDED) -> Self:
        """Learn what all periods share."""
        self.bounds_ = bounds
        return self

    @abstractmethod
    def transform(self, samples: Array) -> Densities:
        """One density per row. A row's density must not depend on the other rows."""
