"""The kinds of row: what one period of a series holds, and how its forecasts are scored.

A row holds the values of a curve on a grid (`Curves`), the heights or bin counts of a density
(`Heights`), or draws from a distribution (`Samples`). An ordinary series is samples with one draw
per row. Members see the interface `RowKind`, and forecasters the larger `Rows`.

A method that models densities gets each period's density from a `Source`, which either reads it
from the heights or estimates it from the draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution

from .._numerics.arrays import (
    UNBOUNDED,
    Array,
    Bounds,
    observed_rows,
    quadrature_weights,
    shares_below,
    sorted_quantiles,
)
from .._numerics.checks import check_axis, check_bounds
from .._numerics.densities import Densities, common_grids, guard, mean, mix, stack, variance
from .._numerics.mixtures import affine, mixture
from .._numerics.predictions import Pointwise, Prediction, bounded_mean
from . import outputs
from .backtest import Targets, far_steps, plan_targets
from .frames import refuse_cells
from .grid import Grid
from .local_level import shifted_heights
from .outputs import HeightsDistribution
from .seasons import slow_waves

if TYPE_CHECKING:
    from ..estimators import Estimator

_WORKING_POINTS = (257, 2049)  # the fewest that a smooth density needs, and the most that are fast
# A row is too sparse with under a tenth of the usual draws and under the 5 that quartiles need.
_SPARSE_SHARE, _ENOUGH_SAMPLES = 0.1, 5
# About this many rows of each forecast of samples set the grid of the loss. More hardly move it.
_ROWS_FOR_THE_GRID = 8
# This key in `attrs` marks a point forecast of samples, so that metrics of rows can refuse it.
IS_FORECAST_OF_SAMPLES = "is_mean_of_draws"


@dataclass(frozen=True, eq=False)
class GivenDensities:
    """The source for rows that are densities on the user's grid. Forecasts use that grid too."""

    grid: Grid
    estimator = None

    @property
    def bounds(self) -> Bounds:
        return self.grid.ends[0], self.grid.ends[-1]

    @property
    def n_points(self) -> int:
        """The size of an even grid that resolves the user's closest points, within limits."""
        ends = self.grid.ends
        return int(np.clip(round(np.ptp(ends) / np.diff(ends).min()) + 1, *_WORKING_POINTS))

    def fit(self, values: Array) -> None:
        """Do nothing, since given densities need no estimate."""

    def usable(self, values: Array) -> Array:
        """Mark the rows from which a model may learn, which are all the observed rows."""
        return observed_rows(values)

    def densities(self, values: Array) -> Densities:
        """Return the densities of the rows that are not empty."""
        return self.grid.smooth_densities(values[observed_rows(values)])

    def summarise(self, draws: Densities, count: int, unexplained: Array | float) -> Pointwise:
        """Return the mean and variance of the heights in each run of `count` simulated densities.

        The variance `unexplained` is added to that of the simulation.
        """
        heights = self.grid.read(draws).reshape(-1, count, len(self.grid.points))
        return Pointwise(heights.mean(axis=1), heights.var(axis=1) + unexplained)


@dataclass(eq=False)
class EstimatedDensities:
    """The source for rows of draws. A forecast is the predictive density of one draw."""

    estimator: "Estimator"
    bounds: Bounds
    n_points = _WORKING_POINTS[0]

    def fit(self, values: Array) -> None:
        """Fit the density estimator, and set the number of draws that a usable row needs."""
        values = values[observed_rows(values)]
        self.estimator.fit(values, self.bounds)
        typical = np.median((~np.isnan(values)).sum(axis=1))
        self.fewest = float(np.clip(typical * _SPARSE_SHARE, 1, _ENOUGH_SAMPLES))

    def usable(self, values: Array) -> Array:
        """Mark the rows that have enough draws for a model to learn from.

        Among well-filled periods, one with only a draw or two would look like a collapse of the
        spread.
        """
        return (~np.isnan(values)).sum(axis=1) >= self.fewest

    def densities(self, values: Array) -> Densities:
        """Estimate the density of each row that is not empty."""
        return self.estimator.transform(values[observed_rows(values)])

    def summarise(self, draws: Densities, count: int, unexplained: Array | float) -> Densities:
        """Return the equally weighted mixture of each run of `count` simulated densities."""
        return mix(draws, np.ones(count), self.bounds)


Source = GivenDensities | EstimatedDensities
Forecast = TypeVar("Forecast", bound=Prediction)


