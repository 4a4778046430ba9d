"""The contract of a phase model."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.arrays import Array
from .._core.component import Component


class WarpForecast(NamedTuple):
    """One row per period, each made from the periods before it."""

    warps: Array
    """The forecast warps, (n_periods, n_points)."""
    weights: Array
    """The probability of each of the model's `scenarios_`, (n_periods, n_scenarios)."""
    regimes: Array
    """The probability of each regime of the amplitude model, (n_periods, n_regimes)."""


class Phase(Component, ABC):
    """Base class: a time-series model of warps.

    `warps` and `amplitudes` have the shape (n_periods, n_points), and rows of NaN are missing
    periods. As with `Dynamics`, what has been observed is a state that is never changed in place.

    Attributes
    ----------
    scenarios_ : array of shape (n_scenarios, n_points)
        The warps that can occur. `fit` must set this.
    """

    scenarios_: Array

    @abstractmethod
    def fit(self, warps: Array, amplitudes: Array, grid: Array) -> Self:
        """Learn the parameters. `grid` runs from 0 to 1."""

    @abstractmethod
    def track(self, warps: Array, amplitudes: Array, state: Any = None) -> tuple[Any, WarpForecast]:
        """Observe the rows that follow `state`, or the first rows if it is None."""

    def alternatives(self, n_periods: int) -> list["Phase"]:
        """The settings among which a forecaster may choose, plainest first."""
        return [self]

    def forecast(self, state: Any, horizon: int) -> WarpForecast:
        """The next `horizon` periods."""
        missing = np.full((horizon, self.scenarios_.shape[1]), np.nan)
        return self.track(missing, missing, state)[1]

    def simulate(
        self, state: Any, horizon: int, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Rows of `scenarios_`, of shape (n_paths, horizon). By default periods are independent."""
        weights = self.forecast(state, horizon).weights
        return np.array([random.choice(len(row), n_paths, p=row) for row in weights]).T

    def regimes_along(self, state: Any, paths: Array) -> Array:
        """The regimes (n_paths, horizon, n_regimes) of simulated paths; by default alike."""
        regimes = self.forecast(state, paths.shape[1]).regimes
        return np.broadcast_to(regimes, (len(paths), *regimes.shape))
