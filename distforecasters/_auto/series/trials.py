"""Backtests of the candidates for an ordinary series, and the pool that shares them in a panel.

Each candidate is fitted once to an early part of the series, and then forecasts from rolling
origins (Tashman 2000). In a panel only some series are backtested at first. Their mean errors
inform every series' weights, and replace a series' own backtest where that would add little.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from hashlib import blake2b
from typing import Any, NamedTuple, cast

import numpy as np

from ..._base.backtest import replay, scattered
from ..._base.member import Context
from ..._numerics.arrays import Array, column_means, medians
from ..._numerics.predictions import concatenate
from ..._numerics.weights import FEWEST_PERIODS, Shrinkage, admit, weigh
from ..members.robust_smoothers import SmootherPool
from ..pinball import PINBALL_LEVELS, pinball
from ..pooling import Pool, Run, evenly
from ..pools import common_season
from .candidates import FOLDED, SMOOTHERS, SeriesCandidates, as_densities, series_drivers

# Horizons with their own weights: the next step, the far one, and their geometric mean.
N_HORIZONS = 3
N_ORIGINS = 16
_FEWEST_VALUES = 8  # fewer values leave nothing to test on
# The far step is at least a month of days and one period, and two periods up to this many steps.
_LEAST_FAR, _MOST_DOUBLED = 32, 96
_VALUES_PER_STEP, _VALUES_PER_ORIGIN = 6, 4  # the early fit then keeps over half of the values
# A dozen settings that were tuned on the tested values too flatter a member by about 12 / n in its
# loss. From this many values on, that is less than an early fit with fewer values would wrong it.
# A panel averages out the noise of its tests, but not that bias, so it keeps the early fits.
_FEWEST_FOR_ONE_FIT = 300
_STEPS = 24  # at most this many steps are scored
# If the smoothers' loss is this many times the folded curves', a third member adds nothing.
CLOSE = 1.25


def far_step(candidates: SeriesCandidates) -> int:
    """Return the farthest step that is backtested, from the series' period and its length."""
    wanted = max(_LEAST_FAR, min(2 * candidates.width, _MOST_DOUBLED), candidates.width)
    return max(min(wanted, int((~np.isnan(candidates.values)).sum()) // _VALUES_PER_STEP), 2)


class Plan(NamedTuple):
    """The origins and the steps of a backtest, and the context of its early fit."""

    origins: Array  # how many rows each forecast knows
    steps: Array
    context: Context
    stride: int = 1  # only one in so many of the `N_ORIGINS` is used

    @classmethod
    def of(cls, candidates: SeriesCandidates, stride: int) -> "Plan | None":
        """Spread the origins over the latest values; return None if the series is too short."""
        seen, far = np.flatnonzero(~np.isnan(candidates.values[:, 0])), far_step(candidates)
        if len(seen) < _FEWEST_VALUES:
            return None
        span = np.clip(len(seen) // _VALUES_PER_ORIGIN, FEWEST_PERIODS, N_ORIGINS * far)
        ages = scattered(span, N_ORIGINS)
        stride = stride if len(ages) > N_ORIGINS // 2 else 1
        origins = seen[len(seen) - 1 - far - ages[::stride][::-1]] + 1
        steps = np.unique(np.geomspace(1, far, _STEPS).round().astype(int))
        return cls(origins, steps, candidates.context(origins[0]), stride)


class Trial(NamedTuple):
    """The result of a backtest: each tested member's errors, of shape (origins, steps, levels).

    An error is the signed square root of a quantile's pinball loss, scaled so that the squares sum
    to about the CRPS. The cross products show how far two members' errors offset each other.
    A pretrained member is tested at every other origin, and has NaN at the rest. `failures` holds
    the message of each member that failed.
    """

    plan: Plan | None
    errors: dict[str, Array]
    failures: dict[str, str]

    def products(self) -> Array:
        """Return the errors' cross products, of shape (horizons, origins, members, members).

        Each step contributes to the two horizons beside it, by its distance on a logarithmic scale.
        """
        assert self.plan is not None
        errors, steps = np.stack(list(self.errors.values()), axis=2), self.plan.steps
        places = (N_HORIZONS - 1) * np.log(steps) / np.log(steps[-1])
        shares = np.maximum(1 - np.abs(places - np.arange(N_HORIZONS)[:, None]), 1e-9)
        shares /= shares.sum(axis=1, keepdims=True)
        return np.einsum("hs,osij->hoij", shares, errors @ errors.mT)

    def relative_products(self) -> Array:
        """Return `products` over the median member's mean loss, zero-padded to `N_ORIGINS`."""
        products = self.products()
        losses = np.nanmean(products.diagonal(0, 2, 3), axis=1)
        least = 1e-3 * losses.max(axis=1, keepdims=True)  # in case most members were exact
        usual = np.maximum(medians(losses), least)[..., None, None]
        padded = np.zeros((N_HORIZONS, N_ORIGINS, *products.shape[2:]))
        places = N_ORIGINS - 1 - cast(Plan, self.plan).stride * np.arange(products.shape[1])[::-1]
        padded[:, places] = products / np.where(usual > 0, usual, np.inf)
        return padded


def _errors(candidates: SeriesCandidates, name: str, plan: Plan) -> Array:
    """Backtest one candidate, and return its errors as `Trial` defines them."""
    rows, X, (origins, steps, context, stride) = candidates.values, candidates.X, plan
    member, known, start = candidates.member(name), origins[0], None
    errors = np.full((len(origins), len(steps), len(PINBALL_LEVELS)), np.nan)
    tested = slice((len(origins) - 1) % 2, None, 2) if member.is_pretrained else slice(None)
    origins, is_long = origins[tested], np.isfinite(rows).sum() >= _FEWEST_FOR_ONE_FIT
    if member.is_pretrained or (member.learns_online and stride == 1 and is_long):
        member, known = candidates.final_fit(name, candidates.context()).member, 0
    else:
        with warnings.catch_warnings(action="ignore"):  # the final fit issues them
            start = candidates.fit(member, rows[:known], X[:known], context).state
    member, X = member.rough(), series_drivers(member, X, column_means(X[: origins[0]]))
    states = replay(
        lambda new, state: member.observe(rows[new], X[new], state), origins, start, known
    )
    ahead = [X[origin : origin + steps[-1]] for origin in origins]
    forecasts = member.forecast_batch(list(states), steps, ahead)
    together = as_densities(concatenate(forecasts), context.bounds)
    quantiles = together.ppf(PINBALL_LEVELS).reshape(len(origins), len(steps), -1)
    if not np.isfinite(quantiles).all():
        raise ValueError("Its forecasts are not finite.")
    # On the data's own scale, the few largest values of a skewed series would decide the weights.
    place = np.asarray if candidates.axis is None else candidates.axis.place
    misses = np.nan_to_num(place(rows[origins[:, None] + steps - 1]) - place(quantiles))
    errors[tested] = np.sign(misses) * np.sqrt(2 * pinball(misses) / len(PINBALL_LEVELS))
    return errors


def _tested(is_costly: bool, stride: int, task: tuple[SeriesCandidates, Trial | None]) -> Trial:
    """Extend a series' backtest with the costly candidate or with the others, by `is_costly`."""
    candidates, trial = task
    trial = trial or Trial(
        Plan.of(candidates, stride) if len(candidates.priors) > 1 else None, {}, {}
    )
    plan, errors, failures = trial.plan, dict(trial.errors), dict(trial.failures)
    for name in candidates.priors:
        if plan is not None and (name == candidates.costly) == is_costly:
            try:
                errors[name] = _errors(candidates, name, plan)
            except (ValueError, ArithmeticError) as error:
                failures[name] = str(error)
    in_order = {name: errors[name] for name in candidates.priors if name in errors}
    return Trial(plan, in_order, failures)


def run_trials(
    panel: Sequence[SeriesCandidates], run: Run, bar: float, n_tested: int
) -> list[Trial]:
    """Backtest the candidates of each series, and the costly one on all series or on none.

    The costly member is competitive only where the smoothers are. So it is tested only if the
    median ratio of their loss to the folded curves' loss is below `bar`. If `n_tested`
    series pool their errors, each needs fewer origins.
    """
    stride = 2 if n_tested >= _TRIALS[0] else 1
    trials = run(partial(_tested, False, stride), [(candidates, None) for candidates in panel])
    ratios = [
        np.sum(errors[SMOOTHERS] ** 2) / (np.sum(errors[FOLDED] ** 2) + 1e-300)
        for candidates, (_, errors, _) in zip(panel, trials, strict=True)
        if candidates.costly and errors.keys() >= {SMOOTHERS, FOLDED}
    ]
    if not ratios or np.median(ratios) < bar:
        trials = run(partial(_tested, True, stride), list(zip(panel, trials, strict=True)))
    return trials


_TRIALS, _SERIES_PER_TRIAL = (8, 32), 24  # the fewest and the most series that are tested
# The largest weight of the panel's errors relative to a series' own, and the number of other series
# that gives half of it.
_MOST_WEIGHT, _HALF_PANEL = 3.0, 3
# In a large panel the costly member's time matters, so it is tested only if the smoothers clearly
# beat the folded curves.
_LARGE, _AHEAD = 32, 0.9
# So few origins show which member is better, but hardly how their errors offset each other.
_FEW_ORIGINS = Shrinkage(prior_size=1000.0, memory=1.0)
_WORTH_THE_TIME = 0.04  # each series gets its own backtest if that cuts the loss by this share


def weights_from(products: Array, priors: Array) -> Array:
    """Return weights (horizons, members) from products (horizons, origins, members, members)."""
    is_new: Any = np.isnan(products.diagonal(0, 2, 3)).any(axis=(0, 1))
    is_new, weights = is_new & ~is_new.all(), np.zeros((len(products), len(priors)))
    for own, each in zip(weights, products, strict=True):
        own[~is_new] = weigh(
            _known(each[:, ~is_new][..., ~is_new]), priors[~is_new], rule=_FEW_ORIGINS
        )
        if is_new.any():
            own[:] = admit(own, _known(each), priors, is_new)
    return weights


def _known(products: Array) -> Array:
    """Keep the origins at which all these members were tested."""
    return products[np.abs(products).sum(axis=(1, 2)) > 0]


class Shared(NamedTuple):
    """The mean error cross products of the backtested series that have the same candidates."""

    names: tuple[str, ...]  # of the members that were tested
    products: Array
    n_series: int
    suffices: bool  # whether a series' own errors would add little

    @classmethod
    def of(cls, trials: list[Trial], priors: dict[str, float]) -> "Shared":
        """Average the backtests, and judge whether a series' own backtest would improve on that."""
        names, each = tuple(trials[0].errors), np.array([t.relative_products() for t in trials])
        shared = cls(names, each.mean(axis=0), len(each), False)
        if len(each) < _TRIALS[0] // 2:
            return shared
        if np.isnan(each).any():  # a pretrained member is too slow to be tested on every series
            return shared._replace(suffices=True)
        # Weights from the earlier origins are judged on the later ones.
        early, late, gains = slice(N_ORIGINS // 2), slice(N_ORIGINS // 2, None), []
        prior = np.array([priors[name] for name in names])
        common = weights_from(shared.products[:, early], prior)
        for own in each:
            weights = np.array([weights_from(shared.beside(own)[:, early], prior), common])
            losses = np.einsum("khi,hoij,khj->k", weights, own[:, late], weights) + 1e-9
            gains.append(1 - losses[0] / losses[1])
        return shared._replace(suffices=bool(np.mean(gains) < _WORTH_THE_TIME))

    def beside(self, own: Array) -> Array:
        """Add the panel's weighted cross products to a series' `own`.

        They are added origin by origin, since the errors of a panel's series are correlated.
        """
        return own + _panel_weight(self.n_series) * self.products


def _panel_weight(n_series: int) -> float:
    """Return the weight of a panel's mean errors, beside the weight 1 of a series' own."""
    return _MOST_WEIGHT * (n_series - 1) / (n_series - 1 + _HALF_PANEL)


def _axis_losses(panel: list[SeriesCandidates]) -> Array | float:
    """Return the weighted mean loss on each axis of a sample of the series."""
    found = [each.own_axis_losses for each in evenly(panel, _TRIALS[1])] if panel[1:] else []
    losses = [each for each in found if each is not None]
    return _panel_weight(len(losses)) * np.mean(losses, axis=0) if losses else 0.0


def _fingerprint(candidates: SeriesCandidates) -> bytes:
    return blake2b(candidates.values.tobytes() + candidates.X.tobytes(), digest_size=16).digest()


@dataclass(frozen=True, eq=False)
class SeriesPool(Pool):
    """What a panel of ordinary series shares: a season, an axis, smoothers and backtests."""

    season: int | None = None
    smoothers: SmootherPool = field(default_factory=SmootherPool)
    shared: dict[tuple[str, ...], Shared] = field(default_factory=dict)  # by the candidates' names
    # By a hash of the data, so that no backtest is run twice.
    trials: dict[bytes, Trial] = field(default_factory=dict)
    axis_losses: Array | float = 0.0

    @classmethod
    def learn(cls, series: list[Any], run: Run) -> "SeriesPool":
        season = common_season(series, run) if len(series) > 1 else None
        smoothers, axis_losses = SmootherPool(), _axis_losses(series)
        series = [each.sharing(season=season, axis_losses=axis_losses) for each in series]
        if len(series) > 1 and (series[0].has_defaults or SMOOTHERS in series[0].named.values()):
            smoothers = SmootherPool.learn(series, run)
        series = [candidates.sharing(smoothers=smoothers) for candidates in series]
        tried = evenly(series, int(np.clip(len(series) // _SERIES_PER_TRIAL, *_TRIALS)))
        trials = run_trials(tried, run, CLOSE if len(series) <= _LARGE else _AHEAD, len(tried))
        groups: dict[tuple[Any, ...], list[tuple[SeriesCandidates, Trial]]] = {}
        for candidates, trial in zip(tried, trials, strict=True):
            if trial.errors and not trial.failures:
                key = (tuple(candidates.priors), *trial.errors)
                groups.setdefault(key, []).append((candidates, trial))
        shared = {
            key[0]: Shared.of([trial for _, trial in group], group[0][0].priors)
            for key, group in sorted(groups.items(), key=lambda item: len(item[1]))
        }
        by_data = dict(zip(map(_fingerprint, tried), trials, strict=True))
        return cls(season, smoothers, shared, by_data, axis_losses)

    def evidence(self, candidates: SeriesCandidates) -> tuple[Trial | None, Shared | None]:
        """Return the series' own backtest and the panel's mean errors; either may be None.

        A series that has not been backtested is tested now, unless the panel's errors suffice.
        """
        trial = self.trials.get(_fingerprint(candidates))
        shared = self.shared.get(tuple(candidates.priors))
        if trial is None and not (shared and shared.suffices):
            bar = CLOSE if shared is None else np.inf if candidates.costly in shared.names else 0.0
            [trial] = run_trials(
                [candidates],
                lambda work, items: list(map(work, items)),
                bar,
                shared.n_series if shared else 1,
            )
        if trial and shared and trial.plan is not None and tuple(trial.errors) != shared.names:
            return trial, None
        return trial, shared
