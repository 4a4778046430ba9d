"""The forecast and components commands."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from .. import registry
from .._core.checks import check_size
from .._sktime.forecaster import Forecaster
from . import _models, _output

_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def summarise(model: Any, steps: Any) -> pd.DataFrame:
    """The mean and some quantiles of one value, a row per step."""
    if isinstance(model, Forecaster):  # one distribution serves both, so forecast only once
        law = model.predict_proba(steps)
        mean, quantiles = law.mean(), law.quantile(_LEVELS)
    else:
        mean, quantiles = model.predict(steps), model.predict_quantiles(steps, alpha=_LEVELS)
    table = quantiles.iloc[:, : len(_LEVELS)]
    table.columns = [f"q{round(100 * level):02}" for level in _LEVELS]
    table.insert(0, "mean", pd.DataFrame(mean).iloc[:, 0])
    return table


def forecast(arguments: Namespace) -> None:
    kind, plot = arguments.kind, arguments.plot
    _output.check_targets(arguments.file, arguments.out, plot)
    folds = kind == "series" and arguments.period is not None
    name = arguments.model or ("folded" if folds else _models.DEFAULT_MODELS[kind][0])
    model, settings = _models.build(name, kind), _models.parse_settings(arguments.set)
    model = _models.configure(model, settings, kind, arguments.period)
    if folds and not _models.takes(model, "period"):
        raise ValueError(f"--period does not apply to the model {name!r} on a series.")
    check_size(arguments.horizon, getattr(model, "_horizon_unit", "periods ahead"), "--horizon")

    model.fit(_models.read(arguments))
    steps = np.arange(1, arguments.horizon + 1)
    table = summarise(model, steps) if kind in ("samples", "series") else model.predict(steps)
    text = _output.to_csv(table, "time")
    files = {arguments.out: text.encode()} if arguments.out else {}
    if plot:
        from matplotlib.figure import Figure

        from ..plotting import plot_forecast

        figure = Figure(figsize=(8, 4.5), layout="constrained")
        plot_forecast(model, steps, ax=figure.subplots())
        files[plot] = _output.to_image(figure, plot)
    _output.write_all(files)
    if not arguments.out:
        sys.stdout.write(text)


def components(arguments: Namespace) -> None:
    rows = [("kind", "name", "package", "summary")]
    rows += [(e.kind, e.name, e.package, e.summary) for e in registry.entries(arguments.kind)]
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    encoding = sys.stdout.encoding or "utf-8"  # summaries have Greek letters
    for row in rows:
        line = "  ".join([*map(str.ljust, row, widths), row[3]])
        print(line.encode(encoding, "replace").decode(encoding))
