"""Distances between densities, read as `DensityForecaster` reads its rows."""

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from .._core.arrays import Array
from .._core.cells import cell_values, refuse_cells
from .._core.densities import Densities, integrate
from .._rows.grid import Grid
from ._base import RowMetric

_FEWEST_CELLS = 256  # a coarser grid is subdivided for the integrals that are not polynomial
_QUANTILE_LEVELS = 4096  # finer than the grids that densities come on
_UNIFORM_SHARE = 1e-12  # keeps a logarithm finite where a density is zero


class DensityMetric(RowMetric):
    def _rows(self, frame: pd.DataFrame, grid: Grid, name: str) -> Array:
        values = cell_values(frame, name)
        refuse_cells(frame, values < 0, "a density cannot be negative", name)
        return grid.heights(values)

    def _distances(self, actual: Array, forecast: Array, grid: Grid) -> Array:
        f, g, ends = grid.densities(actual), grid.densities(forecast), grid.ends
        parts = -(-_FEWEST_CELLS // (len(ends) - 1))
        fine = np.interp(np.arange((len(ends) - 1) * parts + 1) / parts, np.arange(len(ends)), ends)
        cells = Densities(fine, np.ones((len(f), len(fine))))
        return self._finish(integrate(cells, lambda x: self._integrand(f, g, x)))

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        raise NotImplementedError

    def _finish(self, integral: Array) -> Array:
        return integral


class Cramer(DensityMetric):
    """Cramér distance, ∫ (F − G)².

    Examples
    --------
    >>> import pandas as pd
    >>> rising, falling = pd.DataFrame([[0.0, 2.0]]), pd.DataFrame([[2.0, 0.0]])
    >>> round(float(Cramer()(rising, falling)), 4)
    0.1333
    """

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        return (f.cdf(x) - g.cdf(x)) ** 2


class Wasserstein1(DensityMetric):
    """Wasserstein distance of order 1, ∫ abs(F − G)."""

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        return np.abs(f.cdf(x) - g.cdf(x))


class Wasserstein2(DensityMetric):
    """Wasserstein distance of order 2, the L² distance of the quantile functions."""

    def _distances(self, actual: Array, forecast: Array, grid: Grid) -> Array:
        levels = (np.arange(_QUANTILE_LEVELS) + 0.5) / _QUANTILE_LEVELS
        gaps = grid.densities(actual).ppf(levels) - grid.densities(forecast).ppf(levels)
        return np.sqrt(np.mean(gaps**2, axis=1))


class KullbackLeibler(DensityMetric):
    """Kullback–Leibler divergence ∫ f log(f / g) of the forecast g from the true f, in nats.

    A share of 1e-12 of the uniform density is added to g, which keeps the result finite.
    """

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        return rel_entr(f.pdf(x), g.pdf(x) + _UNIFORM_SHARE / np.ptp(g.grid[0]))

    def _finish(self, integral: Array) -> Array:
        return np.maximum(integral, 0)


class JensenShannon(DensityMetric):
    """Jensen–Shannon divergence, in nats: the mean divergence from the midpoint of f and g."""

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        first, second = f.pdf(x), g.pdf(x)
        return (rel_entr(first, (first + second) / 2) + rel_entr(second, (first + second) / 2)) / 2


class Hellinger(DensityMetric):
    """Hellinger distance, √(∫ (√f − √g)² / 2), which lies between 0 and 1."""

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        return (np.sqrt(f.pdf(x)) - np.sqrt(g.pdf(x))) ** 2 / 2

    def _finish(self, integral: Array) -> Array:
        return np.sqrt(integral)


class DensityL1(DensityMetric):
    """L¹ distance of densities, ∫ abs(f − g)."""

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        return np.abs(f.pdf(x) - g.pdf(x))


class DensityL2(DensityMetric):
    """L² distance of densities, √∫ (f − g)²."""

    def _integrand(self, f: Densities, g: Densities, x: Array) -> Array:
        return (f.pdf(x) - g.pdf(x)) ** 2

    def _finish(self, integral: Array) -> Array:
        return np.sqrt(integral)
