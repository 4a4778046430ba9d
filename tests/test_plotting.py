import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from skpro.distributions import Normal

import distforecasters as df
from distforecasters import datasets, plotting


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.slow
def test_a_forecast_is_drawn_on_the_given_axes(case):
    forecaster, y = case
    ax = Figure().subplots()
    assert plotting.plot_forecast(forecaster.fit(y), [1, 2], ax=ax) is ax
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().texts][-2:] == ["90%", "50%"]
    if isinstance(y, pd.Series):
        np.testing.assert_allclose(ax.lines[1].get_ydata().ravel(), forecaster.predict([1, 2]))
    else:
        rows = getattr(forecaster, "predict_density", forecaster.predict)([1, 2])
        np.testing.assert_allclose(ax.lines[0].get_ydata(), rows.iloc[0])


@pytest.mark.parametrize("kind", ["samples", "densities"])
def test_observed_beside_smoothed(examples, kind):
    y = examples(kind)
    y.iloc[3] = np.nan
    fitted = df.DensityForecaster(kind).fit(y)
    right = plotting.plot_smoothing(fitted)[1]
    np.testing.assert_allclose(right.collections[0].get_array(), fitted.smoothed_densities().T)
    ridges = plotting.plot_smoothing(fitted, style="ridges")[0]
    assert len(ridges.collections) == 15 and ridges.get_yticklabels()[0].get_text() == "2024-02-29"
    assert len(plotting.plot_modes(fitted, n_modes=2)[1].lines) == 3


def test_modes_of_curves():
    y = datasets.load_nino()
    low, mean, high = (
        line.get_ydata() for line in plotting.plot_modes(df.CurveForecaster().fit(y))[0].lines
    )
    np.testing.assert_allclose([mean, (low + high) / 2], [y.mean()] * 2)
    months = plotting.plot_modes(df.ShapePreservingForecaster().fit(y))[0].lines[0].get_xdata()
    np.testing.assert_allclose(months[::4], y.columns)


def test_registration_prototypes_and_transitions():
    y = datasets.make_warped_curves(100, 60)
    fitted = (
        df.ShapePreservingForecaster()
        .set_params(registration__penalty=0, phase__n_phase_states=3)
        .fit(y)
    )
    before, after, _ = plotting.plot_registration(fitted, n_curves=5)
    np.testing.assert_allclose(before.lines[-1].get_ydata(), y.iloc[-1], atol=0.05)
    np.testing.assert_allclose(after.lines[-1].get_ydata(), fitted.registration_.amplitudes_[-1])
    np.testing.assert_allclose(
        plotting.plot_prototypes(fitted).lines[-1].get_ydata(), fitted.phase_.prototypes_[-1]
    )
    np.testing.assert_allclose(
        plotting.plot_transitions(fitted).images[0].get_array(), fitted.phase_.transition_matrix_
    )
    with pytest.raises(ValueError, match="needs 3 axes"):
        plotting.plot_registration(fitted, [before])


def test_the_joint_density_and_its_animation(examples, tmp_path):
    fitted = df.JointDensityForecaster().fit(examples("series"))
    mesh = plotting.plot_joint_density(fitted, at="2024-04-01").collections[0]
    np.testing.assert_allclose(mesh.get_array(), fitted.joint_density(at="2024-04-01").T)
    assert len(plotting.plot_conditionals(fitted).lines) == 5
    for against, count in [(None, 7), ("x_size", 3), ("y_size", 4)]:  # too short for the finest
        costs = plotting.plot_risk(fitted, against).lines[0].get_ydata()
        assert (len(costs), min(costs)) == (count, fitted.tuning_["cost"].min())
    plotting.animate_joint_density(fitted, n_frames=3).save(tmp_path / "joint.gif", "pillow")
    assert Image.open(tmp_path / "joint.gif").n_frames == 3


def test_calibration_shows_overconfidence(random):
    y = pd.DataFrame(random.normal(size=(4000, 1)))
    right, narrow = (
        [
            bar.get_height()
            for bar in plotting.plot_calibration(Normal(0, sd, y.index, y.columns), y).containers[0]
        ]
        for sd in (1, 0.5)
    )
    assert np.abs(np.subtract(right, 1)).max() < 0.15 and narrow[0] > 2 > 1 > narrow[5]


def test_a_heat_map_shows_bins_as_heights_and_leaves_gaps_blank():
    bins = pd.IntervalIndex.from_breaks([0, 1, 5])
    mesh = plotting.plot_heatmap(pd.DataFrame(10, [0, 1, 3], bins)).collections[0]
    np.testing.assert_allclose(
        mesh.get_array().filled(np.nan), np.outer([0.5, 0.125], [1, 1, np.nan, 1])
    )
    assert mesh.get_coordinates()[:, 0, 1].tolist() == [0, 1, 5]


def test_a_value_that_is_set_aside_is_marked_and_does_not_set_the_scale(examples):
    y = examples("series")
    y.iloc[-10] = 9999
    ax = plotting.plot_forecast(df.JointDensityForecaster().fit(y), 3)
    assert "set aside" in [text.get_text() for text in ax.get_legend().texts]
    assert ax.get_ylim()[1] < 30
