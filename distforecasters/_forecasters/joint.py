"""The forecaster of an ordinary series from its dynamic joint density with a predictor ξ.

The functions after the class translate the parameters `predictor` and `reducer` into `Predictor`
objects, and translate the fitted predictor back into what the user passed.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from sktime.forecasting.base import BaseForecaster

from .. import registry
from .._auto.joint.member import JointDensity
from .._auto.joint.tuning import Cost, Tuner, find_cost
from .._base.component import Stage
from .._base.history import History
from .._base.rows import Samples
from .._numerics.arrays import Array, varying_columns
from .._numerics.checks import check_bounds, check_number
from ..bases import Basis, BSplineBasis
from ..gains import Gain, KalmanGain
from ..predictors import AdaptiveAutoregression
from ..predictors._base import Column, Predictor, Reduced
from .foreign import Forecasted
from .inputs import Masses, store_arguments
from .joint_views import Snapshot
from .kinds import RowForecaster, UnpooledForecaster, ValueForecaster
from .reports import Tables, joint_tables


class JointDensityForecaster(UnpooledForecaster, ValueForecaster):
    """Forecasts the whole distribution of a series from its joint density with a predictor.

    The joint density of a predictor ξ and the value y is expanded in a tensor product of two bases,
    and each observation updates the coefficients. The forecast is the conditional density of y at
    the next value of ξ. It can therefore be skewed, have several modes, change shape with ξ, and
    drift over time. Settings that are left open are chosen to minimise the mean cost of one-step
    forecasts of the training data. ``preset("joint-density-paper")`` gives the published method
    alone.

    Parameters
    ----------
    predictor : column label, Predictor, sktime forecaster, or registered name, optional
        The source of ξ. By default ``AdaptiveAutoregression()``, which also estimates the effects
        of `X`. If `X` has only one varying column, that column is tried as ξ too, and the lower
        cost decides.
    reducer : scikit-learn regressor or transformer, optional
        Computes ξ from the columns of `X`. It is an alternative to `predictor`.
    x_basis, y_basis : str or Basis, optional
        The bases on the axes of ξ and of y. By default ``BSplineBasis()``.
    gain : str or Gain, optional
        Sets the weight of each new observation in the coefficients. By default ``KalmanGain()``.
    cost : "log", "crps" or callable, default "log"
        The loss by which open settings are chosen. See `distforecasters.costs`.
    centre : bool, optional
        Whether to model y minus a linear function of ξ, which lets the forecast follow a trend. By
        default both forms are tried, unless a series with a stable level comes near one of the
        `bounds`.
    shrinkage : float, default 5.0
        Each conditional density is shrunk toward the marginal density of y, as if this many
        observations from the marginal had been made at ξ. 0 turns off this shrinkage, and also the
        shrinkage toward a Student t.
    warm_up : int, optional
        The number of periods to which an sktime `predictor` is first fitted. The density cannot
        learn from them. By default, the first third, or all but the last 500 if that is more.
    bounds : (low, high), optional
        Limits that y cannot pass. Either limit may be None.
    masses : "auto", False or list of float, default "auto"
        The values that have a point mass, such as zero or a cap. "auto" detects point masses and a
        coarse lattice, unless the units of y are fixed by the span of a basis, the prior of the
        gain, or a callable `cost`.
    step : float, optional
        The spacing of a lattice on which all values lie, such as 1 for counts.
    axis : "auto", "linear", "log" or float, default "auto"
        The scale on which y is modelled. A number from 0 to 1 is a power, such as 0.5 for square
        roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample errors, if no value
        is negative. It also keeps such data above zero. It takes no root or logarithm if
        `predictor` or `reducer` is given, and means "linear" if a span, a prior or a callable
        `cost` fixes the units of y.
    scale : bool, optional
        Whether the conditional spread depends on recent errors, the level and the season. By
        default it does if that lowers the cost, unless the y axis is held fixed, as by
        ``centre=False``.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.
    random_state : int or None, default 0
        The seed of `simulate` and `predict_band`.

    Attributes
    ----------
    predictor_ : object
        The fitted predictor or sktime forecaster, the label of the column in use, or the latest fit
        of the `reducer`.
    x_basis_, y_basis_ : Basis
        The chosen bases.
    gain_ : Gain
        The chosen gain.
    centre_ : bool
        Whether y is centred on a linear function of ξ.
    scale_ : list of str
        The terms on which the spread depends: any of "recent", "level" and "season".
    tuning_ : pandas.DataFrame
        The settings and the mean cost of every candidate that was tried; empty if no setting was
        open. The column "lean" is the Student t's prior weight, as a number of observations.

    References
    ----------
    Zes (2010).

    Examples
    --------
    >>> from distforecasters import JointDensityForecaster
    >>> from distforecasters.datasets import load_seattle_weather
    >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
    >>> forecaster.predict_exceedance(fh=1, threshold=[5, 10]).shape
    (1, 2)
    """

    _stages = {
        "predictor": Stage("predictor", AdaptiveAutoregression(), other_kind="forecaster"),
        "reducer": Stage("reducer", LinearRegression()),
        "x_basis": Stage("basis", BSplineBasis(), Basis),
        "y_basis": Stage("basis", BSplineBasis(), Basis),
        "gain": Stage("gain", KalmanGain(), Gain),
    }

    def __init__(
        self,
        predictor: Hashable | Predictor | BaseForecaster | None = None,
        reducer: str | BaseEstimator | None = None,
        x_basis: str | Basis | None = None,
        y_basis: str | Basis | None = None,
        gain: str | Gain | None = None,
        cost: str | Cost = "log",
        centre: bool | None = None,
        shrinkage: float = 5.0,
        warm_up: int | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Masses = "auto",
        step: float | None = None,
        axis: str | float = "auto",
        scale: bool | None = None,
        screen: bool = True,
        random_state: int | None = 0,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _make_rows(self, columns: pd.Index) -> Samples:
        """Return the kind of row, without transformations where a setting depends on y's units."""
        has_span = self._stage("y_basis").span is not None
        in_own_units = callable(self.cost) or _fixes_x_axis(self) or has_span
        finds_masses = isinstance(self.masses, str) and self.masses == "auto"
        masses = False if in_own_units and finds_masses else self.masses
        axis = "linear" if in_own_units and self.axis == "auto" else self.axis
        may_take_logs = not self._is_named("predictor") and self.reducer is None
        return Samples(check_bounds(self.bounds), masses, self.step, axis, may_take_logs)

    def _make_member(self, history: History, rows: Samples, columns: pd.Index) -> JointDensity:
        predictors = choose_predictors(self, history)
        for name, value in [("centre", self.centre), ("scale", self.scale)]:
            if value not in (None, True, False):
                raise ValueError(f"{name} must be True, False or None; got {value!r}.")
        x_basis, y_basis, gain = map(self._stage, ["x_basis", "y_basis", "gain"])
        cost, shrinkage = find_cost(self.cost), check_number("shrinkage", self.shrinkage, 0, np.inf)
        tuner = Tuner(x_basis, y_basis, gain, cost, self.centre, shrinkage, rows.bounds, self.scale)
        first = predictors[0]
        is_nonlinear = isinstance(first, AdaptiveAutoregression) and first.effects == "auto"
        return JointDensity(predictors, tuner, is_nonlinear and bool(history.regressors.sources))

    def _fitted_attributes(self, engine: JointDensity) -> dict[str, object]:
        chosen, tuned = engine.surface, engine.tuner.gain.tuned
        rows = []
        for tried, cost in engine.tried:
            settings = tried.x.basis.size, tried.y.basis.size, getattr(tried.gain, tuned)
            is_centred, terms = tried.axes.slope != 0, ", ".join(tried.axes.scale.terms)
            rows.append((*settings, is_centred, cost, terms, tried.prior_size))
        columns = ["x_size", "y_size", tuned, "centre", "cost", "scale", "lean"]
        return {
            "predictor_": fitted_predictor(engine.predictor, self._model.history),
            "x_basis_": chosen.x.basis,
            "y_basis_": chosen.y.basis,
            "gain_": chosen.gain,
            "centre_": chosen.axes.slope != 0,
            "scale_": list(chosen.axes.scale.terms),
            "tuning_": pd.DataFrame(rows, columns=columns),
        }

    def _summary_tables(self) -> Tables:
        return joint_tables(self)

    def _snapshot(self, at: Hashable | None) -> Snapshot:
        self._require_one_series()
        return Snapshot.of(self._model, at)

    @property
    def coefficients_(self) -> Array:
        """The coefficient matrix Θ at the cutoff, of shape (size of x basis, size of y basis)."""
        return self._snapshot(None).state.learnt.theta.copy()

    @property
    def predictor_values_(self) -> pd.Series:
        """The predictor ξ of each past period, which is NaN during the predictor's warm-up."""
        values = self._snapshot(None).predictor_values()
        return pd.Series(values, self._model.history.index, name="predictor")

    def joint_density(
        self,
        x_grid: ArrayLike | None = None,
        y_grid: ArrayLike | None = None,
        at: Hashable | None = None,
    ) -> pd.DataFrame:
        """Evaluate the estimated joint density ρ(ξ, y) of the predictor and the value.

        Parameters
        ----------
        x_grid, y_grid : array-like, optional
            The values of ξ and of y at which to evaluate the density. By default, grids that cover
            the support and are evenly spaced on the working axis.
        at : label of a period, optional
            Use the estimate as it stood at the end of this period. By default, at the cutoff.

        Returns
        -------
        pandas.DataFrame
            A row for each value of the predictor, and a column for each value of y.

        References
        ----------
        Zes (2010).

        Examples
        --------
        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> forecaster.joint_density(x_grid=[5, 10], y_grid=[0, 5, 10]).shape
        (2, 3)
        """
        return self._snapshot(at).joint(x_grid, y_grid)

    def marginal_density(
        self, variable: str = "y", grid: ArrayLike | None = None, at: Hashable | None = None
    ) -> pd.Series:
        """Evaluate the estimated marginal density of y or of the predictor.

        Parameters
        ----------
        variable : {"y", "predictor"}, default "y"
            The variable whose density is wanted.
        grid : array-like, optional
            The points at which to evaluate the density. By default, an uneven grid that is finest
            where the mass lies.
        at : label of a period, optional
            Use the estimate as it stood at the end of this period. By default, at the cutoff.

        Returns
        -------
        pandas.Series
            The density, indexed by the grid.

        References
        ----------
        Zes (2010).

        Examples
        --------
        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> forecaster.marginal_density("predictor", grid=[0, 5, 10]).index.tolist()
        [0.0, 5.0, 10.0]
        """
        return self._snapshot(at).marginal(variable, grid)

    def conditional_density(
        self, x: ArrayLike, grid: ArrayLike | None = None, at: Hashable | None = None
    ) -> pd.DataFrame:
        """Evaluate the density of y that would be forecast at given values of the predictor.

        Like a forecast, the result includes any shrinkage, so it need not be proportional to a row
        of `joint_density`.

        Parameters
        ----------
        x : float or array-like
            The values of the predictor ξ on which to condition.
        grid : array-like, optional
            The values of y at which to evaluate the densities. By default, an uneven grid that is
            finest where the mass lies.
        at : label of a period, optional
            Use the estimate as it stood at the end of this period. By default, at the cutoff.

        Returns
        -------
        pandas.DataFrame
            A row for each value of `x`, and the grid as columns.

        References
        ----------
        Zes (2010).

        Examples
        --------
        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> forecaster.conditional_density(x=[5, 10], grid=[0, 5, 10]).shape
        (2, 3)
        """
        return self._snapshot(at).conditional(x, grid)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        fixed = {"x_basis": BSplineBasis(5), "y_basis": BSplineBasis(8), "gain": KalmanGain(0.01)}
        return [
            {"x_basis": BSplineBasis([4, 6]), "y_basis": BSplineBasis(9)},
            fixed | {"centre": False},
        ]


