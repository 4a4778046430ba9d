"""Forecasters that choose and combine candidates."""

from typing import Any

import pandas as pd

from ..._panel.hooks import Pooling
from ..._panel.pooling import Excerpt, Run
from ..._rows.base import Rows
from ..._sktime.row_forecaster import RowForecaster, SimulatingPeriods
from ..._sktime.simulating import Simulating
from ..._time.history import History
from ..baseline.forecaster import LastPeriodForecaster, PastMeanForecaster
from ..curve.forecaster import CurveForecaster
from ..density.forecaster import DensityForecaster
from ..pooling.curves import CurvePool
from ..pooling.densities import DensityPool
from ..shape.forecaster import ShapePreservingForecaster
from ..smoothing.forecaster import SmoothingForecaster
from .engine import AutoCombination, Defaults, describe


def _baselines() -> dict[str, Any]:
    return {
        "last": LastPeriodForecaster(),
        "mean": PastMeanForecaster(),
        "recent mean": PastMeanForecaster(half_life=8),  # between the other two
    }


class AutoDensityForecaster(SimulatingPeriods, Pooling):
    """Mixes several density forecasters, with weights from their errors at past origins.

    Each candidate forecasts periods that it has not seen, one step and several steps ahead. The
    weights lower the mixture's Cramér distance there, and are shrunk toward prior weights. With
    fewer than 9 periods the first candidate is used alone.

    Parameters
    ----------
    observations : "densities" or "samples", default "densities"
        As for `DensityForecaster`. It is passed on to the candidates.
    candidates : list, optional
        Each entry is a forecaster, a member, a registered name, or a pair (label, any). The name
        of a component stands for a `DensityForecaster` with that component. By default two
        configurations of `DensityForecaster`, `SmoothingForecaster` and three baselines; the
        first two then have most of the prior weight.
    bounds : (low, high), optional
        Limits that no sample can pass. They are passed on too.
    n_origins : int, optional
        The weights go by at most so many of the latest periods. By default by all that every
        candidate has forecast unseen.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.
    masses, step, axis
        As for `DensityForecaster`. They hold for all candidates.
    pooling : "local" or "global", default "local"
        Whether the series of a panel learn from each other.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.
    random_state : int or None, default 0
        Seeds `simulate`.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        Each candidate's mean Cramér distance and its weight.
    weights_ : pandas.Series

    Examples
    --------
    >>> from distforecasters import AutoDensityForecaster
    >>> from distforecasters.datasets import load_flight_delays
    >>> forecaster = AutoDensityForecaster(observations="samples").fit(load_flight_delays())
    >>> round(float(forecaster.weights_.sum()), 6)
    1.0
    """

    def __init__(
        self,
        observations: str = "densities",
        candidates: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        n_origins: int | None = None,
        progress: bool = True,
        masses: Any = "auto",
        step: float | None = None,
        axis: str = "auto",
        pooling: str = "local",
        screen: bool = True,
        random_state: int | None = 0,
    ) -> None:
        self.observations = observations
        self.candidates = candidates
        self.bounds = bounds
        self.n_origins = n_origins
        self.progress = progress
        self.masses = masses
        self.step = step
        self.axis = axis
        self.pooling = pooling
        self.screen = screen
        self.random_state = random_state
        super().__init__()

    def _make_member(self, history: History, rows: Rows, columns: pd.Index) -> AutoCombination:
        fixed_roots = DensityForecaster(transformer="sqrt", dynamics="var", support="fixed")
        main = {"lqd": DensityForecaster(), "sqrt + var": fixed_roots}
        defaults = Defaults(
            DensityForecaster, main, {"smoothing": SmoothingForecaster()} | _baselines()
        )
        return defaults.combination(self, history, rows, columns)

    def _learn_pool(self, series: list[Excerpt], run: Run) -> DensityPool:
        return DensityPool.learn(series, run)

    def _describe(self, engine: AutoCombination) -> dict[str, Any]:
        return describe(engine)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        quick = ("quick", DensityForecaster(dynamics="var", n_scenarios=8, n_points=33))
        return [
            {"candidates": [quick, "last"], "n_origins": 3},
            {"observations": "samples", "candidates": ["last", "mean"], "pooling": "global"},
        ]


class AutoCurveForecaster(Simulating, RowForecaster, Pooling):
    """Averages several curve forecasters, with weights from their errors at past origins.

    It works as `AutoDensityForecaster` does, with the L² distance as the error.

    Parameters
    ----------
    candidates : list, optional
        Each entry is a forecaster, a member, a registered name, or a pair (label, any). The name
        of a component stands for a `CurveForecaster` with that component. By default two
        configurations of `CurveForecaster`, `ShapePreservingForecaster` and three baselines; the
        first then has most of the prior weight.
    n_origins : int, optional
        The weights go by at most so many of the latest periods. By default by all that every
        candidate has forecast unseen.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.
    bounds, random_state
        As for `CurveForecaster`.
    pooling : "local" or "global", default "local"
        Whether the series of a panel learn from each other.
    axis : "auto", "linear" or "log", default "auto"
        As for `CurveForecaster`. It holds for all candidates; "auto" is linear if you name them.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        Each candidate's root mean squared error and its weight.
    weights_ : pandas.Series

    Examples
    --------
    >>> from distforecasters import AutoCurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> AutoCurveForecaster().fit(load_nino()).predict(fh=1).shape
    (1, 12)
    """

    def __init__(
        self,
        candidates: Any = None,
        n_origins: int | None = None,
        progress: bool = True,
        bounds: tuple[float | None, float | None] | None = None,
        random_state: int | None = 0,
        pooling: str = "local",
        axis: str = "auto",
        screen: bool = True,
    ) -> None:
        self.candidates = candidates
        self.n_origins = n_origins
        self.progress = progress
        self.bounds = bounds
        self.random_state = random_state
        self.pooling = pooling
        self.axis = axis
        self.screen = screen
        super().__init__()

    @property
    def _may_take_logs(self) -> bool:
        return self.candidates is None

    def _make_member(self, history: History, rows: Rows, columns: pd.Index) -> AutoCombination:
        others = {
            "state-space": CurveForecaster(dynamics="state-space"),
            "shape-preserving": ShapePreservingForecaster(shape_weight=0.0),
        }
        defaults = Defaults(CurveForecaster, {"var": CurveForecaster()}, others | _baselines())
        return defaults.combination(self, history, rows, columns)

    def _learn_pool(self, series: list[Excerpt], run: Run) -> CurvePool:
        return CurvePool.learn(series, run)

    def _describe(self, engine: AutoCombination) -> dict[str, Any]:
        return describe(engine)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [
            {"candidates": ["functional-ar", "mean"], "pooling": "global"},
            {"candidates": ["last"], "n_origins": 2},
        ]
