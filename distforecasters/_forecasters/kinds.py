"""Base classes that add the forecasting methods which suit each kind of data.

- `UnpooledForecaster` turns `pretrain` off.
- `PathForecaster` simulates curves or ordinary series, and gives simultaneous bands.
- `ValueForecaster` adds the density of an ordinary series' value, and quantities derived from it.
- `RowForecaster` reads each row of `y` as one curve, density or batch of samples.
- `DensityRowForecaster` adds the forecast density of such rows, and statistics of future periods.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_alpha

from .._auto import paths
from .._auto.periods import future_periods
from .._auto.statistics import PastErrors, Statistic
from .._base import outputs
from .._base.backtest import Targets
from .._base.member import Engine
from .._base.outputs import density_frame, output_grid, path_frame
from .._base.rows import Curves, Heights, Rows, Samples
from .._numerics.arrays import Array, observed_rows
from .._numerics.checks import check_choice, check_count, check_size
from .._numerics.densities import expectation, guard
from ..distributions import GriddedDistribution
from .base import Forecaster
from .inputs import Data, Horizon, OneColumnWarning, OneHeightWarning, requested_labels
from .panel_calls import per_series

_COUPLED_PATHS = 100  # the fewest paths drawn for a panel, since coupling works by reordering them
_STATISTIC_PATHS = 1000
_BAND_PATHS = 2000  # gives a 90% band's coverage a standard error of about 0.7 points


class UnpooledForecaster(Forecaster):
    """Base class of forecasters that have no pool, and so learn nothing from a panel."""

    _tags = {"capability:pretrain": False}
    _pretrain = BaseForecaster._pretrain  # sktime requires its own method wherever that tag is off


class PathForecaster(Forecaster):
    """Base class of forecasters that simulate paths of curves or of an ordinary series."""

    def _locate_steps(self, steps: Array) -> tuple[Array, Array, int]:
        """Return each step's period, each step's cells, and the number of cells in a period.

        Periods are counted from 1 after the cutoff.
        """
        width = len(self._columns)
        return steps, np.broadcast_to(np.arange(width), (len(steps), width)), width

    def _complete_periods(self) -> tuple[Engine, Array, Array, int]:
        """Return the engine of whole periods, its past rows and `X`, and the first row's number."""
        model = self._model
        return model.engine, model.values, model.past_X(), model.history.timeline.first_number

    def _past_errors(self) -> Array:
        """Return the standardised one-step errors of the latest periods, or zeros where unknown.

        A period's row is its number modulo the table's length, so that all series of a panel align.
        """
        engine, values, X, first = self._complete_periods()
        rows = np.arange(len(values))[observed_rows(values).argmax() + 1 :][-paths.PERIODS :]
        errors = np.zeros((paths.PERIODS, values.shape[1]))
        if len(rows):
            past = engine.hindcast(values, X, Targets(rows))
            errors[(first + rows) % paths.PERIODS] = paths.standardised(past, values[rows])
        return errors

    def _paths(self, steps: Array, X: pd.DataFrame | None, n_paths: int) -> tuple[Array, Array]:
        """Return paths of shape (n_paths, n_steps, n_cells), and each cell's quantile table."""
        periods, _, width = self._locate_steps(steps)
        size = check_count("n_paths", n_paths) * int(periods[-1]) * width
        check_size(size, "cells", "The simulation")
        future = self._model.future(steps, X)
        return paths.draw(self._model, steps, future, n_paths, self._random())

    def simulate(
        self, fh: Horizon | None = None, X: Data | None = None, n_paths: int = 100
    ) -> pd.DataFrame:
        """Simulate future paths from the joint forecast distribution.

        The series of a panel are coupled by a Gaussian copula of their past one-step errors. So the
        sum over the series in one path is a draw of their total.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime, with future periods only. By default, the horizon
            that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        n_paths : int, default 100
            The number of paths.

        Returns
        -------
        pandas.DataFrame
            A row for each path and period, with the columns of `y`. The index has the levels "path"
            and the period, preceded in a panel by the series.

        References
        ----------
        Pinson and others (2009), for Gaussian copulas of forecast errors.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> paths = CurveForecaster().fit(load_nino()).simulate(fh=[1, 2], n_paths=50)
        >>> paths.shape
        (100, 12)
        """
        self.check_is_fitted()
        seed = int(self._random().integers(2**63)) if self._is_vectorized else None
        return self._simulate(fh, X, n_paths, seed)

    @per_series
    def _simulate(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, n_paths: int, shared_seed: int | None
    ) -> pd.DataFrame:
        """Simulate one series. A `shared_seed` couples it to the other series of its panel."""
        steps = self._future_steps(fh)
        if shared_seed is None:
            drawn = self._paths(steps, X, n_paths)[0]
        else:
            drawn = self._paths(steps, X, max(check_count("n_paths", n_paths), _COUPLED_PATHS))[0]
            places, keeps_paths = self._locate_steps(steps)[:2], self._model.engine.keeps_paths
            drawn = paths.coupled(drawn, self._past_errors(), *places, shared_seed, keeps_paths)
            drawn = drawn[:n_paths]
        return path_frame(drawn, self._model.labels(steps), self._columns)

    @per_series
    def predict_band(
        self, fh: Horizon | None = None, X: Data | None = None, coverage: float | list[float] = 0.9
    ) -> pd.DataFrame:
        """Return simultaneous prediction bands, each of which covers a whole period.

        A band contains all values of its period with probability `coverage`, whereas the intervals
        of `predict_interval` cover one value each. The marginal distributions set the band's
        skewness, and simulated paths set its width. The construction is this package's own.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime, with future periods only. By default, the horizon
            that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        coverage : float or list of float, default 0.9
            The probability that a period lies wholly within its band.

        Returns
        -------
        pandas.DataFrame
            A row for each period of the horizon. As in `predict_interval`, the columns have three
            levels: the column of `y`, the coverage, and "lower" or "upper".

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> CurveForecaster().fit(load_nino()).predict_band(fh=1, coverage=0.8).shape
        (1, 24)
        """
        steps, levels = self._future_steps(fh), check_alpha(coverage, name="coverage")
        drawn, table = self._paths(steps, X, _BAND_PATHS)
        limits = paths.band(drawn, table, self._locate_steps(steps)[0], levels)
        columns = self._get_columns(method="predict_interval", coverage=levels)
        return pd.DataFrame(limits.reshape(len(steps), -1), self._model.labels(steps), columns)


