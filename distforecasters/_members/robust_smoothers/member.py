"""Simple forecasts of an ordinary series, each seasonal adjustment with each level and trend.

They are weighed for each lead by their absolute errors from many past origins, and the errors of
the result give its quantiles. All come from a window of the latest values, which is the state.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._calibration.quantile_functions import from_quantiles
from ..._core.arrays import Array, golden_fractions, medians
from ..._core.context import Context
from ..._core.densities import Densities, stack
from ..._core.member import Member
from ..._core.validation import Targets
from .errors import LeadErrors, along_leads, winsorised_means
from .record import Record, SmootherPool
from .seasonality import Seasonality, windows_before
from .variants import Scale, variant_forecasts

_ORIGINS = 120  # fix a mean absolute error to within 7%
_LARGE_POOL, _POOLED_ORIGINS = 30, 40  # series, which tell so much that these origins are enough
_SPAN, _SPAN_IN_CYCLES = 600, (6, 2)  # the latest values, among which they lie
_LEAST_REACH = 32  # steps, or two of the first cycle, to which leads are tested
_MEMORY = 0.35  # of that span, over which an error's weight halves
_WILD = 4  # an origin with this many times the usual error counts for half
_BATCH = 2_000_000  # forecasts that are held at once


class Window(NamedTuple):
    values: Array  # the latest, up to the last one observed
    stop: int  # the position after them
    gap: int = 0  # missing periods since


@dataclass(eq=False)
class RobustSmoothers(Member):
    pool: SmootherPool = field(default_factory=SmootherPool)
    first: int = 0  # the number of the first period, in the pool's count
    period: int = 0  # a cycle to try beside the context's
    forecasts = ("samples",)
    takes_missing_X = True

    def fit(self, rows: Array, X: Array, context: Context) -> Window:
        errors = self.study(rows[:, 0], context)[1]
        self.errors = errors.shrunk(self.pool.errors, self.pool.n_series)
        return self.observe(rows, X)

    def study(self, values: Array, context: Context) -> tuple[Record, LeadErrors]:
        """Learn the weights. Return the variants' losses, and the errors of their weighted mean."""
        seen = np.flatnonzero(~np.isnan(values))
        self.bounds = context.bounds
        self.seasonality = seasonality = Seasonality.of(values, context, self.period)
        reach = min(max([_LEAST_REACH, *(2 * c for c in seasonality.cycles[:1])]), len(seen) // 3)
        leads = 2 ** np.arange(int(np.log2(max(reach, 1))) + 1)
        most = _ORIGINS if self.pool.n_series < _LARGE_POOL else _POOLED_ORIGINS
        origins, density = self._origins(seen, most)
        # The steps vary about each lead, or one that is a whole cycle would hide the season.
        shifts = np.random.default_rng(0).random((len(origins), len(leads))) - 0.5
        steps = np.round(leads * 2**shifts).astype(int)
        variants, scale, names = self._variants(values, origins, steps)
        actual = np.r_[values, np.full(steps.max(), np.nan)][origins[:, None] + steps - 1]

        units = scale.at(medians(np.moveaxis(variants, 0, 2))[..., 0])
        usable, ages = ~np.isnan(actual) & (units > 0), seen[-1] + 1 - origins
        weights = usable * 0.5 ** (ages[:, None] / (_MEMORY * ages.max() + 3))
        # Forecasts from neighbouring origins share their errors.
        counts = weights.sum(axis=0) * np.minimum(((leads + 1) / 2) ** -0.75 / density, 1)
        sizes = np.abs(np.nan_to_num(actual) - variants) / np.where(usable, units, np.inf)
        middle = medians(np.moveaxis(sizes, 0, 2))[..., 0]
        usual = winsorised_means(middle, weights, 3) + 1e-12
        calm = weights / (1 + middle / (_WILD * usual))
        losses = np.einsum("vtl,tl->lv", sizes, calm / usual / (calm.sum(axis=0) + 1e-300))
        record = Record(names, losses + 1e-3, counts)

        self.weights = record.weights(self.pool.priors)
        forecasts = self._combined(variants, leads)
        errors = np.nan_to_num(actual - forecasts) / np.where(usable, scale.at(forecasts), np.inf)
        return record, LeadErrors.of(errors, weights, counts)

    def _origins(self, seen: Array, most: int) -> tuple[Array, float]:
        """Positions that follow an observation; and their share of all such in their span."""
        cycles = zip(self.seasonality.cycles, _SPAN_IN_CYCLES, strict=False)
        span = max([_SPAN, *(cycle * count for cycle, count in cycles)])
        skipped = min(max(len(seen) // 4, 3), len(seen) - 1)
        every = seen[max(skipped - 1, 0) : max(len(seen) - 1, 1)][-span:] + 1
        if len(every) <= most:
            return every, 1.0
        places = np.unique((golden_fractions(np.arange(most)) * len(every)).astype(int))
        return every[places], len(places) / len(every)

    def _variants(
        self, values: Array, origins: Array, steps: Array, start: int = 0
    ) -> tuple[Array, Scale, tuple[str, ...]]:
        """Their forecasts, the scale, and the adjustments. `values` begin at position `start`."""
        seasonality, common = self.seasonality, self.pool.common
        windows = windows_before(values, origins, seasonality.width)
        adjustments = seasonality.adjustments(windows)
        if common is not None and seasonality.cycles and seasonality.is_relative:
            places = origins + start + self.first - common.first
            adjustments |= seasonality.borrowed(adjustments, common.values, places)
        scale = Scale.of(windows, adjustments.get("slow", adjustments["none"]))
        return variant_forecasts(windows, adjustments.values(), steps), scale, tuple(adjustments)

    def _combined(self, variants: Array, steps: Array) -> Array:
        weights = along_leads(self.weights, steps)
        return np.clip(np.vecdot(np.moveaxis(variants, 0, 2), weights), *self.bounds)

    def _predicted(
        self, values: Array, origins: Array, steps: Array, start: int = 0
    ) -> tuple[Array, Array]:
        """Forecasts (origins, steps), and the units of their errors."""
        variants, scale, _ = self._variants(values, origins, steps, start)
        forecasts = self._combined(variants, steps)
        return forecasts, scale.at(forecasts)

    def _distributions(self, values: Array, origins: Array, steps: Array, start: int) -> Densities:
        forecasts, units = self._predicted(values, origins, steps, start)
        table = forecasts[..., None] + units[..., None] * self.errors.quantiles(steps)
        return from_quantiles(table.reshape(forecasts.size, -1), self.bounds)

    def observe(self, rows: Array, X: Array, state: Any = None) -> Window:
        values, stop, gap = state or Window(np.empty(0), 0)
        seen, width = np.flatnonzero(~np.isnan(rows[:, 0])), self.seasonality.width
        if not len(seen):
            return Window(values, stop, gap + len(rows))
        end = int(seen[-1]) + 1
        values = np.r_[values, np.full(min(gap, width), np.nan), rows[:end, 0]]
        return Window(values[-width:].copy(), stop + gap + end, len(rows) - end)

    def forecast(self, state: Window, steps: Array, X: Array) -> Densities:
        origin, start = np.array([len(state.values)]), state.stop - len(state.values)
        batches = np.array_split(
            steps + state.gap, 1 + len(steps) * self.weights.shape[1] // _BATCH
        )
        return stack([self._distributions(state.values, origin, each, start) for each in batches])

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Densities:
        seen = np.flatnonzero(~np.isnan(rows[:, 0]))
        # Nothing comes before the very first value, so it stands in for its own past.
        latest = np.maximum(np.searchsorted(seen, targets.periods - targets.step, "right") - 1, 0)
        origins = seen[latest] + 1
        steps = np.maximum(targets.periods + 1 - origins, 1)[:, None]
        batches = np.array_split(np.arange(len(origins)), 1 + len(origins) // _ORIGINS)
        return stack([self._distributions(rows[:, 0], origins[k], steps[k], 0) for k in batches])

    def simulate(
        self, state: Window, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        """Random mixtures of past runs of errors. Past the longest of those, an error stays."""
        values, seen = state.values, np.flatnonzero(~np.isnan(state.values))
        ahead, places = np.unique(np.minimum(steps, max(len(seen) // 3, 1)), return_inverse=True)
        tested = seen[seen < len(values) - ahead[-1] + 1]
        if len(tested) < 2:
            return None
        origins, start = self._origins(tested, _ORIGINS)[0], state.stop - len(values)
        runs = []
        for some in np.array_split(origins, min(1 + len(ahead) // 50, len(origins))):
            forecasts, units = self._predicted(values, some, ahead, start)
            errors = np.nan_to_num(values[some[:, None] + ahead - 1] - forecasts)
            runs.append(errors / np.where(units > 0, units, np.inf))
        errors = np.vstack(runs)
        limits = _WILD * np.abs(errors).mean(axis=0)
        mixtures = random.standard_normal((n_paths, len(errors)))
        return (mixtures @ np.clip(errors, -limits, limits))[:, places, None]
