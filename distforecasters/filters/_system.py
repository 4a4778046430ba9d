"""A batch of state-space models with known parameters, as filters see it.

Each score has a model of its own, with one observation per period::

    score[t]   = observation(state[t], t) + noise
    state[t+1] = transition(state[t], t) + noise

Arrays hold the batch first and the components of the state last.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array

_STEP = 1e-5  # relative step of numerical derivatives


class Gaussian(NamedTuple):
    """Means of shape (..., size), and covariances of shape (..., size, size)."""

    mean: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        """The diagonal of each covariance matrix."""
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Multiplies states by a matrix (batch, outputs, states), or by a function of time's."""

    matrix: Array | Callable[[int], Array]

    def __call__(self, states: Array, time: int) -> Array:
        return states @ self.jacobian(states, time).mT

    def jacobian(self, state: Array, time: int) -> Array:
        return self.matrix(time) if callable(self.matrix) else self.matrix


@dataclass(frozen=True, eq=False)
class NonlinearMap:
    """Applies any function to states (batch, points, states)."""

    function: Callable[[Array, int], Array]

    def __call__(self, states: Array, time: int) -> Array:
        return self.function(states, time)

    def jacobian(self, state: Array, time: int) -> Array:
        steps = _STEP * np.maximum(np.abs(state), 1e-3)[:, :, None]
        shifts = steps * np.eye(state.shape[1])
        change = self(state[:, None] + shifts, time) - self(state[:, None] - shifts, time)
        return (change / (2 * steps)).mT


@dataclass(frozen=True, eq=False)
class System:
    """A batch of state-space models.

    Attributes
    ----------
    initial : Gaussian
        The state at time 0, before the first observation.
    transition, observation : callables
        ``f(states, time)`` maps (batch, points, states) to (batch, points, outputs), and
        ``f.jacobian(state, time)`` maps (batch, states) to (batch, outputs, states). The
        observation has one output.
    state_noise : array of shape (batch, states, states)
    observation_noise : array of shape (batch,)
        Variances.
    """

    initial: Gaussian
    transition: LinearMap | NonlinearMap
    observation: LinearMap | NonlinearMap
    state_noise: Array
    observation_noise: Array

    @property
    def is_linear(self) -> bool:
        """Whether both maps are matrices."""
        return isinstance(self.transition, LinearMap) and isinstance(self.observation, LinearMap)
