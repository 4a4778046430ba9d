"""The contract of a pool, and the common trends of related series.

A `Pool` holds what the series of a panel have in common. It is learnt once, from an `Excerpt` of
each series, and is handed to all of them.

Related series with trends, such as the life tables of the two sexes, stay together in the long run.
So each series' own drift fades over the horizon and its group's drift takes over, as in the model
of Li and Lee (2005). The drift is that of a curve's values, or of a distribution's location.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from .._base.component import Immutable
from .._base.rows import Heights, Rows
from .._numerics.arrays import Array, observed_rows, running_sums
from .._numerics.densities import Densities, truncate
from .._numerics.predictions import Pointwise
from .logarithms import on_working_axis
from .powers import Power

# A pool gains nothing from more series than this, or from more of each one's latest periods.
MOST_SERIES, _MOST_PERIODS = 300, 200
Item = TypeVar("Item")
# Like `map`, but possibly parallel.
Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Excerpt(NamedTuple):
    """The latest periods of one series, from which a pool learns."""

    kind: Rows
    values: Array
    X: Array
    first: int  # the first row's period number, on a time scale that all series share

    @classmethod
    def of(cls, kind: Rows, values: Array, X: Array, first: int) -> "Excerpt":
        """Take the latest rows up to the last observed one, with curves on their working axis."""
        seen = np.flatnonzero(observed_rows(values))
        if not len(seen):
            raise ValueError("y has no complete period with an observation.")
        kind, values = on_working_axis(kind, values)
        rows = slice(max(seen[-1] + 1 - _MOST_PERIODS, seen[0]), seen[-1] + 1)
        return cls(kind, values[rows].copy(), X[rows].copy(), first + int(rows.start))


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """Select at most `most` evenly spaced items."""
    return [items[k] for k in np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


_FEWEST_ROWS = 12  # fewer rows cannot tell a drift from noise
_CLEAR = 2.5  # a drift is significant if the mean change exceeds this many standard errors
_SIMILAR = 0.6  # drifts are related if they differ by less than this share of the smaller
_HALF_LIFE = 10  # periods, both for averaging past changes and for fading a series' own drift
_FARTHEST = 4.0  # the largest shift of a density on a fixed grid, in probits


def _locations(kind: Rows, values: Array) -> Array:
    """Return what drifts: a curve's values, a density's mean, or a sample's median."""
    if isinstance(kind, Heights):
        return (values * kind.grid.widths) @ kind.grid.points[:, None]
    return values if kind.is_pointwise else np.nanmedian(values, axis=1, keepdims=True)


