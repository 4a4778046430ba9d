"""Roll any sktime forecaster through time, on arrays, without ever changing it in place.

Many sktime forecasters answer ``update(update_params=False)`` by moving their cutoff and ignoring
the new values. One probe finds out; those that do are fitted again at each step.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from .._core.arrays import Array, carry_forward, column_means, column_scales
from .._core.tape import Tape


@contextmanager
def _quiet() -> Iterator[None]:
    """Hundreds of small updates would repeat the same notice hundreds of times."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _copy(forecaster: Any) -> Any:
    """`deepcopy` would share the per-column forecasters, which sktime keeps in a DataFrame."""
    return cloudpickle.loads(cloudpickle.dumps(forecaster))


@dataclass(frozen=True, eq=False)
class Rolling:
    """A fitted sktime forecaster and its rows. If it `fills`, gaps repeat the row before."""

    forecaster: Any
    values: Tape
    X: Tape
    labels: Callable[[Array], pd.Index]
    columns: pd.Index | None
    fills: bool
    listens: bool = True

    @classmethod
    def fit(
        cls,
        forecaster: Any,
        values: Array,
        X: Array,
        labels: Callable[[Array], pd.Index] = pd.Index,
        columns: pd.Index | None = None,
        fills: bool = True,
    ) -> "Rolling":
        values = carry_forward(values, column_means(values)) if fills else values
        rolling = cls(forecaster, Tape(values), Tape(X), labels, columns, fills)._refit()
        last, step = values[-1:], X[-1:]
        with _quiet():
            calm, shocked = (
                rolling.advance(last + size * column_scales(values), step).mean(1, step)
                for size in (0, 3)
            )
        return replace(rolling, listens=bool((calm != shocked).any()))

    def advance(self, values: Array, X: Array) -> "Rolling":
        """The forecaster after more rows."""
        values = carry_forward(values, self.values.rows[-1]) if self.fills else values
        start = len(self.values)
        longer = replace(self, values=self.values.extended(values), X=self.X.extended(X))
        with _quiet():
            if not self.listens:
                return longer._refit()
            updated = _copy(self.forecaster)
            updated.update(self._y(values, start), self._exogenous(X, start), update_params=False)
        return replace(longer, forecaster=updated)

    def mean(self, horizon: int, X: Array) -> Array:
        """Point forecasts, of shape (horizon, columns)."""
        mean = np.asarray(self.call("predict", horizon, X), dtype=float).reshape(horizon, -1)
        if self.fills and not np.isfinite(mean).all():
            raise ValueError(
                f"{self.forecaster!r} has no finite forecast from {len(self.values)} periods."
            )
        return mean

    def variance(self, horizon: int, X: Array) -> Array | None:
        """Forecast variances, or None if the forecaster has none."""
        if not self.forecaster.get_tag("capability:pred_int"):
            return None
        variance = np.asarray(self.call("predict_var", horizon, X), dtype=float)
        return variance if np.isfinite(variance).all() else None

    def call(self, method: str, horizon: int, X: Array) -> Any:
        """Call a prediction method for the next `horizon` periods."""
        forecaster, steps = self.forecaster, np.arange(1, horizon + 1)
        exogenous = self._exogenous(X, len(self.values))
        with _quiet():
            if forecaster.get_tag("requires-fh-in-fit") and horizon > 1:
                forecaster = self._refit(steps).forecaster
            return getattr(forecaster, method)(fh=steps, X=exogenous)

    def fitted_values(self) -> Array | None:
        """The forecaster's in-sample predictions, or None if it makes none."""
        if not self.forecaster.get_tag("capability:insample"):
            return None
        steps, exogenous = np.arange(1 - len(self.values), 1), self._exogenous(self.X.rows, 0)
        try:
            with _quiet():
                fitted = _copy(self.forecaster).predict(fh=steps, X=exogenous)
        except (NotImplementedError, ValueError):  # the tag promises more than many deliver
            return None
        return np.asarray(fitted, dtype=float).reshape(self.values.rows.shape)

    def _refit(self, steps: Any = 1) -> "Rolling":
        y, X = self._y(self.values.rows, 0), self._exogenous(self.X.rows, 0)
        return replace(self, forecaster=self.forecaster.clone().fit(y, X=X, fh=steps))

    def _y(self, values: Array, start: int) -> pd.DataFrame | pd.Series:
        frame = pd.DataFrame(values, self.labels(start + np.arange(len(values))), self.columns)
        if self.columns is not None:
            return frame
        # sktime's VAR scrambles its intervals if one label occurs within another, or in a number.
        return frame.iloc[:, 0] if values.shape[1] == 1 else frame.rename(columns="y{:05}".format)

    def _exogenous(self, X: Array, start: int) -> pd.DataFrame | None:
        if X.shape[1] == 0:
            return None
        return pd.DataFrame(X, self.labels(start + np.arange(len(X)))).add_prefix("x")
