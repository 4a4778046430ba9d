import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from sklearn.decomposition import PCA
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from distforecasters import CurveForecaster, ShapePreservingForecaster
from distforecasters._numerics import progress as bars
from distforecasters.datasets import make_warped_curves
from distforecasters.dynamics import SwitchingVAR
from distforecasters.metrics import AmplitudeDistance
from distforecasters.phase import MarkovWarping
from distforecasters.registration import ElasticRegistration

GRID = np.linspace(0, 1, 24)
MODES = np.array([np.sin(np.pi * GRID), np.cos(2 * np.pi * GRID)])
PAPER = {
    "registration": ElasticRegistration(penalty=0, smoothing=0),
    "phase": MarkovWarping(3, 2),
    "dynamics": SwitchingVAR(shrinkage=0, sp=None),
    "last_value": False,
}
BOTH = pytest.mark.parametrize(
    "forecaster",
    [CurveForecaster(), ShapePreservingForecaster(), ShapePreservingForecaster(**PAPER)],
    ids=["curve", "shape", "paper"],
)


@pytest.fixture
def far(random):
    scores = lfilter([1], [1, -0.8], random.normal(size=(500, 2)), axis=0)
    return pd.DataFrame(5 + scores @ MODES + random.normal(0, 0.05, (500, 24)), columns=GRID)


def one_step(forecaster, y, start, method="predict"):
    fitted = forecaster.clone().fit(y[:start]).update(y[start:], update_params=False)
    return getattr(fitted, method)(range(start + 1 - len(y), 1))


def test_it_finds_the_true_forecast_of_a_functional_autoregression(far):
    forecast = CurveForecaster().fit(far).predict([1, 3])
    np.testing.assert_allclose(forecast, 5 + np.outer([0.8, 0.8**3], far.iloc[-1] - 5), atol=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["var", "state-space"])
def test_bands_cover(far, dynamics):
    forecaster = CurveForecaster(dynamics=dynamics).fit(far[:300])
    pointwise, whole = [], []
    for k in range(300, 498):
        truth = far.to_numpy()[k + 1]
        for hits, method in [
            (pointwise, forecaster.predict_interval),
            (whole, forecaster.predict_band),
        ]:
            limits = method([2]).to_numpy()[0]
            hits.append((limits[::2] <= truth) & (truth <= limits[1::2]))
        forecaster.update(far[k : k + 1], update_params=False)
    assert 0.85 < np.mean(pointwise) < 0.95
    assert 0.84 < np.all(whole, axis=1).mean() < 0.96


@BOTH
def test_simulated_curves_match_the_bands_and_the_seed(forecaster):
    # A floor cuts the normal-like laws of warped curves more than it cuts their sharp paths.
    fitted = forecaster.clone().set_params(bounds=(None, None)).fit(make_warped_curves(120, 30))
    paths = fitted.simulate([1, 4], n_paths=3000)
    squares = ((paths - np.tile(fitted.predict([1, 4]), (3000, 1))) ** 2).groupby(level=1).mean()
    np.testing.assert_allclose(
        squares.mean(axis=1), fitted.predict_var([1, 4]).mean(axis=1), rtol=0.1
    )
    assert paths.equals(fitted.simulate([1, 4], n_paths=3000))
    fitted.random_state = 1
    assert not paths.equals(fitted.simulate([1, 4], n_paths=3000))


def test_a_weekly_pattern_and_regressors_are_used(far, random):
    X = pd.DataFrame({"heat": random.normal(size=500)})
    y = far + np.outer(4 * (np.arange(500) % 7 > 4), MODES[0]) + 3 * X.to_numpy() * GRID
    fitted = CurveForecaster().fit(y[:400], X[:400]).update(y[400:], X[400:], update_params=False)
    plain = one_step(CurveForecaster(), far, 400) - far[400:]
    assert fitted.dynamics_.sp_ == 7
    assert np.std((fitted.predict(range(-99, 1)) - y[400:]).to_numpy()) < 1.06 * np.std(
        plain.to_numpy()
    )


def test_observed_cells_of_a_partial_curve_are_used(far):
    partial, empty = far.copy(), far.copy()
    partial.iloc[-1, 12:], empty.iloc[-1] = np.nan, np.nan
    whole, half, none = (
        CurveForecaster().fit(y).predict(1).to_numpy() for y in (far, partial, empty)
    )
    assert np.abs(half - whole).max() < 0.2 * np.abs(none - whole).max()


