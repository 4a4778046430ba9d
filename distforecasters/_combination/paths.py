"""Simulated curves of a combination.

A member that cannot simulate gets paths from a bootstrap of past errors (Efron 1979).
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import fftconvolve

from .._core.arrays import Array
from .._core.predictions import Pointwise

_FEWEST_POOLED = 30  # paths of one member, to measure their spread by


def pooled_paths(
    members: Sequence[Callable[[int], Array]],
    weights: Sequence[float],
    target: Pointwise,
    n_paths: int,
    random: np.random.Generator,
) -> Array:
    """Each path from one member, chosen by weight, and moved to the target's mean and variance."""
    parts = []
    for simulate, count in zip(members, random.multinomial(n_paths, weights), strict=True):
        if count:
            paths = simulate(max(count, _FEWEST_POOLED))
            deviations = paths.std(axis=0)
            standard = (paths - paths.mean(axis=0)) / np.where(deviations > 0, deviations, np.inf)
            parts.append(standard[:count])
    return target.mean + np.sqrt(target.variance) * random.permutation(np.concatenate(parts))


def bootstrapped_paths(
    forecast: Pointwise, errors: Array, n_paths: int, random: np.random.Generator
) -> Array:
    """Paths around a forecast of every step, from past errors (periods, points).

    Random mixtures of the errors have their correlation. Each lingers just as much as the growth
    of the forecast variance says.
    """
    norms = np.linalg.norm(errors, axis=0)
    mixtures = random.standard_normal((n_paths, len(forecast), len(errors)))
    shocks = mixtures @ (errors / np.where(norms > 0, norms, np.inf))
    return forecast.mean + lingering(shocks, forecast.variance)


def lingering(shocks: Array, variances: Array) -> Array:
    """Errors with these variances (steps, columns), from unit shocks (paths, steps, columns)."""
    variances = np.maximum(variances, np.finfo(float).tiny)
    growth = np.maximum(np.diff(variances, axis=0, prepend=0), 0)
    errors = fftconvolve(shocks, np.sqrt(growth)[None], axes=1)[:, : len(variances)]
    return errors * np.sqrt(variances / np.cumsum(growth, axis=0))
