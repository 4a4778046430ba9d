"""The volatility of scores up to release 0.2: a moving average of squared standardised errors.

It scaled the variances of a density pipeline's dynamics, and in release 0.1 those of curves too.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._auto.density import Moments
from .._base.component import unwrapped
from .._numerics.arrays import Array
from ..dynamics import Dynamics
from ..dynamics._base import Track
from ..filters import Gaussian

# A half-life of 15 periods gives an effective sample of about 43 errors, from which a standard
# deviation is estimated to about 10%.
_DECAY = 0.5 ** (1 / 15)
# The volatility's weight beside the model's own variance, so that a run of tiny errors cannot cut a
# deviation to under 45%.
_TRUST = 0.8
_LARGEST_SQUARE = 16.0  # an outlier counts as four standard deviations at most


class VolatilityState(NamedTuple):
    dynamics: Any
    volatility: Array


def _deviations(predicted: Gaussian) -> Array:
    """Return the standard deviation of each score."""
    return np.sqrt(np.maximum(np.diagonal(predicted.covariance, axis1=1, axis2=2), 1e-300))


def _factors(volatility: Array) -> Array:
    """Return the factors on the standard deviations, with the volatility shrunk toward 1."""
    return np.sqrt(1 - _TRUST + _TRUST * volatility)


def _scaled(predicted: Gaussian, factors: Array) -> Gaussian:
    return Gaussian(predicted.mean, factors[:, :, None] * predicted.covariance * factors[:, None])


def _factors_ahead(state: VolatilityState, horizon: int) -> Array:
    """Return the factors for each step ahead, as the volatility decays toward 1."""
    return _factors(1 + (state.volatility - 1) * _DECAY ** np.arange(horizon)[:, None])


@dataclass(frozen=True, eq=False)
class Volatile:
    """Fitted dynamics whose variances are scaled by the volatility of their recent errors.

    Further arguments, such as regimes, are passed on to the dynamics.
    """

    dynamics: Dynamics

    corrects_bias, is_gaussian = False, True

    @property
    def wrapped_(self) -> Any:
        return unwrapped(self.dynamics)

    def track(
        self, scores: Array, X: Array, state: VolatilityState | None = None, **given: Any
    ) -> Track:
        inner, first = state or (None, np.ones(scores.shape[1]))
        inner, predicted = self.dynamics.track(scores, X, inner, **given)
        errors = np.abs(scores - predicted.mean) / _deviations(predicted)
        squares = np.where(np.isnan(errors), 1.0, np.minimum(errors, _LARGEST_SQUARE**0.5) ** 2)
        later = lfilter([1 - _DECAY], [1, -_DECAY], squares, axis=0, zi=_DECAY * first[None])[0]
        factors = _factors(np.vstack([first, later[:-1]]))
        return Track(VolatilityState(inner, later[-1]), _scaled(predicted, factors))

    def signal(self, scores: Array, X: Array, smooth: bool) -> tuple[Array, Array]:
        return self.wrapped_.signal(scores, X, smooth)

    def forecast(self, state: VolatilityState, horizon: int, X: Array, **given: Any) -> Gaussian:
        """Forecast the scores, with a volatility that decays toward 1 over the horizon."""
        predicted = self.dynamics.forecast(state.dynamics, horizon, X, **given)
        return _scaled(predicted, _factors_ahead(state, horizon))

    def simulate(
        self,
        state: VolatilityState,
        horizon: int,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        **given: Any,
    ) -> Array:
        mean = self.dynamics.forecast(state.dynamics, horizon, X, **given).mean
        paths = self.dynamics.simulate(state.dynamics, horizon, X, n_paths, random, **given)
        return mean + (paths - mean) * _factors_ahead(state, horizon)


@dataclass(frozen=True, eq=False)
class ScaledByVolatility:
    """An adapter that gives `Volatile` dynamics the interface of `ScaledDynamics`."""

    volatile: Volatile

    def track(
        self, scores: Array, X: Array, state: VolatilityState | None = None
    ) -> tuple[VolatilityState, Moments]:
        state, predicted = self.volatile.track(scores, X, state)
        return state, Moments(predicted.mean, _deviations(predicted))

    def forecast(self, state: VolatilityState, steps: Array, X: Array) -> Moments:
        predicted = self.volatile.forecast(state, steps[-1], X)
        return Moments(predicted.mean[steps - 1], _deviations(predicted)[steps - 1])

    def shocks(self, state: VolatilityState, steps: Array, X: Array, count: int) -> Array:
        """Simulate standardised errors, of shape (steps, count, scores)."""
        mean, deviation = self.forecast(state, steps, X)
        paths = self.volatile.simulate(state, steps[-1], X, count, np.random.default_rng(0))
        return ((paths[:, steps - 1] - mean) / deviation).swapaxes(0, 1)
