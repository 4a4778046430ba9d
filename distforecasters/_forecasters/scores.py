"""The scores of a fitted pipeline: observed, filtered, smoothed and forecast.

The forecasters of densities and of curves inherit these methods. They describe the main pipeline
alone, on its working axis, and without its partners.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._auto.engines import as_seen
from .._base.member import first_member
from .._numerics.arrays import Array
from .._numerics.checks import check_number
from .inputs import Data, Horizon
from .kinds import RowForecaster
from .panel_calls import each_series, per_series
from .reports import Tables, pipeline_tables


class ScoreForecaster(RowForecaster):
    """Base class of forecasters whose main pipeline reduces rows to scores, and forecasts those."""

    def _main_pipeline(self) -> Any:
        """Return the fitted main pipeline, or raise if `y` was a panel."""
        self._require_one_series()
        return first_member(self._model.engine.inner)

    def _dynamics_inputs(self, rows: Array, X: Array) -> tuple[Array, Array]:
        """Return the scores and the regressors that the dynamics get for these rows and drivers."""
        return self._main_pipeline().scores(rows), X

    def _score_inputs(self, X_ahead: Array | None = None) -> tuple[Array, Array, list[str]]:
        """Return the scores, the regressors of the dynamics, and the scores' names.

        The past is followed by a missing period for each row of `X_ahead`.
        """
        pipeline, model = self._main_pipeline(), self._model
        rows, X = as_seen(model.engine, model.values), model.past_X()
        if X_ahead is not None:
            rows = np.pad(rows, [(0, len(X_ahead)), (0, 0)], constant_values=np.nan)
            X = np.concatenate([X, X_ahead])
        scores, X = self._dynamics_inputs(rows, X)
        if pipeline.reducer is None:  # each point of a curve is a score
            return scores, X, [f"component_{k + 1}" for k in range(scores.shape[1])]
        return scores, X, pipeline.score_names()

    def _signal(self, coverage: float, smooth: bool) -> pd.DataFrame:
        self.check_is_fitted()
        if self._is_vectorized:
            return each_series(self, lambda one: one._signal(coverage, smooth), in_place=True)
        scores, X, names = self._score_inputs()
        moments = self._main_pipeline().running.signal(scores, X, smooth)
        return _with_bands(moments[0], moments[1], coverage, self._model.history.index, names)

    def _summary_tables(self) -> Tables:
        return pipeline_tables(self)

    @property
    def scores_(self) -> pd.DataFrame:
        """A table of each period's scores, which has NaN for a missing period.

        The columns are "component_1", "component_2" and so on. A moving support puts "location" and
        "log_scale" before them, and an autoregression of curves "last_value". All tables and plots
        of the scores use these names.
        """
        scores, _, names = self._score_inputs()
        return pd.DataFrame(scores, self._model.history.index, names)

    def filtered_scores(self, coverage: float = 0.9) -> pd.DataFrame:
        """Estimate each past period's scores without their noise, from the periods up to that one.

        Parameters
        ----------
        coverage : float, default 0.9
            The probability within each pair of limits, which take the fitted parameters as known.

        Returns
        -------
        pandas.DataFrame
            A row for each period. The columns have two levels: the score, and "mean", "lower" or
            "upper". Dynamics without observation noise, such as a `VAR`, give the scores
            themselves, and NaN as limits.

        References
        ----------
        The LQD paper, equations (4) and (5).

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> forecaster = CurveForecaster(dynamics="state-space").fit(load_nino())
        >>> forecaster.filtered_scores()["component_1"].shape
        (61, 3)
        """
        return self._signal(coverage, smooth=False)

    def smoothed_scores(self, coverage: float = 0.9) -> pd.DataFrame:
        """Estimate each past period's scores without their noise, from all periods.

        Parameters
        ----------
        coverage : float, default 0.9
            The probability within each pair of limits.

        Returns
        -------
        pandas.DataFrame
            As for `filtered_scores`.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> forecaster = CurveForecaster(dynamics="state-space").fit(load_nino())
        >>> forecaster.smoothed_scores()["component_1"].columns.tolist()
        ['mean', 'lower', 'upper']
        """
        return self._signal(coverage, smooth=True)

    @per_series
    def predict_scores(
        self, fh: Horizon | None = None, X: Data | None = None, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Forecast the scores, with the prediction intervals that the dynamics themselves state.

        Parameters
        ----------
        fh : int, list, pandas.Index or ForecastingHorizon, optional
            The forecast horizon, as in sktime, with future periods only.
        X : pandas.DataFrame, optional
            The drivers (exogenous variables) of the periods to forecast, as for `predict`.
        coverage : float, default 0.9
            The probability within each interval, which includes the observation noise.

        Returns
        -------
        pandas.DataFrame
            A row for each period of the horizon, and the columns of `filtered_scores`.

        Examples
        --------
        >>> from distforecasters import CurveForecaster
        >>> from distforecasters.datasets import load_nino
        >>> CurveForecaster().fit(load_nino()).predict_scores([1, 2])["component_1"].shape
        (2, 3)
        """
        steps, n_past = self._future_steps(fh), self._model.history.length
        dynamics, means, variances = self._main_pipeline().running, [], []
        for X_ahead in self._model.future(steps, X).scenarios:  # several, if some drivers are blank
            scores, regressors, names = self._score_inputs(X_ahead[: steps[-1]])
            state = dynamics.track(scores[:n_past], regressors[:n_past], None).state
            predicted = dynamics.forecast(state, steps[-1], regressors[n_past:])
            means.append(predicted.mean[steps - 1])
            variances.append(predicted.variance[steps - 1])
        mean, variance = np.mean(means, axis=0), np.mean(variances, axis=0) + np.var(means, axis=0)
        return _with_bands(mean, variance, coverage, self._model.labels(steps), names)


def _with_bands(
    mean: Array, variance: Array, coverage: float, index: pd.Index, names: list[str]
) -> pd.DataFrame:
    """Return a table of each score's mean and normal limits."""
    width = ndtri(0.5 + check_number("coverage", coverage, 0, 1, "()") / 2) * np.sqrt(variance)
    cells = np.stack([mean, mean - width, mean + width], axis=2).reshape(len(index), -1)
    columns = pd.MultiIndex.from_product([names, ["mean", "lower", "upper"]], names=["score", None])
    return pd.DataFrame(cells, index, columns)
