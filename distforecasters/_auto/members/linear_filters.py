"""Exponential smoothing as linear filters, which forecast by a weighted sum of past periods.

A `Variant` gives the weights of a smoothed level (Brown 1959), perhaps with a damped trend (Gardner
and McKenzie 1985) and additive seasonal effects (Winters 1960). The weights apply to anything that
can be averaged: curves, cdfs or quantile functions. They allow for missing periods, and serve many
forecast origins at once. No rate is optimised. Instead, `weigh_variants` combines a fixed list of
variants by their errors at each horizon.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.weights import Shrinkage, leaning, weigh, weigh_by_fold

MEMORY = 400  # periods that a forecast looks back: over a year of days, and it bounds the cost
_KEPT_EFFECTS = 0.9  # the discount factor of the seasonal effects, per cycle

Shared = TypeVar("Shared")


class Ages:
    """The age of each past period at each forecast origin, and the weights that follow from it.

    All weights have the shape (forecasts, periods). Those that variants share are computed once.
    """

    def __init__(self, times: Array, origins: Array, steps: Array) -> None:
        self.times, self.origins, self.steps = times, origins, steps
        self.ages = origins[:, None] - times
        least = self.ages.min(axis=1, where=self.ages >= 0, initial=1 << 60)[:, None]
        self.known = (self.ages >= 0) & (self.ages < least + MEMORY)
        self.known[:, 0] |= ~self.known.any(axis=1)  # an origin with no past uses the first
        self._shared: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Shared]) -> Shared:
        """Return what `compute` gives, which is called only the first time for this key."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def _in_season(self, season: int) -> Array:
        """Mark the periods in each target's season, or all periods if it has none."""
        if season == 1:
            return self.known
        like = self.known & (self.times % season == (self.origins + self.steps)[:, None] % season)
        return np.where(like.any(axis=1, keepdims=True), like, self.known)

    def level(self, kept: float, season: int = 1) -> Array:
        """Return the weights of a discounted mean of the periods in each target's season."""
        ranks = self.once(("ranks", season), lambda: _ranks(self._in_season(season)))
        return self.once(("level", kept, season), lambda: _geometric_weights(ranks, kept))

    def among(self, is_counted: Array, kept: float) -> Array:
        """Return the weights of a discounted mean of the periods that are counted."""
        return _geometric_weights(_ranks(self.known & is_counted), kept)

    def slope(self, half_life: float) -> Array:
        """Return the weights of a discounted mean of the changes per step."""

        def compute() -> Array:
            pairs = self.once("pairs", lambda: _ranks(self.known[:, 1:] & self.known[:, :-1]))
            changes = _geometric_weights(pairs, 0.5 ** (1 / half_life) if half_life else 0.0)
            return -np.diff(changes / np.diff(self.times), prepend=0, append=0)

        return self.once(("slope", half_life), compute)

    def adjusted(self, weights: Array, season: int) -> Array:
        """Return the weights that apply `weights` to the periods less their seasons' means."""
        phases = self.times % season
        membership = 1.0 * (phases[:, None] == np.arange(season))

        def within_seasons() -> Array:
            later = (np.cumsum(membership[::-1], axis=0)[::-1] * membership).sum(axis=1)
            discounted = self.known * _KEPT_EFFECTS ** (later - later.min())
            return discounted / np.maximum(discounted @ membership, 1e-300)[:, phases]

        return weights - (weights @ membership)[:, phases] * self.once(season, within_seasons)


def _ranks(counted: Array) -> Array:
    """Rank the counted periods by recency, from 1 for the latest. Other periods get 0."""
    return counted * np.cumsum(counted[:, ::-1], axis=1, dtype=np.int32)[:, ::-1]


def _geometric_weights(ranks: Array, kept: float) -> Array:
    """Return weights that fall by the factor `kept` with each rank, and sum to 1 or are all 0."""
    powers = np.append(0, np.power(kept, np.arange(ranks.shape[1])))
    powers[powers < 1e-30] = 0  # denormal numbers would slow every later product
    weights = powers.take(ranks)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return weights


