"""The contract of a gain."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array
from .._core.component import Component, fresh


class Gain(Component, ABC):
    """Base class: the weights gₜ in Θₜ = Θₜ₋₁ + gₜ (φ(ξₜ) ψ(yₜ)ᵀ − Θₜ₋₁).

    A subclass names in `tuned` the parameter that sets how fast it forgets, and lists in
    `defaults` the values to try when that is None, slowest first. A list in that
    parameter also gives values to try.
    """

    tuned: ClassVar[str]
    defaults: ClassVar[tuple[float, ...]]
    prior: Any = None
    """Θ₀, of shape (x size, y size); None for zeros."""

    @abstractmethod
    def weights(self, observed: Array, time: int, memory: Any) -> tuple[Array, Any]:
        """A gain in [0, 1] for each period from `time` on, and the memory for the next call.

        Where `observed` is False the gain must be 0. `memory` is None at time 0.
        """

    def alternatives(self) -> list["Gain"]:
        """Copies with one value of the tuned parameter each."""
        values = getattr(self, self.tuned)
        if values is not None and not isinstance(values, list | tuple | np.ndarray):
            return [self]
        return [
            fresh(self).set_params(**{self.tuned: value})
            for value in (self.defaults if values is None else values)
        ]
