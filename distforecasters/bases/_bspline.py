"""Evenly spaced B-splines."""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from .._arrays import Array
from .._checks import check_count
from ._base import Basis, spread_out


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
        sparse = BSpline.design_matrix(points, knots, self.degree, extrapolate=True)
        values = sparse.data * scales[sparse.indices] if self.clamped else sparse.data
        width = self.degree + 1
        return sparse.indices[::width].astype(np.int64), values.reshape(-1, width)

    def evaluate(self, points: Array) -> Array:
        """The splines at each point."""
        return spread_out(*self.local(points), self.size)

    def integrate(self, points: Array) -> Array:
        """Their integrals from 0."""
        knots, scales = self._knots()
        antiderivative = BSpline(knots, np.diag(scales), self.degree).antiderivative()
        return antiderivative(points) - antiderivative(0.0)
