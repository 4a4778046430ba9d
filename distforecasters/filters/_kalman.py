"""State-space models with known parameters, the contract of a filter, and the Gaussian filters.

A `System` is a batch of models, one for each score. A `Filter` is written as two steps, prediction
and update, from which both streaming and batch runs follow. Arrays have the batch as their first
axis and the components of the state as their last. Equation numbers are those of the LQD paper.

The Kalman, extended and unscented filters all describe the state by one Gaussian. They differ only
in how they approximate the moments of a function of a Gaussian. Given those moments, the update and
the Rauch–Tung–Striebel smoother are the same for all three, as Särkkä (2013) sets out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._base.component import Component
from .._numerics import kernels
from .._numerics.arrays import Array, matrix_root

_STEP = 1e-5  # the relative step of numerical derivatives

Belief = TypeVar("Belief")


class Gaussian(NamedTuple):
    """A batch of multivariate normal distributions.

    Parameters
    ----------
    mean : array of shape (..., size)
        The means.
    covariance : array of shape (..., size, size)
        The covariance matrices.

    Examples
    --------
    >>> import numpy as np
    >>> Gaussian(np.zeros(2), np.array([[4.0, 1.0], [1.0, 9.0]])).variance
    array([4., 9.])
    """

    mean: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        """The diagonal of each covariance matrix."""
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A linear map of the state: Z or T in equation (5).

    Parameters
    ----------
    matrix : array of shape (batch, outputs, states), or callable
        The matrices, or a function of time that returns them.

    Examples
    --------
    >>> import numpy as np
    >>> LinearMap(np.array([[[1.0, 2.0]]]))(np.ones((1, 1, 2)), time=0)
    array([[[3.]]])
    """

    matrix: Array | Callable[[int], Array]

    def __call__(self, states: Array, time: int) -> Array:
        return states @ self.jacobian(states, time).mT  # Zα or Tα of equation (5)

    def jacobian(self, state: Array, time: int) -> Array:
        """Return the matrices of the period `time`."""
        return self.matrix(time) if callable(self.matrix) else self.matrix


@dataclass(frozen=True, eq=False)
class NonlinearMap:
    """Any function of the state and of time: h or u in equation (4).

    Parameters
    ----------
    function : callable
        ``f(states, time)`` maps (batch, points, states) to (batch, points, outputs).

    Examples
    --------
    >>> import numpy as np
    >>> NonlinearMap(lambda states, time: states**2).jacobian(np.array([[3.0]]), 0).round(6)
    array([[[6.]]])
    """

    function: Callable[[Array, int], Array]

    def __call__(self, states: Array, time: int) -> Array:
        return self.function(states, time)

    def jacobian(self, state: Array, time: int) -> Array:
        """Return the derivatives (batch, outputs, states) at `state`, by central differences."""
        steps = _STEP * np.maximum(np.abs(state), 1e-3)[:, :, None]
        shifts = steps * np.eye(state.shape[1])
        change = self(state[:, None] + shifts, time) - self(state[:, None] - shifts, time)
        return (change / (2 * steps)).mT


