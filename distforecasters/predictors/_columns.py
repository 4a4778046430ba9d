"""Predictors that come from `X`: one column, or several brought to one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array, column_means
from .._core.component import fresh
from ..reducers import Reducer
from ._base import Drawn, Predictor

_REFITS = 8  # from a tenth of the rows, each fit has 40% more than the last
_FIRST_SHARE = 0.1  # of the rows, on which the first regressor is fitted


@dataclass(eq=False)
class Column(Predictor):
    position: int
    forecasts_y = False

    def _start(self, y: Array, X: Array) -> tuple[Array, Any]:
        return self._track(y, X, None)

    def _track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        return X[:, self.position], None

    def _ahead(self, state: Any, X: Array, drawn: Drawn) -> Iterator[Array]:
        return iter(X[:, [self.position]])


@dataclass(eq=False)
class Reduced(Predictor):
    """A regressor's prediction, or a transformer's first output. Missing cells get their mean.

    A regressor's fit to its own training rows would look too good. So it is fitted to ever longer
    pasts, and each stretch of rows is predicted by the one that ends before it.
    """

    reducer: Any

    def _start(self, y: Array, X: Array) -> tuple[Array, Any]:
        if not (hasattr(self.reducer, "predict") or hasattr(self.reducer, "transform")):
            raise TypeError(f"reducer must be a regressor or a transformer; got {self.reducer!r}.")
        self.means, self.forecasts_y = column_means(X), hasattr(self.reducer, "predict")
        rows = np.flatnonzero(~np.isnan(y) & ~np.isnan(X).all(axis=1))
        if not len(rows):
            raise ValueError("No period has both y and X.")
        X_filled = np.where(np.isnan(X), self.means, X)
        if isinstance(self.reducer, Reducer):
            self.models = [
                (0, self.reducer.fit(X_filled[rows], np.arange(X.shape[1], dtype=float)))
            ]
            return self._track(y, X, None)
        first = min(max(_FIRST_SHARE * len(rows), 10 + X.shape[1]), np.ceil(len(rows) / 2))
        counts = np.unique(np.geomspace(first, len(rows), _REFITS).round().astype(int))
        supervised = self.forecasts_y or self.reducer.__sklearn_tags__().target_tags.required
        self.models = [
            (
                rows[n - 1] + 1 if supervised else 0,
                fresh(self.reducer).fit(X_filled[rows[:n]], y[rows[:n]]),
            )
            for n in (counts if supervised else counts[-1:])
        ]
        return self._track(y, X, None)

    def _track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        start, values = state or 0, np.full(len(X), np.nan)
        owners = (
            np.searchsorted([s for s, _ in self.models], start + np.arange(len(X)), "right") - 1
        )
        owners[np.isnan(X).all(axis=1)] = -1
        for owner in np.unique(owners[owners >= 0]):
            model, rows = self.models[owner][1], owners == owner
            apply = model.predict if self.forecasts_y else model.transform
            result = apply(np.where(np.isnan(X[rows]), self.means, X[rows]))
            values[rows] = np.asarray(result, dtype=float).reshape(rows.sum(), -1)[:, 0]
        return values, start + len(X)

    def _ahead(self, state: Any, X: Array, drawn: Drawn) -> Iterator[Array]:
        return iter(self._track(X[:, 0], X, state)[0][:, None])
