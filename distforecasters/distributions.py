"""skpro distributions that are given by the heights of a density on a grid.

The forecasters of samples and densities return these from `predict_distribution`.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_bool, is_list_like
from skpro.distributions.base import BaseDistribution

from ._numerics import densities as _densities
from ._numerics.arrays import Array
from ._numerics.densities import Densities

__all__ = ["GriddedDistribution", "MixedDistribution"]

_AT_MANY = ("_cdf", "_surv", "_ppf", "_pdf", "_log_pdf", "_pmf")  # these take a list of points


class Indexed(BaseDistribution):
    """An skpro distribution that also takes boolean masks as indexes, and many points at once."""

    _tags = {
        "capabilities:approx": [],
        "capabilities:exact": ["mean", "var", "energy", "pdf", "log_pdf", "cdf", "ppf"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    def _at_many(self, method: str, points: Array) -> Array:
        """Evaluate a method at every point in every cell, in the shape (rows, columns, points)."""
        each = [getattr(self, method)(np.full(self.shape, point)) for point in points]
        return np.stack(each, axis=-1).reshape(*(self.shape or (1, 1)), -1)

    def _table(self, method: str, points: list[float]) -> pd.DataFrame:
        """Evaluate a method at every point, as a frame with a column per variable and point."""
        values = self._at_many(method, np.asarray(points, dtype=float))
        names = self.columns if self.ndim else [type(self).__name__]
        columns = pd.MultiIndex.from_product([names, points])
        return pd.DataFrame(values.reshape(len(values), -1), self.index, columns)

    def quantile(self, alpha: ArrayLike) -> pd.DataFrame:
        """Return the quantiles at one or several levels.

        Parameters
        ----------
        alpha : float or list of float
            The levels, from 0 to 1.

        Returns
        -------
        pandas.DataFrame
            A column for each variable and level.
        """
        return self._table("_ppf", np.ravel(alpha).tolist())

    def _boilerplate(
        self, method: str, columns: pd.Index | None = None, **kwargs: Any
    ) -> pd.DataFrame | Array | float:
        """Evaluate a list of points in every cell, unless it has one point for each column."""
        x: Any = next(iter(kwargs.values()), None)
        if method in _AT_MANY and np.ndim(x) == 1 and np.size(x) not in (1, *self.shape[1:]):
            table = self._table(method, np.ravel(x).tolist())
            return table if self.ndim else table.to_numpy()[0]
        return super()._boilerplate(method, columns, **kwargs)

    def _surv(self, x: ArrayLike) -> Array:
        return 1 - self._cdf(x)

    def _log_pdf(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._pdf(x))

    def _per_row(self, values: Array) -> Array:
        """Sum over the columns, as skpro's energies do."""
        return values.sum(axis=1) if self.ndim else values

    def _iloc(
        self, rowidx: ArrayLike | slice | None = None, colidx: ArrayLike | slice | None = None
    ) -> Self:
        """Select by position or mask. skpro would read a mask as the positions 0 and 1."""
        return super()._iloc(_positions(rowidx, self.index), _positions(colidx, self.columns))

    def _loc(
        self, rowidx: ArrayLike | slice | None = None, colidx: ArrayLike | slice | None = None
    ) -> Self:
        """Select by label or mask. skpro would look up True and False as labels."""
        return super()._loc(_labels(rowidx, self.index), _labels(colidx, self.columns))


def _is_mask(chosen: Any) -> bool:
    return is_list_like(chosen) and len(chosen) > 0 and all(map(is_bool, chosen))


def _positions(chosen: ArrayLike | slice | None, labels: pd.Index) -> ArrayLike | slice | None:
    return np.arange(len(labels))[np.asarray(chosen, bool)] if _is_mask(chosen) else chosen


def _labels(chosen: ArrayLike | slice | None, labels: pd.Index) -> ArrayLike | slice | None:
    if not _is_mask(chosen):
        return chosen
    return labels[np.asarray(chosen.loc[labels] if isinstance(chosen, pd.Series) else chosen, bool)]


