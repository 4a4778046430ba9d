"""Batches of piecewise-linear densities, with exact formulas.

`Densities` evaluates the pdf, the cdf and the quantiles. The functions after it give moments and
expected distances, move densities between grids, join batches, and truncate and mix densities on
grids that suit all of their rows.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import kernels
from .arrays import UNBOUNDED, Array, Bounds, cell_edges, interpolate_rows, kernel_rows, nonzero

# Three Gauss–Legendre points per cell integrate polynomials up to degree 5 exactly.
_GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18

# The tails that `guard` adds: the distances of their grid points from the support, in widths of the
# support, and their mass on each side.
_GUARD_DISTANCES = np.concatenate([[0.0], np.geomspace(0.01, 1e6, 47)])
_GUARD_MASS = 1e-7  # far below any quantile level in use, so that no quantile moves

# The levels of the quantiles that represent each row when rows are pooled.
_POOLED_LEVELS = np.linspace(0.01, 0.99, 50)
_MIXTURE_POINTS = 513  # twice the working grid, so that mixing blurs little


class Densities:
    """A batch of densities, one per row, that are linear between grid points and zero outside.

    This container is the package's own design. Indexing it selects rows.

    Parameters
    ----------
    grid : array of shape (n_points,) or (n_densities, n_points)
        Points in rising order. A repeated point makes a jump.
    heights : array of shape (n_densities, n_points)
        Non-negative heights. Each row is scaled to integrate to 1; a row without mass becomes NaN,
        which marks a missing period.
    masses : array of shape (n_densities, n_points), optional
        Point masses at the grid points. They are scaled along with the heights, so that the total
        mass is 1.

    Examples
    --------
    >>> triangle = Densities(grid=[0, 1, 2], heights=[[0, 5, 0]])
    >>> triangle.pdf([0.5, 1.0]).tolist()
    [[0.5, 1.0]]
    >>> triangle.cdf([0.5]).tolist(), triangle.ppf([0.5]).tolist()
    ([[0.125]], [[1.0]])
    """

    masses: Array | None = None

    def __init__(
        self, grid: ArrayLike, heights: ArrayLike, masses: ArrayLike | None = None
    ) -> None:
        grid, heights = np.atleast_2d(np.asarray(grid, float), np.asarray(heights, float))
        if grid.shape[1] != heights.shape[1] or len(grid) not in (1, len(heights)):
            grid, heights = np.broadcast_arrays(grid, heights)
        mass = kernels.rows.trapezoids(kernel_rows(grid), np.require(heights, float, ["C", "W"]))
        if masses is not None:
            masses = np.atleast_2d(np.asarray(masses, float))
            mass = mass + masses.sum(axis=1)
        total = np.where(mass > 0, mass, np.nan)[:, None]
        self.heights = heights / total
        self.grid = grid if len(grid) == len(heights) else np.broadcast_to(grid, heights.shape)
        if masses is not None:
            self.masses = masses / total

    def __len__(self) -> int:
        return len(self.heights)

    def __getitem__(self, rows: Any) -> Self:
        selected = object.__new__(type(self))  # the rows are normalised already
        selected.grid, selected.heights = np.atleast_2d(self.grid[rows], self.heights[rows])
        if self.masses is not None:
            selected.masses = np.atleast_2d(self.masses[rows])
        return selected

    def pmf(self, x: ArrayLike) -> Array:
        """Return the point mass at each value.

        Parameters
        ----------
        x : array of shape (n_values,) or (n_densities, n_values)
            The values, either shared by all densities or for each.

        Returns
        -------
        array of shape (n_densities, n_values)
        """
        x = np.atleast_2d(np.asarray(x, float))
        found = np.zeros((len(self), x.shape[1]))
        for column in [] if self.masses is None else np.flatnonzero(self.masses.any(axis=0)):
            found += point_masses(self)[:, [column]] * (x == self.grid[:, [column]])
        return found

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density of the continuous part at each value.

        Parameters
        ----------
        x : array of shape (n_values,) or (n_densities, n_values)
            The values, either shared by all densities or for each.

        Returns
        -------
        array of shape (n_densities, n_values)
        """
        return self._evaluate(x, kernels.rows.pdf)

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability at or below each value.

        Parameters
        ----------
        x : array of shape (n_values,) or (n_densities, n_values)
            The values, either shared by all densities or for each.

        Returns
        -------
        array of shape (n_densities, n_values)
        """
        return self._evaluate(x, kernels.rows.cdf)

    def ppf(self, p: ArrayLike) -> Array:
        """Return the quantile at each level.

        Parameters
        ----------
        p : array of shape (n_levels,) or (n_densities, n_levels)
            Levels from 0 to 1, either shared by all densities or for each.

        Returns
        -------
        array of shape (n_densities, n_levels)
        """
        return self._evaluate(p, kernels.rows.ppf)

    def _evaluate(self, x: ArrayLike, kernel: Callable[..., None]) -> Array:
        x = kernel_rows(x)
        out = np.empty((len(self), x.shape[1]))
        masses = np.zeros(self.grid.shape[1]) if self.masses is None else self.masses
        kernel(x, *map(kernel_rows, (self.grid, self.heights, masses)), out)
        return out


def point_masses(densities: Densities) -> Array:
    """Return the point mass at each grid point, which is zero where there is none."""
    if densities.masses is None:
        return np.broadcast_to(np.zeros(densities.grid.shape[1]), densities.grid.shape)
    return densities.masses


def integrate(densities: Densities, integrand: Callable[[Array], Array]) -> Array:
    """Integrate over each row's grid, exactly for piecewise polynomials up to degree 5."""
    widths = np.diff(densities.grid)
    points = densities.grid[:, :-1, None] + widths[..., None] * _GAUSS_POINTS
    values = integrand(points.reshape(len(densities), -1)).reshape(points.shape)
    return np.vecdot(values @ _GAUSS_WEIGHTS, widths)


