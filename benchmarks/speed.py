"""Speed and memory beside peers: python benchmarks/speed.py [densities drivers joint ...]"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

from common import megabytes, publish, run_parts, seconds, victoria_demand  # isort: skip

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.signal import lfilter
from scipy.stats import gaussian_kde
from sktime.split import ExpandingWindowSplitter

import distforecasters as df
from distforecasters import datasets
from distforecasters.bases import BSplineBasis
from distforecasters.dynamics import StateSpace
from distforecasters.gains import KalmanGain
from distforecasters.reducers import FPCA
from distforecasters.registration import ElasticRegistration, FdasrsfRegistration
from distforecasters.transformers import LQD

SCALING = ["Size", "Seconds", "Peak MB"]


def scaling(label: str, work: Any) -> list[str]:
    return [label, f"{seconds(work):.3f}", f"{megabytes(work):.0f}"]


def race(label: str, ours: float, theirs: float) -> list[str]:
    return [label, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"]


def densities() -> None:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    def ours(y: pd.DataFrame) -> None:
        stages = {"reducer": FPCA(10), "dynamics": StateSpace("level")}
        df.DensityForecaster("samples", **stages).fit(y).predict_density(1)

    def peer(y: pd.DataFrame) -> None:
        """The same pipeline. Only the estimates and the state-space models are the peers' own."""
        grid = np.linspace(0, 1, 257)
        estimates = np.array([gaussian_kde(row)(grid) for row in y.to_numpy()])
        lqd = LQD().fit(estimates, grid)
        curves = lqd.transform(estimates)
        fpca = FPCA(10).fit(curves, grid)
        fits = [UnobservedComponents(s, "llevel").fit(disp=False) for s in fpca.transform(curves).T]
        lqd.inverse_transform(fpca.inverse_transform(np.array([f.forecast(1) for f in fits]).T))

    sizes = [(500, 300), (5000, 300), (500, 3000)]
    data = [datasets.make_beta_samples(*size)[0] for size in sizes]
    row = race(
        "500 periods of 300 samples",
        seconds(partial(ours, data[0]), 7),
        seconds(partial(peer, data[0])),
    )
    publish(
        "speed densities", ["Fit and forecast", "Ours, s", "scipy + statsmodels, s", "Ratio"], [row]
    )
    rows = [
        scaling(f"{n:,} periods of {m:,} samples", partial(ours, y))
        for (n, m), y in zip(sizes, data, strict=True)
    ]
    publish("scaling densities", SCALING, rows)


def first_call() -> list[float]:
    """Seconds for the first registration in a new process, with an empty cache and a full one."""
    code = (
        "import time, numpy; from distforecasters.registration import ElasticRegistration;"
        "start = time.perf_counter(); ElasticRegistration().fit(numpy.eye(9));"
        "print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        return [
            float(subprocess.check_output([sys.executable, "-c", code], env=settings)) for _ in "ab"
        ]


