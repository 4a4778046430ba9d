"""Give the cells of any curve forecast a law, from the errors that it has made.

The engine's own variance says how errors grow with the horizon. Their present size comes from a
`Spread`, and their skew and tails from the past errors in units of that size.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import UNBOUNDED, Array, Bounds, observed_rows, per_table
from .._core.engine import CellEngine, Engine, SharedWork
from .._core.interpolation import interpolate_rows
from .._core.lockstep import batched
from .._core.predictions import Pointwise, Shapes
from .shapes import (
    LEVELS,
    learn_laws,
    quantile_table,
    standardised,
    table_mean,
    table_variance,
    with_laws_of,
)
from .spread import RecentErrors, Spread

_MOST_ROWS = 728  # two years of days: enough for a 99% quantile, and not yet stale
_MATCHED_ROWS = 20  # a few of each phase state
_PATHS = 2000  # show a law out to its 99.9% quantile
_WARM_UP = 8  # rows, before which a model lacks its lags
_MISSED_NEGATIVES = 7.0  # if so many were due, the chance that none came is 0.001


class CalibratedState(NamedTuple):
    inner: Any
    recent: RecentErrors
    low: float  # the bound, which a floor found in the data stays only until they pass it


@dataclass(eq=False)
class Calibrated(Engine):
    """With `bounds` None, zero is a floor if the data plainly keep to it."""

    inner: CellEngine
    bounds: Bounds | None

    def __post_init__(self) -> None:
        self.takes_curves = self.inner.takes_curves

    @property
    def keeps_paths(self) -> bool:
        return self.inner.keeps_paths

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> CalibratedState:
        return self.fit_and_hindcast(values, X, np.arange(0))[0]

    def fit_and_hindcast(self, values: Array, X: Array, rows: Array) -> tuple[Any, Pointwise]:
        raw: Any
        state, raw = self.inner.fit_and_hindcast(values, X, np.arange(len(values)))
        seen = np.flatnonzero(observed_rows(values))
        first = seen[min(max(len(seen) // 8, 1), _WARM_UP, len(seen) - 1) :][-_MOST_ROWS:][0]
        errors = _errors(values, raw)
        errors[: first if len(seen) > 1 else None] = np.nan
        has_errors, optimism = observed_rows(errors[first:]), float(self.inner.optimism)
        # Paths that keep their shapes could not follow a regression of the spread.
        self.spread, recent, factors, laws = _learn(
            errors, raw, has_errors, optimism, not self.keeps_paths
        )
        self.table, self.variances, means = laws
        self.first, self.shifts = first, 0 * means if self.inner.is_mean else means
        self.low, self.high = self.bounds or UNBOUNDED
        if self.bounds is None and np.nanmin(values) >= 0:
            free = self._resized(raw[first:], factors[first:], raw.variance[first:])
            self.low = 0.0 if self._negatives_due(free) >= _MISSED_NEGATIVES else -np.inf
        if self.keeps_paths:
            self._match_paths(raw[-_MATCHED_ROWS:])
        predicted = self._dressed(raw[rows], factors[rows], raw.variance[rows], self.low)
        return CalibratedState(state, recent, self.low), predicted

    def _match_paths(self, raw: Pointwise) -> None:
        """Give the laws the variance of the engine's own paths, even after a bound has cut them."""
        wanted = raw.variance.mean(axis=0)
        for _ in range(2):
            dressed = self._dressed(raw, np.ones(1), raw.variance, self.low)
            found = table_variance(quantile_table(dressed)).mean(axis=0)
            self.variances *= np.clip(wanted / np.where(found > 0, found, np.inf), 0.5, 2)

    def _negatives_due(self, free: Pointwise) -> float:
        """At least so many of the periods should have had a negative value, without a floor."""
        deviations = np.sqrt(free.variance)
        zero = -free.mean / np.where(deviations > 0, deviations, np.nan)
        chances = interpolate_rows(np.nan_to_num(zero.T, nan=-1e9), self.table, LEVELS)
        return float(chances.max(axis=0).sum())

    def _dressed(self, raw: Pointwise, factors: Array, one_step: Array, low: Any) -> Pointwise:
        """A sum of many periods' errors is nearer to normal, as its first has less of a share."""
        shape = raw.mean.shape
        strength = np.sqrt(np.minimum(one_step / np.maximum(raw.variance, 1e-300), 1))
        if self.keeps_paths:  # errors of timing do not add up
            strength = np.ones(1)
        per_cell = np.arange(shape[1]), strength, low, self.high
        shapes = Shapes(self.table, *(np.broadcast_to(part, shape) for part in per_cell))
        return replace(self._resized(raw, factors, one_step), shapes=shapes)

    def _resized(self, raw: Pointwise, factors: Array, one_step: Array) -> Pointwise:
        mean = raw.mean + self.shifts * factors * np.sqrt(one_step)
        return Pointwise(mean, raw.variance * self.variances * factors**2)

    def _track(self, values: Array, X: Array, state: Any) -> tuple[CalibratedState, Pointwise]:
        inner, recent, low = state or (None, None, self.low)
        inner, raw = self.inner.track(values, X, inner)
        errors = _errors(values, raw)
        errors[: self.first if state is None else 0] = np.nan
        recent, before = self.spread.follow(errors, recent)
        passed = np.r_[False, np.cumsum((values < low).any(axis=1)) > 0]
        lows = np.where(passed, -np.inf, low)
        factors = self.spread.factors(before, raw.mean)
        predicted = self._dressed(raw, factors, raw.variance, lows[:-1, None])
        return CalibratedState(inner, recent, float(lows[-1])), predicted

    def observe(self, values: Array, X: Array, state: Any = None) -> CalibratedState:
        return self._track(values, X, state)[0]

    def hindcast(self, values: Array, X: Array, rows: Array) -> Pointwise:
        return self._track(values, X, None)[1][rows]

    def forecast(self, state: CalibratedState, steps: Array, X: Array) -> Pointwise:
        raw: Any = self.inner.forecast(state.inner, np.union1d(1, steps), X)
        one_step, raw = raw.variance[:1], raw[-len(steps) :]
        factors = self.spread.factors_ahead(state.recent, steps, raw.mean)
        forecast = self._dressed(raw, factors, one_step, state.low)
        if self.inner.is_gaussian or steps[-1] == 1:
            return forecast
        paths = self.simulate(state, steps, X, _PATHS, np.random.default_rng(0))
        return with_laws_of(paths, forecast, steps > 1)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Paths that keep their shapes get their size here; others, from the cells' laws."""
        inner: Any = self.inner
        if not self.keeps_paths:
            return inner.simulate(state.inner, steps, X, n_paths, random)
        noise = self.spread.base(self.spread.ahead(state.recent, steps))
        return inner.simulate(state.inner, steps, X, n_paths, random, noise)


def _errors(values: Array, raw: Pointwise) -> Array:
    deviations = np.sqrt(raw.variance)
    return (values - raw.mean) / np.where(deviations > 0, deviations, np.nan)


@batched
def _learn(
    errors: Array, raw: Pointwise, seen: Array, optimism: float, regresses: bool
) -> tuple[Spread, RecentErrors, Array, tuple[Array, ...]]:
    """The spread, its state, each row's factors; and the laws' shapes, variances and means.

    `seen` covers the latest rows, which are those to learn from.
    """
    latest = np.s_[..., -len(seen) :, :]
    known, forecasts = errors[latest] * per_table(optimism), raw.mean[latest]
    spread = Spread.learn(known, seen, forecasts, np.sqrt(raw.variance[latest]))
    spread = spread.regressed(known, seen, forecasts) if regresses else spread
    recent, before = spread.follow(errors, None)
    factors = spread.factors(before, raw.mean)
    laws = learn_laws(known / factors[latest])
    return spread, recent, factors, (standardised(laws), table_variance(laws), table_mean(laws))
