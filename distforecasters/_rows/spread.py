"""How large the errors of a curve forecast are now, relative to their usual size.

Calm and wild spells come in runs, and errors often grow with the forecast itself. The relative size
is a non-negative regression on signs of both, used only if it clearly beats a constant.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

from .._core.arrays import (
    Array,
    all_cells,
    column_means,
    medians,
    nonzero,
    per_table,
    sorted_quantiles,
)
from .._core.lockstep import batched

_FAST, _SLOW = 0.5, 0.5 ** (1 / 15)  # half-lives of 1 and 15 periods, for short and long spells
_LARGEST = 8.0  # one wild period counts as this many usual errors at most
_CLEAR_CHANGE = 2.5  # standard errors, past which the slow average overrules the usual size
_LEAST = 0.1  # a run of tiny errors cannot close a band
_FEWEST_PERIODS = 30  # about four to each weight
_FITTED_CELLS = 12  # of a row; neighbours would only repeat them
_PRICE = 3.0  # in log likelihood: AIC's, for the three weights that typically come out positive
_PLAIN = np.eye(8)[0]  # the weights of the signs, where the first stands alone


class RecentErrors(NamedTuple):
    """Moving averages of the relative errors' sizes."""

    fast: Array  # (periods, 1), of whole rows
    slow: Array  # (periods, points)

    def at(self, periods: slice) -> "RecentErrors":
        return RecentErrors(self.fast[..., periods, :].copy(), self.slow[..., periods, :].copy())


@dataclass(frozen=True, eq=False)
class Spread:
    """Its fields are rows (1, points), unless they say otherwise."""

    usual: Array  # the mean absolute standardised error
    tolerance: Array  # (1, 1): the factor by which chance alone moves the slow average
    marks: tuple[Array, ...]  # low and high quantiles of the forecasts, and a limit
    unit: Array  # in which forecasts are measured from the marks
    weights: Array  # (signs,)

    @classmethod
    def learn(cls, errors: Array, seen: Array, forecasts: Array, deviations: Array) -> "Spread":
        """From consecutive periods' standardised errors, NaN where missing, and their forecasts."""
        sizes, count = np.abs(errors), seen.sum()
        limit = _LARGEST * np.maximum(column_means(sizes), 1e-3)[..., None, :]
        usual = column_means(np.minimum(sizes, limit))[..., None, :]
        # Few errors leave a cell's usual size in doubt; a normal law's counts for two more.
        usual = (count * usual + 2 * np.sqrt(2 / np.pi)) / (count + 2)
        quantiles = sorted_quantiles(forecasts.mT, [0.02, 0.25, 0.75, 1]).mT
        low, quarter, three_quarters, top = np.split(quantiles, 4, axis=-2)
        marks = low, quarter, three_quarters, top + (top - low) / 2
        by_row = _relative(errors, usual)[..., seen, :].mean(axis=-1, keepdims=True)
        mean = column_means(by_row)
        deviation = np.sqrt(column_means((by_row - mean[..., None]) ** 2))
        variation = np.where((mean > 0) & (count > 9), deviation / nonzero(mean), 0.75)
        standard_error = variation[..., None] * np.sqrt((1 - _SLOW) / (1 + _SLOW))
        unit, plain = nonzero(medians(deviations.mT).mT, np.inf), np.tile(_PLAIN, mean.shape)
        return cls(usual, np.exp(_CLEAR_CHANGE * standard_error), marks, unit, plain)

    def regressed(self, errors: Array, seen: Array, forecasts: Array) -> "Spread":
        """With weights for the signs, from the same errors, if there are enough of them."""
        if seen.sum() < _FEWEST_PERIODS:
            return self
        cells = np.unique(np.linspace(0, errors.shape[-1] - 1, _FITTED_CELLS).astype(int))
        signs = self._signs(self.follow(errors, None)[1], forecasts)
        signs = [all_cells(np.broadcast_to(sign, errors.shape)[..., cells]) for sign in signs]
        sizes = all_cells(np.minimum(np.abs(errors) / self.usual, _LARGEST)[..., cells])
        return replace(self, weights=_regress(np.stack(signs, axis=-2), sizes, seen.sum()))

    def follow(
        self, errors: Array, start: RecentErrors | None
    ) -> tuple[RecentErrors, RecentErrors]:
        """The averages after the rows, and those before each row."""
        relative = _relative(errors, self.usual)
        fast, slow = start or map(np.ones_like, (self.tolerance, self.usual))
        fast = _averages(relative.mean(axis=-1, keepdims=True), _FAST, fast)
        averages = RecentErrors(fast, _averages(relative, _SLOW, slow))
        return averages.at(slice(-1, None)), averages.at(slice(-1))

    def ahead(self, now: RecentErrors, steps: Array) -> RecentErrors:
        """The averages fade toward the usual: the fast one to the slow one first."""
        slow = 1 + (now.slow - 1) * _SLOW ** (steps[:, None] - 1)
        excess = (now.fast - now.slow.mean(axis=-1, keepdims=True)) * _FAST ** (steps[:, None] - 1)
        return RecentErrors(slow.mean(axis=-1, keepdims=True) + excess, slow)

    def base(self, recent: RecentErrors) -> Array:
        """A column of 1, unless the slow average clearly says otherwise."""
        slow = recent.slow.mean(axis=-1, keepdims=True)
        return np.clip(1.0, slow / self.tolerance, slow * self.tolerance)

    def _signs(self, recent: RecentErrors, forecasts: Array) -> list[Array]:
        slow, base = recent.slow.mean(axis=-1, keepdims=True), self.base(recent)
        low, quarter, three_quarters, limit = self.marks
        forecasts = np.clip(forecasts, 2 * low - quarter, limit)
        heights = forecasts - low, forecasts - three_quarters, quarter - forecasts
        sizes = [np.maximum(height, 0) / self.unit for height in heights]
        swing = forecasts.std(axis=-1, keepdims=True) / np.median(self.unit, -1, keepdims=True)
        return [base, recent.fast, slow, recent.slow, *(np.sqrt(base) * s for s in [*sizes, swing])]

    def factors(self, recent: RecentErrors, forecasts: Array) -> Array:
        """The relative size of each cell's error."""
        signs = enumerate(self._signs(recent, forecasts))
        return np.maximum(sum(per_table(self.weights[..., k]) * sign for k, sign in signs), _LEAST)

    @batched
    def factors_ahead(self, now: RecentErrors, steps: Array, forecasts: Array) -> Array:
        return self.factors(self.ahead(now, steps), forecasts)


