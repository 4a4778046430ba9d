"""The flag --holidays: three more drivers, for the rows of a file and for the horizon."""

from typing import Any

import pandas as pd

from .._drivers.holidays import days_off_in, holiday_drivers, rows_around, with_holidays
from .._panel.frames import stacked
from ..reading._options import Reading
from . import _models


def added(reading: Reading, country: str | None, horizon: int | None) -> Reading:
    if country is None:
        return reading
    return reading._replace(X=holiday_drivers(reading.y, country, reading.X, horizon or 1))


def for_update(model: Any, y: Any, X: Any, country: str, horizon: int | None) -> pd.DataFrame:
    """A few new rows need not show their step, so it is taken from the model."""
    days_off, series, drivers, parts = days_off_in(country), *map(_models.by_series, (y, X)), {}
    for key, member in _models.members(model).items():
        history, own = member._model.history, drivers.get(key)
        if X is None:
            times = member.cutoff.union(series[key].index) if key in series else member.cutoff
            history = history.opened_at(times) if history.timeline.is_closed_at(times) else history
            own = rows_around(times, history.timeline, horizon or 1)
        if own is not None:
            parts[key] = with_holidays(own, history.timeline, days_off)
    return stacked(parts, y.index.names)
