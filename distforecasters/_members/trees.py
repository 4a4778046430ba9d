"""Each cell of a curve from the drivers around it, by a forest: for many drivers that interact.

It reads nothing of the latest curves, so its errors do not grow with the horizon.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._core.arrays import Array, column_means, column_scales, observed_rows
from .._core.context import Context
from .._core.forest import Forest
from .._core.member import Member
from .._core.predictions import Pointwise, concatenate
from .._core.validation import Folds, Targets, Validation
from .._time.seasons import harmonics

_FEWEST_DRIVERS, _FEWEST_ROWS = 3, 60  # with fewer, an additive model does as well
_MOST_ROWS, _MOST_VALUES = 1100, 20_000  # three years of days, and a sample that bounds the cost
_LEAF = 4
_NEAR, _AROUND = 1 / 24, 3 / 24  # of a period: a neighbour, and each side of a moving mean
_LEVELS = 80  # of the quantiles that it gives
_CELLS_PER_BATCH = 4000  # bounds the memory


def may_pay(rows: Array, X: Array) -> bool:
    """Whether there are enough drivers that move within a period, and periods to learn from."""
    return _are_moving(X).sum() >= _FEWEST_DRIVERS and observed_rows(rows).sum() >= _FEWEST_ROWS


def _are_moving(X: Array) -> Array:
    return np.ptp(X[-_MOST_ROWS:], axis=2).any(axis=0)


@dataclass(eq=False)
class ExtraTrees(Member):
    """Its state is the number of periods so far."""

    takes_curves = True

    def fit(self, rows: Array, X: Array, context: Context) -> int:
        return self.cross_validate(rows, X, context, []).state

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        times = np.flatnonzero(observed_rows(rows))[-_MOST_ROWS:]
        longest = max(context._calendar, default=0)
        self.cycles = [each for each in (context.season, longest) if each and each < len(rows)]
        cells = X[times].swapaxes(1, 2).reshape(-1, X.shape[1])
        self.means, self.scales = column_means(cells)[:, None], column_scales(cells)[:, None]
        self.moving, self.n_rows, self.folds = _are_moving(X), len(rows), Folds.suited_to(len(times))
        values = rows[times].ravel()
        some = np.sort(np.random.default_rng(0).permutation(len(values))[:_MOST_VALUES])
        folds = self.folds.of(times).repeat(rows.shape[1])
        inputs = self._inputs(X[times], times)
        self.forest = Forest.learn(inputs[some], values[some], folds[some], _LEAF)
        return Validation(len(rows), [self.hindcast(rows, X, each) for each in targets])

    def _inputs(self, X: Array, times: Array) -> Array:
        """For each cell: the drivers, their neighbours and moving means, its place, the seasons."""
        X, width = (X - self.means) / self.scales, X.shape[2]
        cells, near, moving = np.arange(width), max(round(_NEAR * width), 1), X[:, self.moving]
        blocks = [
            X,
            moving[..., np.maximum(cells - near, 0)],
            moving[..., np.minimum(cells + near, width - 1)],
            uniform_filter1d(moving, 2 * max(round(_AROUND * width), 1) + 1, mode="nearest"),
            harmonics(cells, width, 1).T[None],
            *(harmonics(times, cycle, 1)[..., None] for cycle in self.cycles),
        ]
        full = [np.broadcast_to(each, (len(X), each.shape[1], width)) for each in blocks]
        return np.concatenate(full, axis=1).swapaxes(1, 2).reshape(len(X) * width, -1)

    def _draws(self, X: Array, times: Array) -> Array:
        """(periods, points, draws). A training period's come from trees that have not seen it."""
        folds = np.where(times < self.n_rows, self.folds.of(times), -1).repeat(X.shape[2])
        return self.forest.draws(self._inputs(X, times), folds).reshape(len(X), X.shape[2], -1)

    def _predict(self, X: Array, times: Array) -> Pointwise:
        parts, count = [], max(_CELLS_PER_BATCH // X.shape[2], 1)
        for start in range(0, len(times), count):
            draws = self._draws(X[start : start + count], times[start : start + count])
            least = (1e-3 * self.forest.scale) ** 2  # leaves may agree, and still be wrong
            quantiles = np.sort(draws).reshape(*draws.shape[:2], _LEVELS, -1).mean(axis=3)
            parts.append(Pointwise(draws.mean(axis=2), draws.var(axis=2) + least, None, quantiles))
        return concatenate(parts)

    def observe(self, rows: Array, X: Array, state: int | None = None) -> int:
        return (state or 0) + len(rows)

    def track(self, rows: Array, X: Array, state: int | None = None) -> tuple[int, Pointwise]:
        return self.observe(rows, X, state), self._predict(X, (state or 0) + np.arange(len(rows)))

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Pointwise:
        return self._predict(X[targets.periods], targets.periods)

    def forecast(self, state: int, steps: Array, X: Array) -> Pointwise:
        return self._predict(X[steps - 1], state + steps - 1)
