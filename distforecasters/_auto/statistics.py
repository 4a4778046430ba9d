"""Summaries of one period's distribution: named statistics, and its Q-Q curve against a forecast.

`Statistic` computes what users ask for by name, such as "p95". `Deformations` expresses a period's
forecast error as a Q-Q curve, which can be applied to any other forecast to simulate a period.
"""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._base.backtest import RoughTargets
from .._base.member import Engine
from .._base.rows import Heights, Rows
from .._numerics import densities
from .._numerics.arrays import Array, interpolate_rows, observed_rows, sorted_quantiles
from .._numerics.densities import Densities, guard
from .._numerics.predictions import Prediction

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_SIGNS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
# A function of draws is applied to a density's quantiles at these levels.
_STAND_INS = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Statistic:
    """A statistic of each period, computed from NaN-padded rows of draws or from densities."""

    name: str
    of_draws: Callable[[Array], Array]
    of_densities: Callable[[Densities], Array]

    def __call__(self, periods: Array | Densities) -> Array:
        if isinstance(periods, Densities):
            return self.of_densities(periods)
        return self.of_draws(periods)

    @classmethod
    def read(cls, given: object) -> "Statistic":
        """Parse a name such as "mean", "p95" or ">2.5", or wrap a function of a period's draws."""
        if callable(given):
            return _of_function(given)
        name = given.replace(" ", "").lower() if isinstance(given, str) else ""
        if name == "mean":
            return cls(name, lambda rows: np.nanmean(rows, axis=1), densities.mean)
        if name == "std":
            return cls(
                name, lambda rows: np.nanstd(rows, axis=1), lambda d: densities.variance(d) ** 0.5
            )
        found = re.fullmatch(f"p{_NUMBER}", "p50" if name == "median" else name)
        if found and 0 <= float(found[1]) <= 100:
            level = [float(found[1]) / 100]
            return cls(
                name, lambda rows: sorted_quantiles(rows, level)[:, 0], lambda d: d.ppf(level)[:, 0]
            )
        if found := re.fullmatch(f"([<>]=?){_NUMBER}", name):
            return _share(name, found[1], float(found[2]))
        raise ValueError(
            "statistic must be 'mean', 'median', 'std', a percentile from 'p0' to 'p100', a share "
            f"such as '>2.5' or '<=0', or a function of one period's draws; got {given!r}."
        )


def _share(name: str, sign: str, limit: float) -> Statistic:
    """Return the statistic that is the share of a period's values above or below `limit`."""

    def of_draws(rows: Array) -> Array:
        return _SIGNS[sign](rows, limit).sum(axis=1) / (~np.isnan(rows)).sum(axis=1)

    def of_densities(each: Densities) -> Array:
        below = each.cdf([limit])[:, 0]  # an observed period's density has no point masses
        return np.clip(below if "<" in sign else 1 - below, 0, 1).round(12)

    return Statistic(f"share {name}", of_draws, of_densities)


def _of_function(function: Callable[[Array], object]) -> Statistic:
    name = getattr(function, "__name__", "").strip("<>").replace("lambda", "") or "statistic"

    def of_draws(rows: Array) -> Array:
        found = np.array([function(row[~np.isnan(row)]) for row in rows], dtype=float)
        if found.size != len(rows) or not np.isfinite(found).all():
            raise ValueError(f"The function {name} must give one finite number for each period.")
        return found.ravel()

    return Statistic(name, of_draws, lambda each: of_draws(each.ppf(_STAND_INS)))


# The normal scores at which a density's Q-Q curve is evaluated.
_SCORES = np.linspace(-4.5, 4.5, 181)
_EDGE = 1e-13  # cdf values closer than this to 0 or 1 are rounding error
_CENTRAL = 2.0  # a curve's shift and slope are measured within this normal score of 0
# A period's sample size is usual within this factor of the median; at least this many such periods
# are needed to leave the others out.
_LIKE_SIZE, _FEWEST_LIKE = 2.0, 20