class Variant(NamedTuple):
    """One exponential smoother.

    `space` says what is averaged: the "value" of a curve, or a distribution's "cdf", the "logit" of
    that, or its "quantile" function. With "location and scale", only those two follow the drift.
    With "shape", only those two are smoothed, and the shape is that of the panel.
    """

    space: str
    kept: float  # the level's discount factor
    season: int = 1  # the seasonal period; only periods in the target's season are averaged
    drift: float | None = None  # the half-life of the weights of past changes, or None for no drift
    damping: float = 1.0  # the factor by which the drift shrinks at each step
    # Whether the level averages all periods, seasonally adjusted, and the season is an added
    # effect.
    is_adjusted: bool = False

    @property
    def name(self) -> str:
        kind = "seasonal effects" if self.is_adjusted else "season"
        season = f", {kind} {self.season}" if self.season > 1 else ""
        drift = "" if self.drift is None else f", drift of half-life {self.drift:g}"
        damping = f", damping {self.damping:g}" if self.damping < 1 else ""
        return f"{self.space}, discount {self.kept:g}{season}{drift}{damping}"

    def level(self, ages: Ages) -> Array:
        """Return the weights of the forecast without its drift."""
        if not self.is_adjusted:
            return ages.level(self.kept, self.season)
        departure = ages.adjusted(ages.level(self.kept), self.season)
        return ages.level(_KEPT_EFFECTS, self.season) + departure

    def weights(self, ages: Ages) -> Array:
        """Return the weights (forecasts, periods) of the forecast."""
        level = self.level(ages)
        if self.drift is None or len(ages.times) < 2:
            return level
        slope, ahead = ages.slope(self.drift), ages.steps
        if self.is_adjusted:  # the seasons' means absorb a part of any trend, which is restored
            slope = ages.adjusted(slope, self.season)
            slope /= np.maximum(-np.vecdot(slope, ages.ages), 0.5)[:, None]
        if self.damping < 1:
            ahead = self.damping * (1 - self.damping**ahead) / (1 - self.damping)
        # The level lags by the mean age of its periods, so the drift covers that lag too.
        return level + (ahead + np.vecdot(level, ages.ages))[:, None] * slope


_LONG = 25.0  # the half-life of a lasting drift, in periods


def trends(space: str) -> list[Variant]:
    """List the variants with a drift. The shorter a slope's memory, the sooner it is damped.

    With the variants that have no drift, their combinations give every degree of damping.
    """
    return [
        Variant(space, 0.0, drift=0.0, damping=0.9),
        Variant(space, 0.0, drift=1.5, damping=0.95),
        Variant(space, 0.5, drift=5.0),
        Variant(space, 0.0, drift=_LONG),
        Variant(space, 0.5, drift=_LONG),
    ]


def holt_winters(space: str, season: int) -> list[Variant]:
    """List the variants with seasonal effects: two with a level alone, and two with a drift too."""
    settings = [(0.0, None), (0.8, None), (0.0, _LONG), (0.5, _LONG)]
    return [Variant(space, kept, season, drift, is_adjusted=True) for kept, drift in settings]


# The shrinkage is weaker than the default, since variants that are poor alone offset each other.
_NEAR_RULE = Shrinkage(prior_size=2.0, tilt=3.0)
_FAR_RULE = _NEAR_RULE._replace(memory=1.0)  # errors that overlap are too few to be discounted much


class Evidence(NamedTuple):
    """The errors of all variants at one horizon."""

    step: int
    products: Array  # (periods, variants, variants): the cross products of the errors
    pooled: Array | float = 0.0  # the cross products of related series as a sum over periods


def weigh_variants(
    horizons: Sequence[Evidence], prior: Array, by_fold: bool
) -> tuple[Array, list[Array]]:
    """Return the variants' weights at each of the rising horizons, and each tested period's.

    With `by_fold`, a period's weights are estimated without it.
    """
    weights, of_periods = [], []
    for step, products, pooled in horizons:
        given = products, prior, step, pooled, _NEAR_RULE if step == 1 else _FAR_RULE
        weights.append(weigh(*given))
        of_periods.append(weigh_by_fold(*given) if by_fold and len(products) else weights[-1])
        prior = leaning(prior, weights[-1])
    return np.array(weights), of_periods
