"""Choose a surface's axes, bases and gain by the cost of its one-step forecasts.

The search is coordinate descent. The sizes of the bases are first chosen with the first scale
model, normally a constant, and the slowest gain. Then the axes, the prior sample size of the
Student t, the gain and each size are varied in turn, until nothing changes.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._numerics.arrays import Array, Bounds
from ..._numerics.checks import check_choice
from ..._papers.joint_density import ROWS_PER_BATCH, BasisTable, Choice, Slices, choose_settings
from ...bases import Basis
from ...costs import Forecasts
from ...gains import Gain
from ...predictors._base import Predictor
from .axes import Axes, Pairs, propose
from .surface import Surface

# Successive sizes differ by a factor of about 1.7, since the cost is flat near its minimum.
_X_SIZES, _Y_SIZES = (4, 7, 12, 20, 35, 60), (10, 16, 25, 40, 64)
# With fewer periods per function of the predictor, or of y, a basis could win only by luck.
_PERIODS_PER_FUNCTION, _PERIODS_PER_Y_FUNCTION = 10, 3
_PRIOR_SIZES = (30.0, 3.0, 300.0, 3000.0)  # prior sample sizes of the Student t
# If one value makes up this share of the data, no Student t is used. It would collapse onto the
# ties, and miss the other values.
_PILE = 0.3
_UNSCORED_SHARE = 0.1  # the first forecasts reflect the initial state more than the settings
Cost = Callable[[Forecasts, Array], Array]
Cached = TypeVar("Cached")


def _log_score(forecasts: Forecasts, y: Array) -> Array:
    return -np.log(np.maximum(forecasts.pdf(y), np.finfo(float).tiny))


def find_cost(cost: str | Cost) -> Cost:
    """Return the cost function that `cost` names, or `cost` itself if it is callable."""
    named: dict[str, Cost] = {"log": _log_score, "crps": Forecasts.crps}
    if not callable(cost):
        check_choice("cost, if not a callable,", cost, named)
    return cost if callable(cost) else named[cost]


class Tuned(NamedTuple):
    """The surface of least cost, and every surface that was tried with its mean cost."""

    surface: Surface
    tried: list[tuple[Surface, float]]


@dataclass(frozen=True, eq=False)
class Tuner:
    """The user's settings for a joint density. Those left open are chosen by `tune`."""

    x_basis: Basis
    y_basis: Basis
    gain: Gain
    cost: Cost
    centre: bool | None
    shrinkage: float
    bounds: Bounds
    scale: bool | None = None

    def tune(self, pairs: Pairs, source: Predictor, may_follow: bool = True) -> Tuned:
        """Search for the surface of least mean one-step cost on the pairs.

        `source` is the predictor that gave ξ. `may_follow` lets the scale follow the latest errors.
        """
        if not pairs.complete.any():
            raise ValueError("No period has both a value of y and a value of the predictor.")
        most = max(pairs.complete.sum() / _PERIODS_PER_FUNCTION, _X_SIZES[1])
        x_bases = self.x_basis.alternatives([size for size in _X_SIZES if size <= most])
        finest = max(pairs.complete.sum() / _PERIODS_PER_Y_FUNCTION, _Y_SIZES[1])
        y_bases = self.y_basis.alternatives([size for size in _Y_SIZES if size <= finest])
        axes = self._axes(pairs, source, may_follow)
        options = (
            axes,
            [BasisTable(basis) for basis in x_bases],
            [BasisTable(basis) for basis in y_bases],
            self.gain.alternatives(),
            [self.shrinkage],
            _PRIOR_SIZES if axes[0].student else [0.0],
        )
        return _search(options, _Scorer(pairs, self.cost, pairs.complete))

    def mean_cost(self, surface: Surface, pairs: Pairs, among: Array) -> float:
        """Return the surface's mean one-step cost over the periods that `among` marks."""
        return _Scorer(pairs, self.cost, among).mean_cost(surface)

    def _axes(self, pairs: Pairs, source: Predictor, may_follow: bool) -> list[Axes]:
        """List the candidate axes: centred or not, and with a constant or a conditional scale."""
        x, y = pairs.x[pairs.complete], pairs.y[pairs.complete]
        centre = self._centring(source)
        slope = 0.0 if centre is False else 1.0 if source.forecasts_y else _regression_slope(x, y)
        slopes = dict.fromkeys([slope, 0.0] if centre is None else [slope])
        steady = [Axes.around(pairs, slope, self.x_basis) for slope in slopes]
        scaled = []
        if self.scale or (self.scale is None and centre is not False):
            errors = steady[0].errors(pairs.x, pairs.y) / steady[0].scales(pairs)[0]
            periods = [period for period, _ in source.harmonics]
            scales = propose(pairs.x, errors, periods, may_follow, bool(self.scale))
            scaled = [replace(axes, scale=scale) for axes in steady for scale in scales]
        tied = np.unique(y[-5000:], return_counts=True)[1].max() / len(y[-5000:])
        has_student = centre is not False and self.shrinkage > 0 and (tied < _PILE or len(y) < 20)
        chosen = scaled if self.scale and scaled else steady + scaled
        return [axes.spanning(pairs, self.y_basis, self.bounds, has_student) for axes in chosen]

    def _centring(self, source: Predictor) -> bool | None:
        """Return whether y is centred on the predictor, or None if the cost is to decide."""
        if self.y_basis.span is not None or self.gain.prior is not None:
            for name in ("centre", "scale"):
                if getattr(self, name):
                    raise ValueError(
                        f"{name}=True moves the y axis, so it allows no span on it and no prior."
                    )
            return False
        if self.centre is not None:
            return bool(self.centre)
        # An integrated series will leave any fixed axis.
        return True if source.may_be_integrated else None


