"""Bases of functions on [0, 1], in which a joint density is expanded.

The joint density of a predictor ξ and a response y has one basis φ for ξ and one basis ψ for y. A
pair enters the estimate as the outer product φ(ξ) ⊗ ψ(y), and the density is φ(ξ)ᵀ Θ ψ(y). These
are equations (5) and (7) of Zes (2010), and the section numbers here are that paper's. A larger
basis resolves more detail, and needs more data.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from math import factorial
from typing import Any

import numpy as np
import pywt
from scipy.interpolate import BSpline

from ._base.component import Component, fresh
from ._numerics.arrays import Array, Bounds
from ._numerics.checks import check_count, check_size
from ._numerics.densities import Densities

__all__ = ["BSplineBasis", "Basis", "CosineBasis", "WaveletBasis"]


class Basis(Component, ABC):
    """Base class of the bases, each of which is a set of `size` functions on [0, 1].

    A subclass writes `evaluate` and `integrate`. The density estimate smooths the data with the
    kernel Σⱼ φⱼ(u) φⱼ(v), whose integral over v should be about the same for all u. That holds for
    orthonormal functions, and for evenly spaced shifts of one function.

    Parameters
    ----------
    size : int, list of int or None, default None
        The number of functions, or the numbers among which the forecaster chooses. With None the
        forecaster tries a range of sizes.
    span : (float, float), optional
        The values that are mapped to 0 and 1. By default they come from the training data. A value
        outside the span is learnt as if it lay at the nearer end.

    References
    ----------
    Zes (2010), section 1.2.

    Examples
    --------
    >>> import numpy as np
    >>> class Bins(Basis):
    ...     def evaluate(self, points):
    ...         bins = np.minimum(points * self.size, self.size - 1).astype(int)
    ...         return np.eye(self.size)[bins]
    ...     def integrate(self, points):
    ...         return np.clip(points[:, None] * self.size - np.arange(self.size), 0, 1) / self.size
    >>> Bins(size=2).integrate(np.array([0.75]))
    array([[0.5 , 0.25]])
    """

    def __init__(self, size: int | Sequence[int] | None = None, span: Bounds | None = None) -> None:
        self.size: Any = size  # one int in the copies that are evaluated: see `alternatives`
        self.span = span
        super().__init__()

    @property
    def least_size(self) -> int:
        """The smallest valid size."""
        return 1

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """Evaluate every function at every point. This is φ or ψ in equation (5) of Zes (2010).

        Parameters
        ----------
        points : array of shape (n_points,)
            Points in [0, 1].

        Returns
        -------
        array of shape (n_points, size)
            The values of the functions.
        """

    @abstractmethod
    def integrate(self, points: Array) -> Array:
        """Integrate every function exactly, from 0 to each point.

        The integrals give the volume of the joint density (Zes 2010, section 1.2.2).

        Parameters
        ----------
        points : array of shape (n_points,)
            Points in [0, 1].

        Returns
        -------
        array of shape (n_points, size)
            The integrals.
        """

    def local(self, points: Array) -> tuple[Array, Array]:
        """Evaluate only the consecutive functions that can be non-zero at each point.

        By default these are all the functions. Override this method if the functions have short
        supports, so that an update of the density touches only a few coefficients.

        Parameters
        ----------
        points : array of shape (n_points,)
            Points in [0, 1].

        Returns
        -------
        first : integer array of shape (n_points,)
            The index of the first such function at each point.
        values : array of shape (n_points, width)
            The values of that function and of those that follow it.
        """
        return np.zeros(len(points), dtype=np.int64), self.evaluate(points)

    def alternatives(self, default_sizes: Sequence[int]) -> list["Basis"]:
        """List the candidates among which the forecaster chooses.

        Parameters
        ----------
        default_sizes : sequence of int
            The sizes to try if `size` is None. Any below `least_size` is raised to it.

        Returns
        -------
        list of Basis
            One copy of the basis for each size.
        """
        sizes = sorted({max(size, self.least_size) for size in default_sizes})
        if self.size is not None:
            sizes = np.atleast_1d(self.size).tolist() or [None]
        for size in sizes:
            check_size(check_count("size", size, self.least_size), "basis functions", "size")
        return [fresh(self).set_params(size=size) for size in sizes]

    def _checked(self, points: Array) -> Array:
        """Return the points as an array, or raise if they or the size cannot be evaluated."""
        check_count("size", self.size, self.least_size)
        points = np.atleast_1d(np.asarray(points, dtype=float))
        if points.ndim != 1:
            raise ValueError(f"points must be one-dimensional; got shape {points.shape}.")
        if (outside := ~(np.abs(points - 0.5) <= 0.5 + 1e-12)).any():  # allows for rounding error
            raise ValueError(
                f"A basis takes points in [0, 1], so rescale them; got {points[outside][0]:g}."
            )
        return points


def _locate_in_cells(points: Array, cells: int) -> tuple[Array, Array]:
    """Cut [0, 1] into equal cells. Return each point's cell, and its place in it from 0 to 1."""
    first = np.minimum(points * cells, cells - 1).astype(np.int64)
    return first, points * cells - first


