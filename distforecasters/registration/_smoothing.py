"""Smooth noisy curves before their slopes are taken."""

import numpy as np
from scipy.fft import dct, idct

from .._core.arrays import Array

_WIDTHS = np.geomspace(0.3, 10, 16)  # candidates, in grid steps


def _damping(size: int, width: Array | float) -> Array:
    return np.exp(-0.5 * (np.pi * np.multiply.outer(width, np.arange(size)) / size) ** 2)


def smooth(curves: Array, width: float) -> Array:
    """Gaussian smoothing, with a deviation of `width` times the domain."""
    size = curves.shape[-1]
    return idct(dct(curves) * _damping(size, width * size)) if width else curves


def choose_width(curves: Array) -> float:
    """The width that generalised cross-validation prefers."""
    size = curves.shape[1]
    power, lost = (dct(curves, norm="ortho") ** 2).sum(axis=0), 1 - _damping(size, _WIDTHS)
    best = np.argmin(lost**2 @ power / lost.sum(axis=1) ** 2)
    return float(_WIDTHS[best] / size) if best else 0.0
