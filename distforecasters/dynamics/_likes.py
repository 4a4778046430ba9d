"""The terms of a regression of each cell on averages of like periods.

Each term is a departure from the mean of the latest week. So none has a level, and a coefficient
means the same for a series of any size.
"""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._core.arrays import Array, nonzero
from ._recent import Window
from ._terms import window_mean

N_OWN_TERMS = 43
_FADES = (0.08, 0.35, 2.0)  # of a row, over which the end of the row before it fades
_KINSHIP = 3.0  # a row twice as far from the usual one as the nearest has a weight of e⁻³
_KEPT = (0.95, 0.75)  # of a like row's weight, as it ages by a period
_KNOTS = (-0.7, 0.0, 0.7)  # at which a standardised driver's effect may bend


def depth_of(window: Window) -> int:
    return max(28, 2 * window.season_lag + 1)


def like_terms(pasts: Array, drivers: Array, window: Window) -> tuple[Array, Array]:
    """The week's mean (cases, points), and the terms (terms, cases, points).

    `pasts` is (cases, depth, points), with NaN for rows that are not known. `drivers` has the
    periods of the cases, after `depth` + 1 earlier ones. An axis of series may precede the cases.
    """
    season, (depth, width) = window.season_lag, pasts.shape[-2:]
    ages, known, rows = np.arange(depth, 0, -1), ~np.isnan(pasts[..., 0]), pasts.copy()

    def averages(weights: Array) -> Array:
        """(kinds, cases, points); zero where no such row is known."""
        shares = weights * known[..., None, :]
        return np.moveaxis(shares / nonzero(shares @ np.ones((depth, 1))) @ rows, -2, 0)

    rows[~known] = 0
    [base] = averages(np.where(ages <= window.length, 1, 1e-9 * 0.5**ages))  # or else the latest
    rows -= base[..., None, :]
    rows[~known] = 0

    lags = 1, 2, 3, 4, season - 1, season, season + 1, 2 * season
    latest, second, *earlier = (rows[..., -lag, :] for lag in lags)
    phases = ages % season
    same, same_as_latest, every = averages(
        np.array([phases == 0, (phases == 1) & (ages > 1), ages > 0])
    )
    surprise = (latest - same_as_latest) * known[..., -season - 1, None]

    # Periods that resemble those of this season count too, as Tuesdays do for a Wednesday.
    gaps = rows - np.where(known[..., -season, None], same, latest)[..., None, :]
    distances = np.where(known, np.abs(gaps, out=gaps) @ _spans(width)[0], np.inf)
    nearest = distances[..., phases > 0].min(axis=-1, keepdims=True).clip(1e-12, 1e300)
    kinship = np.exp(-_KINSHIP * np.maximum(distances / nearest - 1, 0))
    like, lately_like = averages(kinship[..., None, :] * np.power.outer(_KEPT, ages))

    middle = np.sort(rows[..., -window.length :, :], axis=-2)[..., window.length // 2, :]
    smooth = _smoothed(np.array([latest, second, same, surprise, like, base]))
    smooth[-1] -= base
    plain = [latest, second, *earlier, same, every, middle, surprise, like, lately_like]
    ends = _fading_ends(np.array([latest, surprise, latest - second]))
    driven = [np.broadcast_to(t, (1, *base.shape)) for t in _driver_terms(drivers, depth, window)]
    return base, np.concatenate([plain, smooth, ends, _swings(base, latest, second), *driven])


def _swings(base: Array, latest: Array, second: Array) -> Array:
    """Changes in level and in size, carried in the usual shape: a hot day lifts the peak most."""
    whole, sixth = _spans(base.shape[-1])[:2]
    shape = base - (base @ whole)[..., None]
    shape /= np.sqrt(shape**2 @ whole + 1e-24)[..., None]
    levels = np.array([latest, second, latest * shape]) @ whole
    return np.concatenate([levels, np.array([latest, latest - second]) @ sixth])[..., None] * shape


@cache
def _spans(width: int) -> tuple[Array, Array, Array]:
    """The weights of a row's mean and of its last sixth's; and the fades."""
    cells, count = np.arange(1, width + 1), max(width // 6, 1)
    fades = np.exp(-cells / width / np.array(_FADES)[:, None])
    return np.full(width, 1 / width), (cells > width - count) / count, fades


def _smoothed(rows: Array) -> Array:
    return gaussian_filter1d(rows, max(rows.shape[-1] / 24, 0.5), mode="nearest")


def _fading_ends(changes: Array) -> Array:
    """Each change's last cell and last sixth, carried into the next row."""
    _, sixth, fades = _spans(changes.shape[-1])
    ends = np.concatenate([changes[..., -1], changes @ sixth])
    return np.einsum("e...,fp->ef...p", ends, fades).reshape(-1, *changes.shape[1:])


def _driver_terms(drivers: Array, depth: int, window: Window) -> list[Array]:
    """Hinges of each driver now, a period ago and a season ago, less their mean over the week."""
    terms, count = [], drivers.shape[-3] - 1
    for values in np.moveaxis(drivers[..., 1:, :, :], -2, 0):
        for hinge in [values, *(np.maximum(values - knot, 0) for knot in _KNOTS)]:
            usual = window_mean(hinge[..., depth - window.depth :, :], window)
            lags = 0, 1, window.season_lag
            terms += [hinge[..., depth - lag : count - lag, :] - usual for lag in lags]
    return terms
