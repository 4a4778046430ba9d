"""Draw the coefficients of an autoregression from what is known of them, a set for each path."""

import numpy as np

from .._core.arrays import Array, matrix_root
from ._base import N_PATHS

_LARGEST_ROOT = 1.0001  # admits a unit root
_SHRINKING = np.r_[1 - np.geomspace(3e-4, 0.5, 12), 0]  # factors on the roots, in turn


def draw_coefficients(mean: Array, covariance: Array, lags: Array, walk_share: float) -> Array:
    """(paths, coefficients): the constant first, and those of the `lags` last.

    The share `walk_share` of the paths is a walk without a drift. No path gets explosive lags by
    chance: it becomes such a walk, or else they stay as they were estimated.
    """
    noise = np.random.default_rng(1).standard_normal((N_PATHS // 2, len(mean)))
    drawn = mean + np.stack([noise, -noise], axis=1).reshape(N_PATHS, -1) @ matrix_root(covariance)
    if not len(lags):
        return drawn

    def given(rows: Array, sums: Array, values: Array) -> Array:
        """The draws nearest to these whose weighted `sums` have the `values`."""
        inverse = np.linalg.pinv(sums @ covariance @ sums.T, hermitian=True)
        return rows + (values - rows @ sums.T) @ inverse @ sums @ covariance

    each = np.eye(len(mean))
    constant, own = each[:1], each[-len(lags) :]
    total = own.sum(axis=0, keepdims=True)
    walks = (drawn @ total[0] > 1 + 1e-6) | (np.arange(N_PATHS) < walk_share * N_PATHS)
    drawn[walks] = given(drawn[walks], np.vstack([total, constant]), np.array([1.0, 0.0]))
    explosive = _is_explosive(drawn[:, -len(lags) :], lags)
    drawn[explosive] = given(drawn[explosive], own, own @ mean)
    return drawn


def stabilised(slopes: Array, lags: Array) -> Array:
    """Slopes (lags, paths), with the roots of an explosive path drawn in until it no longer is."""
    slopes = slopes.copy()
    for factor in _SHRINKING if len(lags) else ():
        if not (explosive := _is_explosive(slopes.T, lags)).any():
            break
        slopes[:, explosive] *= factor ** lags[:, None]
    return slopes


def _is_explosive(slopes: Array, lags: Array) -> Array:
    """Durbin and Levinson's recursion, run backwards: is a partial autocorrelation past ±1?"""
    full = np.zeros((lags.max(), len(slopes)))
    full[lags - 1] = (slopes / _LARGEST_ROOT**lags).T
    explosive = np.zeros(len(slopes), dtype=bool)
    while len(full):
        explosive |= np.abs(full[-1]) >= 1
        partial, full = np.where(explosive, 0, full[-1]), full[:-1]
        full = (full + partial * full[::-1]) / (1 - partial**2)
    return explosive
