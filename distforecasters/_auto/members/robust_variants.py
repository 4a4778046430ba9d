"""The simple forecasts that `RobustSmoothers` combines, computed for many windows at once.

A window of the series is first seasonally adjusted by classical decomposition, in several ways
(`Seasonality`). Each adjusted window is then extrapolated by a constant level, by a damped trend,
or by reversion to a slower level (`variant_forecasts`). `Scale` gives the unit of the errors.

Levels and slopes are estimated by discounted least squares (Brown 1963), which needs no special
treatment of missing values. Slopes are damped as by Gardner and McKenzie (1985).
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..._base.member import Context
from ..._numerics import kernels
from ..._numerics.arrays import Array, carry_forward, medians
from .naive import LONGEST_CYCLE

ADJUSTMENTS = (
    "none",
    "slow",
    "quick",
    "blurred",
    "two cycles",
    "two cycles, blurred",
    "two cycles, broad",
    "additive",
    "two cycles, additive",
)
MEMORY = 900  # the number of latest values from which levels and slopes are estimated
# A window holds 4.1 cycles, or 8 if a cycle has fewer than 200 values.
_LONG_CYCLES, _SHORT_CYCLES, _SHORT = 4.1, 8, 200
_TAKEN_WHOLE = 53  # a calendar cycle up to this length replaces the cycles that divide it
_MOST_CYCLES = 30  # the number of latest cycles from which a seasonal profile is estimated
# Discount factors per cycle, for the slow profile, the slow profile of a cycle of up to 7 values,
# the quick profile, and the profile of the second cycle.
_SLOW, _SLOW_WEEK, _QUICK, _SECOND = 0.88, 0.94, 0.6, 0.8
_HUBER = 2.5  # Huber's threshold in mean absolute deviations: two standard deviations
# A profile of fewer than 24 phases is multiplied by 0.6 instead of being smoothed.
_BLURRED_PHASES, _SHRUNK = 24, 0.6
_LEAST_FACTOR = 0.05  # the floor of a multiplicative seasonal factor


def windows_before(values: Array, origins: Array, width: int) -> Array:
    """Return the `width` values before each origin, padded with NaN before the series starts."""
    width = max(min(width, int(origins.max())), 1)
    start = int(origins.min()) - width
    kept = np.r_[np.full(max(-start, 0), np.nan), values[max(start, 0) : origins.max()]]
    return sliding_window_view(kept, width)[origins - origins.min()]


class Adjustment(NamedTuple):
    """A seasonal adjustment of many windows, which is multiplicative if `is_relative`.

    Each cycle has a profile of shape (windows, phases). The first value after a window has phase 0.
    """

    profiles: tuple[Array, ...]
    is_relative: bool

    def at(self, times: Array) -> tuple[Array | float, Array | float]:
        """Return the seasonal factors and additive terms at `times`, shared or a row per window."""
        total: Array | float = float(self.is_relative)
        for profile in self.profiles:
            phases = times % profile.shape[1]
            if times.ndim == 1:
                each = profile.take(phases, 1)
            else:
                each = np.take_along_axis(profile, phases, 1)
            if self.is_relative:
                total = total * np.maximum(1 + each, _LEAST_FACTOR)
            else:
                total = total + each
        return (total, 0.0) if self.is_relative else (1.0, total)

    def removed_from(self, windows: Array) -> Array:
        factors, terms = self.at(np.arange(-windows.shape[1], 0))
        return (windows - terms) / factors


@dataclass(frozen=True, eq=False)
class Seasonality:
    """The lengths of at most two cycles, which are multiplicative if no value is negative."""

    cycles: tuple[int, ...]
    is_relative: bool

    @classmethod
    def of(cls, values: Array, context: Context, period: int) -> "Seasonality":
        """Choose among `period`, the detected season and the calendar's cycles.

        The cycles need not be significant, since the variants' errors decide how much they count.
        """
        known = [period, context.season or 0, *context.calendar]
        longest = min(int(np.ptp(np.flatnonzero(~np.isnan(values)))) - 1, LONGEST_CYCLE)
        cycles = [cycle for cycle in dict.fromkeys(map(round, known)) if 2 <= cycle <= longest]
        wholes = [cycle for cycle in context.calendar if cycle <= min(_TAKEN_WHOLE, longest)]
        cycles = [c for c in cycles if not any(whole > c and whole % c == 0 for whole in wholes)]
        longer = [cycle for cycle in cycles if cycle > min(cycles)]
        return cls((*sorted(cycles)[:1], *longer[:1]), bool(np.nanmin(values) >= 0))

    @property
    def width(self) -> int:
        """The number of values in a window."""
        counts = [_SHORT_CYCLES if cycle < _SHORT else _LONG_CYCLES for cycle in self.cycles]
        return int(np.multiply(self.cycles, counts).max(initial=MEMORY))

    def adjustments(self, windows: Array) -> dict[str, Adjustment]:
        """Return the seasonal adjustments, by name."""
        found: dict[str, tuple[Array, ...]] = {"none": ()}
        if self.cycles:
            slow, quick = self._first(windows, self.is_relative)
            phases = slow.shape[1]
            is_long = phases >= _BLURRED_PHASES
            blurred = _blurred(slow, phases // 30 + 1) if is_long else _SHRUNK * slow
            found |= {"slow": (slow,), "quick": (quick,), "blurred": (blurred,)}
        if self.cycles[1:]:
            second = self._second(windows, Adjustment((slow,), self.is_relative))
            reach = second.shape[1] // 60  # six days, if the cycle is a year
            found["two cycles"] = slow, second
            found["two cycles, blurred"] = slow, _blurred(second, reach)
            found["two cycles, broad"] = slow, _blurred(second, 3 * reach + 1)
        adjustments = {name: Adjustment(each, self.is_relative) for name, each in found.items()}
        if self.cycles and self.is_relative:
            adjustments["additive"] = first = Adjustment((self._first(windows, False)[0],), False)
            if self.cycles[1:]:
                both = *first.profiles, self._second(windows, first)
                adjustments["two cycles, additive"] = Adjustment(both, False)
        return adjustments

    def _first(self, windows: Array, is_relative: bool) -> Array:
        """Estimate the slow and the quick profile of the shorter cycle."""
        slow = _SLOW if self.cycles[0] > 7 else _SLOW_WEEK
        return _profiles(windows, self.cycles[0], is_relative, [slow, _QUICK])

    def _second(self, windows: Array, first: Adjustment) -> Array:
        """Estimate the profile of the longer cycle, after removing the `first` adjustment."""
        rest = first.removed_from(windows)
        return _profiles(rest, self.cycles[1], first.is_relative, [_SECOND])[0]


def _profiles(windows: Array, cycle: int, is_relative: bool, decays: list[float]) -> Array:
    """Estimate robust seasonal profiles, of shape (decays, windows, phases).

    A window's profiles are zero until it holds somewhat more than one cycle.
    """
    fewest = cycle + min(max(cycle // 4, 2), 30)
    found = np.zeros((len(decays), len(windows), cycle))
    latest = np.array(windows[:, -_MOST_CYCLES * cycle :], order="C")
    kernels.smoothing.seasonal_profiles(
        latest, is_relative, fewest, _HUBER, np.array(decays), found
    )
    return found


def _blurred(profiles: Array, reach: int) -> Array:
    """Smooth profiles circularly with a triangular kernel, by two passes of a moving mean."""
    for _ in range(2):
        profiles = uniform_filter1d(profiles, 2 * reach + 1, axis=1, mode="wrap")
    return profiles


# Memories: the ages at which a value's weight has fallen to 1/e. The tables below index this array.
_MEMORIES = np.array([0.01, 1, 3, 8, 25, 80, 300])
_MEDIANS = (5, 21)  # the lengths of the moving medians
# Each trend has the memory of its level, the memory of its slope, and the number of steps over
# which the slope is damped to 1/e.
_TRENDS = np.array(
    [
        *[(0, 1, 6), (0, 2, 20), (0, 2, 300), (0, 3, 20), (0, 3, 300), (0, 4, 300), (0, 5, 300)],
        *[(1, 3, 20), (2, 4, 30), (2, 5, 300), (3, 5, 300), (4, 6, 1000)],
    ]
).T
# Each reversion has the memory of its starting level, the memory of the level that it reverts to,
# and the number of steps over which their difference decays to 1/e.
_REVERSIONS = np.array([(0, 4, 2), (0, 6, 5), (1, 6, 15)]).T
N_VARIANTS = len(_MEMORIES) + len(_MEDIANS) + _TRENDS.shape[1] + _REVERSIONS.shape[1]

_AGES = np.arange(MEMORY, dtype=float)[::-1, None]
_DISCOUNTS = np.exp(-np.minimum(_AGES / _MEMORIES, 100))
_MOMENTS = np.hstack([_DISCOUNTS * _AGES**power for power in range(3)])
_CHANGE_DISCOUNTS = np.exp(-_AGES / [15, 300])  # for the recent and the long-run mean change
# This share of the long-run mean change is added to the recent one, so that a constant stretch
# leaves some uncertainty.
_USUAL_SHARE = 0.05


def variant_forecasts(windows: Array, adjustments: Collection[Adjustment], steps: Array) -> Array:
    """Return point forecasts of shape (adjustments × variants, windows, steps).

    Each window must end with an observed value. `steps` is shared, or has a row for each window.
    """
    windows = windows[:, -MEMORY:]
    forecasts = np.empty((len(adjustments), N_VARIANTS, len(windows), steps.shape[-1]))
    seen, numbers = ~np.isnan(windows), np.nan_to_num(windows)
    moments, ahead = _MOMENTS[-windows.shape[1] :], np.atleast_2d(steps)
    # The sums have the shape (adjustments, windows, 3 × memories). Each value is weighted by its
    # seasonal factor, so phases near zero, such as the night, have little effect on the level.
    totals, sums = np.empty((2, len(adjustments), len(windows), moments.shape[1]))
    latest = np.empty((len(adjustments), len(windows), min(max(_MEDIANS), windows.shape[1])))
    for k, adjustment in enumerate(adjustments):
        factors, terms = adjustment.at(np.arange(-windows.shape[1], 0))
        totals[k], sums[k] = (seen * factors) @ moments, (seen * (numbers - terms)) @ moments
        latest[k] = adjustment.removed_from(windows[:, -max(_MEDIANS) :])
    weight, age, square = np.split(totals.transpose(0, 2, 1)[..., None], 3, axis=1)
    value, product, _ = np.split(sums.transpose(0, 2, 1)[..., None], 3, axis=1)
    levels, ages = value / weight, age / weight
    slopes = (levels * ages - product / weight) / (square / weight - ages**2 + 1e-6)

    flat, trending, reverting = np.split(forecasts, [-_TRENDS.shape[1] - 3, -3], axis=1)
    flat[:, : len(_MEMORIES)] = levels
    for k, count in enumerate(_MEDIANS, len(_MEMORIES)):
        flat[:, k] = medians(latest[..., -count:])
    level, slope, fading = _TRENDS[0], _TRENDS[1], _TRENDS[2, :, None, None]
    carried = -fading * np.expm1(-(ahead + ages[:, level]) / fading)
    trending[:] = levels[:, level] + slopes[:, slope] * carried
    start, end, fading = _REVERSIONS[0], _REVERSIONS[1], _REVERSIONS[2, :, None, None]
    reverting[:] = levels[:, end] + (levels[:, start] - levels[:, end]) * np.exp(-ahead / fading)
    for block, adjustment in zip(forecasts, adjustments, strict=True):
        factors, terms = adjustment.at(steps - 1)
        block[:] = block * factors + terms
    return forecasts.reshape(-1, *forecasts.shape[2:])


class Scale(NamedTuple):
    """The unit in which each window's forecast errors are measured."""

    changes: Array  # a column with the typical absolute change in each window
    levels: Array | None  # a column with each window's level, if errors grow with the level

    @classmethod
    def of(cls, windows: Array, adjustment: Adjustment) -> "Scale":
        """Estimate the scale as the geometric mean of the recent and long-run absolute changes."""
        adjusted = adjustment.removed_from(windows[:, -MEMORY:])
        before = carry_forward(adjusted[:, :-1].T, np.nan).T
        changes = np.abs(adjusted[:, 1:] - before)
        recent, usual = np.hsplit(_discounted(changes, _CHANGE_DISCOUNTS), 2)
        # The larger of two levels is used, since the recent one may be zero and is a divisor.
        levels = _discounted(windows[:, -MEMORY:], _DISCOUNTS[:, [4, 6]]).max(axis=1, keepdims=True)
        sizes = np.sqrt(recent + _USUAL_SHARE * usual) * np.sqrt(usual)
        is_still = usual <= 1e-12 * np.abs(adjusted[:, -1:])
        return cls(np.where(is_still, 0, sizes), levels if adjustment.is_relative else None)

    def at(self, forecasts: Array) -> Array:
        """Return the scale at each forecast. With `levels` it grows as a root, as for counts."""
        if self.levels is None:
            return np.broadcast_to(self.changes, forecasts.shape)
        ratios = np.maximum(forecasts, 0) / np.where(self.levels > 0, self.levels, np.inf)
        return self.changes * np.sqrt((ratios + 0.1) / 1.1)


def _discounted(windows: Array, discounts: Array) -> Array:
    """Return discounted means of each window's observed values, one for each column of weights."""
    discounts = discounts[len(discounts) - windows.shape[1] :]
    return np.nan_to_num(windows) @ discounts / (~np.isnan(windows) @ discounts + 1e-300)
