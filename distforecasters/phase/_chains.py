"""Clustering on the sphere, and the least-squares estimate of a Markov chain."""

import numpy as np

from .._core.arrays import Array, observed_rows

_RESTARTS, _ITERATIONS = 3, 50  # spread-out seeds seldom all miss; the iterations stop much sooner


def spherical_kmeans(points: Array, count: int, seed: int) -> Array:
    """Unit centroids that maximise the summed cosine with unit `points`. None is left empty."""
    random, best, best_fit = np.random.default_rng(seed), points[:1], -np.inf
    for _ in range(_RESTARTS if count > 1 else 1):
        centres, fit = _spread_out(points, count, random), -np.inf
        for _ in range(_ITERATIONS):
            cosines = points @ centres.T
            previous, fit = fit, cosines.max(axis=1).sum()
            sums = (cosines.argmax(axis=1) == np.arange(len(centres))[:, None]) @ points
            sums = sums[sums.any(axis=1)]
            centres = sums / np.sqrt(np.vecdot(sums, sums))[:, None]
            if fit <= previous:
                break
        if fit > best_fit + 1e-9:
            best, best_fit = centres, fit
    return best


def _spread_out(points: Array, count: int, random: np.random.Generator) -> Array:
    """k-means++ seeds. scikit-learn's input checks alone take longer than all of the clustering."""
    chosen = [random.integers(len(points))]
    for _ in range(count - 1):
        gaps = np.cumsum(np.maximum(1 - (points @ points[chosen].T).max(axis=1), 0))
        chosen.append(np.searchsorted(gaps, random.random() * gaps[-1]))
    return points[chosen]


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
    counted = observed_rows(indicators[:-1]) & observed_rows(indicators[1:])
    before, after = indicators[:-1][counted], indicators[1:][counted]
    least_squares = np.linalg.pinv(before.T @ before, hermitian=True) @ before.T @ after
    visits, overall = before.sum(axis=0)[:, None], np.nanmean(indicators, axis=0)
    matrix = project_to_simplex(np.where(visits > 0, least_squares, overall))
    # Given the visits to a state, the moves from it are multinomial.
    variances = np.maximum(matrix * (1 - matrix), 0) / np.where(visits > 0, visits, np.nan)
    return matrix, np.sqrt(variances)
