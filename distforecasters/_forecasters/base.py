"""The base class of all forecasters, which connects a fitted `Model` to sktime's interface.

A forecaster of one series reads `y` and `X` into a `History`, fits an engine to it, and keeps the
result as an immutable `Model`. An update replaces that model, and a forecast converts its
prediction to pandas or skpro. A forecaster of a panel keeps one such forecaster for each series.
"""

import warnings
from collections.abc import Hashable, Iterator, Set
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from zipfile import ZipFile

import numpy as np
import pandas as pd
from skpro.distributions.base import BaseDistribution
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.split.base import BaseSplitter

from .._auto.combination import reporting
from .._auto.engines import engine_for
from .._auto.model import Model, screened
from .._auto.pooling import Coherence, Excerpt, Pool, Run
from .._auto.screening.screening import Screening
from .._auto.screening.special_days import SpecialDays
from .._base import frames, outputs
from .._base.component import Staged
from .._base.frames import cell_values, is_polars, labelled
from .._base.history import History
from .._base.member import Context, Engine, Member, Share
from .._base.rows import IS_FORECAST_OF_SAMPLES, Rows
from .._base.timeline import date_cycles, retired
from .._numerics.arrays import Array, column_means
from .._numerics.checks import check_choice, check_size
from .._saving.format import Versioned
from . import inputs, panel_calls, panel_fits
from .inputs import Data, Horizon
from .reports import Tables
from .summary import Facts, of_each_series, screened_table, series_facts, summarise
from .windows import Windows, roll, roll_panel


