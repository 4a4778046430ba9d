"""The skpro distribution of the cells of curves."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._calibration.error_distribution import LEVELS, table_mean, table_variance
from .._core.arrays import Array
from .._core.indexing import Indexed

_MASSES = np.diff(LEVELS)


def quantiles_at(table: Array, levels: Array) -> Array:
    """One level for each distribution of the table, which may have leading axes of its own."""
    places = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
    cells = np.minimum(np.nan_to_num(places).astype(int), len(LEVELS) - 2)
    rows = np.indices(table.shape[:-1], sparse=True)
    left, right = table[(*rows, cells)], table[(*rows, cells + 1)]
    return left + (right - left) * (places - cells)


class TabulatedDistribution(Indexed):
    """Quantiles that run straight between fixed levels. Tied quantiles are a point mass.

    Parameters
    ----------
    quantiles : array of shape (n_rows, n_columns, n_levels), or (n_levels,) for a scalar
    index, columns : pandas.Index, optional

    Examples
    --------
    >>> from distforecasters._rows.tabulated import LEVELS, TabulatedDistribution
    >>> float(TabulatedDistribution(4 * LEVELS).mean().round(6))
    2.0
    """

    _tags = {
        "capabilities:approx": [],
        "capabilities:exact": ["mean", "var", "energy", "pdf", "log_pdf", "cdf", "ppf"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def __init__(self, quantiles: Array, index: Any = None, columns: Any = None) -> None:
        self.quantiles = quantiles
        if quantiles.ndim > 1:
            index = pd.RangeIndex(quantiles.shape[0]) if index is None else index
            columns = pd.RangeIndex(quantiles.shape[1]) if columns is None else columns
        super().__init__(index=index, columns=columns)

    def _at_many(self, method: str, points: Array) -> Array:
        if method != "_ppf" or not self.ndim:
            return super()._at_many(method, points)
        return np.moveaxis(self._ppf(points[:, None, None]), 0, 2)

    def _shares_below(self, x: ArrayLike) -> Array:
        """Of each stretch between two levels, the share that is at most `x`."""
        left, widths = self.quantiles[..., :-1], np.diff(self.quantiles)
        beyond = np.asarray(x, dtype=float)[..., None] - left
        shares = np.clip(beyond / np.where(widths > 0, widths, 1), 0, 1)
        return np.where(widths > 0, shares, np.heaviside(beyond, 1))

    def _cdf(self, x: ArrayLike) -> Array:
        return np.minimum(self._shares_below(x) @ _MASSES, 1)

    def _pdf(self, x: ArrayLike) -> Array:
        """A point mass counts as spread over a thousandth of the distribution's deviation."""
        x, left, right = (
            np.asarray(x, float)[..., None],
            self.quantiles[..., :-1],
            self.quantiles[..., 1:],
        )
        narrow = np.maximum(1e-3 * np.sqrt(self._var())[..., None], 1e-15 * np.abs(left) + 1e-150)
        inside = ((left <= x) & (x < right)) | ((left == x) & (x == right))
        return (inside / np.where(right > left, right - left, narrow)) @ _MASSES + 0 * x[..., 0]

    def _log_pdf(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._pdf(x))

    def _ppf(self, p: ArrayLike) -> Array:
        levels = np.asarray(p, dtype=float)
        return quantiles_at(self.quantiles, np.where((levels < 0) | (levels > 1), np.nan, levels))

    def _mean(self) -> Array:
        return table_mean(self.quantiles)

    def _var(self) -> Array:
        return table_variance(self.quantiles)

    def _per_row(self, values: Array) -> Array:
        return values.sum(axis=1) if self.ndim else values

    def _energy_self(self) -> Array:
        """E|X − X′| = 2 ∫ F (1 − F), in which F rises evenly over each stretch."""
        low, high = LEVELS[:-1], LEVELS[1:]
        means = (low + high) / 2 - (low**2 + low * high + high**2) / 3
        return self._per_row(2 * np.diff(self.quantiles) @ means)

    def _energy_x(self, x: ArrayLike) -> Array:
        """E|X − x| = 2 E (x − X)₊ − (x − E X)."""
        x, shares = np.asarray(x, dtype=float), self._shares_below(x)
        gaps = x[..., None] - self.quantiles[..., :-1] - shares * np.diff(self.quantiles) / 2
        return self._per_row(2 * (shares * gaps) @ _MASSES - (x - self._mean()))

    def _subset_params(self, rowidx: Any, colidx: Any, coerce_scalar: bool = False) -> dict:
        """Select rows and columns, and leave the levels whole."""
        quantiles = self.quantiles
        for axis, chosen in enumerate([rowidx, colidx]):
            if chosen is not None:
                quantiles = quantiles[(slice(None),) * axis + (np.atleast_1d(chosen),)]
        return {"quantiles": quantiles[0, 0] if coerce_scalar else quantiles}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for skpro's checks."""
        table = np.arange(1.0, 7).reshape(3, 2, 1) * (LEVELS + LEVELS**3)
        labels = {"index": pd.Index([1, 2, 5]), "columns": pd.Index(["a", "b"])}
        return [{"quantiles": table}, {"quantiles": table - 3, **labels}, {"quantiles": LEVELS}]
