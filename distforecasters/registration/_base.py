"""The contract of a registration, operations on warps, and two simple registrations.

A warp is an increasing map of [0, 1] onto itself. An array of warps has one in each row, sampled on
`grid`. `IdentityRegistration` does no warping, and `FdasrsfRegistration` calls the fdasrsf package.
Section numbers are those of Jiao and Ombao (arXiv 1910.12046).
"""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.component import Component
from .._numerics.arrays import Array, interpolate_gaps, interpolate_rows, unit_grid
from .._numerics.checks import check_grid, check_size

_LEAST_SLOPE = 1e-6  # keeps a warp invertible, and is too small to change it noticeably


def invert(warps: Array, grid: Array) -> Array:
    """Return the inverse function of each warp, on the same grid."""
    return tidy(interpolate_rows(grid, warps, grid), grid)


def tidy(warps: Array, grid: Array) -> Array:
    """Repair nearly valid warps, so that they increase strictly from exactly 0 to exactly 1."""
    steps = np.maximum(np.diff(warps), _LEAST_SLOPE * np.diff(grid))
    total = np.cumsum(steps, axis=1)
    return np.pad(total / total[:, -1:], [(0, 0), (1, 0)])


def centring(warps: Array, grid: Array) -> Array:
    """Return the warp c for which the mean of c ∘ γ, over all warps γ, is the identity.

    The iteration starts from the mean of the inverse warps. That mean reveals a local distortion of
    the template, which the mean of the warps blurs, because each warp puts it at another time.
    """
    correction = invert(warps, grid).mean(axis=0)
    for _ in range(3):  # composition is not linear, so one round leaves a small error
        mean = interpolate_rows(warps, grid, correction).mean(axis=0, keepdims=True)
        correction = np.interp(correction, grid, invert(mean, grid)[0])
    return correction


def slope_roots(curves: Array, grid: Array) -> Array:
    """Return the square-root slope function sign(f′) √|f′|, with one value per grid cell."""
    slopes = np.diff(curves) / np.diff(grid)
    return np.sign(slopes) * np.sqrt(np.abs(slopes))  # sections 2.1 and 4.2


class Aligned(NamedTuple):
    """Registered curves, for which ``curve(t) = amplitude(warp(t))``.

    Parameters
    ----------
    amplitudes : array of shape (n_curves, n_points)
        The curves with their features at common times.
    warps : array of shape (n_curves, n_points)
        The warping functions, which increase from 0 to 1.

    Examples
    --------
    >>> curves = [[0.0, 2.0, 1.0]]
    >>> IdentityRegistration().fit(curves).transform(curves)
    Aligned(amplitudes=array([[0., 2., 1.]]), warps=array([[0. , 0.5, 1. ]]))
    """

    amplitudes: Array
    warps: Array


class Registration(Component, ABC):
    """Base class of the registrations, which split curves into amplitudes and warps.

    The result satisfies ``curve(t) = amplitude(warp(t))``. Time is the grid scaled to [0, 1], so
    warps increase from 0 to 1. A subclass writes `learn` and `find_warps`, which get complete
    curves of at least three points. If the training curves are shorter, or differ only in level,
    neither method is called and every warp is the identity.

    Attributes
    ----------
    amplitudes_, warps_ : arrays of shape (n_curves, n_points)
        The aligned training curves, and their warps.
    grid_ : array of shape (n_points,)
        The grid, scaled to [0, 1]. `given_grid_` has it in its own units.

    References
    ----------
    Jiao and Ombao (arXiv 1910.12046), section 2.1.

    Examples
    --------
    A registration that moves each curve's highest point to the middle:

    >>> import numpy as np
    >>> class PeakRegistration(Registration):
    ...     def learn(self, curves):
    ...         return self.find_warps(curves)
    ...     def find_warps(self, curves):
    ...         peaks = self.grid_[curves.argmax(axis=1)]
    ...         return np.array([np.interp(self.grid_, [0, p, 1], [0, 0.5, 1]) for p in peaks])
    >>> PeakRegistration().fit([[0, 1, 0, 0, 0], [0, 0, 0, 1, 0]]).amplitudes_.argmax(axis=1)
    array([2, 2])
    """

    _given_grid: Array | None = None  # the default for saved registrations that lack it

    @property
    def given_grid_(self) -> Array:
        """The grid as it was passed to `fit`, before it was scaled to [0, 1]."""
        return self.grid_ if self._given_grid is None else self._given_grid

    @abstractmethod
    def learn(self, curves: Array) -> Array:
        """Learn a template from the training curves, and find their warps.

        Parameters
        ----------
        curves : array of shape (n_curves, n_points)
            Complete curves on `grid_`.

        Returns
        -------
        array of shape (n_curves, n_points)
            The warps, on `grid_`.
        """

    @abstractmethod
    def find_warps(self, curves: Array) -> Array:
        """Find the warps of new curves, relative to the template that `learn` found.

        Parameters
        ----------
        curves : array of shape (n_curves, n_points)
            Complete curves on `grid_`.

        Returns
        -------
        array of shape (n_curves, n_points)
            The warps, on `grid_`.
        """

    def alternatives(self) -> list["Registration"]:
        """List the candidates among which the forecaster chooses.

        Returns
        -------
        list of Registration
            The candidates, simplest first. By default the registration itself is the only one.
        """
        return [self]

    def fit(self, curves: ArrayLike, grid: ArrayLike | None = None) -> Self:
        """Register the curves, and set `amplitudes_` and `warps_`.

        Parameters
        ----------
        curves : array-like of shape (n_curves, n_points)
            One curve per row. Missing values within a curve are interpolated.
        grid : array-like of shape (n_points,), optional
            The strictly increasing points at which the curves were observed. By default they are
            evenly spaced.

        Returns
        -------
        self
        """
        curves = np.asarray(curves, dtype=float)
        size = curves.shape[-1] if curves.ndim else 0
        check_size(size, "grid points", "curves")
        self._given_grid = check_grid(np.linspace(0, 1, size) if grid is None else grid)
        self.grid_ = unit_grid(self._given_grid)
        curves = self._checked(curves)
        shapes = curves - curves[:, :1]
        varied = np.ptp(shapes, axis=0).max() > 1e-12 * np.abs(curves).max()
        self._active = size > 2 and bool(varied)
        warps = self.learn(curves) if self._active else None
        self.amplitudes_, self.warps_ = self._split(curves, warps)
        return self

    def transform(self, curves: ArrayLike) -> Aligned:
        """Align new curves to the fitted template.

        Parameters
        ----------
        curves : array-like of shape (n_curves, n_points)
            Curves on the training grid. Missing values within a curve are interpolated.

        Returns
        -------
        Aligned
            The amplitudes and the warps.
        """
        self.check_is_fitted()
        curves = self._checked(np.asarray(curves, dtype=float))
        return self._split(curves, self.find_warps(curves) if self._active else None)

    def _checked(self, curves: Array) -> Array:
        """Check the curves' shape, fill their gaps, and refuse empty or infinite curves."""
        if curves.ndim != 2 or curves.shape[1] != len(self.grid_) or len(curves) == 0:
            raise ValueError(f"curves must be (n_curves, {len(self.grid_)}); got {curves.shape}.")
        curves = interpolate_gaps(curves, self.grid_)
        if not np.isfinite(curves).all():
            row, column = np.argwhere(~np.isfinite(curves))[0]
            raise ValueError(f"curves is empty or infinite in row {row}, column {column}.")
        return curves

    def _split(self, curves: Array, warps: Array | None) -> Aligned:
        """Compute the amplitudes from the warps. Constant curves, and None, get identity warps."""
        identity = np.tile(self.grid_, (len(curves), 1))
        if warps is None:
            return Aligned(curves.copy(), identity)
        flat = np.ptp(curves, axis=1, keepdims=True) == 0
        warps = np.where(flat, identity, tidy(warps, self.grid_))
        # Section 2.1: f = Y ∘ γ, so the amplitude is Y = f ∘ γ⁻¹.
        return Aligned(interpolate_rows(invert(warps, self.grid_), self.grid_, curves), warps)


