"""Filters infer the hidden states of a state-space model.

Each score has a model of its own, with one observation per period. This is equation (4) of the LQD
paper, or equation (5) if both maps are linear::

    score[t]   = observation(state[t], t) + noise
    state[t+1] = transition(state[t], t) + noise

`KalmanFilter` is exact for linear models. `ExtendedFilter`, `UnscentedFilter` and `ParticleFilter`
are approximations that serve nonlinear models too. Section 2 of the paper names all four.
"""

from ._kalman import (
    ExtendedFilter,
    Filter,
    Gaussian,
    GaussianFilter,
    Image,
    KalmanFilter,
    LinearMap,
    NonlinearMap,
    Run,
    System,
    UnscentedFilter,
)
from ._particle import ParticleFilter

__all__ = [
    "ExtendedFilter",
    "Filter",
    "Gaussian",
    "GaussianFilter",
    "Image",
    "KalmanFilter",
    "LinearMap",
    "NonlinearMap",
    "ParticleFilter",
    "Run",
    "System",
    "UnscentedFilter",
]
