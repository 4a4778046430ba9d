"""Long tables and the frames of other libraries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from distforecasters import (
    AutoSeriesForecaster,
    CurveForecaster,
    JointDensityForecaster,
    from_long,
    to_long,
)

DAYS = pd.date_range("2024-01-01", periods=60, unit="us")


@pytest.fixture
def table(random):
    """Sales that follow the price; the last three days have a price alone."""
    price = random.uniform(1, 2, 120)
    sales = np.where(np.tile(DAYS, 2) < DAYS[-3], 50 - 10 * price, np.nan)
    columns = {"unique_id": np.repeat(["a", "b"], 60), "ds": np.tile(DAYS, 2)}
    return pd.DataFrame(columns | {"y": sales + random.normal(0, 0.1, 120), "price": price})


def in_polars(table):
    polars = pytest.importorskip("polars")
    return polars.DataFrame({name: values.tolist() for name, values in table.items()})


def test_there_and_back(table):
    y, X = from_long(table.sample(frac=1, random_state=0))
    model = JointDensityForecaster().fit(y, X)
    future = table[table["y"].isna()].reset_index(drop=True)
    found = to_long(model.predict([1, 2, 3], X))
    assert found[["unique_id", "ds"]].equals(future[["unique_id", "ds"]])
    assert_allclose(found["y"], 50 - 10 * future["price"], atol=0.5)
    assert list(to_long(model.predict_interval(1, X, 0.8)))[2:] == ["y-lo-80", "y-hi-80"]
    assert list(to_long(model.predict_quantiles(1, X, [0.025])))[2:] == ["y-q-2.5"]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_polars(table, zone):
    table["ds"] = table["ds"].dt.tz_localize(zone)
    y, X = from_long(in_polars(table))
    assert list(X.index) == list(from_long(table)[1].index)
    assert to_long(y, backend="polars").equals(in_polars(table.dropna()).drop("price"))


def test_text_with_offsets_from_utc():
    pytest.importorskip("polars")
    times = pd.date_range("2024-03-30 22:00", periods=8, freq="h", tz="Europe/Paris")
    for some in times, times[:3]:
        y = from_long(pd.DataFrame({"ds": some.astype(str), "y": 1.0}))[0]
        assert to_long(y, backend="polars")["ds"].to_list() == list(some)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["date32[pyarrow]", "timestamp[s][pyarrow]"])
def test_arrow_dates(table, kind):
    pytest.importorskip("pyarrow")
    table = table.dropna().astype({"ds": kind, "y": "double[pyarrow]"})
    for y in from_long(table)[0], table.set_index(["unique_id", "ds"])[["y"]]:
        assert JointDensityForecaster().fit(y).predict(1).index[0] == ("a", DAYS[-3])
    one = table.set_index("ds")["y"][:57]
    assert JointDensityForecaster().fit(one[:50]).update(one[50:]).predict(1).index[0] == DAYS[-3]


def test_an_update_with_polars_appends_or_is_refused(table, random):
    y = pd.DataFrame(random.normal(size=(30, 3)).cumsum(0), columns=["1", "2", "3"])
    model = CurveForecaster().fit(in_polars(y[:25])).update(in_polars(y[25:]), update_params=False)
    expected = CurveForecaster().fit(y[:25]).update(y[25:], update_params=False)
    assert model.cutoff[0] == 29
    assert_allclose(model.predict(1).to_numpy()[:, -3:], expected.predict(1))
    model = JointDensityForecaster().fit(from_long(table)[0])
    with pytest.raises(ValueError, match="from_long"):
        model.update(in_polars(table))
    assert model.cutoff[0] == DAYS[-4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="ds"), "no column 'ds'"),
        (lambda t: t.iloc[[0, 1, 1]], "more than one row for .*2024-01-02"),
        (lambda t: t.assign(ds="soon"), "Row 0 has no usable 'ds'"),
    ],
)
def test_refusals(table, change, message):
    with pytest.raises(ValueError, match=message):
        from_long(change(table))


def test_local_midnights_keep_their_days():
    days = pd.date_range("2024-03-29", periods=5, tz="Europe/Berlin")
    y, _ = from_long(pd.DataFrame({"ds": days.astype(str), "y": 1.0}))
    assert y.index.tolist() == days.tz_localize(None).tolist()


def test_a_polars_date_comes_back_as_a_date(random):
    polars = pytest.importorskip("polars")
    days = polars.Series(pd.date_range("2024-01-01", periods=30).date.tolist())
    table = polars.DataFrame({"unique_id": "a", "ds": days, "y": random.normal(size=30)})
    forecast = AutoSeriesForecaster().fit(*from_long(table)).predict(2)
    assert to_long(forecast, backend="polars")["ds"].dtype == polars.Date
