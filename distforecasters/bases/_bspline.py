"""Evenly spaced B-splines."""

from functools import cache
from math import factorial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from .._core.arrays import Array
from .._core.checks import check_count
from ._base import Basis, place_in_cells, spread_out


@cache
def _pieces(degree: int) -> Array:
    """The Taylor coefficients (power, spline) of the splines that cover the cell [0, 1]."""
    splines = BSpline(np.arange(-degree, degree + 2), np.eye(degree + 1), degree)
    return np.array([splines(0.0, power) / factorial(power) for power in range(degree + 1)])


class BSplineBasis(Basis):
    """Evenly spaced B-splines. They are never negative, and a point touches only a few.

    Parameters
    ----------
    size, span
        As for `Basis`.
    degree : int, default 3
    clamped : bool, default False
        By default the knots run on past the support, as in Zes (2010). Clamped splines narrow
        toward the ends, which suits a density that is high at a bound. They are scaled up to
        make good their smaller area.

    Examples
    --------
    >>> import numpy as np
    >>> (6 * BSplineBasis(size=5).evaluate(np.array([0.5]))).round(6)
    array([[0., 1., 4., 1., 0.]])
    """

    def __init__(
        self, size: Any = None, span: Any = None, degree: int = 3, clamped: bool = False
    ) -> None:
        self.degree = degree
        self.clamped = clamped
        super().__init__(size, span)

    @property
    def least_size(self) -> int:
        """One more than the degree."""
        return check_count("degree", self.degree, least=0) + 1

    def _knots(self) -> tuple[Array, Array]:
        """The knots, and each spline's scale."""
        cells = self.size - self.degree
        knots = np.arange(-self.degree, self.size + 1) / cells
        if not self.clamped:
            return knots, np.ones(self.size)
        knots = np.clip(knots, 0, 1)
        areas = (knots[self.degree + 1 :] - knots[: self.size]) / (self.degree + 1)
        return knots, (cells * areas) ** -0.5

    def local(self, points: Array) -> tuple[Array, Array]:
        """The `degree` + 1 splines that are not zero at each point."""
        knots, scales = self._knots()
        width, cells = self.degree + 1, self.size - self.degree
        if self.clamped:
            sparse = BSpline.design_matrix(points, knots, self.degree, extrapolate=True)
            values = sparse.data * scales[sparse.indices]
            return sparse.indices[::width].astype(np.int64), values.reshape(-1, width)
        # Every cell holds the same polynomial pieces, which is several times faster to use.
        first, shares = place_in_cells(points, cells)
        powers = np.ones((width, len(points)))
        for power in range(1, width):
            np.multiply(powers[power - 1], shares, out=powers[power])
        return first, np.maximum(powers.T @ _pieces(self.degree), 0)

    def evaluate(self, points: Array) -> Array:
        """The splines at each point."""
        return spread_out(*self.local(points), self.size)

    def integrate(self, points: Array) -> Array:
        """Their integrals from 0."""
        knots, scales = self._knots()
        antiderivative = BSpline(knots, np.diag(scales), self.degree).antiderivative()
        return antiderivative(points) - antiderivative(0.0)
