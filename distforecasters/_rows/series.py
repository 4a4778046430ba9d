"""Rows that are the single values of an ordinary series, forecast in their own units."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._core.context import Hints
from .._core.densities import Densities
from .._core.engine import Engine
from .axis import Axis, as_masses, rounded
from .samples import Samples
from .values import Values, is_on
from .wrapping import OnAxis

_LARGEST_COUNT = 1000  # past which a mass for each whole number would cost more than it tells
_FEWEST_COUNTS = 20  # fewer whole numbers may be chance


@dataclass(frozen=True, eq=False)
class Series(Samples):
    """Each member has an axis of its own. Their combination is rounded to what y can be."""

    piles: tuple[float, ...] = ()  # the values with a mass, among others that have none

    def _cycles(self, *arguments: Any) -> tuple[float, ...]:
        """The members that use them seek their own."""
        return ()

    def holding(self, found: Values) -> Self:
        is_continuous = found.step is None and not found.only_points
        piles = tuple(found.points.tolist()) if is_continuous else ()
        return replace(self, bounds=found.bounds, piles=piles)

    def values_of(self, rows: Array) -> Values:
        found = Values.find(rows, self.bounds, self.masses, self.step, infer_floor=True)
        seen, may_find = rows[~np.isnan(rows)], isinstance(self.masses, str)
        if may_find and found.step is None and not found.only_points and _are_counts(seen):
            return replace(found, step=1.0, origin=0.0)
        return found

    def engine(self, make: Any, values: Array) -> Engine:
        found = self.values_of(values)
        kind = self.holding(found)
        return Rounding(make(kind), OwnUnits(found, None, np.empty(0)), kind)


def _are_counts(values: Array) -> bool:
    is_small = 0 <= values.min() < values.max() <= _LARGEST_COUNT
    return bool(is_small and len(values) >= _FEWEST_COUNTS and is_on(values, 0, 1).all())


class OwnUnits(Axis):
    def forward(self, rows: Array) -> Array:
        return rows

    def back(self, densities: Densities) -> Densities:
        if self.values.only_points:
            points = self.values.points
            return as_masses(densities, points, (points[1:] + points[:-1]) / 2)
        return densities if self.values.step is None else rounded(densities, self.values)


class Rounding(OnAxis):
    def fit(self, values: Array, X: Array, hints: Hints) -> Any:
        state = super().fit(values, X, hints)
        found = {round(cycle): cycle for cycle in self.inner.cycles}
        self.cycles = tuple(found[key] for key in sorted(found) if key != self.season)
        return state

    def admits(self, values: Array) -> bool:
        return self.axis.admits(values) and self.inner.admits(values)
