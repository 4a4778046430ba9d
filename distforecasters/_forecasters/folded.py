"""Apply a forecaster of curves or densities to an ordinary series.

Folding cuts the series into consecutive periods, such as days of hourly values, and makes each
period one row. The inner forecaster forecasts those rows, and the result is unfolded to single
values.
"""

from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._auto import paths
from .._auto.combination import reporting
from .._auto.drivers import Future
from .._auto.engines import engine_for
from .._auto.folded import FoldedEngine, Folding
from .._auto.periods import future_periods
from .._auto.pooling import Excerpt, Pool, Run
from .._auto.screening.screening import Screening
from .._base.component import Stage
from .._base.folding import CalendarFolding, OpenFolding, make_folding
from .._base.history import History
from .._base.member import Engine, Member
from .._base.rows import Curves, Heights, Rows, Samples
from .._base.timeline import Timeline, calendar_of, date_cycles, is_dated
from .._numerics.arrays import Array
from .._numerics.checks import check_size
from .base import Forecaster
from .candidates import as_member, with_pool
from .curves import CurveForecaster
from .density import DensityForecaster
from .inputs import store_arguments
from .kinds import PathForecaster, RowForecaster
from .reports import Tables
from .summary import Facts


class FoldedForecaster(PathForecaster):
    """Cuts an ordinary series into periods, forecasts those, and answers in the original index.

    The inner forecaster determines what a period is taken to be. For a forecaster of curves, it is
    a curve. For a forecaster of samples, its values are draws, and every time within a period gets
    that period's forecast distribution. For a forecaster of densities, it is a profile that
    integrates to 1, and the forecast is multiplied by the latest period's total.

    A period that the series covers only in part has missing cells. So have short months, and days
    on which the clocks skip an hour. The values of an hour that the clocks repeat are averaged.

    A forecaster of curves gets each column of `X` as a whole curve, and any other gets the column's
    mean over each period. Rows of `X` beyond the last step of the horizon are not read, so a
    forecast that runs to the end of a period uses more information than one that stops within it.

    Parameters
    ----------
    forecaster : str or forecaster, optional
        The forecaster of the periods. By default ``CurveForecaster()``. Its parameter `pooling`
        applies to the series of a panel, and to the columns of a `y` that has several.
    period : int or str, optional
        The length of a period: a number of values, counted from the first, or a calendar unit such
        as "D", "W", "M" or "Y". The default is the next unit above the step of the index: hours for
        minutes, days for hours, weeks for days, and years for weeks, months and quarters. For any
        other index, the period is estimated from the values.
    condition : bool, default True
        Whether the observed part of the current period corrects the forecast of its remainder and
        of later periods. Forecasts of samples are never corrected in this way.
    random_state : int or None, default 0
        The seed of `simulate` and `predict_band`.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.

    Attributes
    ----------
    period_ : int or str
        The period in use.

    References
    ----------
    Shang and Hyndman (2011), for updating the forecast of a partly observed curve by regression.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from distforecasters import CurveForecaster, FoldedForecaster
    >>> forecaster = FoldedForecaster(CurveForecaster(), period="Y").fit(load_airline())
    >>> str(forecaster.predict(fh=[1, 2, 3]).index[-1])
    '1961-03'
    """

    _tags = {"capability:multivariate": False}
    _stages = {"forecaster": Stage("forecaster", CurveForecaster())}
    _horizon_unit = "steps ahead"

    def __init__(
        self,
        forecaster: str | BaseForecaster | Member | None = None,
        period: int | str | None = None,
        condition: bool = True,
        random_state: int | None = 0,
        screen: bool = True,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _make_rows(self, columns: pd.Index) -> Rows:
        """Return the kind of row of the unfolded series, in which a row is a single value."""
        rows = self._member_rows(columns)
        return Curves.of(columns, None) if rows.is_pointwise else rows

    def _member_rows(self, columns: pd.Index) -> Rows:
        """Return the kind of row that the inner forecaster takes, which by default is curves."""
        if isinstance(self._member, RowForecaster):
            return self._member._make_rows(columns)
        kinds: dict[str, type[Rows]] = {Heights.name: Heights, Samples.name: Samples}
        return kinds.get(getattr(self._member, "observations", ""), Curves).of(columns, None)

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        if first:
            self._member = self._stage("forecaster")
        values = super()._read(y, first)
        self._member_rows(y.columns).check(y, values)
        return values

    def _screening(self, history: History) -> Screening | None:
        return super()._screening(history) if getattr(self._member, "screen", True) else None

    def _make_engine(self, history: History) -> FoldedEngine:
        """Choose the period, and return an engine that folds the series into such periods."""
        period = getattr(self, "period_", self.period)
        folding, self.period_ = make_folding(history.timeline, period, history.values)
        if isinstance(folding, CalendarFolding):
            folding = folding.suited_to(history.values[:, 0])
        cells = pd.RangeIndex(folding.width)
        periods = self._member_rows(cells)
        first = 0 if self._pool is None else _first_row(history, folding)
        if isinstance(self._member, RowForecaster):
            self._member = with_pool(self._member, self._pool)
            self._member._is_in_panel = self._is_in_panel
        numbered = History.start(pd.RangeIndex(first, first + 1), None)

        def make(rows: Rows) -> Member:
            member = as_member(self._member, numbered, rows, cells)
            return reporting(member, type(self._member).__name__)

        values = history.values[:, 0]
        padded = np.pad(values, (0, -len(values) % len(cells)), constant_values=np.nan)
        inner = engine_for(periods, make, padded.reshape(-1, len(cells)))
        season, cycles = self._pool and self._pool.season, _row_cycles(history.timeline, folding)
        return FoldedEngine(inner, folding, periods, self.condition, season, cycles)

    def _engine_and_state(self) -> tuple[Engine, object]:
        return self._model.engine.inner, self._model.state.inner

    def _summary_facts(self) -> Facts:
        facts = super()._summary_facts()
        return {"Values": facts.pop("Periods"), "Period": str(self.period_), **facts}

    def _summary_tables(self) -> Tables:
        return self.forecaster_._summary_tables() if isinstance(self._member, RowForecaster) else {}

    @property
    def _pretrained_pool(self) -> Pool | None:
        return super()._pretrained_pool or getattr(self.forecaster, "_pretrained_pool", None)

    @property
    def _pooling(self) -> str:
        return getattr(self.forecaster, "pooling", "local")

    @property
    def _shows_progress(self) -> bool:
        return getattr(self.forecaster, "progress", True)

    def _excerpt(self, history: History) -> Excerpt:
        engine = self._make_engine(history)
        rows, X = engine.complete_rows(history.values, history.exogenous(0, history.length))
        kind, X = engine.kind.knowing(rows), X if X.ndim == 3 else X[:, :, None]
        return Excerpt.of(kind, kind.prepare(rows), X, _first_row(history, engine.folding))

    def _learn_pool(self, series: list[Excerpt], run: Run) -> Pool:
        member = self._stage("forecaster")
        if not isinstance(member, Forecaster):
            raise ValueError(f"{member!r} cannot learn from other series.")
        return member._learn_pool(series, run)

    def _group_drift(self, history: History) -> None:
        """Return None, since a folded series is not adjusted toward the drift of other series."""

    def _locate_steps(self, steps: Array) -> tuple[Array, Array, int]:
        engine = self._model.engine
        periods, cells = engine.place(self._model.state, steps)
        return periods, cells[:, None], engine.folding.width

    def _paths(self, steps: Array, X: pd.DataFrame | None, n_paths: int) -> tuple[Array, Array]:
        """Simulate single values, and return them with the table of their quantiles.

        For densities and samples, whole periods are simulated first. Their values supply only the
        ranks, and each path then takes the forecast's quantiles at those ranks.
        """
        engine, state = self._model.engine, self._model.state
        if isinstance(engine.kind, Curves):
            return super()._paths(steps, X, n_paths)
        if not isinstance(self._member, RowForecaster):
            raise ValueError(
                f"{self._member!r} cannot simulate. Use predict_proba for single values."
            )
        inner, future, random = self.forecaster_, self._model.future(steps, X), self._random()
        (rows, cells), count = engine.place(state, steps), max(n_paths, paths.FEWEST_RANKED)
        check_size(count * int(rows[-1]) * engine.folding.width, "cells", "The simulation")
        ahead, places = np.unique(rows, return_inverse=True)
        row_X = engine._ahead(state, future.scenarios[0], ahead[-1])[1]
        errors, drivers = inner._period_errors(), Future([row_X], 0 * ahead)
        each = future_periods(inner._model, errors, ahead, drivers, count, random)
        periods = np.stack(list(each), axis=1)
        if not engine.kind.is_pointwise:  # simulated draws are sorted, so shuffle them
            periods, cells = random.permuted(periods, axis=2), cells % periods.shape[2]
        forecast = self._model.predict(steps, X)
        return paths.by_rank(periods[:, places, cells, None], forecast, n_paths, random)

    def _complete_periods(self) -> tuple[Engine, Array, Array, int]:
        model, engine = self._model, self._model.engine
        table = np.hstack([model.values, model.past_X()])
        first = _first_row(model.history, engine.folding)
        rows, X = engine.fold(table, model.state.n_rows)
        return engine.inner, rows, X, first

    @property
    def forecaster_(self) -> BaseForecaster:
        """A copy of the inner forecaster, fitted to the complete periods, numbered from 0.

        In its `X`, each category of a categorical driver has a column "name=category". For a
        forecaster of curves, the columns have two levels: the driver, and then the cell. For any
        other, `X` holds each period's means. For another package's forecaster, the columns are
        named "x0", "x1" and so on.
        """
        self._require_one_series()
        engine, state = self._model.engine, self._model.state
        if not isinstance(self._member, RowForecaster):
            inner = state.inner.inner if engine.kind.is_pointwise else state.inner
            inner = inner[0] if isinstance(inner, tuple) else inner  # a combination's one member
            return copy(getattr(inner, "forecaster", None))
        history, (_, rows, X, _) = self._model.history, self._complete_periods()
        member, names, exogenous = self._member.clone(), history.regressors.labels, None
        if names and member.get_tag("capability:exogenous"):
            has_cells = X.ndim == 3
            columns = pd.MultiIndex.from_product([names, range(X.shape[2])]) if has_cells else names
            exogenous = pd.DataFrame(X.reshape(len(X), -1), columns=columns)
        member._adopt_engine(pd.DataFrame(rows), exogenous, engine.inner, state.inner)
        return member

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        samples = DensityForecaster(
            observations="samples", n_scenarios=8, n_points=33, partner=False
        )
        return [
            {"forecaster": CurveForecaster(pooling="global"), "period": 3},
            {"forecaster": samples, "period": 4},
        ]


def _first_row(history: History, folding: Folding) -> int:
    """Return the number of the first folded period, in a numbering that all series share."""
    if isinstance(folding, OpenFolding):
        return int(folding.numbers(np.arange(1))[0][0])
    return int(history.timeline.first_number - folding.locate(np.arange(1))[1][0]) // folding.width


def _row_cycles(timeline: Timeline, folding: Folding) -> tuple[float, ...] | None:
    """Return the numbers of folded rows in the calendar's longer cycles, or None without dates."""
    if not is_dated(timeline):
        return None
    if isinstance(folding, CalendarFolding):
        rows = partial(pd.period_range, "2000", periods=1, freq=folding.unit)
        return timeline.fact(("cycles", folding.unit), lambda: date_cycles(Timeline.of(rows())))
    return calendar_of(timeline).of_rows(folding.width).cycles
