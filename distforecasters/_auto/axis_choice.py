"""The choice of a working axis, by the out-of-sample errors of a quick pilot forecaster.

Fitting the real members on every axis would take four times as long. The pilot shows in a few
milliseconds whether errors are more nearly normal, and less dependent on the level, on a bent axis.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from .._numerics.arrays import (
    Array,
    carry_forward,
    column_means,
    nonzero,
    observed_rows,
    sorted_quantiles,
)
from .powers import Power, knee_of

POWERS = np.array([1, 0.5, 0.25, 0])  # those that "auto" tries
_FEWEST_VALUES, _FEWEST_PERIODS = 20, 4  # fewer leave the axis linear
_FEWEST_SEASONAL = 12  # periods, to leave some for testing after a season
_MOST_ROWS, _MOST_CELLS = 2000, 20_000  # the latest ones, on which the axes are compared
_COLUMNS = 20  # a row is represented by this many cells or draws
_LEVELS = (np.arange(10) + 0.5) / 10
_RATES = 1.0, 0.3, 0.03  # of exponential smoothing, from the last value to a long mean
# The pilot forecasts the next period, and one further step for every 32 rows, up to 16.
_ROWS_PER_STEP, _FAR = 32, 16
_UNRESOLVED = 0.001  # the share of variance that the default principal components leave out
# A cell is faint if that remainder is over 5% of its level, and curves are steady if nine cells
# in ten usually change by less than a factor of 2.
_FAINT, _STEADY = 0.05, 0.7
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
    first = max(len(rows) // 4, season + 3 * steps[-1])  # by then the pilot has a variance
    is_faint = False if are_draws else _are_faint(rows, knee)
    losses = np.array(
        [
            [_pilot(rows, axis, are_draws, is_faint, step, season)[first:] for step in steps]
            for axis in (Power(knee, power) for power in POWERS)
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
    return int(lags[covariances[lags].argmax()]) if len(levels) >= _FEWEST_SEASONAL else 0


def _pilot(
    rows: Array, axis: Power, are_draws: bool, is_faint: Array | bool, step: int, season: int
) -> Array:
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
    errors = places - min(
        forecasts, key=lambda each: np.std((levels - each)[season + step :], 0).sum()
    )
    rate = 1 / (1 + _MEMORY * len(rows))
    bias = _lagged(_smoothed(pooled(errors), rate), step)
    variance = _lagged(_smoothed(pooled((errors - bias) ** 2), rate), step)
    spread = np.sqrt(variance + _UNRESOLVED * variance.mean(axis=1, keepdims=True) * is_faint)
    quantiles = (places - errors + bias)[..., None] + spread[..., None] * ndtri(_LEVELS)
    highest = np.fmax.accumulate(_lagged(places, step).max(axis=1))[:, None, None]
    misses = rows[..., None] - axis.value(axis.drawn_in(np.maximum(quantiles, 0), highest)[0])
    return pooled(np.mean(misses * (_LEVELS - (misses < 0)), axis=2))


def _are_faint(curves: Array, knee: float) -> Array:
    """Mark the cells of steady curves that are so small that a model of curves would lose them.

    The death rates of children are such cells. The pilot adds what that model leaves unresolved to
    their variance. The far tails of a moving peak are as small, but such curves are not steady.
    """
    unresolved = np.sqrt(_UNRESOLVED * np.mean(np.diff(curves, axis=0) ** 2))
    levels = np.median(curves, axis=0)
    log_changes = np.abs(np.diff(np.arcsinh(curves / knee), axis=0)).mean(axis=0)
    are_steady = np.quantile(log_changes, 0.9) < _STEADY
    return are_steady & (levels > 2 * knee) & (unresolved > _FAINT * levels)


def _smoothed(values: Array, rate: float) -> Array:
    """Return each column's exponentially weighted mean up to each row, after any rows of NaN."""
    table = np.column_stack([np.nan_to_num(values), ~np.isnan(values[:, 0])])
    sums = lfilter([1], [1, rate - 1], table, axis=0)
    return sums[:, :-1] / nonzero(sums[:, -1:], np.nan)


def _lagged(values: Array, lag: int) -> Array:
    """Shift the rows down by `lag`, and fill the start with NaN."""
    return np.vstack([np.full_like(values[:lag], np.nan), values[:-lag]])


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
