"""Members that extrapolate the latest rows by a few fixed rules, and weigh those by their errors.

`Extrapolation` holds what such members share. Its variants have no fitted parameter, so they can be
tested cheaply from every past origin, and far ahead too. `DampedTrends` is the member for curves
that drift. `transport.Transport` is the one for patterns that move along the grid.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._base.backtest import ErrorGrowth, Targets, Validation, far_steps, plan_targets
from ..._base.local_level import LocalLevel
from ..._base.member import Context, Member
from ..._numerics.arrays import (
    Array,
    column_means,
    leading_directions,
    observed_rows,
    without_faults,
)
from ..._numerics.predictions import Pointwise
from ..._numerics.weights import error_products, weights_at
from .linear_filters import MEMORY, Ages, Evidence, Variant, trends, weigh_variants

_ORIGINS_PER_BATCH = 100  # bounds the memory


class Recent(NamedTuple):
    """The observed rows and their positions. `n_periods` counts the missing periods too."""

    times: Array
    rows: Array
    n_periods: int

    @classmethod
    def after(cls, rows: Array, earlier: "Recent | None" = None) -> "Recent":
        times, old, start = earlier or (np.empty(0, int), rows[:0], 0)
        seen = np.flatnonzero(observed_rows(rows))
        return cls(np.r_[times, start + seen], np.vstack([old, rows[seen]]), start + len(rows))

    def around(self, origins: Array) -> "Recent":
        """Keep only the periods that forecasts from these origins use."""
        first, stop = np.searchsorted(self.times, [origins.min(), origins.max()], "right")
        kept = slice(max(first - MEMORY, 0), max(stop, 1))
        return Recent(self.times[kept], self.rows[kept].copy(), self.n_periods)


class Extrapolation(Member[Recent, Pointwise]):
    """Base class of the members that average fixed variants, with weights for each horizon.

    The variances are the average's past squared errors at each horizon.
    """

    _walk: Array | float = 0.0  # the least growth of each cell's variance, per step

    @abstractmethod
    def _variants(self, rows: Array, context: Context) -> list[Any]:
        """Prepare for these training rows, and return the variants."""

    @abstractmethod
    def _extrapolate(self, variants: list[Any], rows: Array, ages: Ages) -> Array:
        """Return the variants' forecasts from observed `rows`: (forecasts, variants, points)."""

    def _each(self, variants: list[Any], past: Recent, origins: Array, steps: Array) -> Array:
        """Run `_extrapolate` on batches of the rising `origins`."""
        starts = np.searchsorted(origins, np.unique(origins)[::_ORIGINS_PER_BATCH])
        parts = [np.empty((0, len(variants), past.rows.shape[1]))]
        for batch in map(slice, starts, [*starts[1:], None]):
            times, rows, _ = past.around(origins[batch])
            ages = Ages(times, origins[batch], steps[batch])
            parts.append(self._extrapolate(variants, rows, ages))
        forecasts = np.concatenate(parts)
        flat = forecasts.reshape(-1, forecasts.shape[2])
        if not len(flat):
            return forecasts
        return self._kind.valid(Pointwise(flat, flat)).mean.reshape(forecasts.shape)

    def fit(self, rows: Array, X: Array, context: Context) -> Recent:
        return self.cross_validate(rows, X, context, context.kind.targets(rows)[:1]).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        self._kind = context.kind
        past, variants = Recent.after(rows), self._variants(rows, context)
        own_steps = [1, *far_steps(len(past.times))]
        own = plan_targets(observed_rows(rows), len(rows), own_steps[1:])
        # The periods to forecast at each horizon. Those that the caller asks for take precedence.
        tests = {step: periods for periods, step in sorted(own + targets, key=lambda t: t.step)}

        each, evidence = [], []
        for step, periods in tests.items():
            each.append(self._each(variants, past, periods - step, np.full(len(periods), step)))
            forecasts = [Pointwise(mean, mean) for mean in each[-1].swapaxes(0, 1)]
            errors = context.kind.errors(forecasts, rows[periods])
            evidence.append(Evidence(step, error_products(errors)))
        weights, of_periods = weigh_variants(evidence, np.ones(len(variants)), by_fold=True)
        unseen = dict(zip(tests, map(np.vecmat, of_periods, each), strict=True))

        weights = weights[np.isin(list(tests), own_steps)]
        used = np.flatnonzero(weights.any(axis=0))
        self.variants_ = [variants[k] for k in used]
        self.weights_ = (weights if len(weights) > 1 else weights[[0, 0]])[:, used]
        squares = [_mean_squares(unseen[step] - rows[tests[step]]) for step in own_steps]
        self._growth = ErrorGrowth(np.array(squares), own_steps[-1])
        self._n_periods = len(past.times)
        found = [self._pointwise(unseen[step], np.array([step])) for _, step in targets]
        return Validation(past.around(np.array([len(rows)])), [each or None for each in found])

    def _pointwise(self, mean: Array, leads: Array) -> Pointwise:
        """Attach the variances, with a margin on their growth that is wide for a short series.

        An estimated drift raises a random walk's variance by the share lead / periods. Twice as
        much again allows for the growth itself being estimated from few errors.
        """
        first, margin = self._growth.squares[0], 1 + 3 * np.minimum(leads / self._n_periods, 1)
        growth = np.maximum(self._growth.at(leads) - first, self._walk * (leads[:, None] - 1))
        variance = first + margin[:, None] * growth
        return Pointwise(mean, np.broadcast_to(variance, mean.shape))

    def _predict(self, past: Recent, origins: Array, steps: Array) -> Pointwise:
        if not len(past.times):
            raise ValueError("No period up to the cutoff has been observed.")
        latest = past.times[np.maximum(np.searchsorted(past.times, origins, "right") - 1, 0)]
        leads = np.maximum(origins + steps - latest, 1)  # longer than the steps after a gap
        weights = weights_at(self.weights_, self._growth.far_step, leads)
        each = self._each(self.variants_, past, origins, steps)
        return self._pointwise(np.vecmat(weights, each), leads)

    def observe(self, rows: Array, X: Array, state: Recent | None = None) -> Recent:
        past = Recent.after(rows, state)
        return past.around(np.array([past.n_periods]))

    def track(self, rows: Array, X: Array, state: Recent | None = None) -> tuple[Recent, Pointwise]:
        past = Recent.after(rows, state)
        origins = np.arange(past.n_periods - len(rows), past.n_periods) - 1
        return self.observe(rows, X, state), self._predict(past, origins, np.ones_like(origins))

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Pointwise:
        periods, step = targets
        return self._predict(Recent.after(rows), periods - step, np.full(len(periods), step))

    def forecast(self, state: Recent, steps: Array, X: Array) -> Pointwise:
        return self._predict(state, np.full(len(steps), state.n_periods - 1), steps)


