import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from statsmodels.tsa.stattools import acf, kpss

import distforecasters as df
from distforecasters import diagnostics, plotting
from distforecasters.diagnostics._surprise import _upper_tail
from distforecasters.metrics import FunctionalL2

MODES = np.cos(np.pi * np.outer(np.arange(3), np.linspace(0, 1, 9)))


def frame(random, persistence, kind="curves", count=120):
    scores = lfilter([1], [1, -persistence], random.normal(size=(count, 3)), axis=0)
    if kind == "samples":
        draws = pd.DataFrame(0.3 * scores[:, :1] + random.standard_t(2, (count, 60)))
        return draws.where(np.arange(60) < random.integers(10, 61, (count, 1)))
    if kind == "densities":
        return pd.DataFrame(stats.norm.pdf(np.arange(-6, 7), 0.2 * scores[:, :1], 2))
    return pd.DataFrame(scores @ MODES)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curves", "samples", "densities"])
@pytest.mark.parametrize(
    ("test", "null", "other"),
    [(diagnostics.white_noise_test, 0, 0.6), (diagnostics.stationarity_test, 0.3, 1)],
)
def test_size_and_power(random, kind, test, null, other, monkeypatch):
    monkeypatch.setattr(f"{test.__module__}.N_DRAWS", 199)  # enough for the level 0.05
    usual = [test(frame(random, null, kind), kind).pvalue for _ in range(60)]
    assert 0.35 < np.mean(usual) < 0.65 and np.mean(np.less(usual, 0.05)) < 0.14
    assert np.mean([test(frame(random, other, kind), kind).pvalue < 0.05 for _ in range(30)]) > 0.5


def test_a_single_column_gives_the_ordinary_autocorrelation_and_kpss(random):
    y = frame(random, 0.5)[0]
    table = diagnostics.autocorrelation(y, lags=5)
    np.testing.assert_allclose(table["autocorrelation"], np.abs(acf(y, nlags=5)[1:]))
    band = diagnostics.autocorrelation(frame(random, 0, count=900)[0])["band"]
    np.testing.assert_allclose(band, 1.96 / 30, rtol=0.15)
    with pytest.warns():
        expected = kpss(y.cumsum(), nlags=0)[0]
    assert diagnostics.stationarity_test(y.cumsum()).statistic == pytest.approx(expected)


@given(scale=st.floats(1e-6, 1e6), shift=st.floats(-1e3, 1e3))
def test_units_make_no_difference(scale, shift):
    y = frame(np.random.default_rng(0), 0.1, count=40)
    for test in diagnostics.white_noise_test, diagnostics.stationarity_test:
        assert test(scale * (y + shift))[:2] == pytest.approx(test(y)[:2], abs=1e-3)


def test_a_missing_period_does_not_shift_the_lags(random):
    y = pd.DataFrame(np.tile(np.eye(7)[0], 30)[:, None] + random.normal(0, 0.1, (210, 3)))
    table = diagnostics.autocorrelation(y.drop(np.arange(3, 210, 11)))
    assert table["autocorrelation"].idxmax() == 7
    assert len(plotting.plot_autocorrelation(y).patches) == 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curves", "samples", "densities"])
def test_a_good_model_leaves_nothing_and_the_past_mean_does(random, kind):
    y = frame(random, 0.8, kind)
    good = df.CurveForecaster() if kind == "curves" else df.DensityForecaster(kind)
    assert diagnostics.white_noise_test(good.fit(y)).pvalue > 0.02
    assert diagnostics.white_noise_test(df.PastMeanForecaster(kind).fit(y)).pvalue < 0.005


@pytest.mark.slow
def test_every_forecaster_can_be_judged(case):
    forecaster, y = case
    judged = diagnostics.surprise(forecaster.fit(y[:-12]), y[-12:])
    assert judged.index[0] == y.index[-12] and judged["pvalue"].between(0.001, 1).all()
    assert forecaster.cutoff[0] == y.index[-13]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curves", "samples"])
