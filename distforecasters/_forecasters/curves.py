"""Forecasters of curves: the functional autoregression and the shape-preserving method.

Both reduce curves to scores, forecast the scores, and combine that pipeline with partners.
`CurveMethod` holds what they share. The shape-preserving method first aligns the curves, and
forecasts their warping functions separately.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from .._auto.combination import Candidate, Combination
from .._auto.curves import CurveCandidates, CurveModel
from .._auto.pools import CurvePool
from .._auto.shapes import ShapePreservingModel
from .._base.component import Stage, unwrapped
from .._base.history import History
from .._base.member import Member, first_member
from .._base.rows import Curves
from .._numerics.arrays import Array
from .._numerics.checks import check_count, check_number
from .._papers.functional_ar import ScorePipeline, WholeCurves
from .._papers.shape_selection import CrossValidation
from ..dynamics import VAR, Dynamics, KernelRegression, SwitchingVAR
from ..phase import MarkovWarping, Phase
from ..reducers import FPCA, as_reducer
from ..registration import ElasticRegistration, Registration
from .candidates import (
    DynamicsLike,
    Partners,
    ReducerLike,
    as_dynamics,
    extrapolations,
    name_of,
    parse_partners,
    partner_candidates,
)
from .inputs import store_arguments
from .kinds import PathForecaster
from .reports import Tables, phase_tables
from .scores import ScoreForecaster


class CurveMethod(PathForecaster, ScoreForecaster):
    """Base class of forecasters that pass curves or amplitudes to a reducer and dynamics."""

    _pool_type = CurvePool
    reducer: ReducerLike | None
    dynamics: DynamicsLike | None
    partner: Partners | None
    last_value: bool

    def _candidate(self, dynamics: Dynamics, takes_scores: bool = False) -> Candidate:
        """Return a candidate that runs the dynamics on the reducer's scores.

        Dynamics that ask for whole curves get the curves instead, unless `takes_scores` is true.
        """
        if dynamics.takes_curves and not takes_scores:
            return Candidate(name_of(dynamics), WholeCurves(dynamics))
        reducer = as_reducer(self._stage("reducer"))
        pipeline = ScorePipeline(reducer, dynamics, self.last_value)
        return Candidate(name_of(reducer, dynamics), pipeline)

    def _curve_candidates(
        self, history: History, rows: Curves, columns: pd.Index
    ) -> CurveCandidates:
        """Return the main pipeline, the partners and the pool that the parameters call for."""
        stages = [stage for stage in self._stages if stage != "partner"]
        is_default = not any(map(self._is_named, stages))
        main = self._candidate(as_dynamics(self._stage("dynamics")), self.reducer is not None)

        # Setting partner__<parameter> adjusts the default kernel regression, and names no partner.
        is_adjusted = self.partner is not None and not self._is_named("partner")
        has_kernel, named = (True, []) if is_adjusted else parse_partners(self.partner, is_default)
        kernel = self._candidate(self._resolve("partner", self.partner if is_adjusted else None))
        runs_alone = self.partner is not None and not (has_kernel or named)
        return CurveCandidates(
            main._replace(is_users=self._has_own_stages),
            partner_candidates(named, self._candidate, history, rows, columns),
            kernel._replace(is_users=is_adjusted) if has_kernel else None,
            None if runs_alone else self._pool,
            history.timeline.first_number if self._pool is not None else 0,
            is_default and not named,
            self.progress and not self._is_in_panel,
        )

    def _fitted_attributes(self, engine: CurveModel | ShapePreservingModel) -> dict[str, object]:
        main, (partner, weight) = first_member(engine), _heaviest_partner(engine.inner)
        # Release 0.1 saved a wrapper in place of the dynamics.
        if isinstance(main, ScorePipeline) and isinstance(main.dynamics, Dynamics):
            main.dynamics.score_names = main.score_names()
            main.dynamics.driver_names = list(self._model.history.regressors.curves)
        return {
            "reducer_": unwrapped(main.reducer),
            "dynamics_": unwrapped(main.dynamics),
            "partner_": unwrapped(getattr(partner, "dynamics", partner)),
            "partner_weight_": weight,
        }

    def _dynamics_inputs(self, rows: Array, X: Array) -> tuple[Array, Array]:
        main, (curves, X) = self._main_pipeline(), self._model.engine.inner.inner_inputs(rows, X)
        return main.scores(curves), main._drivers(X)


def _heaviest_partner(combination: Combination) -> tuple[Member | None, float]:
    """Return the partner with the largest one-step weight, and that weight; or None and 0."""
    weights = combination.weights[0, 1:]
    if not weights.any():
        return None, 0.0
    return first_member(combination.candidates[1 + weights.argmax()].member), float(weights.max())


class CurveForecaster(CurveMethod):
    """Forecasts a series of curves from their past and from drivers.

    A vector autoregression (VAR) forecasts the curves' functional principal component scores. By
    default, its forecast is combined with that of a kernel regression on the whole curves, with
    weights from out-of-sample errors. Those errors also give the forecast distribution of each
    value. ``preset("functional-ar-paper")`` gives the published method alone.

    Parameters
    ----------
    reducer : str, Reducer or scikit-learn transformer, optional
        Maps curves to scores and back. By default ``FPCA()``.
    dynamics : str, Dynamics, sktime forecaster or scikit-learn regressor, optional
        The time-series model of the scores. By default ``VAR()``, which detects a seasonal period
        and chooses its own order and dimension. A regressor, or dynamics with `takes_curves`, get
        the whole curves in place of scores, unless `reducer` is given.
    last_value : bool, default True
        Whether a `VAR` gets each curve's last value as a further score. That helps because the next
        curve often starts from this value.
    random_state : int or None, default 0
        The seed of `simulate` and `predict_band`.
    progress : bool, default True
        Whether to show a progress bar if a fit takes more than a few seconds.
    bounds : (low, high), optional
        Limits that no value can pass. Either limit may be None. By default, zero is the lower limit
        if no value has been negative; ``(None, None)`` turns that off.
    partner : bool, str, object or list, optional
        The members to combine with the pipeline of `reducer` and `dynamics`. Each is a registered
        name, a `members.Member`, dynamics, a regressor, a forecaster of curves, or True. True
        stands for ``KernelRegression()``, with exponential smoothing if there are few periods and
        with trees if there are many drivers. False runs the pipeline alone, even in a pooled panel.
        The default is True, unless a stage is named.
    pooling : {"local", "global"}, default "local"
        "local" fits each series of a panel separately. "global" lets the series share information,
        such as their seasonal period.
    axis : "auto", "linear", "log" or float, default "auto"
        The scale on which curves are modelled. A number from 0 to 1 is a power, such as 0.5 for
        square roots. Unless a stage is set, "auto" chooses among 1, 0.5, 0.25 and logarithms by
        out-of-sample errors, if no value is negative.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.

    Attributes
    ----------
    reducer_, dynamics_ : object
        The fitted stages. `reducer_` is None if the dynamics get whole curves.
    partner_ : object or None
        The fitted partner with the largest one-step weight, or None if no partner has any weight.
    partner_weight_ : float
        The one-step weight of `partner_`, or 0.

    References
    ----------
    Aue, Dubart Norinho and Hörmann (2015), for the autoregression on principal component scores.

    Bates and Granger (1969), for the combination of forecasts.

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
        reducer: ReducerLike | None = None,
        dynamics: DynamicsLike | None = None,
        last_value: bool = True,
        random_state: int | None = 0,
        progress: bool = True,
        bounds: tuple[float | None, float | None] | None = None,
        partner: Partners | None = None,
        pooling: str = "local",
        axis: str | float = "auto",
        screen: bool = True,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _make_member(self, history: History, rows: Curves, columns: pd.Index) -> CurveModel:
        candidates = self._curve_candidates(history, rows, columns)
        further = extrapolations(history, rows) if candidates.kernel else []
        return CurveModel(replace(candidates, partners=candidates.partners + further))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        return [{"pooling": "global"}, {"reducer": FPCA(1), "dynamics": "state-space"}]


