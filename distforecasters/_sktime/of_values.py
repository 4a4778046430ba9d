"""What forecasters of one value in each period tell of its distribution."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.densities import expectation, guard
from .._panel.frames import per_series
from .._rows.frames import density_frame, output_grid
from .forecaster import Forecaster


class OfValues(Forecaster):
    @per_series
    def predict_density(
        self, fh: Any = None, X: Any = None, grid: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The forecast densities: one row per horizon, with `grid` as columns.

        By default the grid is uneven, and dense where the mass is.
        """
        index, forecast = self._forecast(fh, X)
        return density_frame(
            forecast if grid is None else guard(forecast, self._rows.bounds), index, grid
        )

    def predict_distribution(self, fh: Any = None, X: Any = None) -> Any:
        """The distribution of y, as a `GriddedDistribution`; the same as `predict_proba`."""
        return self.predict_proba(fh, X)

    @per_series
    def predict_exceedance(
        self, fh: Any = None, X: Any = None, *, threshold: ArrayLike
    ) -> pd.DataFrame:
        """The probability that y exceeds `threshold`: a row per horizon, a column per threshold."""
        index, forecast = self._forecast(fh, X)
        thresholds = output_grid(threshold, len(index), "threshold")
        return pd.DataFrame(
            1 - guard(forecast, self._rows.bounds).cdf(thresholds), index, thresholds
        )

    @per_series
    def predict_expectation(
        self, fh: Any = None, X: Any = None, *, function: Callable[[Array], Array]
    ) -> pd.Series:
        """The expectation of a vectorised `function` of y, for each horizon.

        The faint tails beyond the support are left out, so a fast-growing function stays finite.
        """
        index, forecast = self._forecast(fh, X)
        return pd.Series(expectation(forecast, function), index, name=self._columns[0])
