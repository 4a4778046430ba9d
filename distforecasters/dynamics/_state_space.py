"""A state-space model for each score, as in section 2 of the LQD paper.

Equation (4) of that paper is ξₜ = hₜ(αₜ) + εₜ, αₜ₊₁ = uₜ(αₜ) + ηₜ, for a score ξ with the state α
and Gaussian noise. Equation (5) is the linear case, ξₜ = Zₜ αₜ + εₜ, αₜ₊₁ = Tₜ αₜ + ηₜ.

`StateSpace` fits such models and runs a filter on them. The rest of the module estimates and
selects the built-in linear models, which are structural time series models (Harvey 1989). Each has
two states: a level, and a companion that is either a damped slope or an AR(1) component.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import groupby, product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._base.component import Stage
from .._base.local_level import LocalLevel
from .._base.seasons import SeasonalPeriods, harmonics, is_automatic
from .._numerics import kernels
from .._numerics.arrays import (
    Array,
    column_means,
    column_scales,
    correlation,
    matrix_root,
    observed_rows,
    steps_since,
    varying_columns,
)
from .._numerics.checks import check_choice
from ..filters import Filter, Gaussian, KalmanFilter, LinearMap, Run, System
from ._base import Dynamics, Track, covariances, no_regressors, total_log_likelihood
from ._maximum_likelihood import KALMAN_LIKE, Family, maximise, regression_step
from ._models import CustomModel, exponential_ar
from ._state_space_record import Record

# The number of simulated paths, which fix the moments of a nonlinear forecast to about 2%.
_PATHS = 2000

# The most alternations between estimating the regression and estimating the variances.
_ROUNDS = 6

ScoreModel = str | CustomModel


class Estimate(NamedTuple):
    """A fitted model of one score."""

    model: str
    values: Array  # of a structural model: the three variances, and then the damping
    coefficients: Array
    log_likelihood: float
    size: int  # the number of free parameters
    n_terms: int  # the number of terms in the log likelihood

    @property
    def aicc(self) -> float:
        """Akaike's information criterion, with the correction for small samples."""
        spare = self.n_terms - self.size - 1
        return 2 * (self.size * self.n_terms / spare - self.log_likelihood) if spare > 0 else np.inf


class Block(NamedTuple):
    """Neighbouring scores whose models have one form, so that a filter runs them as a batch."""

    columns: slice
    system: System


class FilterState(NamedTuple):
    """The filter's distribution of the next hidden state, and its position in the series."""

    belief: Any  # that of the first block of scores, which is usually the only one
    time: int
    informed: bool  # whether any period has been observed
    unseen: int = 0  # how many periods have been missing since the last observed one
    further_beliefs: tuple[Any, ...] = ()

    @property
    def beliefs(self) -> list[Any]:
        return [self.belief, *self.further_beliefs]


