"""Scores of a forecast distribution against a frame of samples padded with NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions import TransformedDistribution

from .._core import densities as _densities
from .._core.arrays import Array, column_means
from .._core.buffer import widen
from .._core.cells import cell_values
from .._core.densities import Densities
from ..distributions import GriddedDistribution
from ._base import RowMetric, in_order_of

_LEVELS = (np.arange(100) + 0.5) / 100  # give a CRPS to about 0.1%


def apply_to_samples(
    samples: Any,
    distribution: Any,
    gridded: Callable[[Densities, Array], Array],
    general: Callable[[Any, pd.DataFrame], Any],
) -> Array:
    """A function of each draw under its period's distribution; NaN for the padding.

    `gridded` serves a `GriddedDistribution` whole rows at once. Others go through `general`,
    which gives a result for each cell.
    """
    values = cell_values(pd.DataFrame(samples), "y_true")
    if not hasattr(distribution, "log_pdf"):
        raise TypeError("y_pred must be a distribution, such as the result of predict_proba.")
    distribution = in_order_of(pd.DataFrame(samples).index, distribution)
    if len(values) != len(distribution):
        raise ValueError(f"y_true has {len(values)} rows, but y_pred has {len(distribution)}.")
    if isinstance(distribution, GriddedDistribution) and len(distribution._batch) == len(values):
        return gridded(distribution._batch, values)
    # Draws take the columns in turn. A transformed distribution works only on its whole frame.
    width, fill = distribution.shape[1], distribution.ppf(0.5).to_numpy()
    count = -(-values.shape[1] // width)
    blocks = np.hsplit(widen(values, count * width), count)
    frames = (
        pd.DataFrame(
            np.where(np.isnan(block), fill, block), distribution.index, distribution.columns
        )
        for block in blocks
    )
    results = np.hstack([np.asarray(general(distribution, frame)) for frame in frames])
    return np.where(np.isnan(values), np.nan, results[:, : values.shape[1]])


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


def _is_exact(distribution: Any, method: str) -> bool:
    tag = distribution.get_tag("capabilities:exact")
    return method in tag and not isinstance(distribution, TransformedDistribution)


def _crps(distribution: Any, y: pd.DataFrame) -> Array:
    """Without exact energies, twice the mean pinball loss."""
    if _is_exact(distribution, "energy"):
        cells = [(distribution.iloc[:, [k]], y.iloc[:, [k]]) for k in range(y.shape[1])]
        return np.column_stack([np.ravel(d.energy(x)) - np.ravel(d.energy()) / 2 for d, x in cells])
    errors = np.array([y.to_numpy() - distribution.ppf(level).to_numpy() for level in _LEVELS]).T
    return 2 * np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors).mean(axis=2).T


def _log_density(distribution: Any, y: pd.DataFrame) -> Any:
    """Without an exact density, the slope of the cdf: skpro 2.16's own omits a division."""
    if _is_exact(distribution, "pdf") or _is_exact(distribution, "log_pdf"):
        return distribution.log_pdf(y)
    low, high = (distribution.ppf(level).to_numpy() for level in (0.01, 0.99))
    step = 1e-4 * np.where(high > low, high - low, 1.0)
    step = np.where(y == 0, step, np.minimum(step, 1e-2 * y.abs().to_numpy() + 1e-6 * step))
    below, above = (distribution.cdf(y + side * step).to_numpy() for side in (-1, 1))
    return np.log(np.maximum(np.nan_to_num(above) - np.nan_to_num(below), 0) / (2 * step))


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
            _crps,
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
            return -apply_to_samples(y_true, y_pred, _log_likelihood, _log_density)
