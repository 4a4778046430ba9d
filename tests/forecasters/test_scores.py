"""The labelled views of a fitted pipeline: its scores, its summary and their plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from statsmodels.tsa.statespace.structural import UnobservedComponents

import distforecasters as df
from distforecasters import datasets, plotting
from distforecasters.dynamics import StateSpace
from distforecasters.reducers import FPCA

AGES = pd.Index(np.linspace(15, 49, 18), name="age")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def drifting(random):
    X = pd.DataFrame({"price": random.normal(size=45)})
    y = random.normal(random.normal(size=(40, 1)).cumsum(axis=0) + 3 * X[:40], 1, (40, 200))
    return df.DensityForecaster("samples", support="moving").fit(pd.DataFrame(y), X), X


def test_every_table_names_the_scores_alike(drifting):
    forecaster, X = drifting
    names, dynamics = forecaster.scores_.columns.tolist(), forecaster.dynamics_
    assert names[:3] == ["location", "log_scale", "component_1"] and dynamics.score_names == names
    for table in dynamics.estimates_, dynamics.selection_:
        assert table.index.unique("score").tolist() == names
    for table in forecaster.filtered_scores(), forecaster.predict_scores([1, 5], X):
        assert table.columns.unique("score").tolist() == names
    estimate, error = dynamics.estimates_.loc[("location", "price")]
    assert estimate > 10 * error

    line = next(line for line in forecaster.summary().splitlines() if "component_1 " in line)
    share = f"{forecaster.reducer_.explained_variance_ratio_[0]:.3g}"
    assert line.split()[1:4] == [share, share, dynamics.models_[2]]
    assert forecaster.summary()._repr_html_().count("<table") == 4


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_the_bands_of_the_scores_match_statsmodels():
    y = datasets.load_nino()
    y.iloc[20] = np.nan
    forecaster = df.CurveForecaster(FPCA(2), StateSpace("level", sp=None)).fit(y)
    variances = forecaster.dynamics_.estimates_.loc["component_1", "estimate"].to_numpy()
    model = UnobservedComponents(forecaster.scores_["component_1"].to_numpy(), "llevel")
    theirs = model.smooth(variances)
    for name in "filtered", "smoothed":
        ours = getattr(forecaster, f"{name}_scores")(coverage=0.95)["component_1"]
        mean, variance = theirs.level[name], theirs.level[f"{name}_cov"]
        expected = mean[:, None] + 1.95996 * np.sqrt(variance)[:, None] * [0, -1, 1]
        np.testing.assert_allclose(ours, expected, atol=1e-3)
    ahead = forecaster.predict_scores([1, 2, 3], coverage=0.8)["component_1"]
    np.testing.assert_allclose(
        ahead.iloc[:, 1:], theirs.get_forecast(3).conf_int(alpha=0.2), atol=1e-3
    )


def test_the_forecast_scores_of_warped_curves_give_the_forecast_curve():
    y = datasets.make_warped_curves(80, 51)
    forecaster = df.preset("shape-preserving-paper").fit(y)
    scores = forecaster.predict_scores([1, 3]).xs("mean", axis=1, level=1)
    phase, aligned = forecaster.phase_, forecaster.registration_
    warps = phase.forecast(phase.track(aligned.warps_, aligned.amplitudes_)[0], 3).warps[[0, 2]]
    amplitudes = forecaster.reducer_.inverse_transform(scores.to_numpy())
    curves = [
        np.interp(warp, y.columns, each) for warp, each in zip(warps, amplitudes, strict=True)
    ]
    np.testing.assert_allclose(curves, forecaster.predict([1, 3]), atol=0.03)

    summary, chain, dynamics = forecaster.summary(), forecaster.phase_, forecaster.dynamics_
    assert f"{chain.transition_matrix_[1, 2]:.2f} ({chain.standard_errors_[1, 2]:.2f})" in summary
    size = [str(dynamics.order_), str(dynamics.dimension_), f"{min(dynamics.ffpe_.values()):.3g}"]
    assert ["SwitchingVAR", *size] in map(str.split, summary.splitlines())


def test_the_papers_choice_of_states_is_one_line_away():
    y = datasets.make_warped_curves(60, 21)
    assert df.preset("shape-preserving-paper").fit(y).selection_["phase"].nunique() <= 1
    tried = df.preset("shape-preserving-paper", phase="markov").fit(y).selection_
    assert tried["phase"].nunique() > 2 and tried["registration"].nunique() == 1


def test_a_gain_that_never_forgets_has_all_observations_as_its_effective_sample(random):
    settings = {"x_basis__size": 6, "y_basis__size": 9, "gain__nu": 0}
    y, X = pd.Series(random.normal(size=70)), pd.DataFrame({"x": random.normal(size=70)})
    summary = df.preset("joint-density-paper", predictor="x", **settings).fit(y, X).summary()
    lines = [line.split() for line in summary.splitlines()]
    assert ["y", "BSplineBasis", "9"] in lines and [
        "KalmanGain",
        "0",
        "0.0143",
        "70",
        "70",
    ] in lines


def test_a_panel_has_scores_for_each_series():
    meters = datasets.make_meters(n_series=2, n_periods=21)
    forecaster = df.CurveForecaster(FPCA(2), "state-space").fit(meters)
    assert forecaster.smoothed_scores().shape == (42, 6)
    assert forecaster.predict_scores([1, 2]).shape == (4, 6)


def test_the_plot_of_scores_shows_the_tables(drifting):
    forecaster, X = drifting
    [ax] = plotting.plot_scores(forecaster, [1, 2, 3], X, scores=["log_scale"])
    observed, smoothed, ahead = (line.get_ydata().ravel() for line in ax.lines)
    np.testing.assert_allclose(observed, forecaster.scores_["log_scale"])
    np.testing.assert_allclose(smoothed, forecaster.smoothed_scores()["log_scale", "mean"])
    np.testing.assert_allclose(ahead, forecaster.predict_scores([1, 2, 3], X)["log_scale", "mean"])
    bars = plotting.plot_explained_variance(forecaster).patches
    shares = forecaster.reducer_.explained_variance_ratio_
    np.testing.assert_allclose([bar.get_height() for bar in bars], shares)
    with pytest.raises(ValueError, match="scores must be among"):
        plotting.plot_scores(forecaster, scores=["slope"])


def test_plots_of_a_model_use_the_datas_grid():
    y = datasets.make_warped_curves(40, len(AGES)).set_axis(AGES, axis=1)
    shapes = df.preset("shape-preserving-paper").fit(y)
    axes = [*plotting.plot_registration(shapes), plotting.plot_prototypes(shapes)]
    assert all(ax.lines[-1].get_ydata()[[0, -1]] == pytest.approx([15, 49]) for ax in axes[2:])
    axes += [plotting.plot_eigenfunctions(shapes), *plotting.plot_modes(shapes)]
    for settings in {"support": "fixed"}, {"support": "given"}:
        densities = df.DensityForecaster(transformer="clr", **settings).fit(y + 0.1)
        axes.append(plotting.plot_eigenfunctions(densities))
    for ax in axes:
        assert ax.lines[-1].get_xdata()[[0, -1]] == pytest.approx([15, 49])
        assert ax.get_xlabel() == "age"
    levels = plotting.plot_eigenfunctions(df.DensityForecaster().fit(y + 0.1))
    assert levels.get_xlabel() == "probability level"
