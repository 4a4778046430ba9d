"""Dynamics whose variances follow the size of their recent errors.

Calm and wild spells come in runs. Each score's variance is scaled by a moving average of its
squared standardised errors, the volatility, which is 1 where the model is right.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._arrays import Array
from ..dynamics import Dynamics
from ..filters import Gaussian

_DECAY = 0.5 ** (1 / 15)  # a half-life of 15 periods
_TRUST = 0.8  # the volatility's weight beside the model's own variance
_LARGEST_SQUARE = 16.0  # one wild period counts as four deviations at most


class State(NamedTuple):
    dynamics: Any
    volatility: Array


def deviations(predicted: Gaussian) -> Array:
    """The standard deviation of each score."""
    return np.sqrt(np.maximum(np.diagonal(predicted.covariance, axis1=1, axis2=2), 1e-300))


def _factors(volatility: Array) -> Array:
    return np.sqrt(1 - _TRUST + _TRUST * volatility)


def _scaled(predicted: Gaussian, factors: Array) -> Gaussian:
    return Gaussian(predicted.mean, factors[:, :, None] * predicted.covariance * factors[:, None])


def _factors_ahead(state: State, horizon: int) -> Array:
    return _factors(1 + (state.volatility - 1) * _DECAY ** np.arange(horizon)[:, None])


def track(
    dynamics: Dynamics, scores: Array, X: Array, state: State | None
) -> tuple[State, Gaussian]:
    """As `Dynamics.track`."""
    inner, first = state or (None, np.ones(scores.shape[1]))
    inner, predicted = dynamics.track(scores, X, inner)
    errors = np.abs(scores - predicted.mean) / deviations(predicted)
    squares = np.where(np.isnan(errors), 1.0, np.minimum(errors, _LARGEST_SQUARE**0.5) ** 2)
    later = lfilter([1 - _DECAY], [1, -_DECAY], squares, axis=0, zi=_DECAY * first[None])[0]
    return State(inner, later[-1]), _scaled(predicted, _factors(np.vstack([first, later[:-1]])))


def forecast(dynamics: Dynamics, state: State, horizon: int, X: Array) -> Gaussian:
    """As `Dynamics.forecast`. The volatility fades toward 1."""
    return _scaled(dynamics.forecast(state.dynamics, horizon, X), _factors_ahead(state, horizon))


def simulate(
    dynamics: Dynamics,
    state: State,
    horizon: int,
    X: Array,
    n_paths: int,
    random: np.random.Generator,
) -> Array:
    """As `Dynamics.simulate`."""
    mean = dynamics.forecast(state.dynamics, horizon, X).mean
    paths = dynamics.simulate(state.dynamics, horizon, X, n_paths, random)
    return mean + (paths - mean) * _factors_ahead(state, horizon)