class RowKind(ABC, Generic[Forecast]):
    """The kind of data in each row, and the loss by which forecasts of such rows are compared.

    A member finds the kind in `Context.kind`, and does not build one. The loss is the squared L²
    distance for curves, and the Cramér distance for densities and samples.

    Attributes
    ----------
    name : "curves", "densities" or "samples"
        What a row holds.
    is_pointwise : bool
        Whether each column is a grid point with a forecast of its own. False for samples.
    bounds : (float, float)
        The limits of a curve's values, or of a distribution's variable.

    Examples
    --------
    A member can compute the mean loss of its one-step forecasts like this:

    >>> def one_step_loss(member, rows, X, context):
    ...     targets = context.kind.targets(rows)[0]
    ...     forecast = member.hindcast(rows, X, targets)
    ...     errors = context.kind.errors([forecast], rows[targets.periods])
    ...     return (errors**2).sum(axis=2).mean()
    """

    name: ClassVar[str]
    is_pointwise: ClassVar[bool] = True
    bounds: Bounds
    grid: Grid  # only pointwise rows have one
    is_mapped: bool = False  # whether the values have been transformed to a working axis
    # Each tested period costs a forecast, so only the latest `_most_targets` are tested.
    _most_targets: ClassVar[int] = 100
    _far_steps = staticmethod(far_steps)

    def source(self, estimator: "Estimator") -> Source | None:
        """Return the object that turns rows of this kind into densities.

        Parameters
        ----------
        estimator : Estimator
            The density estimator, which only samples use.

        Returns
        -------
        object or None
            Call its ``fit(rows)``, and then ``densities(rows)``. Its method
            ``summarise(densities, count, variance)`` turns each run of `count` equally likely
            densities into one forecast of this kind, and adds `variance` to that of any heights.
            None for curves.
        """
        return None

    def targets(self, values: Array) -> list[Targets]:
        """Choose the periods on which the members' out-of-sample errors are measured.

        Parameters
        ----------
        values : array of shape (n_periods, n_columns)
            The training rows.

        Returns
        -------
        list of Targets
            The one-step targets, and then those of each longer horizon that the series allows.
        """
        seen = observed_rows(values)
        return plan_targets(seen, self._most_targets, self._far_steps(int(seen.sum())))

    def valid(self, prediction: Forecast) -> Forecast:
        """Repair a forecast that breaks the constraints of this kind of row.

        Parameters
        ----------
        prediction : Pointwise or Densities
            A member's forecast.

        Returns
        -------
        Pointwise or Densities
            Forecast heights of a density are made non-negative and scaled to integrate to 1.
            Forecasts of curves and samples are returned unchanged.
        """
        return prediction

    def densities(self, prediction: Forecast) -> Densities:
        """Return the distribution of the variable that each forecast row describes.

        Parameters
        ----------
        prediction : Pointwise or Densities
            A forecast of densities or samples. Curves raise a ValueError.

        Returns
        -------
        Densities
            One density per row.
        """
        raise ValueError("Curves have no density. Set observations='densities' or 'samples'.")

    @abstractmethod
    def errors(self, predictions: list[Forecast], actual: Array) -> Array:
        """Return forecast errors, scaled so that their squares sum to the loss of each period.

        Parameters
        ----------
        predictions : list of Pointwise or of Densities
            Competing forecasts of the same periods.
        actual : array of shape (n_periods, n_columns)
            The observed rows.

        Returns
        -------
        array of shape (n_periods, n_predictions, n_points)
            Forecast minus outcome. For densities and samples, these are differences of cdfs.
        """

    def score(self, mean_loss: Array) -> Array:
        """Convert a mean loss to the error that `members_` reports.

        Parameters
        ----------
        mean_loss : array
            Losses averaged over periods.

        Returns
        -------
        array
            The square root for curves, and otherwise the mean loss itself.
        """
        return mean_loss


