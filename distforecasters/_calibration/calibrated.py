"""Give the cells of any forecast a distribution, from its errors on periods that it had not seen.

The member's own variance says how errors grow with the horizon. Their present size comes from a
`ConditionalScale`, and their skew and tails from the past errors in units of that size. This is
filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import UNBOUNDED, Array, Bounds, observed_rows
from .._core.context import Hints
from .._core.engine import Engine
from .._core.predictions import ErrorDistributions, Pointwise
from .._core.validation import Targets
from .error_distribution import (
    learn_quantiles,
    quantile_table,
    standardised,
    table_mean,
    table_variance,
    with_shapes_of,
)
from .moderation import moderated
from .own_quantiles import averaged, best_share
from .scale import ConditionalScale, RecentErrors

_MATCHED_ROWS = 20  # a few of each phase state
_FEWEST_SCORED, _SCORED_CELLS = 20, 10_000  # periods and cells, which judge own quantiles
_PATHS = 2000  # show a distribution out to its 99.9% quantile


class CalibratedState(NamedTuple):
    inner: Any
    recent: RecentErrors
    low: float  # the bound, which a floor found in the data stays only until they pass it


class Unseen(NamedTuple):
    """Calibrated forecasts of some training periods, made without them."""

    periods: Array
    forecast: Pointwise


@dataclass(eq=False)
class Calibrated(Engine):
    """With `bounds` None, zero is a floor as long as the data keep to it.

    Only if it `follows` do new errors change the scale, since each costs a forecast.
    """

    inner: Any
    kind: Any
    bounds: Bounds | None
    follows: bool = True
    own_share = 0.0  # of the member's own quantiles
    freedom = 0  # of the member's variances, if they are to be moderated

    @property
    def keeps_paths(self) -> bool:
        """Whether simulated curves have shapes that no change may blur."""
        return getattr(self.inner, "keeps_paths", False)

    def fit(self, values: Array, X: Array, hints: Hints) -> CalibratedState:
        return self.cross_validate(values, X, hints)[0]

    def cross_validate(
        self, values: Array, X: Array, hints: Hints
    ) -> tuple[CalibratedState, Unseen]:
        context, near = self.kind.context(values, X, hints), self.kind.targets(values)[0]
        self.season, self.cycles = context.season, context.cycles
        state, [raw] = self.inner.cross_validate(values, X, context, [near])
        if raw is None:  # too few rows for any error
            raw = Pointwise(values[:0], values[:0])
        is_moderated = self.kind.name == "curves" and not self.keeps_paths
        self.freedom = is_moderated * (int(observed_rows(values).sum()) - 1)
        raw = moderated(raw, self.freedom)
        periods = near.periods[len(near.periods) - len(raw) :]
        factors = self._learn(_errors(values[periods], raw), periods, raw, len(values))
        self.low, self.high = self.bounds or UNBOUNDED
        if self.bounds is None and np.nanmin(values) >= 0:
            self.low = 0.0
        if self.keeps_paths and len(raw):
            self._match_paths(raw[-_MATCHED_ROWS:])
        self.own_share = 0.0
        if raw.quantiles is not None and self.kind.name == "curves" and len(raw) >= _FEWEST_SCORED:
            late = slice(-max(_SCORED_CELLS // values.shape[1], _FEWEST_SCORED), None)
            dressed = self._dressed(raw[late], factors[late], raw.variance[late], self.low)
            self.own_share = best_share(dressed, raw.quantiles[late], values[periods[late]])
        unseen = Unseen(periods, self._resized(raw, factors, raw.variance))
        return CalibratedState(state, self.recent, self.low), unseen

    def _learn(self, errors: Array, periods: Array, raw: Pointwise, n_rows: int) -> Array:
        """Learn the scale and the error distributions, and return the scale of each error."""
        self.first, self.n_rows = int(periods[0]) if len(periods) else n_rows, n_rows
        consecutive = np.full((n_rows - self.first, errors.shape[1]), np.nan)
        consecutive[periods - self.first] = errors if self.follows else np.nan
        self.scale = ConditionalScale.learn(errors)
        self.recent, before = self.scale.follow(consecutive, None)
        before = RecentErrors(*(part[periods - self.first] for part in before))
        # Paths that keep their shapes could not follow a regression.
        if self.follows and not self.keeps_paths:
            self.scale = self.scale.regressed(errors, before, raw.mean, np.sqrt(raw.variance))
        factors = self.scale.factors(before, raw.mean)
        quantiles = learn_quantiles(errors / factors)
        self.table, self.variances = standardised(quantiles), table_variance(quantiles)
        self.shifts = table_mean(quantiles)
        if not (self.inner.corrects_bias and self.follows):
            self.shifts[:] = 0
        return factors

    def _match_paths(self, raw: Pointwise) -> None:
        """Give the cells the variance of the member's own paths, even if a bound cuts them."""
        wanted = raw.variance.mean(axis=0)
        for _ in range(2):
            dressed = self._dressed(raw, np.ones(1), raw.variance, self.low)
            found = table_variance(quantile_table(dressed)).mean(axis=0)
            self.variances *= np.clip(wanted / np.where(found > 0, found, np.inf), 0.5, 2)

    def _dressed(self, raw: Pointwise, factors: Array, one_step: Array, low: Any) -> Pointwise:
        """A sum of many periods' errors is nearer to normal, as its first has less of a share."""
        shape = raw.mean.shape
        strength = np.sqrt(np.minimum(one_step / np.maximum(raw.variance, 1e-300), 1))
        if self.keeps_paths:  # errors of timing do not add up
            strength = np.ones(1)
        per_cell = np.arange(shape[1]), strength, low, self.high
        distributions = ErrorDistributions(self.table, *(np.full(shape, part) for part in per_cell))
        dressed = replace(self._resized(raw, factors, one_step), distributions=distributions)
        if raw.quantiles is None or not self.own_share:
            return dressed
        return averaged(dressed, raw.quantiles, self.own_share)

    def _resized(self, raw: Pointwise, factors: Array, one_step: Array) -> Pointwise:
        mean = raw.mean + self.shifts * factors * np.sqrt(one_step)
        return Pointwise(mean, raw.variance * self.variances * factors**2)

    def _replay(self, errors: Array) -> tuple[RecentErrors, RecentErrors]:
        """As `follow` from the first row. Past the training rows, their unseen errors count."""
        errors[: self.first] = np.nan
        after, before = self.scale.follow(errors[: self.n_rows], None)
        if len(errors) < self.n_rows:
            return after, before
        after, later = self.scale.follow(errors[self.n_rows :], self.recent)
        return after, RecentErrors(*map(np.vstack, zip(before, later, strict=True)))

    def _track(self, values: Array, X: Array, state: Any) -> tuple[CalibratedState, Pointwise]:
        inner, recent, low = state or (None, None, self.low)
        inner, raw = self.inner.track(values, X, inner)
        raw = moderated(raw, self.freedom)
        errors = _errors(values, raw)
        recent, before = self.scale.follow(errors, recent) if state else self._replay(errors)
        passed = np.append(False, np.cumsum((values < low).any(axis=1)) > 0)
        lows = np.where(passed, -np.inf, low)
        factors = self.scale.factors(before, raw.mean)
        predicted = self._dressed(raw, factors, raw.variance, lows[:-1, None])
        return CalibratedState(inner, recent, float(lows[-1])), predicted

    def observe(self, values: Array, X: Array, state: Any = None) -> CalibratedState:
        if self.follows:
            return self._track(values, X, state)[0]
        inner = self.inner.observe(values, X, state and state.inner)
        return CalibratedState(inner, self.recent, self.low)

    def hindcast(self, values: Array, X: Array, periods: Array) -> Pointwise:
        if self.follows:
            return self._track(values, X, None)[1][periods]
        raw = self.inner.hindcast(values, X, Targets(periods))
        return self._dressed(raw, np.ones(1), raw.variance, self.low)

    def forecast(self, state: CalibratedState, steps: Array, X: Array) -> Pointwise:
        raw: Any = self.inner.forecast(state.inner, steps if steps[0] == 1 else np.r_[1, steps], X)
        raw = moderated(raw, self.freedom)
        one_step, raw = raw.variance[:1], raw[-len(steps) :]
        factors = self.scale.factors(self.scale.ahead(state.recent, steps), raw.mean)
        forecast = self._dressed(raw, factors, one_step, state.low)
        if self.inner.is_gaussian or steps[-1] == 1:
            return forecast
        paths = self._paths(state, steps, X, _PATHS, np.random.default_rng(0))
        return with_shapes_of(paths, forecast, steps > 1)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self._paths(state, steps, X, n_paths, random)

    def _paths(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Paths that keep their shapes get their size here; others, from the cells' quantiles."""
        if not self.keeps_paths:
            return self.inner.simulate(state.inner, steps, X, n_paths, random)
        noise = self.scale.base(self.scale.ahead(state.recent, steps))
        return self.inner.simulate(state.inner, steps, X, n_paths, random, noise)


def _errors(values: Array, raw: Pointwise) -> Array:
    """In units of the deviations. A cell that is known exactly errs by rounding, and gets NaN."""
    deviations = np.sqrt(raw.variance)
    is_uncertain = deviations > 1e-9 * deviations.max(axis=1, keepdims=True)
    return (values - raw.mean) / np.where(is_uncertain, deviations, np.nan)
