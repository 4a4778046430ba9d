"""A limit on the upper tail of a series' forecast, from the distribution of its past values."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._numerics.arrays import Array, cell_edges, observed_rows, sorted_quantiles
from .._numerics.densities import Densities
from .powers import Power

_SCORES = np.linspace(0, 4, 17)  # the normal scores at which the past's upper half is tabulated
_SLACK = 1.1  # one forecast may be somewhat wider than the average
_WALK = 6  # a random walk's variance over n steps is 6 times that of its n values about their mean


class PastTail(NamedTuple):
    """The upper half of the past positions' distribution, which limits a forecast's upper tail.

    A conditional distribution is on average no wider than the marginal one. So, on the scale of the
    past's normal scores, a forecast's upper tail is about a standard normal one at most. It is
    measured from the forecast's median, or from the past's if that is higher. Without this limit,
    errors that compound on a bent axis give floods that dwarf the record, and dominate the mean.
    """

    scores: Array
    places: Array  # the quantiles at those scores; the last continues the line past the record
    n_periods: int
    axis: Power  # from the forecasts' units to the positions

    @classmethod
    def of(cls, values: Array, axis: Power) -> "PastTail":
        places = axis.place(values)
        highest = ndtri(1 - 0.5 / np.isfinite(places).sum())
        scores = np.r_[_SCORES[highest > _SCORES], highest]
        quantiles = np.r_[sorted_quantiles(places.ravel(), ndtr(scores[:-1])), np.nanmax(places)]
        slope = np.nanstd(places)
        quantiles = np.r_[quantiles, quantiles[-1] + 1e6 * slope]
        return cls(np.r_[scores, highest + 1e6], quantiles, int(observed_rows(places).sum()), axis)

    def limited(self, forecast: Densities, steps: Array) -> Densities:
        """Compress the part of each density that lies above the limit at its probability level."""
        grid = forecast.grid
        start = np.interp(self.axis.place(forecast.ppf([0.5])), self.places, self.scores)
        widening = _SLACK * np.sqrt(np.maximum(_WALK * steps / self.n_periods, 1))[:, None]
        rise = ndtri(np.clip(forecast.cdf(grid), 0.5, 1 - 1e-12))
        highest = self.axis.place(grid.max())
        places = np.interp(start + widening * rise, self.scores, self.places)
        limits = self.axis.value(np.minimum(places, highest))
        lowered = np.maximum.accumulate(grid - 0.99 * np.maximum(grid - limits, 0), axis=1)
        before, after = np.diff(cell_edges(grid)), np.diff(cell_edges(lowered))
        heights = forecast.heights * before / np.where(after > 0, after, np.inf)
        return Densities(lowered, heights, forecast.masses)
