"""The robust smoothers of a panel in release 0.3, which also borrowed a common seasonal profile."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from .._auto.members.robust_smoothers import RobustSmoothers, SmootherPool, Window
from .._auto.members.robust_variants import (
    N_VARIANTS,
    Adjustment,
    Scale,
    variant_forecasts,
    windows_before,
)
from .._numerics.arrays import Array

_BORROWED = range(7 * N_VARIANTS, 9 * N_VARIANTS)  # the places of those variants among all


class Common(NamedTuple):
    """The common series of a panel: the winsorised mean of its series, each divided by its mean."""

    first: int  # the number of the first period
    values: Array


class BorrowingSmoothers(RobustSmoothers):
    """Smoothers with two more adjustments: the common profile, and its mean with their own."""

    first: int  # the number of the first period of the values at hand, in the pool's count

    def _from(self, state: Window) -> Self:
        moved = copy(self)
        moved.first += state.stop - len(state.values)
        return moved

    def forecast(self, state: Window, *arguments: Any) -> Any:
        return RobustSmoothers.forecast(self._from(state), state, *arguments)

    def simulate(self, state: Window, *arguments: Any) -> Any:
        return RobustSmoothers.simulate(self._from(state), state, *arguments)

    def _variants(
        self, values: Array, origins: Array, steps: Array
    ) -> tuple[Array, Scale, tuple[str, ...]]:
        seasonality, common = self.seasonality, vars(self.pool)["common"]
        windows = windows_before(values, origins, seasonality.width)
        own, places = seasonality.adjustments(windows), origins + self.first - common.first
        inside = np.clip(places, 1, len(common.values))
        shared = windows_before(common.values, inside, seasonality.width)
        profile = seasonality._first(shared, True)[0]
        if seasonality.cycles[1:]:
            profile = seasonality._second(shared, Adjustment((profile,), True))
        phases = (places - inside)[:, None] + np.arange(profile.shape[1])
        profile = np.take_along_axis(profile, phases % profile.shape[1], 1)
        *shorter, longest = own["two cycles" if seasonality.cycles[1:] else "slow"].profiles
        own["common"] = Adjustment((*shorter, profile), True)
        own["half common"] = Adjustment((*shorter, (profile + longest) / 2), True)
        scale = Scale.of(windows, own["slow"])
        return variant_forecasts(windows, own.values(), steps), scale, tuple(own)


def migrate(part: RobustSmoothers | SmootherPool) -> None:
    """Let fitted smoothers go on borrowing, and suit a pool's priors to new fits, which do not."""
    if isinstance(part, SmootherPool):
        if part.priors is not None and part.priors.shape[1] == 11 * N_VARIANTS:
            vars(part)["priors"] = np.delete(part.priors, _BORROWED, axis=1)
    elif vars(part.pool).get("common") and part.seasonality.cycles and part.seasonality.is_relative:
        part.__class__ = BorrowingSmoothers