def expectation(densities: Densities, function: Callable[[Array], Array]) -> Array:
    """Return E function(X) for each row."""
    spread = integrate(densities, lambda x: function(x) * densities.pdf(x))
    if densities.masses is None:
        return spread
    at_masses = np.where(densities.masses > 0, function(densities.grid), 0)
    return spread + np.vecdot(densities.masses, at_masses)


def mean(densities: Densities) -> Array:
    """Return each row's mean. Summing about the median avoids rounding error far from zero."""
    median = densities.ppf([0.5])
    return median[:, 0] + expectation(densities, lambda x: x - median)


def variance(densities: Densities) -> Array:
    """Return each row's variance."""
    centre = mean(densities)[:, None]
    return expectation(densities, lambda x: (x - centre) ** 2)


def self_distance(densities: Densities) -> Array:
    """Return E|X − X′| = 2 ∫ F (1 − F) for each row, where X′ is an independent copy of X."""
    return 2 * integrate(densities, lambda x: 0.25 - (densities.cdf(x) - 0.5) ** 2)


def distance_to(densities: Densities, x: Array) -> Array:
    """Return E|X − x| = 2 ∫ˣ F − (x − E X), for `x` of shape (n,) or (n_densities, n)."""
    integral = densities._evaluate(x, kernels.rows.integrated_cdf)
    return 2 * integral - (x - mean(densities)[:, None])


def regrid(densities: Densities, grid: Array) -> Densities:
    """Move each row to `grid` cell by cell, so that no narrow peak falls between points.

    Mass outside the grid is dropped, unless nothing else is left: then it goes to the near end.
    """
    edges = cell_edges(grid)
    below = densities.cdf(edges)
    below[:, :1] -= densities.pmf(edges[..., :1])
    mass = np.maximum(np.diff(below), 0)
    mass[:, 0] += 1e-12 * below[:, 0]
    mass[:, -1] += 1e-12 * (1 - below[:, -1])
    widths = np.diff(edges)
    return Densities(grid, mass / np.where(widths > 0, widths, np.inf))


