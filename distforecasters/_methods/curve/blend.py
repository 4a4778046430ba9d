"""Two models of the same curves, weighed by their past errors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, medians, observed_rows, per_table
from ..._core.lockstep import batched
from ..._core.predictions import Pointwise
from ..._rows.paths import pooled_paths
from ...dynamics._blending import later_half, second_weight, without_faults
from ...dynamics._windowed import WindowedRegression
from .models import CellModel, Single

_WEIGHED_ROWS = 728  # two years of days; older errors are stale
_FEWEST_ROWS = 20  # with fewer, errors say too little to weigh by
_SHORT = 45  # rows, under which the junior partner errs no more, and takes far less time
_STRAYING = 10  # steps, after which a partner that strays has half of its weight
_JUNIOR_WEIGHTS = (25, _SHORT), (0.8, 0.5)  # by rows: an autoregression's errors on few flatter it


class BlendState(NamedTuple):
    main: Any
    partner: Any
    time: int


@dataclass(eq=False)
class Blend:
    """`weight` is the partner's. Where that is zero, the partner is not run."""

    main: Any
    partner: Single
    weight: float = 0.0
    expected: float = 0.5  # the weight before any error is seen
    choice: tuple[Single, Single] | None = None  # the partners of a short series and a long one

    @property
    def optimism(self) -> float:
        return self.main.optimism + self.weight * (self.partner.optimism - self.main.optimism)

    @property
    def is_mean(self) -> bool:
        return self.main.is_mean and (self.partner.is_mean or not self.weight)

    def fit(self, curves: Array, grid: Array, X: Array, **given: Any) -> tuple[Any, Pointwise]:
        state, first = self.main.fit(curves, grid, X, **given)
        rows = np.flatnonzero(observed_rows(curves))
        expected = self.expected
        if self.choice is not None:  # anew in each fit, since a backtest's has fewer rows
            self.partner = self.choice[len(rows) >= _SHORT]
            expected = float(np.interp(len(rows), *_JUNIOR_WEIGHTS))
        regression = self.partner.dynamics if isinstance(self.partner, CellModel) else None
        if not (regression._enough(curves) if regression else len(rows) >= _FEWEST_ROWS):
            return BlendState(state, None, len(curves)), first
        partner, second = self.partner.fit(curves, grid, X)
        self.start = regression.first_time if regression else 0
        rows = later_half(rows[rows >= self.start])[-_WEIGHED_ROWS:]
        if len(rows) < 3:
            self.weight, self.gain = 1.0, np.ones(1)  # only what other series taught gets here
            return BlendState(state, partner, len(curves)), second
        optimism = self.main.optimism, self.partner.optimism
        weight, self.gain = _weigh(curves, (first, second), optimism, rows, expected)
        self.weight = float(weight)
        return BlendState(state, partner, len(curves)), self._both(
            first, second, np.arange(len(curves))
        )

    def _mix(self, first: Array, second: Array) -> Array:
        return first + self.weight * (second - first)

    def _both(self, first: Pointwise, second: Pointwise, times: Array) -> Pointwise:
        """Before the partner's training rows, the main model stands alone."""
        alone = (times < self.start)[:, None] | (self.weight == 0)
        variance = self.gain * self._mix(first.variance, second.variance)
        return Pointwise(
            np.where(alone, first.mean, self._mix(first.mean, second.mean)),
            np.where(alone, first.variance, variance),
        )

    def track(
        self, curves: Array, X: Array, state: Any = None, **given: Any
    ) -> tuple[Any, Pointwise]:
        main, partner, time = state or (None, None, 0)
        main, predicted = self.main.track(curves, X, main, **given)
        if self.weight:
            partner, second = self.partner.track(curves, X, partner)
            predicted = self._both(predicted, second, time + np.arange(len(curves)))
        return BlendState(main, partner, time + len(curves)), predicted

    def forecast(self, state: BlendState, steps: Array, X: Array, **given: Any) -> Pointwise:
        first = self.main.forecast(state.main, steps, X, **given)
        if not self.weight:
            return first
        second = self.partner.forecast(state.partner, steps, X)
        both = self._both(first, second, np.full(len(steps), state.time))
        hold = self._hold(steps, X)[:, None]
        return Pointwise(
            first.mean + hold * (both.mean - first.mean),
            first.variance + hold * (both.variance - first.variance),
        )

    def _hold(self, steps: Array, X: Array) -> Array:
        """The share of its weight that the partner keeps at each step.

        A nonlinear regression that is fed its own forecasts strays from the mean of its paths,
        unless drivers keep it on course.
        """
        strays = isinstance(self.partner.dynamics, WindowedRegression) and not X.shape[1]
        return 1 / (1 + strays * ((steps - 1) / _STRAYING) ** 2)

    def simulate(
        self,
        state: BlendState,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        **given: Any,
    ) -> Array:
        if not self.weight:
            return self.main.simulate(state.main, steps, X, n_paths, random, **given)

        def main(count: int) -> Array:
            return self.main.simulate(state.main, steps, X, count, random, **given)

        def partner(count: int) -> Array:
            return self.partner.simulate(state.partner, steps, X, count, random)

        blended = self.forecast(state, steps, X, **given)
        return pooled_paths(
            [main, partner], [1 - self.weight, self.weight], blended, n_paths, random
        )


@batched
def _weigh(
    curves: Array, forecasts: tuple[Pointwise, ...], optimism: Any, rows: Array, expected: Any
) -> tuple[Array, Array]:
    """The second forecast's weight, and the factor by which the blend errs less than its members.

    That factor is taken to hold at any horizon.
    """
    curves, forecasts = curves[..., rows, :], tuple(each[..., rows, :] for each in forecasts)
    first, second = (
        per_table(factor) * (curves - each.mean)
        for factor, each in zip(optimism, forecasts, strict=True)
    )
    # A partner that cannot beat the usual curve would only add its noise.
    weight = (_scatter(second) < _scatter(curves)) * second_weight(first, second, expected)
    together = np.mean(without_faults(first + per_table(weight) * (second - first)) ** 2, axis=-2)
    first, second = (each.variance.mean(axis=-2) for each in forecasts)
    apart = first + weight[..., None] * (second - first)
    return weight, together / np.where(apart > 0, apart, np.inf)


def _scatter(values: Array) -> Array:
    return np.abs(values.mT - medians(values.mT)).sum(axis=(-2, -1))


def main_of(model: Any) -> Single:
    return main_of(model.main) if isinstance(model, Blend) else model


def unfitted(model: Any) -> Any:
    if not isinstance(model, Blend):
        return model.unfitted()
    choice = model.choice and (model.choice[0].unfitted(), model.choice[1].unfitted())
    return Blend(unfitted(model.main), model.partner.unfitted(), 0.0, model.expected, choice)


def main_part(model: Any, state: Any) -> tuple[Any, float]:
    """The main model's state, and its weight."""
    if not isinstance(model, Blend):
        return state, 1.0
    inner, weight = main_part(model.main, state.main)
    return inner, weight * (1 - model.weight)


class Partners(NamedTuple):
    """What is weighed against a main model: the series' own partner, and then a pool's model."""

    own: Single | None
    junior: CellModel | None = None
    pooled: CellModel | None = None
    pooled_weight: float = 0.0

    def join(self, main: Single) -> Any:
        """The models are not copied."""
        model: Any = main
        if self.own is not None:
            choice = None if self.junior is None else (self.junior, self.own)
            model = Blend(main, self.own, choice=choice)
        if self.pooled is not None:
            model = Blend(model, self.pooled, expected=self.pooled_weight)
        return model
