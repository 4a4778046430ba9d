"""Compute a fitted forecaster's standardised one-step errors, for any kind of row."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sktime.forecasting.base import BaseForecaster

from .._base.rows import Curves, Heights, Rows
from .._forecasters.composites import unwrap
from .._forecasters.folded import FoldedForecaster
from .._forecasters.kinds import RowForecaster
from .._numerics.arrays import Array, column_means, interpolate_gaps, observed_rows, scatter_rows
from .._numerics.densities import Densities

LEVELS = ndtr(np.linspace(-2.33, 2.33, 21))  # cdfs are compared at these levels, from 1% to 99%
_WARM_UP = 60  # at most this many first periods are skipped, since lags or a season are lacking
_MOST_PERIODS = 1000  # an autocorrelation then has a standard error of 0.03


class Errors(NamedTuple):
    """Standardised errors, with one row per period. A missing period is a row of NaN."""

    index: pd.Index
    vectors: Array
    noise: Array  # the mean square that sampling noise would give even under a perfect forecast


def whole_periods(folded: FoldedForecaster) -> tuple[RowForecaster, Array]:
    """Return the inner forecaster, and the position in the series at which each row starts."""
    if not isinstance(folded._member, RowForecaster):
        raise TypeError("The folded forecaster must be one of this package's.")
    rows = folded._model.engine.folding.locate(np.arange(folded._model.history.length))[0]
    return folded.forecaster_, np.searchsorted(rows, np.arange(rows[-1] + 1))


def forecast_periods(values: Array, most: int) -> Array:
    """Return the positions of up to `most` latest periods, leaving out an initial warm-up."""
    seen = np.flatnonzero(observed_rows(values))
    if len(seen) < 2:
        raise ValueError("The forecaster has seen one period only, so it has made no errors yet.")
    return np.arange(seen[min(max(len(seen) // 8, 1), _WARM_UP)], len(values))[-most:]


def one_step_errors(forecaster: BaseForecaster) -> Errors:
    """Return the in-sample errors of the latest periods; for a folded series, of its whole rows."""
    forecaster = unwrap(forecaster)
    forecaster._require_one_series()
    model = forecaster._model
    if isinstance(forecaster, FoldedForecaster):
        inner, starts = whole_periods(forecaster)
        errors = one_step_errors(inner)
        return errors._replace(index=model.history.timeline.labels(starts[errors.index]))
    values = model.history.values
    rows = forecast_periods(values, _MOST_PERIODS)
    known, index = observed_rows(values[rows]), model.history.timeline.labels(rows)
    prediction, actual = model.predict(rows[known] + 1 - len(values), None), values[rows[known]]
    vectors, noise = compared(forecaster._rows, prediction, actual)
    return Errors(index, scatter_rows(vectors, known), scatter_rows(noise, known))


def compared(kind: Rows, prediction: Any, actual: Array) -> tuple[Array, Array]:
    """Return each period's standardised errors, and their mean square from sampling noise alone.

    Curves give errors over their standard deviations, and a single value gives its normal score.
    Densities and samples give the observed minus the forecast cdf, at the forecast's quantiles.
    """
    if isinstance(kind, Curves):
        errors = actual - prediction.mean
        floor = 1e-6 * column_means(errors**2).mean() + 1e-300
        errors /= np.sqrt(prediction.variance + floor)
        return interpolate_gaps(errors, kind.grid.points), np.zeros(len(actual))
    densities: Densities = kind.densities(prediction)
    if actual.shape[1] == 1:  # the normal score; a point mass gives the score of its middle
        levels = densities.cdf(actual) - densities.pmf(actual) / 2
        return ndtri(np.clip(levels, 1e-12, 1 - 1e-12)), np.zeros(len(actual))
    points = densities.ppf(LEVELS)
    if isinstance(kind, Heights):
        found, noise = kind.grid.densities(actual).cdf(points), np.zeros(len(actual))
    else:
        counts = (~np.isnan(actual)).sum(axis=1)
        pairs = zip(np.sort(actual), points, strict=True)
        below = [np.searchsorted(draws, quantiles, "right") for draws, quantiles in pairs]
        found, noise = np.array(below) / counts[:, None], 1 / counts
    # As in Anderson and Darling's test, the tails count as much as the middle.
    return (found - densities.cdf(points)) / np.sqrt(LEVELS * (1 - LEVELS)), noise
