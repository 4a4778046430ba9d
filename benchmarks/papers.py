"""The papers' own comparisons: python benchmarks/papers.py"""

from typing import Any

from common import publish  # isort: skip

import numpy as np
import pandas as pd
from scipy.stats import beta

import distforecasters as df
from distforecasters import datasets
from distforecasters.dynamics import VAR, StateSpace, SwitchingVAR
from distforecasters.metrics import AmplitudeDistance
from distforecasters.phase import MarkovWarping
from distforecasters.reducers import FPCA
from distforecasters.registration import ElasticRegistration

SEEDS = range(10)
CURVE_MODELS = {
    "`CurveForecaster`": df.CurveForecaster(),
    "`ShapePreservingForecaster`": df.ShapePreservingForecaster(),
    "the paper's baseline": df.CurveForecaster(
        dynamics=VAR(shrinkage=0, sp=None), last_value=False
    ),
    "the paper's method": df.ShapePreservingForecaster(
        registration=ElasticRegistration(penalty=0, smoothing=0),
        phase=MarkovWarping(n_phase_states=3, n_amplitude_states=2),
        dynamics=SwitchingVAR(shrinkage=0, sp=None),
        last_value=False,
    ),
}


def smoothing() -> None:
    grid, stages = (
        np.linspace(0, 1, 201)[1:-1],
        {"reducer": FPCA(10), "dynamics": StateSpace("level", sp=None)},
    )
    models = {
        "the paper's settings": df.DensityForecaster(
            "samples", support="fixed", bounds=(0, 1), **stages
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
    smoothing()
    shapes()
