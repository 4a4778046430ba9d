"""The conditional scale: how large errors are now, relative to their usual size.

Calm and wild spells come in runs, and errors often grow with the forecast itself. The scale is a
non-negative regression on moving averages of the absolute errors, as in Corsi's (2009) HAR model,
and on the forecast. It is fitted by a Laplace likelihood, and used only if it beats a constant.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .._core import kernels
from .._core.arrays import Array, column_means, medians, nonzero, sorted_quantiles

_FAST, _SLOW = 0.5, 0.5 ** (1 / 15)  # half-lives of 1 and 15 periods, for short and long spells
_LARGEST = 8.0  # one wild period counts as this many usual errors at most
_CLEAR_CHANGE = 2.5  # standard errors, past which the slow average overrules the usual size
_LEAST = 0.1  # a run of tiny errors cannot close a band
_FEWEST_PERIODS = 30  # about four to each weight
_FITTED_CELLS = 12  # of a row; neighbours would only repeat them
_PENALTY = 3.0  # in log likelihood: AIC's, for the three weights that typically come out positive
_NORMAL_SIZE, _NORMAL_VARIATION = np.sqrt(2 / np.pi), 0.75  # of |z|: its mean, its sd over that
# Weights of the predictors, in the order of `ConditionalScale._predictors`.
_CONSTANT = np.eye(8)[0]
# Without a regression, each column follows its own errors, but keeps a fifth of its usual size.
OWN_ERRORS = np.array([0.2, 0, 0, 0.8, 0, 0, 0, 0])


class RecentErrors(NamedTuple):
    """Moving averages of the relative errors' sizes."""

    fast: Array  # (periods, 1), of whole rows
    slow: Array  # (periods, points)


