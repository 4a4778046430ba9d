"""An autoregression with cycles, whose coefficients a Kalman filter tracks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import kernels
from .._core.arrays import Array, column_means, column_scales, fences
from .._core.checks import check_count, check_number
from .._core.component import Component
from ._base import N_PATHS, Draw, Predictor
from ._terms import choose_terms, fit_terms, has_unit_root

_SELECTION_ROWS = 20_000  # terms and drift are chosen on at most this many rows
# A drift d remembers about 1/√d periods: from all of them down to 10 for the level, and to 30 for
# the rest.
_LEVEL_DRIFTS, _OTHER_DRIFTS = (0, 1e-5, 1e-4, 1e-3, 1e-2), (0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_WILD = 8.0  # deviations, past which even a heavy-tailed error is an outlier
_FARTHEST = 1e9  # deviations from the mean at which a simulated path is stopped


class RegressionState(NamedTuple):
    recent: Array
    mean: Array
    covariance: Array
    time: int
    n_seen: int
    wild: bool  # whether the latest error was an outlier


class AdaptiveAutoregression(Component, Predictor):
    """Autoregression with sine and cosine terms, and coefficients that drift.

    Columns of `X` enter as further regressors. Each prediction uses coefficients learnt from
    earlier periods alone. If the series shows no return to a fixed level, the coefficients of the
    lags are held to a sum of 1, so that forecasts carry a trend on and keep widening.

    Parameters
    ----------
    order : int, optional
        The number of lags. By default AIC chooses up to 20, and may add lags one cycle back.
    cycles : "auto" or list of float, default "auto"
        The lengths of the cycles, in periods. "auto" looks for up to three in the periodogram.
    drift : float, optional
        The variance of each coefficient's steps, relative to that of the errors. By default it is
        chosen by the one-step error, for the level and for the other coefficients.

    Attributes
    ----------
    lags_, cycles_ : lists
    unit_root_ : bool
    drift_ : (float, float)
        For the level, and for the other coefficients.
    """

    def __init__(
        self, order: int | None = None, cycles: Any = "auto", drift: float | None = None
    ) -> None:
        self.order = order
        self.cycles = cycles
        self.drift = drift
        super().__init__()

    @property
    def _has_unit_root(self) -> bool:
        return self.unit_root_

    def _start(self, y: Array, X: Array) -> tuple[Array, Any]:
        periods = None
        if not (isinstance(self.cycles, str) and self.cycles == "auto"):
            given = [] if self.cycles is None else np.atleast_1d(self.cycles).tolist()
            periods = [check_number("A cycle's length", length, 2, np.inf) for length in given]
        if self.order is not None and check_count("order", self.order, least=0) >= len(y):
            raise ValueError(f"order={self.order} needs more than the {len(y)} periods of y.")
        calm = np.clip(y, *fences(y))
        table = np.column_stack([calm, X])
        self._centres, self._scales = column_means(table), column_scales(table)
        series, regressors = self._standardise(calm[-_SELECTION_ROWS:], X[-_SELECTION_ROWS:])
        self._terms = choose_terms(series, regressors, self.order, periods)
        self.lags_, self.cycles_ = list(self._terms.lags), [p for p, _ in self._terms.cycles]
        self.unit_root_ = has_unit_root(self._terms, series, regressors)

        depth = max(self.lags_, default=0)
        residuals = fit_terms(self._terms, series, regressors, min(depth, len(series)))[1]
        self._noise = max(residuals @ residuals / max(np.count_nonzero(residuals), 1), 1e-8)
        self._size = self._terms.known(np.zeros(1), X[:1]).shape[1] + len(self.lags_)
        self._warm_up = min(depth + 2 * self._size, int((~np.isnan(y)).sum()) // 3)

        def error(drift: tuple[float, float]) -> float:
            self.drift_ = drift
            recent = calm[-_SELECTION_ROWS:]
            return np.nansum((recent - self._track(recent, X[-_SELECTION_ROWS:], None)[0]) ** 2)

        if self.drift is None:
            level = min(((value, 0.0) for value in _LEVEL_DRIFTS), key=error)[0]
            self.drift_ = min(((level, value) for value in _OTHER_DRIFTS), key=error)
        else:
            self.drift_ = (check_number("drift", self.drift, 0, np.inf),) * 2
        return self._track(y, X, None)

    def _standardise(self, y: Array, X: Array) -> tuple[Array, Array]:
        table = (np.column_stack([y, X]) - self._centres) / self._scales
        return table[:, 0], np.nan_to_num(table[:, 1:])

    def _prior(self, depth: int) -> RegressionState:
        """Each coefficient starts with variance 1, on standardised data."""
        mean, covariance, count = np.zeros(self._size), np.eye(self._size), len(self.lags_)
        if self.unit_root_:
            mean[-count] = 1
            covariance[-count:, -count:] -= 1 / count
        return RegressionState(np.zeros(depth), mean, covariance / self._noise, 0, 0, wild=True)

    def _track(self, y: Array, X: Array, state: Any) -> tuple[Array, Any]:
        series, X = self._standardise(y, X)
        seen, depth = ~np.isnan(y), max(self.lags_, default=0)
        state = state or self._prior(depth)
        series = np.concatenate([state.recent, series])
        mean, covariance = state.mean.copy(), state.covariance.copy()
        known = self._terms.known(state.time + np.arange(len(y)), X)
        drift = np.r_[self.drift_[0], np.full(self._size - 1, self.drift_[1])].astype(float)
        drift[known.shape[1] :] *= not self.unit_root_
        lags, limit = np.array(self.lags_, dtype=np.int64), _WILD * np.sqrt(self._noise)
        arrays = series, known, lags, drift, mean, covariance
        predictions, wild = kernels.online.autoregress(*arrays, limit, state.wild)
        counts = state.n_seen + np.cumsum(seen)
        predictions[counts - seen < self._warm_up] = np.nan  # still too wild to learn from
        state = RegressionState(
            series[len(y) :].copy(), mean, covariance, state.time + len(y), counts[-1], wild
        )
        return self._centres[0] + self._scales[0] * predictions, state

    def _ahead(self, state: Any, X: Array, draw: Draw) -> Iterator[Array]:
        regressors = self._standardise(np.zeros(len(X)), X)[1]
        known = self._terms.known(state.time + np.arange(len(X)), regressors)
        fixed, slopes = np.split(state.mean, [known.shape[1]])
        paths, lags = state.recent[:, None], np.array(self.lags_, dtype=int)
        # Each path gets an error of its own in the level, which drifts on from there.
        latest = np.r_[known[0], state.recent[-lags]]
        doubt = self._noise * np.array([max(latest @ state.covariance @ latest, 0), self.drift_[0]])
        random, level = np.random.default_rng(1), np.zeros(1)
        for step, part in enumerate(known @ fixed):
            predicted = part + level + slopes @ paths[-lags]
            values = self._centres[0] + self._scales[0] * predicted
            yield values
            shocks = np.sqrt(doubt[min(step, 1)]) * random.standard_normal(N_PATHS // 2)
            level = level + np.r_[shocks, -shocks]
            if len(lags) and step + 1 < len(X):
                errors = (draw(values) - values) / self._scales[0]
                # A wandering series' errors at one level say nothing of their mean at another.
                drawn = predicted + errors - self.unit_root_ * errors.mean()
                older = np.broadcast_to(paths[1:], (len(paths) - 1, N_PATHS))
                paths = np.vstack([older, np.clip(drawn, -_FARTHEST, _FARTHEST)])
