"""Shape-preserving prediction: forecast amplitude and phase apart, then put them together."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._arrays import Array, interpolate_rows, observed_rows, scatter_rows, unit_grid
from .._component import fresh
from ..dynamics import SwitchingVAR
from ..phase import Phase, WarpForecast
from ..registration import Aligned, IdentityRegistration, Registration
from ..registration._alignment import WORKING_POINTS, working_size
from .base import Engine, Pointwise, progress_bar
from .completion import Completion
from .curve import CurveModel
from .shape_selection import CrossValidation, Trial


class _State(NamedTuple):
    dynamics: Any
    phase: Any


def _with_regimes(model: CurveModel, X: Array, regimes: Array) -> Array:
    switching = isinstance(model.dynamics, SwitchingVAR) and regimes.shape[1] > 1
    return np.hstack([X, regimes]) if switching else X


def _fit_amplitudes(
    model: CurveModel, amplitudes: Array, grid: Array, X: Array, regimes: Array
) -> CurveModel:
    model = replace(model, reducer=fresh(model.reducer), dynamics=fresh(model.dynamics))
    if isinstance(model.dynamics, SwitchingVAR):
        model.dynamics.set_params(n_regimes=regimes.shape[1])
    model.fit(amplitudes, grid, _with_regimes(model, X, regimes))
    return model


def _scattered(aligned: Aligned, seen: Array) -> Aligned:
    return Aligned(*(scatter_rows(part, seen) for part in aligned))


@dataclass(eq=False)
class ShapeEngine(Engine):
    """Composing with a warp interpolates, so coarse curves are refined first."""

    points: Array
    registration: Registration
    phase: Phase
    model: CurveModel
    validation: CrossValidation
    progress: bool

    def fit(self, values: Array, X: Array) -> _State:
        self.completion = Completion.learn(values, self.points)
        size = len(self.points)
        self.stride = 1 if not 2 < size < WORKING_POINTS[0] else (working_size(size) - 1) // (size - 1)
        places = np.arange((size - 1) * self.stride + 1) / self.stride
        self.grid = np.interp(places, np.arange(size), unit_grid(self.points))
        seen = observed_rows(values)
        self.registration, self.phase, trials = self._select(self._refine(values), seen, X)
        self.selection = [
            (
                *map(repr, trial[:2]),
                *trial[2:],
                self.validation.criterion(trial),
                trial.registration is self.registration and trial.phase is self.phase,
            )
            for trial in trials
        ]

        aligned = _scattered(Aligned(self.registration.amplitudes_, self.registration.warps_), seen)
        self.phase.fit(aligned.warps, aligned.amplitudes, self.grid)
        regimes = self.phase.track(aligned.warps, aligned.amplitudes)[1].regimes
        self.model = _fit_amplitudes(self.model, aligned.amplitudes, self.grid, X, regimes)
        return self._track(aligned, X)[0]

    def _select(self, curves: Array, seen: Array, X: Array) -> tuple[Any, Phase, list[Trial]]:
        """First the registration, under a middling phase model; then the phase model."""
        registrations, phases = self.registration.alternatives(), self.phase.alternatives(seen.sum())
        splits = self.validation.splits(seen)
        if len(registrations) * len(phases) == 1 or not splits or len(self.grid) < 3:
            return registrations[0].fit(curves, self.grid), phases[0], []

        actual = scatter_rows(curves, seen)[:, :: self.stride]
        models: dict[Any, CurveModel] = {}

        def trial(registration: Registration, phase: Phase) -> Trial:
            aligned = _scattered(Aligned(registration.amplitudes_, registration.warps_), seen)
            forecasts = []
            for train, test in splits:
                amplitudes, warps = (part[train.start : test[-1] + 1] for part in aligned)
                known, exogenous = train.stop - train.start, X[train.start : test[-1] + 1]
                fitted = fresh(phase).fit(warps[:known], amplitudes[:known], self.grid)
                warping = fitted.track(warps, amplitudes)[1]
                # Phase models that give the same regimes share one amplitude model.
                regimes = warping.regimes[:known]
                inputs = _with_regimes(self.model, exogenous, warping.regimes)
                key = id(registration), train.start, inputs[1:known].tobytes()
                if key not in models:
                    learnt = amplitudes[:known], self.grid, exogenous[:known], regimes
                    models[key] = _fit_amplitudes(self.model, *learnt)
                model, rows = models[key], test - train.start
                scores = model.dynamics.track(model.scores(amplitudes), inputs).predicted.mean
                forecasts.append(self._compose(model.curves(scores[rows]), warping.warps[rows]))
            bar.update()
            tested = actual[np.concatenate([test for _, test in splits])]
            return Trial.of(registration, phase, np.vstack(forecasts), tested, self.points)

        middling, trials = phases[min(2, len(phases) - 1)], []
        with progress_bar(self.progress, "Choosing", len(registrations) + len(phases) - 1) as bar:
            for registration in registrations:
                plain = isinstance(registration, IdentityRegistration)
                registration.fit(curves, self.grid)
                trials.append(trial(registration, phases[0] if plain else middling))
            warped = [t for t in trials if not isinstance(t.registration, IdentityRegistration)]
            if warped:
                leader = self.validation.best(warped).registration
                trials += [trial(leader, phase) for phase in phases if phase is not middling]
        best = self.validation.best(trials)
        return best.registration, best.phase, trials

    def _refine(self, values: Array) -> Array:
        """The observed rows, complete and on the working grid."""
        curves = self.completion.fill(values[observed_rows(values)])
        if self.stride == 1:
            return curves
        return PchipInterpolator(self.grid[:: self.stride], curves, axis=1)(self.grid)

    def _align(self, values: Array) -> Aligned:
        seen = observed_rows(values)
        if not seen.any():
            return Aligned(*np.full((2, len(values), len(self.grid)), np.nan))
        return _scattered(self.registration.transform(self._refine(values)), seen)

    def _compose(self, amplitudes: Array, warps: Array) -> Array:
        """amplitude∘warp, at the user's points."""
        if len(self.grid) == 1:
            return np.atleast_2d(amplitudes)
        return interpolate_rows(warps[:, :: self.stride], self.grid, amplitudes)

    def _track(self, aligned: Aligned, X: Array, state: Any = None) -> tuple[_State, Any, Any]:
        dynamics, phase = state or (None, None)
        phase, warping = self.phase.track(aligned.warps, aligned.amplitudes, phase)
        inputs = _with_regimes(self.model, X, warping.regimes)
        track = self.model.dynamics.track(self.model.scores(aligned.amplitudes), inputs, dynamics)
        return _State(track.state, phase), track.predicted, warping

    def scores(self, values: Array) -> Array:
        return self.model.scores(self._align(values).amplitudes)

    def observe(self, values: Array, X: Array, state: Any = None) -> _State:
        return self._track(self._align(values), X, state)[0]

    def forecast(self, state: _State, steps: Array, X: Array) -> Pointwise:
        warping = self.phase.forecast(state.phase, steps[-1])
        inputs = _with_regimes(self.model, X, warping.regimes)
        predicted = self.model.dynamics.forecast(state.dynamics, steps[-1], inputs)
        return self._pointwise(predicted, warping, steps - 1)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Pointwise:
        return self._pointwise(*self._track(self._align(values), X)[1:], rows)

    def _pointwise(self, predicted: Any, warping: WarpForecast, rows: Array) -> Pointwise:
        """The variance is the mean squared error over the warps that may occur."""
        amplitude, scenarios = self.model.pointwise(predicted, rows), self.phase.scenarios_
        mean = self._compose(amplitude.mean, warping.warps[rows])
        variance = np.empty_like(mean)
        for k, weights in enumerate(warping.weights[rows]):
            timing = (self._compose(amplitude.mean[k], scenarios) - mean[k]) ** 2
            squares = timing + self._compose(amplitude.variance[k], scenarios)
            variance[k] = (weights[:, None] * squares).sum(axis=0)
        return Pointwise(mean, variance)

    def simulate(
        self, state: _State, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        inputs = _with_regimes(self.model, X, self.phase.forecast(state.phase, steps[-1]).regimes)
        amplitudes = self.model.simulate(state.dynamics, steps, inputs, n_paths, random)
        chosen = self.phase.simulate(state.phase, steps[-1], n_paths, random)[:, steps - 1]
        flat = amplitudes.reshape(-1, len(self.grid))
        return self._compose(flat, self.phase.scenarios_[chosen.ravel()]).reshape(*chosen.shape, -1)
