"""The field's other methods for densities, each against its own equations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima_process import arma2ma
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.holtwinters import SimpleExpSmoothing

from distforecasters import preset
from distforecasters.dynamics import ScalarAR, StateSpace, TransportAR
from distforecasters.transformers import LogDensity

NAMES = ["wasserstein-ar", "transport-ar", "coda", "lee-carter", "hyndman-ullah"]
GRID, LEVELS = np.linspace(0, 1, 401), np.linspace(0.05, 0.95, 19)
AGES = np.arange(20.0, 45)
TRAPEZOID = np.r_[0.5, np.ones(len(AGES) - 2), 0.5]


def closed(logs):
    return np.exp(logs) / (np.exp(logs) @ TRAPEZOID)[..., None]


def principal_scores(curves, count):
    """The mean, the leading components and their scores, under the trapezoid rule."""
    mean = curves.mean(axis=0)
    left, sizes, right = np.linalg.svd((curves - mean) * np.sqrt(TRAPEZOID), full_matrices=False)
    return mean, right[:count] / np.sqrt(TRAPEZOID), (left * sizes)[:, :count]


def centred_logs(heights):
    return np.log(heights) - np.average(np.log(heights), axis=1, weights=TRAPEZOID)[:, None]


def test_wasserstein_ar_is_yule_walker_on_integrated_autocovariances(random):
    noise = lfilter([1], [1, -0.5, -0.3], random.normal(size=(2, 120)))
    centres, spreads = 0.5 + 0.025 * noise[0], 0.06 + 0.003 * noise[1]
    y = pd.DataFrame(stats.norm.pdf(GRID, centres[:, None], spreads[:, None]), columns=GRID)
    # For normal laws, ∫ (Q − Q̄)(Q′ − Q̄) is the sum of the products of centres and of spreads.
    moments = np.column_stack([centres, spreads])
    centred = moments - moments.mean(axis=0)
    products = [np.sum(centred[lag:] * centred[: 120 - lag]) for lag in range(3)]
    beta = np.linalg.solve([products[:2], products[1::-1]], products[1:])
    first = beta @ centred[:-3:-1]
    expected = moments.mean(axis=0) + np.array([first, beta @ [first, centred[-1]]])
    model = preset("wasserstein-ar", dynamics__order=2).fit(y)
    assert_allclose(model.dynamics_.coefficients_, beta, atol=2e-3)
    found = model.predict_distribution([1, 2]).quantile(LEVELS)
    assert_allclose(found, stats.norm.ppf(LEVELS, expected[:, :1], expected[:, 1:]), atol=5e-4)


def test_on_one_score_the_scalar_autoregression_is_that_of_statsmodels(random):
    series = 4 + lfilter([1], [1, -0.4, -0.4], random.normal(size=500))
    model, (beta, deviation) = ScalarAR().fit(series[:, None]), yule_walker(series, 2, "mle")[:2]
    assert_allclose(model.coefficients_, beta)
    variances = model.forecast(model.track(series[:, None]).state, 4).variance[:, 0]
    assert_allclose(
        variances, deviation**2 * np.cumsum(arma2ma(np.r_[1, -beta], [1], 4) ** 2), 0.02
    )


def transported(start, alpha, count, random):
    """Quantile functions whose maps follow T′ = ε ∘ (α ⊙ T), and the forecast of the next."""
    points = np.linspace(0, 1, 2001)

    def multiple(transport):
        own = transport if alpha >= 0 else np.interp(points, transport, points)
        return points + abs(alpha) * (own - points)

    rows, transport = [start], points
    for _ in range(count):
        mean = multiple(transport)
        transport = mean + random.uniform(-0.012, 0.012) * np.sin(np.pi * mean)
        rows.append(np.interp(rows[-1], points, transport))
    return np.array(rows), np.interp(rows[-1], points, multiple(transport))


@pytest.mark.parametrize("alpha", [0.6, -0.6])
def test_transport_ar_recovers_a_multiple_of_either_sign(random, alpha):
    levels = np.linspace(0, 1, 401)
    quantiles, expected = transported(levels, alpha, 150, random)
    heights = [np.gradient(np.interp(GRID, each, levels), GRID) for each in quantiles]
    model = preset("transport-ar").fit(pd.DataFrame(heights, columns=GRID))
    assert model.dynamics_.coefficient_ == pytest.approx(alpha, abs=0.15)
    found = model.predict_distribution(1).quantile(LEVELS).to_numpy()[0]
    expected, last = np.interp(LEVELS, levels, expected), np.interp(LEVELS, levels, quantiles[-1])
    assert np.abs(found - expected).max() < 0.3 * np.abs(last - expected).max()


def test_from_the_barycentre_a_positive_multiple_lies_on_the_geodesic(random):
    bends = lfilter([1], [1, -0.7], random.uniform(-0.03, 0.03, 300))
    quantiles = GRID + bends[:, None] * np.sin(np.pi * GRID)
    model = TransportAR("barycentre").fit(quantiles)
    centred = bends - bends.mean()
    alpha = centred[1:] @ centred[:-1] / (centred[:-1] @ centred[:-1])
    assert model.coefficient_ == pytest.approx(alpha, abs=1e-3)
    expected = GRID + (bends.mean() + alpha**2 * centred[-1]) * np.sin(np.pi * GRID)
    assert_allclose(model.forecast(model.track(quantiles).state, 2).mean[1], expected, atol=1e-4)


def test_transport_ar_refuses_scores_that_are_no_quantiles(examples):
    with pytest.raises(ValueError, match="needs quantile functions"):
        preset("transport-ar", transformer="lqd").fit(examples("densities"))


def test_lee_carter_carries_one_component_on_by_its_mean_change(random):
    index = np.cumsum(random.normal(0.02, 0.02, 40))
    heights = closed(np.outer(index, np.cos(AGES / 5)) + random.normal(0, 0.05, (40, len(AGES))))
    mean, component, scores = principal_scores(centred_logs(heights), 1)
    future = scores[-1] + np.array([[1], [10]]) * (scores[-1] - scores[0]) / 39
    found = preset("lee-carter").fit(pd.DataFrame(heights, columns=AGES)).predict([1, 10])
    assert_allclose(found, closed(mean + future @ component), rtol=2e-4)


def test_coda_smooths_each_score_of_the_centred_log_ratios(random):
    signal = np.cumsum(random.normal(0, 0.03, 300)) + random.normal(0, 0.05, 300)
    heights = closed(np.outer(signal, np.cos(AGES / 5)))
    mean, component, scores = principal_scores(centred_logs(heights), 1)
    level = SimpleExpSmoothing(scores[:, 0], initialization_method="estimated").fit().forecast(1)
    model = preset("coda").fit(pd.DataFrame(heights, columns=AGES))
    assert model.dynamics_.models_ == ["level"]
    assert_allclose(model.predict(1), closed(mean + level[:, None] @ component), rtol=1e-3)


def test_hyndman_ullah_forecasts_six_components_of_smoothed_logarithms(random):
    waves = np.cos(np.outer(np.arange(1, 7), AGES / 9))
    signal = np.cumsum(random.normal(0, 0.03, (60, 6)), axis=0) @ waves
    heights = closed(signal + random.normal(0, 0.03, signal.shape))
    model = preset("hyndman-ullah").fit(pd.DataFrame(heights, columns=AGES))
    penalty = model.transformer_.penalty_
    smooth = np.array([hpfilter(row, penalty)[1] for row in np.log(heights)])
    mean, components, scores = principal_scores(smooth, 6)
    dynamics = StateSpace(sp=None).fit(scores)
    future = dynamics.forecast(dynamics.track(scores).state, 3).mean
    assert_allclose(model.predict(3), closed(mean + future @ components), rtol=2e-3)


def test_cross_validation_smooths_noise_and_leaves_a_smooth_curve(random):
    truth = np.sin(6 * GRID) - np.log(np.trapezoid(np.exp(np.sin(6 * GRID)), GRID))
    noisy = np.exp(truth + random.normal(0, 0.2, (5, len(GRID))))
    assert np.std(LogDensity().fit(noisy, GRID).transform(noisy) - truth) < 0.05
    clean = np.exp(truth)[None]
    assert_allclose(LogDensity().fit(clean, GRID).transform(clean)[0], truth, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["densities", "samples"])
@pytest.mark.parametrize("name", NAMES)
def test_each_gives_densities_over_gaps_and_updates(examples, name, kind):
    y = examples(kind)
    y.iloc[[0, 30, -1]] = np.nan
    model = preset(name, observations=kind).fit(y[:50]).update(y[50:], update_params=False)
    heights = model.predict_density([1, 12])
    assert (heights >= 0).all(axis=None) and len(model.members_) == 1
    assert_allclose(np.trapezoid(heights, heights.columns.astype(float)), 1, atol=1e-3)
