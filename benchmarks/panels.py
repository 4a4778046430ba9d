"""Many series at once: python benchmarks/panels.py [loop mstl scaling]"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from common import publish, seconds  # isort: skip

import numpy as np
import pandas as pd

import distforecasters as df
from distforecasters.datasets import make_meters

POOLINGS = ("local", "global")


def forecast(y: pd.DataFrame, pooling: str = "local") -> pd.DataFrame:
    return df.CurveForecaster(progress=False, pooling=pooling).fit(y).predict(1)


def loop() -> None:
    y = make_meters(500, 60)
    each = [part.droplevel(0) for _, part in y.groupby(level=0)]
    works: dict[str, Any] = {"a loop": lambda: [forecast(part) for part in each]}
    works |= {f'`pooling="{pooling}"`': partial(forecast, y, pooling) for pooling in POOLINGS}
    # They take turns, so that a change in the machine's load meets all alike.
    times = np.median([[seconds(work, 1) for work in works.values()] for _ in range(5)], axis=0)
    rows = [[name, f"{t:.1f}", f"{times[0] / t:.1f}"] for name, t in zip(works, times, strict=True)]
    publish("speed panel", ["500 series of 60 days", "Seconds", "Times faster"], rows)


def mstl() -> None:
    from statsforecast.models import MSTL

    values = make_meters(200, 37).to_numpy().reshape(200, -1)
    past, actual = values[:, :-48], values[:, -48:]
    y = pd.concat({k: pd.DataFrame({"y": series}) for k, series in enumerate(past)})
    scales, found = np.abs(past[:, 24:] - past[:, :-24]).mean(axis=1, keepdims=True), []

    def ours(pooling: str) -> None:
        forecaster = df.FoldedForecaster(df.CurveForecaster(progress=False, pooling=pooling), 24)
        found.append(forecaster.fit(y).predict_quantiles(range(1, 49), alpha=[0.05, 0.5, 0.95]))
        found[-1] = found[-1].iloc[:, 1].to_numpy().reshape(actual.shape)

    def peer() -> None:
        found.append([MSTL([24, 168]).forecast(series, 48, level=[90])["mean"] for series in past])

    methods: dict[str, Any] = {"statsforecast's MSTL": peer}
    methods |= {f'`pooling="{pooling}"`': partial(ours, pooling) for pooling in POOLINGS}
    results = {
        name: (seconds(work, 2), np.mean(np.abs(found[-1] - actual) / scales))
        for name, work in methods.items()
    }
    slow = next(iter(results.values()))[0]
    rows = [[name, f"{t:.1f}", f"{slow / t:.1f}", f"{e:.3f}"] for name, (t, e) in results.items()]
    publish("speed mstl", ["200 series of 840 hours", "Seconds", "Times faster", "MASE"], rows)


def _measure(n_series: int, pooling: str) -> tuple[float, float]:
    """Seconds, and the process's peak memory over the size of the data."""
    forecast(make_meters(3, 60), pooling)  # loads the compiled loops
    y = make_meters(n_series, 365)
    taken = seconds(partial(forecast, y, pooling), 1)
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / (8 * y.size)


def scaling() -> None:
    rows = []
    for pooling in POOLINGS:
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            few, many = pool.map(partial(_measure, pooling=pooling), [1000, 10_000])
        rows.append([pooling, f"{few[0]:.0f}", f"{many[0]:.0f}", f"{many[1]:.1f}"])
    header = ["Pooling", "1,000 series, s", "10,000 series, s", "Peak memory over the data's"]
    publish("scaling panel", header, rows)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (loop, mstl, scaling)}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
