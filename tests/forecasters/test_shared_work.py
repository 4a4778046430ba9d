"""Work that is done once, or in a batch, gives the results of doing it piece by piece."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

import distforecasters as df
from distforecasters._auto.statistics import PastErrors
from distforecasters.dynamics import VAR, KernelRegression
from distforecasters.dynamics._regression.seasonal import SeasonalRegression
from distforecasters.dynamics._regression.sklearn import RegressorDynamics


@pytest.mark.parametrize(
    "dynamics",
    [KernelRegression(7), SeasonalRegression(), RegressorDynamics(Ridge()), VAR()],
    ids=str,
)
def test_a_batch_of_origins_and_scenarios_equals_the_single_forecasts(random, dynamics):
    X = random.normal(size=(150, 2, 6))
    rows = (
        np.abs(X[:, 0]) + X[:, 1] + lfilter([0.3], [1, -0.7], random.normal(size=(150, 6)), axis=0)
    )
    X = X if dynamics.takes_curves else X.mean(axis=2)
    dynamics.fit(rows[:120], X[:120])
    states = [dynamics.track(rows[:end], X[:end]).state for end in (100, 125, 125, 140)]
    ahead = [X[start : start + 9] for start in (100, 125, 3, 140)]
    for together, state, x in zip(
        dynamics.forecast_batch(states, 9, ahead), states, ahead, strict=True
    ):
        alone = dynamics.forecast(state, 9, x)
        np.testing.assert_allclose(together.mean, alone.mean, atol=1e-5)
        np.testing.assert_allclose(together.variance, alone.variance)


def test_a_batch_respects_a_subclass_that_forecasts_in_its_own_way(random):
    class Raised(SeasonalRegression):
        def forecast(self, state, horizon, X=None):
            found = super().forecast(state, horizon, X)
            found.mean[:] += 2
            return found

    y = pd.DataFrame(random.normal(size=(80, 6)))
    own, usual = (
        df.CurveForecaster(dynamics=cls(), partner=False) for cls in (Raised, SeasonalRegression)
    )
    assert (own.fit(y).predict(1) > usual.fit(y).predict(1) + 1).all(axis=None)


def test_folded_origins_at_any_hour_can_share_a_batch(random):
    hours = pd.date_range("2024", periods=24 * 50, freq="h")
    x = lfilter([1], [1, -0.9], random.normal(size=(len(hours), 1)), axis=0)
    y = 3 * np.sin(np.pi * hours.hour.to_numpy() / 12)[:, None] + x + random.normal(size=x.shape)
    model = df.FoldedForecaster().fit(pd.DataFrame(y[:960], hours[:960]), pd.DataFrame(x, hours))
    engine, ends, steps = model._model.engine, (960, 965, 1007), np.array([1, 2, 30, 60])
    states, X = [engine.observe(y[:end], x[:end]) for end in ends], [x[end:][:60] for end in ends]
    for together, state, own in zip(
        engine.forecast_batch(states, steps, X), states, X, strict=True
    ):
        alone = engine.forecast(state, steps, own)
        np.testing.assert_allclose(together.mean, alone.mean, atol=1e-5)
        np.testing.assert_allclose(together.variance, alone.variance, rtol=1e-5)


@pytest.mark.parametrize("cls", [df.JointDensityForecaster, df.AutoSeriesForecaster])
def test_scenarios_that_are_forecast_together_add_the_drivers_variance(random, cls):
    """With y = 3x + e and both standard normal, y has the variance 1 given x, and 10 without it."""
    x = pd.DataFrame({"x": random.normal(size=610)})
    model = cls().fit(3 * x["x"][:600] + random.normal(size=600), x[:600])
    with pytest.warns(UserWarning, match="blank"):
        blank = model.predict_var(range(1, 11), x[600:] * np.nan).to_numpy().mean()
    assert blank == pytest.approx(10, rel=0.25)
    assert model.predict_var(range(1, 11), x[600:]).to_numpy().mean() == pytest.approx(1, rel=0.3)


def test_an_update_adds_its_own_errors_to_those_that_are_kept(random, monkeypatch):
    y = pd.DataFrame(random.normal(size=(60, 80)) + random.normal(size=(60, 1)))
    model = df.DensityForecaster("samples").fit(y[:57])
    before = model._period_errors().curves
    monkeypatch.delattr(PastErrors, "of")  # so that the past cannot be forecast again
    last = model.update(y[57:59], update_params=False).predict_distribution(1)
    model.update(y[59:], update_params=False).predict_statistic("p90", 1)
    after = model._period_errors().curves
    np.testing.assert_array_equal(after[:-3], before)
    assert np.median(after[-1]) == pytest.approx(
        np.median(y.iloc[59] - last.mean().to_numpy().item()) / last.var().to_numpy().item() ** 0.5,
        abs=0.25,
    )


@pytest.mark.parametrize("persistence", [0.9, 1.0])
def test_a_far_step_is_the_same_whether_or_not_the_steps_before_are_asked_for(random, persistence):
    model = df.JointDensityForecaster().fit(
        pd.Series(lfilter([1], [1, -persistence], random.normal(size=800)))
    )
    alone, among = (
        model.predict_quantiles(fh, alpha=[0.1, 0.5, 0.9]).to_numpy()[-1]
        for fh in ([4000], np.arange(400, 4001, 400))
    )
    assert 0 < np.abs(alone - among).max() < 0.15 * np.ptp(among)


@pytest.mark.slow
def test_compiling_is_announced_once_and_a_cached_run_is_silent(tmp_path):
    code = "import distforecasters as df; df.LastPeriodForecaster().fit(df.datasets.load_nino())"
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, check=True)
        for _ in "ab"
    ]
    assert [run.stderr.count(b"compiling") for run in runs] == [1, 0]
