"""The baseline forecasts: the naive forecast, and a weighted mean of past periods.

`Baseline` covers both, with or without a season, for curves, densities and samples.

`HeightErrors` models the error variance of a density's heights as a function of the forecast, like
the variance function of a generalised linear model (McCullagh and Nelder 1989). It gives only the
pattern across cells. The pattern moves with the mass, so a cell that was empty in training gets a
suitable interval once the mass reaches it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from ..._base.backtest import Targets, Validation
from ..._base.grid import Grid
from ..._base.local_level import LocalLevel, location_steps, shifted_distributions, shifted_heights
from ..._base.member import Context, Member
from ..._base.rows import EstimatedDensities, RowKind, Samples
from ..._numerics.arrays import (
    AppendOnlyBuffer,
    Array,
    column_means,
    interpolate_gaps,
    observed_rows,
    scatter_rows,
)
from ..._numerics.densities import Densities, common_grids, regrid
from ..._numerics.predictions import Pointwise, Prediction
from ...estimators import KernelDensity

_TRIED_SHIFTS = np.array([0, 0.25, 1, 4])  # candidates for `shift`, in units of √(cells)


@dataclass(frozen=True, eq=False)
class HeightErrors:
    """A variance function for the heights of a forecast density.

    The variance of a cell is ``ratio * ((height + floor)**2 + shift**2 * slope**2)``. The first
    term is an error in proportion to the height, and the second is an error in the location.
    """

    ratios: Array  # one for each cell
    floor: Array  # gives a cell whose forecast is zero a positive variance
    shift: float  # the displacement, in cells, that counts as much as a 100% error in the heights

    @classmethod
    def learn(cls, forecasts: Array, actual: Array) -> "HeightErrors":
        """Estimate the ratios for each candidate shift, and choose by the Laplace likelihood."""
        squares = (actual - forecasts) ** 2
        floor = 0.1 * np.sqrt(column_means(squares)) + 1e-150

        def fitted(shift: float) -> "HeightErrors":
            units = cls(np.ones(1), floor, shift).variance(forecasts)
            return cls(column_means(squares / units), floor, shift)

        def deviance(errors: "HeightErrors") -> float:
            variances = errors.variance(forecasts) + 1e-8 * np.nanmean(squares) + 1e-300
            return np.nansum(np.log(variances) + 2 * np.sqrt(squares / variances))

        return min(map(fitted, _TRIED_SHIFTS * np.sqrt(forecasts.shape[1])), key=deviance)

    def variance(self, forecasts: Array) -> Array:
        padded = np.pad(forecasts, [(0, 0), (1, 1)], mode="edge")
        slopes = (np.diff(padded)[:, 1:] ** 2 + np.diff(padded)[:, :-1] ** 2) / 2
        return self.ratios * ((forecasts + self.floor) ** 2 + self.shift**2 * slopes)


def _packed(densities: Densities, seen: Array) -> Array:
    """Interleave each density's grid points and heights, so that a row can be padded at its end."""
    pairs = np.stack([densities.grid, densities.heights], axis=2)
    return scatter_rows(pairs.reshape(len(densities), -1), seen)


def _unpacked(table: Array) -> Densities:
    """Invert `_packed`. Padding becomes repeats of the last grid point, with a height of zero."""
    return Densities(np.fmax.accumulate(table[:, ::2], axis=1), np.nan_to_num(table[:, 1::2]))


