"""The contract of an engine: a whole method, on arrays. A forecaster puts pandas around one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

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

    @property
    def X_beyond(self) -> int:
        """How many rows of `X` past the horizon can bear on a forecast."""
        return 0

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

    def backtest(self, values: Array, X: Array, rows: Array, work: SharedWork) -> Prediction:
        """Hindcasts with parameters that were learnt before the first of `rows`."""
        self.fit(values[: rows[0]], X[: rows[0]])
        return self.hindcast(values, X, rows)
