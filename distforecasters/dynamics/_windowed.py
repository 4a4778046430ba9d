"""The base of regressions whose every case has a full window of rows before it."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, carry_forward, column_means, observed_rows
from .._core.lockstep import batched
from ._blending import later_half, without_faults
from ._recent import WEEK
from ._row_regression import FEWEST_CASES, RowRegression, WindowState
from ._wander import Wander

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
        return self.rows[..., -len(self.times) :, :]


class WindowedRegression(RowRegression):
    """A subclass writes `_learn` and `_predict`."""

    @abstractmethod
    def _learn(self, cases: Cases) -> Array:
        """Fit, and return a forecast of each target that was made without it."""

    def _weights(self, seen: Array) -> Array:
        """Of each case."""
        return 1.0 * seen

    def _most_cases(self, n_points: int) -> int:
        """The training rows are the latest so many."""
        return 4 * 364

    def _enough(self, rows: Array) -> bool:
        """Whether these rows can be fitted."""
        return bool(observed_rows(rows[WEEK:]).sum() >= FEWEST_CASES)

    def _fit_and_follow(self, rows: Array, X: Array | None) -> tuple[WindowState, Array]:
        """`fit`, and then what `_follow` gives for the same rows."""
        if not self._enough(rows):
            raise ValueError(
                f"{self!r} needs {FEWEST_CASES} observed periods after the first {WEEK}; y has "
                f"{observed_rows(rows).sum()} in all. Use dynamics='var' for so short a series."
            )
        self._are_curves = X is not None and X.ndim == 3
        latest = np.flatnonzero(observed_rows(rows))[-self._most_cases(rows.shape[1]) - WEEK :]
        start, drivers = int(latest[0]), self._as_curves(X, rows)
        self._learn_units(rows[start:], drivers[start:])
        self._learn_season(rows[start:], drivers[start:])
        self.first_time = start + self._depth
        self._wander = Wander.learn(rows[start:], drivers[start:].mean(axis=2), self.sp_)

        self._training = rows[start:], drivers[start:]
        cases = self._cases()
        forecasts = self._learn(cases)
        kept = later_half(np.flatnonzero(cases.seen))[-_KEPT_ERRORS:]
        errors, squares = _errors_and_squares((cases.targets - forecasts)[kept])
        # They only show how errors move together, for which single precision is ample.
        self._errors, self.variance_ = errors.astype(np.float32), squares * self._unit**2
        recent = cases.rows[-self._depth :].copy(), cases.drivers[-self._depth - 1 :].copy()
        self._end = WindowState(*recent, len(rows), 0)
        if np.isnan(rows[start:]).any():  # forecasts fill a gap better than the row before it
            return self._follow(rows, X)
        blank = np.full((self.first_time, rows.shape[1]), np.nan)
        means = np.vstack([blank, self._offset + self._unit * forecasts])
        return self._end, means

    def _cases(self) -> Cases:
        rows, drivers = self._training
        rows, drivers = (rows - self._offset) / self._unit, self._standard(drivers)
        seen = observed_rows(rows[self._depth :])
        return Cases(
            carry_forward(rows, column_means(rows)),
            np.concatenate([drivers[:1], drivers]),
            self.first_time + np.arange(len(seen)),
            seen,
            self._weights(seen),
        )


@batched
def _errors_and_squares(errors: Array) -> tuple[Array, Array]:
    errors = without_faults(errors)
    return errors - errors.mean(axis=-2, keepdims=True), np.mean(errors**2, axis=-2)


def hindsight_at(hindsight: Array, places: Array) -> Array:
    """What a training case and later ones add to its fit, and no forecast of it could have."""
    trained = (places >= 0) & (places < hindsight.shape[-2])
    return trained[:, None] * hindsight[..., np.where(trained, places, 0), :]
