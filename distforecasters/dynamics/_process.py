"""A Gaussian process from a period's whole inputs to its whole row."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._core.arrays import Array

_LINEAR_SHARE = 0.2  # the linear kernel's size beside the local one
_LENGTH = 2.0  # typical distances, over which the local kernel falls to 1/e
_LENGTH_CASES = 100  # whose distances show the typical one
_BLOCK = 64  # rows of the kernel, which then stay in the processor's cache


def _distances(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.T)
    squares += np.vecdot(first, first)[:, None]
    squares += np.vecdot(second, second)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _local_kernel(distances: Array, length: float) -> Array:
    """exp(−distance / length), in place."""
    return np.exp(np.multiply(distances, -1 / length, out=distances), out=distances)


@dataclass(frozen=True, eq=False)
class Process:
    """The kernel is a constant, plus linear in some inputs, plus local in others."""

    intercept: Array
    slopes: Array
    places: Array  # the local inputs of the training cases
    length: float
    duals: Array

    @classmethod
    def fit(
        cls, linear: Array, local: Array, targets: Array, noise: Array
    ) -> tuple["Process", Array, Array]:
        """The process, each case's fitted row, and its forecast from the cases before it."""
        centre, mean = linear.mean(axis=0), targets.mean(axis=0)
        linear = np.sqrt(_LINEAR_SHARE) * (linear - centre)
        some = local[:: 1 + len(local) // _LENGTH_CASES]
        length = _LENGTH * float(np.median(_distances(some, some))) or 1.0
        kernel = np.zeros((len(local), len(local)))
        for start in range(0, len(local), _BLOCK):  # the factorisation reads one triangle only
            rows, later = slice(start, start + _BLOCK), slice(start, None)
            distances = _distances(local[rows], local[later])
            np.fill_diagonal(distances, 0)
            block = _local_kernel(distances, length)
            block += linear[rows] @ linear[later].T
            np.add(block, 1, out=kernel[rows, later])
        kernel[np.diag_indices_from(kernel)] += noise
        root = lapack.dpotrf(kernel.T, lower=True, clean=False, overwrite_a=True)[0]
        whitened = solve_triangular(root, targets - mean, lower=True, check_finite=False)
        duals = solve_triangular(root, whitened, lower=True, trans="T", check_finite=False)
        # The Cholesky factor turns each target into its error given the cases before it.
        forecasts = targets - np.diagonal(root)[:, None] * whitened
        slopes = np.sqrt(_LINEAR_SHARE) * linear.T @ duals
        intercept = mean + duals.sum(axis=0) - centre @ slopes
        process = cls(intercept, slopes, local, length, duals)
        return process, targets - noise[:, None] * duals, forecasts

    def predict(self, linear: Array, local: Array) -> Array:
        nearness = _local_kernel(_distances(local, self.places), self.length)
        return self.intercept + linear @ self.slopes + nearness @ self.duals
