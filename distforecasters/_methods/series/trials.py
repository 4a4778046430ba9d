"""Test the members on a series: from rolling origins, after one earlier fit (Tashman 2000)."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, golden_fractions, medians
from ..._core.context import Context
from ..._panel.pooling import Run
from .lineup import FOLDED, SMOOTHERS, Lineup

N_HORIZONS = 3  # with weights of their own: the next step, the far one, and their geometric mean
N_ORIGINS = 16
_FEWEST_VALUES = 16  # fewer leave nothing to test on
_LEAST_FAR, _MOST_DOUBLED = 32, 96  # steps: a month of days; two periods, unless those are long
_VALUES_PER_STEP, _VALUES_PER_ORIGIN = 6, 4  # the earlier fit then keeps over half of the values
_STEPS = 24  # are scored at most
_LEVELS = (np.arange(10) + 0.5) / 10
CLOSE = 1.25  # the smoothers' loss over the folded curves', past which a third adds nothing


def far_step(lineup: Lineup) -> int:
    wanted = max(_LEAST_FAR, min(2 * lineup.width, _MOST_DOUBLED), lineup.width)
    return max(min(wanted, int((~np.isnan(lineup.values)).sum()) // _VALUES_PER_STEP), 2)


class Plan(NamedTuple):
    origins: Array  # how many rows each forecast knows
    steps: Array
    context: Context

    @classmethod
    def of(cls, lineup: Lineup) -> "Plan | None":
        seen, far = np.flatnonzero(~np.isnan(lineup.values[:, 0])), far_step(lineup)
        if len(seen) < _FEWEST_VALUES:
            return None
        span = min(len(seen) // _VALUES_PER_ORIGIN, N_ORIGINS * far)
        ranks = np.arange(N_ORIGINS)
        ages = np.unique(((ranks + golden_fractions(ranks)) * span / N_ORIGINS).astype(int))
        origins = seen[len(seen) - 1 - far - ages[::-1]] + 1
        steps = np.unique(np.geomspace(1, far, _STEPS).round().astype(int))
        return cls(origins, steps, lineup.context(origins[0]))


class Trial(NamedTuple):
    """For each member that was tested, its errors: (origins, steps, levels).

    An error is the signed root of a quantile's pinball loss. Its square sums to the CRPS, and the
    cross products show how far two members' errors offset each other.
    """

    plan: Plan | None
    errors: dict[str, Array]
    failures: dict[str, str]

    def products(self) -> Array:
        """(horizons, origins, members, members). A step counts for the horizons beside it."""
        assert self.plan is not None
        errors, steps = np.stack(list(self.errors.values()), axis=2), self.plan.steps
        places = (N_HORIZONS - 1) * np.log(steps) / np.log(steps[-1])
        shares = np.maximum(1 - np.abs(places - np.arange(N_HORIZONS)[:, None]), 1e-9)
        shares /= shares.sum(axis=1, keepdims=True)
        return np.einsum("hs,osij->hoij", shares, errors @ errors.mT)

    def relative_products(self) -> Array:
        """In units of the middle member's mean loss, and padded to all origins."""
        products = self.products()
        usual = medians(products.diagonal(0, 2, 3).mean(axis=1))[..., None, None]
        lacking = [(0, 0), (N_ORIGINS - products.shape[1], 0), (0, 0), (0, 0)]
        return np.pad(products / np.where(usual > 0, usual, np.inf), lacking)


def _errors(lineup: Lineup, name: str, plan: Plan) -> Array:
    rows, X, (origins, steps, context) = lineup.values, lineup.X, plan
    member, done, quantiles = lineup.member(name), origins[0], []
    state = member.fit(rows[:done], X[:done], context)
    for origin in origins:
        if origin > done:
            state, done = member.observe(rows[done:origin], X[done:origin], state), origin
        quantiles.append(member.forecast(state, steps, X[origin : origin + steps[-1]]).ppf(_LEVELS))
    if not np.isfinite(quantiles).all():
        raise ValueError("Its forecasts are not finite.")
    misses = np.nan_to_num(rows[origins[:, None] + steps - 1] - quantiles)
    return np.sign(misses) * np.sqrt(2 * misses * (_LEVELS - (misses < 0)) / len(_LEVELS))


def _tested(is_costly: bool, task: tuple[Lineup, Trial | None]) -> Trial:
    lineup, trial = task
    plan, errors, failures = trial or Trial(
        Plan.of(lineup) if len(lineup.priors) > 1 else None, {}, {}
    )
    errors, failures = dict(errors), dict(failures)
    for name in lineup.priors:
        if plan is not None and (name == lineup.costly) == is_costly:
            try:
                with warnings.catch_warnings(action="ignore"):  # the final fit gives them
                    errors[name] = _errors(lineup, name, plan)
            except (ValueError, ArithmeticError) as error:
                failures[name] = str(error)
    return Trial(plan, {name: errors[name] for name in lineup.priors if name in errors}, failures)


def run_trials(lineups: Sequence[Lineup], run: Run, bar: float = CLOSE) -> list[Trial]:
    """The costly member is tested on all of these series or on none.

    It has a chance only where the smoothers have: if their loss is under `bar` times the curves'.
    """
    trials = run(partial(_tested, False), [(lineup, None) for lineup in lineups])
    ratios = [
        np.sum(errors[SMOOTHERS] ** 2) / (np.sum(errors[FOLDED] ** 2) + 1e-300)
        for lineup, (_, errors, _) in zip(lineups, trials, strict=True)
        if lineup.costly and len(errors) == 2
    ]
    if not ratios or np.median(ratios) < bar:
        trials = run(partial(_tested, True), list(zip(lineups, trials, strict=True)))
    return trials
