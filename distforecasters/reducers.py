"""Reducers summarise each curve by a few scores, and rebuild curves from scores.

The dynamics then have only a few series to forecast. The usual reducer is functional principal
component analysis, `FPCA`. It writes each curve as μ + Σⱼ ξⱼ φⱼ, which is equation (3) of the LQD
paper and steps 1 and 3 of Algorithm 2 in Jiao and Ombao. Equation numbers here are the LQD paper's.

The other linear reducers choose the components φⱼ differently: from recent curves (`RecencyFPCA`),
without outliers (`RobustFPCA`), for persistence (`DynamicFPCA`), for prediction (`PLS`), or in
advance (`SplineReducer`). Any scikit-learn transformer with `inverse_transform` also serves.
"""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import orth
from sklearn.base import TransformerMixin

from ._base.component import Component, fresh
from ._numerics.arrays import (
    Array,
    bartlett_rows,
    leading_directions,
    quadrature_weights,
    unit_grid,
)
from ._numerics.checks import (
    check_count,
    check_grid,
    check_number,
    check_on_grid,
    check_positive,
    check_size,
    check_width,
)

__all__ = [
    "FPCA",
    "PLS",
    "DynamicFPCA",
    "IdentityReducer",
    "RecencyFPCA",
    "Reducer",
    "RobustFPCA",
    "SplineReducer",
]

_NEGLIGIBLE = 1e-12  # a smaller share of variance is taken for rounding error
_MEDIAN_ITERATIONS = 30  # ample, since the spatial median only has to single out distant curves
_PLS_COMPONENTS = 60  # the number of principal components in whose span `PLS` searches
_LEAST_NEW_PART = 0.4  # the norm that a unit direction must keep outside the span of earlier ones


class Reducer(Component, ABC):
    """Base class of the reducers, which map curves to scores and back.

    A subclass writes `fit`, `transform` and `inverse_transform`. Put the most important score
    first, because an autoregression may use only the leading ones.

    Examples
    --------
    >>> import numpy as np
    >>> class Level(Reducer):
    ...     def fit(self, curves, grid):
    ...         self.n_points_ = len(grid)
    ...         return self
    ...     def transform(self, curves):
    ...         return curves.mean(axis=1, keepdims=True)
    ...     def inverse_transform(self, scores):
    ...         return np.repeat(scores, self.n_points_, axis=1)
    >>> curves = np.array([[1.0, 3.0]])
    >>> Level().fit(curves, np.array([0.0, 1.0])).transform(curves)
    array([[2.]])
    """

    is_supervised = True
    """Whether the reducer may choose its scores for how well they forecast. If so, it is refitted
    for each out-of-sample test. Set this to False if `fit` ignores the order of the curves."""

    @abstractmethod
    def fit(self, curves: Array, grid: Array) -> Self:
        """Learn the map from curves to scores.

        Parameters
        ----------
        curves : array of shape (n_curves, n_points)
            The training curves, oldest first, with no missing value.
        grid : array of shape (n_points,)
            The points at which the curves were observed, in order and perhaps unevenly spaced.

        Returns
        -------
        self
        """

    @abstractmethod
    def transform(self, curves: Array) -> Array:
        """Compute the scores of curves.

        Parameters
        ----------
        curves : array of shape (n_curves, n_points)
            Curves on the training grid, with no missing value.

        Returns
        -------
        array of shape (n_curves, n_scores)
            The scores.
        """

    @abstractmethod
    def inverse_transform(self, scores: Array) -> Array:
        """Rebuild curves from scores.

        Parameters
        ----------
        scores : array of shape (n_curves, n_scores)
            Observed or forecast scores.

        Returns
        -------
        array of shape (n_curves, n_points)
            Curves on the training grid.
        """


def _training_data(curves: Array, grid: Array) -> tuple[Array, Array]:
    """Return the curves and the grid as arrays, or raise if they do not suit each other."""
    grid = check_grid(grid, may_fall=True)
    return check_on_grid("curves", curves, grid), grid


