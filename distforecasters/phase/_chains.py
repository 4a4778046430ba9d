"""Clustering on the sphere, and the least-squares estimate of a Markov chain."""

import numpy as np
from sklearn.cluster import kmeans_plusplus

from .._arrays import Array

_RESTARTS, _ITERATIONS = 3, 50


def spherical_kmeans(points: Array, count: int, seed: int) -> Array:
    """Unit centroids that maximise the summed cosine with unit `points`. None is left empty."""
    best, best_fit = points[:1], -np.inf
    for restart in range(_RESTARTS if count > 1 else 1):
        centres, labels = kmeans_plusplus(points, count, random_state=seed + restart)[0], None
        for _ in range(_ITERATIONS):
            previous, labels = labels, (points @ centres.T).argmax(axis=1)
            sums = (labels == np.unique(labels)[:, None]) @ points
            centres = sums / np.linalg.norm(sums, axis=1, keepdims=True)
            if np.array_equal(previous, labels):  # type: ignore[arg-type]
                break
        fit = (points @ centres.T).max(axis=1).sum()
        if fit > best_fit + 1e-9:
            best, best_fit = centres, fit
    return best


def project_to_simplex(rows: Array) -> Array:
    """The stochastic matrix nearest to `rows` in Frobenius norm."""
    ordered = np.sort(rows, axis=1)[:, ::-1]
    shifts = (np.cumsum(ordered, axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - shifts.max(axis=1, keepdims=True), 0)


def estimate_transitions(indicators: Array) -> tuple[Array, Array]:
    """P̂ = argmin Σ ‖ωₙ − ωₙ₋₁ P‖², projected, and its standard errors.

    Rows of NaN are missing periods. A state that was never left moves as the whole series is
    distributed, and has no standard error. The errors treat the sequence as a Markov chain.
    """
    pairs = np.hstack([indicators[:-1], indicators[1:]])
    before, after = np.hsplit(pairs[~np.isnan(pairs).any(axis=1)], 2)
    visits = before.sum(axis=0)[:, None]
    fitted = np.linalg.pinv(before.T @ before, hermitian=True) @ before.T @ after
    matrix = project_to_simplex(np.where(visits > 0, fitted, np.nanmean(indicators, axis=0)))
    variances = np.maximum(matrix * (1 - matrix), 0) / np.where(visits > 0, visits, np.nan)
    return matrix, np.sqrt(variances)