def _to_dense(first: Array, values: Array, size: int) -> Array:
    """Expand the result of `Basis.local` to a matrix with a column for every function."""
    full = np.zeros((len(first), size))
    np.put_along_axis(full, first[:, None] + np.arange(values.shape[1]), values, axis=1)
    return full


@cache
def _polynomial_pieces(degree: int) -> Array:
    """Return the polynomial coefficients (power, spline) of the B-splines on the cell [0, 1]."""
    splines = BSpline(np.arange(-degree, degree + 2), np.eye(degree + 1), degree)
    return np.array([splines(0.0, power) / factorial(power) for power in range(degree + 1)])


class BSplineBasis(Basis):
    """Evenly spaced B-splines, which are never negative and have short supports.

    Parameters
    ----------
    size : int, list of int or None, default None
        The number of functions, or the numbers among which the forecaster chooses, as for `Basis`.
    span : (float, float), optional
        The values that are mapped to 0 and 1, as for `Basis`.
    degree : int, default 3
        The degree of the polynomial pieces. At most `degree` + 1 splines are non-zero at a point.
    clamped : bool, default False
        By default the knots continue past the support, as in the paper's examples. Clamped splines
        narrow toward the ends, which suits a density that is high at a bound. They are scaled up to
        compensate for their smaller area.

    References
    ----------
    Zes (2010), section 1.2.2, describes both ways to treat the ends.

    Examples
    --------
    >>> import numpy as np
    >>> (6 * BSplineBasis(size=5).evaluate(np.array([0.5]))).round(6)
    array([[0., 1., 4., 1., 0.]])
    """

    def __init__(
        self,
        size: int | Sequence[int] | None = None,
        span: Bounds | None = None,
        degree: int = 3,
        clamped: bool = False,
    ) -> None:
        self.degree = degree
        self.clamped = clamped
        super().__init__(size, span)

    @property
    def least_size(self) -> int:
        """The smallest valid size, which is one more than the degree."""
        return check_count("degree", self.degree, least=0) + 1

    def _knots(self) -> tuple[Array, Array]:
        """Return the knots, and the factor by which each spline is scaled."""
        cells = self.size - self.degree
        knots = np.arange(-self.degree, self.size + 1) / cells  # past the support: section 1.2.2
        if not self.clamped:
            return knots, np.ones(self.size)
        knots = np.clip(knots, 0, 1)
        areas = (knots[self.degree + 1 :] - knots[: self.size]) / (self.degree + 1)
        return knots, (cells * areas) ** -0.5

    def local(self, points: Array) -> tuple[Array, Array]:
        """Evaluate the `degree` + 1 splines whose supports cover each point."""
        points = self._checked(points)
        knots, scales = self._knots()
        width, cells = self.degree + 1, self.size - self.degree
        if self.clamped:
            sparse = BSpline.design_matrix(points, knots, self.degree, extrapolate=True)
            values = sparse.data * scales[sparse.indices]
            return sparse.indices[::width].astype(np.int64), values.reshape(-1, width)
        # Every cell has the same polynomial pieces. Evaluating those is several times faster.
        first, shares = _locate_in_cells(points, cells)
        powers = np.ones((width, len(points)))
        for power in range(1, width):
            np.multiply(powers[power - 1], shares, out=powers[power])
        return first, np.maximum(powers.T @ _polynomial_pieces(self.degree), 0)

    def evaluate(self, points: Array) -> Array:
        return _to_dense(*self.local(points), self.size)

    def integrate(self, points: Array) -> Array:
        points = self._checked(points)
        knots, scales = self._knots()
        antiderivative = BSpline(knots, np.diag(scales), self.degree).antiderivative()
        return antiderivative(points) - antiderivative(0.0)


