"""What a regression on whole rows sees of the recent past, on a scale that moves with it.

Each period is measured from the median of the window before it, in units of that window's spread.
An inverse hyperbolic sine then tames spikes.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.arrays import UNBOUNDED, Array, all_cells, fences, medians, nonzero, per_table
from .._core.lockstep import batched

WEEK = 7
_LENGTHS = range(5, 15)  # of a window; shorter ones are noisy, and longer ones slow
_KNEE = 1.5  # spreads within which values stay all but as they are
_USUAL_SHARE = 0.5  # of the spread is its usual value, as one window measures it roughly
_MAD_TO_DEVIATION = 1.4826  # for a normal law
_MOST_CELLS = 96  # of a row, from which level and spread are read
_REACH = 1.5  # times the training range, past which nothing is extrapolated


class Window(NamedTuple):
    """Which past rows a regression looks at."""

    length: int
    season_lag: int
    period: int | None

    @classmethod
    def of(cls, period: int | None) -> "Window":
        """A week of rows, or one season if that is of about the same length."""
        length = period if period and period in _LENGTHS else WEEK
        season_lag = period * -(-4 // period) if period else WEEK  # past the lags 1 to 3
        return cls(length, season_lag, period)

    @property
    def depth(self) -> int:
        """How many past rows a case needs."""
        return max(self.length, self.season_lag)


class Frame(NamedTuple):
    """Each case's own scale. All have the shape (cases, 1)."""

    level: Array
    spread: Array
    height: Array  # the level, from its usual value


class Recent(NamedTuple):
    """Rows (cases, points) of the past, on each case's own scale."""

    frame: Frame
    latest: Array
    second: Array
    third: Array
    season_ago: Array
    mean: Array  # of the window

    def of_cases(self, cases: slice) -> "Recent":
        frame = Frame(*(part[..., cases, :] for part in self.frame))
        return Recent(frame, *(part[..., cases, :] for part in self[1:]))


@dataclass(frozen=True, eq=False)
class Scale:
    """The moving scale. If it does not `tame`, only the level moves. Its numbers are (1, 1)."""

    window: Window
    tame: bool
    usual_level: Array
    usual_spread: Array
    widest: Array
    farthest: Array
    limits: tuple[Any, Any] = UNBOUNDED  # of a forecast on this scale

    @classmethod
    @batched
    def learn(cls, rows: Array, targets: Array, window: Window) -> list[tuple["Scale", Recent]]:
        """The scale that tames and one that does not, each with its reading of the cases."""
        pasts = pasts_of(rows, window.depth)
        level, spread = _level_and_spread(pasts, window.length)
        # Where most cells are tied, as in a curve that is zero all night, the MAD is no spread.
        usual = np.maximum(medians(spread.mT), medians(targets.std(axis=-1)[..., None, :]) / 2)
        overall = targets.std(axis=(-2, -1), keepdims=True)
        usual, centre = (
            np.where(usual > 1e-12 * overall, usual, nonzero(overall)),
            medians(level.mT),
        )
        widest = _REACH * np.maximum(spread, usual).max(axis=-2, keepdims=True)
        farthest = _REACH * np.abs(level - centre).max(axis=-2, keepdims=True)
        extremes, options = np.stack([targets.min(axis=-1), targets.max(axis=-1)], axis=-1), []
        for tame in (True, False):
            scale = cls(window, tame, centre, usual, widest, farthest)
            recent = scale._read(pasts, level, spread)
            low, high = map(per_table, fences(all_cells(scale.forward(extremes, recent.frame))))
            margin = (_REACH - 1) * (high - low)
            options.append((replace(scale, limits=(low - margin, high + margin)), recent))
        return options

    def read(self, pasts: Array) -> Recent:
        """From `pasts` of shape (cases, depth, points), oldest first."""
        return self._read(pasts, *_level_and_spread(pasts, self.window.length))

    def _read(self, pasts: Array, level: Array, spread: Array) -> Recent:
        length, season_lag, _ = self.window
        share = _USUAL_SHARE if self.tame else 1.0
        spread = share * self.usual_spread + (1 - share) * np.minimum(spread, self.widest)
        height = np.clip(level - self.usual_level, -self.farthest, self.farthest)
        frame, lags = Frame(level, spread, height / self.usual_spread), range(1, length + 1)
        rows = {lag: self.forward(pasts[..., -lag, :], frame) for lag in {*lags, season_lag}}
        mean = reduce(np.add, (rows[lag] for lag in lags)) / length
        return Recent(frame, rows[1], rows[2], rows[3], rows[season_lag], mean)

    def forward(self, rows: Array, frame: Frame) -> Array:
        if not self.tame:
            return (rows - frame.level) / frame.spread
        return _KNEE * np.arcsinh((rows - frame.level) / (_KNEE * frame.spread))

    def back(self, forecasts: Array, frame: Frame) -> Array:
        forecasts = np.clip(forecasts, *self.limits)
        standard = _KNEE * np.sinh(forecasts / _KNEE) if self.tame else forecasts
        return frame.level + frame.spread * standard


def pasts_of(rows: Array, depth: int) -> Array:
    """A view (cases, depth, points) of the rows before each row from `depth` on."""
    return sliding_window_view(rows[..., :-1, :], depth, axis=-2).mT


def _level_and_spread(pasts: Array, window: int) -> tuple[Array, Array]:
    stride = -(-pasts.shape[-1] // _MOST_CELLS)
    values = all_cells(pasts[..., -window:, ::stride])
    level = medians(values)
    return level, _MAD_TO_DEVIATION * medians(np.abs(values - level))
