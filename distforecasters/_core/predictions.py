"""The forms that an engine's forecast takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .densities import Densities, stack


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The mean and variance of every cell, one row per period."""

    mean: Array
    variance: Array

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, cells: Any) -> "Pointwise":
        return Pointwise(self.mean[cells], self.variance[cells])


Prediction = Pointwise | Densities


def concatenate(forecasts: Sequence[Any]) -> Prediction:
    """All rows of several forecasts of one form."""
    if isinstance(forecasts[0], Densities):
        return stack(forecasts)
    means, variances = [f.mean for f in forecasts], [f.variance for f in forecasts]
    return Pointwise(np.vstack(means), np.vstack(variances))
