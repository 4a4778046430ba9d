"""An axis on which any variable is continuous and well spread, so that every method can serve it.

Each point mass becomes a stretch of its own, over which its draws are spread evenly. A heavy
positive tail is drawn in by a logarithm. A forecast on that axis maps back exactly: the mass of a
stretch becomes a point mass again.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array, Bounds
from .._core.checks import check_choice
from .._core.densities import Densities, with_width
from .._core.logarithm import FEWEST_FOR_SKEW, drawn_in, grows_in_proportion, is_skewed, knee_of
from .values import Values, sample_of

_NEIGHBOURS = 0.05  # of the other values, whose density a stretch continues


@dataclass(frozen=True, eq=False)
class Axis:
    values: Values
    knee: float | None  # above which the axis is logarithmic
    widths: Array  # of the stretch of each point; a lattice's stretches are its steps
    record: float = np.inf  # the highest place seen, some way past which the logarithm ends

    @classmethod
    def learn(cls, rows: Array, values: Values, form: str) -> "Axis":
        check_choice("axis", form, ["auto", "linear", "log"])
        draws = sample_of(rows)
        on_steps = values.step is not None or values.only_points
        rest = draws if on_steps else draws[~np.isin(draws, values.points)]
        knee = None
        if form == "log" and np.nanmin(rows) < 0:
            raise ValueError(f"axis='log' takes no negative value, but y has {np.nanmin(rows):g}.")
        grows = rows.shape[1] == 1 and grows_in_proportion(rows)
        takes_logs = form == "log" or (form == "auto" and (_is_heavy(rest, values) or grows))
        if takes_logs and not on_steps and (rest > 0).any():
            knee = knee_of(rest)
        axis = cls(values, knee, np.empty(0))
        if on_steps:
            return axis
        shares = [max(np.mean(draws == point), 0.01) for point in values.points]
        widths = [
            _width(axis._asinh(point), axis._asinh(rest), share * len(draws) / max(len(rest), 1))
            for point, share in zip(values.points, shares, strict=True)
        ]
        axis = cls(values, knee, np.array(widths))
        return replace(axis, record=float(axis.place(np.array([np.nanmax(rows)]))[0]))

    @property
    def is_plain(self) -> bool:
        return self.knee is None and not self.values.has_masses

    @property
    def bounds(self) -> Bounds:
        """On this axis."""
        ends = np.array(self.values.bounds)
        if self.knee is not None:
            ends[0] = max(ends[0], 0)
        if self.values.step is not None:  # the outer edges of the outermost steps
            steps = (ends - self.values.origin) / self.values.step
            ends = self.values.origin + self.values.step * np.array(
                [np.ceil(steps[0] - 1e-6), np.floor(steps[1] + 1e-6)]
            )
        low, high = self._place(ends, np.array([0.0, 1.0]))
        return float(low), float(high)

    def admits(self, rows: Array) -> bool:
        return self.values.admits(rows) and not (self.knee is not None and (rows < 0).any())

    @property
    def _below(self) -> float:
        """The stretch of a mass at the lower bound lies below it, so that other values stay put."""
        return float(
            self.widths[self.values.points[: len(self.widths)] == self.values.bounds[0]].sum()
        )

    def place(self, y: Array) -> Array:
        """Where single values go: on a mass, to the middle of its stretch."""
        return self._place(y, np.full(y.shape, 0.5))

    def value(self, places: Array) -> Array:
        """The inverse of `place`."""
        if self.values.only_points:
            return np.interp(places, np.arange(len(self.values.points)), self.values.points)
        inner = self.values.points[: len(self.widths)]
        smooth = places + self._below
        for start, width in zip(self._place(inner, np.zeros(len(inner))), self.widths, strict=True):
            smooth = smooth - np.clip(places - start, 0, width)
        return smooth if self.knee is None else self.knee * np.sinh(smooth)

    def slope(self, y: Array) -> Array:
        """How much of this axis a unit of y covers, between masses."""
        return np.ones(y.shape) if self.knee is None else 1 / np.hypot(y, self.knee)

    def _asinh(self, y: Any) -> Any:
        return y if self.knee is None else np.arcsinh(y / self.knee)

    def _place(self, y: Array, shares: Array) -> Array:
        """Where values go, if those on a mass go these shares of the way along its stretch."""
        values = self.values
        if values.step is not None:
            return y + values.step * (shares - 0.5)
        if values.only_points:
            return np.where(np.isnan(y), np.nan, np.searchsorted(values.points, y) + shares - 0.5)
        places = self._asinh(y) - self._below
        for point, width in zip(values.points, self.widths, strict=True):
            places = places + width * np.where(y == point, shares, y > point)
        return places

    def forward(self, rows: Array) -> Array:
        """Rows of draws on this axis, in no particular order."""
        if not self.values.has_masses:
            return self._asinh(rows)
        ordered, columns = np.sort(rows, axis=1), np.arange(rows.shape[1])
        changes = np.diff(ordered) != 0
        first = np.maximum.accumulate(np.pad(changes, [(0, 0), (1, 0)]) * columns, axis=1)
        ends = np.where(np.pad(changes, [(0, 0), (0, 1)]), columns, columns[-1])
        last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        return self._place(ordered, (columns - first + 0.5) / (last - first + 1))

    def back(self, densities: Densities) -> Densities:
        """Distributions on the data's own axis."""
        if self.values.only_points:
            points = self.values.points
            return as_masses(densities, points, np.arange(len(points) - 1) + 0.5)
        if self.values.step is not None:
            return rounded(densities, self.values)
        return densities if self.is_plain else self._closed(densities)

    def _closed(self, densities: Densities) -> Densities:
        """Shrink each stretch to its point, and undo the logarithm."""
        points, count = self.values.points, len(self.values.points)
        starts, stops = (self._place(points, np.full(count, share)) for share in (0.0, 1.0))
        masses = (
            np.maximum(densities.cdf(stops) - densities.cdf(starts), 0)
            if count
            else np.empty((len(densities), 0))
        )
        borders = np.clip(np.r_[starts, stops], densities.grid[:, :1], densities.grid[:, -1:])
        nodes = np.hstack([borders, densities.grid])
        heights = (
            np.hstack([densities.pdf(borders), densities.heights]) if count else densities.heights
        )
        order = np.argsort(nodes, axis=1, kind="stable")
        all_masses = np.pad(masses, [(0, 0), (0, nodes.shape[1] - count)])
        nodes, heights, all_masses = (
            np.take_along_axis(a, order, 1) for a in (nodes, heights, all_masses)
        )

        if self.knee is not None:
            nodes, stretch = drawn_in(nodes, np.maximum(densities.ppf([0.5]), self.record))
            heights = heights * stretch
        grid = self.value(nodes)
        heights = heights * self.slope(grid)
        for point, start, stop in zip(points, starts, stops, strict=True):  # free of rounding
            grid = np.where(
                nodes < start,
                np.minimum(grid, point),
                np.where(nodes > stop, np.maximum(grid, point), point),
            )
        grid = np.maximum.accumulate(np.clip(grid, *self.values.bounds), axis=1)
        if not count:
            return Densities(grid, heights)
        areas = np.trapezoid(heights, grid, axis=1)
        heights = (
            heights
            * (np.maximum(1 - masses.sum(axis=1), 0) / np.where(areas > 0, areas, np.inf))[:, None]
        )
        return with_width(grid, heights, all_masses, self.values.bounds)


