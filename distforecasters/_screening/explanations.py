"""Events that a forecaster can learn, since they come with a driver or on a schedule."""

import numpy as np
from scipy.special import bdtrc

from .._core.arrays import Array, column_means, varying_columns
from .._time.calendar import calendar_of
from .._time.history import History
from .departures import usual_levels

_SIGNIFICANCE = 0.1  # of the coincidence with any of the drivers
_COMMON = 0.3  # of all periods; to fall in so many shows nothing
_FEWEST_REPEATS = 3  # of an event, for a cycle that is not the calendar's
_MOST_CYCLES = 6  # on either side, that are looked at


def are_explained(starts: Array, history: History) -> Array:
    """For events that start at these rising positions."""
    found = _with_drivers(starts, history)
    for lag in range(1, min(4, len(starts) - _FEWEST_REPEATS + 1)):  # a cycle may hold several
        spacings = np.sort(starts[lag:] - starts[:-lag])
        cycle = spacings[len(spacings) // 4 : len(spacings) - len(spacings) // 4].mean()
        found |= _on_schedule(starts, cycle, history.length, _FEWEST_REPEATS)
    for cycle in _calendar_cycles(history) if len(starts) > 1 else ():
        found |= _on_schedule(starts, cycle, history.length, 1)
    return found


def _with_drivers(starts: Array, history: History) -> Array:
    """A binomial test: do the events fall too often on a driver's largest moves, or just after?"""
    found = np.zeros(len(starts), bool)
    if not history.regressors.sources:
        return found
    X = history.exogenous(0, history.length)
    X = np.where(np.isnan(X), column_means(X), X)
    drivers = history.regressors.as_curves(X, history.values.shape[1]).mean(axis=2).T
    drivers = drivers[varying_columns(drivers.T)]
    for driver in drivers:
        moves = np.abs(driver - usual_levels(driver))
        moves = np.maximum(moves, np.append(0, moves[:-1]))
        shares = 1 - np.searchsorted(np.sort(moves), moves[starts]) / len(moves)
        hits = np.searchsorted(np.sort(shares), shares, "right")
        chances = len(drivers) * bdtrc(hits - 1, len(starts), shares)
        found |= shares <= shares[(shares < _COMMON) & (chances < _SIGNIFICANCE)].max(initial=0)
    return found


def _on_schedule(starts: Array, cycle: float, length: int, fewest: int) -> Array:
    """Whether most whole cycles away from an event there is another, give or take a little."""
    slack = 0.3 * np.sqrt(cycle)  # a day in a week is exact; one in a month or a year may move
    if len(starts) * (2 * int(slack) + 1) > _COMMON * length:
        return np.zeros(len(starts), bool)
    cycles = np.delete(np.arange(-_MOST_CYCLES, _MOST_CYCLES + 1), _MOST_CYCLES)
    due = starts[:, None] + cycle * cycles
    came = np.searchsorted(starts, due + slack, "right") > np.searchsorted(starts, due - slack)
    hits = came.sum(axis=1)
    found = (hits >= fewest) & (2 * hits >= ((due >= 0) & (due < length)).sum(axis=1))
    return found & (found.mean() >= 0.5)  # a few of many may be so by chance


def _calendar_cycles(history: History) -> list[float]:
    """How many periods make a day, a week, a month and a year."""
    calendar = calendar_of(history.timeline)
    cycles = *calendar, (calendar.year or 0) / 12
    return [cycle for cycle in cycles if cycle and cycle > 2]
