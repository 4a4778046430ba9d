"""Statistics of one period's distribution, as users name them."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import densities
from .._core.arrays import Array, sorted_quantiles
from .._core.densities import Densities

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_SIGNS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_STAND_INS = (np.arange(1000) + 0.5) / 1000  # the levels of the draws that stand for a density


@dataclass(frozen=True)
class Statistic:
    """Of rows of draws, which NaN may pad; and of densities."""

    name: str
    of_draws: Callable[[Array], Array]
    of_densities: Callable[[Densities], Array]

    def __call__(self, periods: Array | Densities) -> Array:
        if isinstance(periods, Densities):
            return self.of_densities(periods)
        return self.of_draws(periods)

    @classmethod
    def read(cls, given: Any) -> "Statistic":
        if callable(given):
            return _of_function(given)
        name = given.replace(" ", "").lower() if isinstance(given, str) else ""
        if name == "mean":
            return cls(name, lambda rows: np.nanmean(rows, axis=1), densities.mean)
        if name == "std":
            return cls(
                name, lambda rows: np.nanstd(rows, axis=1), lambda d: densities.variance(d) ** 0.5
            )
        found = re.fullmatch(f"p{_NUMBER}", "p50" if name == "median" else name)
        if found and 0 <= float(found[1]) <= 100:
            level = [float(found[1]) / 100]
            return cls(
                name, lambda rows: sorted_quantiles(rows, level)[:, 0], lambda d: d.ppf(level)[:, 0]
            )
        if found := re.fullmatch(f"([<>]=?){_NUMBER}", name):
            return _share(name, found[1], float(found[2]))
        raise ValueError(
            "statistic must be 'mean', 'median', 'std', a percentile from 'p0' to 'p100', a share "
            f"such as '>2.5' or '<=0', or a function of one period's draws; got {given!r}."
        )


def _share(name: str, sign: str, limit: float) -> Statistic:
    def of_draws(rows: Array) -> Array:
        return _SIGNS[sign](rows, limit).sum(axis=1) / (~np.isnan(rows)).sum(axis=1)

    def of_densities(each: Densities) -> Array:
        below = each.cdf([limit])[:, 0]  # those of periods have no point masses
        return np.clip(below if "<" in sign else 1 - below, 0, 1).round(12)

    return Statistic(f"share {name}", of_draws, of_densities)


def _of_function(function: Callable[[Array], Any]) -> Statistic:
    name = getattr(function, "__name__", "").strip("<>").replace("lambda", "") or "statistic"

    def of_draws(rows: Array) -> Array:
        found = np.array([function(row[~np.isnan(row)]) for row in rows], dtype=float)
        if found.size != len(rows) or not np.isfinite(found).all():
            raise ValueError(f"The function {name} must give one finite number for each period.")
        return found.ravel()

    return Statistic(name, of_draws, lambda each: of_draws(each.ppf(_STAND_INS)))
