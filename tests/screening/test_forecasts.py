"""What screening does to forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import distforecasters as df
from distforecasters._auto.screening import screening
from distforecasters._auto.screening.rates import relative_rates
from distforecasters._auto.screening.triage import Scenario, mixed
from distforecasters._base.outputs import quantiles_at
from distforecasters._numerics.densities import Densities
from distforecasters._numerics.predictions import Pointwise, quantile_table
from distforecasters.datasets import load_nino
from distforecasters.dynamics import VAR

MODELS = {
    "curves": (df.CurveForecaster(), 12),
    "samples": (df.DensityForecaster("samples", n_scenarios=32), 12),
    "series": (df.JointDensityForecaster(), 1),
    "folded": (df.FoldedForecaster(period=5), 1),
}


@pytest.fixture(params=MODELS)
def steady(request, random):
    """A forecaster, and 150 rows of N(20, 1)."""
    model, width = MODELS[request.param]
    return model.clone(), pd.DataFrame(random.normal(20, 1, (150, width)))


def outlook(model):
    return model.predict_quantiles([1, 3], alpha=[0.05, 0.5, 0.95])


@pytest.mark.slow
@pytest.mark.parametrize("by_update", [False, True])
def test_a_fault_counts_as_missing(case, by_update):
    model, y = case
    y = pd.DataFrame(y + 1)
    damaged, blank = y.copy(), y.copy()
    damaged.iloc[-9:-3], blank.iloc[-9:-3] = y.iloc[-9].to_numpy(), np.nan
    results = [
        outlook(model.fit(each[:-12]).update(each[-12:], update_params=not by_update))
        for each in (blank, damaged)
    ]
    assert_frame_equal(*results)
    assert model.screened_.reason.tolist() == ["frozen"]


def test_a_jump_is_doubted_then_covered_then_followed(steady):
    model, y = steady
    y[138:] += 60
    model.fit(y[:138])

    def after(row):
        model.update(y[row : row + 1], update_params=False)
        return model.predict_quantiles(1, alpha=[0.1, 0.9, 0.999]).to_numpy()[0, :3]

    low, high, top = after(138)
    assert 17 < low < high < 23 and top > 70 and model.predict(1).iloc[0, 0] < 22
    assert model.screened_.treatment.tolist() == ["undecided"]
    for row in 139, 140, 141:
        low, high, _ = after(row)
        assert low < 23 and high > 70
    with pytest.warns(UserWarning, match="up to 142 shows a lasting change at 138"):
        low, high, _ = after(142)
    assert 70 < low < 80 < high < 90
    assert model.screened_.treatment.tolist() == ["rescaled"]


def test_a_jump_that_ends_is_forgotten(steady):
    model, y = steady
    blank = y.copy()
    y[140:143], blank[140:143] = 4 * y[140:143], np.nan
    expected = outlook(model.clone().fit(y[:140]).update(blank[140:], update_params=False))
    model.fit(y[:140])
    for row in range(140, 150):
        model = pickle.loads(pickle.dumps(model)).update(y[row : row + 1], update_params=False)
    assert_frame_equal(outlook(model), expected)


def test_in_sample_forecasts_keep_the_level_of_their_time(steady):
    model, y = steady
    y[130:] *= 10
    past = model.fit(y).predict([-40, -5]).iloc[:, 0]
    np.testing.assert_allclose(past, [20, 200], rtol=0.1)


def test_a_change_in_proportion_carries_the_season_along(random):
    week = np.tile([1, 1, 1, 1, 1, 0.6, 0.5], 41)
    y = pd.Series(100 * week * random.lognormal(0, 0.03, len(week)))
    y[270:] *= 5
    forecast = df.JointDensityForecaster().fit(y[:280]).predict(range(1, 8))
    np.testing.assert_allclose(forecast, 500 * week[280:], rtol=0.08)


def test_a_part_of_the_curve_that_changes_is_followed(random):
    y = pd.DataFrame(random.normal(20, 1, (150, 24)))
    y.iloc[138:, 7] += 60
    with pytest.warns(UserWarning, match="lasting change at 138"):
        model = df.CurveForecaster().fit(y[:130]).update(y[130:], update_params=False)
    assert model.predict(1).iloc[0, 7] > 65


def test_histograms_follow_a_change(random):
    draws = random.normal(5, 1, (100, 200)) + 10 * (np.arange(100) >= 90)[:, None]
    counts = [np.histogram(row, np.arange(21))[0] for row in draws]
    y = pd.DataFrame(counts, columns=pd.interval_range(0, 20))
    model = df.DensityForecaster().fit(y[:93])
    assert model.predict_distribution(1).cdf(10).iloc[0, 0] == pytest.approx(0.5, abs=0.02)
    assert model.predict(1).to_numpy().sum() == pytest.approx(1)
    with pytest.warns(UserWarning, match="lasting change"):
        model.update(y[93:], update_params=False)
    assert model.predict_distribution(1).mean().iloc[0, 0] == pytest.approx(15, abs=1)


def test_a_shop_that_stays_closed_is_forecast_so(random):
    y = pd.Series(random.poisson(80, 200) * (np.arange(200) < 180))
    model = df.JointDensityForecaster()
    assert model.fit(y[:186]).predict(1).item() > 70
    assert model.fit(y).predict(1).item() < 1


def test_real_spikes_stay_in_the_tails_of_every_hour(random):
    y = random.normal(20, 1, (300, 12))
    spikes = random.random(y.shape) < 0.02
    model = df.CurveForecaster().fit(pd.DataFrame(y + spikes * random.uniform(80, 120, y.shape)))
    assert set(model.screened_.treatment) == {"tails"}
    forecast = model.predict_proba(1)
    np.testing.assert_allclose(1 - forecast.cdf(60), spikes.mean(), rtol=0.2)
    np.testing.assert_allclose(forecast.ppf(0.5), 20, atol=0.4)
    assert (model.simulate(1, n_paths=500) > 60).mean(axis=None) == pytest.approx(0.02, abs=0.008)


@pytest.mark.parametrize("form", ["curves", "series"])
def test_spikes_keep_to_their_hours(random, form):
    evening = np.isin(np.arange(24), [17, 18, 19])
    spikes = (random.random((600, 24)) < 0.04) & evening
    y = pd.DataFrame(random.normal(50, 2, spikes.shape) + 800 * spikes)
    model, steps = df.CurveForecaster(), [1]
    if form == "series":
        y = pd.Series(y.to_numpy().ravel(), pd.date_range("2022", periods=y.size, freq="h"))
        model, steps = df.FoldedForecaster(), list(range(1, 25))
    top = model.fit(y).predict_quantiles(steps, alpha=0.99).to_numpy().ravel()
    assert (top[evening] > 800).all() and (top[:15] < 60).all()
    rates = spikes.mean() * 8 * evening
    means = model.predict(steps).to_numpy().ravel()
    np.testing.assert_allclose(means, 50 + 800 * rates, atol=12)
    paths = model.simulate(steps, n_paths=1000).to_numpy().reshape(1000, 24)
    np.testing.assert_allclose((paths > 400).mean(axis=0), rates, atol=0.02)


def test_a_few_spikes_keep_the_common_rate():
    spikes = np.bincount([2, 9, 17, 18, 22], minlength=24)
    np.testing.assert_allclose(relative_rates(spikes, np.full(24, 300)), 1, atol=0.1)


def test_a_new_level_may_yet_end(random):
    y = pd.Series(random.poisson(80, 200) * (np.arange(200) < 185))
    forecast = df.JointDensityForecaster().fit(y).predict_proba(1)
    assert 1 - forecast.cdf(40).iloc[0, 0] == pytest.approx(1 / 15**2, rel=0.2)


def test_counts_stay_counts(random):
    y = pd.Series(random.poisson(3, 200))
    y[-2:] = 90, 101
    quantiles = df.JointDensityForecaster().fit(y).predict_quantiles(1, alpha=[0.5, 0.9, 0.97])
    assert (quantiles % 1 == 0).all(axis=None) and quantiles.iloc[0, 1] > 20


def test_mixtures_against_their_closed_form():
    grid, x = np.linspace(-8, 8, 801), np.array([-1.0, 0.5, 2, 9, 12])
    scenarios, bounds = [Scenario(0.3, 2, 10), Scenario(0.1, 0, 1)], (-np.inf, np.inf)
    cdf = 0.6 * stats.norm.cdf(x) + 0.3 * stats.norm.cdf(x, 10, 2) + 0.1 * (x >= 1)
    density = mixed(Densities(grid, stats.norm.pdf(grid)), scenarios, bounds, np.zeros(1, int))
    np.testing.assert_allclose(density.cdf(x)[0], cdf, atol=1e-4)
    cells = mixed(Pointwise(np.zeros((1, 5)), np.ones((1, 5))), scenarios, bounds, np.zeros(1, int))
    np.testing.assert_allclose(quantiles_at(quantile_table(cells), cdf[None])[0], x, atol=0.15)
    np.testing.assert_allclose(cells.mean, 3.1, rtol=0.05)


def test_ordinary_rows_do_not_bring_a_search_of_the_whole_past(random, monkeypatch):
    y = pd.DataFrame(random.normal(20, 1, (2100, 3)))
    model, lengths, search = df.LastPeriodForecaster("curves").fit(y[:2000]), [], screening.search

    def counted(values, *others):
        lengths.append(len(values))
        return search(values, *others)

    monkeypatch.setattr(screening, "search", counted)
    for row in range(2000, 2100):
        model.update(y[row : row + 1], update_params=False)
    assert len(lengths) < 50 and max(lengths, default=0) < 300


def test_a_fit_on_values_that_prove_wild_is_replaced(random):
    y = pd.DataFrame(random.normal(20, 1, (40, 12)))
    y.iloc[2, 3] = 1e6
    model = df.CurveForecaster().fit(y[:5])  # too few to judge by
    with pytest.warns(UserWarning, match="some earlier values were wild"):
        model.update(y[5:], update_params=False)
    assert_frame_equal(outlook(model), outlook(model.clone().fit(y)))


class Explosive(VAR):
    def forecast(self, state, n_steps, X):
        forecast = super().forecast(state, n_steps, X)
        return forecast._replace(mean=forecast.mean + 1e9)


def test_a_forecast_that_runs_away_gives_way_to_a_simple_one(random):
    y = pd.DataFrame(random.normal(20, 1, (60, 12)))
    model = df.CurveForecaster(dynamics=Explosive()).fit(y)
    for method in model.predict, model.predict_interval, model.simulate:
        with pytest.warns(UserWarning, match="far outside the data"):
            np.testing.assert_allclose(method([1, 5]), 20, atol=6)
    assert model.set_params(screen=False).fit(y).predict(1).abs().max(axis=None) > 1e6


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_has_a_fallback(name, random, monkeypatch):
    model, width = MODELS[name]
    model = model.clone().fit(pd.DataFrame(random.normal(20, 1, (100, width))))
    monkeypatch.setattr("distforecasters._auto.model.distance_outside", lambda *_: np.inf)
    with pytest.warns(UserWarning, match="far outside the data"):
        interval = model.predict_interval([1, 5], coverage=0.8).to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(interval.mean(axis=0), [18.7, 21.3], atol=0.7)


def test_three_years_at_twice_the_level_may_last():
    y = load_nino()
    y[-3:] *= 2
    january = df.CurveForecaster().fit(y).predict_interval(1, coverage=0.8).iloc[0, :2]
    np.testing.assert_allclose(january, [24, 50], rtol=0.06)


def test_a_column_that_starts_late_keeps_in_line_with_its_neighbours(random):
    level = np.linspace(1, 5, 400)[:, None] + random.normal(0, 0.01, (400, 1))
    rates = pd.DataFrame(
        level + np.array([0, 0.03, 0.1]) + random.normal(0, 0.01, (400, 3)), columns=[3, 4, 6]
    )
    rates.loc[:300, 4] = np.nan
    model = df.CurveForecaster().fit(rates)
    assert np.abs(model.predict(1).to_numpy() - [5.01, 5.04, 5.11]).max() < 0.05
