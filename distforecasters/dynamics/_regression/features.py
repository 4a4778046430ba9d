"""The features that the regressions share: recent rows, the season, and splines of drivers.

`MovingScale` standardises each case by the median and the spread of the window of rows before it.
An inverse hyperbolic sine then compresses spikes (Uniejewski, Weron and Ziel 2018).

The regression terms are built on that scale. A driver enters through hinges max(0, x − knot), whose
sum is a linear spline, as in MARS (Friedman 1991). All terms are of about unit size, so that one
ridge penalty suits them all.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._base.seasons import harmonics
from ..._numerics.arrays import UNBOUNDED, Array, fences, medians

WEEK = 7  # rows are most often days
# Allowed window lengths. A shorter window is noisy, and a longer one is slow to adapt.
_LENGTHS = range(5, 15)
_KNEE = 1.5  # within this many spreads of the level, the asinh transform is almost linear
# The weight of the usual spread beside that of one window, which is a noisy estimate.
_USUAL_SHARE = 0.5
_MAD_TO_DEVIATION = 1.4826  # for a normal distribution
# The most cells of a row from which level and spread are estimated; more would add little.
_MOST_CELLS = 96
_REACH = 1.5  # nothing is extrapolated beyond this multiple of the training range


class Window(NamedTuple):
    """The past rows that a regression uses: the latest `length`, and one a season ago."""

    length: int
    season_lag: int
    period: int | None

    @classmethod
    def of(cls, period: int | None) -> "Window":
        """Return a window of one season if that has 5 to 14 rows, and otherwise of a week."""
        length = period if period and period in _LENGTHS else WEEK
        season_lag = period * -(-4 // period) if period else WEEK  # past the lags 1 to 3
        return cls(length, season_lag, period)

    @property
    def depth(self) -> int:
        """The number of past rows that a case needs."""
        return max(self.length, self.season_lag)


class Frame(NamedTuple):
    """The local level and spread of each case. All fields have the shape (cases, 1)."""

    level: Array
    spread: Array
    height: Array  # the level less the usual level, in units of the usual spread


class Recent(NamedTuple):
    """Each case's recent rows, of shape (cases, points), on that case's own scale."""

    frame: Frame
    latest: Array
    second: Array
    third: Array
    season_ago: Array
    mean: Array  # of the window


@dataclass(frozen=True, eq=False)
class MovingScale:
    """A standardisation by each case's recent level and spread, with an optional asinh transform.

    Without the transform, the spread is fixed at its usual value and only the level moves.
    """

    window: Window
    uses_asinh: bool
    usual_level: float
    usual_spread: float
    widest: float  # the cap on a window's spread
    farthest: float  # the cap on the distance from the usual level, as a feature
    limits: tuple[Array | float, Array | float] = UNBOUNDED  # forecasts are clipped to these

    @classmethod
    def learn(cls, rows: Array, window: Window) -> list[tuple["MovingScale", Recent]]:
        """Estimate the scale with and then without asinh, each with the cases' rows on it."""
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
        """Standardise each case's `pasts`, of shape (cases, depth, points) and oldest first."""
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
        """Transform rows to each case's own scale."""
        values = np.subtract(rows, frame.level, order="C")
        if not self.uses_asinh:
            return np.divide(values, frame.spread, out=values)
        values /= _KNEE * frame.spread
        return _KNEE * _asinh(values)

    def back(self, forecasts: Array, frame: Frame) -> Array:
        """Clip forecasts to the limits, and transform them back from each case's own scale."""
        forecasts = np.minimum(np.maximum(forecasts, self.limits[0]), self.limits[1])
        standard = _KNEE * np.sinh(forecasts / _KNEE) if self.uses_asinh else forecasts
        return frame.level + frame.spread * standard


def _asinh(values: Array) -> Array:
    """Compute asinh by the logarithm, which NumPy vectorises on more processors than arcsinh."""
    sums = np.square(values)
    sums += 1
    np.sqrt(sums, out=sums)
    sums += np.abs(values)
    return np.copysign(np.log(sums, out=sums), values, out=sums)


def pasts_of(rows: Array, depth: int) -> Array:
    """Return a view (cases, depth, points) of the rows before each row from `depth` on."""
    rows = np.ascontiguousarray(rows)
    shape, strides = (len(rows) - depth, depth, rows.shape[1]), (rows.strides[0], *rows.strides)
    return np.ndarray(shape, rows.dtype, rows, strides=strides)


