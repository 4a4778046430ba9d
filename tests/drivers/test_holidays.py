"""Holidays as drivers."""

import numpy as np
import pandas as pd
import pytest

import distforecasters as df

DAYS = pd.date_range("2021-01-01", "2024-07-06", name="day")


def ones(index):
    return pd.Series(1.0, index)


def flagged(X, column="holiday"):
    return X.index[X[column] > 0].strftime("%m-%d").unique().tolist()


@pytest.fixture
def sales(random):
    effects = df.holiday_drivers(ones(DAYS), "US", horizon=0) @ [-40, 20, -10]
    return (100 + effects + random.normal(size=len(DAYS))).rename("sales")


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_the_days_are_those_of_the_local_calendar(zone):
    hours = pd.date_range("2024-12-20", periods=48, freq="h", tz=zone)
    X = df.holiday_drivers(ones(hours), "de", horizon=24 * 8)
    assert [flagged(X, name) for name in X] == [["12-25", "12-26"], ["12-24"], ["12-27"]]
    assert X.sum().tolist() == [48, 24, 24]


def test_a_subdivision_or_ones_own_dates():
    y = ones(pd.period_range("2024-01-02", "2024-01-09", freq="D"))
    given = "DE", "DE-BY", ["2024-01-04"]
    found = [flagged(df.holiday_drivers(y, each, horizon=0)) for each in given]
    assert found == [[], ["01-06"], ["01-04"]]


@pytest.mark.parametrize(
    "index",
    [pd.date_range("2024-01-01", periods=6, freq=unit) for unit in ("MS", "ME")]
    + [pd.period_range("2024-01", periods=6, freq="M")],
)
def test_long_periods_count_their_holidays(index):
    X = df.holiday_drivers(ones(index), "US", horizon=0)
    assert X["holiday"].tolist() == [2, 1, 0, 0, 1, 1]


def test_one_line_gives_the_effects_of_the_days_around(sales):
    y = sales[:"2024-07-02"]
    forecast = df.JointDensityForecaster().fit(y, df.holiday_drivers(y, "US")).predict([1, 2, 3, 4])
    np.testing.assert_allclose(forecast, [120, 60, 90, 100], atol=2)


def test_they_join_other_drivers_of_a_panel():
    y = pd.concat({"a": ones(DAYS[:40]), "b": ones(DAYS[5:30])}, names=["shop"]).to_frame()
    X = df.holiday_drivers(y, "US", y.rename(columns={0: "price"}))
    assert X.index.equals(y.index)
    assert X.groupby("shop").sum()[["price", "holiday"]].to_numpy().tolist() == [[40, 2], [25, 1]]


@pytest.mark.parametrize(
    ("index", "country", "message"),
    [(DAYS, "Narnia", "ISO code"), (DAYS, "DE-XX", "It has BB"), (range(9), "US", "need dates")],
)
def test_what_cannot_work_is_refused(index, country, message):
    with pytest.raises(ValueError, match=message):
        df.holiday_drivers(ones(index), country)


@pytest.mark.slow
@pytest.mark.parametrize("drivers", ["", "--x price"])
def test_a_saved_job_keeps_its_holidays(sales, run, drivers, random):
    table = sales.to_frame().assign(price=random.normal(size=len(sales)))
    table[:"2024-07-03"].assign(sales=sales[:"2024-07-01"]).iloc[: None if drivers else -2].to_csv(
        "a.csv"
    )
    table["2024-07-02":].assign(sales=sales[:"2024-07-03"]).iloc[: None if drivers else 2].to_csv(
        "b.csv"
    )
    first = run(f"forecast a.csv --value sales {drivers} --holidays US --horizon 2 --save job")
    np.testing.assert_allclose(first["mean"], [100, 120], atol=2)
    np.testing.assert_allclose(run("update job b.csv")["mean"], [60, 90], atol=2)


@pytest.mark.slow
def test_a_backtest_gains_from_them(sales, run):
    sales[-500:].to_csv("a.csv")
    command = "backtest a.csv --model joint-density --origins 4 --step 1 --out {}.csv"
    run(command.format("with") + " --holidays US"), run(command.format("without"))
    own, other = (pd.read_csv(f"{name}.csv", index_col=0)["crps"] for name in ("with", "without"))
    assert own["joint-density"] < 0.2 * other["joint-density"]


