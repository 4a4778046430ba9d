"""The contract of dynamics.

Parameters live in the object; what has been observed lives in a separate state that is never
changed in place. So a forecaster can advance, rewind or abandon an update at no cost.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from .._combination.paths import lingering
from .._core.arrays import Array, matrix_root
from .._core.component import Component
from .._core.context import Context
from .._core.validation import Targets, Validation
from ..filters import Gaussian


class Track(NamedTuple):
    """The state after some rows, and the forecast that each row had one step before it came."""

    state: Any
    predicted: Gaussian


def no_regressors(n_rows: int, X: Array | None) -> Array:
    """`X`, with None turned into an array without columns."""
    return np.empty((n_rows, 0)) if X is None else X


def covariances(variances: Array, correlation: Array) -> Array:
    """Covariance matrices from rows of variances and one correlation matrix."""
    deviations = np.sqrt(variances)
    return deviations[:, :, None] * correlation * deviations[:, None, :]


class Dynamics(Component, ABC):
    """Base class: a time-series model of the scores.

    `scores` has the shape (n_periods, n_scores), and a row of NaN is a missing period. `X` is
    None or has one complete row of regressors per period.
    """

    takes_curves = False
    """Whether it wants whole curves in place of their scores, and each driver as a curve, in an `X`
    of shape (n_periods, n_drivers, n_points). It still gets scores if the user names a reducer."""
    takes_last_value = False
    """Whether it wants each curve's last value as one more score, placed first."""
    corrects_bias = False
    """Whether curves are to be moved by their mean error, as a robust fit needs."""
    is_gaussian = True
    """False if far forecasts have a distribution that only `simulate` shows."""
    context: Context | None = None
    """What the forecaster has found of the series. It is set before `fit`."""

    @abstractmethod
    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Learn the parameters."""

    @abstractmethod
    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        """Observe the rows that follow `state`, or the first rows if it is None."""

    @abstractmethod
    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        """The mean and covariance of the scores in each of the next `horizon` periods."""

    def cross_validate(
        self, scores: Array, X: Array | None, targets: list[Targets]
    ) -> Validation | None:
        """`fit`, and give a `Gaussian` for the targets from parameters that have not seen them.

        Write this only if it is cheap. By default it does nothing and returns None, and the errors
        come from fits at earlier origins, as for any `members.Member`.
        """
        return None

    def simulate(
        self,
        state: Any,
        horizon: int,
        X: Array | None,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Paths of shape (n_paths, horizon, n_scores).

        By default each shock lingers just as much as the growth of the forecast variance says.
        """
        mean, covariance = self.forecast(state, horizon, X)
        variances = np.maximum(np.diagonal(covariance, axis1=1, axis2=2), np.finfo(float).tiny)
        first = np.sqrt(variances[0])
        root = matrix_root(covariance[0] / first / first[:, None])
        return mean + lingering(random.standard_normal((n_paths, *mean.shape)) @ root, variances)

    def denoise(self, scores: Array, X: Array | None = None, smooth: bool = False) -> Array:
        """Each period's scores without noise, given the past or, if `smooth`, all periods.

        By default scores count as free of noise, and forecasts stand in for the missing ones.
        """
        return np.where(np.isnan(scores), self.track(scores, X).predicted.mean, scores)
