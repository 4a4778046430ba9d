"""In sample, a period with no past is not its own forecast."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster

import distforecasters as df

GRID = np.linspace(-8, 8, 33)


@pytest.mark.parametrize("n_missing", [0, 2])
@pytest.mark.parametrize("observations", ["densities", "samples"])
@pytest.mark.parametrize(
    "cls", [df.LastPeriodForecaster, df.PastMeanForecaster, df.SmoothingForecaster]
)
def test_the_first_distribution_is_forecast_as_a_typical_one(random, cls, observations, n_missing):
    centres = np.r_[np.full(n_missing, np.nan), 2, random.normal(0, 0.5, 40)][:, None]
    draws = centres + random.normal(size=(len(centres), 200))
    heights = pd.DataFrame(stats.norm.pdf(GRID, centres), columns=GRID)
    y = heights if observations == "densities" else pd.DataFrame(draws)
    forecaster = cls(observations, screen=False).fit(y)
    found = forecaster.predict_density(list(range(1 - len(y), 1)), grid=GRID)[: n_missing + 1]
    np.testing.assert_allclose(np.trapezoid(found, GRID), 1, atol=0.02)
    np.testing.assert_allclose(np.trapezoid(found * GRID, GRID), 0, atol=0.4)


@pytest.mark.parametrize(
    ("forecaster", "n_first"),
    [
        (df.AutoSeriesForecaster(["robust-smoothers"], screen=False), 1),
        (df.AutoSeriesForecaster([("naive", NaiveForecaster())], screen=False), 1),
        (df.FoldedForecaster(df.LastPeriodForecaster("curves", screen=False), 4), 4),
    ],
)
def test_the_first_values_of_a_series_get_the_spread_of_the_rest(random, forecaster, n_first):
    y = pd.Series(
        np.r_[np.full(n_first, 2.5) + random.normal(0, 0.1, n_first), random.normal(size=160)]
    )
    forecaster.fit(y)
    np.testing.assert_allclose(forecaster.predict_residuals(y)[:n_first], y[:n_first], atol=0.7)
    bands = forecaster.predict_interval(list(range(1 - len(y), n_first + 2 - len(y))), coverage=0.8)
    assert (np.diff(bands) > 1.5).all()  # that of a standard normal value is 2.56 wide


def test_later_periods_keep_their_forecasts(random):
    y = pd.DataFrame(random.normal(size=(30, 5)))
    residuals = df.LastPeriodForecaster("curves", screen=False).fit(y).predict_residuals(y)
    np.testing.assert_allclose(residuals[1:], y.diff()[1:])
    np.testing.assert_allclose(residuals.iloc[0], y.iloc[0] - y[1:-1].mean(), atol=0.4)