class GriddedDistribution(Indexed):
    """A distribution whose density is linear between grid points and zero outside the grid.

    The pdf, cdf, quantiles, moments and energies, and therefore the CRPS, are exact. `quantile`,
    `cdf`, `pdf` and similar methods also take a list of levels or points, and return a column for
    each.

    Parameters
    ----------
    grid : array
        Increasing points along the last axis, which broadcast against `density`. A repeated point
        makes a jump, so a histogram can be represented exactly.
    density : array of shape (n_points,), (n_rows, n_points) or (n_rows, n_columns, n_points)
        Non-negative heights, which are scaled to integrate to 1. With two axes, all columns of a
        row share its density. With one axis, and no index or columns, the distribution is scalar.
    index, columns : pandas.Index, optional
        The labels of the rows and columns.

    Examples
    --------
    >>> from distforecasters.distributions import GriddedDistribution
    >>> triangle = GriddedDistribution(grid=[0, 1, 2], density=[0, 1, 0])
    >>> float(triangle.cdf(0.5))
    0.125
    """

    _tags = {"capabilities:exact": [*Indexed._tags["capabilities:exact"], "pdfnorm"]}

    masses: Any = None

    def __init__(
        self,
        grid: ArrayLike,
        density: ArrayLike,
        index: pd.Index | None = None,
        columns: pd.Index | None = None,
    ) -> None:
        self.grid = grid
        self.density = density
        masses = self.masses
        shape = np.broadcast_shapes(np.shape(grid), np.shape(density), np.shape(masses))
        points, heights = (np.broadcast_to(np.asarray(a, float), shape) for a in (grid, density))
        if not 1 <= points.ndim <= 3 or points.shape[-1] < 2:
            raise ValueError(f"density needs 1 to 3 axes and 2 points; got shape {points.shape}.")
        if not np.isfinite(points).all() or (np.diff(points) < 0).any():
            raise ValueError("grid must be finite and in rising order.")
        size = points.shape[-1]
        atoms = None if masses is None else np.broadcast_to(masses, shape).reshape(-1, size)
        if atoms is not None and not (atoms >= 0).all():
            raise ValueError("masses must be non-negative numbers.")
        self._batch = Densities(points.reshape(-1, size), heights.reshape(-1, size), atoms)
        if (heights < 0).any() or not np.isfinite(self._batch.heights).all():
            raise ValueError("density must be finite and non-negative, with some mass in each row.")

        self._cells = (*points.shape[:-1], 1, 1)[:2]
        if points.ndim > 1 or index is not None or columns is not None:
            index = pd.RangeIndex(self._cells[0]) if index is None else index
            columns = pd.RangeIndex(self._cells[1]) if columns is None else columns
            if self._cells[0] not in (1, len(index)) or self._cells[1] not in (1, len(columns)):
                raise ValueError(f"density of shape {points.shape} does not fit index and columns.")
        super().__init__(index=index, columns=columns)

    def _at_points(self, function: Callable[[Densities, Array], Array], x: ArrayLike) -> Array:
        """Apply a row-wise function to one point per cell."""
        x = np.atleast_2d(np.asarray(x, dtype=float))
        flipped = self._cells[0] < x.shape[0] and self._cells[1] > 1
        x = x.T if flipped else x
        values = function(self._batch, x.reshape(len(self._batch), -1)).reshape(x.shape)
        return (values.T if flipped else values).reshape(self.shape)

    def _at_many(self, method: str, points: Array) -> Array:
        if method not in ("_cdf", "_ppf", "_pdf"):
            return super()._at_many(method, points)
        if method == "_ppf":
            points = np.where((points < 0) | (points > 1), np.nan, points)
        values = getattr(self._batch, method[1:])(points).reshape(*self._cells, -1)
        return np.broadcast_to(values, (*(self.shape or (1, 1)), len(points))).copy()

    def _per_cell(self, values: Array) -> Array:
        """Broadcast one value per stored density to the shape of the distribution."""
        return np.broadcast_to(values.reshape(self._cells if self.ndim else ()), self.shape).copy()

    def _pdf(self, x: ArrayLike) -> Array:
        return self._at_points(Densities.pdf, x)

    def _cdf(self, x: ArrayLike) -> Array:
        return self._at_points(Densities.cdf, x)

    def _ppf(self, p: ArrayLike) -> Array:
        levels = np.asarray(p, dtype=float)
        return self._at_points(Densities.ppf, np.where((levels < 0) | (levels > 1), np.nan, levels))

    def _mean(self) -> Array:
        return self._per_cell(_densities.mean(self._batch))

    def _var(self) -> Array:
        return self._per_cell(_densities.variance(self._batch))

    def _energy_self(self) -> Array:
        return self._per_row(self._per_cell(_densities.self_distance(self._batch)))

    def _energy_x(self, x: ArrayLike) -> Array:
        return self._per_row(self._at_points(_densities.distance_to, x))

    def pdfnorm(self, a: float = 2) -> pd.DataFrame | Array:
        """Integrate the density raised to a power.

        Parameters
        ----------
        a : float, default 2
            The power. The integral is exact for whole powers up to 5.

        Returns
        -------
        pandas.DataFrame or float
            The integral for each cell, or one number if the distribution is scalar.
        """
        norms = self._per_cell(_densities.integrate(self._batch, lambda x: self._batch.pdf(x) ** a))
        return pd.DataFrame(norms, self.index, self.columns) if self.ndim else norms[()]

    def _sample(self, n_samples: int | None = None) -> pd.DataFrame | float:
        # skpro's distributions all draw from NumPy's global generator.
        levels = np.random.uniform(size=(n_samples or 1, *self.shape))  # noqa: NPY002
        draws = np.array([self._ppf(level) for level in levels])
        if not self.ndim:
            return draws[0] if n_samples is None else pd.DataFrame(draws)
        frames = [pd.DataFrame(draw, self.index, self.columns) for draw in draws]
        return frames[0] if n_samples is None else pd.concat(frames, keys=range(n_samples))

    def _subset_params(
        self, rowidx: ArrayLike | None, colidx: ArrayLike | None, coerce_scalar: bool = False
    ) -> dict[str, Array]:
        """Return the parameters of the selected rows and columns, with all grid points."""
        cells = np.arange(len(self._batch)).reshape(self._cells)
        for axis, chosen in enumerate([rowidx, colidx]):
            if chosen is not None and self._cells[axis] > 1:
                cells = cells.take(np.atleast_1d(chosen), axis=axis)
        cells = cells[0, 0] if coerce_scalar else cells
        batch = self._batch
        masses = {} if batch.masses is None else {"masses": batch.masses[cells]}
        return {"grid": batch.grid[cells], "density": batch.heights[cells], **masses}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return example parameters for skpro's checks."""
        heights = 1 + np.sin(np.arange(24.0)).reshape(3, 2, 4)
        labels = {"index": pd.Index([1, 2, 5]), "columns": pd.Index(["a", "b"])}
        return [
            {"grid": [0.0, 1.0, 3.0, 4.0], "density": heights},
            {"grid": [0.0, 1.0, 1.0, 2.0], "density": heights[:, 0], **labels},
            {"grid": [0.0, 1.0, 2.0], "density": [0.0, 1.0, 0.0]},
        ]


