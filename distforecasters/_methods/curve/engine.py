"""Curves: reducer, dynamics, and the way back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array, matrix_root, observed_rows, scatter_rows
from ..._core.engine import Engine, SharedWork
from ..._core.predictions import Pointwise
from ..._core.progress import progress_bar
from ..._rows.completion import Completion
from ...dynamics import VAR, Dynamics
from ...dynamics import _volatility as volatility
from ...filters import Gaussian
from ...reducers import Reducer

_KEPT_REMAINDERS = 200  # fix a variance to within a tenth, and keep saved models small


@dataclass(eq=False)
class CurveModel:
    """A reducer and dynamics, for rows that are complete or empty.

    The start of a curve continues the end of the one before, which leading components blur. So an
    autoregression can be given each curve's last value as one more score, placed first.
    """

    reducer: Reducer
    dynamics: Dynamics
    last_value: bool

    def fit(self, curves: Array, grid: Array, X: Array, **given: Any) -> Array:
        """Learn the parameters, and return the scores."""
        self.n_anchors = int(self.last_value and isinstance(self.dynamics, VAR) and len(grid) > 2)
        known = curves[observed_rows(curves)]
        self.reducer.fit(known, grid)
        reduced = self.reducer.transform(known)
        self.n_scores = self.n_anchors + reduced.shape[1]
        self.remainders = (known - self.reducer.inverse_transform(reduced))[-_KEPT_REMAINDERS:]
        scores = self.scores(curves)
        self.dynamics.fit(scores, X, **given)
        return scores

    def scores(self, curves: Array) -> Array:
        seen = observed_rows(curves)
        if not seen.any():
            return np.full((len(curves), self.n_scores), np.nan)
        last = curves[seen, curves.shape[1] - self.n_anchors :]
        return scatter_rows(np.hstack([last, self.reducer.transform(curves[seen])]), seen)

    def track(
        self, scores: Array, X: Array, state: Any = None, **given: Any
    ) -> tuple[Any, Gaussian]:
        return volatility.track(self.dynamics, scores, X, state, **given)

    def forecast(self, state: Any, horizon: int, X: Array, **given: Any) -> Gaussian:
        return volatility.forecast(self.dynamics, state, horizon, X, **given)

    def curves(self, scores: Array) -> Array:
        """The curves that scores of any leading shape stand for."""
        flat = scores.reshape(-1, scores.shape[-1])[:, self.n_anchors :]
        return self.reducer.inverse_transform(flat).reshape(*scores.shape[:-1], -1)

    def pointwise(self, predicted: Gaussian, rows: Array) -> Pointwise:
        """Curves and their variances. Steps to both sides are exact for a linear reducer."""
        variances = []
        for row in rows:
            mean, root = predicted.mean[row], matrix_root(predicted.covariance[row])
            spread = (self.curves(mean + root) - self.curves(mean - root)) / 2
            variances.append((spread**2).sum(axis=0))
        unexplained = np.mean(self.remainders**2, axis=0)
        return Pointwise(self.curves(predicted.mean[rows]), np.array(variances) + unexplained)

    def simulate(
        self,
        state: Any,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        **given: Any,
    ) -> Array:
        """Curves of shape (n_paths, n_steps, n_points), with what the reducer drops added back."""
        paths = volatility.simulate(self.dynamics, state, steps[-1], X, n_paths, random, **given)
        scores = paths[:, steps - 1]
        return self.curves(scores) + random.choice(self.remainders, scores.shape[:2])


@dataclass(eq=False)
class CurveEngine(Engine):
    grid: Array
    model: CurveModel
    progress: bool

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Any:
        with progress_bar(self.progress, "Fitting", 2) as bar:
            self.completion, curves = Completion.learn(values, self.grid)
            bar.update()
            scores = self.model.fit(curves, self.grid, X)
            bar.update()
        return self.model.track(scores, X)[0]

    def scores(self, values: Array) -> Array:
        return self.model.scores(self.completion.fill(values))

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        return self.model.track(self.scores(values), X, state)[0]

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        return self.model.pointwise(self.model.forecast(state, steps[-1], X), steps - 1)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Pointwise:
        predicted = self.model.track(self.scores(values), X)[1]
        return self.model.pointwise(predicted, rows)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.model.simulate(state, steps, X, n_paths, random)
