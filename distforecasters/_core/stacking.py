"""Weights for several forecasts, from their errors at past origins.

Both losses in use, the squared L² distance of curves and the Cramér distance of distributions,
are squared norms of an error that is linear in the forecast. So the best weights solve a small
least-squares problem on the simplex. A few dozen origins leave that solution noisy, and it is
averaged over random reweightings of the origins.
"""

import numpy as np
from scipy.optimize import nnls

from .arrays import Array

_REWEIGHTINGS = 40  # leaves a sixth of one solution's noise
_LEAST_WEIGHT = 0.04  # a lighter candidate is not worth fitting again
_FOLDS = 4  # each fit then has three quarters of the origins
_RIDGE = 0.02  # spreads the weight over near ties


def stacking_weights(errors: Array) -> Array:
    """Weights for errors of shape (origins, candidates, points)."""
    return _pruned(_averaged(errors @ errors.mT, _REWEIGHTINGS), _LEAST_WEIGHT)


def tested_weights(errors: Array) -> tuple[Array, Array]:
    """Such weights, and each origin's error under weights that were found without it."""
    grams, folds = errors @ errors.mT, np.arange(len(errors)) % _FOLDS
    each = np.array([_averaged(grams[folds != k], _REWEIGHTINGS // _FOLDS) for k in range(_FOLDS)])
    # With dozens of candidates, many light ones matter together.
    return _pruned(each.mean(axis=0), _LEAST_WEIGHT / 4), np.vecmat(each[folds], errors)


def _averaged(grams: Array, count: int) -> Array:
    size, means = grams.shape[1], np.diagonal(grams.mean(axis=0))
    if means.min() <= 1e-12 * means.max():
        return np.eye(size)[means.argmin()]
    random, total = np.random.default_rng(0), np.zeros(size)
    for importance in random.dirichlet(np.ones(len(grams)), count):
        gram = np.tensordot(importance, grams, axes=1) / means.min()
        gram += _RIDGE * np.diag(np.diagonal(gram))
        # Any solution of this non-negative problem is a multiple of the one on the simplex.
        root = np.linalg.cholesky(gram, upper=True)
        weights = nnls(np.vstack([root, np.ones(size)]), np.eye(size + 1)[-1])[0]
        total += weights / weights.sum()
    return total / count


def _pruned(weights: Array, least: float) -> Array:
    weights = np.where(weights < min(least, weights.max()), 0, weights)
    return weights / weights.sum()
