"""A member for patterns that travel along the curve, as a distforecasters plugin."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distforecasters.hookspecs import Register, hookimpl
from distforecasters.members import Context, Member, Pointwise

__all__ = ["Advection"]

Array = NDArray[np.float64]


class Latest(NamedTuple):
    """The last curve that was seen, less the mean curve, and how many periods ago that was."""

    anomaly: Array
    age: int


class Advection(Member):
    """Each curve is the one before it, moved along its grid and faded toward the mean curve.

    This is the Lagrangian persistence of radar nowcasting (Germann and Zawadzki 2002). The grid is
    taken for a ring of even steps, such as longitudes or the hours of a day.

    Parameters
    ----------
    max_shift : int, default 6
        The most grid points by which a pattern may move in one period, either way.

    Attributes
    ----------
    shift_ : int
        The displacement at which one curve correlates best with the next.
    persistence_ : float
        That correlation.
    """

    def __init__(self, max_shift: int = 6) -> None:
        self.max_shift = max_shift
        super().__init__()

    def fit(self, rows: Array, X: Array, context: Context) -> Latest:
        """Find the shift and the persistence."""
        if self.max_shift < 0:
            raise ValueError(f"max_shift must not be negative; got {self.max_shift!r}.")
        self.mean_ = np.nanmean(rows, axis=0)
        anomalies = np.nan_to_num(rows - self.mean_)
        self.variance_ = np.mean(anomalies**2)
        shifts = np.arange(-self.max_shift, self.max_shift + 1)
        products = [np.sum(np.roll(anomalies[:-1], k, axis=1) * anomalies[1:]) for k in shifts]
        self.shift_ = int(shifts[np.argmax(products)])
        self.persistence_ = max(*products, 0) / (np.sum(anomalies**2) or 1)
        return self.observe(rows, X)

    def observe(self, rows: Array, X: Array, state: Latest | None = None) -> Latest:
        """Keep the last curve that is not missing."""
        seen = np.flatnonzero(~np.isnan(rows).any(axis=1))
        if len(seen):
            return Latest(rows[seen[-1]] - self.mean_, len(rows) - 1 - int(seen[-1]))
        anomaly, age = state or Latest(np.zeros_like(self.mean_), 0)
        return Latest(anomaly, age + len(rows))

    def forecast(self, state: Latest, steps: NDArray[np.int_], X: Array) -> Pointwise:
        """The variance grows as an autoregression's. The forecaster corrects its size."""
        leads = steps + state.age
        moved = np.array([np.roll(state.anomaly, lead * self.shift_) for lead in leads])
        kept = self.persistence_ ** leads[:, None]
        return Pointwise(
            self.mean_ + kept * moved, (1 - kept**2) * np.full_like(moved, self.variance_)
        )


@hookimpl
def register_members(register: Register) -> None:
    register("advection", Advection)
