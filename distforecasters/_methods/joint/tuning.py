"""Choose a surface's bases and gain by the cost of its one-step forecasts.

Every pair of sizes is tried with the slowest gain, then every gain with the best pair, then the
sizes with the best gain, and so on until nothing changes.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.checks import check_choice
from ...costs import Forecasts
from .surface import ROWS_PER_BATCH, Slices, Surface

_UNSCORED_SHARE = 0.1  # the first forecasts say more of the start than of the settings
Cost = Callable[[Forecasts, Array], Array]


def _log_score(forecasts: Forecasts, y: Array) -> Array:
    return -np.log(np.maximum(forecasts.pdf(y), np.finfo(float).tiny))


def find_cost(cost: Any) -> Cost:
    """The callable that a `cost` parameter stands for."""
    named: dict[str, Cost] = {"log": _log_score, "crps": Forecasts.crps}
    if not callable(cost):
        check_choice("cost, if not a callable,", cost, named)
    return cost if callable(cost) else named[cost]


def tune(
    x: Array,
    y: Array,
    options: Sequence[Sequence[Any]],
    shrinkage: float,
    cost: Cost,
) -> tuple[Surface, list[tuple[Surface, float]]]:
    """The best surface, and all that were tried with their mean costs.

    `options` lists the axes, the tables of ξ, the tables of y and the gains.
    """

    def build(choice: tuple[int, ...]) -> Surface:
        axes, x_table, y_table, gain = (part[k] for part, k in zip(options, choice, strict=True))
        return Surface(axes, x_table, y_table, gain, shrinkage)

    n_axes, n_x, n_y, n_gains = map(len, options)
    if n_axes * n_x * n_y * n_gains == 1:
        return build((0, 0, 0, 0)), []
    scorer, costs = _Scorer(x, y, cost), {}

    def best_of(*ranges: Any) -> tuple[int, ...]:
        for choice in product(*ranges):
            if choice not in costs:
                costs[choice] = scorer.mean_cost(build(choice))
        return min(costs, key=costs.__getitem__)

    best = best_of(range(n_axes), range(n_x), range(n_y), [0])
    previous = None
    while best != previous:
        previous, best = best, best_of(range(n_axes), best[1:2], best[2:3], range(n_gains))
        best = best_of(best[:1], range(n_x), range(n_y), best[3:])
    if not np.isfinite(costs[best]):
        raise ValueError(f"The cost {cost!r} is not finite for any candidate.")
    return build(best), [(build(choice), value) for choice, value in costs.items()]


class _Scorer:
    """Keeps what candidates share: the atoms and, for a short series, the bases at the data."""

    def __init__(self, x: Array, y: Array, cost: Cost) -> None:
        self.x, self.y, self.cost = x, y, cost
        observed = ~(np.isnan(x) | np.isnan(y))
        self.scored = observed & (np.cumsum(observed) > _UNSCORED_SHARE * observed.sum())
        self.kept: dict[Any, Any] = {}

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self.kept:
            self.kept[key] = make()
        return self.kept[key]

    def mean_cost(self, surface: Surface) -> float:
        axes, state, total, local = surface.axes, surface.start(), 0.0, None
        atoms = self._once(("atoms", axes, surface.y, surface.x.signed), surface.atoms)
        if len(self.x) <= ROWS_PER_BATCH:
            local = (
                self._once(surface.x, lambda: surface.x.local(axes.unit_x(self.x))),
                self._once((axes, surface.y), lambda: surface.y.local(axes.unit_y(self.x, self.y))),
            )
        for start in range(0, len(self.x), ROWS_PER_BATCH):
            x, y, scored = (
                a[start : start + ROWS_PER_BATCH] for a in (self.x, self.y, self.scored)
            )
            state, slices = surface.learn(x, y, state, keep=True, local=local)
            if scored.any():
                slices = Slices(*(part[scored] for part in slices))
                values = np.asarray(
                    self.cost(surface.forecasts(x[scored], slices, atoms), y[scored])
                )
                if values.shape != y[scored].shape:
                    raise ValueError(f"cost must return one number per period; got {values.shape}.")
                total += values.sum()
        return float(total / self.scored.sum()) if np.isfinite(total) else np.inf