class Projection(Reducer):
    """Base class of the linear reducers, which project centred curves on orthonormal components.

    The inner product is an integral over the grid, with the quadrature weights `weights_`.
    """

    mean_: Array
    components_: Array
    weights_: Array

    def transform(self, curves: Array) -> Array:
        """Return the inner products of each centred curve with the components."""
        curves = check_width("curves", curves, len(self.mean_))
        return (curves - self.mean_) @ (self.components_ * self.weights_).T  # ξ of equation (3)

    def inverse_transform(self, scores: Array) -> Array:
        """Return the mean curve plus the sum of the components times their scores."""
        scores = check_width("scores", scores, len(self.components_))
        return self.mean_ + scores @ self.components_  # equation (3)


class FPCA(Projection):
    """Functional principal component analysis.

    Each curve is approximated as μ + Σⱼ ξⱼ φⱼ, where μ is the mean curve and the φⱼ are the leading
    eigenfunctions of the covariance operator. They are orthonormal on the domain scaled to [0, 1].
    Integrals are computed by quadrature, so the grid may be uneven.

    Parameters
    ----------
    n_components : int or float, default 0.999
        The number of components, or the share of variance to explain. Components without variance
        are left out, but one is always kept.
    max_components : int, default 20
        The most components that a share of variance may call for.

    Attributes
    ----------
    mean_ : array of shape (n_points,)
        The mean curve.
    components_ : array of shape (n_components, n_points)
        The orthonormal components.
    explained_variance_, explained_variance_ratio_ : arrays of shape (n_components,)
        The eigenvalues, and their shares of the total variance.

    References
    ----------
    The LQD paper, equation (3). Jiao and Ombao (arXiv 1910.12046), section 2.3. Ramsay and
    Silverman (2005), for the quadrature.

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
        """Estimate the mean curve and the principal components."""
        curves, grid = _training_data(curves, grid)
        self.weights_ = quadrature_weights(grid)
        importance = self._importance(curves)
        by_count = isinstance(self.n_components, Integral)
        if by_count:
            most = check_count("n_components", self.n_components)
        else:
            check_number("n_components, as a share,", self.n_components, 0, 1, "(]")
            most = check_count("max_components", self.max_components)
        importance = importance / importance.sum()
        self.mean_ = curves[0] + importance @ (curves - curves[0])  # μ of equation (3)
        roots = np.sqrt(self.weights_)
        centred = self._varying(np.sqrt(importance)[:, None] * (curves - self.mean_) * roots)
        variances, vectors = leading_directions(centred, most)

        total = np.vdot(centred, centred)
        shares = variances / total if total > 0 else variances
        count = max(int((shares > _NEGLIGIBLE).sum()), 1)
        if not by_count:
            count = min(count, int(np.searchsorted(np.cumsum(shares), self.n_components)) + 1)
        vectors = vectors[:count]  # the truncation order m of equation (3)
        # An eigenvector's sign is arbitrary. Fix it by a weighted sum, with uneven weights so that
        # the sum is not zero for a symmetric or an antisymmetric component.
        signs = np.where(vectors @ np.exp(np.linspace(0, 1, len(roots))) < 0, -1, 1)
        self.components_ = signs[:, None] * vectors / roots  # the φⱼ of equation (3)
        self.explained_variance_ = variances[:count]
        self.explained_variance_ratio_ = shares[:count]
        return self

    def _importance(self, curves: Array) -> Array:
        """Return each curve's weight in the mean and the covariance."""
        return np.ones(len(curves))

    def _varying(self, centred: Array) -> Array:
        """Return a matrix A such that AᵀA is the covariance to decompose."""
        return centred


class RecencyFPCA(FPCA):
    """FPCA in which a curve's weight falls geometrically with its age.

    The mean and the components then describe the recent past.

    Parameters
    ----------
    n_components : int or float, default 0.999
        The number of components, or the share of variance to explain, as for `FPCA`.
    max_components : int, default 20
        The most components that a share of variance may call for.
    half_life : float, optional
        The number of observed periods over which a curve's weight halves. By default it is a
        quarter of the number of curves.

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.array([[0.0, 0.0], [3.0, 3.0]])
    >>> RecencyFPCA(half_life=1).fit(curves, np.array([0.0, 1.0])).mean_
    array([2., 2.])
    """

    def __init__(
        self, n_components: float = 0.999, max_components: int = 20, half_life: float | None = None
    ) -> None:
        self.half_life = half_life
        super().__init__(n_components, max_components)

    def _importance(self, curves: Array) -> Array:
        half_life = len(curves) / 4 if self.half_life is None else self.half_life
        return 0.5 ** (np.arange(len(curves))[::-1] / check_positive("half_life", half_life))


