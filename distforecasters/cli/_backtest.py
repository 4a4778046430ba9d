"""The backtest command."""

import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster
from tqdm import tqdm

from .._rows.grid import Grid
from ..diagnostics import diebold_mariano_test
from ..metrics import Cramer, FunctionalL2, SampleCRPS
from ..reading._summary import summary
from . import _files, _holidays, _models, _output

_METRICS = {
    "densities": ("cramer", Cramer),
    "samples": ("crps", SampleCRPS),
    "curves": ("l2", FunctionalL2),
    "series": ("crps", SampleCRPS),
}
_BASELINES = ("last", "mean")
_LEVELS = (0.05, 0.95)
_MOST_ORIGINS, _FEWEST_TESTED = 20, 5


def baselines(kind: str) -> dict[str, Any]:
    if kind == "series":
        return {name: NaiveForecaster(strategy=name) for name in _BASELINES}
    return {name: _models.build(name, kind) for name in _BASELINES}


def _judge(model: Any, future: Any, X: Any, kind: str, levels: Sequence[float]) -> list[float]:
    """The loss, and the share of what came that lay between the outermost levels."""
    fh: Any = ForecastingHorizon(future.index, is_relative=False)
    fh = np.arange(1, len(future) + 1) if isinstance(model, NaiveForecaster) else fh
    metric, actual = _METRICS[kind][1](), pd.DataFrame(future).to_numpy()
    distribution = (
        model.predict_distribution(fh, X) if kind == "densities" else model.predict_proba(fh, X)
    )
    loss = metric(future, distribution if isinstance(metric, SampleCRPS) else model.predict(fh, X))
    low, high = (distribution.ppf(level).to_numpy() for level in (min(levels), max(levels)))
    if kind == "densities":
        grid = Grid.of(future.columns)
        heights = grid.heights(actual)
        seen = ~np.isnan(heights[:, 0])
        limits = np.hstack([low, high])[seen]
        inside = np.diff(grid.densities(heights[seen]).cdf(limits)) if seen.any() else low[:0]
    else:
        low, high = (low[:, :1], high[:, :1]) if kind == "samples" else (low, high)
        inside = ((low <= actual) & (actual <= high))[~np.isnan(actual)]
    return [loss, inside.mean() if inside.size else np.nan]


def _at_origin(
    model: Any, y: Any, X: Any, back: int, kind: str, arguments: Namespace
) -> list[float]:
    """Hold back the last rows of each series. They are rows, so no missing date is asked for."""
    series, drivers = _models.by_series(y), _models.by_series(X)
    pasts = {key: part.iloc[:-back] for key, part in series.items() if len(part) > back + 1}
    if isinstance(model, NaiveForecaster):  # it needs an even index without gaps
        each = {k: model.clone().fit(p.dropna().reset_index(drop=True)) for k, p in pasts.items()}
        drivers = {}
    else:
        past = pasts[None] if None in pasts else pd.concat(pasts, names=y.index.names)
        each = _models.members(_models.fit(model.clone(), past, X, arguments))
    levels = arguments.quantiles or _LEVELS
    results = [
        _judge(
            member,
            series[key].iloc[-back:].iloc[: arguments.horizon],
            drivers.get(key),
            kind,
            levels,
        )
        for key, member in each.items()
    ]
    return pd.DataFrame(results).mean().tolist()


