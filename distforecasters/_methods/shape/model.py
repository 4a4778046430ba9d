"""The forecasting half of shape-preserving prediction, for curves that are already registered."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._combination.report import first_member
from ..._core.arrays import Array, observed_rows
from ..._core.component import fresh, unwrapped
from ..._core.context import Context
from ..._core.interpolation import interpolate_rows, interpolate_smoothly
from ..._core.predictions import Pointwise, concatenate
from ..._core.validation import N_REFITS, Targets, Validation, refit_origins
from ...dynamics import SwitchingVAR
from ...phase import Phase, WarpForecast
from ...registration import Aligned
from ...registration._warps import invert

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
    is_cubic: bool = False  # in its interpolation, which the choice among models does without

    def fit(self, aligned: Aligned, X: Array, context: Context, earlier: list["Fit"]) -> "Fit":
        """A fitted copy. It may share the amplitude model of an `earlier` fit to the same rows."""
        model, chain, regimes = self._with_fitted_phase(aligned)
        for other in earlier:
            # The first regime is a guess, and no row is fitted to it.
            if not self._switching or np.array_equal(other.regimes[1:], regimes[1:]):
                model = replace(model, amplitude=other.model.amplitude)
                return Fit(model, ShapeState(other.state.dynamics, chain), regimes)
        state = model.amplitude.fit(aligned.amplitudes, model._with_regimes(X, regimes), context)
        return Fit(model, ShapeState(state, chain), regimes)

    def cross_validate(
        self, aligned: Aligned, X: Array, context: Context, targets: list[Targets]
    ) -> tuple["ShapeModel", Validation]:
        """A fitted copy, and its forecasts of unseen periods."""
        model, chain, regimes = self._with_fitted_phase(aligned)
        X = model._with_regimes(X, regimes)
        state, amplitudes = model.amplitude.cross_validate(aligned.amplitudes, X, context, targets)
        phases = model._earlier_phases(aligned, targets[0].periods)
        forecasts = [
            None if amplitude is None else model._unseen(amplitude, aligned, phases, each)
            for amplitude, each in zip(amplitudes, targets, strict=True)
        ]
        return model, Validation(ShapeState(state, chain), forecasts)

    def _with_fitted_phase(self, aligned: Aligned) -> tuple["ShapeModel", Any, Array]:
        """A copy whose amplitude model is yet to be fitted; the phase's state; the regimes."""
        phase = fresh(self.phase).fit(aligned.warps, aligned.amplitudes, self.grid)
        chain, warping = phase.track(aligned.warps, aligned.amplitudes)
        model = replace(self, phase=phase, amplitude=deepcopy(self.amplitude))
        if model._switching:
            model._switching.n_regimes = warping.regimes.shape[1]
        return model, chain, warping.regimes

    @property
    def _is_timing_certain(self) -> bool:
        return not np.ptp(self.phase.scenarios_, axis=0).any()

    def _earlier_phases(self, aligned: Aligned, periods: Array) -> dict[int, Phase]:
        """Phase models by the period from which they forecast, each fitted to those before it."""
        if self._is_timing_certain:
            return {0: self.phase}
        phases = {}
        for origin in refit_origins(observed_rows(aligned.warps), periods, N_REFITS).tolist():
            early = aligned.warps[:origin], aligned.amplitudes[:origin], self.grid
            phases[origin] = fresh(self.phase).fit(*early)
        return phases

    def _unseen(
        self, amplitude: Pointwise, aligned: Aligned, phases: dict[int, Phase], targets: Targets
    ) -> Pointwise | None:
        periods, parts = targets.periods[-len(amplitude) :], []
        for (start, phase), stop in zip(phases.items(), [*phases, np.inf][1:], strict=True):
            if (own := (start <= periods) & (periods < stop)).any():
                warping = _hindcast_warps(phase, aligned, Targets(periods[own], targets.step))
                parts.append(replace(self, phase=phase).pointwise(Parts(amplitude[own], warping)))
        return concatenate(parts) if parts else None

    @property
    def _switching(self) -> SwitchingVAR | None:
        dynamics = unwrapped(first_member(self.amplitude).dynamics)
        return dynamics if isinstance(dynamics, SwitchingVAR) else None

    def _with_regimes(self, X: Array, regimes: Array) -> Array:
        """If the dynamics switch, all members get the regimes' probabilities as further drivers."""
        if not self._switching or regimes.shape[1] == 1:
            return X
        if X.ndim == 3:
            regimes = np.broadcast_to(regimes[..., None], (*regimes.shape, X.shape[2]))
        return np.concatenate([X[: len(regimes)], regimes], axis=1)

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
        X = self._with_regimes(X, warping.regimes)
        dynamics, predicted = self.amplitude.track(aligned.amplitudes, X, dynamics)
        return ShapeState(dynamics, phase), Parts(predicted, warping)

    def forecast(self, state: ShapeState, steps: Array, X: Array) -> Pointwise:
        warping = self.phase.forecast(state.phase, steps[-1])
        predicted = self.amplitude.forecast(
            state.dynamics, steps, self._with_regimes(X, warping.regimes)
        )
        forecast = self.pointwise(
            Parts(predicted, WarpForecast(*(part[steps - 1] for part in warping)))
        )
        if self._switches(warping) and (later := steps > 1).any():  # phase moves the amplitude
            paths = self.simulate(state, steps[later], X, _PATHS, np.random.default_rng(0), 1.0)
            forecast.variance[later] = np.mean((paths - forecast.mean[later]) ** 2, axis=0)
        return forecast

    def _switches(self, warping: WarpForecast) -> bool:
        return warping.regimes.shape[1] > 1 and self._switching is not None

    def pointwise(self, parts: Parts) -> Pointwise:
        """The variance is the mean squared error over the warps that may occur."""
        (amplitude, warping), scenarios = parts, self.phase.scenarios_
        mean = self.compose(amplitude.mean, warping.warps)
        if self._is_timing_certain:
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
        drivers = self._with_regimes(X, warping.regimes)

        def run(model: Any, start: Any, X: Array, **given: Array) -> Array:
            return model.simulate(start, steps, X, n_paths, np.random.default_rng(seed), **given)

        mean = self.amplitude.forecast(state.dynamics, steps, drivers).mean
        amplitudes = mean + (run(self.amplitude, state.dynamics, drivers) - mean) * noise
        if self._switches(warping):
            # The same shocks along each path's own regimes. A partner's errors hold its share.
            main, (start, share) = (
                self.amplitude.first,
                self.amplitude.part_of_first(state.dynamics),
            )
            own = self.phase.regimes_along(state.phase, chosen)
            if share:
                moves = run(main, start, X, regimes=own) - run(main, start, drivers)
                amplitudes += np.sqrt(share) * moves
        chosen = chosen[:, steps - 1]
        flat = amplitudes.reshape(-1, len(self.grid))
        return self.compose(flat, self.phase.scenarios_[chosen.ravel()]).reshape(*chosen.shape, -1)


class Fit(NamedTuple):
    model: ShapeModel
    state: ShapeState
    regimes: Array  # of the training rows


def _hindcast_warps(phase: Phase, aligned: Aligned, targets: Targets) -> WarpForecast:
    periods, step = targets
    if step == 1:
        return WarpForecast(
            *(part[periods] for part in phase.track(aligned.warps, aligned.amplitudes)[1])
        )
    chain, done, found = None, 0, []
    for period in periods.tolist():
        if (known := max(period - step + 1, 1)) > done:
            new = aligned.warps[done:known], aligned.amplitudes[done:known]
            chain, done = phase.track(*new, chain)[0], known
        found.append([part[-1] for part in phase.forecast(chain, step)])
    return WarpForecast(*map(np.array, zip(*found, strict=True)))
