"""Other packages' sktime forecasters as members."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.arrays import Array
from .._core.context import Context
from .._core.densities import Densities
from .._core.member import Member
from .._core.predictions import Pointwise
from .._core.validation import Targets, Validation
from .._members.curves import WholeCurves
from .._rows.completion import Completion
from .dynamics import ROLLED_ORIGINS
from .rolling import Rolling


@dataclass(eq=False)
class ForeignCells(WholeCurves):
    """Forecasts the cells of curves, or of densities, which are then clipped and normalised."""

    forecasts = ("curves", "densities")
    takes_curves = False

    def _learn_scores(self, rows: Array, context: Context) -> Array:
        self.kind, columns = context._kind, self.dynamics.columns
        if columns is not None and len(columns) != rows.shape[1]:  # amplitudes have a finer grid
            self.dynamics.columns = pd.Index(context.grid)
        self.completion, curves = Completion.learn(rows, self.kind.grid.points)
        return curves

    def scores(self, rows: Array) -> Array:
        return self.completion.fill(rows)

    def _pointwise(self, predicted: Any, rows: Any = slice(None)) -> Pointwise:
        return self.kind.valid(super()._pointwise(predicted, rows))


@dataclass(eq=False)
class ForeignSamples(Member):
    """A forecaster that takes frames of samples and has `predict_density`."""

    forecaster: Any
    labels: Callable[[Array], pd.Index]

    forecasts = ("samples",)

    def fit(self, rows: Array, X: Array, context: Context) -> Rolling:
        return self.observe(rows, X)

    def observe(self, rows: Array, X: Array, state: Any = None) -> Rolling:
        if state is None:
            return Rolling.fit(self.forecaster, rows, X, self.labels, fills=False)
        return state.advance(rows, X)

    def forecast(self, state: Rolling, steps: Array, X: Array) -> Densities:
        frame = state.call("predict_density", steps[-1], X)
        return Densities(frame.columns.to_numpy(float), frame.to_numpy(float))[steps - 1]

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """The state holds the parameters, so a hindcast fits them to the rows before its first."""
        later = [each.periods[each.periods >= len(rows) // 2][-ROLLED_ORIGINS:] for each in targets]
        forecasts = [
            self.hindcast(rows, X, Targets(periods, each.step)) if len(periods) else None
            for periods, each in zip(later, targets, strict=True)
        ]
        return Validation(self.fit(rows, X, context), forecasts)
