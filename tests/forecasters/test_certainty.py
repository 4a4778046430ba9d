"""Plain, tidy series must not get a forecast that is both certain and wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import distforecasters as df
from distforecasters._auto.axis_choice import choose_axis
from distforecasters._auto.powers import Power

STEPS = np.arange(1, 15)
WEEK = np.array([35.0, 120, 75, 190, 10, 55, 160])


def daily(values):
    return pd.Series(values, pd.date_range("2019-01-07", periods=len(values)), float)


def quantiles(model, levels, steps=STEPS):
    return model.predict_quantiles(steps, alpha=levels).to_numpy()


def test_a_timetable_comes_back_exactly_and_may_still_change():
    y = np.resize(WEEK, 200)
    model = df.AutoSeriesForecaster().fit(daily(y[:186]))
    np.testing.assert_allclose(quantiles(model, [0.01, 0.99]).T, [y[186:]] * 2)
    assert 1e-4 < model.predict_exceedance(1, threshold=y[186] + 1).iloc[0, 0] < 0.01
    assert model.members_.loc["naive", "weight"] > 0.3


@pytest.mark.parametrize("cls", [df.AutoSeriesForecaster, df.JointDensityForecaster])
def test_a_price_that_rose_once_is_no_lattice_and_has_no_cap(cls):
    model = cls().fit(daily(np.r_[np.full(150, 9.99), np.full(12, 19.99)]))
    np.testing.assert_allclose(quantiles(model, [0.2, 0.8], [1, 3]), 19.99, rtol=0.02)
    assert "steps of" not in model.summary() and "at most" not in model.summary()


def test_tiny_values_are_not_the_count_zero(random):
    model = df.AutoSeriesForecaster().fit(daily(1e-7 * random.normal(1, 0.1, 120)))
    np.testing.assert_allclose(quantiles(model, [0.1, 0.9], [1]), [[0.87e-7, 1.13e-7]], rtol=0.06)


def test_one_value_after_a_long_gap_is_not_certain(random):
    y = daily(np.r_[random.normal(100, 5, 200), np.full(1500, np.nan), 103])
    model = df.AutoSeriesForecaster(["robust-smoothers"]).fit(y)
    assert (np.diff(quantiles(model, [0.05, 0.95])) > 8).all()


def test_rare_sales_keep_their_rate():
    sales = np.isin(np.arange(365), [20, 111, 197, 302])
    odds = df.AutoSeriesForecaster().fit(daily(sales)).predict_exceedance(1, threshold=0)
    assert odds.iloc[0, 0] == pytest.approx(4 / 365, rel=0.5)


def test_one_large_order_is_no_new_level():
    orders = np.zeros(44)
    orders[[3, 11, 17, 26, 42, 43]] = 1, 3, 2, 2, 2, 25
    y = pd.Series(orders, pd.period_range("2021-01", periods=44, freq="M"))
    assert quantiles(df.AutoSeriesForecaster().fit(y), [0.05], [1]).item() <= 2


def test_a_few_equal_values_leave_doubt():
    model = df.AutoSeriesForecaster().fit(daily([4.2] * 3))
    low, high = quantiles(model, [0.05, 0.95], [1])[0]
    assert 3.5 < low < 4.17 and 4.23 < high < 5


def test_a_short_trend_is_in_doubt_far_beyond_its_length(random):
    y = daily(random.poisson(50, 9).cumsum())
    model = df.AutoSeriesForecaster(["robust-smoothers"]).fit(y)
    assert np.diff(quantiles(model, [0.01, 0.99], [14])).item() > 150


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cls", [df.AutoSeriesForecaster, df.JointDensityForecaster])
def test_a_series_that_has_moved_one_way_keeps_to_it(cls, sign, random):
    y = daily(sign * random.poisson(30 * np.exp(-np.arange(200) / 40) + 0.3).cumsum())
    model = cls().fit(y)
    assert (sign * (quantiles(model, [0.02, 0.98]) - y.iloc[-1]) >= 0).all()
    assert np.diff(quantiles(model, [0.02, 0.98], [14])).item() > 1
    paths = model.simulate(STEPS, n_paths=50).to_numpy().reshape(50, -1)
    assert (sign * np.diff(paths) >= 0).all()
    model.update(y[-1:].shift(1, "D") - 2 * sign, update_params=False)
    assert (sign * (quantiles(model, [0.02, 0.98]) - y.iloc[-1] + 2 * sign)).min() < 0


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["auto", "log"])
@pytest.mark.parametrize("cls", [df.AutoSeriesForecaster, df.JointDensityForecaster])
def test_a_rivers_means_and_paths_agree_with_its_past(cls, axis, random):
    wet = 1 + np.cos(2 * np.pi * np.arange(2900) / 365.25)
    rain = random.lognormal(1, 1.3, len(wet)) * (random.random(len(wet)) < 0.08 * wet)
    y, year = daily(0.05 + lfilter([1], [1, -0.75], rain)), np.arange(1, 366)
    model = cls(axis=axis).fit(y)
    ratio = model.predict(year).mean() / y.mean()
    # The joint density alone underrates these floods, and is held only to the upper limit.
    assert ratio < 2 and (ratio > 0.5 or cls is df.JointDensityForecaster)
    assert (model.simulate(year, n_paths=200).groupby("path").max() > y.max()).mean().item() < 0.35


@pytest.mark.parametrize("power", [0, 0.25, 0.5, 1])
def test_an_axis_is_its_power_above_the_knee(power):
    axis, y = Power(1e-3, power), np.array([10.0, 40, 900])
    ratios = np.diff(axis.place(y)) / np.diff(stats.boxcox(y, power))
    assert ratios[0] == pytest.approx(ratios[1], rel=0.01)
    np.testing.assert_allclose(axis.value(axis.place(np.r_[0, y])), np.r_[0, y])
    np.testing.assert_allclose(axis.slope(y), (axis.place(y + 1e-4) - axis.place(y)) / 1e-4, 1e-4)


@pytest.mark.parametrize(("width", "are_draws"), [(1, False), (6, False), (60, True)])
@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_axis_on_which_the_errors_are_additive_is_found(power, width, are_draws, random):
    wave = 1 + np.sin(2 * np.pi * np.arange(600) / 12)[:, None]
    places = 0.3 + wave + random.normal(0, 0.1, (600, width))
    y = np.exp(3 * places) if power == 0 else (places + 0.1) ** (1 / power)
    for unit in 1e-15, 1e15:
        axis = choose_axis(unit * y, "auto", are_draws)
        assert (1 if axis is None else axis.power) == pytest.approx(power, abs=0.25)


def test_the_axis_of_a_series_can_be_set_and_is_reported(random):
    y = daily(random.lognormal(0, 1, 150))
    named = {"linear": "linear", "log": "logarithmic", 0.5: "square root", 0.3: "power 0.3"}
    for axis, name in named.items():
        model = df.AutoSeriesForecaster(axis=axis).fit(y)
        assert model.summary().splitlines()[3].removeprefix("Axis:").strip().startswith(name)
        assert 0.6 < quantiles(model, [0.5], [5]).item() < 1.9
    assert "linear" not in df.AutoSeriesForecaster().fit(y).summary()
    with pytest.raises(ValueError, match=r"axis=0\.5 takes no negative value"):
        df.AutoSeriesForecaster(axis=0.5).fit(y - 1)
    with pytest.raises(ValueError, match="or a power from 0 to 1; got 2"):
        df.AutoSeriesForecaster(axis=2).fit(y)
    with pytest.warns(UserWarning, match="fitted again"):
        model = df.AutoSeriesForecaster(screen=False).fit(y[:-1])
        model.update(-y[-1:], update_params=False)
    assert "linear" in model.summary()


@pytest.mark.parametrize("power", [0.25, 0.5])
def test_samples_and_curves_keep_their_quantiles_on_a_root_axis(power, random):
    law, levels = stats.gamma(2), [0.05, 0.5, 0.95]
    y = pd.DataFrame(law.rvs((400, 20), random))
    for model in df.DensityForecaster("samples", axis=power), df.CurveForecaster(axis=power):
        found = quantiles(model.fit(y), levels, [3]).reshape(-1, 3).mean(axis=0)
        np.testing.assert_allclose(found, law.ppf(levels), rtol=0.12)
        assert "root above" in model.summary()


@pytest.mark.parametrize("seed", range(3))
def test_exponential_growth_is_followed_on_the_logarithmic_axis(seed):
    y = 10 * np.exp(0.08 * np.arange(80) + np.random.default_rng(seed).normal(0, 0.1, 80))
    median = quantiles(df.AutoSeriesForecaster().fit(daily(y)), [0.5], [20]).item()
    assert median == pytest.approx(10 * np.exp(0.08 * 99), rel=0.2)


def test_the_naive_band_of_a_rare_total_holds_far_ahead(random):
    held = []
    for _ in range(30):
        y = daily(random.poisson(0.1, 200).cumsum())
        low, high = quantiles(df.AutoSeriesForecaster(["naive"]).fit(y), [0.05, 0.95], [100])[0]
        held.append(np.diff(stats.poisson(10, y.iloc[-1]).cdf([low - 0.5, high])))
    assert 0.8 < np.mean(held) < 0.98


def test_the_naive_forecast_invents_no_drift_and_steps_over_gaps(random):
    y = 10 + np.resize(WEEK / 50, 300) + random.normal(0, 0.1, 300)
    model = df.AutoSeriesForecaster(["naive"], bounds=(-1e3, None), axis="linear").fit(daily(y))
    assert quantiles(model, [0.5], [7 * 400]).item() == pytest.approx(y[-1], abs=1)
    walk = 100 + np.where(np.arange(201) % 2, np.nan, random.normal(size=201).cumsum())
    median = quantiles(df.AutoSeriesForecaster(["naive"]).fit(daily(walk)), [0.5], [2]).item()
    assert median == pytest.approx(walk[-1], abs=0.6)
