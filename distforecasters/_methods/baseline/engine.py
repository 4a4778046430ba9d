"""The baselines: an earlier period as it was, and a mean of the past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ..._core.arrays import Array, column_means, interpolate_gaps, observed_rows, scatter_rows
from ..._core.densities import Densities, regrid
from ..._core.engine import CellEngine, SharedWork
from ..._core.mixtures import common_grids
from ..._core.predictions import Pointwise, Prediction
from ..._core.tape import Tape
from ..._rows.sources import EstimatedDensities, estimate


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

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Tape:
        if self.samples is not None:
            self.samples, densities = (work or SharedWork(values)).once(estimate, self.samples)
            return Tape(_packed(densities, observed_rows(values)))
        table = self._table(values)
        errors = table - self._means(table, observed_rows(values), np.arange(len(table)))
        self.variance = column_means(errors[1:] ** 2)
        return Tape(table)

    def _table(self, values: Array) -> Array:
        """One row per period: its cells without gaps or, for samples, its packed density."""
        if self.samples is None:
            return interpolate_gaps(values, self.grid)
        seen = observed_rows(values)
        return _packed(self.samples.densities(values), seen) if seen.any() else values[:, :1]

    def backtest(self, values: Array, X: Array, rows: Array, work: SharedWork) -> Prediction:
        """Nothing that is learnt moves a mean, so all rows may be used."""
        return self._predict(self.fit(values, X, work).rows, rows)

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
        forecast = self._predict(state.rows, len(state) - 1 + steps)
        if isinstance(forecast, Densities):
            return forecast
        # These means are optimal for a random walk in noise, whose variance grows like this.
        growth = 1 + (steps - 1) // self.period * (1 - self.decay) ** 2
        return Pointwise(forecast.mean, forecast.variance * growth[:, None])

    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        return self._predict(self._table(values), rows)

    def _predict(self, table: Array, rows: Array) -> Prediction:
        seen = observed_rows(table)
        if self.samples is None:
            mean = self._means(table, seen, rows)
            return Pointwise(mean, np.broadcast_to(self.variance, mean.shape))
        if self.decay == 0:
            latest = self._means(np.arange(len(table), dtype=float)[:, None], seen, rows)
            return _unpacked(table[latest[:, 0].astype(int)])
        densities = _unpacked(table[seen])
        densities = regrid(densities, common_grids(densities, len(densities), self.samples.bounds))
        heights = scatter_rows(densities.heights, seen)
        return Densities(densities.grid[0], self._means(heights, seen, rows))

    def _means(self, values: Array, seen: Array, rows: Array) -> Array:
        """The forecast of each row. A season not seen yet takes the first observed row."""
        out = np.tile(values[seen.argmax()], (len(rows), 1))
        for season in np.unique(rows % self.period):
            past = np.flatnonzero(seen & (np.arange(len(seen)) % self.period == season))
            counts = np.searchsorted(past, rows)
            wanted = (rows % self.period == season) & (counts > 0)
            if wanted.any():
                weighted = np.hstack([values[past], np.ones((len(past), 1))])
                sums = lfilter([1.0], [1.0, -self.decay], weighted, axis=0)[counts[wanted] - 1]
                out[wanted] = sums[:, :-1] / sums[:, -1:]
        return out