def narrow_peaks(seed: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """24 curves with four narrow peaks, and their strong, smooth, centred warps."""
    random, grid = np.random.default_rng(seed), np.linspace(0, 1, 101)
    waves = np.cos(np.pi * np.outer([1, 2, 3], grid[1:] - 0.005))
    warps = np.pad(
        np.exp(random.normal(0, [0.5, 0.35, 0.2], (24, 3)) @ waves).cumsum(1), [(0, 0), (1, 0)]
    )
    warps /= warps[:, -1:]
    for _ in range(5):
        warps = np.interp(warps, warps.mean(axis=0), grid)
    peaks = np.exp(-0.5 * ((warps[..., None] - [0.2, 0.4, 0.6, 0.8]) / 0.03) ** 2)
    curves = np.matvec(peaks, random.normal([1, 0.8, 1.2, 0.9], 0.1, (24, 4)))
    return curves + random.normal(0, noise, curves.shape), warps


def alignment() -> None:
    def judge(method: Any, seed: int, noise: float, repeats: int) -> list[float]:
        curves, warps = narrow_peaks(seed, noise)
        whole = seconds(partial(method.fit, curves), repeats)
        one_pass = seconds(partial(method.transform, curves), repeats)
        error = np.sqrt(np.mean((method.warps_ - warps) ** 2))
        return [error, method.amplitudes_.var(axis=0).mean(), whole, one_pass]

    rows = []
    for noise in (0.0, 0.03):
        ours, theirs = (
            np.mean([judge(method, seed, noise, repeats) for seed in range(3)], axis=0)
            for method, repeats in [(ElasticRegistration(n_jobs=1), 3), (FdasrsfRegistration(), 1)]
        )
        exactness, speeds = (ours / theirs)[:2], (theirs / ours)[2:]
        rows.append([noise, *(f"{r:.2f}" for r in exactness), *(f"{r:.0f}" for r in speeds)])
    header = ["Noise", "Error of the warps", "Variance left", "Times faster, whole", "One pass"]
    publish("hard registration", header, rows)


def registration() -> None:
    import fdars
    import fdasrsf

    def reference(curves: np.ndarray) -> tuple[float, float]:
        result = fdasrsf.fdawarp(curves.T.copy(), np.linspace(0, 1, curves.shape[1]))
        return seconds(partial(result.srsf_align, verbose=False), 1), result.fn.var(axis=1).mean()

    demand, grid, rows = victoria_demand(), np.linspace(0, 1, 101), []
    sets = {
        "simulated": datasets.make_warped_curves(96).to_numpy(),
        "demand": np.array(
            [np.interp(grid, np.linspace(0, 1, 48), day) for day in demand.to_numpy()[:96]]
        ),
    }
    for name, curves in sets.items():
        slow, variance = reference(curves)
        methods = {
            "ours": lambda c=curves: ElasticRegistration(n_jobs=1).fit(c).amplitudes_,
            "ours, two threads": lambda c=curves: ElasticRegistration(n_jobs=2).fit(c).amplitudes_,
            "fdars `karcher_mean`": lambda c=curves: fdars.alignment.karcher_mean(c.copy(), grid)[
                "aligned_data"
            ],
        }
        rows.append([name, "fdasrsf `srsf_align`", f"{slow:.3f}", "1", "1.00"])
        for method, work in methods.items():
            taken, left = seconds(work, 5 if "ours" in method else 1), work().var(axis=0).mean()
            rows.append(
                [name, method, f"{taken:.3f}", f"{slow / taken:.0f}", f"{left / variance:.2f}"]
            )
    publish(
        "speed registration", ["Curves", "Method", "Seconds", "Times faster", "Variance left"], rows
    )
    publish(
        "first call", ["Compiling, s", "From the cache, s"], [[f"{t:.1f}" for t in first_call()]]
    )

    def fit(y: pd.DataFrame) -> None:
        df.ShapePreservingForecaster(progress=False).fit(y)

    sets = {"demand": demand, "simulated": datasets.make_warped_curves(365, 48)}
    rows = [
        race(name, seconds(partial(fit, y), 5), reference(y.to_numpy())[0])
        for name, y in sets.items()
    ]
    publish(
        "speed shape",
        ["365 curves of 48 points", "Our whole fit, s", "One fdasrsf registration, s", "Ratio"],
        rows,
    )
    sizes = [(365, 48), (3650, 48), (365, 1440)]
    rows = [
        scaling(f"{n:,} curves of {m:,} points", partial(fit, datasets.make_warped_curves(n, m)))
        for n, m in sizes
    ]
    publish("scaling shape", SCALING, rows)


def joint() -> None:
    from statsmodels.tsa.arima.model import ARIMA

    random = np.random.default_rng(0)
    x, y = random.beta(2, 2, (2, 1_000_000))

    def ours(count: int) -> np.ndarray:
        stages = BSplineBasis(30, (0, 1)), BSplineBasis(40, (0, 1)), KalmanGain(1e-5)
        forecaster = df.JointDensityForecaster("x", None, *stages)
        return forecaster.fit(pd.Series(y[:count]), pd.DataFrame({"x": x[:count]})).coefficients_

    def literal() -> None:
        phi, psi = (BSpline(np.arange(-3, n + 1) / (n - 3), np.eye(n), 3) for n in (30, 40))
        theta, gain = np.zeros((30, 40)), 1.0
        for first, second in zip(x, y, strict=True):
            theta += gain * (np.outer(phi(first), psi(second)) - theta)
            gain = (gain + 1e-5) / (gain + 1e-5 + 1)
        np.testing.assert_allclose(theta, ours(len(x)), atol=1e-12)

    time = np.arange(9500)
    daily = lfilter([1, 0.3], [1, -0.6, -0.1], random.normal(size=9500))
    daily = pd.Series(daily + 2 * np.sin(2 * np.pi * time / 365.25))
    tuning = seconds(lambda: df.JointDensityForecaster().fit(daily))
    rows = [
        race(
            "A million rows at fixed settings; a NumPy loop",
            seconds(partial(ours, len(x))),
            seconds(literal, 1),
        ),
        race(
            "Default tuning on 9,500 rows; one ARMA(2,2) in statsmodels",
            tuning,
            seconds(ARIMA(daily, order=(2, 0, 2)).fit),
        ),
    ]
    hours = pd.DataFrame(lfilter([1], [1, -0.95], random.normal(0, 1.3, (12_744, 4)), axis=0))
    power = np.tanh(np.hypot(hours[0], hours[1]) / 6) ** 3
    power += lfilter([1], [1, -0.8], random.normal(0, 0.08, len(hours)))
    wind, levels = df.JointDensityForecaster(), list(np.arange(1, 100) / 100)
    fitting = seconds(lambda: wind.fit(power[:-744], hours))
    asking = seconds(lambda: wind.predict_quantiles(range(1, 745), alpha=levels))
    rows.append(
        race("99 quantiles of 744 hours; their own fit, with four drivers", asking, fitting)
    )
    publish("speed joint", ["Task; peer", "Ours, s", "Peer, s", "Ratio"], rows)
    rows = [scaling(f"Fit {count:,} rows", partial(ours, count)) for count in (100_000, 1_000_000)]
    fitted = df.JointDensityForecaster().fit(daily[:5000])
    for count in (200, 2000):
        roll = partial(
            fitted.update_predict,
            daily[5000 : 5000 + count],
            ExpandingWindowSplitter(1, 1),
            None,
            False,
        )
        rows.append(scaling(f"`update_predict`, {count:,} steps", roll))
    publish("scaling joint", SCALING, rows)


def drivers() -> None:
    from sklearn.linear_model import LassoLarsIC

    def market(n_days: int) -> tuple[pd.Series, pd.DataFrame]:
        """Hourly prices that rise ever faster with load less wind, and spike now and then."""
        random, hours = (
            np.random.default_rng(0),
            pd.date_range("2020", periods=24 * n_days, freq="h"),
        )
        load, wind, noise = lfilter([1], [1, -0.97], random.normal(0, 0.25, (3, len(hours))))
        load += 2 * np.sin(np.pi * hours.hour / 24) ** 2 - (hours.dayofweek > 4)
        price = 30 + 6 * (load - wind) + np.exp(load - wind) / 2 + 3 * noise
        price += random.standard_t(3, len(hours))
        return pd.Series(price, hours), pd.DataFrame({"load": load, "wind": wind}, hours)

    def ours(y: pd.Series, X: pd.DataFrame) -> None:
        df.FoldedForecaster(df.CurveForecaster(progress=False), "D").fit(y, X)

    def peer(y: pd.Series, X: pd.DataFrame) -> None:
        prices, days = y.to_numpy().reshape(-1, 24), np.arange(7, len(y) // 24)
        blocks = [prices[days - lag] for lag in (1, 2, 3, 7)]
        blocks += [X.to_numpy().reshape(-1, 48)[days - lag] for lag in (0, 1, 7)]
        features = np.hstack([*blocks, np.eye(7)[days % 7]])
        features = (features - features.mean(axis=0)) / features.std(axis=0)
        for hour in range(24):
            LassoLarsIC(max_iter=2500).fit(features, prices[days, hour])

    data = market(4 * 364)
    times = seconds(partial(ours, *data), 9), seconds(partial(peer, *data))
    row = race("Four years of hourly prices, two drivers", *times)
    publish("speed drivers", ["Fit", "Ours, s", "Lasso per hour, s", "Ratio"], [row])
    rows = [scaling(f"{n} years", partial(ours, *market(n * 364))) for n in (2, 4, 40)]
    publish("scaling drivers", SCALING, rows)


def auto() -> None:
    delays, demand = datasets.load_flight_delays(), victoria_demand()
    tasks = [
        (
            "`AutoDensityForecaster`, flight delays",
            df.AutoDensityForecaster("samples"),
            df.DensityForecaster("samples"),
            delays,
        ),
        (
            "`AutoCurveForecaster`, demand",
            df.AutoCurveForecaster(),
            df.ShapePreservingForecaster(),
            demand,
        ),
    ]
    rows = []
    for label, combined, slowest, y in tasks:
        whole, one = (seconds(lambda f=f, y=y: f.fit(y).predict(1), 7) for f in (combined, slowest))
        rows.append([label, f"{whole:.3f}", f"{one:.3f}", f"{whole / one:.1f}"])
    publish("speed auto", ["Fit and forecast", "Seconds", "Slowest candidate, s", "Ratio"], rows)


if __name__ == "__main__":
    run_parts(densities, drivers, registration, alignment, joint, auto)
