"""The support of densities: a map to the unit interval, where transformers work, and back.

A fixed support is one interval for all periods. A moving support follows each period's location and
scale, which become extra scores, called anchors. It can therefore forecast a drift beyond anything
seen so far. A pinned support keeps one bound in place and changes only the scale.

The map is linear, unless that would crowd the mass into a few grid points, as distant modes or very
uneven bins do. The grid then follows the mass of all periods together. Published methods that need
the data's own axis ask for an "even" grid, which is always linear, or for the "given" one.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._base.grid import Grid
from .._base.rows import GivenDensities, Source
from .._numerics.arrays import UNBOUNDED, Array, Bounds, cell_edges, enclosed, quadrature_weights
from .._numerics.checks import check_choice
from .._numerics.densities import Densities, equalised_grid, reach, regrid
from .._papers.lqd import DensityScores, UnitInterval

_LEVELS = np.linspace(0.06, 0.94, 23)  # location and scale ignore the tails beyond these
# Median absolute deviations, which is four standard deviations of a normal distribution.
_OUTLYING = 6.0
_LOG_SCALE_LIMIT = 25.0  # keeps a runaway scale finite
_TRIAL_ROWS, _TRIAL_POINTS = 40, 129  # a coarse comparison is enough to rank the forms
# A gap with under 0.5% of the mass separates clusters if it spans this share of the range; within
# one mode the widest is about 0.03.
_GAP = 0.25
_CROWDED = 0.06  # an even grid is too coarse if one cell holds more than this share of all mass
_ROWS_TO_TRUST_A_GAP = 10  # fewer periods could leave an interval empty by chance
# Arguments of `reach`. Covering rarer or more distant values would cost the bulk its resolution.
_TAIL, _FENCE = 1e-4, 2.0


@dataclass(frozen=True, eq=False)
class Support(UnitInterval):
    """The map between the data's axis and [0, 1]."""

    form: str  # "fixed", "moving" or "pinned"
    origin: float = 0.0
    unit: float = 1.0
    grid: Array = field(default_factory=lambda: np.arange(2.0), kw_only=True)  # in standard units
    gaps: Array | bool = False  # points between modes at which no period has had mass

    @property
    def n_anchors(self) -> int:
        return {"fixed": 0, "pinned": 1, "moving": 2}[self.form]

    def anchors(self, densities: Densities) -> Array:
        """Return each period's location and log scale, or those of the two that may vary."""
        if self.form == "fixed":
            return np.empty((len(densities), 0))
        return self.anchors_at(*_locate(densities, self.origin if self.form == "pinned" else None))

    def anchors_at(self, location: Array, scale: Array) -> Array:
        """Express locations and scales as anchors, relative to `origin` and `unit`."""
        both = np.stack([(location - self.origin) / self.unit, np.log(scale / self.unit)], axis=1)
        return both[:, -self.n_anchors :]

    def _frame(self, anchors: Array) -> tuple[Array, Array]:
        """Return the locations and the scales that anchors stand for, as columns."""
        both = np.pad(anchors, [(0, 0), (2 - self.n_anchors, 0)])
        log_scale = np.clip(both[:, 1:], -_LOG_SCALE_LIMIT, _LOG_SCALE_LIMIT)
        return self.origin + self.unit * both[:, :1], self.unit * np.exp(log_scale)

    def standardise(self, densities: Densities, anchors: Array) -> Densities:
        location, scale = self._frame(anchors)
        return Densities((densities.grid - location) / scale, densities.heights)

    def split(self, densities: Densities) -> tuple[Array, Array]:
        anchors = self.anchors(densities)
        return anchors, self.shapes(self.standardise(densities, anchors))

    def shapes(self, standard: Densities) -> Array:
        """Return standardised densities as heights on an even grid on [0, 1]."""
        return regrid(standard, self.grid).heights * self._stretch

    @property
    def _stretch(self) -> Array:
        """The length of the standardised axis that each step of the unit interval's grid covers."""
        return np.diff(cell_edges(self.grid)) / quadrature_weights(np.arange(len(self.grid)))

    def restore(self, anchors: Array, shapes: Array) -> Densities:
        """Rebuild densities on the data's axis from their anchors and shapes."""
        location, scale = self._frame(anchors)
        # Far ahead, a scale can fall below what floats resolve at its location.
        scale = np.maximum(scale, 1e-13 * np.abs(location) / np.ptp(self.grid))
        heights = shapes / np.maximum(self._stretch, 1e-300) * np.where(self.gaps, 1e-9, 1)
        return Densities(location + scale * self.grid, heights)


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenGrid(Support):
    """A fixed support on which the transformer gets the heights of the user's own columns."""

    columns: Grid

    def shapes(self, standard: Densities) -> Array:
        return Densities(np.linspace(0, 1, len(self.grid)), self.columns.read(standard)).heights

    def restore(self, anchors: Array, shapes: Array) -> Densities:
        return self.columns.densities(shapes)


