"""What the joint density asks of the source of its predictor ξ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from .._core.arrays import Array

N_PATHS = 256  # stratified, so they fix a quantile's level to within 0.4%
Draw = Callable[[Array], Array]


class Predictor(ABC):
    """`y` is one-dimensional, and both it and `X` may hold NaN. States are never changed."""

    forecasts_y = True  # whether ξ is in the units of y

    @property
    def _has_unit_root(self) -> bool:
        """Whether y was found to have no fixed level to return to."""
        return False

    @abstractmethod
    def _start(self, y: Array, X: Array) -> tuple[Array, Any]:
        """Learn, and return each period's ξ, made without its y or later ones, and the state."""

    @abstractmethod
    def _track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        """ξ for the rows after `state`, or the first rows if it is None; and the new state."""

    @abstractmethod
    def _ahead(self, state: Any, X: Array, draw: Draw) -> Iterator[Array]:
        """For each row of `X`, equally likely values of ξ: one, or `N_PATHS` if it is uncertain.

        `draw` gives `N_PATHS` values of y to go with such values.
        """
