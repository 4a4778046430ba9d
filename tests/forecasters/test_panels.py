"""Many series at once: pooling, new series, broken series and totals."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.signal import lfilter
from sktime.split import ExpandingWindowSplitter

import distforecasters as df
from distforecasters.dynamics._regression import similar_days

GRID = np.linspace(0, 1, 12)
DAY = 2 + np.sin(2 * np.pi * GRID)
WEEKEND = 2 - 1.2 * np.sin(np.pi * GRID)


def panel(parts):
    return pd.concat(dict(enumerate(parts)), names=["site", "day"])


def meter(random, n_days, end=70, noise=0.15):
    """The curves of the days up to `end`, and the true means of the next week."""
    days, size = np.arange(end - n_days, end + 7), 10 ** random.uniform(0, 3)
    means = size * np.where((days % 7 > 4)[:, None], WEEKEND, DAY)
    y = pd.DataFrame(means + size * random.normal(0, noise, means.shape), days, GRID)
    return y[:-7], means[-7:]


def error(forecaster, meters):
    """Relative to each meter's size."""
    forecast = forecaster.fit(panel([y for y, _ in meters])).predict(range(1, 8))
    truth = np.array([means for _, means in meters])
    gaps = forecast.to_numpy().reshape(truth.shape) - truth
    return np.mean(np.abs(gaps).mean(axis=(1, 2)) / truth.mean(axis=(1, 2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "cls", [df.CurveForecaster, df.ShapePreservingForecaster, df.AutoCurveForecaster]
)
def test_short_series_of_any_size_learn_the_weekend_from_long_ones(random, cls):
    meters = [meter(random, n) for n in [42] * 4 + [3, 4, 5, 6] * 2]
    assert error(cls(pooling="global"), meters) < 0.6 * error(cls(), meters)


def test_unrelated_series_do_no_harm(random):
    def walk():
        y = random.normal(size=(67, 1)).cumsum(axis=0) * DAY + random.normal(0, 0.1, (67, 12))
        return pd.DataFrame(y[:60], range(10, 70), GRID)

    own = [meter(random, 60) for _ in range(4)]
    truth = np.array([means for _, means in own])
    y = panel([y for y, _ in own] + [walk() for _ in range(16)])
    errors = [
        np.abs(
            f.fit(y).predict(range(1, 8)).to_numpy()[:28].reshape(truth.shape) / truth - 1
        ).mean()
        for f in (df.CurveForecaster(pooling="global"), df.CurveForecaster())
    ]
    assert errors[0] < 1.2 * errors[1]


def test_two_weeks_alone_are_enough_to_use_the_weekday(random):
    meters = [meter(random, 15) for _ in range(8)]
    plain = error(df.CurveForecaster(partner=False), meters)
    assert error(df.CurveForecaster(), meters) < 0.6 * plain


@pytest.mark.parametrize("folded", [False, True])
def test_a_pretrained_pool_serves_a_new_series_of_three_days(random, folded):
    def given(y):
        hours = pd.date_range("2024-01-01", periods=77 * 12, freq="2h")
        return (
            pd.DataFrame({"v": y.to_numpy().ravel()}, hours[12 * y.index[0] :][: y.size])
            if folded
            else y
        )

    forecaster = df.CurveForecaster(pooling="global")
    forecaster = df.FoldedForecaster(forecaster, "D") if folded else forecaster
    forecaster.pretrain(panel([given(meter(random, 42)[0]) for _ in range(10)]))
    y, truth = meter(random, 3, end=66)  # Monday to Wednesday
    fh = range(1, 85 if folded else 8)
    for each in forecaster, forecaster.clone(), pickle.loads(pickle.dumps(forecaster)):
        forecast = each.fit(given(y)).predict(fh).to_numpy().reshape(truth.shape)
        assert np.abs(forecast - truth).mean() < 0.08 * truth.mean()
    low, high = forecaster.predict_interval(fh).to_numpy().reshape(-1, 2).T
    assert 0.15 < np.mean(high - low) / truth.mean() < 0.6  # the noise alone needs 0.27


def test_pretraining_after_a_fit_counts(random):
    related, new = panel([meter(random, 42)[0] for _ in range(6)]), meter(random, 3)[0]
    late = df.CurveForecaster().fit(new).pretrain(related).fit(new)
    assert_frame_equal(late.predict(1), df.CurveForecaster().pretrain(related).fit(new).predict(1))
    assert late.members_.weight["pool"] > 0.9


def test_a_pretrained_forecaster_keeps_its_pool_inside_another(random):
    pretrained = df.CurveForecaster().pretrain(panel([meter(random, 42)[0] for _ in range(6)]))
    new = meter(random, 3, end=68)[0]  # the next day is the first of a weekend that it has not seen
    expected = pretrained.clone().fit(new).predict(1).to_numpy().ravel()
    series = pd.Series(new.to_numpy().ravel(), range(65 * 12, 68 * 12))
    folded = df.FoldedForecaster(pretrained, 12).fit(series).predict(range(1, 13))
    np.testing.assert_allclose(folded, expected, rtol=0.02)
    auto = df.AutoCurveForecaster([pretrained]).fit(new).predict(1)
    np.testing.assert_allclose(auto.iloc[0], expected, rtol=0.02)


def test_update_predict_relearns_a_pool(random):
    y = panel([meter(random, 30)[0] for _ in range(4)]).groupby(level="site")
    past, later = y.head(23), y.tail(7)
    rolled, direct = (df.CurveForecaster(pooling="global").fit(past) for _ in "ab")
    np.testing.assert_allclose(
        rolled.update_predict(later, ExpandingWindowSplitter(1, 6)),
        direct.update(later.groupby(level="site").head(6)).predict(1),
    )


def test_the_residuals_of_a_panel_are_those_of_its_series(random):
    parts = [meter(random, n)[0] for n in (20, 25)]
    each = panel([df.CurveForecaster().fit(y).predict_residuals(y) for y in parts])
    assert_frame_equal(df.CurveForecaster().fit(panel(parts)).predict_residuals(panel(parts)), each)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cls", [df.SmoothingForecaster, df.DensityForecaster, df.AutoDensityForecaster]
)
def test_small_samples_borrow_the_shape_of_related_series(random, cls):
    sizes, levels = 10 ** random.uniform(0, 2, 12), [0.05, 0.5, 0.95]
    counts = [(30, 40)] * 6 + [(4, 6)] * 6
    y = panel(
        [pd.DataFrame(s * random.gamma(3, size=n)) for s, n in zip(sizes, counts, strict=True)]
    )

    def loss(forecaster):
        quantiles = forecaster.fit(y).predict_distribution(1).quantile(levels).to_numpy()
        return np.abs(stats.gamma.cdf(quantiles / sizes[:, None], 3) - levels)[6:].mean()

    assert loss(cls("samples", pooling="global")) < 0.95 * loss(cls("samples"))


def test_related_populations_do_not_drift_apart_without_end(random):
    ages, years = np.arange(0.0, 160, 2), np.arange(40)[:, None]
    y = panel(
        pd.DataFrame(
            stats.norm.pdf(ages, 50 + rate * years + random.normal(0, 0.1, (40, 1)), 10),
            columns=ages,
        )
        for rate in (0.2, 0.28)
    )

    def late_growth_of_the_gap(pooling):
        heights = df.DensityForecaster(pooling=pooling).fit(y).predict([60, 100]).to_numpy()
        means = (heights @ ages / heights.sum(axis=1)).reshape(2, 2)
        return np.diff(means[1] - means[0]).item()

    assert abs(late_growth_of_the_gap("global")) < 0.3 * late_growth_of_the_gap("local")


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_an_update_may_cover_some_series(random, pooling):
    y = panel([meter(random, 30)[0] for _ in range(4)])
    past = y[y.index.get_level_values("day") < 69]
    forecaster = df.CurveForecaster(pooling=pooling).fit(past)
    before = forecaster.predict(1)
    after = forecaster.update(y.loc[[(1, 69), (3, 69)]], update_params=False).predict(1)
    assert list(after.index) == [(0, 69), (1, 70), (2, 69), (3, 70)]
    assert_frame_equal(after.loc[[0, 2]], before.loc[[0, 2]])
    assert_frame_equal(forecaster.update(y).predict(1), forecaster.clone().fit(y).predict(1))


def test_a_failed_update_of_one_series_leaves_all_as_they_were(random):
    y = panel([meter(random, 20)[0].abs() for _ in range(3)])
    forecaster = df.CurveForecaster(bounds=(0, None)).fit(y.drop(69, level="day"))
    before, new = forecaster.predict(1), y.xs(69, level="day", drop_level=False).copy()
    new.iloc[2] = -1.0
    with pytest.raises(ValueError, match="In the series 2"):
        forecaster.update(new)
    assert_frame_equal(forecaster.predict(1), before)


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_broken_series_is_named_and_may_be_skipped(random, pooling):
    y = meter(random, 20)[0]
    parts = {"fine": y, "empty": y * np.nan, "constant": 0 * y + 5, "short": y[-1:]}
    forecaster, y = df.CurveForecaster(pooling=pooling), pd.concat(parts)
    with pytest.raises(ValueError, match=r"In the series 'empty'.*broken_series='skip'"):
        forecaster.fit(y)
    with pytest.warns(UserWarning, match="'empty'"):
        forecaster.set_config(broken_series="skip").fit(y)
    assert list(forecaster.skipped_) == ["empty"]
    forecast = forecaster.update(y).predict(1).droplevel(1)
    assert list(forecast.index) == ["fine", "constant", "short"]
    np.testing.assert_allclose(forecast.loc["constant"], 5)


def test_a_panel_of_unequal_lengths_gives_what_a_loop_gives(random):
    parts = [meter(random, n)[0] for n in (20, 50, 60)]
    each = panel([df.CurveForecaster().fit(y).predict_interval([1, 3]) for y in parts])
    assert_frame_equal(df.CurveForecaster().fit(panel(parts)).predict_interval([1, 3]), each)


def assorted(random, n_days, flaw=None):
    """Series of one shape that make different choices, with a driver each."""
    ys, Xs = [], []
    for k in range(6):
        y, heat = meter(random, n_days)[0], random.normal(size=(n_days + 3, 12 if k else 1))
        heat = np.broadcast_to(heat, (n_days + 3, 12))
        walk = random.normal(size=(n_days, 1)).cumsum(axis=0)
        ys.append([y, y, y + walk * y.mean(axis=None), 0 * y + 5, y**3, -y][k])
        ys[-1] += (k < 3) * 0.2 * y.mean(axis=None) * heat[:n_days] ** 2
        columns = pd.MultiIndex.from_product([["heat"], GRID])
        Xs.append(pd.DataFrame(heat, range(70 - n_days, 73), columns))
        if flaw == "shared gaps":
            ys[-1].iloc[[5, 6, -1]] = ys[-1].iloc[9, 3:] = np.nan
        elif flaw == "own gaps":
            ys[-1].iloc[random.choice(n_days, 3), k:] = np.nan
    return ys, Xs


@pytest.mark.parametrize("pooling", ["local", "global"])
@pytest.mark.parametrize("has_driver", [False, True])
def test_series_without_noise_are_continued_exactly(random, pooling, has_driver):
    days, flat = np.arange(43.0)[:, None], np.ones((43, 12))
    exact = np.array([*(c * flat for c in (0, 0.3, 1.1, 230.1)), DAY * flat, 12 * days + GRID])
    y = panel([*map(pd.DataFrame, exact), *(pd.DataFrame(random.random((43, 12))) for _ in "ab")])
    X = panel([pd.DataFrame(1.0 * (days % 7 > 4))] * 8) if has_driver else None
    forecaster = df.CurveForecaster(pooling=pooling).fit(y.drop(42, level="day"), X)
    quantiles = forecaster.predict_quantiles(1, X).to_numpy().reshape(8, 12, 2)[:6]
    np.testing.assert_allclose(quantiles, exact[:, -1, :, None] * [1, 1], rtol=0.01, atol=1e-6)


def test_a_flat_new_series_takes_no_effect_of_a_driver_from_its_pool(random):
    heat = pd.DataFrame(random.normal(size=(41, 1)))
    parts = [pd.DataFrame(DAY + heat.values[:40] + random.normal(0, 0.1, (40, 12))) for _ in "abcd"]
    y = panel([*parts, 0 * parts[0][-3:] + 1e-3])
    forecast = df.CurveForecaster(pooling="global").fit(y, panel([heat] * 5)).predict(1)
    np.testing.assert_allclose(forecast.loc[4], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("flaw", [None, "shared gaps", "own gaps", "drivers"])
@pytest.mark.parametrize("n_days", [20, 60])
def test_a_panel_gives_what_a_loop_gives(random, n_days, flaw):
    ys, Xs = assorted(random, n_days, flaw)
    X, Xs = (panel(Xs), Xs) if flaw == "drivers" else (None, [None] * len(ys))

    def outputs(y, X):
        early = y[y.index.get_level_values(-1) < 68]
        forecaster = df.CurveForecaster().fit(early, X).update(y, X, update_params=False)
        return forecaster.predict_interval([-1, 1, 3], X)

    assert_frame_equal(outputs(panel(ys), X), panel(map(outputs, ys, Xs)))


def test_a_plugin_that_catches_warnings_silences_nobody_else(random):
    class Quiet(df.dynamics.VAR):
        def cross_validate(self, *arguments):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return super().cross_validate(*arguments)

    y, before = panel([meter(random, 20)[0] for _ in range(3)]), list(warnings.filters)
    df.CurveForecaster(dynamics=Quiet()).fit(y)
    assert warnings.filters == before


def test_a_huge_panel_keeps_less_and_forecasts_the_same(random, monkeypatch):
    y, found = panel([meter(random, 200)[0] for _ in range(3)]), []
    for limit in np.inf, 0:
        monkeypatch.setattr("distforecasters._forecasters.panel_fits._HUGE_CELLS", limit)
        forecaster = df.CurveForecaster().fit(y.drop(69, level="day"))
        forecast = forecaster.update(y, update_params=False).predict_interval([1, 4])
        saved = pickle.dumps(forecaster)
        found.append((len(saved), forecast, pickle.loads(saved).simulate(2, n_paths=3)))
    (large, *usual), (small, *lean) = found
    assert small < 0.6 * large
    for one, other in zip(usual, lean, strict=True):
        assert_frame_equal(one, other)


@pytest.mark.slow
def test_a_pool_carries_a_hot_spell_in_the_usual_shape(random, monkeypatch):
    """Yesterday's cells are too noisy to copy, and a change in level would miss the peaks."""
    shape = 1 + np.sin(np.linspace(0, 8 * np.pi, 48))
    heat = lfilter([1], [1, -0.7], random.normal(size=(40, 40)))
    y = panel(map(pd.DataFrame, (30 + heat[..., None]) * shape + random.normal(0, 2, (40, 40, 48))))

    def loss():
        forecast = df.CurveForecaster(pooling="global").fit(y).predict(1).to_numpy()
        return np.abs(forecast - (30 + 0.7 * heat[:, -1:]) * shape).mean()

    with_swings, swings = loss(), similar_days._swings
    monkeypatch.setattr(
        similar_days, "_swings", lambda *rows: {k: 0 * v for k, v in swings(*rows).items()}
    )
    assert with_swings < 0.97 * loss()


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.0, 0.7])
@pytest.mark.parametrize("folded", [False, True])
def test_paths_add_up_to_the_right_band_of_a_total(random, share, folded):
    common = np.sqrt(share) * random.normal(size=(120, 12))
    parts = [
        pd.DataFrame(DAY + common + np.sqrt(1 - share) * random.normal(size=(120, 12)))
        for _ in range(10)
    ]
    forecaster, fh = df.CurveForecaster(), [1, 2]
    if folded:
        parts = [pd.DataFrame({"v": part.to_numpy().ravel()}) for part in parts]
        forecaster, fh = df.FoldedForecaster(period=12), range(1, 25)
    paths = forecaster.fit(panel(parts)).simulate(fh, n_paths=300).to_numpy().reshape(10, 300, 24)
    assert paths.std(axis=1).mean() == pytest.approx(1, rel=0.1)
    truth = np.sqrt(100 * share + 10 * (1 - share))
    assert paths.sum(axis=0).std(axis=0).mean() == pytest.approx(truth, rel=0.12)


