"""The contract of a filter: two steps, from which streaming and batch runs both follow."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, matrix_root
from .._core.component import Component
from ._system import Gaussian, System


class Run(NamedTuple):
    """A pass over some observations. The arrays have the shape (n_periods, batch)."""

    belief: Any
    """What is known of the state in the period after the last."""
    mean: Array
    """The one-step forecast of each observation."""
    variance: Array
    """Its variance, observation noise included."""
    log_likelihood: Array
    """The log density of each observation given the earlier ones; zero if it is missing."""


class Filter(Component, ABC):
    """Base class: inference in a `System`.

    A belief is whatever the filter needs to describe the state. Steps return a new belief and
    leave the old one as it is. Observations have the shape (n_periods, batch), and a row of NaN
    is a missing period.
    """

    def start(self, system: System) -> Any:
        """The belief before the first observation. Raise here if the system cannot be served."""
        return system.initial

    @abstractmethod
    def predict_step(self, system: System, belief: Any, time: int) -> Any:
        """Carry a belief from `time` to the next period."""

    @abstractmethod
    def update_step(
        self, system: System, belief: Any, observation: Array, time: int
    ) -> tuple[Any, Array]:
        """The belief after an observation of shape (batch,), and its log density."""

    @abstractmethod
    def signal(self, system: System, belief: Any, time: int) -> tuple[Array, Array]:
        """The mean and variance of the observation without its noise."""

    @abstractmethod
    def smooth(self, system: System, observations: Array) -> list[Any]:
        """A belief for each period, given all the observations."""

    def draw(self, belief: Any, count: int, random: np.random.Generator) -> Array | None:
        """States (batch, count, states) from a belief. With None, forecasts count as Gaussian."""
        if not isinstance(belief, Gaussian):
            return None
        noise = random.standard_normal((len(belief.mean), count, belief.mean.shape[1]))
        return belief.mean[:, None] + noise @ matrix_root(belief.covariance)

    def filter(self, system: System, observations: Array) -> list[Any]:
        """A belief for each period, given the observations up to it."""
        steps = self._steps(system, observations, self.start(system), 0)
        return [posterior for posterior, _, _ in steps]

    def run(self, system: System, observations: Array, belief: Any = None, time: int = 0) -> Run:
        """Filter from `belief` at `time`, or from the start. Rows of NaN give forecasts."""
        belief = self.start(system) if belief is None else belief
        mean, variance, log_likelihood = np.empty((3, *observations.shape))
        steps = self._steps(system, observations, belief, time)
        for row, (_, density, following) in enumerate(steps):
            mean[row], variance[row] = self.signal(system, belief, time + row)
            log_likelihood[row], belief = density, following
        return Run(belief, mean, variance + system.observation_noise, log_likelihood)

    def _steps(
        self, system: System, observations: Array, belief: Any, start: int
    ) -> Iterator[tuple[Any, Any, Any]]:
        """Each period's posterior belief, its log density, and the next period's prior belief."""
        for time, observation in enumerate(observations, start):
            posterior, density = belief, np.zeros(len(observation))
            if not np.isnan(observation).any():
                posterior, density = self.update_step(system, belief, observation, time)
            belief = self.predict_step(system, posterior, time)
            yield posterior, density, belief