@dataclass(frozen=True, eq=False)
class ConditionalScale:
    """Its fields are rows (1, points), unless they say otherwise."""

    usual: Array  # the mean absolute standardised error
    tolerance: float  # the factor by which chance alone moves the slow average
    marks: tuple[Array, ...]  # low and high quantiles of the forecasts, and a limit
    unit: Array  # in which forecasts are measured from the marks
    weights: Array  # (predictors,)

    @classmethod
    def learn(cls, errors: Array, weights: Array = _CONSTANT) -> "ConditionalScale":
        """From consecutive periods' standardised errors, NaN if missing; without a regression."""
        sizes = np.abs(errors)
        sizes = sizes[~np.isnan(sizes).all(axis=1)]
        usual = column_means(np.minimum(sizes, _LARGEST * np.maximum(column_means(sizes), 1e-3)))
        # Few errors leave a cell's usual size uncertain; a normal distribution counts for two more.
        usual = (len(sizes) * usual + 2 * _NORMAL_SIZE) / (len(sizes) + 2)
        by_row, variation = column_means(np.minimum(sizes / usual, _LARGEST).T), _NORMAL_VARIATION
        if len(sizes) >= 10 and by_row.any():
            variation = by_row.std() / by_row.mean()
        standard_error = variation * np.sqrt((1 - _SLOW) / (1 + _SLOW))  # of the slow average
        tolerance = np.exp(_CLEAR_CHANGE * standard_error) if weights is _CONSTANT else np.inf
        return cls(usual[None], tolerance, (), np.ones(1), weights)

    def regressed(
        self, errors: Array, before: RecentErrors, forecasts: Array, deviations: Array
    ) -> "ConditionalScale":
        """With weights from the same errors, if there are enough, and the averages before each."""
        n_periods = int((~np.isnan(errors).all(axis=1)).sum())
        if n_periods < _FEWEST_PERIODS:
            return self
        low, quarter, three_quarters, top = sorted_quantiles(forecasts.T, [0.02, 0.25, 0.75, 1]).T
        marks = low, quarter, three_quarters, top + (top - low) / 2
        scale = replace(self, marks=marks, unit=nonzero(medians(deviations.T).T, np.inf))
        count = min(errors.shape[1], _FITTED_CELLS)
        cells = np.arange(count) * (errors.shape[1] - 1) // max(count - 1, 1)
        table = np.empty((len(_CONSTANT), len(errors), count))
        for row, predictor in zip(table, scale._predictors(before, forecasts), strict=True):
            row[:] = predictor[:, cells] if predictor.shape[1] > 1 else predictor
        sizes = np.minimum(np.abs(errors) / self.usual, _LARGEST)[:, cells]
        known = ~np.isnan(sizes)
        return replace(scale, weights=_regress(table[:, known], sizes[known], n_periods))

    def follow(
        self, errors: Array, start: RecentErrors | None
    ) -> tuple[RecentErrors, RecentErrors]:
        """The averages after the rows, and those before each row."""
        fast, slow = np.ones((len(errors) + 1, 1)), np.ones((len(errors) + 1, errors.shape[1]))
        if start is not None:
            fast[:1], slow[:1] = start
        sizes = np.minimum(np.abs(errors) / self.usual, _LARGEST, order="C")
        kernels.online.average_sizes(sizes, _FAST, _SLOW, fast, slow)
        return RecentErrors(fast[-1:].copy(), slow[-1:].copy()), RecentErrors(fast[:-1], slow[:-1])

    def ahead(self, now: RecentErrors, steps: Array) -> RecentErrors:
        """The averages fade toward the usual: the fast one to the slow one first."""
        slow = 1 + (now.slow - 1) * _SLOW ** (steps[:, None] - 1)
        excess = (now.fast - _row_means(now.slow)) * _FAST ** (steps[:, None] - 1)
        return RecentErrors(_row_means(slow) + excess, slow)

    def base(self, recent: RecentErrors) -> Array:
        """A column of 1, unless the slow average clearly says otherwise."""
        slow = _row_means(recent.slow)
        return np.minimum(np.maximum(slow / self.tolerance, 1), (slow + 1e-300) * self.tolerance)

    def _predictors(self, recent: RecentErrors, forecasts: Array | None) -> list[Array]:
        """Four of the recent errors; then, with `forecasts`, four of those."""
        base = self.base(recent)
        of_errors = [base, recent.fast, _row_means(recent.slow), recent.slow]
        if forecasts is None:
            return of_errors
        low, quarter, three_quarters, limit = self.marks
        forecasts = np.minimum(np.maximum(forecasts, 2 * low - quarter), limit)
        height, high, depth = forecasts - low, forecasts - three_quarters, quarter - forecasts
        root = np.sqrt(base)
        hinges = [np.maximum(each, 0) * (root / self.unit) for each in (height, high, depth)]
        swing = np.sqrt(_row_means((forecasts - _row_means(forecasts)) ** 2))
        unit = np.fmin(medians(self.unit), np.inf)  # not NaN, if most cells have no error
        return [*of_errors, *hinges, root * swing / unit]

    def factors(self, recent: RecentErrors, forecasts: Array) -> Array:
        """The relative size of each cell's error."""
        predictors = self._predictors(recent, forecasts if self.weights[4:].any() else None)
        total = np.zeros(recent.slow.shape)
        for weight, predictor in zip(self.weights.tolist(), predictors, strict=False):
            if weight:
                total += weight * predictor
        return np.maximum(total, _LEAST)


def _row_means(values: Array) -> Array:
    return values.sum(axis=1, keepdims=True) / values.shape[1]


def _regress(predictors: Array, sizes: Array, n_periods: int) -> Array:
    """The weights of the likeliest Laplace scale, unless the first predictor alone does as well."""
    if not len(sizes):
        return _CONSTANT

    def loss(scales: Array) -> float:
        return n_periods * (np.log(scales) + sizes / scales).sum() / len(sizes)

    plain = scales = np.maximum(predictors[0], _LEAST)
    for _ in range(3):  # rounds of reweighted least squares, by when it has all but settled
        weighted = predictors / (len(sizes) * scales**2)
        weights = _non_negative(weighted @ predictors.T, weighted @ sizes)
        scales = np.maximum(weights @ predictors, _LEAST)
    rescaled = plain * max((sizes / plain).mean(), _LEAST)
    return weights if loss(scales) + _PENALTY < loss(rescaled) else _CONSTANT


def _non_negative(gram: Array, cross: Array) -> Array:
    """Least squares from these moments, with no weight below zero.

    The predictors are brought to one size first. Where errors are mere rounding, some are enormous.
    """
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-12) + 1e-6
    sizes = np.sqrt(gram.diagonal())
    root = lapack.dpotrf(gram / sizes / sizes[:, None])[0]
    return nnls(root, lapack.dtrtrs(root, cross / sizes, trans=True)[0])[0] / sizes