def _regression_slope(x: Array, y: Array) -> float:
    offsets = x - x.mean()
    return float(offsets @ (y - y.mean()) / (offsets @ offsets)) if np.ptp(x) else 0.0


def _search(options: tuple[Sequence[Any], ...], scorer: "_Scorer") -> Tuned:
    """Minimise the cost by coordinate descent over the `options` for each field of `Surface`."""

    def build(choice: tuple[int, ...]) -> Surface:
        return Surface(*(values[k] for values, k in zip(options, choice, strict=True)))

    def cost(choice: tuple[int, ...]) -> float:
        if choice not in costs:
            costs[choice] = scorer.mean_cost(build(choice))
        return costs[choice]

    def vary(choice: Choice, *fields: int) -> Choice:
        return choose_settings(cost, choice, [len(values) for values in options], fields)

    axes, x_size, y_size, gain, _, prior_size = range(len(options))
    costs: dict[tuple[int, ...], float] = {}
    middling = 0, len(options[y_size]) // 2, 0, 0, 0
    if all(len(values) == 1 for values in options):
        return Tuned(build((0, *middling)), [])
    firsts = [k for k, each in enumerate(options[axes]) if each.scale is options[axes][0].scale]
    best, previous = min((vary((k, *middling), x_size, y_size) for k in firsts), key=cost), None
    while best != previous:
        previous, best = best, vary(best, axes, prior_size, gain, x_size, y_size)
    if not np.isfinite(costs[best]):
        raise ValueError(f"The cost {scorer.cost!r} is not finite for any candidate.")
    return Tuned(build(best), [(build(choice), value) for choice, value in costs.items()])


class _Scorer:
    """Computes the mean one-step cost of candidate surfaces, and caches what they share.

    The cache holds scales, mixture components and, for a short series, the bases at the data.
    """

    def __init__(self, pairs: Pairs, cost: Cost, among: Array) -> None:
        self.pairs, self.cost = pairs, cost
        # The earliest of the periods that `among` marks serve as a burn-in.
        self.counted = among & (np.cumsum(among) > _UNSCORED_SHARE * among.sum())
        self.kept: dict[Hashable, Any] = {}

    def _cached(self, key: Hashable, make: Callable[[], Cached]) -> Cached:
        if key not in self.kept:
            self.kept[key] = make()
        return self.kept[key]

    def mean_cost(self, surface: Surface) -> float:
        axes, state, total, local = surface.axes, surface.start(), 0.0, None
        counted = self.counted
        columns = *self.pairs[:2], self._cached(axes, lambda: axes.scales(self.pairs)[0])
        atoms = self._cached(("atoms", axes, surface.y, surface.x.signed), surface.atoms)
        if len(counted) <= ROWS_PER_BATCH:
            local = (
                self._cached(surface.x, lambda: surface.x.local(axes.unit_x(self.pairs.x))),
                self._cached((axes, surface.y), lambda: surface.y.local(axes.unit_y(*columns))),
            )
        for start in range(0, len(counted), ROWS_PER_BATCH):
            x, y, scales, scored = (a[start : start + ROWS_PER_BATCH] for a in (*columns, counted))
            state, slices = surface.learn(x, y, scales, state, keep=True, local=local)
            if scored.any():
                slices = Slices(*(part[scored] for part in slices))
                forecasts = surface.forecasts(x[scored], scales[scored], slices, atoms)
                values = np.asarray(self.cost(forecasts, y[scored]))
                if values.shape != y[scored].shape:
                    raise ValueError(f"cost must return one number per period; got {values.shape}.")
                total += values.sum()
        return float(total / counted.sum()) if np.isfinite(total) else np.inf
