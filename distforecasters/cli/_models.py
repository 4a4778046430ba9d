"""Turn the flags of a command into data and forecasters."""

import sys
from argparse import Namespace
from collections.abc import Hashable
from dataclasses import fields, replace
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._auto.holidays import days_off_in, holiday_drivers, rows_around, with_holidays
from .._base.frames import split, stacked
from .._forecasters.candidates import named_forecaster
from .._forecasters.folded import FoldedForecaster
from .._forecasters.kinds import RowForecaster, ValueForecaster
from .._forecasters.panel_calls import forecasters_by_series
from ..reading._options import Options, Reading
from ..reading._table import read as read_file

DEFAULT_MODELS = {
    "densities": ["lqd-kalman", "auto-density"],
    "samples": ["lqd-kalman", "auto-density"],
    "curves": ["functional-ar", "shape-preserving", "auto-curve"],
    "series": ["auto-series", "joint-density"],
}


def read(arguments: Namespace, job: dict[str, Any] | None = None) -> Reading:
    """Read the command's file, with the options of a saved `job` as defaults for the flags.

    For a series, --period is withheld from the reader, because it sets the period of a folded
    model.
    """
    saved = Options(**job["reading"]) if job else Options()
    given: dict[str, Any] = {
        field.name: getattr(arguments, field.name, None) for field in fields(Options)
    }
    given = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items() if v is not None}
    options = replace(saved, **given | {"missing": saved.missing + given.get("missing", ())})
    if options.kind == "series" and options.period:  # a saved job keeps its own local_clock
        options = replace(options, period=None, local_clock=options.local_clock or job is None)
    is_job = bool(getattr(arguments, "save", None))
    return read_file(arguments.file, options, job["last_lines"] if job else None, is_job)


def parallel(jobs: int) -> dict[str, Any]:
    """Return sktime's configuration for `jobs` processes.

    On Linux the processes are forked, so they need not import anything again.
    """
    backend = "multiprocessing" if sys.platform == "linux" else "loky"
    return {
        "backend:parallel": backend if jobs > 1 else None,
        "backend:parallel:params": {"n_jobs": jobs} if jobs > 1 else None,
    }


def by_series(data: pd.DataFrame | pd.Series | None) -> dict[Hashable, pd.DataFrame | pd.Series]:
    """Split a panel by series. A single series gets the key None, and None gives no entries."""
    return {} if data is None else split(data)


def takes(model: BaseForecaster, setting: str) -> bool:
    """Whether the model has the parameter, or the stage, with which `setting` starts."""
    return setting.partition("__")[0] in model.get_param_names()


def takes_drivers(model: BaseForecaster) -> bool:
    """Whether the model, or the one inside a folded model, uses exogenous variables."""
    inner = model._stage("forecaster") if isinstance(model, FoldedForecaster) else model
    return bool(inner.get_tag("capability:exogenous"))


def build(name: str, kind: str) -> BaseForecaster:
    """Make the named forecaster for this kind of data.

    Raise ValueError if it is for another kind.
    """
    model = named_forecaster(name, kind)
    if isinstance(model, RowForecaster):
        kinds = [each.name for each in model._kinds]
        if kind == "series":
            kind = model._kind_when_folded
        if kind not in kinds:
            raise ValueError(f"The model {name!r} is for --kind {' or '.join(kinds)}, not {kind}.")
    elif kind != "series" and isinstance(model, ValueForecaster | FoldedForecaster):
        raise ValueError(f"The model {name!r} is for --kind series, not {kind}.")
    return model.set_params(observations=kind) if takes(model, "observations") else model


def default_for(kind: str, settings: dict[str, Any]) -> str:
    """Return the name of the default model for this kind of data.

    For a series it is the joint density, if that accepts more of the `settings` than the automatic
    model.
    """
    first, second = DEFAULT_MODELS[kind][:2]

    def lacking(name: str) -> int:
        return sum(not takes(build(name, kind), setting) for setting in settings)

    return second if kind == "series" and lacking(second) < lacking(first) else first


def _require(model: BaseForecaster, setting: str) -> None:
    """Raise ValueError for a parameter that the model or its stage lacks."""
    name, _, rest = setting.partition("__")
    if not takes(model, name):
        known = ", ".join(model.get_param_names()) or "none"
        raise ValueError(f"{type(model).__name__} has no parameter {name!r}. It has {known}.")
    if rest and name in getattr(model, "_stages", ()):
        _require(model._stage(name), rest)
    elif rest and not hasattr(getattr(model, name), "set_params"):
        raise ValueError(f"{name} has no parameters of its own.")


def configure(
    model: BaseForecaster, settings: dict[str, Any], kind: str, period: str | None
) -> BaseForecaster:
    """Apply --set. For a series, wrap a forecaster of rows in a `FoldedForecaster`."""
    for name in sorted(settings, key=lambda name: name.count("__")):  # stages, then their parts
        try:
            _require(model, name)
            model.set_params(**{name: settings[name]})
        except ValueError as error:
            raise ValueError(f"--set {name}: {error}") from None
    if kind != "series":
        return model
    if isinstance(model, RowForecaster):
        model = FoldedForecaster(model)
    if period is not None and isinstance(model, FoldedForecaster):
        model.set_params(period=int(period) if period.isdecimal() else period)
    return model


def added(reading: Reading, country: str | None, horizon: int | None) -> Reading:
    """Add the three drivers of --holidays, for the rows of the file and for the horizon."""
    if country is None:
        return reading
    return reading._replace(X=holiday_drivers(reading.y, country, reading.X, horizon or 1))


def holidays_for_update(
    model: BaseForecaster,
    y: pd.DataFrame | pd.Series,
    X: pd.DataFrame | None,
    country: str,
    horizon: int | None,
) -> pd.DataFrame:
    """Return the drivers of an update, with the holidays added.

    The time step is taken from the model, because a few new rows may not show it.
    """
    days_off, series, drivers, parts = days_off_in(country), *map(by_series, (y, X)), {}
    for key, member in forecasters_by_series(model).items():
        history, own = member._model.history, drivers.get(key)
        if X is None:
            times = member.cutoff.union(series[key].index) if key in series else member.cutoff
            history = history.opened_at(times) if history.timeline.is_closed_at(times) else history
            own = rows_around(times, history.timeline, horizon or 1)
        if own is not None:
            parts[key] = with_holidays(own, history.timeline, days_off)
    return stacked(parts, y.index.names)
