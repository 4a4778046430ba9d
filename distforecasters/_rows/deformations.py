"""How a period's distribution departs from its forecast, in a form that suits any other forecast.

A period's quantiles are read in the forecast's cdf, as normal scores: this is its normal Q-Q curve,
after the probability integral transform. Read back through another forecast, the curve gives a
period as it might be observed, with a real period's sampling noise, and within that forecast's
bounds, masses and bins.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._core.arrays import Array
from .._core.densities import Densities, guard
from .._core.interpolation import interpolate_rows
from .base import Rows
from .heights import Heights

_SCORES = np.linspace(-4.5, 4.5, 181)  # at which the curve of a density is read
_EDGE = 1e-13  # of a cdf, past which it is rounding
_CENTRAL = 2.0  # normal scores, within which a curve's shift and slope are measured
_LIKE_SIZE, _FEWEST_LIKE = 2.0, 20  # a factor on the usual count of draws; and periods within it


@dataclass(frozen=True, eq=False)
class Deformations:
    """Curves have a column for each of the normal `scores`."""

    kind: Rows
    scores: Array

    @classmethod
    def of(cls, kind: Rows, values: Array) -> "Deformations":
        """For samples, with a score for each draw of a usual one of these periods."""
        if isinstance(kind, Heights):
            return cls(kind, _SCORES)
        counts = (~np.isnan(values)).sum(axis=1)
        count = int(np.median(counts[counts > 0]))
        return cls(kind, ndtri((np.arange(count) + 0.5) / count))

    def forecasts(self, prediction: object) -> Densities:
        """With tails that reach any value that may come, unless they are of counts."""
        densities = self.kind.densities(prediction)
        return guard(densities, self.kind.bounds) if densities.heights.any() else densities

    def are_usual(self, values: Array) -> Array:
        """Which periods have about the usual sampling noise; all, if too few have."""
        if isinstance(self.kind, Heights):
            return np.ones(len(values), bool)
        ratios = (~np.isnan(values)).sum(axis=1) / len(self.scores)
        like = (ratios >= 1 / _LIKE_SIZE) & (ratios <= _LIKE_SIZE)
        return like | (like.sum() < _FEWEST_LIKE)

    def periods(self, values: Array) -> Array | Densities:
        """Rows, as a statistic takes them."""
        return self.kind.grid.densities(values) if isinstance(self.kind, Heights) else values

    def curves(self, forecasts: Densities, values: Array) -> Array:
        """Of observed periods."""
        if isinstance(self.kind, Heights):
            return _scores(forecasts.cdf(self.kind.grid.densities(values).ppf(ndtr(self.scores))))
        ordered = np.fmax.accumulate(np.sort(values, axis=1), axis=1)
        counts = (~np.isnan(values)).sum(axis=1, keepdims=True)
        levels = forecasts.cdf(ordered)
        if forecasts.masses is not None:  # tied draws are spread evenly over their mass
            draws = np.where(np.arange(values.shape[1]) < counts, ordered, np.inf)
            first, last = (rankdata(draws, method, axis=1) for method in ("min", "max"))
            above = (last - np.arange(values.shape[1]) - 0.5) / (last - first + 1)
            levels -= forecasts.pmf(ordered) * above
        return _scores(np.take_along_axis(levels, (ndtr(self.scores) * counts).astype(int), 1))

    def rows(self, forecast: Densities, curves: Array) -> Array:
        """The periods that these curves make of one forecast: rising draws, or heights."""
        if not isinstance(self.kind, Heights):
            return forecast.ppf(ndtr(curves).ravel()).reshape(curves.shape)
        edges = self.kind.grid.cell_edges
        rising = curves + 1e-9 * self.scores
        below = ndtr(interpolate_rows(_scores(forecast.cdf(edges))[0], rising, self.scores))
        least = ndtr(self.scores[0])  # past a curve's ends, its period was empty
        below = np.clip((below - least) / (1 - 2 * least), 0, 1)
        below[:, 0], below[:, -1] = 0, 1
        return np.maximum(np.diff(below), 0) / np.diff(edges)

    def shifts_and_slopes(self, curves: Array) -> tuple[Array, Array]:
        """Of the straight line through the middle of each curve."""
        central = np.abs(self.scores) <= _CENTRAL
        scores, curves = self.scores[central], curves[..., central]
        slopes = curves @ scores / (scores @ scores or 1.0)
        return curves.mean(axis=-1), np.maximum(slopes, 0.01)


def _scores(levels: Array) -> Array:
    return ndtri(np.clip(levels, _EDGE, 1 - _EDGE))
