"""An intercept correction for what the density pipeline fails to reconstruct.

Kernel smoothing, the support and the dropped components lose much the same part of the density in
each period. A period's remainder is its cdf minus the cdf rebuilt from its scores. Adding recent
remainders to the forecast is an intercept correction (Clements and Hendry 1996).
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.backtest import RoughTargets, Targets, Validation
from .._base.member import Context, Member
from .._numerics.arrays import Array
from .._numerics.densities import stack
from .._numerics.predictions import Pointwise, Prediction, concatenate
from .._numerics.weights import error_products, leaning, weigh, weights_at
from .density import DensityPipeline, ScaledState
from .members.linear_filters import Ages
from .members.smoothing_variants import LEVELS, POINTS, TRIAL_POINTS, CdfGrid, loss_scale

CORRECTIONS = ["model", "latest remainder", "recent remainder"]
_KEPT = (0.0, 0.9)  # the discount factors of the latest remainder, and of the recent mean
KEPT_ROWS = 40  # older remainders would have only 1.5% of the weight in the recent mean
# The corrections' prior weights: roughly their mean weights on real series.
_PRIOR = np.array([0.1, 0.6, 0.3])


class Remainders(NamedTuple):
    """The observed and the rebuilt densities of the periods at `times`."""

    times: Array
    observed: Any  # the periods' densities; None until there is one
    rebuilt: Any  # the densities rebuilt from their scores

    def latest(self) -> "Remainders":
        return self if self.rebuilt is None else Remainders(*(part[-KEPT_ROWS:] for part in self))

    def carried(self, origins: Array, steps: Array, edges: Array) -> Array:
        """Return what each correction adds to a forecast cdf, as (forecasts, corrections, edges).

        Each forecast uses only the remainders up to its origin.
        """
        counts = np.searchsorted(self.times, origins, "right")
        kept = slice(max(counts.min() - KEPT_ROWS, 0), max(counts.max(), 1))
        lost = self.observed[kept].cdf(edges) - self.rebuilt[kept].cdf(edges)
        recent = np.arange(len(self.times))[kept] >= counts[:, None] - KEPT_ROWS
        ages = Ages(self.times[kept], origins, steps)
        each = [(ages.level(discount) * recent) @ lost for discount in _KEPT]
        return np.stack([np.zeros_like(each[0]), *each], axis=1)


def needed_rows(scores: Array, first: int) -> Array:
    """Return the observed rows whose remainders can enter forecasts of the rows from `first` on."""
    seen = np.flatnonzero(~np.isnan(scores[:, 0]))
    return seen[max(np.searchsorted(seen, first) - KEPT_ROWS, 0) :]


class CorrectedState(NamedTuple):
    pipeline: ScaledState
    remainders: Remainders
    n_periods: int


@dataclass(eq=False)
class CorrectedPipeline(Member):
    """The density pipeline, with its latest and its recent remainders added to the forecast cdf.

    `weights` has a column for each of the `CORRECTIONS`, and a row for each tested horizon. They
    are estimated on the pipeline's hold-out periods.
    """

    first: DensityPipeline
    cdf_grid: CdfGrid

    forecasts = ("densities", "samples")
    needs_smoothing = True
    far_step: int = field(init=False)

    def fit(self, rows: Array, X: Array, context: Context) -> CorrectedState:
        return self.cross_validate(rows, X, context, context.kind.targets(rows)).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        fit = self.first.fit_with_trial(rows, X, context, targets[0].periods)
        self.cdf_grid.source.fit(rows)
        self.weights, self.far_step = np.tile(_PRIOR, (max(len(targets), 2), 1)), targets[-1].step
        forecasts: list[Prediction | None] = [None] * len(targets)
        if (trial := fit.trial) is not None:
            first_needed = trial.origin - self.far_step
            known = self._remainders(trial.pipeline, rows, trial.scores, 0, first_needed)
            for horizon, ((periods, step), own) in enumerate(trial.hindcasts(X, targets)):
                origins, steps = periods - step, np.full(len(periods), step)
                edges = self._edges(own, known, TRIAL_POINTS)
                cdfs = self._cdfs(own, edges)[:, None] + known.carried(origins, steps, edges)
                errors = cdfs - self.cdf_grid.observed(rows[periods], edges)[:, None]
                products = error_products(errors * loss_scale(edges))
                prior = leaning(_PRIOR, self.weights[horizon])
                self.weights[horizon:] = weigh(products, prior, step)
                forecasts[horizon] = self._result(own, self.weights[horizon] @ cdfs, edges, known)
        remainders = self._remainders(self.first, rows, fit.scores, 0, len(rows))
        return Validation(CorrectedState(fit.state, remainders, len(rows)), forecasts)

    def _remainders(
        self, pipeline: DensityPipeline, rows: Array, scores: Array, start: int, first_needed: int
    ) -> Remainders:
        """Compute the remainders for forecasts from `first_needed` on. `rows` begin at `start`."""
        seen = needed_rows(scores, first_needed - start)
        if not len(seen):
            return Remainders(seen, None, None)
        rebuilt = self.cdf_grid.as_observed(pipeline.densities(scores[seen]))
        return Remainders(start + seen, self.cdf_grid.densities(rows[seen]), rebuilt)

    def _cdfs(self, own: Any, edges: Array) -> Array:
        return self.cdf_grid.observed(own.mean, edges) if self.cdf_grid.is_fixed else own.cdf(edges)

    def _edges(self, own: Any, known: Remainders, size: int) -> Array:
        """Choose the points at which cdfs are evaluated.

        For samples, the pipeline's forecasts and the recent periods have about equal influence on
        them.
        """
        if self.cdf_grid.is_fixed:
            return self.cdf_grid.edges(np.empty(0), size)
        recent = known.observed[-KEPT_ROWS:].ppf(LEVELS)
        forecast = np.repeat(own.ppf(LEVELS), max(len(recent) // len(own), 1), axis=0)
        return self.cdf_grid.edges(np.vstack([recent, forecast]), size)

    def _result(self, own: Any, cdfs: Array, edges: Array, known: Remainders) -> Prediction:
        """Convert corrected cdfs to a forecast of the same type as the pipeline's `own`."""
        grid: Any = self.cdf_grid
        if grid.is_fixed:
            return Pointwise(grid.heights(cdfs, known.observed), own.variance)
        return grid.distributions(cdfs, edges)

    def _corrected(
        self, own: Prediction, known: Remainders, origins: Array, steps: Array, is_rough: bool
    ) -> Prediction:
        """Add the weighted remainders known at each origin to the pipeline's `own` forecasts."""
        parts, weights = [], weights_at(self.weights, self.far_step, steps)
        for batch in self.cdf_grid.batches(len(steps), is_rough):
            stop = max(int(np.searchsorted(known.times, origins[batch].max(), "right")), 1)
            past = Remainders(*(part[:stop] for part in known))
            edges = self._edges(own[batch], past, POINTS)
            carried = np.vecmat(weights[batch], past.carried(origins[batch], steps[batch], edges))
            cdfs = self._cdfs(own[batch], edges) + carried
            parts.append(self._result(own[batch], cdfs, edges, past.latest()))
        return concatenate(parts)

    def observe(self, rows: Array, X: Array, state: CorrectedState | None = None) -> CorrectedState:
        inner, old, start = state or (None, Remainders(np.empty(0, int), None, None), 0)
        scores = self.first.scores(rows)
        new = self._remainders(self.first, rows, scores, start, start + len(rows))
        if new.rebuilt is None:
            new = old
        elif old.rebuilt is not None:
            both = map(stack, zip(old[1:], new[1:], strict=True))
            new = Remainders(np.r_[old.times, new.times], *both)
        inner = self.first.scaled.track(scores, X, inner)[0]
        return CorrectedState(inner, new.latest(), start + len(rows))

    def forecast(self, state: CorrectedState, steps: Array, X: Array) -> Prediction:
        own = self.first.forecast(state.pipeline, steps, X)
        if state.remainders.rebuilt is None:
            return own
        origins = np.full(len(steps), state.n_periods - 1)
        return self._corrected(own, state.remainders, origins, steps, is_rough=False)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        scores, (periods, step) = self.first.scores(rows), targets
        own = self.first.hindcast_scores(scores, X, [targets])[0]
        known = self._remainders(self.first, rows, scores, 0, periods[0] - step + 1)
        steps = np.full(len(periods), step)
        return self._corrected(own, known, periods - step, steps, isinstance(targets, RoughTargets))
