"""Shape-preserving prediction: forecast amplitude and phase apart, then put them together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..._core.arrays import Array, observed_rows, unit_grid
from ..._core.engine import Engine, SharedWork
from ..._core.predictions import Pointwise
from ..._rows.completion import Completion
from ...phase import Phase
from ...registration import Aligned, Registration
from ...registration._alignment import working_size
from ..curve.engine import CurveModel
from .model import ShapeModel, ShapeState
from .selection import CrossValidation, with_gaps


@dataclass(eq=False)
class ShapeEngine(Engine):
    points: Array
    registration: Registration
    phase: Phase
    model: CurveModel
    validation: CrossValidation

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> ShapeState:
        self.completion, curves = Completion.learn(values, self.points)
        # Composing with a warp interpolates, so coarse curves are refined first.
        size, seen = len(self.points), observed_rows(values)
        stride = max((working_size(size) - 1) // (size - 1), 1) if size > 2 else 1
        places = np.arange((size - 1) * stride + 1) / stride
        grid = np.interp(places, np.arange(size), unit_grid(self.points))
        self.shape = ShapeModel(self.phase, self.model, grid, stride)

        choice = self.validation.choose(
            self.registration, self.shape, self._refine(curves[seen]), seen, X
        )
        self.registration, shape, self.selection = choice
        aligned = with_gaps(Aligned(self.registration.amplitudes_, self.registration.warps_), seen)
        self.shape = shape.fit(aligned, X, [])
        self.phase, self.model = self.shape.phase, self.shape.amplitude
        return self.shape.track(aligned, X)[0]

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
        return with_gaps(self.registration.transform(curves), seen)

    def scores(self, values: Array) -> Array:
        return self.model.scores(self._align(values).amplitudes)

    def observe(self, values: Array, X: Array, state: Any = None) -> ShapeState:
        return self.shape.track(self._align(values), X, state)[0]

    def forecast(self, state: ShapeState, steps: Array, X: Array) -> Pointwise:
        return self.shape.forecast(state, steps, X)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Pointwise:
        return self.shape.pointwise(*self.shape.track(self._align(values), X)[1:], rows)

    def simulate(
        self, state: ShapeState, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.shape.simulate(state, steps, X, n_paths, random)
