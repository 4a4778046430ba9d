"""The working axis of samples, on which any variable is continuous and not heavily skewed.

`Values` detects a variable's point masses, its regular step and its natural bounds. `Axis` then
widens each point mass into an interval of its own, over which the tied draws are spread evenly, and
compresses a heavy positive tail by a root or a logarithm. Methods for continuous densities can work
on that axis. Their forecasts map back exactly: the probability of an interval becomes a point mass
again.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._numerics.arrays import Array, Bounds
from .._numerics.checks import check_axis, check_positive
from .._numerics.densities import Densities, with_width
from .axis_choice import choose_axis
from .powers import Power

_MOST_VALUES = 50_000  # at most this many values are examined, spread over the series
_FEWEST_VALUES = 20  # with fewer values, ties and signs may be due to chance
_MOST_STEPS = 60  # if the central 99% of the values span more steps, they are rounded measurements
_MOST_LEVELS = 30  # the most distinct values of a discrete variable without a regular step
# A point mass needs this share and this count of the values; a lighter one hardly moves the cdf.
_LEAST_SHARE, _LEAST_COUNT = 0.02, 5
# A point mass is this many times as frequent as its neighbours, which rounding alone does not
# explain.
_PROMINENCE = 4
_TOLERANCE = 1e-6  # the distance from a lattice point, in steps, that counts as rounding error
# A point mass's interval continues the density of this nearest share of the other values.
_NEIGHBOURS = 0.05


@dataclass(frozen=True, eq=False)
class Values:
    """The values that a variable can take: its bounds, its point masses and its lattice.

    Each of `points` has a point mass. If there is a `step`, the variable lies on the lattice
    `origin` + k × `step`. If `only_points` is true, it takes no values but `points`.
    """

    bounds: Bounds  # the user's bounds, narrowed by what the data show
    points: Array = field(default_factory=lambda: np.empty(0))
    step: float | None = None
    origin: float = 0.0
    only_points: bool = False

    @classmethod
    def find(
        cls, rows: Array, bounds: Bounds, masses: object, step: float | None, infer_floor: bool
    ) -> "Values":
        """Detect the possible values in rows of draws, respecting what the user has stated.

        A point mass at the smallest or the largest value can become a bound. With `infer_floor`,
        zero becomes the lower bound if no value is negative.
        """
        values = sample_of(rows)
        distinct, counts = np.unique(values, return_counts=True)
        # A series that stays at one value shows it once, however long it stays.
        is_visit = (np.diff(values, prepend=np.nan) != 0) | (rows.shape[1] > 1)
        visits = np.unique(values[is_visit], return_counts=True)[1]
        stated = _stated_masses(masses, bounds)
        may_detect = stated is None and len(values) >= _FEWEST_VALUES and len(distinct) > 1
        step = check_positive("step", step) if step is not None else None
        origin, is_step_stated = float(distinct[0]), step is not None
        if step is None and may_detect:
            step = _coarse_step(rows, values, distinct, visits.sum())
        if step is not None and not is_on(rows, origin, step).all():
            stray = rows[~is_on(rows, origin, step)][0]
            raise ValueError(
                f"y has {origin:g} and {stray:g}, which are not whole steps of {step:g} apart."
            )
        heavy = counts >= max(_LEAST_SHARE * len(values), _LEAST_COUNT)
        repeats = len(distinct) <= _MOST_LEVELS and visits.min() > 2 and visits.mean() >= 10
        only_points = bool(may_detect and step is None and repeats and _takes_only(rows, distinct))
        points = np.empty(0) if stated is None else stated
        if only_points:
            points = distinct
        elif may_detect or (is_step_stated and stated is None):
            points = _recurring(rows, distinct[heavy & (True if step else _prominent(counts))])

        low, high = bounds
        least, most = np.nanmin(rows), np.nanmax(rows)
        # A tail beyond a frequently visited extreme would have been seen. On a lattice that takes
        # more visits, since ties are usual there. Zero is a natural bound, and needs none.
        is_frequent = (visits >= _LEAST_COUNT * (1 if step is None else 4)) & (stated is None)
        possible_bounds = np.intersect1d(points, distinct[is_frequent])
        if least in possible_bounds or (least == 0 and 0 in points) or only_points:
            low = least
        elif infer_floor and least >= 0 > low:
            low = 0.0
        if most in possible_bounds or only_points:
            high = most
        return cls((low, high), points, step, origin, only_points)

    @property
    def has_masses(self) -> bool:
        return self.step is not None or len(self.points) > 0

    def admits(self, rows: Array) -> bool:
        """Return whether new rows keep to the bounds, and to the lattice or the set of points."""
        if ((rows < self.bounds[0]) | (rows > self.bounds[1])).any():
            return False
        if self.only_points:
            return _takes_only(rows, self.points)
        return self.step is None or bool(is_on(rows, self.origin, self.step).all())

    def lattice(self, low: float, high: float) -> Array | None:
        """Return the lattice points that cover a range, within the bounds; None if too many."""
        assert self.step is not None
        ends = (np.array([low, high, *self.bounds]) - self.origin) / self.step
        least, most = np.ceil(ends[2] - _TOLERANCE), np.floor(ends[3] + _TOLERANCE)
        first, last = np.clip([np.floor(ends[0]) - 1, np.ceil(ends[1]) + 1], least, most)
        if last - first > 5000:
            return None
        # Rounding gives 0.3 where three steps of 0.1 would give 0.30000000000000004.
        digits = 9 - int(np.floor(np.log10(self.step)))
        return np.round(self.origin + self.step * np.arange(first, last + 1), digits)


def sample_of(rows: Array) -> Array:
    """Return the non-missing values as a flat array, skipping rows if the data are large."""
    values = rows[:: 1 + rows.size // _MOST_VALUES].ravel()
    values = rows.ravel() if np.isnan(values).all() else values
    return values[~np.isnan(values)]


def is_on(rows: Array, origin: float, step: float) -> Array:
    """Return whether each value lies on the lattice `origin` + k × `step`. NaN counts as on it."""
    steps = (rows - origin) / step
    return ~(np.abs(steps - np.round(steps)) > _TOLERANCE)


def _stated_masses(masses: object, bounds: Bounds) -> Array | None:
    """Check the parameter `masses`, and return its points, or None if it is "auto"."""
    if isinstance(masses, str) and masses == "auto":
        return None
    try:
        points = np.unique(np.asarray([] if masses is False else masses, dtype=float))
    except (TypeError, ValueError):
        points = np.array([np.nan])
    are_valid = np.isfinite(points) & (bounds[0] <= points) & (points <= bounds[1])
    if masses is True or not are_valid.all():
        raise ValueError(
            f"masses must be 'auto', False or values within the bounds; got {masses!r}."
        )
    return points


def _takes_only(rows: Array, points: Array) -> bool:
    return bool((np.isin(rows, points) | np.isnan(rows)).all())


def _coarse_step(rows: Array, values: Array, distinct: Array, n_visits: int) -> float | None:
    """Return the step of the values' lattice, or None if they have no coarse lattice.

    Any two values lie on a lattice, so the evidence is that the values are visited again and again.
    """
    step = float(f"{np.diff(distinct).min():.9g}")
    low, high = np.quantile(values, [0.005, 0.995])
    coarse = high - low <= _MOST_STEPS * step and n_visits >= 3 * len(distinct)
    return step if coarse and is_on(rows, distinct[0], step).all() else None


def _prominent(counts: Array) -> Array:
    """Flag the distinct values that are much more frequent than their four neighbours.

    The comparison is mainly with the second most frequent neighbour, since the most frequent one
    may be a point mass too.
    """
    padded = np.pad(counts, 2)
    neighbours = np.sort([padded[k : k + len(counts)] for k in (0, 1, 3, 4)], axis=0)
    return counts >= _PROMINENCE * np.maximum(neighbours[-2], neighbours[-1] / 8)


def _recurring(rows: Array, points: Array) -> Array:
    """Keep the points that occur on three occasions, since ties on one are no point mass.

    For draws each period is an occasion, and for a series each run of equal values.
    """
    fewest = 3 if rows.shape[1] == 1 else min(3, len(rows))
    if rows.shape[1] == 1:
        seen = rows[~np.isnan(rows)]
        rows = seen[np.diff(seen, prepend=np.nan) != 0, None]
    occasions = np.array([(rows == point).any(axis=1).sum() for point in points])
    return points[occasions >= fewest]


@dataclass(frozen=True, eq=False)
class Axis:
    """A monotone map from the data's values to positions on the working axis, and back."""

    values: Values
    knee: float | None  # that of the `Power` by which values are bent; None if the axis is linear
    widths: Array  # the width of each point mass's interval; on a lattice, that is the step instead
    # The highest position seen in training; some way above it, the way back becomes linear.
    record: float = np.inf
    power: float = 0.0

    @classmethod
    def learn(cls, rows: Array, values: Values, form: str | float) -> "Axis":
        """Choose the axis for rows of draws. `form` is the forecaster's parameter `axis`."""
        check_axis(form)
        is_discrete = values.step is not None or values.only_points
        is_capped = np.isfinite(values.bounds[1]) and values.bounds[1] not in values.points
        if form == "auto" and (is_discrete or is_capped or values.bounds[0] < 0):
            form = "linear"
        bend = None
        if form != "linear":  # point masses have intervals of their own, whatever the axis
            is_mass = np.isin(rows, values.points) & (rows >= 0)
            bend = choose_axis(np.where(is_mass, np.nan, rows), form, are_draws=True)
        if is_discrete:
            return cls(values, None, np.empty(0))
        draws = sample_of(rows)
        others = draws[~np.isin(draws, values.points)]
        axis = cls(values, bend and bend.knee, np.empty(0), power=bend.power if bend else 0.0)
        shares = [max(np.mean(draws == point), 0.01) for point in values.points]
        odds = np.array(shares) * len(draws) / max(len(others), 1)
        places = zip(axis._bent(values.points), odds, strict=True)
        least = float(np.ptp(axis._bent(draws)) or abs(draws[0]) or 1.0)
        widths = [_interval_width(place, axis._bent(others), each, least) for place, each in places]
        axis = replace(axis, widths=np.array(widths))
        return replace(axis, record=float(axis.place(np.array([np.nanmax(rows)]))[0]))

    @property
    def bend(self) -> Power | None:
        return None if self.knee is None else Power(self.knee, self.power)

    @property
    def is_plain(self) -> bool:
        return self.knee is None and not self.values.has_masses

    @property
    def bounds(self) -> Bounds:
        """The variable's bounds, as positions on this axis."""
        ends = np.array(self.values.bounds)
        if self.knee is not None:
            ends[0] = max(ends[0], 0)
        if self.values.step is not None:  # the outer edges of the outermost steps
            steps = (ends - self.values.origin) / self.values.step
            inside = np.array([np.ceil(steps[0] - _TOLERANCE), np.floor(steps[1] + _TOLERANCE)])
            ends = self.values.origin + self.values.step * inside
        low, high = self._place(ends, np.array([0.0, 1.0]))
        return float(low), float(high)

    def admits(self, rows: Array) -> bool:
        return self.values.admits(rows) and not (self.knee is not None and (rows < 0).any())

    @property
    def _below(self) -> float:
        """The width of the interval of a point mass at the lower bound, or 0 if there is none.

        That interval is put below the bound, so that it does not shift the other values.
        """
        is_at_bound = self.values.points[: len(self.widths)] == self.values.bounds[0]
        return float(self.widths[is_at_bound].sum())

    def place(self, y: Array) -> Array:
        """Return the positions of single values.

        A point mass goes to the middle of its interval.
        """
        return self._place(y, np.full(y.shape, 0.5))

    def value(self, places: Array) -> Array:
        """Return the values at these positions. This is the inverse of `place`."""
        if self.values.only_points:
            return np.interp(places, np.arange(len(self.values.points)), self.values.points)
        smooth = self._without_intervals(places)
        return smooth if self.bend is None else self.bend.value(smooth)

    def _without_intervals(self, places: Array) -> Array:
        """Return the positions that remain when each point mass's interval is collapsed."""
        inner = self.values.points[: len(self.widths)]
        smooth = places + self._below
        for start, width in zip(self._place(inner, np.zeros(len(inner))), self.widths, strict=True):
            smooth = smooth - np.clip(places - start, 0, width)
        return smooth

    def highest_median(self, record: float, steps: Array) -> Array:
        """Return the cap on the median's position at each step. The axis must be bent."""
        assert self.bend is not None
        smooth = self._without_intervals(np.array([record]))[0]
        return record - smooth + self.bend.highest_median(smooth, steps)

    def slope(self, y: Array) -> Array:
        """Return the derivative of the position with respect to y, away from the point masses."""
        return np.ones(y.shape) if self.bend is None else self.bend.slope(y)

    def _bent(self, y: Array) -> Array:
        return y if self.bend is None else self.bend.place(y)

    def _place(self, y: Array, shares: Array) -> Array:
        """Return the positions of values.

        `shares` places tied values within their mass's interval, from 0 at its start to 1 at its
        end.
        """
        values = self.values
        if values.step is not None:
            return y + values.step * (shares - 0.5)
        if values.only_points:
            return np.where(np.isnan(y), np.nan, np.searchsorted(values.points, y) + shares - 0.5)
        places = self._bent(y) - self._below
        for point, width in zip(values.points, self.widths, strict=True):
            places = places + width * np.where(y == point, shares, y > point)
        return places

    def forward(self, rows: Array) -> Array:
        """Map rows of draws to this axis, spreading tied draws evenly over their mass's interval.

        The order of the draws within a row is not kept.
        """
        if not self.values.has_masses:
            return self._bent(rows)
        ordered, columns = np.sort(rows, axis=1), np.arange(rows.shape[1])
        changes = np.diff(ordered) != 0
        first = np.maximum.accumulate(np.pad(changes, [(0, 0), (1, 0)]) * columns, axis=1)
        ends = np.where(np.pad(changes, [(0, 0), (0, 1)]), columns, columns[-1])
        last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        return self._place(ordered, (columns - first + 0.5) / (last - first + 1))

    def back(self, densities: Densities) -> Densities:
        """Map distributions on this axis back to the data's own units."""
        if self.values.only_points:
            points = self.values.points
            return as_masses(densities, points, np.arange(len(points) - 1) + 0.5)
        if self.values.step is not None:
            return rounded(densities, self.values)
        return densities if self.is_plain else self._closed(densities)

    def _closed(self, densities: Densities) -> Densities:
        """Collapse each interval to its point mass, and undo any root or logarithm."""
        points, count = self.values.points, len(self.values.points)
        starts, stops = (self._place(points, np.full(count, share)) for share in (0.0, 1.0))
        borders = np.clip(np.r_[starts, stops], densities.grid[:, :1], densities.grid[:, -1:])
        nodes = np.hstack([borders, densities.grid])
        masses, heights = np.empty((len(densities), 0)), densities.heights
        if count:
            masses = np.maximum(densities.cdf(stops) - densities.cdf(starts), 0)
            heights = np.hstack([densities.pdf(borders), heights])
        order = np.arange(len(nodes))[:, None], np.argsort(nodes, axis=1, kind="stable")
        all_masses = np.pad(masses, [(0, 0), (0, nodes.shape[1] - count)])
        nodes, heights, all_masses = nodes[order], heights[order], all_masses[order]

        grid = self._without_intervals(nodes)
        if self.bend is not None:
            highest = self._without_intervals(np.maximum(densities.ppf([0.5]), self.record))
            smooth, stretch = self.bend.drawn_in(grid, highest)
            grid, heights = self.bend.value(smooth), heights * stretch
        heights = heights * self.slope(grid)
        # Keep each point mass exactly at its point, despite rounding error.
        for point, start, stop in zip(points, starts, stops, strict=True):
            from_point_on = np.where(nodes > stop, np.maximum(grid, point), point)
            grid = np.where(nodes < start, np.minimum(grid, point), from_point_on)
        grid = np.maximum.accumulate(np.clip(grid, *self.values.bounds), axis=1)
        if not count:
            return Densities(grid, heights)
        areas = np.trapezoid(heights, grid, axis=1)
        factors = np.maximum(1 - masses.sum(axis=1), 0) / np.where(areas > 0, areas, np.inf)
        return with_width(grid, heights * factors[:, None], all_masses, self.values.bounds)


