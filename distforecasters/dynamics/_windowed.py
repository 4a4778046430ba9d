"""The base of regressions whose every case has a full window of rows before it."""

from abc import abstractmethod

import numpy as np

from .._core.arrays import Array, carry_forward, column_means, observed_rows
from ._blending import later_half, without_faults
from ._recent import WEEK, pasts_of
from ._row_regression import FEWEST_CASES, RowRegression, WindowState
from ._wander import Wander

_KEPT_ERRORS = 365  # a year of days shows every season


class WindowedRegression(RowRegression):
    """A subclass writes `_learn` and `_predict`."""

    _hindsight: Array  # `_learn` sets it, with a row per case

    @abstractmethod
    def _learn(self, pasts: Array, drivers: Array, times: Array, targets: Array) -> Array:
        """Fit, and return a forecast of each target that was made without it.

        `pasts` is (cases, depth, points), and `targets` may have rows of NaN. `drivers` holds the
        periods of the cases, after `depth` + 1 earlier ones.
        """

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

        standard, drivers = (
            (rows[start:] - self._offset) / self._unit,
            self._standard(drivers[start:]),
        )
        filled, drivers = (
            carry_forward(standard, column_means(standard)),
            np.concatenate([drivers[:1], drivers]),
        )
        times, targets = np.arange(self.first_time, len(rows)), standard[self._depth :]
        forecasts = self._learn(pasts_of(filled, self._depth), drivers, times, targets)
        errors = later_half((targets - forecasts)[observed_rows(targets)])[-_KEPT_ERRORS:]
        errors = without_faults(errors)
        self._errors = errors - errors.mean(axis=0)
        self.variance_ = np.mean(errors**2, axis=0) * self._unit**2
        recent = filled[-self._depth :].copy(), drivers[-self._depth - 1 :].copy()
        self._end = WindowState(*recent, len(rows), 0)
        if np.isnan(standard).any():  # forecasts fill a gap better than the row before it
            return self._follow(rows, X)
        blank = np.full((self.first_time, rows.shape[1]), np.nan)
        means = np.vstack([blank, self._offset + self._unit * forecasts])
        return self._end, means

    def _hindsight_at(self, times: Array) -> Array:
        """What a training row and later ones add to its fit, and no forecast of it could have."""
        places = times - self.first_time
        trained = (places >= 0) & (places < len(self._hindsight))
        return trained[:, None] * self._hindsight[np.where(trained, places, 0)]
