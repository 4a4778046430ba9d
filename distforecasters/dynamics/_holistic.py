"""The part of `KernelRegression` that sees curves as wholes, and its weight beside the other."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, all_cells, nonzero, per_table
from .._core.lockstep import batched
from ._additive import Additive
from ._blending import later_half, second_weight
from ._process import Process
from ._recent import Recent
from ._terms import season_terms, window_mean
from ._windowed import Cases, hindsight_at

_SUMMARY_POINTS = 24  # to which a curve is averaged down as an input of the process
# The process's noise is half of what the additive part leaves, as it should explain some of that.
# The floor keeps its kernel well conditioned.
_NOISE_SHARE, _LEAST_NOISE = 0.5, 0.02


@dataclass(frozen=True, eq=False)
class Holistic:
    """A Gaussian process on the recent curves, the drivers and the additive part's forecast."""

    process: Process
    size: Array  # of the targets
    share: Array  # the process's weight
    hindsight: Array  # what each case and later ones add to its fit

    @classmethod
    @batched
    def fit(
        cls, additive: Additive, recent: Recent, first: Array, cases: Cases
    ) -> tuple["Holistic", Array]:
        """The model, and each case's forecast by both parts, made without it."""
        goal, seen = additive.scale.forward(cases.targets, recent.frame), np.flatnonzero(cases.seen)
        size = nonzero(goal[..., seen, :].std(axis=(-2, -1), keepdims=True))
        linear, local = _inputs(additive, size, recent, first, cases.drivers, cases.times)
        unexplained = np.mean(((goal - first) / size)[..., seen, :] ** 2, axis=(-2, -1))[..., None]
        noise = np.maximum(_NOISE_SHARE * unexplained, _LEAST_NOISE) / cases.weights[..., seen]
        linear, local, known = (rows[..., seen, :] for rows in (linear, local, goal))
        process, fitted, forecasts = Process.fit(linear, local, known, noise)
        second, hindsight = first.copy(), np.zeros_like(goal)
        second[..., seen, :], hindsight[..., seen, :] = forecasts, fitted - forecasts
        errors = [(goal - part)[..., later_half(seen), :] for part in (first, second)]
        share = per_table(second_weight(errors[0], errors[1]))
        both = additive.scale.back(first + share * (second - first), recent.frame)
        return cls(process, size, share, hindsight), both

    @batched
    def predict(self, additive: Additive, pasts: Array, drivers: Array, times: Array) -> Array:
        """The forecast of both parts."""
        recent = additive.scale.read(pasts)
        first = additive.predict(recent, drivers, times)
        second = self.process.predict(*_inputs(additive, self.size, recent, first, drivers, times))
        second -= hindsight_at(self.hindsight, times - additive.trained.start)
        return additive.scale.back(first + self.share * (second - first), recent.frame)


def _inputs(
    additive: Additive, size: Array, recent: Recent, first: Array, drivers: Array, times: Array
) -> tuple[Array, Array]:
    """Those of the linear kernel and of the local one. A whole curve has unit size."""
    window = additive.scale.window
    latest, second, third, season_ago, mean, first = (
        _summary(rows) / size for rows in (*recent[1:], first)
    )
    used = drivers[..., 1:, [driver.column for driver in additive.drivers], :]
    level, count = window_mean(used.mean(axis=-1), window), used.shape[-3]
    today, yesterday, last_season = (
        all_cells(_summary(used[..., window.depth - lag : count - lag, :, :] - level[..., None]))
        for lag in (0, 1, window.season_lag)
    )
    last, seasons = recent.latest[..., -1:] / size, season_terms(times, window.period)
    # What says most about the next curve has full size, and the rest about half.
    linear = [latest, mean, first, today, yesterday, 0.3 * level]
    linear += [half / 2 for half in (second, third, season_ago, last_season, seasons, last)]
    local = [latest, first, today, 0.3 * last]
    local += [half / 2 for half in (mean, yesterday, level, seasons)]
    return _side_by_side(linear), _side_by_side(local)


def _summary(curves: Array) -> Array:
    """Means over stretches of the last axis, scaled so that the norm is the root mean square."""
    width = curves.shape[-1]
    if width <= _SUMMARY_POINTS:
        return curves / np.sqrt(width)
    edges = np.arange(_SUMMARY_POINTS + 1) * width // _SUMMARY_POINTS
    return np.add.reduceat(curves, edges[:-1], axis=-1) / np.sqrt(np.diff(edges) * width)


def _side_by_side(blocks: list[Array]) -> Array:
    """A block of one row serves every case of the first."""
    cases = blocks[0].shape[:-1]
    return np.concat([np.broadcast_to(block, (*cases, block.shape[-1])) for block in blocks], -1)
