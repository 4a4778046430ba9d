"""The forms that an engine's forecast takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .densities import Densities, stack


@dataclass(frozen=True, eq=False)
class Shapes:
    """How each cell's law departs from the normal one. All but `table` have a value per cell."""

    table: Array  # (kinds, levels): quantiles of laws with mean 0 and variance 1
    kind: Array  # the cell's row of the table
    strength: Array  # that law's weight beside the normal one
    low: Array
    high: Array

    @property
    def _per_cell(self) -> tuple[Array, ...]:
        return self.kind, self.strength, self.low, self.high

    def __getitem__(self, cells: Any) -> "Shapes":
        return Shapes(self.table, *(part[cells] for part in self._per_cell))


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The mean and variance of every cell, one row per period, and perhaps its law's shape."""

    mean: Array
    variance: Array
    shapes: Shapes | None = None

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, cells: Any) -> "Pointwise":
        shapes = None if self.shapes is None else self.shapes[cells]
        return Pointwise(self.mean[cells], self.variance[cells], shapes)


Prediction = Pointwise | Densities


def concatenate(parts: Sequence[Any]) -> Any:
    """All rows of several predictions of one engine."""
    if isinstance(parts[0], Densities):
        return stack(parts)
    shapes = parts[0].shapes
    if shapes is not None:
        per_cell = zip(*(part.shapes._per_cell for part in parts), strict=True)
        table = max((part.shapes.table for part in parts), key=len)  # which starts with the others
        shapes = Shapes(table, *map(np.vstack, per_cell))
    means, variances = [part.mean for part in parts], [part.variance for part in parts]
    return Pointwise(np.vstack(means), np.vstack(variances), shapes)