@dataclass(frozen=True, eq=False)
class System:
    """A batch of state-space models with known parameters.

    `StateSpace` builds the system, and a filter only reads it.

    Parameters
    ----------
    initial : Gaussian
        The distribution of the state at time 0, before the first observation.
    transition, observation : callables
        The maps u and h from the state to the next state and to the score. ``f(states, time)`` maps
        (batch, points, states) to (batch, points, outputs), and ``f.jacobian(state, time)`` maps
        (batch, states) to (batch, outputs, states). The observation has one output.
    state_noise : array of shape (batch, states, states)
        The covariance matrices of the state noise η.
    observation_noise : array of shape (batch,)
        The variances of the observation noise ε.
    noises : callable, optional
        If the noise varies in time, a function of time that returns `state_noise` and
        `observation_noise`. Those two fields are then NaN, and `at` fills them in.

    References
    ----------
    The LQD paper, equations (4) and (5).

    Examples
    --------
    A local level model, in which all variances are 1:

    >>> import numpy as np
    >>> one = np.ones((1, 1, 1))
    >>> start = Gaussian(np.zeros((1, 1)), one)
    >>> level = System(start, LinearMap(one), LinearMap(one), one, np.ones(1))
    >>> level.is_linear
    True
    """

    initial: Gaussian
    transition: LinearMap | NonlinearMap
    observation: LinearMap | NonlinearMap
    state_noise: Array
    observation_noise: Array
    noises: Callable[[int], tuple[Array, Array]] | None = None

    def at(self, time: int) -> "System":
        """Return the system with the noise of one period.

        A filter's steps are handed such a system. Only its own `smooth` or `run` has to call this.

        Parameters
        ----------
        time : int
            The number of the period, counted from 0. Its state noise leads to the next period.

        Returns
        -------
        System
        """
        if self.noises is None:
            return self
        of_state, of_observation = self.noises(time)
        return replace(self, state_noise=of_state, observation_noise=of_observation, noises=None)

    @property
    def is_linear(self) -> bool:
        """Whether both the transition and the observation are linear."""
        return isinstance(self.transition, LinearMap) and isinstance(self.observation, LinearMap)


class Run(NamedTuple):
    """The result of filtering some periods. The arrays have the shape (n_periods, batch).

    Examples
    --------
    >>> import numpy as np
    >>> one = np.ones((1, 1, 1))
    >>> start = Gaussian(np.zeros((1, 1)), one)
    >>> level = System(start, LinearMap(one), LinearMap(one), one, np.ones(1))
    >>> run = KalmanFilter().run(level, np.array([[2.0], [2.0]]))
    >>> run.mean.ravel(), run.variance.ravel()
    (array([0., 1.]), array([2. , 2.5]))
    """

    belief: Any
    """The distribution of the state in the period after the last, in the filter's own form."""
    mean: Array
    """The one-step forecast of each observation."""
    variance: Array
    """The variance of each one-step forecast, observation noise included."""
    log_likelihood: Array
    """The log density of each observation given the earlier ones; zero if it is missing."""


