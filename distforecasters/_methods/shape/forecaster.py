"""The shape-preserving forecaster."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..._core.checks import check_count, check_number
from ..._core.component import Stage
from ..._rows.curves import Curves
from ..._time.history import History
from ...dynamics import KernelRegression, SwitchingVAR
from ...phase import MarkovWarping, Phase
from ...reducers import FPCA
from ...registration import ElasticRegistration, Registration
from ..curve.forecaster import CurveMethod
from .engine import ShapePreservingModel
from .selection import CrossValidation


class ShapePreservingForecaster(CurveMethod):
    """Forecasts the timing and the size of a curve's features apart, so that peaks stay sharp.

    Registration splits each curve into an amplitude and a warp. A Markov chain forecasts the warp,
    and an autoregression that switches with the warp's state forecasts the amplitude (Jiao and
    Ombao). Settings that the stages leave open, by default the warping penalty and the numbers of
    states, are chosen by cross-validation, with no warping at all among the candidates.

    Parameters
    ----------
    registration : str or Registration, optional
        By default ``ElasticRegistration()``.
    phase : str or Phase, optional
        By default ``MarkovWarping()``.
    reducer : str, Reducer or scikit-learn transformer, optional
        By default ``FPCA()``.
    dynamics : str, Dynamics, sktime forecaster or scikit-learn regressor, optional
        By default ``SwitchingVAR()``. Other dynamics do not switch.
    last_value : bool, default True
        As for `CurveForecaster`.
    n_splits : int, default 3
        Random blocks of consecutive curves on which candidates are tried. With fewer than 20
        curves the plainest candidate is taken.
    shape_weight : float in [0, 1], default 0.5
        Candidates are judged by L2^(1 − w) × amplitude distance^w.
    random_state : int or None, default 0
        Seeds the blocks, `simulate` and `predict_band`.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.
    bounds, partner
        As for `CurveForecaster`. Partners forecast the amplitudes.
    pooling : "local" or "global", default "local"
        Whether the series of a panel learn from each other.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.

    Attributes
    ----------
    registration_, phase_, reducer_, dynamics_
        The fitted stages. Curves of fewer than 45 points are refined before they reach them.
    partner_, partner_weight_
        As for `CurveForecaster`.
    selection_ : pandas.DataFrame
        The candidates tried, with their errors.

    Examples
    --------
    >>> from distforecasters import ShapePreservingForecaster
    >>> from distforecasters.datasets import make_warped_curves
    >>> y = make_warped_curves(n_periods=120, n_points=50)
    >>> ShapePreservingForecaster().fit(y).predict(fh=1).shape
    (1, 50)
    """

    _stages = {
        "registration": Stage("registration", ElasticRegistration(), Registration),
        "phase": Stage("phase", MarkovWarping(), Phase),
        "reducer": Stage("reducer", FPCA()),
        "dynamics": Stage("dynamics", SwitchingVAR()),
        "partner": Stage("dynamics", KernelRegression()),
    }

    def __init__(
        self,
        registration: Any = None,
        phase: Any = None,
        reducer: Any = None,
        dynamics: Any = None,
        last_value: bool = True,
        n_splits: int = 3,
        shape_weight: float = 0.5,
        random_state: int | None = 0,
        progress: bool = True,
        bounds: tuple[float | None, float | None] | None = None,
        partner: Any = None,
        pooling: str = "local",
        screen: bool = True,
    ) -> None:
        self.registration = registration
        self.phase = phase
        self.reducer = reducer
        self.dynamics = dynamics
        self.last_value = last_value
        self.n_splits = n_splits
        self.shape_weight = shape_weight
        self.random_state = random_state
        self.progress = progress
        self.bounds = bounds
        self.partner = partner
        self.pooling = pooling
        self.screen = screen
        super().__init__()

    def _make_member(
        self, history: History, rows: Curves, columns: pd.Index
    ) -> ShapePreservingModel:
        validation = CrossValidation(
            check_count("n_splits", self.n_splits),
            check_number("shape_weight", self.shape_weight, 0, 1, "[]"),
            int(self._random().integers(2**32)),
            self.progress and not self._is_in_panel,
        )
        lineup = replace(self._lineup(history, rows, columns), is_default=False)
        return ShapePreservingModel(
            self._stage("registration"), self._stage("phase"), lineup, validation
        )

    def _describe(self, engine: ShapePreservingModel) -> dict[str, Any]:
        columns = ["registration", "phase", "l2", "amplitude_distance", "criterion", "chosen"]
        return {
            "registration_": engine.registration,
            "phase_": engine.phase,
            **super()._describe(engine),
            "selection_": pd.DataFrame(engine.selection, columns=columns),
        }

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        paper = {
            "registration": ElasticRegistration(penalty=0),
            "phase": MarkovWarping(n_phase_states=2, n_amplitude_states=2),
            "dynamics": SwitchingVAR(shrinkage=0, sp=None, predictor="weighted"),
        }
        return [{"pooling": "global"}, paper]
