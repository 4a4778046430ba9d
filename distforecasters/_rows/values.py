"""What a variable's values show of it: point masses, a regular step, and natural bounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.arrays import Array, Bounds
from .._core.checks import check_positive

_MOST_VALUES = 50_000  # are looked at, spread over the series
_FEWEST_VALUES = 20  # with fewer, ties and signs may be chance
_MOST_STEPS = 60  # over 99% of the values; with more, they are measurements that were rounded
_MOST_LEVELS = 30  # distinct values, of a variable that has no others and no regular step
_LEAST_SHARE, _LEAST_COUNT = 0.02, 5  # of a pile; a lighter one moves no cdf by much
_PROMINENCE = 4  # times its neighbours' counts, which rounding alone does not give
_TOLERANCE = 1e-6  # of a step


@dataclass(frozen=True, eq=False)
class Values:
    """`points` carry masses of their own. With a `step`, so does every multiple from `origin`."""

    bounds: Bounds  # the user's, narrowed by what the data show
    points: Array = field(default_factory=lambda: np.empty(0))
    step: float | None = None
    origin: float = 0.0
    only_points: bool = False

    @classmethod
    def find(
        cls, rows: Array, bounds: Bounds, masses: Any, step: Any, infer_floor: bool
    ) -> "Values":
        """From rows of draws, under the user's parameters."""
        values = sample_of(rows)
        distinct, counts = np.unique(values, return_counts=True)
        stated = _stated(masses, bounds)
        found = stated is None and len(values) >= _FEWEST_VALUES and len(distinct) > 1
        step = check_positive("step", step) if step is not None else None
        origin, regular = float(distinct[0]), step is not None
        if step is None and found:
            step = _coarse_step(rows, values, distinct)
        if step is not None and not is_on(rows, origin, step).all():
            odd = rows[~is_on(rows, origin, step)][0]
            raise ValueError(
                f"y has {origin:g} and {odd:g}, which are not whole steps of {step:g} apart."
            )
        heavy = counts >= max(_LEAST_SHARE * len(values), _LEAST_COUNT)
        repeats = (
            len(distinct) <= _MOST_LEVELS and counts.min() > 2 and len(values) >= 10 * len(distinct)
        )
        only_points = bool(found and step is None and repeats and _only(rows, distinct))
        points = np.empty(0) if stated is None else stated
        if only_points:
            points = distinct
        elif found or (regular and stated is None):
            points = _recurring(rows, distinct[heavy & (True if step else _prominent(counts))])

        low, high = bounds
        least, most = np.nanmin(rows), np.nanmax(rows)
        piles = points if step is None else _piled_ends(distinct, counts, points)
        if (least in piles and (least == 0 or stated is None)) or only_points:
            low = least
        elif infer_floor and least >= 0 > low:
            low = 0.0
        if (most in piles and stated is None) or only_points:
            high = most
        return cls((low, high), points, step, origin, only_points)

    @property
    def has_masses(self) -> bool:
        return self.step is not None or len(self.points) > 0

    def admits(self, rows: Array) -> bool:
        """Whether these values are of the kind that was found."""
        if ((rows < self.bounds[0]) | (rows > self.bounds[1])).any():
            return False
        if self.only_points:
            return _only(rows, self.points)
        return self.step is None or bool(is_on(rows, self.origin, self.step).all())

    def lattice(self, low: float, high: float) -> Array | None:
        """The multiples of the step that cover a range, within the bounds; None if too many."""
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
    values = rows[:: 1 + rows.size // _MOST_VALUES].ravel()
    values = rows.ravel() if np.isnan(values).all() else values
    return values[~np.isnan(values)]


def is_on(rows: Array, origin: float, step: float) -> Array:
    steps = (rows - origin) / step
    return ~(np.abs(steps - np.round(steps)) > _TOLERANCE)


def _stated(masses: Any, bounds: Bounds) -> Array | None:
    if isinstance(masses, str) and masses == "auto":
        return None
    try:
        points = np.unique(np.asarray([] if masses is False else masses, dtype=float))
    except (TypeError, ValueError):
        points = np.array([np.nan])
    if (
        masses is True
        or not (np.isfinite(points) & (bounds[0] <= points) & (points <= bounds[1])).all()
    ):
        raise ValueError(
            f"masses must be 'auto', False or values within the bounds; got {masses!r}."
        )
    return points


def _only(rows: Array, points: Array) -> bool:
    return bool((np.isin(rows, points) | np.isnan(rows)).all())


def _coarse_step(rows: Array, values: Array, distinct: Array) -> float | None:
    step = float(f"{np.diff(distinct).min():.9g}")
    low, high = np.quantile(values, [0.005, 0.995])
    coarse = high - low <= _MOST_STEPS * step and len(values) >= 3 * len(distinct)
    return step if coarse and is_on(rows, distinct[0], step).all() else None


def _prominent(counts: Array) -> Array:
    """Beside the second largest of four neighbours, since one of them may be a pile too."""
    padded = np.pad(counts, 2)
    neighbours = np.sort([padded[k : k + len(counts)] for k in (0, 1, 3, 4)], axis=0)
    return counts >= _PROMINENCE * np.maximum(neighbours[-2], neighbours[-1] / 8)


def _recurring(rows: Array, points: Array) -> Array:
    """One period of tied values is no pile."""
    periods = np.array([(rows == point).any(axis=1).sum() for point in points])
    return points[periods >= min(3, len(rows))]


def _piled_ends(distinct: Array, counts: Array, points: Array) -> Array:
    """On a lattice, an end is a bound if a tail from it would have been seen many times over."""
    return np.intersect1d(points, distinct[[0, -1]][counts[[0, -1]] >= 4 * _LEAST_COUNT])