def with_width(grid: Array, heights: Array, masses: Array, bounds: Bounds) -> Densities:
    """Build densities, and widen the grid of any row that is a single point mass.

    `guard` measures its tails in widths of the grid, so that width must not be zero.
    """
    sizes = nonzero(np.abs(grid[:, :1]))
    room = 1e-3 * sizes * (np.ptp(grid, axis=1, keepdims=True) == 0)
    ends = np.clip(np.hstack([grid[:, :1] - room, grid[:, -1:] + room]), *bounds)
    grid = np.hstack([ends[:, :1], grid, ends[:, 1:]])
    heights = np.pad(heights * (room == 0), [(0, 0), (1, 1)], mode="edge")
    return Densities(grid, heights, np.pad(masses, [(0, 0), (1, 1)]))


def pad_points(values: Array, size: int) -> Array:
    """Pad a grid or its heights to `size` by repeating the last, which changes no density."""
    extra = values[..., -1:].repeat(size - values.shape[-1], axis=-1)
    return np.concatenate([values, extra], axis=-1)


def stack(batches: Sequence[Densities]) -> Densities:
    """Join the rows of several batches into one batch."""
    size = max(batch.grid.shape[1] for batch in batches)
    masses = None
    if any(batch.masses is not None for batch in batches):
        parts = map(point_masses, batches)
        masses = np.vstack([np.pad(part, [(0, 0), (0, size - part.shape[1])]) for part in parts])
    grid = np.concatenate([pad_points(batch.grid, size) for batch in batches])
    heights = np.concatenate([pad_points(batch.heights, size) for batch in batches])
    return Densities(grid, heights, masses)


def interleave(batches: Sequence[Densities]) -> Densities:
    """Join batches in the order that `mix` takes: all first rows, then all second rows, etc."""
    places = np.arange(len(batches) * len(batches[0])).reshape(len(batches), -1)
    return stack(batches)[places.T.ravel()]


def guard(densities: Densities, bounds: Bounds) -> Densities:
    """Add faint power-law tails within the bounds, so that any outcome has a finite log score."""
    low, high = densities.grid[:, :1], densities.grid[:, -1:]
    width = high - low
    left = np.maximum(low - width * _GUARD_DISTANCES[::-1], bounds[0])
    right = np.minimum(high + width * _GUARD_DISTANCES, bounds[1])
    grid = np.hstack([left, densities.grid, right])
    beyond = np.maximum(np.maximum(low - grid, grid - high), 0) / width
    floor = 4 * _GUARD_MASS / width * (1 + beyond) ** -5.0
    padding = len(_GUARD_DISTANCES)
    both_sides = [(0, 0), (padding, padding)]
    heights = np.pad(densities.heights, both_sides) + floor
    # Where a bound cuts a tail to nothing, its points must carry the height at that bound.
    heights[:, :padding] = np.where(left[:, :1] < low, heights[:, :padding], heights[:, [padding]])
    edge = heights[:, [-padding - 1]]
    heights[:, -padding:] = np.where(right[:, -1:] > high, heights[:, -padding:], edge)
    masses = None if densities.masses is None else np.pad(densities.masses, both_sides)
    return Densities(grid, heights, masses)


def truncate(densities: Densities, bounds: Bounds) -> Densities:
    """Condition each density on lying within the bounds.

    A density with no mass inside them is moved next to the bound that it has passed.
    """
    grid = densities.grid
    if bounds[0] <= grid.min() and grid.max() <= bounds[1]:
        return densities
    clipped = np.clip(grid, *bounds)
    cut = Densities(clipped, np.where(clipped == grid, densities.heights, densities.pdf(clipped)))
    for row in np.flatnonzero(np.isnan(cut.heights[:, 0])):
        strip = np.linspace(*reach(densities[[row]], bounds, tail=0, fence=0), grid.shape[1])
        clipped[row], cut.heights[row] = strip, regrid(densities[[row]], strip).heights
    return Densities(clipped, cut.heights)


