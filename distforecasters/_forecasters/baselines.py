"""Simple forecasters: the last period, the mean of past periods, and exponential smoothing.

The first two are the baselines that any method has to beat. None of the three reduces the rows to
scores or uses drivers.
"""

from typing import Any

import pandas as pd

from .._auto.members.baseline import Baseline
from .._auto.members.smoothing import Smoothing
from .._auto.members.smoothing_variants import POOLED_KERNEL, cdf_grid_for
from .._auto.pools import DensityPool
from .._base.component import Stage
from .._base.history import History
from .._base.rows import Curves, Heights, Rows, Samples
from .._base.seasons import SeasonalPeriods
from .._numerics.checks import check_count, check_positive
from ..estimators import Estimator
from .inputs import Masses, store_arguments
from .kinds import DensityRowForecaster, UnpooledForecaster


class _Baseline(UnpooledForecaster, DensityRowForecaster):
    """Base class of forecasters that take an exponentially weighted mean of past periods."""

    _tags = {
        "capability:exogenous": False,
        "capability:random_state": False,
        "property:randomness": "deterministic",
    }
    _kinds = (Heights, Samples, Curves)
    _may_take_logs = False  # a baseline averages curves on their original scale
    sp: int

    def _decay(self) -> float:
        """Return the factor by which a period's weight shrinks with each later period."""
        return 0.0

    def _make_member(self, history: History, rows: Rows, columns: pd.Index) -> Baseline:
        return Baseline.of(rows, self._decay(), check_count("sp", self.sp))


