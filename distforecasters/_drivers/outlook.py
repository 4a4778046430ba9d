"""From the rows of `X` that the user gives for the horizon to those that a forecast rests on."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._calibration.error_distribution import bounded_mean
from .._calibration.mixture import mixture
from .._core.arrays import Array, Bounds, column_means
from .._core.predictions import Pointwise, Prediction
from .._rows.base import Rows
from .._time.calendar import calendar_of
from .._time.history import History
from .analogs import scenarios
from .ranges import Ranges

_WIDEST = 2.0  # deviations of the series, by which a driver outside its past widens a forecast
_NAMED = 8  # columns in a warning
_told: WeakKeyDictionary[Any, set[Any]] = WeakKeyDictionary()  # of blank columns, for each fit


class Future(NamedTuple):
    """The drivers of a horizon."""

    scenarios: list[Array]  # equally likely; just one if no cell is blank
    doubt: Array  # for each step asked for, in deviations of the series


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a fit has seen of its drivers and of its series, by which new drivers are judged."""

    ranges: Ranges
    rows: Rows
    variances: Array  # of the series, for each cell or for all
    bounds: Bounds

    @classmethod
    def of(cls, history: History, rows: Rows) -> "Outlook":
        values = history.values if rows.is_pointwise else history.values.reshape(-1, 1)
        variances = column_means((values - column_means(values)) ** 2)
        ranges = Ranges.of(history.exogenous(0, history.length), history.regressors.curves.values())
        return cls(ranges, rows, variances, rows.limits(np.nanmin(values)))

    def future(self, history: History, steps: Array, X: pd.DataFrame | None) -> Future:
        """With a warning of all that is not simply taken as given."""
        start, (ahead, novelties) = history.length, history.exogenous_ahead(steps, X)
        excess = self.ranges.excess(ahead, start)[steps - 1]
        if excess.any():
            self._warn_of_outside(history, steps, ahead[steps - 1], excess)
        doubt, is_new = excess.max(axis=1), np.zeros(ahead.shape, bool)
        for position, name, _ in novelties:
            is_new[position - start, [each == name for each in history.regressors.sources]] = True
        if novelties:
            named = _listed(f"{kind!r} in column {name}" for _, name, kind in novelties)
            _warn(
                f"X has a category that fit did not see: {named}. Scenarios of the known ones "
                "stand in for it, and the forecast is wider."
            )
        doubt = np.clip(doubt, is_new[steps - 1].any(axis=1), _WIDEST)
        ahead = self.ranges.bounded(ahead, start)
        if not np.isnan(ahead).any():
            return Future([ahead], doubt)
        self._warn_of_blanks(history, (np.isnan(ahead) & ~is_new)[steps - 1].any(axis=0))
        past = self.ranges.bounded(history.exogenous(0, start), 0)
        calendar = calendar_of(history.timeline)
        each = scenarios(np.vstack([past, ahead]), start, calendar.short, calendar.year)
        each = [self.ranges.bounded(rows, start) for rows in each]
        return Future([np.where(np.isnan(ahead), rows, ahead) for rows in each], doubt)

    def mixed(self, forecasts: list[Any]) -> Prediction:
        """The forecasts of all scenarios as one."""
        weights = np.full((len(forecasts), len(forecasts[0])), 1 / len(forecasts))
        if not isinstance(forecasts[0], Pointwise):
            return mixture(forecasts, weights, self.rows.bounds)
        own: Any = forecasts[0].distributions
        mixed: Any = mixture(forecasts, weights, (own.low.min(), own.high.max()))
        return replace(mixed, mean=np.mean([bounded_mean(each) for each in forecasts], axis=0))

    def widened(self, forecast: Prediction, doubt: Array) -> Prediction:
        if not doubt.any():
            return forecast
        return self.rows.widened(forecast, doubt, self.variances, self.bounds)

    def _warn_of_outside(self, history: History, steps: Array, X: Array, excess: Array) -> None:
        drivers, (row, column) = history.regressors.drivers, divmod(excess.argmax(), X.shape[1])
        when = history.timeline.labels(history.length - 1 + steps[[row]])[0]
        others = [drivers[k] for k in np.nonzero(excess)[1] if drivers[k] != drivers[column]]
        _warn(
            f"X's column {drivers[column]} is {X[row, column]:g} at {when}, outside the range "
            f"that fit saw, {self.ranges.low[column]:g} to {self.ranges.high[column]:g}"
            + (f"; likewise {_listed(others)}" if others else "")
            + ". The effect is bounded, and the forecast is wider."
        )

    def _warn_of_blanks(self, history: History, are_blank: Array) -> None:
        told = _told.setdefault(history.regressors, set())
        names = [
            name for name, blank in zip(history.regressors.drivers, are_blank, strict=True) if blank
        ]
        if not told.issuperset(names):
            _warn(
                f"X is blank ahead in {_listed(names)}. Scenarios from the past of each fill "
                "those cells, and the forecast includes their uncertainty."
            )
            told.update(names)


def _listed(names: Any) -> str:
    names = list(dict.fromkeys(map(str, names)))
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