class Rows(RowKind[Forecast]):
    """A kind of row, with the methods by which a forecaster reads data and returns forecasts."""

    seeks_cycles: ClassVar[bool] = True  # whether smooth cycles are sought beside the season

    @classmethod
    @abstractmethod
    def of(cls, columns: pd.Index, bounds: Sequence[float | None] | None, **settings: Any) -> Self:
        """Build the kind for a frame with these columns, from the user's parameters."""

    def check(self, y: pd.DataFrame, values: Array) -> None:
        """Raise an error that names the first cell which this kind of row cannot hold."""
        low, high = self.bounds
        outside = (values < low) | (values > high)
        refuse_cells(y, outside, f"it lies outside the bounds ({low:g}, {high:g})")

    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        """Raise an error if the columns of new data do not match the `fitted` columns."""
        self.grid.check_same(columns, fitted)

    def knowing(self, values: Array) -> Self:
        """Return this kind with whatever `prepare` needs to learn from the training rows."""
        return self

    def prepare(self, values: Array) -> Array:
        """Return the rows in the form that members take, such as densities that integrate to 1."""
        return values

    def sizes(self, values: Array) -> Array:
        """Return the factor by which `prepare` divides each row, or NaN where it is unknown."""
        return np.ones(len(values))

    def feasible(self, values: Array) -> Array:
        """Clip forecast rows to the values that this kind of row can hold."""
        return values

    def limits(self, least: float) -> Bounds:
        """Return the lower and upper limit of a cell, given the `least` value observed.

        If no value was negative, the lower limit is at least zero. Curves whose bounds the user
        stated keep those bounds.
        """
        low, high = self.bounds
        return (low if least < 0 else max(low, 0.0)), high

    def seasonal_series(self, values: Array) -> Array:
        """Summarise each row by a few numbers in which a season would show."""
        return slow_waves(values)

    def widened(self, prediction: Any, sizes: Array, variances: Array, bounds: Bounds) -> Any:
        """Add an independent error to each row of a forecast.

        `variances` holds the variance of the series, and `sizes` each row's added standard
        deviation as a multiple of the series' standard deviation.
        """
        return replace(prediction, variance=prediction.variance + sizes[:, None] ** 2 * variances)

    def distribution(self, prediction: Any, index: pd.Index, columns: pd.Index) -> BaseDistribution:
        """Return the skpro distribution of each cell, from which all probabilistic output comes."""
        return outputs.tabulated(prediction, index, columns)

    def mean(self, prediction: Any, n_columns: int) -> Array:
        """Return the point forecast of each cell, in the shape (periods, `n_columns`)."""
        return prediction.mean


