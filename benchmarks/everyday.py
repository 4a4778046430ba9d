"""Everyday jobs and the start of the command, beside release 0.3: python benchmarks/everyday.py"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import publish, quietly  # isort: skip

import numpy as np
import pandas as pd

import distforecasters as df
from distforecasters import datasets

RELEASE, ROOT = "8367d86", Path(__file__).resolve().parent.parent
LEVELS = [0.1, 0.5, 0.9]


def one_daily_series() -> None:
    y = datasets.load_seattle_weather()["temp_max"]
    df.AutoSeriesForecaster().fit(y).predict_quantiles(range(1, 29), alpha=LEVELS)


def sixty_monthly_series() -> None:
    random, months = np.random.default_rng(0), pd.period_range("2018", periods=84, freq="M")
    logs = random.normal(0, 0.02, (84, 60)).cumsum(axis=0) + random.uniform(3, 6, 60)
    logs += np.outer(np.sin(np.pi * months.month / 6), random.uniform(0, 0.2, 60))
    y = pd.DataFrame(random.poisson(np.exp(logs)), months, dtype=float).unstack().to_frame("y")
    df.AutoSeriesForecaster().fit(y).predict_quantiles(range(1, 13), alpha=LEVELS)


def blank_drivers() -> None:
    weather = datasets.load_seattle_weather()[-420:]
    y, X = weather["temp_max"], weather[["temp_min", "wind", "precipitation"]]
    model = df.AutoSeriesForecaster().fit(y[:-28], X[:-28])
    model.predict_quantiles(range(1, 29), X[-28:] * np.nan, alpha=LEVELS)


def a_year_of_samples() -> None:
    model = df.DensityForecaster("samples").fit(datasets.load_flight_delays())
    model.predict_distribution(range(1, 13))


def the_lqd_method() -> None:
    model = df.preset("lqd-kalman-paper", observations="samples")
    model.fit(datasets.load_flight_delays()).predict_density(1)


def a_percentile_after_each_of_five_updates() -> None:
    y = datasets.load_flight_delays()
    model = df.DensityForecaster("samples").fit(y[:-5])
    for day in range(len(y) - 5, len(y)):
        model.update(y[day : day + 1], update_params=False).predict_statistic("p99", 1)


JOBS = [
    one_daily_series,
    sixty_monthly_series,
    blank_drivers,
    a_year_of_samples,
    the_lqd_method,
    a_percentile_after_each_of_five_updates,
]


def measure(job: int) -> None:
    """Print the least CPU seconds of three runs, and the peak memory in MB."""
    times = []
    for _ in range(3):
        start = time.process_time()
        quietly(JOBS[job])
        times.append(time.process_time() - start)
    print(min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def run(folder: Path, package: Path, *arguments: str) -> tuple[bytes, float]:
    """Run Python on one version of the package. Return its output and its CPU seconds."""
    settings = {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": str(folder / "cache")}
    before = sum(os.times()[2:4])
    output = subprocess.check_output(
        [sys.executable, *arguments], cwd=folder, env=os.environ | settings, stderr=subprocess.PIPE
    )
    return output, sum(os.times()[2:4]) - before


def row(label: str, old: float, new: float, *megabytes: float) -> list[str]:
    memory = ", ".join(f"{each:.0f}" for each in megabytes)
    return [label, f"{old:.2f}", f"{new:.2f}", f"{old / new:.1f}", memory]


def compare(folder: Path) -> None:
    packages, rows = [folder / "release", ROOT], []
    install = "-m", "pip", "install", "-q", "--no-deps", "--target", str(packages[0])
    subprocess.run([sys.executable, *install, f"git+{ROOT.as_uri()}@{RELEASE}"], check=True)
    datasets.load_seattle_weather()["temp_max"][-90:].to_csv(folder / "small.csv")
    command = "-m", "distforecasters", "forecast", "small.csv"
    starts = np.array([[run(folder, each, *command)[1] for each in packages] for _ in range(4)])
    for number, job in enumerate(JOBS):
        # The first round compiles, which takes memory.
        outputs = [run(folder, each, __file__, str(number))[0].split() for each in 2 * packages]
        times, peaks = np.array(outputs, dtype=float).reshape(2, 2, 2).min(axis=0).T
        label = job.__name__.replace("_", " ").capitalize().replace("lqd", "LQD")
        rows.append(row(label, *times, *peaks))
    rows.append(row("The command on 90 days, warm start", *starts[1:].min(axis=0)))
    rows.append(row("The same, cold start", *starts[0]))
    publish("everyday", ["Job", "0.3, s", "Now, s", "Times faster", "Peak MB, 0.3 and now"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as name:
            compare(Path(name))