class ValueForecaster(PathForecaster):
    """Base class of forecasters that give the density of an ordinary series' next values."""

    _tags = {"capability:multivariate": False}

    @per_series
    def predict_density(
        self, fh: Horizon | None = None, X: Data | None = None, grid: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Return the forecast density of y for each period of the horizon.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        grid : array-like, optional
            The points at which to evaluate the densities. By default, an uneven grid that is finest
            where the mass lies.

        Returns
        -------
        pandas.DataFrame
            A row for each period, and the grid as columns. A point mass appears as a narrow spike.

        Examples
        --------
        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> forecaster.predict_density(fh=1, grid=[0, 5, 10, 15]).shape
        (1, 4)
        """
        index, forecast = self._forecast(fh, X)
        densities = forecast if grid is None else guard(forecast, self._rows.bounds)
        return density_frame(densities, index, grid)

    def predict_distribution(
        self, fh: Horizon | None = None, X: Data | None = None
    ) -> GriddedDistribution:
        """Return the forecast distribution of y. The result is the same as `predict_proba`'s.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.

        Returns
        -------
        distributions.GriddedDistribution
            An skpro distribution with a row for each period of the horizon. If y has point masses,
            it is of the subclass `MixedDistribution`.

        Examples
        --------
        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> forecaster.predict_distribution(fh=1).quantile([0.1, 0.5, 0.9]).shape
        (1, 3)
        """
        return self.predict_proba(fh, X)

    @per_series
    def predict_exceedance(
        self, fh: Horizon | None = None, X: Data | None = None, *, threshold: ArrayLike
    ) -> pd.DataFrame:
        """Return the forecast probability that y exceeds each threshold.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        threshold : float or array-like
            One or more thresholds, in the units of y.

        Returns
        -------
        pandas.DataFrame
            A row for each period of the horizon, and a column for each threshold.

        References
        ----------
        Zes (2010), whose ozone example forecasts such probabilities.

        Examples
        --------
        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> forecaster.predict_exceedance(fh=1, threshold=[-30, 50]).to_numpy().round(2)
        array([[1., 0.]])
        """
        index, forecast = self._forecast(fh, X)
        thresholds = output_grid(threshold, len(index), "threshold")
        below = guard(forecast, self._rows.bounds).cdf(thresholds)
        return pd.DataFrame(1 - below, index, thresholds)

    @per_series
    def predict_expectation(
        self,
        fh: Horizon | None = None,
        X: Data | None = None,
        *,
        function: Callable[[Array], Array],
    ) -> pd.Series:
        """Return the expectation of a function of y under the forecast distribution.

        The tails of negligible mass beyond the estimated support are left out, so that the
        expectation of a fast-growing function stays finite.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        function : callable
            Maps an array of values of y to an array of the same shape.

        Returns
        -------
        pandas.Series
            The expectation for each period of the horizon.

        References
        ----------
        Zes (2010), whose life-settlement example forecasts such an expectation.

        Examples
        --------
        The expected number of degrees by which tomorrow's high falls short of 18 °C:

        >>> from distforecasters import JointDensityForecaster
        >>> from distforecasters.datasets import load_seattle_weather
        >>> forecaster = JointDensityForecaster().fit(load_seattle_weather()["temp_max"][:40])
        >>> shortfall = forecaster.predict_expectation(fh=1, function=lambda y: (18 - y).clip(0))
        >>> bool(0 < shortfall.iloc[0] < 18)
        True
        """
        index, forecast = self._forecast(fh, X)
        return pd.Series(expectation(forecast, function), index, name=self._columns[0])


class RowForecaster(Forecaster):
    """Base class of forecasters that read each row of `y` as a curve, a density or samples.

    `_kinds` lists the kinds of row from which the parameter `observations` can choose.
    """

    _kinds: tuple[type[Rows], ...] = (Curves,)
    _is_preset = False  # whether the package, and not the user, has set its stages

    @property
    def _has_own_stages(self) -> bool:
        """Whether the user has named a stage of the pipeline, or set a parameter of one."""
        stages = (getattr(self, name) for name in self._stages if name != "partner")
        return not self._is_preset and any(stage is not None for stage in stages)

    @property
    def _may_take_logs(self) -> bool:
        """Whether ``axis="auto"`` may take roots or logarithms of curves.

        It may not if the user has set a stage, which might depend on the curves' units.
        """
        return not self._has_own_stages

    @property
    def _kind(self) -> type[Rows]:
        """The kind of row that `observations` names, or curves if there is no such parameter."""
        kinds = {kind.name: kind for kind in self._kinds}
        name = getattr(self, "observations", "curves")
        check_choice("observations", name, kinds)
        return kinds[name]

    @property
    def _kind_when_folded(self) -> str:
        """The kind of row into which an ordinary series is cut for this forecaster."""
        return Curves.name if Curves in self._kinds else Samples.name

    def _make_rows(self, columns: pd.Index) -> Rows:
        settings = {n: getattr(self, n) for n in ("masses", "step", "axis") if hasattr(self, n)}
        if self._kind is Curves and settings.get("axis") == "auto" and not self._may_take_logs:
            settings["axis"] = "linear"
        return self._kind.of(columns, getattr(self, "bounds", None), **settings)

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        if first and y.shape[1] == 1:
            warnings.warn(
                f"y has one column, but {type(self).__name__} reads each row as one period's "
                f"{self._kind.name}. To cut an ordinary series into rows, use FoldedForecaster. "
                "If an sktime composite is fitting it column by column, the result is wrong: use "
                "one that takes whole rows, such as EnsembleForecaster or an automatic forecaster.",
                OneHeightWarning if self._kind is Heights else OneColumnWarning,
                stacklevel=4,
            )
        return super()._read(y, first)


class DensityRowForecaster(RowForecaster):
    """Base class of forecasters whose rows describe the distribution of a variable."""

    _kinds: tuple[type[Rows], ...] = (Heights, Samples)

    @per_series
    def predict_density(
        self, fh: Horizon | None = None, X: Data | None = None, grid: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Return the forecast density for each period of the horizon.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        grid : array-like, optional
            The points at which to evaluate the densities. By default, the columns of `y`; for
            samples, an uneven grid that is finest where the mass lies.

        Returns
        -------
        pandas.DataFrame
            A row for each period, and the grid as columns. A density is zero outside its support,
            and a point mass appears as a narrow spike.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> forecaster.predict_density(fh=[1, 2], grid=[-30, 0, 30, 60]).shape
        (2, 4)
        """
        index, prediction = self._forecast(fh, X)
        densities = self._rows.densities(prediction)
        if grid is None and self._rows.is_pointwise:
            return pd.DataFrame(prediction.mean, index, self._columns)
        return density_frame(densities, index, grid)

    @per_series
    def predict_distribution(
        self, fh: Horizon | None = None, X: Data | None = None
    ) -> GriddedDistribution:
        """Return the forecast distribution of one draw of the variable that the rows describe.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.

        Returns
        -------
        distributions.GriddedDistribution
            An skpro distribution with a row for each period of the horizon, and the one column
            "value". If there are point masses, it is of the subclass `MixedDistribution`.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> forecaster.predict_distribution(fh=[1, 2]).quantile([0.1, 0.5, 0.9]).shape
        (2, 3)
        """
        index, prediction = self._forecast(fh, X)
        self._warn_of_made_up_grid()
        densities = self._rows.densities(prediction)
        return outputs.gridded(densities, self._rows.bounds, index, pd.Index(["value"]))

    def _warn_of_made_up_grid(self) -> None:
        if isinstance(self._rows, Heights) and self._rows.grid.named:
            warnings.warn(
                f"The labels, such as {self._columns[0]!r}, are not all numbers or bins, so "
                "quantiles and means are on a made-up scale from 0 to 1. Relabel the columns.",
                stacklevel=3,
            )

    def predict_statistic(
        self,
        statistic: str | Callable[[Array], float],
        fh: Horizon | None = None,
        X: Data | None = None,
        alpha: float | Sequence[float] = (0.05, 0.5, 0.95),
    ) -> pd.DataFrame:
        """Forecast a statistic of each future period, such as its observed 99th percentile.

        The statistic is computed on 1,000 simulated periods, so its quantiles reflect both the
        uncertainty of the forecast and the sampling noise of a period of typical size. The method
        is this package's own.

        Parameters
        ----------
        statistic : str or callable
            "mean", "median", "std", a percentile such as "p99", or a proportion such as ">2.5" or
            "<=0". A callable gets one period's draws; for densities, it gets 1,000 equally likely
            values.
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime, with future periods only. By default, the horizon
            that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        alpha : float or list of float, default (0.05, 0.5, 0.95)
            The probability levels at which to give the statistic's quantiles.

        Returns
        -------
        pandas.DataFrame
            A row for each period of the horizon, and a column for each level.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> forecaster.predict_statistic("p90", fh=1).columns.tolist()
        [0.05, 0.5, 0.95]
        """
        Statistic.read(statistic)
        return self._predict_statistic(fh, X, statistic, check_alpha(np.ravel(alpha).tolist()))

    @per_series
    def _predict_statistic(
        self,
        fh: ForecastingHorizon,
        X: pd.DataFrame | None,
        given: str | Callable[[Array], float],
        levels: list[float],
    ) -> pd.DataFrame:
        steps, statistic = self._future_steps(fh), Statistic.read(given)
        as_periods = self._period_errors().deformations.periods
        simulated = map(as_periods, self._future_periods(steps, X, _STATISTIC_PATHS, 0))
        table = [np.quantile(statistic(each), levels, method="inverted_cdf") for each in simulated]
        return pd.DataFrame(table, requested_labels(fh, self._model.labels(steps)), levels)

    def _period_errors(self) -> PastErrors:
        """Return how the latest periods' distributions departed from their one-step forecasts."""
        if isinstance(self._rows, Curves):
            raise ValueError("Curves have no statistic. Set observations='densities' or 'samples'.")
        self._warn_of_made_up_grid()
        self._model = self._model.with_errors(self._rows)
        return cast(PastErrors, self._model.errors)

    def _future_periods(
        self, steps: Array, X: pd.DataFrame | None, n_paths: int, seed: int
    ) -> Iterator[Array]:
        """Simulate periods, and yield for each step an array with a row for each path."""
        check_size(n_paths * max(int(steps[-1]), len(self._columns)), "cells", "The simulation")
        errors, future = self._period_errors(), self._model.future(steps, X)
        return future_periods(self._model, errors, steps, future, n_paths, seed)

    def simulate(
        self, fh: Horizon | None = None, X: Data | None = None, n_paths: int = 100
    ) -> pd.DataFrame:
        """Simulate future periods as they might be observed, with their sampling noise.

        The simulation resamples the ways in which past periods departed from their one-step
        forecasts. The series of a panel resample the same past periods, and so move together as
        their errors did. The method is this package's own.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime, with future periods only. By default, the horizon
            that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        n_paths : int, default 100
            The number of paths.

        Returns
        -------
        pandas.DataFrame
            A row for each path and period. The index has the levels "path" and the period, preceded
            in a panel by the series. For densities, a row holds heights on the columns of `y`. For
            samples, it holds as many draws as a typical period has, in ascending order.

        Examples
        --------
        >>> from distforecasters import DensityForecaster
        >>> from distforecasters.datasets import load_flight_delays
        >>> forecaster = DensityForecaster("samples").fit(load_flight_delays()[:14])
        >>> len(forecaster.simulate(fh=[1, 2], n_paths=5))
        10
        """
        self.check_is_fitted()
        n_paths = check_count("n_paths", n_paths)
        return self._simulate(fh, X, n_paths, self._random().integers(2**63))

    @per_series
    def _simulate(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, n_paths: int, seed: int
    ) -> pd.DataFrame:
        if isinstance(self._rows, Curves):
            raise ValueError("A baseline cannot simulate curves. Use predict_proba for each value.")
        steps = self._future_steps(fh)
        check_size(n_paths * len(steps) * len(self._columns), "cells", "The simulation")
        drawn = np.stack(list(self._future_periods(steps, X, n_paths, seed)), axis=1)
        columns = self._columns if self._rows.is_pointwise else pd.RangeIndex(drawn.shape[2])
        return path_frame(drawn, self._model.labels(steps), columns)