class RobustFPCA(FPCA):
    """FPCA that leaves out the curves far from the spatial median.

    The spatial median is the curve with the least total L² distance from all curves. Outlying
    curves still get scores, but do not affect the mean or the components.

    Parameters
    ----------
    n_components : int or float, default 0.999
        The number of components, or the share of variance to explain, as for `FPCA`.
    max_components : int, default 20
        The most components that a share of variance may call for.
    threshold : float, default 3.0
        A curve is outlying if its L² distance from the spatial median is more than this many
        times the median distance.

    Attributes
    ----------
    outliers_ : boolean array of shape (n_curves,)
        Whether each training curve was left out.

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.array([[0.0, 1.0], [1.0, 0.0], [1.0, 1.0], [0.0, 0.0], [50.0, 50.0]])
    >>> RobustFPCA().fit(curves, np.array([0.0, 1.0])).outliers_
    array([False, False, False, False,  True])
    """

    def __init__(
        self, n_components: float = 0.999, max_components: int = 20, threshold: float = 3.0
    ) -> None:
        self.threshold = threshold
        super().__init__(n_components, max_components)

    def _importance(self, curves: Array) -> Array:
        threshold = check_number("threshold", self.threshold, 1, np.inf)
        centre = np.median(curves, axis=0)
        for _ in range(_MEDIAN_ITERATIONS):  # Weiszfeld's algorithm for the spatial median
            distances = np.sqrt((curves - centre) ** 2 @ self.weights_)
            typical = np.median(distances)
            if typical == 0:
                break
            centre = np.average(curves, axis=0, weights=1 / (distances + 1e-3 * typical))
        self.outliers_ = distances > threshold * typical
        return 1.0 - self.outliers_


class DynamicFPCA(FPCA):
    """FPCA of the long-run covariance, which favours variation that persists over time.

    The long-run covariance is the sum of the autocovariances at all lags. It is estimated with
    Bartlett weights, which fall linearly to 0 at the lag `bandwidth`. The explained variances are
    long-run variances too.

    Parameters
    ----------
    n_components : int or float, default 0.999
        The number of components, or the share of variance to explain, as for `FPCA`.
    max_components : int, default 20
        The most components that a share of variance may call for.
    bandwidth : int, optional
        The first lag that gets no weight, so that 1 gives plain FPCA. By default it is twice the
        cube root of the number of curves.

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.column_stack([np.repeat([-1, 1], 10), np.tile([-2, 2], 10)])
    >>> int(np.abs(DynamicFPCA(1).fit(curves, np.array([0.0, 1.0])).components_).argmax())
    0
    """

    is_supervised = True

    def __init__(
        self, n_components: float = 0.999, max_components: int = 20, bandwidth: int | None = None
    ) -> None:
        self.bandwidth = bandwidth
        super().__init__(n_components, max_components)

    def _varying(self, centred: Array) -> Array:
        bandwidth = round(2 * len(centred) ** (1 / 3)) if self.bandwidth is None else self.bandwidth
        return bartlett_rows(centred, min(check_count("bandwidth", bandwidth), len(centred)))


