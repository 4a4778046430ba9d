"""Transport: the forecast of a pattern that moves along the grid, as cohorts grow older.

Let S shift a row by the distance that the pattern moves in one step. With m₀ and m₁ the discounted
means of the earlier and the later row of all pairs that are one step apart, each step is

    y ← m₁ + g S(y − m₀).

If g is the ratio m₁ / S m₀, this is y ← g S y: each cohort grows or fades as those did that passed
the same place before it. Those are the cohort-change ratios of Hamilton and Perry (1962). If g is a
constant below 1, departures from the mean travel and fade, as in the Lagrangian persistence of
radar nowcasting (Germann and Zawadzki 2002). The cells at which the pattern enters keep their last
value, follow their damped trend, or return to their mean.

A slow pattern takes steps of several periods, in which it crosses a whole cell. With yearly rows of
five-year groups, for example, each group follows from the group below it five years earlier.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..._base.grid import Grid
from ..._base.member import Context
from ..._numerics.arrays import (
    Array,
    cell_edges,
    column_means,
    interpolate_rows,
    interpolate_smoothly,
    running_sums,
    whole_rows,
)
from ..._numerics.checks import check_number
from .extrapolation import Extrapolation
from .linear_filters import Ages

# Ratios of values under this share of the mean are noise, and are shrunk toward 1.
_SLIGHT = 1e-4
_DAMPING = 0.85  # of the trend in what enters, per period; the middle of the usual range
_MOST_STEPS = 1000  # the forecast is held from here on, or once the pattern has left the grid


@dataclass(frozen=True, eq=False)
class Shift:
    """Moves rows along their grid by `distance`, which need not be a whole number of cells.

    The rows' integrals are interpolated by cubics, so that mass is kept and little is blurred.
    """

    edges: Array
    distance: float

    @classmethod
    def on(cls, grid: Grid, distance: float) -> "Shift":
        """Take each point of a grid without bins for the middle of a cell, at the ends too."""
        if grid.edges is not None:
            return cls(grid.edges, distance)
        beyond = np.pad(grid.points, 1, "reflect", reflect_type="odd")
        return cls(cell_edges(beyond)[1:-1], distance)

    @property
    def entering(self) -> Array:
        """Mark the first cell on the pattern's way, and any that is mostly filled from outside."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2 - self.distance
        marks = (middles < self.edges[0]) | (middles > self.edges[-1])
        marks[0 if self.distance > 0 else -1] |= self.distance != 0
        return marks

    def __call__(self, rows: Array, gathers: Array | bool = False) -> Array:
        """Shift along the last axis. What leaves the grid stays in the last cell if `gathers`."""
        widths, flat = np.diff(self.edges), rows.reshape(-1, rows.shape[-1])
        integrals = running_sums(flat * widths)
        sources = self.edges - self.distance
        inside = np.clip(sources, self.edges[0], self.edges[-1])
        moved = interpolate_smoothly(inside, self.edges, integrals)
        first, last = (0, -1) if self.distance > 0 else (-1, 0)
        moved += (sources - inside) * flat[:, [first]]  # the first cell's value extends outside
        leaving = np.sign(self.distance) * (integrals[:, last] - moved[:, last]) / widths[last]
        shifted = (np.diff(moved) / widths).reshape(rows.shape)
        shifted[..., last] += gathers * leaving.reshape(rows.shape[:-1])
        return shifted


class Movement(NamedTuple):
    """The speed at which departures from the mean row travel, and the evidence for it."""

    speed: float
    error: float  # the squared error that it leaves, as a share of that without it

    @property
    def is_plain(self) -> bool:
        return self.error < _PLAIN


_LATEST_PAIRS = 60  # enough to show a speed, and recent enough for one that has changed
_FEWEST_PAIRS, _FEWEST_CELLS = 3, 6  # with fewer, some shift always fits by chance
# A movement is plain, or at least worth a second look, if its error is under these shares.
_PLAIN, _FAINT = 0.8, 0.97
_NEAR = 0.7, 1.1  # the estimates of a speed, as multiples of it, that its bias may explain
_ROUNDING = 1.05  # a round speed is preferred, unless its squared error is greater by this factor