def as_masses(densities: Densities, points: Array, cuts: Array) -> Densities:
    """All the mass between two cuts, at the point between them."""
    below = np.pad(densities.cdf(cuts), [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    return Densities(points, np.zeros((len(densities), len(points))), np.maximum(np.diff(below), 0))


def rounded(densities: Densities, values: Values) -> Densities:
    """Rounded to the nearest multiple of the step, unless there are thousands of steps."""
    ends = densities.ppf([1e-9, 1 - 1e-9])
    points = values.lattice(ends.min(), ends.max())
    if points is None or len(points) < 2:
        return densities
    return as_masses(densities, points, (points[1:] + points[:-1]) / 2)


def _is_heavy(draws: Array, values: Values) -> bool:
    """Whether the values are positive, and skewed in a way that a logarithm mends."""
    capped = np.isfinite(values.bounds[1]) and values.bounds[1] not in values.points
    if len(draws) < FEWEST_FOR_SKEW or values.bounds[0] < 0 or capped:
        return False
    return bool(is_skewed(*np.quantile(draws, [0.1, 0.5, 0.9])))


def _width(place: float, others: Array, odds: float) -> float:
    """The width at which a stretch is as dense as the values beside it, within reason."""
    if len(others) < 2 or not np.ptp(others):
        return float(np.abs(others - place).max(initial=0)) or 1.0
    distances = np.abs(others - place)
    reach = np.ptp(np.r_[place, others[distances <= np.quantile(distances, _NEIGHBOURS)]])
    spread = np.ptp(np.quantile(others, [0.05, 0.95])) or np.ptp(others)
    return float(np.clip(odds * reach / _NEIGHBOURS, spread / 20, 3 * spread))
