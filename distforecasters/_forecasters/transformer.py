"""The stages before the dynamics, as an sktime transformer."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sktime.transformations.base import BaseTransformer

from .._auto.support import ScoresOnChosenSupport
from .._base.component import Staged, unwrapped
from .._base.frames import as_numbers, cell_values
from .._base.rows import IS_FORECAST_OF_SAMPLES, Heights, Samples
from .._numerics.arrays import Array, observed_rows, scatter_rows, whole_rows
from .._numerics.checks import check_choice
from .._saving.format import Versioned
from ..estimators import Estimator
from ..reducers import Reducer, as_reducer
from ..transformers import Transformer
from .density import DensityForecaster
from .inputs import store_arguments

_KINDS: dict[str, type[Heights | Samples]] = {"densities": Heights, "samples": Samples}


class DensityTransformer(Staged, Versioned, BaseTransformer):
    """Turn each period's density or samples into a few scores, and scores back into rows.

    ``DensityTransformer() * forecaster`` is an sktime pipeline in which any forecaster predicts
    the scores, and `predict` gives valid densities. Use only its point forecasts: sktime maps
    quantiles back score by score, which gives no quantiles of a density. For those, write
    ``DensityForecaster(dynamics=forecaster)``.

    Parameters
    ----------
    transformer : str or Transformer, optional
        By default ``LQD()``.
    reducer : str, Reducer or scikit-learn transformer, optional
        By default ``FPCA(max_components=10)``.
    observations : "densities" or "samples", default "densities"
        What a row holds. `inverse_transform` gives the heights of a density or, for samples, its
        quantiles at evenly spaced levels, one in each column.
    estimator, support, bounds, n_points
        As for `DensityForecaster`.

    Attributes
    ----------
    transformer_, reducer_
        The fitted stages.

    Examples
    --------
    >>> from sktime.forecasting.naive import NaiveForecaster
    >>> from distforecasters import DensityTransformer
    >>> from distforecasters.datasets import load_ages_at_death
    >>> pipeline = DensityTransformer("clr") * NaiveForecaster("drift")
    >>> pipeline.fit(load_ages_at_death()).predict(fh=[1, 10]).shape
    (2, 120)
    """

    _tags = {
        "authors": "distforecasters developers",
        "maintainers": "distforecasters developers",
        "X_inner_mtype": "pd.DataFrame",
        "fit_is_empty": False,
        "transform-returns-same-time-index": True,
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
        "capability:inverse_transform": True,
        "capability:inverse_transform:exact": False,
    }
    _stages = {
        name: stage for name, stage in DensityForecaster._stages.items() if name != "dynamics"
    }

    def __init__(
        self,
        transformer: str | Transformer | None = None,
        reducer: str | Reducer | TransformerMixin | None = None,
        observations: str = "densities",
        estimator: str | Estimator | None = None,
        support: str = "auto",
        bounds: tuple[float | None, float | None] | None = None,
        n_points: int | None = None,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _read(self, X: pd.DataFrame) -> Array:
        values = cell_values(as_numbers(X))
        self._rows.check_columns(X.columns, self._columns)
        self._rows.check(X, values)
        return self._rows.prepare(values)

    def _fit(self, X: pd.DataFrame, y: object = None) -> Self:
        check_choice("observations", self.observations, _KINDS)
        rows = _KINDS[self.observations].of(X.columns, self.bounds)
        self._rows, self._columns = rows.knowing(cell_values(as_numbers(X))), X.columns
        values, source = self._read(X), self._rows.source(self._stage("estimator"))
        if not observed_rows(values).any():
            raise ValueError("X has no observation.")
        source.fit(values)
        self.transformer_, reducer = self._stage("transformer"), as_reducer(self._stage("reducer"))
        self._map = ScoresOnChosenSupport(
            source, self.transformer_, reducer, self.n_points, form=self.support
        )
        self._map.fit_scores(source.densities(values[source.usable(values)]))
        self.reducer_ = unwrapped(reducer)
        return self

    def _transform(self, X: pd.DataFrame, y: object = None) -> pd.DataFrame:
        return pd.DataFrame(self._map.scores(self._read(X)), X.index, self._map.score_names())

    def _inverse_transform(self, X: pd.DataFrame, y: object = None) -> pd.DataFrame:
        scores, width = cell_values(X, "X"), len(self._columns)
        if scores.shape[1] != self._map.n_scores:
            raise ValueError(
                f"X must have the {self._map.n_scores} scores as its columns; it has {X.shape[1]}. "
                "For intervals and quantiles, use DensityForecaster(dynamics=forecaster)."
            )
        known = whole_rows(scores)
        if not known.any():
            return pd.DataFrame(np.nan, X.index, self._columns)
        densities = self._map.within_bounds(self._map.densities(scores[known]))
        if isinstance(self._rows, Heights):
            rows = self._rows.grid.read(densities)
        else:
            rows = densities.ppf((np.arange(width) + 0.5) / width)
        frame = pd.DataFrame(scatter_rows(rows, known), X.index, self._columns)
        if isinstance(self._rows, Samples):  # so that no metric takes the quantiles for heights
            frame.attrs[IS_FORECAST_OF_SAMPLES] = True
        return frame

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters for sktime's checks."""
        return [{}, {"observations": "samples", "transformer": "quantile", "n_points": 33}]
