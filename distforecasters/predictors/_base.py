"""What the joint density asks of the source of its predictor ξ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.context import Context

N_PATHS = 512  # stratified, so they fix a quantile's level to within about 0.5%
Cycles = tuple[tuple[float, int], ...]  # periods, each with its number of harmonics
Drawn = Callable[[], Array]


class Predictor(ABC):
    """`y` is one-dimensional, and both it and `X` may hold NaN. States are never changed."""

    forecasts_y = True  # whether ξ is in the units of y
    feeds_back = False  # whether ξ depends on earlier values of y
    context: Context | None = None  # set before it learns

    @property
    def _may_be_integrated(self) -> bool:
        """Whether y may have no fixed level to return to."""
        return False

    @property
    def _cycles(self) -> Cycles:
        """Those that were found in y."""
        return ()

    def _growth(self, horizon: int) -> Array:
        """The variance of the errors at each step ahead, over that at the first."""
        return np.ones(horizon)

    @abstractmethod
    def _start(self, y: Array, X: Array) -> tuple[Array, Any]:
        """Learn, and return each period's ξ, made without its y or later ones, and the state."""

    @abstractmethod
    def _track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        """ξ for the rows after `state`, or the first rows if it is None; and the new state."""

    @abstractmethod
    def _ahead(self, state: Any, X: Array, drawn: Drawn) -> Iterator[Array]:
        """For each row of `X`, equally likely values of ξ: one, or `N_PATHS` if it is uncertain.

        `drawn` gives `N_PATHS` values of y to go with the latest of them.
        """