def lag_for(speed: float, grid: Grid, n_periods: int) -> int:
    """Return the periods in which the pattern crosses one cell, but at most a third of all."""
    cell = np.median(np.diff(grid.points)) if len(grid.points) > 1 else 0.0
    crossing = cell / (abs(speed) or np.inf)
    return max(round(min(crossing, n_periods // 3)), 1)


def find_movement(rows: Array, grid: Grid) -> Movement:
    """Estimate the speed from successive rows.

    A fraction of a cell is hard to measure. So a slow speed is estimated again, at the lag after
    which each cell is most like its neighbour.
    """
    movement = _movement(rows, grid, lag=1)
    lag = lag_for(movement.speed, grid, len(rows))
    if movement.error > _FAINT or lag == 1:
        return movement
    slopes = np.gradient(np.nan_to_num(rows - column_means(rows)), axis=1)
    slopes = slopes if movement.speed > 0 else slopes[:, ::-1]

    def likeness(lag: int) -> float:
        return _correlation(slopes[:-lag, :-1], slopes[lag:, 1:])

    lags = range(max(lag // 2, 1), min(2 * lag, len(rows) // 3) + 1)
    refined = _movement(rows, grid, max(lags, key=likeness))
    return min(refined, movement, key=lambda each: each.error)


def _correlation(first: Array, second: Array) -> float:
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.vdot(first, second) / (norms or np.inf))


def _movement(rows: Array, grid: Grid, lag: int) -> Movement:
    """Find the shift that best predicts a row's departure from the mean, from that `lag` before.

    The peak of the cross-correlation gives the shift to within a cell, and a search refines it.
    Both use the departures' slopes, in which a smooth change that does not travel hardly shows.
    """
    firsts = np.flatnonzero(whole_rows(rows[lag:] + rows[:-lag]))[-_LATEST_PAIRS:]
    if len(firsts) < _FEWEST_PAIRS or rows.shape[1] < _FEWEST_CELLS:
        return Movement(0.0, 1.0)
    pairs = np.array([rows[firsts], rows[firsts + lag]])
    pairs -= pairs.mean(axis=1, keepdims=True)
    slopes, points, count = np.gradient(pairs, axis=2), grid.points, len(grid.points)
    even, spacing = np.linspace(points[0], points[-1], count, retstep=True)
    before, after = (np.fft.rfft(interpolate_rows(even, points, s), 2 * count) for s in slopes)
    shifts = np.arange(-(count // 3), count // 3 + 1)
    peak = shifts[np.fft.irfft((before.conj() * after).sum(axis=0))[shifts].argmax()]
    margin = (abs(peak) + 1) * spacing  # cells that any shift of the search may fill from outside
    inner = (points[0] + margin <= points) & (points <= points[-1] - margin)

    def loss(distance: float, pairs: Array = slopes) -> float:
        """Return 1 − R² of a regression on the shifted earlier rows."""
        moved, actual = Shift.on(grid, distance)(pairs[0])[:, inner], pairs[1][:, inner]
        return 1 - min(max(_correlation(moved, actual), 0), 1) ** 2

    limits, cell = spacing * (peak + np.array([-1, 1])), float(np.median(np.diff(points)))
    best = minimize_scalar(loss, bounds=limits, options={"xatol": cell / 200})
    cells = best.x / cell / lag  # a round speed is a whole number of cells a period, or the reverse
    rounded = lag * cell * (round(cells) if abs(cells) > 0.75 else 1 / round(1 / (cells or 1e-9)))
    # A trend that does not travel biases the shift toward zero. The changes from one period to the
    # next have no such trend, so they decide whether the nearest round speed is the better one.
    changes = np.diff(pairs, axis=1)
    is_near = _NEAR[0] < best.x / rounded < _NEAR[1]
    is_round = is_near and loss(rounded, changes) <= _ROUNDING * loss(best.x, changes)
    distance = rounded if is_round else best.x
    # Interpolation smooths noise in either direction, so the opposite shift must lose too.
    found, *others = (loss(each, pairs) for each in (distance, 0, -distance))
    return Movement(float(distance / lag), found / min(others) if min(others) > 1e-12 else 1.0)


class Rule(NamedTuple):
    """One variant of the transport."""

    kept: float  # the discount factor of past pairs of periods
    fading: float | None  # the constant g, or None for the ratios of cohorts
    entry: str  # what enters: the "last" value, that with its damped "trend", or the "mean"


_COHORT_RULES = [
    Rule(0.0, None, "trend"),
    Rule(0.0, None, "last"),
    Rule(0.7, None, "last"),
    Rule(0.9, None, "mean"),
    Rule(1.0, None, "mean"),
]
_WAVE_RULES = [Rule(0.8, 1.0, "last"), *(Rule(1.0, fading, "mean") for fading in (1.0, 0.85, 0.5))]


class Transport(Extrapolation):
    """Moves the latest row along its grid, with what enters at one end and what fades on the way.

    This suits a population by age, loans by months on book, and a wave that travels. Several rules
    for the fading and the entry are weighted by their past errors at each horizon.

    Parameters
    ----------
    speed : float, optional
        The distance that the pattern moves in one period, in the units of the grid. It is negative
        for a movement toward the first column. By default it is estimated.

    Attributes
    ----------
    speed_ : float
        The speed in use.

    References
    ----------
    Hamilton and Perry (1962), and Germann and Zawadzki (2002).
    """

    forecasts = ("curves", "densities")

    def __init__(self, speed: float | None = None) -> None:
        self.speed = speed
        super().__init__()

    def _variants(self, rows: Array, context: Context) -> list[Rule]:
        grid = context.kind.grid
        speed = find_movement(rows, grid).speed if self.speed is None else self.speed
        self.speed_ = check_number("speed", speed, -np.inf, np.inf, "()")
        self._lag = lag_for(self.speed_, grid, len(rows))
        self._shift = Shift.on(grid, self._lag * self.speed_)
        self._slight = _SLIGHT * np.nanmean(np.abs(rows)) or 1.0
        return _WAVE_RULES if np.nanmin(rows) < 0 else _COHORT_RULES + _WAVE_RULES

    def _extrapolate(self, variants: list[Rule], rows: Array, ages: Ages) -> Array:
        # A forecast starts from the latest row that lies a whole number of steps before its target.
        starts = ages.level(0.0, self._lag).argmax(axis=1)
        crossing = np.ptp(self._shift.edges) / (abs(self._shift.distance) or 1e-9)
        leads = np.ceil((ages.origins + ages.steps - ages.times[starts]) / self._lag).astype(int)
        leads = np.clip(leads, 1, min(int(crossing) + 1, _MOST_STEPS))
        keys = ages.origins * len(rows) + starts  # forecasts with one key lie on one path
        _, firsts, path_of = np.unique(keys, return_index=True, return_inverse=True)

        # The arrays below have the shape (paths, variants, points).
        partners = np.searchsorted(ages.times, ages.times - self._lag)
        is_paired = ages.times[partners] == ages.times - self._lag
        pairs = np.stack([ages.among(is_paired, rule.kept)[firsts] for rule in variants], axis=1)
        earlier, later = pairs @ rows[partners], pairs @ rows
        last = (ages.level(0.0)[firsts] @ rows)[:, None]
        is_cohort = np.array([rule.fading is None for rule in variants])
        arriving = self._shift(earlier, is_cohort)
        ratios = (np.abs(later) + self._slight) / (np.abs(arriving) + self._slight)
        gains = np.where(is_cohort[:, None], ratios, [[rule.fading or 0] for rule in variants])
        kinds = np.array([[rule.entry] for rule in variants])
        entries = np.where((kinds == "mean") & pairs.any(axis=2, keepdims=True), later, last)
        slopes = (kinds == "trend") * (ages.slope(0.0)[firsts] @ rows)[:, None]
        behind = (ages.origins - ages.times[starts])[firsts, None, None]

        forecasts = np.empty((len(leads), len(variants), rows.shape[1]))
        current = rows[starts[firsts], None]
        for lead in range(1, leads.max() + 1):
            moved = later + gains * self._shift(current - earlier, is_cohort)
            ahead = np.maximum(lead * self._lag - behind, 0)
            trends = slopes * _DAMPING * (1 - _DAMPING**ahead) / (1 - _DAMPING)
            current = np.where(self._shift.entering, entries + trends, moved)
            forecasts[leads == lead] = current[path_of[leads == lead]]
        return forecasts
