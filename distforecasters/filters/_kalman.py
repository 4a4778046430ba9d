"""The Kalman filter, and its extension to nonlinear models by linearisation.

The first is due to Kalman (1960), and both are in Särkkä (2013).
"""

from typing import Any

import numpy as np

from .._core import kernels
from .._core.arrays import Array
from ._base import Run
from ._gaussian import GaussianFilter, Image
from ._system import Gaussian, System


class ExtendedFilter(GaussianFilter):
    """Extended Kalman filter: linearises the model at the current mean.

    The derivatives of nonlinear functions are numerical.
    """

    def image(self, function: Any, belief: Gaussian, time: int) -> Image:
        """The image under the function's tangent."""
        jacobian = function.jacobian(belief.mean, time)
        cross = belief.covariance @ jacobian.mT
        return Image(function(belief.mean[:, None], time)[:, 0], jacobian @ cross, cross)


class KalmanFilter(ExtendedFilter):
    """Kalman filter and smoother: exact, for linear models only."""

    def start(self, system: System) -> Gaussian:
        """The initial belief; refuses a nonlinear system."""
        if not system.is_linear:
            raise ValueError(
                f"{type(self).__name__} serves linear models only, and this one is nonlinear. "
                "Use filter='extended', 'unscented' or 'particle'."
            )
        return system.initial

    def run(self, system: System, observations: Array, belief: Any = None, time: int = 0) -> Run:
        """Filter from `belief` at `time`, in a compiled loop if the matrices are constant."""
        matrices: list[Any] = [
            getattr(function, "matrix", None)
            for function in (system.transition, system.observation)
        ]
        # A subclass may have changed the steps, which the compiled loop would bypass.
        if type(self) is not KalmanFilter or not all(isinstance(m, np.ndarray) for m in matrices):
            return super().run(system, observations, belief, time)
        belief = system.initial if belief is None else belief
        arrays = (observations, *matrices, system.state_noise, system.observation_noise, *belief)
        copies = [np.array(array, dtype=float, order="C") for array in arrays]
        outputs = kernels.structural.kalman(*copies)
        return Run(Gaussian(*copies[-2:]), *outputs)
