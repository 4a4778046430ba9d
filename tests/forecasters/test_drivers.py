"""Drivers that are curves, and the dynamics that learn their effects."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

import distforecasters as df
from distforecasters import plotting
from distforecasters.dynamics import KernelRegression

HOURS = pd.date_range("2023-01-01", periods=260 * 24, freq="h")
TESTED = 40 * 24
NOISE = np.sqrt(2 / np.pi)  # the least mean absolute error


def wandering(random):
    return lfilter([1], [1, -0.9], random.normal(0, 3, len(HOURS)))


@pytest.fixture
def X(random):
    return pd.DataFrame({"heat": wandering(random)}, HOURS)


def with_noise(signal, random):
    return pd.Series(100 + np.asarray(signal) + random.normal(size=len(HOURS)), HOURS)


def error(y, X, inner=None):
    """The mean absolute error of day-ahead forecasts, with parameters from before the first."""
    model = df.FoldedForecaster(inner, "D").fit(y[:-TESTED], X)
    model.update(y[-TESTED:], X, update_params=False)
    return (model.predict(range(1 - TESTED, 1)) - y[-TESTED:]).abs().mean()


@pytest.mark.parametrize(
    "effect",
    [
        lambda heat: 2 * heat.abs(),
        lambda heat: heat * np.cos(2 * np.pi * HOURS.hour / 24),
        lambda heat: heat.shift(24, fill_value=0),
        lambda heat: heat.rolling(3, min_periods=1).mean().clip(lower=0),
    ],
    ids=["bent", "by time of day", "a day later", "building up"],
)
def test_effects_of_every_kind_are_learnt(X, random, effect):
    y = with_noise(effect(X["heat"]), random)
    assert error(y, X) < 1.5 * NOISE < error(y, None) / 1.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "inner",
    [
        df.ShapePreservingForecaster(),
        df.AutoCurveForecaster(),
        df.CurveForecaster(dynamics="kernel"),
        df.CurveForecaster(dynamics=HistGradientBoostingRegressor(max_iter=40, random_state=0)),
    ],
    ids=["shape", "auto", "kernel", "trees"],
)
def test_the_other_forecasters_use_drivers(X, random, inner):
    assert error(with_noise(2 * X["heat"].abs(), random), X, inner) < 1.6 * NOISE


def test_a_linear_regressor_has_coefficients_for_each_time_of_day(X, random):
    y = with_noise(X["heat"] * np.cos(2 * np.pi * HOURS.hour / 24), random)
    assert error(y, X, df.CurveForecaster(dynamics=Ridge())) < 1.3 * NOISE


def test_flags_and_categories_work_beside_curves(X, random):
    X["holiday"] = np.repeat(random.random(260) < 0.06, 24)
    X["tariff"] = np.repeat(random.choice(["low", "high", "peak"], 260), 24)
    office = (HOURS.hour >= 9) & (HOURS.hour < 18)
    y = with_noise(
        X["heat"].abs() - 15 * X["holiday"] * office + 5 * (X["tariff"] == "low"), random
    )
    assert error(y, X) < 1.5 * NOISE


@pytest.mark.slow
def test_useless_and_faulty_drivers_do_no_harm(X, random):
    y = with_noise(2 * X["heat"].abs(), random)
    crowded = X.assign(**{f"junk {k}": wandering(random) for k in range(6)}, constant=1.0)
    crowded.iloc[1000, 0] = -9999
    assert error(y, crowded) < 1.1 * error(y, X)
    plain = with_noise(wandering(random), random)
    assert error(plain, crowded) < 1.04 * error(plain, None)


def test_tomorrows_forecast_is_the_same_when_far_steps_are_asked_for_too():
    """With these seeds, the trees have weight far ahead alone, and quantiles of their own."""
    random = np.random.default_rng(0)
    X = pd.DataFrame({f"junk {k}": wandering(random) for k in range(4)}, HOURS)
    y = with_noise(wandering(random), random)
    model = df.FoldedForecaster(None, "D").fit(y[:-TESTED], X)
    trees = model.members_.loc["ExtraTrees"]
    assert trees["weight"] == 0 < trees["far_weight"]
    near, far = (model.predict_quantiles(range(1, 24 * n + 1), X) for n in (1, 10))
    np.testing.assert_allclose(far[:24], near)


def test_a_frame_of_rows_takes_drivers_under_two_levels_of_columns(X, random):
    y = with_noise(2 * X["heat"].abs(), random)
    rows, heat = (pd.DataFrame(s.to_numpy().reshape(-1, 24)) for s in (y, X["heat"]))
    drivers = pd.concat({"heat": heat}, axis=1)
    direct = df.CurveForecaster().fit(rows[:-2], drivers[:-2]).predict([1, 2], drivers[-2:])
    folded = df.FoldedForecaster().fit(y[:-48], X[:-48])
    np.testing.assert_allclose(folded.predict(48, X[-48:]), direct.to_numpy().ravel())
    np.testing.assert_allclose(folded.forecaster_.predict([1, 2], drivers[-2:]), direct)
    coarse = pd.concat({"heat": heat.iloc[:, [0, 8, 15, 23]]}, axis=1)
    assert df.CurveForecaster().fit(rows, coarse).partner_.drivers_ == [0]


def test_later_days_follow_their_own_drivers(X, random):
    y = with_noise(2 * X["heat"].abs(), random)
    model = df.FoldedForecaster().fit(y[:-TESTED], X)
    low, high = model.predict_interval(TESTED).to_numpy().T
    assert (model.predict(TESTED) - y[-TESTED:]).abs().mean() < 1.7 * NOISE
    assert 0.8 < ((low < y[-TESTED:]) & (y[-TESTED:] < high)).mean() < 0.99


def test_y_after_the_cutoff_changes_no_forecast(X, random):
    y = with_noise(2 * X["heat"].abs(), random)
    other, results = y.copy(), []
    other[-48:] *= 3
    for data in (y, other):
        model = df.FoldedForecaster().fit(data[:-96], X).update(data, X, update_params=False)
        in_sample = model.predict_interval(range(-47, -23))
        back = model.update(data[:-48], X, update_params=False).predict_interval(48)
        results.append(
            np.vstack([in_sample, back, model.update(data[:-48], X).predict_interval(48)])
        )
    np.testing.assert_allclose(*results, rtol=1e-12)


def test_training_rows_are_forecast_without_themselves(random):
    curves = random.normal(size=(150, 12))
    drivers = random.normal(size=(150, 1, 12))
    dynamics = KernelRegression().fit(curves, drivers)
    errors = (dynamics.track(curves, drivers).predicted.mean - curves)[20:]
    assert 1 < errors.std() < 1.2


def test_spikes_are_tamed(random):
    level = lfilter([1], [1, -0.9], random.normal(size=(400, 1)), axis=0)
    curves = level + 3 * np.sin(np.arange(12)) + random.normal(0, 0.3, (400, 12))
    spiky = curves + 300 * (random.random(curves.shape) < 0.005)
    none = np.empty((400, 0, 12))
    dynamics = KernelRegression().fit(spiky[:300], none[:300])
    errors = (dynamics.track(spiky, none).predicted.mean - curves)[300:]
    assert dynamics.tamed_ and np.abs(errors).mean() < 1.3 * NOISE


def test_each_model_gets_the_weight_where_it_wins(X, random):
    bent = with_noise(2 * X["heat"].abs(), random)
    assert df.FoldedForecaster().fit(bent, X).forecaster_.partner_weight_ > 0.9
    walk = random.normal(size=(300, 1)).cumsum(axis=0) * np.arange(8) + random.normal(size=(300, 8))
    assert df.CurveForecaster().fit(pd.DataFrame(walk)).partner_weight_ < 0.3
    for alone in (df.CurveForecaster(dynamics="var"), df.CurveForecaster(partner=False)):
        assert df.FoldedForecaster(alone).fit(bent, X).forecaster_.partner_ is None


def test_only_the_latest_rows_are_fitted(random):
    curves, none = random.normal(size=(600, 6)).cumsum(axis=0), np.empty((600, 0, 6))
    whole, latest = (KernelRegression(max_rows=100).fit(curves[k:], none[k:]) for k in (0, 480))
    np.testing.assert_allclose(whole.variance_, latest.variance_)


def test_a_short_series_is_told_what_to_use(random):
    with pytest.raises(ValueError, match=r"y has 15 in all\. Use dynamics='var'"):
        df.CurveForecaster(dynamics="kernel").fit(pd.DataFrame(random.normal(size=(15, 4))))


def test_the_plot_shows_the_true_effect(X, random):
    model = df.FoldedForecaster().fit(with_noise(2 * X["heat"].abs(), random), X)
    (ax,) = plotting.plot_effects(model)
    for line in ax.lines:
        heat = float(line.get_label())
        assert line.get_ydata()[6:].mean() == pytest.approx(2 * abs(heat), abs=2.5)
    with pytest.raises(ValueError, match=r"those are \['heat'\]"):
        plotting.plot_effects(model, ["cold"])


@pytest.mark.parametrize("row", [2400, -TESTED - 70])
def test_one_faulty_value_of_y_does_no_lasting_harm(X, random, row):
    y = with_noise(2 * X["heat"].abs(), random)
    y.iloc[row] = 1e6
    assert error(y, X) < 2.5 * NOISE
