"""Kernel regression of whole curves on their past and on drivers.

`KernelRegression` averages two models. One is the additive model of `additive`. The other is a
Gaussian process on the recent curves, the drivers and the additive model's forecast, so the two are
stacked (Wolpert 1992).

The process's posterior mean follows Rasmussen and Williams (2006), algorithm 2.1. Its kernel is the
sum of a constant, a linear kernel, and an exponential (Matérn ½) kernel, which is called the local
kernel here. With the cases in time order, the Cholesky factor also gives each case's forecast error
given only the earlier cases.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._base.seasons import SeasonalPeriods
from ..._numerics.arrays import Array, medians
from ..._numerics.checks import check_count, check_number, check_positive
from ..._numerics.weights import error_products, weigh
from .additive import Additive
from .base import Cases, Fitted, Predict, WindowedRegression, hindsight_at
from .features import Recent, end_to_end, pasts_of, season_terms, window_mean

_MOST_CELLS = 400_000  # the most cells in the training rows, so wide curves get fewer rows
_FEWEST_ROWS = 120  # that cap never leaves fewer rows than four months of days
# The default half-life of the weights is half of the rows, up to a year of days.
_MEMORY, _LONGEST_MEMORY = 0.5, 365.0
_LEAST_WEIGHT = 1e-6  # keeps the noise variance of a very old row finite

_SUMMARY_POINTS = 24  # an input curve is averaged down to this many points: the hours of a day
# The process's noise variance is half of the additive model's residual variance, as the process
# should explain some of that. The floor keeps the kernel matrix well conditioned.
_NOISE_SHARE, _LEAST_NOISE = 0.5, 0.02
# The scale of each input in each kernel, where a whole curve has 1. The inputs that say most about
# the next curve have the full scale, and the others about half.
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


def _inputs(
    additive: Additive, size: float, recent: Recent, first: Array, drivers: Array, times: Array
) -> tuple[Array, Array]:
    """Return the inputs of the linear kernel and those of the local kernel, a row for each case.

    `first` is the additive model's forecast, and `size` is the targets' standard deviation.
    """
    window, names = additive.scale.window, ["latest", "second", "third", "season ago", "window"]
    curves = _summary(np.array([*recent[1:], first])) / size
    inputs = dict(zip([*names, "additive"], curves, strict=True))
    inputs["last value"] = recent.latest[:, -1:] / size
    inputs["season"] = season_terms(times, window.period)
    if additive.drivers:
        drivers, cases = end_to_end(drivers)
        used = drivers[1:, [driver.column for driver in additive.drivers]]
        level = window_mean(used.mean(axis=2), window.depth, window)[cases]
        inputs["drivers' level"] = level
        lags = {"drivers": 0, "latest drivers": 1, "drivers a season ago": window.season_lag}
        for name, lag in lags.items():
            departures = used[window.depth - lag : len(used) - lag][cases] - level[..., None]
            inputs[name] = _summary(departures).reshape(len(level), -1)
    return _side_by_side(inputs, _LINEAR_INPUTS), _side_by_side(inputs, _LOCAL_INPUTS)


def _summary(curves: Array) -> Array:
    """Average the last axis over stretches, scaled so that the norm is the root mean square."""
    width = curves.shape[-1]
    if width <= _SUMMARY_POINTS:
        return curves / width**0.5
    edges = np.arange(_SUMMARY_POINTS + 1) * width // _SUMMARY_POINTS
    return np.add.reduceat(curves, edges[:-1], axis=-1) / np.sqrt(np.diff(edges) * width)


def _side_by_side(inputs: dict[str, Array], sizes: dict[str, float]) -> Array:
    """Scale the inputs that `sizes` names and join their columns. A single row is broadcast."""
    blocks = [(inputs[name], size) for name, size in sizes.items() if name in inputs]
    table, start = np.empty((len(blocks[0][0]), sum(block.shape[1] for block, _ in blocks))), 0
    for block, size in blocks:
        table[:, start : start + block.shape[1]] = size * block
        start += block.shape[1]
    return table


# The linear kernel's weight, where the local one has 1. It has several times as many inputs.
LINEAR_SHARE = 0.2
_LENGTH = 2.0  # the local kernel's length scale, in median distances between cases
_LENGTH_CASES = 100  # this many cases estimate the median distance well enough
_BLOCK = 64  # rows of the kernel matrix that are built at once, to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The posterior mean of a Gaussian process, as a linear part plus a sum of local kernels."""

    intercept: Array
    slopes: Array
    places: Array  # the local inputs of the training cases
    length: float
    duals: Array  # the kernel matrix's inverse times the targets

    def predict(self, linear: Array, local: Array) -> Array:
        nearness = _local_kernel(_distances(local, self.places), self.length)
        return self.intercept + linear @ self.slopes + nearness @ self.duals


