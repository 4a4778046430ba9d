"""Test and weigh the pretrained members of a combination of rows.

Such a member is too slow to forecast all the targets. The other members are therefore weighed as if
it were absent. It then forecasts from a few origins, and is weighed against their combination.
"""

from itertools import compress
from typing import Any

import numpy as np

from .._base.backtest import Targets, Validation, replay, scattered
from .._base.member import Context, Member
from .._base.rows import RowKind
from .._numerics.arrays import Array
from .._numerics.predictions import concatenate
from .._numerics.weights import PRETRAINED_PRIOR, admit, error_products

_N_ORIGINS, _SPAN = 8, 42  # the origins are scattered over this many latest periods
_FARTHEST = 9  # a longer horizon would leave no recent origin


def _plan(targets: list[Targets]) -> tuple[Array, Array]:
    """Return origins and steps, such that each step from each origin reaches one of its targets."""
    origins, near = targets[0].periods, [each for each in targets if each.step <= _FARTHEST]
    origins = origins[len(origins) // 2 :][-_SPAN:]
    for periods, step in near:
        origins = origins[np.isin(origins + step - 1, periods)]
    ages = scattered(len(origins), _N_ORIGINS)[: len(origins)]
    return origins[::-1][ages][::-1], np.array([each.step for each in near])


def fit_and_try(
    member: Member, rows: Array, X: Array, context: Context, targets: list[Targets]
) -> Validation:
    """Fit a pretrained member, and forecast from the planned origins in one batch."""
    state, (origins, steps) = member.fit(rows, X, context), _plan(targets)
    found: list[Any] = [None] * len(targets)
    if len(origins):
        states = replay(lambda new, state: member.observe(rows[new], X[new], state), origins)
        ahead = [X[origin : origin + steps[-1]] for origin in origins]
        each = member.rough().forecast_batch(list(states), steps, ahead)
        for k in range(len(steps)):
            found[k] = concatenate([one[k : k + 1] for one in each])
    return Validation(state, found)


def admitted(
    kind: RowKind,
    rows: Array,
    targets: list[Targets],
    fits: list[Validation],
    weights: Array,
    errors: Array,
    prior: Array,
    is_new: Array,
) -> tuple[Array, Array]:
    """Fill in the new members' columns of the `weights` and `errors`, which have a row per horizon.

    A new member's error is in proportion to that of the heaviest other member, on the same periods.
    At a horizon that was not tested, it keeps the weight of the horizon before.
    """
    prior = np.where(is_new, prior * (PRETRAINED_PRIOR * prior[~is_new].sum()), prior)
    origins, shares = _plan(targets)[0], prior[is_new] / prior.sum()
    for horizon, own in enumerate(weights):
        periods, step = targets[min(horizon, len(targets) - 1)]
        used = is_new | (own > 0)
        forecasts = [fit.forecasts[min(horizon, len(targets) - 1)] for fit in compress(fits, used)]
        is_tried = np.isin(periods, origins + step - 1)
        covered = min(len(each or ()) for each in compress(forecasts, ~is_new[used]))
        is_shared = is_tried & (np.arange(len(periods))[::-1] < covered)
        if is_shared.any() and all(forecasts):
            parts = [
                each[is_shared[is_tried]] if new else each[-covered:][is_shared[-covered:]]
                for each, new in zip(forecasts, is_new[used], strict=True)
            ]
            products = error_products(kind.errors(parts, rows[periods[is_shared]]))
            shares = admit(own[used], products, prior[used], is_new[used])[is_new[used]]
            losses, heaviest = kind.score(products.mean(axis=0).diagonal()), own[used].argmax()
            unit = errors[horizon, used][heaviest] / (losses[heaviest] or np.nan)
            errors[horizon, is_new] = unit * losses[is_new[used]]
        own *= 1 - shares.sum()
        own[is_new] = shares
    return weights, errors
