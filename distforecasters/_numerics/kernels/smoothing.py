"""Compiled parts of Holt–Winters smoothing: the level and trend, and robust seasonal profiles."""

import numpy as np

from ..arrays import Array
from .jit import jit


@jit()
def smooth(
    adjusted: Array,
    rates: Array,
    levels: Array,
    trends: Array,
    out_levels: Array,
    out_trends: Array,
) -> None:
    """Run damped-trend exponential smoothing for each variant, over its row of `adjusted`.

    With the level ℓ, the trend b and the variant's `rates` (α, β, φ), each value y gives::

        e = y − ℓ − φ b
        ℓ ← ℓ + φ b + α e
        b ← φ b + α β e

    `levels` and `trends` advance in place. `out_levels` and `out_trends` get the state before each
    value.
    """
    for variant in range(len(rates)):
        alpha, beta, damping = rates[variant]
        level, trend = levels[variant], trends[variant]
        for cell in range(adjusted.shape[1]):
            out_levels[variant, cell], out_trends[variant, cell] = level, trend
            trend *= damping
            error = adjusted[variant, cell] - level - trend
            level += trend + alpha * error
            trend += alpha * beta * error
        levels[variant], trends[variant] = level, trend


@jit()
def _centred_means(values: Array, cycle: int) -> Array:
    """Return the centred moving average over one cycle, ignoring NaN.

    With mₛ the mean of the `cycle` values from s on, the result at t is (m[t − ⌊cycle / 2⌋] + m[t −
    ⌊(cycle − 1) / 2⌋]) / 2. Near the ends, the nearest mean is extended with the average slope of
    m, which is damped if the series is under two cycles long.
    """
    count = len(values) - cycle + 1
    means, total, seen = np.empty(count), 0.0, 0
    for time in range(len(values)):
        if not np.isnan(values[time]):
            total, seen = total + values[time], seen + 1
        if time >= cycle and not np.isnan(values[time - cycle]):
            total, seen = total - values[time - cycle], seen - 1
        if time >= cycle - 1:
            means[time - cycle + 1] = total / seen if seen else np.nan
    slope = (means[-1] - means[0]) / max(count - 1, cycle)
    slope = 0.0 if np.isnan(slope) else slope
    centred = np.empty(len(values))
    for time in range(len(values)):
        left = min(max(time - cycle // 2, 0), count - 1)
        right = min(max(time - (cycle - 1) // 2, 0), count - 1)
        beyond = time - (cycle - 1 + left + right) / 2
        centred[time] = (means[left] + means[right]) / 2 + slope * beyond
    return centred


@jit()
def _departures(values: Array, levels: Array, is_relative: bool) -> Array:
    """Return the values less their levels, or that as a share of each clearly positive level."""
    departures, highest = np.empty(len(values)), 0.0
    for level in levels:
        highest = level if level > highest else highest
    for time, level in enumerate(levels):
        departures[time] = values[time] - level
        if is_relative:
            departures[time] = departures[time] / level if level > 1e-9 * highest else np.nan
    return departures


@jit()
def _median(values: Array, work: Array) -> float:
    """Return the median of the values that are not NaN, or 0 if there are none.

    They are few, so they are sorted by insertion, into `work`.
    """
    count = 0
    for value in values:
        if not np.isnan(value):
            place = count
            while place and work[place - 1] > value:
                work[place], place = work[place - 1], place - 1
            work[place], count = value, count + 1
    return (work[(count - 1) // 2] + work[count // 2]) / 2 if count else 0.0


@jit()
def seasonal_profiles(
    windows: Array, is_relative: bool, fewest: int, limit: float, decays: Array, out: Array
) -> None:
    """Write a robust seasonal profile of each window to `out` (decays, windows, phases).

    Let mₜ be the centred moving average, and dₜ = yₜ − mₜ the departure from it. A phase gets::

        Σ wₜ dₜ / Σ wₜ,   wₜ = decayᵃ · min(1, limit · s / |dₜ − median|)

    The sums and the median are over that phase, a is the age in cycles, and s is the mean absolute
    deviation of all departures from their phases' medians. The last factor is Huber's weight. If
    `is_relative`, dₜ is divided by mₜ and wₜ is multiplied by mₜ.

    The value that would follow a window has the phase 0. A window with fewer than `fewest` observed
    values is skipped.
    """
    cycle, work = out.shape[2], np.empty(windows.shape[1])
    medians = np.empty(cycle)
    for row in range(len(windows)):
        first = n_seen = 0
        for time in range(windows.shape[1] - 1, -1, -1):
            if not np.isnan(windows[row, time]):
                first, n_seen = time, n_seen + 1
        if n_seen < fewest:
            continue
        values = windows[row, first:]
        levels = _centred_means(values, cycle)
        departures, total, count = _departures(values, levels, is_relative), 0.0, 0
        for start in range(cycle):
            medians[start] = _median(departures[start::cycle], work)
            for departure in departures[start::cycle]:
                if not np.isnan(departure):
                    total, count = total + abs(departure - medians[start]), count + 1
        usual = limit * total / max(count, 1)
        for start in range(cycle):
            for k, decay in enumerate(decays):
                weighted = weights = 0.0
                for time in range(start, len(values), cycle):
                    weighted, weights = decay * weighted, decay * weights
                    if not np.isnan(departures[time]):
                        distance = abs(departures[time] - medians[start])
                        weight = usual / distance if distance > usual else 1.0
                        weight *= levels[time] if is_relative else 1.0
                        weighted, weights = weighted + weight * departures[time], weights + weight
                out[k, row, (start - len(values)) % cycle] = weighted / weights if weights else 0.0
