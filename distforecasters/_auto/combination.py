"""Forecast combination: members are weighted by their out-of-sample errors, near and far ahead.

Curves and density heights are averaged, and distributions are mixed in a linear opinion pool (Stone
1961). Each simulated path comes from one member, chosen by weight. A member that cannot simulate
gets paths from a bootstrap of past errors (Efron 1979).
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._base.backtest import Targets, Validation
from .._base.batches import forecasts_of
from .._base.member import Context, Member, Share, batch_of_one, drivers_for
from .._base.rows import Heights
from .._numerics.arrays import Array, lingering, observed_rows, without_faults
from .._numerics.densities import Densities, interleave, mix
from .._numerics.predictions import Pointwise, Prediction
from .._numerics.progress import progress_bar
from .._numerics.weights import FEWEST_PERIODS, error_products, leaning, weigh, weights_at
from .pretrained import admitted, fit_and_try

# With fewer test periods, a member with a week of lags cannot be expected to have errors.
_FAIR_TEST = 8
_LITTLE_WEIGHT = 0.2  # below this weight, tuning the pipeline mostly ranks noise
_KEPT_ERRORS = 100  # periods of errors, which give a correlation to within a tenth

States = tuple[object, ...]  # the state of each candidate that is kept


class Candidate(NamedTuple):
    """A named member that competes for weight in a combination."""

    name: str
    member: Member
    prior: float = 1.0  # its weight before any error is seen, relative to the others'
    is_users: bool = False  # whether the user chose it, and so is warned if it gets no weight


def _newcomers(candidates: Sequence[Candidate]) -> Array:
    """Mark the pretrained members, provided that there are others to weigh them against."""
    marks = np.array([each.member.is_pretrained for each in candidates])
    return marks & ~marks.all()


@dataclass(eq=False)
class Combination(Member):
    """A weighted combination of candidates, with weights for each tested horizon.

    If `needs_first` is true, the first candidate is kept whatever its weight, and its failure is an
    error. After fitting, `candidates` holds only the kept candidates, and `weights` has a column
    for each of them, and a row for each tested horizon.
    """

    candidates: list[Candidate]
    needs_first: bool = True
    progress: bool = False
    # Whether densities are weighed by the errors of their heights too. That is noisier than the
    # Cramér distance alone, but a cdf hides the fine structure that cohorts have.
    judges_heights: bool = False

    has_parts = True
    far_step: int = field(init=False)

    def __post_init__(self) -> None:
        names = [each.name for each in self.candidates]
        self.candidates = [
            each._replace(name=f"{each.name} ({k + 1})") if each.name in names[:k] else each
            for k, each in enumerate(self.candidates)
        ]
        self.takes_curves = any(each.member.takes_curves for each in self.candidates)
        self.needs_smoothing = any(each.member.needs_smoothing for each in self.candidates)

    @property
    def first(self) -> Member:
        return self.candidates[0].member

    @property
    def keeps_paths(self) -> bool:  # type: ignore[override]
        return self.needs_first and len(self.shares) == 1 and self.first.keeps_paths

    def admits(self, values: Array) -> bool:
        return all(each.member.admits(values) for each in self.candidates)

    def fit(self, rows: Array, X: Array, context: Context) -> States:
        targets = context.kind.targets(rows)
        return self._learn(rows, X, context, targets if self.candidates[1:] else targets[:1])[0]

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        own = context.kind.targets(rows)[len(targets) :] if len(self.candidates) > 1 else []
        state, unseen = self._learn(rows, X, context, [*targets, *own])
        forecasts = [self._unseen(each, t.step) for each, t in zip(unseen, targets, strict=False)]
        return Validation(state, forecasts)

    # Fitting.

    def _learn(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> tuple[States, list[list[Prediction | None]]]:
        """Fit and weight the candidates, and drop those without weight.

        Return the state and, for each of the `targets`, the kept members' out-of-sample forecasts.
        """
        self.kind, self.far_step = context.kind, targets[-1].step
        everyone = self.candidates
        fits = self._fit_each(rows, X, context, targets)
        weights = np.zeros((max(len(targets), 2), len(everyone)))
        errors = np.full(weights.shape, np.nan)
        places = list(fits)
        is_new = _newcomers([everyone[place] for place in places])
        first = np.array([everyone[place].prior for place in places])
        prior, usual = first[~is_new], list(compress(places, ~is_new))
        for horizon, wanted in enumerate(targets):
            forecasts = [fits[place].forecasts[horizon] for place in usual]
            judged = self._judged(rows, wanted)
            found, errors[horizon, usual] = self._weigh(forecasts, rows, judged, prior)
            if horizon == 0 or not np.isnan(errors[horizon]).all():
                weights[horizon:, usual] = found
            prior = leaning(prior, found)
        if is_new.any():
            parts = weights[:, places], errors[:, places], first, is_new
            weights[:, places], errors[:, places] = admitted(
                self.kind, rows, targets, list(fits.values()), *parts
            )
        self._record_shares([each.name for each in everyone], weights, errors)
        is_used = weights.sum(axis=0) > 0
        for place in places:
            _warn_of_idle_settings(everyone[place], weights[:, place].max(), place == 0)
        kept = [place for place in places if is_used[place] or (place == 0 and self.needs_first)]
        self.candidates, self.weights = [everyone[place] for place in kept], weights[:, kept]
        used = [everyone[place].member for place in np.flatnonzero(is_used)]
        self.corrects_bias = any(member.corrects_bias for member in used)
        self.is_gaussian = all(member.is_gaussian for member in used)
        unseen = [[fits[place].forecasts[k] for place in kept] for k in range(len(targets))]
        self._match_variances(unseen[0], rows[targets[0].periods])
        return tuple(fits[place].state for place in kept), unseen

    def _record_shares(self, names: list[str], weights: Array, errors: Array) -> None:
        """Store each candidate's weight and error at the nearest and the farthest horizon."""
        self.shares = list(map(Share, names, weights[0], weights[-1], errors[0], errors[-1]))

    def _fit_each(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> dict[int, Validation]:
        """Cross-validate each candidate, and return the results by position.

        A candidate that fails is left out, with a warning.
        """
        fits, failures = {}, {}
        places, is_new = range(len(self.candidates)), _newcomers(self.candidates)
        for place in progress_bar(self.progress, "Fitting", places) if len(places) > 1 else places:
            name, member, *_ = self.candidates[place]
            try:
                test = partial(fit_and_try, member) if is_new[place] else member.cross_validate
                state, found = test(rows, drivers_for(member, X), context, targets)
                fits[place] = Validation(state, list(map(self._checked, found)))
            except (ValueError, ArithmeticError) as error:
                if place == 0 and self.needs_first:
                    raise
                failures[name] = str(error)
        report_failures(failures, is_fatal=not fits)
        return fits

    def _judged(self, rows: Array, targets: Targets) -> Targets:
        """Return the part of the targets on which the weights are estimated; by default, all."""
        return targets

    def _checked(self, forecast: Prediction | None) -> Prediction | None:
        """Refuse a non-finite forecast, and make any other valid for the kind of row."""
        if forecast is None or not len(forecast):
            return None
        cells = forecast.heights if isinstance(forecast, Densities) else forecast.mean
        if not np.isfinite(cells).all():
            raise ValueError("Its forecasts are not finite.")
        return self.kind.valid(forecast)

    def _weigh(
        self, forecasts: list[Any], rows: Array, targets: Targets, prior: Array
    ) -> tuple[Array, Array]:
        """Return the members' weights and mean errors, from the periods that all have forecast.

        A member that could not be tested gets no weight. If the series is too short for a fair test
        of that member, the prior weights are returned instead.
        """
        counts = np.array([0 if each is None else len(each) for each in forecasts])
        tested = counts >= max(min(FEWEST_PERIODS, len(targets.periods)), 1)
        weights, mean_errors = np.zeros(len(prior)), np.full(len(prior), np.nan)
        if not tested.any() or (len(targets.periods) < _FAIR_TEST and not tested.all()):
            return prior / prior.sum(), mean_errors
        count = min(counts[tested].min(), len(targets.periods))
        latest = [forecasts[k][-count:] for k in np.flatnonzero(tested)]
        actual = rows[targets.periods[-count:]]
        products = error_products(self.kind.errors(latest, actual))
        mean_errors[tested] = self.kind.score(products.diagonal(0, 1, 2).mean(axis=0))
        if self.judges_heights and isinstance(self.kind, Heights):
            products = products + error_products(self.kind.errors_of_heights(latest, actual))
        weights[tested] = weigh(products, prior[tested], targets.step) if latest[1:] else 1
        return weights, mean_errors

    def _match_variances(self, forecasts: list[Any], actual: Array) -> None:
        """Estimate factors that scale each member's variances to the combination's squared error.

        Only the pattern of a member's variances then matters, and not their overall size. Recent
        errors are also stored, if a member needs them for bootstrapped paths.
        """
        self.variance_factors, self.errors = np.ones(len(forecasts)), None
        combined = self._unseen(forecasts, 1) if self.kind.is_pointwise else None
        if not isinstance(combined, Pointwise):
            return
        errors = without_faults(np.nan_to_num(actual[-len(combined) :] - combined.mean))
        for k, forecast in enumerate(forecasts):
            claimed = 0 if forecast is None else forecast.variance[-len(errors) :].mean()
            if claimed > 0 and len(errors) >= FEWEST_PERIODS:
                self.variance_factors[k] = np.mean(errors**2) / claimed
        if any(type(each.member).simulate is Member.simulate for each in self.candidates):
            self.errors = errors[-_KEPT_ERRORS:].copy()

    def _unseen(self, forecasts: list[Any], step: int) -> Prediction | None:
        """Combine the members' out-of-sample forecasts; return None if a weighted one has none.

        A pretrained member has too few of them, so the others stand in for it.
        """
        weights = self._weights(np.array([step])) * ~_newcomers(self.candidates)
        weights /= weights.sum()
        used = {k: forecasts[k] for k in np.flatnonzero(weights[0]).tolist()}
        if any(forecast is None for forecast in used.values()):
            return None
        count = min(map(len, used.values()))
        return self._combine({k: forecast[-count:] for k, forecast in used.items()}, weights)

    # Forecasting.

    def _weights(self, steps: Array) -> Array:
        return weights_at(self.weights, self.far_step, steps)

    def _members(self, weights: Array, X: Array) -> list[tuple[int, Member, Array]]:
        """Return the position, the member and the drivers of each candidate with some weight."""
        used = np.flatnonzero(weights.any(axis=0)).tolist()
        return [(k, m := self.candidates[k].member, self._drivers(m, X)) for k in used]

    def _drivers(self, member: Member, X: Array) -> Array:
        return drivers_for(member, X)

    def _combine(self, forecasts: dict[int, Any], weights: Array) -> Prediction:
        """Average or mix the forecasts. `weights` has a row for each period, or one for all."""
        if not self.kind.is_pointwise:
            parts = list(forecasts.values())
            if len(parts) == 1:
                return parts[0]
            return mix(interleave(parts), weights[:, list(forecasts)], self.kind.bounds)
        mean: Any = 0.0
        variance: Any = 0.0
        for k, forecast in forecasts.items():
            mean = mean + weights[:, k, None] * self.kind.valid(forecast).mean
            variance = variance + weights[:, k, None] * self.variance_factors[k] * forecast.variance
        # Calibration judges a member's own quantiles one step ahead, so it needs a weight there.
        near = self.weights[0]
        offering = [k for k, each in forecasts.items() if near[k] and each.quantiles is not None]
        heaviest = max(offering, key=lambda k: near[k], default=None)
        quantiles = None if heaviest is None else forecasts[heaviest].quantiles
        return Pointwise(mean, variance, None, quantiles)

    def observe(self, rows: Array, X: Array, state: States | None = None) -> States:
        states = list(state or [None] * len(self.candidates))
        for k, member, drivers in self._members(self.weights, X):
            states[k] = member.observe(rows, drivers, states[k])
        return tuple(states)

    def track(
        self, rows: Array, X: Array, state: States | None = None
    ) -> tuple[States, Prediction]:
        states, forecasts = list(state or [None] * len(self.candidates)), {}
        for k, member, drivers in self._members(self.weights, X):
            states[k], forecasts[k] = member.track(rows, drivers, states[k])
        return tuple(states), self._combine(forecasts, self.weights[:1])

    forecast = batch_of_one

    def forecast_batch(self, states: Sequence[Any], steps: Array, X: Sequence[Array]) -> list[Any]:
        """Ask pretrained members first, so that a panel's batch interrupts no other work."""
        weights = self._weights(steps)
        members = sorted(self._members(weights, X[0]), key=lambda each: not each[1].is_pretrained)
        each = {}
        for k, member, _ in members:
            each[k] = self._member_forecasts(member, [state[k] for state in states], steps, X)
        return [self._combine({k: each[k][i] for k in each}, weights) for i in range(len(states))]

    def _member_forecasts(
        self, member: Member, states: list[Any], steps: Array, X: Sequence[Array]
    ) -> list[Any]:
        return forecasts_of(member, states, steps, [self._drivers(member, x) for x in X])

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Prediction:
        weights = self._weights(np.array([targets.step]))
        members = self._members(weights, X)
        return self._combine({k: m.hindcast(rows, x, targets) for k, m, x in members}, weights)

    def simulate(
        self,
        state: States,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        **given: Array,
    ) -> Array:
        if self.keeps_paths:
            member: Any = self.first  # its `simulate` takes extra arguments
            drivers = drivers_for(member, X)
            return member.simulate(state[0], steps, drivers, n_paths, random, **given)

        def paths_of(k: int, member: Member, drivers: Array, count: int) -> Array:
            paths = member.simulate(state[k], steps, drivers, count, random)
            if paths is not None:
                return paths
            forecast = member.forecast(state[k], np.arange(1, steps[-1] + 1), drivers)
            errors = np.ones((1, forecast.mean.shape[1])) if self.errors is None else self.errors
            return bootstrapped_paths(forecast, errors, count, random)[:, steps - 1]

        weights = self._weights(steps).mean(axis=0)
        members = [partial(paths_of, *each) for each in self._members(weights[None], X)]
        target: Any = self.forecast(state, steps, X)
        return pooled_paths(members, weights[weights > 0].tolist(), target, n_paths, random)

    def part_of_first(self, state: States) -> tuple[object, float]:
        """Return the first member's state, and its weight one step ahead."""
        return state[0], float(self.weights[0, 0])


def report_failures(failures: dict[str, str], is_fatal: bool) -> None:
    """Warn of each named candidate's error message, or raise them all if no candidate is left."""
    reasons = [f"The candidate {n!r} failed and gets no weight. {e}" for n, e in failures.items()]
    if is_fatal:
        raise ValueError(" ".join(reasons))
    for reason in reasons:
        warnings.warn(reason, stacklevel=3)


def _warn_of_idle_settings(candidate: Candidate, weight: float, is_pipeline: bool) -> None:
    """Warn if the forecast hardly depends on a member that the user has configured."""
    if candidate.is_users and weight == 0:
        share, effect = "no weight", "no effect"
    elif candidate.is_users and is_pipeline and weight < _LITTLE_WEIGHT:
        share, effect = f"under {_LITTLE_WEIGHT:.0%} of the weight", "little effect"
    else:
        return
    advice = "; with partner=False it is fitted, or tuned, alone" if is_pipeline else ""
    warnings.warn(
        f"{candidate.name} gets {share}, since other members forecast better, so its settings "
        f"have {effect}. See summary(){advice}.",
        stacklevel=3,
    )


def reporting(member: Member, name: str) -> Member:
    """Return a member that reports its errors, by wrapping it in a combination if necessary."""
    return member if member.has_parts else Combination([Candidate(name, member)])


_FEWEST_PERIODS = 9  # with fewer periods the candidates cannot be tested, so only the first is used


@dataclass(eq=False)
class AutoCombination(Combination):
    """The combination of the automatic forecasters, in which any candidate may be dropped.

    If `n_origins` is given, only that many of the latest forecasts decide the weights.
    """

    needs_first: bool = False
    n_origins: int | None = None

    def _judged(self, rows: Array, targets: Targets) -> Targets:
        return targets._replace(periods=targets.periods[-(self.n_origins or len(rows)) :])

    def _learn(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> tuple[States, list[list[Prediction | None]]]:
        count = observed_rows(rows).sum()
        if self.n_origins and self.n_origins >= count:
            raise ValueError(
                f"n_origins={self.n_origins} leaves none of the {count} periods to fit to."
            )
        self.names = [candidate.name for candidate in self.candidates]
        if count < _FEWEST_PERIODS and not self.n_origins:
            self.candidates = self.candidates[:1]
        return super()._learn(rows, X, context, targets)


_FEWEST_POOLED = 30  # the fewest paths of a member from which their spread is estimated


def pooled_paths(
    members: Sequence[Callable[[int], Array]],
    weights: Sequence[float],
    target: Pointwise,
    n_paths: int,
    random: np.random.Generator,
) -> Array:
    """Draw each path from a member chosen by weight, rescaled to the target's mean and variance.

    Each of `members` is a function that simulates a given number of paths.
    """
    parts = []
    for simulate, count in zip(members, random.multinomial(n_paths, weights), strict=True):
        if count:
            paths = simulate(max(count, _FEWEST_POOLED))
            deviations = paths.std(axis=0)
            standard = (paths - paths.mean(axis=0)) / np.where(deviations > 0, deviations, np.inf)
            parts.append(standard[:count])
    return target.mean + np.sqrt(target.variance) * random.permutation(np.concatenate(parts))


def bootstrapped_paths(
    forecast: Pointwise, errors: Array, n_paths: int, random: np.random.Generator
) -> Array:
    """Simulate paths around a forecast of consecutive steps, from past errors (periods, points).

    The shocks are Gaussian linear combinations of the past errors, and so have their correlation
    between cells. Each shock persists as much as the growth of the forecast variance implies.
    """
    norms = np.linalg.norm(errors, axis=0)
    mixtures = random.standard_normal((n_paths, len(forecast), len(errors)))
    shocks = mixtures @ (errors / np.where(norms > 0, norms, np.inf))
    return forecast.mean + lingering(shocks, forecast.variance)
