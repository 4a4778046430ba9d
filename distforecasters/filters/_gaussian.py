"""Filters whose belief is one Gaussian.

They differ in a single thing: how they approximate the image of a Gaussian under a map. Given
that, conditioning and Rauch–Tung–Striebel smoothing are the same for all.

Särkkä (2013) sets out this common form.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from ._base import Filter
from ._system import Gaussian, System


class Image(NamedTuple):
    """Moments of f(state): mean, covariance, and covariance (batch, states, outputs) with it."""

    mean: Array
    covariance: Array
    cross: Array


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def normal_log_density(error: Array, variance: Array) -> Array:
    return -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)


class GaussianFilter(Filter):
    """Base class of filters whose beliefs are `Gaussian`."""

    @abstractmethod
    def image(self, function: Any, belief: Gaussian, time: int) -> Image:
        """Push a belief through ``system.transition`` or ``system.observation``."""

    def predict_step(self, system: System, belief: Gaussian, time: int) -> Gaussian:
        """Carry a belief from `time` to the next period."""
        image = self.image(system.transition, belief, time)
        return Gaussian(image.mean, symmetric(image.covariance) + system.state_noise)

    def update_step(
        self, system: System, belief: Gaussian, observation: Array, time: int
    ) -> tuple[Gaussian, Array]:
        """Condition on an observation."""
        image = self.image(system.observation, belief, time)
        error = observation - image.mean[:, 0]
        variance = np.maximum(image.covariance[:, 0, 0], 0) + system.observation_noise
        gain = image.cross / variance[:, None, None]
        posterior = Gaussian(
            belief.mean + gain[:, :, 0] * error[:, None],
            symmetric(belief.covariance - gain @ image.cross.mT),
        )
        return posterior, normal_log_density(error, variance)

    def signal(self, system: System, belief: Gaussian, time: int) -> tuple[Array, Array]:
        """The mean and variance of the observation without its noise."""
        image = self.image(system.observation, belief, time)
        return image.mean[:, 0], np.maximum(image.covariance[:, 0, 0], 0)

    def smooth(self, system: System, observations: Array) -> list[Gaussian]:
        """Filter forwards, then correct each belief by the one after it."""
        beliefs = self.filter(system, observations)
        for time in range(len(beliefs) - 2, -1, -1):
            now, later = beliefs[time], beliefs[time + 1]
            image = self.image(system.transition, now, time)
            predicted = symmetric(image.covariance) + system.state_noise
            gain = image.cross @ np.linalg.pinv(predicted, hermitian=True)
            beliefs[time] = Gaussian(
                now.mean + np.matvec(gain, later.mean - image.mean),
                symmetric(now.covariance + gain @ (later.covariance - predicted) @ gain.mT),
            )
        return beliefs
