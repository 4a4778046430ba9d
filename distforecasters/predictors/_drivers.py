"""Turn the columns of `X` into regressors for the default predictor.

`DriverFunction` estimates the series as a smooth function of `X`. `Drivers` chooses whether the
autoregression gets the columns themselves, that function or both, and at which lags.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from .._base.seasons import harmonics
from .._numerics.arrays import Array, column_means, column_scales
from .._numerics.regression import FEWEST_DRIVERS
from ._base import Cycles
from ._effects import Effects, Trees
from ._terms import Terms, fit_terms

# The number of neighbouring rows of X on each side. The nearest is one input, and the mean of the
# other three is another. They make up for a driver that is noisy or mistimed, as a weather forecast
# is.
REACH = 4
_CENTRES = 200  # kernel centres; three times as many gain under 1% on wind power
FEWEST_ROWS = 100  # rows needed to tell a nonlinear function from a line
# A forest needs 1,000 rows. A column with up to 3 distinct values, NaN included, is only a flag.
_FEWEST_FOR_TREES, _FLAG_VALUES = 1000, 3
MOST_ROWS = 20_000  # models are selected on at most this many of the latest rows


@dataclass(frozen=True, eq=False)
class DriverFunction:
    """A regression of the series on `X`, on neighbouring rows of `X` and on the season."""

    effects: Effects
    cycles: Cycles
    looks_ahead: bool  # whether later rows of X are inputs, as well as earlier ones
    centre: float
    scale: float
    trees: "Trees | None" = None

    @classmethod
    def learn(
        cls, y: Array, X: Array, cycles: Cycles, looks_ahead: bool, persistence: float = 0.0
    ) -> Self:
        start = max(len(y) - MOST_ROWS, 0)
        inputs = _inputs(X, 0, cycles, looks_ahead)[start:]
        (centre,), (scale,) = column_means(y[start:, None]), column_scales(y[start:, None])
        effects = Effects.learn(inputs, (y[start:] - centre) / scale, start, _CENTRES, persistence)
        return cls(effects, cycles, looks_ahead, centre, scale)

    def __call__(self, X: Array, time: int) -> Array:
        """Evaluate on rows that begin at `time`. The end rows replace neighbours outside `X`."""
        inputs = _inputs(X, time, self.cycles, self.looks_ahead)
        times = time + np.arange(len(X))
        if self.trees is None:
            return self.centre + self.scale * self.effects(inputs, times)
        return self.centre + self.scale * self.trees(self._stacked(inputs, times), times)

    def without_jump(self, X: Array) -> Self:
        """Shift the function for future rows, so that it goes on at the level of the last block.

        A driver that moves only in that block, such as a new flag, has no effect on the block's own
        values. Its effect would begin with the future, and an autoregression would add it up.
        """
        last = slice(*self.effects.borders[-2:])
        inputs = _inputs(X, 0, self.cycles, self.looks_ahead)[last]
        usual = self.effects.features(inputs).mean(axis=0)
        coefficients = self.effects.coefficients.copy()
        coefficients[-1, 0] += (coefficients[-2] - coefficients[-1]) @ usual / usual[0]
        return replace(self, effects=replace(self.effects, coefficients=coefficients))

    def draws(self, X: Array, time: int, rows: Array) -> Array:
        """Return equally likely values of the series in the given rows, from the forest."""
        assert self.trees is not None
        inputs = _inputs(X, time, self.cycles, self.looks_ahead)[rows]
        stacked = self._stacked(inputs, time + rows)
        return self.centre + self.scale * self.trees.draws(stacked, time + rows)

    def _stacked(self, inputs: Array, times: Array) -> Array:
        """Return the forest's inputs: the standardised inputs, and then the smooth function."""
        features, smooth = self.effects.features, self.effects(inputs, times)
        return np.column_stack([np.nan_to_num((inputs - features.mean) / features.scale), smooth])

    def with_trees(self, y: Array, X: Array) -> Self:
        """Stack a forest on the function, if there are enough drivers and rows and it helps."""
        times = np.flatnonzero(~np.isnan(y))[-MOST_ROWS:]
        n_drivers = sum(len(np.unique(column)) > _FLAG_VALUES for column in X[times].T)
        if n_drivers < FEWEST_DRIVERS or len(times) < _FEWEST_FOR_TREES:
            return self
        inputs = _inputs(X, 0, self.cycles, self.looks_ahead)[times]
        trees = Trees.learn(
            self._stacked(inputs, times), (y[times] - self.centre) / self.scale, times
        )
        return replace(self, trees=trees)


