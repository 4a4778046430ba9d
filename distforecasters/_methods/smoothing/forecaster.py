"""Exponential smoothing of distributions."""

from typing import Any

import pandas as pd

from ..._core.component import Stage
from ..._members.smoothing.cdf_grid import POOLED_KERNEL, cdf_grid_for
from ..._members.smoothing.member import Smoothing
from ..._panel.hooks import Pooling
from ..._panel.pooling import Excerpt, Run
from ..._rows.heights import Heights
from ..._rows.samples import Samples
from ..._sktime.row_forecaster import SimulatingPeriods
from ..._time.history import History
from ...estimators import Estimator
from ..pooling.densities import DensityPool


class SmoothingForecaster(SimulatingPeriods, Pooling):
    """Exponential smoothing of whole distributions, with seasons and drift.

    It averages past cdfs or quantile functions with fading weights, over all periods or those of
    the same season, and carries recent changes on. Rates, seasons and drifts are weighed by the
    Cramér distance of their past forecasts. Nothing is reduced, so whatever persists is kept.

    Parameters
    ----------
    observations : "densities" or "samples", default "densities"
    sp : "auto", int, list or None, default "auto"
        The seasonal period, in rows. "auto" looks for one of up to 60 rows.
        A list, such as ``[7, 365.25]``, adds further cycles; "auto" takes those that are found.
    estimator : str or Estimator, optional
        Turns samples into densities. By default ``KernelDensity(adjust=0.3)``.
    bounds, masses, step, axis
        As for `DensityForecaster`.
    pooling : "local" or "global", default "local"
        Whether the series of a panel learn from each other.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.
    random_state : int or None, default 0
        Seeds `simulate`.

    Attributes
    ----------
    variants_ : pandas.DataFrame
        The variants in use, with their weights one step ahead and far ahead.
    sp_ : int or None

    Examples
    --------
    >>> from distforecasters import SmoothingForecaster
    >>> from distforecasters.datasets import load_flight_delays
    >>> forecaster = SmoothingForecaster(observations="samples").fit(load_flight_delays())
    >>> forecaster.predict_density(fh=[1, 2], grid=[-30, 0, 30, 60]).shape
    (2, 4)
    """

    _tags = {"capability:exogenous": False}
    _stages = {"estimator": Stage("estimator", POOLED_KERNEL, Estimator)}

    def __init__(
        self,
        observations: str = "densities",
        sp: Any = "auto",
        estimator: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Any = "auto",
        step: float | None = None,
        axis: str = "auto",
        pooling: str = "local",
        screen: bool = True,
        random_state: int | None = 0,
    ) -> None:
        self.observations = observations
        self.sp = sp
        self.estimator = estimator
        self.bounds = bounds
        self.masses = masses
        self.step = step
        self.axis = axis
        self.pooling = pooling
        self.screen = screen
        self.random_state = random_state
        super().__init__()

    def _make_member(
        self, history: History, rows: Heights | Samples, columns: pd.Index
    ) -> Smoothing:
        cdf_grid = cdf_grid_for(rows.source(self._stage("estimator")))
        return Smoothing(cdf_grid, self.sp, self._pool and self._pool.statistics)

    def _learn_pool(self, series: list[Excerpt], run: Run) -> DensityPool:
        return DensityPool.learn(series, run)

    def _describe(self, engine: Smoothing) -> dict[str, Any]:
        table = pd.DataFrame(engine.variants).assign(near=engine.weights[0], far=engine.weights[1])
        return {"variants_": table[engine.weights.any(axis=0)], "sp_": engine.period}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{"sp": None, "pooling": "global"}, {"observations": "samples", "sp": 3}]
