"""The update command: a daily job on a saved model."""

import pickle
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._rows.statistics import Statistic
from ..diagnostics import surprise
from ..reading._cells import likely_codes
from ..reading._summary import summary
from . import _forecast, _holidays, _models

_LONG_GAP, _COMPARED_ROWS = 30, 200  # periods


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


def _check(member: Any, y: Any, is_sure: bool) -> None:
    """Refuse rows that would spoil the model for good. Each file is too short to show that."""
    history = member._model.history
    if y.index[-1] < member.cutoff[0]:
        raise ValueError(f"It ends at {y.index[-1]}, but the model has seen {member.cutoff[0]}.")
    if is_sure:
        return
    advice = "If that is right, use --refit."
    last = history.timeline.positions(y.index[-1:], "y", strict=False)[0]
    if last - len(y) > 2 * history.length + _LONG_GAP:
        raise ValueError(f"{y.index[-1]} comes after a gap longer than the past. {advice}")
    past, new = history.values[-_COMPARED_ROWS:].ravel(), y.to_numpy().ravel()
    for code in set(likely_codes(np.r_[past, new])) - set(past):
        raise ValueError(f"{code:.10g} looks like a code: use --missing={code:.10g}. {advice}")


def _alerts(model: Any, y: Any, X: Any, arguments: Namespace) -> list[str]:
    table, lines = surprise(model, y, X, arguments.statistic, arguments.side or "both"), []
    for label, row in table[table["pvalue"] < arguments.alert].iterrows():
        place = ", ".join(map(str, label if isinstance(label, tuple) else [label]))
        what = f"the score is {row['score']:.3g}"
        if "observed" in row:
            name = Statistic.read(arguments.statistic).name if arguments.statistic else "value"
            what = f"the {name} is {row['observed']:.4g}, where {row['expected']:.4g} was expected"
        lines.append(f"{' '.join(place.split())}: {what} (p = {row['pvalue']:.2g})")
    return lines


def update(arguments: Namespace) -> str:
    model = _load(arguments.save)
    job, members = model._job, _models.members(model)
    for name in ("quantiles", "horizon", "statistic", "alert", "side"):
        setattr(arguments, name, getattr(arguments, name) or job.get(name))
    _forecast.check_statistic(model, job["reading"]["kind"], arguments.statistic)
    if arguments.side and not arguments.alert:
        raise ValueError("--side is for --alert.")
    if job["reading"]["time"] == "none":
        raise ValueError("The model's file had no column of times, by which to place new rows.")
    reading, first = _models.read(arguments, job), next(iter(members.values()))
    options, cutoff = reading.options, model.cutoff
    y = _like_the_past(reading.y.dropna(how="all"), cutoff)
    X = None if reading.X is None else _like_the_past(reading.X, cutoff)
    if options.kind in ("curves", "densities") and (options.period or options.grid):
        y = _on_columns(y, first._columns)
        X = None if X is None else _on_columns(X, list(first._model.history.regressors.categories))
    arguments.holidays = job.get("holidays")
    if arguments.holidays:
        X = _holidays.for_update(model, y, X, arguments.holidays, arguments.horizon)
    known = {key: each._model.history.length for key, each in members.items()}
    alerts = []
    if len(y):
        for key, part in _models.by_series(y).items():
            try:
                if key in members:  # the forecaster itself refuses or skips any other
                    _check(members[key], part, arguments.refit)
            except ValueError as error:
                place = arguments.file.name + ("" if key is None else f", series {key!r}")
                raise ValueError(f"{place}: {error}") from None
        alerts = _alerts(model, y, X, arguments) if arguments.alert else []
        model.update(y, X, update_params=arguments.refit)
        for member in _models.members(model).values() if arguments.refit else ():
            member._n_accepted = member._model.history.length  # an incident is now the normal
    _forecast.report(model, reading._replace(X=X), arguments, job["names"])
    for line in alerts:
        print(f"distforecasters: unusual: {line}", file=sys.stderr)
    new = y[y.index.get_level_values(-1) > cutoff[0]]
    read = summary(reading._replace(y=new)) if len(new) else "no new period"
    return read + _forecast.screened(model, known)
