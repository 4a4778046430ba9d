"""The ways to carry on a seasonally adjusted series: a level, a damped trend, or a reversion.

Levels and slopes are discounted least squares (Brown 1963), which take gaps as they come. Slopes
are damped as by Gardner and McKenzie (1985).
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, carry_forward, medians
from .seasonality import MEMORY, Adjustment

# The ages at which a value's weight has fallen to 1/e. The tables below name them by their place.
_MEMORIES = np.array([0.01, 1, 3, 8, 25, 80, 300])
_MEDIANS = (5, 21)  # values
# The level's memory, the slope's, and the steps over which the slope falls to 1/e.
_TRENDS = np.array(
    [
        *[(0, 1, 6), (0, 2, 20), (0, 2, 300), (0, 3, 20), (0, 3, 300), (0, 4, 300), (0, 5, 300)],
        *[(1, 3, 20), (2, 4, 30), (2, 5, 300), (3, 5, 300), (4, 6, 1000)],
    ]
).T
# The memory of the level that it starts from, of the one that it returns to, and how soon.
_REVERSIONS = np.array([(0, 4, 2), (0, 6, 5), (1, 6, 15)]).T
N_VARIANTS = len(_MEMORIES) + len(_MEDIANS) + _TRENDS.shape[1] + _REVERSIONS.shape[1]

_AGES = np.arange(MEMORY, dtype=float)[::-1, None]
_DISCOUNTS = np.exp(-np.minimum(_AGES / _MEMORIES, 100))
_MOMENTS = np.hstack([_DISCOUNTS * _AGES**power for power in range(3)])
_CHANGE_DISCOUNTS = np.exp(-_AGES / [15, 300])  # of the recent changes, and of the usual ones
_USUAL_SHARE = 0.05  # in the recent size of changes, so that a still spell leaves some doubt


def variant_forecasts(windows: Array, adjustments: Collection[Adjustment], steps: Array) -> Array:
    """(adjustments times variants, windows, steps), from windows that end with a number.

    `steps` is shared, or has a row for each window.
    """
    windows = windows[:, -MEMORY:]
    forecasts = np.empty((len(adjustments), N_VARIANTS, len(windows), steps.shape[-1]))
    seen, numbers = ~np.isnan(windows), np.nan_to_num(windows)
    moments, ahead = _MOMENTS[-windows.shape[1] :], np.atleast_2d(steps)
    # (adjustments, windows, 3 memories). A value counts as its factor does: little, at night.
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
    for own, adjustment in zip(forecasts, adjustments, strict=True):
        factors, terms = adjustment.at(steps - 1)
        own[:] = own * factors + terms
    return forecasts.reshape(-1, *forecasts.shape[2:])


class Scale(NamedTuple):
    """The unit of each window's errors: columns of the size of its changes, and of its level."""

    changes: Array
    levels: Array | None  # if errors grow with the level

    @classmethod
    def of(cls, windows: Array, adjustment: Adjustment) -> "Scale":
        """The geometric mean of the recent and the usual absolute change."""
        adjusted = adjustment.removed_from(windows[:, -MEMORY:])
        before = carry_forward(adjusted[:, :-1].T, np.nan).T
        changes = np.abs(adjusted[:, 1:] - before)
        recent, usual = np.hsplit(_discounted(changes, _CHANGE_DISCOUNTS), 2)
        # The recent level alone may be zero, and any forecast then vast beside it.
        levels = _discounted(windows[:, -MEMORY:], _DISCOUNTS[:, [4, 6]]).max(axis=1, keepdims=True)
        sizes = np.sqrt(recent + _USUAL_SHARE * usual) * np.sqrt(usual)
        is_still = usual <= 1e-12 * np.abs(adjusted[:, -1:])
        return cls(np.where(is_still, 0, sizes), levels if adjustment.is_relative else None)

    def at(self, forecasts: Array) -> Array:
        """It grows as the root of the forecast, as that of a count does."""
        if self.levels is None:
            return np.broadcast_to(self.changes, forecasts.shape)
        ratios = np.maximum(forecasts, 0) / np.where(self.levels > 0, self.levels, np.inf)
        return self.changes * np.sqrt((ratios + 0.1) / 1.1)


def _discounted(windows: Array, discounts: Array) -> Array:
    discounts = discounts[len(discounts) - windows.shape[1] :]
    return np.nan_to_num(windows) @ discounts / (~np.isnan(windows) @ discounts + 1e-300)
