import numpy as np
import pytest

from distforecasters import (
    CurveForecaster,
    bases,
    dynamics,
    estimators,
    filters,
    gains,
    members,
    phase,
    reducers,
    registration,
    registry,
    transformers,
)
from distforecasters.testing import ComponentError, check_component

BUILT_IN = [
    e for e in registry.entries() if e.package == "distforecasters" and e.kind != "forecaster"
]


@pytest.mark.slow
@pytest.mark.parametrize("entry", BUILT_IN, ids=lambda entry: f"{entry.kind}-{entry.name}")
def test_built_in_components_keep_their_contracts(entry):
    assert check_component(entry.cls) is None


class Unnormalised(transformers.SquareRoot):
    def inverse_transform(self, curves):
        return curves**2


class PlainLog(transformers.SquareRoot):
    def transform(self, densities):
        with np.errstate(divide="ignore"):
            return np.log(densities)


class Forgetful(transformers.SquareRoot):
    def __init__(self, power=2):
        super().__init__()


class Remembers(reducers.FPCA):
    def transform(self, curves):
        self.last_ = curves
        return super().transform(curves)


class InPlace(reducers.FPCA):
    def fit(self, curves, grid):
        curves -= 1
        return super().fit(curves, grid)


class Unbounded(estimators.KernelDensity):
    def fit(self, samples, bounds):
        return super().fit(samples)


class Amnesiac(dynamics.StateSpace):
    def track(self, scores, X=None, state=None):
        return super().track(scores, X, state if np.isnan(scores).all() else None)


class Deviations(dynamics.VAR):
    def forecast(self, state, horizon, X=None):
        mean, covariance = super().forecast(state, horizon, X)
        return filters.Gaussian(mean, np.sqrt(covariance * np.eye(mean.shape[1])))


class FlatVariance(dynamics.VAR):
    def forecast(self, state, horizon, X=None):
        mean, covariance = super().forecast(state, horizon, X)
        return filters.Gaussian(mean, covariance[[0] * horizon])


class SureOfThePast(dynamics.VAR):
    def track(self, scores, X=None, state=None):
        state, (mean, covariance) = super().track(scores, X, state)
        return dynamics.Track(state, filters.Gaussian(mean, covariance / 10))


class PeeksAtErrors(dynamics.VAR):
    def track(self, scores, X=None, state=None):
        state, (mean, covariance) = super().track(scores, X, state)
        size = np.nanmean((scores - mean) ** 2)
        return dynamics.Track(state, filters.Gaussian(mean, size * covariance))


class AlwaysSmooths(dynamics.Dynamics):
    def fit(self, scores, X=None):
        self.variance_ = np.nanvar(scores, axis=0)
        return self

    def track(self, scores, X=None, state=None):
        return dynamics.Track(state, self.forecast(state, len(scores)))

    def forecast(self, state, horizon, X=None):
        covariance = np.tile(np.diag(self.variance_), (horizon, 1, 1))
        return filters.Gaussian(np.zeros(covariance.shape[:2]), covariance)

    def denoise(self, scores, X=None, smooth=False):
        return np.where(np.isnan(scores), np.nanmean(scores, axis=0), scores)


class UnitShocks(dynamics.VAR):
    def simulate(self, state, horizon, X, n_paths, random):
        mean = self.forecast(state, horizon, X).mean
        return mean + random.standard_normal((n_paths, *mean.shape))


class Deaf(filters.KalmanFilter):
    def update_step(self, system, belief, observation, time):
        return super().update_step(system, belief, 0 * observation, time)


class Backwards(registration.ElasticRegistration):
    def find_warps(self, curves):
        return super().find_warps(curves)[:, ::-1]


class Overconfident(phase.MarkovWarping):
    def track(self, warps, amplitudes, state=None):
        state, forecast = super().track(warps, amplitudes, state)
        return state, forecast._replace(weights=2 * forecast.weights)


class WrongArea(bases.CosineBasis):
    def integrate(self, points):
        return 2 * super().integrate(points)


class Eager(gains.ForgettingGain):
    def weights(self, observed, time, memory):
        return np.full(len(observed), 0.1), None


class Persistent(members.Member):
    forecasts = ("curves", "densities")

    def fit(self, rows, X, context):
        return self.observe(rows, X)

    def observe(self, rows, X, state=None):
        seen = rows[~np.isnan(rows[:, 0])]
        return seen[-1] if len(seen) else state

    def forecast(self, state, steps, X):
        return members.Pointwise(np.tile(state, (len(steps), 1)), np.outer(steps, 1 + 0 * state))


def test_three_methods_make_a_member():
    assert check_component(Persistent) is None


class Gullible(Persistent):
    def observe(self, rows, X, state=None):
        return rows[-1]


class Bare(Persistent):
    def forecast(self, state, steps, X):
        return super().forecast(state, steps, X).mean


class Clairvoyant(Persistent):
    def cross_validate(self, rows, X, context, targets):
        seen = [members.Pointwise(rows[t.periods] / 2, rows[t.periods] ** 2) for t in targets]
        return members.Validation(self.fit(rows, X, context), seen)


class Normal(members.Member):
    forecasts = ("samples", "series")
    power = 1

    def fit(self, rows, X, context):
        self.mean_, self.scale_ = np.nanmean(rows), np.nanstd(rows) ** self.power
        return 0

    def observe(self, rows, X, state=None):
        return 0

    def forecast(self, state, steps, X):
        z = np.linspace(-4, 4, 41)
        heights = np.tile(np.exp(-(z**2) / 2), (len(steps), 1))
        return estimators.Densities(self.mean_ + self.scale_ * z, heights)


def test_a_normal_density_is_a_member_of_samples():
    assert check_component(Normal) is None


class VarianceAsScale(Normal):
    power = 2


class Shortsighted(CurveForecaster):
    """Has no example, and forecasts nothing."""

    def _predict(self, fh, X):
        return None


@pytest.mark.parametrize(
    ("broken", "advice"),
    [
        (Unnormalised, "self.normalise"),
        (PlainLog, "must be finite"),
        (Forgetful, "store each argument"),
        (Remembers, "Only fit may set"),
        (InPlace, "changes its arguments"),
        (Unbounded, "within bounds_"),
        (Amnesiac, "two parts"),
        (Deviations, "Are those standard deviations"),
        (FlatVariance, "follow the horizon"),
        (SureOfThePast, "track's squared errors"),
        (PeeksAtErrors, "must not depend on later rows"),
        (AlwaysSmooths, "denoise must not use later rows"),
        (UnitShocks, "the paths' squared deviations"),
        (VarianceAsScale, "times as wide"),
        (Deaf, "near the Kalman"),
        (Backwards, "rise from 0 to 1"),
        (Overconfident, "sum to 1"),
        (WrongArea, "evaluate's integral"),
        (Eager, "must be 0"),
        (Gullible, "must be finite"),
        (Bare, "must give a Pointwise"),
        (Clairvoyant, "have not seen it"),
        (Shortsighted, "check_estimator on Shortsighted"),
        (dict, "must derive from"),
    ],
)
def test_broken_components_are_told_what_to_mend(broken, advice):
    with pytest.raises(ComponentError, match=advice):
        check_component(broken)
