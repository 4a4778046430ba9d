"""How one period is held against earlier ones: as a whole, or by one statistic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.densities import Densities
from .._rows.deformations import Deformations
from .._rows.statistics import Statistic
from ._errors import compared

_FEWEST_EARLIER = 30  # periods, to tell an incident by
_RARE = 0.99
_INCIDENT = 1.5  # times as far out as a rare period: 3.5 deviations of a normal distribution


class Verdict(NamedTuple):
    columns: dict[str, float]
    excess: float  # how far out it lies on the side that counts, where 1 is rare

    @property
    def opens_incident(self) -> bool:
        return self.excess > _INCIDENT

    @property
    def is_rare(self) -> bool:
        return self.excess > 1


def _upper_tail(value: float, usual: Array) -> tuple[float, float]:
    """The p-value by rank, and the excess."""
    pvalue = (1 + np.sum(usual >= value)) / (1 + len(usual))
    if len(usual) < _FEWEST_EARLIER:
        return pvalue, 0.0
    middle, rare = np.quantile(usual, [0.5, _RARE])
    return pvalue, (value - middle) / (rare - middle + 1e-9 * abs(middle) + 1e-300)


@dataclass(frozen=True)
class WholePeriods:
    kind: Any
    names = ("score", "pvalue")

    def measured(self, prediction: Any, actual: Array) -> list[Any]:
        vectors, noise = compared(self.kind, prediction, actual)
        return list(zip(np.mean(vectors**2, axis=1), noise, strict=True))

    def verdict(self, own: Any, earlier: Sequence[Any]) -> Verdict:
        squares, noise = np.transpose([*earlier, own])
        # The noise is allowed for, so that a small batch is not surprising for being small.
        usual = max(np.median(squares - noise), 0) + noise
        scores = np.sqrt(squares / np.where(usual > 0, usual, 1.0))
        pvalue, excess = _upper_tail(scores[-1], scores[:-1])
        return Verdict({"score": scores[-1], "pvalue": pvalue}, excess)


class _Measured(NamedTuple):
    forecast: Densities
    curve: Array
    is_usual: bool  # in its number of draws
    n_draws: int
    value: float


@dataclass(frozen=True)
class ByStatistic:
    """The period's forecast, deformed as each earlier one was, shows what values were to expect."""

    deformations: Deformations
    statistic: Statistic
    side: str
    names = ("score", "pvalue", "observed", "expected")

    def measured(self, prediction: Any, actual: Array) -> list[Any]:
        forecasts = self.deformations.forecasts(prediction)
        return list(
            map(
                _Measured,
                (forecasts[[k]] for k in range(len(actual))),
                self.deformations.curves(forecasts, actual),
                self.deformations.are_usual(actual),
                (~np.isnan(actual)).sum(axis=1),
                self.statistic(self.deformations.periods(actual)),
            )
        )

    def verdict(self, own: _Measured, earlier: Sequence[_Measured]) -> Verdict:
        curves = np.array([each.curve for each in earlier if each.is_usual] or [own.curve])
        rows = self.deformations.rows(own.forecast, curves)
        if not self.deformations.kind.is_pointwise and own.n_draws < rows.shape[1]:
            rows = np.random.default_rng(0).permuted(rows, axis=1)[:, : own.n_draws]
        usual = self.statistic(self.deformations.periods(rows))
        low, middle, high = np.quantile(usual, [0.16, 0.5, 0.84])
        unit = (high - middle if own.value > middle else middle - low) or usual.std() or np.nan
        signs = {"upper": [1], "lower": [-1], "both": [1, -1]}[self.side]
        pvalues, excesses = np.transpose([_upper_tail(s * own.value, s * usual) for s in signs])
        score = 0.0 if own.value == middle else (own.value - middle) / unit
        columns = score, min(len(signs) * pvalues.min(), 1), own.value, middle
        return Verdict(dict(zip(self.names, columns, strict=True)), excesses.max())
