"""The automatic forecaster of ordinary series, on simulations whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster

import distforecasters as df
from distforecasters._auto.series.candidates import SeriesCandidates
from distforecasters._numerics.quantiles import LEVELS, average, from_quantiles
from distforecasters.estimators import Densities
from distforecasters.members import Member

pytestmark = pytest.mark.slow

SMOOTHERS = ["robust-smoothers"]
UNBOUNDED = -np.inf, np.inf


def dated(values, freq="D"):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values), freq=freq), name="y")


def panel_of(rows, freq="D"):
    return pd.concat({k: dated(row, freq).to_frame() for k, row in enumerate(rows)})


def medians(forecaster, horizon):
    found = forecaster.predict_quantiles(range(1, horizon + 1), alpha=[0.5])
    return found.to_numpy().reshape(-1, horizon)


class Normal(Member):
    """Forecasts N(share · latest value + shift, 1), and counts its fits on the whole series."""

    forecasts = ("samples",)
    lengths = []

    def __init__(self, share=0.0, shift=0.0):
        self.share, self.shift = share, shift
        super().__init__()

    def fit(self, rows, X, context):
        assert not np.isnan(X).any()
        self.lengths.append((self.shift, len(rows)))
        return rows[-1, 0]

    def observe(self, rows, X, state=None):
        return rows[-1, 0]

    def forecast(self, state, steps, X):
        scores = np.linspace(-6, 6, 121)
        heights = np.tile(stats.norm.pdf(scores), (len(steps), 1))
        return Densities(scores + self.share * state + self.shift, heights)


def autoregression(random, slope, count):
    values = random.normal(size=count)
    for time in range(1, count):
        values[time] += slope * values[time - 1]
    return values


def test_the_distribution_of_an_autoregression_is_the_closed_form(random):
    y = dated(autoregression(random, 0.8, 1200))
    steps, levels = np.array([1, 3, 20]), [0.1, 0.5, 0.9]
    deviations = np.sqrt((1 - 0.64**steps) / 0.36)[:, None]
    truth = y.iloc[-1] * 0.8 ** steps[:, None] + deviations * stats.norm.ppf(levels)
    forecaster = df.AutoSeriesForecaster().fit(y)
    assert (abs(forecaster.predict_quantiles(steps, alpha=levels) - truth) < 0.3 * deviations).all(
        axis=None
    )
    odds = forecaster.predict_exceedance([20], threshold=truth[2, 2])
    assert 0.06 < odds.iloc[0, 0] < 0.15


def test_weights_follow_the_horizon(random):
    candidates = [("latest", Normal(1.0)), ("mean", Normal(0.0))]
    y = panel_of([0.5 * autoregression(random, 0.9, 700) for _ in range(6)])
    weights = df.AutoSeriesForecaster(candidates).fit(y).members_.xs("latest", level="member")
    assert weights["weight"].mean() > 0.6 > 0.45 > weights["far_weight"].mean()


def test_a_member_that_cannot_matter_is_not_fitted(random):
    Normal.lengths.clear()
    forecaster = df.AutoSeriesForecaster([("right", Normal()), ("wrong", Normal(shift=5.0))])
    members = forecaster.fit(dated(random.normal(size=200))).members_
    assert (0.0, 200) in Normal.lengths and (5.0, 200) not in Normal.lengths
    assert members["weight"].tolist() == [1, 0]
    assert members.loc["right", "error"] == pytest.approx(1 / np.sqrt(np.pi), rel=0.25)  # the CRPS


def test_the_joint_density_is_not_tried_where_curves_are_far_ahead(random):
    hours = np.arange(24 * 60)
    heat = random.normal(size=len(hours))
    y = dated(50 + 10 * np.sin(hours * np.pi / 12) + 5 * heat + random.normal(size=len(hours)), "h")
    members = df.AutoSeriesForecaster().fit(y, pd.DataFrame({"heat": heat}, y.index)).members_
    assert members.loc["folded", "weight"] == 1 and np.isnan(members.loc["joint-density", "error"])


def test_a_large_panel_tests_only_some_series(random):
    Normal.lengths.clear()
    forecaster = df.AutoSeriesForecaster([("right", Normal()), ("wrong", Normal(shift=3.0))])
    weights = forecaster.fit(panel_of(random.normal(size=(40, 60)))).members_["weight"]
    assert (weights.xs("right", level="member") == 1).all()
    assert sum(shift == 3 for shift, _ in Normal.lengths) == 8


def test_unlike_series_of_a_panel_keep_their_own_weights(random):
    rows = random.normal(size=(24, 80)) + np.arange(24)[:, None] % 2 * 4
    forecaster = df.AutoSeriesForecaster([("low", Normal()), ("high", Normal(shift=4.0))])
    found = medians(forecaster.fit(panel_of(rows)), 1)[:, 0]
    assert np.abs(found - np.arange(24) % 2 * 4).mean() < 1


def test_short_series_learn_from_a_panel_that_trends_last(random):
    rows = 100 + np.cumsum(random.normal(1, 1.5, (60, 14)), axis=1)
    errors = [
        abs(
            medians(df.AutoSeriesForecaster(SMOOTHERS, pooling=p).fit(panel_of(rows, "YS")), 6)[
                :, -1
            ]
            - rows[:, -1]
            - 6
        )
        for p in ("global", "local")
    ]
    assert errors[0].mean() < 0.9 * errors[1].mean()


def test_a_trend_with_a_season_in_proportion_goes_on_at_every_step(random):
    truth = (100 + 3 * np.arange(68)) * np.resize([1.6, 1.7, 0.3, 0.4], 68)
    y = dated(truth[:56] * random.normal(1, 0.01, 56), "QS")
    np.testing.assert_allclose(
        medians(df.AutoSeriesForecaster(SMOOTHERS).fit(y), 12)[0], truth[56:], 0.05
    )


def test_the_smoothers_shrug_off_gaps_and_wild_values(random):
    truth = np.resize([10.0, 12, 14, 13, 11, 4, 3], 217)
    y = dated(truth[:210] + random.normal(0, 0.3, 210))
    y.iloc[[150, 171, 192, 204]], y.iloc[random.random(210) < 0.2] = 30, np.nan
    found = medians(df.AutoSeriesForecaster(SMOOTHERS, screen=False).fit(y), 7)[0]
    np.testing.assert_allclose(found, truth[210:], atol=1)


@pytest.mark.parametrize("rate", [0.3, 4, 200])
def test_counts_stay_counts(random, rate):
    forecaster = df.AutoSeriesForecaster().fit(dated(random.poisson(rate, 400)))
    quantiles = forecaster.predict_quantiles([1, 9], alpha=[0.1, 0.5, 0.9])
    for values in quantiles, forecaster.simulate([1, 2]):
        assert (values % 1 == 0).all(axis=None) and (values >= 0).all(axis=None)
    above = forecaster.predict_exceedance([9], threshold=int(rate)).iloc[0, 0]
    assert above == pytest.approx(stats.poisson.sf(int(rate), rate), abs=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_rare_sales_of_any_size_keep_their_mean_at_the_next_step(seed):
    random = np.random.default_rng(seed)
    y = pd.Series(random.gamma(2, 2, 200) * (random.random(200) < 0.12))
    assert df.AutoSeriesForecaster().fit(y).predict(1).item() == pytest.approx(y.mean(), rel=0.3)


def test_intermittent_demand_keeps_its_mean(random):
    y = dated(random.choice([0, 2, 4, 6], 300, p=[0.85, 0.1, 0.03, 0.02]))
    assert df.AutoSeriesForecaster().fit(y).predict(14).mean() == pytest.approx(y.mean(), rel=0.2)


def test_a_series_of_zeros_stays_at_zero():
    assert (
        df.AutoSeriesForecaster()
        .fit(dated(np.zeros(60)))
        .predict_quantiles([1])
        .eq(0)
        .all(axis=None)
    )


def test_dry_days_keep_their_mass(random):
    y = dated(random.exponential(5, 600) * (random.random(600) < 0.4))
    wet = df.AutoSeriesForecaster().fit(y).predict_exceedance([1, 5], threshold=0)
    np.testing.assert_allclose(wet, 0.4, atol=0.12)


@pytest.mark.parametrize("forecaster", [df.AutoSeriesForecaster(), df.JointDensityForecaster()])
@pytest.mark.parametrize("slope", [0, 0.7])
def test_totals_over_time_have_the_closed_form_spread(random, forecaster, slope):
    y = dated(autoregression(random, slope, 900))
    totals = forecaster.clone().fit(y).simulate(range(1, 15), n_paths=1000).groupby("path").sum()
    truth = np.linalg.norm(np.cumsum(slope ** np.arange(14)))
    assert totals["y"].std() == pytest.approx(truth, rel=0.25)


def test_totals_over_a_panel_feel_what_the_series_share(random):
    rows = random.normal(size=300) + 0.5 * random.normal(size=(5, 300))
    paths = df.AutoSeriesForecaster(SMOOTHERS).fit(panel_of(rows)).simulate([1], n_paths=1000)
    assert paths.groupby("path").sum()["y"].std() == pytest.approx(np.sqrt(25 + 5 / 4), rel=0.2)


def test_any_forecaster_may_be_a_candidate(random):
    y = dated(np.resize([1.0, 5, 9, 2, 7, 3, 8], 140) + random.normal(0, 0.2, 140))
    X = pd.DataFrame({"x": np.where(random.random(142) < 0.1, np.nan, 1 + random.random(142))})
    X.index = dated(X["x"].to_numpy()).index
    candidates = [
        ("seasonal naive", NaiveForecaster(sp=7)),
        ("curves", df.CurveForecaster(dynamics="var")),
        ("joint", df.JointDensityForecaster(centre=False)),
        ("member", Normal()),
        "mean",
    ]
    forecaster = df.AutoSeriesForecaster(candidates).fit(y, X)
    assert (forecaster.members_["error"][:3] < 0.6).all()
    np.testing.assert_allclose(forecaster.predict([1, 2], X), [1, 5], atol=0.3)


def test_a_member_without_paths_still_gives_them(random):
    paths = (
        df.AutoSeriesForecaster([Normal()])
        .fit(dated(random.normal(size=50)))
        .simulate([2], None, 500)
    )
    assert stats.kstest(paths["y"], "norm").pvalue > 0.01


def test_a_member_that_fails_is_named_and_the_others_go_on(random, monkeypatch):
    y, make = dated(random.normal(size=60)), SeriesCandidates.member

    def failing(candidates, name, *data):
        if name == "joint-density":
            raise ValueError("No good.")
        return make(candidates, name, *data)

    monkeypatch.setattr(SeriesCandidates, "member", failing)
    with pytest.warns(UserWarning, match="'joint-density' failed and gets no weight. No good"):
        assert df.AutoSeriesForecaster().fit(y).members_.loc["joint-density", "weight"] == 0
    with pytest.raises(ValueError, match="No good"):
        df.AutoSeriesForecaster(["joint-density"]).fit(y)
    with pytest.raises(ValueError, match=r"Unknown candidate 'smothers'.*robust-smoothers"):
        df.AutoSeriesForecaster(["smothers"]).fit(y)


@pytest.mark.parametrize("freq", ["s", "min", "h", "B", "W", "MS", "YS"])
@pytest.mark.parametrize("count", [1, 2, 5, 17, 40])
def test_any_step_and_any_length(random, freq, count):
    forecaster = df.AutoSeriesForecaster().fit(dated(random.normal(50, 1, count), freq))
    assert (abs(forecaster.predict([0, 1, 5]) - 50) < 8).all() and forecaster.screened_.empty
    assert np.isfinite(forecaster.simulate([1, 5], n_paths=3)).all(axis=None)


@given(st.integers(0, 100), st.floats(0.01, 0.49), st.floats(1, 1e9))
def test_a_light_member_cannot_run_away_with_the_average(seed, weight, distance):
    table = np.random.default_rng(seed).normal() + stats.norm.ppf(LEVELS)[None]
    found = average(
        np.array([table, distance * (table + 9)]),
        np.array([[1 - weight, weight]]),
    )
    assert (np.diff(found) > 0).all()
    assert abs(from_quantiles(found, UNBOUNDED).ppf([0.5]) - np.median(table)) < 3 * weight


def test_near_members_are_averaged_quantile_by_quantile():
    tables = [stats.norm.ppf(LEVELS, 0, 1)[None], stats.norm.ppf(LEVELS, 0.4, 1.2)[None]]
    found = average(np.array(tables), np.array([[0.75, 0.25]]))
    np.testing.assert_allclose(found[0], stats.norm.ppf(LEVELS, 0.1, 1.05), atol=1e-12)