class CosineBasis(Basis):
    """Orthonormal cosines: 1, √2 cos πu, √2 cos 2πu and so on.

    They suit smooth densities that do not vanish at the ends of the support. The estimate can be
    negative in places, and is set to zero there.

    Parameters
    ----------
    size : int, list of int or None, default None
        The number of functions, or the numbers among which the forecaster chooses, as for `Basis`.
    span : (float, float), optional
        The values that are mapped to 0 and 1, as for `Basis`.

    References
    ----------
    Zes (2010), sections 1.2 and 1.2.2.

    Examples
    --------
    >>> import numpy as np
    >>> CosineBasis(size=2).evaluate(np.array([0.0])).round(3)
    array([[1.   , 1.414]])
    """

    def evaluate(self, points: Array) -> Array:
        points = self._checked(points)
        orders = np.arange(self.size)
        return np.where(orders > 0, np.sqrt(2), 1) * np.cos(np.pi * np.outer(points, orders))

    def integrate(self, points: Array) -> Array:
        points = self._checked(points)
        orders = np.arange(self.size)
        scales = np.where(orders > 0, np.sqrt(2), 1)
        return scales * points[:, None] * np.sinc(np.outer(points, orders))


_WAVELET_LEVEL = 10  # the scaling function is tabulated at 2**10 points per unit


@cache
def _scaling_function(name: str) -> tuple[Array, Array, int]:
    """Tabulate a wavelet's scaling function. Return points, values and the support's length."""
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        raise ValueError(f"wavelet must name an orthogonal wavelet, such as 'sym4'; got {name!r}.")
    wavelet = pywt.Wavelet(name)
    if wavelet.dec_len == 2:  # Haar's function is a box, whose corners a table would round off
        return np.array([0.0, 1.0]), np.ones(2), 1
    values, _, points = wavelet.wavefun(level=_WAVELET_LEVEL)
    return points, values, wavelet.dec_len - 1


class WaveletBasis(Basis):
    """Evenly spaced shifts of an orthogonal wavelet's scaling function.

    The shifts span the same space as all the wavelets that are coarser than their spacing. They
    continue past the support, so the density does not wrap around from one end to the other.

    Parameters
    ----------
    size : int, list of int or None, default None
        The number of functions, or the numbers among which the forecaster chooses, as for `Basis`.
    span : (float, float), optional
        The values that are mapped to 0 and 1, as for `Basis`.
    wavelet : str, default "sym4"
        The name of an orthogonal wavelet in PyWavelets. "haar" gives a histogram.

    References
    ----------
    Zes (2010), sections 1 and 1.2.2, names wavelets as a possible basis.

    Examples
    --------
    >>> import numpy as np
    >>> WaveletBasis(size=4, wavelet="haar").evaluate(np.array([0.3]))
    array([[0., 2., 0., 0.]])
    """

    def __init__(
        self,
        size: int | Sequence[int] | None = None,
        span: Bounds | None = None,
        wavelet: str = "sym4",
    ) -> None:
        self.wavelet = wavelet
        super().__init__(size, span)

    @property
    def least_size(self) -> int:
        """The smallest valid size, which is the length of the scaling function's support."""
        return _scaling_function(self.wavelet)[2]

    def local(self, points: Array) -> tuple[Array, Array]:
        """Evaluate the shifts whose supports cover each point."""
        points = self._checked(points)
        table, values, length = _scaling_function(self.wavelet)
        cells = self.size - length + 1
        first, shares = _locate_in_cells(points, cells)
        arguments = shares[:, None] + np.arange(length)[::-1]
        return first, np.sqrt(cells) * np.interp(arguments, table, values)

    def evaluate(self, points: Array) -> Array:
        return _to_dense(*self.local(points), self.size)

    def integrate(self, points: Array) -> Array:
        """Integrate each shift from 0, exactly for the tabulated scaling function."""
        points = self._checked(points)
        table, values, length = _scaling_function(self.wavelet)
        cells = self.size - length + 1
        arguments = np.r_[0, points][:, None] * cells - np.arange(self.size) + length - 1
        arguments = np.clip(arguments, 0, table[-1])
        # Adding a constant makes the function positive, so that `Densities` integrates it exactly.
        lift = 1 - values.min()
        mass = np.trapezoid(values + lift, table)
        lifted = mass * Densities(table, values + lift).cdf(arguments.ravel())
        integrals = (lifted.reshape(arguments.shape) - lift * arguments) / np.sqrt(cells)
        return integrals[1:] - integrals[0]
