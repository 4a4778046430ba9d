"""Many series at once: python benchmarks/panels.py [loop mstl scaling]"""

import sys
from functools import partial
from typing import Any

from common import megabytes, publish, seconds  # isort: skip

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import distforecasters as df

POOLINGS = ("local", "global")


def meters(n_series: int, n_days: int) -> pd.DataFrame:
    """Hourly curves of any size, with a weekend, a shared weather and noise of their own."""
    random, hours = np.random.default_rng(0), np.arange(24)
    weather = lfilter([0.05], [1, -0.8], random.normal(size=(n_days, 1)), axis=0)
    working = (np.arange(n_days) % 7 < 5)[:, None]
    values = np.empty((n_series, n_days, 24))
    for curves in values:
        peak = np.exp(-(((hours - random.uniform(8, 19)) / 4) ** 2))
        noise = lfilter([0.03], [1, -0.85], random.normal(size=curves.size)).reshape(curves.shape)
        size, weekend = random.lognormal(3, 1), random.uniform(0.3, 1)
        curves[:] = size * (1 + peak * np.where(working, 1, weekend) + weather + noise)
    days = pd.period_range("2025-01-06", periods=n_days, freq="D")
    index = pd.MultiIndex.from_product([range(n_series), days], names=["meter", "day"])
    return pd.DataFrame(values.reshape(-1, 24), index, copy=False)


def forecast(y: pd.DataFrame, pooling: str = "local") -> pd.DataFrame:
    return df.CurveForecaster(progress=False, pooling=pooling).fit(y).predict(1)


def loop() -> None:
    y = meters(500, 60)
    each = [part.droplevel(0) for _, part in y.groupby(level=0)]
    slow = seconds(lambda: [forecast(part) for part in each], 2)
    rows = [["a loop", f"{slow:.1f}", "1"]]
    for pooling in POOLINGS:
        taken = seconds(partial(forecast, y, pooling), 2)
        rows.append([f'`pooling="{pooling}"`', f"{taken:.1f}", f"{slow / taken:.1f}"])
    publish("speed panel", ["500 series of 60 days", "Seconds", "Times faster"], rows)


def mstl() -> None:
    from statsforecast.models import MSTL

    values = meters(200, 37).to_numpy().reshape(200, -1)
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


def scaling() -> None:
    """Tracing the memory slows the work, so it is traced on fewer series."""
    rows = []
    for pooling in POOLINGS:
        few = meters(300, 365)
        share = 1 + megabytes(partial(forecast, few, pooling)) / (few.size * 8e-6)
        times = [seconds(partial(forecast, meters(n, 365), pooling), 1) for n in (1000, 10_000)]
        rows.append([pooling, *(f"{taken:.0f}" for taken in times), f"{share:.1f}"])
    header = ["Pooling", "1,000 series, s", "10,000 series, s", "Peak memory over the data's"]
    publish("scaling panel", header, rows)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (loop, mstl, scaling)}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