class Filter(Component, ABC, Generic[Belief]):
    """Base class of the filters, which infer the states of a `System`.

    A belief is the filter's description of the distribution of the state, such as a `Gaussian` or
    a set of particles. A subclass writes `predict_step`, `update_step`, `signal` and `smooth`. Each
    step returns a new belief, and leaves the old one unchanged.

    Examples
    --------
    Every filter is used in the same way:

    >>> import numpy as np
    >>> one = np.ones((1, 1, 1))
    >>> start = Gaussian(np.zeros((1, 1)), one)
    >>> level = System(start, LinearMap(one), LinearMap(one), one, np.ones(1))
    >>> KalmanFilter().filter(level, np.array([[2.0]]))[0].mean
    array([[1.]])
    """

    def start(self, system: System) -> Any:
        """Return the belief before the first observation.

        A filter that cannot serve the system should raise an error here.

        Parameters
        ----------
        system : System
            The models.

        Returns
        -------
        object
            The belief at time 0. By default it is ``system.initial``.
        """
        return system.initial

    @abstractmethod
    def predict_step(self, system: System, belief: Belief, time: int) -> Belief:
        """Carry a belief forward by one period, through the transition and the state noise.

        Parameters
        ----------
        system : System
            The models.
        belief : object
            The distribution of the state at `time`.
        time : int
            The number of the period, counted from 0.

        Returns
        -------
        object
            The belief at `time` + 1, before that period's observation.
        """

    @abstractmethod
    def update_step(
        self, system: System, belief: Belief, observation: Array, time: int
    ) -> tuple[Belief, Array]:
        """Condition a belief on one period's observation.

        Parameters
        ----------
        system : System
            The models.
        belief : object
            The distribution of the state at `time`, before the observation.
        observation : array of shape (batch,)
            The scores at `time`, none of which is missing.
        time : int
            The number of the period, counted from 0.

        Returns
        -------
        belief : object
            The belief after the observation.
        log_density : array of shape (batch,)
            The log density of the observation under the earlier belief.
        """

    @abstractmethod
    def signal(self, system: System, belief: Belief, time: int) -> tuple[Array, Array]:
        """Compute the moments of the signal, which is the observation without its noise.

        Parameters
        ----------
        system : System
            The models.
        belief : object
            The distribution of the state at `time`.
        time : int
            The number of the period, counted from 0.

        Returns
        -------
        mean, variance : arrays of shape (batch,)
            The moments under the belief.
        """

    @abstractmethod
    def smooth(self, system: System, observations: Array) -> list[Belief]:
        """Infer each period's state from all the observations.

        Parameters
        ----------
        system : System
            The models.
        observations : array of shape (n_periods, batch)
            The scores from time 0 on. A row with NaN is a missing period.

        Returns
        -------
        list
            One belief for each period.
        """

    def draw(self, belief: Belief, count: int, random: np.random.Generator) -> Array | None:
        """Draw states from a belief.

        Parameters
        ----------
        belief : object
            The distribution of the state.
        count : int
            The number of draws.
        random : numpy.random.Generator
            The source of the draws.

        Returns
        -------
        array of shape (batch, count, states), or None
            The states. By default a belief that is not a `Gaussian` gives None, and the forecasts
            of the scores are then treated as Gaussian.
        """
        if not isinstance(belief, Gaussian):
            return None
        noise = random.standard_normal((len(belief.mean), count, belief.mean.shape[1]))
        return belief.mean[:, None] + noise @ matrix_root(belief.covariance)

    def filter(self, system: System, observations: Array) -> list[Belief]:
        """Infer each period's state from the observations up to and including that period.

        Parameters
        ----------
        system : System
            The models.
        observations : array of shape (n_periods, batch)
            The scores from time 0 on. A row with NaN is a missing period.

        Returns
        -------
        list
            One belief for each period.
        """
        steps = self._steps(system, observations, self.start(system), 0)
        return [posterior for posterior, _, _ in steps]

    def run(
        self, system: System, observations: Array, belief: Belief | None = None, time: int = 0
    ) -> Run:
        """Filter some periods, and forecast each of them one step ahead.

        To forecast further ahead, pass rows of NaN.

        Parameters
        ----------
        system : System
            The models.
        observations : array of shape (n_periods, batch)
            The scores from `time` on. A row with NaN is a missing period.
        belief : object, optional
            The belief before the first of these observations. By default that from `start`.
        time : int, default 0
            The number of the first of these periods.

        Returns
        -------
        Run
            The last belief, the one-step forecasts and the log likelihood of each observation.
        """
        belief = self.start(system) if belief is None else belief
        mean, variance, log_likelihood = np.empty((3, *observations.shape))
        steps = self._steps(system, observations, belief, time)
        for row, (_, density, following) in enumerate(steps):
            now = system.at(time + row)
            mean[row], variance[row] = self.signal(now, belief, time + row)
            variance[row] += now.observation_noise
            log_likelihood[row], belief = density, following
        return Run(belief, mean, variance, log_likelihood)

    def _steps(
        self, system: System, observations: Array, belief: Belief, start: int
    ) -> Iterator[tuple[Belief, Array, Belief]]:
        """Yield each period's posterior belief and log density, and the next period's prior."""
        for time, observation in enumerate(observations, start):
            now, posterior, density = system.at(time), belief, np.zeros(len(observation))
            if not np.isnan(observation).any():
                posterior, density = self.update_step(now, belief, observation, time)
            belief = self.predict_step(now, posterior, time)
            yield posterior, density, belief


