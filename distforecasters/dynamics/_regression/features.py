"""The features that the regressions share: a row's own past, the season, and drivers' hinges.

A hinge is max(0, x − knot), so that a sum of them is a linear spline, as in MARS (Friedman 1991).
All terms are of about unit size, so that one ridge penalty serves.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._core.arrays import Array
from ..._time.seasons import harmonics
from .moving_scale import Recent, Window

Terms = list[Array]  # blocks (terms, cases, points), in which one case or point may serve all

# A driver's effect may bend at these quantiles; the last is for the rare highs that matter most.
_KNOTS = (0.15, 0.5, 0.8, 0.96)
_LINGERING = 1 / 8  # of a period, over which a driver is averaged for effects that build up
_LEVEL_SIZE = 0.2  # a slow level is held back most, since the window already carries its effect
_LONGEST_FLAGGED = 14  # periods of a season; a longer one has too few cases of each


@cache
def row_weights(width: int) -> tuple[Array, Array]:
    """Those of a row's mean, and of its last sixth's, which shows where the next row starts."""
    count = max(width // 6, 1)
    return np.full(width, 1 / width), (np.arange(width) >= width - count) / count


def season_terms(times: Array, period: int | None) -> Array:
    """(cases, terms): a flag for each period of a short season, or waves for a long one."""
    if period is None:
        return np.empty((len(times), 0))
    if period > _LONGEST_FLAGGED:
        return harmonics(times, period, 4) / 2
    return 1.0 * (times[:, None] % period == np.arange(period))


def own_terms(recent: Recent, times: Array, window: Window) -> Terms:
    """A constant and the level; the same cell of earlier rows; their summaries; the season."""
    latest, height = recent.latest, recent.frame.height
    cells = np.array([latest, recent.second, recent.season_ago, recent.mean])
    whole, ending = row_weights(latest.shape[1])
    of_latest = [latest[:, -1], latest @ ending, latest.max(axis=1), latest.min(axis=1)]
    summaries = np.concatenate([of_latest, cells @ whole])
    level = np.array([np.ones(height.shape), _LEVEL_SIZE * height])
    return [level, cells, summaries[..., None], season_terms(times, window.period).T[..., None]]


@dataclass(frozen=True, eq=False)
class DriverTerms:
    """How one standardised driver enters: through hinges, now and as it was in the window."""

    column: int
    knots: Array
    sizes: Array  # of each hinge in the training rows
    varies: bool  # within a period

    @classmethod
    def of(cls, drivers: Array, column: int, levels: tuple[float, ...] = _KNOTS) -> "DriverTerms":
        varies = bool(np.ptp(drivers[:, column], axis=1).any())
        values = drivers[:, column].ravel() if varies else drivers[:, column, 0]
        knots = np.unique(np.quantile(values, levels, method="nearest"))
        knots = knots[(values.min() < knots) & (knots < values.max())]
        sizes = np.array([hinge.std() or 1.0 for hinge in _outward_hinges(values, knots)])
        return cls(column, knots, sizes, varies)

    def terms(self, drivers: Array, window: Window) -> Terms:
        """For the periods of `drivers` after the first `depth` + 1."""
        depth, season_lag = window.depth, window.season_lag
        values = drivers[:, self.column, : None if self.varies else 1]
        versions = [values[1:], _trailing_mean(values)] if self.varies else [values[1:]]
        values, terms = values[1:], []
        for version in versions:
            for hinge, size in zip(_outward_hinges(version, self.knots), self.sizes, strict=True):
                hinge = hinge / (2 * size)
                usual = window_mean(hinge, depth, window)
                level = usual.mean(axis=1, keepdims=True)
                terms += [hinge[depth:] - level, hinge[depth - 1 : -1] - level]
                terms += [_LEVEL_SIZE * level, *([usual - level] if self.varies else [])]
        level = window_mean(values, depth, window).mean(axis=1, keepdims=True)
        terms.append(values[depth - season_lag : -season_lag] - level)
        if self.varies:
            today = values[depth:].mean(axis=1, keepdims=True)
            terms += [today - level, values[depth - 1 : -1, -1:] - level]
        return [term[None] for term in terms]


def hinges(values: Array, knots: Array, signs: Array) -> list[Array]:
    """The values, and how far they lie above each knot, or with a sign of −1 below it."""
    pairs = zip(knots, signs, strict=True)
    return [values, *(np.maximum(sign * (values - knot), 0) for knot, sign in pairs)]


def _outward_hinges(values: Array, knots: Array) -> list[Array]:
    """They are zero in the middle, so that the ridge leaves a straight line there."""
    return hinges(values, knots, np.where(knots > 0, 1, -1))


def _trailing_mean(values: Array) -> Array:
    """Over the cells up to each one, for all rows but the first."""
    width = values.shape[1]
    span, sums = max(round(_LINGERING * width), 2), np.cumsum(values)
    return ((sums[width:] - sums[width - span : -span]) / span).reshape(-1, width)


def window_mean(values: Array, first: int, window: Window) -> Array:
    """For each row from `first` on, the mean of the window before it."""
    values = values[first - window.length :]
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values[:-1]]), axis=0)
    return (sums[window.length :] - sums[: -window.length]) / window.length