class LastPeriodForecaster(_Baseline):
    """Repeats the last observed period: the naive forecast, or with `sp` the seasonal naive one.

    Parameters
    ----------
    observations : {"densities", "samples", "curves"}, default "densities"
        What a row of `y` holds: heights or bin counts, draws, or the values of a curve.
    sp : int, default 1
        The seasonal period, in rows. The forecast repeats the last period of the same season.
    bounds : (low, high), optional
        Limits that no sample, or no value of a curve, can pass. Either limit may be None.
    masses : "auto", False or list of float, default "auto"
        For samples: the values that have a point mass, such as zero or a cap. "auto" detects point
        masses in the data, and also a coarse lattice on which all values lie.
    step : float, optional
        For samples: the spacing of a lattice on which all values lie, such as 1 for counts.
    axis : "auto", "linear", "log" or float, default "auto"
        For samples: the scale on which values are modelled. A number from 0 to 1 is a power, such
        as 0.5 for square roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample
        errors, if no value is negative. It also keeps such data above zero.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.

    Examples
    --------
    >>> import pandas as pd
    >>> from distforecasters import LastPeriodForecaster
    >>> y = pd.DataFrame([[1.0, 2.0], [3.0, 6.0]])
    >>> LastPeriodForecaster(observations="curves").fit(y).predict(fh=1).to_numpy()
    array([[3., 6.]])
    """

    def __init__(
        self,
        observations: str = "densities",
        sp: int = 1,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Masses = "auto",
        step: float | None = None,
        axis: str | float = "auto",
        screen: bool = True,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        return [{"observations": "curves", "sp": 3}, {"observations": "samples"}]


class PastMeanForecaster(_Baseline):
    """Forecasts the mean of past periods, with equal or exponentially decaying weights.

    Parameters
    ----------
    observations : {"densities", "samples", "curves"}, default "densities"
        What a row of `y` holds: heights or bin counts, draws, or the values of a curve.
    sp : int, default 1
        The seasonal period, in rows. Only periods of the same season are averaged.
    half_life : float, optional
        The number of later periods in the average after which a period's weight has halved. By
        default, all periods have the same weight.
    bounds : (low, high), optional
        Limits that no sample, or no value of a curve, can pass. Either limit may be None.
    masses : "auto", False or list of float, default "auto"
        For samples: the values that have a point mass, such as zero or a cap. "auto" detects point
        masses in the data, and also a coarse lattice on which all values lie.
    step : float, optional
        For samples: the spacing of a lattice on which all values lie, such as 1 for counts.
    axis : "auto", "linear", "log" or float, default "auto"
        For samples: the scale on which values are modelled. A number from 0 to 1 is a power, such
        as 0.5 for square roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample
        errors, if no value is negative. It also keeps such data above zero.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.

    Examples
    --------
    >>> import pandas as pd
    >>> from distforecasters import PastMeanForecaster
    >>> y = pd.DataFrame([[1.0, 2.0], [3.0, 6.0]])
    >>> PastMeanForecaster(observations="curves").fit(y).predict(fh=1).to_numpy()
    array([[2., 4.]])
    """

    def __init__(
        self,
        observations: str = "densities",
        sp: int = 1,
        half_life: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Masses = "auto",
        step: float | None = None,
        axis: str | float = "auto",
        screen: bool = True,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _decay(self) -> float:
        if self.half_life is None:
            return 1.0
        return 0.5 ** (1 / check_positive("half_life", self.half_life))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        return [{}, {"observations": "samples", "half_life": 4}]


class SmoothingForecaster(DensityRowForecaster):
    """Forecasts whole distributions by exponential smoothing, with seasonality and drift.

    Each variant of the method averages past cdfs or quantile functions with exponentially decaying
    weights. The variants differ in their rate of decay, in whether they use only periods of the
    same season, and in whether they extrapolate recent changes. They are combined with weights from
    the Cramér distance of their past forecasts. There is no dimension reduction, so any persistent
    feature of the distributions is kept. This use of exponential smoothing is the package's own.

    Parameters
    ----------
    observations : {"densities", "samples"}, default "densities"
        What a row of `y` holds. "densities" are heights or bin counts on the grid that the column
        labels give. "samples" are draws, and NaN pads a short row.
    sp : "auto", int, list or None, default "auto"
        The seasonal period, in rows, or None for no season. A list, such as ``[7, 365.25]``, adds
        further cycles. "auto" searches for a period of up to 60 rows, and also uses any further
        cycles that are detected.
    estimator : str or Estimator, optional
        Estimates each period's density from its samples. By default ``KernelDensity(adjust=0.3)``.
    bounds : (low, high), optional
        For samples: limits that no value can pass. Either limit may be None.
    masses : "auto", False or list of float, default "auto"
        For samples: the values that have a point mass, such as zero or a cap. "auto" detects point
        masses in the data, and also a coarse lattice on which all values lie.
    step : float, optional
        For samples: the spacing of a lattice on which all values lie, such as 1 for counts.
    axis : "auto", "linear", "log" or float, default "auto"
        For samples: the scale on which values are modelled. A number from 0 to 1 is a power, such
        as 0.5 for square roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample
        errors, if no value is negative. It also keeps such data above zero.
    pooling : {"local", "global"}, default "local"
        "local" fits each series of a panel separately. "global" lets the series share information,
        such as their seasonal period.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.
    random_state : int or None, default 0
        The seed of `simulate`.

    Attributes
    ----------
    variants_ : pandas.DataFrame
        The variants in use, with their weights one step ahead (`near`) and several steps ahead
        (`far`).
    sp_ : int or None
        The seasonal period in use.

    References
    ----------
    Brown (1959), for simple exponential smoothing.

    Examples
    --------
    >>> from distforecasters import SmoothingForecaster
    >>> from distforecasters.datasets import load_flight_delays
    >>> forecaster = SmoothingForecaster(observations="samples").fit(load_flight_delays()[:14])
    >>> forecaster.predict_density(fh=[1, 2], grid=[-30, 0, 30, 60]).shape
    (2, 4)
    """

    _pool_type = DensityPool
    _tags = {"capability:exogenous": False}
    _stages = {"estimator": Stage("estimator", POOLED_KERNEL, Estimator)}

    def __init__(
        self,
        observations: str = "densities",
        sp: SeasonalPeriods = "auto",
        estimator: str | Estimator | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Masses = "auto",
        step: float | None = None,
        axis: str | float = "auto",
        pooling: str = "local",
        screen: bool = True,
        random_state: int | None = 0,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _make_member(
        self, history: History, rows: Heights | Samples, columns: pd.Index
    ) -> Smoothing:
        cdf_grid = cdf_grid_for(rows.source(self._stage("estimator")))
        return Smoothing(cdf_grid, self.sp, self._pool and self._pool.statistics)

    def _fitted_attributes(self, engine: Smoothing) -> dict[str, object]:
        table = pd.DataFrame(engine.variants).assign(near=engine.weights[0], far=engine.weights[-1])
        return {"variants_": table[engine.weights.any(axis=0)], "sp_": engine.period}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        return [{"sp": None, "pooling": "global"}, {"observations": "samples", "sp": 3}]
