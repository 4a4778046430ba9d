"""Any forecaster of a series, or any member, in the one form that their combination runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._calibration.quantile_functions import from_quantiles, to_quantiles
from ..._core.arrays import Array, column_means
from ..._core.context import Context, Hints
from ..._core.densities import Densities
from ..._core.member import Member
from ..._core.validation import Targets
from ..._rows.samples import Samples
from ..folded.engine import FoldedEngine


@dataclass(eq=False)
class OwnEngine(Member):
    """A whole forecaster, which has its own axis, seasons and calibration."""

    engine: Any
    calendar: tuple[float, ...] | None  # of the rows that its members get
    forecasts = ("samples",)
    takes_missing_X = True

    @property
    def cycles(self) -> list[float]:
        """The seasons that it has found, in steps of the series."""
        engine, width = self.engine, 1
        if isinstance(engine, FoldedEngine):
            engine, width = engine.inner, engine.folding.width
        return [width * cycle for cycle in (engine.season, *engine.cycles) if cycle]

    def admits(self, rows: Array) -> bool:
        return self.engine.admits(rows)

    def fit(self, rows: Array, X: Array, context: Context) -> Any:
        self.bounds = context.bounds
        season = None if isinstance(self.engine, FoldedEngine) else context.season
        return self.engine.fit(rows, X, Hints(season, context.saves_memory, self.calendar))

    def observe(self, rows: Array, X: Array, state: Any = None) -> Any:
        return self.engine.observe(rows, X, state)

    def _padded(self, X: Array) -> Array:
        return np.pad(X, [(0, self.engine.X_beyond), (0, 0)], constant_values=np.nan)

    def _as_densities(self, forecast: Any) -> Densities:
        if isinstance(forecast, Densities):
            return forecast
        return from_quantiles(to_quantiles(forecast), self.bounds)

    def forecast(self, state: Any, steps: Array, X: Array) -> Densities:
        return self._as_densities(self.engine.forecast(state, steps, self._padded(X)))

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Densities:
        if targets.step > 1:
            return super().hindcast(rows, X, targets)
        return self._as_densities(self.engine.hindcast(rows, X, targets.periods))

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        return self.engine.simulate(state, steps, self._padded(X), n_paths, random)


@dataclass(eq=False)
class UsersMember(Member):
    """A user's member. It gets all seasons, and each driver's mean in a missing cell of `X`."""

    member: Member
    calendar: tuple[float, ...] | None
    forecasts = ("samples",)
    takes_missing_X = True

    def _filled(self, X: Array) -> Array:
        X = X if self.member.takes_missing_X else np.where(np.isnan(X), self.means, X)
        return X[:, :, None] if self.member.takes_curves else X

    def fit(self, rows: Array, X: Array, context: Context) -> Any:
        self.means = column_means(X)
        hints = Hints(context.season, context.saves_memory, self.calendar)
        context = Samples(context.bounds).context(rows, X, hints)
        self.cycles = context.cycles
        return self.member.fit(rows, self._filled(X), context)

    def observe(self, rows: Array, X: Array, state: Any = None) -> Any:
        return self.member.observe(rows, self._filled(X), state)

    def forecast(self, state: Any, steps: Array, X: Array) -> Densities:
        return self.member.forecast(state, steps, self._filled(X))

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Densities:
        return self.member.hindcast(rows, self._filled(X), targets)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        return self.member.simulate(state, steps, self._filled(X), n_paths, random)
