"""State-space models that users specify themselves.

`NonlinearModel` is equation (4) of the LQD paper, and `LinearModel` is equation (5). This module
turns a user's matrices and functions into a `System`, for any values of the free parameters.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.component import Component
from .._numerics.arrays import Array, column_means, column_scales
from .._numerics.checks import check_bounds, check_count, check_number
from ..filters import Gaussian, LinearMap, NonlinearMap, System
from ._maximum_likelihood import Family

UserFunction = Callable[..., ArrayLike]  # a transition, an observation or a variance
OfTime = Array | Callable[[int], Array]  # a batch of matrices, or a function of time that gives one
Parameters = dict[str, Array]  # each named parameter's values, as a column over the batch
Shape = tuple[int, int, int]  # of a batch of matrices
StateMap = LinearMap | NonlinearMap


class CustomModel(Component):
    """Base class of linear and nonlinear models, which handles their parameters and variances.

    A parameter vector holds the named parameters, and then the free variances: the observation's
    first, and then each state's.
    """

    def __init__(
        self,
        transition: ArrayLike | UserFunction | None = None,
        observation: ArrayLike | UserFunction | None = None,
        n_states: int = 1,
        parameters: dict[str, float] | None = None,
        bounds: dict[str, tuple[float | None, float | None]] | None = None,
        state_variance: ArrayLike | UserFunction | None = None,
        observation_variance: ArrayLike | UserFunction | None = None,
        initial_mean: ArrayLike | None = None,
        initial_variance: ArrayLike | None = None,
    ) -> None:
        self.transition = transition
        self.observation = observation
        self.n_states = n_states
        self.parameters = parameters
        self.bounds = bounds
        self.state_variance = state_variance
        self.observation_variance = observation_variance
        self.initial_mean = initial_mean
        self.initial_variance = initial_variance
        super().__init__()

    def _family(self, scores: Array) -> Family:
        """Return a model of this kind for each score, with its starting values."""
        size = check_count("n_states", self.n_states)
        named, bounds = self.parameters or {}, self.bounds or {}
        if unknown := sorted(set(bounds) - set(named)):
            raise ValueError(f"bounds names {unknown}, which parameters does not have.")
        start, limits = [], []
        for name, value in named.items():
            limits.append(check_bounds(bounds.get(name)))
            start.append(check_number(f"The start of parameter {name!r}", value, *limits[-1], "[]"))
        variances = ["observation_variance"] if self.observation_variance is None else []
        if self.state_variance is None:
            variances += [f"state_variance_{k + 1}" for k in range(size)]
        limits += [(0, np.inf)] * len(variances)

        # The changes of a local level whose two variances are equal have three times that variance.
        guesses = column_scales(np.diff(scores, axis=0)) ** 2 / 3
        values = np.array([[*start, *[guess] * len(variances)] for guess in guesses])
        return Family(
            build=partial(self._system, column_means(scores), column_scales(scores) ** 2),
            names=[*named, *variances],
            values=values,
            is_free=np.ones(values.shape, bool),
            limits=np.repeat(np.reshape(limits, (-1, 2)).T[:, None], len(values), axis=1),
            is_variance=np.arange(values.shape[1]) >= len(named),
        )

    def _system(self, means: Array, variances: Array, vectors: Array) -> System:
        """Return a model for each parameter vector.

        The vectors cycle through the scores, which have these `means` and `variances`.
        """
        batch, size, names = len(vectors), self.n_states, list(self.parameters or {})
        named = dict(zip(names, vectors.T[:, :, None], strict=False))
        free = vectors[:, None, len(names) :]
        spread = np.resize(variances, (batch, 1, 1))
        centre = np.resize(means, (batch, 1, 1)) * np.eye(size)[0]

        def given(name: str, default: Array, width: int) -> OfTime:
            value, shape = getattr(self, name), (batch, 1, width)
            if value is None or (not callable(value) and np.ndim(value) == 0):
                return np.broadcast_to(default if value is None else np.float64(value), shape)
            return _of_time(name, value, named, shape)

        mean = _at(given("initial_mean", centre, size), 0)[:, 0]
        variance = _at(given("initial_variance", spread, size), 0)
        initial = Gaussian(mean, _not_negative("initial_variance", variance, 0) * np.eye(size))
        transition = self._map("transition", named, (batch, size, size))
        observation = self._map("observation", named, (batch, 1, size))
        of_state = given("state_variance", free[..., -size:], size)
        of_observation = given("observation_variance", free[..., :1], 1)
        noises = partial(_noises, of_state, of_observation, 1e-12 * spread[:, 0, 0])
        if callable(of_state) or callable(of_observation):
            unknown = np.full((batch, size, size), np.nan), np.full(batch, np.nan)
            return System(initial, transition, observation, *unknown, noises)
        return System(initial, transition, observation, *noises(0))

    def _map(self, name: str, named: Parameters, shape: Shape) -> StateMap:
        """Return the transition or the observation, whose Jacobians have this `shape`.

        The defaults are the identity transition, and the first state as observation.
        """
        if (given := getattr(self, name)) is None:
            return LinearMap(np.tile(np.eye(*shape[1:]), (shape[0], 1, 1)))
        return self._given_map(name, given, named, shape)

    def _given_map(self, name: str, given: Any, named: Parameters, shape: Shape) -> StateMap:
        """Read the user's map. Unless a subclass says otherwise, it is a matrix."""
        return LinearMap(_of_time(name, given, named, shape))


