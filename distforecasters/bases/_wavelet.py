"""Orthogonal wavelets."""

from functools import cache
from typing import Any

import numpy as np
import pywt

from .._core.arrays import Array
from .._core.densities import Densities
from ._base import Basis, place_in_cells, spread_out

_LEVEL = 10  # the scaling function is tabulated at 2**10 points per unit


@cache
def _scaling_function(name: str) -> tuple[Array, Array, int]:
    """Points, values, and the length of the support."""
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        raise ValueError(f"wavelet must name an orthogonal wavelet, such as 'sym4'; got {name!r}.")
    wavelet = pywt.Wavelet(name)
    if wavelet.dec_len == 2:  # Haar's table would round off its corners
        return np.array([0.0, 1.0]), np.ones(2), 1
    values, _, points = wavelet.wavefun(level=_LEVEL)
    return points, values, wavelet.dec_len - 1


class WaveletBasis(Basis):
    """Shifts of an orthogonal wavelet's scaling function.

    They span the same space as all the wavelets coarser than their spacing. The shifts run on past
    the support, so the two ends are not joined.

    Parameters
    ----------
    size, span
        As for `Basis`.
    wavelet : str, default "sym4"
        A name from PyWavelets. "haar" gives a histogram.

    Examples
    --------
    >>> import numpy as np
    >>> WaveletBasis(size=4, wavelet="haar").evaluate(np.array([0.3]))
    array([[0., 2., 0., 0.]])
    """

    def __init__(self, size: Any = None, span: Any = None, wavelet: str = "sym4") -> None:
        self.wavelet = wavelet
        super().__init__(size, span)

    @property
    def least_size(self) -> int:
        """The length of the scaling function's support."""
        return _scaling_function(self.wavelet)[2]

    def local(self, points: Array) -> tuple[Array, Array]:
        """The shifts that cover each point."""
        table, values, length = _scaling_function(self.wavelet)
        cells = self.size - length + 1
        first, shares = place_in_cells(points, cells)
        arguments = shares[:, None] + np.arange(length)[::-1]
        return first, np.sqrt(cells) * np.interp(arguments, table, values)

    def evaluate(self, points: Array) -> Array:
        """The functions at each point."""
        return spread_out(*self.local(points), self.size)

    def integrate(self, points: Array) -> Array:
        """Their integrals from 0, exact for the tabulated function."""
        table, values, length = _scaling_function(self.wavelet)
        cells = self.size - length + 1
        arguments = np.r_[0, points][:, None] * cells - np.arange(self.size) + length - 1
        arguments = np.clip(arguments, 0, table[-1])
        # Lifted above zero, the function is a density, whose integral is known exactly.
        lift = 1 - values.min()
        mass = np.trapezoid(values + lift, table)
        lifted = mass * Densities(table, values + lift).cdf(arguments.ravel())
        integrals = (lifted.reshape(arguments.shape) - lift * arguments) / np.sqrt(cells)
        return integrals[1:] - integrals[0]
