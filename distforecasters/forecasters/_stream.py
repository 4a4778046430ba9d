"""Fitting and updating.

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

from .._arrays import Array, column_means, observed_rows
from .._engines.base import Engine
from .._grid import cell_values
from ._history import History
from ._inputs import Inputs
from ._panels import is_panel, update_panel


class Stream(Inputs):
    """Subclasses say how to read `y` and which engine to build."""

    _fills_X = True  # whether the engine gets column means in place of missing regressors
    _x_means: Array | float = 0.0

    def _make_engine(self, history: History, columns: pd.Index) -> Engine:
        raise NotImplementedError

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        """Check `y`, and return its cells as the engine takes them."""
        return cell_values(y)

    def _describe(self, engine: Any) -> dict[str, Any]:
        """The fitted attributes."""
        return {}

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
            Whether to fit again on all rows. If not, the cost does not grow with the history,
            unless a stage is an sktime forecaster that has to be fitted again.
        """
        self._check_same_layout(y)
        with self._all_or_nothing():
            if is_panel(y) and len(y) and hasattr(self, "forecasters_"):
                update_panel(self, y, partial(super().update, y, X, update_params))
                return self
            return super().update(y, X, update_params)
