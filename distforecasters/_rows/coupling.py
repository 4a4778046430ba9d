"""Make the simulated paths of several series move together, as their past errors did.

Each path is a random mixture of past periods, and all series draw the same mixtures from one seed.
A series' errors in those periods give a Gaussian template with the right covariance to every other
series. Its own simulated values are then put in that template's order, which keeps their law.
"""

import numpy as np

from .._core.arrays import Array, column_scales

PERIODS = 100  # of past errors; they fix the deviation of a total to within 7%
_LARGEST = 5.0  # standardised error: one wild period must not decide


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
    standard = (paths - paths.mean(axis=0)) / column_scales(paths.reshape(len(paths), -1)).reshape(
        paths.shape[1:]
    )
    random, template = np.random.default_rng(seed), np.empty_like(paths)
    mixtures, before = np.zeros((len(paths), PERIODS)), np.zeros(len(paths))
    for period in np.unique(periods):
        steps = periods == period
        level = standard[:, steps].mean(axis=(1, 2))
        level /= np.linalg.norm(level) or 1.0
        memory, before = float(np.clip(level @ before, -1, 1)), level
        mixtures = memory * mixtures + np.sqrt(1 - memory**2) * random.standard_normal(
            mixtures.shape
        )
        template[:, steps] = (mixtures @ errors)[:, cells[steps]]
    if whole:
        return paths[standard.mean(axis=(1, 2)).argsort()][_ranks(template.mean(axis=(1, 2)))]
    # Ties, as in a cell without past errors, are broken at random.
    template += 1e-9 * random.standard_normal(template.shape)
    return np.take_along_axis(np.sort(paths, axis=0), _ranks(template), axis=0)


def _ranks(values: Array) -> Array:
    return values.argsort(axis=0).argsort(axis=0)
