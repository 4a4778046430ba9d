"""Bases span one axis of a joint density."""

from ._base import Basis
from ._bspline import BSplineBasis
from ._cosine import CosineBasis
from ._wavelet import WaveletBasis

__all__ = ["BSplineBasis", "Basis", "CosineBasis", "WaveletBasis"]
