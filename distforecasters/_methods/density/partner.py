"""Give back what the density model loses.

Kernel smoothing, the support and the dropped components lose much the same each period. So one
candidate adds the recent remainders to the model's forecast: each period's cdf, less the one that
its scores rebuild. Exponential smoothing, which loses nothing, is another. Past errors weigh them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, column_means, observed_rows
from ..._core.densities import Densities, stack
from ..._core.engine import Engine, SharedWork
from ..._core.predictions import Pointwise, Prediction, concatenate
from ..._core.stacking import stacking_weights
from ..smoothing.canvas import LEVELS, loss_scale
from ..smoothing.engine import POINTS, Past, SmoothingEngine, Trial, importance
from ..smoothing.variants import Variant
from .engine import DensityEngine

_REMAINDERS = (Variant("cdf", 0.0), Variant("cdf", 0.9))  # the latest one, and a recent mean
_ALLOWANCE = 1.15  # past errors come in runs, and show less than all that can happen
_KEPT_ROWS = 40  # after which the recent mean has 1.5% of its weight left
_FEWEST_ORIGINS = 6  # with fewer, the prior weights stand
_MOST_ORIGINS = 60  # each costs the model a forecast
_PRIOR = np.array([0, 0.2, 0.1, 0.7])  # about the mean weights on real series
_PRIOR_SHARE = 0.8  # of the weights, unless the errors speak clearly against the prior
_PARAMETERS = 6  # fitted for each score: its component, its model, two variances and so on


class Remainders(NamedTuple):
    times: Array
    rebuilt: Any  # their densities as the scores give them; None until there is one


class PartneredState(NamedTuple):
    model: Any
    past: Past
    remainders: Remainders


@dataclass(eq=False)
class Partnered(Engine):
    """`weights` are those of the model, of the model with each remainder, and of the smoothing.

    They have a row for one step ahead and one for the smoothing's far horizon.
    """

    model: DensityEngine
    smoothing: SmoothingEngine

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> PartneredState:
        state, scores = self.model.fit_to_scores(values, X, work)
        (past, trials), rows = self.smoothing.learn(values), self.smoothing.scored[-_MOST_ORIGINS:]
        first = rows[0] - self.smoothing.far if len(rows) else len(values)
        remainders = self._remainders(scores, 0, first)
        self.weights, self.gain = np.array([_PRIOR, _PRIOR]), np.ones(1)
        for row, trial in enumerate(trials if len(rows) >= _FEWEST_ORIGINS else []):
            model = self.model.rough_hindcast(scores, X, rows, trial.step)
            origins, steps = rows - trial.step, np.full(len(rows), trial.step)
            own = self._model_candidates(model, past, remainders, origins, steps, trial.edges)
            cdfs = np.stack([*own, trial.cdfs[-len(rows) :]], axis=1)
            self.weights[row:] = _weights(cdfs, trial, int(observed_rows(scores).sum()))
            if trial.step == 1 and isinstance(model, Pointwise):
                heights = self.smoothing.canvas.heights(self.weights[0] @ cdfs)
                errors = heights - values[rows]
                claimed = self._variance(model, heights, steps, 1.0).mean(axis=0)
                self.gain = (
                    _ALLOWANCE * column_means(errors**2) / np.where(claimed > 0, claimed, np.inf)
                )
        return PartneredState(state, past.around(np.array([len(values)])), _latest(remainders))

    def _remainders(self, scores: Array, start: int, first_needed: int) -> Remainders:
        """Of the periods from `start` on that forecasts from `first_needed` on can use."""
        seen = np.flatnonzero(~np.isnan(scores[:, 0]))
        seen = seen[max(np.searchsorted(seen, first_needed - start) - _KEPT_ROWS, 0) :]
        if not len(seen):
            return Remainders(seen, None)
        rebuilt, canvas = self.model.densities(scores[seen]), self.smoothing.canvas
        if canvas.is_fixed:
            rebuilt = canvas.densities(canvas.source.grid.read(rebuilt))
        return Remainders(start + seen, rebuilt)

    def _model_candidates(
        self,
        model: Any,
        past: Past,
        remainders: Remainders,
        origins: Array,
        steps: Array,
        edges: Array,
    ) -> list[Array]:
        """The model's cdfs at the edges: as they are, and with each remainder."""
        canvas = self.smoothing.canvas
        own = canvas.observed(model.mean, edges) if canvas.is_fixed else model.cdf(edges)
        count = np.searchsorted(remainders.times, origins, "right")
        kept = slice(max(count.min() - _KEPT_ROWS, 0), max(count.max(), 1))
        times, numbers = remainders.times[kept], np.arange(len(remainders.times))[kept]
        lost = past.densities[np.searchsorted(past.times, times)].cdf(edges) - remainders.rebuilt[
            kept
        ].cdf(edges)
        recent = numbers >= count[:, None] - _KEPT_ROWS
        carried = [own + (v.weights(times, origins, steps) * recent) @ lost for v in _REMAINDERS]
        return [own, *carried]

    def _weights_at(self, steps: Array) -> Array:
        near, far = self.weights
        return near + self.smoothing.far_share(steps)[:, None] * (far - near)

    def _variance(self, model: Pointwise, heights: Array, steps: Array, gain: Any) -> Array:
        share = self._weights_at(steps)[:, -1:]
        return gain * (
            (1 - share) * model.variance + share * self.smoothing.variance(heights, steps)
        )

    def _blend(
        self,
        model: Any,
        past: Past,
        remainders: Remainders,
        origins: Array,
        steps: Array,
        together: bool = False,
    ) -> Prediction:
        canvas, parts = self.smoothing.canvas, []
        for batch in self.smoothing.batches(len(steps), together):
            own, when = model[batch], (origins[batch], steps[batch])
            known = past.around(origins[batch])
            edges = canvas.edges(
                None if canvas.is_fixed else self._reach(own, known, *when), POINTS
            )
            each = self._model_candidates(own, known, remainders, *when, edges)
            each.append(self.smoothing.cdfs(known, *when, edges))
            cdfs = np.vecmat(self._weights_at(steps[batch]), np.stack(each, axis=1))
            if canvas.is_fixed:
                heights = canvas.heights(cdfs, known.densities)
                variance = self._variance(own, heights, steps[batch], self.gain)
                parts.append(Pointwise(heights, variance))
            else:
                parts.append(canvas.laws(cdfs, edges))
        return concatenate(parts)

    def _reach(self, model: Densities, past: Past, origins: Array, steps: Array) -> Array:
        """The model's forecasts have as many of the grid's points as the smoothing's."""
        smoothed = self.smoothing.reach(past, origins, steps)
        return np.vstack(
            [smoothed, np.repeat(model.ppf(LEVELS), max(len(smoothed) // len(model), 1), axis=0)]
        )

    def observe(self, values: Array, X: Array, state: Any = None) -> PartneredState:
        model, past, old = state or (None, None, Remainders(np.empty(0, int), None))
        start, scores = past.n_periods if past else 0, self.model.scores(values)
        new = self._remainders(scores, start, start + len(values))
        if old.rebuilt is not None:
            rebuilt = old.rebuilt if new.rebuilt is None else stack([old.rebuilt, new.rebuilt])
            new = Remainders(np.r_[old.times, new.times], rebuilt)
        model = self.model.track(scores, X, model)[0]
        return PartneredState(model, self.smoothing.observe(values, X, past), _latest(new))

    def forecast(self, state: PartneredState, steps: Array, X: Array) -> Prediction:
        model = self.model.forecast(state.model, steps, X)
        if state.remainders.rebuilt is None:
            return model
        origins = np.full(len(steps), state.past.n_periods - 1)
        blend = self._blend(model, state.past, state.remainders, origins, steps)
        return self.smoothing.widened(blend, steps, self._weights_at(steps)[:, -1])

    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        return self._hindcast(values, X, rows, rough=False)

    def backtest(self, values: Array, X: Array, rows: Array, past: SharedWork) -> Prediction:
        self.fit(past.values, X[: rows[0]], past)
        return self._hindcast(values, X, rows, rough=True)

    def _hindcast(self, values: Array, X: Array, rows: Array, rough: bool) -> Prediction:
        scores = self.model.scores(values)
        model = (self.model.rough_hindcast if rough else self.model.hindcast_scores)(
            scores, X, rows
        )
        known = self.smoothing.past(values, rows), self._remainders(scores, 0, rows[0])
        return self._blend(model, *known, rows - 1, np.ones_like(rows), together=rough)


def _weights(cdfs: Array, trial: Trial, n_periods: int) -> Array:
    errors = (cdfs - trial.observed[-len(cdfs) :, None]) * loss_scale(trial.edges)
    errors = errors * importance(errors)[:, None, None]
    # The model was fitted to these periods. Akaike's final prediction error allows for that.
    errors[:, :-1] *= np.sqrt(1 + 2 * _PARAMETERS / n_periods)
    learnt = stacking_weights(errors)
    excess = np.sum((_PRIOR @ errors) ** 2 - (learnt @ errors) ** 2, axis=1)
    t_statistic = excess.mean() * np.sqrt(len(excess)) / max(excess.std(), 1e-150)
    share = _PRIOR_SHARE / (1 + min(abs(t_statistic) / 2, 1e9) ** 2)
    return learnt + share * (_PRIOR - learnt)


def _latest(remainders: Remainders) -> Remainders:
    if remainders.rebuilt is None:
        return remainders
    return Remainders(remainders.times[-_KEPT_ROWS:], remainders.rebuilt[-_KEPT_ROWS:])


def model_of(engine: Any) -> DensityEngine:
    return engine.model if isinstance(engine, Partnered) else engine
