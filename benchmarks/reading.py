"""Large files: python benchmarks/reading.py [speed log jobs]"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

from common import publish, run_parts, seconds  # isort: skip

import numpy as np
import pandas as pd

from distforecasters import read_table


def write_requests(path: Path, count: int, days: int = 30) -> None:
    """A log with a time to the millisecond and a latency, written a day at a time."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,latency\n")
        for day in np.datetime64("2024-03-01", "ms") + np.arange(days) * 86_400_000:
            times = day + np.sort(random.integers(86_400_000, size=count // days))
            latencies = random.lognormal(4, 0.6, len(times)).round(1).tolist()
            file.writelines(map("{},{}\n".format, times.astype(str).tolist(), latencies))


def write_meters(path: Path, count: int, length: int, freq: str) -> None:
    random = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=length, freq=freq)
    season = 2 + np.sin(2 * np.pi * (times.hour / 24 + times.dayofweek / 7))
    values = np.outer(random.lognormal(size=count), season) * random.lognormal(
        0, 0.2, (count, length)
    )
    index = pd.MultiIndex.from_product([[f"m{k:04}" for k in range(count)], times.astype(str)])
    pd.Series(values.ravel().round(3), index.set_names(["meter", "time"]), name="kwh").to_csv(path)


def _measure(work: Callable[[], Any]) -> tuple[float, float]:
    """CPU seconds, and the peak memory in MB above what the process had before."""
    before, start = _memory("VmRSS"), time.process_time()
    work()
    return time.process_time() - start, _memory("VmHWM") - before


def _memory(name: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) / 1000


def measured(work: Callable[[], Any]) -> np.ndarray:
    """The median of three runs, each in a process of its own."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return np.median(list(pool.map(_measure, [work] * 3)), axis=0)


def speed() -> None:
    write_requests(log := Path("requests.csv"), 3_000_000)
    write_meters(meters := Path("meters.csv"), 300, 8760, "h")
    events = pd.read_csv(log, nrows=1_000_000).assign(status=200, path="/search")
    events.to_json(lines := Path("events.jsonl"), orient="records", lines=True)
    by_hour = {"kind": "samples", "period": "h", "value": "latency"}
    tasks = {
        "3 million requests, as samples by hour": (log, {"kind": "samples", "period": "h"}),
        "… as histograms": (log, {"kind": "densities", "period": "h"}),
        "A million requests in JSON Lines, as samples": (lines, by_hour),
        "A year of 300 meters, as series": (meters, {"id": "meter"}),
        "… as daily curves": (meters, {"kind": "curves", "id": "meter", "period": "D"}),
    }
    peers = {p: measured(partial(pd.read_csv, p, parse_dates=["time"])) for p in (log, meters)}
    peers[lines] = measured(partial(pd.read_json, lines, lines=True, convert_dates=["time"]))
    rows = []
    for name, (path, options) in tasks.items():
        ours, peer = measured(partial(read_table, path, **options)), peers[path]
        times = [f"{ours[0]:.1f}", f"{peer[0]:.1f}", f"{ours[0] / peer[0]:.2f}"]
        memory = [f"{ours[1]:.0f}", f"{peer[1]:.0f}", f"{ours[1] / peer[1]:.2f}"]
        rows.append([name, f"{path.stat().st_size / 1e6:.0f}", *times, *memory])
    header = ["File", "MB", "CPU s", "pandas", "Ratio", "Peak MB", "pandas", "Ratio"]
    publish("speed reading", header, rows)


def _forecast(*flags: Any) -> None:
    command = [sys.executable, "-m", "distforecasters", "forecast", *map(str, flags)]
    subprocess.run(command, check=True, capture_output=True)


def _peak(*flags: Any) -> tuple[float, float]:
    taken = seconds(partial(_forecast, *flags), 1)
    return taken, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000


def log() -> None:
    write_requests(path := Path("long.csv"), 72_000_000, 360)
    rows = []
    for kind in ("samples", "densities"):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            taken, peak = pool.submit(_peak, path, "--kind", kind, "--period", "D").result()
        rows.append([kind, f"{path.stat().st_size / 1e9:.1f}", f"{taken:.0f}", f"{peak:.0f}"])
    publish("long log", ["`--kind`", "GB", "Seconds", "Peak MB"], rows)


def jobs() -> None:
    write_meters(path := Path("panel.csv"), 1000, 365, "D")
    flags = path, "--id", "meter", "--horizon", 28, "--jobs"
    one, two = (seconds(partial(_forecast, *flags, count), 1) for count in (1, 2))
    row = ["1,000 series of 365 days, 28 ahead", f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}"]
    publish(
        "speed jobs", ["The whole command", "`--jobs 1`, s", "`--jobs 2`, s", "Times faster"], [row]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        run_parts(speed, log, jobs)
