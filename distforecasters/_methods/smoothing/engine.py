"""Exponential smoothing of distributions: many variants, weighed by their past errors.

What wins one step ahead need not win further out, so there is a second set of weights for a far
horizon, and steps between the two get a share of each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._core.arrays import Array, matrix_root
from ..._core.checks import check_count
from ..._core.densities import stack
from ..._core.engine import Engine, SharedWork
from ..._core.interpolation import interpolate_rows
from ..._core.predictions import Pointwise, Prediction, concatenate
from ..._core.stacking import stacking_weights, tested_weights
from ..._time.seasons import resolve_period
from .canvas import LEVELS, Canvas, Cells, loss_scale, rising
from .doubt import HeightErrors, location_steps, shifted_heights, shifted_laws
from .variants import MEMORY, Lessons, Variant, all_variants, location_and_scale

_MOST_ORIGINS = 100  # older errors are stale
_FEWEST_ORIGINS = 3  # with fewer, the mean of the past is used
_POOLED_ORIGINS = 20  # what the errors of all related series count for, beside a series' own
_FAR = 8  # steps, or a fifth of the periods
_WILD = 30.0  # an origin with this many times the median loss has half the weight
_RECENCY = 0.25  # of the origins, over which their weight halves
_LOGIT_LIMIT = 1e-9  # of a cdf, beyond which its changes are rounding
TRIAL_POINTS, POINTS = 97, 449  # of a grid for comparing, and for a forecast
_ROWS_PER_BATCH = 100


class Trial(NamedTuple):
    """Forecasts of the scored periods from `step` before, with weights that did not see them."""

    step: int
    edges: Array
    observed: Array
    cdfs: Array
    gram: Array  # the variants' mean error products, over the least of their losses


class Past(NamedTuple):
    """The periods that were observed, and the number of all periods so far."""

    times: Array
    densities: Any  # None until there is one
    quantiles: Array
    n_periods: int

    @classmethod
    def empty(cls, n_periods: int) -> "Past":
        return cls(np.empty(0, int), None, np.empty((0, len(LEVELS))), n_periods)

    def around(self, origins: Array) -> "Past":
        """Only those that forecasts from these origins use."""
        first, stop = np.searchsorted(self.times, [origins.min(), origins.max()], "right")
        kept = slice(max(first - MEMORY, 0), max(stop, 1))
        return Past(self.times[kept], self.densities[kept], self.quantiles[kept], self.n_periods)


@dataclass(eq=False)
class SmoothingEngine(Engine):
    canvas: Any
    sp: Any
    lessons: Lessons | None = None

    def _past(self, values: Array, earlier: Past | None) -> Past:
        canvas: Canvas = self.canvas
        earlier = earlier or Past.empty(0)
        usable, n_periods = canvas.source.usable(values), earlier.n_periods + len(values)
        if not usable.any():
            return earlier._replace(n_periods=n_periods)
        new = canvas.densities(values[usable])
        return Past(
            np.r_[earlier.times, earlier.n_periods + np.flatnonzero(usable)],
            new if earlier.densities is None else stack([earlier.densities, new]),
            np.vstack([earlier.quantiles, new.ppf(LEVELS)]),
            n_periods,
        )

    def past(self, values: Array, rows: Array) -> Past:
        """What forecasts of these rows need, without estimating any other period's density."""
        usable = np.flatnonzero(self.canvas.source.usable(values))
        if not len(usable):
            raise ValueError("No period up to the cutoff has been observed.")
        start = int(usable[max(np.searchsorted(usable, rows.min()) - MEMORY, 0)])
        return self._past(values[start:], Past.empty(start))

    def observe(self, values: Array, X: Array, state: Any = None) -> Past:
        past = self._past(values, state)
        return past.around(np.array([past.n_periods])) if len(past.times) else past

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Past:
        return self.learn(values)[0].around(np.array([len(values)]))

    def survey(self, values: Array) -> Past:
        """Choose the periods to score and the variants, and return the periods that those need."""
        self.canvas.source.fit(values)
        usable = np.flatnonzero(self.canvas.source.usable(values))
        self.scored = usable[max(len(usable) // 3, 1) :][-_MOST_ORIGINS:]
        self.far = int(np.clip(len(usable) // 5, 1, _FAR))
        past = self.past(values, np.r_[self.scored - self.far, len(values)])
        self.variants = all_variants(self._seasons(past), self.canvas.is_fixed, bool(self.lessons))
        return past

    def _taught(self, step: int) -> Array | None:
        """Errors (variants, points) with the products that the pool's had."""
        grams = self.lessons.grams if self.lessons else None
        if grams is None or grams.shape[1] != len(self.variants):
            return None
        return matrix_root(grams[int(step > 1)])

    def learn(self, values: Array) -> tuple[Past, list[Trial]]:
        """Weigh the variants; return the periods that were used and a trial for each horizon."""
        past, trials = self.survey(values), []
        self.weights = np.tile(np.eye(len(self.variants))[0], (2, 1))
        if len(self.scored) >= _FEWEST_ORIGINS:
            results = [self._weigh(past, values, step) for step in sorted({1, self.far})]
            self.weights = np.array([results[0][0], results[-1][0]])
            trials = [trial for _, trial in results]
        elif (taught := self._taught(1)) is not None:
            self.weights[:] = stacking_weights(taught[None])
        self.wander = location_steps(past.densities, past.times, self.period)
        if isinstance(self.canvas, Cells):
            self.errors = [
                HeightErrors.learn(self.canvas.heights(trial.cdfs), values[self.scored])
                for trial in trials[:1] + trials[-1:]
            ]
        return past, trials

    def _seasons(self, past: Past) -> tuple[int, ...] | None:
        low, middle, high = past.quantiles[:, np.searchsorted(LEVELS, [0.1, 0.5, 0.9])].T
        series = np.full((past.times[-1] + 1 - past.times[0], 3), np.nan)
        series[past.times - past.times[0]] = np.column_stack(
            [middle, high - low, high + low - 2 * middle]
        )
        taught = self.lessons.period if self.lessons and self.sp == "auto" else None
        period = taught or resolve_period(self.sp, series, series[:, :0])
        self.period = None if period is None else check_count("sp", period)
        if self.period is None:
            return None if isinstance(self.sp, str) else ()
        return (self.period,)

    def _weigh(self, past: Past, values: Array, step: int) -> tuple[Array, Trial]:
        origins, steps = self.scored - step, np.full(len(self.scored), step)
        edges = self.canvas.edges(past.quantiles[-len(origins) :], TRIAL_POINTS)
        observed = self.canvas.observed(values[self.scored], edges)
        cdfs = np.stack(list(self._each(past, origins, steps, edges, self.variants)), axis=1)
        errors = (cdfs - observed[:, None]) * loss_scale(edges)
        counts = importance(errors)
        errors *= counts[:, None, None]
        gram = np.mean(errors @ errors.mT, axis=0)
        least = np.diagonal(gram).min()
        if (taught := self._taught(step)) is not None:  # as further points of every origin
            taught = taught * np.sqrt(least * _POOLED_ORIGINS / len(errors))
            errors = np.dstack([errors, np.broadcast_to(taught, (len(errors), *taught.shape))])
        weights, tested = tested_weights(errors)
        cdfs = observed + tested[:, : len(edges)] / counts[:, None] / loss_scale(edges)
        return weights, Trial(step, edges, observed, cdfs, gram / (least or np.inf))

    def far_share(self, steps: Array) -> Array:
        """How much each step goes by the far weights."""
        return np.minimum(np.log(steps) / np.log(max(self.far, 2)), 1)

    def _each(
        self, past: Past, origins: Array, steps: Array, edges: Array, variants: list[Variant]
    ) -> Iterator[Array]:
        """Each variant's cdfs, of shape (forecasts, edges)."""
        cdfs = past.densities.cdf(edges)
        logits = (
            logit(np.clip(cdfs, _LOGIT_LIMIT, 1 - _LOGIT_LIMIT)) if self.canvas.is_fixed else None
        )
        # On fixed cells, what a few quantiles cannot show of the latest period is carried on.
        latest = np.maximum(np.searchsorted(past.times, origins, "right") - 1, 0)
        detail = (
            cdfs[latest] - _cdfs_of(past.quantiles[latest], edges) if self.canvas.is_fixed else 0
        )
        for variant in variants:
            weights = variant.weights(past.times, origins, steps)
            if variant.space == "cdf":
                yield weights @ cdfs
            elif variant.space == "logit":
                yield rising(expit(weights @ logits))
            elif variant.space == "shape":
                yield _cdfs_of(self._shaped(weights, past), edges)
            else:
                yield _cdfs_of(_quantiles(weights, past), edges) + detail

    def _shaped(self, weights: Array, past: Past) -> Array:
        assert self.lessons is not None
        location, scale = location_and_scale(_quantiles(weights, past))
        return location + scale * self.lessons.shape

    def _in_use(self, steps: Array) -> tuple[list[Variant], Array]:
        """The variants that have weight, and their weights (variants, forecasts)."""
        used = np.flatnonzero(self.weights.any(axis=0))
        near, far = self.weights[:, used, None]
        return [self.variants[k] for k in used], near + self.far_share(steps) * (far - near)

    def cdfs(self, past: Past, origins: Array, steps: Array, edges: Array) -> Array:
        variants, weights = self._in_use(steps)
        each = self._each(past, origins, steps, edges, variants)
        return np.einsum("vf,vfe->fe", weights, np.array(list(each)))

    def reach(self, past: Past, origins: Array, steps: Array) -> Array:
        """Quantile functions that show where these forecasts have their mass."""
        variants, shares = self._in_use(steps)
        moved, mixed = [], np.zeros(len(past.times))
        for variant, share in zip(variants, shares, strict=True):
            weights = variant.weights(past.times, origins, steps)
            if variant.space == "quantile":
                moved.append(_quantiles(weights, past))
            elif variant.space == "shape":
                moved.append(self._shaped(weights, past))
            else:
                mixed += share @ weights
        return np.vstack([past.quantiles[mixed > 1e-4 * mixed.max()], *moved])

    def batches(self, count: int, together: bool) -> list[slice]:
        """A grid made for several forecasts would let each depend on the periods of the others."""
        size = _ROWS_PER_BATCH if together or self.canvas.is_fixed else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def variance(self, heights: Array, steps: Array) -> Array:
        """It grows in a straight line between the two horizons at which it was measured."""
        if not self.errors:
            return np.zeros(heights.shape)
        near, far = (errors.variance(heights) for errors in self.errors)
        share = np.minimum((steps[:, None] - 1) / max(self.far - 1, 1), 1)
        return near + share * np.maximum(far - near, 0)

    def widened(self, forecast: Any, steps: Array, share: Any = 1.0) -> Prediction:
        """With the walk in the location; for heights, with what their errors do not show of it."""
        source = self.canvas.source
        if isinstance(forecast, Pointwise):
            beyond = np.clip(2 * (steps - self.far), 0, 1.2 * steps)  # the variants' drifts err too
            return shifted_heights(forecast, share * self.wander * beyond, source.grid)
        return shifted_laws(forecast, share * self.wander * (steps - 1), source.bounds)

    def _predict(
        self, past: Past, origins: Array, steps: Array, together: bool = False
    ) -> Prediction:
        parts = []
        for batch in self.batches(len(steps), together):
            given = past.around(origins[batch]), origins[batch], steps[batch]
            edges = self.canvas.edges(self.reach(*given), POINTS)
            cdfs = self.cdfs(*given, edges)
            if isinstance(self.canvas, Cells):
                heights = self.canvas.heights(cdfs, given[0].densities)
                parts.append(Pointwise(heights, self.variance(heights, steps[batch])))
            else:
                parts.append(self.canvas.laws(cdfs, edges))
        return concatenate(parts)

    def forecast(self, state: Past, steps: Array, X: Array) -> Prediction:
        if not len(state.times):
            raise ValueError("No period up to the cutoff has been observed.")
        forecast = self._predict(state, np.full(len(steps), state.n_periods - 1), steps)
        return self.widened(forecast, steps)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        return self._predict(self.past(values, rows), rows - 1, np.ones_like(rows))

    def backtest(self, values: Array, X: Array, rows: Array, past: SharedWork) -> Prediction:
        self.learn(past.values)
        return self._predict(self.past(values, rows), rows - 1, np.ones_like(rows), together=True)


def _quantiles(weights: Array, past: Past) -> Array:
    centre = past.quantiles[0, len(LEVELS) // 2]  # keeps the digits of offset data
    return centre + np.sort(weights @ (past.quantiles - centre), axis=1)


def _cdfs_of(quantiles: Array, edges: Array) -> Array:
    return interpolate_rows(edges, quantiles, np.r_[0, LEVELS[1:-1], 1])


def importance(errors: Array) -> Array:
    """Factors for errors (origins, candidates, points), so that old and wild origins count less."""
    sizes, count = np.vecdot(errors, errors).mean(axis=1), len(errors)
    recency = 0.5 ** (np.arange(count)[::-1] / (_RECENCY * count))
    return np.sqrt(recency / (1 + sizes / (_WILD * np.median(sizes) or 1.0)))
