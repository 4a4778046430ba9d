"""The contract of a member: anything that forecasts rows."""

from abc import ABC, abstractmethod
from copy import deepcopy
from typing import Any

import numpy as np

from .arrays import Array, observed_rows
from .component import Component
from .context import Context
from .predictions import concatenate
from .validation import N_REFITS, Targets, Validation, refit_origins


class Member(Component, ABC):
    """Base class: a forecaster of rows, which can be combined with others.

    Write `fit`, `observe` and `forecast`. The other methods follow from those, and are there to be
    made faster.

    `rows` has a row for every period, and a row of NaN is a missing period. Curves have no other
    gaps, densities integrate to 1, and samples are padded with NaN. `X` has a complete row of
    drivers for each period, and perhaps no columns. Only `fit` and `cross_validate` change the
    member. What has been observed is a separate state, which is never changed in place.

    A forecast of curves or densities is a `Pointwise`. Its variance needs the right pattern over
    the cells and the horizon. Its size counts only until there are a few errors to set that by. A
    forecast of samples is the `estimators.Densities` of a draw.
    """

    forecasts: tuple[str, ...] = ("curves",)
    """The kinds of row that it takes: any of "curves", "densities" and "samples"."""
    takes_curves = False
    """Whether it wants each driver as a curve, in an `X` of shape (periods, drivers, points)."""
    takes_missing_X = False
    """Whether it wants NaN in a missing cell of `X`, in place of that column's mean."""
    corrects_bias = False
    """Whether curves are to be moved by their mean error, as a robust fit needs."""
    _has_ripples = False  # whether its densities of samples keep noise, for the engine to smooth
    is_gaussian = True
    """False if curves far ahead have a distribution that only `simulate` shows."""

    @abstractmethod
    def fit(self, rows: Array, X: Array, context: Context) -> Any:
        """Learn the parameters, and return the state after `rows`."""

    @abstractmethod
    def observe(self, rows: Array, X: Array, state: Any = None) -> Any:
        """The state after more rows; with None, after the first rows."""

    @abstractmethod
    def forecast(self, state: Any, steps: Array, X: Array) -> Any:
        """A row for each of the positive, rising `steps`. `X` has each period up to the last."""

    def track(self, rows: Array, X: Array, state: Any = None) -> tuple[Any, Any]:
        """The state after more rows, and the forecast that each had one step before it came."""
        forecasts = []
        for row in range(len(rows)):
            now = slice(row, row + 1)
            after = self.observe(rows[now], X[now], state)
            # Nothing comes before the very first row, so it stands in for its own past.
            forecasts.append(self.forecast(after if state is None else state, _NEXT, X[now]))
            state = after
        return state, concatenate(forecasts)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Any:
        """Forecasts of some of the rows from those before them, with the fitted parameters."""
        state, done, forecasts = None, 0, []
        first = int(observed_rows(rows).argmax())
        for period in targets.periods.tolist():
            known = max(period - targets.step, first) + 1
            if known > done:
                state, done = self.observe(rows[done:known], X[done:known], state), known
            step = max(period + 1 - known, 1)
            ahead = X[period + 1 - step : period + 1]
            forecasts.append(self.forecast(state, step * _NEXT, ahead))
        return concatenate(forecasts)

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """`fit`, and forecast the targets with parameters that have not seen them.

        These forecasts decide the member's weight and its bands; beyond one step, only their mean
        counts. By default they come from copies that are fitted at three earlier origins.
        """
        blocks: list[list[Any]] = [[] for _ in targets]
        stop = len(rows)
        for origin in refit_origins(observed_rows(rows), targets[0].periods, N_REFITS)[::-1]:
            early = deepcopy(self)
            try:
                early.fit(rows[:origin], X[:origin], context)
            except ValueError:  # so few rows cannot be fitted; any other fault recurs below
                break
            for found, (periods, step) in zip(blocks, targets, strict=True):
                periods = periods[(origin <= periods) & (periods < stop)]
                if len(periods):
                    found.append(early.hindcast(rows[:stop], X[:stop], Targets(periods, step)))
            stop = origin
        forecasts = [concatenate(found[::-1]) if found else None for found in blocks]
        return Validation(self.fit(rows, X, context), forecasts)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        """Future curves, of shape (n_paths, n_steps, n_points).

        By default None, and the paths are then made from the member's past errors.
        """
        return None


_NEXT = np.ones(1, dtype=int)


def period_means(X: Array) -> Array:
    """`X` with one value per period and driver."""
    return X.sum(axis=2) / X.shape[2] if X.ndim == 3 else X


def drivers_for(member: Member, X: Array) -> Array:
    return X if member.takes_curves else period_means(X)
