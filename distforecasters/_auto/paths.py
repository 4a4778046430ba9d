"""Simulated paths that match a calibrated forecast, and simultaneous bands around them.

`draw` takes the dependence between cells from the engine's paths, and each cell's marginal
distribution from the calibrated forecast. `band` gives limits that hold whole periods. `coupled`
reorders the paths of several series so that they move together, as their past errors did.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._base.outputs import quantiles_at
from .._numerics.arrays import Array, interpolate_rows, nonzero, standard_columns
from .._numerics.densities import Densities
from .._numerics.predictions import LEVELS, Pointwise, Prediction, quantile_table
from .drivers import Future
from .model import Model

FEWEST_RANKED = 200  # the fewest paths whose ranks resolve a cell's quantile levels
_BAND_LEVEL = 0.995  # a simultaneous band lies near this level, so its skew is measured there


def draw(
    model: Model, steps: Array, future: Future, n_paths: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return simulated paths (n_paths, steps, cells), and the cells' quantile table.

    The engine's paths give the dependence between cells. Each value is then replaced by its cell's
    forecast quantile at its rank among the paths, unless the paths must keep their shapes.
    """
    own = model.forecast(steps, future)
    forecast = model.finished(own, steps, future)
    if not model.engine.keeps_paths:
        rough = model.simulate(steps, future, max(n_paths, FEWEST_RANKED), random)
        paths, table = by_rank(rough, forecast, n_paths, random)
        if course := model.one_way:  # rearrange each path to run that way too
            paths = course.direction * np.sort(course.direction * paths, axis=1)
        return paths, table
    assert isinstance(own, Pointwise) and isinstance(forecast, Pointwise)  # only curves keep shapes
    paths, table = model.simulate(steps, future, n_paths, random), quantile_table(forecast)
    if model.coherence is not None:
        alone = replace(model, coherence=None).forecast(steps, future)
        assert isinstance(alone, Pointwise)
        paths += own.mean - alone.mean
    if forecast is not own:
        paths = _quantile_mapped(paths, quantile_table(own), table)
    return np.clip(paths, table[..., 0], table[..., -1]), table


def by_rank(
    rough: Array, forecast: Prediction, n_paths: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Replace each value of the first `n_paths` paths by the forecast's quantile at its rank.

    Return those paths, and the forecast's quantile table.
    """
    ranks = rough.argsort(axis=0, kind="stable").argsort(axis=0)[:n_paths]
    levels = (ranks + random.random((n_paths, 1, 1))) / len(rough)
    if isinstance(forecast, Densities):  # a quantile table would blur its point masses
        return forecast.ppf(levels[:, :, 0].T).T[:, :, None], forecast.ppf(LEVELS)[:, None]
    table = quantile_table(forecast)
    return quantiles_at(table, levels), table


def _quantile_mapped(paths: Array, old: Array, new: Array) -> Array:
    """Map each value from its level in the `old` quantile table to the same level in the `new`."""
    values, size = paths.reshape(len(paths), -1).T, old.shape[-1]
    moves = interpolate_rows(values, old.reshape(-1, size), (new - old).reshape(-1, size))
    return paths + moves.T.reshape(paths.shape)


def band(paths: Array, table: Array, periods: Array, coverages: Sequence[float]) -> Array:
    """Return simultaneous bands (steps, cells, coverages, 2), each for all values of a period.

    `periods` gives the period of each step. A band extends from the median toward an extreme
    quantile on each side, by the multiple of that distance that holds the required share of the
    paths.
    """
    low, middle, high = (
        quantiles_at(table, np.full(table.shape[:-1], level))
        for level in (1 - _BAND_LEVEL, 0.5, _BAND_LEVEL)
    )
    widths = np.where(paths > middle, high - middle, middle - low)
    worst = (np.abs(paths - middle) / np.where(widths > 0, widths, np.inf)).max(axis=2)
    starts, places = np.unique(periods, return_index=True, return_inverse=True)[1:]
    shares = np.quantile(np.maximum.reduceat(worst, starts, axis=1), coverages, axis=0).T[places]
    reach = np.stack([low - middle, high - middle], axis=2)[:, :, None] * shares[:, None, :, None]
    return np.clip(middle[..., None, None] + reach, table[..., :1, None], table[..., -1:, None])


PERIODS = 100  # periods of past errors, which give a total's standard deviation to within 7%
_LARGEST = 5.0  # standardised errors are clipped here, so that one outlier cannot dominate


def standardised(forecast: Prediction, actual: Array) -> Array:
    """Return errors in standard deviations or, for densities, as normal scores of the mid-PIT."""
    if isinstance(forecast, Densities):
        return ndtri(forecast.cdf(actual) - forecast.pmf(actual) / 2)
    variance = np.where(forecast.variance > 0, forecast.variance, np.inf)
    return (actual - forecast.mean) / np.sqrt(variance)


def coupled(
    paths: Array, errors: Array, periods: Array, cells: Array, seed: int, whole: bool
) -> Array:
    """Reorder one series' `paths` (n_paths, steps, columns) to depend on those of other series.

    This is a Gaussian copula of forecast errors; see Pinson and others (2009). All series draw the
    same random combinations of past periods from one `seed`. Applied to a series' own errors, they
    give a Gaussian template with the right covariance to every other series. Within the template,
    each period depends on the earlier ones as it does in `paths`. The values are then put in the
    template's rank order, which keeps their marginal distributions. If `whole` is true, whole paths
    are reordered instead, by their means.

    `errors` (`PERIODS`, points) are standardised, and each period's are in the row of its number
    modulo `PERIODS`. `periods` gives each step's period, and `cells` (steps, columns) gives its
    points.
    """
    errors = np.clip(np.nan_to_num(errors), -_LARGEST, _LARGEST)
    if not errors.any():
        return paths
    errors = errors / nonzero(np.linalg.norm(errors, axis=0))
    standard = standard_columns(paths.reshape(len(paths), -1))
    random, template = np.random.default_rng(seed), np.empty_like(standard)
    path_summary = template_summary = np.zeros((len(paths), 1))
    for count, period in enumerate(np.unique(periods), 1):
        now = np.repeat(periods == period, cells.shape[1])
        slopes = np.linalg.lstsq(path_summary, standard[:, now])[0]
        innovations = random.standard_normal((len(paths), PERIODS)) @ errors[:, cells.ravel()[now]]
        residuals = standard[:, now] - path_summary @ slopes
        template[:, now] = template_summary @ slopes + innovations * residuals.std(axis=0)
        path_summary = _lagged_summary(standard[:, now], path_summary, count)
        template_summary = _lagged_summary(template[:, now], template_summary, count)
    if whole:
        return paths[standard.mean(axis=1).argsort()][_ranks(template.mean(axis=1))]
    # Ties, as in a cell without past errors, are broken at random.
    template += 1e-9 * random.standard_normal(template.shape)
    return np.take_along_axis(np.sort(paths, axis=0), _ranks(template).reshape(paths.shape), axis=0)


def _lagged_summary(values: Array, before: Array, count: int) -> Array:
    """Return the regressors for the next period, one row for each path.

    They are the mean of all `count` periods so far, this period's mean, and its last value.
    """
    level = values.mean(axis=1)
    return np.stack([before[:, 0] + (level - before[:, 0]) / count, level, values[:, -1]], axis=1)


def _ranks(values: Array) -> Array:
    return values.argsort(axis=0).argsort(axis=0)