@dataclass(frozen=True, eq=False)
class Curves(Rows[Pointwise]):
    """Rows that are the values of a curve on a grid. The loss is the squared L² distance."""

    name = "curves"
    _most_targets = 728  # two years of days: enough for a 99% quantile, and not yet stale
    grid: Grid
    bounds: Bounds = UNBOUNDED
    stated: bool = False  # whether the user has said what the bounds are
    axis: str | float = "linear"
    knee: float | None = None  # set only if the values are on a root or logarithmic axis
    power: float = 0.0

    @property
    def is_mapped(self) -> bool:  # type: ignore[override]
        return self.knee is not None

    @classmethod
    def of(cls, columns: pd.Index, bounds: Sequence[float | None] | None, **settings: Any) -> Self:
        check_axis(axis := settings.get("axis", "linear"))
        return cls(Grid.of(columns), check_bounds(bounds), bounds is not None, axis)

    @staticmethod
    def _far_steps(n_periods: int) -> list[int]:
        """Return one horizon of 4 to 8 steps, or none, since a regression pays for every step."""
        return [min(n_periods // 20, 8)] if n_periods >= 80 else []

    def feasible(self, values: Array) -> Array:
        return np.clip(values, *self.bounds)

    def limits(self, least: float) -> Bounds:
        return self.bounds if self.stated else super().limits(least)

    def mean(self, prediction: Pointwise, n_columns: int) -> Array:
        return bounded_mean(prediction)

    def errors(self, predictions: list[Pointwise], actual: Array) -> Array:
        return self.grid.errors(predictions, actual) * np.sqrt(quadrature_weights(self.grid.points))

    def score(self, mean_loss: Array) -> Array:
        return np.sqrt(mean_loss)


@dataclass(frozen=True, eq=False)
class Heights(Rows[Pointwise]):
    """Rows that are the heights of a density on a grid, or counts in bins.

    Members get rows that integrate to 1. The loss is the Cramér distance.
    """

    name = "densities"
    grid: Grid
    bounds: Bounds

    @classmethod
    def of(cls, columns: pd.Index, bounds: Sequence[float | None] | None, **settings: Any) -> Self:
        grid = Grid.of(columns)
        if bounds is not None:
            raise ValueError("bounds is for samples. Densities are bounded by their grid.")
        return cls(grid, (grid.ends[0], grid.ends[-1]))

    def check(self, y: pd.DataFrame, values: Array) -> None:
        advice = "Set observations to 'curves' or 'samples' if y holds those"
        refuse_cells(y, values < 0, f"a density cannot be negative. {advice}")

    def knowing(self, values: Array) -> Self:
        return replace(self, grid=self.grid.knowing(values))

    def prepare(self, values: Array) -> Array:
        return self.grid.heights(values)

    def source(self, estimator: "Estimator") -> GivenDensities:
        return GivenDensities(self.grid)

    def sizes(self, values: Array) -> Array:
        seen = np.nansum(np.where(np.isnan(values), np.nan, self.prepare(values)), axis=1)
        return np.nansum(values, axis=1) / np.where(seen > 0, seen, np.nan)

    def feasible(self, values: Array) -> Array:
        return np.maximum(values, 0)

    def limits(self, least: float) -> Bounds:
        return 0.0, np.inf

    def widened(
        self, prediction: Pointwise, sizes: Array, variances: Array, bounds: Bounds
    ) -> Pointwise:
        """Add a random shift of location, of `sizes` times each density's standard deviation."""
        own = variance(self.densities(prediction))
        wider = shifted_heights(prediction, sizes**2 * own, self.grid)
        return replace(prediction, mean=wider.mean, variance=wider.variance)

    def valid(self, prediction: Pointwise) -> Pointwise:
        mean, widths = prediction.mean, self.grid.widths
        if mean.min() >= 0 and np.abs(mean @ widths - 1).max() < 1e-9:
            return prediction
        mean = np.maximum(mean, 1e-12 / widths.sum())
        return Pointwise(mean / (mean @ widths)[:, None], prediction.variance)

    def distribution(
        self, prediction: Pointwise, index: pd.Index, columns: pd.Index
    ) -> BaseDistribution:
        return outputs.tabulated(prediction, index, columns, HeightsDistribution)

    def densities(self, prediction: Pointwise) -> Densities:
        return self.grid.densities(prediction.mean)

    def errors(self, predictions: list[Pointwise], actual: Array) -> Array:
        mass = self.grid.errors(predictions, actual) * self.grid.widths
        cdf_errors = np.cumsum(mass, axis=2) - mass / 2  # at the middle of each cell
        return cdf_errors * np.sqrt(self.grid.widths)

    def errors_of_heights(self, predictions: list[Pointwise], actual: Array) -> Array:
        """Return errors whose squares sum to the squared L² distance times the density's variance.

        That has the units of the Cramér distance, and is half of it for a shifted normal density.
        """
        spread = variance(self.grid.densities(actual)).mean()
        return self.grid.errors(predictions, actual) * np.sqrt(spread * self.grid.widths)


@dataclass(frozen=True, eq=False)
class Samples(Rows[Densities]):
    """Rows that are draws from one distribution per period, padded with NaN.

    A forecast is the predictive density of one draw. The loss is the Cramér distance.
    """

    name = "samples"
    is_pointwise = False
    bounds: Bounds
    masses: Any = "auto"
    step: float | None = None
    axis: str | float = "auto"
    may_take_logs: bool = True  # whether "auto" may take roots or logarithms
    # Whether the draws are on an `Axis`. If so, `masses` says whether that axis has point masses.
    is_mapped: bool = False

    @classmethod
    def of(cls, columns: pd.Index, bounds: Sequence[float | None] | None, **settings: Any) -> Self:
        return cls(check_bounds(bounds), **settings)

    def seasonal_series(self, values: Array) -> Array:
        """Return each row's median, and its spread and skew as measured by the outer deciles."""
        low, middle, high = sorted_quantiles(values, [0.1, 0.5, 0.9]).T
        return np.column_stack([middle, high - low, high + low - 2 * middle])

    def check_columns(self, columns: pd.Index, fitted: pd.Index) -> None:
        """Accept any columns, since the order and the number of draws are free."""

    def source(self, estimator: "Estimator") -> EstimatedDensities:
        return EstimatedDensities(estimator, self.bounds)

    def widened(
        self, prediction: Densities, sizes: Array, variances: Array, bounds: Bounds
    ) -> Prediction:
        """Stretch each density about its mean, so that it gains the added error's variance."""
        own = np.maximum(variance(prediction), 1e-12 * variances + 1e-300)
        slopes = np.sqrt(1 + sizes**2 * variances / own)[:, None]
        wider = affine(prediction, slopes, (1 - slopes) * mean(prediction)[:, None])
        return mixture([wider], np.ones((1, len(wider))), bounds)

    def distribution(
        self, prediction: Densities, index: pd.Index, columns: pd.Index
    ) -> BaseDistribution:
        return outputs.gridded(prediction, self.bounds, index, columns)

    def mean(self, prediction: Densities, n_columns: int) -> Array:
        return np.tile(mean(guard(prediction, self.bounds))[:, None], n_columns)

    def densities(self, prediction: Densities) -> Densities:
        return prediction

    def errors(self, predictions: list[Densities], actual: Array) -> Array:
        some = stack(predictions)[:: max(len(actual) // _ROWS_FOR_THE_GRID, 1)]
        grid = common_grids(some, len(some))[0, ::2]
        truth = shares_below(actual, grid)
        errors = np.stack([prediction.cdf(grid) - truth for prediction in predictions], axis=1)
        return errors * np.sqrt(quadrature_weights(grid) * np.ptp(grid))
