"""Kernel regression of whole curves on their past and on drivers.

Its parts, with their sources, are in `_regression`.
"""

from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_count, check_number, check_positive
from ._regression.additive import Additive
from ._regression.base import Fitted, Predict
from ._regression.moving_scale import pasts_of
from ._regression.whole_curves import WholeCurveRegression
from ._regression.windowed import Cases, WindowedRegression

_MOST_CELLS = 400_000  # in the training rows; wide curves make do with fewer rows
_FEWEST_ROWS = 120  # but never with under four months of days
_MEMORY, _LONGEST_MEMORY = 0.5, 365.0  # a half-life: half of the rows, up to a year of days
_LEAST_WEIGHT = 1e-6  # keeps the noise of a long-forgotten row finite


class KernelRegression(WindowedRegression):
    """Regression of each whole curve on the curves before it and on drivers, linear or not.

    It has two parts, weighed by their errors on periods that they did not see. One is additive:
    each cell depends on its own past and on piecewise-linear functions of the drivers at that time
    and before, with coefficients that change smoothly along the curve. The other is a Gaussian
    process on the whole of the recent curves, the drivers and the first part's forecast. Both work
    on a level and a spread that follow the latest periods, and draw spikes in by an asinh transform
    unless that raises the error. A driver that does not lower the error is left out.

    Parameters
    ----------
    sp : "auto", int, list or None, default "auto"
        The seasonal period, in rows. "auto" takes the one that the forecaster has found.
        A list, such as ``[7, 365.25]``, adds further cycles; "auto" takes those that are found.
    half_life : float, optional
        The number of periods over which a row's weight halves. By default half of the rows, and
        at most 365.
    max_rows : int, default 1456
        Only the latest so many rows are fitted, and fewer if they have over 274 points. Time grows
        with the cube of this, and memory with its square.

    Attributes
    ----------
    sp_ : int or None
    drivers_ : list of int
        The drivers in use, by position, the most useful first.
    tamed_ : bool
        Whether the asinh transform is in use.
    variance_ : array of shape (n_points,)
        Of the one-step errors.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 2, 12))  # two drivers that are curves
    >>> KernelRegression().fit(np.abs(X[:, 1]), X).drivers_[0]
    1
    """

    def __init__(
        self,
        sp: Any = "auto",
        half_life: float | None = None,
        max_rows: int = 1456,
    ) -> None:
        self.sp = sp
        self.half_life = half_life
        self.max_rows = max_rows
        super().__init__()

    def _most_cases(self, n_points: int) -> int:
        check_number("max_rows", check_count("max_rows", self.max_rows), 20, 20_000, "[]")
        return min(self.max_rows, max(_MOST_CELLS // n_points, _FEWEST_ROWS))

    def _weights(self, seen: Array) -> Array:
        half_life = min(_MEMORY * seen.sum(), _LONGEST_MEMORY)
        if self.half_life is not None:
            half_life = check_positive("half_life", self.half_life)
        ages = np.cumsum(seen[::-1])[::-1] - 1
        return seen * np.maximum(0.5 ** (ages / half_life), _LEAST_WEIGHT)

    def _learn_cases(self, cases: Cases, origin: int) -> Fitted:
        self._additive, recent, first = Additive.fit(cases, self._window)
        self.tamed_ = self._additive.scale.uses_asinh
        self.drivers_ = [driver.column for driver in self._additive.drivers]
        whole, early, forecasts = WholeCurveRegression.fit(
            self._additive, recent, first, cases, origin
        )
        # It is several times the size of the training rows.
        self._whole = None if self.context and self.context.saves_memory else whole
        return Fitted(forecasts, partial(early.predict, self._additive))

    def _predictor(self) -> Predict:
        return partial((self._whole or self._whole_again()).predict, self._additive)

    def _whole_again(self) -> WholeCurveRegression:
        cases = self._cases()
        recent = self._additive.scale.read(pasts_of(cases.rows, self._depth))
        first = self._additive.predict(recent, cases.drivers, cases.times)
        return WholeCurveRegression.fit(self._additive, recent, first, cases, cases.times[-1] + 1)[
            0
        ]