def test_surprise_is_calibrated_and_finds_the_odd_period(random, kind):
    y = frame(random, 0.5, kind, 500)
    y.iloc[-1] += 6
    good = df.CurveForecaster() if kind == "curves" else df.SmoothingForecaster(kind)
    judged = diagnostics.surprise(good.fit(y[:200]), y[200:])
    assert stats.kstest(judged["pvalue"], "uniform").statistic < 0.12
    assert judged["pvalue"].iloc[-1] < 0.005
    counts = y[200:].notna().sum(axis=1)
    assert kind == "curves" or abs(stats.spearmanr(counts, judged["pvalue"]).statistic) < 0.2


def test_diebold_mariano_is_the_paired_t_test_if_no_model_wins_in_runs(random):
    gaps = np.diff(random.normal(size=31)) + 0.5
    result, expected = diagnostics.diebold_mariano_test(gaps, 0 * gaps), stats.ttest_1samp(gaps, 0)
    assert result[:2] == pytest.approx((expected.statistic, expected.pvalue))
    assert diagnostics.diebold_mariano_test(gaps, gaps).pvalue == 1


def test_overlapping_forecasts_raise_few_false_alarms(random):
    gaps = lfilter(np.ones(4), [1], random.normal(size=(400, 60)))
    found = [diagnostics.diebold_mariano_test(each, 0 * each, horizon=4).pvalue for each in gaps]
    assert np.mean(np.less(found, 0.05)) < 0.08


def test_results_of_evaluate_are_compared(random):
    y = frame(random, 0.98, count=60)
    last, mean = (
        evaluate(cls("curves"), ExpandingWindowSplitter(1, 30), y, scoring=FunctionalL2())
        for cls in (df.LastPeriodForecaster, df.PastMeanForecaster)
    )
    assert diagnostics.diebold_mariano_test(last, mean).statistic < -2
    with pytest.raises(ValueError, match="same origins"):
        diagnostics.diebold_mariano_test(last[1:], mean[:-1])
    with pytest.raises(ValueError, match="FunctionalL2"):
        diagnostics.diebold_mariano_test(last, mean, "CRPS")


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (pd.DataFrame(np.eye(5)), "10 observed periods"),
        (pd.DataFrame(np.ones((30, 4))), "alike"),
        (pd.concat({"a": pd.DataFrame(np.eye(20))}), "panel"),
    ],
)
def test_refusals(y, message):
    with pytest.raises(ValueError, match=message):
        diagnostics.white_noise_test(y)


@pytest.mark.parametrize("count", [15, 100])
def test_pvalues_beyond_every_past_error_keep_their_size(random, count):
    def rate(draws):
        pvalues = np.array([_upper_tail(row[0], row[1:]).pvalue for row in draws])
        return np.mean(pvalues <= 0.4 / count) / (0.4 / count)

    size = 40_000 // int(np.sqrt(count)), count + 1
    assert 0.4 < rate(random.standard_cauchy(size)) < 1.4
    assert rate(random.normal(size=size)) < 1 and rate(random.poisson(0.5, size)) < 1


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("statistic", [None, "p99"])
def test_a_huge_error_is_rare_after_a_short_past(random, statistic, unit):
    y = unit * pd.DataFrame(random.lognormal(0, 0.6, (72, 200)))
    model = df.SmoothingForecaster("samples").fit(y[:-1])
    usual, huge = (diagnostics.surprise(model, k * y[-1:], statistic=statistic) for k in (1, 100))
    assert usual["pvalue"].item() > 0.02 and 0 < huge["pvalue"].item() < 0.001


def test_a_single_value_is_the_rarer_the_further_it_lies_beyond_its_forecast(random):
    y = pd.Series(random.normal(9, 1, 61))
    model = df.JointDensityForecaster().fit(y[:-1])
    far, further = (diagnostics.surprise(model, k * y[-1:])["pvalue"].item() for k in (10, 100))
    assert further < min(far / 2, 0.001)
