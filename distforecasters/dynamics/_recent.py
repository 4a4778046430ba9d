"""What a regression on whole rows sees of the recent past, on a scale that moves with it.

Each period is measured from the median of the window before it, in units of that window's spread.
An inverse hyperbolic sine then tames spikes.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.arrays import UNBOUNDED, Array, Bounds, fences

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


class Recent(NamedTuple):
    """One case per row. Rows of values are on the case's own scale."""

    level: Array  # (cases, 1)
    spread: Array  # (cases, 1)
    height: Array  # (cases, 1): the level, from its usual value
    lags: Array = np.empty(0)  # (4, cases, points): 1, 2 and 3 periods back, and one season back
    mean: Array = np.empty(0)  # (cases, points): the window's mean row


@dataclass(frozen=True)
class Scale:
    """The moving scale. If it does not `tame`, only the level moves."""

    window: Window
    tame: bool
    usual_level: float
    usual_spread: float
    widest: float
    farthest: float
    limits: Bounds = UNBOUNDED  # of a forecast on this scale

    @classmethod
    def learn(cls, pasts: Array, targets: Array, window: Window) -> list[tuple["Scale", Recent]]:
        """The scale that tames and one that does not, each with its reading of the cases."""
        level, spread = _level_and_spread(pasts, window.length)
        # Where most cells are tied, as in a curve that is zero all night, the MAD is no spread.
        usual, overall = max(np.median(spread), np.median(targets.std(axis=1)) / 2), targets.std()
        usual = float(usual if usual > 1e-12 * overall else overall or 1.0)
        centre = float(np.median(level))
        widest, farthest = _REACH * max(spread.max(), usual), _REACH * np.abs(level - centre).max()
        options = []
        for tame in (True, False):
            scale = cls(window, tame, centre, usual, widest, farthest)
            recent = scale._read(pasts, level, spread)
            extremes = np.column_stack([targets.min(axis=1), targets.max(axis=1)])
            low, high = fences(scale.forward(extremes, recent))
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
        frame = Recent(level, spread, height / self.usual_spread)
        rows = {
            lag: self.forward(pasts[:, -lag], frame) for lag in {*range(1, length + 1), season_lag}
        }
        return frame._replace(
            lags=np.array([rows[lag] for lag in (1, 2, 3, season_lag)]),
            mean=reduce(np.add, (rows[lag] for lag in range(1, length + 1))) / length,
        )

    def forward(self, rows: Array, recent: Recent) -> Array:
        if not self.tame:
            return (rows - recent.level) / recent.spread
        return _KNEE * np.arcsinh((rows - recent.level) / (_KNEE * recent.spread))

    def back(self, forecasts: Array, recent: Recent) -> Array:
        forecasts = np.clip(forecasts, *self.limits)
        standard = _KNEE * np.sinh(forecasts / _KNEE) if self.tame else forecasts
        return recent.level + recent.spread * standard


def pasts_of(rows: Array, depth: int) -> Array:
    """A view (cases, depth, points) of the rows before each row from `depth` on."""
    return sliding_window_view(rows[:-1], depth, axis=0).swapaxes(1, 2)


def _level_and_spread(pasts: Array, window: int) -> tuple[Array, Array]:
    stride = -(-pasts.shape[2] // _MOST_CELLS)
    values = pasts[:, -window:, ::stride].reshape(len(pasts), -1)
    level = _medians(values)
    return level, _MAD_TO_DEVIATION * _medians(np.abs(values - level))


def _medians(values: Array) -> Array:
    """Of each row. A vectorised sort is several times faster than ``numpy.median``."""
    ordered, size = np.sort(values, axis=1), values.shape[1]
    return (ordered[:, [(size - 1) // 2]] + ordered[:, [size // 2]]) / 2
