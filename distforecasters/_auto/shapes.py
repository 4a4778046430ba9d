"""Shape-preserving prediction (Jiao and Ombao) as a member, with variances and simulated curves.

Amplitude and phase are forecast separately, by the method in `_papers/shape_preserving.py`.
`ShapeModel` adds the uncertainty of both. `ShapePreservingModel` registers the curves, selects a
model by cross-validation, and forecasts the amplitudes by a combination.
"""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from scipy.interpolate import CubicSpline

from .._base.backtest import N_REFITS, Targets, Validation, refit_origins, rolling_origins
from .._base.completion import Completion
from .._base.component import fresh
from .._base.grid import Grid
from .._base.member import Context, Wrapper
from .._base.rows import Curves
from .._numerics.arrays import Array, observed_rows, stretched, unit_grid
from .._numerics.predictions import Pointwise, concatenate
from .._papers.shape_preserving import Parts, ShapeMethod, ShapeState
from .._papers.shape_selection import CrossValidation, with_gaps
from ..phase import Phase, WarpForecast
from ..registration import Aligned, IdentityRegistration, Registration
from ..registration._alignment import working_size
from .curves import CurveCandidates

_PATHS = 400  # simulated paths, which give a standard deviation to within 4%


class ShapeModel(ShapeMethod):
    """The paper's method, with variances, simulated curves, and out-of-sample forecasts."""

    def cross_validate(
        self, aligned: Aligned, X: Array, context: Context, targets: list[Targets]
    ) -> tuple[Self, Validation]:
        """Return a fitted copy, and its state and out-of-sample forecasts."""
        model, chain, regimes = self._with_fitted_phase(aligned)
        X = model._with_regimes(X, regimes)
        state, amplitudes = model.amplitude.cross_validate(aligned.amplitudes, X, context, targets)
        phases = model._earlier_phases(aligned, targets[0].periods)
        forecasts = [
            None if amplitude is None else model._unseen(amplitude, aligned, phases, each)
            for amplitude, each in zip(amplitudes, targets, strict=True)
        ]
        return model, Validation(ShapeState(state, chain), forecasts)

    @property
    def _is_timing_certain(self) -> bool:
        return not np.ptp(self.phase.scenarios_, axis=0).any()

    def _earlier_phases(self, aligned: Aligned, periods: Array) -> dict[int, Phase]:
        """Return phase models by forecast origin, each fitted to the periods before its origin."""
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
        """Compose out-of-sample forecasts of the amplitudes with those of the warps."""
        periods, parts = targets.periods[-len(amplitude) :], []
        for (start, phase), stop in zip(phases.items(), [*phases, np.inf][1:], strict=True):
            if (own := (start <= periods) & (periods < stop)).any():
                warping = _hindcast_warps(phase, aligned, Targets(periods[own], targets.step))
                parts.append(replace(self, phase=phase).pointwise(Parts(amplitude[own], warping)))
        return concatenate(parts) if parts else None

    def forecast(self, state: ShapeState, steps: Array, X: Array) -> Pointwise:
        parts = self.forecast_parts(state, steps, X)
        forecast = self.pointwise(parts)
        # The amplitude depends on the uncertain phase state, so later variances are simulated.
        if self._switches(parts.warping) and (later := steps > 1).any():
            paths = self.simulate(state, steps[later], X, _PATHS, np.random.default_rng(0), 1.0)
            forecast.variance[later] = np.mean((paths - forecast.mean[later]) ** 2, axis=0)
        return forecast

    def _switches(self, warping: WarpForecast) -> bool:
        return warping.regimes.shape[1] > 1 and self._switching is not None

    def pointwise(self, parts: Parts) -> Pointwise:
        """Compose the forecast. Its variance is the mean squared error over the possible warps."""
        (amplitude, warping), scenarios = parts, self.phase.scenarios_
        mean = self.curves(parts)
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
        """Simulate amplitudes and warps, and compose them.

        `noise` scales the amplitudes' errors.
        """
        warping, seed = self.phase.forecast(state.phase, steps[-1]), random.integers(2**63)
        chosen = self.phase.simulate(state.phase, steps[-1], n_paths, random)
        drivers = self._with_regimes(X, warping.regimes)

        def run(model: Any, start: object, X: Array, **given: Array) -> Array:
            return model.simulate(start, steps, X, n_paths, np.random.default_rng(seed), **given)

        mean = self.amplitude.forecast(state.dynamics, steps, drivers).mean
        amplitudes = mean + (run(self.amplitude, state.dynamics, drivers) - mean) * noise
        if self._switches(warping):
            # Rerun the main member with the same shocks along each path's own regimes, and add the
            # difference. The other members' errors already include their share of this variance.
            main = self.amplitude.first
            start, share = self.amplitude.part_of_first(state.dynamics)
            own = self.phase.regimes_along(state.phase, chosen)
            if share:
                moves = run(main, start, X, regimes=own) - run(main, start, drivers)
                amplitudes += np.sqrt(share) * moves
        chosen = chosen[:, steps - 1]
        flat = amplitudes.reshape(-1, len(self.grid))
        return self.compose(flat, self.phase.scenarios_[chosen.ravel()]).reshape(*chosen.shape, -1)


def _hindcast_warps(phase: Phase, aligned: Aligned, targets: Targets) -> WarpForecast:
    """Forecast the warp of each target from the periods up to `targets.step` before it."""
    periods, step = targets
    if step == 1:
        tracked = phase.track(aligned.warps, aligned.amplitudes)[1]
        return WarpForecast(*(part[periods] for part in tracked))
    origins = rolling_origins(
        lambda new, chain: phase.track(aligned.warps[new], aligned.amplitudes[new], chain)[0],
        targets,
    )
    found = [[part[-1] for part in phase.forecast(chain, step)] for chain, _ in origins]
    return WarpForecast(*map(np.array, zip(*found, strict=True)))


