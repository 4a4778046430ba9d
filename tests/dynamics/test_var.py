import numpy as np
import pytest
from statsmodels.tsa.api import VAR as Reference

from distforecasters.dynamics import VAR, SwitchingVAR

LAGS = np.array([[[0.5, 0.3], [-0.2, 0.2]], [[-0.4, 0.0], [0.1, 0.4]]])


def simulate(random, length):
    scores = random.normal(size=(length, 2))
    for t in range(2, length):
        scores[t] += LAGS[0] @ scores[t - 1] + LAGS[1] @ scores[t - 2]
    return scores


def test_least_squares_matches_statsmodels(random):
    scores = simulate(random, 400)
    centred = scores - scores.mean(axis=0)
    ours = VAR(order=2, dimension=2, shrinkage=0, sp=None).fit(scores)
    theirs, count = Reference(centred).fit(2, trend="n"), 398
    np.testing.assert_allclose(ours.coefficients_, theirs.coefs, atol=1e-10)
    inflation = (count + 4) / count
    assert ours.ffpe_[2, 2] == pytest.approx(inflation * np.trace(theirs.sigma_u))
    mean, covariance = ours.forecast(ours.track(scores).state, 6)
    np.testing.assert_allclose(mean - scores.mean(axis=0), theirs.forecast(centred[-2:], 6))
    np.testing.assert_allclose(covariance, inflation * theirs.mse(6))


@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_the_ffpe_finds_a_known_order(shrinkage):
    orders = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        scores = np.hstack([simulate(random, 600), random.normal(0, 0.1, (600, 3))])
        fitted = VAR(shrinkage=shrinkage).fit(scores)
        orders.append(fitted.order_)
        assert fitted.dimension_ >= 2 and fitted.sp_ is None
    assert min(orders) == 2 and orders.count(2) >= 7


def test_simulated_paths_have_the_forecast_moments(random):
    scores = simulate(random, 300)
    scores[-1] = np.nan
    dynamics = VAR().fit(scores)
    state = dynamics.track(scores).state
    paths, (mean, covariance) = (
        dynamics.simulate(state, 3, None, 20000, random),
        dynamics.forecast(state, 3),
    )
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.05)
    np.testing.assert_allclose(np.cov(paths[:, 2].T), covariance[2], atol=0.08)
    assert np.trace(covariance[0]) > 1.1 * np.trace(dynamics.covariance_)  # a period is missing


@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_switching_recovers_each_regime(random, shrinkage):
    regimes, scores = random.integers(2, size=1500), random.normal(size=(1500, 1))
    for t in range(1, 1500):
        scores[t] += [0.7, -0.5][regimes[t]] * scores[t - 1]
    dynamics = SwitchingVAR(order=1, shrinkage=shrinkage, n_regimes=2).fit(
        scores, regimes=np.eye(2)[regimes]
    )
    np.testing.assert_allclose(dynamics.coefficients_.ravel(), [0.7, -0.5], atol=0.06)


def test_the_modified_ffpe_and_the_weighted_predictor(random):
    scores, regimes = simulate(random, 200), np.eye(2)[random.integers(2, size=200)]
    dynamics = SwitchingVAR(1, 1, sp=None, shrinkage=0, predictor="weighted", n_regimes=2)
    dynamics.fit(scores, regimes)
    centred = scores - scores.mean(axis=0)
    slopes, squares = np.linalg.lstsq(centred[:-1, :1] * regimes[1:], centred[1:, 0])[:2]
    expected = (199 + 2) / 199 * squares[0] / (199 - 2) + np.mean(centred[1:, 1] ** 2)
    assert dynamics.ffpe_[1, 1] == pytest.approx(expected)
    forecast = dynamics.forecast(dynamics.track(scores, regimes).state, 1, np.array([[0.3, 0.7]]))
    assert forecast.mean[0, 0] - scores[:, 0].mean() == pytest.approx(
        slopes @ [0.3, 0.7] * centred[-1, 0]
    )


def test_an_explosive_fit_is_pulled_back():
    scores = 1.05 ** np.arange(60.0)[:, None]
    dynamics = VAR().fit(scores)
    assert abs(dynamics.forecast(dynamics.track(scores).state, 2000).mean[-1, 0]) < 1e7