class StateSpace(Dynamics):
    """A state-space model for each score, fitted by maximum likelihood.

    A score is the sum of a hidden signal, the effects of the season and of `X`, and noise. The
    signal and the noise follow ξₜ = h(αₜ) + εₜ, αₜ₊₁ = u(αₜ) + ηₜ. The LQD paper's simulation uses
    a local level, which is ``StateSpace(model="level", sp=None)``. The choice among models, the
    season and the regressors are the package's additions.

    Parameters
    ----------
    model : str, LinearModel, NonlinearModel or list of these, default "auto"
        The model of the signal: one of your own, or one of the names below. A list has a model for
        each score, in the order of the forecaster's `scores_`.

        - "constant": a fixed mean.
        - "level": a random walk.
        - "ar": an AR(1) about a mean.
        - "trend": a random walk with a damped slope.
        - "level+ar": the sum of a random walk and an AR(1).
        - "auto": for each score, whichever of those five has the least AICc. Variances at long
          horizons allow for a wrong choice.
        - "smoothing": the better of "level" and "trend", which is exponential smoothing.
        - "exponential-ar": a nonlinear AR(1), whose coefficient changes with the distance from
          the mean.
    filter : str or Filter, default "kalman"
        The filter that infers the states.
    sp : "auto", number, list or None, default "auto"
        The seasonal period, in rows. "auto" looks for one of up to 60 rows. A list, such as ``[7,
        365.25]``, adds further cycles; "auto" takes those that are found. A model of your own is
        fitted as written: it gets a season only if you state a period here.
    estimation_filter : str or Filter, optional
        The filter whose likelihood is maximised. By default `filter`. If that is costly, name a
        quick one, such as "kalman" or "unscented".

    Attributes
    ----------
    models_ : list of str
        The name of each score's model. This and the arrays below follow `score_names`.
    observation_variance_ : array of shape (n_scores,)
        The variance of ε, or NaN if the noise varies in time.
    state_variance_ : array of shape (n_scores, n_states)
        The variances of η. The built-in linear models have two states: the level, then the slope or
        the AR(1) component. NaN marks a state that a model lacks, or noise that varies in time.
    parameters_ : dict of arrays of shape (n_scores,)
        "damping" for the built-in linear models, which is the coefficient of the slope or of the
        AR(1), and the named parameters of the others. NaN marks one that a score's model lacks.
    coefficients_ : array of shape (n_columns, n_scores)
        The regression coefficients of `X`.
    log_likelihood_ : array of shape (n_scores,)
        The log likelihood, conditional on the first observation.
    sp_ : number or None
        The seasonal period in use.

    References
    ----------
    The LQD paper, section 2, equations (4) and (5); section 3 for the estimation by maximum
    likelihood.

    Harvey (1989), for the structural models.

    Examples
    --------
    >>> import numpy as np
    >>> scores = np.random.default_rng(0).normal(size=(200, 1)).cumsum(axis=0)
    >>> dynamics = StateSpace(model="level").fit(scores)
    >>> dynamics.forecast(dynamics.track(scores).state, horizon=3).mean.shape
    (3, 1)
    >>> dynamics.estimates_.loc[0].index.tolist()
    ['observation_variance', 'level_variance']
    """

    _stages = {
        "filter": Stage("filter", KalmanFilter(), Filter),
        "estimation_filter": Stage("filter", None, Filter),
    }
    _local_level: LocalLevel | None = None
    _record: Record | None = None

    def __init__(
        self,
        model: ScoreModel | Sequence[ScoreModel] = "auto",
        filter: str | Filter = "kalman",
        sp: SeasonalPeriods = "auto",
        estimation_filter: str | Filter | None = None,
    ) -> None:
        self.model = model
        self.filter = filter
        self.sp = sp
        self.estimation_filter = estimation_filter
        super().__init__()

    def _resolve(self, name: str, value: object) -> Any:
        is_default = name == "estimation_filter" and value is None
        return super()._resolve(name, self.filter if is_default else value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "estimation_filter" not in state:
            import_module("distforecasters._saving.format_3").migrate_state_space(self)

    @property
    def seeks_seasons(self) -> bool:  # type: ignore[override]
        """Whether "auto" may remove smooth cycles. It must not for a model of the user's own."""
        models = self.model if isinstance(self.model, list | tuple) else [self.model]
        return not any(isinstance(model, CustomModel) for model in models)

    # Estimation.

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Choose and estimate each score's model."""
        X, models = no_regressors(len(scores), X), self._each_model(scores.shape[1])
        is_own = np.array([isinstance(model, CustomModel) for model in models])
        self.filter_ = self._stage("filter")
        self._mean, self._spread = column_means(scores), column_scales(scores)
        # A user's functions are written for the scores as they are.
        self._offset = np.where(is_own, 0.0, self._mean)
        self._scale = np.where(is_own, 1.0, self._spread)
        self._x_mean, self._x_scale = column_means(X), column_scales(X)
        self.sp_ = None if is_own.all() and is_automatic(self.sp) else self._period(scores, X)

        standard, design = (scores - self._offset) / self._scale, self._design(X, 0, len(scores))
        self._effects = np.zeros((design.shape[1], len(models)))
        self._blocks: list[Block] = []
        families, all_tried = [], []
        for columns in _runs_of_one_form(models):
            fit = self._fit_structural if _is_structural(models[columns][0]) else self._fit_custom
            family, tried = fit(models[columns], standard[:, columns], design)
            self._effects[:, columns] = np.array([each[0].coefficients for each in tried]).T
            self._blocks.append(Block(columns, family.build(family.values)))
            families.append(family)
            all_tried += tried

        rest, first = standard - design @ self._effects, observed_rows(scores).argmax()
        run = self._run(rest, None, 0)  # filtering: the LQD paper, section 2
        can_draw = self.filter_.draw(run.belief[0], 1, np.random.default_rng(0)) is not None
        self.is_gaussian = all(block.system.is_linear for block in self._blocks) or not can_draw
        self._local_level = LocalLevel.learn(scores, X, self.sp_) if self.model == "auto" else None
        self._one_step = self._scale**2 * run.variance.min(axis=0)
        self._correlation = correlation(((rest - run.mean) / np.sqrt(run.variance))[first + 1 :])
        log_jacobian = (observed_rows(scores).sum() - 1) * np.log(self._scale)
        self.log_likelihood_ = total_log_likelihood(run.log_likelihood, scores) - log_jacobian
        if not np.isfinite(self.log_likelihood_).all():
            raise ValueError("The model's likelihood is not finite. Check its starting values.")
        self._record = Record(families, all_tried, rest, X.copy(), self._scale, self._x_scale)
        self._publish(self._record)
        return self

    def _each_model(self, n_scores: int) -> list[ScoreModel]:
        """Check `model`, and return the model of each score."""
        given: Any = self.model
        models = given if isinstance(given, list | tuple) else [given] * n_scores
        if len(models) != n_scores:
            raise ValueError(
                f"model lists {len(models)} models for {n_scores} scores. A forecaster's scores_ "
                "shows them all: a location, a scale or a last value may precede the components."
            )
        for model in models:
            if not isinstance(model, CustomModel):
                check_choice("model", model, [*_CHOICES, *STRUCTURES, "exponential-ar"])
        return list(models)

    def _period(self, scores: Array, X: Array) -> float | None:
        """Return the seasonal period, of which two cycles must have been observed."""
        period = self.period_for(self.sp, scores, X)
        if not period or observed_rows(scores).sum() >= 2 * period:
            return period
        if not is_automatic(self.sp):
            raise ValueError(f"sp={self.sp} needs two full seasons; y has {len(scores)} periods.")
        return None

    def _fit_structural(
        self, models: list[Any], scores: Array, design: Array
    ) -> tuple[Family, list[list[Estimate]]]:
        """Select and estimate a built-in linear model of equation (5) for each score."""
        is_driver, tried = np.arange(design.shape[1]) < len(self._x_mean), []
        for model, series in zip(models, scores.T, strict=True):
            optional = [~is_driver] if model == "auto" or is_automatic(self.sp) else []
            optional += [is_driver] if model == "auto" else []
            # The variances are estimated by maximum likelihood, as in section 3 of the LQD paper.
            tried.append(select(_CHOICES.get(model, [model]), series, design, optional))
        chosen = [each[0] for each in tried]
        family, filter = structural_family(chosen), self._stage("estimation_filter")
        if type(filter) not in KALMAN_LIKE:  # maximise this filter's own likelihood
            variances = family.values[:, :-1]
            floor = 0.01 * variances.sum(axis=1, keepdims=True)
            variances[:] = np.where(variances > 0, np.maximum(variances, floor), 0)
            rest = scores - design @ np.array([each.coefficients for each in chosen]).T
            family = maximise(family, rest, filter)
        return family, tried

    def _fit_custom(
        self, models: list[Any], scores: Array, design: Array
    ) -> tuple[Family, list[list[Estimate]]]:
        """Fit one model of equation (4) or (5) to each score, by maximum likelihood.

        Any regression effects start at their least-squares values. They are corrected once for the
        fitted model's autocorrelation, and the model is fitted again.
        """
        is_own, filter = isinstance(models[0], CustomModel), self._stage("estimation_filter")
        model = models[0] if is_own else exponential_ar()
        seen, used = observed_rows(scores), varying_columns(design)
        if is_own and is_automatic(self.sp):
            used[len(self._x_mean) :] = False
        effects = np.zeros((design.shape[1], len(models)))
        centred = scores - column_means(scores)
        effects[used] = np.linalg.lstsq(design[seen][:, used], centred[seen])[0]
        rest = scores - design @ effects
        family = model._family(rest)
        for each in self.filter_, filter:  # let a faulty model raise before the optimiser runs
            each.run(family.build(family.values), rest[:1])
        family = maximise(family, rest, filter)
        if used.any():
            effects += regression_step(family, rest, design, effects.T != 0, filter)[0].T
            rest = scores - design @ effects
            family = maximise(family, rest, filter)

        name = type(model).__name__ if is_own else models[0]
        heights = family.log_likelihoods(family.values[None], rest, filter)[0]
        size, count = family.values.shape[1] + used.sum(), seen.sum() - 1
        fits = zip(family.values, effects.T, heights, strict=True)
        return family, [[Estimate(name, *fit, size, count)] for fit in fits]

    def _publish(self, record: Record) -> None:
        """Set the public estimates, in the units of the scores."""
        squares, n_drivers = self._scale**2, len(self._x_mean)
        n_states = max(block.system.state_noise.shape[1] for block in self._blocks)
        self.models_ = [tried[0].model for tried in record.tried]
        self.coefficients_ = self._effects[:n_drivers] / self._x_scale[:, None] * self._scale
        self.observation_variance_ = np.empty(len(squares))
        self.state_variance_ = np.full((len(squares), n_states), np.nan)
        self.parameters_: dict[str, Array] = {}
        for (columns, system), family in zip(self._blocks, record.families, strict=True):
            self.observation_variance_[columns] = system.observation_noise * squares[columns]
            noise = np.diagonal(system.state_noise, axis1=1, axis2=2) * squares[columns, None]
            self.state_variance_[columns, : noise.shape[1]] = noise
            for k in np.flatnonzero(~family.is_variance):
                values = self.parameters_.setdefault(family.names[k], np.full(len(squares), np.nan))
                values[columns] = family.values[:, k]

    # Tables for a report.

    def _record_and_labels(self) -> tuple[Record, Sequence[str | int]]:
        if self._record is None:
            raise AttributeError("Fit the model first. One saved by 0.3 has no such table.")
        return self._record, self.score_names or range(len(self.models_))

    @property
    def estimates_(self) -> pd.DataFrame:
        """A table with the `estimate` and the `std_error` of each free parameter of each score.

        The standard errors come from the observed information, and are computed on each access.
        They treat the scores and the choice of model as given. An estimate that fits no better than
        a bound, such as a variance of zero, is not asymptotically normal, and gets NaN.
        """
        record, labels = self._record_and_labels()
        filter, design = self._stage("estimation_filter"), self._design(record.X, 0, len(record.X))
        return record.estimates(labels, self.driver_names, design, filter)

    @property
    def selection_(self) -> pd.DataFrame:
        """A table of the models that were tried for each score, with the chosen one first.

        The columns say whether the model has a `season` and `drivers`, and give `n_parameters`, the
        `log_likelihood` after the first observation, the `aicc`, and whether it was `chosen`. The
        built-in linear models are compared by the Kalman filter's likelihood.
        """
        record, labels = self._record_and_labels()
        return record.selection(labels)

    # Filtering, forecasting and smoothing: the LQD paper, section 2.

    def _run(self, scores: Array, beliefs: list[Any] | None, time: int) -> Run:
        """Run the filter on each block. The result has a tuple of their beliefs."""
        runs = [
            self.filter_.run(block.system, scores[:, block.columns], beliefs and beliefs[k], time)
            for k, block in enumerate(self._blocks)
        ]
        after, *moments = zip(*runs, strict=True)
        return Run(after, *map(np.hstack, moments))

    def _design(self, X: Array | None, start: int, n_rows: int) -> Array:
        """Return the standardised regressors and the seasonal harmonics, from period `start` on."""
        exogenous = (no_regressors(n_rows, X) - self._x_mean) / self._x_scale
        if not self.sp_:
            return exogenous
        return np.hstack([exogenous, harmonics(start + np.arange(n_rows), self.sp_)])

    def _known_part(self, X: Array | None, start: int, n_rows: int) -> Array:
        """Return the deterministic part of the scores: the offset and the regression effects."""
        return self._offset + self._scale * (self._design(X, start, n_rows) @ self._effects)

    def track(
        self, scores: Array, X: Array | None = None, state: FilterState | None = None
    ) -> Track:
        """Run the filter over the rows, and return its state and one-step forecasts."""
        time, informed, unseen = state[1:4] if state else (0, False, 0)
        known = self._known_part(X, time, len(scores))
        run = self._run((scores - known) / self._scale, state and state.beliefs, time)
        mean, variance = known + self._scale * run.mean, self._scale**2 * run.variance
        seen = observed_rows(scores)
        steps = steps_since(seen, unseen)
        if self._local_level is not None:
            variance += self._local_level.extra(steps[:-1], variance - self._one_step)
        if not informed:  # a vague prior is no forecast: use the scores' own mean and variance
            blind = slice(seen.argmax() + 1 if seen.any() else None)
            mean[blind], variance[blind] = self._mean, self._spread**2
        informed = informed or bool(seen.any())
        first, further = run.belief[0], run.belief[1:]
        state = FilterState(first, time + len(scores), informed, int(steps[-1]) - 1, further)
        return Track(state, Gaussian(mean, covariances(variance, self._correlation)))

    def forecast(self, state: FilterState, horizon: int, X: Array | None = None) -> Gaussian:
        """Forecast by running the filter over missing rows.

        The scores are correlated as their one-step errors were in training. After the first step, a
        nonlinear model's moments are those of simulated paths.
        """
        missing = np.full((horizon, len(self._mean)), np.nan)
        mean, covariance = self.track(missing, X, state).predicted
        if not self.is_gaussian and horizon > 1:
            paths = self.simulate(state, horizon, X, _PATHS, np.random.default_rng(0))[:, 1:]
            mean[1:] = paths.mean(axis=0)
            covariance[1:] = covariances(paths.var(axis=0), self._correlation)
        return Gaussian(mean, covariance)

    def simulate(
        self,
        state: FilterState,
        horizon: int,
        X: Array | None,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Draw paths. A nonlinear model's equations are run on states drawn from the filter."""
        if self.is_gaussian:
            return super().simulate(state, horizon, X, n_paths, random)
        root = matrix_root(self._correlation)
        states: list[Any] = [self.filter_.draw(each, n_paths, random) for each in state.beliefs]
        n_states = max(each.shape[2] for each in states)
        paths = np.empty((n_paths, horizon, len(root)))
        for step, time in enumerate(range(state.time, state.time + horizon)):
            draws = (random.standard_normal((1 + n_states, n_paths, len(root))) @ root).T
            for k, block in enumerate(self._blocks):
                system, noise = block.system.at(time), draws[block.columns]
                # Equation (4): the observation equation, and then the state equation.
                errors = np.sqrt(system.observation_noise)[:, None] * noise[..., 0]
                signal = system.observation(states[k], time)[:, :, 0]
                paths[:, step, block.columns] = (signal + errors).T
                shocks = noise[..., 1 : 1 + states[k].shape[2]] @ matrix_root(system.state_noise)
                states[k] = system.transition(states[k], time) + shocks
        if not np.isfinite(paths).all():
            raise ValueError(f"The model's simulated paths explode within {horizon} periods.")
        return self._known_part(X, state.time, horizon) + self._scale * paths

    def denoise(self, scores: Array, X: Array | None = None, smooth: bool = False) -> Array:
        """Return the filtered or smoothed signal, with the regression effects added back."""
        return self.signal(scores, X, smooth)[0]

    def signal(
        self, scores: Array, X: Array | None = None, smooth: bool = False
    ) -> tuple[Array, Array]:
        """Return the signal's mean and variance, which take the parameters as known."""
        known = self._known_part(X, 0, len(scores))
        rest, moments = (scores - known) / self._scale, np.empty((2, *scores.shape))
        infer = self.filter_.smooth if smooth else self.filter_.filter
        for columns, system in self._blocks:
            for time, belief in enumerate(infer(system, rest[:, columns])):
                moments[:, time, columns] = self.filter_.signal(system.at(time), belief, time)
        if not np.isfinite(moments).all():
            raise ValueError(
                f"{self.filter_!r} gave a signal that is not finite. If the noise varies in time, "
                "its smoother must read each period's from system.at(time)."
            )
        mean, variance = known + self._scale * moments[0], self._scale**2 * moments[1]
        if not smooth:  # before any observation there is only the vague prior, as in `track`
            blind = slice(observed_rows(scores).argmax())
            mean[blind], variance[blind] = self._mean, self._spread**2
        return mean, variance


def _is_structural(model: ScoreModel) -> bool:
    return isinstance(model, str) and model != "exponential-ar"


def _runs_of_one_form(models: list[ScoreModel]) -> list[slice]:
    """Group neighbouring scores that all have built-in linear models, or all have the same one."""
    forms = ["structural" if _is_structural(model) else model for model in models]
    # Objects are told apart by identity, since their parameters may be arrays and functions.
    runs = groupby(forms, key=lambda form: form if isinstance(form, str) else id(form))
    stops = np.cumsum([len(list(run)) for _, run in runs]).tolist()
    return list(map(slice, [0, *stops], stops))


class Structure(NamedTuple):
    """The specification of a built-in linear model, in the terms of `kernels.structural`."""

    # Whether the level's variance, the companion's variance and the damping are estimated.
    free: tuple[bool, bool, bool]
    slope: bool  # whether the companion is a slope, rather than an AR(1) component
    starts: tuple[tuple[float, ...], ...]  # the starting values to try for each parameter


STRUCTURES = {
    "constant": Structure((False, False, False), False, ((0,), (0,), (0,))),
    "level": Structure((True, False, False), False, ((-12, -8, -5, -2, 1, 6), (0,), (0,))),
    "ar": Structure((False, True, True), False, ((0,), (-4, -1, 3), (-0.6, 0.3, 1, 2.2))),
    "trend": Structure((True, True, True), True, ((-6, -1, 3), (-9, -5, -1, 3), (0,))),
    "level+ar": Structure((True, True, True), False, ((-6, -2, 1), (0, 4), (0.3, 0.9))),
}
# The models among which the AICc chooses. In their steady states, "level" is simple exponential
# smoothing and "trend" is the damped trend method.
_CHOICES = {"auto": list(STRUCTURES), "smoothing": ["level", "trend"]}


# The parameters of these models. The companion's variance is named after its kind.
_PARAMETERS = ["observation_variance", "level_variance", "ar_variance", "slope_variance", "damping"]


def estimate(model: str, series: Array, design: Array, used: Array) -> Estimate:
    """Fit one structural model by maximum likelihood, with the regressors that `used` marks.

    Generalised least squares for the coefficients alternates with a search for the variances.
    """
    kernel, structure = kernels.structural, STRUCTURES[model]
    shape = np.array(structure.free), structure.slope
    starts = np.array(list(product(*structure.starts)), dtype=float)
    missing = np.isnan(series)
    columns = np.where(missing, np.nan, np.vstack([series, design.T[used]]))
    whitened, slopes, rank = np.empty_like(columns), np.zeros(used.sum()), 0
    parameters, deviance = starts[len(starts) // 2], np.inf
    for _ in range(_ROUNDS if used.any() else 1):
        if used.any():  # generalised least squares at the current variances
            for column, out in zip(columns, whitened, strict=True):
                kernel.whiten(column, parameters, *shape, out)
            slopes, _, rank, _ = np.linalg.lstsq(whitened[1:].T, whitened[0], rcond=1e-8)
        rest = columns[0] - slopes @ columns[1:]
        parameters = kernel.optimise(rest, starts, *shape)
        previous, deviance = deviance, kernel.whiten(rest, parameters, *shape, whitened[0])
        starts = parameters[None]
        if previous - deviance < 1e-3:
            break

    count = int((~missing).sum()) - 1
    scale = max(whitened[0] @ whitened[0] / count, 1e-24) if count > 0 else 1.0
    *shares, damping = kernel.unpack(parameters, *shape)
    coefficients = np.zeros(len(used))
    coefficients[used] = slopes
    size = 1 + sum(structure.free) + int(rank)
    log_likelihood = -(deviance + count * (1 + np.log(2 * np.pi))) / 2
    values = np.array([*scale * np.array(shares), damping])
    return Estimate(model, values, coefficients, log_likelihood, size, count)


def select(
    models: list[str], series: Array, design: Array, optional: list[Array]
) -> list[Estimate]:
    """Fit the model with the least AICc, then drop optional regressors that do not lower it.

    Each array in `optional` marks columns that are kept or dropped together. Return all the fits,
    with the chosen one first.
    """
    used = varying_columns(design)
    tried = [estimate(model, series, design, used) for model in models]
    tried.sort(key=lambda fit: fit.aicc)
    for columns in (columns for columns in optional if (used & columns).any()):
        plainer = estimate(tried[0].model, series, design, used & ~columns)
        if plainer.aicc <= tried[0].aicc:
            tried, used = [plainer, *tried], used & ~columns
        else:
            tried.append(plainer)
    return tried


def structural_family(fits: list[Estimate]) -> Family:
    """Return the fitted structural models as a function of the `_PARAMETERS`."""
    structures = [STRUCTURES[fit.model] for fit in fits]
    columns = [0, 1, 2, 2, 3]  # the companion's variance serves for both of its kinds
    is_free = np.array([(True, *each.free) for each in structures])[:, columns]
    is_slope = np.array([each.slope for each in structures])
    is_free[:, 2:4] &= np.column_stack([~is_slope, is_slope])
    limits = np.tile([[[0.0]], [[np.inf]]], is_free.shape)
    limits[..., -1] = np.where(is_slope, [[0.8], [0.98]], [[-0.999], [0.999]])  # as in `unpack`
    return Family(
        build=StructuralModels(is_slope),
        names=_PARAMETERS,
        values=np.array([fit.values for fit in fits])[:, columns] * is_free,
        is_free=is_free,
        limits=limits,
        is_variance=np.array([name != "damping" for name in _PARAMETERS]),
    )


@dataclass(frozen=True, eq=False)
class StructuralModels:
    """Builds structural models as a batch of linear systems: the LQD paper, equation (5).

    The level has a diffuse prior, and the companion starts from its stationary distribution.
    """

    is_slope: Array  # whether each model's companion is a slope

    def __call__(self, values: Array) -> System:
        """Take a row of the `_PARAMETERS` for each system. The rows cycle through the models."""
        noise, level, ar, slope_noise, damping = values.T
        slope, companion = np.resize(self.is_slope, len(values)).astype(float), ar + slope_noise
        zero, one = np.zeros_like(slope), np.ones_like(slope)
        vague = kernels.structural.VAGUE * (noise + level + companion)
        variances = np.column_stack([level, companion])
        prior = np.column_stack([vague, companion / (1 - damping**2)])
        return System(
            initial=Gaussian(np.zeros((len(slope), 2)), prior[:, None] * np.eye(2)),
            transition=LinearMap(np.array([[one, slope], [zero, damping]]).transpose(2, 0, 1)),  # T
            observation=LinearMap(np.array([[one, 1 - slope]]).transpose(2, 0, 1)),  # Z
            state_noise=variances[:, None] * np.eye(2),  # the variance of η
            observation_noise=noise,  # the variance of ε
        )
