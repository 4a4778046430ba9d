"""The baselines: an earlier period as it was, and a mean of the past."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ..._core.arrays import Array, column_means, interpolate_gaps, observed_rows, scatter_rows
from ..._core.densities import Densities, regrid
from ..._core.engine import CellEngine, SharedWork
from ..._core.mixtures import common_grids
from ..._core.predictions import Pointwise, Prediction
from ..._core.tape import Tape
from ..._rows.grid import Grid
from ..._rows.sources import EstimatedDensities, estimate
from ...dynamics._wander import Wander
from ..smoothing.doubt import HeightErrors, location_steps, shifted_heights, shifted_laws


def _packed(densities: Densities, seen: Array) -> Array:
    """Points and heights in turn, so that a tape can pad a short row at its end."""
    pairs = np.stack([densities.grid, densities.heights], axis=2)
    return scatter_rows(pairs.reshape(len(densities), -1), seen)


def _unpacked(table: Array) -> Densities:
    return Densities(np.fmax.accumulate(table[:, ::2], axis=1), np.nan_to_num(table[:, 1::2]))


@dataclass(eq=False)
class BaselineEngine(CellEngine):
    """A weighted mean of the past periods in the same season.

    `decay` is what a period's weight is multiplied by as each later one arrives: 0 keeps only the
    last, and 1 gives the plain mean. The state holds all the periods.
    """

    grid: Array
    samples: EstimatedDensities | None
    decay: float
    period: int
    heights: Grid | None = None  # if the rows are densities
    # These keep a model of release 0.1 as it was.
    wander: float | None = None  # of the location; for curves, as a share of the squared error
    errors: HeightErrors | None = None

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Tape:
        seen, season = observed_rows(values), self.period if self.period > 1 else None
        if self.samples is not None:
            self.samples, densities = (work or SharedWork(values)).once(estimate, self.samples)
            self.wander = location_steps(densities, np.flatnonzero(seen), season)
            return Tape(_packed(densities, seen))
        table = self._table(values)
        means = self._means(table, seen, np.arange(len(table)))
        self.variance = column_means((table - means)[1:] ** 2)
        if self.heights is None:
            steps = Wander.learn(table, X[:, :0], season).steps
            self.wander = float(steps.sum() / (self.variance.sum() or np.inf))
        else:
            densities = self.heights.densities(table[seen])
            self.wander = location_steps(densities, np.flatnonzero(seen), season)
            self.errors = HeightErrors.learn(means[1:], table[1:]) if len(table) > 1 else None
        return Tape(table)

    def _table(self, values: Array) -> Array:
        """One row per period: its cells without gaps or, for samples, its packed density."""
        if self.samples is None:
            return interpolate_gaps(values, self.grid)
        seen = observed_rows(values)
        return _packed(self.samples.densities(values), seen) if seen.any() else values[:, :1]

    def observe(self, values: Array, X: Array, state: Any = None) -> Tape:
        return Tape(self._table(values)) if state is None else state.extended(self._table(values))

    def track(self, values: Array, X: Array, state: Any = None) -> tuple[Tape, Prediction]:
        tape = self.observe(values, X, state)
        return tape, self._predict(tape.rows, np.arange(len(tape) - len(values), len(tape)))

    def simulate(
        self, state: Tape, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Past errors, drawn at random. Each moves the later forecasts of its season."""
        table, seen = state.rows, observed_rows(state.rows)
        errors = (table - self._means(table, seen, np.arange(len(table))))[seen]
        shocks = random.choice(errors[min(len(errors) - 1, 1) :], (n_paths, steps[-1]))
        now, lag = (np.arange(self.period + 1) == k for k in (0, self.period))
        paths = lfilter(now - self.decay * lag, now - 1.0 * lag, shocks, axis=1)[:, steps - 1]
        return self._means(table, seen, len(table) - 1 + steps) + paths

    def forecast(self, state: Tape, steps: Array, X: Array) -> Prediction:
        return self._predict(state.rows, len(state) - 1 + steps)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        return self._predict(self._table(values), rows)

    def _predict(self, table: Array, rows: Array) -> Prediction:
        """The average, widened by the walk since the latest period of the same season."""
        seen, forecast = observed_rows(table), self._average(table, rows)
        latest = replace(self, decay=0.0)._means(np.arange(len(table))[:, None], seen, rows)
        further = np.maximum(rows - latest[:, 0] - self.period, 0)
        if self.samples is not None:
            return shifted_laws(forecast, (self.wander or 0) * further, self.samples.bounds)
        if self.heights is not None and self.wander is not None:
            return shifted_heights(forecast, self.wander * further, self.heights)
        share = (1 - self.decay) ** 2 / self.period if self.wander is None else self.wander
        return Pointwise(forecast.mean, forecast.variance * (1 + share * further[:, None]))

    def _average(self, table: Array, rows: Array) -> Any:
        seen = observed_rows(table)
        if self.samples is None:
            mean = self._means(table, seen, rows)
            variance = self.errors.variance(mean) if self.errors else self.variance
            return Pointwise(mean, np.broadcast_to(variance, mean.shape))
        if self.decay == 0:
            latest = self._means(np.arange(len(table), dtype=float)[:, None], seen, rows)
            return _unpacked(table[latest[:, 0].astype(int)])
        densities = _unpacked(table[seen])
        densities = regrid(densities, common_grids(densities, len(densities), self.samples.bounds))
        heights = scatter_rows(densities.heights, seen)
        return Densities(densities.grid[0], self._means(heights, seen, rows))

    def _means(self, values: Array, seen: Array, rows: Array) -> Array:
        """The forecast of each row. A season not seen yet takes the first observed row."""
        out = np.tile(values[seen.argmax()], (len(rows), 1)).astype(float)
        for season in np.unique(rows % self.period):
            past = np.flatnonzero(seen & (np.arange(len(seen)) % self.period == season))
            counts = np.searchsorted(past, rows)
            wanted = (rows % self.period == season) & (counts > 0)
            if wanted.any():
                weighted = np.hstack([values[past], np.ones((len(past), 1))])
                sums = lfilter([1.0], [1.0, -self.decay], weighted, axis=0)[counts[wanted] - 1]
                out[wanted] = sums[:, :-1] / sums[:, -1:]
        return out
