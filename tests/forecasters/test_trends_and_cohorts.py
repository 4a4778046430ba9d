"""Trends that last or stop, series in which nothing changes, and patterns that move."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.holtwinters import Holt

import distforecasters as df
from distforecasters import datasets
from distforecasters._auto.members.linear_filters import Ages, Variant
from distforecasters._auto.members.transport import Shift, Transport, find_movement
from distforecasters._base.backtest import ErrorGrowth
from distforecasters._base.grid import Grid

STEPS = np.arange(1, 11)


def forecast(variant, series, times=None):
    times = np.arange(len(series)) if times is None else times
    return variant.weights(Ages(times, np.full(10, times[-1]), STEPS)) @ series


def test_a_damped_slope_is_that_of_statsmodels(random):
    series = random.normal(size=30).cumsum()
    settings = {"smoothing_level": 1, "smoothing_trend": 1, "damping_trend": 0.9}
    theirs = Holt(series, damped_trend=True, initialization_method="heuristic")
    expected = theirs.fit(**settings, optimized=False).forecast(10)
    np.testing.assert_allclose(forecast(Variant("value", 0.0, 1, 0.0, 0.9), series), expected)


@given(st.integers(2, 7), st.sampled_from([0.0, 0.5]), st.sets(st.integers(0, 38), max_size=3))
def test_seasonal_effects_with_a_drift_continue_a_line_and_a_season_exactly(season, kept, gaps):
    times = np.setdiff1d(np.arange(40), list(gaps))
    truth = 0.3 * np.arange(50) + np.arange(50) % season**2 % season * 2.0
    variant = Variant("value", kept, season, 25.0, is_adjusted=True)
    np.testing.assert_allclose(forecast(variant, truth[times], times), truth[40:], atol=1e-9)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_errors_go_on_growing_as_the_power_that_they_showed(power):
    growth = ErrorGrowth(np.array([[1.0], [3], [9]]) ** power, far_step=9)
    steps = np.array([1, 3, 9, 50])
    np.testing.assert_allclose(growth.at(steps)[:, 0], steps**power)


def test_a_long_series_of_distributions_is_tested_far_ahead(random):
    model = df.SmoothingForecaster("samples").fit(pd.DataFrame(random.normal(size=(140, 20))))
    assert "27 or more periods" in model.summary()


def test_a_trend_that_has_stopped_is_not_extrapolated(random):
    centres = np.minimum(np.arange(60), 54)[:, None] * 0.1
    y = pd.DataFrame(centres + random.normal(size=200) + random.normal(0, 0.005, (60, 200)))
    means = df.DensityForecaster("samples").fit(y).predict([10]).iloc[0, 0]
    assert means - y.iloc[-1].mean() == pytest.approx(0, abs=0.2)  # going on would add 1


def test_a_weak_season_is_added_to_a_rising_level(random):
    months = np.arange(108)
    centres = (
        0.05 * months + random.normal(0, 0.05, 108).cumsum() + 0.3 * np.sin(months * np.pi / 6)
    )
    y = pd.DataFrame(random.normal(centres[:, None], 1, (108, 400)))
    y.index = pd.period_range("2010-01", periods=108, freq="M")
    model = df.SmoothingForecaster("samples").fit(y[:96])
    assert np.std(model.predict(range(1, 13))[0] - centres[96:]) < 0.13  # the season has 0.21


@pytest.mark.slow
def test_independent_periods_are_forecast_by_their_mean():
    misses = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        y = random.normal(size=(80, 40)) + 10 * (random.random((80, 40)) < 0.5)
        law = df.DensityForecaster("samples").fit(pd.DataFrame(y)).predict_distribution([1, 12])
        misses.append(law.cdf(5.0).to_numpy() - np.mean(y < 5))
    assert np.sqrt(np.mean(np.square(misses))) < 0.009  # the standard error of the mean itself


@pytest.mark.slow
def test_bands_hold_curves_that_drift_twenty_steps_ahead():
    shape, shares, errors = 1 + np.sin(np.linspace(0, np.pi, 12)), [], []
    for seed in range(40):
        random = np.random.default_rng(seed)
        level = random.normal(0.7, 1, 50).cumsum()
        y = pd.DataFrame(level[:, None] * shape + random.normal(0, 0.3, (50, 12)))
        model = df.CurveForecaster(bounds=(None, None)).fit(y)
        low, high = model.predict_interval([20]).to_numpy().reshape(-1, 2).T
        truth = stats.norm((level[-1] + 14) * shape, np.sqrt(20) * shape)
        shares.append(truth.cdf(high) - truth.cdf(low))
        errors.append(model.predict([20]).to_numpy() / shape - level[-1] - 14)
    assert 0.84 < np.mean(shares) < 0.96
    assert np.sqrt(np.mean(np.square(errors))) < 7.5  # the last curve would miss by 14


def people(random, n_years, n_ages=60):
    """Cohorts of uneven sizes that fade with age, with a row for each year."""
    births = np.exp(0.15 * random.normal(size=n_years + n_ages))
    years, ages = np.arange(n_years)[:, None], np.arange(n_ages)
    return 1000 * births[years - ages + n_ages] * np.exp(-((ages / (0.7 * n_ages)) ** 4))


def in_groups(table):
    counts = table.reshape(len(table), -1, 5).sum(axis=2)
    return pd.DataFrame(counts, columns=pd.interval_range(0, table.shape[1], freq=5))


LAYOUTS = {  # each gives the table, the speed, the step, and the first cell that is known by then
    "single ages": lambda table: (pd.DataFrame(table), 1, 10, 10),
    "groups, yearly": lambda table: (in_groups(table), 1, 10, 2),
    "groups, five-yearly": lambda table: (in_groups(table[::5]), 5, 2, 2),
}


@pytest.mark.parametrize("cls", [df.DensityForecaster, df.CurveForecaster])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_cohorts_grow_older(random, cls, layout):
    y, speed, step, first = LAYOUTS[layout](people(random, 80))
    past, truth = y[:-step], y.iloc[-1, first:].to_numpy()
    assert find_movement(past.to_numpy(), Grid.of(y.columns)).speed == pytest.approx(speed)

    def misplaced(row):
        return np.abs(row[first:] / row[first:].sum() - truth / truth.sum()).sum()

    found = cls().fit(past).predict([step]).to_numpy()[0]
    assert misplaced(found) < misplaced(past.to_numpy()[-1]) / 3


def test_transport_follows_a_movement_to_the_left_across_a_gap(random):
    y = pd.DataFrame(people(random, 40, 20)[:, ::-1])
    past = y[:36].mask(pd.Series(np.isin(range(36), [20, 35])), axis=0)
    model = df.AutoCurveForecaster(["transport"]).fit(past)
    np.testing.assert_allclose(
        model.predict([4]).iloc[0, :15], y.iloc[-1, :15], atol=20
    )  # of 1,000


def test_a_wave_travels_at_a_speed_of_its_own_in_the_units_of_the_grid(random):
    grid, times = np.linspace(0, 10, 51), np.arange(43)[:, None]
    lengths, phases = random.uniform(1.5, 6, (2, 8, 1, 1))
    y = np.sin(2 * np.pi * (grid - 0.28 * times) / lengths + phases).sum(axis=0)
    y = pd.DataFrame(y, columns=grid)
    model = df.CurveForecaster(partner="transport").fit(y[:40] + random.normal(0, 0.2, (40, 51)))
    assert model.partner_.speed_ == pytest.approx(0.28, rel=0.05)
    assert np.std(model.predict([3]).iloc[0, 6:] - y.iloc[-1, 6:]) < 0.4  # the wave has 2


@given(st.floats(-3, 3), st.integers(0, 99))
def test_a_shift_that_gathers_loses_no_mass(distance, seed):
    random = np.random.default_rng(seed)
    edges, row = np.cumsum(random.uniform(0.5, 2, 13)), np.r_[0, random.random(10), 0]
    moved = Shift(edges, distance)(row, gathers=True)
    assert moved @ np.diff(edges) == pytest.approx(row @ np.diff(edges))


@pytest.mark.parametrize("y", [datasets.load_nino(), datasets.load_ages_at_death()], ids=len)
def test_transport_is_not_tried_where_nothing_moves(y):
    assert "Transport" not in df.DensityForecaster().fit(y).members_.index


def test_a_speed_must_be_a_number():
    with pytest.warns(UserWarning, match="speed must be a number"):
        df.CurveForecaster(partner=Transport("fast")).fit(datasets.load_nino())


def test_real_cohorts_are_not_blurred_by_members_with_as_good_a_cdf():
    y = datasets.load_population_by_age()
    found = 5 * df.DensityForecaster().fit(y.loc[:2010]).predict([2]).iloc[0]
    assert np.abs(found - y.loc[2020] / y.loc[2020].sum()).sum() / 2 < 0.012


@pytest.mark.slow
def test_the_share_of_the_old_allows_for_survival_that_wanders():
    held = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        table = people(random, 70)
        table[:, 40:] *= np.exp(random.normal(0, 0.002, (70, 1)).cumsum(axis=0).cumsum(axis=0))
        y = in_groups(table)
        model = df.DensityForecaster().fit(y[:60])
        low, high = model.predict_statistic(">40", [10], alpha=[0.05, 0.95]).iloc[0]
        held.append(low <= y.iloc[-1, 8:].sum() / y.iloc[-1].sum() <= high)
    assert np.mean(held) >= 0.75


@pytest.mark.slow
def test_distributions_widen_as_their_far_errors_did_where_a_slope_wanders():
    """With a random walk's growth alone, the 90% interval would hold 61% of these draws."""
    shares = []
    for seed in range(30):
        random = np.random.default_rng(seed)
        level = np.cumsum(np.cumsum(random.normal(0, 0.03, 80)))
        y = pd.DataFrame(level[:, None] + random.normal(size=(80, 200)))
        model = df.SmoothingForecaster("samples", screen=False).fit(y[:60])
        shares.append(y.iloc[-1].between(*model.predict_interval([20]).iloc[0, :2]).mean())
    assert np.mean(shares) > 0.65
