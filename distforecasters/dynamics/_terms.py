"""The terms of a regression for each cell of a row: from its own past, and from each driver.

A term is an array that broadcasts to (cases, points). All are of about unit size, so that one
ridge penalty serves.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, all_cells, per_table
from .._time.seasons import harmonics
from ._recent import Recent, Window

# A driver's effect may bend at these quantiles; the last is for the rare highs that matter most.
_KNOTS = (0.15, 0.5, 0.8, 0.96)
_LINGERING = 1 / 8  # of a period, over which a driver is averaged for effects that build up
_LEVEL_SIZE = 0.2  # a slow level is held back most, since the window already carries its effect
_ENDING = 1 / 6  # of a row, whose mean shows where the next one starts


def season_terms(times: Array, period: int | None) -> Array:
    """(cases, terms): a flag for each period of a short season, or waves for a long one."""
    if period is None:
        return np.empty((len(times), 0))
    return np.eye(period)[times % period] if period <= 14 else harmonics(times, period, 4) / 2


def own_terms(recent: Recent, seasons: Array) -> list[Array]:
    """The same cell in earlier rows, summaries of those rows, and the season."""
    latest, cells = recent.latest, [recent.latest, recent.second, recent.season_ago, recent.mean]
    ending = latest[..., -max(int(_ENDING * latest.shape[-1]), 1) :]
    summaries = [latest[..., -1], ending.mean(axis=-1), latest.max(axis=-1), latest.min(axis=-1)]
    summaries += [*(rows.mean(axis=-1) for rows in cells), *seasons.T]
    level = _LEVEL_SIZE * recent.frame.height
    return [np.ones((1, 1)), level, *cells, *(summary[..., None] for summary in summaries)]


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
        sizes = np.array([hinge.std() or 1.0 for hinge in _hinges(values, knots)])
        return cls(column, knots, sizes, varies)

    def terms(self, drivers: Array, window: Window) -> list[Array]:
        """For the periods of `drivers` after the first `depth` + 1."""
        depth, season_lag = window.depth, window.season_lag
        values = drivers[..., self.column, : None if self.varies else 1]
        now, last_season = slice(depth, None), slice(depth - season_lag, -season_lag)
        terms, versions = [], [_trailing_mean(values)] if self.varies else []
        values = values[..., 1:, :]
        for version in [values, *versions]:
            for k, hinge in enumerate(_hinges(version, self.knots)):
                hinge = hinge / (2 * per_table(self.sizes[..., k]))
                usual = window_mean(hinge, window)
                level = usual.mean(axis=-1, keepdims=True)
                terms += [hinge[..., now, :] - level, hinge[..., depth - 1 : -1, :] - level]
                terms += [_LEVEL_SIZE * level, *([usual - level] if self.varies else [])]
        level = window_mean(values, window).mean(axis=-1, keepdims=True)
        terms.append(values[..., last_season, :] - level)
        if self.varies:
            today = values[..., now, :].mean(axis=-1, keepdims=True)
            terms += [today - level, values[..., depth - 1 : -1, -1:] - level]
        return terms


def _hinges(values: Array, knots: Array) -> list[Array]:
    """The values, and how far they lie beyond each knot, away from the middle."""
    places = map(per_table, np.moveaxis(knots, -1, 0))
    return [values, *(np.maximum(np.where(k > 0, 1, -1) * (values - k), 0) for k in places)]


def _trailing_mean(values: Array) -> Array:
    """Over the cells up to each one, for all rows but the first."""
    width = values.shape[-1]
    span, sums = max(round(_LINGERING * width), 2), np.cumsum(all_cells(values), axis=-1)
    means = (sums[..., width:] - sums[..., width - span : -span]) / span
    return means.reshape(*values.shape[:-2], -1, width)


def window_mean(values: Array, window: Window) -> Array:
    """For each row from the window's depth on, the mean of the window before it."""
    depth, length = window.depth, window.length
    before = np.concatenate([np.zeros_like(values[..., :1, :]), values[..., :-1, :]], axis=-2)
    sums = np.cumsum(before, axis=-2)
    return (sums[..., depth:, :] - sums[..., depth - length : -length, :]) / length