@dataclass(frozen=True, eq=False)
class Deformations:
    """Converts between periods and their normal Q-Q curves against a forecast.

    A period's quantiles are passed through the forecast's cdf (the probability integral transform)
    and expressed as normal scores. The resulting curve has a column for each of `scores`. Passing
    it through another forecast's quantile function gives a period as it might be observed: with a
    real period's sampling noise, and within that forecast's bounds, point masses and bins.
    """

    kind: Rows
    scores: Array

    @classmethod
    def of(cls, kind: Rows, values: Array) -> "Deformations":
        """Choose the normal scores. Samples get one for each draw of a period of median size."""
        if isinstance(kind, Heights):
            return cls(kind, _SCORES)
        counts = (~np.isnan(values)).sum(axis=1)
        count = int(np.median(counts[counts > 0]))
        return cls(kind, ndtri((np.arange(count) + 0.5) / count))

    def forecasts(self, prediction: object) -> Densities:
        """Return a prediction as densities, with faint tails added unless it is discrete.

        The tails make sure that any value that may be observed has a normal score.
        """
        densities = self.kind.densities(prediction)
        return guard(densities, self.kind.bounds) if densities.heights.any() else densities

    def have_usual_size(self, values: Array) -> Array:
        """Flag the periods of about the usual sample size. All densities have that."""
        ratios = (~np.isnan(values)).sum(axis=1) / len(self.scores)
        return (ratios >= 1 / _LIKE_SIZE) & (ratios <= _LIKE_SIZE) | self.kind.is_pointwise

    def are_usual(self, values: Array) -> Array:
        """Flag the periods of about the usual sample size, or all periods if too few are."""
        like = self.have_usual_size(values)
        return like | (like.sum() < _FEWEST_LIKE)

    def periods(self, values: Array) -> Array | Densities:
        """Return the rows in the form that a `Statistic` takes: draws, or densities."""
        return self.kind.grid.densities(values) if isinstance(self.kind, Heights) else values

    def curves(self, forecasts: Densities, values: Array) -> Array:
        """Return the Q-Q curve of each observed period against its forecast."""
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
        """Apply Q-Q curves to one forecast, and return rows of sorted draws or of heights."""
        if not isinstance(self.kind, Heights):
            return forecast.ppf(ndtr(curves).ravel()).reshape(curves.shape)
        edges = self.kind.grid.cell_edges
        rising = curves + 1e-9 * self.scores
        below = ndtr(interpolate_rows(_scores(forecast.cdf(edges))[0], rising, self.scores))
        least = ndtr(self.scores[0])  # the period had no mass beyond the ends of its curve
        below = np.clip((below - least) / (1 - 2 * least), 0, 1)
        below[:, 0], below[:, -1] = 0, 1
        return np.maximum(np.diff(below), 0) / np.diff(edges)

    def shifts_and_slopes(self, curves: Array) -> tuple[Array, Array]:
        """Return the intercept and the slope of a line fitted to the middle of each curve."""
        central = np.abs(self.scores) <= _CENTRAL
        scores, curves = self.scores[central], curves[..., central]
        slopes = curves @ scores / (scores @ scores or 1.0)
        return curves.mean(axis=-1), np.maximum(slopes, 0.01)


ERROR_PERIODS = 200  # periods of past errors, which give a 90% band's coverage to within 2%
_WARM_UP = 8  # the first eighth of the periods is skipped, since its forecasts had little data


@dataclass(frozen=True, eq=False)
class PastErrors:
    """The Q-Q curves of a model's latest periods against their one-step forecasts."""

    deformations: Deformations
    curves: Array  # a row for each period, oldest first

    @classmethod
    def of(cls, engine: Engine, kind: Rows, values: Array, X: Array) -> "PastErrors":
        """Forecast the latest periods of the series again, and measure their errors."""
        seen = np.flatnonzero(observed_rows(values))
        if len(seen) < 2:
            raise ValueError("The forecaster has seen one period only, so it has no errors yet.")
        # The second period's forecast has seen no change, so it is skipped if there are enough.
        seen = seen[max(len(seen) // _WARM_UP, 1 + (len(seen) > 5)) :][-ERROR_PERIODS:]
        deformations = Deformations.of(kind, values[seen])
        seen = seen[deformations.are_usual(values[seen])]
        past = deformations.forecasts(engine.hindcast(values, X, RoughTargets(seen)))
        return cls(deformations, deformations.curves(past, values[seen]))

    def after(self, forecasts: Prediction, values: Array) -> "PastErrors":
        """Add the errors of new periods, given their one-step forecasts."""
        is_kept = observed_rows(values) & self.deformations.have_usual_size(values)
        if not is_kept.any():
            return self
        past = self.deformations.forecasts(forecasts[is_kept])
        curves = np.vstack([self.curves, self.deformations.curves(past, values[is_kept])])
        return replace(self, curves=curves[-ERROR_PERIODS:])


def _scores(levels: Array) -> Array:
    return ndtri(np.clip(levels, _EDGE, 1 - _EDGE))
