"""The forecaster of densities: a transformation, functional PCA and state-space models.

`DensityForecaster` builds that pipeline from its stages and, by default, combines it with
exponential smoothing. It also shows the fitted pipeline's scores and its estimates of past
densities.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._auto.combination import Candidate, Combination
from .._auto.density import DensityPipeline
from .._auto.engines import as_given, as_seen
from .._auto.members.smoothing import Smoothing
from .._auto.members.smoothing_variants import pooled_cdf_grid
from .._auto.members.transport import Transport
from .._auto.pools import DensityPool
from .._auto.remainders import CORRECTIONS, CorrectedPipeline
from .._base.component import Stage, unwrapped
from .._base.history import History
from .._base.member import first_member
from .._base.outputs import density_frame
from .._base.rows import Heights, Rows, Samples
from .._numerics.arrays import Array
from ..dynamics import VAR, Dynamics, StateSpace
from ..estimators import Estimator, KernelDensity
from ..reducers import FPCA, as_reducer
from ..transformers import LQD, Transformer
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
from .inputs import Masses, store_arguments
from .kinds import DensityRowForecaster
from .panel_calls import each_series
from .scores import ScoreForecaster

_FEWEST_FOR_VAR = 100  # periods of densities needed for a second pipeline, with a VAR
# The prior weight of smoothing, where the pipeline has 1. This is about its mean on real series.
_SMOOTHING_PRIOR = 7 / 3


class DensityForecaster(DensityRowForecaster, ScoreForecaster):
    """Forecasts densities by a transformation, principal components and state-space models.

    Each period's density is transformed to an unconstrained curve, by default its log quantile
    density (LQD). A few principal component scores summarise the curve, and a time-series model
    forecasts the scores. The forecast density is averaged over the uncertainty of the scores. It is
    never negative, and integrates to 1.

    By default, the forecast is also corrected for the remainders, which are the parts of recent
    densities that the scores do not capture. It is then combined with exponential smoothing, with
    weights from out-of-sample errors. ``preset("lqd-kalman-paper")`` gives the published method
    alone.

    Parameters
    ----------
    observations : {"densities", "samples"}, default "densities"
        What a row of `y` holds. "densities" are heights or bin counts on the grid that the column
        labels give. "samples" are draws, and NaN pads a short row.
    estimator : str or Estimator, optional
        Estimates each period's density from its samples. By default ``KernelDensity()``.
    transformer : str or Transformer, optional
        Maps densities to unconstrained curves and back. By default ``LQD()``.
    reducer : str, Reducer or scikit-learn transformer, optional
        Maps the curves to scores and back. By default ``FPCA(max_components=10)``.
    dynamics : str, Dynamics or sktime forecaster, optional
        The time-series model of the scores. By default ``StateSpace()``.
    support : {"auto", "fixed", "moving", "even", "given"}, default "auto"
        The interval on which densities are transformed. "fixed" uses one interval for all periods.
        "moving" also forecasts each period's location and scale, and so can follow a drift beyond
        the training range. "auto" takes whichever makes the periods most alike, and also tries a
        support that stretches away from a bound. Two further fixed supports keep the data's own
        axis: "even" never concentrates the grid where the mass lies, and "given" passes the
        transformer the columns of `y` as they are. For samples, "given" means "even".
    bounds : (low, high), optional
        For samples: limits that no value can pass. Either limit may be None.
    n_points : int, optional
        The size of the evenly spaced grid on which the transformer works. By default 257, or up to
        2,049 if the grid of `y` is finer.
    n_scenarios : int, default 256
        The number of values of the scores over which the forecast density is averaged. With 1, the
        forecast is the plug-in density at the forecast scores.
    masses : "auto", False or list of float, default "auto"
        For samples: the values that have a point mass, such as zero or a cap. "auto" detects point
        masses in the data, and also a coarse lattice on which all values lie.
    step : float, optional
        For samples: the spacing of a lattice on which all values lie, such as 1 for counts.
    axis : "auto", "linear", "log" or float, default "auto"
        For samples: the scale on which values are modelled. A number from 0 to 1 is a power, such
        as 0.5 for square roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample
        errors, if no value is negative. It also keeps such data above zero.
    partner : bool, str, object or list, optional
        The members to combine with the pipeline. Each is a registered name, a `members.Member`,
        dynamics, a forecaster of the same kind of row, or True for `SmoothingForecaster`. With any
        partner, the pipeline is also corrected for its remainders. The default is True if no stage
        is named or if the series are pooled, and False otherwise. If neither a stage nor a partner
        is named and `y` has at least 100 periods of densities, a second pipeline with a VAR is
        added too.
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
    estimator_, transformer_, reducer_, dynamics_ : object
        The fitted stages. By default, `reducer_` has the mean, the components and the explained
        variance, and `dynamics_` has the labelled tables `estimates_` and `selection_`.
    support_ : {"fixed", "moving", "pinned"}
        The form of support in use.
    weights_ : pandas.Series
        The one-step weights of the uncorrected pipeline, of the pipeline plus its latest remainder,
        of the pipeline plus a mean of its recent remainders, and of each partner.

    References
    ----------
    The LQD paper: equations (1) and (2) for the transformation, (3) for the principal components,
    and (4) and (5) for the state-space models.

    Bates and Granger (1969), for the combination of forecasts.

    Examples
    --------
    >>> from distforecasters import DensityForecaster
    >>> from distforecasters.datasets import load_flight_delays
    >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
    >>> forecaster.predict_density(fh=[1, 2], grid=[-30, 0, 30, 60]).shape
    (2, 4)
    """

    _pool_type = DensityPool
    _stages = {
        "estimator": Stage("estimator", KernelDensity(), Estimator),
        "transformer": Stage("transformer", LQD(), Transformer),
        "reducer": Stage("reducer", FPCA(max_components=10)),
        "dynamics": Stage("dynamics", StateSpace()),
    }

    def __init__(
        self,
        observations: str = "densities",
        estimator: str | Estimator | None = None,
        transformer: str | Transformer | None = None,
        reducer: ReducerLike | None = None,
        dynamics: DynamicsLike | None = None,
        support: str = "auto",
        bounds: tuple[float | None, float | None] | None = None,
        n_points: int | None = None,
        n_scenarios: int = 256,
        masses: Masses = "auto",
        step: float | None = None,
        axis: str | float = "auto",
        partner: Partners | None = None,
        pooling: str = "local",
        screen: bool = True,
        random_state: int | None = 0,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _pipeline(self, rows: Heights | Samples, dynamics: Dynamics) -> Candidate:
        """Return a candidate that runs this forecaster's stages with the given dynamics."""
        transformer, reducer = self._stage("transformer"), as_reducer(self._stage("reducer"))
        source = rows.source(self._stage("estimator"))
        pipeline = DensityPipeline(
            source,
            transformer,
            reducer,
            self.n_points,
            dynamics,
            form=self.support,
            n_scenarios=self.n_scenarios,
            may_log_drivers=not self._is_named("dynamics"),
        )
        return Candidate(name_of(transformer, reducer, dynamics), pipeline)

    def _make_member(
        self, history: History, rows: Heights | Samples, columns: pd.Index
    ) -> Combination:
        main = self._pipeline(rows, as_dynamics(self._stage("dynamics")))
        is_default = not any(map(self._is_named, self._stages))
        has_smoothing, named = parse_partners(self.partner, is_default or self._is_pooled)
        partners = partner_candidates(named, partial(self._pipeline, rows), history, rows, columns)
        if has_smoothing:
            statistics = self._pool and self._pool.statistics
            smoothing = Smoothing(pooled_cdf_grid(rows), "auto", statistics)
            partners.append(Candidate("smoothing", smoothing, _SMOOTHING_PRIOR))
            partners += extrapolations(history, rows)
        is_long = isinstance(rows, Heights) and history.length >= _FEWEST_FOR_VAR
        is_tuned = self._has_own_stages
        if is_default and has_smoothing and is_long:
            is_tuned = self.dynamics is not None  # the second pipeline shares all other stages
            name, pipeline, *_ = self._pipeline(rows, VAR())
            partners.append(Candidate(name, CorrectedPipeline(pipeline, pooled_cdf_grid(rows))))
        if partners:
            corrected = CorrectedPipeline(main.member, pooled_cdf_grid(rows))
            main = Candidate(main.name, corrected, is_users=is_tuned)
        has_cohorts = any(isinstance(each.member, Transport) for each in partners)
        return Combination([main, *partners], judges_heights=has_cohorts)

    def _make_rows(self, columns: pd.Index) -> Rows:
        """Return the kind of row. A numeric bandwidth is in y's units, so "auto" becomes linear."""
        rows = super()._make_rows(columns)
        in_own_units = not isinstance(getattr(self.estimator, "bandwidth", "auto"), str)
        if isinstance(rows, Samples) and rows.axis == "auto" and in_own_units:
            return replace(rows, axis="linear")
        return rows

    def _fitted_attributes(self, combination: Combination) -> dict[str, object]:
        engine, (main, *partners) = first_member(combination), combination.shares
        corrections = getattr(combination.first, "weights", [[1.0, 0, 0]])[0]
        weights = dict(zip(CORRECTIONS, main.weight * np.array(corrections), strict=True))
        weights |= {"smoothing": 0.0} | {share.member: share.weight for share in partners}
        engine.dynamics.score_names = engine.score_names()
        engine.dynamics.driver_names = self._model.history.regressors.labels
        return {
            "estimator_": engine.source.estimator,
            "transformer_": engine.transformer,
            "reducer_": unwrapped(engine.reducer),
            "dynamics_": unwrapped(engine.dynamics),
            "weights_": pd.Series(weights),
            "support_": engine.support.form,
        }

    def _pipeline_and_rows(self) -> tuple[DensityPipeline, Array]:
        """Return the fitted main pipeline, and the past rows on its working axis."""
        return self._main_pipeline(), as_seen(self._model.engine, self._model.values)

    @property
    def round_trip_error_(self) -> pd.Series:
        """The L1 distance, from 0 to 2, between each period's density and its reconstruction.

        The reconstruction uses only the period's scores, so the distance measures what they lose.
        """
        engine, values = self._pipeline_and_rows()
        return pd.Series(engine.round_trip_error(values), self._model.history.index)

    def observed_densities(self, grid: ArrayLike | None = None) -> pd.DataFrame:
        """Return each past period's density as it was given or estimated, before any modelling.

        Parameters
        ----------
        grid : array-like, optional
            The points at which to evaluate the densities. By default, the columns of `y`; for
            samples, an uneven grid that is finest where the mass lies.

        Returns
        -------
        pandas.DataFrame
            A row for each period up to the cutoff, and the grid as columns. The row of a missing
            period is NaN.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> forecaster.observed_densities(grid=[-30, 0, 30]).shape
        (14, 3)
        """
        return self._past_densities("observed", grid)

    def filtered_densities(self, grid: ArrayLike | None = None) -> pd.DataFrame:
        """Estimate each past period's underlying density from the periods up to and including it.

        The estimate comes from the main pipeline alone, without its partners.

        Parameters
        ----------
        grid : array-like, optional
            The points at which to evaluate the densities. By default, the columns of `y`; for
            samples, an uneven grid that is finest where the mass lies.

        Returns
        -------
        pandas.DataFrame
            A row for each period up to the cutoff, and the grid as columns.

        References
        ----------
        The LQD paper, equations (4) and (5), for the state-space models that are filtered.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> forecaster.filtered_densities(grid=[-30, 0, 30]).shape
        (14, 3)
        """
        return self._past_densities("filtered", grid)

    def smoothed_densities(self, grid: ArrayLike | None = None) -> pd.DataFrame:
        """Estimate each past period's underlying density from all periods, earlier and later.

        The estimate comes from the main pipeline alone, without its partners.

        Parameters
        ----------
        grid : array-like, optional
            The points at which to evaluate the densities. By default, the columns of `y`; for
            samples, an uneven grid that is finest where the mass lies.

        Returns
        -------
        pandas.DataFrame
            A row for each period up to the cutoff, and the grid as columns.

        References
        ----------
        The LQD paper, equation (5) and the simulation study in section 3.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> forecaster.smoothed_densities(grid=[-30, 0, 30]).shape
        (14, 3)
        """
        return self._past_densities("smoothed", grid)

    def _past_densities(self, view: str, grid: ArrayLike | None) -> pd.DataFrame:
        """Return the "observed", "filtered" or "smoothed" densities, in the user's units."""
        self.check_is_fitted()
        if self._is_vectorized:
            return each_series(self, lambda one: one._past_densities(view, grid), in_place=True)
        (engine, values), index = self._pipeline_and_rows(), self._model.history.index
        if view == "observed":
            densities = engine.source.densities(values)
            index = index[pd.notna(values).any(axis=1)]
        else:
            densities = engine.denoised(values, self._model.past_X(), view == "smoothed")
        if not isinstance(self._rows, Heights):
            densities = as_given(self._model.engine, engine.within_bounds(densities))
            frame = density_frame(densities, index, grid)
        elif grid is None:
            frame = pd.DataFrame(self._rows.grid.read(densities), index, self._columns)
        else:
            heights = self._rows.grid.read(densities)
            frame = density_frame(self._rows.grid.densities(heights), index, grid)
        return frame.reindex(self._model.history.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        quick = {"n_scenarios": 8, "n_points": 33}
        samples = {"observations": "samples", "reducer": FPCA(2), "partner": False}
        return [quick | {"pooling": "global"}, quick | samples]