class Forecaster(Staged, Versioned, BaseForecaster):
    """Base class of all forecasters. It keeps a fitted `Model` behind sktime's interface.

    A subclass defines the kind of row that it takes (`_make_rows`), the member that it fits
    (`_make_member`), and the fitted attributes that users see (`_fitted_attributes`).
    """

    _tags = {
        "authors": "distforecasters developers",
        "maintainers": "distforecasters developers",
        "y_inner_mtype": "pd.DataFrame",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:pretrain": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }
    _config = {"broken_series": "raise"}
    _horizon_unit = "periods ahead"
    _goes_back = True  # whether an update that ends before the cutoff moves the cutoff back
    _pool_type: type[Pool] | None = None  # what the series of a panel share; None if nothing
    screen: bool

    # The fitted state of one series.
    _model: Model
    _rows: Rows
    _columns: pd.Index

    # The fitted state of a panel, and the settings that it gives to the forecaster of each series.
    forecasters_: pd.DataFrame
    _series_levels: list[Hashable] | None = None  # the outer levels' names, which sktime forgets
    _skipped_keys: Set[Hashable] = frozenset()
    _pool: Any = None  # the `Pool` that this series shares with others, if any
    _is_in_panel = False  # if so, the panel shows the progress bar
    _saves_memory = False
    # These two pass on what the panel has done already, and are dropped once they have been used.
    _panel_dates: panel_fits.PanelDates | None
    _pooled_excerpt: Any = None

    # sktime's own state.
    _y_metadata: dict[str, Any]
    _y_mtype_last_seen: str
    _converter_store_y: dict[str, object]
    _fh: ForecastingHorizon | None

    # Methods that a subclass defines.

    def _make_rows(self, columns: pd.Index) -> Rows:
        """Return the kind of row that `y` holds, given its columns and the parameters."""
        raise NotImplementedError

    def _make_member(self, history: History, rows: Any, columns: pd.Index) -> Member:
        """Return the unfitted member that will forecast `rows`, which are on the working axis."""
        raise NotImplementedError

    def _fitted_attributes(self, engine: Any) -> dict[str, object]:
        """Return the public fitted attributes by name, given the fitted member."""
        return {}

    # Fitting.

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        """Check `y`, and return its values in the form that the engine takes.

        If `first` is true, `y` determines the kind of row. Otherwise it must match that kind.
        """
        values = cell_values(y)
        if first:
            self._rows = self._make_rows(y.columns).knowing(values)
        else:
            self._rows.check_columns(y.columns, self._columns)
        self._rows.check(y, values)
        self._columns = y.columns
        return self._rows.prepare(values)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        check_choice("pooling", self._pooling, ["local", "global"])
        self._pool = self._pretrained_pool
        self._learn(self._first_history(y, X))
        return self

    def _first_history(self, y: pd.DataFrame, X: pd.DataFrame | None) -> History:
        """Check the training data, and return them as a new history."""
        if y.empty:
            raise ValueError("y is empty.")
        if (is_retired := retired(y.index)).any():
            warnings.warn(
                f"y has {is_retired.sum()} rows at times of the week that no longer occur, last at "
                f"{y.index[is_retired][-1]}. They are left out, and forecasts skip those times.",
                stacklevel=2,
            )
            y = y[~is_retired]
        dates: panel_fits.PanelDates | None = self.__dict__.pop("_panel_dates", None)
        if dates and y.index.equals(dates.index):
            history = dates.history.with_values(self._read(y, True), X)
        else:
            empty = History.start(y.index, X, dates.history.timeline if dates else None)
            history = empty.record(y.index, self._read(y, True), X)[0]
        inputs.warn_of_wide_steps(history.timeline, Forecaster)
        return history

    def _learn(self, history: History) -> None:
        """Screen the history, and fit a new model to all of it."""
        history.require_observation()
        screening = self._screening(history)
        kept = screened(history, screening)
        engine = self._make_engine(kept)
        season, cycles = self._pool and self._pool.season, date_cycles(history.timeline)
        context = Context(self._rows, season, self._saves_memory, date_cycles=cycles)
        model = Model.learn(history, self._rows, screening, engine, context)
        if self._pool is not None and self._pool.trends.groups:
            model = replace(model, coherence=self._group_drift(kept))
        self._set_model(model)
        # Diagnostics open no incident in the rows of the first fit.
        self.__dict__.setdefault("_n_accepted", history.length)

    def _screening(self, history: History) -> Screening | None:
        """Search the history for faults and level shifts, or return None if `screen` is off."""
        if not isinstance(self.screen, bool | np.bool_):
            raise ValueError(f"screen must be True or False; got {self.screen!r}.")
        if not self.screen:
            return None
        return Screening.of(history, self._rows, SpecialDays.learn(history, self._rows))

    def _make_engine(self, history: History) -> Engine:
        """Return an unfitted engine that runs this forecaster's member on a suitable axis."""

        def make(rows: Rows) -> Member:
            return reporting(self._make_member(history, rows, self._columns), type(self).__name__)

        rows = self._pooled_excerpt.kind if self._pooled_excerpt else self._rows
        return engine_for(rows, make, history.values)

    def _adopt_engine(
        self, y: pd.DataFrame, X: pd.DataFrame | None, engine: Engine, state: object
    ) -> None:
        """Take over an engine that is already fitted to `y` and `X`, in place of calling `fit`."""
        self._check_X_y(X, y)
        self._set_model(Model(self._first_history(y, X), engine, state, 0.0))
        self._is_vectorized, self._state = False, "fitted"

    def _set_model(self, model: Model) -> None:
        """Store a newly fitted model, and set the cutoff and the fitted attributes from it."""
        self._model, self._cutoff = model, model.history.timeline.latest
        self.__dict__.update(self._fitted_attributes(model.engine.inner))

    def _unfitted_engine(self, history: History, columns: pd.Index) -> Engine:
        """Return an unfitted engine, for another forecaster to run on its own history."""
        self._read(pd.DataFrame(history.values, columns=columns), True)
        self._is_in_panel = True
        return self._make_engine(history)

    # Updating.

    def update(self, y: Data, X: Data | None = None, update_params: bool = True) -> Self:
        """Add new observations. If the update fails, the forecaster is left unchanged.

        Parameters
        ----------
        y : pandas.DataFrame, pandas.Series or array
            The new rows. Rows that were seen before are skipped, or corrected if they differ.
            Periods that `y` leaves out count as missing. The last row becomes the cutoff, even if
            it lies before the current cutoff.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the new rows.
        update_params : bool, default True
            Whether to refit the model to all rows. If False, the cost does not grow with the length
            of the history, unless the new rows look like outliers or force a refit, or a stage is
            an sktime forecaster that has to be refitted.

        Returns
        -------
        self

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> y = load_nino()
        >>> forecaster = CurveForecaster().fit(y[:-1])
        >>> str(forecaster.update(y[-1:], update_params=False).cutoff[0])
        '2010'
        """
        with self._rollback_on_error(y):
            return super().update(y, X, update_params)

    def save(self, path: str | Path | None = None, serialization_format: str = "pickle") -> Any:
        """Save the forecaster as sktime does, but leave no file or folder behind if that fails.

        Parameters
        ----------
        path : str or path, optional
            The file to write, to which ".zip" is appended. By default nothing is written.
        serialization_format : {"pickle", "cloudpickle"}, default "pickle"
            The module that serialises the forecaster.

        Returns
        -------
        zipfile.ZipFile or tuple
            The file, or without `path` the class and the bytes that sktime's `load` takes.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> CurveForecaster().save()[0].__name__
        'CurveForecaster'
        """
        if not isinstance(path, str | Path):
            return super().save(path, serialization_format)
        target = Path(f"{path}.zip")
        with TemporaryDirectory(dir=target.parent, prefix=f".{target.name}.") as folder:
            super().save(Path(folder, "model"), serialization_format).close()
            return ZipFile(Path(folder, "model.zip").replace(target))

    def fit_predict(
        self, y: Data, X: Data | None = None, fh: Horizon | None = None, X_pred: Data | None = None
    ) -> Any:
        """Fit the forecaster, and return its point forecasts.

        Parameters
        ----------
        y : pandas.DataFrame, pandas.Series or array
            The training data.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the training periods.
        fh : int, list, pandas.Index or ForecastingHorizon
            The forecast horizon, as in sktime.
        X_pred : pandas.DataFrame, optional
            The drivers of the periods to forecast. By default, they are taken from `X`.

        Returns
        -------
        pandas.DataFrame, pandas.Series or array
            The point forecasts, as `predict` returns them.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> CurveForecaster().fit_predict(load_nino(), fh=[1, 2]).shape
        (2, 12)
        """
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update_predict_single(
        self,
        y: Data | None = None,
        fh: Horizon | None = None,
        X: Data | None = None,
        update_params: bool = True,
    ) -> Any:
        """Update, and then predict. If either step fails, the forecaster is left unchanged.

        Parameters
        ----------
        y : pandas.DataFrame, pandas.Series or array
            The new rows, as for `update`.
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the new rows and of the periods to forecast.
        update_params : bool, default True
            Whether to refit the model to all rows.

        Returns
        -------
        pandas.DataFrame, pandas.Series or array
            The point forecasts from the new cutoff, as `predict` returns them.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> y = load_nino()
        >>> forecaster = CurveForecaster().fit(y[:-1])
        >>> str(forecaster.update_predict_single(y[-1:], fh=1).index[0])
        '2011'
        """
        with self._rollback_on_error(y):
            return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Data,
        cv: BaseSplitter | None = None,
        X: Data | None = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> pd.DataFrame | pd.Series:
        """Forecast from a rolling origin: update with each training window of `cv`, and predict.

        Parameters
        ----------
        y : pandas.DataFrame, pandas.Series or array
            The rows that `cv` splits into windows.
        cv : sktime splitter, optional
            Gives the windows and the horizon. By default, each row of `y` is an origin, and the
            horizon is one step.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the new rows and of the periods to forecast.
        update_params : bool, default True
            Whether to refit the model at each origin. If False, the time taken is linear in the
            number of windows.
        reset_forecaster : bool, default True
            Whether to work on a copy, so that this forecaster keeps its cutoff and its model.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            The point forecasts, indexed by the period that is forecast. If the horizon has several
            steps, the outer level of the columns gives the forecast origin.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> y = load_nino()
        >>> forecaster = CurveForecaster().fit(y[:-4])
        >>> forecaster.update_predict(y[-4:], update_params=False).shape
        (3, 12)
        """
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else cv
        moving = copy(self) if reset_forecaster else self
        with moving._rollback_on_error(y):
            if not self._is_vectorized:
                roll([windows := Windows(moving, y, X, cv)], update_params)
                return windows.result()
            return roll_panel(moving, y, X, cv, update_params)

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        y, history = self._on_calendar(y)
        length, was_closed = history.length, history is not self._model.history
        history, changed = history.record(y.index, self._read(y, False), X)
        if history.length < length and not self._goes_back:
            history = history.ending_at(length - 1)
        if update_params:
            self._learn(history)
        elif was_closed:
            self._warn_and_refit(history, "has a time that seemed closed in fit")
        else:
            self._move(history, changed)
        return self

    def _on_calendar(self, y: pd.DataFrame) -> tuple[pd.DataFrame, History]:
        """Return the new rows to keep, and the history on a calendar that is open for all those."""
        history = self._model.history
        if history.timeline.is_closed_at(y.index):  # the past may come again, with retired times
            y = y[~retired(y.index)]
        return y, history.opened_at(y.index) if history.timeline.is_closed_at(y.index) else history

    def _warn_and_refit(self, history: History, reason: str) -> None:
        """Refit after an update that the fitted parameters cannot serve, and warn of the reason."""
        message = f"y up to {history.timeline.latest[0]} {reason}, so the model is fitted again."
        warnings.warn(message, stacklevel=5)
        self._learn(history)

    def _store_data(self, y: Data, X: Data | None) -> None:
        """Add to the data that sktime keeps under `remember_data`, without moving the cutoff."""
        cutoff = self._cutoff
        self._update_y_X(y, X)
        self._cutoff = cutoff

    def _move(self, history: History, changed: int) -> None:
        """Bring the model to the end of `history`, and refit it only if that cannot be avoided.

        `changed` is the first position at which `history` differs from the model's own. After a
        refit that only new rows have forced, the former model is kept for the earlier periods.
        """
        if isinstance(model := self._model.moved(history, changed), str):
            former = self._model, history.length
            self._warn_and_refit(history, model)
            if former[0].history.length <= min(changed, history.length):
                self._model = replace(self._model, former=former)
        else:
            self._model, self._cutoff = model, history.timeline.latest

    @contextmanager
    def _rollback_on_error(self, y: object) -> Iterator[None]:
        """Check the layout of `y`, and restore the forecaster's attributes if the block raises."""
        self.check_is_fitted()
        inputs.check_layout(y, self._y_metadata["scitype"] != "Series")
        before = vars(self).copy()
        self._converter_store_y = copy(self._converter_store_y)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    # Forecasting.

    def predict(self, fh: Horizon | None = None, X: Data | None = None) -> Any:
        """Return point forecasts.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables). If `fit` had `X`, each period to forecast needs a
            row, which may be passed here or may have been passed earlier.

        Returns
        -------
        pandas.DataFrame, pandas.Series or array
            A row for each period of the horizon, with the type and the columns of `y`. An in-sample
            period gets its one-step-ahead forecast. For samples, every column holds the mean of the
            forecast distribution.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> CurveForecaster().fit(load_nino()).predict(fh=[1, 2]).shape
        (2, 12)
        """
        self.check_is_fitted()
        if self._is_vectorized or self._y_metadata["mtype"] != "pd.DataFrame":
            return super().predict(fh, X)
        return self._predict(X=self._check_X(X)[0], fh=self._check_fh(fh))

    @panel_calls.per_series
    def predict_proba(
        self, fh: Horizon | None = None, X: Data | None = None, marginal: bool = True
    ) -> BaseDistribution:
        """Return the marginal forecast distribution of each cell, for a series or a panel.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime. By default, the horizon that was passed last.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        marginal : bool, default True
            Ignored: the distributions are always marginal. `simulate` gives joint draws.

        Returns
        -------
        skpro distribution
            A row for each period of the horizon, and the columns of `y`. For curves and densities,
            it describes the uncertainty of each value or height. For samples, every column has the
            distribution of one draw.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> CurveForecaster().fit(load_nino()).predict_proba(fh=[1, 2]).ppf(0.9).shape
        (2, 12)
        """
        return self._predict_proba(fh, X)

    def predict_residuals(self, y: Any = None, X: Data | None = None) -> Any:
        """Return the residuals: `y` minus the forecasts of its periods.

        Parameters
        ----------
        y : pandas.DataFrame, pandas.Series or array, optional
            The observed values. By default, the training data, if sktime's configuration
            `remember_data` has kept them.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods of `y`.

        Returns
        -------
        pandas.DataFrame, pandas.Series or array
            The residuals, in the shape of `y`. In sample, they are one-step-ahead errors.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> y = load_nino()
        >>> CurveForecaster().fit(y).predict_residuals(y[-5:]).shape
        (5, 12)
        """
        self.check_is_fitted()
        if y is None and self.get_config()["remember_data"]:
            y = self._y
        if frames.is_panel(y):
            inputs.check_layout(y, self._is_vectorized)
            frame = y if isinstance(y, pd.DataFrame) else y.to_frame()
            residuals = panel_calls.each_series(self, type(self).predict_residuals, y=frame, X=X)
            return residuals if y is frame else residuals.iloc[:, 0].rename(y.name)
        remembered = self._fh
        if not isinstance(y, np.ndarray):
            self._fh = None  # sktime would count steps itself, which fails on business hours
        try:
            return super().predict_residuals(y, X)
        finally:
            self._fh = remembered

    def _steps(self, fh: ForecastingHorizon) -> Array:
        return inputs.horizon_steps(fh, self._model.history, self._horizon_unit)

    def _future_steps(self, fh: ForecastingHorizon) -> Array:
        steps = self._steps(fh)
        if steps[0] < 1:
            raise ValueError(f"Only the future is possible here, but fh has the step {steps[0]}.")
        return steps

    def _forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> tuple[pd.Index, Any]:
        """Return the labels of the horizon's periods, and the model's prediction for them."""
        steps = self._steps(fh)
        check_size(len(steps) * len(self._columns), "cells", "The forecast")
        return inputs.requested_labels(fh, self._model.labels(steps)), self._model.predict(steps, X)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        index, prediction = self._forecast(fh, X)
        mean = pd.DataFrame(self._rows.mean(prediction, len(self._columns)), index, self._columns)
        if not self._rows.is_pointwise and len(self._columns) > 1:
            mean.attrs[IS_FORECAST_OF_SAMPLES] = True
        return mean

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> BaseDistribution:
        index, prediction = self._forecast(fh, X)
        return self._rows.distribution(prediction, index, self._columns)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        distribution = self._predict_proba(fh, X)
        quantiles = outputs.quantiles(distribution, alpha)
        columns = outputs.quantile_columns(tuple(alpha), *self._get_varnames()).copy()
        return pd.DataFrame(quantiles.reshape(len(quantiles), -1), distribution.index, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("predict_var has only the variance of each cell: cov=False.")
        return self._predict_proba(fh, X).var()

    def _random(self) -> np.random.Generator:
        """Return a new generator from `random_state`, so that a seed gives repeatable draws."""
        seed = getattr(self, "random_state", 0)
        if isinstance(seed, np.random.RandomState):
            seed = seed.get_state(legacy=False)["state"]["key"]
        return np.random.default_rng(seed)

    # Descriptions of the fitted model.

    @property
    def members_(self) -> pd.DataFrame:
        """A table of the combined members, with a row for each member (and series, in a panel).

        The columns `weight` and `error` refer to one step ahead, and `far_weight` and `far_error`
        to several steps ahead. The errors are out of sample, and NaN where they were not measured.
        """
        self.check_is_fitted()
        if not self._is_vectorized:
            alone = [Share(type(self).__name__, 1.0, 1.0)]
            shares = self._engine_and_state()[0].shares or alone
            return pd.DataFrame(shares).set_index("member")
        return of_each_series(self, "members_")

    @property
    def screened_(self) -> pd.DataFrame:
        """A table of the faults and level shifts found, with a row for each run of periods.

        The columns are the run's `start` and `end`, its `column` if only one column is affected,
        `n_values`, the `reason` and the `treatment`. A panel has rows for each series.
        """
        self.check_is_fitted()
        if self._is_vectorized:
            return of_each_series(self, "screened_")
        return screened_table(self)

    def summary(self) -> str:
        """Describe the fitted model in a few lines and a table.

        Returns
        -------
        str
            Text that a notebook displays as tables. It gives the season, axis, bounds and drivers
            in use, what screening has found, and the members with their weights and out-of-sample
            errors. The forecaster of a paper's method adds its estimates, with standard errors. For
            a panel, it gives only the mean weights and the median errors.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> print(CurveForecaster().fit(load_nino()).summary())  # doctest: +ELLIPSIS
        CurveForecaster
        Rows:     curves of 12 points
        Periods:  61, from 1950 to 2010
        ...
        """
        return summarise(self)

    def _summary_facts(self) -> Facts:
        return series_facts(self)

    def _summary_tables(self) -> Tables:
        return {}

    def _engine_and_state(self) -> tuple[Engine, object]:
        """Return the engine that directly runs the members, and its state."""
        return self._model.engine, self._model.state

    def _require_one_series(self) -> None:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError("A panel has one model per series: see forecasters_.")

    # Panels.

    def pretrain(self, y: Data, X: Data | None = None, fh: Horizon | None = None) -> Self:
        """Learn what the series of a panel have in common, for use in later calls of `fit`.

        The result is kept in `pool_`. Later fits use it for any series or panel, whatever `pooling`
        is. A forecaster whose tag "capability:pretrain" is False learns nothing.

        Parameters
        ----------
        y : pandas.DataFrame
            A panel: its index has a level for the series and a level for the period.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the same series.
        fh : optional
            Ignored.

        Returns
        -------
        self

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import make_meters
        >>> meters = make_meters(n_series=4, n_periods=21)
        >>> forecaster = CurveForecaster().pretrain(meters.drop(0))
        >>> forecaster.fit(meters.loc[0].tail(3)).predict(fh=1).shape
        (1, 24)
        """
        # sktime lets a panel through as y, but would split X into its series and then refuse it.
        own = self.get_tag("X_inner_mtype")
        self.set_tags(X_inner_mtype=["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"])
        try:
            return super().pretrain(y, X, fh)
        finally:
            self.set_tags(X_inner_mtype=own)

    def _pretrain(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: Horizon | None = None
    ) -> Self:
        if learnt := panel_fits.pretrain(self, y, X):
            self.pool_ = learnt
        return self

    def _learn_pool(self, series: list[Excerpt], run: Run) -> Pool:
        """Estimate what the given series share. `run` maps work over them, perhaps in parallel."""
        if self._pool_type is None:
            raise ValueError(f"{self!r} cannot learn from other series.")
        return self._pool_type.learn(series, run)

    def _screened_excerpt(self, history: History) -> Excerpt:
        return self._excerpt(screened(history, self._screening(history)))

    def _group_drift(self, history: History) -> Coherence | None:
        """Return the adjustment toward the drift of similar series, or None if none is similar."""
        return self._pool.trends.of(self._excerpt(history))

    def _excerpt(self, history: History) -> Excerpt:
        """Return the part of this series from which a pool learns."""
        X = history.exogenous(0, history.length)
        X = np.where(np.isnan(X), column_means(X), X)
        X = history.regressors.as_curves(X, history.values.shape[1])
        return Excerpt.of(self._rows, history.values, X, history.timeline.first_number)

    @property
    def _pooling(self) -> str:
        return getattr(self, "pooling", "local")

    @property
    def _is_pooled(self) -> bool:
        check_choice("pooling", self._pooling, ["local", "global"])
        return self._pooling == "global"

    @property
    def _shows_progress(self) -> bool:
        return getattr(self, "progress", True)

    @property
    def _pretrained_pool(self) -> Pool | None:
        return self.pool_.pool if hasattr(self, "pool_") else None

    def _vectorize(self, methodname: str, **kwargs: Any) -> Any:
        """Run an sktime method on each series of a panel, in place of sktime's own loop."""
        y, X = (kwargs.pop(name, (None, None))[0] for name in ("y", "X"))
        if methodname == "fit":
            return panel_fits.fit(self, y, X, **kwargs)
        if methodname == "update":
            return panel_fits.update(self, y, X, **kwargs)
        call = partial(panel_calls.call_method, methodname, kwargs.pop("fh"), (), **kwargs)
        return panel_calls.each_series(self, call, X=X)

    # sktime's checks of the input, with our own around them.

    def _check_X_y(
        self, X: Data | None = None, y: Data | None = None, *args: Any, **kwargs: Any
    ) -> tuple[Any, ...]:
        """Run sktime's input checks. After `fit`, unlabelled arrays first get period labels.

        Labelling `y` must not change the container in which forecasts are returned, so sktime's
        record of that container is restored.
        """
        if not ((isinstance(y, np.ndarray) or is_polars(y)) and self.is_fitted):
            return self._check_frames(labelled(self, X, "X"), y, *args, **kwargs)
        form = self._y_metadata, self._y_mtype_last_seen, copy(self._converter_store_y)
        X, y = labelled(self, X, "X"), labelled(self, y, "y")
        checked = self._check_frames(X, y, *args, **kwargs)
        self._y_metadata, self._y_mtype_last_seen, self._converter_store_y = form
        return checked

    def _check_frames(
        self, X: Data | None, y: pd.DataFrame | pd.Series | None, *args: Any, **kwargs: Any
    ) -> tuple[Any, ...]:
        """Run our checks and then sktime's, which see only a few columns of a wide `y`."""
        y, X = inputs.with_numpy_times(y), inputs.with_numpy_times(X)
        inputs.check_indexes(y, X)
        y = inputs.numeric(y)
        if frames.is_panel(y):
            self._series_levels = list(y.index.names[:-1])
            if X is not None:
                frames.require_series(X, frames.series_keys(y))
        if not (inputs.is_wide(y) and self.get_tag("capability:multivariate")):
            return super()._check_X_y(X, y, *args, **kwargs)
        metadata = inputs.column_metadata(y)
        X, _, *schemas = super()._check_X_y(X, inputs.first_columns(y), *args, **kwargs)
        self._y_metadata = self._y_metadata | metadata
        return X, y, *schemas

    def _check_fh(self, fh: Horizon | None, pred_int: bool = False) -> ForecastingHorizon:
        if isinstance(fh, int | np.integer | range):  # sktime would spell out every step
            check_size(len(fh) if isinstance(fh, range) else int(fh), self._horizon_unit, "fh")
        return super()._check_fh(fh, pred_int)

    def _set_cutoff_from_y(self, y: Data) -> None:
        super()._set_cutoff_from_y(inputs.first_columns(y))
