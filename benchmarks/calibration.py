"""How often intervals cover: python benchmarks/calibration.py [simulated bundled statistics]"""

from collections.abc import Callable
from functools import partial
from typing import Any

from common import publish, quietly, run_parts  # isort: skip

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.signal import lfilter

import distforecasters as df
from distforecasters import datasets

STEPS, COVERAGES = np.array([1, 10, 40]), [0.5, 0.9, 0.99]
PERIODS, FITS, FUTURES = 150, 60, 50
GRID = np.linspace(0, 1, 24)
EDGES = np.linspace(-7, 7, 29)
Simulation = Callable[[np.random.Generator], np.ndarray]  # (futures, periods, cells)


def noise(random: np.random.Generator, *shape: int, draw: str = "standard_normal") -> np.ndarray:
    """Many futures of one past."""
    values = getattr(random, draw)((FUTURES, PERIODS + STEPS[-1], *shape))
    values[:, :PERIODS] = values[0, :PERIODS]
    return values


def factors(random: np.random.Generator, persistence: float, count: int) -> np.ndarray:
    return lfilter([1], [1, -persistence], noise(random, count), axis=1)


def curves(persistence: float, random: np.random.Generator) -> np.ndarray:
    modes = np.array([np.sin(np.pi * GRID), np.cos(2 * np.pi * GRID)])
    return (factors(random, persistence, 2) + noise(random, 2)) @ modes + noise(random, 24) / 5


def peaks(random: np.random.Generator) -> np.ndarray:
    """A peak that is early or late by a Markov chain, and higher after a late one."""
    late = np.cumsum(noise(random, 1, draw="random") < 0.3, axis=1) % 2
    pushes = 0.8 * np.pad(late, [(0, 0), (1, 0), (0, 0)])[:, :-1] - 0.4 + 0.1 * noise(random, 1)
    bend, height = 2 * late - 1 + 0.2 * noise(random, 1), 2 + lfilter([1], [1, -0.3], pushes, 1)
    places = np.expm1(bend * GRID) / np.expm1(bend)
    return height * stats.norm.pdf(places, 0.5, 0.15) + 0.05 * noise(random, 24)


