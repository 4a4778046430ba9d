"""How large the errors of a curve forecast are now, relative to their usual size.

Calm and wild spells come in runs, and errors often grow with the forecast itself. The relative size
is a non-negative regression on signs of both, used only if it clearly beats a constant.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

from .._core.arrays import Array, column_means, matrix_root

_FAST, _SLOW = 0.5, 0.5 ** (1 / 15)  # half-lives of 1 and 15 periods, for short and long spells
_LARGEST = 8.0  # one wild period counts as this many usual errors at most
_CLEAR_CHANGE = 2.5  # standard errors, past which the slow average overrules the usual size
_LEAST = 0.1  # a run of tiny errors cannot close a band
_FEWEST_PERIODS = 30  # about four to each weight
_FITTED_CELLS = 12  # of a row; neighbours would only repeat them
_PRICE = 3.0  # in log likelihood: AIC's, for the three weights that typically come out positive


class RecentErrors(NamedTuple):
    """Moving averages of the relative errors' sizes."""

    fast: Array  # (..., 1), of whole rows
    slow: Array  # (..., points)


@dataclass(frozen=True, eq=False)
class Spread:
    usual: Array  # (points,): the mean absolute standardised error
    tolerance: float  # the factor by which chance alone moves the slow average
    marks: Array  # (4, points): low and high quantiles of the forecasts, and a limit
    unit: Array  # (points,): in which forecasts are measured from the marks
    weights: Array | None = None

    @classmethod
    def learn(cls, errors: Array, forecasts: Array, deviations: Array) -> "Spread":
        """From consecutive periods' standardised errors, NaN where missing, and their forecasts."""
        sizes = np.abs(errors)
        usual = column_means(np.minimum(sizes, _LARGEST * np.maximum(column_means(sizes), 1e-3)))
        seen = ~np.isnan(sizes).all(axis=1)
        # Few errors leave a cell's usual size in doubt; a normal law's counts for two more.
        usual = (seen.sum() * usual + 2 * np.sqrt(2 / np.pi)) / (seen.sum() + 2)
        low, quarter, three_quarters, top = np.quantile(forecasts, [0.02, 0.25, 0.75, 1], axis=0)
        marks = np.array([low, quarter, three_quarters, top + (top - low) / 2])
        unit = np.median(deviations, axis=0)
        spread = cls(usual, np.inf, marks, np.where(unit > 0, unit, np.inf))
        relative = spread._relative(errors)
        by_row = relative[seen].mean(axis=1)
        variation = by_row.std() / by_row.mean() if len(by_row) > 9 and by_row.any() else 0.75
        standard_error = variation * np.sqrt((1 - _SLOW) / (1 + _SLOW))
        spread = replace(spread, tolerance=float(np.exp(_CLEAR_CHANGE * standard_error)))
        if seen.sum() < _FEWEST_PERIODS:
            return spread
        cells = np.unique(np.linspace(0, sizes.shape[1] - 1, _FITTED_CELLS).astype(int))
        signs = spread._signs(spread.follow(errors, None)[1], forecasts)
        counted = ~np.isnan(sizes[:, cells])
        design = np.stack([np.broadcast_to(s, sizes.shape)[:, cells][counted] for s in signs], 1)
        return replace(spread, weights=_regress(design, relative[:, cells][counted], seen.sum()))

    def _relative(self, errors: Array) -> Array:
        """A missing cell counts as the rest of its row does, and a missing row as usual."""
        relative = np.minimum(np.abs(errors) / self.usual, _LARGEST)
        missing = np.isnan(relative)
        by_row = np.where(missing.all(axis=1), 1.0, column_means(relative.T))
        return np.where(missing, by_row[:, None], relative)

    def follow(
        self, errors: Array, start: RecentErrors | None
    ) -> tuple[RecentErrors, RecentErrors]:
        """The averages after the rows, and those before each row."""
        relative = self._relative(errors)
        fast, slow = start or RecentErrors(np.ones(1), np.ones(errors.shape[1]))
        fast = _averages(relative.mean(axis=1, keepdims=True), _FAST, fast)
        slow = _averages(relative, _SLOW, slow)
        return RecentErrors(fast[-1].copy(), slow[-1].copy()), RecentErrors(fast[:-1], slow[:-1])

    def ahead(self, now: RecentErrors, steps: Array) -> RecentErrors:
        """The averages fade toward the usual: the fast one to the slow one first."""
        slow = 1 + (now.slow - 1) * _SLOW ** (steps[:, None] - 1)
        excess = (now.fast - now.slow.mean()) * _FAST ** (steps[:, None] - 1)
        return RecentErrors(slow.mean(axis=1, keepdims=True) + excess, slow)

    def base(self, recent: RecentErrors) -> Array:
        """A column of 1, unless the slow average clearly says otherwise."""
        slow = recent.slow.mean(axis=1, keepdims=True)
        return np.clip(1.0, slow / self.tolerance, slow * self.tolerance)

    def _signs(self, recent: RecentErrors, forecasts: Array) -> list[Array]:
        slow, base = recent.slow.mean(axis=1, keepdims=True), self.base(recent)
        low, quarter, three_quarters, limit = self.marks
        forecasts = np.clip(forecasts, 2 * low - quarter, limit)
        heights = forecasts - low, forecasts - three_quarters, quarter - forecasts
        sizes = [np.maximum(height, 0) / self.unit for height in heights]
        sizes.append(forecasts.std(axis=1, keepdims=True) / np.median(self.unit))  # its swing
        return [base, recent.fast, slow, recent.slow, *(np.sqrt(base) * size for size in sizes)]

    def factors(self, recent: RecentErrors, forecasts: Array) -> Array:
        """The relative size of each cell's error."""
        signs = self._signs(recent, forecasts)
        if self.weights is None:
            return np.broadcast_to(np.maximum(signs[0], _LEAST), forecasts.shape)
        return np.maximum(sum(w * s for w, s in zip(self.weights, signs, strict=True)), _LEAST)


def _averages(values: Array, decay: float, start: Array) -> Array:
    """The start, and then the average after each row."""
    later = lfilter([1 - decay], [1, -decay], values, axis=0, zi=decay * start[None])[0]
    return np.vstack([start, later])


def _regress(design: Array, sizes: Array, n_periods: int) -> Array | None:
    """The weights of the likeliest Laplace scale; None if the first column alone does as well."""

    def loss(scales: Array) -> float:
        return n_periods * float(np.mean(np.log(scales) + sizes / scales))

    plain = scales = np.maximum(design[:, 0], _LEAST)
    for _ in range(3):  # of reweighting, by when it has all but settled
        weighted = design / scales[:, None]
        root = matrix_root(weighted.T @ weighted + 1e-6 * len(sizes) * np.eye(design.shape[1]))
        weights = nnls(root, np.linalg.solve(root, weighted.T @ (sizes / scales)))[0]
        scales = np.maximum(design @ weights, _LEAST)
    rescaled = plain * max(np.mean(sizes / plain), _LEAST)
    return weights if loss(scales) + _PRICE < loss(rescaled) else None
