"""From the forecaster's parameters to the source of ξ, and back to what users are shown."""

from typing import Any

from sktime.forecasting.base import BaseForecaster

from ... import registry
from ..._core.arrays import varying_columns
from ..._sktime.predictor import Forecasted
from ..._time.history import History
from ...predictors import AdaptiveAutoregression
from ...predictors._base import Predictor
from ...predictors._columns import Column, Reduced


def choose_predictors(forecaster: Any, history: History) -> list[Predictor]:
    """The candidates. A lone column is one, and the only one if a span or a prior describes it."""
    is_open = not forecaster._is_named("predictor") and forecaster.reducer is None
    X = history.exogenous(0, history.length)
    if is_open and X.shape[1] == 1 and _fixes_x_axis(forecaster):
        return [Column(0)]
    if not is_open or (varying := varying_columns(X)).sum() != 1:
        return [_chosen(forecaster, history)]
    lone = Column(int(varying.argmax()))
    return [lone] if _fixes_x_axis(forecaster) else [forecaster._stage("predictor"), lone]


def _fixes_x_axis(forecaster: Any) -> bool:
    return not (
        forecaster._stage("x_basis").span is None and forecaster._stage("gain").prior is None
    )


def _chosen(forecaster: Any, history: History) -> Predictor:
    columns, chosen = history.regressors.sources, forecaster.predictor
    if forecaster.reducer is not None:
        if chosen is not None or not columns:
            raise ValueError("reducer makes the predictor from X: pass X, and no predictor.")
        return Reduced(forecaster._stage("reducer"))
    registered = isinstance(chosen, str) and chosen in registry.names("forecaster")
    if isinstance(chosen, BaseForecaster) or (registered and chosen not in columns):
        return Forecasted(
            forecaster._stage("predictor"), forecaster.warm_up, history.timeline.labels
        )
    if isinstance(chosen, AdaptiveAutoregression) or chosen is None:
        return forecaster._stage("predictor")
    if columns.count(chosen) != 1:
        raise ValueError(
            f"predictor={chosen!r} is not an sktime forecaster or a numeric column of X, "
            f"whose columns are {list(history.regressors.categories)}."
        )
    return Column(columns.index(chosen))


def as_fitted(predictor: Predictor, history: History) -> Any:
    """The user's own object after its latest fit, or the label of the user's column."""
    if isinstance(predictor, Reduced):
        return predictor.models[-1][1]
    if isinstance(predictor, Forecasted):
        return predictor.state.forecaster
    if isinstance(predictor, Column):
        return history.regressors.sources[predictor.position]
    return predictor
