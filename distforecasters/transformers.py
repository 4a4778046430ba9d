"""Transformers map densities to curves that are free of constraints, and back.

A density must be non-negative and integrate to 1, and a linear forecast need do neither. So each
density is transformed to a curve, the curves are forecast, and the inverse transform turns any
forecast curve into a valid density. `LQD` is the transform of the LQD paper, whose equation numbers
appear here. The others can take its place, and no transform is best for all data.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ._base.component import Component
from ._numerics.arrays import (
    Array,
    cell_edges,
    interpolate_rows,
    quadrature_weights,
    running_sums,
    unit_grid,
)
from ._numerics.checks import check_grid, check_number, check_on_grid, check_width
from ._numerics.densities import Densities

__all__ = ["CLR", "LQD", "LogDensity", "LogitCDF", "Quantile", "SquareRoot", "Transformer"]

_LARGEST_LOG = 200.0  # curves are clipped here, so that exp is finite for any forecast
_ROUNDING = 1e-12  # heights whose integral is this close to 1 are left exactly as they are
# The penalties that `LogDensity` tries. The least changes nothing, and the greatest leaves about a
# straight line on 257 points.
_PENALTIES = np.geomspace(1e-3, 1e9, 49)


class Transformer(Component, ABC):
    """Base class of the transformers, which map densities to unconstrained curves and back.

    A subclass writes `transform` and `inverse_transform`. A forecaster first moves every density to
    one even grid on [0, 1]. Each density is a row of heights, which integrates to 1 and may be zero
    in places. Each curve is a row too, and is read as values on an even grid.

    Used alone, a transformer takes any rising grid, and heights of any total. Formulas that hold on
    [0, 1] serve then too, if they read `unit_grid_` and `unit_densities`, and end with `normalise`.
    The curves then do not depend on the origin or the unit of the grid.

    Attributes
    ----------
    grid_ : array of shape (n_points,)
        The grid of the densities, as it was given.

    Examples
    --------
    >>> import numpy as np
    >>> class Heights(Transformer):
    ...     def transform(self, densities):
    ...         return densities
    ...     def inverse_transform(self, curves):
    ...         return self.normalise(curves)
    >>> heights = Heights().fit(np.ones((1, 3)), np.linspace(0, 1, 3))
    >>> heights.inverse_transform(np.array([[-1.0, 1.0, 0.0]]))
    array([[0., 2., 0.]])
    """

    argument = "position in the transformed curve"
    """What a curve is a function of, for plots: "value" if it spans the densities' own grid, and
    otherwise a label for the interval [0, 1]."""

    def fit(self, densities: ArrayLike, grid: ArrayLike) -> Self:
        """Learn the parameters that all periods share.

        Parameters
        ----------
        densities : array-like of shape (n_periods, n_points)
            The heights of the training densities.
        grid : array-like of shape (n_points,)
            Strictly rising points, which may be unevenly spaced.

        Returns
        -------
        self
        """
        self.grid_ = check_grid(grid, fewest=2)
        self.unit_densities(densities)  # refuses rows that are not densities on this grid
        return self

    @property
    def unit_grid_(self) -> Array:
        """The grid, shifted and scaled to run from 0 to 1."""
        return unit_grid(self.grid_)

    def unit_densities(self, densities: ArrayLike) -> Array:
        """Check the heights, and scale each row to integrate to 1 over `unit_grid_`.

        Parameters
        ----------
        densities : array-like of shape (n_periods, n_points)
            Non-negative heights on `grid_`, of any positive total.

        Returns
        -------
        array of shape (n_periods, n_points)
            The densities of the variable after it is mapped to [0, 1].
        """
        heights = check_on_grid("densities", densities, self.grid_)
        masses = (heights @ quadrature_weights(self.grid_))[:, None]
        if (wrong := (heights < 0) | (masses == 0)).any():
            row = wrong.any(axis=1).argmax()
            raise ValueError(f"densities has a negative height, or no mass, in row {row}.")
        return heights / np.where(np.abs(masses - 1) < _ROUNDING, 1, masses)

    def _curves(self, curves: ArrayLike, n_fewer: int = 0) -> Array:
        """Return the curves as a table, which must have `n_fewer` columns fewer than the grid."""
        return np.atleast_2d(check_width("curves", curves, len(self.grid_) - n_fewer))

    @abstractmethod
    def transform(self, densities: Array) -> Array:
        """Map each density to a curve.

        Parameters
        ----------
        densities : array of shape (n_periods, n_points)
            Heights on `grid_`.

        Returns
        -------
        array of shape (n_periods, n_values)
            Finite curves. Their length need not be that of the grid.
        """

    @abstractmethod
    def inverse_transform(self, curves: Array) -> Array:
        """Return a density for any finite curve, even one that `transform` would never give.

        Parameters
        ----------
        curves : array of shape (n_periods, n_values)
            Curves of the length that `transform` gives.

        Returns
        -------
        array of shape (n_periods, n_points)
            Non-negative heights on `grid_`, which integrate to 1.
        """

    def normalise(self, heights: Array) -> Array:
        """Set negative heights to zero, and scale each row to integrate to 1.

        Parameters
        ----------
        heights : array of shape (n_periods, n_points)
            Values on `grid_`.

        Returns
        -------
        array of shape (n_periods, n_points)
            Densities. A row with no positive height becomes the uniform density.
        """
        heights = np.maximum(heights, 0)
        heights = np.where(heights.max(axis=1, keepdims=True) > 1e-200, heights, 1.0)
        return heights / (heights @ np.diff(cell_edges(self.grid_)))[:, None]

    def _mixed(self, densities: ArrayLike, mixing: float) -> Array:
        """Return (1 − a) g + a on [0, 1], which is never zero, for a weight a in (0, 1)."""
        mixing = check_number("mixing", mixing, 0, 1, "()")
        return (1 - mixing) * self.unit_densities(densities) + mixing

    def _from_logs(self, curves: Array, mixing: float) -> Array:
        """Return the normalised exponential of each curve, with the uniform part removed."""
        curves = self._curves(curves)
        mixed = self.normalise(np.exp(curves - curves.max(axis=1, keepdims=True)))
        return self.normalise(mixed - mixing / np.ptp(self.grid_))


class LQD(Transformer):
    """Log quantile density, ψ(s) = −log f(Q(s)), where Q is the quantile function.

    The density is first mixed with the uniform one. The inverse transform is Q(s) = ∫₀ˢ exp ψ / θ
    and f(Q(s)) = θ exp(−ψ(s)), with θ = ∫₀¹ exp ψ. The mixing is then undone.

    Parameters
    ----------
    mixing : float in [0, 1), default 0.5
        The weight a of the uniform density in f = (1 − a) g + a, where g is the given density. The
        default is the paper's. With a small weight, the logarithms of empty tails dominate the
        principal components.

    References
    ----------
    Petersen and Müller (2016). The LQD paper, equations (1) and (2), and (6) for the mixing.

    Examples
    --------
    >>> import numpy as np
    >>> grid = np.linspace(0, 1, 101)
    >>> density = np.array([6 * grid * (1 - grid)])
    >>> lqd = LQD().fit(density, grid)
    >>> np.allclose(lqd.inverse_transform(lqd.transform(density)), density, atol=0.05)
    True
    """

    argument = "probability level"

    def __init__(self, mixing: float = 0.5) -> None:
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """Return ψ as the log of the mean slope of Q in each grid cell, so that θ is exactly 1."""
        mixing = check_number("mixing", self.mixing, 0, 1)
        levels = cell_edges(self.unit_grid_)
        densities = self.unit_densities(densities)
        mixed = (1 - mixing) * densities + mixing  # equation (6), where the weight is 0.5
        quantiles = Densities(self.unit_grid_, mixed).ppf(levels)
        quantiles[:, 0], quantiles[:, -1] = 0, 1
        return np.log(np.diff(quantiles) / np.diff(levels))  # ψ = log Q′, equation (1)

    def inverse_transform(self, curves: Array) -> Array:
        """Return the density of each curve ψ, with the uniform part removed."""
        curves, edges = self._curves(curves), cell_edges(self.unit_grid_)
        widths = np.exp(np.clip(curves, -_LARGEST_LOG, _LARGEST_LOG)) * np.diff(edges)
        quantiles = running_sums(widths)  # ∫₀ˢ exp ψ
        # Equation (2): dividing by θ gives Q. Its inverse is the cdf, whose slope is the density.
        cdf = interpolate_rows(edges, quantiles / quantiles[:, -1:], edges)
        cdf[:, 0], cdf[:, -1] = 0, 1
        return self.normalise(np.diff(cdf) / np.diff(edges) - self.mixing)


class CLR(Transformer):
    """Centred log-ratio transform, log f − ∫ log f.

    Parameters
    ----------
    mixing : float in (0, 1), default 0.1
        The weight a of the uniform density in f = (1 − a) g + a, where g is the given density. The
        mixing keeps the logarithm finite, and `inverse_transform` undoes it.

    References
    ----------
    Kokoszka, Miao, Petersen and Shang (2019) forecast densities through this transform.

    Examples
    --------
    >>> import numpy as np
    >>> uniform = np.ones((1, 3))
    >>> CLR().fit(uniform, np.linspace(0, 1, 3)).transform(uniform)
    array([[0., 0., 0.]])
    """

    argument = "value"

    def __init__(self, mixing: float = 0.1) -> None:
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """Return the logarithm of each mixed density, less its mean over [0, 1]."""
        logs = np.log(self._mixed(densities, self.mixing))
        return logs - (logs @ quadrature_weights(self.grid_))[:, None]

    def inverse_transform(self, curves: Array) -> Array:
        """Return the normalised exponential of each curve, with the uniform part removed."""
        return self._from_logs(curves, self.mixing)


class LogDensity(Transformer):
    """Logarithm of the density, smoothed by a penalty on its second differences.

    Each curve z minimises Σ (log f − z)² + λ Σ (Δ² z)². This is Whittaker's smoother, a penalised
    spline with a knot at each grid point. Δ is the difference between neighbouring points, however
    far apart they are.

    Parameters
    ----------
    mixing : float in (0, 1), default 0.0001
        The weight a of the uniform density in f = (1 − a) g + a, where g is the given density. The
        mixing keeps the logarithm finite, and `inverse_transform` undoes it.
    penalty : float, optional
        The roughness penalty λ, where 0 gives no smoothing. By default generalised cross-validation
        chooses one value for all periods.

    Attributes
    ----------
    penalty_ : float
        The penalty in use.

    References
    ----------
    Hyndman and Ullah (2007) forecast smoothed logarithms. Here the smoother has no weights and no
    constraint on the shape.

    Examples
    --------
    >>> import numpy as np
    >>> uniform = np.ones((1, 3))
    >>> LogDensity().fit(uniform, np.linspace(0, 1, 3)).transform(uniform)
    array([[0., 0., 0.]])
    """

    argument = "value"

    def __init__(self, mixing: float = 1e-4, penalty: float | None = None) -> None:
        self.mixing = mixing
        self.penalty = penalty
        super().__init__()

    def fit(self, densities: ArrayLike, grid: ArrayLike) -> Self:
        """Choose the penalty, and form the matrix that smooths a curve."""
        super().fit(densities, grid)
        second_differences = np.diff(np.eye(len(self.grid_)), 2, axis=0)
        roughness, modes = np.linalg.eigh(second_differences.T @ second_differences)
        roughness = np.maximum(roughness, 0)
        logs = np.log(self._mixed(densities, self.mixing))
        energies = np.sum((logs @ modes) ** 2, axis=0)

        def cross_validation_score(penalty: float) -> float:
            removed = penalty * roughness / (1 + penalty * roughness)
            return energies @ removed**2 / (removed.sum() ** 2 or 1)

        if self.penalty is None:
            self.penalty_ = float(min(_PENALTIES, key=cross_validation_score))
        else:
            self.penalty_ = check_number("penalty", self.penalty, 0, np.inf)
        self._smoother = modes / (1 + self.penalty_ * roughness) @ modes.T
        return self

    def transform(self, densities: Array) -> Array:
        """Return the smoothed logarithm of each mixed density."""
        return np.log(self._mixed(densities, self.mixing)) @ self._smoother

    def inverse_transform(self, curves: Array) -> Array:
        """Return the normalised exponential of each curve, with the uniform part removed."""
        return self._from_logs(curves, self.mixing)


class LogitCDF(Transformer):
    """Logit of the cdf, log(F / (1 − F)), as demographers use for life tables.

    A change in the curve's level shifts the whole distribution, and a change in its slope alters
    the spread. A forecast curve that is not increasing is repaired by sorting its values.

    Parameters
    ----------
    mixing : float in (0, 1), default 0.01
        The weight a of the uniform density in f = (1 − a) g + a, where g is the given density. The
        mixing keeps the logit finite, and `inverse_transform` undoes it.

    Examples
    --------
    >>> import numpy as np
    >>> uniform = np.ones((1, 3))
    >>> LogitCDF().fit(uniform, np.linspace(0, 1, 3)).transform(uniform).round(2)
    array([[-1.1,  1.1]])
    """

    argument = "value"

    def __init__(self, mixing: float = 0.01) -> None:
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """Return the logit of each cdf at the midpoints between the grid points."""
        masses = self._mixed(densities, self.mixing) * np.diff(cell_edges(self.unit_grid_))
        cdf = np.cumsum(masses, axis=1)
        return logit(cdf[:, :-1] / cdf[:, -1:])

    def inverse_transform(self, curves: Array) -> Array:
        """Return the density of each curve's cdf, with the uniform part removed."""
        inner = expit(np.sort(self._curves(curves, n_fewer=1), axis=1))
        cdf = np.pad(inner, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
        return self.normalise(np.diff(cdf) / np.diff(cell_edges(self.unit_grid_)) - self.mixing)


class Quantile(Transformer):
    """Quantile function, for which L² distance is the Wasserstein distance.

    The quantile function Q is evaluated at the levels s = (1 − cos πu) / 2 for evenly spaced u,
    which lie closer together in the tails. It is multiplied by √(ds/du), so that L² distance in u
    equals L² distance in s. A forecast that is not increasing is repaired by sorting, which never
    moves it further from any true quantile function.

    Parameters
    ----------
    weighted : bool, default True
        With False, the curve is Q(s) itself, for dynamics that compose quantile functions.

    References
    ----------
    Zhang, Kokoszka and Petersen (2022) forecast densities through their quantile functions.

    Examples
    --------
    >>> import numpy as np
    >>> uniform = np.ones((1, 101))
    >>> quantile = Quantile().fit(uniform, np.linspace(0, 1, 101))
    >>> np.allclose(quantile.inverse_transform(quantile.transform(uniform)), 1, atol=0.05)
    True
    """

    argument = "probability level"

    weighted = True  # the default for saved transformers that lack this attribute

    def __init__(self, weighted: bool = True) -> None:
        self.weighted = weighted
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """Return each density's quantiles, multiplied by the weights."""
        levels, weights = self._levels()
        return Densities(self.unit_grid_, self.unit_densities(densities)).ppf(levels) * weights

    def inverse_transform(self, curves: Array) -> Array:
        """Divide each curve by the weights, sort it, and return the density of those quantiles."""
        levels, weights = self._levels()
        quantiles = np.sort(np.clip(self._curves(curves) / weights, 1e-9, 1 - 1e-9), axis=1)
        edges = cell_edges(self.unit_grid_)
        cdf = interpolate_rows(edges, quantiles, levels)
        cdf[:, 0], cdf[:, -1] = levels[0], levels[-1]
        return self.normalise(np.diff(cdf) / np.diff(edges))

    def _levels(self) -> tuple[Array, Array | float]:
        """Return the probability levels s, and the weights √(ds/du) or 1."""
        angles = np.pi * (np.arange(len(self.grid_)) + 0.5) / len(self.grid_)
        weights = np.sqrt(np.pi / 2 * np.sin(angles)) if self.weighted else 1.0
        return (1 - np.cos(angles)) / 2, weights


class SquareRoot(Transformer):
    """Square root of the density, for which L² distance is the Hellinger distance.

    Examples
    --------
    >>> import numpy as np
    >>> triangle = np.array([[0.0, 2.0, 0.0]])
    >>> SquareRoot().fit(triangle, np.linspace(0, 1, 3)).transform(triangle).round(2)
    array([[0.  , 1.41, 0.  ]])
    """

    argument = "value"

    def transform(self, densities: Array) -> Array:
        """Return the square root of each density."""
        return np.sqrt(self.unit_densities(densities))

    def inverse_transform(self, curves: Array) -> Array:
        """Return the normalised square of each curve's positive part."""
        return self.normalise(np.maximum(self._curves(curves), 0) ** 2)