def _locate(densities: Densities, pin: float | None) -> tuple[Array, Array]:
    """Return a robust location and scale of each density.

    The location is a trimmed mean, or `pin` if that is given. The scale is the trimmed mean
    distance from the location.
    """
    quantiles = densities.ppf(_LEVELS)
    median = quantiles[:, [len(_LEVELS) // 2]]
    limit = _OUTLYING * np.median(np.abs(quantiles - median), axis=1, keepdims=True)
    offsets = np.clip(quantiles - median, -limit, limit)
    shift = offsets.mean(axis=1, keepdims=True) if pin is None else pin - median
    return (median + shift)[:, 0], np.abs(offsets - shift).mean(axis=1)


def _support(
    form: str, pin: float | None, densities: Densities, bounds: Bounds, n_points: int
) -> tuple[Support, Array, Array]:
    """Build a support of this form, and return it with the densities' anchors and shapes."""
    is_even = form in ("even", "given")  # a fixed support whose grid stays linear
    form = "fixed" if is_even else form
    support, anchors = Support(form), np.empty((len(densities), 0))
    if form != "fixed":
        location, scale = _locate(densities, pin)
        origin = float(np.median(location)) if pin is None else pin
        support = Support(form, origin, np.median(scale))
        anchors = support.anchors_at(location, scale)
    standard = support.standardise(densities, anchors)
    if form == "fixed":
        low, high = reach(standard, bounds, _TAIL, _FENCE)
        near = _near(bounds, (low, high))
        low, high = np.where(near, bounds, [low, high])
    else:
        low, high = reach(standard, UNBOUNDED, _TAIL, _FENCE)
        low, high = 0.0 if pin == bounds[0] else low, 0.0 if pin == bounds[1] else high

    support = replace(support, grid=np.linspace(low, high, n_points))
    shapes = support.shapes(standard)
    if is_even:
        return support, anchors, shapes
    if shapes.mean(axis=0).max() > _CROWDED * n_points:
        support = replace(support, grid=equalised_grid(_thinned(standard), (low, high), n_points))
        shapes = support.shapes(standard)
    if form == "fixed" and len(shapes) >= _ROWS_TO_TRUST_A_GAP:
        used = shapes.max(axis=0) > 1e-6
        support = replace(support, gaps=enclosed(used) & ~used)
    return support, anchors, shapes


def _near(bounds: Bounds, interval: Bounds) -> Array:
    """Flag the bounds that lie within one width of the data's `interval` from its ends."""
    return np.abs(np.subtract(bounds, interval)) <= interval[1] - interval[0]


def _thinned(densities: Densities) -> Densities:
    """Select at most `_TRIAL_ROWS` evenly spaced densities."""
    return densities[:: -(-len(densities) // _TRIAL_ROWS)]


def _has_clusters(densities: Densities) -> bool:
    """Return whether most periods have mass on both sides of a wide, nearly empty gap."""
    levels = np.linspace(0.005, 0.995, 100)
    pooled = np.sort(densities.ppf(levels), axis=None)
    inner = pooled[len(pooled) // 50 : -len(pooled) // 50 : max(len(pooled) // 200, 1)]
    widest = int(np.diff(inner).argmax())
    below = densities.cdf([inner[widest : widest + 2].mean()])[:, 0]
    is_wide = np.diff(inner)[widest] > _GAP * np.ptp(inner)
    return bool(is_wide and np.mean((below > 0.005) & (below < 0.995)) > 0.5)


def choose_support(
    form: str, densities: Densities, source: Source, n_points: int
) -> tuple[Support, Array, Array]:
    """Return the support of the given form, with the densities' anchors and shapes.

    "auto" selects the form under which the periods' shapes vary least.
    """
    check_choice("support", form, ["auto", "fixed", "moving", "even", "given"])
    if form == "given" and isinstance(source, GivenDensities) and len(source.grid.points) > 1:
        support = GivenGrid("fixed", grid=source.grid.points, columns=source.grid)
        return support, *support.split(densities)
    option = _steadiest_form(_thinned(densities), source.bounds) if form == "auto" else (form, None)
    return _support(*option, densities, source.bounds, n_points)


def _steadiest_form(trial: Densities, bounds: Bounds) -> tuple[str, float | None]:
    """Return the form under which the shapes of the `trial` densities vary least, and its pin."""
    # A moving location would jump between the clusters, and drag both along.
    if _has_clusters(trial):
        return "fixed", None
    near = _near(bounds, reach(trial, bounds, _TAIL, _FENCE))
    # A tie goes to the first form, which should be the fixed one if both bounds are near.
    forms = ["fixed", "moving"] if near.all() else ["moving", "fixed"]
    options: list[tuple[str, float | None]] = [(form, None) for form in forms]
    options += [("pinned", bound) for bound in np.compress(near, bounds)]

    def shape_variance(option: tuple[str, float | None]) -> float:
        shapes = _support(*option, trial, bounds, _TRIAL_POINTS)[2]
        return round(float(np.sqrt(shapes).var(axis=0).mean()), 9)

    return min(options, key=shape_variance)


@dataclass(eq=False)
class ScoresOnChosenSupport(DensityScores):
    """The LQD paper's scores, on the `form` of support that the parameter `support` names."""

    form: str = field(kw_only=True)

    def _fit_support(self, densities: Densities, n_points: int) -> tuple[Support, Array, Array]:
        return choose_support(self.form, densities, self.source, n_points)