def test_a_model_without_drivers_refuses_them(sales, run):
    sales.to_csv("a.csv")
    run("forecast a.csv --model last --holidays US", 1)
    assert "no use of --holidays" in run.said


def test_each_holiday_has_its_own_effect(random):
    """The shop closes at Christmas and on Easter Monday, which moves, and is busy on the others."""
    days = pd.date_range("2018-01-01", "2023-12-31")
    X = df.holiday_drivers(ones(days), "GB-ENG", horizon=0)
    easter = pd.DatetimeIndex(
        [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in range(2018, 2024)]
    )
    is_closed = days.isin(easter + pd.Timedelta(days=1)) | (days.strftime("%m-%d") == "12-25")
    sales = (100 + 40 * X["holiday"] + random.normal(0, 4, len(days))).mask(is_closed, 0)
    model = df.AutoSeriesForecaster().fit(sales[:"2023-03-31"], X)
    medians = model.predict_quantiles(275, X, alpha=0.5).iloc[:, 0]
    assert (medians[["2023-04-10", "2023-12-25"]] < 15).all()
    assert medians[["2023-04-07", "2023-12-26", "2023-12-12"]].tolist() == pytest.approx(
        [140, 140, 100], abs=12
    )
    assert "each holiday" in str(model.summary())


@pytest.mark.parametrize("rule", ["MS", "ME", "BMS", "BME"])
def test_a_day_of_the_month_is_a_season(random, rule):
    truth = 100.0 + 80 * DAYS.isin(pd.date_range(DAYS[0], DAYS[-1], freq=rule))
    sales = pd.Series(truth + random.normal(0, 5, len(DAYS)), DAYS)
    forecast = df.AutoSeriesForecaster().fit(sales[:-70]).predict(70)
    assert np.abs(forecast - truth[-70:]).max() < 12


def test_noise_has_no_special_days(random):
    for _ in range(5):
        noise = pd.Series(100 + 5 * random.standard_t(3, len(DAYS)), DAYS)
        model = df.JointDensityForecaster().fit(noise, df.holiday_drivers(noise, "US"))
        assert "Calendar" not in str(model.summary())


def test_a_weekday_that_has_closed_for_good_is_not_forecast(random):
    days = DAYS[(DAYS.dayofweek < 5) | ((DAYS.dayofweek == 5) & (DAYS.year == 2021))]
    with pytest.warns(UserWarning, match="no longer occur"):
        model = df.AutoSeriesForecaster().fit(pd.Series(random.normal(size=len(days)), days))
    assert model.predict(6).index.dayofweek.tolist() == [0, 1, 2, 3, 4, 0]


def test_a_weekday_that_has_closed_for_good_stays_out_of_a_pool_that_is_learnt_again(random):
    days = pd.date_range("2024-01-01", periods=280)
    days = days[(days.dayofweek < 5) | ((days.dayofweek == 5) & (days < days[70]))]
    week = 9 + days.dayofweek.to_numpy()[:, None]
    y = pd.concat({k: pd.DataFrame(random.normal(week, 1, (len(days), 4)), days) for k in "abc"})
    with pytest.warns(UserWarning, match="no longer occur"):
        model = df.CurveForecaster(pooling="global").fit(y)
    expected = model.predict(1)
    pd.testing.assert_frame_equal(model.update(y).predict(1), expected)


@pytest.mark.parametrize("freq", ["BME", "BQE"])
def test_a_period_that_is_labelled_by_its_last_working_day_has_its_own_holidays(freq):
    ends = pd.date_range("2021-01-01", "2023-12-31", freq=freq)
    X = df.holiday_drivers(ones(ends), ["2022-06-15"], horizon=0)
    assert flagged(X) == ["06-30"]


def test_on_working_days_friday_is_the_eve_of_monday():
    X = df.holiday_drivers(ones(pd.bdate_range("2024-01-01", "2024-06-30")), ["2024-05-27"])
    assert [flagged(X, name) for name in X] == [["05-27"], ["05-24"], ["05-28"]]


def test_years_without_known_holidays_bring_a_warning():
    with pytest.warns(UserWarning, match="no holidays for .* from 1900"):
        df.holiday_drivers(ones(pd.date_range("1900-01-01", periods=400)), "DE")
