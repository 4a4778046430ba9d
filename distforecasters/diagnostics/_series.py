"""Test a series of curves or distributions for autocorrelation and for stationarity.

Each period, or its forecast error, is first reduced to its leading principal component scores.

Dependence is measured by the norm of the lagged covariance, as in Kokoszka, Rice and Shang (2017).
The null distribution comes from a wild bootstrap, which flips the signs of the lagged products.
Changing volatility and unequal sample sizes therefore cause no false alarms.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._base.frames import as_numbers, cell_values
from .._base.rows import Curves, Heights
from .._base.timeline import Timeline, check_index
from .._numerics.arrays import (
    Array,
    bartlett_rows,
    column_means,
    interpolate_gaps,
    observed_rows,
    quadrature_weights,
    scatter_rows,
    shares_below,
)
from .._numerics.checks import check_choice, check_count, check_number, check_size
from ._comparison import N_DRAWS, Verdict, share_above
from ._errors import LEVELS, one_step_errors

_FEWEST_PERIODS = 10  # with fewer, no test has any power
_MOST_DIRECTIONS = 10  # further components hold too little of the variance to affect a test
_LAGS = 10  # the default number of lags, which reaches past a week of days
_BLOCK = 2000  # the bootstrap takes this many periods at a time, to limit its memory
_TERMS = 30  # simulated terms of a Brownian bridge's expansion; the others enter by their mean

Tested: TypeAlias = pd.DataFrame | pd.Series | BaseForecaster  # a forecaster stands for its errors


def _period_vectors(y: pd.DataFrame | pd.Series, observations: str) -> Array:
    """Represent each period of a frame as a vector: a curve's values, or a distribution's cdf.

    The vectors are weighted so that Euclidean distance compares periods. Missing periods are NaN.
    """
    check_choice("observations", observations, ["curves", "densities", "samples"])
    y = as_numbers(pd.DataFrame(y))
    if y.index.nlevels > 1:
        raise ValueError("y is a panel. Test one of its series.")
    check_index(y.index, "y")
    values = cell_values(y)
    seen = observed_rows(values)
    if seen.sum() < _FEWEST_PERIODS:
        return values
    if observations == "samples":
        vectors = scatter_rows(shares_below(values[seen], np.nanquantile(values, LEVELS)), seen)
    elif observations == "densities":
        kind = Heights.of(y.columns, None).knowing(values)
        kind.check(y, values)
        masses = kind.prepare(values) * kind.grid.widths
        vectors = np.cumsum(masses, axis=1) * np.sqrt(column_means(masses))
    else:
        points = Curves.of(y.columns, None).grid.points
        vectors = interpolate_gaps(values - column_means(values), points)
        vectors *= np.sqrt(quadrature_weights(points))
    positions = Timeline.of(y.index).positions(y.index, "y")
    check_size(positions[-1] * vectors.shape[1], "cells", "y, with its missing periods")
    return scatter_rows(vectors, np.isin(np.arange(positions[-1] + 1), positions))


def leading_scores(y: Tested, observations: str) -> tuple[Array, Array]:
    """Return the leading principal component scores, and a mask of the observed periods.

    The scores are centred, have a total variance of 1, and are zero in missing periods.
    """
    is_model = isinstance(y, BaseForecaster)
    vectors = one_step_errors(y).vectors if is_model else _period_vectors(y, observations)
    seen = observed_rows(vectors)
    if seen.sum() < _FEWEST_PERIODS:
        raise ValueError(f"A test needs {_FEWEST_PERIODS} observed periods; y has {seen.sum()}.")
    centred = np.nan_to_num(vectors - column_means(vectors))
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    if not sizes[0] > 1e-10 * np.nanmax(np.abs(vectors)):
        raise ValueError("All periods of y are alike, which leaves nothing to test.")
    scores = (left * sizes)[:, : min(_MOST_DIRECTIONS, seen.sum() // 5)]
    return scores * np.sqrt(seen.sum()) / np.linalg.norm(scores), seen


def _squared_norms(
    y: Tested, observations: str, lags: int | None, seed: int | None
) -> tuple[Array, Array]:
    """Return the autocovariances' squared norms (lags,), and their null draws (draws, lags)."""
    scores, seen = leading_scores(y, observations)
    count = min(_LAGS, seen.sum() // 5) if lags is None else check_count("lags", lags)
    if count > len(scores) // 2:
        raise ValueError(f"lags={count} is more than half of the {len(scores)} periods.")
    random, size = np.random.default_rng(seed), scores.shape[1]
    padded, sums = np.pad(scores, [(count, 0), (0, 0)]), np.zeros((1 + N_DRAWS, count * size**2))
    for start in range(0, len(scores), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(scores)))
        earlier = padded[count + rows[:, None] - np.arange(1, count + 1)]
        products = (earlier[..., None] * scores[rows, None, None]).reshape(len(rows), -1)
        signs = np.vstack([np.ones(len(rows)), random.choice([-1.0, 1.0], (N_DRAWS, len(rows)))])
        sums += signs @ products
    norms = (sums**2).reshape(len(sums), count, -1).sum(axis=2) / seen.sum() ** 2
    return norms[0], norms[1:]


