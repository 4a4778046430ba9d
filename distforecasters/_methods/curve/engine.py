"""Curves: fill their gaps, and run a combination on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._combination.report import Share
from ..._core.arrays import Array
from ..._core.context import Context
from ..._core.member import Member
from ..._core.predictions import Pointwise
from ..._core.validation import Targets, Validation
from ..._rows.completion import Completion
from .lineup import Lineup


class OfLineup(Member):
    """A member that makes its combination, the `model`, once it knows the rows."""

    model: Any
    takes_curves = True

    @property
    def first(self) -> Member:
        return self.model

    @property
    def shares(self) -> list[Share]:
        return self.model.shares

    @property
    def far_step(self) -> int:
        return self.model.far_step

    def fit(self, rows: Array, X: Array, context: Context) -> Any:
        return self.cross_validate(rows, X, context, context._kind.targets(rows)[:1]).state


@dataclass(eq=False)
class CurveModel(OfLineup):
    lineup: Lineup

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        self.completion, curves = Completion.learn(rows, context._kind.grid.points)
        self.model = self.lineup.combination(curves, context, X)
        found = self.model.cross_validate(curves, X, context, targets)
        self.corrects_bias, self.is_gaussian = self.model.corrects_bias, self.model.is_gaussian
        return found

    def amplitudes(self, rows: Array) -> Array:
        """The curves as the members get them."""
        return self.completion.fill(rows)

    def observe(self, rows: Array, X: Array, state: Any = None) -> Any:
        return self.model.observe(self.completion.fill(rows), X, state)

    def track(self, rows: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
        return self.model.track(self.completion.fill(rows), X, state)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Pointwise:
        return self.model.hindcast(self.completion.fill(rows), X, targets)

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        return self.model.forecast(state, steps, X)

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.model.simulate(state, steps, X, n_paths, random)
