"""The plugin with the real model, which is downloaded by name."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from chronos import Chronos2Pipeline
from distforecasters_pretrained import Chronos, ChronosDynamics, _network
from scipy import stats

import distforecasters as df
from distforecasters.cli import main
from distforecasters.testing import check_component

BOTH, LEVELS = [True, "chronos"], [0.1, 0.5, 0.9]


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def passes(monkeypatch):
    """The number of tasks in each pass of the model."""
    sizes, run = [], _network.Network._run

    def counted(network, tasks, levels):
        sizes.append(len(tasks))
        return run(network, tasks, levels)

    monkeypatch.setattr(_network.Network, "_run", counted)
    return sizes


def seasonal(random, count=120):
    return pd.Series(5 * np.sin(np.arange(count) * np.pi / 6) + random.normal(size=count))


def test_alone_it_gives_the_quantiles_of_the_makers_pipeline(random):
    x = random.normal(size=126)
    y, X = seasonal(random) + 2 * x[:120], pd.DataFrame({"x": x})
    model = df.AutoSeriesForecaster(["chronos"], screen=False).fit(y, X[:120])
    given = {
        "target": y.to_numpy(),
        "past_covariates": {"x": x[:120]},
        "future_covariates": {"x": x[120:]},
    }
    theirs = Chronos2Pipeline.from_pretrained("amazon/chronos-2").predict_quantiles(
        [given], 6, LEVELS
    )[0][0][0]
    np.testing.assert_allclose(
        model.predict_quantiles(range(1, 7), X[120:], LEVELS), theirs, atol=0.05
    )
    with pytest.warns(UserWarning, match="blank"):
        unknown = model.predict_var(1, X[120:] * np.nan).to_numpy().item()
    assert unknown > 2 * model.predict_var(1, X[120:]).to_numpy().item()


def test_a_huge_offset_loses_no_precision(random):
    y = seasonal(random)
    small, large = (
        df.AutoSeriesForecaster(["chronos"]).fit(y + c).predict(3) - c for c in (0, 1e10)
    )
    np.testing.assert_allclose(small, large, atol=0.01)


def test_drifting_samples_are_followed(random):
    y = pd.DataFrame(random.normal(size=(50, 300)) + 0.3 * np.arange(50)[:, None])
    forecast = df.AutoDensityForecaster("samples", ["chronos"]).fit(y).predict_distribution([4])
    np.testing.assert_allclose(
        forecast.quantile(LEVELS).to_numpy()[0], stats.norm(0.3 * 53).ppf(LEVELS), atol=0.25
    )


def test_samples_keep_their_bounds_and_their_mass_at_zero(random):
    y = pd.DataFrame(random.beta(5, 1, (40, 200)) * (random.random((40, 200)) > 0.3))
    model = df.AutoDensityForecaster("samples", ["chronos"], bounds=(0, 1)).fit(y)
    low, third, high = (
        model.predict_distribution([1]).quantile([1e-6, 0.27, 1 - 1e-6]).to_numpy()[0]
    )
    assert low == third == 0 and high <= 1
    assert model.predict_distribution([1]).quantile([0.35]).to_numpy().item() > 0


def test_a_density_that_presses_on_the_end_of_its_grid_gets_no_spike_there():
    grid = np.linspace(0, 1, 41)
    y = pd.DataFrame([stats.beta(1, b).pdf(grid) for b in np.linspace(2, 5, 41)], columns=grid)
    forecast = df.AutoDensityForecaster(candidates=["chronos"]).fit(y[:40]).predict(1).to_numpy()[0]
    assert np.trapezoid(np.abs(forecast - y.iloc[40]), grid) < 0.06


@pytest.mark.parametrize("width", [12, 130], ids=["end to end", "point by point"])
def test_curves_follow_a_driver(random, width):
    points, x = np.linspace(0, 1, width, endpoint=False), 0.3 * random.normal(size=(201, 1))
    means = np.sin(2 * np.pi * points) + x + 9 * points * (width > 100)
    x[-1] += 0.5 - x[-1]
    means[-1] += 0.5 - means[-1, 0]
    y, X = pd.DataFrame(means + 0.03 * random.normal(size=means.shape)), pd.DataFrame(x)
    model = df.AutoCurveForecaster(["chronos"], screen=False).fit(y[:200], X[:200])
    assert np.abs(model.predict(1, X[200:]).to_numpy() - means[-1]).mean() < 0.2
    assert model.simulate(2, pd.DataFrame([0.0, 0.0], [200, 201]), n_paths=3).notna().all(axis=None)


def test_it_joins_the_defaults_and_leaves_their_proportions(random):
    y = pd.DataFrame(
        random.normal(size=(40, 50)) + 0.3 * random.normal(size=(40, 1)).cumsum(axis=0)
    )
    usual, both = (
        df.DensityForecaster("samples", partner=p).fit(y).members_["weight"] for p in (None, BOTH)
    )
    assert 0.1 < both["Chronos"] < 0.9
    np.testing.assert_allclose(both[usual.index] / (1 - both["Chronos"]), usual)


def test_a_panel_takes_one_pass_and_gives_each_series_own_forecast(random, passes):
    y = pd.concat({k: seasonal(random, 40 + 9 * k).to_frame("y") for k in range(5)})
    together = df.AutoSeriesForecaster(["chronos"]).fit(y).predict([1, 2])
    assert passes == [5]
    np.testing.assert_allclose(
        together.loc[1],
        df.AutoSeriesForecaster(["chronos"]).fit(y.loc[1]).predict([1, 2]),
        atol=1e-3,
    )


def test_a_step_beyond_the_models_reach_keeps_the_season_and_widens(random):
    model = df.AutoSeriesForecaster(["chronos"]).fit(seasonal(random))
    near, far = model.predict_quantiles([1020, 4080], alpha=LEVELS).to_numpy()
    assert far[1] == pytest.approx(near[1], abs=0.01) and np.ptp(far) == pytest.approx(
        2 * np.ptp(near), rel=0.02
    )


def test_dynamics_forecast_a_cycle_of_scores_and_follow_updates(random):
    wave = np.sin(np.arange(64) * np.pi / 4)[:, None] * np.linspace(1, 2, 8)
    y = pd.DataFrame(wave + 0.05 * random.normal(size=wave.shape))
    model = df.CurveForecaster(dynamics="chronos").fit(y[:58]).update(y[58:61], update_params=False)
    np.testing.assert_allclose(model.predict([1, 2, 3]), wave[61:], atol=0.3)


def test_a_saved_forecaster_holds_the_revision_and_not_the_weights(random, tmp_path):
    model = df.AutoSeriesForecaster(["chronos"]).fit(seasonal(random))
    saved = pickle.dumps(model)
    assert len(saved) < 100_000 and re.search(rb"[0-9a-f]{40}", saved)
    (tmp_path / "model").write_bytes(saved)
    code = "import pickle, sys; m = pickle.load(open('model', 'rb'))\n"
    code += "assert 'chronos' not in sys.modules\n"
    output = subprocess.check_output(
        [sys.executable, "-c", code + "print(m.predict(1).iloc[0])"], cwd=tmp_path
    )
    assert float(output) == pytest.approx(model.predict(1).iloc[0], abs=1e-4)


def test_a_folder_serves_as_the_model_and_is_loaded_once(random, tmp_path, monkeypatch):
    y, loads, load = seasonal(random), [], _network.Network._load
    expected = df.AutoSeriesForecaster(["chronos"]).fit(y).predict(1)
    Chronos2Pipeline.from_pretrained("amazon/chronos-2").save_pretrained(tmp_path)
    monkeypatch.setattr(_network, "_LOADED", {})
    monkeypatch.setattr(_network.Network, "_load", lambda self: loads.append(self) or load(self))
    for _ in range(2):
        np.testing.assert_allclose(
            df.AutoSeriesForecaster([Chronos(tmp_path)]).fit(y).predict(1), expected
        )
    assert len(loads) == 1


def test_an_earlier_model_serves_too(random):
    y = seasonal(random)
    forecast = (
        df.AutoSeriesForecaster([Chronos("amazon/chronos-bolt-tiny")]).fit(y).predict(range(1, 13))
    )
    assert np.abs(forecast - 5 * np.sin(np.arange(12) * np.pi / 6)).mean() < 1


def test_what_is_lacking_is_named_and_stops_the_fit(random, tmp_path, monkeypatch):
    y = seasonal(random, 30)
    for member, advice in [
        (Chronos(tmp_path), "must hold a Chronos model"),
        (Chronos(tmp_path / "absent"), "Check the name.*copy the model to a folder"),
        (Chronos(device="abacus"), "Set device='cpu'"),
    ]:
        with pytest.raises(OSError, match=advice):
            df.AutoSeriesForecaster([True, member]).fit(y)
    monkeypatch.setattr(_network, "_LOADED", {})
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="pip install torch"):
        df.AutoSeriesForecaster(BOTH).fit(y)


@pytest.mark.parametrize("flags", ["--model chronos", "--set candidates=true,chronos"])
def test_the_command_line(random, tmp_path, capsys, flags):
    y = seasonal(random, 60).set_axis(pd.date_range("2020", periods=60, freq="MS"))
    y.rename("y").rename_axis("month").to_csv(tmp_path / "y.csv")
    assert main(["forecast", str(tmp_path / "y.csv"), "--explain", *flags.split()]) == 0
    assert "chronos" in capsys.readouterr().err


@pytest.mark.parametrize("cls", [Chronos, ChronosDynamics])
def test_the_contract(cls):
    check_component(cls)


def test_the_manuals_page_runs():
    page = (Path(__file__).parents[3] / "docs" / "pretrained.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```$", page, re.DOTALL | re.MULTILINE)), names)
    assert "Chronos" in names["both"].members_.index
