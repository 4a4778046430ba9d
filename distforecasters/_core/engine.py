"""The contract of an engine: a whole method, on arrays. A forecaster puts pandas around one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .arrays import Array
from .predictions import Prediction

Result = TypeVar("Result")


class SharedWork:
    """Steps on one set of rows that several engines need, and only the first has to take."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self._done: list[tuple[Callable[..., Any], tuple[Any, ...], Any]] = []

    def once(self, step: Callable[..., Result], *settings: Any) -> Result:
        """``step(self, *settings)``, or what that gave when it was called with equal settings."""
        for earlier, its_settings, result in self._done:
            if earlier is step and its_settings == settings:
                return result
        result = step(self, *settings)
        self._done.append((step, settings, result))
        return result


class Engine(ABC):
    """A forecasting method.

    `values` has a row for every period, NaN where missing, and `X` has the same rows and perhaps
    no columns. Only `fit` changes an engine. What has been observed is a separate state, which is
    never changed in place.
    """

    takes_missing_X = False  # if not, it gets a column's mean in place of a missing cell
    takes_curves = False  # whether `X` may be (periods, drivers, points): a curve for each driver

    @property
    def X_beyond(self) -> int:
        """How many rows of `X` past the horizon can bear on a forecast."""
        return 0

    def admits(self, values: Array) -> bool:
        """Whether new rows agree with what `fit` took the data's nature to be."""
        return True

    @abstractmethod
    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Any:
        """Learn the parameters, and return the state after `values`."""

    @abstractmethod
    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        """The state after more rows; with None, after the first rows."""

    @abstractmethod
    def forecast(self, state: Any, steps: Array, X: Array) -> Prediction:
        """Forecasts for positive, rising `steps`. `X` covers every period up to the last."""

    @abstractmethod
    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        """For each of `rows`, the forecast from the rows before it."""

    def backtest(self, values: Array, X: Array, rows: Array, past: SharedWork) -> Prediction:
        """Hindcasts with parameters that were learnt from the `past`, which ends before `rows`."""
        self.fit(past.values, X[: rows[0]], past)
        return self.hindcast(values, X, rows)

    def fit_and_hindcast(self, values: Array, X: Array, rows: Array) -> tuple[Any, Prediction]:
        """What `fit` and then `hindcast` give. An engine that forecasts as it fits saves a pass."""
        return self.fit(values, X), self.hindcast(values, X, rows)


class CellEngine(Engine):
    """An engine that can forecast curves, with what it takes to give their cells a law."""

    optimism = 1.0  # by which errors on new rows are larger than those of `hindcast`
    is_mean = True  # whether a forecast is a mean already, or a centre that errors must correct
    is_gaussian = True  # or else far forecasts have shapes that only simulated curves show
    keeps_paths = False  # whether simulated curves have shapes that no change may blur

    @abstractmethod
    def track(self, values: Array, X: Array, state: Any = None) -> tuple[Any, Any]:
        """The state after more rows, and the forecast that each had one step before it came."""

    @abstractmethod
    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Future rows, of shape (n_paths, n_steps, n_points)."""

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        return self.track(values, X, state)[0]

    def hindcast(self, values: Array, X: Array, rows: Array) -> Any:
        return self.track(values, X)[1][rows]


def period_means(X: Array) -> Array:
    """`X` with one value per period and driver."""
    return X.mean(axis=2) if X.ndim == 3 else X


def for_engine(engine: Engine, X: Array) -> Array:
    return X if engine.takes_curves else period_means(X)
