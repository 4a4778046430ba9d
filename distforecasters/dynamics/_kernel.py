"""Kernel regression of whole curves on their past and on drivers."""

from typing import Any

import numpy as np

from .._core.arrays import Array, observed_rows
from .._core.checks import check_count, check_number, check_positive
from ._additive import Additive, Cases
from ._blending import later_half, second_weight
from ._process import Process
from ._recent import Recent
from ._terms import season_terms, window_mean
from ._windowed import WindowedRegression

_MOST_CELLS = 400_000  # in the training rows; wide curves make do with fewer rows
_FEWEST_ROWS = 120  # but never with under four months of days
_MEMORY, _LONGEST_MEMORY = 0.5, 365.0  # a half-life: half of the rows, up to a year of days
_LEAST_WEIGHT = 1e-6  # keeps the noise of a long-forgotten row finite
_SUMMARY_POINTS = 24  # to which a curve is averaged down as an input of the process
# The process's noise is half of what the additive part leaves, as it should explain some of that.
# The floor keeps its kernel well conditioned.
_NOISE_SHARE, _LEAST_NOISE = 0.5, 0.02


class KernelRegression(WindowedRegression):
    """Regression of each whole curve on the curves before it and on drivers, linear or not.

    It has two parts, weighed by their errors on periods that they did not see. One is additive:
    each cell depends on its own past and on piecewise-linear functions of the drivers at that time
    and before, with coefficients that change smoothly along the curve. The other is a Gaussian
    process on the whole of the recent curves, the drivers and the first part's forecast. Both work
    on a level and a spread that follow the latest periods, and tame spikes unless that raises the
    error. A driver that does not lower the error is left out.

    Parameters
    ----------
    sp : "auto", int or None, default "auto"
        The seasonal period, in rows. "auto" looks for one of up to 60 rows.
    half_life : float, optional
        The number of periods over which a row's weight halves. By default half of the rows, and
        at most 365.
    max_rows : int, default 1456
        Only the latest so many rows are fitted, and fewer if they have over 274 points. Time grows
        with the cube of this, and memory with its square.

    Attributes
    ----------
    sp_ : int or None
    drivers_ : list of int
        The drivers in use, by position, the most useful first.
    tamed_ : bool
        Whether spikes are tamed.
    variance_ : array of shape (n_points,)
        Of the one-step errors.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 2, 12))  # two drivers that are curves
    >>> KernelRegression().fit(np.abs(X[:, 1]), X).drivers_[0]
    1
    """

    def __init__(
        self,
        sp: Any = "auto",
        half_life: float | None = None,
        max_rows: int = 1456,
    ) -> None:
        self.sp = sp
        self.half_life = half_life
        self.max_rows = max_rows
        super().__init__()

    def _most_cases(self, n_points: int) -> int:
        check_number("max_rows", check_count("max_rows", self.max_rows), 20, 20_000, "[]")
        return min(self.max_rows, max(_MOST_CELLS // n_points, _FEWEST_ROWS))

    def _learn(self, pasts: Array, drivers: Array, times: Array, targets: Array) -> Array:
        seen = observed_rows(targets)
        half_life = min(_MEMORY * seen.sum(), _LONGEST_MEMORY)
        if self.half_life is not None:
            half_life = check_positive("half_life", self.half_life)
        ages = np.cumsum(seen[::-1])[::-1] - 1
        weights = seen * np.maximum(0.5 ** (ages / half_life), _LEAST_WEIGHT)
        targets = np.where(seen[:, None], targets, pasts[:, -1])
        cases = Cases(pasts, drivers, times, targets, weights)
        self._additive, recent, first = Additive.fit(cases, self._window)
        self.tamed_ = self._additive.scale.tame
        self.drivers_ = [driver.column for driver in self._additive.drivers]

        goal = self._additive.scale.forward(targets, recent)
        self._size = float(goal[seen].std()) or 1.0
        linear, local = self._process_inputs(recent, drivers, times, first)
        unexplained = np.mean((goal - first)[seen] ** 2) / self._size**2
        noise = max(_NOISE_SHARE * unexplained, _LEAST_NOISE) / weights[seen]
        self._process, fitted, forecasts = Process.fit(linear[seen], local[seen], goal[seen], noise)
        second = first.copy()
        second[seen] = forecasts
        self._hindsight = np.zeros_like(goal)
        self._hindsight[seen] = fitted - forecasts
        errors = [later_half((goal - part)[seen]) for part in (first, second)]
        self._share = second_weight(errors[0], errors[1])
        return self._combine(recent, first, second)

    def _process_inputs(
        self, recent: Recent, drivers: Array, times: Array, first: Array
    ) -> tuple[Array, Array]:
        """The inputs of the linear kernel and of the local one. A whole curve has unit size."""
        window, size = self._window, self._size
        depth = window.depth
        latest, second, third, season_ago, mean, first = (
            _summary(rows) / size for rows in (*recent.lags, recent.mean, first)
        )
        used = drivers[1:, self.drivers_]
        level = window_mean(used.mean(axis=2), window)
        today, yesterday, last_season = (
            _summary(used[depth - lag : len(used) - lag] - level[:, :, None]).reshape(
                len(level), -1
            )
            for lag in (0, 1, window.season_lag)
        )
        last, seasons = recent.lags[0][:, -1:] / size, season_terms(times, self.sp_)
        # What says most about the next curve has full size, and the rest about half.
        linear = [latest, mean, first, today, yesterday, 0.3 * level]
        linear += [half / 2 for half in (second, third, season_ago, last_season, seasons, last)]
        local = [latest, first, today, 0.3 * last]
        local += [half / 2 for half in (mean, yesterday, level, seasons)]
        return _side_by_side(linear), _side_by_side(local)

    def _predict(self, pasts: Array, drivers: Array, times: Array) -> Array:
        recent = self._additive.scale.read(pasts)
        first = self._additive.predict(recent, drivers, times)
        second = self._process.predict(*self._process_inputs(recent, drivers, times, first))
        return self._combine(recent, first, second - self._hindsight_at(times))

    def _combine(self, recent: Recent, first: Array, second: Array) -> Array:
        return self._additive.scale.back(first + self._share * (second - first), recent)


def _summary(curves: Array) -> Array:
    """Means over stretches of the last axis, scaled so that the norm is the root mean square."""
    width = curves.shape[-1]
    starts = np.unique(np.arange(_SUMMARY_POINTS) * width // _SUMMARY_POINTS)
    sums = np.add.reduceat(curves, starts, axis=-1) if len(starts) < width else curves
    return sums / np.sqrt(np.diff(starts, append=width) * width)


def _side_by_side(blocks: list[Array]) -> Array:
    """A block of one row serves every case."""
    count = max(len(block) for block in blocks)
    return np.hstack([np.broadcast_to(block, (count, block.shape[1])) for block in blocks])