class Posterior(NamedTuple):
    """A fitted Gaussian process, with its in-sample and its sequential predictions."""

    process: GaussianProcess
    early: GaussianProcess  # conditioned only on the early cases
    fitted: Array  # each case's posterior mean, given all cases
    forecasts: Array  # each case's posterior mean, given the cases before it


def fit_process(
    linear: Array, local: Array, targets: Array, noise: Array, n_early: int
) -> Posterior:
    """Condition the process on all cases, and separately on the first `n_early`.

    The cases are in time order, and `noise` holds the noise variance of each.
    """
    centre, mean = linear.mean(axis=0), targets.mean(axis=0)
    linear = np.sqrt(LINEAR_SHARE) * (linear - centre)
    some = local[:: 1 + len(local) // _LENGTH_CASES]
    length = _LENGTH * float(medians(_distances(some, some).ravel())[0]) or 1.0
    kernel = _upper_kernel(linear, local, length, noise)
    root = lapack.dpotrf(kernel.T, lower=True, clean=False, overwrite_a=True)[0]
    innovations = lapack.dtrtrs(root, targets - mean, lower=True)[0]

    def given(count: int) -> GaussianProcess:
        known = innovations * (np.arange(len(targets)) < count)[:, None]
        duals = lapack.dtrtrs(root, known, lower=True, trans=True)[0]
        slopes = np.sqrt(LINEAR_SHARE) * linear.T @ duals
        intercept = mean + duals.sum(axis=0) - centre @ slopes
        return GaussianProcess(intercept, slopes, local[:count], length, duals[:count])

    process = given(len(targets))
    early = given(n_early) if n_early < len(targets) else process
    errors = root.diagonal()[:, None] * innovations
    return Posterior(process, early, targets - noise[:, None] * process.duals, targets - errors)


def _distances(first: Array, second: Array) -> Array:
    """Return the Euclidean distance from each row of `first` to each row of `second`."""
    squares = (-2 * first) @ second.T
    squares += np.vecdot(first, first)[:, None]
    squares += np.vecdot(second, second)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _local_kernel(distances: Array, length: float) -> Array:
    """Return exp(−distance / length), overwriting the distances."""
    return np.exp(np.multiply(distances, -1 / length, out=distances), out=distances)


def _upper_kernel(linear: Array, local: Array, length: float, noise: Array) -> Array:
    """Return the kernel matrix plus noise. Only the upper triangle is complete, and is needed."""
    kernel = np.zeros((len(noise), len(noise)))
    for start in range(0, len(noise), _BLOCK):
        rows = slice(start, start + _BLOCK)
        distances = _distances(local[rows], local[start:])
        np.fill_diagonal(distances, 0)
        block = _local_kernel(distances, length)
        block += linear[rows] @ linear[start:].T
        np.add(block, 1, out=kernel[rows, start:])
    kernel.flat[:: len(noise) + 1] += noise
    return kernel


@dataclass(frozen=True, eq=False)
class WholeCurveRegression:
    """The Gaussian process on whole curves, and its weight beside the additive model."""

    process: GaussianProcess
    size: float  # the standard deviation of the targets
    share: float  # the process's weight
    hindsight: Array  # each training case's in-sample fit, less its out-of-sample forecast

    @classmethod
    def fit(
        cls, additive: Additive, recent: Recent, first: Array, cases: Cases, origin: int
    ) -> tuple["WholeCurveRegression", "WholeCurveRegression", Array]:
        """Fit the process, and estimate its weight from the errors of both models.

        `first` holds the additive model's forecasts of the cases. Return the fit to all cases, the
        fit to the cases before `origin`, and each case's combined out-of-sample forecast.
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
        """Return the weighted mean of the additive model's forecast and the process's."""
        recent = additive.scale.read(pasts)
        first = additive.predict(recent, drivers, times)
        second = self.process.predict(*_inputs(additive, self.size, recent, first, drivers, times))
        second -= hindsight_at(self.hindsight, times - additive.trained.start)
        return additive.scale.back(first + self.share * (second - first), recent.frame)


class KernelRegression(WindowedRegression):
    """Nonlinear regression of each whole curve on the curves before it and on drivers.

    The forecast is a mean of two models, weighted by their out-of-sample errors. The first is
    additive: each cell depends on its own past and on linear splines of the drivers, at that time
    and before, with coefficients that change smoothly along the curve. The second is a Gaussian
    process on the whole of the recent curves, the drivers and the first model's forecast.

    Both work on values that are standardised by the level and the spread of the latest periods. An
    asinh transform compresses spikes, unless it raises the error. A driver that does not lower the
    error is left out. This combination is the package's own design.

    Parameters
    ----------
    sp : "auto", int, list or None, default "auto"
        The seasonal period, in rows. "auto" takes the one that the forecaster has found. A list,
        such as ``[7, 365.25]``, adds further cycles; "auto" takes those that are found.
    half_life : float, optional
        The number of periods over which a row's weight halves. By default it is half of the rows,
        and at most 365.
    max_rows : int, default 1456
        The number of latest rows to fit. Very wide curves get fewer: with the default, those of
        over 274 points. Time grows with the cube of this number, and memory with its square.

    Attributes
    ----------
    sp_ : int or None
        The seasonal period in use.
    drivers_ : list of int
        The positions of the drivers in use, the most useful first.
    tamed_ : bool
        Whether the asinh transform is in use.
    variance_ : array of shape (n_points,)
        The variance of the one-step errors.

    References
    ----------
    Hastie and Tibshirani (1990, 1993), for additive and varying-coefficient models.

    Rasmussen and Williams (2006), for the Gaussian process.

    Uniejewski, Weron and Ziel (2018), for the asinh transform.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 2, 12))  # two drivers that are curves
    >>> KernelRegression().fit(np.abs(X[:, 1]), X).drivers_[0]
    1
    """

    def __init__(
        self, sp: SeasonalPeriods = "auto", half_life: float | None = None, max_rows: int = 1456
    ) -> None:
        self.sp = sp
        self.half_life = half_life
        self.max_rows = max_rows
        super().__init__()

    def _most_cases(self, n_points: int) -> int:
        check_number("max_rows", check_count("max_rows", self.max_rows), 20, 20_000, "[]")
        return min(self.max_rows, max(_MOST_CELLS // n_points, _FEWEST_ROWS))

    def _weights(self, seen: Array) -> Array:
        half_life = min(_MEMORY * seen.sum(), _LONGEST_MEMORY)
        if self.half_life is not None:
            half_life = check_positive("half_life", self.half_life)
        ages = np.cumsum(seen[::-1])[::-1] - 1
        return seen * np.maximum(0.5 ** (ages / half_life), _LEAST_WEIGHT)

    def _learn_cases(self, cases: Cases, origin: int) -> Fitted:
        additive, recent, first = Additive.fit(cases, self._window)
        self._additive, self.tamed_ = additive, additive.scale.uses_asinh
        self.drivers_ = [driver.column for driver in additive.drivers]
        whole, early, forecasts = WholeCurveRegression.fit(additive, recent, first, cases, origin)
        # The process takes several times the memory of the training rows, and can be rebuilt.
        self._whole = None if self.context and self.context.saves_memory else whole
        return Fitted(forecasts, partial(early.predict, additive))

    def _predictor(self) -> Predict:
        return partial((self._whole or self._whole_again()).predict, self._additive)

    def _whole_again(self) -> WholeCurveRegression:
        """Refit the Gaussian process, which was dropped to save memory."""
        cases = self._cases()
        recent = self._additive.scale.read(pasts_of(cases.rows, self._depth))
        first = self._additive.predict(recent, cases.drivers, cases.times)
        origin = cases.times[-1] + 1
        return WholeCurveRegression.fit(self._additive, recent, first, cases, origin)[0]
