"""Chronos-2 alone, our default, and both together: python benchmarks/pretrained.py FOLDER

This needs plugins/pretrained. FOLDER is that of suites.py.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

from common import data_file, data_folder, publish, quietly  # isort: skip

import numpy as np
import pandas as pd
import suites
from chronos import Chronos2Pipeline

import distforecasters as df
from distforecasters import datasets

BOTH = [True, "chronos"]
WINDOWS, CONTEXT = 10, 2048
LONG, MOST_SERIES = 1000, {True: 8, False: 48}  # of tasks with over 1,000 periods, and of others


@cache
def network() -> Chronos2Pipeline:
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")


def chronos_itself(table: pd.DataFrame, task: Any) -> suites.Forecasts:
    """The makers' own pipeline, on all series of a window at once."""
    periods = table.index.get_level_values("time").unique()
    parts = [part for _, part in table.groupby("series")]
    for end in len(periods) - task.horizon * np.arange(task.windows, 0, -1):
        inputs, ahead = [], slice(end, end + task.horizon)
        for part in parts:
            past, drivers = part[:end][-CONTEXT:], part.columns.drop("y")
            inputs.append({"target": past["y"].to_numpy()})
            for key, rows in ("past_covariates", past), ("future_covariates", part[ahead]):
                inputs[-1] |= {key: {name: rows[name].to_numpy() for name in drivers}}
        found = network().predict_quantiles(
            inputs, task.horizon, list(suites.LEVELS), batch_size=16
        )[0]
        index = pd.concat([part[ahead] for part in parts]).index
        yield pd.DataFrame(np.vstack([each[0] for each in found]), index), periods[end - 1]


def timed(work: Any) -> tuple[Any, float]:
    start = time.process_time()
    return quietly(work), time.process_time() - start


def warm_up() -> None:
    network()
    df.AutoSeriesForecaster(BOTH).fit(datasets.load_seattle_weather()["wind"][:400]).predict(1)


def series_task(folder: Path, row: int) -> list[float]:
    """The losses and the CPU seconds of Chronos-2, the default and both."""
    task = suites.TASKS.iloc[row].copy()
    task["windows"] = min(task.windows, WINDOWS)
    table = suites.long_table(data_file(folder, task.file), task.mean_by)
    names, periods = table.index.levels
    table = table.loc[names[:: -(-len(names) // MOST_SERIES[len(periods) > LONG])]]
    table.index = table.index.remove_unused_levels()
    methods = chronos_itself, suites.forecasts, partial(suites.forecasts, candidates=BOTH)
    scores, seconds = zip(
        *(timed(partial(suites.score, table, task, m)) for m in methods), strict=True
    )
    print(
        task.task,
        [round(loss / scores[0][0], 3) for loss, _ in scores],
        np.round(seconds),
        flush=True,
    )
    return [*(loss for loss, _ in scores), *seconds]


DISTRIBUTIONS = {
    "Ages at death": (datasets.load_ages_at_death, "densities"),
    "State incomes": (datasets.load_state_incomes, "samples"),
    "Rodent weights": (datasets.load_rodent_weights, "samples"),
    "Flight delays": (datasets.load_flight_delays, "samples"),
}


def distribution_task(name: str) -> list[float]:
    """The same for twelve steps from twelve origins. Chronos-2's seconds leave out any fit."""
    load, kind = DISTRIBUTIONS[name]
    y, steps, found = load(), np.arange(1, 13), []
    for origin in np.linspace(2 * len(y) // 3, len(y) - 12, 12).astype(int):
        alone = quietly(partial(df.AutoDensityForecaster(kind, ["chronos"]).fit, y[:origin]))
        method = "predict_distribution" if kind == "samples" else "predict"
        works = [partial(getattr(alone, method), steps)] + [
            lambda model=model, n=origin, method=method: getattr(model.fit(y[:n]), method)(steps)
            for model in (df.DensityForecaster(kind), df.DensityForecaster(kind, partner=BOTH))
        ]
        forecasts, seconds = zip(*map(timed, works), strict=True)
        cramer = partial(df.metrics.Cramer(observations=kind), y[origin : origin + 12])
        found.append([*map(cramer, forecasts), *seconds])
    return list(np.sum(found, axis=0))


def cells(found: np.ndarray) -> list[str]:
    """Geometric means of the ratios of losses, and sums of the seconds."""
    ratios, seconds = np.exp(np.log(found[:, 1:3] / found[:, :1]).mean(axis=0)), found[:, 3:].sum(0)
    return [
        *(f"{each:.2f}" for each in ratios),
        *(f"{each:.0f}" for each in seconds),
        f"{seconds[2] / seconds[:2].sum():.1f}",
    ]


def peak_megabytes() -> float:
    """Of a new process that fits and forecasts a year of samples and a panel with the member."""
    df.DensityForecaster("samples", partner=BOTH).fit(datasets.load_flight_delays()).predict(12)
    panel = datasets.make_meters(40, 90).stack().droplevel([1, 2]).to_frame("y")
    panel = panel.set_index(panel.groupby(level=0).cumcount(), append=True)
    df.AutoSeriesForecaster(BOTH).fit(panel).predict(48)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    with ProcessPoolExecutor(2, initializer=warm_up) as pool:
        work = partial(series_task, data_folder(__doc__))
        groups = {
            "distributions": dict(
                zip(DISTRIBUTIONS, pool.map(distribution_task, DISTRIBUTIONS), strict=True)
            )
        }
        for task, found in zip(
            suites.TASKS.itertuples(), pool.map(work, suites.TASKS.index), strict=True
        ):
            groups.setdefault(task.step, {})[f"`{task.task}`"] = found
    rows = []
    for group, tasks in groups.items():
        rows += [[name, *cells(np.array([found]))] for name, found in tasks.items()]
        rows.append(
            [f"**{cell}**" for cell in [f"All {group}", *cells(np.array([*tasks.values()]))]]
        )
    header = [
        "Task",
        "Default's loss",
        "Loss of both",
        "Chronos-2, s",
        "Default, s",
        "Both, s",
        "Time of both over the sum",
    ]
    publish("pretrained", header, rows)
    with ProcessPoolExecutor(1) as pool:
        publish(
            "pretrained memory",
            ["Peak memory, MB"],
            [[f"{pool.submit(peak_megabytes).result():.0f}"]],
        )
