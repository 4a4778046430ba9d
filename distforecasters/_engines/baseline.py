"""The baselines: an earlier period as it was, and a mean of the past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._arrays import Array, column_means, interpolate_gaps, observed_rows
from .._densities import Densities, common_grids, regrid
from .._tape import Tape
from .base import Engine, Forecast, Pointwise
from .density import estimate_once
from .observations import Samples


@dataclass(eq=False)
class BaselineEngine(Engine):
    """A weighted mean of the past periods in the same season.

    `decay` is what a period's weight is multiplied by as each later one arrives: 0 keeps only the
    last, and 1 gives the plain mean. The state is just the rows.
    """

    grid: Array | None
    samples: Samples | None
    decay: float
    period: int
    work: dict[Any, Any] | None = None

    def share(self, work: dict[Any, Any] | None) -> None:
        self.work = work

    def fit(self, values: Array, X: Array) -> Tape:
        if self.samples is None:
            rows = self._complete(values)
            errors = rows - self._means(rows, observed_rows(values), np.arange(len(rows)))
            self.variance = column_means(errors[1:] ** 2)
        elif self.work is None:
            self.samples.fit(values)
        else:
            self.samples = estimate_once(self.samples, values, self.work)[0]  # type: ignore[assignment]
        return Tape(values)

    def backtest(self, values: Array, X: Array, rows: Array) -> Forecast:
        """Nothing that is learnt moves a mean, so all rows may be used."""
        self.fit(values, X)
        return self.hindcast(values, X, rows)

    def observe(self, values: Array, X: Array, state: Any = None) -> Tape:
        return Tape(values) if state is None else state.extended(values)

    def forecast(self, state: Tape, steps: Array, X: Array) -> Forecast:
        forecast = self.hindcast(state.rows, X, len(state) - 1 + steps)
        if isinstance(forecast, Densities):
            return forecast
        # These means are optimal for a random walk in noise, whose variance grows like this.
        growth = 1 + (steps - 1) // self.period * (1 - self.decay) ** 2
        return Pointwise(forecast.mean, forecast.variance * growth[:, None])

    def hindcast(self, values: Array, X: Array, rows: Array) -> Forecast:
        seen = observed_rows(values)
        if self.samples is None:
            mean = self._means(self._complete(values), seen, rows)
            return Pointwise(mean, np.broadcast_to(self.variance, mean.shape))
        if self.work is None:
            densities = self.samples.densities(values)
        else:
            densities = estimate_once(self.samples, values, self.work)[1]
        if self.decay == 0:
            numbers = np.cumsum(seen)[:, None] - 1.0
            return densities[self._means(numbers, seen, rows)[:, 0].astype(int)]
        work = {} if self.work is None else self.work
        key = self.samples.key, "on one grid"
        if key not in work:
            grid = common_grids(densities, len(densities), self.samples.bounds)
            work[key] = regrid(densities, grid)
        heights = np.zeros((len(values), work[key].grid.shape[1]))
        heights[seen] = work[key].heights
        return Densities(work[key].grid[0], self._means(heights, seen, rows))

    def _complete(self, values: Array) -> Array:
        assert self.grid is not None
        return interpolate_gaps(values, self.grid)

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