def _mean_squares(errors: Array) -> Array:
    return column_means(without_faults(errors) ** 2 if len(errors) else errors)


class DampedTrends(Extrapolation):
    """Extrapolates the recent slope of each point of a curve, damped as past errors suggest.

    The variants are exponential smoothers without a trend, with a damped trend of short memory, and
    with a lasting drift. They get weights for 1, 3, 9, 27 and 81 steps ahead, as far as the length
    of the series allows. Drivers and seasons are ignored.

    Attributes
    ----------
    variants_ : list
        The variants that have any weight.
    weights_ : array of shape (n_horizons, n_variants)
        Their weights at each tested horizon.

    References
    ----------
    Gardner and McKenzie (1985), for the damped trend.
    """

    def _variants(self, rows: Array, context: Context) -> list[Variant]:
        time = np.arange(len(rows), dtype=float)[:, None]
        self._walk = LocalLevel.learn(rows, time, None).variances
        levels = [Variant("value", kept) for kept in (0.0, 0.5, 0.8)]
        # Single points are noisier than quantiles, so the drift also starts from a smoother level.
        return [*levels, *trends("value"), trends("value")[-1]._replace(kept=0.8)]

    def _extrapolate(self, variants: list[Variant], rows: Array, ages: Ages) -> Array:
        return np.stack([rows[0] + each.weights(ages) @ (rows - rows[0]) for each in variants], 1)


_FEWEST_PERIODS = 10  # fewer cannot show whether a slope lasts
# A random walk of 20 periods or more usually has an autocorrelation above this.
_PERSISTENT = 0.75


def may_trend(rows: Array) -> bool:
    """Return whether the curves' first principal component is persistent enough to be a trend."""
    seen = observed_rows(rows)
    if seen.sum() < _FEWEST_PERIODS:
        return False
    departures = rows[seen][-MEMORY:] - rows[seen][-MEMORY:].mean(axis=0)
    scores = departures @ leading_directions(departures, 1)[1][0]
    return bool(np.mean(np.diff(scores) ** 2) < 2 * (1 - _PERSISTENT) * np.mean(scores**2))
