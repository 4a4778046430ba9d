"""The two forecasts that any method has to beat."""

from typing import Any

import pandas as pd

from ..._core.checks import check_count, check_positive
from ..._members.baseline import Baseline
from ..._rows.base import Rows
from ..._rows.curves import Curves
from ..._rows.heights import Heights
from ..._rows.samples import Samples
from ..._sktime.row_forecaster import DensityRowForecaster
from ..._time.history import History


class _Baseline(DensityRowForecaster):
    _tags = {"capability:exogenous": False}
    _kinds = (Heights, Samples, Curves)
    _may_take_logs = False  # a baseline's curves stay the plain ones
    sp: int

    def _decay(self) -> float:
        return 0.0

    def _make_member(self, history: History, rows: Rows, columns: pd.Index) -> Baseline:
        return Baseline.of(rows, self._decay(), check_count("sp", self.sp))


class LastPeriodForecaster(_Baseline):
    """A baseline that repeats the last observed period.

    Parameters
    ----------
    observations : "densities", "samples" or "curves", default "densities"
    sp : int, default 1
        Repeat the last period of the same season, `sp` rows apart.
    bounds : (low, high), optional
        Limits that no sample, or no value of a curve, can pass.
    masses, step, axis
        As for `DensityForecaster`.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.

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
        bounds: Any = None,
        masses: Any = "auto",
        step: float | None = None,
        axis: str = "auto",
        screen: bool = True,
    ) -> None:
        self.observations = observations
        self.sp = sp
        self.bounds = bounds
        self.masses = masses
        self.step = step
        self.axis = axis
        self.screen = screen
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{"observations": "curves", "sp": 3}, {"observations": "samples"}]


class PastMeanForecaster(_Baseline):
    """A baseline that averages the past periods.

    Parameters
    ----------
    observations : "densities", "samples" or "curves", default "densities"
    sp : int, default 1
        Average only the periods of the same season, `sp` rows apart.
    half_life : float, optional
        A period's weight halves each time this many more have been averaged in. By default all
        weigh the same.
    bounds : (low, high), optional
        Limits that no sample, or no value of a curve, can pass.
    masses, step, axis
        As for `DensityForecaster`.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.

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
        bounds: Any = None,
        masses: Any = "auto",
        step: float | None = None,
        axis: str = "auto",
        screen: bool = True,
    ) -> None:
        self.observations = observations
        self.sp = sp
        self.half_life = half_life
        self.bounds = bounds
        self.masses = masses
        self.step = step
        self.axis = axis
        self.screen = screen
        super().__init__()

    def _decay(self) -> float:
        if self.half_life is None:
            return 1.0
        return 0.5 ** (1 / check_positive("half_life", self.half_life))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{}, {"observations": "samples", "half_life": 4}]
