"""The forecasting half of shape-preserving prediction, for curves that are already registered."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.component import fresh
from ..._core.interpolation import interpolate_rows
from ..._core.predictions import Pointwise
from ...dynamics import SwitchingVAR
from ...filters import Gaussian
from ...phase import Phase, WarpForecast
from ...registration import Aligned
from ..curve.engine import CurveModel


class ShapeState(NamedTuple):
    dynamics: Any
    phase: Any


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """A phase model and an amplitude model on `grid`; every `stride`-th point is the user's."""

    phase: Phase
    amplitude: CurveModel
    grid: Array
    stride: int

    def fit(self, aligned: Aligned, X: Array, earlier: list["ShapeModel"]) -> "ShapeModel":
        """A fitted copy. It may share the amplitude model of an `earlier` fit to the same rows."""
        phase = fresh(self.phase).fit(aligned.warps, aligned.amplitudes, self.grid)

        def regimes_of(phase: Phase) -> Array:
            return phase.track(aligned.warps, aligned.amplitudes)[1].regimes

        regimes = regimes_of(phase)
        for other in earlier:
            # The first regime is a guess, and no row is fitted to it.
            if not self._given(regimes) or np.array_equal(regimes_of(other.phase)[1:], regimes[1:]):
                return replace(self, phase=phase, amplitude=other.amplitude)
        reducer, dynamics = fresh(self.amplitude.reducer), fresh(self.amplitude.dynamics)
        if isinstance(dynamics, SwitchingVAR):
            dynamics.n_regimes = regimes.shape[1]
        amplitude = replace(self.amplitude, reducer=reducer, dynamics=dynamics)
        amplitude.fit(aligned.amplitudes, self.grid, X, **self._given(regimes))
        return replace(self, phase=phase, amplitude=amplitude)

    def _given(self, regimes: Array) -> dict[str, Array]:
        """The regimes as an argument, for dynamics that switch."""
        return {"regimes": regimes} if isinstance(self.amplitude.dynamics, SwitchingVAR) else {}

    def compose(self, amplitudes: Array, warps: Array) -> Array:
        """amplitude∘warp, at the user's points."""
        if len(self.grid) == 1:
            return np.atleast_2d(amplitudes)
        return interpolate_rows(warps[:, :: self.stride], self.grid, amplitudes)

    def track(
        self, aligned: Aligned, X: Array, state: ShapeState | None = None
    ) -> tuple[ShapeState, Gaussian, WarpForecast]:
        """The state after the rows, and the one-step forecasts of their scores and warps."""
        dynamics, phase = state or (None, None)
        phase, warping = self.phase.track(aligned.warps, aligned.amplitudes, phase)
        scores, given = self.amplitude.scores(aligned.amplitudes), self._given(warping.regimes)
        dynamics, predicted = self.amplitude.track(scores, X, dynamics, **given)
        return ShapeState(dynamics, phase), predicted, warping

    def forecast(self, state: ShapeState, steps: Array, X: Array) -> Pointwise:
        warping = self.phase.forecast(state.phase, steps[-1])
        given = self._given(warping.regimes)
        predicted = self.amplitude.forecast(state.dynamics, steps[-1], X, **given)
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
        self, state: ShapeState, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        given = self._given(self.phase.forecast(state.phase, steps[-1]).regimes)
        amplitudes = self.amplitude.simulate(state.dynamics, steps, X, n_paths, random, **given)
        chosen = self.phase.simulate(state.phase, steps[-1], n_paths, random)[:, steps - 1]
        flat = amplitudes.reshape(-1, len(self.grid))
        return self.compose(flat, self.phase.scenarios_[chosen.ravel()]).reshape(*chosen.shape, -1)
