"""An engine that forecasts positive curves on a root or logarithmic working axis."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.backtest import Targets
from .._base.member import Context
from .._base.rows import Curves, Rows
from .._numerics.arrays import Array, observed_rows
from .._numerics.predictions import LEVELS, Pointwise, from_table, quantile_table
from .axis_choice import choose_axis
from .calibration import Calibrated, CalibratedState, RecentErrors, Unseen
from .powers import Power

_GROWTH_ROWS = 8  # the latest rows, whose growth may continue past the record


def on_working_axis(kind: Rows, values: Array) -> tuple[Rows, Array]:
    """Return the kind and the rows on their working axis. Only curves are ever transformed.

    The kind that is returned has its axis settled, so that no axis is chosen for it again.
    """
    if not isinstance(kind, Curves) or (kind.axis == "auto" and kind.stated and kind.bounds[0] < 0):
        return kind, values
    if (axis := choose_axis(values, kind.axis, are_draws=False)) is None:
        return replace(kind, axis="linear"), values
    low, high = axis.place(np.maximum(kind.bounds, 0))
    mapped = replace(kind, bounds=(low, high), axis="linear", knee=axis.knee, power=axis.power)
    return mapped, axis.place(values)


class LogState(NamedTuple):
    """The fields of a `CalibratedState`, and the record and recent levels that cap a forecast."""

    inner: object
    recent: RecentErrors
    low: float
    record: float
    levels: Array  # the means of the latest rows

    def ceilings(self, steps: Array, axis: Power) -> Array:
        """Return the cap on the median at each step, as a column."""
        first, last = axis.logs(self.levels[[0, -1]])
        growth = (last - first) / max(len(self.levels) - 1, 1)
        return axis.highest_median(self.record, steps, max(growth, 0))[:, None]


def _after(state: CalibratedState, rows: Array, before: LogState | None) -> LogState:
    """Extend a calibrated state with the record and the recent levels after `rows`."""
    rows = rows[observed_rows(rows)]
    record = before.record if before else 0.0
    levels = before.levels if before else np.zeros(int(not len(rows)))
    levels = np.append(levels, np.nanmean(rows[-_GROWTH_ROWS:], axis=1))[-_GROWTH_ROWS:]
    return LogState(*state, float(np.nanmax(rows, initial=record)), levels)


@dataclass(eq=False)
class LogCalibrated(Calibrated):
    """An engine that forecasts and calibrates curves on a `Power` axis.

    Its member, its kind and its states are on that axis. Its forecasts are in the data's units.
    """

    knee: float = field(kw_only=True)
    power: float = field(default=0.0, kw_only=True)

    @property
    def axis(self) -> Power:
        return Power(self.knee, self.power)

    def admits(self, values: Array) -> bool:
        return not (values < 0).any() and self.inner.admits(self.forward(values))

    def forward(self, values: Array) -> Array:
        return self.axis.place(values)

    def _values(self, places: Array, medians: Array, ceilings: Array | float) -> Array:
        """Map positions to the data's units, lowering any whose median exceeds its cap."""
        lowered = np.minimum(medians, ceilings)
        highest = np.maximum(lowered, self.record)
        values = self.axis.restrained_value(places + (lowered - medians), highest)
        return np.maximum(values, self.axis.value(np.array(self.low)))

    def _back(self, forecast: Pointwise, ceilings: Array | float = np.inf) -> Pointwise:
        """Map a forecast's quantiles to the data's units, and take its moments from those."""
        places = quantile_table(forecast)
        table = self._values(places, places[..., [len(LEVELS) // 2]], ceilings)
        return from_table(table, *self.axis.value(np.array([self.low, self.high])))

    def fit_with_errors(self, values: Array, X: Array, context: Context) -> tuple[Any, Unseen]:
        rows = self.forward(values)
        self.record = float(np.nanmax(rows))
        state, (periods, forecast) = super().fit_with_errors(rows, X, context)
        # The delta method suffices, since these errors serve only as regressors.
        centres = self.axis.value(forecast.mean)
        forecast = Pointwise(centres, forecast.variance / self.axis.slope(centres) ** 2)
        return _after(state, rows, None), Unseen(periods, forecast)

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        rows = self.forward(values)
        return _after(super().observe(rows, X, state and CalibratedState(*state[:3])), rows, state)

    def hindcast(self, values: Array, X: Array, targets: Targets) -> Pointwise:
        if targets.step > 1:  # by replaying this engine's own forecasts
            return super().hindcast(values, X, targets)
        return self._back(super().hindcast(self.forward(values), X, targets))

    def _calibrated(self, raw: Pointwise, state: Any, X: Array, steps: Array) -> Pointwise:
        forecast = super()._calibrated(raw, state, X, steps)
        return self._back(forecast, state.ceilings(steps, self.axis)[..., None])

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        places = super().simulate(state, steps, X, n_paths, random)
        return self._values(places, np.median(places, axis=0), state.ceilings(steps, self.axis))
