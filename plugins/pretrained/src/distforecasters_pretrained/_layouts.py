"""How each kind of row becomes series for Chronos, and how its forecasts become rows again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri

from distforecasters.estimators import KernelDensity
from distforecasters.members import Context, Pointwise, RowKind, densities_from_quantiles

from ._network import Array

_MOST_SERIES = 15  # of one curve or distribution; the time grows in proportion
_LATEST = 8  # the mean of this many periods supplies the detail between those series
_LONGEST_JOINED = 100  # the most points of curves that are laid end to end


@dataclass(frozen=True, eq=False)
class Layout:
    """The layout of an ordinary series, and the base of the others.

    A period is first summarised by a *profile*, such as its quantiles. The model forecasts the
    entries `knots` of the profile, or all entries in turn if there are several `cells`.
    """

    kind: RowKind
    knots: Array
    cells: int = 1  # values in each period of each of the model's series
    levels = np.r_[0.01, np.arange(1, 20) / 20, 0.99]  # the quantiles that `rows` takes
    context, rough_context = 2048, 256  # how many values of each series the model sees

    def profiles(self, rows: Array) -> Array:
        return rows

    def series(self, profiles: Array) -> Array:
        """Return the model's series, as (times, series)."""
        return profiles.reshape(-1, 1) if self.cells > 1 else profiles[:, self.knots]

    def drivers(self, X: Array) -> Array:
        """Return the drivers at the times of the model's series."""
        if self.cells > 1 and X.ndim == 3 and X.shape[2] == self.cells:
            return X.swapaxes(1, 2).reshape(len(X) * self.cells, -1)
        return (X.mean(axis=2) if X.ndim == 3 else X).repeat(self.cells, axis=0)

    def rough(self) -> "Layout":
        """Return the layout with a third of the knots."""
        return replace(self, knots=self.knots[1::3]) if len(self.knots) > 9 else self

    def rows(self, quantiles: Array, profiles: Array) -> Any:
        """Make a member's forecast of quantiles (steps, knots or cells, levels), given the past."""
        return densities_from_quantiles(self.levels, quantiles[:, 0], self.kind.bounds)


class Curves(Layout):
    """Curves that join up, as days of load do, form one series. Others have one for each knot."""

    levels = (np.arange(50) + 0.5) / 50

    def rows(self, quantiles: Array, profiles: Array) -> Pointwise:
        if quantiles.shape[1] < profiles.shape[1]:
            usual, points = _usual(profiles)[:, None], np.arange(profiles.shape[1])
            changes = quantiles - usual[self.knots]
            quantiles = usual + make_interp_spline(self.knots, changes, k=1, axis=1)(points)
        return Pointwise(quantiles.mean(axis=2), quantiles.var(axis=2), quantiles=quantiles)


@dataclass(frozen=True, eq=False)
class Distributions(Layout):
    """Densities and samples, of which the model forecasts some quantiles jointly.

    The latest periods' mean quantile function is then bent to pass through those quantiles. That is
    done for a low, a middle and a high forecast of them all, and the three results are mixed.
    """

    scores: Any = None  # the normal scores of a profile's quantiles
    levels = np.array([0.25, 0.5, 0.75])
    context, rough_context = 384, 128

    def profiles(self, rows: Array) -> Array:
        seen, levels = ~np.isnan(rows).all(axis=1), ndtr(self.scores)
        table = np.full((len(rows), len(levels)), np.nan)
        if seen.any() and self.kind.is_pointwise:
            heights = np.nan_to_num(rows[seen])
            table[seen] = self.kind.densities(Pointwise(heights, heights)).ppf(levels)
        elif seen.any():
            table[seen] = np.nanquantile(rows[seen], levels, axis=1, method="hazen").T
        return table

    def rows(self, quantiles: Array, profiles: Array) -> Any:
        usual = _usual(profiles)
        usual += 1e-9 * (np.abs(usual).max() or 1) * self.scores  # separates any ties
        (low, high), knots = self.kind.bounds, usual[self.knots]
        # No quantile goes more than nine tenths of the way to a bound, where mass would pile up.
        limits = knots + 0.9 * (low - knots), knots + 0.9 * (high - knots)
        at_knots = np.sort(quantiles.swapaxes(1, 2).reshape(-1, len(knots)).clip(*limits))
        shifts = np.array([np.interp(usual, knots, each - knots) for each in at_knots])
        # A tail moves with its outer knot, but less and less on the way to a bound.
        with np.errstate(invalid="ignore", divide="ignore"):
            room = np.fmin((usual - low) / (knots[0] - low), (high - usual) / (high - knots[-1]))
        bent = usual + shifts * np.fmin(room, 1)
        densities = densities_from_quantiles(ndtr(self.scores), bent, self.kind.bounds)
        source = self.kind.source(KernelDensity())
        assert source is not None
        forecast = source.summarise(densities, len(self.levels), 0.0)
        if isinstance(forecast, Pointwise):  # only the pattern of the heights' variances matters
            return replace(forecast, variance=forecast.variance + 1e-3 * forecast.mean**2)
        return forecast


def _usual(profiles: Array) -> Array:
    """Return the mean of the latest observed profiles."""
    latest = profiles[~np.isnan(profiles).all(axis=1)][-_LATEST:]
    return np.ma.masked_invalid(latest).mean(axis=0).filled(np.nanmean(latest))


def layout_for(rows: Array, context: Context) -> Layout:
    """Choose the layout for these training rows."""
    kind, width = context.kind, rows.shape[1]
    if context.observations == "curves":
        within, between = np.abs(np.diff(rows)), np.abs(rows[1:, 0] - rows[:-1, -1])
        if 1 < width <= _LONGEST_JOINED and np.nansum(between) < 3 * np.nansum(within) / (
            width - 1
        ):
            return Curves(kind, np.zeros(1, int), width)
        return Curves(kind, np.linspace(0, width - 1, min(width, _MOST_SERIES)).round().astype(int))
    if width == 1:
        return Layout(kind, np.zeros(1, int))
    counts = np.isfinite(rows).sum(axis=1)
    count = np.inf if kind.is_pointwise else max(np.median(counts[counts > 0]), 2)
    top = min(-ndtri(0.5 / count), 3.6)  # the outermost draw of a usual period
    scores = np.linspace(-top, top, 145)
    knots = np.abs(scores - np.linspace(-1, 1, _MOST_SERIES)[:, None] * min(top, 2.1)).argmin(
        axis=1
    )
    return Distributions(kind, knots, scores=scores)
