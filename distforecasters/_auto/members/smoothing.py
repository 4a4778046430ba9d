"""Exponential smoothing of distributions, as a weighted combination of many variants.

Each variant applies simple exponential smoothing (Brown 1959) to the cdfs or the quantile functions
of past periods, perhaps by season or with a damped trend. `smoothing_variants` lists them. The
variants are backtested 1, 3, 9, 27 and 81 steps ahead, as far as the series allows, and get one set
of weights for each of these horizons.

Further seasonal cycles are removed from the median and the scale of each distribution before
smoothing, and restored in the forecast.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._base.backtest import ErrorGrowth, RoughTargets, Targets, Validation, between_steps
from ..._base.local_level import location_steps, shifted_distributions, shifted_heights
from ..._base.member import Context, Member, Share
from ..._base.seasons import SeasonalPattern, SeasonalPeriods, stated_periods
from ..._numerics.arrays import Array, interpolate_rows, nonzero
from ..._numerics.checks import check_count
from ..._numerics.densities import Densities, stack
from ..._numerics.mixtures import affine
from ..._numerics.predictions import Pointwise, Prediction, concatenate
from ..._numerics.weights import FEWEST_PERIODS, error_products, importance, weights_at
from .baseline import HeightErrors
from .linear_filters import MEMORY, Ages, Evidence, Variant, weigh_variants
from .smoothing_variants import (
    LEVELS,
    POINTS,
    TRIAL_POINTS,
    CdfGrid,
    FixedCdfGrid,
    SmoothingStatistics,
    all_variants,
    location_and_scale,
    loss_scale,
    order_statistics,
    rank_levels,
    rising,
)

_MEDIAN = len(LEVELS) // 2
# The errors of all related series together count as this many periods of a series' own errors.
_POOLED_PERIODS = 20
# The prior weight of the mean of all past cdfs, where each other variant has 1. If nothing changes,
# the others only add noise; and a real change soon overrules the prior.
_PRIOR_OF_MEAN = 50.0
_USUAL_SEASONS = (5, 7, 12)  # working days, days and months; tried on rows without dates
_LOGIT_LIMIT = 1e-9  # closer than this to 0 or 1, changes in a cdf are rounding error


class Past(NamedTuple):
    """The state of the smoothing: the distributions of the observed periods."""

    times: Array  # the position of each observed period
    densities: Any  # `Densities`, or None until a period has been observed
    quantiles: Array  # (periods, `LEVELS`)
    n_periods: int  # the number of periods so far, including missing ones
    ranked: Array | None = None  # for samples, the empirical quantiles at `Smoothing.ranks`

    @classmethod
    def empty(cls, n_periods: int) -> "Past":
        return cls(np.empty(0, int), None, np.empty((0, len(LEVELS))), n_periods)

    def around(self, origins: Array) -> "Past":
        """Keep only the periods that forecasts from these origins use."""
        first, stop = np.searchsorted(self.times, [origins.min(), origins.max()], "right")
        kept = slice(max(first - MEMORY, 0), max(stop, 1))
        ranked = None if self.ranked is None else self.ranked[kept]
        fields = self.times[kept], self.densities[kept], self.quantiles[kept]
        return Past(*fields, self.n_periods, ranked)


@dataclass(frozen=True, eq=False)
class LocationScaleSeasons:
    """A smooth seasonal pattern in the median and the log scale of distributions."""

    pattern: SeasonalPattern

    @classmethod
    def learn(
        cls, sp: SeasonalPeriods, context: Context, times: Array, quantiles: Array
    ) -> "LocationScaleSeasons | None":
        """Estimate the pattern from quantile functions, or return None if there is none."""
        series, scales = np.full((times[-1] + 1, 2), np.nan), location_and_scale(quantiles)[1][:, 0]
        series[times, 0] = quantiles[:, _MEDIAN]
        series[times, 1] = np.log(np.maximum(scales, 1e-3 * scales.mean() or 1.0))
        pattern = context.pattern_for(sp, series, series[:, :0])
        return None if pattern is None else cls(pattern)

    def _at(self, times: Array) -> tuple[Array, Array]:
        """Return the seasonal shift of the median and the seasonal factor of the scale."""
        shifts, logs = np.hsplit(self.pattern.at(times), 2)
        return shifts, np.exp(logs)

    def removed(self, densities: Densities, times: Array) -> Densities:
        """Return the seasonally adjusted densities."""
        (shifts, factors), medians = self._at(times), densities.ppf([0.5])
        adjusted = affine(densities, 1 / factors, medians - shifts - medians / factors)
        assert isinstance(adjusted, Densities)
        return adjusted

    def in_quantiles(self, quantiles: Array, times: Array) -> Array:
        """Restore the seasonal pattern at `times` to seasonally adjusted quantile functions."""
        (shifts, factors), medians = self._at(times), quantiles[:, [_MEDIAN]]
        return medians + shifts + factors * (quantiles - medians)

    def in_cdfs(self, cdfs: Array, points: Array, times: Array, edges: Array) -> Array:
        """Restore the pattern to adjusted cdfs given at `points`, and evaluate them at `edges`."""
        shifts, factors = self._at(times)
        medians = interpolate_rows(np.array([0.5]), np.sort(cdfs), points)
        return interpolate_rows(medians + (edges - medians - shifts) / factors, points, cdfs)


class Trial(NamedTuple):
    """A backtest of all variants at one horizon."""

    edges: Array  # the points at which the cdfs are evaluated
    cdfs: Array  # (periods, variants, edges)
    observed: Array  # (periods, edges)
    evidence: Evidence

    @property
    def gram(self) -> Array:
        """The weighted mean of the error cross products, divided by the best variant's loss."""
        products = self.evidence.products
        gram = np.einsum("t,tij->ij", importance(products), products)
        return gram / (gram.diagonal().min() or np.inf)

    def location_error(self, weights: Array) -> tuple[float, float]:
        """Return the mean squared error of the combined mean, and the variants' variance about it.

        `weights` has a row for each period.
        """
        errors = np.trapezoid(self.cdfs - self.observed[:, None], self.edges)  # of the means
        combined = np.vecdot(weights, errors)
        spread = np.vecdot(weights, (errors - combined[:, None]) ** 2)
        return tuple(np.average([combined**2, spread], 1, importance(self.evidence.products)))


