"""The contract of a kind of row."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._core.arrays import Array, Bounds
from .._core.densities import Densities
from .._core.engine import Engine
from ..estimators import Estimator
from .sources import Source


class Rows(ABC):
    """What the cells of `y` mean. It holds all that differs between kinds, and never changes."""

    name: ClassVar[str]  # as the parameter `observations` spells it
    is_pointwise: ClassVar[bool] = True  # whether each cell has a place and a forecast of its own
    bounds: Bounds

    @classmethod
    @abstractmethod
    def of(cls, columns: pd.Index, bounds: Any, **settings: Any) -> Self:
        """The rows of a frame with these columns, under the user's parameters."""

    # From the user's frame to an engine.

    @abstractmethod
    def check(self, y: pd.DataFrame, values: Array) -> None:
        """Refuse a cell that this kind cannot hold."""

    @abstractmethod
    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        """Refuse columns that do not mean what the `fitted` ones did."""

    def knowing(self, values: Array) -> Self:
        """This kind, with what it needs to know of the first rows to `prepare` any."""
        return self

    def prepare(self, values: Array) -> Array:
        """The rows as engines take them."""
        return values

    def source(self, estimator: Estimator) -> Source | None:
        """How a density method gets each row's density; None if rows are not densities."""
        return None

    def sizes(self, values: Array) -> Array:
        """What `prepare` divides each row by; NaN if a row does not show it."""
        return np.ones(len(values))

    def feasible(self, values: Array) -> Array:
        """Rows of this kind that are near to any forecast rows."""
        return values

    # From an engine's prediction to the user.

    def engine(self, make: Callable[[Any], Engine], values: Array) -> Engine:
        """The engine that `make` gives for a kind of row, with whatever this kind adds to any."""
        return make(self)

    @abstractmethod
    def distribution(self, prediction: Any, index: pd.Index, columns: pd.Index) -> Any:
        """The skpro distribution of each cell: the source of all probabilistic output."""

    def mean(self, prediction: Any, n_columns: int) -> Array:
        """The mean of each cell."""
        return prediction.mean

    def densities(self, prediction: Any) -> Densities:
        """The law of the variable that each row describes."""
        raise ValueError("Curves have no density. Set observations='densities' or 'samples'.")

    # Scores.

    @abstractmethod
    def errors(self, predictions: list[Any], actual: Array) -> Array:
        """(periods, predictions, points), scaled so that a sum of squares is the loss."""

    def score(self, mean_loss: Array) -> Array:
        """A mean loss, as users are shown it."""
        return mean_loss
