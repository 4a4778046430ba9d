"""Scores of a forecast distribution against a frame of samples padded with NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core import densities as _densities
from .._core.arrays import Array, column_means
from .._core.cells import cell_values
from .._core.densities import Densities
from ..distributions import GriddedDistribution
from ._base import RowMetric, in_order_of


def apply_to_samples(
    samples: Any,
    distribution: Any,
    gridded: Callable[[Densities, Array], Array],
    general: Callable[[Any, pd.DataFrame], Any],
) -> Array:
    """A function of each draw under its period's distribution; NaN for the padding.

    `gridded` serves a `GriddedDistribution` whole rows at once. Others go through `general`, a
    column at a time.
    """
    values = cell_values(pd.DataFrame(samples), "y_true")
    if not hasattr(distribution, "log_pdf"):
        raise TypeError("y_pred must be a distribution, such as the result of predict_proba.")
    distribution = in_order_of(pd.DataFrame(samples).index, distribution)
    if len(values) != len(distribution):
        raise ValueError(f"y_true has {len(values)} rows, but y_pred has {len(distribution)}.")
    if isinstance(distribution, GriddedDistribution) and len(distribution._batch) == len(values):
        return gridded(distribution._batch, values)
    results = np.empty_like(values)
    for column, draws in enumerate(np.nan_to_num(values).T):
        own = distribution.iloc[:, [min(column, distribution.shape[1] - 1)]]
        results[:, column] = np.ravel(general(own, pd.DataFrame(draws, own.index, own.columns)))
    return np.where(np.isnan(values), np.nan, results)


class SampleMetric(RowMetric):
    _tags = {"scitype:y_pred": "pred_proba"}

    def _scores(self, y_true: Any, y_pred: Any) -> Array:
        raise NotImplementedError

    def _by_period(self, y_true: Any, y_pred: Any, **kwargs: Any) -> pd.Series:
        scores = self._scores(y_true, y_pred)
        means = np.where(np.isnan(scores).all(axis=1), np.nan, column_means(scores.T))
        return self._get_weighted_df(pd.Series(means, y_true.index), **kwargs)

    def evaluate_by_index(self, y_true: Any, y_pred: Any, **kwargs: Any) -> pd.Series:
        """The mean score of each period's draws."""
        scores = self._by_period(y_true, y_pred, **kwargs)
        pooled = scores.index.nlevels > 1 and self.multilevel != "raw_values"
        return scores.groupby(level=-1).mean() if pooled else scores

    def evaluate(self, y_true: Any, y_pred: Any, **kwargs: Any) -> Any:
        """The mean over the periods, each of which counts the same."""
        scores = self._by_period(y_true, y_pred, **kwargs)
        if scores.index.nlevels > 1 and self.multilevel != "uniform_average_time":
            scores = scores.groupby(level=list(range(scores.index.nlevels - 1))).mean()
            if self.multilevel == "raw_values":
                return scores.to_frame(self.name)
        return scores.mean()


class SampleCRPS(SampleMetric):
    """Continuous ranked probability score, E|X − y| − E|X − X′| / 2, averaged over the draws y.

    Examples
    --------
    >>> import pandas as pd
    >>> from distforecasters.distributions import GriddedDistribution
    >>> uniform = GriddedDistribution([0, 1], [[1, 1]])
    >>> round(float(SampleCRPS()(pd.DataFrame([[0.0, None]], dtype=float), uniform)), 4)
    0.3333
    """

    def _scores(self, y_true: Any, y_pred: Any) -> Array:
        return apply_to_samples(
            y_true,
            y_pred,
            lambda d, y: _densities.distance_to(d, y) - _densities.self_distance(d)[:, None] / 2,
            lambda d, y: np.ravel(d.energy(y)) - np.ravel(d.energy()) / 2,
        )


def _log_likelihood(densities: Densities, draws: Array) -> Array:
    masses = densities.pmf(draws)
    return np.log(np.where(masses > 0, masses, densities.pdf(draws)))


class SampleLogScore(SampleMetric):
    """Negative log density, averaged over the draws; infinite if one lies outside the bounds.

    A draw that falls on a point mass scores the negative log of that mass.
    """

    def _scores(self, y_true: Any, y_pred: Any) -> Array:
        with np.errstate(divide="ignore"):
            return -apply_to_samples(y_true, y_pred, _log_likelihood, lambda d, y: d.log_pdf(y))
