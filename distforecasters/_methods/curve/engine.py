"""Curves: fill their gaps, and run a model on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.engine import CellEngine, SharedWork
from ..._core.predictions import Pointwise
from ..._core.progress import progress_bar
from ..._rows.completion import Completion
from .blend import Blend, main_of
from .models import CellModel, Single


@dataclass(eq=False)
class CurveEngine(CellEngine):
    grid: Array
    model: Single | Blend
    progress: bool
    shortcut: CellModel | None = None  # a pool's model, which is enough for a series like its own
    takes_curves = True

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Any:
        return self.fit_and_hindcast(values, X, np.arange(0))[0]

    def fit_and_hindcast(self, values: Array, X: Array, rows: Array) -> tuple[Any, Pointwise]:
        with progress_bar(self.progress, "Fitting", 2) as bar:
            self.completion, curves = Completion.learn(values, self.grid)
            bar.update()
            if self.shortcut is not None and self.shortcut.dynamics.is_like_the_pool(curves, X):
                self.model = self.shortcut
            state, predicted = self.model.fit(curves, self.grid, X)
            bar.update()
        self.optimism, self.is_mean = self.model.optimism, self.model.is_mean
        self.is_gaussian = main_of(self.model).dynamics._is_gaussian
        return state, predicted[rows]

    def scores(self, values: Array) -> Array:
        return main_of(self.model).scores(self.completion.fill(values))

    def track(self, values: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
        return self.model.track(self.completion.fill(values), X, state)

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        return self.model.forecast(state, steps, X)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.model.simulate(state, steps, X, n_paths, random)
