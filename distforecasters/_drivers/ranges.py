"""The values that each driver has taken, and how far new ones lie outside them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, column_means

_REACH = 0.5  # ranges past either end, up to which a driver's effect is extrapolated
_MARGIN = 0.1  # ranges, by which even a long record is passed without surprise


@dataclass(frozen=True, eq=False)
class Ranges:
    """A range moves on with its column's trend, so that a date or a counter never leaves it."""

    low: Array
    high: Array
    drift: Array  # per period
    margin: Array  # in ranges; it is wider where few values have been seen
    length: int

    @classmethod
    def of(cls, X: Array, curves: Iterable[list[int]]) -> "Ranges":
        """The columns of each of the `curves` share one range."""
        seen = ~np.isnan(X)
        times = np.where(seen, np.arange(len(X))[:, None], np.nan)
        times, values = (np.nan_to_num(each - column_means(each)) for each in (times, X))
        tt, tx, xx = (np.sum(each, axis=0) for each in (times**2, times * values, values**2))
        tt, xx = np.where(tt > 0, tt, np.inf), np.where(xx > 0, xx, np.inf)
        drift = tx / tt * (tx / tt * tx / xx)  # the slope, times the share that it explains
        margin = _MARGIN + 2 / np.sqrt(np.maximum(seen.sum(axis=0), 1))
        low, high = np.fmin.reduce(X), np.fmax.reduce(X)
        for columns in curves:
            low[columns], high[columns] = (
                np.fmin.reduce(low[columns]),
                np.fmax.reduce(high[columns]),
            )
        return cls(low, high, drift, margin, len(X))

    def _ends(self, start: int, count: int) -> tuple[Array, Array]:
        moves = np.maximum(start + np.arange(1, count + 1) - self.length, 0)[:, None] * self.drift
        return self.low + np.minimum(moves, 0), self.high + np.maximum(moves, 0)

    def excess(self, X: Array, start: int) -> Array:
        """For each cell of rows from position `start`, the ranges by which it passes the margin.

        A column that has never moved is one range off if it does.
        """
        low, high = self._ends(start, len(X))
        beyond, width = np.fmax(np.maximum(low - X, X - high), 0), self.high - self.low
        distances = np.where(width > 0, beyond / np.where(width > 0, width, 1), beyond > 0)
        return np.maximum(distances - self.margin, 0)

    def bounded(self, X: Array, start: int) -> Array:
        """Rows from position `start`, drawn in to where their effects can be trusted."""
        if start + len(X) <= self.length or not X.size:
            return X
        low, high = self._ends(start, len(X))
        room = np.maximum(self.margin, _REACH) * (self.high - self.low)
        # A constant has no effect to bound, unless related series have shown one.
        return np.where(self.high > self.low, np.clip(X, low - room, high + room), X)
