"""What all forecasters share: sktime's interface around an engine.

A fitted forecaster holds a `History`, an engine and the engine's state. None of them is ever
changed in place, so undoing a failed update means putting back a few references.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.split import ExpandingWindowSplitter

from .. import _densities
from .._arrays import UNBOUNDED, Array, Bounds, column_means, observed_rows
from .._checks import check_size
from .._component import Staged
from .._densities import Densities
from .._engines.base import Engine, Forecast, concatenate
from .._grid import as_numbers, cell_values
from ..distributions import GriddedDistribution
from . import _marginals
from ._history import History
from ._panels import each_series, is_panel, per_series, select_series, series_keys, update_panel
from ._timeline import check_index

FORMAT = 1  # of saved models; docs/architecture.md says when it must rise

# sktime's checks and conversions take time quadratic in the columns, so they see only a few.
_NARROW = 2


def _is_wide_frame(y: Any) -> bool:
    return isinstance(y, pd.DataFrame) and y.index.nlevels == 1 and y.shape[1] > _NARROW


class Forecaster(Staged, BaseForecaster):
    """Subclasses say how to read `y` and which engine to build."""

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
    _fills_X = True  # whether the engine gets column means in place of missing regressors
    _x_means: Array | float = 0.0
    _horizon_unit = "periods ahead"

    def _make_engine(self, history: History, columns: pd.Index) -> Engine:
        raise NotImplementedError

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        """Check `y`, and return its cells as the engine takes them."""
        return cell_values(y)

    def _describe(self, engine: Any) -> dict[str, Any]:
        """The fitted attributes."""
        return {}

    @property
    def _bounds(self) -> Bounds:
        """The limits of a variable whose density is forecast."""
        return UNBOUNDED

    @property
    def _X_beyond(self) -> int:
        """How many rows of `X` past the horizon can bear on the forecast."""
        return 0

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        for name, data in [("y", y), ("X", X)]:
            if isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels == 1:
                check_index(data.index, name)
        if is_panel(X) and (is_panel(y) or (y is None and hasattr(self, "forecasters_"))):
            X = select_series(X, self.forecasters_.index if y is None else series_keys(y))
        if isinstance(y, pd.DataFrame):
            y = as_numbers(y)
        elif isinstance(y, pd.Series) and y.dtype.kind not in "fiu":
            y = as_numbers(y.to_frame()).iloc[:, 0].rename(y.name)
        if not (_is_wide_frame(y) and self.get_tag("capability:multivariate")):
            return super()._check_X_y(X, y, *args, **kwargs)
        if not y.columns.is_unique:
            raise ValueError(f"y has the column {y.columns[y.columns.duplicated()][0]} twice.")
        X, _, *schemas = super()._check_X_y(X, y.iloc[:, :_NARROW], *args, **kwargs)
        names = {"n_features": y.shape[1], "feature_names": list(y.columns)}
        self._y_metadata: dict[str, Any] = self._y_metadata | names
        return X, y, *schemas

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        if isinstance(fh, int | np.integer | range):  # sktime would spell out every step
            check_size(len(fh) if isinstance(fh, range) else int(fh), self._horizon_unit, "fh")
        return super()._check_fh(fh, pred_int)

    def _set_cutoff_from_y(self, y: Any) -> None:
        super()._set_cutoff_from_y(y.iloc[:, :_NARROW] if isinstance(y, pd.DataFrame) else y)

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Point forecasts for the horizon `fh`, with the columns of `y`.

        In sample, each period gets the forecast that was made one period before it. If `fit` had
        `X`, then `X` needs a row for each period to forecast, here or passed earlier.
        """
        self.check_is_fitted()
        if self._is_vectorized or self._y_metadata["mtype"] != "pd.DataFrame":
            return super().predict(fh, X)
        return self._predict(X=self._check_X(X)[0], fh=self._check_fh(fh))

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        self._begin(y, X)
        self._learn()
        return self

    def _begin(self, y: pd.DataFrame, X: pd.DataFrame | None) -> None:
        if y.empty:
            raise ValueError("y is empty.")
        self._columns = y.columns
        self._history = History.start(y.index, X).record(y.index, self._read(y, True), X)[0]

    def _adopt(self, y: pd.DataFrame, X: pd.DataFrame | None, engine: Engine, state: Any) -> None:
        """Become fitted to these rows, with an engine that already is."""
        self._check_X_y(X, y)
        self._begin(y, X)
        self._install(engine, state)
        self._is_vectorized, self._state = False, "fitted"

    def _learn(self) -> None:
        history = self._history
        if not observed_rows(history.values).any():
            raise ValueError(f"y has no observation up to {history.timeline.latest[0]}.")
        self._x_means = column_means(history.exogenous(0, history.length))
        engine = self._make_engine(history, self._columns)
        self._install(engine, engine.fit(history.values, self._past_X()))

    def _install(self, engine: Engine, state: Any) -> None:
        self._engine, self._observed, self._cutoff = engine, state, self._history.timeline.latest
        self.__dict__.update(self._describe(engine))

    def _filled(self, X: Array) -> Array:
        return np.where(np.isnan(X), self._x_means, X) if self._fills_X else X

    def _past_X(self, start: int = 0) -> Array:
        return self._filled(self._history.exogenous(start, self._history.length))

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        history, changed = self._history.record(y.index, self._read(y, False), X)
        self._columns = y.columns
        if update_params:
            self._history = history
            self._learn()
        else:
            self._move(history, changed)
        return self

    def _move(self, history: History, changed: int) -> None:
        """Bring the state to the end of `history`; from the start only if the past has changed."""
        start = self._history.length
        if min(changed, history.length) < start:
            start = 0
        self._history, self._cutoff = history, history.timeline.latest
        if start < history.length:
            state = self._observed if start else None
            self._observed = self._engine.observe(
                history.values[start:], self._past_X(start), state
            )

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = vars(self).copy()
        self._converter_store_y: dict[Any, Any] = copy(self._converter_store_y)
        if getattr(self, "_is_vectorized", False):
            self.forecasters_: Any = self.forecasters_.map(copy)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Observe more rows. If this fails, the forecaster stays as it was.

        Parameters
        ----------
        y : time series
            Rows seen before are skipped, or corrected if they differ. Skipped periods are
            missing. The last row becomes the cutoff, even if it is an earlier one.
        X : time series, optional
        update_params : bool, default True
            Whether to fit again on all rows. If not, the cost does not grow with the history.
        """
        with self._all_or_nothing():
            if is_panel(y) and len(y) and hasattr(self, "forecasters_"):
                update_panel(self, y, partial(super().update, y, X, update_params))
                return self
            return super().update(y, X, update_params)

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
        self.check_is_fitted()
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else cv
        model = copy(self) if reset_forecaster else self
        with model._all_or_nothing():
            if not self._is_vectorized:
                return model._roll(y, cv, X, update_params)
            model._cutoff = pd.Index([y.index.get_level_values(-1).max()])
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
        return self._predict_proba(fh, X).var()

    def _require_one_series(self) -> None:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError("A panel has one model per series: see forecasters_.")

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "attributes": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state["attributes"])

    def __reduce__(self) -> tuple[Any, ...]:
        # The format is checked first, before a newer model's unknown classes fail to import.
        return restore, (type(self), FORMAT), self.__getstate__()


def restore(cls: type, saved_format: int) -> Any:
    """An empty forecaster for pickle to fill."""
    if saved_format > FORMAT:
        raise ValueError(
            f"This model was saved in format {saved_format}, and this version of distforecasters "
            f"reads formats up to {FORMAT}. Upgrade distforecasters."
        )
    return object.__new__(cls)
