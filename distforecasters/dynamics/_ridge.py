"""Many regressions on one design, each with the ridge penalty that its own data support."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._core.arrays import Array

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
        squares = np.einsum("ij,ij->j", targets, targets)
        return cls(design.T @ design, design.T @ targets, squares, len(design))

    def subset(self, features: Array) -> "Moments":
        return self._replace(gram=self.gram[features][:, features], cross=self.cross[features])


class Regression(NamedTuple):
    coefficients: Array  # (features, equations)
    squared_error: Array  # (equations,)
    freedom: Array  # (equations,): the effective number of parameters
    evidence: Array  # (equations,): the log marginal likelihood


def regress(moments: Moments, penalty: float | None) -> Regression:
    """Ridge regression; least squares if `penalty` is zero.

    With None, each equation averages over penalties, weighted by their marginal likelihood.
    """
    values, vectors = np.linalg.eigh(moments.gram)
    keep = values > 1e-11 * values.max(initial=0)
    values, vectors = values[keep], vectors[:, keep]
    projections = vectors.T @ moments.cross
    explained = projections**2 / values[:, None]

    penalties = moments.n_rows * (_PENALTIES if penalty is None else np.array([penalty]))
    shares = values / (values + penalties[:, None])
    left = np.maximum(moments.squares - shares @ explained, 1e-14 * moments.squares + 1e-300)
    complexity = -np.log(np.maximum(1 - shares, 1e-300)).sum(axis=1)
    evidence = -0.5 * (moments.n_rows * np.log(left) + complexity[:, None])
    kept = shares.T @ softmax(evidence, axis=0)

    squared_error = moments.squares - ((2 - kept) * kept * explained).sum(axis=0)
    return Regression(
        vectors @ (kept * projections / values[:, None]),
        np.maximum(squared_error, 0),
        kept.sum(axis=0),
        evidence.max(axis=0),
    )


def final_prediction_error(squared_error: Array, freedom: Array, count: int) -> Array:
    """(N + k) / N times the unbiased residual variance; infinite if k leaves none."""
    spare = count - freedom
    error = (count + freedom) / max(count, 1) * squared_error / np.maximum(spare, 1e-9)
    return np.where(spare >= 1, error, np.inf)
