"""The backtest command."""

import sys
import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster
from tqdm import tqdm

from .._panel.chunks import on_backend
from .._panel.frames import stacked
from .._rows.grid import Grid
from .._time.timeline import Timeline
from ..diagnostics import diebold_mariano_test
from ..metrics import Cramer, FunctionalL2, SampleCRPS
from ..reading._summary import summary
from . import _files, _holidays, _models, _origins, _output

_METRICS = {
    "densities": ("cramer", Cramer),
    "samples": ("crps", SampleCRPS),
    "curves": ("l2", FunctionalL2),
    "series": ("crps", SampleCRPS),
}
_LEVELS = (0.05, 0.95)
_FEWEST_TESTED = 5


def _judge(model: Any, own: Any, back: int, X: Any, kind: str, arguments: Namespace) -> list[float]:
    """The loss, and the share of what came that lay between the outermost levels."""
    future, levels = own.iloc[-back:].iloc[: arguments.horizon], arguments.quantiles or _LEVELS
    fh: Any = ForecastingHorizon(future.index, is_relative=False)
    if isinstance(model, NaiveForecaster):
        positions = Timeline.of(own.index).positions(own.index[-back - 1 :], "y")
        fh = positions[1 : len(future) + 1] - positions[0]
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


def _naive(model: Any, past: Any) -> Any:
    """It needs an even index without gaps. A seasonal one fills them from the season before."""
    past = pd.DataFrame(past).iloc[:, 0]
    if model.sp == 1 or past.count() < 2 * model.sp:
        return model.clone().set_params(sp=1).fit(past.dropna().reset_index(drop=True))
    past = _origins.on_every_period(past)
    return model.clone().fit(past.groupby(past.index % model.sp).ffill().ffill().bfill())


def _at_origin(
    model: Any, y: Any, X: Any, back: int, kind: str, arguments: Namespace
) -> list[float]:
    """Hold back the last rows of each series. They are rows, so no missing date is asked for."""
    series, drivers = _models.by_series(y), _models.by_series(X)
    pasts = {key: part.iloc[:-back] for key, part in series.items() if len(part) > back + 1}
    if isinstance(model, NaiveForecaster):
        each, drivers = {key: _naive(model, past) for key, past in pasts.items()}, {}
    else:
        past = stacked(pasts, y.index.names)
        each = _models.members(_models.fit(model.clone(), past, X, arguments))
    results = [
        _judge(member, series[key], back, drivers.get(key), kind, arguments)
        for key, member in each.items()
    ]
    return pd.DataFrame(results).mean().tolist()


def _timed(y: Any, X: Any, kind: str, arguments: Namespace, task: tuple[str, Any, int]) -> Any:
    """The loss, the coverage and the seconds of a model at an origin."""
    (name, model, back), start = task, time.perf_counter()
    try:
        return [*_at_origin(model, y, X, back, kind, arguments), time.perf_counter() - start]
    except ValueError as error:
        raise ValueError(
            f"{name}, on the first {len(_longest(y)) - back} periods: {error}"
        ) from None


def _longest(y: Any) -> Any:
    return max(_models.by_series(y).values(), key=len)


def rank(
    models: dict[str, Any], y: Any, X: Any, kind: str, arguments: Namespace
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit each model anew at each origin: the ranking, and each origin's losses."""
    longest, horizon = _longest(y), arguments.horizon
    backs = _origins.rows_held_back(longest, horizon, arguments.origins, arguments.step).tolist()
    work, rows, losses = partial(_timed, y, X, kind, arguments), {}, {}
    hidden = arguments.no_progress or not sys.stderr.isatty()
    with tqdm(total=len(backs) * len(models), disable=hidden, leave=False, delay=0.5) as bar:
        for name, model in models.items():
            bar.set_description(name, refresh=False)
            tasks, results = [(name, model, back) for back in backs], []
            if arguments.jobs > 1:
                results = on_backend(_models.parallel(arguments.jobs), work, tasks)
                bar.update(len(tasks))
            for task in tasks[len(results) :]:
                results.append(work(task))
                bar.update()
            scores = pd.DataFrame(results, longest.index[-np.array(backs)])
            rows[name], losses[name] = scores.mean().tolist(), scores[0]
    by_model = pd.DataFrame(losses)
    overlap = int(np.sum(np.array(backs) - backs[-1] < horizon))  # origins that share periods
    return _ranking(rows, by_model, _METRICS[kind][0], overlap), by_model


def _ranking(rows: dict[str, Any], losses: pd.DataFrame, metric: str, horizon: int) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[metric, "coverage", "seconds"])
    if table[metric].isna().all():
        raise ValueError("The periods to be forecast are all empty. Use more --origins.")
    best, losses = table.loc[table.index.isin(_origins.BASELINES), metric].idxmin(), losses.dropna()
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


def _models_of(arguments: Namespace, kind: str, season: int | None) -> dict[str, Any]:
    names = [name.strip() for given in arguments.model or [] for name in given.split(",")]
    folds = kind == "series" and arguments.period is not None
    names = names or _models.DEFAULT_MODELS[kind] + (["folded"] if folds else [])
    models = {name: _models.build(name, kind) for name in names if name not in _origins.BASELINES}
    for setting in arguments.set:
        if not any(_models.takes(model, setting) for model in models.values()):
            raise ValueError(f"None of the models has the parameter {setting!r}.")
    for name, model in models.items():
        own = {key: value for key, value in arguments.set.items() if _models.takes(model, key)}
        models[name] = _models.configure(model, own, kind, arguments.period)
    return models | _origins.baselines(kind, season)


def backtest(arguments: Namespace) -> str:
    reading = _holidays.added(_models.read(arguments), arguments.holidays, None)
    kind = str(reading.options.kind)
    models = _models_of(arguments, kind, _origins.season_of(_longest(reading.y)))
    table, losses = rank(models, reading.y, reading.X, kind, arguments)
    files = (
        {arguments.out: _output.to_csv({None: table}, ["model"]).encode()} if arguments.out else {}
    )
    if arguments.plot:
        levels = arguments.quantiles or _LEVELS
        files[arguments.plot] = _picture(table, losses, levels, arguments.plot)
    _files.write_all(files, show(table) + "\n")
    return summary(reading)
