"""The choice of a working axis, by the out-of-sample errors of a quick pilot forecaster.

Fitting the real members on every axis would take four times as long. The pilot shows in a few
milliseconds whether errors are more nearly normal, and less dependent on the level, on a bent axis.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from .._numerics.arrays import Array, carry_forward, column_means, observed_rows, sorted_quantiles
from .pinball import PINBALL_LEVELS, pinball
from .powers import Power, knee_of

POWERS = np.array([1, 0.5, 0.25, 0])  # those that "auto" tries
_FEWEST_VALUES, _FEWEST_PERIODS = 20, 4  # fewer leave the axis linear
_FEWEST_SEASONAL = 12  # periods, to leave some for testing after a season
_MOST_ROWS, _MOST_CELLS = 2000, 20_000  # the latest ones, on which the axes are compared
_COLUMNS = 20  # a row is represented by this many cells or draws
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
    # The first rows are not scored, since the pilot has no variance yet.
    scored = slice(max(len(rows) // 4, season + 3 * steps[-1]), None)
    is_faint = False if are_draws else _are_faint(rows, knee)
    axes = [Power(knee, power) for power in POWERS]
    places = np.stack([axis.place(rows) for axis in axes], axis=1)
    means = np.empty((len(steps), len(axes), count))
    for step, of_step in zip(steps, means, strict=True):
        forecasts = [part[scored] for part in _pilot(places, are_draws, is_faint, step, season)]
        for k, axis in enumerate(axes):
            of_step[k] = _mean_losses(rows[scored], axis, *(part[:, k] for part in forecasts))
    if are_draws:  # a period's draws make one column
        means = means.mean(axis=2, keepdims=True)
    usual = means.mean(axis=1, keepdims=True)
    return np.divide(means, usual, where=usual > 0, out=np.ones_like(means)).mean(axis=(0, 2))


def _season(levels: Array, shortest: int) -> int:
    """Return the lag at which the changes of the levels are most alike; 0 if none is testable."""
    changes = np.diff(levels) - np.diff(levels).mean()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(changes, 2 * len(changes))) ** 2)
    lags = np.arange(shortest, min(int(len(levels) / _FEWEST_CYCLES) + 1, _LONGEST_SEASON))
    return int(lags[covariances[lags].argmax()]) if len(levels) >= _FEWEST_SEASONAL else 0


def _pilot(
    places: Array, are_draws: bool, is_faint: Array | bool, step: int, season: int
) -> tuple[Array, Array, Array]:
    """Forecast the positions (periods, axes, columns) from `step` periods before.

    Return the means, the standard deviations, and the highest position that was known by then.
    """

    def pooled(cells: Array) -> Array:
        return cells.mean(axis=-1, keepdims=True) if are_draws else cells

    levels = pooled(places)
    forecasts = [_smoothed_before(levels, rate, step) for rate in _RATES]
    if season:  # the same, after taking differences over the season
        base = _lagged(levels, season)
        forecasts += [base + _smoothed_before(levels - base, rate, step) for rate in _RATES]
    each = np.array(forecasts)
    best = np.std((levels - each)[:, season + step :], axis=1).sum(axis=2).argmin(axis=0)
    errors = places - each[best, :, np.arange(len(best))].swapaxes(0, 1)
    rate = 1 / (1 + _MEMORY * len(places))
    bias = _smoothed_before(pooled(errors), rate, step)
    variance = _smoothed_before(pooled((errors - bias) ** 2), rate, step)
    spread = np.sqrt(variance + _UNRESOLVED * variance.mean(axis=2, keepdims=True) * is_faint)
    highest = np.fmax.accumulate(_lagged(places, step).max(axis=2, keepdims=True))
    return places - errors + bias, spread, highest


def _mean_losses(rows: Array, axis: Power, mean: Array, spread: Array, highest: Array) -> Array:
    """Return each column's mean pinball loss, for forecasts that are normal on the axis."""
    levels = PINBALL_LEVELS[:, None, None]
    quantiles = axis.restrained_value(np.maximum(mean + spread * ndtri(levels), 0), highest)
    return pinball(rows - quantiles, levels).mean(axis=(0, 1))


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


def _smoothed_before(values: Array, rate: float, step: int) -> Array:
    """Return the exponentially weighted means up to `step` rows before each row.

    The values may start with rows of NaN, and the result is NaN until a row has been seen.
    """
    means, first = np.full(values.shape, np.nan), int(np.isnan(values[:, 0, 0]).sum())
    if len(seen := values[first:-step]):
        totals = (1 - (1 - rate) ** np.arange(1, len(seen) + 1)) / rate
        means[first + step :] = lfilter([1], [1, rate - 1], seen, axis=0) / totals[:, None, None]
    return means


def _lagged(values: Array, lag: int) -> Array:
    """Shift the rows down by `lag`, and fill the start with NaN."""
    lagged = np.full(values.shape, np.nan)
    lagged[lag:] = values[:-lag]
    return lagged


def choose_axis(
    rows: Array, axis: str | float, are_draws: bool, losses: Array | None = None
) -> Power | None:
    """Return the axis that the parameter `axis` stands for, or None if that is linear.

    "auto" goes by the `losses` on the axes, which by default are the rows' `pilot_losses`.
    """
    power = {"auto": 1.0, "linear": 1.0, "log": 0.0}[axis] if isinstance(axis, str) else float(axis)
    if axis == "auto" and losses is None:
        losses = pilot_losses(rows, are_draws)
    if axis == "auto" and losses is not None:
        count = np.isfinite(rows).sum() if are_draws else observed_rows(rows).sum()
        if losses.min() < (1 - _LEAST_GAIN - _CHANCE / count) * losses[0]:
            power = float(POWERS[losses <= (1 + _TIE) * losses.min()].min())
    if power < 1 and (rows < 0).any():
        raise ValueError(f"axis={axis!r} takes no negative value, but y has {np.nanmin(rows):g}.")
    return Power(knee_of(rows), power) if power < 1 and (rows > 0).any() else None