class LinearModel(CustomModel):
    """A linear, perhaps time-varying, model of each score: ξₜ = Zₜ αₜ + εₜ, αₜ₊₁ = Tₜ αₜ + ηₜ.

    Time counts periods from 0 at the first row. Every score gets parameter values of its own. For
    matrices or variances that differ by score, give `StateSpace` a list of models.

    Parameters
    ----------
    transition : array or callable, optional
        T, of shape (n_states, n_states); or one such matrix per period, future ones included; or
        ``f(t, p)`` returning nested lists whose entries may use the parameters ``p[name]``. By
        default the identity.
    observation : array or callable, optional
        Z, of shape (n_states,), in the same three forms. By default the first state.
    n_states : int, default 1
        The length of the state α.
    parameters : dict, optional
        The names and starting values of the parameters to fit by maximum likelihood.
    bounds : dict, optional
        A pair (low, high) for any of those parameters.
    state_variance : float, array or callable, optional
        The variances of ηₜ: one number for all states, or an array of shape (n_states,) in the
        three forms of `transition`. By default they are constant, and estimated.
    observation_variance : float, array or callable, optional
        The variance of εₜ, in the same forms. By default it is constant, and estimated.
    initial_mean, initial_variance : float or array of shape (n_states,), optional
        The distribution of the first period's state. By default the first entry has the score's
        mean and the others zero, and all have the score's variance.

    References
    ----------
    The LQD paper, equation (5).

    Examples
    --------
    >>> from distforecasters.dynamics import StateSpace
    >>> model = LinearModel(transition=lambda t, p: [[p["phi"]]], parameters={"phi": 0.5})
    >>> dynamics = StateSpace(model=model)
    """


class NonlinearModel(CustomModel):
    """A nonlinear model of each score: ξₜ = h(αₜ, t) + εₜ, αₜ₊₁ = u(αₜ, t) + ηₜ.

    Parameters
    ----------
    transition, observation : callables, optional
        u and h, as ``f(state, t, p)``. ``state[i]`` is the i-th state, `t` counts periods from 0
        at the first row, and ``p[name]`` is a parameter. All are arrays over many cases at once,
        so use NumPy's functions. `transition` returns a list with one entry per state. By default
        the state is a random walk and its first entry is observed.
    n_states, parameters, bounds, state_variance, observation_variance
        As for `LinearModel`.
    initial_mean, initial_variance
        As for `LinearModel`.

    References
    ----------
    The LQD paper, equation (4).

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.dynamics import StateSpace
    >>> def saturate(state, t, p):
    ...     return [p["gain"] * np.tanh(state[0])]
    >>> model = NonlinearModel(transition=saturate, parameters={"gain": 1.0})
    >>> dynamics = StateSpace(model=model, filter="unscented")
    """

    def _given_map(self, name: str, given: Any, named: Parameters, shape: Shape) -> StateMap:
        if not callable(given):
            raise TypeError(f"{name} must be a function f(state, t, p); matrices need LinearModel.")
        return NonlinearMap(partial(_applied, name, given, named, shape[1]))


