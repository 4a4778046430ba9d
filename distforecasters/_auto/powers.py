"""One family of working axes, from linear through roots to logarithmic, and the choice among them.

The position of a value y is sinh(λ asinh(y / knee)) / λ, the sinh–arcsinh transformation of Jones
and Pewsey (2009). It is linear near zero, and behaves as the power λ of y above the knee. As λ
falls to 0 it becomes asinh(y / knee), the logarithm for data with zeros of Burbidge, Magee and Robb
(1988). So it is a Box–Cox transformation that takes zeros too.

Transforming back can make a forecast explode, so medians and upper tails are restrained above the
record, which is the highest value seen.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from .._numerics.arrays import (
    Array,
    carry_forward,
    cell_edges,
    column_means,
    observed_rows,
    sorted_quantiles,
)
from .._numerics.densities import Densities

_FARTHEST = 150.0  # the highest logarithm, so that a variance does not overflow
_HEADROOM = np.log(2)  # beyond twice the record, nothing shows that errors are still proportional


class Power(NamedTuple):
    """An axis of the family. A `power` of 0 is the logarithmic axis."""

    knee: float
    power: float

    def __str__(self) -> str:
        names = {0: "logarithmic", 0.25: "fourth root", 0.5: "square root"}
        return f"{names.get(self.power, f'power {self.power:g}')} above {self.knee:.3g}"

    def place(self, y: Array) -> Array:
        return self._from_logs(np.arcsinh(y / self.knee))

    def value(self, places: Array) -> Array:
        return self.knee * np.sinh(self.logs(places))

    def slope(self, y: Array) -> Array:
        """Return the derivative of the position with respect to y."""
        return np.cosh(self.power * np.arcsinh(y / self.knee)) / np.hypot(y, self.knee)

    def logs(self, places: Array | float) -> Array:
        """Convert positions to those on the logarithmic axis."""
        return np.arcsinh(self.power * places) / self.power if self.power else np.asarray(places)

    def _from_logs(self, logs: Array) -> Array:
        return np.sinh(self.power * logs) / self.power if self.power else logs

    def drawn_in(self, places: Array, highest: Array) -> tuple[Array, Array]:
        """Compress positions far above `highest`, so that they map back at most linearly.

        The exponential of a heavy-tailed variable has no mean, but the compressed one has. Return
        the new positions, and the factor by which a density at each must be multiplied.
        """
        logs = self.logs(places)
        beyond = np.maximum(logs - self.logs(highest) - _HEADROOM, 0)
        lowered = np.minimum(logs - beyond + np.log1p(beyond), _FARTHEST)
        stretch = (1 + beyond) * np.cosh(self.power * logs) / np.cosh(self.power * lowered)
        return self._from_logs(lowered), stretch

    def highest_median(self, record: float, steps: Array, growth: float = np.inf) -> Array:
        """Return the position of the cap on the forecast median at each step.

        In the data's units, the cap is twice the record and grows at the rate `growth` per step. It
        grows at most linearly, since exponential growth does not last.
        """
        rise = _HEADROOM + np.minimum(growth * steps, np.log1p(steps))
        return self._from_logs(self.logs(record) + rise)


def knee_of(values: Array) -> float:
    """Choose a knee below nearly all positive values.

    For counts it is at least two units, since ratios of the smallest counts mean little.
    """
    positive = values[values > 0]
    distinct = np.unique(positive)
    unit = np.diff(distinct, prepend=0).min()
    units = distinct / unit
    are_counts = units[-1] < 1e6 and np.abs(units - np.round(units)).max() < 1e-6
    return float(max(np.quantile(positive, 0.01) / 4, 2 * unit * are_counts))


POWERS = np.array([1, 0.5, 0.25, 0])  # those that "auto" tries
_FEWEST_VALUES, _FEWEST_PERIODS = 20, 4  # fewer leave the axis linear
_MOST_ROWS, _MOST_CELLS = 2000, 20_000  # the latest ones, on which the axes are compared
_COLUMNS = 20  # a row is represented by this many cells or draws
_LEVELS = (np.arange(10) + 0.5) / 10
_RATES = 1.0, 0.3, 0.03  # of exponential smoothing, from the last value to a long mean
# The pilot forecasts the next period, and one further step for every 32 rows, up to 16.
_ROWS_PER_STEP, _FAR = 32, 16
_UNRESOLVED = 0.001  # the share of variance that the default principal components leave out
_LONGEST_SEASON, _FEWEST_CYCLES = 400, 2.5  # over a year of days, and room to test it
# Other axes must lower the loss by this share. The members already let their errors vary in size,
# so they gain less than the pilot does. `_CHANCE` over the number of periods, or of draws, is
# added, since short series often show large gains that do not last.
_LEAST_GAIN, _CHANCE = 0.02, 3
# Of axes this close to the best, the lowest power is taken. Its errors depend least on the level,
# which matters more at the ends of the range than the pilot's mean loss shows.
_TIE = 0.01
_MEMORY = 0.25  # of the pilot's errors, as a share of the rows


def pilot_losses(rows: Array, are_draws: bool) -> Array | None:
    """Return a pilot forecaster's mean loss on each of the `POWERS`.

    The pilot smooths the positions exponentially, and adds a normal error with the mean and the
    variance of its earlier errors. Its quantiles are mapped back, and scored by the pinball loss
    in the data's units. The losses of each column and horizon are relative to their mean over the
    axes. None means that the rows are too few, or that some value is negative.
    """
    rows = rows[observed_rows(rows)]
    if len(rows) < _FEWEST_PERIODS or np.isfinite(rows).sum() < _FEWEST_VALUES:
        return None
    if np.nanmin(rows) < 0 or np.nanmin(rows) == np.nanmax(rows):
        return None
    count = min(rows.shape[1], _COLUMNS)
    rows, places = rows[-min(_MOST_ROWS, _MOST_CELLS // count) :], (np.arange(count) + 0.5) / count
    if are_draws:
        rows = sorted_quantiles(rows, places, nearest=True)
    else:
        rows = rows[:, (places * rows.shape[1]).astype(int)]
        rows = carry_forward(rows, column_means(rows))
    if not (rows > 0).any():
        return None
    knee, steps = knee_of(rows), sorted({1, min(_FAR, len(rows) // _ROWS_PER_STEP + 1)})
    season = _season(np.arcsinh(rows / knee).mean(axis=1), max(steps[-1], 2))
    first = max(len(rows) // 4, steps[-1] + 2)
    losses = np.array(
        [
            [_pilot(rows, Power(knee, power), are_draws, step, season)[first:] for step in steps]
            for power in POWERS
        ]
    )
    means = losses.mean(axis=2)
    usual = means.mean(axis=0)
    return np.divide(means, usual, where=usual > 0, out=np.ones_like(means)).mean(axis=(1, 2))


def _season(levels: Array, shortest: int) -> int:
    """Return the lag at which the changes of the levels are most alike; 0 if none is testable."""
    changes = np.diff(levels) - np.diff(levels).mean()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(changes, 2 * len(changes))) ** 2)
    lags = np.arange(shortest, min(int(len(levels) / _FEWEST_CYCLES) + 1, _LONGEST_SEASON))
    return int(lags[covariances[lags].argmax()]) if len(lags) else 0


def _pilot(rows: Array, axis: Power, are_draws: bool, step: int, season: int) -> Array:
    """Return the pinball loss of each period and column, or of each period's draws together."""
    places = axis.place(rows)

    def pooled(cells: Array) -> Array:
        return cells.mean(axis=-1, keepdims=True) if are_draws else cells

    levels, forecasts = pooled(places), []
    for rate in _RATES:
        forecasts.append(_lagged(_smoothed(levels, rate), step))
    if season:  # the same, after taking differences over the season
        base = _lagged(levels, season)
        forecasts += [base + _lagged(_smoothed(levels - base, rate), step) for rate in _RATES]
    errors = places - min(forecasts, key=lambda each: np.abs(levels - each)[len(rows) // 4 :].sum())
    rate = 1 / (1 + _MEMORY * len(rows))
    bias = _lagged(_smoothed(pooled(errors), rate), step)
    variance = _lagged(_smoothed(pooled((errors - bias) ** 2), rate), step)
    # A model of whole curves cannot resolve cells that vary far less than the others do.
    is_positive = pooled(np.quantile(rows, 0.1, axis=0)) > 0
    spread = np.sqrt(variance + _UNRESOLVED * variance.mean(axis=1, keepdims=True) * is_positive)
    quantiles = (places - errors + bias)[..., None] + spread[..., None] * ndtri(_LEVELS)
    highest = np.maximum.accumulate(_lagged(places, step).max(axis=1))[:, None, None]
    misses = rows[..., None] - axis.value(axis.drawn_in(np.maximum(quantiles, 0), highest)[0])
    return pooled(np.mean(misses * (_LEVELS - (misses < 0)), axis=2))


def _smoothed(values: Array, rate: float) -> Array:
    """Return each column's exponentially weighted mean up to each row."""
    sums = lfilter([1], [1, rate - 1], np.column_stack([values, np.ones(len(values))]), axis=0)
    return sums[:, :-1] / sums[:, -1:]


def _lagged(values: Array, lag: int) -> Array:
    """Shift the rows down by `lag`. The first row fills the start."""
    return values[np.maximum(np.arange(len(values)) - lag, 0)]


def choose_axis(
    rows: Array, axis: str | float, are_draws: bool, related: Array | float = 0.0
) -> Power | None:
    """Return the axis that the parameter `axis` stands for, or None if that is linear.

    For "auto", the weighted `pilot_losses` of `related` series are added to those of the rows.
    """
    power = {"auto": 1.0, "linear": 1.0, "log": 0.0}[axis] if isinstance(axis, str) else float(axis)
    if axis == "auto" and (own := pilot_losses(rows, are_draws)) is not None:
        losses = own + related
        count = np.isfinite(rows).sum() if are_draws else observed_rows(rows).sum()
        if losses.min() < (1 - _LEAST_GAIN - _CHANCE / count) * losses[0]:
            power = float(POWERS[losses <= (1 + _TIE) * losses.min()].min())
    if power < 1 and (rows < 0).any():
        raise ValueError(f"axis={axis!r} takes no negative value, but y has {np.nanmin(rows):g}.")
    return Power(knee_of(rows), power) if power < 1 and (rows > 0).any() else None


_SCORES = np.linspace(0, 4, 17)  # the normal scores at which the past's upper half is tabulated
_WALK = 6  # a random walk's variance over n steps is 6 times that of its n values about their mean


class PastTail(NamedTuple):
    """The upper half of the past positions' distribution, which limits a forecast's upper tail.

    A conditional distribution is on average no wider than the marginal one. So, on the scale of the
    past's normal scores, a forecast's upper tail is at most a standard normal one. It is measured
    from the forecast's median, or from the past's if that is higher. Without this limit, errors
    that compound on a bent axis give floods that dwarf the record, and dominate the mean.
    """

    scores: Array
    places: Array  # the quantiles at those scores; the last continues the line past the record
    n_periods: int
    axis: Power  # from the forecasts' units to the positions

    @classmethod
    def of(cls, values: Array, axis: Power) -> "PastTail":
        places = axis.place(values)
        highest = ndtri(1 - 0.5 / np.isfinite(places).sum())
        scores = np.r_[_SCORES[highest > _SCORES], highest]
        quantiles = np.r_[sorted_quantiles(places.ravel(), ndtr(scores[:-1])), np.nanmax(places)]
        slope = np.nanstd(places)
        quantiles = np.r_[quantiles, quantiles[-1] + 1e6 * slope]
        return cls(np.r_[scores, highest + 1e6], quantiles, int(observed_rows(places).sum()), axis)

    def limited(self, forecast: Densities, steps: Array) -> Densities:
        """Compress the part of each density that lies above the limit at its probability level."""
        grid = forecast.grid
        start = np.interp(self.axis.place(forecast.ppf([0.5])), self.places, self.scores)
        widening = np.sqrt(np.maximum(_WALK * steps / self.n_periods, 1))[:, None]
        rise = ndtri(np.clip(forecast.cdf(grid), 0.5, 1 - 1e-12))
        highest = self.axis.place(grid.max())
        places = np.interp(start + widening * rise, self.scores, self.places)
        limits = self.axis.value(np.minimum(places, highest))
        lowered = np.maximum.accumulate(grid - 0.99 * np.maximum(grid - limits, 0), axis=1)
        before, after = np.diff(cell_edges(grid)), np.diff(cell_edges(lowered))
        heights = forecast.heights * before / np.where(after > 0, after, np.inf)
        return Densities(lowered, heights, forecast.masses)
