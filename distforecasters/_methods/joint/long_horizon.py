"""Far ahead, where the series' past says nothing: a joint density with a function of `X` alone.

It is learnt for that very purpose, so it is sharper than paths that have forgotten their start.
It may also use the rows of `X` that follow a period, up to the last step asked for.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, observed_rows, varying_columns
from ..._core.densities import Densities, interleave, regrid
from ..._core.mixtures import mix
from ...gains import KalmanGain
from ...predictors._base import Predictor
from ...predictors._drivers import FEWEST_ROWS, MOST_ROWS, REACH, DriverFunction, shifted
from .axes import Pairs
from .surface import Learnt, Surface
from .tuning import Tuner

_SPANS = 20  # a horizon must fit into the series this often, for its errors to be known
_CLOSE = 1.05  # between two squared errors
_BINS, _BLUR = 24, 0.01  # of the leaves' values; and deviations, by which tied ones are spread


@dataclass(frozen=True, eq=False)
class LongHorizonModel:
    function: DriverFunction
    surface: Surface
    learnt: Learnt
    first_step: int  # from which the paths' errors are no smaller
    columns: Any = None  # those of X that it reads, if not all

    def _own(self, X: Array) -> Array:
        return X if self.columns is None else X[:, self.columns]

    def serves(self, steps: Array, X: Array) -> Array:
        """Which of the steps; `X` has the rows from the first step on."""
        given = observed_rows(self._own(X))
        needed = range(REACH + 1 if self.function.looks_ahead else 1)
        complete = np.all([shifted(given, -lead) for lead in needed], axis=0)
        return (steps >= self.first_step) & complete[steps - 1]

    def forecast(self, X: Array, time: int, rows: Array) -> Densities:
        """For some rows of `X`, whose first is at `time`."""
        X = self._own(X)
        x = self.function(X, time)[rows]
        scales = self.surface.axes.scale.foreseen(x, time + rows)
        found = self.surface.conditionals(x, scales, self.surface.slices(x, self.learnt))
        if (trees := self.function.trees) is None:
            return found
        # The leaves show what one predictor cannot: which drivers make for a wide distribution.
        own = _frequency_polygons(self.function.draws(X, time, rows), self.function.scale)
        return mix(interleave([found, own]), np.array([1 - trees.share, trees.share]))


def _frequency_polygons(draws: Array, scale: float) -> Densities:
    """Over bins of equal mass."""
    edges = np.quantile(draws, np.linspace(0, 1, _BINS + 1), axis=1).T
    edges += _BLUR * scale * np.linspace(-1, 1, _BINS + 1)
    steps = Densities(edges.repeat(2, axis=1)[:, 1:-1], (1 / np.diff(edges)).repeat(2, axis=1))
    return regrid(steps, edges)


def learn_long_horizon(
    pairs: Pairs, X: Array, predictor: Predictor, tuner: Tuner
) -> list[LongHorizonModel]:
    """Those that beat the predictor's paths at some horizon, the best first."""
    late = np.arange(len(X)) >= len(X) - MOST_ROWS
    known = pairs.complete & late
    X = X[:, columns := varying_columns(X)]
    if known.sum() < FEWEST_ROWS or predictor._may_be_integrated or not X.size:
        return []
    # Recent errors say nothing so far ahead, so all periods weigh the same.
    tuner = replace(tuner, gain=KalmanGain(0.0, prior=tuner.gain.prior))
    one_step = np.mean(((pairs.y - pairs.x) / pairs.widening)[known] ** 2)
    of_paths = one_step * predictor._growth(known.sum() // _SPANS)
    found: list[LongHorizonModel] = []
    to_beat, cycles = of_paths[-1], predictor._cycles
    # The hour may change what drivers do, although the lags have no need of it.
    shortest = min(predictor.context._calendar if predictor.context else (), default=np.inf)
    if shortest * _SPANS < known.sum() and shortest not in dict(cycles):
        cycles = (*cycles, (shortest, 1))
    functions = [DriverFunction.learn(pairs.y, X, cycles, each) for each in (False, True)]
    plain, ahead = (np.mean((pairs.y - each(X, 0))[known] ** 2) for each in functions)
    likelier = int(ahead < _CLOSE * plain)  # trees take long, and gain from more inputs
    functions[likelier] = functions[likelier].with_trees(pairs.y, X)
    for function in functions:
        own = Pairs(np.where(late, function(X, 0), np.nan), pairs.y)
        if (error := np.mean((own.y - own.x)[known] ** 2)) < to_beat:
            to_beat = error
            surface = tuner.tune(own, predictor, may_follow=False).surface
            tuner = replace(tuner, x_basis=surface.x.basis, y_basis=surface.y.basis)  # saves time
            learnt = surface.learn(own.x, own.y, surface.axes.scales(own)[0], surface.start())[0]
            first_step = max(int(np.searchsorted(of_paths, error)) + 1, 2)
            found.insert(0, LongHorizonModel(function, surface, learnt, first_step, columns))
    return found
