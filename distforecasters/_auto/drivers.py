"""Future values of the drivers (the exogenous variables): extreme, missing or of a new category.

`Outlook` turns the `X` that the user gives for the horizon into the rows that a forecast uses.
Values far outside their training range (`Ranges`) are clipped, and the forecast is widened.

Missing cells are filled by `scenarios`. Each scenario repeats what the drivers did a whole number
of days, weeks or years earlier, which is the shifted-date method (Xie and Hong 2018). All columns
take the same analog period, so their dependence is kept. The difference between the latest known
value and its analog is carried forward, and decays as such differences have decayed in the past.
"""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import isotonic_regression

from .._base.history import History
from .._base.rows import Rows
from .._base.seasons import find_season
from .._base.timeline import calendar_of
from .._numerics.arrays import Array, Bounds, column_means, interpolate_gaps, standard_columns
from .._numerics.mixtures import mixture
from .._numerics.predictions import Pointwise, Prediction, bounded_mean

_REACH = 0.5  # a driver's effect is extrapolated up to this share of its range beyond either end
_MARGIN = 0.1  # new values may pass even a long record's extremes by this share of the range


@dataclass(frozen=True, eq=False)
class Ranges:
    """The range of each driver in training.

    A range is extended along its column's trend, so that a date or a counter never leaves it.
    """

    low: Array
    high: Array
    drift: Array  # per period
    margin: Array  # the tolerance, as a share of the range; wider if few values were seen
    length: int

    @classmethod
    def of(cls, X: Array, curves: Iterable[list[int]]) -> "Ranges":
        """Measure the ranges of `X`. Each list in `curves` names columns that share one range."""
        seen = ~np.isnan(X)
        times = np.where(seen, np.arange(len(X))[:, None], np.nan)
        times, values = (np.nan_to_num(each - column_means(each)) for each in (times, X))
        tt, tx, xx = (np.sum(each, axis=0) for each in (times**2, times * values, values**2))
        tt, xx = np.where(tt > 0, tt, np.inf), np.where(xx > 0, xx, np.inf)
        drift = tx / tt * (tx / tt * tx / xx)  # the least-squares slope, times R²
        margin = _MARGIN + 2 / np.sqrt(np.maximum(seen.sum(axis=0), 1))
        low, high = np.fmin.reduce(X), np.fmax.reduce(X)
        for columns in curves:
            low[columns] = np.fmin.reduce(low[columns])
            high[columns] = np.fmax.reduce(high[columns])
        return cls(low, high, drift, margin, len(X))

    def _ends(self, start: int, count: int) -> tuple[Array, Array]:
        moves = np.maximum(start + np.arange(1, count + 1) - self.length, 0)[:, None] * self.drift
        return self.low + np.minimum(moves, 0), self.high + np.maximum(moves, 0)

    def excess(self, X: Array, start: int) -> Array:
        """Return how far each cell lies beyond its range and margin, as a multiple of the range.

        `start` is the position of the first row. A column that was constant in training counts as
        one range away if it changes.
        """
        low, high = self._ends(start, len(X))
        beyond, width = np.fmax(np.maximum(low - X, X - high), 0), self.high - self.low
        distances = np.where(width > 0, beyond / np.where(width > 0, width, 1), beyond > 0)
        return np.maximum(distances - self.margin, 0)

    def bounded(self, X: Array, start: int) -> Array:
        """Clip rows from position `start` on to where their effects can be extrapolated."""
        if start + len(X) <= self.length or not X.size:
            return X
        low, high = self._ends(start, len(X))
        room = np.maximum(self.margin, _REACH) * (self.high - self.low)
        # A constant column is not clipped: any effect that it has was learnt from related series.
        return np.where(self.high > self.low, np.clip(X, low - room, high + room), X)


N_SCENARIOS = 32  # the extreme scenarios then lie near the 2% and 98% quantiles
_FEWEST_CYCLES = 6  # scenarios follow a cycle only if the past holds more than this many of it
# A cycle counts if the variogram at its multiples is below this share of that at other lags.
_CLOSER = 0.85
_NEAR_IN_YEAR = 21 / 365.25  # an analog's date is shifted by at most this share of a year
_STRETCH = 8 * N_SCENARIOS  # without a yearly pattern, analogs come from this many latest cycles
# The rows and the lags from which the decay of a difference is estimated.
_FADING_ROWS, _FADING_LAGS = 20_000, 4