def test_coupled_paths_run_on_from_one_period_to_the_next(random):
    shocks = 0.8 * random.normal(size=1800) + 0.6 * random.normal(size=(4, 1800))
    y = panel(pd.DataFrame({"v": values}) for values in lfilter([1], [1, -0.9], shocks))
    paths = df.FoldedForecaster(period=12).fit(y).simulate(range(1, 37), n_paths=300)
    paths = paths.to_numpy().reshape(4, 300, 36)
    assert np.diff(paths)[..., [11, 23]].std() < 1.5  # the truth is 1.03, and a fresh start 3.2
    assert paths.sum(axis=0).std(axis=0).mean() / paths.std(axis=1).mean() == pytest.approx(
        np.sqrt(16 * 0.64 + 4 * 0.36), rel=0.05
    )


def test_a_long_fit_shows_progress(random, monkeypatch, capsys):
    monkeypatch.setattr("distforecasters._numerics.progress._PROGRESS_DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    y = panel([meter(random, 10)[0] for _ in range(3)])
    df.CurveForecaster(progress=False).fit(y)
    assert not capsys.readouterr().err
    df.CurveForecaster().fit(y)
    assert "0/3" in capsys.readouterr().err


@pytest.mark.parametrize("pooling", ["local", "global"])
@pytest.mark.parametrize(
    ("make", "width"),
    [
        (df.AutoSeriesForecaster, 1),
        (df.CurveForecaster, 6),
        (lambda pooling: df.SmoothingForecaster("samples", pooling=pooling), 6),
        (lambda pooling: df.FoldedForecaster(df.CurveForecaster(pooling=pooling), 5), 1),
    ],
)
def test_an_empty_series_is_named_or_skipped(random, make, width, pooling):
    y = pd.concat({key: pd.DataFrame(random.normal(9, 1, (30, width))) for key in "abc"})
    y.loc["a"] = np.nan
    with pytest.raises(ValueError, match="In the series 'a': y has no observation"):
        make(pooling=pooling).fit(y)
    with pytest.warns(UserWarning, match="1 series are left out"):
        model = make(pooling=pooling).set_config(broken_series="skip").fit(y)
    assert list(model.skipped_) == ["a"] and np.abs(model.predict([1]) - 9).to_numpy().mean() < 2
