"""The default member for curves: a combination of candidates that suit the length of the series.

`CurveCandidates` chooses the members and their prior weights. `CurveModel` fills the gaps in the
curves and runs that combination. `driver_effects` shows what a fitted model has learnt about a
driver.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.backtest import Targets, Validation, replay
from .._base.completion import Completion
from .._base.member import Context, Engine, Wrapper, batch_of_one
from .._numerics.arrays import Array, observed_rows
from .._numerics.predictions import Prediction
from .._papers.functional_ar import WholeCurves
from ..dynamics._regression.seasonal import SeasonalRegression
from .combination import Candidate, Combination, States
from .members.extrapolation import DampedTrends
from .members.holt_winters import HoltWinters
from .members.trees import ExtraTrees, may_pay

if TYPE_CHECKING:
    from .pools import CurvePool

# With fewer periods, the quick seasonal regression is as accurate as the kernel regression.
_SHORT = 45
_FEW = 28  # with fewer periods, a regression on whole curves has too few cases
# From this many periods, the kernel regression, which needs more data, has the same prior weight as
# the pipeline.
_EVEN = 365
_FEWEST_SEASONAL = 10  # periods for a seasonal regression: a week of lags, and three cases
FEWEST_OWN = 16  # with fewer periods, no model of a single series beats the pooled one
# The least prior share of either side, so that a series' errors can overrule the pool.
_LEAST_PRIOR = 0.02


@dataclass(frozen=True, eq=False)
class CurveCandidates:
    """The candidates for a series of curves, from which `combination` makes its choice.

    The members are not copied, so an instance serves for one fit only.
    """

    main: Candidate
    partners: list[Candidate]
    kernel: Candidate | None = None  # the kernel regression, which is the default partner
    pool: "CurvePool | None" = None
    first_period: int = 0  # the first row's period number, on the time scale that the pool shares
    is_default: bool = False  # whether the user has left the choice of members open
    progress: bool = False

    def combination(self, rows: Array, context: Context, X: Array | None = None) -> Combination:
        """Return an unfitted combination of the candidates that suit these rows.

        Pass `X` only if the rows are the observed curves, and not their amplitudes. Holt–Winters
        smoothing and extra trees may then join the default partner.
        """
        n_periods, own = int(observed_rows(rows).sum()), [self.main, *self.partners]
        if context.cycles:  # a slow cycle passes for a trend at the horizons that are tested
            own = [c for c in own if c.is_users or not isinstance(c.member, DampedTrends)]
        if self.kernel and n_periods >= _SHORT:
            own.append(self.kernel._replace(prior=min(n_periods / _EVEN, 1)))
        elif self.kernel and n_periods >= _FEWEST_SEASONAL and self.pool is None:
            own.append(Candidate("SeasonalRegression", WholeCurves(SeasonalRegression()), 2.0))
        if self.kernel and X is not None and self.pool is None and 1 < n_periods < _FEW:
            prior = 2 * max(_FEW / 2 / n_periods, 1) ** 2  # the others need more periods
            own.append(Candidate("HoltWinters", HoltWinters(), prior))
        if self.kernel and X is not None and not context.saves_memory and may_pay(rows, X):
            own.append(Candidate("ExtraTrees", ExtraTrees()))
        if self.pool is None:
            return Combination(own, progress=self.progress)

        regression = WholeCurves(SeasonalRegression(self.pool.statistics, self.first_period))
        if self.is_default and self.pool.suffices_for(context.season):
            return Combination([Candidate("pool", regression)])
        weight = self.pool.weight if n_periods >= FEWEST_OWN else 1.0
        weight = min(max(weight, _LEAST_PRIOR), 1 - _LEAST_PRIOR)
        pooled = Candidate("pool", regression, len(own) * weight / (1 - weight))
        return Combination([*own, pooled], progress=self.progress)


@dataclass(eq=False)
class CurveModel(Wrapper):
    """A member that fills the gaps in curves and forecasts them by a combination."""

    candidates: CurveCandidates
    inner: Combination = field(init=False)
    takes_curves = True
    takes_missing_X = False

    def fit(self, rows: Array, X: Array, context: Context) -> States:
        return self.cross_validate(rows, X, context, context.kind.targets(rows)[:1]).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        self.completion, curves = Completion.learn(rows, context.kind.grid.points)
        self.inner = self.candidates.combination(curves, context, X)
        found = self.inner.cross_validate(curves, X, context, targets)
        self.corrects_bias, self.is_gaussian = self.inner.corrects_bias, self.inner.is_gaussian
        return found

    def inner_inputs(self, rows: Array, X: Array) -> tuple[Array, Array]:
        """Return the curves, with their gaps filled, and the drivers that the members receive."""
        return self.completion.fill(rows), X

    def observe(self, rows: Array, X: Array, state: States | None = None) -> States:
        return self.inner.observe(self.completion.fill(rows), X, state)

    def track(
        self, rows: Array, X: Array, state: States | None = None
    ) -> tuple[States, Prediction]:
        return self.inner.track(self.completion.fill(rows), X, state)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        return self.inner.hindcast(self.completion.fill(rows), X, targets)

    forecast = batch_of_one

    def forecast_batch(self, states: Sequence[Any], steps: Array, X: Sequence[Array]) -> list[Any]:
        return self.inner.forecast_batch(states, steps, X)

    def simulate(
        self, state: States, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        return self.inner.simulate(state, steps, X, n_paths, random)


_LEVELS = (0.02, 0.15, 0.5, 0.85, 0.98)  # the quantiles of a driver at which its effect is shown
_ORIGINS = 7  # effects are averaged over this many latest periods, to cover every weekday


def driver_effects(engine: Engine, values: Array, X: Array, driver: int) -> tuple[Array, Array]:
    """Return some values of a driver, and the effect of each on the forecast curve.

    In each of the latest periods, the driver is held at the value for the whole period, and the
    one-step forecast is compared with the forecast at the driver's median. The other drivers keep
    their observed values. The differences are averaged over the periods.
    """
    settings = np.quantile(X[:, driver], _LEVELS, method="nearest")
    median, settings = settings[len(settings) // 2], np.unique(settings)
    if len(settings) == 1:  # all quantiles coincide, as for a rare indicator
        settings = np.unique([X[:, driver].min(), median, X[:, driver].max()])
    first = max(len(values) - _ORIGINS, 1)
    totals, origins = np.zeros((len(settings), values.shape[1])), range(first, len(values))
    states = replay(lambda new, state: engine.observe(values[new], X[new], state), origins)
    for row, state in zip(origins, states, strict=True):
        for total, setting in zip(totals, settings, strict=True):
            changed = X[row : row + 1].copy()
            changed[:, driver] = setting
            total += engine.forecast(state, np.ones(1, dtype=int), changed).mean[0]
    return settings, (totals - totals[settings == median]) / max(len(values) - first, 1)
