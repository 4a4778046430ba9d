"""A fixed B-spline basis."""

from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import orth

from .._core.arrays import Array, quadrature_weights, unit_grid
from .._core.checks import check_count, check_size
from ._base import Projection


class SplineReducer(Projection):
    """Least-squares fit of evenly spaced B-splines to each curve's departure from the mean.

    The space is fixed in advance, so it can describe shapes that the past has not shown. Within
    it the scores are orthonormal and ordered from smooth to rough.

    Parameters
    ----------
    n_components : int, default 10
        The number of splines; at most the number of grid points are used.
    degree : int, default 3

    Examples
    --------
    >>> import numpy as np
    >>> grid = np.linspace(0, 1, 20)
    >>> curves = np.array([grid**3, -(grid**2)])
    >>> reducer = SplineReducer(n_components=5).fit(curves, grid)
    >>> np.allclose(reducer.inverse_transform(reducer.transform(curves)), curves)
    True
    """

    is_supervised = False

    def __init__(self, n_components: int = 10, degree: int = 3) -> None:
        self.n_components = n_components
        self.degree = degree
        super().__init__()

    def fit(self, curves: Array, grid: Array) -> Self:
        """Find the mean, and lay the splines over the grid."""
        count = min(check_count("n_components", self.n_components), len(grid))
        check_size(count, "basis functions", "n_components")
        degree = min(check_count("degree", self.degree, least=0), count - 1)
        knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")
        splines = BSpline.design_matrix(unit_grid(grid), knots, degree).toarray()
        self.weights_, self.mean_ = quadrature_weights(grid), curves.mean(axis=0)
        roots = np.sqrt(self.weights_)[:, None]
        basis = orth(roots * splines) / roots
        steps = np.diff(basis, axis=0)
        self.components_ = (basis @ np.linalg.eigh(steps.T @ steps).eigenvectors).T
        return self
