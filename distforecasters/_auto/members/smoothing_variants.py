"""The variants of exponential smoothing for distributions, and the grids that they work on.

Each `Variant` forecasts by a weighted sum of past cdfs, of their logits, or of past quantile
functions. Averaging cdfs is a linear pool (Stone 1961), and averaging quantiles is Vincent's (1912)
rule.

The variants are compared and combined as cdfs on a common grid. Rows of heights use the edges of
the user's cells (`FixedCdfGrid`). Samples use a grid that follows the mass (`AdaptiveCdfGrid`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._base.component import fresh
from ..._base.grid import Grid
from ..._base.rows import EstimatedDensities, GivenDensities, RowKind
from ..._numerics.arrays import (
    Array,
    batch_slices,
    cell_edges,
    enclosed,
    interpolate_rows,
    running_sums,
    shares_below,
    sorted_quantiles,
    stretched,
)
from ..._numerics.densities import Densities, regrid
from ...estimators import KernelDensity
from .linear_filters import Variant, holt_winters, trends

# Probability levels, evenly spaced in the middle and finer in the tails, out to 1 in 300,000.
LEVELS = np.unique(
    np.r_[np.linspace(0.02, 0.98, 97), ndtr(np.linspace(2.1, 4.5, 16) * [[-1], [1]]).ravel()]
)
_CENTRAL = slice(np.searchsorted(LEVELS, 0.02), np.searchsorted(LEVELS, 0.98, "right"))
# The bandwidth is reduced because a forecast pools up to 400 periods, and the best bandwidth falls
# with the fifth root of the sample size.
POOLED_KERNEL = KernelDensity(adjust=0.3)
TRIAL_POINTS, POINTS = 97, 449  # grid sizes for a backtest and for a forecast
_MOST_RANKS = 400  # order statistics kept per period: as many as a forecast's grid resolves
_ROWS_PER_BATCH = 100  # bounds the memory
_ROUGH_ROWS = (
    25  # a grid still resolves this many distributions, if each moves by a third of its width
)
_ROWS_TO_TRUST_A_GAP = 10  # fewer periods could leave a range of cells empty by chance
_FENCE = 20.0  # a value this many widths of the central 96% beyond that range is an outlier


@dataclass(frozen=True, eq=False)
class FixedCdfGrid:
    """The grid of cell edges for rows of heights, which preserves each cell's mass exactly."""

    source: GivenDensities
    is_fixed = True

    @property
    def _edges(self) -> Array:
        return self.source.grid.cell_edges

    def densities(self, values: Array) -> Densities:
        """Convert non-empty rows of heights to piecewise constant densities."""
        steps = Grid(self.source.grid.points, self._edges).densities(values)
        # A broadcast array is reloaded in another memory layout, which changes the rounding.
        return Densities(steps.grid.copy(), steps.heights)

    def as_observed(self, densities: Densities) -> Densities:
        """Discretise densities on the user's cells, as the observed rows are."""
        return self.densities(self.source.grid.read(densities))

    def batches(self, count: int, is_rough: bool = False) -> list[slice]:
        """Split `count` forecasts into batches that share a grid."""
        return batch_slices(count, _ROWS_PER_BATCH)

    def edges(self, quantiles: Array, size: int) -> Array:
        return self._edges

    def observed(self, values: Array, edges: Array) -> Array:
        """Return the cdfs of the observed rows, against which forecasts are scored."""
        return running_sums(values * np.diff(edges))

    def heights(self, cdfs: Array, past: Densities | None = None) -> Array:
        """Convert cdfs to heights. Interior cells that are empty throughout `past` stay empty."""
        masses = np.diff(rising(cdfs))
        lost = masses.sum(axis=-1) < 1e-12  # mass that drifted off the grid goes to an end cell
        masses[..., 0] += lost * (cdfs[..., 0] > 0.5)
        masses[..., -1] += lost * (cdfs[..., 0] <= 0.5)
        if past is not None and len(past) >= _ROWS_TO_TRUST_A_GAP:
            used = past.heights[:, ::2].any(axis=0)
            masses = masses * np.where(enclosed(used) & ~used, 1e-9, 1)
        return masses / masses.sum(axis=-1, keepdims=True) / np.diff(self._edges)


