"""Scenarios for the blank cells of drivers, each from another stretch of their own past.

A scenario repeats what the drivers did some whole days, weeks or years earlier: the shifted-date
method (Xie and Hong 2018). All columns take the same stretch, so they hang together. What set the
latest known value apart from its analog is carried on, and fades as such differences have faded.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import isotonic_regression

from .._core.arrays import Array, interpolate_gaps, standard_columns
from .._time.seasons import find_season

N_SCENARIOS = 32  # their outermost lie near the 2% and 98% quantiles
_FEWEST_CYCLES = 6  # that the past must hold, for scenarios to keep to a cycle
_CLOSER = 0.85  # a cycle counts if values whole cycles apart have this share of the usual variance
_NEAR_IN_YEAR = 21 / 365.25  # the most by which an analog's date is shifted
_STRETCH = 8 * N_SCENARIOS  # cycles, from which analogs are taken if the year does not count
_FADING_ROWS, _FADING_LAGS = 20_000, 4  # from which the fading of a difference is measured


def scenarios(X: Array, start: int, calendar: Sequence[float], year: float | None) -> list[Array]:
    """Versions of the rows of `X` from `start` on, with numbers in their blank cells.

    `calendar` has the cycles below a year that the index implies, in rising order. A column that
    has never had a number stays blank.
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
    lags, measured, cycle = _lags(past, calendar, year)
    fading, each = _fading(past, measured, cycle), np.arange(len(columns))
    anchors, times = anchors[1:], times[start:]
    weights = fading[np.minimum(times - anchors, len(fading) - 1), each]
    low, high = filled.min(axis=0), filled.max(axis=0)
    is_flag = ((filled == low) | (filled == high) | ~known).all(axis=0)
    found = []
    for lag in lags:
        laps = -((anchors - times) // lag)  # a horizon that is longer than the lag goes round again
        difference = filled[anchors, each] - filled[np.maximum(anchors - lag, 0), each]
        values = filled[np.maximum(times - laps * lag, 0), each] + weights * laps * difference
        values, rows = np.maximum(values, np.where(low < 0, -np.inf, 0)), X[start:].copy()
        rows[:, columns] = np.where(is_flag, np.where(2 * values > low + high, high, low), values)
        found.append(rows)
    return found


def _lags(past: Array, calendar: Sequence[float], year: float | None) -> tuple[Array, Array, int]:
    """How far back each scenario's analog lies; a few typical lags; and the shortest cycle."""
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
    """Whether the variogram of any column is clearly lower at the lags than at the others."""
    own, usual = (
        np.mean([((past[lag:] - past[:-lag]) ** 2).mean(axis=0) for lag in each], axis=0)
        for each in (lags, others)
    )
    return bool((own < _CLOSER * usual).any())


def _fading(past: Array, lags: Array, cycle: int) -> Array:
    """(steps from 0, columns): the share of a difference from an analog that is left by then.

    It is the slope of a regression on past differences at the latest value's place in the cycle.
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
