"""The contract of a reducer, and the form that all linear ones share."""

from abc import ABC, abstractmethod
from typing import Self

from .._core.arrays import Array
from .._core.component import Component


class Reducer(Component, ABC):
    """Base class: curves to scores, and back.

    Curves are the rows of an array, oldest first, with no missing cell. Put the most important
    score first: an autoregression may use only the leading ones.
    """

    is_supervised = True
    """Whether it may choose scores for how well they forecast. It is then fitted again for each
    test of its errors. Set it to False if it ignores the order of the curves."""

    @abstractmethod
    def fit(self, curves: Array, grid: Array) -> Self:
        """Learn from curves observed on a rising, perhaps uneven, `grid`."""

    @abstractmethod
    def transform(self, curves: Array) -> Array:
        """Scores of shape (n_curves, n_scores)."""

    @abstractmethod
    def inverse_transform(self, scores: Array) -> Array:
        """Curves of shape (n_curves, n_points)."""


class Projection(Reducer):
    """Projects on components that are orthonormal under the quadrature weights."""

    mean_: Array
    components_: Array
    weights_: Array

    def transform(self, curves: Array) -> Array:
        """The inner products of each centred curve with the components."""
        return (curves - self.mean_) @ (self.components_ * self.weights_).T

    def inverse_transform(self, scores: Array) -> Array:
        """The mean plus the components, weighted by the scores."""
        return self.mean_ + scores @ self.components_
