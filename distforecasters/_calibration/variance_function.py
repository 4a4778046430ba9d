"""How the error of a density's height depends on the forecast: its variance function.

As in a generalised linear model (McCullagh and Nelder 1989), it gives only a pattern. It moves with
the mass, so that a cell which was empty in training gets a fitting band once the mass reaches it.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, column_means

_TRIED_SHIFTS = np.array([0, 0.25, 1, 4])  # times the root of the number of cells


@dataclass(frozen=True, eq=False)
class HeightErrors:
    """Each cell's squared error in units that move with the mass: the forecast and its slope."""

    ratios: Array
    floor: Array  # added to a forecast, so that an empty cell is not certain
    shift: float  # in cells: the one that errs as much as a change of the heights by their own size

    @classmethod
    def learn(cls, forecasts: Array, actual: Array) -> "HeightErrors":
        squares = (actual - forecasts) ** 2
        floor = 0.1 * np.sqrt(column_means(squares)) + 1e-150

        def fitted(shift: float) -> "HeightErrors":
            units = cls(np.ones(1), floor, shift).variance(forecasts)
            return cls(column_means(squares / units), floor, shift)

        def deviance(errors: "HeightErrors") -> float:
            variances = errors.variance(forecasts) + 1e-8 * np.nanmean(squares) + 1e-300
            return np.nansum(np.log(variances) + 2 * np.sqrt(squares / variances))

        return min(map(fitted, _TRIED_SHIFTS * np.sqrt(forecasts.shape[1])), key=deviance)

    def variance(self, forecasts: Array) -> Array:
        padded = np.pad(forecasts, [(0, 0), (1, 1)], mode="edge")
        slopes = (np.diff(padded)[:, 1:] ** 2 + np.diff(padded)[:, :-1] ** 2) / 2
        return self.ratios * ((forecasts + self.floor) ** 2 + self.shift**2 * slopes)
