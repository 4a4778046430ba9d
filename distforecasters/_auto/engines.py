"""The choice of engine for each kind of row, and the engines for samples and ordinary series.

`engine_for` wraps a member so that it can take the user's rows. Curves and density heights get a
`Calibrated` engine. Samples get `OnAxis`, which runs the member on a working axis and smooths its
forecasts if they need it. An ordinary series gets `Rounding`, which stays in the data's units and
rounds forecasts to the values that the series can take.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, ndtr

from .._base.backtest import Targets
from .._base.member import Context, Engine, Member, batch_of_one
from .._base.rows import Curves, Rows, Samples
from .._numerics.arrays import Array, Bounds
from .._numerics.densities import Densities, regrid, truncate
from .axis import Axis, Values, as_masses, rounded
from .calibration import Calibrated
from .logarithms import LogCalibrated, on_working_axis
from .past_tail import PastTail
from .powers import Power


@dataclass(eq=False)
class OnAxis(Engine):
    """An engine that maps samples to a working `axis`, runs a member, and maps forecasts back.

    `kind` describes the rows on the working axis.
    """

    inner: Member
    axis: Axis
    kind: Rows
    forecasts = ("samples", "series")
    keeps_paths = False
    bandwidth = 0.0  # the bandwidth with which forecasts are smoothed
    tail = None

    @property
    def takes_scenarios(self) -> bool:  # type: ignore[override]
        return self.inner.takes_scenarios

    @property
    def learns_online(self) -> bool:  # type: ignore[override]
        return self.inner.learns_online

    def rough(self) -> Self:
        engine = copy(self)
        engine.inner = self.inner.rough()
        return engine

    def admits(self, values: Array) -> bool:
        if not self.axis.admits(values):
            return False
        return not len(values) or self.inner.admits(self.axis.forward(values))

    def fit(self, values: Array, X: Array, context: Context) -> object:
        rows = self.axis.forward(values)
        context = self._inner_context(context, rows, X)
        if self.axis.knee is not None and rows.shape[1] == 1:
            self.tail = PastTail.of(rows, Power(1.0, 1.0))  # the rows are positions already
        if not self.inner.needs_smoothing:
            return self.inner.fit(rows, X, context)
        near = self.kind.targets(rows)[0]
        state, [unseen] = self.inner.cross_validate(rows, X, context, [near])
        self.bandwidth = choose_bandwidth(unseen, rows[near.periods], self.kind)
        return state

    def observe(self, values: Array, X: Array, state: object = None) -> object:
        return self.inner.observe(self.axis.forward(values), X, state)

    forecast = batch_of_one

    def forecast_batch(self, states: Sequence[Any], steps: Array, X: Sequence[Array]) -> list[Any]:
        raws = self.inner.forecast_batch(states, steps, X)
        return [self._finished(*each, steps) for each in zip(raws, states, X, strict=True)]

    def _finished(self, raw: Densities, state: object, X: Array, steps: Array) -> Densities:
        """Smooth the member's forecast, restrain its growth, and map it to the data's units."""
        forecast = smoothed(raw, self.bandwidth, self.kind.bounds)
        if self.axis.knee is not None:
            medians = forecast.ppf([0.5])[:, 0]
            if (medians > self.axis.highest_median(self.axis.record, steps)).any():
                # Rows since the fit may have set a new maximum, which the one-step median reflects.
                next_one = self.inner.forecast(state, np.ones(1, int), X).ppf([0.5]).item()
                excess = medians - self.axis.highest_median(max(self.axis.record, next_one), steps)
                lowered = forecast.grid - np.maximum(excess, 0)[:, None]
                forecast = truncate(Densities(lowered, forecast.heights), self.axis.bounds)
        return self._back(forecast, steps)

    def _back(self, forecast: Densities, steps: Array) -> Densities:
        return self.axis.back(forecast if self.tail is None else self.tail.limited(forecast, steps))

    def simulate(
        self, state: object, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Return paths on the working axis. Only their ranks are used, and the axis keeps those."""
        return cast(Array, self.inner.simulate(state, steps, X, n_paths, random))

    def hindcast(self, values: Array, X: Array, targets: Targets) -> Densities:
        forecast = self.inner.hindcast(self.axis.forward(values), X, targets)
        forecast = smoothed(forecast, self.bandwidth, self.kind.bounds)
        return self._back(forecast, np.array([targets.step]))


