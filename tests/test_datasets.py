import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import elnino

from distforecasters import datasets, to_samples


def test_bundled_data():
    delays = datasets.load_flight_delays()
    assert (len(delays), delays.count().sum()) == (365, 109_079)
    np.testing.assert_allclose(datasets.load_nino(), elnino.load().data.iloc[:, 1:])
    assert datasets.load_seattle_weather().shape == (1461, 4)


def test_beta_samples_follow_their_parameters():
    samples, truth = datasets.make_beta_samples(50, 2000)
    np.testing.assert_allclose(samples.mean(axis=1), truth.a / (truth.a + truth.b), atol=0.015)


def test_to_samples_keeps_gaps_and_local_days():
    times = pd.to_datetime(["2024-03-03 23:30", "2024-03-01 00:10", "2024-03-01 12:00"])
    table = pd.DataFrame({"at": times.tz_localize("Asia/Tokyo"), "wait": [3, 1, 2]})
    samples = to_samples(table, time="at", value="wait", freq="D")
    assert list(samples.index.astype(str)) == ["2024-03-01", "2024-03-02", "2024-03-03"]
    np.testing.assert_array_equal(samples, [[1, 2], [np.nan, np.nan], [3, np.nan]])


def test_to_samples_with_a_multiple_of_a_unit():
    table = pd.DataFrame({"at": ["2024-03-01 10:07", "2024-03-01 10:14", "2024-03-01 10:15"]})
    samples = to_samples(table.assign(x=1), time="at", value="x", freq="15min")
    assert samples.count(axis=1).tolist() == [2, 1]
    assert samples.index[0].start_time == pd.Timestamp("2024-03-01 10:00")


@pytest.mark.parametrize(
    ("at", "x", "message"),
    [("soon", 1, "'soon' in row 1, column at"), ("2024-01-02", "few", "'few' in row 1, column x")],
)
def test_to_samples_names_a_bad_cell(at, x, message):
    table = pd.DataFrame({"at": ["2024-01-01", at], "x": [1, x]})
    with pytest.raises(ValueError, match=message):
        to_samples(table, time="at", value="x", freq="D")