class IdentityRegistration(Registration):
    """No registration: every warp is the identity, and the amplitudes are the curves.

    Examples
    --------
    >>> IdentityRegistration().fit([[0.0, 2.0, 1.0], [1.0, 0.0, 2.0]]).warps_
    array([[0. , 0.5, 1. ],
           [0. , 0.5, 1. ]])
    """

    def learn(self, curves: Array) -> Array:
        return self.find_warps(curves)

    def find_warps(self, curves: Array) -> Array:
        return np.tile(self.grid_, (len(curves), 1))


def _fdasrsf() -> ModuleType:
    """Import fdasrsf on first use, with a helpful error if that fails."""
    try:
        import fdasrsf
    except Exception as error:  # a binary mismatch raises ValueError, not only ImportError
        raise ImportError(
            f"FdasrsfRegistration needs fdasrsf, which failed to import ({error}). "
            "Install fdasrsf anew, or use ElasticRegistration."
        ) from error
    return fdasrsf


class FdasrsfRegistration(Registration):
    """Elastic registration by the fdasrsf package's ``srsf_align``.

    This is the reference implementation. `ElasticRegistration` solves the same problem much faster.

    Parameters
    ----------
    penalty : float, default 0.0
        The penalty on warping, which fdasrsf calls `lam`. Its effect depends on the curves' units.
    max_iter : int, default 20
        The most iterations in the search for the template.

    Attributes
    ----------
    amplitudes_, warps_ : arrays of shape (n_curves, n_points)
        The aligned training curves, and their warps.

    References
    ----------
    Srivastava and Klassen (2016), as cited by Jiao and Ombao (arXiv 1910.12046), section 2.1.

    Examples
    --------
    >>> from distforecasters import ShapePreservingForecaster
    >>> ShapePreservingForecaster(registration=FdasrsfRegistration(max_iter=5)).registration
    FdasrsfRegistration(max_iter=5)
    """

    def __init__(self, penalty: float = 0.0, max_iter: int = 20) -> None:
        self.penalty = penalty
        self.max_iter = max_iter
        super().__init__()

    def learn(self, curves: Array) -> Array:
        """Let fdasrsf find the template, align the curves to it, and centre their warps."""
        result = _fdasrsf().fdawarp(np.ascontiguousarray(curves.T), self.grid_.copy())
        result.srsf_align(lam=self.penalty, MaxItr=self.max_iter, verbose=False)
        self._template = np.array(result.mqn)
        warps = self._align(curves)
        self._centring = centring(warps, self.grid_)
        return interpolate_rows(warps, self.grid_, self._centring)

    def find_warps(self, curves: Array) -> Array:
        """Align the curves to the template, and apply the centring that `fit` found."""
        return interpolate_rows(self._align(curves), self.grid_, self._centring)

    def _align(self, curves: Array) -> Array:
        """Return each curve's warp relative to the template, before centring."""
        tools, grid = _fdasrsf().utility_functions, self.grid_.copy()
        paths = np.tile(grid, (len(curves), 1))  # a constant curve is not warped
        for row in np.flatnonzero(np.ptp(curves, axis=1) > 0):
            roots = tools.f_to_srsf(curves[row], grid)
            paths[row] = tools.optimum_reparam(self._template, grid, roots, lam=self.penalty)
        return invert(tidy(paths, grid), grid)