@dataclass(eq=False)
class Baseline(Member):
    """A weighted mean of the past periods in the same season.

    `decay` is what a period's weight is multiplied by as each later one arrives: 0 keeps only the
    last, and 1 gives the plain mean. The state holds all the periods.
    """

    grid: Array
    samples: EstimatedDensities | None  # the density estimator, if the rows are samples
    decay: float
    period: int
    heights: Grid | None = None  # if the rows are densities

    forecasts = ("curves", "densities", "samples")

    @classmethod
    def of(cls, rows: RowKind, decay: float, period: int = 1) -> "Baseline":
        """Build the baseline for a kind of row."""
        if isinstance(rows, Samples):
            # On the working axis each point mass has an interval, which a wide kernel would blur.
            kernel = KernelDensity(adjust=0.15 if rows.is_mapped and rows.masses else 1.0)
            return cls(np.empty(0), rows.source(kernel), decay, period)
        heights = rows.grid if rows.name == "densities" else None
        return cls(rows.grid.points, None, decay, period, heights)

    def fit(self, rows: Array, X: Array, context: Context) -> AppendOnlyBuffer:
        seen, season = observed_rows(rows), self.period if self.period > 1 else None
        # `level_variance` is the variance of one step of a random walk in the location. For curves
        # it is relative to the one-step error variance.
        self.level_variance, self.errors = 0.0, None
        if self.samples is not None:
            self.samples.fit(rows)
            densities = self.samples.densities(rows)
            self.level_variance = location_steps(densities, np.flatnonzero(seen), season)
            return AppendOnlyBuffer(_packed(densities, seen))
        table = self._table(rows)
        means = self._means(table, seen, np.arange(len(table)))
        self.variance = column_means((table - means)[1:] ** 2)
        if self.heights is None:
            steps = LocalLevel.learn(table, X[:, :0], season).variances
            self.level_variance = float(steps.sum() / (self.variance.sum() or np.inf))
        else:
            densities = self.heights.densities(table[seen])
            self.level_variance = location_steps(densities, np.flatnonzero(seen), season)
            self.errors = HeightErrors.learn(means[1:], table[1:]) if len(table) > 1 else None
        return AppendOnlyBuffer(table)

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """Fit once. The mean has no estimated parameter, so every hindcast is out of sample."""
        state = self.fit(rows, X, context)
        found = [self._average(state.rows, *t) if len(t.periods) else None for t in targets]
        return Validation(state, found)

    def _table(self, values: Array) -> Array:
        """Return a row for each period: its cells with gaps interpolated, or its packed density."""
        if self.samples is None:
            return interpolate_gaps(values, self.grid)
        seen = observed_rows(values)
        return _packed(self.samples.densities(values), seen) if seen.any() else values[:, :1]

    def observe(
        self, rows: Array, X: Array, state: AppendOnlyBuffer | None = None
    ) -> AppendOnlyBuffer:
        table = self._table(rows)
        return AppendOnlyBuffer(table) if state is None else state.extended(table)

    def track(
        self, rows: Array, X: Array, state: AppendOnlyBuffer | None = None
    ) -> tuple[AppendOnlyBuffer, Prediction]:
        buffer = self.observe(rows, X, state)
        return buffer, self._predict(buffer.rows, np.arange(len(buffer) - len(rows), len(buffer)))

    def simulate(
        self,
        state: AppendOnlyBuffer,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Simulate by resampling past errors. Each error moves later forecasts of its season."""
        table, seen = state.rows, observed_rows(state.rows)
        errors = (table - self._means(table, seen, np.arange(len(table))))[seen]
        shocks = random.choice(errors[min(len(errors) - 1, 1) :], (n_paths, steps[-1]))
        now, lag = (np.arange(self.period + 1) == k for k in (0, self.period))
        paths = lfilter(now - self.decay * lag, now - 1.0 * lag, shocks, axis=1)[:, steps - 1]
        return self._means(table, seen, len(table) - 1 + steps) + paths

    def forecast(self, state: AppendOnlyBuffer, steps: Array, X: Array) -> Prediction:
        return self._predict(state.rows, len(state) - 1 + steps)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        return self._predict(self._table(rows), *targets)

    def _predict(self, table: Array, rows: Array, step: int = 1) -> Prediction:
        """Return the average, widened by a random walk since the last period of the same season."""
        seen, forecast = observed_rows(table), self._average(table, rows, step)
        latest = replace(self, decay=0.0)._means(np.arange(len(table))[:, None], seen, rows, step)
        walk = self.level_variance * np.maximum(rows - latest[:, 0] - self.period, 0)
        if isinstance(forecast, Densities):
            assert self.samples is not None
            return shifted_distributions(forecast, walk, self.samples.bounds)
        if self.heights is not None:
            return shifted_heights(forecast, walk, self.heights)
        return Pointwise(forecast.mean, forecast.variance * (1 + walk[:, None]))

    def _average(self, table: Array, rows: Array, step: int) -> Prediction:
        """Forecast the positions `rows` from `step` periods before, without the random walk."""
        seen = observed_rows(table)
        if self.samples is None:
            mean = self._means(table, seen, rows, step)
            variance = self.errors.variance(mean) if self.errors else self.variance
            return Pointwise(mean, np.broadcast_to(variance, mean.shape))
        if self.decay == 0:
            latest = self._means(np.arange(len(table), dtype=float)[:, None], seen, rows, step)
            return _unpacked(table[latest[:, 0].astype(int)])
        densities = _unpacked(table[seen])
        densities = regrid(densities, common_grids(densities, len(densities), self.samples.bounds))
        heights = scatter_rows(densities.heights, seen)
        return Densities(densities.grid[0], self._means(heights, seen, rows, step))

    def _means(self, values: Array, seen: Array, rows: Array, step: int = 1) -> Array:
        """Return the discounted mean of each row's season, as known `step` periods before the row.

        If that season has not been observed by then, the first observed row is used.
        """
        out = np.tile(values[seen.argmax()], (len(rows), 1)).astype(float)
        for season in np.unique(rows % self.period):
            past = np.flatnonzero(seen & (np.arange(len(seen)) % self.period == season))
            counts = np.searchsorted(past, rows - step + 1)
            wanted = (rows % self.period == season) & (counts > 0)
            if wanted.any():
                weighted = np.hstack([values[past], np.ones((len(past), 1))])
                sums = lfilter([1.0], [1.0, -self.decay], weighted, axis=0)[counts[wanted] - 1]
                out[wanted] = sums[:, :-1] / sums[:, -1:]
        return out