class Image(NamedTuple):
    """The moments of f(α), for a function f of a random state α.

    Parameters
    ----------
    mean : array of shape (batch, outputs)
        The mean of f(α).
    covariance : array of shape (batch, outputs, outputs)
        The covariance matrix of f(α).
    cross : array of shape (batch, states, outputs)
        The covariances of α with f(α).

    Examples
    --------
    >>> import numpy as np
    >>> state = Gaussian(np.zeros((1, 1)), np.ones((1, 1, 1)))
    >>> UnscentedFilter().image(lambda states, time: states**2, state, 0).mean.round(6)
    array([[1.]])
    """

    mean: Array
    covariance: Array
    cross: Array


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def normal_log_density(error: Array, variance: Array) -> Array:
    return -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)


class GaussianFilter(Filter[Gaussian]):
    """Base class of the filters whose beliefs are `Gaussian`.

    A subclass writes only `image`. The two steps and the smoother follow from it.

    References
    ----------
    Särkkä (2013).

    Examples
    --------
    >>> class Linearised(GaussianFilter):
    ...     def image(self, function, belief, time):
    ...         slope = function.jacobian(belief.mean, time)
    ...         cross = belief.covariance @ slope.mT
    ...         return Image(function(belief.mean[:, None], time)[:, 0], slope @ cross, cross)
    >>> from distforecasters.dynamics import StateSpace
    >>> StateSpace("level", filter=Linearised()).filter
    Linearised()
    """

    @abstractmethod
    def image(self, function: LinearMap | NonlinearMap, belief: Gaussian, time: int) -> Image:
        """Approximate the moments of a function of a Gaussian state.

        Parameters
        ----------
        function : callable
            Either ``system.transition`` or ``system.observation``.
        belief : Gaussian
            The distribution of the state.
        time : int
            The number of the period, counted from 0.

        Returns
        -------
        Image
            The mean and covariance of the function's value, and its covariance with the state.
        """

    def predict_step(self, system: System, belief: Gaussian, time: int) -> Gaussian:
        image = self.image(system.transition, belief, time)  # u of equation (4)
        return Gaussian(image.mean, symmetric(image.covariance) + system.state_noise)

    def update_step(
        self, system: System, belief: Gaussian, observation: Array, time: int
    ) -> tuple[Gaussian, Array]:
        image = self.image(system.observation, belief, time)  # h of equation (4)
        error = observation - image.mean[:, 0]  # the innovation
        variance = np.maximum(image.covariance[:, 0, 0], 0) + system.observation_noise
        gain = image.cross / variance[:, None, None]
        mean = belief.mean + gain[:, :, 0] * error[:, None]
        covariance = symmetric(belief.covariance - gain @ image.cross.mT)
        return Gaussian(mean, covariance), normal_log_density(error, variance)

    def signal(self, system: System, belief: Gaussian, time: int) -> tuple[Array, Array]:
        image = self.image(system.observation, belief, time)  # h of equation (4)
        return image.mean[:, 0], np.maximum(image.covariance[:, 0, 0], 0)

    def smooth(self, system: System, observations: Array) -> list[Gaussian]:
        """Run the Rauch–Tung–Striebel smoother: filter forwards, then correct backwards."""
        beliefs = self.filter(system, observations)
        for time in range(len(beliefs) - 2, -1, -1):
            now, later = beliefs[time], beliefs[time + 1]
            image = self.image(system.transition, now, time)
            predicted = symmetric(image.covariance) + system.at(time).state_noise
            gain = image.cross @ np.linalg.pinv(predicted, hermitian=True)
            mean = now.mean + np.matvec(gain, later.mean - image.mean)
            covariance = now.covariance + gain @ (later.covariance - predicted) @ gain.mT
            beliefs[time] = Gaussian(mean, symmetric(covariance))
        return beliefs