def autocorrelation(
    y: Tested,
    observations: str = "curves",
    lags: int | None = None,
    coverage: float = 0.95,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Estimate the functional autocorrelation at each lag, with its upper limit for white noise.

    The autocorrelation at lag h is ‖Cₕ‖ / tr C₀, where Cₕ is the autocovariance operator. It lies
    between 0 and 1.

    Parameters
    ----------
    y : pandas.DataFrame or Series, or a fitted forecaster
        The series. For a forecaster, the one-step errors are used.
    observations : "curves", "densities" or "samples", default "curves"
        What the rows of a frame hold. Distributions are compared by their cdfs.
    lags : int, optional
        The largest lag. By default 10, or a fifth of the observed periods if that is less.
    coverage : float, default 0.95
        The probability that white noise stays under the band, at any one lag.
    random_state : int or None, default 0
        The seed of the bootstrap.

    Returns
    -------
    pandas.DataFrame
        The columns "autocorrelation" and "band", indexed by lag.

    References
    ----------
    Kokoszka, Rice and Shang (2017), for the norm of the autocovariance.

    Examples
    --------
    >>> from distforecasters.datasets import load_flight_delays
    >>> table = autocorrelation(load_flight_delays(), "samples")
    >>> bool(table.loc[1, "autocorrelation"] > table.loc[1, "band"])
    True
    """
    check_number("coverage", coverage, 0, 1, "()")
    norms, draws = _squared_norms(y, observations, lags, random_state)
    table = {"autocorrelation": norms, "band": np.quantile(draws, coverage, axis=0)}
    return pd.DataFrame(table, pd.RangeIndex(1, len(norms) + 1, name="lag")) ** 0.5


def white_noise_test(
    y: Tested, observations: str = "curves", lags: int | None = None, random_state: int | None = 0
) -> Verdict:
    """Test whether a series, or a fitted forecaster's one-step errors, are uncorrelated in time.

    This is a portmanteau test. The statistic is the sum of the squared functional autocorrelations,
    with the weight 1 / √h at lag h, and the p-value comes from a wild bootstrap.

    Parameters
    ----------
    y, observations, lags, random_state
        As for `autocorrelation`.

    Returns
    -------
    Verdict
        A small p-value means that the past helps to forecast the series, or that the forecaster has
        left some dependence unused.

    References
    ----------
    Kokoszka, Rice and Shang (2017), for the norm of the autocovariance.

    Examples
    --------
    >>> from distforecasters.datasets import load_flight_delays
    >>> white_noise_test(load_flight_delays(), "samples").pvalue < 0.01
    True
    """
    norms, draws = _squared_norms(y, observations, lags, random_state)
    weights = 1 / np.sqrt(np.arange(1, len(norms) + 1))
    statistic = float(norms @ weights)
    return Verdict(statistic, share_above(statistic, draws @ weights), "periods are correlated")


def stationarity_test(
    y: Tested,
    observations: str = "curves",
    bandwidth: int | None = None,
    random_state: int | None = 0,
) -> Verdict:
    """Test the null hypothesis of stationarity against a trend, a random walk or a level shift.

    The statistic is the mean squared norm of the centred partial sums. Under stationarity it is
    distributed as Σ λᵢ ∫ Bᵢ², for Brownian bridges Bᵢ and the eigenvalues λᵢ of the long-run
    covariance. The test rejects too often if a stationary series is very persistent for its length.

    Parameters
    ----------
    y, observations, random_state
        As for `autocorrelation`.
    bandwidth : int, optional
        The lag up to which autocovariances have full weight in the long-run covariance. The weight
        falls to zero at twice that lag. By default 0.6 times the cube root of the number of
        periods.

    Returns
    -------
    Verdict
        A small p-value means that the mean of the series changes over time.

    References
    ----------
    Horváth, Kokoszka and Rice (2014).

    Examples
    --------
    >>> from distforecasters.datasets import make_beta_samples
    >>> stationarity_test(make_beta_samples(300)[0], "samples").pvalue < 0.05
    True
    """
    scores, seen = leading_scores(y, observations)
    scores, count = scores[seen], int(seen.sum())
    default = round(0.6 * count ** (1 / 3))
    reach = default if bandwidth is None else check_count("bandwidth", bandwidth)
    if reach > max(count // 4, 2):
        raise ValueError(f"bandwidth={reach} is more than a quarter of the {count} periods.")
    # A flat-topped kernel is the difference of two triangles.
    wide, narrow = bartlett_rows(scores, 2 * reach), bartlett_rows(scores, reach)
    values = np.maximum(np.linalg.eigvalsh(2 * wide.T @ wide - narrow.T @ narrow) / count, 0)
    statistic = float(np.sum(np.cumsum(scores, axis=0) ** 2)) / count**2
    terms = 1 / (np.pi * np.arange(1, _TERMS + 1)) ** 2
    squares = np.random.default_rng(random_state).chisquare(1, (N_DRAWS, len(values), _TERMS))
    draws = (squares @ terms + 1 / 6 - terms.sum()) @ values
    return Verdict(statistic, share_above(statistic, draws), "the mean moves")
