"""The default density pipeline: the LQD method with calibrated uncertainty about the scores.

With the default stages, densities go through the log quantile density transform of Petersen and
Müller (2016) and principal components, and each score gets a state-space model. The map from scores
back to densities is nonlinear, so the forecast is not the density at the forecast scores. It is the
average density over scenarios for the scores. `ScaledDynamics` gives the size of the scores'
errors, and `Shocks` gives their joint distribution.
"""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.backtest import RoughTargets, Targets, Validation, refit_origins, replay
from .._base.member import Context
from .._base.rows import GivenDensities
from .._numerics.arrays import (
    Array,
    column_means,
    correlation,
    matrix_root,
    observed_rows,
    scatter_rows,
)
from .._numerics.checks import check_count, check_size
from .._numerics.densities import Densities
from .._numerics.predictions import Prediction, concatenate
from .._papers.lqd import LqdMethod
from ..dynamics import Dynamics
from ..dynamics._base import SeasonallyAdjusted, adjusted, with_log_drivers
from ..filters import Gaussian
from .calibration import OWN_ERRORS, ConditionalScale, RecentErrors
from .support import ScoresOnChosenSupport, Support


def _standardise(errors: Array) -> Array:
    errors = errors - errors.mean(axis=0)
    return errors / np.maximum(errors.std(axis=0), 1e-9)


@dataclass(frozen=True, eq=False)
class Shocks:
    """Equally likely error vectors for the scores, with mean 0 and variance 1 in every score.

    They are a smoothed bootstrap (Silverman and Young 1987) of past errors. A density depends on
    all its scores at once, so the bootstrap keeps their skew and their dependence.
    """

    rows: Array

    @classmethod
    def learn(cls, errors: Array, count: int) -> "Shocks":
        """Make `count` shocks from the latest errors, with more smoothing if there are few."""
        errors = errors[observed_rows(errors)][1:][-count:]
        noise = np.random.default_rng(0).standard_normal((count, errors.shape[1]))
        if len(errors) < 3:
            return cls(_standardise(noise) * min(len(errors), 1))  # one period shows no spread
        # The bandwidth is a little below the usual n^(−1/5), so that skew survives.
        errors, bandwidth = _standardise(errors), len(errors) ** -0.3
        reused = errors[::-1][np.arange(count) % len(errors)]
        noise = noise @ matrix_root(correlation(errors))
        return cls(_standardise(np.sqrt(1 - bandwidth**2) * reused + bandwidth * noise))

    def thinned(self, count: int) -> "Shocks":
        """Select `count` shocks at evenly spaced ranks of the first score, and standardise them."""
        places = ((np.arange(count) + 0.5) / count * len(self.rows)).astype(int)
        return Shocks(_standardise(self.rows[np.argsort(self.rows[:, 0])[places]]))


# An outlier counts as at most this many standard deviations in a score's usual error.
_LARGEST = 4.0


class ScaledState(NamedTuple):
    dynamics: Any
    recent: RecentErrors


class Moments(NamedTuple):
    """The forecast mean and standard deviation of the scores, as (periods, scores) arrays."""

    mean: Array
    deviation: Array


def _moments(predicted: Gaussian) -> Moments:
    return Moments(predicted.mean, np.sqrt(np.maximum(predicted.variance, 1e-300)))


@dataclass(frozen=True, eq=False)
class ScaledDynamics:
    """Dynamics whose forecast standard deviations follow the size of their recent errors."""

    dynamics: Dynamics | SeasonallyAdjusted
    scale: ConditionalScale
    # For each score, the ratio of its out-of-sample error to the standard deviation that the
    # dynamics state.
    sizes: Array
    n_rows: int  # the number of training rows, whose errors are smaller than future ones
    optimism: float  # the ratio of out-of-sample errors to training errors

    @classmethod
    def learn(
        cls, dynamics: Dynamics | SeasonallyAdjusted, scores: Array, X: Array, optimism: float
    ) -> "ScaledDynamics":
        """Estimate the scale from the fitted dynamics' training errors, inflated by `optimism`."""
        mean, deviation = _moments(dynamics.track(scores, X, None)[1])
        errors = (scores - mean) / deviation
        squares = column_means(np.minimum(np.abs(errors), _LARGEST) ** 2)
        sizes = np.sqrt(OWN_ERRORS[0] + (1 - OWN_ERRORS[0]) * squares)
        scale = ConditionalScale.learn(optimism * errors, OWN_ERRORS)
        return cls(dynamics, scale, optimism * sizes, len(scores), optimism)

    def track(
        self, scores: Array, X: Array, state: ScaledState | None = None
    ) -> tuple[ScaledState, Moments]:
        """Return the state after the rows, and their one-step forecasts."""
        inner, recent = state or (None, None)
        inner, predicted = self.dynamics.track(scores, X, inner)
        mean, deviation = _moments(predicted)
        errors = (scores - mean) / deviation
        errors[: self.n_rows if state is None else 0] *= self.optimism
        recent, before = self.scale.follow(errors, recent)
        factors = self.sizes * self.scale.factors(before, mean)
        return ScaledState(inner, recent), Moments(mean, factors * deviation)

    def forecast(self, state: ScaledState, steps: Array, X: Array) -> Moments:
        mean, deviation = _moments(self.dynamics.forecast(state.dynamics, steps[-1], X))
        factors = self.scale.factors(self.scale.ahead(state.recent, steps), mean[steps - 1])
        return Moments(mean[steps - 1], self.sizes * factors * deviation[steps - 1])

    def shocks(self, state: ScaledState, steps: Array, X: Array, count: int) -> Array:
        """Simulate errors (steps, count, scores), in the dynamics' own standard deviations."""
        mean, deviation = _moments(self.dynamics.forecast(state.dynamics, steps[-1], X))
        random = np.random.default_rng(0)
        paths = self.dynamics.simulate(state.dynamics, steps[-1], X, count, random)
        return ((paths - mean) / deviation)[:, steps - 1].swapaxes(0, 1)


