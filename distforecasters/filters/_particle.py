"""A particle filter for the models of equations (4) and (5) of the LQD paper.

A belief is a mixture of Gaussians that share one covariance. Their means are the particles, and the
covariance is the state noise that has not been drawn yet. If the observation is linear, that noise
is drawn conditionally on the observation. This is the optimal proposal of Doucet, Godsill and
Andrieu (2000), which works even with a vague prior or a tiny observation noise. Otherwise the noise
is drawn without regard to the observation, as in the bootstrap filter.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from .._numerics.arrays import Array, matrix_root
from .._numerics.checks import check_count, check_size
from ._kalman import Filter, LinearMap, System, normal_log_density, symmetric

# These paths estimate a mean to 7% of the standard deviation. Each path weighs every particle.
_SMOOTHED_PATHS = 200
_PREDICT, _UPDATE, _SIGNAL, _SMOOTH = range(4)  # each step has a random stream of its own


class Particles(NamedTuple):
    """A weighted mixture of Gaussians that share one covariance matrix."""

    centres: Array  # the means, of shape (batch, particles, states)
    spread: Array  # the shared covariance, of shape (batch, states, states)
    log_weights: Array  # normalised, of shape (batch, particles)


class ParticleFilter(Filter[Particles]):
    """Particle filter with systematic resampling, and smoothing by backward simulation.

    Parameters
    ----------
    n_particles : int, default 1000
        The number of particles for each score.
    random_state : int, default 0
        The seed. The draws depend only on the seed and the period, so updating row by row gives the
        same result as one batch.

    References
    ----------
    Doucet, Godsill and Andrieu (2000). The LQD paper, section 2, proposes particle filters for
    equations (4) and (5).

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.dynamics import StateSpace
    >>> scores = 5 + np.random.default_rng(0).normal(0, 0.1, (20, 1))
    >>> model = StateSpace("level", filter=ParticleFilter(n_particles=100), sp=None).fit(scores)
    >>> model.forecast(model.track(scores).state, horizon=1).mean.round()
    array([[5.]])
    """

    def __init__(self, n_particles: int = 1000, random_state: int = 0) -> None:
        self.n_particles = n_particles
        self.random_state = random_state
        super().__init__()

    def start(self, system: System) -> Particles:
        """Put all particles at the initial mean, with the initial covariance still to be drawn."""
        count = check_count("n_particles", self.n_particles, least=2)
        check_size(count, "particles", "n_particles")
        check_count("random_state", self.random_state, least=0)
        centres = np.repeat(system.initial.mean[:, None], count, axis=1)
        log_weights = np.full(centres.shape[:2], -np.log(count))
        return Particles(centres, system.initial.covariance, log_weights)

    def predict_step(self, system: System, belief: Particles, time: int) -> Particles:
        """Resample the particles, and pass each through the transition."""
        random = self._random(time, _PREDICT)
        count = self.n_particles
        levels = (random.random() + np.arange(count)) / count
        chosen = _inverse_cdf(np.exp(belief.log_weights), levels)
        centres = np.take_along_axis(belief.centres, chosen[:, :, None], axis=1)
        spread = system.state_noise
        if isinstance(system.transition, LinearMap):
            matrix = system.transition.jacobian(centres, time)
            spread = spread + matrix @ belief.spread @ matrix.mT
        else:
            centres = _add_noise(centres, belief.spread, random)
        log_weights = np.full_like(belief.log_weights, -np.log(count))
        moved = system.transition(centres, time)  # u of equation (4)
        return Particles(moved, spread, log_weights)

    def update_step(
        self, system: System, belief: Particles, observation: Array, time: int
    ) -> tuple[Particles, Array]:
        """Draw the state noise, and weight the particles by the observation."""
        random = self._random(time, _UPDATE)
        variance = system.observation_noise[:, None]
        if isinstance(system.observation, LinearMap):  # equation (5): the optimal proposal
            matrix = system.observation.jacobian(belief.centres, time)
            cross = belief.spread @ matrix.mT
            variance = variance + (matrix @ cross)[:, 0]
            errors = observation[:, None] - system.observation(belief.centres, time)[:, :, 0]
            gain = cross / variance[:, None]
            centres = belief.centres + errors[:, :, None] * gain.mT
            states = _add_noise(centres, symmetric(belief.spread - gain @ cross.mT), random)
        else:  # h of equation (4): the bootstrap proposal
            states = _add_noise(belief.centres, belief.spread, random)
            errors = observation[:, None] - system.observation(states, time)[:, :, 0]
        log_weights = belief.log_weights + normal_log_density(errors, variance)
        total = logsumexp(log_weights, axis=1)
        return Particles(states, np.zeros_like(belief.spread), log_weights - total[:, None]), total

    def signal(self, system: System, belief: Particles, time: int) -> tuple[Array, Array]:
        """Return the weighted mean and variance of the particles' signals."""
        states = _add_noise(belief.centres, belief.spread, self._random(time, _SIGNAL))
        values, weights = system.observation(states, time)[:, :, 0], np.exp(belief.log_weights)
        mean = np.vecdot(weights, values)
        return mean, np.vecdot(weights, (values - mean[:, None]) ** 2)

    def draw(self, belief: Particles, count: int, random: np.random.Generator) -> Array:
        """Draw particles by their weights, and add the noise that has not been drawn yet."""
        chosen = _inverse_cdf(np.exp(belief.log_weights), random.random(count))
        chosen = random.permuted(chosen, axis=1)
        centres = np.take_along_axis(belief.centres, chosen[:, :, None], axis=1)
        return centres + random.standard_normal(centres.shape) @ matrix_root(belief.spread)

    def smooth(self, system: System, observations: Array) -> list[Particles]:
        """Draw paths backwards in time through the filtered particles.

        A particle is chosen in proportion to its weight times the density of a transition from it
        to the path's next state.
        """
        beliefs = self.filter(system, observations)
        paths = None
        for time in range(len(beliefs) - 1, -1, -1):
            random, belief = self._random(time, _SMOOTH), beliefs[time]
            states = _add_noise(belief.centres, belief.spread, random)
            logs = np.repeat(belief.log_weights[:, None], _SMOOTHED_PATHS, axis=1)
            if paths is not None:
                logs += _log_transition(system.at(time), system.transition(states, time), paths)
            below = np.cumsum(softmax(logs, axis=2), axis=2)[:, :, :-1]
            chosen = (below < random.random((_SMOOTHED_PATHS, 1))).sum(axis=2)
            paths = np.take_along_axis(states, chosen[:, :, None], axis=1)
            equal = np.full(chosen.shape, -np.log(_SMOOTHED_PATHS))
            beliefs[time] = Particles(paths, np.zeros_like(belief.spread), equal)
        return beliefs

    def _random(self, time: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.random_state, time, purpose])


