"""A forest that corrects a smooth function of the drivers: stacking (Wolpert 1992)."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._core.forest import Forest
from .._core.validation import Folds

_LEAF = 8
_RUNS = 100  # into which the rows are cut, to be dealt into folds
_LEAST_SHARE = 0.15  # for which a forest is worth keeping


@dataclass(frozen=True, eq=False)
class Trees:
    """The last of the inputs is the smooth function's value, from a fit without that row."""

    forest: Forest
    folds: Folds
    end: int  # of the training rows
    share: float

    @classmethod
    def learn(cls, inputs: Array, y: Array, times: Array) -> "Trees | None":
        folds = Folds(len(times) // _RUNS)
        forest = Forest.learn(inputs, y, folds.of(times), _LEAF)
        errors, moves = y - inputs[:, -1], forest.means(inputs, folds.of(times)) - inputs[:, -1]
        share = float(np.clip(errors @ moves / (moves @ moves or np.inf), 0, 1))
        return cls(forest, folds, int(times[-1]) + 1, share) if share > _LEAST_SHARE else None

    def __call__(self, inputs: Array, times: Array) -> Array:
        means = self.forest.means(inputs, self._folds(times))
        return inputs[:, -1] + self.share * (means - inputs[:, -1])

    def draws(self, inputs: Array, times: Array) -> Array:
        return self.forest.draws(inputs, self._folds(times))

    def _folds(self, times: Array) -> Array:
        return np.where(times < self.end, self.folds.of(times), -1)
