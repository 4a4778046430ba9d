"""The density forecaster of release 0.2, which averages cdfs on a common grid.

It combines a pipeline's forecast, that forecast corrected by recent remainders, and the smoothing's
forecast. A remainder is the difference between a period's cdf and the cdf rebuilt from its scores.
"""

from typing import Any, NamedTuple

import numpy as np

from .._auto import remainders as today
from .._auto.density import DensityPipeline
from .._auto.members.linear_filters import Ages
from .._auto.members.smoothing import Past, Smoothing
from .._auto.members.smoothing_variants import LEVELS, POINTS
from .._base.backtest import Targets
from .._base.member import Share
from .._numerics.arrays import Array
from .._numerics.densities import Densities, stack
from .._numerics.predictions import Pointwise, Prediction, concatenate
from .._numerics.weights import weights_at
from .fitted import Fitted


class Remainders(NamedTuple):
    """The recent periods whose remainders are used, and their densities as rebuilt from scores."""

    times: Array
    rebuilt: Any  # None until a period has been observed


class PartneredState(NamedTuple):
    model: Any
    past: Past
    remainders: Remainders


class Partnered(Fitted):
    """A density pipeline, combined with its corrections and with the smoothing.

    `weights` has a row for near and a row for far horizons. It has a column for each correction,
    and a last column for the smoothing.
    """

    model: DensityPipeline
    smoothing: Smoothing
    weights: Array
    gain: Array

    @property
    def first(self) -> DensityPipeline:
        return self.model

    @property
    def shares(self) -> list[Share]:  # type: ignore[override]
        pairs = zip([*today.CORRECTIONS, "smoothing"], self.weights.T, strict=True)
        return [Share(name, *weights) for name, weights in pairs]

    def _weights(self, steps: Array) -> Array:
        return weights_at(self.weights, self.smoothing.far_step, steps)

    def _remainders(self, scores: Array, start: int, first_needed: int) -> Remainders:
        seen = today.needed_rows(scores, first_needed - start)
        if not len(seen):
            return Remainders(seen, None)
        rebuilt = self.smoothing.cdf_grid.as_observed(self.model.densities(scores[seen]))
        return Remainders(start + seen, rebuilt)

    def _blend(
        self, model: Any, past: Past, remainders: Remainders, origins: Array, steps: Array
    ) -> Prediction:
        """Combine the pipeline's forecasts `model` with their corrections and the smoothing."""
        grid, parts = self.smoothing.cdf_grid, []
        for batch in grid.batches(len(steps)):
            own, when, known = (
                model[batch],
                (origins[batch], steps[batch]),
                past.around(origins[batch]),
            )
            edges = grid.edges(None if grid.is_fixed else self._reach(own, known, *when), POINTS)
            places = np.minimum(np.searchsorted(past.times, remainders.times), len(past.times) - 1)
            lost = today.Remainders(remainders.times, past.densities[places], remainders.rebuilt)
            cdfs = grid.observed(own.mean, edges) if grid.is_fixed else own.cdf(edges)
            smoothed = self.smoothing.cdfs(known, Ages(known.times, *when), edges)
            each = np.hstack([cdfs[:, None] + lost.carried(*when, edges), smoothed[:, None]])
            weights = self._weights(steps[batch])
            if not grid.is_fixed:
                parts.append(grid.distributions(np.vecmat(weights, each), edges))
                continue
            heights, share = (
                grid.heights(np.vecmat(weights, each), known.densities),
                weights[:, -1:],
            )
            variance = (1 - share) * own.variance + share * self.smoothing.variance(
                heights, when[1]
            )
            parts.append(Pointwise(heights, self.gain * variance))
        return concatenate(parts)

    def _reach(self, model: Densities, past: Past, origins: Array, steps: Array) -> Array:
        """Return quantiles of the smoothing and of the pipeline, which the cdf grid must span."""
        smoothed = self.smoothing.reach(past, Ages(past.times, origins, steps))
        own = np.repeat(model.ppf(LEVELS), max(len(smoothed) // len(model), 1), axis=0)
        return np.vstack([smoothed, own])

    def observe(self, rows: Array, X: Array, state: PartneredState | None = None) -> PartneredState:
        model, past, old = state or (None, None, Remainders(np.empty(0, int), None))
        start, scores = past.n_periods if past else 0, self.model.scores(rows)
        new = self._remainders(scores, start, start + len(rows))
        if old.rebuilt is not None:
            rebuilt = old.rebuilt if new.rebuilt is None else stack([old.rebuilt, new.rebuilt])
            new = Remainders(
                np.r_[old.times, new.times][-today.KEPT_ROWS :], rebuilt[-today.KEPT_ROWS :]
            )
        model = self.model.scaled.track(scores, X, model)[0]
        return PartneredState(model, self.smoothing.observe(rows, X, past), new)

    def forecast(self, state: PartneredState, steps: Array, X: Array) -> Prediction:
        model = self.model.forecast(state.model, steps, X)
        if state.remainders.rebuilt is None:
            return model
        origins = np.full(len(steps), state.past.n_periods - 1)
        blend = self._blend(model, state.past, state.remainders, origins, steps)
        return self.smoothing.widened(blend, steps, self._weights(steps)[:, -1])

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        scores, periods = self.model.scores(rows), targets.periods
        model = self.model.hindcast_scores(scores, X, [targets])[0]
        known = self.smoothing.past(rows, periods), self._remainders(scores, 0, periods[0])
        return self._blend(model, *known, periods - 1, np.ones_like(periods))
