"""Jumps that last: where they are, whether they end, and what they do to the values."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, medians, observed_rows, sorted_quantiles
from .departures import LASTING, Track
from .gaps import runs, tiers

_SETTLED = 60  # rows, over which the level before a change must have held
_FAMILIAR = 0.25  # of those rows; a level that so many have visited, off and on, is no new one
_COMPARED_ROWS = 14  # after a change, from which its size is taken
_LONGEST_LAG = 200  # over a week of hours
_ENOUGH_CELLS = 30  # to show that a spread is twice or half of another


class Jump(NamedTuple):
    """A change has no `stop`; nor has a jump that fades, or one that ends a slow rise."""

    size: float
    start: int
    stop: int | None = None
    is_change: bool = False


def lasting_jumps(track: Track) -> list[Jump]:
    """Those that stand apart from all other lasting moves, or from all other single jumps."""
    sizes = track.lasting_jumps()
    are_large = np.abs(sizes) > track.least_jump()
    if not are_large.any():
        return []
    wild = np.any([np.zeros(len(sizes), bool), *tiers(sizes, False, track.far)], axis=0)
    for tier in track.wild_jumps:
        wild |= np.abs(sizes) > np.abs(track.jumps[tier]).min() / 2
    found, free = [], 1
    for start in np.flatnonzero(wild & are_large).tolist():
        move = np.median(track.values[start : start + LASTING]) - track.usual[start]
        if start >= free and move / sizes[start] > 0.5:
            found.append(jump := _followed(track, start, free - LASTING))
            free = int(np.searchsorted(track.rows, jump.stop or jump.start)) + LASTING
    return found


def _followed(track: Track, start: int, previous: int) -> Jump:
    values = track.values
    old, new = track.usual[start], np.median(values[start : start + LASTING])
    way = (values - old) / (new - old)
    start += int(np.argmax(way[start:] > 0.5))
    position = int(track.rows[start])
    visits = way[max(start - _SETTLED, 0) : start] > 0.5
    is_familiar = visits.mean() > _FAMILIAR and len(runs(visits)) >= LASTING
    if is_familiar or np.median(way[max(previous, start - _SETTLED, 0) : start]) > 0.5:
        return Jump(new - old, position)
    for back, stop in start + runs(way[start:] < 0.5):
        is_short = back - start <= len(values) / 2
        if stop - back >= LASTING or (stop == len(values) and is_short):
            if not is_short:
                break
            before, after = way[max(back - 3, start) : back], way[back : back + 3]
            is_abrupt = len(before) and np.median(before) - np.median(after) > 0.5
            if is_abrupt and np.median(after) < -1:  # it has gone on to yet another level
                break
            return Jump(new - old, position, int(track.rows[back]) if is_abrupt else None)
    return Jump(new - old, position, None, True)


def affine_change(before: Array, after: Array) -> tuple[float, float]:
    """The slope and the offset that take the rows before a change to the level of those after.

    It is a shift or a change in proportion, whichever suits the spread; or else both.
    """
    after = after[observed_rows(after)][:_COMPARED_ROWS]
    usual = _continued(before[observed_rows(before)], len(after))
    (old, old_spread), (new, new_spread) = _level_and_spread(usual), _level_and_spread(after)
    is_positive = old > 0 and np.nanmin(before) >= 0 and np.nanmin(after) >= 0
    slopes = np.array([new / old, 1.0] if is_positive else [1.0])
    slope = slopes[0]
    if old_spread > 0 and new_spread > 0 and slope > 0:
        misfits = np.abs(np.log(slopes * old_spread / new_spread))
        slope = slopes[misfits.argmin()]
        cells = min(np.isfinite(after).sum(), _ENOUGH_CELLS)
        if cells >= LASTING and misfits.min() > np.log(2) * np.sqrt(_ENOUGH_CELLS / cells):
            slope = new_spread / old_spread
    return float(slope), float(new - slope * old)


def _continued(rows: Array, count: int) -> Array:
    """The next rows by the seasonal naive method with drift, at the lag that has done best."""
    levels = np.nanmean(rows[-3 * _LONGEST_LAG :], axis=1)
    lags = range(count, min(_LONGEST_LAG, len(levels) // 2) + 1)
    if not lags:
        return rows[-count:]
    steps = np.array([(levels[lag:] - levels[:-lag])[-(len(levels) - lags[-1]) :] for lag in lags])
    drifts = medians(steps)
    best = np.abs(steps - drifts).mean(axis=1).argmin()
    return rows[-lags[best] :][:count] + drifts[best]


def _level_and_spread(rows: Array) -> tuple[float, float]:
    """Both without the outer tenths."""
    low, high = sorted_quantiles(rows.ravel(), [0.1, 0.9])
    return float(np.nanmean(np.clip(rows, low, high))), float(high - low)