@BOTH
@pytest.mark.parametrize("n_rows", [1, 2, 3, 25])
@pytest.mark.parametrize("curve", [np.full(24, 3.0), MODES[0]], ids=["flat", "identical"])
def test_identical_curves_are_repeated(forecaster, curve, n_rows):
    fitted = forecaster.clone().fit(pd.DataFrame([curve] * n_rows))
    np.testing.assert_allclose(fitted.predict([1, 5]), [curve] * 2, atol=1e-6)
    # The doubt falls with the square of the number of curves.
    widths = fitted.predict_quantiles([1, 5], alpha=0.9) - curve
    assert 0.05 < widths.max(axis=None) / curve.max() * n_rows**2 < 0.2


@BOTH
def test_few_or_holed_curves_give_finite_forecasts(forecaster, far, random):
    holed = far[:60].mask(random.random((60, 24)) < 0.3)
    holed.iloc[[0, 9, 59]], holed.iloc[:, 4] = np.nan, np.nan
    for y in (far[:2], far[:4], holed):
        limits = forecaster.clone().fit(y).predict_interval([0, 1, 7]).to_numpy()
        assert np.abs(limits - 5).max() < 30


@pytest.mark.slow
def test_shapes_are_preserved_under_markov_phase_variation():
    errors = []
    for seed in range(3):
        y = make_warped_curves(250, 60, random_state=seed)
        forecasts = [
            one_step(cls(), y, 200) for cls in (ShapePreservingForecaster, CurveForecaster)
        ]
        errors.append(
            [
                [AmplitudeDistance()(y[200:], f), np.sqrt(np.mean((f - y[200:]) ** 2))]
                for f in forecasts
            ]
        )
    amplitude, rmse = np.divide(*np.mean(errors, axis=0))
    assert amplitude <= 0.6 and rmse <= 1.25


def test_without_phase_variation_it_does_not_warp(far):
    fitted = ShapePreservingForecaster().fit(far[:200])
    assert fitted.selection_.query("chosen")["registration"].item() == "IdentityRegistration()"


def test_explicit_parameters_give_the_papers_forecast():
    y = make_warped_curves(150, 50)
    fitted = ShapePreservingForecaster(**PAPER).fit(y)
    phase, var, fpca, grid = fitted.phase_, fitted.dynamics_, fitted.reducer_, y.columns
    weights = phase.transition_matrix_[phase.states_[-1]].reshape(3, 2).sum(axis=1)
    times = [np.interp(grid, warp, grid) for warp in fitted.registration_.warps_]
    amplitudes = [CubicSpline(grid, curve)(t) for curve, t in zip(y.to_numpy(), times, strict=True)]
    recent = fpca.transform(np.array(amplitudes))[::-1][: var.order_]
    scores = np.einsum("lij,lj->i", var.coefficients_[phase.states_[-1] // 2], recent)
    expected = CubicSpline(grid, fpca.inverse_transform(scores))(weights @ phase.prototypes_)
    assert fitted.selection_.empty
    np.testing.assert_allclose(fitted.predict(1).iloc[0], expected, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("cls", [CurveForecaster, ShapePreservingForecaster])
@pytest.mark.parametrize("dynamics", [NaiveForecaster(), AutoETS(), TrendForecaster()], ids=repr)
def test_foreign_stages_follow_new_rows_and_have_bands(far, cls, dynamics):
    extra = (
        {} if cls is CurveForecaster else {"registration": "identity", "phase": MarkovWarping(1, 1)}
    )
    fitted = cls(reducer=PCA(2), dynamics=dynamics, screen=False, **extra).fit(far[:60])
    before, variance = fitted.predict([2]).to_numpy(), fitted.predict_var([1, 6]).mean(axis=1)
    assert 0.3 < variance.iloc[0] < 4 and variance.iloc[1] > variance.iloc[0]
    fitted.update(far[60:61] + 30 * MODES[0], update_params=False)
    assert (fitted.predict(1).to_numpy() - before)[0, 12] > 1


@pytest.mark.parametrize("cls", [CurveForecaster, ShapePreservingForecaster])
@pytest.mark.parametrize("quiet", [None, "in a log", "by the argument", "by the environment"])
def test_a_long_fit_shows_a_bar_on_a_terminal_unless_told_not_to(
    far, cls, quiet, monkeypatch, capsys
):
    monkeypatch.setattr(bars, "_PROGRESS_DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: quiet != "in a log")
    monkeypatch.setenv("TQDM_DISABLE", "1" * (quiet == "by the environment"))
    cls(progress=quiet != "by the argument").fit(far[:40])
    assert ("0%" in capsys.readouterr().err) == (quiet is None)


def test_bands_follow_the_size_of_recent_errors(far):
    y = far - 5
    y[400:] *= 3
    variances = one_step(CurveForecaster(), y, 300, "predict_var").mean(axis=1)
    assert 4 < variances[-40:].mean() / variances[:100].mean() < 10
