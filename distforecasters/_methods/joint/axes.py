"""The axes of a joint density: where a pair (ξ, y) falls in the unit square."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from ..._core.arrays import UNBOUNDED, Array, Bounds, fences
from ..._core.checks import check_bounds
from ...bases import Basis
from .scale import CALM, STEADY, Scale

_PADDING = 0.1  # of the data's range, left free at each end of the y axis
_FREEDOMS = (3, 5, 8, 15, 50)  # from the least with a variance to all but normal
_STUDENT_REACH = 4.5  # scales of the Student t, for which the y axis has room on each side


class Pairs(NamedTuple):
    """Successive periods. Either value may be NaN."""

    x: Array
    y: Array
    widening: Any = 1.0  # of the error of a period that follows missing ones

    @property
    def complete(self) -> Array:
        return ~(np.isnan(self.x) | np.isnan(self.y))


class Student(NamedTuple):
    """The parametric distribution toward which a short series' conditionals are shrunk."""

    centre: float
    scale: float
    freedom: float

    @classmethod
    def fit(cls, values: Array, least_scale: float) -> "Student":
        """By maximum likelihood, with the EM algorithm."""
        values, fits = values[-5000:], []
        for freedom in _FREEDOMS:
            weights = np.ones(len(values))
            for _ in range(8):
                centre = weights @ values / weights.sum()
                scale = max(np.sqrt(weights @ (values - centre) ** 2 / weights.sum()), least_scale)
                weights = 1 / (freedom + ((values - centre) / scale) ** 2)
            fits.append(cls(centre, scale, freedom))
        return max(fits, key=lambda fit: fit.log_pdf(values).sum())

    def log_pdf(self, values: Array) -> Array:
        squares = ((values - self.centre) / self.scale) ** 2 / self.freedom
        constant = np.log(self.scale * np.sqrt(self.freedom)) + betaln(0.5, self.freedom / 2)
        return -(self.freedom + 1) / 2 * np.log1p(squares) - constant


def _span(values: Array, basis: Basis, padding: float, bounds: Bounds = UNBOUNDED) -> Bounds:
    given = check_bounds(basis.span, "span")
    if np.isfinite(given).all():
        return given
    low, high = fences(values)
    size = max(abs(low), abs(high)) or 1.0
    room = padding * (high - low) if high - low > 1e-12 * size else 1e-3 * size
    ends = np.where(np.isfinite(given), given, np.clip([low - room, high + room], *bounds))
    if ends[0] >= ends[1]:
        raise ValueError(f"All values lie outside the basis's span {given}.")
    return ends[0], ends[1]


@dataclass(frozen=True, eq=False)
class Axes:
    """The second axis is y − slope · (ξ − origin), drawn toward `centre` by the period's scale."""

    x: Bounds
    y: Bounds
    slope: float
    origin: float
    centre: float = 0.0
    scale: Scale = STEADY
    student: Student | None = None  # on the second axis

    @classmethod
    def around(cls, pairs: Pairs, slope: float, x_basis: Basis) -> "Axes":
        """Axes that still lack the range of the second."""
        x, y = pairs.x[pairs.complete], pairs.y[pairs.complete]
        some = slice(None, None, 1 + len(x) // 20_000)
        origin = float(np.median(x[some])) if slope else 0.0
        moved = y[some] - slope * (x[some] - origin)
        centre = float(np.clip(moved, *fences(moved)).mean())
        return cls(_span(x, x_basis, 0.0), (0.0, 1.0), slope, origin, centre)

    def spanning(self, pairs: Pairs, y_basis: Basis, bounds: Bounds, has_student: bool) -> "Axes":
        values = self.second(pairs.x, pairs.y, self.scales(pairs)[0])[pairs.complete]
        bounds = UNBOUNDED if self.slope or self.scale.terms else bounds
        low, high = _span(values, y_basis, _PADDING, bounds)
        if not has_student:
            return replace(self, y=(low, high))
        student = Student.fit(np.clip(values, low, high), (high - low) / 200)
        ends = np.clip(student.centre + _STUDENT_REACH * student.scale * np.array([-1, 1]), *bounds)
        return replace(self, y=(min(low, ends[0]), max(high, ends[1])), student=student)

    def shift(self, x: Array) -> Array:
        return self.slope * (x - self.origin)

    def errors(self, x: Array, y: Array) -> Array:
        return y - self.shift(x) - self.centre

    def scales(self, pairs: Pairs, time: int = 0, volatility: Array = CALM) -> tuple[Array, Array]:
        """Each period's, relative to the usual; and the volatility of the next period."""
        widening = np.broadcast_to(pairs.widening if self.slope else 1.0, pairs.x.shape)
        if not self.scale.terms:
            return widening, volatility
        errors = self.errors(pairs.x, pairs.y) / widening
        scales, volatility = self.scale.track(pairs.x, errors, time, volatility)
        return scales * widening, volatility

    def second(self, x: Array, y: Array, scales: Any) -> Array:
        return self.centre + self.errors(x, y) / scales

    def value(self, x: Array, second: Any, scales: Any) -> Array:
        """The inverse of `second`."""
        return self.shift(x) + self.centre + scales * (second - self.centre)

    def unit_x(self, x: Array) -> Array:
        return _unit(x, self.x)

    def unit_y(self, x: Array, y: Array, scales: Any) -> Array:
        return _unit(self.second(x, y, scales), self.y)


def _unit(values: Array, span: Bounds) -> Array:
    return np.fmin(np.fmax((values - span[0]) / (span[1] - span[0]), 0), 1)  # NaN gives 0
