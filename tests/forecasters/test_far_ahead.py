"""Honest uncertainty far ahead, and after gaps."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

import distforecasters as df
from distforecasters._base.local_level import LocalLevel
from distforecasters.dynamics import (
    VAR,
    NonlinearModel,
    StateSpace,
    SwitchingVAR,
    _maximum_likelihood,
)
from distforecasters.phase import MarkovWarping
from distforecasters.registration import ElasticRegistration

MODES = np.array([np.sin(np.linspace(0, np.pi, 8)), np.cos(np.linspace(0, 6, 8))])


def wells(random, count=400):
    x = random.normal(0, 0.8, count)
    for t in range(1, count):
        x[t] += 2 * np.tanh(x[t - 1])
    model = NonlinearModel(
        lambda s, t, p: [2 * np.tanh(s[0])], state_variance=0.64, observation_variance=0.01
    )
    return x - x.mean(), model


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", [VAR(), StateSpace(), "kernel"], ids=str)
def test_bands_hold_a_noisy_walk_40_steps_ahead(random, dynamics):
    shares = []
    for _ in range(25):
        level = random.normal(size=(100, 2)).cumsum(axis=0)
        y = pd.DataFrame((level + random.normal(size=(100, 2))) @ MODES)
        low, high = (
            df.CurveForecaster(dynamics=dynamics)
            .fit(y)
            .predict_interval([40])
            .to_numpy()
            .reshape(-1, 2)
            .T
        )
        truth = stats.norm(level[-1] @ MODES, np.sqrt(41 * (MODES**2).sum(axis=0)))
        shares.append(truth.cdf(high) - truth.cdf(low))
    assert 0.8 < np.mean(shares) < 0.96


def test_a_season_a_driver_and_a_steady_series_are_no_walk(random):
    X = random.normal(size=(300, 1)).cumsum(axis=0)
    steady = lfilter([1], [1, -0.5], random.normal(size=(300, 1)), axis=0)
    series = steady + X + 5 * np.sin(np.arange(300) * np.pi / 20)[:, None]
    assert LocalLevel.learn(series, X, 40).variances < 0.02
    assert LocalLevel.learn(steady + X, X[:, :0], None).variances == pytest.approx(1.25, rel=0.5)


@pytest.mark.parametrize(
    "cls", [df.SmoothingForecaster, df.LastPeriodForecaster, df.DensityForecaster]
)
def test_the_law_of_a_draw_widens_with_a_wandering_location(random, cls):
    y = pd.DataFrame(random.normal(0, 0.5, (200, 1)).cumsum(axis=0) + random.normal(size=(200, 80)))
    variances = cls("samples").fit(y).predict_var([1, 40])[0]
    np.testing.assert_allclose(variances, [1.25, 11], rtol=0.45)


@pytest.mark.parametrize("cls", [df.SmoothingForecaster, df.LastPeriodForecaster])
def test_a_far_height_in_the_tail_allows_for_the_mass_moving_there(random, cls):
    grid, place = np.linspace(-12, 12, 49), random.normal(0, 0.15, (200, 1)).cumsum(axis=0)
    y = pd.DataFrame(stats.norm.pdf(grid, place), columns=grid)
    cell = grid[np.abs(grid - place[-1] - 3).argmin()]
    truth = stats.norm.pdf(cell, place[-1] + 0.15 * np.sqrt(40) * 1.645)
    assert 0.4 < cls().fit(y).predict_quantiles([40], alpha=0.95)[cell].iloc[0, 0] / truth < 2.5


@pytest.mark.parametrize(
    "forecaster",
    [df.CurveForecaster(dynamics=name) for name in (None, "var", "state-space", "kernel")]
    + [df.LastPeriodForecaster("curves"), df.DensityForecaster("samples", dynamics="var")],
    ids=str,
)
def test_in_sample_a_period_after_a_gap_has_the_forecast_that_was_made(random, forecaster):
    y = pd.DataFrame(
        random.normal(size=(141, 2)).cumsum(axis=0) @ MODES / 9 + random.normal(0, 0.1, (141, 8))
    )
    y.iloc[120:140] = np.nan
    first = forecaster.fit(y[:120]).predict_var([1]).to_numpy()
    live = forecaster.update(y[120:140], update_params=False).predict_var([1]).to_numpy()
    later = forecaster.update(y[140:], update_params=False).predict_var([0, 1]).to_numpy()
    np.testing.assert_allclose(later[:1], live, rtol=0.02)
    assert live.mean() > 1.3 * first.mean() > 0.8 * later[1].mean()


def test_amplitudes_follow_each_paths_own_regimes(random):
    late, grid = np.cumsum(random.random(300) < 0.3) % 2, np.linspace(0, 1, 50)
    height = 2 + 0.8 * np.roll(late, 1) + random.normal(0, 0.03, 300)
    bend = 2 * late[:, None] - 1 + random.normal(0, 0.05, (300, 1))
    y = height[:, None] * np.exp(-50 * (np.expm1(bend * grid) / np.expm1(bend) - 0.5) ** 2)
    stages = ElasticRegistration(0.01), MarkovWarping(2, 1)
    fitted = df.ShapePreservingForecaster(*stages, partner=False).fit(pd.DataFrame(y))
    paths = fitted.simulate([9, 10], n_paths=400).to_numpy().reshape(400, 2, 50)
    was_late, peaks = paths[:, 0].argmax(axis=1) > 25, paths[:, 1].max(axis=1)
    means = sorted([peaks[was_late].mean(), peaks[~was_late].mean()])
    np.testing.assert_allclose(means, [2, 2.8], atol=0.06)
    squares = np.mean((y - fitted.predict([10]).to_numpy()) ** 2)
    assert fitted.predict_var([10]).mean(axis=None) == pytest.approx(squares, rel=0.2)


def test_a_starved_regime_takes_the_pooled_coefficients(random):
    scores, regimes = random.normal(size=(100, 3)), np.eye(2)[(np.arange(100) % 15 == 7) * 1]
    settings = {"order": 2, "dimension": 3, "sp": None, "shrinkage": 0}
    fitted = SwitchingVAR(**settings, n_regimes=2).fit(scores, regimes=regimes)
    np.testing.assert_allclose(fitted.coefficients_[1], VAR(**settings).fit(scores).coefficients_)


@pytest.mark.parametrize("name", ["extended", "unscented", "particle"])
def test_a_nonlinear_model_keeps_its_two_wells(random, name):
    x, model = wells(random)
    dynamics = StateSpace(model, name, None).fit(x[:, None])
    state = dynamics.track(x[:, None]).state
    ends = dynamics.simulate(state, 200, None, 4000, random)[:, -1, 0]
    truth = wells(random, 50_000)[0]
    assert np.mean(np.abs(ends) < 0.5) == pytest.approx(np.mean(np.abs(truth) < 0.5), abs=0.02)
    assert dynamics.forecast(state, 200).covariance[-1].item() == pytest.approx(
        truth.var(), rel=0.1
    )


def test_the_two_wells_reach_the_law_of_a_cell(random):
    x, model = wells(random)
    forecaster = df.CurveForecaster(dynamics=StateSpace(model, "extended", None))
    law = forecaster.fit(pd.DataFrame({0: x, 1: x})).predict_proba([0, 200])
    assert (law.cdf(0.5) - law.cdf(-0.5)).iloc[1, 0] < 0.12  # a normal law would have 0.2


def test_an_optimiser_that_stops_at_its_limit_says_so(random, monkeypatch):
    monkeypatch.setattr(_maximum_likelihood, "_MOST_RUNS", 2)
    with pytest.warns(ConvergenceWarning, match="still rising"):
        StateSpace("exponential-ar", "extended").fit(wells(random, 60)[0][:, None])


def test_a_backtest_takes_no_support_from_the_periods_that_it_holds_out(random):
    y = pd.DataFrame(random.normal(np.maximum(np.arange(60)[:, None] - 39, 0), 1, (60, 100)))
    fixed = df.DensityForecaster("samples", transformer="quantile", support="fixed")
    errors = df.AutoDensityForecaster("samples", [fixed, "last"], n_origins=20).fit(y).candidates_
    assert errors["error"].iloc[0] > 5 * errors["error"].iloc[1]


@pytest.mark.parametrize(("driver", "seed"), [("eve", 0), ("eve", 1), ("step", 2)])
def test_a_driver_without_effect_does_not_move_the_far_future(driver, seed):
    """The level is a random walk, whose standard deviation after 60 days is 31."""
    random, times = np.random.default_rng(seed), np.arange(560)
    level = 500 + np.cumsum(random.normal(0, 4, 560))
    values = level + random.normal(0, 15, 560) + 30 * (times % 7 == 4) + 25 * (times % 45 == 21)
    days, is_closed = pd.date_range("2021", periods=560), times % 45 == 20
    flags = {"eve": np.where(is_closed, np.nan, times % 45 == 19), "step": 1.0 * (times > 420)}
    y, X = pd.Series(values, days).mask(is_closed), pd.DataFrame({"flag": flags[driver]}, days)
    model = df.JointDensityForecaster().fit(y[:500], X[:500])
    assert abs(model.predict_quantiles([60], X, alpha=0.5).iloc[0, 0] - level[499]) < 3 * 31


@pytest.mark.parametrize("seed", [5, 6, 8])
def test_a_flag_that_was_raised_lately_sets_no_trend(seed):
    """Its effect is in the level already. The level's standard deviation after 60 days is 31."""
    random, times = np.random.default_rng(seed), np.arange(560)
    level = 500 + np.cumsum(random.normal(0, 4, 560)) + 60 * (times > 420)
    days = pd.date_range("2021", periods=560)
    y = pd.Series(level + random.normal(0, 15, 560) + 30 * (times % 7 == 4), days)
    X = pd.DataFrame({"flag": 1.0 * (times > 420)}, days)
    model = df.JointDensityForecaster().fit(y[:500], X[:500])
    assert abs(model.predict_quantiles([60], X, alpha=0.5).iloc[0, 0] - level[499]) < 3 * 31
