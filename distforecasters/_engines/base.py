"""The contract of an engine, and the two forms that a forecast takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._arrays import Array
from .._densities import Densities, stack

_PROGRESS_DELAY = 3.0  # seconds before a fit counts as long


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The mean and variance of every cell, one row per period."""

    mean: Array
    variance: Array

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, cells: Any) -> "Pointwise":
        return Pointwise(self.mean[cells], self.variance[cells])


Forecast = Pointwise | Densities


def concatenate(forecasts: Sequence[Any]) -> Forecast:
    """All rows of several forecasts of one form."""
    if isinstance(forecasts[0], Densities):
        return stack(forecasts)
    means, variances = [f.mean for f in forecasts], [f.variance for f in forecasts]
    return Pointwise(np.vstack(means), np.vstack(variances))


def progress_bar(show: bool, description: str, total: int) -> tqdm:
    """A bar that appears only once the work has taken a while."""
    return tqdm(total=total, desc=description, delay=_PROGRESS_DELAY, disable=not show, leave=False)


class Engine(ABC):
    """A forecasting method.

    `values` has a row for every period, NaN where missing, and `X` has the same rows and perhaps
    no columns. Only `fit` changes an engine. What has been observed is a separate state, which is
    never changed in place.
    """

    @abstractmethod
    def fit(self, values: Array, X: Array) -> Any:
        """Learn the parameters, and return the state after `values`."""

    @abstractmethod
    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        """The state after more rows; with None, after the first rows."""

    @abstractmethod
    def forecast(self, state: Any, steps: Array, X: Array) -> Forecast:
        """Forecasts for positive, rising `steps`. `X` covers every period up to the last."""

    @abstractmethod
    def hindcast(self, values: Array, X: Array, rows: Array) -> Forecast:
        """For each of `rows`, the forecast from the rows before it."""

    def backtest(self, values: Array, X: Array, rows: Array) -> Forecast:
        """Hindcasts with parameters that were learnt before the first of `rows`."""
        self.fit(values[: rows[0]], X[: rows[0]])
        return self.hindcast(values, X, rows)

    def share(self, work: dict[Any, Any] | None) -> None:  # noqa: B027
        """Keep reusable steps in `work`, which other engines on the same rows have too."""