def _level_and_spread(pasts: Array, length: int) -> tuple[Array, Array]:
    """Return the median and the scaled median absolute deviation of each case's window."""
    stride = -(-pasts.shape[2] // _MOST_CELLS)
    values = pasts[:, -length:, ::stride].reshape(len(pasts), -1)
    level = medians(values)
    return level, _MAD_TO_DEVIATION * medians(np.abs(values - level))


# Blocks of shape (terms, cases, points). An axis of one case or one point is broadcast.
Terms = list[Array]

# A driver's effect may bend at these quantiles; the last is for the rare highs that matter most.
_KNOTS = (0.15, 0.5, 0.8, 0.96)
# The share of a period over which a driver is averaged, for effects that build up.
_LINGERING = 1 / 8
# Levels get a small scale, and so most shrinkage, since the window already carries their effect.
_LEVEL_SIZE = 0.2
# A longer season gets no dummy variables, as it has too few cases of each period.
_LONGEST_FLAGGED = 14


@cache
def row_weights(width: int) -> tuple[Array, Array]:
    """Return weights that average a whole row, and weights that average its last sixth.

    The last sixth shows where the next row starts.
    """
    count = max(width // 6, 1)
    return np.full(width, 1 / width), (np.arange(width) >= width - count) / count


def season_terms(times: Array, period: int | None) -> Array:
    """Return (cases, terms): dummy variables for a short season, or harmonics for a long one."""
    if period is None:
        return np.empty((len(times), 0))
    if period > _LONGEST_FLAGGED:
        return harmonics(times, period, 4) / 2
    return 1.0 * (times[:, None] % period == np.arange(period))


def own_terms(recent: Recent, times: Array, window: Window) -> Terms:
    """Return the terms that need no driver.

    The four blocks hold a constant and the level; the same cell of earlier rows; summaries of those
    rows; and the season.
    """
    latest, height = recent.latest, recent.frame.height
    cells = np.array([latest, recent.second, recent.season_ago, recent.mean])
    whole, ending = row_weights(latest.shape[1])
    of_latest = [latest[:, -1], latest @ ending, latest.max(axis=1), latest.min(axis=1)]
    summaries = np.concatenate([of_latest, cells @ whole])
    level = np.array([np.ones(height.shape), _LEVEL_SIZE * height])
    return [level, cells, summaries[..., None], season_terms(times, window.period).T[..., None]]


@dataclass(frozen=True, eq=False)
class DriverTerms:
    """The spline terms of one standardised driver: its hinges, at present and in the window."""

    column: int
    knots: Array
    sizes: Array  # the standard deviation of each hinge in the training rows
    varies: bool  # whether the driver varies within a period

    @classmethod
    def of(cls, drivers: Array, column: int, levels: tuple[float, ...] = _KNOTS) -> "DriverTerms":
        """Place the knots of one driver at the quantiles `levels` of its training values."""
        varies = bool(np.ptp(drivers[:, column], axis=1).any())
        values = drivers[:, column].ravel() if varies else drivers[:, column, 0]
        knots = np.unique(np.quantile(values, levels, method="nearest"))
        knots = knots[(values.min() < knots) & (knots < values.max())]
        sizes = np.array([hinge.std() or 1.0 for hinge in _outward_hinges(values[None], knots)])
        return cls(column, knots, sizes, varies)

    def terms(self, drivers: Array, window: Window) -> Terms:
        """Return the terms for the periods of `drivers` after the first `depth` + 1."""
        depth, season_lag = window.depth, window.season_lag
        drivers, cases = end_to_end(drivers)
        values = drivers[:, self.column, : None if self.varies else 1]
        versions = [values[1:], _trailing_mean(values)] if self.varies else [values[1:]]
        values, terms = values[1:], []
        for version in versions:
            each = _outward_hinges(version, self.knots) / (2 * self.sizes[:, None, None])
            usual = window_mean(each, depth, window)
            level = usual.mean(axis=2, keepdims=True)
            blocks = [each[:, depth:] - level, each[:, depth - 1 : -1] - level, _LEVEL_SIZE * level]
            blocks += [usual - level] if self.varies else []
            terms += [term for of_hinge in zip(*blocks, strict=True) for term in of_hinge]
        level = window_mean(values, depth, window).mean(axis=1, keepdims=True)
        terms.append(values[depth - season_lag : -season_lag] - level)
        if self.varies:
            today = values[depth:].mean(axis=1, keepdims=True)
            terms += [today - level, values[depth - 1 : -1, -1:] - level]
        return [term[None, cases] for term in terms]


def end_to_end(drivers: Array) -> tuple[Array, slice]:
    """Return the drivers as one sequence of periods, and which of its windows belong to cases.

    Consecutive cases share one sequence. Others each have their own window, on a first axis.
    """
    if drivers.ndim == 3:
        return drivers, slice(None)
    return np.concatenate(drivers), slice(None, None, drivers.shape[1])


def hinges(values: Array, knots: Array, signs: Array) -> Array:
    """Stack the values, and the hinge max(0, sign · (value − knot)) for each knot, on a new axis.

    That axis comes before the last two, which are the periods and the points.
    """
    values = values[..., None, :, :]
    beyond = np.maximum(signs[:, None, None] * (values - knots[:, None, None]), 0)
    return np.concatenate([values, beyond], axis=-3)


def _outward_hinges(values: Array, knots: Array) -> Array:
    """Return hinges that open away from zero, so that shrinkage leaves a line in the middle."""
    return hinges(values, knots, np.where(knots > 0, 1, -1))


def _trailing_mean(values: Array) -> Array:
    """Return the moving average of the cells up to each cell, for all rows but the first."""
    width = values.shape[1]
    span, sums = max(round(_LINGERING * width), 2), np.cumsum(values)
    return ((sums[width:] - sums[width - span : -span]) / span).reshape(-1, width)


def window_mean(values: Array, first: int, window: Window) -> Array:
    """Return the mean of the window before each row, from row `first` on.

    The last two axes are the periods and the points.
    """
    values = values[..., first - window.length :, :]
    sums = np.zeros(values.shape)
    np.cumsum(values[..., :-1, :], axis=-2, out=sums[..., 1:, :])
    return (sums[..., window.length :, :] - sums[..., : -window.length, :]) / window.length
