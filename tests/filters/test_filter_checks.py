"""`check_component` passes correct Monte Carlo filters, and names the faults of broken ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from distforecasters.filters import ExtendedFilter, Filter, Gaussian, ParticleFilter
from distforecasters.testing import ComponentError, check_component


class Ensemble(Filter):
    """The stochastic ensemble Kalman filter. A belief has the shape (batch, members, states)."""

    def __init__(self, size=100, seed=0):
        self.size = size
        self.seed = seed
        super().__init__()

    def random(self, time, purpose):
        return np.random.default_rng([self.seed, time, purpose])

    def noise(self, covariance, time, purpose):
        shape = (len(covariance), self.size, covariance.shape[1])
        return self.random(time, purpose).standard_normal(shape) @ self.root(covariance)

    def root(self, covariance):
        return np.linalg.cholesky(covariance).mT

    def covariance(self, first, second):
        return (first - first.mean(axis=1, keepdims=True)).mT @ second / (self.size - 1)

    def start(self, system):
        return system.initial.mean[:, None] + self.noise(system.initial.covariance, 0, 0)

    def predict_step(self, system, belief, time):
        return system.transition(belief, time) + self.noise(system.state_noise, time, 1)

    def innovations(self, observation, signals, noise, variance, time):
        return observation + self.noise(noise, time, 2) - signals

    def update_step(self, system, belief, observation, time):
        signals = system.observation(belief, time)
        noise, observed = system.observation_noise[:, None, None], observation[:, None, None]
        variance = self.covariance(signals, signals) + noise
        gain = self.covariance(signals, belief) / variance
        density = norm.logpdf(observation, signals.mean(axis=(1, 2)), np.sqrt(variance.ravel()))
        return belief + self.innovations(observed, signals, noise, variance, time) @ gain, density

    def signal(self, system, belief, time):
        signals = system.observation(belief, time)[:, :, 0]
        return signals.mean(axis=1), signals.var(axis=1, ddof=1)

    def smooth(self, system, observations):
        beliefs = self.filter(system, observations)
        for time in range(len(beliefs) - 2, -1, -1):
            now = beliefs[time]
            ahead = self.predict_step(system, now, time)
            gain = np.linalg.solve(self.covariance(ahead, ahead), self.covariance(ahead, now))
            beliefs[time] = now + (beliefs[time + 1] - ahead) @ gain
        return beliefs


class SquareRootEnsemble(Ensemble):
    """Shrinks the deviations from the mean by a reduced gain, and perturbs nothing."""

    def innovations(self, observation, signals, noise, variance, time):
        mean = signals.mean(axis=1, keepdims=True)
        return observation - mean - (signals - mean) / (1 + np.sqrt(noise / variance))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("cls", "size"), [(Ensemble, 100), (SquareRootEnsemble, 100), (ParticleFilter, 1000)]
)
def test_monte_carlo_filters_pass(cls, size, seed):
    assert check_component(cls(size, seed)) is None


class Unperturbed(Ensemble):
    def innovations(self, observation, signals, noise, variance, time):
        return observation - signals


class PerturbedByVariance(Ensemble):
    def innovations(self, observation, signals, noise, variance, time):
        return observation + self.noise(noise**2, time, 2) - signals


class Unseeded(Ensemble):
    def random(self, time, purpose):
        return np.random.default_rng()


class SameDraws(Ensemble):
    def random(self, time, purpose):
        return super().random(0, purpose)


class TransposedRoot(Ensemble):
    def root(self, covariance):
        return np.linalg.cholesky(covariance)


class OnlyFilters(Ensemble):
    def smooth(self, system, observations):
        return self.filter(system, observations)


class Noiseless(Ensemble):
    def predict_step(self, system, belief, time):
        return system.transition(belief, time)


class Early(Ensemble):
    def predict_step(self, system, belief, time):
        return system.transition(belief, time + 1) + self.noise(system.state_noise, time, 1)


class FirstModel(Ensemble):
    def update_step(self, system, belief, observation, time):
        noise = np.full_like(observation, system.observation_noise[0])
        return super().update_step(
            replace(system, observation_noise=noise), belief, observation, time
        )


class Rescaled(ExtendedFilter):
    """Multiplies the state noise and the smoothed variance by factors, and shifts the density."""

    def __init__(self, noise=1.0, smoothed=1.0, constant=0.0):
        self.noise = noise
        self.smoothed = smoothed
        self.constant = constant
        super().__init__()

    def predict_step(self, system, belief, time):
        scaled = replace(system, state_noise=self.noise * system.state_noise)
        return super().predict_step(scaled, belief, time)

    def update_step(self, system, belief, observation, time):
        belief, density = super().update_step(system, belief, observation, time)
        return belief, density + self.constant

    def smooth(self, system, observations):
        beliefs = super().smooth(system, observations)
        return [Gaussian(mean, self.smoothed * covariance) for mean, covariance in beliefs]


class Diagonal(ExtendedFilter):
    def predict_step(self, system, belief, time):
        mean, covariance = super().predict_step(system, belief, time)
        return Gaussian(mean, covariance * np.eye(mean.shape[1]))


class UnseededSmoother(ExtendedFilter):
    def smooth(self, system, observations):
        beliefs, error = super().smooth(system, observations), np.random.default_rng().normal()
        return [belief._replace(mean=belief.mean + 0.001 * error) for belief in beliefs]


class SmoothsOnlyMeans(ExtendedFilter):
    def smooth(self, system, observations):
        pairs = zip(
            super().smooth(system, observations), self.filter(system, observations), strict=True
        )
        return [Gaussian(smoothed.mean, filtered.covariance) for smoothed, filtered in pairs]


@pytest.mark.parametrize(
    ("broken", "advice"),
    [
        (Unperturbed(), "filtered variances .* too small.* perturb the observation"),
        (Unperturbed(2000), "filtered variances .* too small.* perturb the observation"),
        (PerturbedByVariance(), "filtered variances .* too small"),
        (Unseeded(2000), "run gives different results"),
        (UnseededSmoother(), "smooth gives different results"),
        (SameDraws(), "new draws in each period"),
        (Noiseless(), "forecast .* too small.* state noise exactly once"),
        (Rescaled(noise=2), "forecast .* too large.* state noise exactly once"),
        (Rescaled(noise=0.88), "forecast .* too small"),
        (Rescaled(smoothed=0.7), "smoothed variances .* 30% too small"),
        (Rescaled(smoothed=1.4), "smoothed variances .* 40% too large"),
        (Rescaled(constant=np.log(2 * np.pi) / 2), "keep all constants"),
        (Rescaled(constant=-0.1), "integrate to 1, not 0.90"),
        (OnlyFilters(), "smoothed .* later observations"),
        (SmoothsOnlyMeans(), "smoothed variances .* too large"),
        (FirstModel(), "Each model in the batch"),
        (TransposedRoot(), "transposed.* two states"),
        (Diagonal(), "covariance between the states.* two states"),
        (Early(), "time off by one"),
    ],
    ids=lambda value: "" if isinstance(value, str) else repr(value),
)
def test_broken_filters_are_told_the_likely_cause(broken, advice):
    with pytest.raises(ComponentError, match=advice):
        check_component(broken)


class OneState(Diagonal):
    def start(self, system):
        if system.initial.mean.shape[1] > 1:
            raise ValueError("This filter serves one state only.")
        return system.initial


def test_a_filter_may_refuse_the_systems_that_it_cannot_serve():
    with pytest.warns(UserWarning, match="not checked on a model with two states"):
        check_component(OneState)
