"""The combination for an ordinary series: an average of quantiles, weighted at three horizons.

Averaging quantiles gives a sharper forecast than a mixture, which is too wide when members agree
only roughly (Lichtendahl, Grushka-Cockayne and Winkler 2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.member import Context, Member
from ..._numerics.arrays import Array, column_means, lingering
from ..._numerics.densities import Densities, variance
from ..._numerics.predictions import Prediction
from ..._numerics.quantiles import average, from_quantiles, to_quantiles
from ..combination import Candidate, Combination, States, report_failures
from ..drivers import mixed
from ..engines import Series
from .candidates import Fitted, SeriesCandidates, as_densities, series_drivers
from .trials import N_HORIZONS, SeriesPool, Shared, Trial, far_step, weights_from

# A member needs this weight at some horizon; a lighter one changes the loss by well under 1%.
_LEAST_WEIGHT = 0.1


@dataclass(eq=False)
class SeriesCombination(Combination):
    """A combination that backtests its candidates first, and fits only those that get a weight."""

    untested: SeriesCandidates | None = field(kw_only=True)
    pool: SeriesPool = field(kw_only=True)
    kind: Series = field(init=False)
    forecasts = ("series",)
    takes_missing_X = takes_scenarios = True

    def fit(self, rows: Array, X: Array, context: Context) -> States:
        candidates, self.untested = self.untested, None  # so that no second history is kept
        assert candidates is not None
        self.kind, self.far_step = candidates.kind, far_step(candidates)
        self.axis = candidates.axis  # that of the default members
        trial, shared = self.pool.evidence(candidates)
        weights, errors = _weights_and_errors(candidates.priors, trial, shared)
        fits = _fitted(candidates, weights, dict(trial.failures if trial else {}), context)
        kept = sorted(fits)
        is_kept = np.isin(np.arange(weights.shape[1]), kept)
        weights *= is_kept
        weights[~weights.any(axis=1)] = is_kept  # horizons at which only dropped members had weight
        weights /= weights.sum(axis=1, keepdims=True)
        names = list(candidates.priors)
        self._record_shares(names, weights, errors)
        self.weights, self.x_means = weights[:, kept], column_means(X)
        self.candidates = [Candidate(names[place], fits[place].member) for place in kept]
        self.cycles = [period for place in kept for period in fits[place].periods]
        return tuple(fits[place].state for place in kept)

    def _drivers(self, member: Member, X: Array) -> Array:
        return series_drivers(member, X, self.x_means)

    def _member_forecasts(
        self, member: Member, states: list[Any], steps: Array, X: Sequence[Array]
    ) -> list[Any]:
        """Mix each member over any scenarios, before the members' quantiles are averaged."""
        forecasts = super()._member_forecasts
        if X[0].ndim == 2 or member.takes_scenarios:
            return forecasts(member, states, steps, X)
        cases = zip(states, X, strict=True)
        each = (forecasts(member, [state] * len(x), steps, list(x)) for state, x in cases)
        return [mixed(by_scenario, self.kind.bounds) for by_scenario in each]

    def _combine(self, forecasts: dict[int, Prediction], weights: Array) -> Densities:
        bounds = self.kind.bounds
        tables = [to_quantiles(as_densities(each, bounds)) for each in forecasts.values()]
        mean = average(np.clip(tables, *bounds), weights[:, list(forecasts)], self.kind.piles)
        return from_quantiles(mean, bounds)

    def simulate(  # type: ignore[override]
        self, state: States, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Return paths of which only the ranks are meaningful.

        Each path comes from one of the members that can simulate, chosen by weight. If none can,
        the paths are Gaussian, and persist as the growth of the forecast variance implies.
        """
        weights, each = self._weights(steps).mean(axis=0), {}
        for k, member, drivers in self._members(weights[None], X):
            if (paths := member.simulate(state[k], steps, drivers, n_paths, random)) is not None:
                each[k] = _random_ranks(paths, random)
        if not each:
            every: Any = self.forecast(state, np.arange(1, steps[-1] + 1), X)
            shocks = random.standard_normal((n_paths, steps[-1], 1))
            return lingering(shocks, variance(every)[:, None])[:, steps - 1]
        odds = weights[list(each)]
        chosen = random.choice(len(each), n_paths, p=odds / odds.sum())
        return np.array(list(each.values()))[chosen, np.arange(n_paths)]


def _weights_and_errors(
    named_priors: dict[str, float], trial: Trial | None, shared: Shared | None
) -> tuple[Array, Array]:
    """Return each candidate's weight and mean loss, as (horizons, candidates) arrays."""
    names, priors = list(named_priors), np.array(list(named_priors.values()))
    weights = np.tile(priors / priors.sum(), (N_HORIZONS, 1))
    errors = np.full(weights.shape, np.nan)
    if trial and trial.errors:
        is_tested, own = np.isin(names, list(trial.errors)), trial.relative_products()
        errors[:, is_tested] = np.nanmean(trial.products().diagonal(0, 2, 3), axis=1)
        products = shared.beside(own) if shared else own
    elif shared:
        is_tested, products = np.isin(names, shared.names), shared.products
    else:
        return weights, errors
    weights[:, ~is_tested], weights[:, is_tested] = 0, weights_from(products, priors[is_tested])
    return weights, errors


def _fitted(
    candidates: SeriesCandidates, weights: Array, failures: dict[str, str], context: Context
) -> dict[int, Fitted]:
    """Fit the candidates with enough weight, and return them by position.

    If all of those fail, the others are tried in order of weight until one succeeds.
    """
    names, fits = list(candidates.priors), dict[int, Fitted]()
    for place in np.argsort(-weights.max(axis=0), kind="stable").tolist():
        name = names[place]
        if name not in failures and (weights[:, place].max() >= _LEAST_WEIGHT or not fits):
            try:
                fits[place] = candidates.final_fit(name, context)
            except (ValueError, ArithmeticError) as error:
                failures[name] = str(error)
    report_failures(failures, is_fatal=not fits)
    return fits


def _random_ranks(paths: Array, random: np.random.Generator) -> Array:
    """Return the values' ranks across paths, with ties broken at random and uniform jitter."""
    noise = random.random(paths.shape)
    return np.lexsort((noise, paths), axis=0).argsort(axis=0) + noise
