"""Chronos as dynamics, which forecast the scores of any pipeline."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from distforecasters.dynamics import Dynamics, Track
from distforecasters.filters import Gaussian
from distforecasters.members import Targets, Validation

from ._network import LONGEST_HORIZON, Array, Network, Task

_CONTEXT = 384  # the periods that the model reads
_LEVELS = (np.arange(50) + 0.5) / 50
# The model forecasts from this many of the latest training periods. Each costs a pass, so
# exponential smoothing stands in at earlier origins.
_TESTED = 12


class Latest(NamedTuple):
    scores: Array
    X: Array


class ChronosDynamics(Dynamics):
    """Dynamics in which a pretrained Chronos model forecasts all the scores jointly.

    A forecast has the mean and the variance of the model's quantiles, and the correlations of the
    scores' past changes.

    Parameters
    ----------
    model : str, default "amazon/chronos-2"
        A name on the Hugging Face hub, or a folder.
    revision : str, optional
        A branch, a tag or a commit on the hub. By default the latest.
    device : str, default "cpu"
        A device of torch, such as "cuda".

    Attributes
    ----------
    revision_ : str or None
        The commit that was loaded, and that a saved forecaster loads again. None for a folder.

    References
    ----------
    Ansari and others (2025). Chronos-2: from univariate to universal forecasting.

    Examples
    --------
    >>> from distforecasters import CurveForecaster
    >>> forecaster = CurveForecaster(dynamics=ChronosDynamics())
    """

    def __init__(
        self, model: str = "amazon/chronos-2", revision: str | None = None, device: str = "cpu"
    ) -> None:
        self.model = model
        self.revision = revision
        self.device = device
        super().__init__()

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Load the model, and forecast the training periods one step ahead."""
        self._network = Network(str(self.model), self.revision, str(self.device)).pinned()
        self.revision_, X = self._network.revision, _regressors(len(scores), X)
        frame = pd.DataFrame(scores)
        mean = frame.ewm(alpha=0.5).mean().shift().bfill().fillna(frame.mean()).to_numpy(copy=True)
        errors = np.nan_to_num(scores - mean)
        products = errors.T @ errors / len(errors) + np.diag(1e-9 * frame.var(ddof=0) + 1e-100)
        deviations = np.sqrt(products.diagonal())
        self._correlation = products / deviations / deviations[:, None]
        self._training, covariance = (
            Latest(scores.copy(), X.copy()),
            np.tile(products, (len(scores), 1, 1)),
        )
        self._first = first = max(len(scores) - _TESTED, len(scores) // 2, 1)
        mean[first:], covariance[first:] = self._one_step(scores, X, first)
        self._fitted = Gaussian(mean, covariance)
        return self

    def cross_validate(self, scores: Array, X: Array | None, targets: list[Targets]) -> Validation:
        """Fit. Nothing is estimated, so the one-step forecasts are out of sample already."""
        state, (mean, covariance) = self.fit(scores, X).track(scores, X)
        latest = targets[0].periods[-_TESTED:]
        return Validation(
            state, [Gaussian(mean[latest], covariance[latest]), *[None] * len(targets[1:])]
        )

    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        """The state has the latest rows, and a count that is −1 if training had other rows."""
        X, (before, time) = _regressors(len(scores), X), state or (None, 0)
        # The forecasts of the training periods are known, as long as the rows are those.
        known = self._training.scores[time : time + len(scores)]
        is_same = time >= 0 and np.array_equal(scores[: len(known)], known, equal_nan=True)
        count = len(known) if is_same else int(before is None)
        after = time + len(scores) if is_same else -1
        done = [part[time : time + count] for part in self._fitted]
        n_before = 0 if before is None else len(before.scores)
        if before is not None:
            scores, X = np.vstack([before.scores, scores]), np.vstack([before.X, X])
        later = self._one_step(scores, X, n_before + count)
        predicted = Gaussian(*map(np.concatenate, zip(done, later, strict=True)))
        return Track((Latest(scores[-_CONTEXT:].copy(), X[-_CONTEXT:].copy()), after), predicted)

    def _one_step(self, scores: Array, X: Array, first: int) -> Gaussian:
        """Forecast each row from `first` on, from the rows before it."""
        spans = [slice(max(t - _CONTEXT, 0), t) for t in range(first, len(scores))]
        tasks = [Task(scores[span], X[span], X[span.stop][None]) for span in spans]
        found = self._network.quantiles(tasks, _LEVELS)
        return self._gaussian(np.reshape(found, (len(tasks), scores.shape[1], len(_LEVELS))))

    def _gaussian(self, quantiles: Array, growth: Any = 1.0) -> Gaussian:
        deviations = np.maximum(quantiles.std(axis=2), 1e-50) * growth
        return Gaussian(
            quantiles.mean(axis=2), deviations[:, None] * self._correlation * deviations[..., None]
        )

    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        return self.forecast_batch([state], horizon, [X])[0]

    def forecast_batch(
        self, states: Sequence[Any], horizon: int, X: Sequence[Array | None]
    ) -> list[Gaussian]:
        """Beyond the model's reach the last forecast holds, and widens as for a random walk."""
        steps = np.arange(1, horizon + 1)
        leads = np.minimum(steps, LONGEST_HORIZON)
        tasks = [
            Task(latest.scores, latest.X, _regressors(horizon, x)[: leads[-1]])
            for (latest, time), x in zip(states, X, strict=True)
            if not 0 <= time < self._first
        ]
        found, growth = (
            iter(self._network.quantiles(tasks, _LEVELS)),
            np.sqrt(steps / leads)[:, None],
        )
        mean, covariance = self._fitted
        return [
            Gaussian(np.tile(mean[time], (horizon, 1)), steps[:, None, None] * covariance[time])
            if 0 <= time < self._first
            else self._gaussian(next(found)[leads - 1], growth)
            for _, time in states
        ]


def _regressors(length: int, X: Array | None) -> Array:
    return np.empty((length, 0)) if X is None else X
