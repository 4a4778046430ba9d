"""Several steps ahead: paths of y drawn from the density itself, and their mixture."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._core import kernels
from ..._core.arrays import Array, Bounds, cell_edges
from ..._core.densities import Densities
from ...predictors._base import N_PATHS
from .surface import Learnt, Surface

_TABLE_ROWS = 257  # values of ξ: four to each function of the largest basis
_GRID = np.linspace(0, 1, 193)  # enough for a smooth density, as it is densest at the centre
# Paths in order of ξ take levels this far apart. It is N_PATHS over the golden ratio, so that
# any few neighbours cover all levels evenly.
_STRIDE = 317
_DECILES = [N_PATHS // 10, N_PATHS // 2, -N_PATHS // 10]  # the first, the fifth and the ninth
_WILDEST = 12.0  # volatilities; a larger error counts as this large, as it does in the fit
# No path goes further past the data than so many of their ranges, or so many of the next period's
# 80% intervals.
_RANGES, _INTERVALS = 2.0, 20.0


@dataclass(frozen=True)
class _Table:
    """The conditionals at even values of ξ. Two are equal if they are of the very same state."""

    surface: Surface
    state_id: int
    learnt: Learnt = field(compare=False)

    @cached_property
    def _conditionals(self) -> Densities:
        x = np.linspace(*self.surface.axes.x, _TABLE_ROWS)
        return self.surface.standard_conditionals(self.surface.slices(x, self.learnt))

    @cached_property
    def quantiles(self) -> Array:
        return self._conditionals.ppf((np.arange(N_PATHS) + 0.5) / N_PATHS)

    @cached_property
    def cdfs(self) -> Array:
        return self._conditionals.cdf(self._conditionals.grid[0])


@lru_cache(maxsize=1)
def _reused(table: _Table) -> _Table:
    """Every scenario of the drivers, and every batch of paths, needs the same one."""
    return table


class Paths:
    """`N_PATHS` futures, each with a value of ξ and a volatility. One value may stand for all."""

    def __init__(
        self, surface: Surface, learnt: Learnt, volatility: Array, seen: Bounds, seed: Any = 0
    ) -> None:
        self.table, self.learnt = _reused(_Table(surface, id(learnt), learnt)), learnt
        self.axes = surface.axes
        self.volatility, self.time = volatility, learnt.time - 1
        self.seen, self._room = seen, 0.0
        self.x = self.scales = np.empty(0)
        self._drawn: Array | None = None
        self._random = np.random.default_rng(seed)

    def advance(self, x: Array) -> None:
        """Go on to the next period, in which ξ has these values."""
        if len(self.x) and "recent" in self.axes.scale.terms:
            errors = self.axes.errors(self.x, self.drawn()) * self.volatility[0] / self.scales
            latest = np.broadcast_to(self.volatility, (2, N_PATHS))
            self.volatility = self.axes.scale.volatilities(self._fed_back(errors)[None], latest)[1]
        self.time, self._drawn = self.time + 1, None
        self.x = x if len(x) == len(self.volatility[0]) == 1 else np.repeat(x, N_PATHS // len(x))
        self.scales = self.axes.scale.foreseen(self.x, np.array([self.time])) * self.volatility[0]

    def _fed_back(self, errors: Array) -> Array:
        """The errors, made no larger on average than the volatility says.

        They are drawn in proportion to it, so heavy tails would otherwise raise it without end.
        """
        usual = self.axes.scale.unit * self.volatility[0]
        sizes = np.clip(errors / usual, -_WILDEST, _WILDEST)
        return usual * sizes / max(np.mean(np.abs(sizes) - self.axes.scale.tilt * sizes), 1)

    def _limits(self, values: Array) -> Bounds:
        """The range that the past supports in this period, in which the paths have these values."""
        low, middle, high = np.sort(values)[_DECILES]
        self._room = self._room or max(_RANGES * np.ptp(self.seen), _INTERVALS * (high - low))
        room = self._room * max(self.time / max(self.learnt.time, 1) - 1, 1)
        return min(self.seen[0], middle) - room, max(self.seen[1], middle) + room

    @property
    def _rows(self) -> Array:
        return (self.axes.unit_x(self.x) * (_TABLE_ROWS - 1) + 0.5).astype(np.int64)

    def drawn(self) -> Array:
        """Each path's y in this period."""
        if self._drawn is None:
            levels = np.empty(N_PATHS, dtype=int)
            order = np.argsort(self.x) if len(self.x) > 1 else self._random.permutation(N_PATHS)
            levels[order] = (
                _STRIDE * np.arange(N_PATHS) + self._random.integers(N_PATHS)
            ) % N_PATHS
            values = self.axes.value(self.x, self.table.quantiles[self._rows, levels], self.scales)
            self._drawn = np.clip(values, *self._limits(values))
        return self._drawn

    def mixture(self) -> tuple[Array, Array]:
        """The grid and heights of the mean of the paths' conditionals in this period."""
        starts, stops = (self.axes.value(self.x, end, self.scales) for end in self.axes.y)
        low, middle, high = np.sort(self.drawn())[_DECILES]
        width = (high - low) / 2  # within which the grid is even; beyond, its steps grow
        ends = np.clip([starts.min(), stops.max()], *self._limits(self.drawn()))
        first, last = np.arcsinh((ends - middle) / width)
        grid = middle + width * np.sinh(first + (last - first) * _GRID)
        edges = cell_edges(grid)
        cdfs = self.table.cdfs
        below = kernels.online.mix_shifted(edges, cdfs, self._rows, starts, stops - starts)
        return grid, np.maximum(np.diff(below), 0) / np.maximum(np.diff(edges), 1e-300)
