"""The features of an autoregression.

Each period has one row: a constant, `X` now and one period before, seasonal harmonics, and the
centred scores at several lags. A candidate model is a subset of those columns.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._time.seasons import harmonics

# Sizes at which the constant and the harmonics enter the ridge, beside X's and the top score's 1.
_CONSTANT_SIZE, _WAVE_SIZE = 1 / 3, 1 / 2


class Candidate(NamedTuple):
    order: int
    dimension: int
    seasonal: int  # 0: none; 1: seasonal means; 2: seasonal means and lags


@dataclass(frozen=True, eq=False)
class Layout:
    n_scores: int
    lags: Array
    period: int | None
    unit: float  # one scale for all scores, so that the ridge holds back the minor ones most
    x_mean: Array
    x_scale: Array

    @property
    def depth(self) -> int:
        return int(self.lags[-1])

    @cached_property
    def first_lag(self) -> int:
        """The column at which the lagged scores begin."""
        return 1 + 2 * len(self.x_mean) + self._waves(np.zeros(1)).shape[1]

    def _waves(self, times: Array) -> Array:
        return harmonics(times, self.period) if self.period else np.empty((len(times), 0))

    def features(self, scores: Array, X: Array, start: int) -> Array:
        """Rows from period `start` on. `scores` begins `depth` periods earlier, and `X` one."""
        rows, X = np.arange(len(X) - 1), (X - self.x_mean) / self.x_scale
        lagged = scores[self.depth + rows[:, None] - self.lags].reshape(len(rows), -1)
        constant = np.full((len(rows), 1), _CONSTANT_SIZE)
        waves = _WAVE_SIZE * self._waves(start + rows)
        return np.hstack([constant, X[1:], X[:-1], waves, lagged / self.unit])

    def columns(self, candidate: Candidate) -> Array:
        """The features that a candidate uses, the constant first."""
        first_lag = self.first_lag
        known = np.arange(first_lag if candidate.seasonal else 1 + 2 * len(self.x_mean))
        lags = self.lags <= candidate.order
        if self.period and candidate.seasonal == 2:
            lags |= (self.lags == self.period) | (self.lags == self.period + 1)
        starts = first_lag + self.n_scores * np.flatnonzero(lags)
        return np.concatenate([known, (starts[:, None] + np.arange(candidate.dimension)).ravel()])

    def random_walk(self) -> Array:
        """The coefficients (features, scores) under which each score repeats itself."""
        size = self.first_lag + self.n_scores * len(self.lags)
        return self.unit * np.eye(size, self.n_scores, k=-self.first_lag)

    def lag_matrices(self, coefficients: Array) -> Array:
        """(regimes, lags, affected score, lagged score), without trailing lags that are unused."""
        size, blocks = self.n_scores, coefficients[:, self.first_lag :] / self.unit
        matrices = np.zeros((len(blocks), self.depth, size, size))
        matrices[:, self.lags - 1] = blocks.reshape(len(blocks), -1, size, size).mT
        used = np.flatnonzero(matrices.any(axis=(0, 2, 3)))
        return matrices[:, : used.max(initial=0) + 1]

    def stabilised(self, coefficients: Array, dimension: int) -> Array:
        """Pull each explosive regime back to a unit root.

        Scores past `dimension` feed nothing but their own random walk, so they cannot explode.
        """
        stable = coefficients.copy()
        for regime, matrices in zip(stable, self.lag_matrices(coefficients), strict=True):
            companion = np.eye(dimension * len(matrices), k=-dimension)
            companion[:dimension] = np.hstack(matrices[:, :dimension, :dimension])
            radius = _explosiveness(companion)
            regime[self.first_lag :] /= np.repeat(radius**self.lags, self.n_scores)[:, None]
        return stable


def _explosiveness(companion: Array) -> float:
    """The spectral radius, or 1 if it is less. A power that shrinks shows that far more quickly."""
    power = companion
    for _ in range(8):  # up to the 256th
        power = power @ power
        if (size := np.linalg.norm(power)) < 1:
            return 1.0
        if size > 1e50:
            break
    return max(np.abs(np.linalg.eigvals(companion)).max(), 1.0)
