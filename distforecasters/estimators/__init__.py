"""Estimators turn each period's samples into a density."""

from .._core.densities import Densities
from ._base import Estimator
from ._kernel import KernelDensity

__all__ = ["Densities", "Estimator", "KernelDensity"]