class MixedDistribution(GriddedDistribution):
    """A `GriddedDistribution` with point masses at its grid points.

    `pmf` gives the point masses, and `pdf` the density of the continuous part. The cdf, quantiles,
    moments and energies are exact, and include both parts.

    Parameters
    ----------
    grid, density
        As for `GriddedDistribution`.
    masses : array
        The non-negative mass at each grid point, which broadcasts against `density`. The masses and
        the density are scaled together to a total probability of 1.
    index, columns : pandas.Index, optional
        The labels of the rows and columns.

    Examples
    --------
    >>> from distforecasters.distributions import MixedDistribution
    >>> mostly_dry = MixedDistribution(grid=[0, 1], density=[1, 1], masses=[3, 0])
    >>> float(mostly_dry.cdf(0)), float(mostly_dry.ppf(0.7))
    (0.75, 0.0)
    """

    _tags = {
        "capabilities:exact": [*GriddedDistribution._tags["capabilities:exact"], "pmf"],
        "distr:measuretype": "mixed",
    }

    def __init__(
        self,
        grid: ArrayLike,
        density: ArrayLike,
        masses: ArrayLike,
        index: pd.Index | None = None,
        columns: pd.Index | None = None,
    ) -> None:
        self.masses = masses
        super().__init__(grid, density, index, columns)

    def _pmf(self, x: ArrayLike) -> Array:
        return self._at_points(Densities.pmf, x)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return example parameters for skpro's checks."""
        plain = super().get_test_params(parameter_set)
        return [each | {"masses": 0.2 * np.eye(len(each["grid"]))[0]} for each in plain]
