"""The dynamic joint density of a value and its predictor."""

from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Bounds
from ..._core.densities import Densities, interleave, stack
from ..._core.engine import Engine, SharedWork
from ..._core.mixtures import mix, truncate
from ...bases import Basis
from ...gains import Gain
from ...predictors._base import N_PATHS, Predictor
from .surface import Axes, BasisTable, Learnt, Slices
from .tuning import Cost, tune

# Steps of about 1.7, as the cost is flat near its least.
_X_SIZES, _Y_SIZES = (4, 7, 12, 20, 35, 60), (10, 16, 25, 40, 64)
_PERIODS_PER_FUNCTION = 10  # with fewer, a basis could win only by luck
_NEAR = 0.1  # of the data's range: as much as the y axis is padded
_TYPICAL_VALUES = 32  # of ξ, over which the forecast averages when ξ is missing


class JointState(NamedTuple):
    """It stops at the last observed period, so that a gap since then widens the forecast."""

    learnt: Learnt
    predictor: Any
    waiting: Array  # the rows of X in that gap


@dataclass(eq=False)
class JointEngine(Engine):
    predictor: Predictor
    x_basis: Basis
    y_basis: Basis
    gain: Gain
    cost: Cost
    centre: bool | None
    shrinkage: float
    bounds: Bounds
    takes_missing_X = True

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> JointState:
        end = _last_observed(values)
        y = values[:end, 0]
        x, predictor = self.predictor._start(y, X[:end])
        paired = ~(np.isnan(x) | np.isnan(y))
        if not paired.any():
            raise ValueError("No period has both a value of y and a value of the predictor.")
        x_paired, y_paired = x[paired], y[paired]
        x_sizes = [
            n for n in _X_SIZES if n <= max(paired.sum() / _PERIODS_PER_FUNCTION, _X_SIZES[1])
        ]
        options = (
            [
                Axes.of(x_paired, y_paired, slope, self.x_basis, self.y_basis, self.bounds)
                for slope in self._slopes(x_paired, y_paired)
            ],
            [BasisTable(basis) for basis in self.x_basis.alternatives(x_sizes)],
            [BasisTable(basis) for basis in self.y_basis.alternatives(_Y_SIZES)],
            self.gain.alternatives(),
        )
        self.surface, self.tried = tune(x, y, options, self.shrinkage, self.cost)
        sample = x_paired[:: max(len(x_paired) // 10_000, 1)]
        self.typical = np.quantile(sample, (np.arange(_TYPICAL_VALUES) + 0.5) / _TYPICAL_VALUES)
        return JointState(self.surface.learn(x, y, self.surface.start())[0], predictor, X[end:])

    def _slopes(self, x: Array, y: Array) -> list[float]:
        """The slopes to try for a y axis that follows the predictor; 0 keeps that axis still."""
        centre = self._centring(y)
        slope = 1.0 if self.predictor.forecasts_y else _regression_slope(x, y)
        if centre is None:
            return [slope, 0.0] if slope else [0.0]
        return [slope] if centre else [0.0]

    def _centring(self, y: Array) -> bool | None:
        """Whether the y axis follows the predictor, or None if the cost is to decide."""
        if self.y_basis.span is not None or self.gain.prior is not None:
            if self.centre:
                raise ValueError(
                    "centre=True moves the y axis, so it allows no span on it and no prior."
                )
            return False
        if self.centre is not None:
            return bool(self.centre)
        if self.predictor._has_unit_root:  # the series will leave any fixed axis
            return True
        # A moving axis would carry mass past a bound that the data touch, unseen by the cost.
        room = np.abs(np.subtract(self.bounds, [y.min(), y.max()])).min()
        return False if room <= _NEAR * np.ptp(y) else None

    def predictor_values(self, values: Array, X: Array) -> Array:
        return self.predictor._track(values[:, 0], X, None)[0]

    def observe(self, values: Array, X: Array, state: Any = None) -> JointState:
        learnt, predictor, waiting = state or (self.surface.start(), None, X[:0])
        y, X = np.r_[np.full(len(waiting), np.nan), values[:, 0]], np.vstack([waiting, X])
        end = _last_observed(y[:, None]) or (0 if state else 1)
        if end:
            x, predictor = self.predictor._track(y[:end], X[:end], predictor)
            learnt = self.surface.learn(x, y[:end], learnt)[0]
        return JointState(learnt, predictor, X[end:])

    def conditionals(self, x: Array, learnt: Learnt) -> Densities:
        return truncate(self.surface.conditionals(x, self.surface.slices(x, learnt)), self.bounds)

    def forecast(self, state: JointState, steps: Array, X: Array) -> Densities:
        """The conditional at ξ, averaged over the values that ξ may take by then."""
        random = np.random.default_rng(0)

        def draw(x: Array) -> Array:
            levels = (random.permutation(N_PATHS) + 0.5) / N_PATHS
            return self.conditionals(x, state.learnt).ppf(levels.reshape(len(x), -1)).ravel()

        wanted, parts = set(steps + len(state.waiting)), []
        ahead = self.predictor._ahead(state.predictor, np.vstack([state.waiting, X]), draw)
        for step, x in zip(count(1), ahead):
            if step in wanted:
                parts.append(self._average(x, state.learnt))
        return stack(parts)

    def _average(self, x: Array, learnt: Learnt) -> Densities:
        x = self.typical if np.isnan(x).any() else x
        densities = self.conditionals(x, learnt)
        return densities if len(x) == 1 else mix(densities, np.ones(len(x)), self.bounds)

    def hindcast(self, values: Array, X: Array, rows: Array) -> Densities:
        x, y = self.predictor_values(values, X), values[:, 0].copy()
        y[np.isnan(x)] = np.nan

        def given(stand_in: float, wanted: Array) -> Densities:
            filled = np.where(np.isnan(x), stand_in, x)
            kept = self.surface.learn(filled, y, self.surface.start(), keep=True)[1]
            chosen = Slices(*(part[wanted] for part in kept))
            return truncate(self.surface.conditionals(filled[wanted], chosen), self.bounds)

        known, blind = given(self.typical[0], rows), np.isnan(x[rows])
        if not blind.any():
            return known
        each = [given(value, rows[blind]) for value in self.typical]
        averaged = mix(interleave(each), np.ones(len(each)), self.bounds)
        order = np.where(blind, len(rows) + np.cumsum(blind) - 1, np.arange(len(rows)))
        return stack([known, averaged])[order]

    def learnt_by(self, values: Array, X: Array, position: int) -> Learnt:
        """What had been learnt once the period at `position` was observed."""
        x, y = self.predictor_values(values, X)[: position + 1], values[: position + 1, 0]
        return self.surface.learn(x, y, self.surface.start())[0]


def _regression_slope(x: Array, y: Array) -> float:
    offsets = x - x.mean()
    return float(offsets @ (y - y.mean()) / (offsets @ offsets)) if np.ptp(x) else 0.0


def _last_observed(values: Array) -> int:
    """The number of rows up to and including the last observed one."""
    seen = ~np.isnan(values[:, 0])
    return len(seen) - int(seen[::-1].argmax()) if seen.any() else 0
