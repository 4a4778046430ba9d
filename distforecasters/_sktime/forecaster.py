"""The base of all forecasters: it fits and updates a `Model`, behind sktime's interface."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.split import ExpandingWindowSplitter

from .._combination.combination import reporting
from .._core.arrays import Array, column_means, observed_rows
from .._core.cells import cell_values
from .._core.checks import check_choice
from .._core.component import Staged
from .._core.context import Hints
from .._core.engine import Engine
from .._core.member import Member
from .._panel import fitting, frames
from .._panel.labels import labelled
from .._panel.pooling import Excerpt
from .._rows.base import Rows
from .._saving.format import Versioned
from .._screening.screening import Screening
from .._time.calendar import Calendar, calendar_of, is_dated
from .._time.history import History
from . import inputs
from .model import Model, screened
from .predicting import Predicting
from .windows import Windows, roll


class Forecaster(Staged, Versioned, Predicting):
    """A subclass says what kind of row it takes, which member it runs, and what that learnt."""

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
    _goes_back = True  # to the last row of an update, if that is an earlier one
    _rows: Rows
    screen: bool

    def _make_rows(self, columns: pd.Index) -> Rows:
        raise NotImplementedError

    def _make_member(self, history: History, rows: Any, columns: pd.Index) -> Member:
        raise NotImplementedError

    def _describe(self, engine: Any) -> dict[str, Any]:
        """The fitted attributes."""
        return {}

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        """Check `y`, and return its cells as the engine takes them."""
        values = cell_values(y)
        if first:
            self._rows = self._make_rows(y.columns).knowing(values)
        else:
            self._rows.check_columns(y.columns, self._columns)
        self._rows.check(y, values)
        self._columns: pd.Index = y.columns
        return self._rows.prepare(values)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        check_choice("pooling", self._pooling, ["local", "global"])
        self._pool = self._pretrained_pool
        self._learn(self._first_history(y, X))
        return self

    def _first_history(self, y: pd.DataFrame, X: pd.DataFrame | None) -> History:
        if y.empty:
            raise ValueError("y is empty.")
        history = History.start(y.index, X, self._panel_timeline)
        inputs.warn_of_wide_steps(history.timeline, Forecaster)
        return history.record(y.index, self._read(y, True), X)[0]

    def _learn(self, history: History) -> None:
        if not observed_rows(history.values).any():
            raise ValueError(f"y has no observation up to {history.timeline.latest[0]}.")
        screening = self._screening(history)
        kept = screened(history, screening)
        engine = self._make_engine(kept)
        season = self._pool and self._pool.season
        hints = Hints(season, self._saves_memory, self._cycles(history, engine))
        model = Model.learn(history, self._rows, screening, engine, hints)
        if self._pool is not None and self._pool.trends.groups:
            model = replace(model, coherence=self._coherence(kept))
        self._install(model)
        self.__dict__.setdefault("_n_accepted", history.length)  # rows that can open no incident

    def _unfitted_engine(
        self, history: History, columns: pd.Index
    ) -> tuple[Engine, tuple[float, ...] | None]:
        """With its calendar's cycles, to run inside another forecaster on that one's history."""
        self._read(pd.DataFrame(history.values, columns=columns), True)
        self._is_in_panel = True
        engine = self._make_engine(history)
        return engine, self._cycles(history, engine)

    def _cycles(self, history: History, engine: Engine) -> tuple[float, ...] | None:
        return self._calendar(history, engine).cycles if is_dated(history.timeline) else None

    def _calendar(self, history: History, engine: Any) -> Calendar:
        """Of the rows that members get."""
        return calendar_of(history.timeline)

    def _screening(self, history: History) -> Screening | None:
        if not isinstance(self.screen, bool | np.bool_):
            raise ValueError(f"screen must be True or False; got {self.screen!r}.")
        return Screening.of(history, self._rows) if self.screen else None

    def _screened_excerpt(self, history: History) -> Excerpt:
        return self._excerpt(screened(history, self._screening(history)))

    def _coherence(self, history: History) -> Any:
        return self._pool.trends.of(self._excerpt(history))

    def _excerpt(self, history: History) -> Excerpt:
        X = history.exogenous(0, history.length)
        X = history.regressors.as_curves(
            np.where(np.isnan(X), column_means(X), X), history.values.shape[1]
        )
        return Excerpt.of(self._rows, history.values, X, history.timeline.first_number)

    def _make_engine(self, history: History) -> Engine:
        def make(rows: Rows) -> Member:
            return reporting(self._make_member(history, rows, self._columns), type(self).__name__)

        return self._rows.engine(make, history.values)

    def _adopt(self, y: pd.DataFrame, X: pd.DataFrame | None, engine: Engine, state: Any) -> None:
        """Become fitted to these rows, with an engine that already is."""
        self._check_X_y(X, y)
        self._install(Model(self._first_history(y, X), engine, state, 0.0))
        self._is_vectorized, self._state = False, "fitted"

    def _install(self, model: Model) -> None:
        self._model, self._cutoff = model, model.history.timeline.latest
        self.__dict__.update(self._describe(model.engine.inner))

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        values = self._read(y, False)
        history = self._model.history
        was_closed = history.timeline.is_closed_at(y.index)
        history = history.opened_at(y.index) if was_closed else history
        length = history.length
        history, changed = history.record(y.index, values, X)
        if history.length < length and not self._goes_back:
            history = history.ending_at(length - 1)
        if update_params:
            self._learn(history)
        elif was_closed:
            self._learn_again(history, "has a time that seemed closed in fit")
        else:
            self._move(history, changed)
        return self

    def _learn_again(self, history: History, surprise: str) -> None:
        message = f"y up to {history.timeline.latest[0]} {surprise}, so the model is fitted again."
        warnings.warn(message, stacklevel=5)
        self._learn(history)

    def _remember(self, y: Any, X: Any) -> None:
        """Add to the data that sktime keeps if it is told to, and leave the cutoff."""
        cutoff = self._cutoff
        self._update_y_X(y, X)
        self._cutoff = cutoff

    def _move(self, history: History, changed: int) -> None:
        if isinstance(model := self._model.moved(history, changed), str):
            former = self._model, history.length
            self._learn_again(history, model)
            if former[0].history.length <= min(changed, history.length):
                self._model = replace(self._model, former=former)
        else:
            self._model, self._cutoff = model, history.timeline.latest

    @contextmanager
    def _all_or_nothing(self, y: Any) -> Iterator[None]:
        """Take in `y`, and undo everything if that fails."""
        self.check_is_fitted()
        inputs.check_layout(y, self._y_metadata["scitype"] != "Series")
        before = vars(self).copy()
        self._converter_store_y = copy(self._converter_store_y)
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
            Whether to fit again on all rows. If not, the cost does not grow with the history,
            unless the rows look wild or force a new fit, or a stage is an sktime forecaster that
            has to be fitted again.
        """
        with self._all_or_nothing(y):
            return super().update(y, X, update_params)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """`fit`, then `predict`, with `X_pred` or else `X` for the periods to forecast."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """`update`, then `predict`. If either fails, the forecaster stays as it was."""
        with self._all_or_nothing(y):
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
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else cv
        moving = copy(self) if reset_forecaster else self
        with moving._all_or_nothing(y):
            if not self._is_vectorized:
                roll([windows := Windows(moving, y, X, cv)], update_params)
                return windows.result()
            moving.forecasters_ = moving.forecasters_.map(copy)
            moving._remember(*moving._check_X_y(X, y)[1::-1])
            y, X = labelled(moving, y, "y"), labelled(moving, X, "X")
            keys, table = frames.call_each(moving, partial(Windows, cv=cv), True, y=y, X=X)
            relearns = update_params and moving._is_pooled
            relearn = partial(fitting.pool_after, moving) if relearns else None
            roll([one for row in table for one in row], update_params, relearn)
            moving._cutoff = max((one.cutoff for one in moving.forecasters_.iloc[:, 0]), key=max)
            return frames.joined(moving, keys, [[one.result() for one in row] for row in table])
