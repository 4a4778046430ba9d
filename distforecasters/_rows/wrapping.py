"""What a kind of row puts around a method's engine, and how to see through it."""

from dataclasses import dataclass
from typing import Any

from .._core.arrays import Array
from .._core.densities import Densities
from .._core.engine import Engine, SharedWork
from .axis import Axis
from .calibration import Calibrated


@dataclass(eq=False)
class OnAxis(Engine):
    """Runs an engine of samples on the axis."""

    inner: Any
    axis: Axis

    def __post_init__(self) -> None:
        self.takes_missing_X = self.inner.takes_missing_X

    @property
    def X_beyond(self) -> int:
        return self.inner.X_beyond

    def admits(self, values: Array) -> bool:
        return self.axis.admits(values)

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> Any:
        return self.inner.fit(self.axis.forward(values), X)

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        return self.inner.observe(self.axis.forward(values), X, state)

    def forecast(self, state: Any, steps: Array, X: Array) -> Densities:
        return self.axis.back(self.inner.forecast(state, steps, X))

    def hindcast(self, values: Array, X: Array, rows: Array) -> Densities:
        return self.axis.back(self.inner.hindcast(self.axis.forward(values), X, rows))


def bare(engine: Any) -> Any:
    """The method's own engine."""
    return engine.inner if isinstance(engine, Calibrated | OnAxis) else engine


def as_seen(engine: Any, values: Array) -> Array:
    """Rows as the method's own engine gets them."""
    return engine.axis.forward(values) if isinstance(engine, OnAxis) else values


def as_given(engine: Any, densities: Densities) -> Densities:
    """Densities of the method's own engine, on the user's axis."""
    return engine.axis.back(densities) if isinstance(engine, OnAxis) else densities
