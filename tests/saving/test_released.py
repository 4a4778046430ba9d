"""Saved models. Run this file to add the fixtures of a new format; never rewrite older ones."""

import lzma
import pickle
import subprocess
import sys
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from sktime.base import load

import distforecasters as df
from distforecasters import datasets, registry
from distforecasters._saving import format as _saving
from distforecasters.cli import main

FOLDER = Path(__file__).resolve().parent.parent / "saved"


def behaviour(forecaster, later):
    """Forecasts as saved, in sample too, and after an update."""
    first = forecaster.predict_interval([0, 1, 3])
    return np.vstack([first, forecaster.update(later, update_params=False).predict_interval([1])])


def as_rows(forecaster, values):
    """The values, labelled as the periods after the cutoff."""
    rows = forecaster.predict(len(values))
    rows.iloc[:] = values
    return rows


def test_a_newer_format_is_refused(examples, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_saving, "FORMAT", _saving.FORMAT + 1)
        saved = df.CurveForecaster().fit(examples("curves")).save()
    with pytest.raises(ValueError, match="Upgrade distforecasters"):
        load(saved)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.xz")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_released_models_open_whole(path):
    content = lzma.decompress(path.read_bytes())
    if path.parent.name == "format-1" and b"pyarrow" in content and not find_spec("pyarrow"):
        with pytest.raises(ModuleNotFoundError, match="pip install pyarrow"):
            pickle.loads(content)
        return
    forecaster, later, expected = pickle.loads(content)
    if path.parent.name != "format-1":  # the rows to come are stored without pandas too
        later = as_rows(forecaster, later)
    assert type(forecaster).__name__ in forecaster.summary()
    if hasattr(forecaster, "smoothed_scores"):
        assert forecaster.smoothed_scores().xs("mean", axis=1, level=1).notna().all(axis=None)
    np.testing.assert_allclose(behaviour(forecaster, later), expected, rtol=1e-5, atol=1e-7)
    assert np.isfinite(forecaster.update(later, update_params=True).predict(1)).all(axis=None)


@pytest.mark.parametrize("name", ["mean", "auto-density"])
def test_a_model_without_calibration_forecasts_its_first_period(name):
    with lzma.open(FOLDER / "format-2" / f"{name}.pickle.xz") as file:
        forecaster = pickle.load(file)[0]
    first = 1 - forecaster._model.history.length
    bands = forecaster.predict_interval([first, 0])
    assert np.isfinite(bands).all(axis=None)
    np.testing.assert_allclose(bands[1:], forecaster.predict_interval([0]))


@pytest.mark.parametrize("job", sorted(FOLDER.glob("*/job")), ids=lambda path: path.parent.name)
def test_released_jobs_go_on(job, tmp_path):
    (model := tmp_path / "model").write_bytes(lzma.decompress((job / "model.xz").read_bytes()))
    assert main(["update", str(model), str(job / "new.csv"), "--out", str(tmp_path / "f.csv")]) == 0
    found, expected = map(pd.read_csv, [tmp_path / "f.csv", job / "forecast.csv"])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_a_format_1_model_opens_in_a_process_that_has_imported_nothing():
    code = "import lzma, pickle, sys; print(pickle.load(lzma.open(sys.argv[1]))[0].cutoff[0])"
    path = FOLDER / "format-1" / "functional-ar.pickle.xz"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "25"


def test_every_forecaster_has_a_fixture_of_the_current_format():
    names = {
        entry.name for entry in registry.entries("forecaster") if entry.package == "distforecasters"
    }
    assert {
        path.name.split(".")[0] for path in FOLDER.glob(f"format-{_saving.FORMAT}/*.xz")
    } == names


def write_fixtures():
    curves = datasets.make_warped_curves(28, 12).round(3) + 0.1
    samples = datasets.make_beta_samples(14, 8)[0].round(3)
    series = datasets.load_seattle_weather()["temp_max"][:60]
    warping = {"registration__penalty": 0.1, "phase__n_phase_states": 2}
    models = {
        "lqd-kalman": (df.DensityForecaster("samples", n_points=17, n_scenarios=8), samples),
        "functional-ar": (df.CurveForecaster(), curves),
        "shape-preserving": (df.ShapePreservingForecaster().set_params(**warping), curves[:16]),
        "joint-density": (df.JointDensityForecaster(), series),
        "folded": (df.FoldedForecaster(), series),
        "auto-density": (df.AutoDensityForecaster(), curves[:12]),
        "auto-curve": (df.AutoCurveForecaster(), curves[:18]),
        "auto-series": (df.AutoSeriesForecaster(), series),
        "smoothing": (df.SmoothingForecaster("samples"), (8 * samples).round()),
        "last": (df.LastPeriodForecaster("samples"), samples[:5]),
        "mean": (df.PastMeanForecaster(), curves.set_axis(pd.date_range("2024", periods=28))),
    }
    shop = series.set_axis(pd.bdate_range("2024", periods=60, freq="C", weekmask="1111110").values)
    pools = [
        df.CurveForecaster().pretrain(
            pd.concat({1: curves, 2: 2 * curves[::-1].set_axis(curves.index)})
        ),
        df.SmoothingForecaster("samples").pretrain(pd.concat({1: samples, 2: 3 * samples})),
        df.AutoSeriesForecaster().pretrain(pd.concat({k: series.to_frame() + k for k in range(3)})),
    ]
    models |= {
        "auto-series.pretrained": (pools[2], series[:18]),
        "folded.open-six-days": (df.FoldedForecaster(), shop),
        "functional-ar.pretrained": (pools[0], curves[:6]),
        "smoothing.pretrained": (pools[1], samples[:5]),
    }
    folder = FOLDER / f"format-{_saving.FORMAT}"
    folder.mkdir(parents=True)  # fails if it exists, so that no released file is rewritten
    for name, (forecaster, y) in models.items():
        expected = behaviour(forecaster.clone().fit(y[:-2]), y[-2:])
        content = pickle.dumps((forecaster.fit(y[:-2]), y[-2:].to_numpy(), expected))
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(content))
    write_job(folder / "job")


def write_job(folder):
    """A pooled panel that the command line saved, the next file, and the forecast after it."""
    folder.mkdir()
    table = datasets.make_meters(2, 16).iloc[:, ::6].round(2)
    table[-1:].to_csv(folder / "new.csv")
    with TemporaryDirectory() as scratch, chdir(scratch):
        table[:-1].to_csv("past.csv")
        flags = "--kind curves --id meter --set pooling=global --quantiles 0.9 --save model"
        main(["forecast", "past.csv", *flags.split()])
        (folder / "model.xz").write_bytes(lzma.compress(Path("model").read_bytes()))
        main(["update", "model", str(folder / "new.csv"), "--out", str(folder / "forecast.csv")])


if __name__ == "__main__":
    write_fixtures()
