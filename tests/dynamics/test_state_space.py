import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

from distforecasters.dynamics import LinearModel, NonlinearModel, StateSpace

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")


def simulate(model, random, length=300):
    shocks, noise = random.normal(size=(2, length))
    signal = {
        "constant": 0 * shocks,
        "level": 0.5 * shocks.cumsum(),
        "ar": lfilter([1], [1, -0.7], 1.5 * shocks),
        "trend": lfilter([1], [1, -0.95], 0.4 * shocks).cumsum(),
    }[model]
    return (50 + signal + noise)[:, None]


def oracle(fitted, scores):
    """The same model in statsmodels, with a vague prior for the level."""
    trend, damping = fitted.models_[0] == "trend", fitted.parameters_["damping"][0]
    model, noise = MLEModel(scores[:, 0], k_states=2), fitted.state_variance_[0]
    model["design"], model["transition"] = [[1, 1 - trend]], [[1, trend], [0, damping]]
    model["selection"], model["state_cov"] = np.eye(2), np.diag(noise)
    model["obs_cov"] = fitted.observation_variance_[:, None]
    start = np.diag([1e7, noise[1] / (1 - damping**2)])
    model.initialize_known([scores[0, 0], 0], start)
    return model, model.smooth([])


@pytest.mark.parametrize("name", ["level", "ar", "trend"])
def test_inference_matches_statsmodels_at_equal_parameters(random, name):
    scores = simulate(name, random)
    scores[[40, 41, 200]] = np.nan
    ours = StateSpace(name, sp=None).fit(scores)
    model, theirs = oracle(ours, scores)
    loading = model["design"][0]
    assert ours.log_likelihood_[0] == pytest.approx(theirs.llf_obs[1:].sum(), abs=1e-3)
    for smooth, states in [(False, theirs.filtered_state), (True, theirs.smoothed_state)]:
        np.testing.assert_allclose(
            ours.denoise(scores, None, smooth)[:, 0], loading @ states, atol=1e-3
        )
    mean, covariance = ours.forecast(ours.track(scores).state, 5)
    padded = oracle(ours, np.vstack([scores, np.full((5, 1), np.nan)]))[1].filter_results
    np.testing.assert_allclose(mean[:, 0], padded.forecasts[0, -5:], atol=1e-4)
    np.testing.assert_allclose(
        covariance[:, 0, 0], padded.forecasts_error_cov[0, 0, -5:], rtol=1e-4
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["level", "ar"])
def test_our_optimum_is_no_worse_than_statsmodels(name, seed):
    scores = simulate(name, np.random.default_rng(seed))
    ours = StateSpace(name, sp=None).fit(scores)
    found = [ours.observation_variance_[0], ours.state_variance_[0].sum()]
    form = {"level": "llevel"}
    if name == "ar":
        form, found = (
            {"level": "dconstant", "autoregressive": 1},
            [*found, *ours.parameters_["damping"]],
        )
    model = UnobservedComponents(scores[:, 0], **form, use_exact_diffuse=True)
    assert model.loglike(np.array(found)) >= model.fit(disp=False).llf - 1e-3


def test_auto_picks_each_scores_model(random):
    names = ["constant", "level", "ar", "trend"]
    scores = np.hstack([simulate(name, random, 1500) for name in names])
    assert StateSpace().fit(scores).models_ == names


def test_seasons_and_regressors_are_recovered(random):
    X, pattern = random.normal(size=(364, 1)), np.array([3, 0, 0, 0, 0, -2, -1.0])
    scores = simulate("level", random, 364) + 4 * X + np.resize(pattern, 364)[:, None]
    dynamics = StateSpace().fit(scores, X)
    forecast = dynamics.forecast(dynamics.track(scores, X).state, 7, np.zeros((7, 1))).mean[:, 0]
    assert dynamics.sp_ == 7
    assert dynamics.coefficients_[0, 0] == pytest.approx(4, abs=0.2)
    np.testing.assert_allclose(forecast - forecast.mean(), pattern, atol=0.4)


@pytest.mark.parametrize("model", ["auto", "level", "ar", "trend"])
def test_degenerate_scores_keep_covariances_valid(random, model):
    walk = random.normal(size=80).cumsum()
    scores = np.column_stack([np.full(80, 3.0), np.arange(80.0), walk, walk])
    dynamics = StateSpace(model).fit(scores)
    mean, covariance = dynamics.forecast(dynamics.track(scores).state, 50)
    assert np.isfinite(mean).all() and mean[:, 0] == pytest.approx(3)
    np.testing.assert_allclose(covariance, covariance.mT)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9


def test_time_varying_matrices_with_a_free_parameter(random):
    loadings = 1 + 0.8 * np.sin(np.arange(505) / 3)
    states = lfilter([1], [1, -0.8], random.normal(size=500))
    scores = (loadings[:500] * states + random.normal(0, 0.3, 500))[:, None]
    model = LinearModel(lambda t, p: [[p["phi"]]], loadings[:, None], parameters={"phi": 0.2})
    dynamics = StateSpace(model, sp=None).fit(scores)
    assert dynamics.parameters_["phi"][0] == pytest.approx(0.8, abs=0.06)
    assert dynamics.observation_variance_[0] == pytest.approx(0.09, abs=0.05)
    assert dynamics.state_variance_[0, 0] == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match="values for 505 periods"):
        dynamics.forecast(dynamics.track(scores).state, 6)


@pytest.mark.parametrize("name", ["extended", "unscented", "particle"])
def test_a_nonlinear_parameter_is_recovered(random, name):
    states = np.zeros(200)
    for t in range(1, 200):
        states[t] = 2 * np.sin(states[t - 1]) + random.normal(0, 0.5)
    scores = (states + random.normal(0, 0.1, 200))[:, None]
    model = NonlinearModel(
        lambda state, t, p: p["a"] * np.sin(state), parameters={"a": 1.0}, observation_variance=0.01
    )
    assert StateSpace(model, name, None).fit(scores).parameters_["a"][0] == pytest.approx(
        2, abs=0.12
    )


def test_the_exponential_ar_finds_persistence_that_fades(random):
    states = np.zeros(500)
    for t in range(1, 500):
        states[t] = 1.2 * states[t - 1] * np.exp(-0.5 * states[t - 1] ** 2) + random.normal(0, 0.6)
    fitted = StateSpace("exponential-ar", "unscented", None).fit(states[:, None])
    assert fitted.parameters_["near"][0] > fitted.parameters_["far"][0] + 0.5
    assert fitted.log_likelihood_ > StateSpace("ar", sp=None).fit(states[:, None]).log_likelihood_


def test_the_kalman_filter_refuses_a_nonlinear_model(random):
    with pytest.raises(ValueError, match=r"linear models only.*unscented"):
        StateSpace("exponential-ar").fit(random.normal(size=(30, 1)))