class ShapePreservingForecaster(CurveMethod):
    """Forecasts the timing and the size of a curve's features separately, to keep peaks sharp.

    Registration splits each curve into an amplitude function and a warping function (a warp). A
    Markov chain on clusters of warps forecasts the next warp. An autoregression whose coefficients
    switch with the state of that chain forecasts the next amplitude. The forecast curve is the
    composition of the two.

    Cross-validation chooses the settings that the stages leave open, which by default are the
    warping penalty and the numbers of states. One of the candidates does no warping at all.
    ``preset("shape-preserving-paper", phase="markov")`` gives the published method alone.

    Parameters
    ----------
    registration : str or Registration, optional
        Splits curves into amplitudes and warps. By default ``ElasticRegistration()``.
    phase : str or Phase, optional
        The model of the warps. By default ``MarkovWarping()``.
    reducer : str, Reducer or scikit-learn transformer, optional
        Maps amplitudes to scores and back. By default ``FPCA()``.
    dynamics : str, Dynamics, sktime forecaster or scikit-learn regressor, optional
        The time-series model of the scores. By default ``SwitchingVAR()``. Only dynamics with
        `takes_regimes` switch with the state of the warps.
    last_value : bool, default True
        Whether a `VAR` gets each amplitude's last value as a further score.
    n_splits : int, default 3
        The number of random blocks of consecutive curves on which the candidates are
        cross-validated. With fewer than 20 curves, the simplest candidate is taken.
    shape_weight : float in [0, 1], default 0.5
        The exponent w in the criterion of the cross-validation, which is (L² error)^(1 − w) ×
        (amplitude distance)^w.
    random_state : int or None, default 0
        The seed of the random blocks, `simulate` and `predict_band`.
    progress : bool, default True
        Whether to show a progress bar if a fit takes more than a few seconds.
    bounds : (low, high), optional
        Limits that no value can pass. Either limit may be None. By default, zero is the lower limit
        if no value has been negative; ``(None, None)`` turns that off.
    partner : bool, str, object or list, optional
        The members to combine with the pipeline, in the forms that `CurveForecaster` takes. They
        forecast the amplitudes.
    pooling : {"local", "global"}, default "local"
        "local" fits each series of a panel separately. "global" lets the series share information,
        such as their seasonal period.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.

    Attributes
    ----------
    registration_, phase_, reducer_, dynamics_ : object
        The fitted stages. Curves of fewer than 45 points are interpolated to a finer grid before
        they reach these stages.
    partner_ : object or None
        The fitted partner with the largest one-step weight, or None if no partner has any weight.
    partner_weight_ : float
        The one-step weight of `partner_`, or 0.
    selection_ : pandas.DataFrame
        The candidates that were cross-validated, with their errors.

    References
    ----------
    Jiao and Ombao, "Shape-Preserving Prediction for Stationary Functional Time Series",
    arXiv:1910.12046.

    Examples
    --------
    >>> from distforecasters import ShapePreservingForecaster
    >>> from distforecasters.datasets import make_warped_curves
    >>> y = make_warped_curves(n_periods=30, n_points=50)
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
        registration: str | Registration | None = None,
        phase: str | Phase | None = None,
        reducer: ReducerLike | None = None,
        dynamics: DynamicsLike | None = None,
        last_value: bool = True,
        n_splits: int = 3,
        shape_weight: float = 0.5,
        random_state: int | None = 0,
        progress: bool = True,
        bounds: tuple[float | None, float | None] | None = None,
        partner: Partners | None = None,
        pooling: str = "local",
        screen: bool = True,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _make_member(
        self, history: History, rows: Curves, columns: pd.Index
    ) -> ShapePreservingModel:
        n_splits = check_count("n_splits", self.n_splits)
        shape_weight = check_number("shape_weight", self.shape_weight, 0, 1, "[]")
        seed = int(self._random().integers(2**32))
        candidates = replace(self._curve_candidates(history, rows, columns), is_default=False)
        validation = CrossValidation(n_splits, shape_weight, seed, candidates.progress)
        registration, phase = self._stage("registration"), self._stage("phase")
        return ShapePreservingModel(registration, phase, candidates, validation)

    def _fitted_attributes(self, engine: ShapePreservingModel) -> dict[str, Any]:
        columns = ["registration", "phase", "l2", "amplitude_distance", "criterion", "chosen"]
        return {
            "registration_": engine.registration,
            "phase_": engine.phase,
            **super()._fitted_attributes(engine),
            "selection_": pd.DataFrame(engine.selection, columns=columns),
        }

    def _summary_tables(self) -> Tables:
        return super()._summary_tables() | phase_tables(self.phase_)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        paper = {
            "registration": ElasticRegistration(penalty=0),
            "phase": MarkovWarping(n_phase_states=2, n_amplitude_states=2),
            "dynamics": SwitchingVAR(shrinkage=0, sp=None, predictor="weighted"),
        }
        return [{"pooling": "global"}, paper]
