"""Size and power of the tests, and when each reducer helps: python benchmarks/diagnostics.py"""

from collections.abc import Callable
from functools import partial
from typing import Any

from common import publish, run_parts, victoria_demand  # isort: skip

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import distforecasters as df
from distforecasters import datasets, diagnostics
from distforecasters.reducers import FPCA, PLS, DynamicFPCA

RUNS, PERIODS = 400, 150
GRID = np.linspace(0, 1, 24)
MODES = np.cos(np.pi * np.outer(np.arange(8), GRID))
Random = np.random.Generator


def steady(random: Random, persistence: float, *shape: int) -> np.ndarray:
    return lfilter([1], [1, -persistence], random.normal(size=(shape[0] + 50, *shape[1:])), 0)[50:]


def curves(persistence: float, random: Random, count: int = PERIODS) -> pd.DataFrame:
    return pd.DataFrame(steady(random, persistence, count, 8) / np.arange(1, 9) @ MODES)


def spells(random: Random) -> pd.DataFrame:
    return curves(0, random) * np.exp(0.25 * steady(random, 0.9, PERIODS, 1))


def samples(persistence: float, random: Random, count: int = PERIODS) -> pd.DataFrame:
    """From 5 to 100 skewed draws in each period."""
    draws = random.lognormal(0.2 * steady(random, persistence, count, 1), 1, (count, 100))
    return pd.DataFrame(draws).where(np.arange(100) < random.integers(5, 101, (count, 1)))


def densities(persistence: float, random: Random) -> pd.DataFrame:
    return pd.DataFrame(
        stats.norm.pdf(GRID, 0.5 + 0.03 * steady(random, persistence, PERIODS, 1), 0.1)
    )


def rate(test: Callable[[Any], Any], simulate: Callable[[Random], Any], runs: int = RUNS) -> str:
    found = [test(simulate(np.random.default_rng(seed))) for seed in range(runs)]
    return f"{np.mean(np.hstack([result.pvalue for result in found]) <= 0.05):.1%}"


def tests() -> None:
    def losses(gap: float, persistence: float, random: Random) -> Any:
        return steady(random, persistence, 30) + gap, np.zeros(30)

    def monitor(kind: str, change: float, y: pd.DataFrame) -> pd.DataFrame:
        """Usual periods are all judged; a changed one is the last."""
        forecaster = df.CurveForecaster() if kind == "curves" else df.DensityForecaster(kind)
        y.iloc[-1] = y.iloc[-1] + change if kind == "curves" else y.iloc[-1] * (1 + change)
        judged = diagnostics.surprise(forecaster.fit(y[:PERIODS]), y[PERIODS:])
        return judged[-1:] if change else judged

    def row(
        test: Any, usual: str, null: Any, other: str = "", alternative: Any = None
    ) -> list[str]:
        name = getattr(test, "func", test).__name__
        return [f"`{name}`", usual, rate(test, null), other, other and rate(test, alternative)]

    def diebold_mariano_test(pair: Any) -> Any:
        return diagnostics.diebold_mariano_test(*pair)

    def fitted(forecaster: Any) -> Any:
        return lambda random: forecaster.clone().fit(curves(0.5, random))

    def stepping(random: Random) -> pd.DataFrame:
        return curves(0, random) + (np.arange(PERIODS) > PERIODS / 2)[:, None]

    noise, level = diagnostics.white_noise_test, diagnostics.stationarity_test
    on = {kind: partial(noise, observations=kind) for kind in ("samples", "densities")}
    good, poor, p = fitted(df.CurveForecaster()), fitted(df.PastMeanForecaster("curves")), partial
    rows = [
        row(noise, "independent curves", p(curves, 0), "persistence 0.3", p(curves, 0.3)),
        row(noise, "… in calm and wild spells", spells),
        row(on["samples"], "5 to 100 samples", p(samples, 0), "persistence 0.5", p(samples, 0.5)),
        row(on["densities"], "densities", p(densities, 0), "persistence 0.3", p(densities, 0.3)),
        row(noise, "a good model's errors", good, "the past mean's errors", poor),
        row(level, "independent curves", p(curves, 0), "a step of one deviation", stepping),
        row(level, "persistence 0.5", p(curves, 0.5), "a random walk", p(curves, 1)),
        row(level, "persistence 0.8", p(curves, 0.8)),
        row(p(level, observations="samples"), "samples", p(samples, 0.5), "a walk", p(samples, 1)),
        row(
            diebold_mariano_test,
            "30 origins",
            p(losses, 0, 0),
            "a gap of 0.7 deviations",
            p(losses, 0.7, 0),
        ),
        row(diebold_mariano_test, "… with persistence 0.5", p(losses, 0, 0.5)),
    ]
    for kind, simulate, change, other in [
        ("curves", p(curves, 0.5, count=200), 4, "a shift of 4 deviations"),
        ("samples", p(samples, 0.5, count=200), 2, "draws three times as large"),
    ]:
        size, power = (rate(p(monitor, kind, each), simulate, 60) for each in (0, change))
        rows.append(["`surprise`", kind, size, other, power])
    publish(
        "size and power", ["Test", "Nothing there", "Alarms", "Something there", "Alarms"], rows
    )


def reducers() -> None:
    def hidden(persistence: float) -> pd.DataFrame:
        """Three large directions of noise, and a smaller one that can be forecast."""
        random = np.random.default_rng(0)
        signal = steady(random, persistence, 1000, 1) * np.sqrt(1 - persistence**2)
        return pd.DataFrame(np.hstack([random.normal(0, 1.2, (1000, 3)), signal]) @ MODES[1:5])

    def error(y: pd.DataFrame, reducer: Any) -> float:
        start = 2 * len(y) // 3
        model = df.CurveForecaster(reducer, "var", last_value=False).fit(y[:start])
        forecast = model.update(y[start:], update_params=False).predict(
            range(start + 1 - len(y), 1)
        )
        return float(np.sqrt(np.mean((forecast - y[start:]).to_numpy() ** 2)))

    sets = {
        "a small direction persists": hidden(0.9),
        "a small direction alternates": hidden(-0.9),
        "Niño 1+2": datasets.load_nino(),
        "Demand": victoria_demand(),
    }
    rows = []
    for name, y in sets.items():
        options = [cls(2) for cls in (FPCA, DynamicFPCA, PLS)] + [DynamicFPCA(), PLS()]
        rows.append([name, *(f"{error(y, each) / error(y, FPCA()):.2f}" for each in options)])
    header = ["`FPCA(2)`", "`DynamicFPCA(2)`", "`PLS(2)`", "`DynamicFPCA()`", "`PLS()`"]
    publish("reducers", ["Data", *header], rows)


if __name__ == "__main__":
    run_parts(tests, reducers)
