"""The base of regressions whose every case has a full window of rows before it."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..._calibration.local_level import LocalLevel
from ..._core.arrays import Array, carry_forward, column_means, observed_rows, without_faults
from ..._core.member import period_means
from ..._core.validation import Folds
from .base import FEWEST_CASES, Fitted, RowRegression, WindowState
from .moving_scale import WEEK

_KEPT_ERRORS = 365  # a year of days shows every season


class Cases(NamedTuple):
    """The training cases, in standard units. A missing row repeats the one before it."""

    rows: Array  # those of the cases, after `depth` earlier ones
    drivers: Array  # one period more of them
    times: Array
    seen: Array
    weights: Array

    @property
    def targets(self) -> Array:
        return self.rows[-len(self.times) :]

    @property
    def folds(self) -> Folds:
        return Folds.suited_to(len(self.times))


class WindowedRegression(RowRegression):
    """A subclass writes `_most_cases`, `_learn_cases` and `_predictor`."""

    @abstractmethod
    def _most_cases(self, n_points: int) -> int:
        """The training rows are the latest so many."""

    @abstractmethod
    def _learn_cases(self, cases: Cases, origin: int) -> Fitted:
        """As `_learn`."""

    def _weights(self, seen: Array) -> Array:
        """Of each case."""
        return 1.0 * seen

    def _learn(self, rows: Array, X: Array | None, origin: int) -> Fitted:
        seen = observed_rows(rows)
        if seen[WEEK:].sum() < FEWEST_CASES:
            raise ValueError(
                f"{self!r} needs {FEWEST_CASES} observed periods after the first {WEEK}; y has "
                f"{seen.sum()} in all. Use dynamics='var' for so short a series."
            )
        self._are_curves = X is not None and X.ndim == 3
        start = int(np.flatnonzero(seen)[-self._most_cases(rows.shape[1]) - WEEK :][0])
        rows, drivers = self._training = rows[start:], self._as_curves(X, rows)[start:]
        self._learn_units(rows, drivers)
        self._learn_season(rows, drivers)
        self.first_time = start + self._depth
        self._local_level = LocalLevel.learn(rows, period_means(drivers), self.sp_)
        cases = self._cases()
        fitted = self._learn_cases(cases, origin)

        errors = (cases.targets - fitted.forecasts)[cases.seen]
        # The early errors of a model that learns as it goes say little about it now.
        errors = without_faults(errors[len(errors) // 2 :][-_KEPT_ERRORS:])
        self.variance_ = column_means(errors**2) * self._unit**2
        # They only show how errors move together, for which single precision is ample.
        self._errors = (errors - column_means(errors)).astype(np.float32)
        recent = cases.rows[-self._depth :].copy(), cases.drivers[-self._depth - 1 :].copy()
        self._end = WindowState(*recent, len(seen), 0)
        return fitted

    def _cases(self) -> Cases:
        rows, drivers = self._training
        rows, drivers = (rows - self._offset) / self._unit, self._standard(drivers)
        seen = observed_rows(rows[self._depth :])
        return Cases(
            carry_forward(rows, self._usual),
            np.concatenate([drivers[:1], drivers]),
            self.first_time + np.arange(len(seen)),
            seen,
            self._weights(seen),
        )


def hindsight_at(hindsight: Array, places: Array) -> Array | float:
    """What a training case and later ones add to its fit, and no forecast of it could have."""
    trained = (places >= 0) & (places < len(hindsight))
    return trained[:, None] * hindsight[np.where(trained, places, 0)] if trained.any() else 0.0
