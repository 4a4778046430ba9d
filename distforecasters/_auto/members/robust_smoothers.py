"""A robust combination of many simple forecasts of an ordinary series.

`robust_variants` pairs each seasonal adjustment with each level and trend. `RobustSmoothers`
weights these variants by their absolute errors from many past forecast origins, separately for the
leads (horizons) 1, 2, 4 and so on. The errors of the combination give the forecast quantiles
(`LeadErrors`). The state is a window of the latest values.

In a panel, `SmootherPool` estimates each variant's prior weight from all series, by empirical Bayes
with a few steps of the EM algorithm. A series overrules the prior if its own errors are clear. The
size and the shape of its errors are shrunk toward those of the panel too.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logit

from ..._base.backtest import Targets
from ..._base.member import Context, Member
from ..._numerics.arrays import Array, golden_fractions, interpolate_rows, medians
from ..._numerics.densities import Densities, stack
from ..._numerics.quantiles import LEVELS, from_quantiles
from ..pooling import Pool, Run, evenly
from ..powers import Power
from .naive import UNSEEN_CHANGE
from .robust_variants import (
    ADJUSTMENTS,
    N_VARIANTS,
    Scale,
    Seasonality,
    variant_forecasts,
    windows_before,
)

if TYPE_CHECKING:
    from ..series.candidates import SeriesCandidates

# The prior for errors is logistic, with a mean absolute value of about 1. Its tails suit most
# series.
_LOGISTIC_SCALE = 0.69
_LOGISTIC = _LOGISTIC_SCALE * logit(LEVELS)
# The bandwidth for smoothing empirical quantiles, in levels. It is a fifth of a standard deviation.
# Without smoothing, the density of a few errors would be ragged.
_BLUR = 1.2
_SHAPE_PRIOR, _SIZE_PRIOR = 15, 10  # prior sample sizes, in independent errors
_HALF_PANEL = 4  # a panel of this many series gets half of the full weight in the prior
_BIAS_KEPT = 0.5  # the share of the median error by which forecasts are corrected
_GROWTH = 0.1, 1.0  # beyond the tested leads, errors grow as a power of the lead in this range
_WALK = 0.9  # the one-step error in units of `Scale`, assumed if no error has been measured


def winsorised_means(sizes: Array, weights: Array, limit: float) -> Array:
    """Return each column's weighted mean, with values capped at about `limit` times that mean."""
    shares = weights / (weights.sum(axis=0) + 1e-300)
    plain = means = (shares * sizes).sum(axis=0)
    for _ in range(8):
        means = (shares * np.minimum(sizes, limit * means + plain / 100)).sum(axis=0)
    return means


def along_leads(table: Array, steps: Array) -> Array:
    """Interpolate a table with rows for the leads 1, 2, 4 and so on, linearly in log `steps`."""
    places = np.minimum(np.log2(steps), len(table) - 1)
    below = places.astype(int)
    above = np.minimum(below + 1, len(table) - 1)
    return table[below] + (places - below)[..., None] * (table[above] - table[below])