def reach(densities: Densities, bounds: Bounds, tail: float, fence: float) -> Bounds:
    """Return an interval within the bounds that holds all but a `tail` on each side of each row.

    To leave out gross outliers, the interval extends beyond the central 96% of the pooled rows by
    at most `fence` times the width of that central part.
    """
    low, high = _landmarks(densities, len(densities), bounds, tail, fence)[0, [0, -1]]
    return low, high


def _landmarks(
    densities: Densities, count: int, bounds: Bounds, tail: float, fence: float
) -> Array:
    """Return the two ends of `reach` and pooled quantiles between, for each run of `count` rows."""
    quantiles = densities.ppf(np.r_[tail, _POOLED_LEVELS, 1 - tail])
    quantiles = quantiles.reshape(-1, count, quantiles.shape[1])
    pooled = np.sort(quantiles[:, :, 1:-1].reshape(len(quantiles), -1), axis=1)
    pooled = pooled[:, np.linspace(0.02, 0.98, 33).dot(pooled.shape[1]).astype(int)]
    width = pooled[:, -1] - pooled[:, 0]
    low = np.maximum(quantiles[:, :, 0].min(axis=1), pooled[:, 0] - fence * width)
    high = np.minimum(quantiles[:, :, -1].max(axis=1), pooled[:, -1] + fence * width)
    # If everything lies beyond one bound, a strip inside that bound remains.
    low = np.maximum(np.where(low < bounds[1], low, bounds[1] - width), bounds[0])[:, None]
    high = np.minimum(np.where(high > bounds[0], high, bounds[0] + width), bounds[1])[:, None]
    return np.hstack([low, np.clip(pooled, low, high), high])


def _grids_through(landmarks: Array, size: int) -> Array:
    """Return grids whose spacing is half uniform, and half that of each row's landmarks."""
    low, high = landmarks[:, :1], landmarks[:, -1:]
    progress = np.linspace(0, 1, landmarks.shape[1]) + (landmarks - low) / (high - low)
    grids = interpolate_rows(np.linspace(0, 2, size), progress, landmarks)
    return np.clip(np.maximum.accumulate(grids, axis=1), low, high)


def equalised_grid(densities: Densities, interval: Bounds, size: int) -> Array:
    """Return a grid over the interval that is densest where the pooled mass is, without gaps."""
    low, high = interval
    pooled = np.sort(densities.ppf((np.arange(size) + 0.5) / size), axis=None)
    pooled = pooled[(low < pooled) & (pooled < high)]
    landmarks = np.r_[low, pooled[len(densities) // 2 :: len(densities)], high]
    return _grids_through(landmarks[None], size)[0]


def common_grids(densities: Densities, count: int, bounds: Bounds = UNBOUNDED) -> Array:
    """Return a grid for each run of `count` rows, densest where they have mass, without gaps."""
    landmarks = _landmarks(densities, count, bounds, tail=1e-7, fence=6.0)
    return _grids_through(landmarks, _MIXTURE_POINTS)


def mix(densities: Densities, weights: Array, bounds: Bounds = UNBOUNDED) -> Densities:
    """Mix each run of consecutive rows with `weights`, whose last axis has the run's length.

    Each run may have its own weights, or one vector may serve all.
    """
    count, densities = weights.shape[-1], truncate(densities, bounds)
    grids = common_grids(densities, count, bounds)
    edges = cell_edges(grids)
    below = densities.cdf(edges).reshape(len(grids), count, -1)
    if densities.masses is not None:
        below[..., 0] -= densities.pmf(edges[:, :1].repeat(count, axis=0)).reshape(-1, count)
    # As in `regrid`, each row is conditioned on the grid, or goes to the near end if it lies off
    # it.
    outside = 1e-12 * np.stack([below[..., 0], 1 - below[..., -1]], axis=2)
    below -= below[..., :1].copy()
    shares = weights / (below[..., -1] + outside.sum(axis=2))
    mass = np.maximum(np.diff(np.vecmat(shares, below)), 0)
    mass[:, [0, -1]] += np.vecmat(shares, outside)
    return Densities(grids, mass / nonzero(np.diff(edges), np.inf))
