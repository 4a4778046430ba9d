"""The joint density's conditional scale."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from distforecasters import JointDensityForecaster
from distforecasters.bases import BSplineBasis


def threshold_garch(shocks, first=1.0):
    """Only falls raise its volatility. Time runs down the first axis."""
    values, deviation = np.empty(shocks.shape), first
    for time, shock in enumerate(shocks):
        values[time] = deviation * shock
        deviation = 0.1 + 0.8 * deviation + 0.25 * np.maximum(-values[time], 0)
    return values, deviation


def deviations(fitted, fh):
    return np.sqrt(fitted.predict_var(fh)[0].to_numpy())


def test_a_fall_widens_the_forecast_and_fades_as_in_the_true_process(random):
    y, latest = threshold_garch(random.normal(size=4000))
    for jump in 4.0, -4.0:
        fitted = JointDensityForecaster().fit(pd.Series(y))
        fitted.update(pd.Series([jump], [4000]), update_params=False)
        first = 0.1 + 0.8 * latest + 0.25 * max(-jump, 0)
        truth = threshold_garch(random.normal(size=(60, 4000)), first)[0].std(axis=1)
        np.testing.assert_allclose(deviations(fitted, [1, 5, 60]), truth[[0, 4, 59]], rtol=0.15)
    assert "recent" in fitted.scale_


def test_it_follows_the_season(random):
    truth = np.exp(0.6 * np.sin(2 * np.pi * np.arange(1524) / 24))
    fitted = JointDensityForecaster().fit(pd.Series(random.normal(0, truth)[:1500]))
    assert "season" in fitted.scale_
    np.testing.assert_allclose(deviations(fitted, range(1, 25)), truth[1500:], rtol=0.17)


def test_it_follows_the_level_past_the_training_range(random):
    X = pd.DataFrame({"x": np.r_[random.uniform(10, 100, 600), 10, 115]})
    y = pd.Series(X["x"].to_numpy() * random.normal(1, 0.1, 602))
    fitted = JointDensityForecaster("x").fit(y[:600], X)
    np.testing.assert_allclose(deviations(fitted, [1, 2]), [1, 11.5], rtol=0.15)
    conditional = fitted.conditional_density([10], np.linspace(5, 15, 21)).iloc[0]
    np.testing.assert_allclose(
        conditional, fitted.predict_density(1, grid=conditional.index).iloc[0], atol=1e-5
    )


def test_it_is_off_where_it_does_not_pay(random):
    series = [pd.Series(lfilter([1], [1, -0.5], e)) for e in random.normal(size=(8, 400))]
    assert sum(bool(JointDensityForecaster().fit(y).scale_) for y in series) <= 1
    assert "recent" in JointDensityForecaster(scale=True).fit(series[0]).scale_


@pytest.mark.parametrize("cost", ["log", "crps"])
def test_its_tuning_cost_is_that_of_the_one_step_forecasts(random, cost):
    y = pd.Series(threshold_garch(random.normal(size=300))[0])
    X = pd.DataFrame({"x": random.normal(size=300)})
    fitted = JointDensityForecaster("x", cost=cost, scale=True).fit(y, X)
    law, actual = fitted.predict_proba(range(-269, 1)), y[30:].to_frame()
    losses = -law.log_pdf(actual) if cost == "log" else law.energy(actual) - law.energy() / 2
    assert fitted.tuning_["cost"].min() == pytest.approx(losses.mean().item(), rel=5e-3)


def test_an_error_across_a_gap_counts_as_what_it_is(random):
    y = pd.Series(random.normal(size=400).cumsum())
    y[300:360] = np.nan
    fitted = JointDensityForecaster(scale=True).fit(y[:300])
    usual, live = deviations(fitted, [1, 61])
    fitted.update(pd.Series([y[299] + 12], [360]), update_params=False)
    assert deviations(fitted, [0, 1]) == pytest.approx([live, usual], rel=0.15)


def test_a_fixed_axis_refuses_a_scale(random):
    with pytest.raises(ValueError, match="scale=True moves the y axis"):
        JointDensityForecaster(y_basis=BSplineBasis(span=(0, 1)), scale=True).fit(
            pd.Series(random.random(50))
        )


def test_a_series_that_grows_by_a_share_is_forecast_in_logarithms(random):
    y = pd.Series(np.exp(5 + random.normal(0.02, 0.03, 70).cumsum()))
    fitted = JointDensityForecaster(scale=False).fit(y)
    assert deviations(fitted, [1]) == pytest.approx(0.03 * y.iloc[-1], rel=0.25)
