"""Densities: support, transformer, reducer, dynamics, and the way back.

The way back is not linear, so the forecast is not the density at the forecast scores. It is the
average density over scenarios for the scores.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, observed_rows, scatter_rows
from .._checks import check_count, check_size
from .._densities import Densities, integrate, truncate
from ..dynamics import Dynamics
from ..reducers import Reducer
from ..transformers import Transformer
from . import volatility
from .base import Engine, Forecast, concatenate
from .observations import Heights, Observations
from .scenarios import Shocks
from .support import Support, choose_support

_BACKTEST_SCENARIOS = 12
_SCENARIOS_PER_BATCH = 500
_RECENT_ROWS = 100  # from which the error of the round trip is measured


class _Prepared(NamedTuple):
    """The steps that do not depend on the transformer."""

    observations: Observations
    support: Support
    anchors: Array
    shapes: Array


@dataclass(eq=False)
class DensityEngine(Engine):
    observations: Observations
    transformer: Transformer
    reducer: Reducer
    dynamics: Dynamics
    form: str
    n_points: int | None
    n_scenarios: int
    work: dict[Any, Any] | None = None

    def share(self, work: dict[Any, Any] | None) -> None:
        self.work = work

    def fit(self, values: Array, X: Array) -> Any:
        anchors, shapes = self._prepare(values)
        scores = self._learn(anchors, shapes, self.observations.usable(values), X)
        state, mean, deviation = self._track(scores, X)
        self.shocks = Shocks.learn((scores - mean) / deviation, self.n_scenarios)
        self.unexplained: Array | float = 0.0
        if isinstance(self.observations, Heights):
            recent = np.flatnonzero(observed_rows(values))[-_RECENT_ROWS:]
            rebuilt = self.observations.grid.read(self.densities(scores[recent]))
            self.unexplained = np.mean((values[recent] - rebuilt) ** 2, axis=0)
        return state

    def backtest(self, values: Array, X: Array, rows: Array) -> Forecast:
        """The bandwidths and the support are shared with the full fit; the rest is learnt anew."""
        anchors, shapes = self._prepare(values)
        seen, start = self.observations.usable(values), rows[0]
        count = seen[:start].sum()
        self._learn(anchors[:count], shapes[:count], seen[:start], X[:start])
        scores = scatter_rows(self._reduce(anchors, self.transformer.transform(shapes)), seen)
        _, mean, deviation = self._track(scores, X)
        shocks = Shocks.learn(((scores - mean) / deviation)[:start], self.n_scenarios)
        self.shocks, self.unexplained = shocks.thinned(_BACKTEST_SCENARIOS), 0.0
        return self._average(mean[rows], deviation[rows])

    def _prepare(self, values: Array) -> tuple[Array, Array]:
        n_points = self.observations.n_points if self.n_points is None else self.n_points
        check_size(check_count("n_points", n_points, least=9), "grid points", "n_points")
        check_size(n_points * check_count("n_scenarios", self.n_scenarios), "cells", "n_scenarios")
        check_size(n_points * len(values), "cells", "y on the working grid")
        self.grid = np.linspace(0, 1, n_points)
        work = {} if self.work is None else self.work
        key = (self.observations.key, self.form, n_points)
        if key not in work:
            observations, densities = estimate_once(self.observations, values, work)
            densities = densities[observations.usable(values)[observed_rows(values)]]
            chosen = choose_support(self.form, densities, observations.bounds, n_points)
            work[key] = _Prepared(observations, *chosen)
        self.observations, self.support, anchors, shapes = work[key]
        return anchors, shapes

    def _learn(self, anchors: Array, shapes: Array, seen: Array, X: Array) -> Array:
        self.transformer.fit(shapes, self.grid)
        curves = self.transformer.transform(shapes)
        if not np.isfinite(curves).all():
            raise ValueError(f"{self.transformer!r} gave a curve that is not finite.")
        self.reducer.fit(curves, np.linspace(0, 1, curves.shape[1]))
        scores = scatter_rows(self._reduce(anchors, curves), seen)
        self.n_scores = scores.shape[1]
        self.dynamics.fit(scores, X)
        return scores

    def _reduce(self, anchors: Array, curves: Array) -> Array:
        return np.hstack([anchors, self.reducer.transform(curves)])

    def scores(self, values: Array) -> Array:
        """The anchors and then the reducer's scores, for every row."""
        seen = self.observations.usable(values)
        if not seen.any():
            return np.full((len(values), self.n_scores), np.nan)
        densities = self.observations.densities(values[seen])
        anchors = self.support.anchors(densities)
        shapes = self.support.shapes(self.support.standardise(densities, anchors))
        return scatter_rows(self._reduce(anchors, self.transformer.transform(shapes)), seen)

    def densities(self, scores: Array) -> Densities:
        """The density that each row of scores stands for."""
        anchors, rest = np.hsplit(scores, [self.support.n_anchors])
        shapes = self.transformer.inverse_transform(self.reducer.inverse_transform(rest))
        if not (np.isfinite(shapes).all() and np.isfinite(anchors).all() and (shapes >= 0).all()):
            raise ValueError(
                f"{self.dynamics!r}, {self.reducer!r} and {self.transformer!r} together gave a "
                "density that is negative or not finite."
            )
        return self.support.restore(anchors, shapes)

    def denoised(self, values: Array, X: Array, smooth: bool) -> Densities:
        """The filtered or smoothed density of every period."""
        return self.densities(self.dynamics.denoise(self.scores(values), X, smooth))

    def within_bounds(self, densities: Densities) -> Densities:
        """The densities, less what a moving support has carried past a bound."""
        return truncate(densities, self.observations.bounds)

    def round_trip_error(self, values: Array) -> Array:
        """The L1 distance of each period's density from the one that its scores stand for."""
        seen = self.observations.usable(values)
        originals = self.observations.densities(values[seen])
        rebuilt = self.densities(self.scores(values)[seen])
        overlap = integrate(rebuilt, lambda x: np.minimum(rebuilt.pdf(x), originals.pdf(x)))
        return scatter_rows(np.maximum(2 - 2 * overlap, 0), seen)

    def _track(
        self, scores: Array, X: Array, state: Any = None
    ) -> tuple[volatility.State, Array, Array]:
        """The state after the rows, and their one-step means and deviations."""
        state, predicted = volatility.track(self.dynamics, scores, X, state)
        return state, predicted.mean, volatility.deviations(predicted)

    def observe(self, values: Array, X: Array, state: Any = None) -> volatility.State:
        return self._track(self.scores(values), X, state)[0]

    def forecast(self, state: volatility.State, steps: Array, X: Array) -> Forecast:
        predicted = volatility.forecast(self.dynamics, state, steps[-1], X)
        deviation = volatility.deviations(predicted)
        return self._average(predicted.mean[steps - 1], deviation[steps - 1])

    def hindcast(self, values: Array, X: Array, rows: Array) -> Forecast:
        _, mean, deviation = self._track(self.scores(values), X)
        return self._average(mean[rows], deviation[rows])

    def _average(self, mean: Array, deviation: Array) -> Forecast:
        """Each period's density, averaged over its scenarios."""
        count, parts = len(self.shocks.rows), []
        step = max(_SCENARIOS_PER_BATCH // count, 1)
        for start in range(0, len(mean), step):
            rows = slice(start, start + step)
            scores = mean[rows, None] + deviation[rows, None] * self.shocks.rows
            scenarios = self.densities(scores.reshape(-1, scores.shape[2]))
            parts.append(self.observations.summarise(scenarios, count, self.unexplained))
        return concatenate(parts)


def estimate_once(
    observations: Observations, values: Array, work: dict[Any, Any]
) -> tuple[Any, Densities]:
    """The fitted `observations` and the rows' densities, from `work` if they are there."""
    if observations.key not in work:
        observations.fit(values)
        work[observations.key] = observations, observations.densities(values)
    return work[observations.key]
