"""The automatic forecaster of ordinary series, which have one value in each period.

`Candidates` builds the engine of each candidate from a forecaster. A `SeriesCombination` tests
those engines at past origins, and averages their quantiles.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .. import registry
from .._auto.engines import Series, engine_for
from .._auto.members.naive import Naive
from .._auto.series.candidates import FOLDED, JOINT, NAIVE, SMOOTHERS, SeriesCandidates
from .._auto.series.combination import SeriesCombination
from .._auto.series.trials import SeriesPool
from .._base.component import fresh
from .._base.history import History
from .._base.member import Engine, Member
from .._numerics.checks import check_axis
from .base import Forecaster
from .candidates import CandidateLike, labelled_candidates, registered_kind
from .curves import CurveForecaster
from .folded import FoldedForecaster
from .inputs import Masses, store_arguments
from .joint import JointDensityForecaster
from .kinds import RowForecaster, ValueForecaster
from .summary import Facts, axis_of


def read_candidates(candidates: Sequence[CandidateLike] | None) -> tuple[dict[str, Any], bool]:
    """Return the user's candidates by their labels, and whether the defaults join them.

    Registered names become objects, except the names of the default candidates.
    """
    named, has_defaults = labelled_candidates(candidates)
    for label, given in named.items():
        if isinstance(given, str) and given not in (FOLDED, JOINT, SMOOTHERS, NAIVE):
            kind = registered_kind(given, ["forecaster", "member"], "candidate")
            named[label] = registry.get(kind, given)()
        elif not isinstance(given, str | Member | BaseForecaster):
            raise TypeError(
                f"A candidate is a forecaster, a member or a registered name; got {given!r}."
            )
    return named, has_defaults


class Candidates(SeriesCandidates):
    """The candidates for one series, which builds their engines from this package's forecasters."""

    def _engine(self, given: str | Member | BaseForecaster) -> Engine:
        return self._forecaster(given)._unfitted_engine(self.history, self.columns)

    def _forecaster(self, given: str | Member | BaseForecaster) -> Forecaster:
        """Return an unfitted forecaster of ordinary series that runs the given candidate."""
        if isinstance(given, RowForecaster | Member):
            return FoldedForecaster(given, self._folding[1])
        if isinstance(given, Forecaster):
            return fresh(given)
        if not isinstance(given, str):
            # Periods of one value give another package's point forecasts an error distribution.
            return FoldedForecaster(given, 1)
        kind, axis = self.kind, "linear" if self.axis is None else self.axis.power
        if given == FOLDED:
            return FoldedForecaster(CurveForecaster(axis=axis), self._folding[1])
        low, high = (None if np.isinf(end) else end for end in kind.bounds)
        bounds = low, high
        return JointDensityForecaster(bounds=bounds, masses=kind.masses, step=kind.step, axis=axis)


class AutoSeriesForecaster(ValueForecaster):
    """Forecasts the distribution of an ordinary series or a panel, and needs no settings.

    The forecast is a weighted average of the quantiles of four candidates: a curve model of the
    series folded into periods, a joint density, a family of robust smoothers, and the best naive
    forecast. The weights come from the candidates' errors at past forecast origins, separately for
    a short, a medium and a long horizon. A candidate with negligible weight is not fitted to the
    whole series. `members_` and `summary` show the result. The method is this package's own.

    Parameters
    ----------
    candidates : list, optional
        Each entry is a forecaster, a member, a registered name, or a pair of a label and one of
        those. The default is "folded", "joint-density", "robust-smoothers" and "naive", except any
        for which the series is too short. The entry True stands for those defaults. A candidate
        that forecasts curves or densities gets the series folded into periods.
    bounds : (low, high), optional
        Limits that y cannot pass. Either limit may be None.
    masses : "auto", False or list of float, default "auto"
        The values that have a point mass, such as zero or a cap. "auto" detects point masses and a
        coarse lattice. It also treats 20 or more whole numbers from 0 to 1,000 as counts.
    step : float, optional
        The spacing of a lattice on which all values lie, such as 1 for counts.
    pooling : {"global", "local"}, default "global"
        With "global", the series of a panel share their weights and the length of their season, as
        far as their errors support that. "local" fits each series separately.
    random_state : int or None, default 0
        The seed of `simulate` and `predict_band`.
    progress : bool, default True
        Whether to show a progress bar if a panel takes more than a few seconds.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.
    axis : "auto", "linear", "log" or float, default "auto"
        The scale on which the three default models work. A number from 0 to 1 is a power, such as
        0.5 for square roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample
        errors, if no value is negative. A candidate that you pass as an object keeps its own axis.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from distforecasters import AutoSeriesForecaster
    >>> forecaster = AutoSeriesForecaster().fit(load_airline()[:36])
    >>> forecaster.predict_interval(fh=[1, 2, 3], coverage=0.8).shape
    (3, 2)
    """

    _pool_type = SeriesPool
    _horizon_unit = "steps ahead"

    def __init__(
        self,
        candidates: Sequence[CandidateLike] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Masses = "auto",
        step: float | None = None,
        pooling: str = "global",
        random_state: int | None = 0,
        progress: bool = True,
        screen: bool = True,
        axis: str | float = "auto",
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _make_rows(self, columns: pd.Index) -> Series:
        check_axis(self.axis)
        return Series.of(columns, self.bounds, masses=self.masses, step=self.step, axis=self.axis)

    def _series_candidates(self, history: History, kind: Any) -> Candidates:
        return Candidates(history, kind, self._columns, *read_candidates(self.candidates))

    def _make_engine(self, history: History) -> Engine:
        pool = self._pool or SeriesPool()

        def make(kind: Any) -> SeriesCombination:
            own = self._pooled_excerpt or self._series_candidates(history, kind)
            untested = own.sharing(
                season=pool.season, smoothers=pool.smoothers, axis_losses=pool.axis_losses
            )
            return SeriesCombination([], untested=untested, pool=pool)

        return engine_for(self._rows, make, history.values)

    def _excerpt(self, history: History) -> Any:
        """Return the series with its candidates, which the pool tests for itself."""
        kind: Any = self._rows
        return self._series_candidates(history, kind.holding(kind.values_of(history.values)))

    def _summary_facts(self) -> Facts:
        facts = super()._summary_facts()
        del facts["Rows"]
        members = [each.member for each in self._model.engine.inner.candidates]
        axes = [axis_of(each) for each in members if not isinstance(each, Naive)]
        used = dict.fromkeys(axis.split(" above")[0] for axis in axes)
        facts["Axis"] = facts["Axis"].replace("linear", " and ".join(used) or "linear", 1)
        return {"Values": facts.pop("Periods"), **facts}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        return [{}, {"candidates": ["robust-smoothers"], "pooling": "local"}]
