"""A fitted model: a history, an engine, and the engine's state at the end of that history.

None of them is ever changed in place, so undoing a failed update means putting back a reference.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, column_means
from .._core.context import Hints
from .._core.engine import Engine
from .._core.predictions import Prediction, concatenate
from .._time.history import History


@dataclass(frozen=True, eq=False)
class Model:
    history: History
    engine: Any
    state: Any
    x_means: Array | float  # what stands in for a missing cell of X
    coherence: Any = None  # draws far forecasts toward those of related series

    @classmethod
    def learn(cls, history: History, engine: Engine, hints: Hints) -> "Model":
        """Fit the engine to the whole history."""
        model = cls(history, engine, None, column_means(history.exogenous(0, history.length)))
        return replace(model, state=engine.fit(history.values, model.past_X(), hints))

    def moved(self, history: History, changed: int) -> "Model":
        """The model at the end of `history`, which differs from its own from position `changed`."""
        start = self.history.length
        if min(changed, history.length) < start:  # the past has changed, so replay it
            start = 0
        model = replace(self, history=history)
        if start == history.length:
            return model
        state = self.state if start else None
        state = self.engine.observe(history.values[start:], model.past_X(start), state)
        return replace(model, state=state)

    def past_X(self, start: int = 0) -> Array:
        return self._filled(self.history.exogenous(start, self.history.length))

    def future_X(self, steps: Array, X: pd.DataFrame | None) -> Array:
        return self._filled(self.history.exogenous_ahead(steps, X, self.engine.X_beyond))

    def _filled(self, X: Array) -> Array:
        X = X if self.engine.takes_missing_X else np.where(np.isnan(X), self.x_means, X)
        if not self.engine.takes_curves:
            return X
        return self.history.regressors.as_curves(X, self.history.values.shape[1])

    def labels(self, steps: Array) -> pd.Index:
        """The periods that lie `steps` after the cutoff."""
        return self.history.timeline.labels(self.history.length - 1 + steps)

    def forecast(self, steps: Array, X: Array) -> Prediction:
        if self.coherence is None:
            return self.engine.forecast(self.state, steps, X)
        every = np.union1d(1, steps)
        return self.coherence(self.engine.forecast(self.state, every, X), every)[-len(steps) :]

    def predict(self, steps: Array, X: pd.DataFrame | None) -> Prediction:
        """In sample, the forecast of a period is the one made a period earlier."""
        history, parts = self.history, []
        back, ahead = history.length - 1 + steps[steps <= 0], steps[steps > 0]
        if len(back):
            parts.append(self.engine.hindcast(history.values, self.past_X(), back))
        if len(ahead):
            parts.append(self.forecast(ahead, self.future_X(ahead, X)))
        return concatenate(parts)
