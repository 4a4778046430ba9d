"""What the contract offers a pretrained member, and an outside forecaster's own quantiles."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.base import BaseForecaster

import distforecasters as df
from distforecasters.members import Member, Pointwise, densities_from_quantiles

LEVELS = np.linspace(0.01, 0.99, 99)
SPREADS = np.random.default_rng(2).choice([1, 10], 210)


def truth(times):
    """The mean of each period, which no model can learn from the past."""
    return 3 * np.random.default_rng(1).normal(size=1000)[times]


class Oracle(Member):
    """Knows the true means, up to an error of `bias`, and logs its calls."""

    forecasts, is_pretrained, calls = ("series", "curves", "samples"), True, []

    def __init__(self, bias=0.0):
        self.bias = bias
        super().__init__()

    def fit(self, rows, X, context):
        self.calls.append("fit")
        self.width_ = rows.shape[1] * (context.observations == "curves")
        return len(rows)

    def observe(self, rows, X, state=None):
        return (state or 0) + len(rows)

    def forecast(self, state, steps, X):
        means = truth(state + steps - 1)[:, None] + self.bias
        if self.width_:
            return Pointwise(means.repeat(self.width_, 1), np.ones((len(steps), self.width_)))
        return densities_from_quantiles(LEVELS, means + stats.norm.ppf(LEVELS))

    def forecast_batch(self, states, steps, X):
        self.calls.append(len(states))
        return super().forecast_batch(states, steps, X)


@pytest.fixture(autouse=True)
def calls():
    Oracle.calls.clear()
    return Oracle.calls


def rows(random, count, width):
    return pd.DataFrame(truth(np.arange(count))[:, None] + random.normal(size=(count, width)))


FORECASTERS = {
    "series": lambda member: df.AutoSeriesForecaster([True, member]),
    "curves": lambda member: df.CurveForecaster(partner=[True, member]),
    "automatic curves": lambda member: df.AutoCurveForecaster([True, member]),
    "samples": lambda member: df.DensityForecaster("samples", partner=[True, member]),
}


@pytest.mark.filterwarnings("ignore:.*weight")
@pytest.mark.parametrize("kind", FORECASTERS)
@pytest.mark.parametrize("bias", [0, 30])
def test_it_is_fitted_once_and_one_batch_decides_its_weight(random, calls, kind, bias):
    y = rows(random, 150, 1 if kind == "series" else 20)
    members = FORECASTERS[kind](Oracle(bias)).fit(y).members_
    assert calls == ["fit", 8]
    weight = members["weight"].filter(like="Oracle").item()
    assert weight == 0 if bias else weight > 0.85
    assert members["weight"].sum() == pytest.approx(1)


def test_a_large_panel_tests_a_few_series_and_forecasts_all_in_one_batch(random, calls):
    y = pd.concat({k: rows(random, 100 + k, 1) for k in range(12)})
    forecast = df.AutoSeriesForecaster([True, Oracle()]).fit(y).predict_quantiles([1, 2], alpha=0.5)
    assert [each for each in calls if each != "fit"] == [4] * 8 + [12]
    np.testing.assert_allclose(
        forecast.iloc[:, 0], truth(forecast.index.get_level_values(1)), atol=0.7
    )


def test_true_alone_is_the_default(random):
    y = rows(random, 60, 1)
    default, named = (df.AutoSeriesForecaster(c).fit(y).predict(2) for c in (None, [True]))
    pd.testing.assert_frame_equal(default, named)
    with pytest.raises(ValueError, match="at least one"):
        df.AutoSeriesForecaster([False]).fit(y)


def test_a_registered_member_is_a_rival_by_its_name(random):
    result = df.compare(["holt-winters", "last"], rows(random, 30, 6), "curves", origins=3)
    assert "holt-winters" in str(result)


class KnowsTheSpread(BaseForecaster):
    """Has the true quantiles of a series whose spread is 1 or 10, at random."""

    _tags = {"capability:pred_int": True, "requires-fh-in-fit": False, "capability:insample": False}

    def _fit(self, y, X=None, fh=None):
        return self

    def _predict(self, fh, X=None):
        return pd.Series(0.0, fh.to_absolute_index(self.cutoff), name=self._get_varnames()[0])

    def _predict_quantiles(self, fh, X, alpha):
        times = fh.to_absolute_index(self.cutoff)
        table = np.outer(SPREADS[times], stats.norm.ppf(alpha))
        return pd.DataFrame(table, times, pd.MultiIndex.from_product([self._get_varnames(), alpha]))


def test_an_outside_forecasters_own_quantiles_count(random):
    y = pd.Series(SPREADS[:200] * random.normal(size=200))
    model = df.AutoSeriesForecaster([KnowsTheSpread()], screen=False).fit(y)
    found = model.predict_quantiles(range(1, 11), alpha=0.84).to_numpy()[:, 0]
    is_wide = SPREADS[200:] > 1
    assert found[is_wide].min() > 2 * found[~is_wide].max()


def test_quantiles_become_a_distribution_with_masses_at_the_bounds():
    levels = np.array([0.1, 0.5, 0.9])
    found = densities_from_quantiles(levels, stats.norm.ppf(levels)[None, ::-1], (-1, np.inf))
    np.testing.assert_allclose(
        found.cdf([-1.0, 0.3, 2.5])[0], stats.norm.cdf([-1, 0.3, 2.5]), atol=0.02
    )
    assert found.cdf([-1.001]).item() == 0
