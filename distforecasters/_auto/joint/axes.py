"""The axes of a joint density, which map each pair (ξ, y) to the unit square.

The first axis is ξ. The second is y, optionally less a line in ξ and divided by a conditional scale
(`Axes`).

The conditional scale (`Scale`) is exp(a line in the level + seasonal harmonics) times a volatility,
which follows the latest errors as in threshold GARCH (Zakoian 1994). `propose` fits a few scales by
a Student t likelihood, and the forecaster's own cost then chooses among them.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from math import log
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import betaln

from ..._base.seasons import harmonics, strongest_cycle
from ..._numerics import kernels
from ..._numerics.arrays import UNBOUNDED, Array, Bounds, fences
from ..._numerics.checks import check_bounds
from ..._papers.joint_density import UnitSquare
from ...bases import Basis

# Fewer than 40 errors cannot show volatility clustering, and more than 5,000 only cost time.
_FEWEST_ERRORS, _MOST_ERRORS = 40, 5000
_FREEDOM = 6  # degrees of freedom of the likelihood: nearly as efficient as a normal, and robust
_STUDENT_SIZE = 0.9186  # the mean absolute value of that Student t
_PENALTY = 3.0  # the deviance charged for each parameter: between those of AIC and BIC
_STEP = 1e-7  # of the finite differences: about the square root of the rounding error
_SEASON_HARMONICS = 2  # a variance is too noisy for a finer season
# Starting values and bounds for the persistence, the reaction as a share of the persistence, the
# tilt and the memory.
_FIRST_GUESS, _LIMITS = (0.93, 0.06, 0.0, 0.4), [(0.0, 0.998), (0.0, 0.9), (-2.0, 2.0), (0.0, 0.9)]
# The initial state of the volatility. Its rows are the volatility and the slow mean of the absolute
# errors, and it has a column for each path.
CALM = np.ones((2, 1))


@dataclass(frozen=True, eq=False)
class Scale:
    """A model of the relative conditional scale of y. With no terms the scale is constant."""

    terms: tuple[str, ...] = ()  # any of "recent", "level" and "season"
    levels: Bounds = (0.0, 1.0)  # the range of ξ; if that is positive, the level term uses log ξ
    periods: tuple[float, ...] = ()
    # The coefficients of the level and of the harmonics.
    weights: Array = field(default_factory=lambda: np.empty(0))
    unit: float = 1.0  # the usual absolute error
    persistence: float = 0.0
    reaction: float = 0.0  # the effect of the latest absolute error on the volatility
    tilt: float = 0.0  # positive if falls raise the volatility more than rises do
    memory: float = 0.0  # how far the volatility's long-run level follows the slow mean

    def _level(self, x: Array) -> Array:
        """Map the range of ξ to [−1, 1]. Its effect goes on for half that range at either end."""
        low, high = self.levels
        if low > 0:
            x, low, high = np.log(np.maximum(x, 1e-300)), log(low), log(high)
        place = np.minimum(np.maximum(2 * (x - low) / (high - low) - 1, -2), 2)
        return np.where(np.isnan(place), 0, place)

    def _waves(self, times: Array) -> Array:
        return np.hstack([harmonics(times, period, _SEASON_HARMONICS) for period in self.periods])

    def features(self, x: Array, times: Array) -> Array:
        """Return the regressors of the log scale: the level of ξ and the seasonal harmonics."""
        columns = [self._level(x)] if "level" in self.terms else []
        columns += [self._waves(times)] if "season" in self.terms else []
        return np.column_stack([np.empty((len(x), 0)), *columns])

    def seasonal(self, times: Array) -> Array:
        """Return the factor of the scale that depends on the season."""
        if "season" not in self.terms:
            return np.ones(len(times))
        return np.exp(self._waves(times) @ self.weights[int("level" in self.terms) :])

    def by_level(self, x: Array) -> Array:
        """Return the factor of the scale that depends on the level of ξ."""
        if "level" not in self.terms:
            return np.ones(len(x))
        return np.exp(self.weights[0] * self._level(x))

    def foreseen(self, x: Array, times: Array) -> Array:
        """Return the product of the two factors. One time may serve all values of ξ."""
        return self.by_level(x) * self.seasonal(times)

    def volatilities(self, errors: Array, latest: Array) -> tuple[Array, Array]:
        """Return the volatility before each row of errors, and the state after the last row.

        `errors` has the shape (periods, paths), and has already been divided by `foreseen`.
        """
        latest = np.array(latest, order="C")
        settings = np.array([[self.persistence], [self.reaction], [self.tilt], [self.memory]])
        settings = settings.repeat(latest.shape[1], axis=1)
        return kernels.online.follow_errors(errors / self.unit, settings, latest), latest

    def track(self, x: Array, errors: Array, time: int, volatility: Array) -> tuple[Array, Array]:
        """Return each period's scale as known before its error, and the next volatility state."""
        foreseen = self.foreseen(x, time + np.arange(len(x)))
        if "recent" not in self.terms:
            return foreseen, volatility
        before, after = self.volatilities((errors / foreseen)[:, None], volatility)
        return foreseen * before[:, 0], after