def as_seen(engine: Member, values: Array) -> Array:
    """Return the rows on the engine's working axis, as its member receives them."""
    if isinstance(engine, LogCalibrated):
        return engine.forward(values)
    return engine.axis.forward(values) if isinstance(engine, OnAxis) else values


def as_given(engine: Member, densities: Densities) -> Densities:
    """Map the member's densities from the engine's working axis back to the user's units."""
    return engine.axis.back(densities) if isinstance(engine, OnAxis) else densities


_LARGEST_COUNT = 1000  # for larger counts, a point mass at each integer is not worth its cost
_FEWEST_COUNTS = 20  # fewer values may all be integers by chance


@dataclass(frozen=True, eq=False)
class Series(Samples):
    """Rows that each hold one value of an ordinary series.

    Each member chooses its own working axis. Their combination is made in the data's units, and is
    rounded to the values that the series can take.
    """

    piles: tuple[float, ...] = ()  # the point masses of an otherwise continuous variable

    seeks_cycles = False  # members that use cycles search for them themselves

    def holding(self, found: Values) -> Self:
        """Return a copy with the bounds and the point masses that were `found`."""
        is_continuous = found.step is None and not found.only_points
        piles = tuple(found.points.tolist()) if is_continuous else ()
        return replace(self, bounds=found.bounds, piles=piles)

    def values_of(self, rows: Array) -> Values:
        """Detect the series' possible values. Small non-negative integers are taken as counts."""
        found = Values.find(rows, self.bounds, self.masses, self.step, infer_floor=True)
        seen, may_find = rows[~np.isnan(rows)], isinstance(self.masses, str)
        if may_find and found.step is None and not found.only_points and _are_counts(seen):
            return replace(found, step=1.0, origin=0.0)
        return found


def _are_counts(values: Array) -> bool:
    is_small = 0 <= values.min() < values.max() <= _LARGEST_COUNT
    are_whole = np.allclose(values, np.round(values), rtol=1e-9, atol=1e-9 * values.max())
    return bool(is_small and len(values) >= _FEWEST_COUNTS and are_whole)


class OwnUnits(Axis):
    """An axis that leaves values as they are, but rounds forecasts to the possible values."""

    def forward(self, rows: Array) -> Array:
        return rows

    def back(self, densities: Densities) -> Densities:
        if self.values.only_points:
            points = self.values.points
            return as_masses(densities, points, (points[1:] + points[:-1]) / 2)
        return densities if self.values.step is None else rounded(densities, self.values)


class Rounding(OnAxis):
    """The engine of an ordinary series, which reports the cycles that its members use."""

    def fit(self, values: Array, X: Array, context: Context) -> object:
        state = super().fit(values, X, context)
        if (axis := getattr(self.inner, "axis", None)) is not None:
            self.tail = PastTail.of(values, axis)
        found = {round(cycle): cycle for cycle in self.inner.cycles}
        self.cycles = tuple(found[key] for key in sorted(found) if key != self.season)
        return state


BANDWIDTHS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45)  # in normal scores
_SPACING = 0.025
_LEVELS = ndtr(np.arange(-180, 181) * _SPACING)  # out to tail probabilities of 1 in 300,000
_PLAINLY = 2.0  # a wider bandwidth is rejected if it loses by this many standard errors
_FEWEST_PERIODS, _MOST_PERIODS = 3, 30  # the comparison is paired, so a few periods suffice


