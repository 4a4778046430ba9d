"""The contract of a kind of row."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._core.arrays import Array, Bounds, column_means, observed_rows
from .._core.context import Context, Hints
from .._core.densities import Densities
from .._core.engine import Engine
from .._core.member import Member, period_means
from .._core.validation import Targets, plan_targets
from .._time.patterns import SeasonalPattern
from .._time.seasons import cycles_to_try, find_season, slow_waves
from ..estimators import Estimator
from .sources import Source

_SEARCHED_ROWS = 1500  # the latest, in which a season is sought: four years of days
_SEARCHED_YEARS, _UNDATED_ROWS = 8, 20_000  # and in which further cycles are sought


class Rows(ABC):
    """What the cells of `y` mean. It holds all that differs between kinds, and never changes."""

    name: ClassVar[str]  # as the parameter `observations` spells it
    is_pointwise: ClassVar[bool] = True  # whether each cell has a place and a forecast of its own
    # Errors are measured on so many of the latest periods, since each costs a forecast; and a step
    # further ahead for every so many periods of the series.
    _most_targets: ClassVar[int] = 100
    _periods_per_step: ClassVar[int] = 5
    bounds: Bounds
    is_mapped: bool = False  # whether the values are on a working axis, and not the user's

    @classmethod
    @abstractmethod
    def of(cls, columns: pd.Index, bounds: Any, **settings: Any) -> Self:
        """The rows of a frame with these columns, under the user's parameters."""

    # From the user's frame to a member.

    @abstractmethod
    def check(self, y: pd.DataFrame, values: Array) -> None:
        """Refuse a cell that this kind cannot hold."""

    @abstractmethod
    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        """Refuse columns that do not mean what the `fitted` ones did."""

    def knowing(self, values: Array) -> Self:
        """This kind, with what it needs to know of the first rows to `prepare` any."""
        return self

    def prepare(self, values: Array) -> Array:
        """The rows as members take them."""
        return values

    def working(self, values: Array) -> tuple[Self, Array]:
        """The kind and the prepared rows, on the axis on which related series are compared."""
        return self, values

    def source(self, estimator: Estimator) -> Source | None:
        """How a density method gets each row's density; None if rows are not densities."""
        return None

    def sizes(self, values: Array) -> Array:
        """What `prepare` divides each row by; NaN if a row does not show it."""
        return np.ones(len(values))

    def feasible(self, values: Array) -> Array:
        """Rows of this kind that are near to any forecast rows."""
        return values

    def limits(self, least: float) -> Bounds:
        """Of the cells. Zero is a floor if the `least` keeps to it and no bound is stated."""
        low, high = self.bounds
        return (low if least < 0 else max(low, 0.0)), high

    # What members are told.

    def context(self, values: Array, X: Array, hints: Hints) -> Context:
        """The fit's one search for seasons. Failing one, that of related series serves."""
        held = [cycle for cycle in hints.calendar or () if cycle < len(values)]
        count = max(int(_SEARCHED_YEARS * max(held, default=0)), _SEARCHED_ROWS)
        kept = slice(-(_UNDATED_ROWS if hints.calendar is None else count), None)
        series, X = self._seasonal_series(values[kept]), _filled(period_means(X[kept]))
        late = slice(-_SEARCHED_ROWS, None)
        season = find_season(series[late], X[late])
        if season is None and hints.season and observed_rows(values).sum() >= 2 * hints.season:
            season = hints.season
        tried, calendar = cycles_to_try(series, season, hints.calendar), hints.calendar or ()
        cycles = self._cycles(series, X, tried, (season or 1, *calendar))
        return Context(self, season, hints.saves_memory, cycles, (*calendar, *tried))

    def _cycles(
        self, series: Array, X: Array, tried: list[float], shorter: tuple[float, ...]
    ) -> tuple[float, ...]:
        """Those of the `tried` over which the series has a pattern."""
        pattern = SeasonalPattern.learn(series, X, tried, shorter)
        return () if pattern is None else pattern.periods

    def _seasonal_series(self, values: Array) -> Array:
        """A few columns in which a season would show."""
        return slow_waves(values)

    def targets(self, values: Array) -> list[Targets]:
        """The periods on which members are tested, near and far."""
        return plan_targets(observed_rows(values), self._most_targets, self._periods_per_step)

    # From a member's prediction to the user.

    @abstractmethod
    def engine(self, make: Callable[[Any], Member], values: Array) -> Engine:
        """The engine around the member that `make` gives for a kind of row."""

    def valid(self, prediction: Any) -> Any:
        """The prediction, made into one of this kind if a member has strayed from that."""
        return prediction

    def widened(self, prediction: Any, sizes: Array, variances: Array, bounds: Bounds) -> Any:
        """With a further error in each row, of `sizes` deviations of a series of `variances`."""
        return replace(prediction, variance=prediction.variance + sizes[:, None] ** 2 * variances)

    @abstractmethod
    def distribution(self, prediction: Any, index: pd.Index, columns: pd.Index) -> Any:
        """The skpro distribution of each cell: the source of all probabilistic output."""

    def mean(self, prediction: Any, n_columns: int) -> Array:
        """The mean of each cell."""
        return prediction.mean

    def densities(self, prediction: Any) -> Densities:
        """The distribution of the variable that each row describes."""
        raise ValueError("Curves have no density. Set observations='densities' or 'samples'.")

    # Scores.

    @abstractmethod
    def errors(self, predictions: list[Any], actual: Array) -> Array:
        """(periods, predictions, points), scaled so that a sum of squares is the loss."""

    def score(self, mean_loss: Array) -> Array:
        """A mean loss, as users are shown it."""
        return mean_loss


def _filled(X: Array) -> Array:
    return np.where(np.isnan(X), column_means(X), X) if X.size else X
