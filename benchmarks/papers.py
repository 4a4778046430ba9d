"""The papers' own methods: python benchmarks/papers.py [shares smoothing shapes]"""

from functools import partial
from typing import Any

from common import publish, quietly, run_parts, victoria_demand  # isort: skip

import numpy as np
import pandas as pd
from scipy.stats import beta

import distforecasters as df
from distforecasters import datasets
from distforecasters.metrics import AmplitudeDistance, FunctionalL2, SampleCRPS

SEEDS = range(10)
CURVE_MODELS = {
    "`CurveForecaster`": df.CurveForecaster(),
    "`ShapePreservingForecaster`": df.ShapePreservingForecaster(),
    "the paper's baseline": df.preset("functional-ar-paper"),
    "the paper's method": df.preset("shape-preserving-paper"),
}


def _last_third(model: Any, y: Any) -> float:
    """The one-step error after one fit: the L² distance of curves, or else the CRPS."""
    later = y[-len(y) // 3 :]
    model.fit(y[: -len(later)]).update(later, update_params=False)
    steps = np.arange(1 - len(later), 1)
    if hasattr(model, "predict_distribution"):
        return SampleCRPS()(later, model.predict_proba(steps))
    return FunctionalL2()(later, model.predict(steps))


def shares() -> None:
    samples = df.DensityForecaster("samples"), df.preset("lqd-kalman-paper", observations="samples")
    curves = df.CurveForecaster(), df.preset("functional-ar-paper")
    warped = df.ShapePreservingForecaster(), df.preset("shape-preserving-paper")
    series = df.AutoSeriesForecaster(), df.preset("joint-density-paper")
    weather, demand = datasets.load_seattle_weather(), victoria_demand()
    tasks = [
        ("Flight delays", datasets.load_flight_delays(), samples),
        ("Beta simulation", datasets.make_beta_samples()[0], samples),
        ("Niño 1+2", datasets.load_nino(), curves),
        ("Demand", demand, curves),
        ("Demand", demand, warped),
        ("Warped peaks", datasets.make_warped_curves(), warped),
        ("Seattle high", weather["temp_max"], series),
        ("Seattle rain", weather["precipitation"], series),
    ]
    rows = []
    for name, y, (default, paper) in tasks:
        ours, theirs = (quietly(partial(_last_third, model, y)) for model in (default, paper))
        weights = default.members_["weight"]
        weight = weights.get("joint-density", weights.iloc[0])
        rows.append([name, f"`{type(default).__name__}`", f"{weight:.0%}", f"{theirs / ours:.2f}"])
    header = ["Data", "Default", "Weight of the paper's pipeline", "Preset's error over default's"]
    publish("paper shares", header, rows)


def smoothing() -> None:
    grid = np.linspace(0, 1, 201)[1:-1]
    models = {
        "the paper's settings": df.preset(
            "lqd-kalman-paper", observations="samples", bounds=(0, 1)
        ),
        "defaults": df.DensityForecaster("samples"),
    }
    rows = []
    for name, model in models.items():
        ratios = []
        for seed in SEEDS:
            y, truth = datasets.make_beta_samples(random_state=seed)
            exact, fitted = beta.pdf(grid, truth[["a"]], truth[["b"]]), model.fit(y)
            views = fitted.smoothed_densities(grid), fitted.observed_densities(grid)
            ratios.append(np.divide(*(np.mean((view - exact) ** 2) for view in views)))
        rows.append([name, f"{np.mean(ratios):.2f}", f"{max(ratios):.2f}"])
    publish("paper smoothing", ["Settings", "Mean ratio", "Worst ratio"], rows)


def errors(forecast: pd.DataFrame, actual: pd.DataFrame) -> list[float]:
    return [np.sqrt(np.mean((forecast - actual) ** 2)), AmplitudeDistance()(actual, forecast)]


def on_simulation(model: Any, **settings: float) -> np.ndarray:
    results = []
    for seed in SEEDS:
        y = datasets.make_warped_curves(250, random_state=seed, **settings)
        model.fit(y[:200]).update(y[200:], update_params=False)
        results.append(errors(model.predict(range(-49, 1)), y[200:]))
    return np.mean(results, axis=0)


def on_nino(model: Any) -> np.ndarray:
    y = datasets.load_nino()
    return np.array(errors(pd.concat(model.fit(y[:k]).predict(1) for k in range(36, 61)), y[36:]))


def shapes() -> None:
    tasks = {
        "Simulation": on_simulation,
        "… persistence 0.5": lambda model: on_simulation(model, persistence=0.5),
        "… persistence 0.9": lambda model: on_simulation(model, persistence=0.9),
        "… noise 0.02": lambda model: on_simulation(model, noise=0.02),
        "Niño 1+2": on_nino,
    }
    rows = []
    for task, run in tasks.items():
        results = {name: run(model) for name, model in CURVE_MODELS.items()}
        plain = results.pop("`CurveForecaster`")
        rows += [
            [task, name, *(f"{ratio:.2f}" for ratio in found / plain)]
            for name, found in results.items()
        ]
    publish("paper shapes", ["Data", "Method", "RMSE", "Amplitude distance"], rows)


if __name__ == "__main__":
    run_parts(shares, smoothing, shapes)