class PLS(Projection):
    """Partial least squares of each curve on the curve before it.

    Each round finds the direction in one curve that covaries most with the next curve, and
    regresses that direction's score out of both curves. A forecast needs both the direction that
    predicts and the direction that is predicted, so both become components, unless they are nearly
    the same. The components are made orthonormal. If there are too few, principal components
    make up the number.

    Parameters
    ----------
    n_components : int, default 8
        The most components to keep.

    Attributes
    ----------
    mean_ : array of shape (n_points,)
        The mean curve.
    components_ : array of shape (n_components, n_points)
        The orthonormal components.

    References
    ----------
    Wold (1975).

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 2, 400)
    >>> curves = np.column_stack([np.tile([-1, 1], 200), noise])
    >>> int(np.abs(PLS(1).fit(curves, np.array([0.0, 1.0])).components_).argmax())
    0
    """

    def __init__(self, n_components: int = 8) -> None:
        self.n_components = n_components
        super().__init__()

    def fit(self, curves: Array, grid: Array) -> Self:
        """Estimate the mean curve and the components."""
        count = check_count("n_components", self.n_components)
        space = FPCA(max(_PLS_COMPONENTS, count)).fit(curves, grid)
        scores = space.transform(curves)
        kept = np.empty((0, scores.shape[1]))
        for direction in [*_pls_directions(scores, count), *np.eye(scores.shape[1])]:
            rest = direction - kept @ direction @ kept
            if len(kept) < count and np.linalg.norm(rest) > _LEAST_NEW_PART:
                kept = np.vstack([kept, rest / np.linalg.norm(rest)])
        self.mean_, self.weights_ = space.mean_, space.weights_
        self.components_ = kept @ space.components_
        return self


def _pls_directions(scores: Array, rounds: int) -> list[Array]:
    """Return two unit vectors from each round: the predicting direction, then the predicted."""
    before, after, found = scores[:-1], scores[1:], []
    for _ in range(rounds):
        predictors, covariances, responses = np.linalg.svd(before.T @ after)
        if not covariances[0] > 1e-10 * np.vdot(scores, scores):
            break
        found += [predictors[:, 0], responses[0]]
        factor = before @ predictors[:, 0]
        factor /= np.linalg.norm(factor)
        before, after = (part - np.outer(factor, factor @ part) for part in (before, after))
    return found


class SplineReducer(Projection):
    """Least-squares fit of evenly spaced B-splines to each curve's departure from the mean.

    The spline space is fixed in advance, so it can describe shapes that the training curves have
    not shown. The components are an orthonormal basis of that space, ordered from smooth to rough.

    Parameters
    ----------
    n_components : int, default 10
        The number of splines. No more are used than there are grid points.
    degree : int, default 3
        The degree of the splines. It is lowered if there are too few splines for it.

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
        """Estimate the mean curve, and build the orthonormal spline basis on the grid."""
        curves, grid = _training_data(curves, grid)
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


class IdentityReducer(Reducer):
    """Keep each value of a curve as a score, for dynamics that work on whole curves.

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.array([[1.0, 2.0]])
    >>> IdentityReducer().fit(curves, np.array([0.0, 1.0])).transform(curves)
    array([[1., 2.]])
    """

    is_supervised = False

    def fit(self, curves: Array, grid: Array) -> Self:
        """Note the number of points, since there is nothing else to learn."""
        curves, grid = _training_data(curves, grid)
        self.n_points_ = len(grid)
        return self

    def transform(self, curves: Array) -> Array:
        """Return the curves as they are."""
        return check_width("curves", curves, self.n_points_)

    def inverse_transform(self, scores: Array) -> Array:
        """Return the scores as they are."""
        return check_width("scores", scores, self.n_points_)


class SklearnReducer(Reducer):
    """Adapts a scikit-learn transformer to the `Reducer` contract. The grid is ignored."""

    is_supervised = False

    def __init__(self, transformer: TransformerMixin) -> None:
        self.transformer = transformer
        super().__init__()

    def fit(self, curves: Array, grid: Array) -> Self:
        self.wrapped_ = fresh(self.transformer).fit(curves)
        return self

    def transform(self, curves: Array) -> Array:
        return np.asarray(self.wrapped_.transform(curves), dtype=float)

    def inverse_transform(self, scores: Array) -> Array:
        return np.asarray(self.wrapped_.inverse_transform(scores), dtype=float)


def as_reducer(candidate: object) -> Reducer:
    """Return a `Reducer` unchanged, and wrap a scikit-learn transformer as one."""
    if isinstance(candidate, Reducer):
        return candidate
    lacking = [m for m in ("fit", "transform", "inverse_transform") if not hasattr(candidate, m)]
    if lacking:
        raise TypeError(f"{candidate!r} cannot be a reducer: it has no {' or '.join(lacking)}.")
    return SklearnReducer(candidate)
