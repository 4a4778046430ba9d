"""The update command: a daily job on a saved model."""

import pickle
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..reading._options import Options
from ..reading._summary import summary
from . import _forecast, _models


def _load(path: Path) -> Any:
    content = path.read_bytes()
    problem = f"{path} is not a model that forecast --save wrote."
    try:
        model = pickle.loads(content) if content.startswith(b"\x80") else None
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{problem} It may be damaged: {error}.") from None
    if not hasattr(model, "_job"):
        raise ValueError(problem)
    return model


def _like_the_past(frame: Any, cutoff: pd.Index) -> Any:
    """A few days do not show whether some weekdays are closed; the model's past has."""
    times = frame.index.get_level_values(-1)
    if isinstance(times, pd.PeriodIndex) and isinstance(cutoff, pd.DatetimeIndex):
        return frame.set_axis(_with_times(frame.index, times.to_timestamp()))
    if isinstance(times, pd.DatetimeIndex) and isinstance(cutoff, pd.PeriodIndex):
        return frame.set_axis(_with_times(frame.index, times.to_period(cutoff.freq)))
    return frame


def _with_times(index: pd.Index, times: pd.Index) -> pd.Index:
    outer = [index.get_level_values(level) for level in range(index.nlevels - 1)]
    return pd.MultiIndex.from_arrays([*outer, times]) if outer else times


def _on_columns(frame: pd.DataFrame, columns: Any) -> pd.DataFrame:
    """A short long table may lack some cells, or have empty ones for the hours that are closed."""
    filled = frame.dropna(axis=1, how="all")
    return filled.reindex(columns=columns) if filled.columns.isin(columns).all() else frame


def update(arguments: Namespace) -> str:
    model = _load(arguments.save)
    job, members = model._job, _models.members(model)
    for name in ("quantiles", "horizon"):
        setattr(arguments, name, getattr(arguments, name) or job[name])
    reading = _models.read(arguments, Options(**job["reading"]))
    y, X, options, _ = reading
    first = next(iter(members.values()))
    if options.time == "none":
        raise ValueError(f"{arguments.file.name} has no column of times to place its rows by.")
    y = _like_the_past(y, model.cutoff)
    X = None if X is None else _like_the_past(X, model.cutoff)
    if options.kind in ("curves", "densities") and (options.period or options.grid):
        y = _on_columns(y.dropna(how="all"), first._columns)
        X = None if X is None else _on_columns(X, list(first._model.history.regressors.categories))
    elif options.period:
        y = y.dropna(how="all")
    for key, part in _models.by_series(y).items() if len(y) else []:
        if key in members and part.index[-1] < members[key].cutoff[0]:
            raise ValueError(
                f"{arguments.file.name} ends at {part.index[-1]}, but the model has seen up to "
                f"{members[key].cutoff[0]}."
            )
    if len(y):
        model.update(y, X, update_params=arguments.refit)
    _forecast.report(model, reading._replace(X=X), arguments, job["names"])
    return summary(reading) if len(y) else "no new values"
