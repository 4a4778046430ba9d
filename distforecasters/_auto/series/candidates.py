"""The candidates for an ordinary series: which apply, their prior weights, and how to fit them.

The defaults are the series folded into curves, the joint density, the robust smoothers, and the
naive forecasts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._base.component import fresh
from ..._base.folding import make_folding
from ..._base.history import History
from ..._base.member import Context, Engine, Member, with_seasons
from ..._base.rows import Samples
from ..._base.timeline import date_cycles
from ..._numerics.arrays import Array, Bounds, column_means, varying_columns
from ..._numerics.densities import Densities
from ..._numerics.predictions import Prediction
from ..._numerics.quantiles import from_quantiles, to_quantiles
from ..._numerics.weights import PRETRAINED_PRIOR
from ..axis_choice import choose_axis, pilot_losses
from ..engines import Series
from ..members.naive import Naive
from ..members.robust_smoothers import RobustSmoothers, SmootherPool
from ..powers import Power

FOLDED, JOINT, SMOOTHERS, NAIVE = "folded", "joint-density", "robust-smoothers", "naive"
_FEWEST_PERIODS = 4  # the fewest folded curves, which leaves two for testing
# The fewest values for a joint density, without and with drivers.
_FEWEST_PAIRS, _FEWEST_WITH_DRIVERS = 20, 10
_AMPLE = 400  # from this many values, the models have the same prior weight as the smoothers
# The smoothers are left out if this share of the later values equals the minimum.
_INTERMITTENT = 0.6
_LEAST_PRIOR = 0.25
# With this many cells and periods, folded curves do well and get this prior weight.
_MANY_CELLS, _MANY_PERIODS, _CURVES_PRIOR = 24, 20, 4.0
# The least and the greatest prior weight of the naive forecasts. With the least, they count only
# if their loss is well below the others'.
_NAIVE_PRIOR = 0.05, 20.0
_EVEN_ODDS = 4.0  # the odds of an exact naive forecast at which that prior weight is about 1


@dataclass(frozen=True, eq=False)
class SeriesCandidates(ABC):
    """One series together with its candidates. A pool can use it in place of an `Excerpt`."""

    history: History
    kind: Series
    columns: pd.Index
    named: dict[str, object]  # the user's candidates by name
    has_defaults: bool
    season: int | None = None  # the seasonal period of related series
    smoothers: SmootherPool = field(default_factory=SmootherPool)
    axis_losses: Array | float = 0.0  # the weighted losses of related series on each axis

    def sharing(self, **shared: Any) -> Self:
        """Return a copy with what a panel shares: `season`, `smoothers` or `axis_losses`."""
        copy = replace(self, **shared)
        vars(copy)["_facts"] = self._facts
        return copy

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_facts"}

    @cached_property
    def _facts(self) -> dict[Hashable, Any]:
        """Results that all copies share, so that the pool's studies and the fit need them once."""
        return {}

    def _fact(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._facts:
            self._facts[key] = compute()
        return self._facts[key]

    @property
    def values(self) -> Array:
        return self.history.values

    @property
    def own_axis_losses(self) -> Array | None:
        """The pilot's losses on each axis, or None if the axis is not to be chosen by them."""
        if self.kind.axis != "auto":
            return None
        return self._fact("pilot", lambda: pilot_losses(self.values, are_draws=False))

    @cached_property
    def axis(self) -> Power | None:
        """The working axis of the default members, or None if that is linear."""
        own = self.own_axis_losses
        losses = None if own is None else own + self.axis_losses
        return choose_axis(self.values, self.kind.axis, are_draws=False, losses=losses)

    @property
    def X(self) -> Array:
        return self.history.exogenous(0, self.history.length)

    def context(self, stop: int | None = None) -> Context:
        """Return the context that a fit to the values before `stop` would have."""
        given = Context(self.kind, self.season, date_cycles=date_cycles(self.history.timeline))
        return with_seasons(given, self.kind, self.values[:stop], self.X[:stop])

    @cached_property
    def _folding(self) -> tuple[int, int | str]:
        """The number of values in a folded period, and the period as a count or a calendar unit."""
        timeline, values = self.history.timeline, self.values
        folding, period = self._fact("folding", lambda: make_folding(timeline, None, values))
        if period == 1 and self.season:
            return self.season, self.season
        return folding.width, period

    @property
    def width(self) -> int:
        """The number of values in each period into which the series folds."""
        return self._folding[0]

    @cached_property
    def priors(self) -> dict[str, float]:
        """Each candidate's prior weight. A pretrained one's is relative to all the others'."""
        priors = self._default_priors() if self.has_defaults else {}
        priors |= dict.fromkeys(self.named, 1.0)
        pretrained = [n for n, each in self.named.items() if getattr(each, "is_pretrained", False)]
        others = sum(priors.values()) - len(pretrained)
        return priors | dict.fromkeys(pretrained, PRETRAINED_PRIOR * others or 1.0)

    def _default_priors(self) -> dict[str, float]:
        """Return the prior weights of the default candidates that suit the series."""
        count, has_drivers = int((~np.isnan(self.values)).sum()), varying_columns(self.X).any()
        prior, priors = min(max(count / _AMPLE, _LEAST_PRIOR), 1.0), {}
        if self.width > 1 and count >= _FEWEST_PERIODS * self.width:
            is_fine = self.width >= _MANY_CELLS and count >= _MANY_PERIODS * self.width
            priors[FOLDED] = _CURVES_PRIOR if is_fine else prior
        if count >= (_FEWEST_WITH_DRIVERS if has_drivers else _FEWEST_PAIRS):
            priors[JOINT] = prior
        # The smoothers take no drivers, and their errors cannot describe a value that is mostly 0.
        seen = self.values[~np.isnan(self.values)]
        on_floor = np.mean(seen[count // 2 :] == seen.min()) if np.ptp(seen) else 0.0
        suitability = 1 - (on_floor / _INTERMITTENT) ** 2
        if suitability > 0:
            priors[SMOOTHERS] = suitability * (0.5 if has_drivers else 1.0)
        # Models of continuous errors cannot repeat a value exactly, but may learn from drivers.
        naive, (least, most) = self._naive(), _NAIVE_PRIOR
        cycles = date_cycles(self.history.timeline) or ()
        naive.fit(self.values, self.X, Context(self.kind, self.season, _calendar=cycles))
        exact = min(least + (naive.exactness / _EVEN_ODDS) ** 2, 1.0 if has_drivers else most)
        return (priors or {SMOOTHERS: 1.0}) | {NAIVE: exact}

    @property
    def costly(self) -> str | None:
        """The name of a slow default that is tested only if the folded curves are not far ahead."""
        is_fine = self.width >= _MANY_CELLS and self.priors.keys() >= {FOLDED, JOINT, SMOOTHERS}
        return JOINT if self.has_defaults and is_fine else None

    @property
    def _own_cycle(self) -> int:
        """The length of the folded period, or 0 if the calendar's cycles already include it."""
        return 0 if self._folding[1] in ("D", "W", "Y") else self.width

    def robust_smoothers(self) -> RobustSmoothers:
        return RobustSmoothers(self.smoothers, self._own_cycle, self.axis)

    def _naive(self) -> Naive:
        return Naive(self._own_cycle)

    @abstractmethod
    def _engine(self, given: object) -> Engine:
        """Return the unfitted engine that runs a forecaster, or a member of curves or densities."""

    def member(self, name: str) -> Member:
        """Make the unfitted candidate of that name."""
        given = self.named.get(name, name)
        if isinstance(given, Member) and {"samples", "series"} & set(given.forecasts):
            return fresh(given)
        if given == NAIVE:
            return self._naive()
        return self.robust_smoothers() if given == SMOOTHERS else self._engine(given)

    def final_fit(self, name: str, context: Context) -> "Fitted":
        """Fit the candidate to the whole series, unless its backtest has done that already."""
        key = "fit", name
        return self._fact(key, lambda: self.fit(self.member(name), self.values, self.X, context))

    def fit(self, member: Member, rows: Array, X: Array, context: Context) -> "Fitted":
        """Fit a candidate."""
        if not isinstance(member, Engine | Naive | RobustSmoothers):  # those find their own cycles
            context = with_seasons(context, Samples(context.bounds), rows, X)
        state = member.fit(rows, series_drivers(member, X, column_means(X)), context)
        periods = member.periods_found() if isinstance(member, Engine) else context.cycles
        return Fitted(member, state, periods)


class Fitted(NamedTuple):
    member: Member
    state: object
    periods: Sequence[float]  # the seasonal periods that the member uses, in steps of the series


def series_drivers(member: Member, X: Array, means: Array) -> Array:
    """Return `X` as the member asks for it. The drivers' `means` stand in for missing cells."""
    X = X if member.takes_missing_X else np.where(np.isnan(X), means, X)
    return X[..., None] if member.takes_curves else X


def as_densities(forecast: Prediction, bounds: Bounds) -> Densities:
    """Return a forecast of single values as densities, converting a pointwise one if necessary."""
    if isinstance(forecast, Densities):
        return forecast
    return from_quantiles(to_quantiles(forecast), bounds)
