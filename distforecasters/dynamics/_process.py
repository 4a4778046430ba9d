"""A Gaussian process from a period's whole inputs to its whole row."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._core.arrays import Array, all_cells, medians, nonzero

_LINEAR_SHARE = 0.2  # the linear kernel's size beside the local one
_LENGTH = 2.0  # typical distances, over which the local kernel falls to 1/e
_LENGTH_CASES = 100  # whose distances show the typical one
_BLOCK = 64  # rows of the kernel, which then stay in the processor's cache


def _distances(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.mT)
    squares += np.vecdot(first, first)[..., :, None]
    squares += np.vecdot(second, second)[..., None, :]
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _local_kernel(distances: Array, length: Array) -> Array:
    """exp(−distance / length), in place."""
    return np.exp(np.multiply(distances, -1 / length, out=distances), out=distances)


@dataclass(frozen=True, eq=False)
class Process:
    """The kernel is a constant, plus linear in some inputs, plus local in others."""

    intercept: Array
    slopes: Array
    places: Array  # the local inputs of the training cases
    length: Array
    duals: Array

    @classmethod
    def fit(
        cls, linear: Array, local: Array, targets: Array, noise: Array
    ) -> tuple["Process", Array, Array]:
        """The process, each case's fitted row, and its forecast from the cases before it."""
        centre, mean = linear.mean(axis=-2, keepdims=True), targets.mean(axis=-2, keepdims=True)
        linear = np.sqrt(_LINEAR_SHARE) * (linear - centre)
        some = local[..., :: 1 + local.shape[-2] // _LENGTH_CASES, :]
        length = nonzero(_LENGTH * medians(all_cells(_distances(some, some))))[..., None]
        duals, errors = _solve(_kernel(linear, local, length, noise), targets - mean)
        slopes = np.sqrt(_LINEAR_SHARE) * linear.mT @ duals
        intercept = mean + duals.sum(axis=-2, keepdims=True) - centre @ slopes
        process = cls(intercept, slopes, local, length, duals)
        return process, targets - noise[..., None] * duals, targets - errors

    def predict(self, linear: Array, local: Array) -> Array:
        nearness = _local_kernel(_distances(local, self.places), self.length)
        return self.intercept + linear @ self.slopes + nearness @ self.duals


def _kernel(linear: Array, local: Array, length: Array, noise: Array) -> Array:
    """Its upper triangle, which is all that the factorisation reads."""
    count = noise.shape[-1]
    kernel = np.zeros((*noise.shape, count))
    for start in range(0, count, _BLOCK):
        rows, later = np.s_[..., start : start + _BLOCK, :], np.s_[..., start:, :]
        distances = _distances(local[rows], local[later])
        own = np.arange(distances.shape[-2])
        distances[..., own, own] = 0
        block = _local_kernel(distances, length)
        block += linear[rows] @ linear[later].mT
        np.add(block, 1, out=kernel[rows][..., start:])
    kernel[..., np.arange(count), np.arange(count)] += noise
    return kernel


def _solve(kernel: Array, targets: Array) -> tuple[Array, Array]:
    """The kernel's inverse times the targets; and each one's error, given the cases before it."""
    duals, errors = np.empty_like(targets), np.empty_like(targets)
    for series in np.ndindex(kernel.shape[:-2]):
        root = lapack.dpotrf(kernel[series].T, lower=True, clean=False, overwrite_a=True)[0]
        whitened = lapack.dtrtrs(root, targets[series], lower=True)[0]
        duals[series] = lapack.dtrtrs(root, whitened, lower=True, trans=True)[0]
        errors[series] = np.diagonal(root)[:, None] * whitened
    return duals, errors