_ROUGH_SCENARIOS = 32  # enough to place the 2% and 98% quantiles of the errors
_TRIAL_SCENARIOS = 12  # enough scenarios to weight a forecast, at a twentieth of the cost
# At most this many periods, and a third of all, are held out; more would leave the parameters
# stale.
_TRIAL_PERIODS = 60
_MOST_OPTIMISM = 5.0  # a larger ratio points to a structural break, and not to overfitting
# A scenario may be up to three times as wide as the widest period or the forecast.
_LOG_WIDER = np.log(3)
_SCENARIOS_PER_BATCH = 500  # bounds the memory
_RECENT_ROWS = 100  # periods from which the reconstruction error is estimated


class Trial(NamedTuple):
    """A hold-out fit: the pipeline fitted before `origin`, and its scores for all periods."""

    pipeline: "DensityPipeline"
    scores: Array
    origin: int

    def hindcasts(self, X: Array, targets: list[Targets]) -> list[tuple[Targets, Prediction]]:
        """Return the part of each of the targets that is held out, with its forecasts."""
        later = [Targets(periods[periods >= self.origin], step) for periods, step in targets]
        return list(zip(later, self.pipeline.hindcast_scores(self.scores, X, later), strict=True))


class Fit(NamedTuple):
    state: ScaledState
    scores: Array
    trial: Trial | None  # None if the rows are too few


