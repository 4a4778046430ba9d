"""What a regression on whole rows sees of the recent past, on a scale that moves with it.

Each period is measured from the median of the window before it, in units of that window's spread.
An inverse hyperbolic sine then draws spikes in (Uniejewski, Weron and Ziel 2018).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import UNBOUNDED, Array, fences, medians

WEEK = 7  # rows are most often days
_LENGTHS = range(5, 15)  # of a window; shorter ones are noisy, and longer ones slow
_KNEE = 1.5  # spreads within which values stay all but as they are
_USUAL_SHARE = 0.5  # of the spread is its usual value, as one window measures it roughly
_MAD_TO_DEVIATION = 1.4826  # for a normal distribution
_MOST_CELLS = 96  # of a row, from which level and spread are read; more would only repeat them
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


@dataclass(frozen=True, eq=False)
class MovingScale:
    """Without the asinh transform, only the level moves."""

    window: Window
    uses_asinh: bool
    usual_level: float
    usual_spread: float
    widest: float
    farthest: float
    limits: tuple[Any, Any] = UNBOUNDED  # of a forecast on this scale

    @classmethod
    def learn(cls, rows: Array, window: Window) -> list[tuple["MovingScale", Recent]]:
        """The scale with the transform and the one without, each with its reading of the cases."""
        pasts, targets = pasts_of(rows, window.depth), rows[window.depth :]
        level, spread = _level_and_spread(pasts, window.length)
        centre, usual, within_rows = medians(np.array([*level.T, *spread.T, targets.std(axis=1)]))
        # Where most cells are tied, as in a curve that is zero all night, the MAD is no spread.
        usual, overall = max(usual[0], within_rows[0] / 2), targets.std()
        usual = usual if usual > 1e-12 * overall else overall or 1.0
        widest = _REACH * max(spread.max(), usual)
        farthest = _REACH * np.abs(level - centre).max()
        extremes, options = np.array([targets.min(axis=1), targets.max(axis=1)]).T, []
        for uses_asinh in (True, False):
            scale = cls(window, uses_asinh, centre[0], usual, widest, farthest)
            recent = scale._read(pasts, level, spread)
            low, high = fences(scale.forward(extremes, recent.frame).ravel())
            margin = (_REACH - 1) * (high - low)
            options.append((replace(scale, limits=(low - margin, high + margin)), recent))
        return options

    def read(self, pasts: Array) -> Recent:
        """From `pasts` of shape (cases, depth, points), oldest first."""
        return self._read(pasts, *_level_and_spread(pasts, self.window.length))

    def _read(self, pasts: Array, level: Array, spread: Array) -> Recent:
        length, season_lag, _ = self.window
        share = _USUAL_SHARE if self.uses_asinh else 1.0
        spread = share * self.usual_spread + (1 - share) * np.minimum(spread, self.widest)
        height = np.minimum(np.maximum(level - self.usual_level, -self.farthest), self.farthest)
        frame = Frame(level, spread, height / self.usual_spread)
        week = self.forward(pasts.swapaxes(0, 1)[-length:], frame)
        in_week = season_lag <= length
        season_ago = week[-season_lag] if in_week else self.forward(pasts[:, -season_lag], frame)
        return Recent(frame, week[-1], week[-2], week[-3], season_ago, week.sum(axis=0) / length)

    def forward(self, rows: Array, frame: Frame) -> Array:
        values = np.subtract(rows, frame.level, order="C")
        if not self.uses_asinh:
            return np.divide(values, frame.spread, out=values)
        values /= _KNEE * frame.spread
        return _KNEE * _asinh(values)

    def back(self, forecasts: Array, frame: Frame) -> Array:
        forecasts = np.minimum(np.maximum(forecasts, self.limits[0]), self.limits[1])
        standard = _KNEE * np.sinh(forecasts / _KNEE) if self.uses_asinh else forecasts
        return frame.level + frame.spread * standard


def _asinh(values: Array) -> Array:
    """Through the logarithm, which NumPy vectorises on more processors than ``arcsinh``."""
    sums = np.square(values)
    sums += 1
    np.sqrt(sums, out=sums)
    sums += np.abs(values)
    return np.copysign(np.log(sums, out=sums), values, out=sums)


def pasts_of(rows: Array, depth: int) -> Array:
    """A view (cases, depth, points) of the rows before each row from `depth` on."""
    rows = np.ascontiguousarray(rows)
    shape, strides = (len(rows) - depth, depth, rows.shape[1]), (rows.strides[0], *rows.strides)
    return np.ndarray(shape, rows.dtype, rows, strides=strides)


def _level_and_spread(pasts: Array, length: int) -> tuple[Array, Array]:
    stride = -(-pasts.shape[2] // _MOST_CELLS)
    values = pasts[:, -length:, ::stride].reshape(len(pasts), -1)
    level = medians(values)
    return level, _MAD_TO_DEVIATION * medians(np.abs(values - level))
