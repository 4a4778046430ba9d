"""Each score's own model, and the tables of estimates, against statsmodels and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import distforecasters as df
from distforecasters.dynamics import LinearModel, NonlinearModel, StateSpace
from distforecasters.filters import ExtendedFilter, ParticleFilter
from distforecasters.reducers import FPCA

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

AR = LinearModel(lambda t, p: [[p["phi"]]], parameters={"phi": 0.5})


def walks(random, *shape):
    return random.normal(0, 0.5, shape).cumsum(axis=0) + random.normal(size=shape)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_local_level_with_a_driver_matches_statsmodels(random, unit):
    X = 5 + 3 * random.normal(size=(400, 1))
    y = walks(random, 400, 1) + 0.7 * X
    y[100:110] = np.nan
    theirs = UnobservedComponents(y, "llevel", exog=X - X.mean()).fit(disp=0, cov_type="approx")
    fitted = StateSpace("level", sp=None).fit(unit * y, X)
    table = fitted.estimates_.loc[0]
    assert table.index.tolist() == ["observation_variance", "level_variance", "x_1"]
    units = np.array([[unit**2], [unit**2], [unit]])
    np.testing.assert_allclose(table / units, np.c_[theirs.params, theirs.bse], rtol=0.02)
    [row] = fitted.selection_.itertuples()
    assert row.log_likelihood == pytest.approx(theirs.llf - 389 * np.log(unit), abs=0.01)
    assert row.log_likelihood == pytest.approx(fitted.log_likelihood_[0], abs=1e-3)
    assert row.aicc == pytest.approx(2 * 3 * 389 / (389 - 4) - 2 * row.log_likelihood)


def test_a_users_autoregression_with_a_persistent_driver_matches_statsmodels(random):
    X = lfilter([1], [1, -0.9], random.normal(size=(500, 1)), axis=0)
    X -= X.mean()
    y = 2 * X + lfilter([1], [1, -0.8], random.normal(size=(500, 1)), axis=0)
    y += random.normal(size=y.shape)
    theirs = SARIMAX(y, X, measurement_error=True).fit(disp=0, cov_type="approx")
    ours = StateSpace(AR).fit(y, X).estimates_.loc[0]
    ours = ours.loc[["x_1", "phi", "observation_variance", "state_variance_1"]]
    np.testing.assert_allclose(ours, np.c_[theirs.params, theirs.bse], rtol=0.06)


def test_intervals_for_the_variances_cover_the_truth(random):
    table = StateSpace("level", sp=None).fit(walks(random, 300, 400)).estimates_
    for name, truth in [("observation_variance", 1), ("level_variance", 0.25)]:
        estimate, error = table.xs(name, level="parameter").to_numpy().T
        assert 0.9 < np.mean(abs(estimate - truth) < 1.96 * error) < 0.98


def test_only_an_estimate_on_its_bound_lacks_a_standard_error():
    y = np.resize([1.0, -1.0], (101, 1))
    level = StateSpace("level", sp=None).fit(y).estimates_.loc[0]
    assert level["std_error"].isna().tolist() == [False, True]
    [[variance, error]] = StateSpace("constant", sp=None).fit(y).estimates_.to_numpy()
    assert error == pytest.approx(variance * np.sqrt(2 / 100), rel=0.01)


def test_every_model_tried_is_listed_and_the_least_aicc_is_chosen(random):
    y = walks(random, 200, 2) + [2, 0] * np.sin(np.arange(200) * np.pi / 2)[:, None]
    fitted = StateSpace().fit(y)
    table = fitted.selection_.reset_index()
    assert table.groupby("score")["model"].nunique().tolist() == [5, 5]
    best = table.loc[table.groupby("score")["aicc"].idxmin()]
    assert best["chosen"].all() and table["chosen"].sum() == 2
    assert best["model"].tolist() == fitted.models_ and best["season"].tolist() == [True, False]
    estimate, error = fitted.estimates_.loc[(0, "season_sin_1")]
    assert abs(estimate - 2) < 3 * error < 0.5


def test_a_fit_computes_no_standard_error(random, monkeypatch):
    monkeypatch.setattr("distforecasters.dynamics._state_space_record.standard_errors", None)
    fitted = df.DensityForecaster("samples").fit(random.normal(size=(20, 30)))
    fitted.predict([1])
    with pytest.raises(TypeError, match="not callable"):
        fitted.summary()


@pytest.mark.parametrize("filter", ["extended", "unscented"])
def test_a_list_fits_each_score_as_if_alone(random, filter):
    scores, models = walks(random, 80, 4), ["level", AR, "exponential-ar", "smoothing"]
    joint = StateSpace(models, filter, None).fit(scores)
    state = joint.track(scores[50:], None, joint.track(scores[:50]).state).state
    assert joint.models_[:3] == ["level", "LinearModel", "exponential-ar"]
    assert np.isnan(joint.parameters_["phi"]).tolist() == [True, False, True, True]
    paths = joint.simulate(state, 2, None, 4000, random)[:, 0]
    for k, model in enumerate(models):
        own = scores[:, [k]]
        alone = StateSpace(model, filter, None).fit(own)
        mean, covariance = alone.forecast(alone.track(own).state, 1)
        assert joint.forecast(state, 1).mean[0, k] == pytest.approx(mean.item())
        assert paths[:, k].var() == pytest.approx(covariance.item(), rel=0.15)
        smoothed = joint.denoise(scores, smooth=True)[:, [k]]
        np.testing.assert_allclose(smoothed, alone.denoise(own, smooth=True), atol=1e-6)
        pd.testing.assert_frame_equal(joint.estimates_.loc[k], alone.estimates_.loc[0], rtol=1e-3)


def test_a_list_of_the_wrong_length_is_refused(random):
    with pytest.raises(ValueError, match="2 models for 3 scores"):
        StateSpace(["level", "ar"]).fit(walks(random, 30, 3))


@pytest.mark.parametrize("filter", ["kalman", "unscented", ParticleFilter(4000)])
def test_noise_that_varies_in_time_matches_statsmodels(random, filter):
    of_state, of_observation = random.uniform(0.05, 3, (2, 45))
    y = walks(random, 40, 1)
    model = LinearModel(
        state_variance=of_state,
        observation_variance=lambda t, p: of_observation[t],
        initial_mean=0,
        initial_variance=2,
    )
    ours = StateSpace(model, filter).fit(y)
    theirs = MLEModel(np.r_[y[:, 0], [np.nan] * 5], k_states=1)
    theirs["design"] = theirs["transition"] = theirs["selection"] = np.eye(1)
    theirs["state_cov"], theirs["obs_cov"] = of_state[None, None], of_observation[None, None]
    theirs.ssm.initialize_known(np.zeros(1), 2 * np.eye(1))
    theirs, tolerance = theirs.ssm.smooth(), 1e-8 if isinstance(filter, str) else 0.4
    expected = theirs.smoothed_state[0, :40], theirs.smoothed_state_cov[0, 0, :40]
    np.testing.assert_allclose(np.squeeze(ours.signal(y, smooth=True)), expected, atol=tolerance)
    variances = ours.forecast(ours.track(y).state, 5).variance[:, 0]
    np.testing.assert_allclose(variances, theirs.forecasts_error_cov[0, 0, 40:], rtol=tolerance / 4)


def test_a_variance_may_depend_on_time_and_on_a_parameter(random):
    sizes = random.choice([5, 200], 400)
    y = random.normal(0, 0.3, 400).cumsum() + random.normal(0, np.sqrt(9 / sizes))
    model = LinearModel(
        observation_variance=lambda t, p: p["per_draw"] / sizes[t],
        parameters={"per_draw": 2.0},
        bounds={"per_draw": (0, None)},
    )
    estimate, error = StateSpace(model).fit(y[:, None]).estimates_.loc[(0, "per_draw")]
    assert abs(estimate - 9) < 3 * error < 4
    with pytest.raises(ValueError, match=r"state_variance must not be negative.* t = 2"):
        StateSpace(LinearModel(state_variance=[1, 1, -1, 1])).fit(y[:4, None])


def test_a_smoother_that_ignores_the_time_of_the_noise_is_refused(random):
    class Timeless(ExtendedFilter):
        def smooth(self, system, observations):
            return [self.predict_step(system, system.initial, 0)] * len(observations)

    y = walks(random, 10, 1)
    fitted = StateSpace(LinearModel(state_variance=np.ones(10)), Timeless()).fit(y)
    with pytest.raises(ValueError, match=r"system\.at\(time\)"):
        fitted.denoise(y, smooth=True)


@pytest.mark.parametrize("period", [12, 91.3])
def test_a_users_model_keeps_its_season_in_a_forecaster(random, period):
    def move(state, t, p):
        return [0.7 * state[0] + p["a"] * np.cos(2 * np.pi * t / period)]

    push = 0.8 * np.cos(2 * np.pi * np.arange(400) / period) + random.normal(0, 0.3, 400)
    y = lfilter([0, 1], [1, -0.7], push)[:, None] + random.normal(0, 0.1, (400, 5))
    dynamics = StateSpace(NonlinearModel(move, parameters={"a": 0.5}), "extended")
    forecaster = df.CurveForecaster(FPCA(1), dynamics).fit(pd.DataFrame(y))
    assert forecaster.dynamics_.parameters_["a"][0] == pytest.approx(0.8, abs=0.1)


def test_a_users_model_gets_a_season_that_is_stated(random):
    y = walks(random, 120, 1) + 3 * np.resize([1, -1], (120, 1))
    table = StateSpace(LinearModel(), sp=2).fit(y).estimates_.loc[0]
    assert table.loc["season_cos_1", "estimate"] == pytest.approx(3, abs=0.3)
    assert "season_cos_1" not in StateSpace(["auto", AR]).fit(np.c_[y, y]).estimates_.loc[1].index


@pytest.mark.parametrize("model", ["auto", LinearModel()])
def test_a_costly_filter_runs_only_once_if_another_estimates(random, model):
    updates = []

    class Costly(ExtendedFilter):
        def update_step(self, system, belief, observation, time):
            updates.append(time)
            return super().update_step(system, belief, observation, time)

    y = walks(random, 50, 2)
    fitted = StateSpace(model, Costly(), estimation_filter="kalman").fit(y)
    pd.testing.assert_frame_equal(fitted.estimates_, StateSpace(model).fit(y).estimates_)
    assert 50 <= len(updates) <= 51
    assert isinstance(df.list_parameters(StateSpace(filter=Costly()))["estimation_filter"], Costly)


def test_collinear_indicators_leave_a_drivers_standard_error(random):
    X = np.c_[random.normal(size=200), np.eye(3)[random.integers(3, size=200)]]
    y = walks(random, 200, 1) + X @ [[2], [3], [0], [1]]
    full, reduced = (StateSpace("level", sp=None).fit(y, each) for each in (X, X[:, :3]))
    np.testing.assert_allclose(full.estimates_.iloc[:3], reduced.estimates_.iloc[:3], rtol=1e-3)
    assert full.selection_["n_parameters"].item() == 5


def test_the_filtered_signal_before_any_observation_has_the_scores_own_spread(random):
    y = np.r_[[[np.nan]], walks(random, 30, 1)]
    assert StateSpace("level").fit(y).signal(y)[1][0, 0] == pytest.approx(np.nanvar(y))
