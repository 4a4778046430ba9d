"""The functional autoregression, and what all curve models offer."""

from typing import Any

import pandas as pd

from ..._core.component import Component, Stage, unwrapped
from ..._rows.curves import Curves
from ..._rows.wrapping import bare
from ..._sktime.dynamics import as_dynamics
from ..._sktime.of_panels import Pooling
from ..._sktime.pooling import Excerpt, Run
from ..._sktime.row_forecaster import RowForecaster
from ..._sktime.simulating import Simulating
from ..._time.history import History
from ...dynamics import VAR, KernelRegression
from ...dynamics._row_regression import RowRegression
from ...dynamics._seasonal import SeasonalRegression
from ...reducers import FPCA
from ...reducers._sklearn import as_reducer
from ..pooling.curves import CurvePool
from .blend import Partners, main_of
from .engine import CurveEngine
from .models import CellModel, ScoreModel, Single


class CurveMethod(Simulating, RowForecaster, Pooling):
    """A forecaster whose curves, or their amplitudes, go through a reducer and dynamics."""

    reducer: Any
    dynamics: Any
    partner: Any
    last_value: bool

    def _curve_model(self, stage: str = "dynamics") -> Single:
        dynamics = as_dynamics(self._stage(stage))
        if isinstance(dynamics, RowRegression) and (stage == "partner" or self.reducer is None):
            return CellModel(dynamics)
        return ScoreModel(as_reducer(self._stage("reducer")), dynamics, self.last_value)

    def _partners(self, history: History) -> Partners | None:
        alone = self.partner is False or (self.partner is None and self.dynamics is not None)
        own = None if alone else self._curve_model("partner")
        if self._pool is not None:
            pooled = CellModel(SeasonalRegression(self._pool.shared, history.timeline.first_number))
            return Partners(own, None, pooled, self._pool.weight)
        junior = CellModel(SeasonalRegression()) if self.partner is None else None
        return None if alone else Partners(own, junior)

    def _learn_pool(self, series: list[Excerpt], run: Run) -> CurvePool:
        return CurvePool.learn(series, run)

    def _describe(self, engine: Any) -> dict[str, Any]:
        main, weight = main_of(engine.model), getattr(engine.model, "weight", 0.0)
        return {
            "reducer_": unwrapped(main.reducer),
            "dynamics_": unwrapped(main.dynamics),
            "partner_": unwrapped(engine.model.partner.dynamics) if weight else None,
            "partner_weight_": weight,
        }

    @property
    def scores_(self) -> pd.DataFrame:
        """Each period's scores: the last value, if it is used, then the components."""
        self._require_one_series()
        engine = bare(self._model.engine)
        scores, count = engine.scores(self._model.history.values), main_of(engine.model).n_anchors
        names = [f"component_{k + 1}" for k in range(scores.shape[1] - count)]
        return pd.DataFrame(scores, self._model.history.index, ["last_value"] * count + names)


class CurveForecaster(CurveMethod):
    """Forecasts a series of curves from their past and from drivers.

    A vector autoregression on the principal components (Aue, Dubart Norinho and Hörmann 2015) is
    weighed by past errors against a kernel regression on the whole curves. The law of each cell
    comes from those errors too.

    Parameters
    ----------
    reducer : str, Reducer or scikit-learn transformer, optional
        By default ``FPCA()``.
    dynamics : str, Dynamics, sktime forecaster or scikit-learn regressor, optional
        By default ``VAR()``, which detects a seasonal period and chooses its order and dimension.
        A regressor or a `KernelRegression` works on the whole curves, unless `reducer` is given.
    last_value : bool, default True
        Whether a `VAR` also sees each curve's last value, from which the next curve often starts.
    random_state : int or None, default 0
        Seeds `simulate` and `predict_band`.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.
    bounds : (low, high), optional
        Limits that no value can pass. Either may be None. By default zero is a floor if the curves
        plainly keep to it; ``(None, None)`` turns that off.
    partner : as `dynamics`, or False, optional
        Second dynamics, weighed against the first by past errors. By default
        ``KernelRegression()`` if `dynamics` is left out, and none if it is given.
    pooling : "local" or "global", default "local"
        Whether the series of a panel learn from each other.

    Attributes
    ----------
    reducer_, dynamics_
        The fitted stages.
    partner_, partner_weight_
        The fitted partner and its weight from 0 to 1; None and 0 if it plays no part.

    Examples
    --------
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> CurveForecaster().fit(load_nino()).predict(fh=[1, 2]).shape
    (2, 12)
    """

    _stages = {
        "reducer": Stage("reducer", FPCA()),
        "dynamics": Stage("dynamics", VAR()),
        "partner": Stage("dynamics", KernelRegression()),
    }

    def __init__(
        self,
        reducer: Any = None,
        dynamics: Any = None,
        last_value: bool = True,
        random_state: int | None = 0,
        progress: bool = True,
        bounds: tuple[float | None, float | None] | None = None,
        partner: Any = None,
        pooling: str = "local",
    ) -> None:
        self.reducer = reducer
        self.dynamics = dynamics
        self.last_value = last_value
        self.random_state = random_state
        self.progress = progress
        self.bounds = bounds
        self.partner = partner
        self.pooling = pooling
        super().__init__()

    @property
    def _runs_in_batches(self) -> bool:
        stages = self.reducer, self.dynamics, self.partner
        return all(isinstance(stage, Component | str | bool | None) for stage in stages)

    def _make_engine(self, history: History, rows: Curves, columns: pd.Index) -> CurveEngine:
        main, partners = self._curve_model(), self._partners(history)
        model = main if partners is None else partners.join(main)
        is_default = all(stage is None for stage in (self.reducer, self.dynamics, self.partner))
        suffices = is_default and self._pool is not None and self._pool.suffices
        shortcut = partners.pooled if partners and suffices else None
        return CurveEngine(rows.grid.points, model, self.progress, shortcut)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{"pooling": "global"}, {"reducer": FPCA(1), "dynamics": "state-space"}]
