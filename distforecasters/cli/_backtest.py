"""The backtest command."""

import sys
import time
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster
from tqdm import tqdm

from ..metrics import Cramer, FunctionalL2, SampleCRPS
from . import _models, _output

_METRICS = {
    "densities": ("cramer", Cramer),
    "samples": ("crps", SampleCRPS),
    "curves": ("l2", FunctionalL2),
    "series": ("crps", SampleCRPS),
}
_BASELINES = ("last", "mean")
_MOST_ORIGINS = 20


def baselines(kind: str) -> dict[str, Any]:
    if kind == "series":
        return {name: NaiveForecaster(strategy=name) for name in _BASELINES}
    return {name: _models.build(name, kind) for name in _BASELINES}


def _score(model: Any, y: Any, origin: int, horizon: int, kind: str) -> float:
    """The horizon counts rows of the table, so a missing date is never asked for."""
    past, future = y.iloc[:origin], y.iloc[origin : origin + horizon]
    fh: Any = ForecastingHorizon(future.index, is_relative=False)
    if isinstance(model, NaiveForecaster):  # it needs an even index without gaps
        past, fh = past.dropna().reset_index(drop=True), np.arange(1, len(future) + 1)
    model, metric = model.clone().fit(past), _METRICS[kind][1]()
    return metric(
        future, (model.predict_proba if isinstance(metric, SampleCRPS) else model.predict)(fh)
    )


def rank(
    models: dict[str, Any], y: Any, kind: str, horizon: int, n_origins: int | None, progress: bool
) -> pd.DataFrame:
    """Fit each model anew at each of the latest origins. The best comes first."""
    spare = len(y) - horizon
    count = min(_MOST_ORIGINS, max(spare // 3, 1)) if n_origins is None else n_origins
    if spare - count < 2:
        raise ValueError(
            f"{len(y)} periods are too few for --origins {count} and --horizon {horizon}, "
            f"which need {count + horizon + 2}."
        )
    rows = {}
    hidden = not (progress and sys.stderr.isatty())
    with tqdm(total=count * len(models), disable=hidden, leave=False, delay=0.5) as bar:
        for name, model in models.items():
            bar.set_description(name, refresh=False)
            start, scores = time.perf_counter(), []
            for origin in range(spare - count + 1, spare + 1):
                try:
                    scores.append(_score(model, y, origin, horizon, kind))
                except ValueError as error:
                    raise ValueError(f"{name}, on the first {origin} periods: {error}") from None
                bar.update()
            rows[name] = pd.Series(scores).mean(), (time.perf_counter() - start) / count
    metric = _METRICS[kind][0]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[metric, "seconds"])
    if table[metric].isna().all():
        raise ValueError("The periods to be forecast are all empty. Use more --origins.")
    table.insert(1, "vs_baseline", table[metric] / table.loc[list(_BASELINES), metric].min())
    return table.sort_values(metric, kind="stable").rename_axis("model")


def show(table: pd.DataFrame) -> str:
    formats = {table.columns[0]: "{:.5g}", "vs_baseline": "{:.3f}", "seconds": "{:.2f}"}
    return table.reset_index().to_string(
        index=False, formatters={k: v.format for k, v in formats.items()}
    )


def backtest(arguments: Namespace) -> None:
    kind, settings = arguments.kind, _models.parse_settings(arguments.set)
    _output.check_targets(arguments.file, arguments.out)
    names = [name.strip() for given in arguments.model or [] for name in given.split(",")]
    folds = kind == "series" and arguments.period is not None
    names = names or _models.DEFAULT_MODELS[kind] + (["folded"] if folds else [])
    models = {name: _models.build(name, kind) for name in names if name not in _BASELINES}
    for setting in settings:
        if not any(_models.takes(model, setting) for model in models.values()):
            raise ValueError(f"None of the models has the parameter {setting!r}.")
    for name, model in models.items():
        own = {key: value for key, value in settings.items() if _models.takes(model, key)}
        models[name] = _models.configure(model, own, kind, arguments.period)
    y, progress = _models.read(arguments), not arguments.no_progress
    table = rank(models | baselines(kind), y, kind, arguments.horizon, arguments.origins, progress)
    if arguments.out:
        _output.write_all({arguments.out: _output.to_csv(table, "model").encode()})
    print(show(table))
