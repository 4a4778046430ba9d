"""Curve and density forecasters for ordinary series."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import UNBOUNDED, Array, Bounds
from .._component import Stage
from .._engines.folded import FoldedEngine
from .._grid import Grid, cell_values, refuse_cells
from ._base import Forecaster
from ._curve import CurveForecaster
from ._density import DensityForecaster
from ._folding import make_folding
from ._history import History
from ._members import member_engine
from ._rows import RowForecaster, refuse_outside


class FoldedForecaster(Forecaster):
    """Cuts an ordinary series into periods, forecasts those, and answers in the original index.

    With a curve forecaster each period is a curve. With a density forecaster on samples, each
    period's values are draws, and every time in a period gets that period's distribution. With one
    on densities, each period is a profile, scaled back by the latest period's total.

    A period that is only partly covered has missing cells, and so do short months and the hour that
    clocks skip; an hour that they repeat is averaged. Each period gets the mean of `X` over
    it, so pass `X` to the end of the last period that is forecast.

    Parameters
    ----------
    forecaster : str or forecaster, optional
        By default ``CurveForecaster()``.
    period : int or str, optional
        A count of values, from the first one, or a calendar unit such as "D", "W", "M" or "Y". By
        default the unit above the index's own step: hours for minutes, days for hours, weeks for
        days, and years for weeks to quarters. Other series are searched for a period.
    condition : bool, default True
        Whether the part of the current period that has been seen corrects the forecast of the rest,
        and of the periods after it. Samples are never conditioned.

    Attributes
    ----------
    period_ : int or str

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
    _fills_X = False
    _horizon_unit = "steps ahead"
    _engine: FoldedEngine

    def __init__(
        self, forecaster: Any = None, period: int | str | None = None, condition: bool = True
    ) -> None:
        self.forecaster = forecaster
        self.period = period
        self.condition = condition
        super().__init__()

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        if first:
            self._member = self._stage("forecaster")
        values = cell_values(y)
        refuse_outside(y, values, self._bounds)
        if self._kind == "densities":
            problem = "a period is read as a density. Set observations to 'curves' or 'samples'"
            refuse_cells(y, values < 0, problem)
        return values

    @property
    def _kind(self) -> str:
        return getattr(self._member, "observations", "curves")

    @property
    def _bounds(self) -> Bounds:
        return getattr(self._member, "_sample_bounds", UNBOUNDED)

    @property
    def _X_beyond(self) -> int:
        return 2 * self._engine.folding.width  # more than the rest of any period

    def _make_engine(self, history: History, columns: pd.Index) -> FoldedEngine:
        period = getattr(self, "period_", self.period)
        folding, self.period_ = make_folding(history.timeline, period, history.values)
        cells = pd.RangeIndex(folding.width)
        inner = member_engine(self._member, self._kind, History.start(cells[:1], None), cells)
        return FoldedEngine(inner, folding, self._kind, Grid.of(cells), self.condition)

    @property
    def forecaster_(self) -> Any:
        """A copy of the fitted inner forecaster, on the complete periods numbered from 0.

        Its `X` has each period's means, with a column "name=category" for each category. For
        another package's forecaster the columns are "x0", "x1" and so on.
        """
        self._require_one_series()
        engine, state = self._engine, self._observed
        if not isinstance(self._member, RowForecaster):
            return copy(getattr(state.inner, "forecaster", None))
        rows, X = engine.rows(np.hstack([self._history.values, self._past_X()]), state.n_rows)
        member, names = self._member.clone(), self._history.regressors.labels
        exogenous = (
            pd.DataFrame(X, columns=names)
            if names and member.get_tag("capability:exogenous")
            else None
        )
        member._adopt(pd.DataFrame(rows), exogenous, engine.inner, state.inner)
        return member

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        samples = DensityForecaster(observations="samples", n_scenarios=8, n_points=33)
        return [{"period": 3}, {"forecaster": samples, "period": 4}]
