"""The terms of a regression of each cell on averages of like periods.

Each term is a departure from the mean of the latest week. So none has a level, and a coefficient
means the same for a series of any size.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._core.arrays import Array
from ._recent import Window
from ._terms import window_mean

N_OWN_TERMS = 38
_FADES = (0.08, 0.35, 2.0)  # of a row, over which the end of the row before it fades
_KINSHIP = 3.0  # a row twice as far from the usual one as the nearest has a weight of e⁻³
_KEPT = (0.95, 0.75)  # of a like row's weight, as it ages by a period
_KNOTS = (-0.7, 0.0, 0.7)  # at which a standardised driver's effect may bend


def depth_of(window: Window) -> int:
    return max(28, 2 * window.season_lag + 1)


def like_terms(pasts: Array, drivers: Array, window: Window) -> tuple[Array, Array]:
    """The week's mean (cases, points), and the terms (cases, terms, points).

    `pasts` is (cases, depth, points), with NaN for rows that are not known. `drivers` has the
    periods of the cases, after `depth` + 1 earlier ones.
    """
    season, (count, depth, width) = window.season_lag, pasts.shape
    ages, known, rows = np.arange(depth, 0, -1), ~np.isnan(pasts[:, :, 0]), np.nan_to_num(pasts)
    week = known * np.where(ages <= window.length, 1, 1e-9 * 0.5**ages)  # or else the latest
    base = np.vecmat(week / np.maximum(week.sum(axis=1, keepdims=True), 1e-300), rows)
    rows -= base[:, None]

    def averages(weights: Array) -> Array:
        """(kinds, cases, points); zero where no such row is known."""
        weights = weights * known[:, None]
        weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
        return (weights @ rows).swapaxes(0, 1)

    lags = np.array([1, 2, 3, 4, season - 1, season, season + 1, 2 * season])
    kinds = [ages % season == 0, (ages % season == 1) & (ages > 1), ages > 0]
    *earlier, same, same_as_latest, every = averages(
        np.vstack([ages == lags[:, None], *kinds]) * 1.0
    )
    latest, second = earlier[:2]
    surprise = (latest - same_as_latest) * known[:, [-season - 1]]

    # Periods that resemble those of this season count too, as Tuesdays do for a Wednesday.
    usual = np.where(known[:, [-season]], same, latest)
    distances = np.where(known, np.abs(rows - usual[:, None]).mean(axis=2), np.inf)
    nearest = distances[:, ages % season > 0].min(axis=1, keepdims=True).clip(1e-12, 1e300)
    kinship = np.exp(-_KINSHIP * np.maximum(distances / nearest - 1, 0))
    like, lately_like = averages(kinship[:, None] * np.power.outer(_KEPT, ages))

    recent = np.sort(rows[:, -window.length :] * known[:, -window.length :, None], axis=1)
    rough = np.array([latest, second, same, surprise, like, base])
    smooth = gaussian_filter1d(rough, max(width / 24, 0.5), axis=2, mode="nearest")
    smooth[-1] -= base
    changes = np.array([latest, surprise, latest - second])
    ends = np.concatenate([changes[..., -1], changes[..., -max(width // 6, 1) :].mean(axis=2)])
    fades = np.exp(-np.arange(1, width + 1) / width / np.array(_FADES)[:, None])
    terms = [*earlier, same, every, recent[:, window.length // 2], surprise, like, lately_like]
    terms += [*smooth, *(ends[:, None, :, None] * fades[:, None]).reshape(-1, count, width)]
    terms += _driver_terms(drivers, depth, window)
    return base, np.stack(np.broadcast_arrays(*terms), axis=1)


def _driver_terms(drivers: Array, depth: int, window: Window) -> list[Array]:
    """Hinges of each driver now, a period ago and a season ago, less their mean over the week."""
    terms = []
    for values in drivers[1:].swapaxes(0, 1):
        for hinge in [values, *(np.maximum(values - knot, 0) for knot in _KNOTS)]:
            usual = window_mean(hinge[depth - window.depth :], window)
            terms += [
                hinge[depth - lag : len(hinge) - lag] - usual for lag in (0, 1, window.season_lag)
            ]
    return terms