def scenarios(X: Array, start: int, calendar: Sequence[float], year: float | None) -> list[Array]:
    """Return scenarios for the rows of `X` from `start` on, with their missing cells filled.

    `calendar` holds the cycles shorter than a year that the index implies, in increasing order, and
    `year` is the number of rows in a year. A column that has never had a value stays missing.
    """
    known = ~np.isnan(X)
    columns = np.flatnonzero(~known[start:].all(axis=0) & known[:start].any(axis=0))
    if not len(columns):
        return [X[start:]]
    known, times = known[:, columns], np.arange(len(X))[:, None]
    anchors = np.maximum.accumulate(np.where(known, times, -1))[start - 1 :]
    filled = interpolate_gaps(X[:, columns].T, times[:, 0]).T
    past = filled[known.argmax(axis=0).max() : anchors[0].min() + 1]
    past = past if len(past) > 1 else filled[:start]
    lags, measured, cycle = _analog_lags(past, calendar, year)
    persistence, each = _persistence(past, measured, cycle), np.arange(len(columns))
    anchors, times = anchors[1:], times[start:]
    weights = persistence[np.minimum(times - anchors, len(persistence) - 1), each]
    low, high = filled.min(axis=0), filled.max(axis=0)
    is_flag = ((filled == low) | (filled == high) | ~known).all(axis=0)
    found = []
    for lag in lags:
        laps = -((anchors - times) // lag)  # beyond the lag, the analog repeats
        difference = filled[anchors, each] - filled[np.maximum(anchors - lag, 0), each]
        values = filled[np.maximum(times - laps * lag, 0), each] + weights * laps * difference
        values, rows = np.maximum(values, np.where(low < 0, -np.inf, 0)), X[start:].copy()
        rows[:, columns] = np.where(is_flag, np.where(2 * values > low + high, high, low), values)
        found.append(rows)
    return found


def _analog_lags(
    past: Array, calendar: Sequence[float], year: float | None
) -> tuple[Array, Array, int]:
    """Return the lag of each scenario's analog, a few typical lags, and the shortest cycle."""
    count, standard = len(past), standard_columns(past)
    found = find_season(standard) if not calendar else None
    cycles = [1]
    for cycle in [round(each) for each in ([found] if found else calendar)]:
        if count > _FEWEST_CYCLES * cycle > _FEWEST_CYCLES and cycle % cycles[-1] == 0:
            shift = max(cycle // cycles[-1] // 2, 1) * cycles[-1]
            whole = cycle * np.arange(2, _FEWEST_CYCLES - 1)
            if _are_closer(standard, whole, np.r_[whole - shift, whole + shift]):
                cycles.append(cycle)
    step, shortest = cycles[-1], cycles[:2][-1]
    lags = np.arange(step, max(count, 2), step)
    if year is not None and count > year:
        off = np.abs((lags / year + 0.5) % 1 - 0.5)
        near = (off <= max(_NEAR_IN_YEAR, step / year)) & (lags > year / 2)
        between = _evenly(lags[(lags > year / 4) & (lags < year * 3 / 4)], _FADING_LAGS)
        nearest = lags[near][np.argsort(off[near], kind="stable")]
        same = np.sort(nearest[nearest < max(count / 2, min(1.5 * year, count - year / 8))][:2])
        if len(same) and len(between) and _are_closer(standard, same, between):
            return _evenly(np.sort(nearest[: 3 * N_SCENARIOS]), N_SCENARIOS), same, shortest
    lags = lags[:_STRETCH]
    lags = _evenly(lags[len(lags) // 8 :], N_SCENARIOS)
    early = lags[: max(np.searchsorted(lags, count / 2), 1)]
    return lags, _evenly(early[len(early) // 2 :], _FADING_LAGS), shortest


def _evenly(values: Array, count: int) -> Array:
    places = np.linspace(0, len(values) - 1, min(count, len(values)))
    return values[places.round().astype(int)]


def _are_closer(past: Array, lags: Array, others: Array) -> bool:
    """Return whether any column's variogram is clearly lower at `lags` than at `others`."""
    own, usual = (
        np.mean([((past[lag:] - past[:-lag]) ** 2).mean(axis=0) for lag in each], axis=0)
        for each in (lags, others)
    )
    return bool((own < _CLOSER * usual).any())


def _persistence(past: Array, lags: Array, cycle: int) -> Array:
    """Estimate the share of a difference from an analog that remains after 0, 1, ... steps.

    The result has the shape (steps, columns). Each share is the slope of a regression of later
    differences on those at the latest value's phase of the cycle, constrained not to increase with
    the step.
    """
    count = len(past)
    reach = min(lags[0], (count - lags[-1]) // 2, _FADING_ROWS // 2)
    if reach < 2:  # too few values to tell
        return np.full((1, past.shape[1]), 0.5)
    products, squares = np.zeros((2, reach, past.shape[1]))
    for lag in lags:
        differences = (past[lag:] - past[:-lag])[-_FADING_ROWS:]
        size = next_fast_len(len(differences) + int(reach))
        at_phase = differences * (np.arange(len(differences))[::-1, None] % cycle == 0)
        spectrum = rfft(differences, size, axis=0) * rfft(at_phase, size, axis=0).conj()
        products += irfft(spectrum, size, axis=0)[:reach]
        squares += (at_phase**2).cumsum(axis=0)[::-1][:reach]
    slopes = products / np.where(squares > 0, squares, np.inf)
    falling = [isotonic_regression(column, increasing=False).x for column in slopes.T]
    return np.clip(np.transpose(falling), 0, 1)


_WIDEST = 2.0  # the largest extra error for an unusual driver, in standard deviations of the series
_NAMED = 8  # the most columns that a warning names
# For each fit, the columns whose missing values have been warned about.
_told: WeakKeyDictionary[object, set[Hashable]] = WeakKeyDictionary()


class Future(NamedTuple):
    """The drivers over a forecast horizon."""

    scenarios: list[Array]  # equally likely; just one if no cell is blank
    doubt: Array  # the extra error at each requested step, in standard deviations of the series
    given: Array | None = None  # the first scenario, with the history's columns


@dataclass(frozen=True, eq=False)
class Outlook:
    """The training ranges of the drivers and the series' variance, for judging future drivers."""

    ranges: Ranges
    rows: Rows
    variances: Array  # the series' variance, for each cell or for all cells together
    bounds: Bounds

    @classmethod
    def of(cls, history: History, rows: Rows) -> "Outlook":
        values = history.values if rows.is_pointwise else history.values.reshape(-1, 1)
        variances = column_means((values - column_means(values)) ** 2)
        ranges = Ranges.of(history.exogenous(0, history.length), history.regressors.curves.values())
        return cls(ranges, rows, variances, rows.limits(np.nanmin(values)))

    def future(self, history: History, steps: Array, X: pd.DataFrame | None) -> Future:
        """Return the drivers for these steps; warn of extreme, missing and unknown values."""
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

    def widened(self, forecast: Prediction, doubt: Array) -> Prediction:
        """Add an error of `doubt` standard deviations of the series to each step's forecast."""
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
        names = list(compress(history.regressors.drivers, are_blank))
        if not told.issuperset(names):
            _warn(
                f"X is blank ahead in {_listed(names)}. Scenarios from the past of each fill "
                "those cells, and the forecast includes their uncertainty."
            )
            told.update(names)


def mixed(forecasts: list[Any], bounds: Bounds) -> Prediction:
    """Return the equally weighted mixture of forecasts, such as those under each scenario."""
    weights = np.full((len(forecasts), len(forecasts[0])), 1 / len(forecasts))
    if not isinstance(forecasts[0], Pointwise):
        return mixture(forecasts, weights, bounds)
    if own := [each.distributions for each in forecasts if each.distributions is not None]:
        bounds = min(cells.low.min() for cells in own), max(cells.high.max() for cells in own)
    found: Any = mixture(forecasts, weights, bounds)
    return replace(found, mean=np.mean([bounded_mean(each) for each in forecasts], axis=0))


def _listed(names: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(map(str, names)))
    more = f" and {len(distinct) - _NAMED} more" if len(distinct) > _NAMED else ""
    return ", ".join(distinct[:_NAMED]) + more


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
