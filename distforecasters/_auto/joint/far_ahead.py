"""Forecasts of the joint density beyond one step.

`Paths` simulates future values of y from the conditional densities, so that they can be fed back to
the predictor. The forecast for a step is the mixture of the paths' conditionals.

At long horizons the past of the series says little. `LongHorizonModel` is a second joint density,
whose predictor is a function of `X` alone. It is fitted for that purpose, so it is sharper than
paths that have forgotten their start. It may also use the rows of `X` that follow a period, up to
the last step requested.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ..._numerics import kernels
from ..._numerics.arrays import Array, Bounds, cell_edges, observed_rows, varying_columns
from ..._numerics.densities import Densities, interleave, mix, regrid
from ..._papers.joint_density import Learnt
from ...gains import KalmanGain
from ...predictors._base import N_PATHS, Predictor
from ...predictors._drivers import FEWEST_ROWS, MOST_ROWS, REACH, DriverFunction, shifted
from .axes import Pairs
from .surface import Surface
from .tuning import Tuner

_TABLE_ROWS = 257  # tabulated values of ξ: four for each function of the largest basis
_ROUGH_ROWS = 33  # about one for each function of a large basis
_GRID = np.linspace(0, 1, 193)  # enough for a smooth density, as the grid is finest at the centre
# Paths that are neighbours in ξ draw quantiles whose ranks are this far apart. The stride is
# N_PATHS divided by the golden ratio, so that any few neighbours cover the distribution evenly.
_STRIDES = 317 * np.arange(N_PATHS)
_LEVELS = (np.arange(N_PATHS) + 0.5) / N_PATHS
_DECILES = [N_PATHS // 10, N_PATHS // 2, -N_PATHS // 10]  # ranks of the 10%, 50% and 90% quantiles
_WILDEST = 12.0  # errors are clipped at this many volatilities, as they are in the fit
# A path may leave the range of the data by twice that range, or by 20 widths of the one-step 80%
# interval if that is more.
_RANGES, _INTERVALS = 2.0, 20.0


@dataclass(frozen=True)
class _Table:
    """The conditionals at evenly spaced values of ξ, computed when first needed.

    Two tables compare equal if they come from the very same surface and state.
    """

    surface: Surface
    n_rows: int
    state_id: int
    learnt: Learnt = field(compare=False)

    @cached_property
    def conditionals(self) -> tuple[Array, Array, Array]:
        """The grid, and each conditional's heights and cdf on it."""
        x = np.linspace(*self.surface.axes.x, self.n_rows)
        found = self.surface.standard_conditionals(self.surface.slices(x, self.learnt))
        grid, cdfs = found.grid[0].copy(), np.empty(found.heights.shape)
        kernels.rows.accumulate_rows(grid, found.heights, cdfs)
        return grid, found.heights, cdfs


@lru_cache(maxsize=1)
def _reused(table: _Table) -> _Table:
    """Return the previous table if it is equal, as for each driver scenario and batch of paths."""
    return table