def as_masses(densities: Densities, points: Array, cuts: Array) -> Densities:
    """Discretise densities: each point gets the probability between the `cuts` on either side."""
    below = np.pad(densities.cdf(cuts), [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    return Densities(points, np.zeros((len(densities), len(points))), np.maximum(np.diff(below), 0))


def rounded(densities: Densities, values: Values) -> Densities:
    """Round distributions to the lattice, unless they span thousands of its steps."""
    ends = densities.ppf([1e-9, 1 - 1e-9])
    points = values.lattice(ends.min(), ends.max())
    if points is None or len(points) < 2:
        return densities
    return as_masses(densities, points, (points[1:] + points[:-1]) / 2)


def _interval_width(place: Array | float, others: Array, odds: float, least: float) -> float:
    """Return the width at which a point mass's interval is as dense as the values beside it.

    `odds` is the ratio of the point mass to the mass of the `others`. The width is kept between a
    twentieth of their spread and three times it. Without other values it is `least`.
    """
    if len(others) < 2 or not np.ptp(others):
        return float(np.abs(others - place).max(initial=0)) or least
    distances = np.abs(others - place)
    reach = np.ptp(np.r_[place, others[distances <= np.quantile(distances, _NEIGHBOURS)]])
    spread = np.ptp(np.quantile(others, [0.05, 0.95])) or np.ptp(others)
    return float(np.clip(odds * reach / _NEIGHBOURS, spread / 20, 3 * spread))
