"""What all forecasters share: sktime's prediction methods, around an engine."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter

from .. import _densities
from .._arrays import UNBOUNDED, Array, Bounds
from .._checks import check_size
from .._component import Staged
from .._densities import Densities
from .._engines.base import Forecast, concatenate
from ..distributions import GriddedDistribution
from . import _marginals
from ._panels import each_series, per_series
from ._saving import Versioned
from ._stream import Stream


class Forecaster(Staged, Versioned, Stream):
    _tags = {
        "authors": "distforecasters developers",
        "maintainers": "distforecasters developers",
        "y_inner_mtype": "pd.DataFrame",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    @property
    def _bounds(self) -> Bounds:
        """The limits of a variable whose density is forecast."""
        return UNBOUNDED

    @property
    def _X_beyond(self) -> int:
        """How many rows of `X` past the horizon can bear on the forecast."""
        return 0

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Point forecasts for the horizon `fh`, with the columns of `y`.

        In sample, each period gets the forecast that was made one period before it. If `fit` had
        `X`, then `X` needs a row for each period to forecast, here or passed earlier.
        """
        self.check_is_fitted()
        if self._is_vectorized or self._y_metadata["mtype"] != "pd.DataFrame":
            return super().predict(fh, X)
        return self._predict(X=self._check_X(X)[0], fh=self._check_fh(fh))

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """`update`, then `predict`. If either fails, the forecaster stays as it was."""
        with self._all_or_nothing():
            return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Update with each training window of `cv` and predict, as sktime's method does.

        With ``update_params=False`` the time is linear in the number of windows.
        """
        self._check_same_layout(y)
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else cv
        model = copy(self) if reset_forecaster else self
        with model._all_or_nothing():
            if not self._is_vectorized:
                return model._roll(y, cv, X, update_params)
            result = each_series(
                model, lambda one, y, X: one._roll(y, cv, X, update_params), y=y, X=X
            )
            model._cutoff = max((one.cutoff for one in model.forecasters_.iloc[:, 0]), key=max)
            return result

    def _roll(self, y: Any, cv: Any, X: Any, update_params: bool) -> Any:
        as_series = isinstance(y, pd.Series)
        X, frame = self._check_X_y(X, y)[:2]
        self._move(*self._history.with_regressors(X))
        fh, forecasts, cutoffs, done = self._check_fh(cv.get_fh()), [], [], -1
        for window, _ in cv.split(frame.index):
            if len(window) == 0 and done < 0:  # the first forecast precedes all of y
                position = self._history.timeline.positions(frame.index[:1], "y")[0] - 1
                gap = self._history.timeline.labels(np.array([position]))
                if position >= len(self._history.y):
                    self._update(frame.reindex(gap), None, False)
                elif position < 0:
                    raise ValueError("cv's first window is empty, and no period comes before y.")
                self._move(self._history.ending_at(position), position + 1)
            elif len(window):
                unseen = window[window > done] if window[-1] > done else window
                self._update(frame.iloc[unseen], None, update_params)
                done = window[-1]
            forecast = self._predict(fh, None)
            forecasts.append(forecast.iloc[:, 0].rename(y.name) if as_series else forecast)
            cutoffs.append(self.cutoff[0])
        if not forecasts:
            return pd.DataFrame()
        if len(fh) == 1:
            return pd.concat(forecasts)
        return pd.concat(forecasts, axis=1, keys=cutoffs, sort=True)

    def _steps(self, fh: ForecastingHorizon) -> Array:
        """The horizon as periods after the cutoff."""
        history, values = self._history, fh.to_pandas()
        if fh.is_relative and values.dtype.kind in "iu":
            steps = values.to_numpy(np.int64)
        else:
            labels = history.timeline.latest[0] + values if fh.is_relative else values
            steps = history.timeline.positions(labels, "fh") - (history.length - 1)
        check_size(steps[-1], self._horizon_unit, "fh")
        if steps[0] <= -history.length:
            raise ValueError(f"fh reaches back before the first period, {history.index[0]}.")
        return steps

    def _index(self, steps: Array) -> pd.Index:
        return self._history.timeline.labels(self._history.length - 1 + steps)

    def _future_X(self, steps: Array, X: pd.DataFrame | None) -> Array:
        return self._filled(self._history.exogenous_ahead(steps, X, self._X_beyond))

    def _forecast(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> tuple[pd.Index, Any]:
        """In sample, the forecast of a period is the one made a period earlier."""
        steps, history, parts = self._steps(fh), self._history, []
        check_size(len(steps) * len(self._columns), "cells", "The forecast")
        back, ahead = history.length - 1 + steps[steps <= 0], steps[steps > 0]
        if len(back):
            parts.append(self._engine.hindcast(history.values, self._past_X(), back))
        if len(ahead):
            parts.append(self._engine.forecast(self._observed, ahead, self._future_X(ahead, X)))
        return self._index(steps), concatenate(parts)

    def _distribution(self, forecast: Forecast, index: pd.Index, columns: pd.Index) -> Any:
        if not isinstance(forecast, Densities):
            return _marginals.normal(forecast, index, columns)
        guarded = _densities.guard(forecast, self._bounds)
        return GriddedDistribution(guarded.grid, guarded.heights, index, columns)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        index, forecast = self._forecast(fh, X)
        if isinstance(forecast, Densities):
            mean = _densities.mean(_densities.guard(forecast, self._bounds))
            return pd.DataFrame(np.tile(mean[:, None], len(self._columns)), index, self._columns)
        return pd.DataFrame(forecast.mean, index, self._columns)

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """The skpro distribution of each cell, for panels too. It is always marginal."""
        return per_series(type(self)._predict_proba)(self, fh, X)

    def _predict_proba(self, fh: Any, X: pd.DataFrame | None, marginal: bool = True) -> Any:
        index, forecast = self._forecast(fh, X)
        return self._distribution(forecast, index, self._columns)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        distribution = self._predict_proba(fh, X)
        quantiles = np.stack([distribution.ppf(level).to_numpy() for level in alpha], axis=2)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(quantiles.reshape(len(quantiles), -1), distribution.index, columns)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("predict_var has only the variance of each cell: cov=False.")
        return self._predict_proba(fh, X).var()

    def _require_one_series(self) -> None:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError("A panel has one model per series: see forecasters_.")
