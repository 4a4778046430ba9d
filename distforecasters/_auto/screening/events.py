"""Find level shifts and stuck readings, and recognise the events that can be forecast.

`lasting_jumps` finds where a level shifts and whether it returns, and `affine_change` estimates the
effect of a shift on the values. `stuck_cells` finds runs of zeros, of one reading or of one row
that are too long for chance. `are_explained` recognises events that coincide with a driver or recur
on a schedule, which a forecaster can learn.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaln

from ..._base.history import History
from ..._base.timeline import calendar_of
from ..._numerics.arrays import (
    Array,
    column_means,
    medians,
    observed_rows,
    sorted_quantiles,
    varying_columns,
)
from .departures import GAP, LASTING, Track, runs, tiers, usual_levels

_SETTLED = 60  # rows before a jump, over which the old level must have held
_FAMILIAR = 0.25  # a level is not new if over this share of those rows visited it, off and on
_COMPARED_ROWS = 14  # rows after a level shift from which its size is estimated
_LONGEST_LAG = 200  # over a week of hours
_ENOUGH_CELLS = 30  # values needed to show that a spread has doubled or halved


class Jump(NamedTuple):
    """A jump in level that persists for at least `LASTING` rows.

    A temporary episode has a `stop`, where it ends abruptly. A permanent level shift has
    `is_change`. A jump that fades, or that goes to a level which was already common, has neither.
    """

    size: float
    start: int
    stop: int | None = None
    is_change: bool = False


def lasting_jumps(track: Track) -> list[Jump]:
    """Find the lasting jumps that are outliers among either lasting or single-row jumps."""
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
            found.append(jump := _classify_jump(track, start, free - LASTING))
            free = int(np.searchsorted(track.rows, jump.stop or jump.start)) + LASTING
    return found


def _classify_jump(track: Track, start: int, previous: int) -> Jump:
    """Follow the track after a jump, to see whether the level stays, returns abruptly or fades.

    `previous` is the index at which the preceding jump ended, or began if it had no end.
    """
    values = track.values
    old, new = track.usual[start], np.median(values[start : start + LASTING])
    progress = (values - old) / (new - old)  # 0 at the old level, and 1 at the new
    start += int(np.argmax(progress[start:] > 0.5))
    position = int(track.rows[start])
    visits = progress[max(start - _SETTLED, 0) : start] > 0.5
    is_familiar = visits.mean() > _FAMILIAR and len(runs(visits)) >= LASTING
    if is_familiar or np.median(progress[max(previous, start - _SETTLED, 0) : start]) > 0.5:
        return Jump(new - old, position)
    for back, stop in start + runs(progress[start:] < 0.5):
        is_short = back - start <= len(values) / 2
        if stop - back >= LASTING or (stop == len(values) and is_short):
            if not is_short:
                break
            before, after = progress[max(back - 3, start) : back], progress[back : back + 3]
            is_abrupt = len(before) and np.median(before) - np.median(after) > 0.5
            if is_abrupt and np.median(after) < -1:  # the series has moved to a third level
                break
            return Jump(new - old, position, int(track.rows[back]) if is_abrupt else None)
    return Jump(new - old, position, None, True)


def affine_change(before: Array, after: Array) -> tuple[float, float]:
    """Return the slope and the offset that map the rows before a level shift to the new level.

    The map is additive or multiplicative, whichever matches the new spread better. If neither
    matches it, the slope is the ratio of the spreads.
    """
    after = after[observed_rows(after)][:_COMPARED_ROWS]
    usual = _seasonal_naive(before[observed_rows(before)], len(after))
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


def _seasonal_naive(rows: Array, count: int) -> Array:
    """Forecast `count` rows by the seasonal naive method with drift, at the lag of least error."""
    levels = np.nanmean(rows[-3 * _LONGEST_LAG :], axis=1)
    lags = range(count, min(_LONGEST_LAG, len(levels) // 2) + 1)
    if not lags:
        return rows[-count:]
    steps = np.array([(levels[lag:] - levels[:-lag])[-(len(levels) - lags[-1]) :] for lag in lags])
    drifts = medians(steps)
    best = np.abs(steps - drifts).mean(axis=1).argmin()
    return rows[-lags[best] :][:count] + drifts[best]


def _level_and_spread(rows: Array) -> tuple[float, float]:
    """Return the mean, winsorised at the outer deciles, and the range between those deciles."""
    low, high = sorted_quantiles(rows.ravel(), [0.1, 0.9])
    return float(np.nanmean(np.clip(rows, low, high))), float(high - low)


_SHORTEST = 4  # the shortest run that can count as stuck
# The significance level for a run so long anywhere in the series.
CHANCE = 1e-3


def stuck_cells(values: Array, kind: str) -> Iterator[Array]:
    """Yield masks of improbably long runs of zeros, then of one reading, then of one row.

    A run of the highest or the lowest reading is not stuck, since the series may be at its limit.
    """
    seen = ~np.isnan(values)
    if kind != "densities":
        readings = values[seen]
        fewest = LASTING * seen.sum(axis=1).max()
        ties = readings[1:] == readings[:-1]
        stays = (ties & (readings[1:] != 0)).sum() / (np.count_nonzero(readings) + 1)
        zeros = _long_runs(readings == 0, 0, fewest, stays)
        inside = (readings.min() < readings) & (readings < readings.max())
        frozen = (tier & inside for tier in _long_runs(ties, 1, fewest))
        for tier in filter(np.any, chain(zeros, frozen)):
            marks = np.zeros(values.shape, bool)
            marks[seen] = tier
            yield marks
    if values.shape[1] > 1:
        rows = observed_rows(values)
        table = np.nan_to_num(values[rows])
        for tier in _long_runs((table[1:] == table[:-1]).all(axis=1), 1, LASTING):
            marks = np.zeros(values.shape, bool)
            marks[rows] = seen[rows] & tier[:, None]
            yield marks


def _long_runs(
    events: Array, extra: int, fewest_others: int, least_rate: float = 0.0
) -> Iterator[Array]:
    """Yield a mask for each group of runs that are far longer than the rest, the longest first.

    An event is either a zero, or a tie with the next item. A run of ties covers one `extra` item.
    """
    size, spans = len(events) + extra, runs(events)
    if np.diff(spans).max(initial=0) + extra < _SHORTEST:
        return
    spans = spans[np.argsort(spans[:, 0] - spans[:, 1])]
    counts, done = np.diff(spans)[:, 0], 0
    lengths = np.append(counts + extra, 1)
    for top in 1 + np.flatnonzero(lengths[:-1] >= np.maximum(GAP * lengths[1:], _SHORTEST)):
        others, by_chance = size - lengths[:top].sum(), counts[top:].sum()
        if others < fewest_others or others - by_chance < LASTING:
            continue
        least, number = counts[top - 1], int(top) - done
        # Independent events would fall at random into the gaps between the other items.
        chance = _chance_of_runs(number, least, by_chance, others - by_chance + 1)
        if lengths[top] >= _SHORTEST:  # events persist, so only the runs that began can be compared
            begun, continued = len(counts) - done, (counts[top:] - 1).sum()
            chance = max(chance, _chance_of_runs(number, least - 1, continued, begun))
        chance *= len(counts)  # any of the runs could have been the shortest of a group
        if max(chance, size * least_rate**least) < CHANCE:
            marks = np.zeros(size, bool)
            for start, stop in spans[done:top]:
                marks[start : stop + extra] = True
            yield marks
            done = int(top)


def _chance_of_runs(number: int, length: int, rest: int, n_runs: int) -> float:
    """Bound the probability that `number` of `n_runs` runs reach `length`, given their total.

    The other runs hold `rest` events. If the lengths are geometric, at whatever rate, all divisions
    of the total are equally likely. This is the discrete form of Fisher's test of a largest share.
    """

    def log_choose(n: int, k: int) -> float:
        return -np.log(n + 1) - betaln(n - k + 1, k + 1)

    n_runs = max(n_runs, number)
    favourable = log_choose(n_runs, number) + log_choose(rest + n_runs - 1, rest)
    total = rest + number * length
    return float(np.exp(min(favourable - log_choose(total + n_runs - 1, total), 0)))


_SIGNIFICANCE = 0.1  # the level of the test for drivers, with a Bonferroni correction
_COMMON = 0.3  # coinciding with a set that covers this share of all periods is no evidence
_FEWEST_REPEATS = 3  # repeats of an event that establish a cycle outside the calendar
_MOST_CYCLES = 6  # cycles on each side of an event that are searched for repeats


def are_explained(starts: Array, history: History) -> Array:
    """Return whether a driver or a schedule explains each event. `starts` are rising positions."""
    found = _with_drivers(starts, history)
    for lag in range(1, min(4, len(starts) - _FEWEST_REPEATS + 1)):  # several events per cycle
        spacings = np.sort(starts[lag:] - starts[:-lag])
        cycle = spacings[len(spacings) // 4 : len(spacings) - len(spacings) // 4].mean()
        found |= _on_schedule(starts, cycle, history.length, _FEWEST_REPEATS)
    for cycle in _calendar_cycles(history) if len(starts) > 1 else ():
        found |= _on_schedule(starts, cycle, history.length, 1)
    return found


def _with_drivers(starts: Array, history: History) -> Array:
    """Mark events that fall on or just after a driver's largest moves, by a binomial test."""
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
    """Mark events that recur at or near half or more of the nearby multiples of `cycle`."""
    slack = 0.3 * np.sqrt(cycle)  # a weekly event is exact; a monthly or yearly one may move
    if len(starts) * (2 * int(slack) + 1) > _COMMON * length:
        return np.zeros(len(starts), bool)
    cycles = np.delete(np.arange(-_MOST_CYCLES, _MOST_CYCLES + 1), _MOST_CYCLES)
    due = starts[:, None] + cycle * cycles
    came = np.searchsorted(starts, due + slack, "right") > np.searchsorted(starts, due - slack)
    hits = came.sum(axis=1)
    found = (hits >= fewest) & (2 * hits >= ((due >= 0) & (due < length)).sum(axis=1))
    return found & (found.mean() >= 0.5)  # a minority could match by chance


def _calendar_cycles(history: History) -> list[float]:
    """Return the numbers of periods in a day, a week, a year and a month, where those exceed 2."""
    calendar = calendar_of(history.timeline)
    cycles = *calendar, (calendar.year or 0) / 12
    return [cycle for cycle in cycles if cycle and cycle > 2]
