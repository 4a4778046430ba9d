"""The reference registration, from the fdasrsf package."""

from types import ModuleType

import numpy as np

from .._core.arrays import Array
from .._core.interpolation import interpolate_rows
from ._base import Registration
from ._warps import centring, invert, tidy


def _fdasrsf() -> ModuleType:
    try:
        import fdasrsf
    except Exception as error:  # a binary mismatch raises ValueError, not only ImportError
        raise ImportError(
            f"FdasrsfRegistration needs fdasrsf, which failed to import ({error}). "
            "Reinstall fdasrsf, or use ElasticRegistration."
        ) from error
    return fdasrsf


class FdasrsfRegistration(Registration):
    """Elastic registration by fdasrsf's ``srsf_align``: the reference, and much slower.

    Parameters
    ----------
    penalty : float, default 0.0
        fdasrsf's `lam`, which depends on the units of the curves.
    max_iter : int, default 20

    Attributes
    ----------
    amplitudes_, warps_ : arrays of shape (n_curves, n_points)
    """

    def __init__(self, penalty: float = 0.0, max_iter: int = 20) -> None:
        self.penalty = penalty
        self.max_iter = max_iter
        super().__init__()

    def learn(self, curves: Array) -> Array:
        """Let fdasrsf find the template, and centre the warps against it."""
        result = _fdasrsf().fdawarp(np.ascontiguousarray(curves.T), self.grid_.copy())
        result.srsf_align(lam=self.penalty, MaxItr=self.max_iter, verbose=False)
        self._template = np.array(result.mqn)
        warps = self._align(curves)
        self._centring = centring(warps, self.grid_)
        return interpolate_rows(warps, self.grid_, self._centring)

    def find_warps(self, curves: Array) -> Array:
        """Align to the template, and apply the centring that `fit` found."""
        return interpolate_rows(self._align(curves), self.grid_, self._centring)

    def _align(self, curves: Array) -> Array:
        tools, grid = _fdasrsf().utility_functions, self.grid_.copy()
        paths = [
            tools.optimum_reparam(
                self._template, grid, tools.f_to_srsf(curve, grid), lam=self.penalty
            )
            if np.ptp(curve) > 0
            else grid
            for curve in curves
        ]
        return invert(tidy(np.array(paths), grid), grid)
