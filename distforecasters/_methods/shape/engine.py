"""Shape-preserving prediction: forecast amplitude and phase apart, then put them together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..._core.arrays import Array, observed_rows, unit_grid
from ..._core.engine import CellEngine, SharedWork
from ..._core.interpolation import stretched
from ..._core.predictions import Pointwise
from ..._rows.completion import Completion
from ...phase import Phase
from ...registration import Aligned, IdentityRegistration, Registration
from ...registration._alignment import working_size
from ..curve.blend import Partners, main_of, unfitted
from .model import Fit, ShapeModel, ShapeState
from .selection import CrossValidation, with_gaps


@dataclass(eq=False)
class ShapeEngine(CellEngine):
    points: Array
    registration: Registration
    phase: Phase
    model: Any
    validation: CrossValidation
    partners: Partners | None = None
    takes_curves = True

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> ShapeState:
        return self.fit_and_hindcast(values, X, np.arange(0))[0]

    def fit_and_hindcast(self, values: Array, X: Array, rows: Array) -> tuple[Any, Pointwise]:
        self.completion, curves = Completion.learn(values, self.points)
        # Composing with a warp interpolates, so coarse curves are refined first.
        size, seen = len(self.points), observed_rows(values)
        stride = max((working_size(size) - 1) // (size - 1), 1) if size > 2 else 1
        places = np.arange((size - 1) * stride + 1) / stride
        grid = np.interp(places, np.arange(size), unit_grid(self.points))
        self.shape = ShapeModel(self.phase, main_of(self.model), grid, stride)

        X, refined, first_phase = self._refine_drivers(X), self._refine(curves[seen]), self.phase
        may_skip_warping = isinstance(self.registration.alternatives()[0], IdentityRegistration)
        choice = self.validation.choose(self.registration, self.shape, refined, seen, X)
        self.registration, shape, self.selection = choice
        fit = self._final_fit(self.registration, shape, refined, seen, X)
        if self.keeps_paths and may_skip_warping and self.partners and X.shape[1]:
            # Drivers may explain what looked like timing, and the choice was made without them.
            identity = IdentityRegistration().fit(refined, shape.grid)
            plainest = replace(shape, phase=first_phase.alternatives(len(refined))[0])
            plain = self._final_fit(identity, plainest, refined, seen, X)
            if self.validation.prefers(plain, fit, refined, seen):
                self.registration, fit = identity, plain
                self.selection = [(*row[:-1], k == 0) for k, row in enumerate(self.selection)]
        self.shape, state, predicted = fit
        self.phase, self.model = self.shape.phase, self.shape.amplitude
        self.optimism, self.is_mean = self.model.optimism, self.model.is_mean or self.keeps_paths
        self.is_gaussian = main_of(self.model).dynamics._is_gaussian
        return state, self.shape.pointwise(predicted)[rows]

    def _final_fit(
        self, registration: Registration, shape: ShapeModel, curves: Array, seen: Array, X: Array
    ) -> Fit:
        """The partner and cubic interpolation join only now, which makes the choice much faster."""
        if self.partners is not None:
            shape = replace(shape, amplitude=unfitted(self.partners.join(shape.amplitude)))
        shape = replace(shape, is_cubic=not isinstance(registration, IdentityRegistration))
        aligned = shape.split(curves, Aligned(registration.amplitudes_, registration.warps_))
        return shape.fit(with_gaps(aligned, seen), X, [])

    @property
    def keeps_paths(self) -> bool:  # type: ignore[override]
        return not isinstance(self.registration, IdentityRegistration)

    def _refine_drivers(self, X: Array) -> Array:
        return stretched(X, len(self.shape.grid)) if X.ndim == 3 else X

    def _refine(self, curves: Array) -> Array:
        """Complete curves on the working grid."""
        grid = self.shape.grid
        if self.shape.stride == 1:
            return curves
        return CubicSpline(grid[:: self.shape.stride], curves, axis=1)(grid)

    def _align(self, values: Array) -> Aligned:
        seen = observed_rows(values)
        if not seen.any():
            return Aligned(*np.full((2, len(values), len(self.shape.grid)), np.nan))
        curves = self._refine(self.completion.fill(values[seen]))
        return with_gaps(self.shape.split(curves, self.registration.transform(curves)), seen)

    def scores(self, values: Array) -> Array:
        return main_of(self.model).scores(self._align(values).amplitudes)

    def track(self, values: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
        state, predicted = self.shape.track(self._align(values), self._refine_drivers(X), state)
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
        """`noise` multiplies each step's errors in amplitude."""
        return self.shape.simulate(state, steps, self._refine_drivers(X), n_paths, random, noise)