def _of_time(name: str, given: ArrayLike | UserFunction, named: Parameters, shape: Shape) -> OfTime:
    """Read a user's matrix, which is constant, listed for each period, or a function."""
    if callable(given):
        return partial(_called_matrix, name, given, named, shape)
    matrices, entries = np.asarray(given, dtype=float), shape[1] * shape[2]
    if matrices.size == entries:
        return np.broadcast_to(matrices.reshape(shape[1:]), shape)
    if matrices.ndim == 0 or matrices[0].size != entries:
        raise ValueError(_wrong_size(name, entries, f"an array of shape {matrices.shape}"))
    return partial(_listed_matrix, name, matrices, shape)


def _at(matrices: OfTime, time: int) -> Array:
    return matrices(time) if callable(matrices) else matrices


def _not_negative(name: str, variances: Array, time: int) -> Array:
    if not (variances >= 0).all():
        raise ValueError(
            f"{name} must not be negative or NaN, but is {variances.min():g} at t = {time}. If it "
            "depends on a parameter, give that parameter bounds."
        )
    return variances


def _noises(state: OfTime, observation: OfTime, floor: Array, time: int) -> tuple[Array, Array]:
    """Return one period's covariance matrices of η, and its variances of ε, at least `floor`."""
    of_state = _not_negative("state_variance", _at(state, time), time)
    of_observation = _not_negative("observation_variance", _at(observation, time), time)
    return of_state * np.eye(of_state.shape[2]), np.maximum(of_observation[:, 0, 0], floor)


def _wrong_size(name: str, entries: int, found: str) -> str:
    return f"{name} must give {entries} number(s) per period for this n_states; it gave {found}."


def _call(name: str, function: UserFunction, *arguments: object) -> ArrayLike:
    """Call a user's function, and add advice on vectorising it to any ValueError."""
    try:
        return function(*arguments)
    except ValueError as error:
        raise ValueError(
            f"{name} failed: {error} Each state[i] and p[name] is an array over many cases, so "
            "write the entries one by one and return plain lists."
        ) from error


def _leaves(nested: Any) -> list[ArrayLike]:
    """Flatten nested lists. An array of up to two dimensions is one entry over many cases."""
    if isinstance(nested, list | tuple) or np.ndim(nested) > 2:
        return [leaf for part in nested for leaf in _leaves(part)]
    return [nested]


def _gather(name: str, nested: ArrayLike, entries: int, shape: tuple[int, ...]) -> Array:
    """Check the number of entries, broadcast each to `shape`, and stack them on a last axis."""
    if len(leaves := _leaves(nested)) != entries:
        raise ValueError(_wrong_size(name, entries, str(len(leaves))))
    return np.stack([np.broadcast_to(leaf, shape) for leaf in leaves], axis=-1).astype(float)


def _called_matrix(
    name: str, function: UserFunction, named: Parameters, shape: Shape, time: int
) -> Array:
    """Return the batch of matrices that a user's function gives for one period."""
    matrix, entries = _call(name, function, time, named), shape[1] * shape[2]
    if isinstance(matrix, np.ndarray) and matrix.shape != (shape[0], 1) and matrix.size == entries:
        matrix = matrix.tolist()
    return _gather(name, matrix, entries, (shape[0], 1)).reshape(shape)


def _listed_matrix(name: str, matrices: Array, shape: Shape, time: int) -> Array:
    """Return one period's matrix from a user's array, repeated over the batch."""
    if time >= len(matrices):
        raise ValueError(
            f"{name} has values for {len(matrices)} periods, but period {time + 1} is needed. "
            "Include the periods to forecast."
        )
    return np.broadcast_to(matrices[time].reshape(shape[1:]), shape)


def _applied(
    name: str, function: UserFunction, named: Parameters, outputs: int, states: Array, time: int
) -> Array:
    """Apply a user's nonlinear function to states of shape (batch, points, states)."""
    result = _call(name, function, np.moveaxis(states, -1, 0), time, named)
    return _gather(name, result, outputs, states.shape[:2])


def _revert(state: Array, time: int, p: Parameters) -> Array:
    """Return the next state of the exponential AR. Saved models refer to this name."""
    return state * (p["far"] + (p["near"] - p["far"]) * np.exp(-0.5 * state**2))


def exponential_ar() -> NonlinearModel:
    """Return an AR(1) whose coefficient is `near` at the mean, and tends to `far` away from it."""
    return NonlinearModel(
        transition=_revert,
        parameters={"near": 0.7, "far": 0.5},
        bounds={"near": (-1.0, 2.0), "far": (-0.999, 0.999)},
    )
