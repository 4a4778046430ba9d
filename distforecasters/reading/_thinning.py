"""Keep a long log small: the busiest periods keep a random sample of their events.

Each event draws a uniform number, and stays while that is below its period's share. Shares only
fall as more events come, so what is left at the end is a Bernoulli sample of each period.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from ._options import Options
from ._shaping import Lines, period_of

MOST_EVENTS = 4_000_000
_FEWEST_KEPT = 100  # of a period, however many periods there are


class _Part(NamedTuple):
    lines: Lines
    series: Array
    groups: Array  # a series and a period
    lots: Array


def _cap(counts: Array) -> float:
    """The most that a period can keep, if all together keep `MOST_EVENTS`."""
    ordered = np.sort(counts)
    levels = (MOST_EVENTS - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)
    binding = np.flatnonzero(levels < ordered)
    return max(levels[binding[0]], _FEWEST_KEPT) if len(binding) else np.inf


class Thinning:
    """Gathers lines. It thins them only if it has the `options` that say what a period is."""

    def __init__(self, options: Options | None = None) -> None:
        self.options, self.random = options, np.random.default_rng(0)
        self.parts: list[_Part] = []
        self.keys = pd.Index([], dtype=np.int64)
        self.counts = np.zeros(0, dtype=np.int64)

    def add(self, lines: Lines, series: Array) -> None:
        if self.options is None or not isinstance(lines.values.index, pd.DatetimeIndex):
            self.parts.append(_Part(lines, series, series[:0], series[:0]))
            return
        periods = period_of(lines.values.index, self.options).asi8
        codes, keys = pd.factorize((series.astype(np.int64) << 40) + periods)
        self.keys = self.keys.union(keys, sort=False)
        groups = self.keys.get_indexer(keys).astype(np.int32)[codes]
        known = np.pad(self.counts, (0, len(self.keys) - len(self.counts)))
        self.counts = known + np.bincount(groups, minlength=len(known))
        self.parts.append(_Part(lines, series, groups, self.random.random(len(groups), np.float32)))
        if sum(len(part.groups) for part in self.parts) > 1.25 * MOST_EVENTS:
            self._thin()

    def _thin(self) -> None:
        shares = _cap(self.counts) / np.maximum(self.counts, 1)
        for k, (lines, *others) in enumerate(self.parts):
            rows = np.flatnonzero(others[2] < shares[others[1]])
            self.parts[k] = _Part(lines.take(rows), *(each[rows] for each in others))

    def result(self, notes: list[str]) -> tuple[Lines, Array]:
        """The lines, and their series. For a histogram, they weigh as much as all did."""
        is_thinned = self.options is not None and self.counts.sum() > MOST_EVENTS
        if is_thinned:
            self._thin()
        series, groups = (np.concatenate([part[k] for part in self.parts]) for k in (1, 2))
        lines, self.parts = Lines.joined([part.lines for part in self.parts]), []
        if is_thinned and len(series) < self.counts.sum():
            notes.append(
                f"of {self.counts.sum():,} events a random {len(series):,} are kept, about "
                f"{_cap(self.counts):,.0f} in each busy period"
            )
        if is_thinned and self.options and self.options.kind == "densities":
            weights = self.counts[groups] / np.bincount(groups)[groups]
            lines = lines._replace(
                weights=weights * (1 if lines.weights is None else lines.weights)
            )
        return lines, series