class LeadErrors(NamedTuple):
    """The distribution of scaled forecast errors, with a row for each lead 1, 2, 4 and so on."""

    log_sizes: Array  # the log of the winsorised mean absolute error
    shapes: Array  # quantiles of the errors, divided by that mean
    counts: Array  # the effective number of independent errors

    @classmethod
    def of(cls, errors: Array, weights: Array, counts: Array) -> "LeadErrors":
        """Estimate from errors of shape (origins, leads), which are 0 where their weight is 0."""
        sizes, leads = winsorised_means(np.abs(errors), weights, 4), np.arange(len(counts))
        shapes, known = np.tile(_LOGISTIC, (len(leads), 1)), sizes > 0
        if not known.any():
            return cls(np.log(_WALK * 2 ** (leads / 2)), shapes, 0 * counts)
        sizes = np.maximum.accumulate(np.interp(leads, leads[known], sizes[known]))
        for k in leads[known]:
            used = weights[:, k] > 0
            shapes[k] = _quantiles(errors[used, k] / sizes[k], weights[used, k])
        return cls(np.log(sizes), shapes, counts)

    def log_sizes_at(self, steps: Array) -> Array:
        """Interpolate the log sizes, and extrapolate them by a power law beyond the last lead."""
        sizes, span = self.log_sizes, min(len(self.log_sizes) - 1, 2)
        power = np.clip((sizes[-1] - sizes[-1 - span]) / np.log(2**span), *_GROWTH) if span else 0.6
        beyond = np.maximum(np.log(steps / 2 ** (len(sizes) - 1)), 0)
        return along_leads(sizes[:, None], steps)[..., 0] + power * beyond

    def shrunk(self, panel: "LeadErrors | None", n_series: int) -> "LeadErrors":
        """Shrink toward the panel's errors and logistic ones, and widen for estimation error."""
        leads, counts = 2 ** np.arange(len(self.counts)), self.counts[:, None]
        prior, log_sizes = _LOGISTIC, self.log_sizes
        if panel is not None:
            trust = n_series / (n_series + _HALF_PANEL)
            prior = prior + trust * (along_leads(panel.shapes, leads) - prior)
            share = trust * _SIZE_PRIOR / (_SIZE_PRIOR + self.counts)
            log_sizes = log_sizes + share * (panel.log_sizes_at(leads) - log_sizes)
        shapes = (counts * self.shapes + _SHAPE_PRIOR * prior) / (counts + _SHAPE_PRIOR)
        shapes -= (1 - _BIAS_KEPT) * shapes[:, [len(LEVELS) // 2]]
        return LeadErrors(log_sizes, shapes * (1 + 1 / (counts + 3)), self.counts)

    def quantiles(self, steps: Array) -> Array:
        return np.exp(self.log_sizes_at(steps))[..., None] * along_leads(self.shapes, steps)


def _quantiles(errors: Array, weights: Array) -> Array:
    """Return smoothed weighted quantiles at `LEVELS`, with logistic tails beyond the data."""
    order = np.argsort(errors)
    shares = weights[order] / weights.sum()
    edge = min(shares @ shares, 0.5)
    inside = np.clip(LEVELS, edge, 1 - edge)
    found = interpolate_rows(inside, np.cumsum(shares) - shares / 2, errors[order])[0]
    departures = found - _LOGISTIC_SCALE * logit(inside)
    return np.sort(_LOGISTIC + gaussian_filter1d(departures, _BLUR, mode="nearest"))


_SHARPNESS = 3.0  # with 25 independent errors, a variant with 5% more loss has half the weight
_ROUNDS = 3  # iterations of the EM algorithm


class Record(NamedTuple):
    """The backtest losses of the variants on one series."""

    adjustments: tuple[str, ...]
    losses: Array  # (leads, variants), for the variants of these adjustments only
    counts: Array  # the effective number of independent errors at each lead

    @property
    def places(self) -> Array:
        """The positions of this series' variants among the variants of all `ADJUSTMENTS`."""
        starts = [ADJUSTMENTS.index(name) * N_VARIANTS for name in self.adjustments]
        return np.add.outer(starts, np.arange(N_VARIANTS)).ravel()

    def weights(self, priors: Array | None = None) -> Array:
        """Weight each variant by its prior over a power of its loss (Stock and Watson 2004)."""
        ratios = self.losses.min(axis=1, keepdims=True) / self.losses
        weights = ratios ** (_SHARPNESS * np.sqrt(self.counts[:, None]))
        if priors is not None:
            weights *= along_leads(priors, 2 ** np.arange(len(weights)))[:, self.places]
        return weights / weights.sum(axis=1, keepdims=True)


# The priors are estimated from a sample of series with about 30,000 values, but from at least 30
# series if the panel has so many.
_STUDIED_VALUES, _FEWEST_STUDIED = 30_000, 30


@dataclass(frozen=True, eq=False)
class SmootherPool(Pool):
    """What the series of a panel share: prior weights and typical errors."""

    priors: Array | None = None  # (leads, all variants)
    errors: LeadErrors | None = None
    n_series: int = 0  # the number of series behind the priors

    @classmethod
    def learn(cls, series: list["SeriesCandidates"], run: Run) -> "SmootherPool":
        """Backtest a sample of the series, and estimate the prior weights and median errors."""
        length = int(np.mean([len(each.values) for each in series]))
        sample = evenly(series, max(_STUDIED_VALUES // length, _FEWEST_STUDIED))
        pool = cls(n_series=len(sample))
        results = run(_backtest, [each.sharing(smoothers=pool) for each in sample])
        results = [(record, errors) for record, errors in results if errors.counts.any()]
        if len(results) < 2:
            return cls()
        records, errors = zip(*results, strict=True)
        leads = 2 ** np.arange(max(len(record.counts) for record in records))
        priors, size = None, len(ADJUSTMENTS) * N_VARIANTS
        for _ in range(_ROUNDS):
            means, offered = np.zeros((len(leads), size)), np.zeros(size)
            for record in records:  # weights are relative to equal ones among a series' variants
                weights = along_leads(record.weights(priors), leads)
                means[:, record.places] += weights * weights.shape[1]
                offered[record.places] += 1
            # Two pseudo-series with equal weights, and a floor, keep every prior away from zero.
            priors = (means + 2) / (offered + 2) + 0.1
        log_sizes = np.median([each.log_sizes_at(leads) for each in errors], axis=0)
        shapes = np.median([along_leads(each.shapes, leads) for each in errors], axis=0)
        typical = LeadErrors(log_sizes, shapes, np.zeros(len(leads)))
        return cls(priors, typical, len(results))


def _backtest(series: "SeriesCandidates") -> tuple[Record, LeadErrors]:
    return series.robust_smoothers().study(series.values[:, 0], series.context())


_ORIGINS = 120  # backtest origins; so many estimate a mean absolute error to within 7%
_LARGE_POOL, _POOLED_ORIGINS = 30, 40  # with priors from 30 series or more, 40 origins are enough
# Origins lie among the latest 600 values, or 6 short cycles or 2 long ones if that is more.
_SPAN, _SPAN_IN_CYCLES = 600, (6, 2)
_LEAST_REACH = 32  # leads are tested up to 32 steps or two short cycles, if the data allow
_MEMORY = 0.35  # the half-life of an error's weight, as a share of the oldest origin's age
_WILD = 4  # an origin with this many times the typical error gets half the weight
_LATEST_CHANGES = 30  # enough to give their mean size to within a sixth
_BATCH = 2_000_000  # forecasts held in memory at once


class Window(NamedTuple):
    """The state of the robust smoothers: the latest values of the series."""

    values: Array  # these end with the last observed value
    stop: int  # the position just after that value
    gap: int = 0  # missing periods since that value


@dataclass(eq=False)
class RobustSmoothers(Member):
    """Simple forecasts of a series under several seasonal adjustments, weighed by their errors."""

    pool: SmootherPool = SmootherPool()
    period: int = 0  # a cycle length to try besides those of the context, or 0
    axis: Power | None = None  # the working axis, unless that is linear
    forecasts = ("series",)
    takes_missing_X = takes_scenarios = True
    usual_change = 0.0  # the size of the latest changes in training
    reach = np.inf  # the farthest step at which the training data could have tested a forecast

    def _placed(self, values: Array) -> Array:
        return values if self.axis is None else self.axis.place(values)

    def admits(self, values: Array) -> bool:
        return self.axis is None or not (values < 0).any()

    def fit(self, rows: Array, X: Array, context: Context) -> Window:
        errors = self.study(rows[:, 0], context)[1]
        self.errors = errors.shrunk(self.pool.errors, self.pool.n_series)
        seen = self._placed(rows[~np.isnan(rows)])
        changes = np.abs(np.diff(seen[-_LATEST_CHANGES:])).sum() / len(seen[-_LATEST_CHANGES:])
        self.reach = len(seen) / 3
        self.record, self.usual_change = seen.max(), changes or UNSEEN_CHANGE * abs(seen[-1])
        return self.observe(rows, X)

    def study(self, values: Array, context: Context) -> tuple[Record, LeadErrors]:
        """Backtest the variants and set their weights.

        Return the losses of the variants, and the error distribution of their weighted mean.
        """
        values, seen = self._placed(values), np.flatnonzero(~np.isnan(values))
        self.bounds = context.bounds
        self.seasonality = seasonality = Seasonality.of(values, context, self.period)
        reach = min(max([_LEAST_REACH, *(2 * c for c in seasonality.cycles[:1])]), len(seen) // 3)
        leads = 2 ** np.arange(int(np.log2(max(reach, 1))) + 1)
        most = _ORIGINS if self.pool.n_series < _LARGE_POOL else _POOLED_ORIGINS
        origins, density = self._origins(seen, most)
        # Steps are jittered around each lead, since a lead of a whole cycle would hide the season.
        shifts = np.random.default_rng(0).random((len(origins), len(leads))) - 0.5
        steps = np.round(leads * 2**shifts).astype(int)
        variants, scale, names = self._variants(values, origins, steps)
        actual = np.r_[values, np.full(steps.max(), np.nan)][origins[:, None] + steps - 1]

        units = scale.at(medians(np.moveaxis(variants, 0, 2))[..., 0])
        usable, ages = ~np.isnan(actual) & (units > 0), seen[-1] + 1 - origins
        weights = usable * 0.5 ** (ages[:, None] / (_MEMORY * ages.max() + 3))
        # Errors from neighbouring origins are correlated, which lowers the effective sample size.
        counts = weights.sum(axis=0) * np.minimum(((leads + 1) / 2) ** -0.75 / density, 1)
        sizes = np.abs(np.nan_to_num(actual) - variants) / np.where(usable, units, np.inf)
        median_sizes = medians(np.moveaxis(sizes, 0, 2))[..., 0]
        usual = winsorised_means(median_sizes, weights, 3) + 1e-12
        robust_weights = weights / (1 + median_sizes / (_WILD * usual))
        shares = robust_weights / usual / (robust_weights.sum(axis=0) + 1e-300)
        losses = np.einsum("vtl,tl->lv", sizes, shares)
        record = Record(names, losses + 1e-3, counts)

        self.weights = record.weights(self.pool.priors)
        forecasts = self._combined(variants, leads)
        errors = np.nan_to_num(actual - forecasts) / np.where(usable, scale.at(forecasts), np.inf)
        return record, LeadErrors.of(errors, weights, counts)

    def _origins(self, seen: Array, most: int) -> tuple[Array, float]:
        """Choose at most `most` forecast origins, each just after an observed value.

        Return the origins, and the share of the eligible positions that they make up.
        """
        cycles = zip(self.seasonality.cycles, _SPAN_IN_CYCLES, strict=False)
        span = max([_SPAN, *(cycle * count for cycle, count in cycles)])
        skipped = min(max(len(seen) // 4, 3), len(seen) - 1)
        every = seen[max(skipped - 1, 0) : max(len(seen) - 1, 1)][-span:] + 1
        if len(every) <= most:
            return every, 1.0
        places = np.unique((golden_fractions(np.arange(most)) * len(every)).astype(int))
        return every[places], len(places) / len(every)

    def _variants(
        self, values: Array, origins: Array, steps: Array
    ) -> tuple[Array, Scale, tuple[str, ...]]:
        """Return the variants' forecasts, the scale of errors and the names of the adjustments."""
        windows = windows_before(values, origins, self.seasonality.width)
        adjustments = self.seasonality.adjustments(windows)
        scale = Scale.of(windows, adjustments.get("slow", adjustments["none"]))
        return variant_forecasts(windows, adjustments.values(), steps), scale, tuple(adjustments)

    def _weighted(self, variants: Array, steps: Array) -> Array:
        return np.vecdot(np.moveaxis(variants, 0, 2), along_leads(self.weights, steps))

    def _combined(self, variants: Array, steps: Array) -> Array:
        return np.clip(self._weighted(variants, steps), *self._placed(np.array(self.bounds)))

    def _distributions(self, values: Array, origins: Array, steps: Array) -> Densities:
        variants, scale, _ = self._variants(values, origins, steps)
        forecasts = self._combined(variants, steps)
        # A window of one or two values shows nothing of the scale, so the training data give it.
        counts = np.isfinite(windows_before(values, origins, self.seasonality.width)).sum(axis=1)
        units = np.maximum(scale.at(forecasts), self.usual_change / counts[:, None] ** 2)
        table = forecasts[..., None] + units[..., None] * self.errors.quantiles(steps)
        untested = np.maximum(1 - self.reach / steps, 0)
        if untested.any():  # no errors show which variant holds so far ahead, so any of them may
            spread = np.sqrt(self._weighted((variants - forecasts) ** 2, steps))
            table += (untested * spread)[..., None] * _LOGISTIC
        if self.axis is not None:
            record = max(self.record, np.nanmax(values[: origins.min()]))
            medians = np.minimum(forecasts, self.axis.highest_median(record, steps))[..., None]
            table += medians - forecasts[..., None]
            table = self.axis.restrained_value(table, np.maximum(medians, record))
        return from_quantiles(table.reshape(forecasts.size, -1), self.bounds)

    def observe(self, rows: Array, X: Array, state: Window | None = None) -> Window:
        values, stop, gap = state or Window(np.empty(0), 0)
        seen, width = np.flatnonzero(~np.isnan(rows[:, 0])), self.seasonality.width
        if not len(seen):
            return Window(values, stop, gap + len(rows))
        end = int(seen[-1]) + 1
        values = np.r_[values, np.full(min(gap, width), np.nan), self._placed(rows[:end, 0])]
        return Window(values[-width:].copy(), stop + gap + end, len(rows) - end)

    def forecast(self, state: Window, steps: Array, X: Array) -> Densities:
        origin = np.array([len(state.values)])
        n_batches = 1 + len(steps) * self.weights.shape[1] // _BATCH
        batches = np.array_split(steps + state.gap, n_batches)
        return stack([self._distributions(state.values, origin, each) for each in batches])

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Densities:
        seen = np.flatnonzero(~np.isnan(rows[:, 0]))
        # The very first value has no past, so it is forecast from itself.
        latest = np.maximum(np.searchsorted(seen, targets.periods - targets.step, "right") - 1, 0)
        origins = seen[latest] + 1
        steps = np.maximum(targets.periods + 1 - origins, 1)[:, None]
        batches = np.array_split(np.arange(len(origins)), 1 + len(origins) // _ORIGINS)
        values = self._placed(rows[:, 0])
        return stack([self._distributions(values, origins[k], steps[k]) for k in batches])

    def simulate(
        self, state: Window, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        """Simulate error paths as random Gaussian combinations of past error paths.

        Beyond the longest horizon that the window can test, each path keeps its last error.
        """
        values, seen = state.values, np.flatnonzero(~np.isnan(state.values))
        ahead, places = np.unique(np.minimum(steps, max(len(seen) // 3, 1)), return_inverse=True)
        tested = seen[seen < len(values) - ahead[-1] + 1]
        if len(tested) < 2:
            return None
        origins, runs = self._origins(tested, _ORIGINS)[0], []
        for some in np.array_split(origins, min(1 + len(ahead) // 50, len(origins))):
            variants, scale, _ = self._variants(values, some, ahead)
            forecasts = self._combined(variants, ahead)
            units = scale.at(forecasts)
            errors = np.nan_to_num(values[some[:, None] + ahead - 1] - forecasts)
            runs.append(errors / np.where(units > 0, units, np.inf))
        errors = np.vstack(runs)
        limits = _WILD * np.abs(errors).mean(axis=0)
        mixtures = random.standard_normal((n_paths, len(errors)))
        return (mixtures @ np.clip(errors, -limits, limits))[:, places, None]