@dataclass(eq=False, kw_only=True)
class DensityPipeline(ScoresOnChosenSupport, LqdMethod):
    """The LQD method, with seasonal adjustment, calibrated errors and an average over scenarios."""

    n_scenarios: int
    may_log_drivers: bool = False
    support: Support = field(init=False)

    @property
    def running(self) -> Dynamics | SeasonallyAdjusted:
        """The dynamics, wrapped in any seasonal adjustment and any log transform of the drivers."""
        return self._adjusted

    def fit(self, rows: Array, X: Array, context: Context) -> ScaledState:
        return self.fit_with_trial(rows, X, context, context.kind.targets(rows)[0].periods).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        state, _, trial = self.fit_with_trial(rows, X, context, targets[0].periods)
        if trial is None:
            return Validation(state, [None] * len(targets))
        return Validation(state, [forecast for _, forecast in trial.hindcasts(X, targets)])

    def fit_with_trial(self, rows: Array, X: Array, context: Context, periods: Array) -> Fit:
        """Fit a copy with the latest of the `periods` held out, and then fit to all rows."""
        n_points = self.working_points(len(rows))
        check_size(n_points * check_count("n_scenarios", self.n_scenarios), "cells", "n_scenarios")
        self.source.fit(rows)
        seen = self.source.usable(rows)
        densities = self.source.densities(rows[seen])
        held_back = periods[len(periods) - min(seen.sum() // 3, _TRIAL_PERIODS, len(periods)) :]
        trial = self._trial(densities, seen, X, context, refit_origins(seen, held_back, 1))
        scores = self.fit_stages(densities, seen, X, context)
        state = self._calibrate(rows, scores, X, 1.0 if trial is None else _optimism(trial, X))
        if trial is not None:
            trial.pipeline.unexplained = self.unexplained
        return Fit(state, scores, trial)

    def _trial(
        self, densities: Densities, seen: Array, X: Array, context: Context, origins: Array
    ) -> Trial | None:
        """Fit a copy to the periods before the first of `origins`; return None if that fails."""
        if not len(origins):
            return None
        origin, count = int(origins[0]), min(self.n_scenarios, _TRIAL_SCENARIOS)
        names = "transformer", "reducer", "dynamics"
        stages = {name: deepcopy(getattr(self, name)) for name in names}
        early, n_early = replace(self, **stages), int(seen[:origin].sum())
        try:
            own = early.fit_stages(densities[:n_early], seen[:origin], X[:origin], context)
        except ValueError:  # so few rows cannot be fitted; any other fault recurs with all rows
            return None
        early._calibrate(None, own, X[:origin], 1.0)
        early.shocks = early.shocks.thinned(count) if count < self.n_scenarios else early.shocks
        if n_early == len(densities):  # the periods held back have too few draws
            return None
        later = scatter_rows(early._scores_of(densities[n_early:]), seen[origin:])
        return Trial(early, np.vstack([own, later]), origin)

    def _fit_dynamics(self, scores: Array, X: Array, context: Context) -> None:
        log_scales = scores[observed_rows(scores), : self.support.n_anchors][:, -1:]
        self.widest = log_scales.max(initial=-np.inf)  # the largest log scale in training
        self._adjusted = adjusted(self.dynamics, scores, X, context)
        if self.may_log_drivers:
            self._adjusted = with_log_drivers(self._adjusted, scores, X, context.season)
        self.running.fit(scores, X)

    def _calibrate(
        self, rows: Array | None, scores: Array, X: Array, optimism: float
    ) -> ScaledState:
        """Estimate the size and the distribution of the scores' errors, and return the state.

        For given densities, also estimate the variance of the heights that the scores leave
        unexplained.
        """
        # Models saved in format 2 hold another class here.
        self.scaled: Any = ScaledDynamics.learn(self.running, scores, X, optimism)
        state, (mean, deviation) = self.scaled.track(scores, X)
        self.shocks = Shocks.learn((scores - mean) / deviation, self.n_scenarios)
        self.unexplained: Array | float = 0.0
        if rows is not None and isinstance(self.source, GivenDensities):
            recent = np.flatnonzero(observed_rows(rows))[-_RECENT_ROWS:]
            rebuilt = self.source.grid.read(self.densities(scores[recent]))
            self.unexplained = np.mean((rows[recent] - rebuilt) ** 2, axis=0)
        return state

    def observe(self, rows: Array, X: Array, state: ScaledState | None = None) -> ScaledState:
        return self.scaled.track(self.scores(rows), X, state)[0]

    def forecast(self, state: ScaledState, steps: Array, X: Array) -> Prediction:
        mean, deviation = self.scaled.forecast(state, steps, X)
        shocks = np.broadcast_to(self.shocks.rows, (len(steps), *self.shocks.rows.shape))
        if not self.dynamics.is_gaussian and steps[-1] > 1:
            own = self.scaled.shocks(state, steps, X, shocks.shape[1])
            shocks = np.where(steps[:, None, None] > 1, own, shocks)
        return self._average(mean, deviation, shocks)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        return self.hindcast_scores(self.scores(rows), X, [targets])[0]

    def hindcast_scores(self, scores: Array, X: Array, targets: list[Targets]) -> list[Prediction]:
        """Forecast each of the targets as `hindcast` does, from scores that are already computed.

        One forecast from each origin serves all the longer horizons.
        """
        far = [(np.maximum(periods - step, 0) + 1, step) for periods, step in targets if step > 1]
        origins = np.unique(np.concatenate([np.empty(0, int), *(each for each, _ in far)])).tolist()
        states = replay(
            lambda new, state: self.scaled.track(scores[new], X[new], state)[0], origins
        )
        paths = {}
        for origin, state in zip(origins, states, strict=True):
            ahead = X[origin : origin + max(step for _, step in far)]
            paths[origin] = np.array(self.scaled.forecast(state, np.arange(len(ahead)) + 1, ahead))

        def moments(periods: Array, step: int) -> Array:
            if step == 1:
                return np.array(self.scaled.track(scores, X)[1])[:, periods]
            starts = np.maximum(periods - step, 0) + 1
            return np.stack([paths[k][:, t - k] for t, k in zip(periods, starts, strict=True)], 1)

        is_rough = isinstance(targets[0], RoughTargets) and len(self.shocks.rows) > _ROUGH_SCENARIOS
        shocks = self.shocks.thinned(_ROUGH_SCENARIOS) if is_rough else self.shocks
        found = (moments(*each) for each in targets)
        return [self._average(mean, deviation, shocks.rows) for mean, deviation in found]

    def _average(self, mean: Array, deviation: Array, shocks: Array) -> Prediction:
        """Average each period's density over its scenarios, which all periods may share."""
        count, parts = shocks.shape[-2], []
        step = max(_SCENARIOS_PER_BATCH // count, 1)
        for start in range(0, len(mean), step):
            rows = slice(start, start + step)
            own = shocks[rows] if shocks.ndim == 3 else shocks
            scores = mean[rows, None] + deviation[rows, None] * own
            if self.support.n_anchors:  # cap the log scale, or the scale might have no finite mean
                last = self.support.n_anchors - 1
                limits = np.maximum(mean[rows, last], self.widest)[:, None] + _LOG_WIDER
                scores[..., last] = np.minimum(scores[..., last], limits)
            scenarios = self.densities(scores.reshape(-1, scores.shape[2]))
            parts.append(self.source.summarise(scenarios, count, self.unexplained))
        return concatenate(parts)


def _optimism(trial: Trial, X: Array) -> float:
    """Return the ratio of the dynamics' held-out errors to their training errors, at least 1."""
    mean, deviation = _moments(trial.pipeline.running.track(trial.scores, X, None)[1])
    sizes = np.abs(trial.scores - mean) / deviation
    training, unseen = map(column_means, np.split(sizes, [trial.origin]))
    return float(np.clip(np.median(unseen / np.maximum(training, 1e-9)), 1, _MOST_OPTIMISM))
