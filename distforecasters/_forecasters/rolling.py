"""Roll any sktime forecaster through time, on arrays, without ever changing it in place.

Many sktime forecasters answer ``update(update_params=False)`` by moving their cutoff and ignoring
the new values. `Rolling` detects this by updating with a perturbed value and checking that the
forecast moves. A forecaster that fails the check, or has a component that fails it, is refitted at
each step.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._numerics.arrays import AppendOnlyBuffer, Array, carry_forward, column_means, column_scales

# From this many rows, two updates and three predictions in all are faster than one of each per row.
_BULK = 6
_SHOCK = 3.0  # standard deviations by which a value is perturbed to test a forecaster
# A forecast is rejected if it exceeds the latest _RECENT rows by _ABSURD times their range.
_ABSURD, _RECENT = 1e4, 1000
# The largest fraction of a perturbation that may show in the fitted value of the perturbed row. For
# a random forest the fraction is 0.6.
_LEVERAGE = 0.1
_LEVELS = [(k + 0.5) / 50 for k in range(50)]


class StageError(ValueError):
    """Raised if another package's forecaster fails inside one of this package's forecasters."""


@contextmanager
def _reporting_failure(forecaster: BaseForecaster, task: str, quiet: bool = True) -> Iterator[None]:
    """Turn an error in the block into a `StageError` that names the forecaster and the task.

    If `quiet`, warnings are suppressed, since hundreds of small updates would repeat the same one.
    """
    try:
        with warnings.catch_warnings():
            if quiet:
                warnings.simplefilter("ignore")
            yield
    except (ImportError, MemoryError, StageError):
        raise
    except Exception as error:
        raise StageError(
            f"{type(forecaster).__name__} cannot serve as a stage here: it failed to {task}, with "
            f"{type(error).__name__}: {error}"
        ) from error


def _deep_copy(forecaster: BaseForecaster) -> BaseForecaster:
    """Copy a forecaster by pickling it.

    `deepcopy` would share the per-column forecasters, which sktime keeps in a DataFrame.
    """
    return cloudpickle.loads(cloudpickle.dumps(forecaster))


@dataclass(frozen=True, eq=False)
class Rolling:
    """A fitted sktime forecaster, together with the rows and the drivers that it has seen."""

    forecaster: BaseForecaster
    values: AppendOnlyBuffer
    X: AppendOnlyBuffer
    labels: Callable[[Array], pd.Index]  # maps row positions to the index that the forecaster sees
    columns: pd.Index | None
    fills: bool  # whether a missing value is replaced by the value before it
    listens: bool = True  # whether an update changes the forecast; if not, each step refits
    unseen: int = 0  # the number of latest rows that were missing, and are imputed

    @classmethod
    def fit(
        cls,
        forecaster: BaseForecaster,
        values: Array,
        X: Array,
        labels: Callable[[Array], pd.Index],
        columns: pd.Index | None = None,
        fills: bool = True,
    ) -> "Rolling":
        """Fit a clone of the forecaster, and test whether it responds to updates."""
        values = carry_forward(values, column_means(values)) if fills else values
        buffers = AppendOnlyBuffer(values), AppendOnlyBuffer(X)
        rolling = cls(forecaster, *buffers, labels, columns, fills)._refit()
        members = [m for m in forecaster.get_params().values() if isinstance(m, BaseForecaster)]
        listens = rolling._responds_to_updates() and all(map(rolling._member_responds, members))
        return replace(rolling, listens=listens)

    def _responds_to_updates(self) -> bool:
        """Return whether an update succeeds, and the forecast depends on the updated value."""
        values, X = self.values.rows, self.X.rows[-1:]
        try:
            calm, shocked = (
                self.advance(values[-1:] + size * column_scales(values), X).mean(1, X)
                for size in (0, _SHOCK)
            )
        except StageError:
            return False
        return not np.allclose(calm, shocked, rtol=0, atol=1e-9 * column_scales(values).min())

    def _member_responds(self, member: BaseForecaster) -> bool:
        """Return whether one component of a composite, fitted on its own, responds to updates."""
        try:
            return replace(self, forecaster=member)._refit()._responds_to_updates()
        except StageError:  # the component needs the composite's preprocessing
            return False

    def advance(self, values: Array, X: Array) -> "Rolling":
        """Return a new `Rolling` that has observed the further rows."""
        values = carry_forward(values, self.values.rows[-1]) if self.fills else values
        start = len(self.values)
        longer = replace(self, values=self.values.extended(values), X=self.X.extended(X))
        with _reporting_failure(self.forecaster, "update"):
            if not self.listens:
                return longer._refit()
            updated = _deep_copy(self.forecaster)
            updated.update(self._y(values, start), self._exogenous(X, start), update_params=False)
        return replace(longer, forecaster=updated)

    def track(self, values: Array, X: Array) -> tuple["Rolling", Array]:
        """Forecast each row one step ahead and then observe it; return the state and the forecasts.

        A missing value is replaced by its forecast.
        """
        if len(values) >= _BULK and (found := self._track_at_once(values, X)):
            return found
        rolling, forecasts = self.roll(values, X, 1)
        return rolling, forecasts[:, 0]

    def roll(self, values: Array, X: Array, reach: int) -> tuple["Rolling", Array]:
        """Forecast up to `reach` steps from just before each row, and then observe that row.

        Return the state and the forecasts (rows, steps, columns), which are NaN beyond the last
        row. A missing value is replaced by its one-step forecast.
        """
        rolling, forecasts = self, np.full((len(values), reach, values.shape[1]), np.nan)
        for row, actual in enumerate(values):
            steps = min(reach, len(values) - row)
            forecasts[row, :steps] = rolling.mean(steps, X[row : row + steps])
            filled = np.where(np.isnan(actual), forecasts[row, 0], actual)
            rolling = rolling.advance(filled[None], X[row : row + 1])
        return rolling, forecasts

    def _track_at_once(self, values: Array, X: Array) -> tuple["Rolling", Array] | None:
        """Compute the result of `track` from in-sample predictions after a bulk update.

        Return None if a value is missing, or unless the predictions are finite and the first and
        the last of them equal true one-step forecasts.
        """
        if np.isnan(values).any():
            return None
        before_last = self.advance(values[:-1], X[:-1])
        after = before_last.advance(values[-1:], X[-1:])
        fitted = after._in_sample(len(values))
        ends = np.vstack([self.mean(1, X[:1]), before_last.mean(1, X[-1:])])
        tolerance = 1e-9 * column_scales(self.values.rows)
        if fitted is None or not (np.abs(fitted[[0, -1]] - ends) <= tolerance).all():
            return None
        return (after, fitted) if np.isfinite(fitted).all() else None

    def mean(self, horizon: int, X: Array) -> Array:
        """Return point forecasts of shape (horizon, n_columns), or raise if they are absurd."""
        with _reporting_failure(self.forecaster, "forecast"):
            mean = np.asarray(self.call("predict", horizon, X), dtype=float).reshape(horizon, -1)
        latest = self.values.rows[-_RECENT:]
        reach = _ABSURD * (np.ptp(latest) or np.inf) + np.abs(latest).max()
        if self.fills and not (np.isfinite(mean).all() and np.abs(mean[0]).max() <= reach):
            raise StageError(
                f"{self.forecaster!r} has no sensible forecast from {len(self.values)} periods: "
                f"it gives {mean[0, 0]:g} after {latest[-1, 0]:g}."
            )
        return mean

    def variance(self, horizon: int, X: Array) -> Array | None:
        """Return the forecast variances, or None if the forecaster gives no finite ones."""
        found = self._probabilistic("predict_var", horizon, X)
        return None if found is None else found.reshape(horizon, -1)

    def quantiles(self, horizon: int, X: Array) -> Array | None:
        """Return the forecaster's quantiles as `Pointwise` holds them, or None if it has none."""
        found = self._probabilistic("predict_quantiles", horizon, X, alpha=_LEVELS)
        return None if found is None else np.sort(found.reshape(horizon, -1, len(_LEVELS)))

    def _probabilistic(self, name: str, horizon: int, X: Array, **options: object) -> Array | None:
        """Call a probabilistic method. Return None unless it works and gives finite values."""
        if not self.forecaster.get_tag("capability:pred_int"):
            return None
        try:
            found = np.asarray(self.call(name, horizon, X, **options), dtype=float)
        except StageError:  # some forecasters have the tag but fail all the same
            return None
        return found if np.isfinite(found).all() else None

    def call(
        self, method: str, horizon: int, X: Array, **options: object
    ) -> pd.DataFrame | pd.Series:
        """Call the named prediction method for the next `horizon` periods."""
        forecaster, steps = self.forecaster, np.arange(1, horizon + 1)
        exogenous = self._exogenous(X, len(self.values))
        with _reporting_failure(forecaster, "forecast"):
            if forecaster.get_tag("requires-fh-in-fit") and horizon > 1:
                forecaster = self._refit(steps).forecaster
            return getattr(forecaster, method)(fh=steps, X=exogenous, **options)

    def fitted_values(self) -> Array | None:
        """Return the in-sample predictions, or None if they cannot serve as one-step forecasts.

        They cannot if the prediction of a value depends on that value. To test this, the last value
        is perturbed and the forecaster is refitted.
        """
        values, fitted = self.values.rows, self._in_sample()
        if fitted is None:
            return None
        shock = _SHOCK * column_scales(np.diff(values, axis=0))
        shocked = AppendOnlyBuffer(np.vstack([values[:-1], values[-1] + shock]))
        try:
            with _reporting_failure(self.forecaster, "fit"):
                moved = replace(self, values=shocked)._refit()._in_sample()
        except StageError:
            return None
        leaks = moved is None or not (np.abs(moved[-1] - fitted[-1]) <= _LEVERAGE * shock).all()
        return None if leaks else fitted

    def _in_sample(self, count: int | None = None) -> Array | None:
        """Return in-sample predictions of the latest `count` rows or of all; None if that fails."""
        if not self.forecaster.get_tag("capability:insample"):
            return None
        start = len(self.values) - (count or len(self.values))
        steps = np.arange(start + 1 - len(self.values), 1)
        try:
            with _reporting_failure(self.forecaster, "forecast"):
                exogenous = self._exogenous(self.X.rows[start:], start)
                fitted = _deep_copy(self.forecaster).predict(fh=steps, X=exogenous)
                return np.asarray(fitted, dtype=float).reshape(self.values.rows[start:].shape)
        except StageError:  # many forecasters have the tag but fail all the same
            return None

    def _refit(self, steps: int | Array = 1) -> "Rolling":
        """Return a new `Rolling` with a clone fitted to all rows, for the horizon `steps`."""
        y, X = self._y(self.values.rows, 0), self._exogenous(self.X.rows, 0)
        with _reporting_failure(self.forecaster, f"fit {len(y)} periods", quiet=False):
            return replace(self, forecaster=self.forecaster.clone().fit(y, X=X, fh=steps))

    def _y(self, values: Array, start: int) -> pd.DataFrame | pd.Series:
        """Label the rows from position `start` on, as the forecaster's `y`."""
        frame = pd.DataFrame(values, self.labels(start + np.arange(len(values))), self.columns)
        if self.columns is not None:
            return frame
        # sktime's VAR scrambles its intervals if one label occurs within another, or in a number.
        # sktime's ARIMA models mistake a numeric label for the name of a constant.
        frame = frame.rename(columns="y{:05}".format)
        return frame.iloc[:, 0] if values.shape[1] == 1 else frame

    def _exogenous(self, X: Array, start: int) -> pd.DataFrame | None:
        if X.shape[1] == 0:
            return None
        return pd.DataFrame(X, self.labels(start + np.arange(len(X)))).add_prefix("x")