STEADY = Scale()


def propose(
    x: Array, errors: Array, periods: list[float], may_follow: bool, insist: bool
) -> list[Scale]:
    """Return up to two scale models whose penalised deviance beats that of a constant scale.

    `may_follow` allows the term "recent". With `insist`, the models need not beat the constant.
    """
    times = np.arange(len(x))[-_MOST_ERRORS:]
    x, errors = x[times], errors[times]
    seen = ~np.isnan(errors)
    if seen.sum() < _FEWEST_ERRORS or not np.median(np.abs(errors[seen])) > 0:
        return []
    sizes = np.minimum(np.abs(errors), 6 * np.median(np.abs(errors[seen])))
    unit = np.nanmean(sizes)
    excess_sizes = np.nan_to_num(sizes / unit - 1)
    cycle = strongest_cycle(excess_sizes)
    if cycle and all(abs(1 / cycle - k / p) * len(x) > 2 for p in periods for k in (1, 2)):
        is_whole = abs(1 / cycle - 1 / round(cycle)) * len(x) < 0.2
        periods = [*periods, round(cycle) if is_whole else cycle]
    template = Scale(levels=fences(x), periods=tuple(periods), unit=unit)

    regressors = {}
    if may_follow:
        averages = [lfilter([0, 1], [1, -kept], excess_sizes) for kept in (0.5, 0.95)]
        regressors["recent"] = np.column_stack(averages)
    if np.ptp(template.levels) > 1e-9 * unit:
        regressors["level"] = replace(template, terms=("level",)).features(x, times)
    if periods:
        regressors["season"] = replace(template, terms=("season",)).features(x, times)
    passes = partial(_passes_regression_test, excess_sizes=excess_sizes[seen])
    promising = [name for name, columns in regressors.items() if passes(columns[seen])]
    if insist and may_follow and "recent" not in promising:
        promising.insert(0, "recent")
    if not promising:
        return []
    sets = [terms for n in range(len(promising) + 1) for terms in combinations(promising, n)]
    fits = [_fit(replace(template, terms=terms), x, times, errors) for terms in sets]
    ranked = sorted(fits, key=lambda fit: fit[0])
    return [scale for value, scale in ranked if scale.terms and (insist or value < fits[0][0])][:2]


def _passes_regression_test(regressors: Array, excess_sizes: Array) -> bool:
    """Test a term by least squares, which spares most series the slower likelihood fit."""
    regressors = regressors - regressors.mean(axis=0)
    explained = excess_sizes @ regressors @ np.linalg.lstsq(regressors, excess_sizes)[0]
    return bool(explained > _PENALTY * regressors.shape[1] * excess_sizes.var())


