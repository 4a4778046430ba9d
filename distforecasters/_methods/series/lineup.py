"""Which members may forecast a series, their prior weights, and how each is made."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from ... import registry
from ..._core.arrays import Array, varying_columns
from ..._core.component import fresh
from ..._core.context import Context, Hints
from ..._core.member import Member
from ..._members.robust_smoothers.member import RobustSmoothers
from ..._members.robust_smoothers.record import SmootherPool
from ..._rows.series import Series
from ..._sktime.forecaster import Forecaster
from ..._sktime.members import kind_of, labelled_candidates
from ..._sktime.row_forecaster import RowForecaster
from ..._time.calendar import calendar_of, is_dated
from ..._time.folding import make_folding
from ..._time.history import History
from ..folded.forecaster import FoldedForecaster
from ..joint.forecaster import JointDensityForecaster
from .members import OwnEngine, UsersMember

FOLDED, JOINT, SMOOTHERS = "folded", "joint-density", "robust-smoothers"
_FEWEST_PERIODS = 4  # of folded curves, so that two are left for their test
_FEWEST_PAIRS, _FEWEST_WITH_DRIVERS = 20, 10  # for a joint density
_AMPLE = 400  # values, from which the models start level with the smoothers
_INTERMITTENT = 0.6  # of the later values on the floor, from which the smoothers stay out
_LEAST_PRIOR = 0.25
_MANY_CELLS, _MANY_PERIODS, _CURVES_PRIOR = 24, 20, 4.0  # with which curves come into their own


def read_candidates(candidates: Any) -> dict[str, Any] | None:
    """By their labels. The default members stay names."""
    if candidates is None:
        return None
    named = labelled_candidates(candidates)
    for label, given in named.items():
        if isinstance(given, str) and given not in (FOLDED, JOINT, SMOOTHERS):
            kind = kind_of(given, ["forecaster", "member"], "candidate", [SMOOTHERS])
            named[label] = registry.get(kind, given)()
        elif not isinstance(given, str | Member | BaseForecaster):
            raise TypeError(
                f"A candidate is a forecaster, a member or a registered name; got {given!r}."
            )
    return named


@dataclass(frozen=True, eq=False)
class Lineup:
    """One series with its candidates. A pool takes it as an `Excerpt`."""

    history: History
    kind: Series
    columns: pd.Index
    named: dict[str, Any] | None  # the user's candidates
    season: int | None = None  # that of related series
    smoothers: SmootherPool = field(default_factory=SmootherPool)

    def sharing(self, season: int | None, smoothers: SmootherPool) -> "Lineup":
        return replace(self, season=season, smoothers=smoothers)

    @property
    def values(self) -> Array:
        return self.history.values

    @property
    def X(self) -> Array:
        return self.history.exogenous(0, self.history.length)

    @property
    def first(self) -> int:
        return self.history.timeline.first_number

    @property
    def _calendar(self) -> tuple[float, ...] | None:
        timeline = self.history.timeline
        return calendar_of(timeline).cycles if is_dated(timeline) else None

    def context(self, stop: int | None = None) -> Context:
        """As a fit on the values before `stop` would have it."""
        hints = Hints(self.season, False, self._calendar)
        return self.kind.context(self.values[:stop], self.X[:stop], hints)

    @cached_property
    def _folding(self) -> tuple[int, Any]:
        folding, period = make_folding(self.history.timeline, None, self.values)
        return (
            (self.season, self.season) if period == 1 and self.season else (folding.width, period)
        )

    @property
    def width(self) -> int:
        """Of the periods into which the series folds."""
        return self._folding[0]

    @cached_property
    def priors(self) -> dict[str, float]:
        """Of the candidates, less any default one for which the series is too short or sparse."""
        if self.named is not None:
            return dict.fromkeys(self.named, 1.0)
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
        return priors or {SMOOTHERS: 1.0}

    @property
    def costly(self) -> str | None:
        """A default member that is tested only if the folded curves are not far ahead."""
        is_fine = self.width >= _MANY_CELLS and self.priors.keys() == {FOLDED, JOINT, SMOOTHERS}
        return JOINT if self.named is None and is_fine else None

    def member(self, name: str) -> Member:
        """A new, unfitted one."""
        given = name if self.named is None else self.named[name]
        if isinstance(given, str):
            is_plain = given == SMOOTHERS
            return self.robust_smoothers() if is_plain else self._running(self._preset(given))
        if isinstance(given, Member) and "samples" in given.forecasts:
            return UsersMember(fresh(given), self._calendar)
        if isinstance(given, RowForecaster | Member):
            return self._running(FoldedForecaster(given, self._folding[1]))
        if isinstance(given, Forecaster):
            return self._running(fresh(given))
        return self._running(FoldedForecaster(given, 1))  # which gives its errors a distribution

    def robust_smoothers(self) -> RobustSmoothers:
        is_in_calendar = self._folding[1] in ("D", "W", "Y")
        return RobustSmoothers(self.smoothers, self.first, 0 if is_in_calendar else self.width)

    def _preset(self, name: str) -> Forecaster:
        if name == FOLDED:
            return FoldedForecaster(period=self._folding[1])
        kind = self.kind
        low, high = (None if np.isinf(end) else end for end in kind.bounds)
        return JointDensityForecaster(bounds=(low, high), masses=kind.masses, step=kind.step)

    def _running(self, forecaster: Forecaster) -> Member:
        return OwnEngine(*forecaster._unfitted_engine(self.history, self.columns))
