"""The ways to smooth: each is a weighted sum of past cdfs, their logits, or quantile functions.

Averaging cdfs is a linear pool (Stone 1961), and averaging quantiles is Vincent's (1912) rule.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .cdf_grid import LEVELS

MEMORY = 400  # periods; over a year of days, and it bounds the cost
# The share of its weight that a period keeps as each later one comes: from all of them to the last.
_KEPT = (1.0, 0.98, 0.95, 0.9, 0.8, 0.65, 0.4, 0.0)
_KEPT_QUANTILES = (1.0, 0.97, 0.9, 0.65, 0.4)  # memories from all periods down to two
_KEPT_SEASONS = (1.0, 0.9, 0.65, 0.0)  # from the mean of all seasons to the last alone
_DRIFT_HALF_LIVES = (2.5, 5.0, 10.0)  # periods; mixtures of these cover those between
_USUAL_SEASONS = (5, 7, 12)  # working days, days and months; tried if no season stands out


class PooledStatistics(NamedTuple):
    """What related series have shown."""

    period: int | None
    shape: Array  # their typical quantile function, standardised
    grams: Array | None = None  # the variants' mean error products, one step ahead and far ahead


def location_and_scale(quantiles: Array) -> tuple[Array, Array]:
    central = quantiles[:, (LEVELS > 0.07) & (LEVELS < 0.93)]
    return central.mean(axis=1, keepdims=True), central.std(axis=1, keepdims=True)


def standard_shapes(quantiles: Array) -> Array:
    location, scale = location_and_scale(quantiles)
    return (quantiles - location) / np.where(scale > 0, scale, np.inf)


class Ages:
    """Of the periods at `times`, from each origin; and what variants share of their weights."""

    def __init__(self, times: Array, origins: Array, steps: Array) -> None:
        self.times, self.steps, self.ages = times, steps, origins[:, None] - times
        least = self.ages.min(axis=1, where=self.ages >= 0, initial=1 << 60)[:, None]
        self.known = (self.ages >= 0) & (self.ages < least + MEMORY)
        self.known[:, 0] |= ~self.known.any(axis=1)  # before any period, the first stands in
        self._ranks: dict[int, Array] = {1: _ranks(self.known)}
        self._slopes: dict[float, Array] = {}

    def ranks(self, season: int) -> Array:
        """Among the periods of each forecast's season, or among all if it has none yet."""
        if season not in self._ranks:
            like = self.known & ((self.ages + self.steps[:, None]) % season == 0)
            self._ranks[season] = _ranks(
                np.where(like.any(axis=1, keepdims=True), like, self.known)
            )
        return self._ranks[season]

    def slopes(self, half_life: float) -> Array:
        """The weights that give a fading mean of the changes."""
        if half_life not in self._slopes:
            pairs = _ranks(self.known[:, 1:] & self.known[:, :-1])
            changes = _fading(pairs, 0.5 ** (1 / half_life)) / np.diff(self.times)
            self._slopes[half_life] = -np.diff(changes, prepend=0, append=0)
        return self._slopes[half_life]


class Variant(NamedTuple):
    space: str  # "cdf", "logit", "quantile"; or "shape", a pool's at the own location and scale
    kept: float
    season: int = 1
    drift: float | None = None  # the half-life of its memory of changes

    @property
    def name(self) -> str:
        season = f", season {self.season}" if self.season > 1 else ""
        drift = f", drift of half-life {self.drift:g}" if self.drift else ""
        return f"{self.space}, discount {self.kept:g}{season}{drift}"

    def weights(self, times: Array, origins: Array, steps: Array) -> Array:
        """(forecasts, periods) for the periods at `times`; none after its origin has any."""
        return self.weights_at(Ages(times, origins, steps))

    def weights_at(self, ages: Ages) -> Array:
        weights = _fading(ages.ranks(self.season), self.kept)
        if self.drift is None or len(ages.times) < 2:
            return weights
        # The smoothed level stands for the mean time of its periods, so the drift starts there.
        elapsed = (ages.steps + np.vecdot(weights, ages.ages))[:, None]
        return weights + elapsed * ages.slopes(self.drift)


def _ranks(counted: Array) -> Array:
    """1 for the latest counted period, 2 for the one before, and 0 for any that is not counted."""
    return counted * np.cumsum(counted[:, ::-1], axis=1)[:, ::-1]


def _fading(ranks: Array, kept: float) -> Array:
    """Weights that sum to 1, or are all 0, and fall by `kept` with each rank."""
    weights = np.r_[0, kept ** np.arange(ranks.shape[1])].take(ranks)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def all_variants(seasons: tuple[int, ...] | None, logits: bool, shapes: bool) -> list[Variant]:
    """With `seasons` None, the usual ones are tried at one rate."""
    variants = [Variant("cdf", kept) for kept in _KEPT]
    variants += [Variant("quantile", kept) for kept in _KEPT_QUANTILES]
    if shapes:
        variants += [Variant("shape", kept) for kept in (1.0, 0.8, 0.4)]
        variants += [Variant("shape", 0.9, season) for season in seasons or ()]
    if seasons is None:
        variants += [Variant("cdf", 0.9, season) for season in _USUAL_SEASONS]
    variants += [Variant("cdf", kept, season) for season in seasons or () for kept in _KEPT_SEASONS]
    spaces = ["quantile", "logit"] if logits else ["quantile"]
    variants += [] if logits else [Variant("quantile", 0.0, 1, 1.0)]
    return variants + [
        Variant(space, kept, 1, life)
        for space in spaces
        for kept in (0.0, 0.5)
        for life in _DRIFT_HALF_LIVES
    ]
