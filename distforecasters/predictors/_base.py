"""The contract of a predictor, and the two simple predictors that use only `X`.

`Column` takes ξ from one column of `X`. `Reduced` computes ξ from several columns, with a regressor
or a transformer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._base.component import Component, fresh
from .._base.member import Context
from .._numerics.arrays import Array, column_means
from ..reducers import Reducer

N_PATHS = 512  # simulated paths; being stratified, they fix a quantile's level to about 0.5%
Cycles = tuple[tuple[float, int], ...]  # cycle lengths, each with its number of harmonics
Drawn = Callable[[], Array]  # returns each path's simulated y for the latest step


class Predictor(Component, ABC):
    """Base class: the source of the predictor ξ, on which a joint density conditions y.

    A subclass implements `fit`, `track` and `forecast`. Only `fit` may change the predictor itself.
    Whatever depends on the observations so far goes in a separate state, which may be any object
    and is never changed in place.

    References
    ----------
    Zes (2010), for the joint density of a value and its predictor.

    Examples
    --------
    >>> import numpy as np
    >>> class FirstDriver(Predictor):
    ...     forecasts_y = False
    ...     def fit(self, y, X):
    ...         return self.track(y, X, None)
    ...     def track(self, y, X, state):
    ...         return X[:, 0], None
    ...     def forecast(self, state, X, drawn):
    ...         return iter(X[:, :1])
    >>> FirstDriver().fit(np.zeros(2), np.array([[3.0], [4.0]]))[0]
    array([3., 4.])
    """

    forecasts_y = True
    """Whether ξ is a forecast of y, in its units."""
    feeds_back = False
    """Whether ξ depends on earlier values of y."""
    takes_scenarios = False
    """Whether `forecast` also takes an `X` of shape (n_scenarios, n_steps, n_drivers), and deals
    those scenarios out among the paths."""
    context: Context | None = None
    """The seasons and cycles that the forecaster has detected. It sets this before `fit`."""

    @property
    def may_be_integrated(self) -> bool:
        """Whether y may have a unit root, and so no fixed level to return to."""
        return False

    @property
    def harmonics(self) -> Cycles:
        """The lengths of the cycles that were found in y, each with its number of harmonics."""
        return ()

    def variance_growth(self, horizon: int) -> Array:
        """Return the error variance at each step ahead, relative to that at the first step.

        Parameters
        ----------
        horizon : int
            The number of steps.

        Returns
        -------
        ndarray of shape (horizon,)
            By default all ones.
        """
        return np.ones(horizon)

    @abstractmethod
    def fit(self, y: Array, X: Array) -> tuple[Array, Any]:
        """Estimate the parameters, and compute ξ for the training periods.

        Parameters
        ----------
        y : ndarray of shape (n_periods,)
            The series, with NaN for missing values.
        X : ndarray of shape (n_periods, n_drivers)
            The drivers. There may be no columns, and any cell may be NaN.

        Returns
        -------
        xi : ndarray of shape (n_periods,)
            Each period's ξ, made without that period's y or later ones. NaN where there is none.
        state : object
            The state after the last period.
        """

    @abstractmethod
    def track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        """Compute ξ for further periods, with the fitted parameters.

        Parameters
        ----------
        y : ndarray of shape (n_periods,)
            The values that follow `state`, with NaN for missing ones.
        X : ndarray of shape (n_periods, n_drivers)
            The drivers of those periods.
        state : object or None
            A state from `fit` or `track`, or None if these are the first periods of the series.

        Returns
        -------
        xi : ndarray of shape (n_periods,)
            Each period's ξ, as in `fit`.
        state : object
            The state after the last period.
        """

    @abstractmethod
    def forecast(self, state: Any, X: Array, drawn: Drawn) -> Iterator[Array]:
        """Yield the possible values of ξ for each future period in turn.

        Parameters
        ----------
        state : object
            The state at the forecast origin.
        X : ndarray of shape (n_steps, n_drivers)
            The drivers of the future periods.
        drawn : callable
            Takes no arguments, and returns 512 simulated values of y, one for each path, given the
            values of ξ that were last yielded. A predictor that depends on past y feeds these back.

        Yields
        ------
        ndarray of shape (1,) or (512,)
            One value if ξ is known, and otherwise an equally likely value for each path.
        """


_REFITS = 8  # starting from a tenth of the rows, each fit has 40% more than the last
_FIRST_SHARE = 0.1  # the share of the rows on which the first regressor is fitted


@dataclass(eq=False)
class Column(Predictor):
    """The predictor whose ξ is one column of `X`."""

    position: int
    forecasts_y = False

    def fit(self, y: Array, X: Array) -> tuple[Array, None]:
        return self.track(y, X, None)

    def track(self, y: Array, X: Array, state: None) -> tuple[Array, None]:
        return X[:, self.position], None

    def forecast(self, state: None, X: Array, drawn: Drawn) -> Iterator[Array]:
        return iter(X[:, [self.position]])


@dataclass(eq=False)
class Reduced(Predictor):
    """The predictor whose ξ is a regressor's prediction from `X`, or a transformer's first output.

    Missing cells of `X` are replaced by their column's mean. In-sample predictions would look too
    accurate, so a supervised model is fitted on expanding windows, and each row is predicted by the
    last fit that ends before it. The state is the number of rows so far.
    """

    reducer: Reducer | BaseEstimator

    def fit(self, y: Array, X: Array) -> tuple[Array, int]:
        if not (hasattr(self.reducer, "predict") or hasattr(self.reducer, "transform")):
            raise TypeError(f"reducer must be a regressor or a transformer; got {self.reducer!r}.")
        self.means, self.forecasts_y = column_means(X), hasattr(self.reducer, "predict")
        rows = np.flatnonzero(~np.isnan(y) & ~np.isnan(X).all(axis=1))
        if not len(rows):
            raise ValueError("No period has both y and X.")
        X_filled = np.where(np.isnan(X), self.means, X)
        self.models: list[tuple[int, BaseEstimator]] = []
        if isinstance(self.reducer, Reducer):
            grid = np.arange(X.shape[1], dtype=float)
            self.models.append((0, self.reducer.fit(X_filled[rows], grid)))
            return self.track(y, X, None)
        first = min(max(_FIRST_SHARE * len(rows), 10 + X.shape[1]), np.ceil(len(rows) / 2))
        counts = np.unique(np.geomspace(first, len(rows), _REFITS).round().astype(int))
        supervised = self.forecasts_y or self.reducer.__sklearn_tags__().target_tags.required
        for n in counts if supervised else counts[-1:]:
            model = fresh(self.reducer).fit(X_filled[rows[:n]], y[rows[:n]])
            self.models.append((rows[n - 1] + 1 if supervised else 0, model))
        return self.track(y, X, None)

    def track(self, y: Array, X: Array, state: int | None) -> tuple[Array, int]:
        start, values = state or 0, np.full(len(X), np.nan)
        first_rows = [first for first, _ in self.models]
        owners = np.searchsorted(first_rows, start + np.arange(len(X)), "right") - 1
        owners[np.isnan(X).all(axis=1)] = -1
        for owner in np.unique(owners[owners >= 0]):
            model, rows = self.models[owner][1], owners == owner
            apply = model.predict if self.forecasts_y else model.transform
            result = apply(np.where(np.isnan(X[rows]), self.means, X[rows]))
            values[rows] = np.asarray(result, dtype=float).reshape(rows.sum(), -1)[:, 0]
        return values, start + len(X)

    def forecast(self, state: int, X: Array, drawn: Drawn) -> Iterator[Array]:
        return iter(self.track(X[:, 0], X, state)[0][:, None])
