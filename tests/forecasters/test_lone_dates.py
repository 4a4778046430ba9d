"""A lone date far outside all others is refused with its row, and real gaps are accepted."""

import numpy as np
import pandas as pd
import pytest

import distforecasters as df

DAYS = pd.date_range("2024-01-01", periods=60)


def series(times):
    return pd.Series(np.random.default_rng(0).normal(9, 1, len(times)), times)


def mistyped(year):
    return series(DAYS.delete(40).insert(40, DAYS[40].replace(year=year)))


@pytest.mark.parametrize(("year", "row"), [(2042, 59), (2025, 59), (2004, 0)])
def test_a_mistyped_year_is_refused(year, row):
    model, y = df.PastMeanForecaster("samples"), mistyped(year)
    for data, place in [
        (y, "row 40"),
        (y.sort_index(), f"row {row}"),
        (y.sort_index().to_period("D"), f"row {row}"),
        (pd.concat({"a": series(DAYS), "b": y}).to_frame(), "row 100, in the series 'b'"),
    ]:
        with pytest.raises(ValueError, match=f"{place}: {year}-02-10 lies far"):
            model.fit(data)


@pytest.mark.parametrize(
    ("dates", "row"), [(["2042-03-01"], 0), (["2024-03-01", "2042-03-02"], 1), (["2004-03-01"], 0)]
)
def test_an_update_with_a_mistyped_year_is_refused(dates, row):
    model = df.PastMeanForecaster("samples").fit(series(DAYS))
    with pytest.raises(ValueError, match=f"row {row}: {dates[row]} lies far"):
        model.update(series(pd.to_datetime(dates)))
    assert model.cutoff[0] == DAYS[-1]


@pytest.mark.filterwarnings("ignore:y has rows for only")
def test_real_gaps_are_accepted():
    model, late = df.PastMeanForecaster("samples"), pd.date_range("2026-01-01", periods=2)
    confirmed = pd.Series([np.nan, 9.0], late)
    assert model.fit(series(DAYS)).update(confirmed).cutoff[0] == late[-1]
    for y in [
        pd.concat([series(DAYS), confirmed]),
        series(DAYS.append(pd.to_datetime(["2024-06-01"]))),
        series(pd.Index([1950, *range(1960, 1970)])),
    ]:
        assert model.fit(y).cutoff[0] == y.index[-1]
    long = series(pd.date_range(DAYS[0], late[-1]))
    model.fit(pd.concat({"a": long, "b": long.iloc[np.r_[:60, -1]]}).to_frame())
    assert len(model.forecasters_) == 2