def smoothed(densities: Densities, bandwidth: float, bounds: Bounds) -> Densities:
    """Smooth sampling noise out of densities, with a `bandwidth` in normal scores.

    The quantile function is smoothed as a function of the normal score. The kernel therefore widens
    in the tails, and a normal or lognormal distribution stays as it is. Smoothing the residuals
    too, which is Tukey's (1977) twicing, leaves little bias in any other smooth distribution.
    """
    if not bandwidth:
        return densities
    quantiles = densities.ppf(_LEVELS)
    middle = quantiles[:, [len(_LEVELS) // 2]]
    # Three standard deviations, if normal.
    unit = np.ptp(quantiles[:, 120:-120], axis=1, keepdims=True)
    low, high = (np.subtract(bounds, middle) / unit).T[..., None]
    free = _unbounded((quantiles - middle) / unit, low, high)
    once = _filtered(free, bandwidth)
    twice = np.sort(once + _filtered(free - once, bandwidth), axis=1)
    grid = np.clip(middle + unit * _bounded(twice, low, high), *bounds)
    grid += 1e-4 * (quantiles - grid)  # keeps the grid strictly increasing
    widths = np.diff(grid)
    steps = (np.diff(_LEVELS) / np.where(widths > 0, widths, np.inf)).repeat(2, axis=1)
    return regrid(Densities(grid.repeat(2, axis=1)[:, 1:-1], steps), grid)


def _unbounded(values: Array, low: Array, high: Array) -> Array:
    """Map values to the real line: by a logit with two bounds, a log with one, or else asinh."""
    ends = [np.log(np.maximum(d, 1e-12)) for d in (values - low, high - values)]
    if np.isfinite(low).all() and np.isfinite(high).all():
        return ends[0] - ends[1]
    if np.isfinite(low).all():
        return ends[0]
    return -ends[1] if np.isfinite(high).all() else np.arcsinh(values)


def _bounded(places: Array, low: Array, high: Array) -> Array:
    """Invert `_unbounded`."""
    if np.isfinite(low).all() and np.isfinite(high).all():
        return low + (high - low) * expit(places)
    if np.isfinite(low).all():
        return low + np.exp(places)
    return high - np.exp(-places) if np.isfinite(high).all() else np.sinh(places)


def _filtered(rows: Array, bandwidth: float) -> Array:
    """Apply a Gaussian filter to each row, with odd reflection so that straight lines are kept."""
    width = bandwidth / _SPACING
    reach = int(4 * width) + 1
    padded = np.pad(rows, [(0, 0), (reach, reach)], "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width, axis=1)[:, reach:-reach]


def choose_bandwidth(unseen: Densities | None, actual: Array, kind: Rows) -> float:
    """Return the widest bandwidth that does not clearly worsen the out-of-sample forecasts."""
    if unseen is None or len(unseen) < _FEWEST_PERIODS:
        return BANDWIDTHS[1]
    unseen = unseen[-_MOST_PERIODS:]
    each = [smoothed(unseen, bandwidth, kind.bounds) for bandwidth in BANDWIDTHS]
    losses = (kind.errors(each, actual[-len(unseen) :]) ** 2).sum(axis=2)
    for k in range(1, len(BANDWIDTHS)):
        gaps = losses[:, [k]] - losses[:, :k]
        if not (gaps.mean(axis=0) <= _PLAINLY * gaps.std(axis=0) / np.sqrt(len(gaps))).all():
            return BANDWIDTHS[k - 1]
    return BANDWIDTHS[-1]


def engine_for(kind: Rows, make: Callable[[Rows], Member], values: Array) -> Engine:
    """Choose the working axis for these rows, and return the engine that runs a member on it.

    `make` builds the member, given the kind of row on that axis.
    """
    if isinstance(kind, Series):
        found = kind.values_of(values)
        kind = kind.holding(found)
        return Rounding(make(kind), OwnUnits(found, None, np.empty(0)), kind)
    if isinstance(kind, Samples):
        found = Values.find(values, kind.bounds, kind.masses, kind.step, kind.axis == "auto")
        form = kind.axis if kind.may_take_logs or kind.axis != "auto" else "linear"
        axis = Axis.learn(values, found, form)
        if not (axis.is_plain and axis.bounds == kind.bounds):
            kind = Samples(axis.bounds, found.has_masses, is_mapped=True)
        return OnAxis(make(kind), axis, kind)
    if not isinstance(kind, Curves):
        return Calibrated(make(kind), kind, (0.0, np.inf), follows=False)
    mapped = on_working_axis(kind, values)[0]
    if not isinstance(mapped, Curves) or mapped.knee is None:
        return Calibrated(make(kind), kind, kind.bounds if kind.stated else None)
    return LogCalibrated(make(mapped), mapped, mapped.bounds, knee=mapped.knee, power=mapped.power)
