"""The dynamic joint density of a value and its predictor (Zes 2010), as a member.

A `Predictor` supplies ξ for each period, and the one-step forecast is the conditional density of y
given ξ. Further ahead ξ may be uncertain, so the conditionals are averaged over simulated paths. At
long horizons a second joint density, based on `X` alone, may take over.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._base.backtest import Targets, replay
from ..._base.member import Context, Member, Share
from ..._numerics.arrays import Array, Bounds, sorted_quantiles, steps_since
from ..._numerics.densities import Densities, interleave, mix, stack, truncate
from ..._papers.joint_density import Learnt, Slices
from ...costs import Forecasts
from ...predictors._base import N_PATHS, Predictor
from ...predictors._drivers import REACH
from .axes import CALM, Pairs
from .far_ahead import LongHorizonModel, Paths, learn_long_horizon
from .tuning import Tuned, Tuner

_TYPICAL_VALUES = 32  # quantiles of ξ over which the forecast is averaged when ξ is missing
_REPORTED_PERIODS = 200  # latest periods that give the summary's errors, to within a tenth
_OVERWHELMING = 1e15  # a prior sample size beside which the data count for nothing
_ROUGH_LEVELS = np.r_[0, 0.01, np.linspace(0.05, 0.95, 19), 0.99, 1]
# While paths coast, every 17th step still gets a full draw. A prime avoids the usual seasons.
_REFRESH = 17
Part = tuple[Array, Densities]  # positions among the requested periods, and their forecasts


class JointState(NamedTuple):
    """The state at the last observed period, so that a gap since then widens the forecast."""

    learnt: Learnt
    predictor: Any  # the predictor's own state
    waiting: Array  # the rows of X since the last observed period
    volatility: Array = CALM
    recent_X: Array | None = None  # the last few rows of X up to that period


class _Trial(NamedTuple):
    """A fitted predictor, with its state, its pairs (ξ, y) and the surface tuned on them."""

    predictor: Predictor
    state: Any
    pairs: Pairs
    tuned: Tuned


@dataclass(eq=False)
class JointDensity(Member):
    """The member that forecasts y by its conditional density given a predictor ξ."""

    predictors: list[Predictor]  # candidates; the one with the lowest mean cost is kept
    tuner: Tuner
    has_long_horizon: bool  # whether a model of X alone may take over far ahead
    forecasts = ("samples",)
    takes_missing_X = True
    has_parts = True
    learns_online = True
    is_rough = False  # if so, the paths have a coarse table, and their histogram is the forecast
    # Paths coast through the steps that are further than this from the origin and from the next
    # step that is asked for.
    exact_steps = 500

    @property
    def bounds(self) -> Bounds:
        return self.tuner.bounds

    @property
    def takes_scenarios(self) -> bool:  # type: ignore[override]
        return self.predictor.takes_scenarios

    def rough(self) -> Self:
        member = copy(self)
        member.is_rough = True
        return member

    def fit(self, rows: Array, X: Array, context: Context) -> JointState:
        end = _last_observed(rows[:, 0])
        for predictor in self.predictors:
            predictor.context = context
        y, waiting, X = rows[:end, 0], X[end:], X[:end]
        self.predictor, state, pairs, (self.surface, self.tried) = self._best_predictor(y, X)
        self.seen = float(np.nanmin(y)), float(np.nanmax(y))
        self.long_horizon: list[LongHorizonModel] = []
        if self.has_long_horizon and self.predictor.feeds_back:
            self.long_horizon = learn_long_horizon(pairs, X, self.predictor, self.tuner)
        sample = pairs.x[pairs.complete][:: max(len(y) // 10_000, 1)]
        self.typical = np.quantile(sample, (np.arange(_TYPICAL_VALUES) + 0.5) / _TYPICAL_VALUES)
        learnt, volatility = self._learn(pairs, self.surface.start(), CALM)
        self.shares = self.shares_after(learnt, pairs if self.tried else None)
        return JointState(learnt, state, waiting, volatility, X[-REACH:].copy())

    @property
    def far_step(self) -> int | None:  # type: ignore[override]
        return min((model.first_step for model in self.long_horizon), default=None)

    def shares_after(self, learnt: Learnt, pairs: Pairs | None) -> list[Share]:
        """Report the weights and the CRPS of the joint density and of its Student t prior.

        The surface learns online, so each forecast of the `pairs` is made before its pair is seen.
        """

        def error(prior_size: float) -> float:
            if pairs is None:
                return np.nan
            latest = pairs.complete & (np.cumsum(pairs.complete[::-1])[::-1] <= _REPORTED_PERIODS)
            alone = replace(self.surface, prior_size=prior_size)
            return replace(self.tuner, cost=Forecasts.crps).mean_cost(alone, pairs, latest)

        student = self.surface.student_share(np.array([learnt.n_seen])).item()
        far = float(not self.long_horizon)
        shares = [Share("joint density", 1 - student, far * (1 - student), error(0))]
        if student:
            shares.append(Share("Student t", student, far * student, error(_OVERWHELMING)))
        return shares + [Share("joint density on X alone", 0.0, 1.0)] * bool(self.long_horizon)

    def _best_predictor(self, y: Array, X: Array) -> _Trial:
        """Tune a surface for each predictor, and return the one of least cost on common periods."""
        trials: list[_Trial] = []
        for predictor in self.predictors:
            x, state = predictor.fit(y, X)
            pairs = self._pairs(predictor, x, y)
            if pairs.complete.any() or not trials:
                trials.append(_Trial(predictor, state, pairs, self.tuner.tune(pairs, predictor)))
        shared = np.all([trial.pairs.complete for trial in trials], axis=0)
        if len(trials) == 1 or not shared.any():
            return trials[0]
        return min(trials, key=lambda t: self.tuner.mean_cost(t.tuned.surface, t.pairs, shared))

    def _unseen(self, predictor: Predictor, y: Array, resumes: bool = False) -> Array:
        """Count the missing values just before each period, which the predictor had to impute.

        Missing values at the start count only if `resumes`, that is, if `y` continues a series.
        """
        if not predictor.feeds_back:
            return np.broadcast_to(0, y.shape)
        unseen = steps_since(~np.isnan(y), 0)[:-1] - 1
        return np.where((unseen < np.arange(len(y))) | resumes, unseen, 0)

    def _pairs(self, predictor: Predictor, x: Array, y: Array, resumes: bool = False) -> Pairs:
        """Pair ξ with y, and give a period after a gap the error scale of a multi-step forecast."""
        unseen = self._unseen(predictor, y, resumes)
        if not unseen.any():
            return Pairs(x, y)
        return Pairs(x, y, np.sqrt(predictor.variance_growth(unseen.max() + 1))[unseen])

    def _learn(self, pairs: Pairs, learnt: Learnt, volatility: Array) -> tuple[Learnt, Array]:
        scales, volatility = self.surface.axes.scales(pairs, learnt.time, volatility)
        return self.surface.learn(pairs.x, pairs.y, scales, learnt)[0], volatility

    def predictor_values(self, values: Array, X: Array) -> Array:
        """Return ξ for each period of a series, from its start."""
        return self.predictor.track(values[:, 0], X, None)[0]

    def observe(self, rows: Array, X: Array, state: JointState | None = None) -> JointState:
        before = state or JointState(self.surface.start(), None, X[:0])
        y = np.r_[np.full(len(before.waiting), np.nan), rows[:, 0]]
        X = np.vstack([before.waiting, X])
        if not (end := _last_observed(y) or (0 if state else 1)):
            return before._replace(waiting=X)
        x, predictor = self.predictor.track(y[:end], X[:end], before.predictor)
        pairs = self._pairs(self.predictor, x, y[:end], resumes=state is not None)
        learnt, volatility = self._learn(pairs, before.learnt, before.volatility)
        recent = X[:end] if before.recent_X is None else np.vstack([before.recent_X, X[:end]])
        return JointState(learnt, predictor, X[end:], volatility, recent[-REACH:].copy())

    def scales(self, x: Array, state: JointState) -> Array:
        """Return the conditional scale of the next period at each of these values of ξ."""
        foreseen = self.surface.axes.scale.foreseen(x, np.array([state.learnt.time]))
        return state.volatility[0] * foreseen

    def conditionals(self, x: Array, scales: Array, learnt: Learnt) -> Densities:
        """Return the density of y at each value of ξ, truncated to the bounds."""
        slices = self.surface.slices(x, learnt)
        return truncate(self.surface.conditionals(x, scales, slices), self.bounds)

    def forecast(self, state: JointState, steps: Array, X: Array) -> Densities:
        steps, given = steps + len(state.waiting), X
        # A long-horizon model may read a few later rows of X, which are NaN beyond the horizon.
        gap, count = len(state.waiting), len(state.waiting) + given.shape[-2]
        length = max(steps[-1] + REACH, count) if self.long_horizon else count
        X = np.full((*given.shape[:-2], length, given.shape[-1]), np.nan)
        X[..., :gap, :], X[..., gap:count, :] = state.waiting, given
        scenarios, left, parts = X if X.ndim == 3 else X[None], np.ones(len(steps), dtype=bool), []
        for model in self.long_horizon:
            if (served := left & model.serves(steps, scenarios[0])).any():
                each = [self._from_drivers(model, state, steps[served], rows) for rows in scenarios]
                parts.append((np.flatnonzero(served), self._mixed(each)))
                left &= ~served
        if left.any():
            parts.append((np.flatnonzero(left), self._along_paths(state, steps[left], X)))
        return _in_order(parts)

    def _mixed(self, each: list[Densities]) -> Densities:
        """Return the equally weighted mixture of several forecasts of the same periods."""
        return mix(interleave(each), np.ones(len(each)), self.bounds) if each[1:] else each[0]

    def _from_drivers(
        self, model: LongHorizonModel, state: JointState, steps: Array, X: Array
    ) -> Densities:
        assert state.recent_X is not None
        rows, earlier = np.vstack([state.recent_X, X]), len(state.recent_X)
        found = model.forecast(rows, state.learnt.time - earlier, earlier + steps - 1)
        return truncate(found, self.bounds)

    def _paths(self, state: JointState, horizon: int, seed: int | np.random.Generator = 0) -> Paths:
        learnt, volatility = state.learnt, state.volatility
        return Paths(self.surface, learnt, volatility, self.seen, horizon, seed, self.is_rough)

    def _advance_paths(
        self, state: JointState, X: Array, paths: Paths, steps: Array
    ) -> Iterator[int]:
        """Advance the paths through the rows of `X`, and yield on reaching each of `steps`."""
        ahead = self.predictor.forecast(
            state.predictor, X[..., : steps[-1], :], lambda: paths.drawn().clip(*self.bounds)
        )
        every = np.arange(1, steps[-1] + 1)
        distances = steps[steps.searchsorted(every)] - every  # to the next step that is asked for
        is_passed = (np.minimum(every, distances) > self.exact_steps) & (every % _REFRESH > 0)
        for step, x in enumerate(ahead):
            if is_passed[step] and len(x) == len(paths.x) == N_PATHS:
                paths.coast(x)
            else:
                paths.advance(self.typical if np.isnan(x).any() else x)
            if not distances[step]:
                yield step + 1

    def simulate(
        self, state: JointState, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        steps, X, batches = steps + len(state.waiting), np.vstack([state.waiting, X]), []
        for _ in range(-(-n_paths // N_PATHS)):
            paths = self._paths(state, steps[-1], random)
            batches.append([paths.drawn() for _ in self._advance_paths(state, X, paths, steps)])
        return random.permutation(np.hstack(batches).T)[:n_paths, :, None]

    def _along_paths(self, state: JointState, steps: Array, X: Array) -> Densities:
        """Average the conditional density over the simulated values of ξ and of the scale."""
        paths = self._paths(state, steps[-1])
        certain, mixed, drawn = [], [], {}
        for place, _ in enumerate(self._advance_paths(state, X, paths, steps)):
            if len(paths.x) == 1:
                certain.append((place, paths.x[0], paths.scales[0]))
            elif self.is_rough:
                drawn[place] = paths.drawn()
            else:
                mixed.append((place, *paths.mixture()))
        parts = []
        if certain:
            where, x, scales = map(np.array, zip(*certain, strict=True))
            parts.append((where, self.conditionals(x, scales, state.learnt)))
        if drawn:
            quantiles = sorted_quantiles(np.array(list(drawn.values())), _ROUGH_LEVELS)
            parts.append((np.array(list(drawn)), truncate(_histograms(quantiles), self.bounds)))
        if mixed:
            where, grids, heights = map(np.array, zip(*mixed, strict=True))
            parts.append((where, truncate(Densities(grids, heights), self.bounds)))
        return _in_order(parts)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Densities:
        """Forecast past periods. One step ahead, each forecast uses the pairs before its period."""
        if targets.step > 1:
            return super().hindcast(rows, X, targets)
        y, periods = rows[:, 0], targets.periods
        pairs = self._pairs(self.predictor, self.predictor_values(rows, X), y)
        scales, unknown = self.surface.axes.scales(pairs)[0], np.isnan(pairs.x)

        def given(imputed: float, wanted: Array) -> Densities:
            x, seen = np.where(unknown, imputed, pairs.x), np.where(unknown, np.nan, y)
            kept = self.surface.learn(x, seen, scales, self.surface.start(), keep=True)[1]
            slices = Slices(*(part[wanted] for part in kept))
            found = self.surface.conditionals(x[wanted], scales[wanted], slices)
            return truncate(found, self.bounds)

        lacks_x, unseen = unknown[periods], self._unseen(self.predictor, y)[periods]
        parts = self._after_gaps(rows, X, periods, np.where(lacks_x, 0, unseen))
        if (plain := ~lacks_x & (unseen == 0)).any():
            parts.append((np.flatnonzero(plain), given(self.typical[0], periods[plain])))
        if lacks_x.any():
            each = [given(value, periods[lacks_x]) for value in self.typical]
            parts.append((np.flatnonzero(lacks_x), self._mixed(each)))
        return _in_order(parts)

    def _after_gaps(self, values: Array, X: Array, rows: Array, unseen: Array) -> list[Part]:
        """Forecast each row that follows `unseen` missing values from the start of that gap."""
        parts, starts = [], np.unique((rows - unseen)[unseen > 0]).tolist()
        states = replay(lambda new, state: self.observe(values[new], X[new], state), starts)
        for start, state in zip(starts, states, strict=True):
            places = np.flatnonzero((rows - unseen == start) & (unseen > 0))
            steps = unseen[places] + 1
            parts.append((places, self.forecast(state, steps, X[start : start + steps[-1]])))
        return parts


def _histograms(quantiles: Array) -> Densities:
    """Return the densities that are constant between these quantiles at `_ROUGH_LEVELS`."""
    quantiles += 1e-9 * np.abs(quantiles).max() * _ROUGH_LEVELS  # separates any ties
    heights = np.diff(_ROUGH_LEVELS) / np.maximum(np.diff(quantiles), 1e-300)
    return Densities(quantiles.repeat(2, axis=1)[:, 1:-1], heights.repeat(2, axis=1))


def _in_order(parts: list[Part]) -> Densities:
    """Merge groups of forecasts in the order of their positions."""
    places, forecasts = zip(*parts, strict=True)
    return stack(forecasts)[np.argsort(np.concatenate(places))] if parts[1:] else forecasts[0]


def _last_observed(y: Array) -> int:
    """Return the number of rows up to and including the last observed one."""
    seen = ~np.isnan(y)
    return len(seen) - int(seen[::-1].argmax()) if seen.any() else 0
