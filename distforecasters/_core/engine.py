"""The contract of an engine: a member, with what it takes to serve the user's rows."""

from abc import ABC, abstractmethod
from typing import Any

from .arrays import Array
from .context import Hints
from .predictions import Prediction


class Engine(ABC):
    """It settles the context, runs its `inner` member, and turns the result into distributions.

    Rows, `X` and states are as for a `Member`, but any cell may be missing. A forecaster puts
    pandas around an engine.
    """

    inner: Any
    season: int | None  # as `fit` has found it
    cycles: tuple[float, ...] = ()  # and the further ones

    @property
    def takes_missing_X(self) -> bool:
        return self.inner.takes_missing_X

    @property
    def takes_curves(self) -> bool:
        return self.inner.takes_curves

    @property
    def X_beyond(self) -> int:
        """How many rows of `X` it wants past the horizon. They are blank, but in old models."""
        return getattr(self.inner, "X_beyond", 0)

    def admits(self, values: Array) -> bool:
        """Whether new rows agree with what `fit` took the data's nature to be."""
        return True

    @abstractmethod
    def fit(self, values: Array, X: Array, hints: Hints) -> Any:
        """Learn the parameters, and return the state after `values`."""

    @abstractmethod
    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        """The state after more rows; with None, after the first rows."""

    @abstractmethod
    def forecast(self, state: Any, steps: Array, X: Array) -> Prediction:
        """Forecasts for positive, rising `steps`. `X` covers every period up to the last."""

    @abstractmethod
    def hindcast(self, values: Array, X: Array, periods: Array) -> Prediction:
        """For each of the `periods`, the forecast from the rows before it."""
