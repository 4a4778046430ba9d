"""Other packages' sktime forecasters as engines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.densities import Densities, stack
from .._core.engine import CellEngine, Engine, SharedWork
from .._core.predictions import Pointwise
from .._rows.completion import Completion
from .._rows.grid import Grid
from ..filters import Gaussian
from .dynamics import SktimeDynamics
from .rolling import Rolling


@dataclass(eq=False)
class ForeignCells(CellEngine):
    """Forecasts the cells of curves, or of densities, which are then clipped and normalised."""

    dynamics: SktimeDynamics
    grid: Grid
    densities: bool

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Any:
        self.completion, curves = Completion.learn(values, self.grid.points)
        return self.dynamics.fit(curves, X).track(curves, X).state

    def track(self, values: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
        state, predicted = self.dynamics.track(self.completion.fill(values), X, state)
        return state, self._pointwise(predicted)

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        return self._pointwise(self.dynamics.forecast(state, steps[-1], X))[steps - 1]

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.dynamics.simulate(state, steps[-1], X, n_paths, random)[:, steps - 1]

    def _pointwise(self, predicted: Gaussian) -> Pointwise:
        mean = predicted.mean
        if self.densities:
            mean = np.maximum(mean, 1e-12 / self.grid.widths.sum())
            mean = mean / (mean @ self.grid.widths)[:, None]
        return Pointwise(mean, np.diagonal(predicted.covariance, axis1=1, axis2=2))


@dataclass(eq=False)
class ForeignSamples(Engine):
    """A forecaster that takes frames of samples and has `predict_density`."""

    forecaster: Any
    labels: Callable[[Array], pd.Index]

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Rolling:
        return Rolling.fit(self.forecaster, values, X, self.labels, fills=False)

    def observe(self, values: Array, X: Array, state: Any = None) -> Rolling:
        return self.fit(values, X) if state is None else state.advance(values, X)

    def forecast(self, state: Rolling, steps: Array, X: Array) -> Densities:
        frame = state.call("predict_density", steps[-1], X)
        return Densities(frame.columns.to_numpy(float), frame.to_numpy(float))[steps - 1]

    def backtest(self, values: Array, X: Array, rows: Array, past: SharedWork) -> Densities:
        return self.hindcast(values, X, rows)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Densities:
        state, done, parts = None, 0, []
        for row in np.maximum(rows, 1):
            if row > done:
                state, done = self.observe(values[done:row], X[done:row], state), row
            assert state is not None
            parts.append(self.forecast(state, np.ones(1, dtype=int), X[row : row + 1]))
        return stack(parts)
