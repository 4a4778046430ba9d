"""A forecast, mixed with moved copies of itself: for real spikes, and for a jump that may last."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._calibration.mixture import affine, mixture
from .._core import densities
from .._core.arrays import Array, Bounds
from .._core.densities import Densities
from .._core.predictions import Prediction

_MOST_WEIGHT = 0.95  # of all scenarios together


class Scenario(NamedTuple):
    """With probability `weight`, a value is ``slope * value + offset`` instead.

    The weight is lowered if it would move the mean by more than `reach` standard deviations.
    """

    weight: float
    slope: float
    offset: Array | float
    reach: float = np.inf


def mixed(forecast: Prediction, scenarios: Sequence[Scenario], bounds: Bounds) -> Prediction:
    """The mixture of the forecast and its scenarios, within the bounds."""
    if not scenarios:
        return forecast
    if isinstance(forecast, Densities):
        mean, variance = densities.mean(forecast)[:, None], densities.variance(forecast)[:, None]
    else:
        mean, variance = forecast.mean, forecast.variance
    weights = np.array([_weights(each, mean, variance) for each in scenarios])
    weights /= np.maximum(weights.sum(axis=0) / _MOST_WEIGHT, 1)
    weights = np.vstack([1 - weights.sum(axis=0), weights])
    return _mixture(forecast, [Scenario(1, 1, 0), *scenarios], weights, bounds)


def moved(forecast: Prediction, slope: float, offset: float, bounds: Bounds) -> Prediction:
    """The forecast of ``slope * value + offset``."""
    return _mixture(forecast, [Scenario(1, slope, offset)], np.ones((1, len(forecast))), bounds)


def _weights(scenario: Scenario, mean: Array, variance: Array) -> Array:
    if np.isinf(scenario.reach):
        return np.full(len(mean), scenario.weight)
    moves = (((scenario.slope - 1) * mean + scenario.offset) ** 2).mean(axis=1)
    limits = scenario.reach * np.sqrt(variance.mean(axis=1) / np.where(moves > 0, moves, np.inf))
    return np.minimum(scenario.weight, limits)


def _mixture(
    forecast: Prediction, scenarios: Sequence[Scenario], weights: Array, bounds: Bounds
) -> Prediction:
    parts = [affine(forecast, each.slope, each.offset) for each in scenarios]
    mixed: Any = mixture(parts, weights, bounds)
    if isinstance(forecast, Densities) or all(np.ndim(each.offset) == 0 for each in scenarios):
        return mixed
    means = [np.clip(each.slope * forecast.mean + each.offset, *bounds) for each in scenarios]
    return replace(mixed, mean=np.einsum("pr,prc->rc", weights, means))  # a density stays one