@dataclass(eq=False)
class ShapePreservingModel(Wrapper):
    """A member that registers curves, and selects and fits a shape-preserving model of them."""

    registration: Registration
    phase: Phase
    candidates: CurveCandidates
    validation: CrossValidation
    takes_curves = True
    takes_missing_X = False

    def fit(self, rows: Array, X: Array, context: Context) -> ShapeState:
        return self.cross_validate(rows, X, context, context.kind.targets(rows)[:1]).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        points = context.kind.grid.points
        self.completion, curves = Completion.learn(rows, points)
        # Composing with a warp interpolates, so coarse curves are refined first.
        size, seen = len(points), observed_rows(rows)
        stride = max((working_size(size) - 1) // (size - 1), 1) if size > 2 else 1
        places = np.arange((size - 1) * stride + 1) / stride
        grid = np.interp(places, np.arange(size), unit_grid(points))
        self.shape = ShapeModel(self.phase, self.candidates.main.member, grid, stride)
        context = replace(context, _kind=replace(cast(Curves, context.kind), grid=Grid(grid)))
        X, refined, first_phase = self._refine_drivers(X), self._refine(curves[seen]), self.phase

        def final_fit(registration: Registration, shape: ShapeModel) -> tuple[Any, Validation]:
            """Fit the selected model with the partners and with cubic interpolation.

            Both are left out during selection, which makes that much faster.
            """
            shape = replace(shape, is_cubic=not isinstance(registration, IdentityRegistration))
            aligned = shape.split(refined, Aligned(registration.amplitudes_, registration.warps_))
            aligned = with_gaps(aligned, seen)
            amplitude = self.candidates.combination(aligned.amplitudes, context)
            return replace(shape, amplitude=amplitude).cross_validate(aligned, X, context, targets)

        may_skip_warping = isinstance(self.registration.alternatives()[0], IdentityRegistration)
        choice = self.validation.choose(self.registration, self.shape, refined, seen, X, context)
        self.registration, shape, self.selection = choice
        self.shape, found = final_fit(self.registration, shape)
        has_partners = len(self.shape.amplitude.shares) > 1
        if self.keeps_paths and may_skip_warping and has_partners and X.shape[1]:
            # Drivers may explain what looked like timing, and the choice was made without them.
            identity = IdentityRegistration().fit(refined, grid)
            plainest = replace(shape, phase=first_phase.alternatives(len(refined))[0])
            plain, other = final_fit(identity, plainest)
            both = other.forecasts[0], found.forecasts[0]
            if all(both) and self.validation.prefers(*both, curves[seen], grid[::stride]):
                self.registration, self.shape, found = identity, plain, other
                self.selection = [(*row[:-1], k == 0) for k, row in enumerate(self.selection)]
        self.phase, self.inner = self.shape.phase, self.shape.amplitude
        self.corrects_bias = self.inner.corrects_bias and not self.keeps_paths
        self.is_gaussian = self.inner.is_gaussian
        return found

    @property
    def keeps_paths(self) -> bool:  # type: ignore[override]
        return not isinstance(self.registration, IdentityRegistration)

    def _refine_drivers(self, X: Array) -> Array:
        return stretched(X, len(self.shape.grid)) if X.ndim == 3 else X

    def _refine(self, curves: Array) -> Array:
        """Interpolate complete curves to the finer working grid, by cubic splines."""
        grid = self.shape.grid
        if self.shape.stride == 1:
            return curves
        return CubicSpline(grid[:: self.shape.stride], curves, axis=1)(grid)

    def _align(self, values: Array) -> Aligned:
        """Split curves into amplitudes and warps by the fitted registration.

        Empty rows stay NaN.
        """
        seen = observed_rows(values)
        if not seen.any():
            return Aligned(*np.full((2, len(values), len(self.shape.grid)), np.nan))
        curves = self._refine(self.completion.fill(values[seen]))
        return with_gaps(self.shape.split(curves, self.registration.transform(curves)), seen)

    def inner_inputs(self, rows: Array, X: Array) -> tuple[Array, Array]:
        """Return the amplitudes, and the drivers with any regimes, that the members receive."""
        aligned = self._align(rows)
        regimes = self.phase.track(aligned.warps, aligned.amplitudes)[1].regimes
        return aligned.amplitudes, self.shape._with_regimes(self._refine_drivers(X), regimes)

    def observe(self, rows: Array, X: Array, state: ShapeState | None = None) -> ShapeState:
        return self.shape.track(self._align(rows), self._refine_drivers(X), state)[0]

    def track(
        self, rows: Array, X: Array, state: ShapeState | None = None
    ) -> tuple[ShapeState, Pointwise]:
        state, predicted = self.shape.track(self._align(rows), self._refine_drivers(X), state)
        return state, self.shape.pointwise(predicted)

    def forecast(self, state: ShapeState, steps: Array, X: Array) -> Pointwise:
        return self.shape.forecast(state, steps, self._refine_drivers(X))

    def simulate(
        self,
        state: ShapeState,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        noise: Array | float = 1.0,
    ) -> Array:
        """Return simulated curves. `noise` multiplies each step's errors in amplitude."""
        return self.shape.simulate(state, steps, self._refine_drivers(X), n_paths, random, noise)
