"""Monte-Carlo cross-validation on blocks of consecutive curves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, quadrature_weights, unit_grid
from ..phase import Phase
from ..registration import Registration
from ..registration._alignment import elastic_distances

_TRAIN_SHARE, _TEST_SHARE, _MOST_TESTED = 0.6, 0.2, 30
_FEWEST_PERIODS = 20
_MARGIN = 0.03  # by which a later, richer candidate must beat the first


class Trial(NamedTuple):
    """A candidate's errors, one step ahead, on the test blocks."""

    registration: Registration
    phase: Phase
    l2: float
    amplitude: float

    @classmethod
    def of(
        cls, registration: Registration, phase: Phase, forecast: Array, actual: Array, grid: Array
    ) -> "Trial":
        l2 = np.sqrt(np.mean((forecast - actual) ** 2 @ quadrature_weights(grid)))
        amplitude = elastic_distances(actual, forecast, unit_grid(grid))[0].mean()
        return cls(registration, phase, float(l2), float(amplitude))


@dataclass(frozen=True)
class CrossValidation:
    n_splits: int
    shape_weight: float
    seed: int

    def splits(self, seen: Array) -> list[tuple[slice, Array]]:
        """Training blocks, each with the observed rows that follow it; none if rows are too few.

        One start is drawn from each equal stretch of the possible ones, to cover the series.
        """
        rows = np.flatnonzero(seen)
        if len(rows) < _FEWEST_PERIODS:
            return []
        n_train = int(_TRAIN_SHARE * len(rows))
        n_test = min(int(_TEST_SHARE * len(rows)), _MOST_TESTED)
        draws = np.arange(self.n_splits) + np.random.default_rng(self.seed).random(self.n_splits)
        starts = (draws / self.n_splits * (len(rows) - n_train - n_test + 1)).astype(int)
        return [
            (slice(rows[start], rows[start + n_train - 1] + 1), rows[start + n_train :][:n_test])
            for start in np.unique(starts)
        ]

    def criterion(self, trial: Trial) -> float:
        """The weighted geometric mean of the two errors."""
        return trial.l2 ** (1 - self.shape_weight) * trial.amplitude**self.shape_weight

    def best(self, trials: list[Trial]) -> Trial:
        lowest = min(trials, key=self.criterion)
        clear = self.criterion(lowest) < (1 - _MARGIN) * self.criterion(trials[0])
        return lowest if clear else trials[0]
