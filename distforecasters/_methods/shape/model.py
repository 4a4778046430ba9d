"""The forecasting half of shape-preserving prediction, for curves that are already registered."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.component import fresh, unwrapped
from ..._core.interpolation import interpolate_rows, interpolate_smoothly
from ..._core.predictions import Pointwise
from ...dynamics import SwitchingVAR
from ...phase import Phase, WarpForecast
from ...registration import Aligned
from ...registration._warps import invert
from ..curve.blend import main_of, main_part, unfitted

_PATHS = 400  # fix a deviation to within 4%


class ShapeState(NamedTuple):
    dynamics: Any
    phase: Any


class Parts(NamedTuple):
    """The forecasts of the amplitudes and of the warps."""

    amplitude: Pointwise
    warping: WarpForecast


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """A phase model and an amplitude model on `grid`; every `stride`-th point is the user's."""

    phase: Phase
    amplitude: Any
    grid: Array
    stride: int
    is_cubic: bool = False  # in its interpolation; a model of release 0.1 is not

    def fit(self, aligned: Aligned, X: Array, earlier: list["Fit"]) -> "Fit":
        """A fitted copy. It may share the amplitude model of an `earlier` fit to the same rows."""
        phase = fresh(self.phase).fit(aligned.warps, aligned.amplitudes, self.grid)
        chain, warping = phase.track(aligned.warps, aligned.amplitudes)
        given = self._given(warping.regimes)
        for other in earlier:
            # The first regime is a guess, and no row is fitted to it.
            if not given or np.array_equal(other.parts.warping.regimes[1:], warping.regimes[1:]):
                amplitude, state, predicted = (
                    other.model.amplitude,
                    other.state.dynamics,
                    other.parts.amplitude,
                )
                break
        else:
            amplitude = self._unfitted_amplitude(warping.regimes.shape[1])
            state, predicted = amplitude.fit(aligned.amplitudes, self.grid, X, **given)
        model = replace(self, phase=phase, amplitude=amplitude)
        return Fit(model, ShapeState(state, chain), Parts(predicted, warping))

    def _unfitted_amplitude(self, n_regimes: int) -> Any:
        model = unfitted(self.amplitude)
        if isinstance(dynamics := main_of(model).dynamics, SwitchingVAR):
            dynamics.n_regimes = n_regimes
        return model

    def _given(self, regimes: Array) -> dict[str, Array]:
        """The regimes as an argument, for dynamics that switch."""
        switching = isinstance(unwrapped(main_of(self.amplitude).dynamics), SwitchingVAR)
        return {"regimes": regimes} if switching else {}

    def compose(self, amplitudes: Array, warps: Array, straight: bool = False) -> Array:
        """amplitude∘warp, at the user's points."""
        if len(self.grid) == 1:
            return np.atleast_2d(amplitudes)
        interpolate = interpolate_smoothly if self.is_cubic and not straight else interpolate_rows
        return interpolate(warps[:, :: self.stride], self.grid, amplitudes)

    def split(self, curves: Array, aligned: Aligned) -> Aligned:
        """A registration's result, with amplitudes that `compose` turns back into the curves."""
        if not self.is_cubic or (aligned.warps == self.grid).all():
            return aligned
        times = invert(aligned.warps, self.grid)
        rough = aligned.amplitudes - interpolate_rows(times, self.grid, curves)  # 0 if built in
        return Aligned(rough + interpolate_smoothly(times, self.grid, curves), aligned.warps)

    def track(
        self, aligned: Aligned, X: Array, state: ShapeState | None = None
    ) -> tuple[ShapeState, Parts]:
        """The state after the rows, and their one-step forecasts."""
        dynamics, phase = state or (None, None)
        phase, warping = self.phase.track(aligned.warps, aligned.amplitudes, phase)
        given = self._given(warping.regimes)
        dynamics, predicted = self.amplitude.track(aligned.amplitudes, X, dynamics, **given)
        return ShapeState(dynamics, phase), Parts(predicted, warping)

    def forecast(self, state: ShapeState, steps: Array, X: Array) -> Pointwise:
        warping = self.phase.forecast(state.phase, steps[-1])
        predicted = self.amplitude.forecast(
            state.dynamics, steps, X, **self._given(warping.regimes)
        )
        forecast = self.pointwise(
            Parts(predicted, WarpForecast(*(part[steps - 1] for part in warping)))
        )
        if self._switches(warping) and (later := steps > 1).any():  # phase moves the amplitude
            paths = self.simulate(state, steps[later], X, _PATHS, np.random.default_rng(0), 1.0)
            forecast.variance[later] = np.mean((paths - forecast.mean[later]) ** 2, axis=0)
        return forecast

    def _switches(self, warping: WarpForecast) -> bool:
        dynamics = unwrapped(main_of(self.amplitude).dynamics)
        return warping.regimes.shape[1] > 1 and getattr(dynamics, "_mixes_ahead", False)

    def pointwise(self, parts: Parts) -> Pointwise:
        """The variance is the mean squared error over the warps that may occur."""
        (amplitude, warping), scenarios = parts, self.phase.scenarios_
        mean = self.compose(amplitude.mean, warping.warps)
        if not np.ptp(scenarios, axis=0).any():  # timing is certain
            return Pointwise(mean, self.compose(amplitude.variance, warping.warps, straight=True))
        variance = np.empty_like(mean)
        for k, weights in enumerate(warping.weights):
            timing = (self.compose(amplitude.mean[k], scenarios) - mean[k]) ** 2
            squares = timing + self.compose(amplitude.variance[k], scenarios, straight=True)
            variance[k] = (weights[:, None] * squares).sum(axis=0)
        return Pointwise(mean, variance)

    def simulate(
        self,
        state: ShapeState,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        noise: Array | float,
    ) -> Array:
        warping, seed = self.phase.forecast(state.phase, steps[-1]), random.integers(2**63)
        chosen = self.phase.simulate(state.phase, steps[-1], n_paths, random)
        given = self._given(warping.regimes)

        def run(model: Any, start: Any, given: dict[str, Array]) -> Array:
            return model.simulate(start, steps, X, n_paths, np.random.default_rng(seed), **given)

        mean = self.amplitude.forecast(state.dynamics, steps, X, **given).mean
        amplitudes = mean + (run(self.amplitude, state.dynamics, given) - mean) * noise
        if self._switches(warping):
            # The same shocks along each path's own regimes. A partner's errors hold its share.
            main, (start, share) = (
                main_of(self.amplitude),
                main_part(self.amplitude, state.dynamics),
            )
            own = self._given(self.phase.regimes_along(state.phase, chosen))
            amplitudes += np.sqrt(share) * (run(main, start, own) - run(main, start, given))
        chosen = chosen[:, steps - 1]
        flat = amplitudes.reshape(-1, len(self.grid))
        return self.compose(flat, self.phase.scenarios_[chosen.ravel()]).reshape(*chosen.shape, -1)


class Fit(NamedTuple):
    """A fitted model, with what its `track` gives for the training rows."""

    model: ShapeModel
    state: ShapeState
    parts: Parts
