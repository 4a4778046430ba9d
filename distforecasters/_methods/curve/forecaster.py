"""The functional autoregression, and what all curve models offer."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.utils.validation.forecasting import check_alpha

from ..._core.arrays import Array
from ..._core.checks import check_count, check_size
from ..._core.component import Stage, unwrapped
from ..._rows.curves import Curves
from ..._sktime.dynamics import as_dynamics
from ..._sktime.panels import per_series
from ..._sktime.row_forecaster import RowForecaster
from ..._time.history import History
from ...dynamics import VAR
from ...reducers import FPCA
from ...reducers._sklearn import as_reducer
from .engine import CurveEngine, CurveModel

_BAND_PATHS = 2000  # fixes a 90% band's coverage to within about 0.7%


class SimulatingForecaster(RowForecaster):
    """A curve forecaster that can draw whole curves."""

    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}
    random_state: Any
    last_value: bool

    def _curve_model(self) -> CurveModel:
        reducer, dynamics = self._stage("reducer"), self._stage("dynamics")
        return CurveModel(as_reducer(reducer), as_dynamics(dynamics), self.last_value)

    def _describe(self, engine: Any) -> dict[str, Any]:
        model = engine.model
        return {"reducer_": unwrapped(model.reducer), "dynamics_": unwrapped(model.dynamics)}

    def _random(self) -> np.random.Generator:
        seed = self.random_state
        legacy = isinstance(seed, np.random.RandomState)
        return np.random.default_rng(seed.get_state()[1] if legacy else seed)

    def _paths(self, fh: Any, X: Any, n_paths: int) -> tuple[pd.Index, Array]:
        steps = self._steps(fh)
        if steps[0] < 1:
            raise ValueError(
                f"Only future curves can be simulated, but fh has the step {steps[0]}."
            )
        size = check_count("n_paths", n_paths) * int(steps[-1]) * len(self._columns)
        check_size(size, "cells", "The simulation")
        future = self._model.future_X(steps, X)
        paths = self._model.engine.simulate(
            self._model.state, steps, future, n_paths, self._random()
        )
        return self._model.labels(steps), paths

    @per_series
    def simulate(self, fh: Any = None, X: Any = None, n_paths: int = 100) -> pd.DataFrame:
        """Draw whole future curves, indexed by path and period.

        Parameters
        ----------
        fh, X
            As for `predict`, with future periods only.
        n_paths : int, default 100
        """
        index, paths = self._paths(fh, X, n_paths)
        rows = pd.MultiIndex.from_product([range(n_paths), index], names=["path", index.name])
        return pd.DataFrame(paths.reshape(len(rows), -1), rows, self._columns)

    @per_series
    def predict_band(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Simultaneous bands: each holds its period's whole curve with probability `coverage`.

        A band is the forecast plus and minus a multiple of the pointwise deviation, and simulated
        curves set the multiple. Arguments and result are as for `predict_interval`.
        """
        levels = check_alpha(coverage, name="coverage")
        index, paths = self._paths(fh, X, _BAND_PATHS)
        forecast = self._forecast(fh, X)[1]
        deviation = np.sqrt(forecast.variance)
        worst = (np.abs(paths - forecast.mean) / np.where(deviation > 0, deviation, np.inf)).max(2)
        reach = deviation[:, :, None] * np.quantile(worst, levels, axis=0).T[:, None]
        limits = forecast.mean[:, :, None, None] + reach[..., None] * [-1, 1]
        columns = self._get_columns(method="predict_interval", coverage=levels)
        return pd.DataFrame(limits.reshape(len(index), -1), index, columns)

    @property
    def scores_(self) -> pd.DataFrame:
        """Each period's scores: the last value, if it is used, then the components."""
        self._require_one_series()
        scores, count = (
            self._model.engine.scores(self._model.history.values),
            self._model.engine.model.n_anchors,
        )
        names = [f"component_{k + 1}" for k in range(scores.shape[1] - count)]
        return pd.DataFrame(scores, self._model.history.index, ["last_value"] * count + names)


class CurveForecaster(SimulatingForecaster):
    """Forecasts a series of curves by a vector autoregression on their principal components.

    This is the method of Aue, Dubart Norinho and Hörmann (2015), with shrinkage, seasons and the
    end of the previous curve added.

    Parameters
    ----------
    reducer : str, Reducer or scikit-learn transformer, optional
        By default ``FPCA()``.
    dynamics : str, Dynamics or sktime forecaster, optional
        By default ``VAR()``, which detects a seasonal period and chooses its order and dimension.
    last_value : bool, default True
        Whether a `VAR` also sees each curve's last value, from which the next curve often starts.
    random_state : int or None, default 0
        Seeds `simulate` and `predict_band`.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.

    Attributes
    ----------
    reducer_, dynamics_
        The fitted stages.

    Examples
    --------
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> CurveForecaster().fit(load_nino()).predict(fh=[1, 2]).shape
    (2, 12)
    """

    _stages = {"reducer": Stage("reducer", FPCA()), "dynamics": Stage("dynamics", VAR())}

    def __init__(
        self,
        reducer: Any = None,
        dynamics: Any = None,
        last_value: bool = True,
        random_state: int | None = 0,
        progress: bool = True,
    ) -> None:
        self.reducer = reducer
        self.dynamics = dynamics
        self.last_value = last_value
        self.random_state = random_state
        self.progress = progress
        super().__init__()

    def _make_engine(self, history: History, rows: Curves, columns: pd.Index) -> CurveEngine:
        return CurveEngine(rows.grid.points, self._curve_model(), self.progress)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{}, {"reducer": FPCA(1), "dynamics": "state-space"}]
