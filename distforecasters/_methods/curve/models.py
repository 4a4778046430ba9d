"""Models of curves whose rows are complete or empty: on their scores, or on all their cells.

Both take drivers as curves, and pass `given`, such as regimes, on to the dynamics.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Array, column_means, matrix_root, observed_rows, scatter_rows
from ..._core.component import fresh
from ..._core.derived import derived
from ..._core.engine import period_means
from ..._core.predictions import Pointwise
from ...dynamics import VAR
from ...filters import Gaussian
from ...reducers import Reducer
from ...reducers._base import Projection

_KEPT_REMAINDERS = 200  # fix a variance to within a tenth, and keep saved models small


@dataclass(eq=False)
class ScoreModel:
    """A reducer and dynamics.

    The start of a curve continues the end of the one before, which leading components blur. So an
    autoregression can be given each curve's last value as one more score, placed first.
    """

    reducer: Reducer
    dynamics: Any
    last_value: bool
    optimism = 1.0
    is_mean = True

    def unfitted(self) -> "ScoreModel":
        return ScoreModel(fresh(self.reducer), fresh(self.dynamics), self.last_value)

    def fit(self, curves: Array, grid: Array, X: Array, **given: Any) -> tuple[Any, Pointwise]:
        """Learn the parameters, and return what `track` gives."""
        self.n_anchors = int(self.last_value and isinstance(self.dynamics, VAR) and len(grid) > 2)
        seen = observed_rows(curves)
        self.reducer.fit(curves[seen], grid)
        scores, X = self.scores(curves), period_means(X)
        self.n_scores = scores.shape[1]
        self._latest = curves[np.flatnonzero(seen)[-_KEPT_REMAINDERS:][0] :]
        self.unexplained = np.mean(self._remainders() ** 2, axis=0)
        self.dynamics.fit(scores, X, **given)
        state, predicted = self.dynamics.track(scores, X, None, **given)
        self.optimism, self.is_mean = self.dynamics._optimism, self.dynamics._is_mean
        return state, self._pointwise(predicted)

    def _remainders(self) -> Array:
        """What the reducer drops from the latest training rows."""
        known = self._latest[observed_rows(self._latest)]
        return known - self.reducer.inverse_transform(self.reducer.transform(known))

    @derived
    def remainders(self) -> Array:
        return self._remainders()

    def scores(self, curves: Array) -> Array:
        seen = observed_rows(curves)
        if not seen.any():
            return np.full((len(curves), self.n_scores), np.nan)
        last = curves[seen, curves.shape[1] - self.n_anchors :]
        return scatter_rows(np.hstack([last, self.reducer.transform(curves[seen])]), seen)

    def curves(self, scores: Array) -> Array:
        """The curves that scores of any leading shape stand for."""
        flat = scores.reshape(-1, scores.shape[-1])[:, self.n_anchors :]
        return self.reducer.inverse_transform(flat).reshape(*scores.shape[:-1], -1)

    def track(
        self, curves: Array, X: Array, state: Any = None, **given: Any
    ) -> tuple[Any, Pointwise]:
        state, predicted = self.dynamics.track(self.scores(curves), period_means(X), state, **given)
        return state, self._pointwise(predicted)

    def forecast(self, state: Any, steps: Array, X: Array, **given: Any) -> Pointwise:
        mean, covariance = self.dynamics.forecast(state, steps[-1], period_means(X), **given)
        return self._pointwise(Gaussian(mean[steps - 1], covariance[steps - 1]))

    def _pointwise(self, predicted: Gaussian) -> Pointwise:
        mean, covariance = predicted
        if isinstance(self.reducer, Projection):
            components, own = self.reducer.components_, slice(self.n_anchors, None)
            covariance = covariance[:1] if covariance.strides[0] == 0 else covariance
            variance = np.array(
                [(c[own, own] @ components * components).sum(axis=0) for c in covariance]
            )
        else:  # steps to both sides, which are exact if the reducer is linear after all
            roots = zip(mean, matrix_root(covariance), strict=True)
            steps = ((self.curves(m + root) - self.curves(m - root)) / 2 for m, root in roots)
            variance = np.array([(step**2).sum(axis=0) for step in steps])
        curves = self.curves(mean)
        variance = np.maximum(variance, 0) + self.unexplained
        return Pointwise(curves, np.broadcast_to(variance, curves.shape))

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
        paths = self.dynamics.simulate(state, steps[-1], period_means(X), n_paths, random, **given)
        scores = paths[:, steps - 1]
        return self.curves(scores) + random.choice(self.remainders, scores.shape[:2])


@dataclass(eq=False)
class CellModel:
    """A regression on the cells as they are. Before its training rows it gives the mean curve."""

    dynamics: Any  # a RowRegression
    reducer = None
    n_anchors = 0
    optimism = 1.0
    is_mean = False

    def unfitted(self) -> "CellModel":
        return CellModel(fresh(self.dynamics))

    def fit(self, curves: Array, grid: Array, X: Array) -> tuple[Any, Pointwise]:
        state, means = self.dynamics._fit_and_follow(curves, X)
        self.blind: Array = column_means(curves)
        self.blind_variance = column_means((curves - self.blind) ** 2)
        return state, self._pointwise(means, self.dynamics._growth_along(curves, None))

    def scores(self, curves: Array) -> Array:
        return curves

    def curves(self, scores: Array) -> Array:
        return scores

    def track(self, curves: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
        after, means = self.dynamics._follow(curves, X, state)
        return after, self._pointwise(means, self.dynamics._growth_along(curves, state))

    def _pointwise(self, means: Array, growth: Array) -> Pointwise:
        blind = np.isnan(means)
        variance = np.where(blind, self.blind_variance, self.dynamics.variance_ * growth)
        return Pointwise(np.where(blind, self.blind, means), variance)

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        means = self.dynamics._mean_ahead(state, steps[-1], X)
        variances = self.dynamics.variance_ * self.dynamics._growth(state.unseen + steps)
        return Pointwise(means[steps - 1], variances)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.dynamics.simulate(state, steps[-1], X, n_paths, random)[:, steps - 1]


Single = ScoreModel | CellModel
