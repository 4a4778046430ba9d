"""Functional principal component analysis.

The covariance operator is discretised by quadrature (Ramsay and Silverman 2005).
"""

from numbers import Integral
from typing import Self

import numpy as np

from .._core.arrays import Array, leading_directions, quadrature_weights
from .._core.checks import check_count, check_number
from ._base import Projection

_NEGLIGIBLE = 1e-12  # a share of variance that is rounding error


class FPCA(Projection):
    """Functional principal components under the grid's quadrature weights.

    Each curve is approximated as μ + Σⱼ ξⱼ φⱼ, with the φⱼ orthonormal on the domain scaled to
    [0, 1].

    Parameters
    ----------
    n_components : int or float, default 0.999
        A count, or the share of variance to explain. Components without variance are left out,
        but one is always kept.
    max_components : int, default 20
        The most components that a share of variance may call for.

    Attributes
    ----------
    mean_ : array of shape (n_points,)
    components_ : array of shape (n_components, n_points)
    explained_variance_, explained_variance_ratio_ : arrays of shape (n_components,)

    Examples
    --------
    >>> import numpy as np
    >>> grid = np.linspace(0, 1, 20)
    >>> curves = np.outer([1.0, 2.0, 4.0], np.sin(np.pi * grid))
    >>> FPCA().fit(curves, grid).transform(curves).shape
    (3, 1)
    """

    is_supervised = False

    def __init__(self, n_components: float = 0.999, max_components: int = 20) -> None:
        self.n_components = n_components
        self.max_components = max_components
        super().__init__()

    def fit(self, curves: Array, grid: Array) -> Self:
        """Find the mean and the components."""
        self.weights_ = quadrature_weights(grid)
        return self._decompose(curves, self._importance(curves))

    def _importance(self, curves: Array) -> Array:
        """The weight of each curve."""
        return np.ones(len(curves))

    def _varying(self, centred: Array) -> Array:
        """Rows whose cross products are the covariance to decompose."""
        return centred

    def _decompose(self, curves: Array, importance: Array) -> Self:
        by_count = isinstance(self.n_components, Integral)
        if by_count:
            most = check_count("n_components", self.n_components)
        else:
            check_number("n_components, as a share,", self.n_components, 0, 1, "(]")
            most = check_count("max_components", self.max_components)
        importance = importance / importance.sum()
        self.mean_ = curves[0] + importance @ (curves - curves[0])
        roots = np.sqrt(self.weights_)
        centred = self._varying(np.sqrt(importance)[:, None] * (curves - self.mean_) * roots)
        variances, vectors = leading_directions(centred, most)

        total = np.vdot(centred, centred)
        shares = variances / total if total > 0 else variances
        count = max(int((shares > _NEGLIGIBLE).sum()), 1)
        if not by_count:
            count = min(count, int(np.searchsorted(np.cumsum(shares), self.n_components)) + 1)
        vectors = vectors[:count]
        # Fix each sign by a weighting that no symmetry of the curves can cancel.
        signs = np.where(vectors @ np.exp(np.linspace(0, 1, len(roots))) < 0, -1, 1)
        self.components_ = signs[:, None] * vectors / roots
        self.explained_variance_ = variances[:count]
        self.explained_variance_ratio_ = shares[:count]
        return self
