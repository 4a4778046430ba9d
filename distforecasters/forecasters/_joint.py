"""The dynamic joint density forecaster."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.linear_model import LinearRegression
from sktime.forecasting.base import BaseForecaster

from .. import registry
from .._arrays import Array, Bounds
from .._checks import check_bounds, check_number
from .._component import Stage
from .._densities import expectation, guard
from .._engines.joint import JointEngine
from .._engines.surface_tuning import find_cost
from .._grid import cell_values
from ..bases import Basis, BSplineBasis
from ..gains import Gain, KalmanGain
from ..predictors import AdaptiveAutoregression
from ..predictors._base import Predictor
from ..predictors._columns import Column, Reduced
from ..predictors._sktime import Forecasted
from ._history import History
from ._joint_views import JointViews
from ._panels import per_series
from ._rows import density_frame, output_grid, refuse_outside


class JointDensityForecaster(JointViews):
    """Forecasts the whole distribution of a series from its joint density with a predictor.

    The density of the pair (ξ, y) is a tensor-product expansion whose coefficients are updated
    with each observation (Zes 2010). The forecast is its conditional at the next value of ξ, so it
    can be skewed, have several peaks, change with ξ, and drift. Settings that are left open are
    chosen by the cost of one-step forecasts over the training data.

    Parameters
    ----------
    predictor : column label, sktime forecaster or its name, or AdaptiveAutoregression, optional
        The source of ξ. By default the column of `X` if it has just one, and otherwise
        ``AdaptiveAutoregression()``, with any columns of `X` as regressors.
    reducer : scikit-learn regressor or transformer, optional
        In place of `predictor`: brings the columns of `X` to one.
    x_basis, y_basis : str or Basis, optional
        By default ``BSplineBasis()``.
    gain : str or Gain, optional
        By default ``KalmanGain()``.
    cost : "log", "crps" or callable, default "log"
        See `distforecasters.costs`.
    centre : bool, optional
        Whether to model y less a straight line in ξ, which lets the forecast follow a trend. By
        default both are tried, unless a steady series comes near one of the `bounds`.
    shrinkage : float, default 5.0
        Each conditional leans on the marginal as if this many observations from it lay at ξ.
    warm_up : int, optional
        The periods on which an sktime `predictor` is first fitted, and which the density cannot
        learn from. By default a third, or all but the last 500.
    bounds : (low, high), optional
        Limits that y cannot pass. Either may be None.

    Attributes
    ----------
    predictor_, x_basis_, y_basis_, gain_, centre_
        The stages and settings in use. With a `reducer`, `predictor_` is its latest fit.
    tuning_ : pandas.DataFrame
        The mean cost of every candidate tried; empty if nothing was open.

    Examples
    --------
    >>> from distforecasters import JointDensityForecaster
    >>> from distforecasters.datasets import load_seattle_weather
    >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"])
    >>> forecaster.predict_exceedance(fh=[1, 2], threshold=10).shape
    (2, 1)
    """

    _tags = {"capability:multivariate": False}
    _stages = {
        "predictor": Stage("forecaster", AdaptiveAutoregression()),
        "reducer": Stage("reducer", LinearRegression()),
        "x_basis": Stage("basis", BSplineBasis(), Basis),
        "y_basis": Stage("basis", BSplineBasis(), Basis),
        "gain": Stage("gain", KalmanGain(), Gain),
    }
    _fills_X = False

    def __init__(
        self,
        predictor: Any = None,
        reducer: Any = None,
        x_basis: Any = None,
        y_basis: Any = None,
        gain: Any = None,
        cost: Any = "log",
        centre: bool | None = None,
        shrinkage: float = 5.0,
        warm_up: int | None = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self.predictor = predictor
        self.reducer = reducer
        self.x_basis = x_basis
        self.y_basis = y_basis
        self.gain = gain
        self.cost = cost
        self.centre = centre
        self.shrinkage = shrinkage
        self.warm_up = warm_up
        self.bounds = bounds
        super().__init__()

    @property
    def _bounds(self) -> Bounds:
        return check_bounds(self.bounds)

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        values = cell_values(y)
        refuse_outside(y, values, self._bounds)
        return values

    def _make_predictor(self, history: History) -> Predictor:
        columns, chosen = history.regressors.sources, self.predictor
        if self.reducer is not None:
            if chosen is not None or not columns:
                raise ValueError("reducer makes the predictor from X: pass X, and no predictor.")
            return Reduced(self._stage("reducer"))
        registered = isinstance(chosen, str) and chosen in registry.names("forecaster")
        if isinstance(chosen, BaseForecaster) or (registered and chosen not in columns):
            return Forecasted(self._stage("predictor"), self.warm_up, history.timeline.labels)
        if isinstance(chosen, AdaptiveAutoregression) or (chosen is None and len(columns) != 1):
            return self._stage("predictor")
        if chosen is not None and columns.count(chosen) != 1:
            raise ValueError(
                f"predictor={chosen!r} is not an sktime forecaster or a numeric column of X, "
                f"whose columns are {list(history.regressors.categories)}."
            )
        return Column(0 if chosen is None else columns.index(chosen))

    def _make_engine(self, history: History, columns: pd.Index) -> JointEngine:
        return JointEngine(
            self._make_predictor(history),
            self._stage("x_basis"),
            self._stage("y_basis"),
            self._stage("gain"),
            find_cost(self.cost),
            self.centre,
            check_number("shrinkage", self.shrinkage, 0, np.inf),
            self._bounds,
        )

    def _describe(self, engine: JointEngine) -> dict[str, Any]:
        chosen, tuned, predictor = engine.surface, engine.gain.tuned, engine.predictor
        rows = [
            (s.x.basis.size, s.y.basis.size, getattr(s.gain, tuned), s.axes.slope != 0, cost)
            for s, cost in engine.tried
        ]
        if isinstance(predictor, Reduced):
            predictor = predictor.models[-1][1]
        elif isinstance(predictor, Forecasted):
            predictor = predictor.state.forecaster
        elif isinstance(predictor, Column):
            predictor = self._history.regressors.sources[predictor.position]
        return {
            "predictor_": predictor,
            "x_basis_": chosen.x.basis,
            "y_basis_": chosen.y.basis,
            "gain_": chosen.gain,
            "centre_": chosen.axes.slope != 0,
            "tuning_": pd.DataFrame(rows, columns=["x_size", "y_size", tuned, "centre", "cost"]),
        }

    @per_series
    def predict_density(
        self, fh: Any = None, X: Any = None, grid: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The forecast densities: one row per horizon, with `grid` as columns.

        By default the grid is uneven, and dense where the mass is.
        """
        index, forecast = self._forecast(fh, X)
        return density_frame(
            forecast if grid is None else guard(forecast, self._bounds), index, grid
        )

    def predict_distribution(self, fh: Any = None, X: Any = None) -> Any:
        """The distribution of y, as a `GriddedDistribution`; the same as `predict_proba`."""
        return self.predict_proba(fh, X)

    @per_series
    def predict_exceedance(
        self, fh: Any = None, X: Any = None, *, threshold: ArrayLike
    ) -> pd.DataFrame:
        """The probability that y exceeds `threshold`: a row per horizon, a column per threshold."""
        index, forecast = self._forecast(fh, X)
        thresholds = output_grid(threshold, len(index), "threshold")
        return pd.DataFrame(1 - guard(forecast, self._bounds).cdf(thresholds), index, thresholds)

    @per_series
    def predict_expectation(
        self, fh: Any = None, X: Any = None, *, function: Callable[[Array], Array]
    ) -> pd.Series:
        """The expectation of a vectorised `function` of y, for each horizon.

        The faint tails beyond the support are left out, so a fast-growing function stays finite.
        """
        index, forecast = self._forecast(fh, X)
        return pd.Series(expectation(forecast, function), index, name=self._columns[0])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        fixed = {"x_basis": BSplineBasis(5), "y_basis": BSplineBasis(8), "gain": KalmanGain(0.01)}
        return [
            {"x_basis": BSplineBasis([4, 6]), "y_basis": BSplineBasis(9)},
            fixed | {"centre": False},
        ]
