"""Forecasters inside other forecasters. They run as engines, without pandas in between."""

from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._core.engine import Engine
from .._rows.base import Rows
from .._rows.curves import Curves
from .._rows.grid import Grid
from .._rows.heights import Heights
from .._time.history import History
from .dynamics import SktimeDynamics
from .foreign import ForeignCells, ForeignSamples
from .row_forecaster import RowForecaster


def member_engine(forecaster: Any, history: History, rows: Rows, columns: pd.Index) -> Engine:
    """An unfitted engine that forecasts these rows as `forecaster` would."""
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(
            f"Expected an sktime forecaster or its registered name; got {forecaster!r}."
        )
    if isinstance(forecaster, RowForecaster):
        kind = forecaster._kind
        if isinstance(rows, kind):
            own = rows if getattr(rows, "is_mapped", False) else forecaster._make_rows(columns)
            return forecaster._make_engine(history, own, columns)
        if kind is not Curves or not rows.is_pointwise:  # heights may be forecast as curves
            raise ValueError(f"{forecaster!r} forecasts {kind.name}, but y holds {rows.name}.")
    labels = history.timeline.labels
    if rows.is_pointwise:
        knows_grids = not type(forecaster).__module__.startswith("sktime.")
        dynamics = SktimeDynamics(forecaster, labels, columns if knows_grids else None)
        return ForeignCells(dynamics, Grid.of(columns), densities=isinstance(rows, Heights))
    if not hasattr(forecaster, "predict_density"):
        raise ValueError(f"{forecaster!r} cannot forecast samples: it has no predict_density.")
    return ForeignSamples(forecaster, labels)
