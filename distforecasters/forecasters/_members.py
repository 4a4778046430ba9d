"""Forecasters inside other forecasters. They run as engines, without pandas in between."""

from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._engines.base import Engine
from .._engines.foreign import ForeignCells, ForeignSamples
from .._grid import Grid
from ..dynamics._sktime import SktimeDynamics
from ._history import History
from ._rows import RowForecaster


def member_engine(forecaster: Any, kind: str, history: History, columns: pd.Index) -> Engine:
    """An unfitted engine that forecasts rows of this `kind` as `forecaster` would."""
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            f"Expected an sktime forecaster or its registered name; got {forecaster!r}."
        )
    if isinstance(forecaster, RowForecaster):
        if forecaster._kind == kind:
            return forecaster._make_engine(history, columns)
        if kind == "samples" or forecaster._kind != "curves":
            raise ValueError(f"{forecaster!r} forecasts {forecaster._kind}, but y holds {kind}.")
    labels = history.timeline.labels
    if kind != "samples":
        knows_grids = not type(forecaster).__module__.startswith("sktime.")
        dynamics = SktimeDynamics(forecaster, labels, columns if knows_grids else None)
        return ForeignCells(dynamics, Grid.of(columns), densities=kind == "densities")
    if not hasattr(forecaster, "predict_density"):
        raise ValueError(f"{forecaster!r} cannot forecast samples: it has no predict_density.")
    return ForeignSamples(forecaster, labels)
