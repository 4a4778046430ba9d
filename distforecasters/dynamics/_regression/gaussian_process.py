"""Gaussian process regression from a period's inputs to its whole row.

The posterior mean follows Rasmussen and Williams (2006), algorithm 2.1. The kernel is a constant,
plus a dot product of some inputs, plus an exponential (Matérn ½) kernel of others. With the cases
in time order, the Cholesky factor also gives each one's error given only those before it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._core.arrays import Array, medians

LINEAR_SHARE = 0.2  # the linear kernel's size beside the local one; it has several times the inputs
_LENGTH = 2.0  # median distances, over which the local kernel falls to 1/e
_LENGTH_CASES = 100  # whose distances fix that median well enough
_BLOCK = 64  # rows of the kernel, which then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    intercept: Array
    slopes: Array
    places: Array  # the local inputs of the training cases
    length: float
    duals: Array  # the kernel matrix's inverse times the targets

    def predict(self, linear: Array, local: Array) -> Array:
        nearness = _local_kernel(_distances(local, self.places), self.length)
        return self.intercept + linear @ self.slopes + nearness @ self.duals


class Posterior(NamedTuple):
    process: GaussianProcess
    early: GaussianProcess  # given only the early cases
    fitted: Array  # each case's row, given all cases
    forecasts: Array  # and given those before it


def fit_process(
    linear: Array, local: Array, targets: Array, noise: Array, n_early: int
) -> Posterior:
    """`noise` has each case's variance."""
    centre, mean = linear.mean(axis=0), targets.mean(axis=0)
    linear = np.sqrt(LINEAR_SHARE) * (linear - centre)
    some = local[:: 1 + len(local) // _LENGTH_CASES]
    length = _LENGTH * float(medians(_distances(some, some).ravel())[0]) or 1.0
    kernel = _upper_kernel(linear, local, length, noise)
    root = lapack.dpotrf(kernel.T, lower=True, clean=False, overwrite_a=True)[0]
    innovations = lapack.dtrtrs(root, targets - mean, lower=True)[0]

    def given(count: int) -> GaussianProcess:
        known = innovations * (np.arange(len(targets)) < count)[:, None]
        duals = lapack.dtrtrs(root, known, lower=True, trans=True)[0]
        slopes = np.sqrt(LINEAR_SHARE) * linear.T @ duals
        intercept = mean + duals.sum(axis=0) - centre @ slopes
        return GaussianProcess(intercept, slopes, local[:count], length, duals[:count])

    process = given(len(targets))
    early = given(n_early) if n_early < len(targets) else process
    errors = root.diagonal()[:, None] * innovations
    return Posterior(process, early, targets - noise[:, None] * process.duals, targets - errors)


def _distances(first: Array, second: Array) -> Array:
    squares = (-2 * first) @ second.T
    squares += np.vecdot(first, first)[:, None]
    squares += np.vecdot(second, second)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _local_kernel(distances: Array, length: float) -> Array:
    """exp(−distance / length), in place."""
    return np.exp(np.multiply(distances, -1 / length, out=distances), out=distances)


def _upper_kernel(linear: Array, local: Array, length: float, noise: Array) -> Array:
    """The kernel matrix's upper triangle, which is all that the factorisation reads."""
    kernel = np.zeros((len(noise), len(noise)))
    for start in range(0, len(noise), _BLOCK):
        rows = slice(start, start + _BLOCK)
        distances = _distances(local[rows], local[start:])
        np.fill_diagonal(distances, 0)
        block = _local_kernel(distances, length)
        block += linear[rows] @ linear[start:].T
        np.add(block, 1, out=kernel[rows, start:])
    kernel.flat[:: len(noise) + 1] += noise
    return kernel
