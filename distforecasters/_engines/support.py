"""Carry densities to the unit interval, where transformers work, and back.

A fixed support is one interval for all periods. A moving support follows each period's location
and scale, which become extra scores, called anchors. It can then forecast a drift past anything
seen so far. A pinned support keeps one bound still and stretches away from it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import UNBOUNDED, Array, Bounds
from .._checks import check_choice
from .._densities import Densities, reach, regrid

_LEVELS = np.linspace(0.06, 0.94, 23)  # location and scale ignore the tails beyond these
_OUTLYING = 6.0  # median absolute deviations
_LOG_SCALE_LIMIT = 25.0
_TRIAL_ROWS, _TRIAL_POINTS = 40, 129
_TAIL, _FENCE = 1e-4, 2.0  # see `reach`


@dataclass(frozen=True, eq=False)
class Support:
    """The map between the data's axis and [0, 1]."""

    form: str  # "fixed", "moving" or "pinned"
    origin: float = 0.0
    unit: float = 1.0
    interval: Bounds = (0.0, 1.0)  # in each period's own standard units

    @property
    def n_anchors(self) -> int:
        return {"fixed": 0, "pinned": 1, "moving": 2}[self.form]

    def anchors(self, densities: Densities) -> Array:
        """Each period's location, if that moves, and then its log scale, if that does."""
        if self.form == "fixed":
            return np.empty((len(densities), 0))
        location, scale = _locate(densities, self.origin if self.form == "pinned" else None)
        both = np.stack([(location - self.origin) / self.unit, np.log(scale / self.unit)], axis=1)
        return both[:, -self.n_anchors :]

    def _frame(self, anchors: Array) -> tuple[Array, Array]:
        both = np.pad(anchors, [(0, 0), (2 - self.n_anchors, 0)])
        log_scale = np.clip(both[:, 1:], -_LOG_SCALE_LIMIT, _LOG_SCALE_LIMIT)
        return self.origin + self.unit * both[:, :1], self.unit * np.exp(log_scale)

    def standardise(self, densities: Densities, anchors: Array) -> Densities:
        location, scale = self._frame(anchors)
        return Densities((densities.grid - location) / scale, densities.heights)

    def shapes(self, standard: Densities, n_points: int) -> Array:
        """Standardised densities as heights on an even grid on [0, 1]."""
        low, high = self.interval
        return regrid(standard, np.linspace(low, high, n_points)).heights * (high - low)

    def restore(self, anchors: Array, shapes: Array) -> Densities:
        """Densities on the data's axis."""
        location, scale = self._frame(anchors)
        grid = location + scale * np.linspace(*self.interval, shapes.shape[1])
        # Far ahead, a scale can fall below what floats resolve at its location.
        width = np.maximum(grid[:, -1:] - grid[:, :1], 1e-12 * np.abs(grid[:, :1]))
        thin = grid[:, :1] + width * np.linspace(0, 1, shapes.shape[1])
        return Densities(np.where(width > grid[:, -1:] - grid[:, :1], thin, grid), shapes)


def _locate(densities: Densities, pin: float | None) -> tuple[Array, Array]:
    """A trimmed mean, or the pin, and the trimmed mean distance from it."""
    quantiles = densities.ppf(_LEVELS)
    median = quantiles[:, [len(_LEVELS) // 2]]
    limit = _OUTLYING * np.median(np.abs(quantiles - median), axis=1, keepdims=True)
    offsets = np.clip(quantiles - median, -limit, limit)
    shift = offsets.mean(axis=1, keepdims=True) if pin is None else pin - median
    return (median + shift)[:, 0], np.abs(offsets - shift).mean(axis=1)


def _support(form: str, densities: Densities, bounds: Bounds, pin: float | None = None) -> Support:
    if form == "fixed":
        low, high = reach(densities, bounds, _TAIL, _FENCE)
        low = bounds[0] if low - bounds[0] <= high - low else low
        high = bounds[1] if bounds[1] - high <= high - low else high
        return Support(form, interval=(low, high))
    location, scale = _locate(densities, pin)
    support = Support(form, float(np.median(location)) if pin is None else pin, np.median(scale))
    standard = support.standardise(densities, support.anchors(densities))
    low, high = reach(standard, UNBOUNDED, _TAIL, _FENCE)
    return replace(
        support, interval=(0.0 if pin == bounds[0] else low, 0.0 if pin == bounds[1] else high)
    )


def choose_support(form: str, densities: Densities, bounds: Bounds) -> Support:
    """The support of that form; for "auto", the one under which the periods look most alike."""
    check_choice("support", form, ["auto", "fixed", "moving"])
    if form != "auto":
        return _support(form, densities, bounds)
    trial = densities[:: -(-len(densities) // _TRIAL_ROWS)]
    options: list[tuple[str, float | None]] = [("moving", None), ("fixed", None)]
    options += [("pinned", bound) for bound in bounds if np.isfinite(bound)]
    if np.isfinite(bounds).all():  # if nothing varies, a known interval is the natural choice
        options[:2] = options[1::-1]

    def unlikeness(option: tuple[str, float | None]) -> float:
        support = _support(option[0], trial, bounds, option[1])
        standard = support.standardise(trial, support.anchors(trial))
        roots = np.sqrt(support.shapes(standard, _TRIAL_POINTS))
        return round(float(roots.var(axis=0).mean()), 9)

    form, pin = min(options, key=unlikeness)
    return _support(form, densities, bounds, pin)
