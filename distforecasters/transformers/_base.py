"""The contract of a transformer."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from .._core.arrays import Array
from .._core.component import Component


class Transformer(Component, ABC):
    """Base class: densities to unconstrained curves, and back.

    The forecaster has already moved every density to one even grid on [0, 1]. Densities are the
    rows of an array; they integrate to 1 and may be zero in places. Curves are rows too, read as
    values on an even grid.

    Attributes
    ----------
    grid_ : array of shape (n_points,)
    """

    def fit(self, densities: Array, grid: Array) -> Self:
        """Learn what all periods share."""
        self.grid_ = grid
        return self

    @abstractmethod
    def transform(self, densities: Array) -> Array:
        """One finite curve per density."""

    @abstractmethod
    def inverse_transform(self, curves: Array) -> Array:
        """A density for any finite curve, even one that `transform` would never give."""

    def normalise(self, heights: Array) -> Array:
        """Clip rows at zero and scale them to integrate to 1. A row of zeros becomes uniform."""
        heights = np.maximum(heights, 0)
        heights = np.where(heights.max(axis=1, keepdims=True) > 1e-200, heights, 1.0)
        return heights / np.trapezoid(heights, self.grid_, axis=1)[:, None]
