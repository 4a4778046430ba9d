"""AutoSeriesForecaster on tasks of GIFT-Eval and fev-bench: python benchmarks/suites.py FOLDER

docs/benchmarks.md lists the files that FOLDER should hold. A task whose file is absent is skipped,
and the manual's table is then left as it is.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from common import data_file, data_folder, publish, quietly  # isort: skip

import numpy as np
import pandas as pd

import distforecasters as df

TASKS = pd.read_csv(Path(__file__).with_name("suites.csv"), keep_default_na=False)
LEVELS = np.linspace(0.1, 0.9, 9).round(1)
REFIT = 5  # windows
Forecasts = Iterator[tuple[pd.DataFrame, pd.Timestamp]]


def long_table(path: Path, mean_by: str) -> pd.DataFrame:
    """The file has a column for each series, and drivers whose names start with "x:"."""
    wide = pd.read_csv(path, index_col="time", parse_dates=True).astype(float)
    wide = wide.resample(mean_by).mean() if mean_by else wide
    drivers = [name for name in wide if name.startswith("x:")]
    table = wide.reset_index().melt(["time", *drivers], var_name="series", value_name="y")
    return table.set_index(["series", "time"]).sort_index()


def forecasts(table: pd.DataFrame, task: Any, candidates: Any = None) -> Forecasts:
    """The quantiles of each window, and its last known time. The windows end the data."""
    times = table.index.get_level_values("time")
    periods, (y, X) = times.unique(), (table[["y"]], table.drop(columns="y"))
    ends = len(periods) - 1 - task.horizon * np.arange(task.windows, 0, -1)
    for window, end in enumerate(ends):
        is_known = times <= periods[end]
        is_ahead = ~is_known & (times <= periods[end + task.horizon])
        if window % REFIT:
            is_known &= times > periods[end - task.horizon]
        past, future = (X[rows] if X.shape[1] else None for rows in (is_known, is_ahead))
        if window % REFIT == 0:
            model = df.AutoSeriesForecaster(candidates, progress=False).fit(y[is_known], past)
        else:
            model.update(y[is_known], past, update_params=False)
        yield model.predict_quantiles(task.horizon, future, list(LEVELS)), periods[end]


def score(table: pd.DataFrame, task: Any, method: Any = forecasts) -> tuple[float, float]:
    """The suite's own quantile loss, and the coverage of the 80% interval."""
    wide, parts = table["y"].unstack("series"), []
    for quantiles, cutoff in method(table, task):
        actual = table["y"].reindex(quantiles.index).dropna()
        misses = quantiles.loc[actual.index].rsub(actual, axis=0).to_numpy()
        pinball = 2 * np.mean(misses * (LEVELS - (misses < 0)), axis=1)
        naive = wide[:cutoff].diff(task.season).abs().mean().replace(0, np.nan)
        scaled = pd.Series(pinball, actual.index).groupby("series").mean() / naive
        is_inside = (misses[:, 0] >= 0) & (misses[:, -1] <= 0)
        parts.append(
            [scaled.mean(), pinball.sum(), actual.abs().sum(), is_inside.sum(), len(actual)]
        )
    scaled, loss, size, inside, count = np.array(parts).T
    total = loss.sum() / size.sum() if task.suite == "GIFT-Eval" else np.nanmean(scaled)
    return total, inside.sum() / count.sum()


def run(folder: Path, row: int) -> dict[str, Any] | None:
    task = TASKS.iloc[row]
    if not (path := data_file(folder, task.file)):
        return None
    table, start = long_table(path, task.mean_by), time.process_time()
    ours, coverage = quietly(partial(score, table, task))
    ratios = {rival: ours / task[rival] for rival in ("chronos2", "statistical")}
    found = ratios | {"coverage": coverage, "seconds": time.process_time() - start}
    print(task.task, {name: round(float(value), 3) for name, value in found.items()}, flush=True)
    return found


def cells(found: Any) -> list[str]:
    ratios = [f"{found[rival]:.2f}" for rival in ("chronos2", "statistical")]
    return [*ratios, f"{found['coverage']:.0%}", f"{found['seconds']:.0f}"]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(partial(run, data_folder(__doc__)), range(len(TASKS))))
    if None in results:
        sys.exit()
    rows = []
    for group, part in (
        TASKS[["step", "suite", "task"]].join(pd.DataFrame(results)).groupby("step", sort=False)
    ):
        rows += [[f"`{each.task}`", each.suite, *cells(each)] for _, each in part.iterrows()]
        means = np.exp(np.log(part[["chronos2", "statistical"]]).mean()).to_dict()
        means |= {"coverage": part["coverage"].mean(), "seconds": part["seconds"].sum()}
        rows.append([f"**All {group}**", "", *(f"**{cell}**" for cell in cells(means))])
    header = ["Task", "Suite", "Over Chronos-2", "Over statistical", "80% coverage", "CPU seconds"]
    publish("suites", header, rows)