def choose_predictors(forecaster: JointDensityForecaster, history: History) -> list[Predictor]:
    """Return the predictors to try, of which tuning keeps the one with the lowest cost.

    If the user has chosen none and only one column of `X` varies, that column competes with the
    default predictor. It is the only candidate if a span or a prior fixes the axis of ξ, since such
    a setting is taken to describe the column.
    """
    is_open = not forecaster._is_named("predictor") and forecaster.reducer is None
    X = history.exogenous(0, history.length)
    if is_open and X.shape[1] == 1 and _fixes_x_axis(forecaster):
        return [Column(0)]
    if not is_open or (varying := varying_columns(X)).sum() != 1:
        return [_requested_predictor(forecaster, history)]
    lone = Column(int(varying.argmax()))
    return [lone] if _fixes_x_axis(forecaster) else [forecaster._stage("predictor"), lone]


def _fixes_x_axis(forecaster: JointDensityForecaster) -> bool:
    """Return whether the span of `x_basis`, or the prior of the gain, fixes the units of ξ."""
    has_span = forecaster._stage("x_basis").span is not None
    return has_span or forecaster._stage("gain").prior is not None


def _requested_predictor(forecaster: JointDensityForecaster, history: History) -> Predictor:
    """Return the predictor that the parameters `predictor` and `reducer` describe.

    A string that is both a column of `X` and a registered name means the column.
    """
    columns, chosen = history.regressors.sources, forecaster.predictor
    if forecaster.reducer is not None:
        if chosen is not None or not columns:
            raise ValueError("reducer makes the predictor from X: pass X, and no predictor.")
        return Reduced(forecaster._stage("reducer"))
    names = registry.names("predictor") + registry.names("forecaster")
    is_name = isinstance(chosen, str) and chosen.rpartition(":")[2] in names
    if (is_name and chosen not in columns) or isinstance(chosen, Predictor | BaseForecaster | None):
        stage = forecaster._stage("predictor")
        if isinstance(stage, Predictor):
            return stage
        if isinstance(stage, RowForecaster):
            stage = _for_single_values(stage)
        return Forecasted(stage, forecaster.warm_up, history.timeline.labels)
    if columns.count(chosen) != 1:
        raise ValueError(
            f"predictor={chosen!r} is not a predictor, an sktime forecaster or a numeric "
            f"column of X, whose columns are {list(history.regressors.categories)}."
        )
    return Column(columns.index(chosen))


def _for_single_values(forecaster: RowForecaster) -> RowForecaster:
    """Set a forecaster of rows to read each value of a series as a curve's point, or as a draw.

    It cannot read the value as a density, since the only density on one point is 1. Nor does it
    screen the values again, or keep its forecasts of a curve off a floor that nobody has stated.
    """
    given = forecaster.get_params(deep=False)
    kind = given.get("observations", "curves")
    kind = forecaster._kind_when_folded if kind == "densities" else kind
    settings = {"observations": kind, "screen": False}
    if kind == "curves" and given.get("bounds") is None:
        settings["bounds"] = (None, None)
    return forecaster.set_params(**{name: settings[name] for name in settings.keys() & given})


def fitted_predictor(predictor: Predictor, history: History) -> object:
    """Return the value of `predictor_`: the user's object as last fitted, or a column's label."""
    if isinstance(predictor, Reduced):
        return predictor.models[-1][1]
    if isinstance(predictor, Forecasted):
        return predictor.state.forecaster
    if isinstance(predictor, Column):
        return history.regressors.sources[predictor.position]
    return predictor
