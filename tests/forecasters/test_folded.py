import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting.probabilistic import CRPS

from distforecasters import CurveForecaster, DensityForecaster, FoldedForecaster


@pytest.fixture
def hourly(random):
    index = pd.date_range("2024-01-01", periods=24 * 150, freq="h")
    noise = lfilter([1], [1, -0.95], random.normal(0, 0.3, len(index)))
    return pd.Series(10 + 3 * np.sin(2 * np.pi * index.hour / 24) + noise, index, name="load")


@pytest.mark.parametrize("period", [24, "D", None])
def test_it_equals_forecasting_the_rows(hourly, period):
    rows = CurveForecaster().fit(pd.DataFrame(hourly.to_numpy().reshape(-1, 24)))
    folded = FoldedForecaster(period=period).fit(hourly)
    forecast = folded.predict(range(1, 49))
    assert (forecast.name, forecast.index[0]) == ("load", pd.Timestamp("2024-05-30"))
    np.testing.assert_allclose(forecast, rows.predict([1, 2]).to_numpy().ravel())
    np.testing.assert_allclose(folded.predict_var([30]), rows.predict_var([2])[[5]])
    np.testing.assert_allclose(folded.forecaster_.predict(1), rows.predict(1))


def test_conditioning_on_today_beats_ignoring_it(hourly):
    errors, hits = {True: [], False: []}, []
    for condition, found in errors.items():
        fitted = FoldedForecaster(period="D", condition=condition).fit(hourly[: 24 * 100])
        for noon in range(24 * 100 + 12, len(hourly) - 24, 24):
            fitted.update(hourly[noon - 24 : noon], update_params=False)
            truth = hourly[noon : noon + 24]
            found.append((fitted.predict(range(1, 25)) - truth).to_numpy())
            low, high = fitted.predict_interval(range(1, 25)).to_numpy().T
            hits += [(low < truth) & (truth < high)] * condition
    ratio = np.std(errors[True], axis=0) / np.std(errors[False], axis=0)
    assert ratio[:3].max() < 0.7 and ratio[:12].mean() < 0.85 and ratio[12:15].mean() < 1
    assert 0.85 < np.mean(hits) < 0.95


@pytest.mark.parametrize("period", ["D", 24])
@pytest.mark.parametrize("start", ["2024-03-10 13:00", "2024-10-06 05:00"])
@pytest.mark.parametrize("seen", [480, 700])
def test_clock_changes_and_partial_days_shift_nothing(period, start, seen):
    index = pd.date_range(start, periods=760, freq="h", tz="Europe/Berlin")
    y = pd.Series(index.hour, index, dtype=float)
    forecast = FoldedForecaster(period=period).fit(y[:seen]).predict(range(1, 61))
    pd.testing.assert_series_equal(forecast, y[seen : seen + 60], atol=1e-6, check_freq=False)


@pytest.mark.parametrize(
    ("freq", "period", "field"),
    [("D", "M", "day"), ("B", "W", "dayofweek"), ("MS", "Y", "month"), ("QS", None, "quarter")],
)
def test_calendar_units_of_unequal_length(freq, period, field):
    index = pd.date_range("2001-02-14", periods=330, freq=freq)
    y = pd.Series(getattr(index, field), index, dtype=float)
    forecast = FoldedForecaster(period=period).fit(y[:250]).predict(range(1, 81))
    np.testing.assert_allclose(forecast, y[250:], atol=1e-6)


@pytest.mark.parametrize(("period", "freq"), [("Y", "D"), ("Y", "B"), ("Y-JUN", "12h")])
def test_a_date_keeps_its_place_in_a_leap_year(random, period, freq):
    days = pd.date_range("2013-01-01", "2024-12-31", freq=freq)
    y = pd.Series(-80.0 * ((days.month == 3) & (days.day == 25)), days) + random.normal(
        size=len(days)
    )
    forecast = FoldedForecaster(period=period).fit(y[:"2023"]).predict(len(y["2024":]))
    assert forecast["2024-03-25":"2024-03-25"].max() < -70
    assert (
        forecast["2024-03-26":"2024-03-27"].min() > -35 < forecast["2024-03-21":"2024-03-22"].min()
    )


@pytest.mark.parametrize(("period", "freq"), [("M", "D"), ("Q", "D"), ("M", "B")])
def test_a_months_last_day_keeps_its_place(random, period, freq):
    days = pd.date_range("2018-01-01", "2024-06-30", freq=freq)
    truth = pd.Series(50.0 * ~days.to_period("M").duplicated("last"), days)
    y = truth + random.normal(size=len(days))
    forecast = FoldedForecaster(period=period).fit(y[:"2023"]).predict(len(y["2024":]))
    np.testing.assert_allclose(forecast, truth["2024":], atol=5)


def test_samples_are_scored_by_sktimes_crps(random):
    days = pd.period_range("2020-01-01", "2023-12-31", freq="D")
    y = pd.Series(random.normal(0, np.exp(np.linspace(-1, 1, len(days)))), days)
    fitted = FoldedForecaster(DensityForecaster("samples"), "M").fit(y[:-31])
    forecast = fitted.predict_proba(range(1, 32))
    assert forecast.var().iloc[0, 0] == pytest.approx(np.exp(2), rel=0.5)
    assert CRPS()(y[-31:], forecast) == pytest.approx(np.e / np.sqrt(np.pi), rel=0.25)


def test_profiles_come_back_in_the_units_of_y():
    y = pd.Series(np.tile([10.0, 30, 50, 20], 12))
    forecast = FoldedForecaster(DensityForecaster(), 4).fit(y).predict([1, 2, 3, 4])
    np.testing.assert_allclose(forecast, [10, 30, 50, 20], rtol=0.02)


def test_a_regressor_of_whole_periods_is_used(hourly, random):
    X = pd.DataFrame({"heat": np.repeat(random.normal(size=150), 24)}, hourly.index)
    y = hourly + 20 * X["heat"]
    forecast = FoldedForecaster().fit(y[:-24], X[:-24]).predict(range(1, 25), X[-24:])
    assert np.abs(forecast - y[-24:]).mean() < 1.5


def test_any_sktime_forecaster_can_take_the_rows():
    y = pd.Series(np.arange(20.0))
    forecast = FoldedForecaster(NaiveForecaster(), 4).fit(y).predict([1, 4])
    assert forecast.tolist() == pytest.approx([16, 19], abs=1e-10)  # the mean of its quantiles


@pytest.mark.parametrize(
    ("period", "message"), [("fortnight", "calendar unit"), ("h", "several"), ("Y", "no complete")]
)
def test_a_bad_period_is_explained(hourly, period, message):
    with pytest.raises(ValueError, match=message):
        FoldedForecaster(period=period).fit(hourly)
