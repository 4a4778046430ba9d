"""The update command: add a new file to a saved model, forecast, and save the model again."""

import pickle
import sys
import warnings
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .._auto.statistics import Statistic
from .._forecasters.panel_calls import forecasters_by_series
from ..diagnostics._surprise import FAR, surprise_with_reach
from ..reading._table import summary
from . import _arrivals, _forecast, _models


def _load(path: Path) -> BaseForecaster:
    """Unpickle a model, and check that forecast --save wrote it."""
    content = path.read_bytes()
    problem = f"{path} is not a model that forecast --save wrote."
    try:
        model = pickle.loads(content) if content.startswith(b"\x80") else None
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{problem} It may be damaged: {error}.") from None
    if not hasattr(model, "_job"):
        raise ValueError(problem)
    return model


def _place(label: Hashable) -> str:
    """Return a period's label, after the name of its series if it has one, on one line."""
    place = ", ".join(map(str, label if isinstance(label, tuple) else [label]))
    return " ".join(place.split())


def _alerts(
    model: BaseForecaster, y: pd.DataFrame | pd.Series, X: pd.DataFrame | None, arguments: Namespace
) -> list[str]:
    """Return a message for each new period whose p-value is below --alert.

    Warn if another period could hardly have reached that level, since silence then says nothing.
    """
    table = surprise_with_reach(model, y, X, arguments.statistic, arguments.side or "both")
    is_unusual, lines = table["pvalue"] < arguments.alert, []
    if len(reach := table["reach"][~is_unusual & (table["reach"] >= arguments.alert)]):
        warnings.warn(
            f"--alert {arguments.alert:g} is out of reach at {_place(reach.idxmax())}: even an "
            f"error {FAR} times the largest earlier one would have p = {reach.max():.2g}. Raise "
            "the level, or fit a longer past.",
            stacklevel=2,
        )
    for label, row in table[is_unusual].iterrows():
        what = f"the score is {row['score']:.3g}"
        if "observed" in row:
            name = Statistic.read(arguments.statistic).name if arguments.statistic else "value"
            what = f"the {name} is {row['observed']:.4g}, where {row['expected']:.4g} was expected"
        lines.append(f"{_place(label)}: {what} (p = {row['pvalue']:.2g})")
    return lines


def update(arguments: Namespace) -> str:
    """Run the update command, and return a line that says what was read."""
    model = _load(arguments.save)
    job, members = model._job, forecasters_by_series(model)
    for name in _forecast.SAVED_FLAGS:
        setattr(arguments, name, getattr(arguments, name) or job.get(name))
    _forecast.check_statistic(model, job["reading"]["kind"], arguments.statistic)
    if arguments.side and not arguments.alert:
        raise ValueError("--side is for --alert.")
    if job["reading"]["time"] == "none":
        raise ValueError("The model's file had no column of times, by which to place new rows.")
    reading, cutoff = _models.read(arguments, job), model.cutoff
    y, X = _arrivals.conformed(reading, model)
    arguments.holidays = job.get("holidays")
    if arguments.holidays:
        X = _models.holidays_for_update(model, y, X, arguments.holidays, arguments.horizon)
    known = {key: each._model.history.length for key, each in members.items()}
    alerts: list[str] = []
    if len(y):
        if not arguments.refit:
            _arrivals.check(members, y, arguments.file.name)
        accepted = _arrivals.with_gaps_accepted(members, y)
        fresh = _arrivals.not_late(members, accepted)
        if arguments.alert and fresh is not None:
            alerts = _alerts(model, fresh, X, arguments)
        if model._is_vectorized:
            model.set_config(**_models.parallel(arguments.jobs))
        with _arrivals.keeping_cutoffs(model):
            model.update(accepted, X, update_params=arguments.refit)
        for member in forecasters_by_series(model).values() if arguments.refit else ():
            member._n_accepted = member._model.history.length  # accept any incident as normal
    _forecast.report(model, reading._replace(X=X), arguments, job["names"])
    for line in alerts:
        print(f"distforecasters: unusual: {line}", file=sys.stderr)
    new = y[y.index.get_level_values(-1) > cutoff[0]]
    read = summary(reading._replace(y=new)) if len(new) else "no new period"
    if len(y) and not len(new):
        read += f"; took in {summary(reading._replace(y=y))}"
    elif not len(y):
        read = "; ".join([read, *dict.fromkeys(reading.notes)])
    return read + _forecast.screened(model, known)
