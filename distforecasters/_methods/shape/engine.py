"""Shape-preserving prediction (Jiao and Ombao): amplitude and phase are forecast apart."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..._core.arrays import Array, observed_rows, unit_grid
from ..._core.context import Context
from ..._core.interpolation import stretched
from ..._core.predictions import Pointwise
from ..._core.validation import Targets, Validation
from ..._rows.completion import Completion
from ..._rows.grid import Grid
from ...phase import Phase
from ...registration import Aligned, IdentityRegistration, Registration
from ...registration._alignment import working_size
from ..curve.engine import OfLineup
from ..curve.lineup import Lineup
from .model import ShapeModel, ShapeState
from .selection import CrossValidation, with_gaps


@dataclass(eq=False)
class ShapePreservingModel(OfLineup):
    registration: Registration
    phase: Phase
    lineup: Lineup
    validation: CrossValidation

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        points = context._kind.grid.points
        self.completion, curves = Completion.learn(rows, points)
        # Composing with a warp interpolates, so coarse curves are refined first.
        size, seen = len(points), observed_rows(rows)
        stride = max((working_size(size) - 1) // (size - 1), 1) if size > 2 else 1
        places = np.arange((size - 1) * stride + 1) / stride
        grid = np.interp(places, np.arange(size), unit_grid(points))
        self.shape = ShapeModel(self.phase, self.lineup.main.member, grid, stride)
        context = replace(context, _kind=replace(context._kind, grid=Grid(grid)))
        X, refined, first_phase = self._refine_drivers(X), self._refine(curves[seen]), self.phase

        may_skip_warping = isinstance(self.registration.alternatives()[0], IdentityRegistration)
        choice = self.validation.choose(self.registration, self.shape, refined, seen, X, context)
        self.registration, shape, self.selection = choice
        given = refined, seen, X, context, targets
        self.shape, found = self._final_fit(self.registration, shape, *given)
        has_partners = len(self.shape.amplitude.shares) > 1
        if self.keeps_paths and may_skip_warping and has_partners and X.shape[1]:
            # Drivers may explain what looked like timing, and the choice was made without them.
            identity = IdentityRegistration().fit(refined, grid)
            plainest = replace(shape, phase=first_phase.alternatives(len(refined))[0])
            plain, other = self._final_fit(identity, plainest, *given)
            both = other.forecasts[0], found.forecasts[0]
            if all(both) and self.validation.prefers(*both, curves[seen], grid[::stride]):
                self.registration, self.shape, found = identity, plain, other
                self.selection = [(*row[:-1], k == 0) for k, row in enumerate(self.selection)]
        self.phase, self.model = self.shape.phase, self.shape.amplitude
        self.corrects_bias = self.model.corrects_bias and not self.keeps_paths
        self.is_gaussian = self.model.is_gaussian
        return found

    def _final_fit(
        self,
        registration: Registration,
        shape: ShapeModel,
        curves: Array,
        seen: Array,
        X: Array,
        context: Context,
        targets: list[Targets],
    ) -> tuple[ShapeModel, Validation]:
        """Partners and cubic interpolation join only now, which makes the choice much faster."""
        shape = replace(shape, is_cubic=not isinstance(registration, IdentityRegistration))
        aligned = shape.split(curves, Aligned(registration.amplitudes_, registration.warps_))
        aligned = with_gaps(aligned, seen)
        shape = replace(shape, amplitude=self.lineup.combination(aligned.amplitudes, context))
        return shape.cross_validate(aligned, X, context, targets)

    @property
    def keeps_paths(self) -> bool:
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

    def amplitudes(self, rows: Array) -> Array:
        """The curves as the members get them."""
        return self._align(rows).amplitudes

    def observe(self, rows: Array, X: Array, state: Any = None) -> ShapeState:
        return self.shape.track(self._align(rows), self._refine_drivers(X), state)[0]

    def track(self, rows: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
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
        """`noise` multiplies each step's errors in amplitude."""
        return self.shape.simulate(state, steps, self._refine_drivers(X), n_paths, random, noise)
