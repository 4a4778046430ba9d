"""Make the simulated paths of several series move together, as their past errors did.

Each path is a random mixture of past periods, and all series draw the same mixtures from one seed.
A series' errors in those periods give a Gaussian template with the right covariance to every other
series. A period follows from the one before as it does in the series' own simulated paths. Their
values are then put in that template's order, which keeps their distribution.

For Gaussian copulas of forecast errors, see Pinson and others (2009).
"""

import numpy as np
from scipy.special import ndtri

from .._core.arrays import Array, nonzero, standard_columns
from .._core.densities import Densities
from .._core.predictions import Prediction

PERIODS = 100  # of past errors; they fix the deviation of a total to within 7%
_LARGEST = 5.0  # standardised error: one wild period must not decide


def standardised(forecast: Prediction, actual: Array) -> Array:
    """Errors in deviations; or for a density, the normal score of the value's level."""
    if isinstance(forecast, Densities):
        return ndtri(forecast.cdf(actual) - forecast.pmf(actual) / 2)
    return (actual - forecast.mean) / np.sqrt(
        np.where(forecast.variance > 0, forecast.variance, np.inf)
    )


def coupled(
    paths: Array, errors: Array, periods: Array, cells: Array, seed: int, whole: bool
) -> Array:
    """`paths` (n_paths, steps, columns), reordered value by value, or as `whole` paths.

    `errors` (`PERIODS`, points) are standardised, each in the row of its period's number modulo
    `PERIODS`. `periods` numbers each step's period, and `cells` (steps, columns) are its points.
    """
    errors = np.clip(np.nan_to_num(errors), -_LARGEST, _LARGEST)
    if not errors.any():
        return paths
    errors = errors / nonzero(np.linalg.norm(errors, axis=0))
    standard = standard_columns(paths.reshape(len(paths), -1))
    random, template = np.random.default_rng(seed), np.empty_like(standard)
    own = made = np.zeros((len(paths), 1))
    for count, period in enumerate(np.unique(periods), 1):
        now = np.repeat(periods == period, cells.shape[1])
        slopes = np.linalg.lstsq(own, standard[:, now])[0]
        news = random.standard_normal((len(paths), PERIODS)) @ errors[:, cells.ravel()[now]]
        template[:, now] = made @ slopes + news * (standard[:, now] - own @ slopes).std(axis=0)
        own = _handed_on(standard[:, now], own, count)
        made = _handed_on(template[:, now], made, count)
    if whole:
        return paths[standard.mean(axis=1).argsort()][_ranks(template.mean(axis=1))]
    # Ties, as in a cell without past errors, are broken at random.
    template += 1e-9 * random.standard_normal(template.shape)
    return np.take_along_axis(np.sort(paths, axis=0), _ranks(template).reshape(paths.shape), axis=0)


def _handed_on(values: Array, before: Array, count: int) -> Array:
    """From a period to the next: the mean level of all `count` so far, its own, and its end."""
    level = values.mean(axis=1)
    return np.stack([before[:, 0] + (level - before[:, 0]) / count, level, values[:, -1]], axis=1)


def _ranks(values: Array) -> Array:
    return values.argsort(axis=0).argsort(axis=0)