def rank(
    models: dict[str, Any], y: Any, X: Any, kind: str, arguments: Namespace
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit each model anew at the latest origins: the ranking, and each origin's losses."""
    longest, horizon = max(_models.by_series(y).values(), key=len), arguments.horizon
    spare = len(longest) - horizon
    count = arguments.origins or min(_MOST_ORIGINS, max(spare // 3, 1))
    if spare - count < 2:
        raise ValueError(
            f"{len(longest)} periods are too few for --origins {count} and --horizon {horizon}, "
            f"which need {count + horizon + 2}."
        )
    backs, rows, losses = np.arange(count)[::-1] + horizon, {}, {}
    hidden = arguments.no_progress or not sys.stderr.isatty()
    with tqdm(total=count * len(models), disable=hidden, leave=False, delay=0.5) as bar:
        for name, model in models.items():
            bar.set_description(name, refresh=False)
            start, results = time.perf_counter(), []
            for back in backs.tolist():
                try:
                    results.append(_at_origin(model, y, X, back, kind, arguments))
                except ValueError as error:
                    place = f"{name}, on the first {len(longest) - back} periods"
                    raise ValueError(f"{place}: {error}") from None
                bar.update()
            scores = pd.DataFrame(results, longest.index[-backs])
            rows[name], losses[name] = (
                [*scores.mean(), (time.perf_counter() - start) / count],
                scores[0],
            )
    by_model = pd.DataFrame(losses)
    return _ranking(rows, by_model, _METRICS[kind][0], horizon), by_model


def _ranking(rows: dict[str, Any], losses: pd.DataFrame, metric: str, horizon: int) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[metric, "coverage", "seconds"])
    if table[metric].isna().all():
        raise ValueError("The periods to be forecast are all empty. Use more --origins.")
    best, losses = table.loc[list(_BASELINES), metric].idxmin(), losses.dropna()
    table["vs_baseline"] = table[metric] / table.loc[best, metric]
    tested = table.index.drop(best) if len(losses) >= max(_FEWEST_TESTED, 2 * horizon) else []
    tests = {
        n: diebold_mariano_test(losses[n], losses[best], horizon=horizon).pvalue for n in tested
    }
    table["p_value"] = pd.Series(tests, dtype=float)
    order = [metric, "vs_baseline", "seconds", "coverage", "p_value"]
    return table[order].sort_values(metric, kind="stable").rename_axis("model")


def show(table: pd.DataFrame) -> str:
    formats = zip(table.columns, ["{:.5g}", "{:.3f}", "{:.2f}", "{:.0%}", "{:.3f}"], strict=True)
    formatters = {name: form.format for name, form in formats}
    return table.reset_index().to_string(index=False, formatters=formatters, na_rep="")


def _picture(table: pd.DataFrame, losses: pd.DataFrame, levels: Any, path: Path) -> bytes:
    from matplotlib.figure import Figure

    from ..plotting._axes import plain, times

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[5, 2])
    names = [plain(name) for name in table.index]
    lines = left.plot(times(losses.index, left), losses[table.index], ".-", label=names)
    left.set(ylabel=table.columns[0], xlabel="first period forecast", ylim=(0, None))
    right.barh(names, table["coverage"], color=[line.get_color() for line in lines])
    right.axvline(np.ptp(levels), color="0.2", ls="--")
    right.set(xlabel=f"coverage of the {np.ptp(levels):.0%} interval", xlim=(0, 1))
    right.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=min(len(names), 5), frameon=False)
    return _output.to_image(figure, path)


def _models_of(arguments: Namespace, kind: str) -> dict[str, Any]:
    names = [name.strip() for given in arguments.model or [] for name in given.split(",")]
    folds = kind == "series" and arguments.period is not None
    names = names or _models.DEFAULT_MODELS[kind] + (["folded"] if folds else [])
    models = {name: _models.build(name, kind) for name in names if name not in _BASELINES}
    for setting in arguments.set:
        if not any(_models.takes(model, setting) for model in models.values()):
            raise ValueError(f"None of the models has the parameter {setting!r}.")
    for name, model in models.items():
        own = {key: value for key, value in arguments.set.items() if _models.takes(model, key)}
        models[name] = _models.configure(model, own, kind, arguments.period)
    return models | baselines(kind)


def backtest(arguments: Namespace) -> str:
    reading = _holidays.added(_models.read(arguments), arguments.holidays, None)
    kind = str(reading.options.kind)
    table, losses = rank(_models_of(arguments, kind), reading.y, reading.X, kind, arguments)
    files = (
        {arguments.out: _output.to_csv({None: table}, ["model"]).encode()} if arguments.out else {}
    )
    if arguments.plot:
        levels = arguments.quantiles or _LEVELS
        files[arguments.plot] = _picture(table, losses, levels, arguments.plot)
    _files.write_all(files, show(table) + "\n")
    return summary(reading)