@dataclass(eq=False)
class Smoothing(Member):
    """A combination of exponential smoothers of distributions, weighted by backtest errors."""

    cdf_grid: Any  # a `CdfGrid`, whose methods depend on `is_fixed`
    sp: SeasonalPeriods
    pool: SmoothingStatistics | None = None

    forecasts = ("densities", "samples")
    has_parts = True
    far_step: int = field(init=False)
    # The pattern of further seasonal cycles. The distributions in `Past` are adjusted for it.
    further: LocationScaleSeasons | None = field(default=None, init=False)
    # The probability levels of the order statistics of a period with the median sample size.
    ranks: Array | None = field(default=None, init=False)
    # The squared errors of the forecasts' means; None without a test, and in earlier releases.
    location_errors: ErrorGrowth | None = field(default=None, init=False)
    needs_smoothing = True

    def _past(self, values: Array, earlier: Past | None) -> Past:
        """Append the distributions of the usable rows of `values` to an earlier state."""
        cdf_grid: CdfGrid = self.cdf_grid
        earlier = earlier or Past.empty(0)
        usable, n_periods = cdf_grid.source.usable(values), earlier.n_periods + len(values)
        if not usable.any():
            return earlier._replace(n_periods=n_periods)
        new, times = cdf_grid.densities(values[usable]), earlier.n_periods + np.flatnonzero(usable)
        new = new if self.further is None else self.further.removed(new, times)
        ranked = None if self.ranks is None else order_statistics(values[usable], new, self.ranks)
        if ranked is not None and earlier.ranked is not None:
            ranked = np.vstack([earlier.ranked, ranked])
        return Past(
            np.r_[earlier.times, times],
            new if earlier.densities is None else stack([earlier.densities, new]),
            np.vstack([earlier.quantiles, new.ppf(LEVELS)]),
            n_periods,
            ranked,
        )

    def past(self, values: Array, rows: Array) -> Past:
        """Return the state for forecasts of `rows`, skipping periods too old to count."""
        usable = np.flatnonzero(self.cdf_grid.source.usable(values))
        if not len(usable):
            raise ValueError("No period up to the cutoff has been observed.")
        start = int(usable[max(np.searchsorted(usable, rows.min()) - MEMORY, 0)])
        return self._past(values[start:], Past.empty(start))

    def observe(self, rows: Array, X: Array, state: Past | None = None) -> Past:
        past = self._past(rows, state)
        return past.around(np.array([past.n_periods])) if len(past.times) else past

    def fit(self, rows: Array, X: Array, context: Context) -> Past:
        return self._learn(rows, context, context.kind.targets(rows), False).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        near_and_far = [*targets, *context.kind.targets(rows)[len(targets) :]]
        state, forecasts = self._learn(rows, context, near_and_far, True)
        return Validation(state, forecasts[: len(targets)])

    def _learn(
        self, rows: Array, context: Context, targets: list[Targets], validates: bool
    ) -> Validation:
        """Backtest the variants, and estimate their weights for each horizon.

        The forecasts returned use cross-validated weights. For samples, they are computed only if
        `validates` is true. Rows of heights always need them, for the variance function.
        """
        past, trials = self.try_variants(rows, context, targets)
        evidence, count = [trial.evidence for trial in trials], len(self.variants)
        is_tested = len(targets[0].periods) >= FEWEST_PERIODS
        # Without any evidence, the forecast is the first variant: the mean of all past cdfs.
        has_evidence = is_tested or np.ndim(evidence[0].pooled) > 0
        prior = np.r_[_PRIOR_OF_MEAN, np.full(count - 1, float(has_evidence))]
        weights, of_periods = weigh_variants(evidence, prior, is_tested)
        self.weights = weights if len(weights) > 1 else weights[[0, 0]]
        losses, self.errors = np.full(self.weights.shape, np.nan), []
        forecasts: list[Prediction | None] = [None] * len(targets)
        squares, spreads = np.zeros((2, len(targets)))
        for horizon, trial in enumerate(trials if is_tested else []):
            losses[horizon] = trial.evidence.products.diagonal(0, 1, 2).mean(axis=0)
            cdfs = np.vecmat(of_periods[horizon], trial.cdfs)
            squares[horizon], spreads[horizon] = trial.location_error(of_periods[horizon])
            if self.cdf_grid.is_fixed:
                heights = self.cdf_grid.heights(cdfs)
                self.errors.append(HeightErrors.learn(heights, rows[targets[horizon].periods]))
                forecasts[horizon] = Pointwise(heights, self.errors[-1].variance(heights))
            elif validates:
                forecasts[horizon] = self.cdf_grid.distributions(cdfs, trial.edges)
        self.shares = self.shares_of(losses)
        self.level_variance = location_steps(past.densities, past.times, self.period, True)
        if len(targets) > 1:
            # A mixture is already wider by the variants' disagreement, so only the rest is kept.
            rest = max(1 - spreads[-1] / (squares[-1] or np.inf), 0.01)
            self.location_errors = ErrorGrowth(rest * squares[:, None], self.far_step)
        return Validation(past.around(np.array([len(rows)])), forecasts)

    def shares_of(self, losses: Array) -> list[Share]:
        """Report the weights and the losses of the variants that have any weight."""
        return [
            Share(variant.name, *self.weights[[0, -1], k], *losses[[0, -1], k])
            for k, variant in enumerate(self.variants)
            if self.weights[:, k].any()
        ]

    def try_variants(
        self, rows: Array, context: Context, targets: list[Targets]
    ) -> tuple[Past, list[Trial]]:
        """List the variants, and return the state they need and a backtest for each horizon."""
        self.cdf_grid.source.fit(rows)
        self.far_step, self.further, self.ranks = targets[-1].step, None, None
        if context.cycles or np.asarray(self.sp).ndim:
            whole = self.past(rows, np.zeros(1))
            self.further = LocationScaleSeasons.learn(
                self.sp, context, whole.times, whole.quantiles
            )
        uses_order_statistics = not self.cdf_grid.is_fixed and self.further is None
        self.ranks = rank_levels(rows) if uses_order_statistics else None
        past = self.past(rows, np.r_[targets[0].periods - self.far_step, len(rows)])
        possible = self._choose_seasons(context)
        self.variants = all_variants(self.period, possible, self.cdf_grid.is_fixed, bool(self.pool))
        if self.pool and self.pool.variants and self.period == self.pool.period:
            self.variants = self.pool.variants
        return past, [self._trial(past, rows, each) for each in targets]

    def _choose_seasons(self, context: Context) -> Sequence[int]:
        """Set the seasonal period. If a search has found none, return those that may be weak."""
        pooled = self.pool.period if self.pool and self.sp == "auto" else None
        period = pooled or context.period_for(self.sp)
        self.period = None if period is None else check_count("sp", period)
        if self.period or not isinstance(self.sp, str):
            return ()
        if context.date_cycles is None:
            return _USUAL_SEASONS
        shortest = stated_periods(list(context.date_cycles))[0] if context.date_cycles else None
        return [int(shortest)] if shortest else []

    def _trial(self, past: Past, rows: Array, targets: Targets) -> Trial:
        """Forecast the target periods with every variant, and measure the errors of the cdfs."""
        periods, step = targets
        late = slice(-max(len(periods), 1), None)
        quantiles = self._with_seasons(past.quantiles[late], past.times[late])
        edges = self.cdf_grid.edges(quantiles, TRIAL_POINTS)
        cdfs = np.empty((0, len(self.variants), len(edges)))
        observed = cdfs[:, 0]
        if len(periods):
            steps = np.full(len(periods), step)
            ages = Ages(past.times, periods - step, steps)
            forecasts = self._variant_cdfs(past, ages, edges, self.variants)
            cdfs = np.stack(list(forecasts), axis=1)
            observed = self.cdf_grid.observed(rows[periods], edges)
        products, pooled = error_products((cdfs - observed[:, None]) * loss_scale(edges)), 0.0
        if self.pool and self.pool.grams is not None and self.pool.variants == self.variants:
            pooled = self.pool.grams[int(step > 1)]
            if len(periods) >= FEWEST_PERIODS:  # rescale to this series' lowest loss
                best = (importance(products) @ products.diagonal(0, 1, 2)).min()
                pooled = pooled * best * _POOLED_PERIODS / len(periods)
        return Trial(edges, cdfs, observed, Evidence(step, products, pooled))

    def _variant_cdfs(
        self, past: Past, ages: Ages, edges: Array, variants: list[Variant]
    ) -> Iterator[Array]:
        """Yield each variant's cdfs, of shape (forecasts, edges), with seasons restored."""
        if self.further is None:
            return self._smoothed(past, ages, edges, variants)
        pooled = np.sort(past.quantiles, axis=None)
        points = pooled[np.linspace(0, len(pooled) - 1, 2 * len(edges)).astype(int)]
        points = np.unique(np.r_[points, np.linspace(pooled[0], pooled[-1], len(edges)), edges])
        each = self._smoothed(past, ages, points, variants)
        times = ages.origins + ages.steps
        return (self.further.in_cdfs(cdfs, points, times, edges) for cdfs in each)

    def _smoothed(
        self, past: Past, ages: Ages, edges: Array, variants: list[Variant]
    ) -> Iterator[Array]:
        """Yield each variant's forecast cdfs, before any further seasonal pattern is restored."""
        cdfs = past.densities.cdf(edges)
        detail: Array | float = 0.0
        if self.cdf_grid.is_fixed:  # only such a grid has variants of logits
            logits = logit(np.clip(cdfs, _LOGIT_LIMIT, 1 - _LOGIT_LIMIT))
            # Quantile tables lose a histogram's fine detail. The latest period's is added back.
            latest = np.maximum(np.searchsorted(past.times, ages.origins, "right") - 1, 0)
            detail = cdfs[latest] - _cdfs_of(past.quantiles[latest], edges)
        for variant in variants:
            if variant.space == "cdf":
                yield variant.weights(ages) @ cdfs
            elif variant.space == "logit":
                yield rising(expit(variant.weights(ages) @ logits))
            elif variant.space == "shape":
                yield _cdfs_of(self._quantiles(variant, ages, past), edges)
            elif variant.kept == 0 and self.ranks is not None:
                # The same units may be sampled again, so their order statistics are not smoothed.
                levels = np.r_[0, self.ranks[1:-1], 1]
                yield interpolate_rows(edges, self._quantiles(variant, ages, past, True), levels)
            else:
                yield _cdfs_of(self._quantiles(variant, ages, past), edges) + detail

    def _quantiles(self, variant: Variant, ages: Ages, past: Past, ranked: bool = False) -> Array:
        """Return a variant's forecasts of the quantile function, or of the order statistics."""
        table = past.ranked if ranked else past.quantiles
        assert table is not None
        centre = table[0, table.shape[1] // 2]  # avoids rounding in data far from zero
        offsets = ages.once(("offsets", ranked), lambda: table - centre)

        def mean(weights: Array) -> Array:
            first = int((np.abs(weights).max(axis=0) > 1e-17).argmax())  # skip negligible weights
            return centre + weights[:, first:] @ offsets[first:]

        weights = ages.once(variant, lambda: variant.weights(ages))
        if variant.space == "quantile":
            return np.sort(mean(weights), axis=1) if weights.min() < 0 else mean(weights)
        if variant.space == "shape":
            assert self.pool is not None
            location, scale = location_and_scale(mean(weights))
            return location + scale * self.pool.shape
        locations, scales = ages.once("anchors", lambda: location_and_scale(past.quantiles))
        level = variant.level(ages)
        stretch = np.maximum(weights @ scales, 0) / nonzero(level @ scales)
        return weights @ locations + stretch * (mean(level) - level @ locations)

    def _in_use(self, steps: Array) -> tuple[list[Variant], Array]:
        """Return the variants that have weight, and their weights (variants, forecasts)."""
        used = np.flatnonzero(self.weights.any(axis=0))
        weights = weights_at(self.weights[:, used], self.far_step, steps)
        return [self.variants[k] for k in used], weights.T

    def cdfs(self, past: Past, ages: Ages, edges: Array) -> Array:
        """Return the combined forecast cdfs at `edges`, one for each origin and step."""
        variants, weights = self._in_use(ages.steps)
        each = self._variant_cdfs(past, ages, edges, variants)
        return np.einsum("vf,vfe->fe", weights, np.array(list(each)))

    def reach(self, past: Past, ages: Ages) -> Array:
        """Return quantile functions that cover the mass of these forecasts, to place a grid by."""
        variants, shares = self._in_use(ages.steps)
        moved, mixed = [], np.zeros(len(past.times))
        for variant, share in zip(variants, shares, strict=True):
            if variant.space in ("cdf", "logit"):
                mixed += share @ variant.weights(ages)
            else:
                moved.append(self._quantiles(variant, ages, past))
        found = np.vstack([past.quantiles[mixed > 1e-4 * mixed.max()], *moved])
        return self._with_seasons(found, np.resize(ages.origins + ages.steps, len(found)))

    def _with_seasons(self, quantiles: Array, times: Array) -> Array:
        return quantiles if self.further is None else self.further.in_quantiles(quantiles, times)

    def variance(self, heights: Array, steps: Array) -> Array:
        """Return the variance of forecast heights, interpolated between the tested horizons.

        Beyond those, it grows as the error of the location does.
        """
        if not self.errors:
            return np.zeros(heights.shape)
        tested = np.array([errors.variance(heights) for errors in self.errors])
        growth = 1 if self.location_errors is None else self.location_errors.beyond(steps)
        return between_steps(tested, self.far_step, steps) * growth

    def widened(self, forecast: Prediction, steps: Array, share: Array | float = 1.0) -> Prediction:
        """Add the growing uncertainty of the location, with its variance times `share`.

        That variance grows at least as a random walk's. For samples, it also grows as the past
        errors did. The measured errors of heights already include it up to the far step, so heights
        are widened only beyond that step.
        """
        source, walk = self.cdf_grid.source, self.level_variance
        if isinstance(forecast, Pointwise):
            # Each step adds more than the walk's variance, since the estimated drifts err too.
            beyond = np.clip(2 * (steps - self.far_step), 0, 1.2 * steps)
            return shifted_heights(forecast, share * walk * beyond, source.grid)
        variance = walk * (steps - 1)
        if (errors := self.location_errors) is not None:
            variance = np.maximum(variance, (errors.at(steps) - errors.squares[0])[:, 0])
        return shifted_distributions(forecast, share * variance, source.bounds)

    def _predict(
        self, past: Past, origins: Array, steps: Array, is_rough: bool = False
    ) -> Prediction:
        parts: list[Prediction] = []
        for batch in self.cdf_grid.batches(len(steps), is_rough):
            known = past.around(origins[batch])
            ages = Ages(known.times, origins[batch], steps[batch])
            reach = known.quantiles if self.cdf_grid.is_fixed else self.reach(known, ages)
            edges = self.cdf_grid.edges(reach, POINTS)
            cdfs = self.cdfs(known, ages, edges)
            if isinstance(self.cdf_grid, FixedCdfGrid):
                heights = self.cdf_grid.heights(cdfs, known.densities)
                parts.append(Pointwise(heights, self.variance(heights, steps[batch])))
            else:
                parts.append(self.cdf_grid.distributions(cdfs, edges))
        return concatenate(parts)

    def forecast(self, state: Past, steps: Array, X: Array) -> Prediction:
        if not len(state.times):
            raise ValueError("No period up to the cutoff has been observed.")
        forecast = self._predict(state, np.full(len(steps), state.n_periods - 1), steps)
        return self.widened(forecast, steps)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        periods, step = targets
        steps, past = np.full(len(periods), step), self.past(rows, periods - step + 1)
        is_rough = isinstance(targets, RoughTargets)
        return self.widened(self._predict(past, periods - step, steps, is_rough), steps)


def _cdfs_of(quantiles: Array, edges: Array) -> Array:
    """Invert quantile functions, and return the cdfs at `edges`."""
    return interpolate_rows(edges, quantiles, np.r_[0, LEVELS[1:-1], 1])
