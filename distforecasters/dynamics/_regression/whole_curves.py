"""The part of `KernelRegression` that sees curves as wholes, and its weight beside the other.

It is a Gaussian process on the recent curves, the drivers and the additive part's forecast, which
makes the two a stack (Wolpert 1992).
"""

from dataclasses import dataclass

import numpy as np

from ..._combination.weights import error_products, weigh
from ..._core.arrays import Array
from .additive import Additive
from .features import season_terms, window_mean
from .gaussian_process import GaussianProcess, fit_process
from .moving_scale import Recent
from .windowed import Cases, hindsight_at

_SUMMARY_POINTS = 24  # to which a curve is averaged down as an input: the hours of a day
# The process's noise is half of what the additive part leaves, as it should explain some of that.
# The floor keeps its kernel well conditioned.
_NOISE_SHARE, _LEAST_NOISE = 0.5, 0.02
# An input's size in each kernel, where a whole curve has 1. What says most about the next curve has
# full size, and the rest about half.
_LINEAR_INPUTS = {
    **dict.fromkeys(["latest", "window", "additive", "drivers", "latest drivers"], 1.0),
    "drivers' level": 0.3,
    **dict.fromkeys(["second", "third", "season ago", "drivers a season ago"], 0.5),
    **dict.fromkeys(["season", "last value"], 0.5),
}
_LOCAL_INPUTS = {
    **dict.fromkeys(["latest", "additive", "drivers"], 1.0),
    "last value": 0.3,
    **dict.fromkeys(["window", "latest drivers", "drivers' level", "season"], 0.5),
}


@dataclass(frozen=True, eq=False)
class WholeCurveRegression:
    process: GaussianProcess
    size: float  # of the targets
    share: float  # the process's weight
    hindsight: Array  # what each case and later ones add to its fit

    @classmethod
    def fit(
        cls, additive: Additive, recent: Recent, first: Array, cases: Cases, origin: int
    ) -> tuple["WholeCurveRegression", "WholeCurveRegression", Array]:
        """The model, the one from the cases before `origin`, and each case's unseen forecast.

        `first` has the additive part's forecasts of the cases.
        """
        seen, goal = cases.seen, additive.scale.forward(cases.targets, recent.frame)
        known, first_errors = goal[seen], (goal - first)[seen]
        size = float(known.std()) or 1.0
        linear, local = _inputs(additive, size, recent, first, cases.drivers, cases.times)
        unexplained = np.vdot(first_errors, first_errors) / known.size / size**2
        noise = max(_NOISE_SHARE * unexplained, _LEAST_NOISE) / cases.weights[seen]
        n_early = int((cases.times[seen] < origin).sum())
        posterior = fit_process(linear[seen], local[seen], known, noise, n_early)

        errors = np.array([first_errors, known - posterior.forecasts]).swapaxes(0, 1)
        share = float(weigh(error_products(errors), np.ones(2))[1])
        both, hindsight = first.copy(), np.zeros(goal.shape)
        both[seen] += share * (posterior.forecasts - first[seen])
        hindsight[seen] = posterior.fitted - posterior.forecasts
        whole = cls(posterior.process, size, share, hindsight)
        early = cls(posterior.early, size, share, hindsight[:0])
        return whole, early, additive.scale.back(both, recent.frame)

    def predict(self, additive: Additive, pasts: Array, drivers: Array, times: Array) -> Array:
        """The forecast of both parts."""
        recent = additive.scale.read(pasts)
        first = additive.predict(recent, drivers, times)
        second = self.process.predict(*_inputs(additive, self.size, recent, first, drivers, times))
        second -= hindsight_at(self.hindsight, times - additive.trained.start)
        return additive.scale.back(first + self.share * (second - first), recent.frame)


def _inputs(
    additive: Additive, size: float, recent: Recent, first: Array, drivers: Array, times: Array
) -> tuple[Array, Array]:
    """Those of the linear kernel, and those of the local one."""
    window, names = additive.scale.window, ["latest", "second", "third", "season ago", "window"]
    curves = _summary(np.array([*recent[1:], first])) / size
    inputs = dict(zip([*names, "additive"], curves, strict=True))
    inputs["last value"] = recent.latest[:, -1:] / size
    inputs["season"] = season_terms(times, window.period)
    if additive.drivers:
        used = drivers[1:, [driver.column for driver in additive.drivers]]
        level = inputs["drivers' level"] = window_mean(used.mean(axis=2), window.depth, window)
        lags = {"drivers": 0, "latest drivers": 1, "drivers a season ago": window.season_lag}
        for name, lag in lags.items():
            departures = used[window.depth - lag : len(used) - lag] - level[..., None]
            inputs[name] = _summary(departures).reshape(len(level), -1)
    return _side_by_side(inputs, _LINEAR_INPUTS), _side_by_side(inputs, _LOCAL_INPUTS)


def _summary(curves: Array) -> Array:
    """Means over stretches of the last axis, scaled so that the norm is the root mean square."""
    width = curves.shape[-1]
    if width <= _SUMMARY_POINTS:
        return curves / width**0.5
    edges = np.arange(_SUMMARY_POINTS + 1) * width // _SUMMARY_POINTS
    return np.add.reduceat(curves, edges[:-1], axis=-1) / np.sqrt(np.diff(edges) * width)


def _side_by_side(inputs: dict[str, Array], sizes: dict[str, float]) -> Array:
    """An input of one row serves every case."""
    blocks = [(inputs[name], size) for name, size in sizes.items() if name in inputs]
    table, start = np.empty((len(blocks[0][0]), sum(block.shape[1] for block, _ in blocks))), 0
    for block, size in blocks:
        table[:, start : start + block.shape[1]] = size * block
        start += block.shape[1]
    return table