class Paths:
    """`N_PATHS` simulated futures, each with its own ξ and volatility.

    While all paths agree on ξ and the volatility, the arrays hold a single value.
    """

    def __init__(
        self,
        surface: Surface,
        learnt: Learnt,
        volatility: Array,
        seen: Bounds,
        horizon: int,
        seed: int | np.random.Generator = 0,
        is_rough: bool = False,
    ) -> None:
        n_rows = _ROUGH_ROWS if is_rough else _TABLE_ROWS
        self.table, self.learnt = _reused(_Table(surface, n_rows, id(learnt), learnt)), learnt
        self.axes = surface.axes
        self.volatility, self.time = volatility, learnt.time - 1
        self.seen, self._room = seen, 0.0
        self._seasonal = self.axes.scale.seasonal(learnt.time + np.arange(horizon))
        self.x = self.scales = np.empty(0)
        self._drawn: Array | None = None
        self._random = np.random.default_rng(seed)

    def advance(self, x: Array) -> None:
        """Move to the next period, in which ξ has these equally likely values."""
        if len(self.x) and "recent" in self.axes.scale.terms:
            errors = self.axes.errors(self.x, self.drawn()) * self.volatility[0] / self.scales
            latest = self.volatility.repeat(N_PATHS // self.volatility.shape[1], axis=1)
            self.volatility = self.axes.scale.volatilities(self._fed_back(errors)[None], latest)[1]
        self.time, self._drawn = self.time + 1, None
        self.x = x if len(x) == len(self.volatility[0]) == 1 else x.repeat(N_PATHS // len(x))
        seasonal = self._seasonal[self.time - self.learnt.time]
        self.scales = self.axes.scale.by_level(self.x) * (seasonal * self.volatility[0])
        # The row of the table that is nearest to each path's ξ.
        self._rows = (self.axes.unit_x(self.x) * (self.table.n_rows - 1) + 0.5).astype(np.int64)

    def coast(self, x: Array) -> None:
        """Move to a period that is only passed through, and deal out the latest errors afresh.

        That costs a tenth of a draw from the conditionals. Each path keeps its scale.
        """
        errors = (self.drawn() - self.x) / self.scales
        self.time, self.x = self.time + 1, x
        self._drawn = x + self.scales * self._random.permutation(errors)

    def _fed_back(self, errors: Array) -> Array:
        """Clip and rescale simulated errors, so that they do not raise the volatility on average.

        The errors are drawn in proportion to the volatility, so heavy tails would otherwise make it
        grow without bound.
        """
        usual = self.axes.scale.unit * self.volatility[0]
        sizes = (errors / usual).clip(-_WILDEST, _WILDEST)
        mean_size = (np.abs(sizes) - self.axes.scale.tilt * sizes).sum() / N_PATHS
        return usual * sizes / max(mean_size, 1)

    def _limits(self, values: Array) -> Bounds:
        """Return the limits of this period's simulated values: the data's range plus a margin."""
        low, middle, high = np.sort(values)[_DECILES].tolist()
        self._room = self._room or max(_RANGES * np.ptp(self.seen), _INTERVALS * (high - low))
        room = self._room * max(self.time / max(self.learnt.time, 1) - 1, 1)
        return min(self.seen[0], middle) - room, max(self.seen[1], middle) + room

    def drawn(self) -> Array:
        """Return each path's y in this period, drawn once by stratified sampling."""
        if self._drawn is None:
            levels = np.empty(N_PATHS)
            order = self.x.argsort() if len(self.x) > 1 else self._random.permutation(N_PATHS)
            levels[order] = _LEVELS[(self._random.integers(N_PATHS) + _STRIDES) % N_PATHS]
            seconds = kernels.rows.tabulated_ppf(levels, self._rows, *self.table.conditionals)
            values = self.axes.value(self.x, seconds, self.scales)
            self._drawn = values.clip(*self._limits(values))
        return self._drawn

    def mixture(self) -> tuple[Array, Array]:
        """Return the grid and the heights of the mean of the paths' conditionals in this period."""
        starts, stops = (self.axes.value(self.x, end, self.scales) for end in self.axes.y)
        low, middle, high = np.sort(self.drawn())[_DECILES]
        width = (high - low) / 2  # the grid is nearly even this close to the median, then coarser
        ends = np.clip([starts.min(), stops.max()], *self._limits(self.drawn()))
        first, last = np.arcsinh((ends - middle) / width)
        grid = middle + width * np.sinh(first + (last - first) * _GRID)
        edges = cell_edges(grid)
        cdfs = self.table.conditionals[2]
        below = kernels.online.mix_shifted(edges, cdfs, self._rows, starts, stops - starts)
        return grid, np.maximum(np.diff(below), 0) / np.maximum(np.diff(edges), 1e-300)


_SPANS = 20  # a horizon must fit into the series this many times for its errors to be known
_CLOSE = 1.05  # two mean squared errors within this ratio count as similar
# The values in the leaves are binned, and ties are spread by 0.01 standard deviations each way.
_BINS, _BLUR = 24, 0.01


@dataclass(frozen=True, eq=False)
class LongHorizonModel:
    """A joint density of y and a function of `X`, which replaces the paths at long horizons."""

    function: DriverFunction
    surface: Surface
    learnt: Learnt
    first_step: int  # the first step at which the paths are no more accurate than this model
    columns: Array | None = None  # the columns of X that the model reads, or None for all

    def _used_columns(self, X: Array) -> Array:
        return X if self.columns is None else X[:, self.columns]

    def serves(self, steps: Array, X: Array) -> Array:
        """Return which steps are far enough ahead and have drivers. `X` starts at step 1."""
        given = observed_rows(self._used_columns(X))
        needed = range(REACH + 1 if self.function.looks_ahead else 1)
        complete = np.all([shifted(given, -lead) for lead in needed], axis=0)
        return (steps >= self.first_step) & complete[steps - 1]

    def forecast(self, X: Array, time: int, rows: Array) -> Densities:
        """Return the densities for the given rows of `X`, whose first row is at position `time`."""
        X = self._used_columns(X)
        x = self.function(X, time)[rows]
        scales = self.surface.axes.scale.foreseen(x, time + rows)
        found = self.surface.conditionals(x, scales, self.surface.slices(x, self.learnt))
        if (trees := self.function.trees) is None:
            return found
        # Unlike a single predictor, the forest's leaves show how the spread depends on the drivers.
        from_leaves = _frequency_polygons(self.function.draws(X, time, rows), self.function.scale)
        return mix(interleave([found, from_leaves]), np.array([1 - trees.share, trees.share]))


def _frequency_polygons(draws: Array, scale: float) -> Densities:
    """Estimate a density from each row of draws, by a frequency polygon on bins of equal mass."""
    edges = np.quantile(draws, np.linspace(0, 1, _BINS + 1), axis=1).T
    edges += _BLUR * scale * np.linspace(-1, 1, _BINS + 1)
    steps = Densities(edges.repeat(2, axis=1)[:, 1:-1], (1 / np.diff(edges)).repeat(2, axis=1))
    return regrid(steps, edges)


def learn_long_horizon(
    pairs: Pairs, X: Array, predictor: Predictor, tuner: Tuner
) -> list[LongHorizonModel]:
    """Fit models on `X` alone, and return those that beat the paths at some horizon, best first.

    One candidate uses only current and earlier rows of `X`, and the other uses later rows too.
    """
    late = np.arange(len(X)) >= len(X) - MOST_ROWS
    known = pairs.complete & late
    X = X[:, columns := varying_columns(X)]
    if known.sum() < FEWEST_ROWS or predictor.may_be_integrated or not X.size:
        return []
    # Recent errors say nothing so far ahead, so all periods weigh the same.
    tuner = replace(tuner, gain=KalmanGain(0.0, prior=tuner.gain.prior))
    one_step = np.mean(((pairs.y - pairs.x) / pairs.widening)[known] ** 2)
    path_errors = one_step * predictor.variance_growth(known.sum() // _SPANS)
    found: list[LongHorizonModel] = []
    to_beat, cycles = path_errors[-1], predictor.harmonics
    # The drivers' effects may vary with the shortest cycle, even if the autoregression omits it.
    shortest = min(predictor.context.calendar if predictor.context else (), default=np.inf)
    if shortest * _SPANS < known.sum() and shortest not in dict(cycles):
        cycles = (*cycles, (shortest, 1))
    functions = [DriverFunction.learn(pairs.y, X, cycles, each) for each in (False, True)]
    plain, ahead = (np.mean((pairs.y - each(X, 0))[known] ** 2) for each in functions)
    likelier = int(ahead < _CLOSE * plain)  # trees are slow, and gain from more inputs
    functions[likelier] = functions[likelier].with_trees(pairs.y, X)
    for function in functions:
        driver_pairs = Pairs(np.where(late, function(X, 0), np.nan), pairs.y)
        if (error := np.mean((driver_pairs.y - driver_pairs.x)[known] ** 2)) < to_beat:
            to_beat = error
            surface = tuner.tune(driver_pairs, predictor, may_follow=False).surface
            tuner = replace(tuner, x_basis=surface.x.basis, y_basis=surface.y.basis)  # saves time
            scales = surface.axes.scales(driver_pairs)[0]
            learnt = surface.learn(driver_pairs.x, driver_pairs.y, scales, surface.start())[0]
            first_step = max(int(np.searchsorted(path_errors, error)) + 1, 2)
            found.insert(0, LongHorizonModel(function, surface, learnt, first_step, columns))
    return found
