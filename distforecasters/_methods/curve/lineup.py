"""Which members forecast a series of curves, and their prior weights."""

from dataclasses import dataclass
from typing import Any

from ..._combination.combination import Candidate, Combination
from ..._core.arrays import Array, observed_rows
from ..._core.context import Context
from ..._members.curves import WholeCurves
from ..._members.holt_winters.member import HoltWinters
from ..._members.trees import ExtraTrees, may_pay
from ...dynamics._regression.seasonal import SeasonalRegression

_SHORT = 45  # periods, under which the quick seasonal regression errs no more than the kernel
_FEW = 28  # periods, under which a regression on whole curves has too few cases
_EVEN = 365  # periods from which the kernel, which needs more data, starts level with the pipeline
_FEWEST_SEASONAL = 10  # periods: a week, and three cases after it
FEWEST_OWN = 16  # periods; with fewer, no model of one series alone beats a pool's
_LEAST_PRIOR = 0.02  # so that errors can always overrule a pool


@dataclass(frozen=True, eq=False)
class Lineup:
    """The members are not copied, so a lineup serves one fit."""

    main: Candidate
    partners: list[Candidate]
    kernel: Candidate | None = None  # the default partner
    pool: Any = None
    first_period: int = 0  # the number of the first row, in the pool's count
    is_default: bool = False  # whether the user has left the choice of members open
    progress: bool = False

    def combination(self, rows: Array, context: Context, X: Array | None = None) -> Combination:
        """With `X`, the rows are the curves as given, and more may join the default partner."""
        n_periods, own = int(observed_rows(rows).sum()), [self.main, *self.partners]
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
