"""Far ahead, where the series' past says nothing: a joint density with a function of `X` alone.

It is learnt for that very purpose, so it is sharper than paths that have forgotten their start.
It may also use the rows of `X` that follow a period, where the user gives them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, observed_rows
from ..._core.densities import Densities
from ...gains import KalmanGain
from ...predictors._base import Predictor
from ...predictors._drivers import FEWEST_ROWS, MOST_ROWS, REACH, DriverFunction, shifted
from .axes import Pairs
from .surface import Learnt, Surface
from .tuning import Tuner

_SPANS = 20  # a horizon must fit into the series this often, for its errors to be known


@dataclass(frozen=True, eq=False)
class LongHorizonModel:
    function: DriverFunction
    surface: Surface
    learnt: Learnt
    first_step: int  # from which the paths' errors are no smaller

    def serves(self, steps: Array, X: Array) -> Array:
        """Which of the steps; `X` has the rows from the first step on."""
        given = observed_rows(X)
        needed = range(REACH + 1 if self.function.looks_ahead else 1)
        complete = np.all([shifted(given, -lead) for lead in needed], axis=0)
        return (steps >= self.first_step) & complete[steps - 1]

    def forecast(self, X: Array, time: int, rows: Array) -> Densities:
        """For some rows of `X`, whose first is at `time`."""
        x = self.function(X, time)[rows]
        scales = self.surface.axes.scale.foreseen(x, time + rows)
        return self.surface.conditionals(x, scales, self.surface.slices(x, self.learnt))


def learn_long_horizon(
    pairs: Pairs, X: Array, predictor: Predictor, tuner: Tuner
) -> list[LongHorizonModel]:
    """Those that beat the predictor's paths at some horizon, the best first."""
    late = np.arange(len(X)) >= len(X) - MOST_ROWS
    known = pairs.complete & late
    if known.sum() < FEWEST_ROWS or predictor._may_be_integrated:
        return []
    # Recent errors say nothing so far ahead, so all periods weigh the same.
    tuner = replace(tuner, gain=KalmanGain(0.0, prior=tuner.gain.prior))
    one_step = np.mean(((pairs.y - pairs.x) / pairs.widening)[known] ** 2)
    of_paths = one_step * predictor._growth(known.sum() // _SPANS)
    found: list[LongHorizonModel] = []
    to_beat = of_paths[-1]
    for looks_ahead in (False, True):
        function = DriverFunction.learn(pairs.y, X, predictor._cycles, looks_ahead)
        own = Pairs(np.where(late, function(X, 0), np.nan), pairs.y)
        if (error := np.mean((own.y - own.x)[known] ** 2)) < to_beat:
            surface = tuner.tune(own, predictor, may_follow=False).surface
            tuner = replace(tuner, x_basis=surface.x.basis, y_basis=surface.y.basis)  # saves time
            learnt = surface.learn(own.x, own.y, surface.axes.scales(own)[0], surface.start())[0]
            first_step = max(int(np.searchsorted(of_paths, error)) + 1, 2)
            found, to_beat = (
                [LongHorizonModel(function, surface, learnt, first_step), *found],
                error,
            )
    return found
