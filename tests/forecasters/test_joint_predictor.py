"""The joint density's default predictor: drivers, its own past, and short series."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from sktime.datasets import load_airline
from sktime.forecasting.compose import EnsembleForecaster
from statsmodels.datasets import nile
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

from distforecasters import JointDensityForecaster, LastPeriodForecaster, PastMeanForecaster
from distforecasters.bases import BSplineBasis
from distforecasters.metrics import SampleCRPS
from distforecasters.predictors import AdaptiveAutoregression
from distforecasters.predictors._autoregression import _is_explosive

LINEAR = AdaptiveAutoregression(effects="linear")


def autoregressive(random, coefficient, shape):
    return lfilter([1], [1, -coefficient], random.normal(size=shape), axis=0)


def one_step(forecaster, y, X, known):
    fitted = forecaster.fit(y[:known], X).update(y[known:], X, update_params=False)
    return fitted.predict_proba(range(known + 1 - len(y), 1))


def rmse(forecaster, y, X, known):
    return np.sqrt(np.mean((one_step(forecaster, y, X, known).mean()[0] - y[known:]) ** 2))


def test_it_learns_an_interaction_among_idle_columns_and_persistent_noise(random):
    X = pd.DataFrame(random.normal(size=(2000, 6)))
    y = (
        3 * np.tanh(X[0] * X[1])
        + X[2].shift(fill_value=0).abs()
        + autoregressive(random, 0.95, 2000)
    )
    y = y.rename(0)
    forecaster = JointDensityForecaster()
    assert rmse(forecaster, y, X, 1500) < 1.3
    assert forecaster.predictor_.effects_ == "nonlinear"
    assert rmse(JointDensityForecaster(LINEAR), y, X, 1500) > 2


def test_idle_columns_do_not_make_it_overconfident(random):
    X, y = pd.DataFrame(random.normal(size=(900, 20))), pd.Series(random.normal(size=900))
    fitted = JointDensityForecaster().fit(y[:300], X[:300])
    low, high = fitted.predict_interval(range(1, 601), X[300:]).to_numpy().T
    assert 0.86 < y[300:].between(low, high).mean() < 0.95


def test_a_lone_flag_joins_the_autoregression(random):
    X = pd.DataFrame({"flag": random.random(1200) < 0.05})
    y = pd.Series(autoregressive(random, 0.95, 1200) + 5 * X["flag"].to_numpy())
    assert rmse(JointDensityForecaster(), y, X, 900) < 1.1
    for forced in (
        JointDensityForecaster("flag"),
        JointDensityForecaster(x_basis=BSplineBasis(4, (0, 1))),
    ):
        assert forced.fit(y, X).predictor_ == "flag"


def test_a_lone_column_is_the_predictor_where_it_costs_less(random):
    x = random.uniform(0, 3, 1000)
    y = pd.Series(random.normal(random.choice([-1, 1], 1000) * x, 0.2))
    assert JointDensityForecaster().fit(y, pd.DataFrame({"x": x})).predictor_ == "x"


def test_far_ahead_it_is_as_good_as_the_true_function_of_X(random):
    X = pd.DataFrame(autoregressive(random, 0.6, (3000, 2)))
    truth = 2 * np.tanh(X[0].shift(-1, fill_value=0)) + X[1].abs()
    y = (truth + 0.4 * autoregressive(random, 0.8, 3000)).rename(0)
    fitted = JointDensityForecaster().fit(y[:2500], X[:2500])
    law = fitted.predict_proba(range(1, 501), X[2500:])
    assert (law.mean()[0] - truth[2500:])[20:].std() < 0.25
    assert law.var()[0][20:-4].mean() == pytest.approx((y - truth)[:2500].var(), rel=0.25)
    # Without the next row of X, it knows less, and says so.
    assert law.var()[0].iloc[-1] > 2.5 * law.var()[0].iloc[-10]
    assert fitted.predict([100, 104], X[2500:]).iloc[0] == pytest.approx(law.mean()[0].iloc[99])


def test_a_later_row_of_X_that_holds_y_is_not_used_one_step_ahead(random):
    y = pd.Series(random.normal(size=810))
    X = pd.DataFrame({"late": y.shift() + random.normal(0, 0.3, 810), "other": random.random(810)})
    fitted = JointDensityForecaster().fit(y[:800], X[:800])
    assert fitted.predict_var(1, X[800:]).iloc[0, 0] == pytest.approx(1, rel=0.25)


def test_it_learns_a_bend_in_its_own_past(random):
    y = random.normal(size=1500)
    for t in range(1, 1500):
        y[t] += 2 - 0.9 * abs(y[t - 1])
    forecaster, y = JointDensityForecaster(), pd.Series(y)
    rmse(forecaster, y, None, 1000)
    linear = JointDensityForecaster(LINEAR).fit(y)
    ours, plain = ((f.predictor_values_ - y)[1000:].std() for f in (forecaster, linear))
    assert ours < 1.05 < 1.1 < plain


def test_updates_in_pieces_equal_one_update(random):
    X = pd.DataFrame(random.normal(size=(560, 2)))
    noise = autoregressive(random, 0.7, 560) * np.repeat(random.lognormal(0, 0.7, 28), 20)
    y = (4 * X[0].abs() + noise).rename(0).mask(random.random(560) < 0.1)
    whole, pieces = (JointDensityForecaster(scale=True).fit(y[:500], X) for _ in "ab")
    whole.update(y[500:540], update_params=False)
    for start in range(500, 540, 2):
        pieces.update(y[start : start + 2], update_params=False)
    assert whole.predictor_.effects_ == "nonlinear"
    np.testing.assert_allclose(
        *(f.predict_interval([1, 2, 15]) for f in (whole, pieces)), rtol=1e-6
    )


@pytest.mark.parametrize(
    "y", [load_airline(), nile.load_pandas().data["volume"]], ids=["airline", "Nile"]
)
def test_on_a_short_series_it_beats_a_gaussian_autoregression(y):
    y, ours, theirs = pd.Series(y.to_numpy(float)), [], []
    for known in range(len(y) - 48, len(y), 8):
        seen = y[: known + 8]
        law = one_step(JointDensityForecaster(), seen, None, known)
        ours.append(SampleCRPS()(seen[known:].to_frame(), law))
        rival = ar_select_order(y[:known], 13, ic="aic").model.fit()
        errors = AutoReg(seen, rival.ar_lags).predict(rival.params) - seen
        z = errors[known:] / np.sqrt(rival.sigma2)
        crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
        theirs.append(np.sqrt(rival.sigma2) * crps.mean())
    assert np.mean(ours) < np.mean(theirs)


def test_a_short_series_leans_on_a_simple_law(random):
    grid, losses = np.linspace(-3, 3, 61), {5.0: 0, 0.0: 0}
    for y in random.normal(size=(8, 50)):
        for shrinkage in losses:
            fitted = JointDensityForecaster(shrinkage=shrinkage).fit(pd.Series(y))
            found = fitted.predict_density(1, grid=grid).iloc[0]
            losses[shrinkage] += np.sum((found - stats.norm.pdf(grid)) ** 2)
    assert losses[5.0] < 0.85 * losses[0.0]


@pytest.mark.slow
def test_a_persistent_series_is_not_taken_for_a_walk(random):
    fits = (
        JointDensityForecaster().fit(pd.Series(y)) for y in autoregressive(random, 0.9, (100, 20)).T
    )
    widths = [np.ptp(fitted.predict_interval([40]).to_numpy()) for fitted in fits]
    assert 0.9 < np.mean(widths) / (3.29 / np.sqrt(0.19)) < 1.6


def test_a_daily_year_gets_its_true_length(random):
    y = 3 * np.sin(2 * np.pi * np.arange(1000) / 365.25) + autoregressive(random, 0.5, 1000)
    assert JointDensityForecaster().fit(pd.Series(y)).predictor_.cycles_ == [365.25]


def test_explosive_lags_are_those_with_a_root_outside_the_circle(random):
    slopes, lags = random.normal(0, 0.5, (200, 3)), np.array([1, 2, 5])
    roots = [np.abs(np.roots([1, -a, -b, 0, 0, -c])).max() for a, b, c in slopes]
    np.testing.assert_array_equal(_is_explosive(slopes, lags), np.array(roots) > 1.0001)


@pytest.mark.slow
def test_the_simple_law_does_not_swallow_the_sales_of_a_slow_item(random):
    ratios = []
    for _ in range(12):
        y = pd.Series((random.random(200) < 0.12) * (1.0 + random.poisson(2, 200)))
        ratios.append(JointDensityForecaster().fit(y).predict(1).item() / y.mean())
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("error:y has one column")
@pytest.mark.parametrize(
    ("predictor", "summary"),
    [
        ("last", lambda y: y),
        (LastPeriodForecaster(sp=3), lambda y: y.shift(2)),
        ("mean", lambda y: y.expanding().mean()),
        (PastMeanForecaster(half_life=2), lambda y: y.ewm(halflife=2).mean()),
    ],
)
def test_a_baseline_of_rows_predicts_from_the_values(random, predictor, summary):
    y = pd.Series(np.maximum(random.normal(1, 2, 30), 0))
    forecaster = JointDensityForecaster(predictor, masses=False, axis="linear").fit(y)
    expected = summary(y).shift()[10:]
    np.testing.assert_allclose(forecaster.predictor_values_[10:], expected, atol=1e-9)


def test_a_forecaster_of_densities_reads_each_value_as_a_draw(random):
    y = pd.Series(50 + random.normal(size=24))
    values = JointDensityForecaster("smoothing").fit(y).predictor_values_
    np.testing.assert_allclose(values[8:], 50, atol=2)
    with pytest.raises(ValueError, match="reads each row as one period's densities"):
        JointDensityForecaster(EnsembleForecaster([("last", LastPeriodForecaster())])).fit(y)
