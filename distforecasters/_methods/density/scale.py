"""Dynamics whose deviations follow the size of their recent errors, by a `ConditionalScale`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._calibration.scale import OWN_ERRORS, ConditionalScale, RecentErrors
from ..._core.arrays import Array, column_means
from ...dynamics import Dynamics
from ...filters import Gaussian

_LARGEST = 4.0  # deviations, as which one wild period counts in a score's usual size


class ScaledState(NamedTuple):
    dynamics: Any
    recent: RecentErrors | None


class Moments(NamedTuple):
    """Of each score in some periods."""

    mean: Array
    deviation: Array


def _moments(predicted: Gaussian) -> Moments:
    return Moments(predicted.mean, np.sqrt(np.maximum(predicted.variance, 1e-300)))


@dataclass(frozen=True, eq=False)
class ScaledDynamics:
    dynamics: Dynamics
    scale: ConditionalScale
    sizes: Array  # of each score's errors on unseen periods, over what the dynamics claim
    n_rows: int  # of training, whose errors are smaller than those to come
    optimism: float  # by so much

    @classmethod
    def learn(
        cls, dynamics: Dynamics, scores: Array, X: Array, optimism: float
    ) -> "ScaledDynamics":
        mean, deviation = _moments(dynamics.track(scores, X, None)[1])
        errors = (scores - mean) / deviation
        squares = column_means(np.minimum(np.abs(errors), _LARGEST) ** 2)
        sizes = np.sqrt(OWN_ERRORS[0] + (1 - OWN_ERRORS[0]) * squares)
        scale = ConditionalScale.learn(optimism * errors, OWN_ERRORS)
        return cls(dynamics, scale, optimism * sizes, len(scores), optimism)

    def track(self, scores: Array, X: Array, state: Any = None) -> tuple[Any, Moments]:
        """The state after the rows, and their one-step forecasts."""
        inner, recent = state or (None, None)
        inner, predicted = self.dynamics.track(scores, X, inner)
        mean, deviation = _moments(predicted)
        errors = (scores - mean) / deviation
        errors[: self.n_rows if state is None else 0] *= self.optimism
        recent, before = self.scale.follow(errors, recent)
        factors = self.sizes * self.scale.factors(before, mean)
        return ScaledState(inner, recent), Moments(mean, factors * deviation)

    def forecast(self, state: Any, steps: Array, X: Array) -> Moments:
        mean, deviation = _moments(self.dynamics.forecast(state.dynamics, steps[-1], X))
        factors = self.scale.factors(self.scale.ahead(state.recent, steps), mean[steps - 1])
        return Moments(mean[steps - 1], self.sizes * factors * deviation[steps - 1])

    def shocks(self, state: Any, steps: Array, X: Array, count: int) -> Array:
        """Simulated errors (steps, count, scores), in the dynamics' own deviations."""
        mean, deviation = _moments(self.dynamics.forecast(state.dynamics, steps[-1], X))
        paths = self.dynamics.simulate(
            state.dynamics, steps[-1], X, count, np.random.default_rng(0)
        )
        return ((paths - mean) / deviation)[:, steps - 1].swapaxes(0, 1)
