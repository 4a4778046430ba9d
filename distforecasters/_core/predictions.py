"""The forms that a forecast takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .densities import Densities, stack


@dataclass(frozen=True, eq=False)
class ErrorDistributions:
    """How each cell's distribution departs from normal. All but `table` have a value per cell."""

    table: Array  # (kinds, levels): quantiles of distributions with mean 0 and variance 1
    kind: Array  # the cell's row of the table
    strength: Array  # that distribution's weight beside the normal one
    low: Array
    high: Array

    @property
    def _per_cell(self) -> tuple[Array, ...]:
        return self.kind, self.strength, self.low, self.high

    def __getitem__(self, cells: Any) -> "ErrorDistributions":
        return ErrorDistributions(self.table, *(part[cells] for part in self._per_cell))


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A forecast of curves or of densities' heights.

    Parameters
    ----------
    mean, variance : arrays of shape (n_periods, n_points)
    distributions : optional
        Members leave this out. Calibration adds each cell's error distribution here.
    quantiles : array of shape (n_periods, n_points, n_levels), optional
        A member's own idea of each cell's distribution, at the middles of equal steps from 0 to 1.
        They are averaged with the calibrated quantiles, as far as that has lowered the error.
    """

    mean: Array
    variance: Array
    distributions: ErrorDistributions | None = None
    quantiles: Array | None = None

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, cells: Any) -> "Pointwise":
        distributions = None if self.distributions is None else self.distributions[cells]
        quantiles = None if self.quantiles is None else self.quantiles[cells]
        return Pointwise(self.mean[cells], self.variance[cells], distributions, quantiles)


Prediction = Pointwise | Densities


def concatenate(parts: Sequence[Any]) -> Any:
    """All rows of several predictions of one model."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], Densities):
        return stack(parts)
    distributions = parts[0].distributions
    if distributions is not None:
        each = [part.distributions for part in parts]
        kinds, *rest = zip(*(own._per_cell for own in each), strict=True)
        table = distributions.table
        if any(own.table is not table for own in each):
            starts = np.cumsum([0, *(len(own.table) for own in each[:-1])])
            kinds = tuple(start + kind for start, kind in zip(starts, kinds, strict=True))
            table = np.vstack([own.table for own in each])
        distributions = ErrorDistributions(table, *map(np.vstack, [kinds, *rest]))
    means, variances = [part.mean for part in parts], [part.variance for part in parts]
    quantiles = [part.quantiles for part in parts]
    own = None if any(each is None for each in quantiles) else np.vstack(quantiles)
    return Pointwise(np.vstack(means), np.vstack(variances), distributions, own)