def locations(persistence: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    size = 0.15 if persistence == 1 else 0.4
    return size * factors(random, persistence, 1), np.exp(0.1 * factors(random, 0.5, 1))


def samples(persistence: float, random: np.random.Generator) -> np.ndarray:
    location, scale = locations(persistence, random)
    return location + scale * noise(random, 60)


def heights(persistence: float, random: np.random.Generator) -> np.ndarray:
    location, scale = locations(persistence, random)
    values = stats.logistic.pdf(EDGES, location, 0.7 * scale) * np.exp(0.03 * noise(random, 29))
    return values / np.trapezoid(values, EDGES)[..., None]


def series(persistence: float, random: np.random.Generator) -> np.ndarray:
    return factors(random, persistence, 1) + noise(random, 1) / 2


def hits(forecaster: Any, past: pd.DataFrame, actual: np.ndarray) -> np.ndarray:
    """The share inside, as (steps, cells, coverages), of `actual` (futures, steps, cells)."""
    width, fh, y = past.shape[1], STEPS, past
    if isinstance(forecaster, df.FoldedForecaster):
        y = pd.Series(past.to_numpy().ravel())
        fh = (width * (STEPS[:, None] - 1) + np.arange(1, width + 1)).ravel()
    limits = quietly(lambda: forecaster.clone().fit(y).predict_interval(fh, coverage=COVERAGES))
    low, high = np.moveaxis(limits.to_numpy().reshape(len(STEPS), width, -1, 2), -1, 0)
    outcome = actual[..., None]
    return np.where(np.isnan(outcome), np.nan, (low <= outcome) & (outcome <= high)).mean(axis=0)


def one_fit(forecaster: Any, simulate: Simulation, seed: int) -> np.ndarray:
    """(steps, coverages) for all cells; and for densities, for those under 5% of the peak too."""
    values = simulate(np.random.default_rng(seed))
    is_density = getattr(forecaster, "observations", "") == "densities"
    past = pd.DataFrame(values[0, :PERIODS], columns=EDGES if is_density else None)
    actual = values[:, PERIODS - 1 + STEPS]
    inside, usual = hits(forecaster, past, actual), np.median(actual, axis=0)
    tails = (usual < 0.05 * usual.max(axis=1, keepdims=True))[..., None]
    parts = [np.ones_like(tails), tails] if is_density else [np.ones_like(tails)]
    return np.array([(inside * part).sum(axis=1) / part.sum(axis=1) for part in parts])


def cells(shares: np.ndarray) -> list[str]:
    return [" · ".join(f"{100 * share:.0f}" for share in step) for step in shares]


def forecasters(kind: str) -> dict[str, Any]:
    if kind == "series":
        return {"JointDensity": df.JointDensityForecaster()}
    if kind == "curves":
        classes = [df.CurveForecaster, df.ShapePreservingForecaster, df.AutoCurveForecaster]
        models = [cls(progress=False) for cls in classes]
    else:
        models = [df.DensityForecaster(kind), df.SmoothingForecaster(kind)]
        models.append(df.AutoDensityForecaster(kind, progress=False))
    models += [df.LastPeriodForecaster(kind), df.PastMeanForecaster(kind)]
    return {type(model).__name__.removesuffix("Forecaster"): model for model in models}


def cases() -> list[tuple[str, str, Any, Simulation]]:
    """A baseline is given only the kind of series that it assumes."""
    found = []
    kinds = {"curves": curves, "samples": samples, "densities": heights, "series": series}
    for kind, simulate in kinds.items():
        models = forecasters(kind)
        if kind == "curves":
            models["Folded"] = df.FoldedForecaster(period=len(GRID))
        for label, persistence, unfit in [("steady", 0.7, "LastPeriod"), ("walk", 1, "PastMean")]:
            data = f"{kind}, {label}", partial(simulate, persistence)
            found += [(data[0], name, m, data[1]) for name, m in models.items() if name != unfit]
    shaped = forecasters("curves")["ShapePreserving"]
    return [*found, ("peaks with regimes", "ShapePreserving", shaped, peaks)]


HEADER = ["Data", "Forecaster", *(f"{step} ahead" for step in STEPS)]


def simulated() -> None:
    rows = []
    for data, name, forecaster, simulate in cases():
        fits = Parallel(2)(delayed(one_fit)(forecaster, simulate, seed) for seed in range(FITS))
        for part, shares in zip(["", ", tails"], np.nanmean(fits, axis=0), strict=False):
            rows.append([data + part, name, *cells(shares)])
    publish("calibration simulated", HEADER, rows)


def one_origin(forecaster: Any, y: pd.DataFrame, origin: int) -> np.ndarray:
    return np.nanmean(hits(forecaster, y[:origin], y.to_numpy()[None, origin - 1 + STEPS]), axis=1)


def bundled() -> None:
    delays, highs = datasets.load_flight_delays(), datasets.load_seattle_weather()[["temp_max"]]
    edges = np.linspace(-60, 120, 19)
    counts = np.array([np.histogram(day.clip(-60, 120), edges)[0] for day in delays.to_numpy()])
    shares = counts / counts.sum(axis=1, keepdims=True) / np.diff(edges)
    histograms = pd.DataFrame(shares, columns=pd.IntervalIndex.from_breaks(edges))
    weeks = pd.DataFrame(highs.to_numpy()[: len(highs) // 7 * 7].reshape(-1, 7))
    rows = []
    for data, kind, y, count in [
        ("Seattle's highs, by week", "curves", weeks, 30),
        ("Flight delays", "samples", delays, 30),
        ("Flight delays, in bins", "densities", histograms, 30),
        ("Seattle's highs", "series", highs, 150),
    ]:
        origins = np.linspace(len(y) // 2, len(y) - STEPS[-1], count).astype(int)
        for name, forecaster in forecasters(kind).items():
            fits = Parallel(2)(delayed(one_origin)(forecaster, y, origin) for origin in origins)
            rows.append([data, name, *cells(np.mean(fits, axis=0))])
    publish("calibration bundled", HEADER, rows)


STATISTICS, STATISTIC_STEPS, STATISTIC_FITS = ["p99", "mean", ">2"], np.array([1, 24]), 30
BUCKETS = np.r_[0, np.geomspace(0.01, 300, 46)]


def statistic_hits(kind: str, persistence: float, seed: int) -> np.ndarray:
    """(statistics, steps, coverages), for periods of 300 lognormal draws."""
    random = np.random.default_rng(seed)
    location, scale = locations(persistence, random)
    draws = np.exp(0.4 * location + 0.6 * scale * noise(random, 300)).clip(max=BUCKETS[-1])
    later, past = draws[:, PERIODS - 1 + STATISTIC_STEPS], pd.DataFrame(draws[0, :PERIODS])
    actual = [np.quantile(later, 0.99, axis=2), later.mean(axis=2), (later > 2).mean(axis=2)]
    if kind == "densities":
        counts = [np.histogram(row, BUCKETS)[0] for row in past.to_numpy()]
        past = pd.DataFrame(counts, columns=pd.IntervalIndex.from_breaks(BUCKETS))
    model, found = quietly(lambda: df.DensityForecaster(kind).fit(past)), []
    levels = (0.5 + np.outer([-0.5, 0.5], COVERAGES)).ravel()
    for name, values in zip(STATISTICS, actual, strict=True):
        limits = model.predict_statistic(name, STATISTIC_STEPS, alpha=levels).to_numpy()
        low, high = np.hsplit(limits, 2)
        found.append(((low <= values[..., None]) & (values[..., None] <= high)).mean(axis=0))
    return np.array(found)


def statistics() -> None:
    rows = []
    for kind in "samples", "densities":
        for label, persistence in ("steady", 0.7), ("walk", 1):
            work = delayed(partial(statistic_hits, kind, persistence))
            shares = np.mean(Parallel(2)(map(work, range(STATISTIC_FITS))), axis=0)
            for name, each in zip(STATISTICS, shares, strict=True):
                rows.append([f"{kind}, {label}", f"`{name}`", *cells(each)])
    header = ["Data", "Statistic", *(f"{step} ahead" for step in STATISTIC_STEPS)]
    publish("calibration statistics", header, rows)


if __name__ == "__main__":
    run_parts(simulated, bundled, statistics)
