"""Take the ripples out of forecast densities, as far as past errors show that they are noise.

The quantile function is smoothed along its normal scores, so the kernel widens in the tails, and a
normal or lognormal distribution stays as it is. Smoothing the residuals too, which is Tukey's
(1977) twicing, leaves little bias in any other smooth one.
"""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, ndtr

from .._core.arrays import Array, Bounds
from .._core.densities import Densities, regrid

BANDWIDTHS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45)  # in normal scores
_SPACING = 0.025
_LEVELS = ndtr(np.arange(-180, 181) * _SPACING)  # out to one in 300,000
_PLAINLY = 2.0  # standard errors, by which a smoother forecast must lose to be turned down
_FEWEST_PERIODS, _MOST_PERIODS = 3, 30  # the comparison is paired, so a few tell


def smoothed(densities: Densities, bandwidth: float, bounds: Bounds) -> Densities:
    if not bandwidth:
        return densities
    quantiles = densities.ppf(_LEVELS)
    middle = quantiles[:, [len(_LEVELS) // 2]]
    unit = np.ptp(quantiles[:, 120:-120], axis=1, keepdims=True)  # three deviations
    low, high = (np.subtract(bounds, middle) / unit).T[..., None]
    free = _unbounded((quantiles - middle) / unit, low, high)
    once = _filtered(free, bandwidth)
    twice = np.sort(once + _filtered(free - once, bandwidth), axis=1)
    grid = np.clip(middle + unit * _bounded(twice, low, high), *bounds)
    grid += 1e-4 * (quantiles - grid)  # so that it rises strictly
    widths = np.diff(grid)
    steps = (np.diff(_LEVELS) / np.where(widths > 0, widths, np.inf)).repeat(2, axis=1)
    return regrid(Densities(grid.repeat(2, axis=1)[:, 1:-1], steps), grid)


def _unbounded(values: Array, low: Array, high: Array) -> Array:
    """Logarithms of the distances from any bounds; without those, far tails are drawn in."""
    ends = [np.log(np.maximum(d, 1e-12)) for d in (values - low, high - values)]
    if np.isfinite(low).all() and np.isfinite(high).all():
        return ends[0] - ends[1]
    if np.isfinite(low).all():
        return ends[0]
    return -ends[1] if np.isfinite(high).all() else np.arcsinh(values)


def _bounded(places: Array, low: Array, high: Array) -> Array:
    if np.isfinite(low).all() and np.isfinite(high).all():
        return low + (high - low) * expit(places)
    if np.isfinite(low).all():
        return low + np.exp(places)
    return high - np.exp(-places) if np.isfinite(high).all() else np.sinh(places)


def _filtered(rows: Array, bandwidth: float) -> Array:
    """Rows are mirrored through their ends, so that a straight line stays."""
    width = bandwidth / _SPACING
    reach = int(4 * width) + 1
    padded = np.pad(rows, [(0, 0), (reach, reach)], "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width, axis=1)[:, reach:-reach]


def choose_bandwidth(unseen: Densities | None, actual: Array, kind: Any) -> float:
    """The widest under which these forecasts of the latest rows are not plainly worse."""
    if unseen is None or len(unseen) < _FEWEST_PERIODS:
        return BANDWIDTHS[1]
    unseen = unseen[-_MOST_PERIODS:]
    each = [smoothed(unseen, bandwidth, kind.bounds) for bandwidth in BANDWIDTHS]
    losses = (kind.errors(each, actual[-len(unseen) :]) ** 2).sum(axis=2)
    for k in range(1, len(BANDWIDTHS)):
        gaps = losses[:, [k]] - losses[:, :k]
        if not (gaps.mean(axis=0) <= _PLAINLY * gaps.std(axis=0) / np.sqrt(len(gaps))).all():
            return BANDWIDTHS[k - 1]
    return BANDWIDTHS[-1]
