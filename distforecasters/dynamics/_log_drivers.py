"""Dynamics that also get the logarithm of those positive drivers which act by their ratios."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array, whole_rows
from ._base import Track

_LEAST_RATIO = 1.5  # of a driver's range; within less, its logarithm is all but straight
_LEAST_GAIN = 10.0  # in twice the log likelihood, which chance passes once in 150 times
_LEADING = 2  # scores: the location and the scale, where those move


def with_log_drivers(dynamics: Any, scores: Array, X: Array, season: int | None) -> Any:
    """A driver is judged by how its changes over a season explain the leading scores'."""
    lag, floors = season or 1, np.zeros(X.shape[1])
    changes = (scores[lag:] - scores[:-lag])[:, :_LEADING]
    seen = whole_rows(changes)

    def deviance(floors: Array) -> float:
        drivers = _logged(X, floors)
        design = np.column_stack([np.ones(len(changes)), drivers[lag:] - drivers[:-lag]])[seen]
        residuals = changes[seen] - design @ np.linalg.lstsq(design, changes[seen])[0]
        return seen.sum() * np.log((residuals**2).sum(axis=0) + 1e-300).sum()

    lows = X.min(axis=0) if seen.sum() > 2 * X.shape[1] + 2 else floors
    for k in np.flatnonzero((lows > 0) & (X.max(axis=0) > _LEAST_RATIO * lows)):
        tried = np.where(np.arange(len(floors)) == k, lows / 2, floors)
        floors = tried if deviance(tried) < deviance(floors) - _LEAST_GAIN else floors
    return OnLogDrivers(dynamics, floors) if floors.any() else dynamics


def _logged(X: Array, floors: Array) -> Array:
    """With the logarithm of each column that has a floor above 0, beside it."""
    return np.hstack([X, np.log(np.maximum(X, floors)[:, floors > 0])])


@dataclass(frozen=True, eq=False)
class OnLogDrivers:
    """It has the methods of `Dynamics`."""

    dynamics: Any
    floors: Array

    def drivers(self, X: Array) -> Array:
        return _logged(X, self.floors)

    def fit(self, scores: Array, X: Array) -> None:
        self.dynamics.fit(scores, self.drivers(X))

    def track(self, scores: Array, X: Array, state: Any = None) -> Track:
        return self.dynamics.track(scores, self.drivers(X), state)

    def forecast(self, state: Any, horizon: int, X: Array) -> Any:
        return self.dynamics.forecast(state, horizon, self.drivers(X))

    def simulate(self, state: Any, horizon: int, X: Array, *drawing: Any) -> Array:
        return self.dynamics.simulate(state, horizon, self.drivers(X), *drawing)

    def denoise(self, scores: Array, X: Array, smooth: bool) -> Array:
        return self.dynamics.denoise(scores, self.drivers(X), smooth)