def _drifts(series: Excerpt) -> Array | None:
    """Return the mean change per period and its recent, exponentially weighted mean.

    Return None if the series is short, has drivers, or has no significant trend.
    """
    seen = np.flatnonzero(observed_rows(series.values))
    if len(seen) < _FEWEST_ROWS or series.X.shape[1]:
        return None
    flat = _locations(series.kind, series.values[seen])
    changes = np.nan_to_num(np.diff(flat, axis=0) / np.diff(seen)[:, None])
    mean, fading = changes.mean(axis=0), 0.5 ** (np.arange(len(changes))[::-1] / _HALF_LIFE)
    # Noise cancels in successive changes, so the sampling variance is measured on longer ones.
    span = max(len(changes) // 8, 1)
    sums = np.cumsum(changes - mean, axis=0)
    variance = np.mean((sums[span:] - sums[:-span]) ** 2, axis=0).sum() / span / len(changes)
    is_clear = mean @ mean > _CLEAR**2 * variance
    return np.array([mean, fading @ changes / fading.sum()]) if is_clear else None


def _are_similar(first: Array, second: Array) -> bool:
    limit = _SIMILAR * min(map(np.linalg.norm, (first, second)))
    return first.shape == second.shape and bool(np.linalg.norm(first - second) < limit)


@dataclass(frozen=True, eq=False)
class Trends:
    """The groups of two or more series that have similar drifts.

    Each of `groups` holds the mean change of the group's first series, which identifies it, and the
    mean of its series' recent drifts.
    """

    groups: list[tuple[Array, Array]]

    @classmethod
    def learn(cls, series: list[Excerpt], period: int | None) -> "Trends":
        """Group the series by drift. Seasonal ones get no group, as their season would fade too."""
        groups: list[list[Array]] = []
        for drifts in [] if period else map(_drifts, series):
            if drifts is not None:
                group = next((g for g in groups if _are_similar(g[0][0], drifts[0])), None)
                if group is None:
                    groups.append(group := [])
                group.append(drifts)
        return cls([(g[0][0], np.mean(g, axis=0)[1]) for g in groups if len(g) > 1])

    def of(self, series: Excerpt) -> "Coherence | None":
        """Return the adjustment toward the drift of the series' group, if it has a group."""
        drifts = _drifts(series) if self.groups else None
        if drifts is None:
            return None
        similar = [drift for first, drift in self.groups if _are_similar(first, drifts[0])]
        return Coherence(series.kind, similar[0]) if similar else None


@dataclass(frozen=True, eq=False)
class Coherence:
    """An adjustment that gradually replaces a forecast's own drift by its group's `drift`."""

    kind: Rows
    drift: Array

    def __call__(self, forecast: Any, steps: Array) -> Any:
        """Move a forecast toward the group's drift. The first of `steps` must be 1."""
        is_density = isinstance(forecast, Densities)
        flat = forecast.ppf([0.5]) if is_density else _locations(self.kind, forecast.mean)
        knee = getattr(self.kind, "knee", None)  # of the axis on which the drift was measured
        axis = None if knee is None else Power(knee, getattr(self.kind, "power", 0.0))
        flat = flat if axis is None else axis.place(flat)
        later, kept = steps[:, None] - 1, 0.5 ** (1 / _HALF_LIFE)
        own = (1 - kept**later) / (1 - kept) / np.maximum(later, 1)  # the own drift's mean weight
        moves = (1 - own) * (later * self.drift - (flat - flat[0]))
        if is_density and forecast.masses is not None:  # point masses cannot move
            return forecast
        if is_density:
            return truncate(Densities(forecast.grid + moves, forecast.heights), self.kind.bounds)
        if axis is not None:
            factors = np.exp(axis.logs(flat + moves) - axis.logs(flat))
            mean, variance = forecast.mean * factors, forecast.variance * factors**2
            return replace(forecast, mean=mean, variance=variance)
        if not isinstance(self.kind, Heights):
            return replace(forecast, mean=forecast.mean + moves)
        return _with_means(forecast, flat + moves, self.kind)


def _with_means(forecast: Pointwise, means: Array, kind: Heights) -> Pointwise:
    """Give densities these means, by a shift of each cdf's probit that is found by bisection.

    Unlike a translation, this leaves a spike, such as that of infant deaths, in its place.
    """
    widths = kind.grid.widths
    below = running_sums(forecast.mean * widths)
    probits, shifts = ndtri(below / below[:, -1:]), np.zeros_like(means)
    for step in _FARTHEST * 0.5 ** np.arange(1, 30):
        heights = np.diff(ndtr(probits - shifts)) / widths
        shifts += step * np.sign(means - _locations(kind, heights))
    growth = np.clip(heights / np.maximum(forecast.mean, 1e-300), 0, 1e3)
    return Pointwise(heights, growth * forecast.variance)


class Pool(Immutable, ABC):
    """What the series of a panel have in common. A subclass adds the statistics of its method."""

    season: int | None = None  # the seasonal period that enough of the series show
    trends = Trends([])  # the groups of series that drift together

    @classmethod
    @abstractmethod
    def learn(cls, series: list[Any], run: Run) -> "Pool":
        """Learn from an excerpt of each series.

        `run` maps a function over them, maybe in parallel.
        """


@dataclass(frozen=True, eq=False)
class Pretrained(Immutable):
    """A pool together with its training series, so that it can be learnt again with more."""

    pool: Pool
    series: list[Excerpt]