def _relative(errors: Array, usual: Array) -> Array:
    """A missing cell counts as the rest of its row does, and a missing row as usual."""
    relative = np.minimum(np.abs(errors) / usual, _LARGEST)
    missing = np.isnan(relative)
    by_row = np.where(missing.all(axis=-1), 1.0, column_means(relative.mT))
    return np.where(missing, by_row[..., None], relative)


def _averages(values: Array, decay: float, start: Array) -> Array:
    """The start, and then the average after each row."""
    later = lfilter([1 - decay], [1, -decay], values, axis=-2, zi=decay * start)[0]
    return np.concatenate([start, later], axis=-2)


def _regress(signs: Array, sizes: Array, n_periods: int) -> Array:
    """The weights of the likeliest Laplace scale, unless the first sign alone does as well."""
    counted, sizes = ~np.isnan(sizes), np.nan_to_num(sizes)
    shares = counted / np.maximum(counted.sum(axis=-1, keepdims=True), 1)

    def loss(scales: Array) -> Array:
        return n_periods * np.vecdot(shares, np.log(scales) + sizes / scales)

    plain = scales = np.maximum(signs[..., 0, :], _LEAST)
    for _ in range(3):  # of reweighting, by when it has all but settled
        weighted = signs * (shares / scales**2)[..., None, :]
        gram = weighted @ signs.mT + 1e-6 * np.eye(len(_PLAIN))
        weights = _non_negative(gram, np.matvec(weighted, sizes))
        scales = np.maximum(np.vecmat(weights, signs), _LEAST)
    rescaled = plain * np.maximum(np.vecdot(shares, sizes / plain), _LEAST)[..., None]
    return np.where((loss(scales) + _PRICE < loss(rescaled))[..., None], weights, _PLAIN)


def _non_negative(gram: Array, cross: Array) -> Array:
    """Least squares from these moments, with no weight below zero.

    The signs are brought to one size first. Where errors are mere rounding, some are enormous.
    """
    sizes, weights = np.sqrt(np.diagonal(gram, 0, -2, -1)), np.empty_like(cross)
    root = np.linalg.cholesky(
        gram / sizes[..., None] / sizes[..., None, :] + 1e-12 * np.eye(len(_PLAIN))
    )
    goal = np.linalg.solve(root, (cross / sizes)[..., None])[..., 0]
    for series in np.ndindex(cross.shape[:-1]):
        weights[series] = nnls(root[series].T, goal[series])[0]
    return weights / sizes