def shifted(X: Array, lag: int) -> Array:
    """Lag the rows of `X`, and repeat the first or the last row where the lag runs out."""
    return X[np.clip(np.arange(len(X)) - lag, 0, len(X) - 1)]


def _inputs(X: Array, time: int, cycles: Cycles, looks_ahead: bool) -> Array:
    blocks = [X, *(harmonics(time + np.arange(len(X)), *cycle) for cycle in cycles)]
    for side in [1, -1] if looks_ahead else [1]:
        around = [shifted(X, side * lag) for lag in range(1, REACH + 1)]
        nearest, *further = (np.where(np.isnan(rows), X, rows) for rows in around)
        blocks += [nearest, np.mean(further, axis=0)]
    return np.hstack(blocks)


@dataclass(frozen=True, eq=False)
class Drivers:
    """The regressors that standardised `X` adds to an autoregression.

    The lags of y carry a driver's effect, such as yesterday's holiday, into today. Lagged copies of
    the regressors let the regression remove that effect again. No row depends on a later row of
    `X`, which might hold the very value that is being forecast.
    """

    function: DriverFunction | None = None
    has_lines: bool = True  # whether the columns of X enter linearly
    echoes: tuple[int, ...] = ()  # the lags at which the regressors enter again

    @classmethod
    def choose(cls, series: Array, X: Array, terms: Terms, may_be_nonlinear: bool) -> "Drivers":
        """Choose the regressors by the information criterion of the autoregression with `terms`."""
        if not X.size:
            return cls()
        forms: list[tuple[DriverFunction | None, bool]] = [(None, True)]
        if may_be_nonlinear and (~np.isnan(series[-MOST_ROWS:])).sum() >= FEWEST_ROWS:
            persistence = _persistence(series, X, terms)
            function = DriverFunction.learn(series, X, terms.cycles, False, persistence)
            function = function.without_jump(X)
            forms += [(function, False), (function, True)]
        values = forms[-1][0](X, 0)[:, None] if forms[-1][0] else X[:, :0]
        echoes = dict.fromkeys([(), (1,), (1, 2), terms.lags])
        options = [cls(form[0], form[1], lags) for form, lags in product(forms, echoes)]

        def criterion(option: Drivers) -> float:
            late = slice(-MOST_ROWS, None)
            regressors = option._with_lags(X[late], values[late])
            return fit_terms(terms, series[late], regressors, max(terms.lags, default=0))[0]

        return min(options, key=criterion)

    @property
    def depth(self) -> int:
        """The number of earlier rows of `X` on which a row's regressors depend."""
        return max(self.echoes, default=0) + REACH * (self.function is not None)

    def __call__(self, X: Array, time: int) -> Array:
        return self._with_lags(X, self.function(X, time)[:, None] if self.function else X[:, :0])

    def _with_lags(self, X: Array, values: Array) -> Array:
        now = np.hstack([X] * self.has_lines + [values] * (self.function is not None))
        return np.hstack([now, *(shifted(now, lag) for lag in self.echoes)])


def _persistence(series: Array, X: Array, terms: Terms) -> float:
    """Return the lag-1 autocorrelation of the residuals of a regression without lags.

    The result is clipped to [0, 1], and is 0 if gaps leave too few successive pairs.
    """
    errors = fit_terms(terms._replace(lags=()), series[-MOST_ROWS:], X[-MOST_ROWS:], 0)[1]
    paired = (errors[1:] != 0) & (errors[:-1] != 0)
    if 2 * paired.sum() <= max(np.count_nonzero(errors), FEWEST_ROWS):
        return 0.0
    return float(np.clip(errors[1:] @ errors[:-1] / np.sum(errors[:-1][paired] ** 2), 0, 1))
