"""The contract of a basis."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_count, check_size
from .._core.component import Component, fresh


class Basis(Component, ABC):
    """Base class: `size` functions on [0, 1].

    The estimate smooths the data with the kernel Σⱼ φⱼ(u) φⱼ(v), whose integral over v should be
    about the same for all u. That holds for orthonormal functions and for shifts of one function.

    Parameters
    ----------
    size : int, list of int, or None
        The number of functions, or the numbers among which the forecaster chooses. None lets it
        try a range.
    span : (low, high), optional
        The values that are mapped to 0 and 1. By default they come from the training data. A value
        outside is learnt as if it lay at the nearer end.
    """

    def __init__(self, size: Any = None, span: Any = None) -> None:
        self.size = size
        self.span = span
        super().__init__()

    @property
    def least_size(self) -> int:
        """The smallest valid size."""
        return 1

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """The functions at points in [0, 1], of shape (n_points, size)."""

    @abstractmethod
    def integrate(self, points: Array) -> Array:
        """Their exact integrals from 0 to each point, in the same shape."""

    def local(self, points: Array) -> tuple[Array, Array]:
        """Where each point's run of non-zero functions starts, and their values.

        Override this for functions of short reach: an update then touches only those.
        """
        return np.zeros(len(points), dtype=np.int64), self.evaluate(points)

    def alternatives(self, default_sizes: Sequence[int]) -> list["Basis"]:
        """Copies with one size each."""
        sizes = sorted({max(size, self.least_size) for size in default_sizes})
        if self.size is not None:
            sizes = np.atleast_1d(self.size).tolist() or [None]
        for size in sizes:
            check_size(check_count("size", size, self.least_size), "basis functions", "size")
        return [fresh(self).set_params(size=size) for size in sizes]


def place_in_cells(points: Array, cells: int) -> tuple[Array, Array]:
    """Each point's cell among even cells of [0, 1], and the share of that cell before it."""
    first = np.minimum(points * cells, cells - 1).astype(np.int64)
    return first, points * cells - first


def spread_out(first: Array, values: Array, size: int) -> Array:
    """The full matrix from the form that `local` gives."""
    full = np.zeros((len(first), size))
    np.put_along_axis(full, first[:, None] + np.arange(values.shape[1]), values, axis=1)
    return full
