"""Where a backtest forecasts from, and the naive baselines that it compares with."""

from math import gcd
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.naive import NaiveForecaster

from .._core.arrays import Array
from .._time.calendar import calendar_of, is_dated
from .._time.seasons import find_season
from .._time.timeline import Timeline
from . import _models

BASELINES = ("last", "mean", "seasonal")
_MOST_ORIGINS = 20


def on_every_period(y: Any) -> Any:
    """With positions for labels, and NaN in the periods that are absent."""
    positions = Timeline.of(y.index).positions(y.index, "y")
    return y.set_axis(positions).reindex(range(positions[-1] + 1))


def season_of(y: Any) -> int | None:
    """The calendar's shortest cycle, or without dates what the first rows show. It must fit twice
    into the rows before the origins."""
    past, timeline = y.iloc[: max(2 * len(y) // 3, 2)], Timeline.of(y.index)
    if is_dated(timeline):
        season = next(iter(calendar_of(timeline).cycles), None)
    else:
        season = find_season(pd.DataFrame(on_every_period(past)).mean(axis=1).to_numpy()[:, None])
    return round(season) if season and 2 * season <= len(past) else None


def baselines(kind: str, season: int | None = None) -> dict[str, Any]:
    if kind == "series":
        found = {name: NaiveForecaster(strategy=name) for name in ("last", "mean")}
    else:
        found = {name: _models.build(name, kind) for name in ("last", "mean")}
    return found | ({"seasonal": found["last"].clone().set_params(sp=season)} if season else {})


def rows_held_back(y: Any, horizon: int, count: int | None, step: int | None) -> Array:
    """At each origin, the earliest first.

    By default the origins spread over the last third. Their step has no factor in common with the
    season, so that they fall on different hours or weekdays.
    """
    spare = len(y) - horizon
    count = count or int(np.clip(spare // 3 // (step or 1), 1, _MOST_ORIGINS))
    flags = f"--origins {count}" + f", --step {step}" * bool(step) + f" and --horizon {horizon}"
    if step is None:
        widest = spare // 3 // count
        season = (season_of(y) or 1) if widest > 1 else 1
        step = next((each for each in range(widest, 1, -1) if gcd(each, season) == 1), 1)
    if (needed := (count - 1) * step + horizon + 3) > len(y):
        raise ValueError(f"{len(y)} periods are too few for {flags}, which need {needed}.")
    return step * np.arange(count)[::-1] + horizon
