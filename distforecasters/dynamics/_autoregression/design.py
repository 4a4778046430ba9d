"""The features of an autoregression.

Each period has one row: a constant, `X` now and one period before, seasonal harmonics, and the
centred scores at several lags. A candidate model is a subset of those columns.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._time.seasons import harmonics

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
        return 1 + 2 * len(self.x_mean) + _fixed_features(self.period).shape[1] - 1

    def features(self, scores: Array, X: Array, start: int) -> Array:
        """Rows from period `start` on. `scores` begins `depth` periods earlier, and `X` one."""
        rows, X = np.arange(len(X) - 1), (X - self.x_mean) / self.x_scale
        lagged = scores[self.depth + rows[:, None] - self.lags].reshape(len(rows), -1)
        fixed = _fixed_features(self.period)[(start + rows) % (self.period or 1)]
        return np.concatenate([fixed[:, :1], X[1:], X[:-1], fixed[:, 1:], lagged / self.unit], 1)

    def columns(self, candidate: Candidate) -> Array:
        """The features that a candidate uses, the constant first."""
        n_known = self.first_lag if candidate.seasonal else 1 + 2 * len(self.x_mean)
        return _columns(candidate, n_known, self.period, self._starts)

    @cached_property
    def _starts(self) -> tuple[tuple[int, int], ...]:
        """Each lag, with the column at which its scores begin."""
        lags = enumerate(self.lags.tolist())
        return tuple((lag, self.first_lag + self.n_scores * place) for place, lag in lags)

    def lagged_offsets(self, means: Array) -> Array:
        """What the features lose if the scores are centred on each row of `means`."""
        offsets = np.zeros((len(means), self.first_lag + self.n_scores * len(self.lags)))
        offsets[:, self.first_lag :] = np.tile(means / self.unit, len(self.lags))
        return offsets

    def random_walk(self, persistence: Array) -> Array:
        """The coefficients (features, scores) under which each score keeps this share of itself."""
        size = self.first_lag + self.n_scores * len(self.lags)
        return np.eye(size, self.n_scores, k=-self.first_lag) * (self.unit * persistence)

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
            if (radius := _explosiveness(companion)) > 1:
                regime[self.first_lag :] /= np.repeat(radius**self.lags, self.n_scores)[:, None]
        return stable


@lru_cache
def _fixed_features(period: int | None) -> Array:
    """The constant and the harmonics, for each row of a season."""
    waves = harmonics(np.arange(period), period) if period else np.empty((1, 0))
    return np.hstack([np.full((len(waves), 1), _CONSTANT_SIZE), _WAVE_SIZE * waves])


@lru_cache(4096)
def _columns(
    candidate: Candidate, n_known: int, period: int | None, starts: tuple[tuple[int, int], ...]
) -> Array:
    """The series of a panel all ask for the same ones."""
    seasonal = (period, period + 1) if period and candidate.seasonal == 2 else ()
    used = [start for lag, start in starts if lag <= candidate.order or lag in seasonal]
    scores = np.arange(candidate.dimension)
    return np.concatenate([np.arange(n_known), *(start + scores for start in used)])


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
