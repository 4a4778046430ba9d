"""Filters infer the hidden states of a state-space model."""

from ._base import Filter, Run
from ._gaussian import GaussianFilter, Image
from ._kalman import ExtendedFilter, KalmanFilter
from ._particle import ParticleFilter
from ._system import Gaussian, System
from ._unscented import UnscentedFilter

__all__ = [
    "ExtendedFilter",
    "Filter",
    "Gaussian",
    "GaussianFilter",
    "Image",
    "KalmanFilter",
    "ParticleFilter",
    "Run",
    "System",
    "UnscentedFilter",
]
