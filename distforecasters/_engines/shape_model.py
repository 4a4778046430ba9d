"""The forecasting half of shape-preserving prediction, for curves that are already registered."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, interpolate_rows
from .._component import fresh
from ..dynamics import SwitchingVAR
from ..filters import Gaussian
from ..phase import Phase, WarpForecast
from ..registration import Aligned
from .base import Pointwise
from .curve import CurveModel


class State(NamedTuple):
    dynamics: Any
    phase: Any


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """A phase model and an amplitude model on `grid`; every `stride`-th point is the user's."""

    phase: Phase
    amplitude: CurveModel
    grid: Array
    stride: int

    def fit(self, aligned: Aligned, X: Array, fitted: dict[bytes, CurveModel]) -> "ShapeModel":
        """A fitted copy. `fitted` keeps the amplitude models of these rows, by their inputs."""
        phase = fresh(self.phase).fit(aligned.warps, aligned.amplitudes, self.grid)
        regimes = phase.track(aligned.warps, aligned.amplitudes)[1].regimes
        inputs = self._inputs(X, regimes)
        key = inputs[1:].tobytes()  # the first regime is a guess, and no row is fitted to it
        if key not in fitted:
            reducer, dynamics = fresh(self.amplitude.reducer), fresh(self.amplitude.dynamics)
            if isinstance(dynamics, SwitchingVAR):
                dynamics.n_regimes = regimes.shape[1]
            amplitude = replace(self.amplitude, reducer=reducer, dynamics=dynamics)
            amplitude.fit(aligned.amplitudes, self.grid, inputs)
            fitted[key] = amplitude
        return replace(self, phase=phase, amplitude=fitted[key])

    def _inputs(self, X: Array, regimes: Array) -> Array:
        switching = isinstance(self.amplitude.dynamics, SwitchingVAR) and regimes.shape[1] > 1
        return np.hstack([X, regimes]) if switching else X

    def compose(self, amplitudes: Array, warps: Array) -> Array:
        """amplitude∘warp, at the user's points."""
        if len(self.grid) == 1:
            return np.atleast_2d(amplitudes)
        return interpolate_rows(warps[:, :: self.stride], self.grid, amplitudes)

    def track(
        self, aligned: Aligned, X: Array, state: State | None = None
    ) -> tuple[State, Gaussian, WarpForecast]:
        """The state after the rows, and the one-step forecasts of their scores and warps."""
        dynamics, phase = state or (None, None)
        phase, warping = self.phase.track(aligned.warps, aligned.amplitudes, phase)
        scores, inputs = self.amplitude.scores(aligned.amplitudes), self._inputs(X, warping.regimes)
        dynamics, predicted = self.amplitude.track(scores, inputs, dynamics)
        return State(dynamics, phase), predicted, warping

    def forecast(self, state: State, steps: Array, X: Array) -> Pointwise:
        warping = self.phase.forecast(state.phase, steps[-1])
        inputs = self._inputs(X, warping.regimes)
        predicted = self.amplitude.forecast(state.dynamics, steps[-1], inputs)
        return self.pointwise(predicted, warping, steps - 1)

    def pointwise(self, predicted: Gaussian, warping: WarpForecast, rows: Array) -> Pointwise:
        """The variance is the mean squared error over the warps that may occur."""
        amplitude, scenarios = self.amplitude.pointwise(predicted, rows), self.phase.scenarios_
        mean = self.compose(amplitude.mean, warping.warps[rows])
        variance = np.empty_like(mean)
        for k, weights in enumerate(warping.weights[rows]):
            timing = (self.compose(amplitude.mean[k], scenarios) - mean[k]) ** 2
            squares = timing + self.compose(amplitude.variance[k], scenarios)
            variance[k] = (weights[:, None] * squares).sum(axis=0)
        return Pointwise(mean, variance)

    def simulate(
        self, state: State, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        inputs = self._inputs(X, self.phase.forecast(state.phase, steps[-1]).regimes)
        amplitudes = self.amplitude.simulate(state.dynamics, steps, inputs, n_paths, random)
        chosen = self.phase.simulate(state.phase, steps[-1], n_paths, random)[:, steps - 1]
        flat = amplitudes.reshape(-1, len(self.grid))
        return self.compose(flat, self.phase.scenarios_[chosen.ravel()]).reshape(*chosen.shape, -1)