class ExtendedFilter(GaussianFilter):
    """Extended Kalman filter, which linearises the model at the current mean.

    The derivatives of nonlinear functions are computed numerically.

    References
    ----------
    Särkkä (2013). The LQD paper, section 2, proposes it for equation (4).

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.dynamics import StateSpace
    >>> scores = 5 + np.random.default_rng(0).normal(0, 0.1, (20, 1))
    >>> model = StateSpace("level", filter=ExtendedFilter(), sp=None).fit(scores)
    >>> model.forecast(model.track(scores).state, horizon=1).mean.round()
    array([[5.]])
    """

    def image(self, function: LinearMap | NonlinearMap, belief: Gaussian, time: int) -> Image:
        """Return the moments under the function's linearisation at the mean."""
        jacobian = function.jacobian(belief.mean, time)
        cross = belief.covariance @ jacobian.mT
        return Image(function(belief.mean[:, None], time)[:, 0], jacobian @ cross, cross)


class KalmanFilter(ExtendedFilter):
    """Kalman filter and smoother, which are exact but serve linear models only.

    References
    ----------
    Kalman (1960); Särkkä (2013). The LQD paper, section 3, applies it to equation (5).

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.dynamics import StateSpace
    >>> scores = 5 + np.random.default_rng(0).normal(0, 0.1, (20, 1))
    >>> model = StateSpace("level", filter=KalmanFilter(), sp=None).fit(scores)
    >>> model.forecast(model.track(scores).state, horizon=1).mean.round()
    array([[5.]])
    """

    def start(self, system: System) -> Gaussian:
        """Return the initial belief. Raise ValueError if the system is nonlinear."""
        if not system.is_linear:
            raise ValueError(
                f"{type(self).__name__} serves linear models only, and this one is nonlinear. "
                "Use filter='extended', 'unscented' or 'particle'."
            )
        return system.initial

    def run(
        self, system: System, observations: Array, belief: Gaussian | None = None, time: int = 0
    ) -> Run:
        """Filter from `belief` at `time`, in a compiled loop if the matrices are constant."""
        maps = system.transition, system.observation
        matrices = [getattr(function, "matrix", None) for function in maps]
        is_constant = system.noises is None and all(isinstance(m, np.ndarray) for m in matrices)
        # A subclass may have changed the steps, which the compiled loop would bypass.
        if type(self) is not KalmanFilter or not is_constant:
            return super().run(system, observations, belief, time)
        belief = system.initial if belief is None else belief
        arrays = (observations, *matrices, system.state_noise, system.observation_noise, *belief)
        copies = [np.array(array, dtype=float, order="C") for array in arrays]
        outputs = kernels.structural.kalman(*copies)
        return Run(Gaussian(*copies[-2:]), *outputs)


class UnscentedFilter(GaussianFilter):
    """Unscented Kalman filter, which passes a few sigma points through the model.

    For a state of k components, one point lies at the mean, and the others lie √max(3, k) standard
    deviations to either side along each of k axes. That matches a Gaussian's fourth moment along
    each axis if k is at most 3, and no weight is ever negative. The points are placed anew after
    the state noise is added, so on a linear model this filter equals the Kalman filter.

    References
    ----------
    Julier and Uhlmann (1997). The LQD paper, section 2, proposes it for equation (4).

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.dynamics import StateSpace
    >>> scores = 5 + np.random.default_rng(0).normal(0, 0.1, (20, 1))
    >>> model = StateSpace("level", filter=UnscentedFilter(), sp=None).fit(scores)
    >>> model.forecast(model.track(scores).state, horizon=1).mean.round()
    array([[5.]])
    """

    def image(self, function: LinearMap | NonlinearMap, belief: Gaussian, time: int) -> Image:
        """Return the weighted moments of the function's values at the sigma points."""
        size = belief.mean.shape[1]
        squared_distance = max(3, size)
        axes = np.sqrt(squared_distance) * matrix_root(belief.covariance)
        offsets = np.concatenate([np.zeros_like(axes[:, :1]), axes, -axes], axis=1)
        weights = np.r_[1 - size / squared_distance, np.full(2 * size, 0.5 / squared_distance)]
        images = function(belief.mean[:, None] + offsets, time)
        mean = weights @ images
        centred = images - mean[:, None]
        weighted = weights[:, None] * centred
        return Image(mean, centred.mT @ weighted, offsets.mT @ weighted)
