"""Ridge regression (Hoerl and Kennard 1970): the solvers that all regressions share.

`regress` fits many targets on one design, each with the penalty that its own data support.
"""

from typing import NamedTuple

import numpy as np

from . import kernels
from .arrays import Array

# Candidate penalties per observation, for regressors of about unit size. The last means "none
# of these regressors".
_PENALTIES = np.append(np.geomspace(1e-6, 30, 20), 1e12)


class Moments(NamedTuple):
    """All that a regression needs to know of its data."""

    gram: Array  # (features, features)
    cross: Array  # (features, equations)
    squares: Array  # (equations,)
    n_rows: int

    @classmethod
    def of(cls, design: Array, targets: Array) -> "Moments":
        squares = (targets * targets).sum(axis=0)
        return cls(design.T @ design, design.T @ targets, squares, len(design))

    def subset(self, features: Array) -> "Moments":
        return self._replace(gram=self.gram[features][:, features], cross=self.cross[features])


class Regression(NamedTuple):
    squared_error: Array  # (equations,)
    freedom: Array  # (equations,): the effective number of parameters
    weights: Array  # (versions, equations)
    mirrors: Array
    slopes: Array  # of each target, on the features as the mirrors have turned them

    def coefficients(self) -> Array:
        """(features, equations). A search needs those of few regressions."""
        return kernels.ridge.coefficients(self.weights, self.mirrors, self.slopes)


def regress(
    moments: Moments, penalty: float | None, features: Array | None = None, n_versions: int = 1
) -> Regression:
    """Ridge regression on the `features`, or on all.

    With None, each equation averages over penalties, weighted by their marginal likelihood. If the
    targets are several versions of the equations, side by side, it averages over those too.
    """
    features = np.arange(len(moments.gram)) if features is None else features
    penalties = _PENALTIES if penalty is None else np.array([float(penalty)])
    size, count = len(features), len(moments.squares) // n_versions
    per_equation = np.zeros((2 + n_versions, count))
    matrices = np.empty((size, size)), np.empty((size, n_versions * count))
    fields = per_equation[0], per_equation[1], per_equation[2:], *matrices
    kernels.ridge.regress(*moments, features, penalties, fields)
    return Regression(*fields)


def solve_definite(grams: Array, crosses: Array, penalty: float = 0.0) -> Array:
    """(`grams` + `penalty`)⁻¹ `crosses`, for a batch of positive definite systems."""
    size, solutions = crosses.shape[-1], np.array(crosses, order="C")
    matrices = np.array(grams, order="C").reshape(-1, size, size)
    kernels.linear.solve_definite(matrices, solutions.reshape(-1, size), penalty)
    return solutions


def error_factors(freedom: Array, count: int) -> Array:
    """(N + k) / N times the unbiased residual variance, for a squared error of 1."""
    return (count + freedom) / (count * (count - freedom))


def final_prediction_error(squared_error: Array, freedom: Array, count: int) -> Array:
    """Infinite if the parameters leave no row to spare."""
    errors, spare = np.full(len(freedom), np.inf), count - freedom >= 1
    errors[spare] = squared_error[spare] * error_factors(freedom[spare], count)
    return errors