@dataclass(frozen=True, eq=False)
class AdaptiveCdfGrid:
    """A grid for rows of samples, which is placed anew to follow each forecast's mass."""

    source: EstimatedDensities
    is_fixed = False

    def densities(self, values: Array) -> Densities:
        return self.source.densities(values)

    def as_observed(self, densities: Densities) -> Densities:
        return densities

    def batches(self, count: int, is_rough: bool = False) -> list[slice]:
        """Give each forecast its own grid, since a shared one would leak the others' data.

        That trace does not matter to rough forecasts.
        """
        size = _ROUGH_ROWS if is_rough else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def edges(self, quantiles: Array, size: int) -> Array:
        """Place grid points by the pooled `quantiles`, and add even ones for tails and gaps."""
        pooled = np.sort(quantiles, axis=None)
        low, high = sorted_quantiles(quantiles[:, _CENTRAL].ravel(), [0.01, 0.99])
        least, most = self.source.bounds
        # If all quantiles lie beyond one bound, the grid covers a strip just inside that bound.
        first = max(min(max(pooled[0], low - _FENCE * (high - low)), most - (high - low)), least)
        last = min(max(min(pooled[-1], high + _FENCE * (high - low)), least + (high - low)), most)
        within = slice(np.searchsorted(pooled, first, "right"), np.searchsorted(pooled, last))
        points = stretched(np.concatenate([[first], pooled[within], [last]]), size)
        points[-1] = last
        return np.unique(np.r_[points, np.linspace(first, last, size // 8)])

    def observed(self, values: Array, edges: Array) -> Array:
        return shares_below(values, edges)

    def distributions(self, cdfs: Array, edges: Array) -> Densities:
        """Convert cdfs to densities. Mass beyond a bound goes to the cell next to it."""
        below = rising(cdfs)
        below[:, 0] *= edges[0] > self.source.bounds[0]
        below[:, -1] = np.maximum(below[:, -1], edges[-1] >= self.source.bounds[1])
        steps = np.repeat(np.diff(below) / np.diff(edges), 2, axis=1)
        return regrid(Densities(np.repeat(edges, 2)[1:-1], steps), edges)


CdfGrid = FixedCdfGrid | AdaptiveCdfGrid


def cdf_grid_for(source: GivenDensities | EstimatedDensities) -> CdfGrid:
    return FixedCdfGrid(source) if isinstance(source, GivenDensities) else AdaptiveCdfGrid(source)


def pooled_cdf_grid(kind: RowKind) -> CdfGrid:
    """Return the representation as cdfs of rows of this kind, with the default kernel."""
    source = kind.source(fresh(POOLED_KERNEL))
    assert source is not None, "curves have no cdf"
    return cdf_grid_for(source)


def rising(cdfs: Array) -> Array:
    """Make each row a valid cdf, by clipping it to [0, 1] and sorting it."""
    return np.sort(np.clip(cdfs, 0, 1), axis=-1)


def loss_scale(edges: Array) -> Array:
    """Return weights for the errors of a cdf, so that their squares sum to the Cramér distance."""
    return np.sqrt(np.diff(cell_edges(edges)))


def rank_levels(values: Array) -> Array:
    """Return the plotting positions for the median sample size, with the tails of `LEVELS`."""
    counts = (~np.isnan(values)).sum(axis=1)
    count = min(int(np.median(counts[counts > 0])), _MOST_RANKS)
    tail = LEVELS[0.25 / count > LEVELS]
    return np.r_[tail, (np.arange(count) + 0.5) / count, 1 - tail[::-1]]


def order_statistics(values: Array, densities: Densities, levels: Array) -> Array:
    """Return each period's empirical quantiles, which have no kernel smoothing.

    At levels beyond a period's most extreme draws, the quantiles of its estimated density are used.
    """
    counts, ordered = (~np.isnan(values)).sum(axis=1, keepdims=True), np.sort(values, axis=1)
    places, ordered = levels * counts - 0.5, np.fmax.accumulate(ordered, axis=1)
    ordered = np.pad(ordered, [(0, 0), (0, 1)], mode="edge")
    empirical = interpolate_rows(places, np.arange(ordered.shape[1]), ordered)
    is_below, is_above = places < -1e-9, places > counts - 1 + 1e-9
    tails, outer = empirical.copy(), (is_below | is_above).any(axis=0)
    tails[:, outer] = densities.ppf(levels[outer])
    upper = np.where(is_above, np.maximum(tails, empirical), empirical)
    return np.where(is_below, np.minimum(tails, empirical), upper)


class SmoothingStatistics(NamedTuple):
    """The estimates that the series of a panel share for exponential smoothing."""

    period: int | None
    shape: Array  # the typical standardised quantile function
    grams: Array | None = None  # the variants' mean error cross products, near and far ahead
    variants: list[Variant] | None = None  # the variants to which `grams` belong


def location_and_scale(quantiles: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of each row's central quantiles, as columns."""
    central = quantiles[:, (LEVELS > 0.07) & (LEVELS < 0.93)]
    return central.mean(axis=1, keepdims=True), central.std(axis=1, keepdims=True)


def standard_shapes(quantiles: Array) -> Array:
    """Standardise quantile functions by their location and scale. A constant row becomes zero."""
    location, scale = location_and_scale(quantiles)
    return (quantiles - location) / np.where(scale > 0, scale, np.inf)


# Discount factors: the share of its weight that a period keeps as each later one arrives. The
# factor 1 gives the mean of all periods, and 0 gives the last period.
_KEPT = (1.0, 0.98, 0.95, 0.8, 0.4, 0.0)
_KEPT_QUANTILES = (0.97, 0.9, 0.65, 0.4)  # effective memories from thirty periods down to two
_KEPT_SEASONS = (1.0, 0.9, 0.65, 0.0)  # from the mean of all cycles to the last cycle alone


def all_variants(
    period: int | None, possible: Sequence[int], logits: bool, shapes: bool
) -> list[Variant]:
    """List the variants. Those of a season that is only `possible` are fewer than a `period`'s."""
    seasons = [] if period is None else [period]
    variants = [Variant("cdf", kept) for kept in _KEPT]
    variants += [Variant("quantile", kept) for kept in _KEPT_QUANTILES]
    if shapes:
        variants += [Variant("shape", kept) for kept in (1.0, 0.8, 0.4)]
        variants += [Variant("shape", 0.9, season) for season in seasons]
    for season in possible:
        variants += [Variant("cdf", 0.9, season), *holt_winters("quantile", season)[1::2]]
    for season in seasons:
        variants += [Variant("cdf", kept, season) for kept in _KEPT_SEASONS]
        variants += holt_winters("quantile", season)
    for space in ["quantile", "location and scale", *["logit"] * logits]:
        variants += trends(space)
    return variants
