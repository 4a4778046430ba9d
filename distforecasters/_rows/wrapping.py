"""The engine of samples, which runs a member on their working axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._calibration.logarithmic import LogCalibrated
from .._calibration.smoothness import choose_bandwidth, smoothed
from .._core.arrays import Array
from .._core.context import Hints
from .._core.densities import Densities
from .._core.engine import Engine
from .._core.logarithm import highest_median
from .._core.mixtures import truncate
from .._core.validation import Targets
from .axis import Axis


@dataclass(eq=False)
class OnAxis(Engine):
    """Runs a member for samples on the axis, where they are of the `kind`."""

    inner: Any
    axis: Axis
    kind: Any
    is_restrained: bool = False  # whether growth is; in a model of an earlier release it is not
    keeps_paths = False
    bandwidth = 0.0  # by which forecasts are smoothed

    def admits(self, values: Array) -> bool:
        return self.axis.admits(values)

    def fit(self, values: Array, X: Array, hints: Hints) -> Any:
        rows = self.axis.forward(values)
        context = self.kind.context(rows, X, hints)
        self.season, self.cycles = context.season, context.cycles
        if not self.inner._has_ripples:
            return self.inner.fit(rows, X, context)
        near = self.kind.targets(rows)[0]
        state, [unseen] = self.inner.cross_validate(rows, X, context, [near])
        self.bandwidth = choose_bandwidth(unseen, rows[near.periods], self.kind)
        return state

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        return self.inner.observe(self.axis.forward(values), X, state)

    def forecast(self, state: Any, steps: Array, X: Array) -> Densities:
        forecast = smoothed(self.inner.forecast(state, steps, X), self.bandwidth, self.kind.bounds)
        if self.is_restrained and self.axis.knee is not None:
            medians = forecast.ppf([0.5])[:, 0]
            if (medians > highest_median(self.axis.record, steps)).any():
                # Rows since the fit may have set a new record, which the next step then shows.
                next_one = self.inner.forecast(state, np.ones(1, int), X).ppf([0.5]).item()
                excess = medians - highest_median(max(self.axis.record, next_one), steps)
                lowered = forecast.grid - np.maximum(excess, 0)[:, None]
                forecast = truncate(Densities(lowered, forecast.heights), self.axis.bounds)
        return self.axis.back(forecast)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        """On the axis, which keeps their ranks."""
        return self.inner.simulate(state, steps, X, n_paths, random)

    def hindcast(self, values: Array, X: Array, periods: Array) -> Densities:
        forecast = self.inner.hindcast(self.axis.forward(values), X, Targets(periods))
        return self.axis.back(smoothed(forecast, self.bandwidth, self.kind.bounds))


def as_seen(engine: Any, values: Array) -> Array:
    """Rows as the member gets them."""
    if isinstance(engine, LogCalibrated):
        return engine.forward(values)
    return engine.axis.forward(values) if isinstance(engine, OnAxis) else values


def as_given(engine: Any, densities: Densities) -> Densities:
    """Densities of the member, on the user's axis."""
    return engine.axis.back(densities) if isinstance(engine, OnAxis) else densities
