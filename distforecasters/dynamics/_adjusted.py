"""Dynamics that run on seasonally adjusted scores, and whose forecasts get the seasons back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.validation import Targets, Validation
from .._time.patterns import SeasonalPattern
from .._time.seasons import pattern_for
from ..filters import Gaussian
from ._base import Track
from ._regression.base import CorrelatedCells


class AdjustedState(NamedTuple):
    inner: Any
    time: int


def adjusted(dynamics: Any, scores: Array, X: Array, context: Any) -> Any:
    """The dynamics, yet to be fitted, behind any further seasons that their `sp` asks for."""
    dynamics.context = context
    pattern = pattern_for(getattr(dynamics, "sp", None), context, scores, X)
    return dynamics if pattern is None else SeasonallyAdjusted(dynamics, pattern)


@dataclass(frozen=True, eq=False)
class SeasonallyAdjusted:
    """It has the methods of `Dynamics`."""

    dynamics: Any
    pattern: SeasonalPattern

    def _seasons(self, start: int, count: int) -> Array:
        return self.pattern.at(start + np.arange(count))

    def fit(self, scores: Array, X: Array) -> None:
        self.dynamics.fit(scores - self._seasons(0, len(scores)), X)

    def cross_validate(self, scores: Array, X: Array, targets: list[Targets]) -> Validation | None:
        seasons = self._seasons(0, len(scores))
        found = self.dynamics.cross_validate(scores - seasons, X, targets)
        if found is None:
            return None
        forecasts = [
            None if each is None else _moved(each, seasons[periods[-len(each.mean) :]])
            for each, (periods, _) in zip(found.forecasts, targets, strict=True)
        ]
        return Validation(AdjustedState(found.state, len(scores)), forecasts)

    def track(self, scores: Array, X: Array, state: Any = None) -> Track:
        inner, time = state or (None, 0)
        seasons = self._seasons(time, len(scores))
        inner, predicted = self.dynamics.track(scores - seasons, X, inner)
        return Track(AdjustedState(inner, time + len(scores)), _moved(predicted, seasons))

    def forecast(self, state: AdjustedState, horizon: int, X: Array) -> Any:
        predicted = self.dynamics.forecast(state.inner, horizon, X)
        return _moved(predicted, self._seasons(state.time, horizon))

    def simulate(
        self, state: AdjustedState, horizon: int, X: Array, *drawing: Any, **given: Any
    ) -> Array:
        paths = self.dynamics.simulate(state.inner, horizon, X, *drawing, **given)
        return paths + self._seasons(state.time, horizon)

    def denoise(self, scores: Array, X: Array, smooth: bool) -> Array:
        seasons = self._seasons(0, len(scores))
        return self.dynamics.denoise(scores - seasons, X, smooth) + seasons


def _moved(predicted: Any, seasons: Array) -> Any:
    if isinstance(predicted, CorrelatedCells):
        return replace(predicted, mean=predicted.mean + seasons)
    return Gaussian(predicted.mean + seasons, predicted.covariance)
