"""The contract of a registration, and the one that does nothing."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Array, interpolate_gaps, unit_grid
from .._core.checks import check_size
from .._core.component import Component
from .._core.interpolation import interpolate_rows
from ._warps import invert, tidy


class Aligned(NamedTuple):
    """Amplitudes and warps, both of shape (n_curves, n_points)."""

    amplitudes: Array
    warps: Array


class Registration(Component, ABC):
    """Base class: curves to amplitudes and warps, with ``curve(t) = amplitude(warp(t))``.

    Time is the grid scaled to [0, 1], so warps rise from 0 to 1. A subclass writes `learn` and
    `find_warps`, and sees complete curves of at least three points that are not all alike.

    Attributes
    ----------
    amplitudes_, warps_ : arrays of shape (n_curves, n_points)
    grid_ : array of shape (n_points,)
        The scaled grid.
    """

    @abstractmethod
    def learn(self, curves: Array) -> Array:
        """Learn a template from curves on `grid_`, and return their warps."""

    @abstractmethod
    def find_warps(self, curves: Array) -> Array:
        """The warps of new curves against the template."""

    def alternatives(self) -> list["Registration"]:
        """The settings among which a forecaster may choose, plainest first."""
        return [self]

    def fit(self, curves: ArrayLike, grid: ArrayLike | None = None) -> Self:
        """Register the rows of `curves`, which are sampled on `grid`, by default an even one."""
        curves = np.asarray(curves, dtype=float)
        size = curves.shape[-1] if curves.ndim else 0
        grid = np.linspace(0, 1, size) if grid is None else np.asarray(grid, dtype=float)
        check_size(size, "grid points", "curves")
        if grid.ndim != 1 or not (
            len(grid) and np.isfinite(grid).all() and (np.diff(grid) > 0).all()
        ):
            raise ValueError("grid must be one-dimensional, finite and strictly rising.")
        self.grid_ = unit_grid(grid)
        curves = self._checked(curves)
        shapes = curves - curves[:, :1]
        varied = np.ptp(shapes, axis=0).max() > 1e-12 * np.abs(curves).max()
        self._active = size > 2 and bool(varied)
        self.amplitudes_, self.warps_ = self._split(
            curves, self.learn(curves) if self._active else None
        )
        return self

    def transform(self, curves: ArrayLike) -> Aligned:
        """Align new curves to the fitted template."""
        self.check_is_fitted()
        curves = self._checked(np.asarray(curves, dtype=float))
        return self._split(curves, self.find_warps(curves) if self._active else None)

    def _checked(self, curves: Array) -> Array:
        if curves.ndim != 2 or curves.shape[1] != len(self.grid_) or len(curves) == 0:
            raise ValueError(f"curves must be (n_curves, {len(self.grid_)}); got {curves.shape}.")
        curves = interpolate_gaps(curves, self.grid_)
        if not np.isfinite(curves).all():
            row, column = np.argwhere(~np.isfinite(curves))[0]
            raise ValueError(f"curves is empty or infinite in row {row}, column {column}.")
        return curves

    def _split(self, curves: Array, warps: Array | None) -> Aligned:
        identity = np.tile(self.grid_, (len(curves), 1))
        if warps is None:
            return Aligned(curves.copy(), identity)
        flat = np.ptp(curves, axis=1, keepdims=True) == 0
        warps = np.where(flat, identity, tidy(warps, self.grid_))
        return Aligned(interpolate_rows(invert(warps, self.grid_), self.grid_, curves), warps)


class IdentityRegistration(Registration):
    """No registration: every warp is the identity."""

    def learn(self, curves: Array) -> Array:
        """Identity warps."""
        return self.find_warps(curves)

    def find_warps(self, curves: Array) -> Array:
        """Identity warps."""
        return np.tile(self.grid_, (len(curves), 1))
