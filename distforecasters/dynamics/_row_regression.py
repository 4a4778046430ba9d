"""The base of dynamics that regress each whole row on the rows before it and on drivers."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.arrays import (
    Array,
    all_cells,
    column_means,
    column_scales,
    fences,
    medians,
    nonzero,
    observed_rows,
    steps_since,
)
from .._core.lockstep import batched
from .._time.seasons import resolve_period
from ..filters import Gaussian
from ._base import Dynamics, Track
from ._recent import Window, pasts_of
from ._wander import Wander

FEWEST_CASES = 20  # five folds of four; with fewer, errors say too little to weigh a model by
_VARIANCE_PATHS = 32  # in mirrored pairs; they only have to show how fast errors grow
_SIMULATED_STEPS = 60  # past these, the variance grows as it did over their second half
_CELLS_PER_BATCH = 200_000  # bounds the memory


class WindowState(NamedTuple):
    rows: Array  # the latest ones; forecasts stand in for those that are missing
    drivers: Array  # one period more of them
    time: int
    unseen: int  # how many periods have been missing since the last observed one


class RowRegression(Dynamics):
    """A subclass writes `_fit_and_follow` and `_predict`; this class runs them through time.

    `X` may have the shape (n_periods, n_drivers, n_points). The rows are then curves on those
    points, and so are the drivers. Otherwise the columns are scores, each on a scale of its own.
    """

    sp: Any
    # Fitting sets these.
    first_time: int  # of the training rows
    variance_: Array
    _are_curves: bool
    _errors: Array
    _end: WindowState
    _wander: Wander

    @abstractmethod
    def _predict(self, pasts: Array, drivers: Array, times: Array) -> Array:
        """The next row of each case. One period of `drivers` and `times` may serve all cases."""

    @abstractmethod
    def _enough(self, rows: Array) -> bool:
        """Whether these rows can be fitted."""

    @abstractmethod
    def _fit_and_follow(self, rows: Array, X: Array | None) -> tuple[WindowState, Array]:
        """`fit`, and then what `_follow` gives for the same rows."""

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Learn from the latest rows."""
        self._fit_and_follow(scores, X)
        return self

    def _learn_units(self, rows: Array, drivers: Array) -> None:
        self._mean, self._offset, self._unit = _units(rows, self._are_curves)
        self._x_limits, self._x_mean, self._x_scale = _driver_units(drivers)

    def _learn_season(self, rows: Array, drivers: Array) -> None:
        rows = _slow_waves(rows - self._mean) if self._are_curves else rows
        found = resolve_period(self.sp, rows, drivers.mean(axis=2))
        if found is not None and found != int(found):
            raise ValueError(f"sp must be a whole number; got {found!r}.")
        room = observed_rows(rows[int(found or 0) :]).sum() >= max(FEWEST_CASES, 2 * (found or 0))
        self.sp_ = int(found) if found and room else None
        self._window = Window.of(self.sp_)

    @property
    def _depth(self) -> int:
        return self._window.depth

    @property
    def _usual(self) -> Array:
        return (self._mean - self._offset) / self._unit

    def _before(self) -> Array:
        """What stands in for the rows before the first."""
        return np.tile(self._usual, (self._depth, 1))

    def _as_curves(self, X: Array | None, rows: Array) -> Array:
        X = np.empty((len(rows), 0)) if X is None else X
        return X if X.ndim == 3 else np.broadcast_to(X[:, :, None], (*X.shape, rows.shape[1]))

    def _standard(self, drivers: Array) -> Array:
        drivers = np.clip(drivers, *(limit[:, None] for limit in self._x_limits))
        return (drivers - self._x_mean[:, None]) / self._x_scale[:, None]

    def _follow(
        self, rows: Array, X: Array | None, state: WindowState | None = None
    ) -> tuple[WindowState, Array]:
        """The state after the rows, and their one-step forecasts; NaN before the training rows."""
        depth, drivers = self._depth, self._standard(self._as_curves(X, rows))
        if state is None:
            state = WindowState(self._before(), np.repeat(drivers[:1], depth + 1, axis=0), 0, 0)
        padded = np.vstack([state.rows, (rows - self._offset) / self._unit])
        drivers, seen = np.concatenate([state.drivers, drivers]), observed_rows(rows)
        first = max(self.first_time - state.time, 0)

        def forecasts(start: int, stop: int) -> Array:
            pasts = pasts_of(padded[start : stop + depth], depth)
            times = state.time + np.arange(start, stop)
            return self._predict(pasts, drivers[start : stop + depth + 1], times)

        for row in np.flatnonzero(~seen).tolist():
            stand_in = forecasts(row, row + 1)[0] if row >= first else padded[depth + row - 1]
            padded[depth + row] = stand_in
        means = padded[depth:].copy()
        means[:first] = np.nan
        step = max(_CELLS_PER_BATCH // (rows.shape[1] * (1 + drivers.shape[1])), 1)
        for start in range(first, len(rows) if seen.any() else 0, step):
            means[start : start + step] = forecasts(start, min(start + step, len(rows)))
        unseen = int(steps_since(seen, state.unseen)[-1]) - 1
        recent = padded[-depth:].copy(), drivers[-depth - 1 :].copy()
        return WindowState(
            *recent, state.time + len(rows), unseen
        ), self._offset + self._unit * means

    def _paths(self, state: WindowState, drivers: Array, shocks: Array) -> Array:
        """Run the regression on its own forecasts plus `shocks` (paths, periods, points)."""
        depth, (n_paths, horizon, _) = self._depth, shocks.shape
        drivers = np.concatenate([state.drivers, drivers])
        paths = np.concatenate([np.tile(state.rows, (n_paths, 1, 1)), shocks], axis=1)
        for step in range(horizon):
            pasts = paths[: n_paths if step else 1, step : step + depth]  # all start alike
            now = drivers[step : step + depth + 2], np.array([state.time + step])
            paths[:, depth + step] += self._predict(pasts, *now)
        return self._offset + self._unit * paths[:, depth:]

    def _mean_ahead(self, state: WindowState, horizon: int, X: Array | None) -> Array:
        """The forecasts of the next periods, each from the forecasts before it."""
        calm = np.zeros((horizon, len(self._mean)))
        return self._paths(state, self._standard(self._as_curves(X, calm)), calm[None])[0]

    def _growth(self, steps: Array) -> Array:
        """(steps, points): the variance so many steps after an observed row, over that at one."""
        if steps.max() == 1:
            return np.ones((len(steps), 1))
        responses = self._responses(count := min(steps.max(), _SIMULATED_STEPS))
        later = np.maximum(steps - count, 0)[:, None] * responses[count // 2 :].mean(axis=0)
        growth = np.cumsum(responses, axis=0)[np.minimum(steps, count) - 1] + later
        extra = self._wander.extra(steps, (growth - 1) * self.variance_)
        return growth + extra / np.where(self.variance_ > 0, self.variance_, np.inf)

    def _growth_along(self, rows: Array, state: WindowState | None) -> Array:
        """That of the forecast of each of the rows that follow the state."""
        return self._growth(steps_since(observed_rows(rows), state.unseen if state else 0)[:-1])

    def _responses(self, count: int) -> Array:
        """What one period's error adds to the variance of it and of each period after it."""
        errors, n_pairs = self._errors, _VARIANCE_PATHS // 2
        random = np.random.default_rng(0)
        # Random signs on all past errors give shocks with their covariance, and with no spike.
        mixed = random.choice([-1, 1], (n_pairs, len(errors))) @ errors / np.sqrt(len(errors))
        shocks = np.zeros((2 * n_pairs, count, errors.shape[1]))
        shocks[:, 0] = np.vstack([mixed, -mixed])
        up, down = np.split(
            self._paths(self._end, np.repeat(self._end.drivers[-1:], count, axis=0), shocks), 2
        )
        squares = np.mean((up - down) ** 2, axis=0)
        responses = squares / np.where(squares[0] > 0, squares[0], np.inf)
        responses[0] = 1
        return responses

    def _covariances(self, growth: Array) -> Array:
        errors, factors = self._errors * self._unit, np.sqrt(growth)
        return factors[:, :, None] * (errors.T @ errors / len(errors)) * factors[:, None]

    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        """Forecast each row from the rows before it; a training row, without that row."""
        covariances = self._covariances(self._growth_along(scores, state))
        state, means = self._follow(scores, X, state)
        return Track(state, Gaussian(np.where(np.isnan(means), self._mean, means), covariances))

    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        """Feed the forecasts back, and add up the effects of the errors still to come."""
        covariances = self._covariances(self._growth(state.unseen + 1 + np.arange(horizon)))
        return Gaussian(self._mean_ahead(state, horizon, X), covariances)

    def simulate(
        self,
        state: Any,
        horizon: int,
        X: Array | None,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Run past errors, drawn at random, through the regression."""
        shocks = random.choice(self._errors, (n_paths, horizon))
        return self._paths(state, self._standard(self._as_curves(X, shocks[0])), shocks)


@batched
def _units(rows: Array, are_curves: bool) -> tuple[Array, Array, Array]:
    """The mean row, and the offset and unit of each score or of all cells."""
    pooled = all_cells(rows)[..., None] if are_curves else rows
    return column_means(rows), column_means(pooled), column_scales(pooled)


@batched
def _driver_units(drivers: Array) -> tuple[tuple[Array, Array], Array, Array]:
    """Each driver's limits, mean and scale. A faulty reading would hide the driver's effect."""
    pooled = all_cells(drivers.swapaxes(-3, -2))
    low, high = fences(pooled)
    low, high = low - (high - low) / 2, high + (high - low) / 2
    pooled = np.clip(pooled, low[..., None], high[..., None]).mT
    return (low, high), column_means(pooled), column_scales(pooled)


@batched
def _slow_waves(centred: Array) -> Array:
    """A season shows in a curve's mean and in its slowest waves, once spikes are tamed."""
    width = centred.shape[-1]
    waves = np.cos(np.outer(np.linspace(0, np.pi, width), np.arange(min(width, 4))))
    typical = nonzero(medians(all_cells(np.abs(centred))))[..., None]
    return np.arcsinh(centred / (2 * typical)) @ waves
