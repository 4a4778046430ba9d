"""Further seasons for smoothing: patterns in the median and the log scale of the distributions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._calibration.mixture import affine
from ..._core.arrays import Array
from ..._core.context import Context
from ..._core.interpolation import interpolate_rows
from ..._time.patterns import SeasonalPattern
from ..._time.seasons import pattern_for
from .cdf_grid import LEVELS
from .variants import location_and_scale

_MEDIAN = len(LEVELS) // 2


@dataclass(frozen=True, eq=False)
class LocationScaleSeasons:
    pattern: SeasonalPattern

    @classmethod
    def learn(
        cls, sp: Any, context: Context, times: Array, quantiles: Array
    ) -> "LocationScaleSeasons | None":
        series, scales = np.full((times[-1] + 1, 2), np.nan), location_and_scale(quantiles)[1][:, 0]
        series[times, 0] = quantiles[:, _MEDIAN]
        series[times, 1] = np.log(np.maximum(scales, 1e-3 * scales.mean() or 1.0))
        pattern = pattern_for(sp, context, series, series[:, :0])
        return None if pattern is None else cls(pattern)

    def _at(self, times: Array) -> tuple[Array, Array]:
        shifts, logs = np.hsplit(self.pattern.at(times), 2)
        return shifts, np.exp(logs)

    def removed(self, densities: Any, times: Array) -> Any:
        (shifts, factors), medians = self._at(times), densities.ppf([0.5])
        return affine(densities, 1 / factors, medians - shifts - medians / factors)

    def in_quantiles(self, quantiles: Array, times: Array) -> Array:
        """Adjusted quantile functions, with the seasons of these times."""
        (shifts, factors), medians = self._at(times), quantiles[:, [_MEDIAN]]
        return medians + shifts + factors * (quantiles - medians)

    def in_cdfs(self, cdfs: Array, points: Array, times: Array, edges: Array) -> Array:
        """Adjusted cdfs at some points, with the seasons of these times and at the `edges`."""
        shifts, factors = self._at(times)
        medians = interpolate_rows(np.array([0.5]), np.sort(cdfs), points)
        return interpolate_rows(medians + (edges - medians - shifts) / factors, points, cdfs)
