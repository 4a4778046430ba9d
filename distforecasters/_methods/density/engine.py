"""Densities: support, transformer, reducer, dynamics, and the way back.

The way back is not linear, so the forecast is not the density at the forecast scores. It is the
average density over scenarios for the scores.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, observed_rows, scatter_rows
from ..._core.checks import check_count, check_size
from ..._core.densities import Densities, integrate
from ..._core.engine import Engine, SharedWork
from ..._core.mixtures import truncate
from ..._core.predictions import Prediction, concatenate
from ..._rows.sources import GivenDensities, Source, estimate
from ...dynamics import Dynamics
from ...dynamics._volatility import Volatile, VolatilityState, deviations
from ...reducers import Reducer
from ...transformers import Transformer
from .scenarios import Shocks
from .support import Support, choose_support

_BACKTEST_SCENARIOS = 12  # enough to rank candidates, at a twentieth of the cost
_SCENARIOS_PER_BATCH = 500  # bounds the memory
_RECENT_ROWS = 100  # from which the error of the round trip is measured


class _Prepared(NamedTuple):
    """The steps that do not depend on the transformer."""

    source: Source
    support: Support
    anchors: Array
    shapes: Array


def _prepare(work: SharedWork, source: Source, form: str, n_points: int) -> _Prepared:
    source, densities = work.once(estimate, source)
    densities = densities[source.usable(work.values)[observed_rows(work.values)]]
    return _Prepared(source, *choose_support(form, densities, source.bounds, n_points))


@dataclass(eq=False)
class DensityEngine(Engine):
    source: Source
    transformer: Transformer
    reducer: Reducer
    dynamics: Dynamics
    form: str
    n_points: int | None
    n_scenarios: int

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Any:
        return self.fit_to_scores(values, X, work)[0]

    def fit_to_scores(self, values: Array, X: Array, work: SharedWork | None) -> tuple[Any, Array]:
        """The state after the rows, and their scores."""
        anchors, shapes = self._prepare(work or SharedWork(values))
        scores = self._learn(anchors, shapes, self.source.usable(values), X)
        state, mean, deviation = self.track(scores, X)
        self.shocks = Shocks.learn((scores - mean) / deviation, self.n_scenarios)
        self.unexplained: Array | float = 0.0
        if isinstance(self.source, GivenDensities):
            recent = np.flatnonzero(observed_rows(values))[-_RECENT_ROWS:]
            rebuilt = self.source.grid.read(self.densities(scores[recent]))
            self.unexplained = np.mean((values[recent] - rebuilt) ** 2, axis=0)
        return state, scores

    def backtest(self, values: Array, X: Array, rows: Array, past: SharedWork) -> Prediction:
        self.fit(past.values, X[: rows[0]], past)
        return self.rough_hindcast(self.scores(values), X, rows)

    def _prepare(self, work: SharedWork) -> tuple[Array, Array]:
        n_points = self.source.n_points if self.n_points is None else self.n_points
        check_size(check_count("n_points", n_points, least=9), "grid points", "n_points")
        check_size(n_points * check_count("n_scenarios", self.n_scenarios), "cells", "n_scenarios")
        check_size(n_points * len(work.values), "cells", "y on the working grid")
        self.grid = np.linspace(0, 1, n_points)
        prepared = work.once(_prepare, self.source, self.form, n_points)
        self.source, self.support, anchors, shapes = prepared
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
        seen = self.source.usable(values)
        if not seen.any():
            return np.full((len(values), self.n_scores), np.nan)
        return scatter_rows(self._scores_of(self.source.densities(values[seen])), seen)

    def _scores_of(self, densities: Densities) -> Array:
        anchors = self.support.anchors(densities)
        shapes = self.support.shapes(self.support.standardise(densities, anchors))
        return self._reduce(anchors, self.transformer.transform(shapes))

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
        return truncate(densities, self.source.bounds)

    def round_trip_error(self, values: Array) -> Array:
        """The L1 distance of each period's density from the one that its scores stand for."""
        seen = self.source.usable(values)
        originals = self.source.densities(values[seen])
        rebuilt = self.densities(self._scores_of(originals))
        overlap = integrate(rebuilt, lambda x: np.minimum(rebuilt.pdf(x), originals.pdf(x)))
        return scatter_rows(np.maximum(2 - 2 * overlap, 0), seen)

    def track(
        self, scores: Array, X: Array, state: Any = None
    ) -> tuple[VolatilityState, Array, Array]:
        """The state after the rows, and their one-step means and deviations."""
        state, predicted = Volatile(self.dynamics).track(scores, X, state)
        return state, predicted.mean, deviations(predicted)

    def observe(self, values: Array, X: Array, state: Any = None) -> VolatilityState:
        return self.track(self.scores(values), X, state)[0]

    def forecast(self, state: VolatilityState, steps: Array, X: Array) -> Prediction:
        dynamics = Volatile(self.dynamics)
        predicted = dynamics.forecast(state, steps[-1], X)
        mean, deviation = predicted.mean[steps - 1], deviations(predicted)[steps - 1]
        shocks = np.broadcast_to(self.shocks.rows, (len(steps), *self.shocks.rows.shape))
        if not self.dynamics._is_gaussian and steps[-1] > 1:
            paths = dynamics.simulate(
                state, steps[-1], X, shocks.shape[1], np.random.default_rng(0)
            )
            own = (paths[:, steps - 1] - mean) / deviation
            shocks = np.where(steps[:, None, None] > 1, own.swapaxes(0, 1), shocks)
        return self._average(mean, deviation, shocks)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        return self.hindcast_scores(self.scores(values), X, rows)

    def hindcast_scores(self, scores: Array, X: Array, rows: Array) -> Prediction:
        _, mean, deviation = self.track(scores, X)
        return self._average(mean[rows], deviation[rows])

    def rough_hindcast(self, scores: Array, X: Array, rows: Array, step: int = 1) -> Prediction:
        """Forecasts from `step` periods before, over only enough scenarios to weigh them by."""
        rough = copy(self)
        if len(self.shocks.rows) > _BACKTEST_SCENARIOS:
            rough.shocks = self.shocks.thinned(_BACKTEST_SCENARIOS)
        if step == 1:
            return rough.hindcast_scores(scores, X, rows)
        dynamics, state, done, found = Volatile(self.dynamics), None, 0, []
        for row in rows:
            stop = max(row - step + 1, 1)
            if stop > done:
                state, done = dynamics.track(scores[done:stop], X[done:stop], state).state, stop
            assert state is not None
            predicted = dynamics.forecast(state, row - stop + 1, X[stop : row + 1])
            found.append([predicted.mean[-1], deviations(predicted)[-1]])
        return rough._average(*np.swapaxes(found, 0, 1))

    def _average(self, mean: Array, deviation: Array, shocks: Array | None = None) -> Prediction:
        """Each period's density, averaged over its scenarios: by default the past errors."""
        count, parts = len(self.shocks.rows), []
        step = max(_SCENARIOS_PER_BATCH // count, 1)
        for start in range(0, len(mean), step):
            rows = slice(start, start + step)
            own = self.shocks.rows if shocks is None else shocks[rows]
            scores = mean[rows, None] + deviation[rows, None] * own
            scenarios = self.densities(scores.reshape(-1, scores.shape[2]))
            parts.append(self.source.summarise(scenarios, count, self.unexplained))
        return concatenate(parts)