def _fit(template: Scale, x: Array, times: Array, errors: Array) -> tuple[float, Scale]:
    """Fit the template by maximum likelihood, and return the penalised deviance and the scale."""
    features, seen = template.features(x, times), ~np.isnan(errors)
    count, follows = features.shape[1], "recent" in template.terms
    design, sizes = np.column_stack([features, np.ones(len(x))]), errors[:, None] / template.unit
    squares = (_STUDENT_SIZE * sizes[seen]) ** 2 / _FREEDOM

    def settings_of(values: Array) -> Array:
        """Return the rows of persistence, reaction, tilt and memory for columns of parameters."""
        settings = values[count + 1 :].copy() if follows else np.zeros((4, values.shape[1]))
        settings[1] *= settings[0]
        return settings

    def deviance_and_gradient(point: Array) -> tuple[float, Array]:
        """Evaluate the point and its neighbours for a forward difference in one pass."""
        values = point[:, None] + _STEP * np.eye(len(point), len(point) + 1, 1)
        scales = np.exp(design @ values[: count + 1])
        if follows:
            latest = CALM.repeat(len(point) + 1, axis=1)
            scales *= kernels.online.follow_errors(sizes / scales, settings_of(values), latest)
        variances = scales[seen] ** 2
        logs = (_FREEDOM + 1) * np.log(variances + squares) - _FREEDOM * np.log(variances)
        deviances = np.ones(len(logs)) @ logs / len(logs)
        return deviances[0], (deviances[1:] - deviances[0]) / _STEP

    start = np.r_[np.zeros(count + 1), _FIRST_GUESS if follows else ()]
    limits = [(-4.0, 4.0)] * (count + 1) + (_LIMITS if follows else [])
    options = {"method": "SLSQP", "jac": True, "bounds": limits, "tol": 0.01 / seen.sum()}
    best = minimize(deviance_and_gradient, start, **options)
    weights, unit = best.x[:count], template.unit * float(np.exp(best.x[count]))
    settings = settings_of(best.x[:, None])[:, 0]
    scale = Scale(template.terms, template.levels, template.periods, weights, unit, *settings)
    return best.fun * seen.sum() + _PENALTY * len(start), scale


_PADDING = 0.1  # the share of the data's range that is added at each end of the y axis
_FREEDOMS = (3, 5, 8, 15, 50)  # degrees of freedom, from the least with a variance to nearly normal
_STUDENT_REACH = 4.5  # the y axis covers this many scales on each side of the Student t's centre


class Pairs(NamedTuple):
    """The predictor ξ and the value y in successive periods. Either may be NaN."""

    x: Array
    y: Array
    widening: Array | float = 1.0  # the factor on the error scale of a period after a gap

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
        """Fit by maximum likelihood, with the EM algorithm for each of a few degrees of freedom."""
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
    """Return the range of an axis: the basis's span, with any open end taken from the data."""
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
class Axes(UnitSquare):
    """Axes on which y is centred on a line in ξ, and divided by each period's scale.

    The second coordinate is centre + (y − slope · (ξ − origin) − centre) / scale.
    """

    slope: float
    origin: float
    centre: float = 0.0
    scale: Scale = STEADY
    student: Student | None = None  # the prior distribution of the second coordinate

    @classmethod
    def around(cls, pairs: Pairs, slope: float, x_basis: Basis) -> "Axes":
        """Build axes with this slope. `spanning` must then set the range of the second axis."""
        x, y = pairs.x[pairs.complete], pairs.y[pairs.complete]
        sample = slice(None, None, 1 + len(x) // 20_000)
        origin = float(np.median(x[sample])) if slope else 0.0
        detrended = y[sample] - slope * (x[sample] - origin)
        centre = float(np.clip(detrended, *fences(detrended)).mean())
        return cls(_span(x, x_basis, 0.0), (0.0, 1.0), slope, origin, centre)

    def spanning(self, pairs: Pairs, y_basis: Basis, bounds: Bounds, has_student: bool) -> "Axes":
        """Return these axes with the range of the second one set, and optionally a Student t."""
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
        """Return each period's relative scale, and the volatility state for the next period."""
        widening = np.broadcast_to(pairs.widening if self.slope else 1.0, pairs.x.shape)
        if not self.scale.terms:
            return widening, volatility
        errors = self.errors(pairs.x, pairs.y) / widening
        scales, volatility = self.scale.track(pairs.x, errors, time, volatility)
        return scales * widening, volatility

    def second(self, x: Array, y: Array, scales: Array | float) -> Array:
        return self.centre + self.errors(x, y) / scales

    def value(self, x: Array, second: Array | float, scales: Array | float) -> Array:
        """Map the second coordinate back to y."""
        return self.shift(x) + self.centre + scales * (second - self.centre)
