"""A filter that outliers cannot drag along, as a distforecasters plugin."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from distforecasters.filters import ExtendedFilter, Gaussian, System
from distforecasters.hookspecs import Register, hookimpl

__all__ = ["RobustFilter"]

Array = NDArray[np.float64]


class RobustFilter(ExtendedFilter):
    """Kalman filter for observations of which a few are wild.

    Each observation is taken both as ordinary and as an outlier with far more noise. The two
    beliefs are weighted by their probabilities and merged into one Gaussian.

    Parameters
    ----------
    contamination : float in (0, 1), default 0.05
        The prior probability of an outlier.
    inflation : float above 1, default 100.0
        How many times the observation variance an outlier has.
    """

    def __init__(self, contamination: float = 0.05, inflation: float = 100.0) -> None:
        self.contamination = contamination
        self.inflation = inflation
        super().__init__()

    def start(self, system: System) -> Gaussian:
        """The initial belief."""
        if not (0 < self.contamination < 1 < self.inflation):
            raise ValueError(f"{self!r} needs 0 < contamination < 1 and inflation > 1.")
        return system.initial

    def update_step(
        self, system: System, belief: Gaussian, observation: Array, time: int
    ) -> tuple[Gaussian, Array]:
        """Condition on an observation that may be an outlier."""
        noisy = replace(system, observation_noise=self.inflation * system.observation_noise)
        calm, calm_log = super().update_step(system, belief, observation, time)
        wild, wild_log = super().update_step(noisy, belief, observation, time)
        wild_log = wild_log + np.log(self.contamination)
        total = np.logaddexp(calm_log + np.log1p(-self.contamination), wild_log)

        share = np.exp(wild_log - total)[:, None, None]
        gap = (wild.mean - calm.mean)[:, :, None]
        within = (1 - share) * calm.covariance + share * wild.covariance
        between = share * (1 - share) * gap @ gap.mT
        return Gaussian(calm.mean + (share * gap)[:, :, 0], within + between), total


@hookimpl
def register_filters(register: Register) -> None:
    register("robust", RobustFilter)
