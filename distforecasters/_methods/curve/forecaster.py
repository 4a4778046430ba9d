"""The functional autoregression, and what all curve models offer."""

from typing import Any

import pandas as pd

from ..._combination.combination import Candidate
from ..._combination.report import first_member
from ..._core.component import Stage, unwrapped
from ..._core.member import Member
from ..._members.curves import ScorePipeline, WholeCurves
from ..._panel.hooks import Pooling
from ..._panel.pooling import Excerpt, Run
from ..._rows.curves import Curves
from ..._rows.wrapping import as_seen
from ..._sktime.dynamics import as_dynamics
from ..._sktime.members import name_of, partner_candidates, partners_of
from ..._sktime.row_forecaster import RowForecaster
from ..._sktime.simulating import Simulating
from ..._time.history import History
from ...dynamics import VAR, Dynamics, KernelRegression
from ...reducers import FPCA
from ...reducers._sklearn import as_reducer
from ..pooling.curves import CurvePool
from .engine import CurveModel
from .lineup import Lineup


class CurveMethod(Simulating, RowForecaster, Pooling):
    """A forecaster whose curves, or their amplitudes, go through a reducer and dynamics."""

    reducer: Any
    dynamics: Any
    partner: Any
    last_value: bool

    def _candidate(self, dynamics: Dynamics, takes_scores: bool = False) -> Candidate:
        if dynamics.takes_curves and not takes_scores:
            return Candidate(name_of(dynamics), WholeCurves(dynamics))
        reducer = as_reducer(self._stage("reducer"))
        return Candidate(
            name_of(reducer, dynamics), ScorePipeline(reducer, dynamics, self.last_value)
        )

    def _lineup(self, history: History, rows: Curves, columns: pd.Index) -> Lineup:
        stages = [stage for stage in self._stages if stage != "partner"]
        is_default = not any(map(self._is_named, stages))
        main = self._candidate(as_dynamics(self._stage("dynamics")), self.reducer is not None)

        is_adjusted = self.partner is not None and not self._is_named("partner")
        has_kernel, named = (True, []) if is_adjusted else partners_of(self.partner, is_default)
        kernel = self._candidate(self._resolve("partner", self.partner if is_adjusted else None))
        is_refused = self.partner is not None and not (has_kernel or named)
        return Lineup(
            main._replace(is_users=self._has_own_stages),
            partner_candidates(named, self._candidate, history, rows, columns),
            kernel._replace(is_users=is_adjusted) if has_kernel else None,
            None if is_refused else self._pool,
            history.timeline.first_number if self._pool is not None else 0,
            is_default and not named,
            self.progress and not self._is_in_panel,
        )

    def _learn_pool(self, series: list[Excerpt], run: Run) -> CurvePool:
        return CurvePool.learn(series, run)

    def _describe(self, engine: Any) -> dict[str, Any]:
        main, (partner, weight) = first_member(engine), _heaviest_partner(engine.model)
        return {
            "reducer_": unwrapped(main.reducer),
            "dynamics_": unwrapped(main.dynamics),
            "partner_": unwrapped(getattr(partner, "dynamics", partner)),
            "partner_weight_": weight,
        }

    @property
    def scores_(self) -> pd.DataFrame:
        """Each period's scores: the last value, if it is used, then the components."""
        self._require_one_series()
        engine, history = self._model.engine.inner, self._model.history
        main, values = first_member(engine), as_seen(self._model.engine, self._model.values)
        scores, count = main.scores(engine.amplitudes(values)), main.n_anchors
        names = [f"component_{k + 1}" for k in range(scores.shape[1] - count)]
        return pd.DataFrame(scores, history.index, ["last_value"] * count + names)


def _heaviest_partner(combination: Any) -> tuple[Member | None, float]:
    """With its weight one step ahead."""
    weights = combination.weights[0, 1:]
    if not weights.any():
        return None, 0.0
    return first_member(combination.candidates[1 + weights.argmax()].member), float(weights.max())


class CurveForecaster(CurveMethod):
    """Forecasts a series of curves from their past and from drivers.

    A vector autoregression on the principal components (Aue, Dubart Norinho and Hörmann 2015) is
    weighed by past errors against a kernel regression on the whole curves. The distribution of each
    cell comes from those errors too.

    Parameters
    ----------
    reducer : str, Reducer or scikit-learn transformer, optional
        By default ``FPCA()``.
    dynamics : str, Dynamics, sktime forecaster or scikit-learn regressor, optional
        By default ``VAR()``, which detects a seasonal period and chooses its order and dimension.
        A regressor, or dynamics that ask for it, get the whole curves, unless `reducer` is given.
    last_value : bool, default True
        Whether a `VAR` also sees each curve's last value, from which the next curve often starts.
    random_state : int or None, default 0
        Seeds `simulate` and `predict_band`.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.
    bounds : (low, high), optional
        Limits that no value can pass. Either may be None. By default zero is a floor if no value
        has been negative; ``(None, None)`` turns that off.
    partner : bool, str, object or list, optional
        The members that are combined with the pipeline of `reducer` and `dynamics`: any of a
        registered name, a `members.Member`, dynamics, a regressor, a forecaster of curves, and True
        for ``KernelRegression()`` with smoothing for few periods and trees for many drivers. False
        leaves the pipeline alone, without a pool's member too. By default True, unless a stage is
        named.
    pooling : "local" or "global", default "local"
        Whether the series of a panel learn from each other.
    axis : "auto", "linear" or "log", default "auto"
        The axis on which curves are forecast. "auto" takes logarithms of positive curves that span
        orders of magnitude or grow in proportion, unless a stage is set.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.

    Attributes
    ----------
    reducer_, dynamics_
        The fitted stages.
    partner_, partner_weight_
        The heaviest partner, fitted, and its weight; None and 0 if no partner plays a part.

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
        axis: str = "auto",
        screen: bool = True,
    ) -> None:
        self.reducer = reducer
        self.dynamics = dynamics
        self.last_value = last_value
        self.random_state = random_state
        self.progress = progress
        self.bounds = bounds
        self.partner = partner
        self.pooling = pooling
        self.axis = axis
        self.screen = screen
        super().__init__()

    def _make_member(self, history: History, rows: Curves, columns: pd.Index) -> CurveModel:
        return CurveModel(self._lineup(history, rows, columns))

    @staticmethod
    def _alone(member: Member) -> CurveModel:
        """Any member, behind the filling of gaps that it may count on."""
        return CurveModel(Lineup(Candidate(name_of(member), member), []))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{"pooling": "global"}, {"reducer": FPCA(1), "dynamics": "state-space"}]
