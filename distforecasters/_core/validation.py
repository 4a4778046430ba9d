"""Forecasts of periods that a fit has not seen: the one source of errors in this package.

A regression gets them from blocked cross-validation (Bergmeir, Hyndman and Koo 2018), which costs
it little. Anything else is fitted again at a few earlier origins (Tashman 2000).
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

N_FOLDS = 5  # each fit then has four fifths of the periods
N_REFITS = 3  # they keep a half, two thirds and five sixths of a short series
_LONGEST_RUN = 4  # neighbours share their errors, so they are left out together
_WARM_UP = 8  # periods, before which a model lacks its lags
_NEAREST_FAR = 4  # steps; before that, members rank much as they do for the next one
_FARTHEST = 8  # steps: past a week of days, and each one costs a forecast more
_MOST_FAR_PERIODS = 42  # six weeks of days, and five forecasts of that length that do not overlap


class Targets(NamedTuple):
    """Periods to forecast, each from the rows up to `step` periods before it."""

    periods: Array
    """Rising positions of observed rows."""
    step: int = 1


class Validation(NamedTuple):
    """The state after all rows, and forecasts that were made without the rows that they are for."""

    state: Any
    forecasts: list[Any]
    """One for each `Targets`. It may cover only the latest of the periods, or be None."""


def plan_targets(seen: Array, most: int, periods_per_step: int) -> list[Targets]:
    """Near targets among the rows `seen`, and far ones if there are enough to measure those."""
    periods = np.flatnonzero(seen)
    warm_up = min(max(len(periods) // _WARM_UP, 1), _WARM_UP)
    near = Targets(periods[warm_up:][-most:])
    step = min(len(periods) // periods_per_step, _FARTHEST)
    if step < _NEAREST_FAR:
        return [near]
    return [near, Targets(periods[len(periods) // 2 :][-min(most, _MOST_FAR_PERIODS) :], step)]


def refit_origins(seen: Array, periods: Array, count: int) -> Array:
    """The first period of each of `count` blocks of the `periods`.

    Each fit keeps at least half of the rows `seen`, or it would say little of the final one.
    """
    observed = np.flatnonzero(seen)
    later = periods[periods > observed[(len(observed) - 1) // 2]]
    return np.unique(later[np.arange(count) * len(later) // count]) if len(later) else later


class Folds(NamedTuple):
    """Runs of consecutive periods, dealt into folds in turn."""

    run: int
    n_folds: int = N_FOLDS

    @classmethod
    def suited_to(cls, n_cases: int) -> "Folds":
        """Runs of one period would make each fold a weekday of a five-day week."""
        return cls(min(max(n_cases // (2 * N_FOLDS), 2), _LONGEST_RUN))

    def of(self, times: Array) -> Array:
        return times // self.run % self.n_folds


def cross_products(table: Array, folds: Array) -> Array:
    """Of the examples outside each fold in turn, and last of all examples.

    `table` is (..., variables, examples), and `folds` has each example's, in rising order.
    """
    stops = np.searchsorted(folds, np.arange(N_FOLDS + 1)).tolist()
    products = np.zeros((N_FOLDS + 1, *table.shape[:-1], table.shape[-2]))
    for fold in range(N_FOLDS):
        part = table[..., stops[fold] : stops[fold + 1]]
        np.matmul(part, part.mT, out=products[fold])
    return np.subtract(products.sum(axis=0), products, out=products)