def _add_noise(centres: Array, spread: Array, random: np.random.Generator) -> Array:
    """Add Gaussian noise with the covariance `spread` to each particle.

    All models in the batch use the same random numbers, so that their likelihoods can be compared
    across parameter values.
    """
    return centres + random.standard_normal(centres.shape[1:]) @ matrix_root(spread)


def _inverse_cdf(weights: Array, levels: Array) -> Array:
    """Return the particle at each probability level, for each row of weights."""
    return np.array([np.searchsorted(row[:-1], levels) for row in np.cumsum(weights, axis=1)])


def _log_transition(system: System, moved: Array, arrived: Array) -> Array:
    """Return the log transition densities, of shape (batch, arrived, moved).

    `moved` has the particles after the transition but before its noise, and `arrived` has the
    paths' next states. Each log density omits a constant that depends only on the next state.
    """
    centre = arrived.mean(axis=1, keepdims=True)
    moved, arrived = moved - centre, arrived - centre
    # Without noise in some component, no particle could lead to a given next state. So the noise
    # is widened, by a variance that falls as one over the number of particles.
    widening = (arrived.var(axis=1) / moved.shape[1] + 1e-12)[:, None] * np.eye(moved.shape[2])
    scaled = moved @ np.linalg.inv(system.state_noise + widening)
    return arrived @ scaled.mT - 0.5 * np.vecdot(scaled, moved)[:, None]
