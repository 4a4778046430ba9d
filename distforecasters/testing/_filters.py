"""Checks of filters, against the Kalman filter on linear Gaussian models.

Each system adds one difficulty to those before it, so the first that fails points to the fault.
The tolerances allow for the Monte Carlo error of an ensemble of 100 members. Every observation lies
one standard deviation from its exact forecast, where a robust filter sees no outlier.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.arrays import Array
from ..filters import Filter, Gaussian, KalmanFilter, System
from ..filters._kalman import LinearMap
from ._probe import IN_PARTS, SEEDED, ComponentError, attempt, call, close, finite, require

_PERIODS = 100
# Ensemble and particle smoothers lose variance on long series, so they get a short one.
_SMOOTHED = 12
_EXACT = KalmanFilter()

_NEAR = "the {} must be near the Kalman filter's, but are {}. {}"
# The likely causes of a wrong result on the simplest systems.
_START = "start must take its mean and covariance from system.initial, and signal adds no noise."
_PREDICT = "Does predict_step apply the transition, and add the state noise exactly once?"
_UPDATE = (
    "Check the gain and the variance in update_step. An ensemble must perturb the observation for "
    "each member, with new draws in each period, or use a square-root update."
)
_DENSITY = "Use the belief before the update, add the observation noise, and keep all constants."
_SMOOTH = "smooth must correct each period's mean and variance by the later observations."


def _system(transition: Any, observation: Any, state_noise: Any, noise: Any) -> System:
    """Build a system whose states start near 1, from matrices or from functions of time."""
    maps = [LinearMap(f if callable(f) else np.array(f, float)) for f in (transition, observation)]
    state_noise = np.array(state_noise, float)
    initial = Gaussian(np.ones(state_noise.shape[:2]), 2 * state_noise)
    return System(initial, maps[0], maps[1], state_noise, np.array(noise, float))


_LEVEL = _system([[[1]]], [[[1]]], [[[4]]], [9])


def _varying_transition(time: int) -> Array:
    return np.full((1, 1, 1), (1.0, -0.7, 0.3)[time % 3])


def _varying_observation(time: int) -> Array:
    return np.full((1, 1, 1), (1.0, -1.5, 0.7, 1.2)[time % 4])


def _systems() -> Iterator[tuple[str, System, str]]:
    """Yield each system's name, the system, and the likely cause if it is the first to fail."""
    # With so short a memory, a fault in the update hardly shows in the forecasts.
    yield "an AR(1) state", _system([[[0.3]]], [[[1]]], [[[0.09]]], [0.09]), ""
    yield "a local level", _LEVEL, ""
    yield (
        "a batch of different models",
        _system([[[0.9]], [[-0.7]]], [[[2]], [[0.5]]], [[[0.25]], [[16]]], [1.5, 6]),
        "Each model in the batch has its own transition, observation, noises and weights.",
    )
    yield (
        "a model with two states",
        _system([[[0.8, 0.6], [-0.2, 0.6]]], [[[1, 0.2]]], [[[1, 1.6], [1.6, 4]]], [6]),
        "Is a matrix or its root transposed, or is the covariance between the states left out?",
    )
    yield (
        "a model that varies in time",
        _system(_varying_transition, _varying_observation, [[[1]]], [1.5]),
        "Is the time off by one? Each step passes its own time to the transition or observation.",
    )


def _observations(system: System) -> Array:
    """Return observations one standard deviation to either side of their forecasts, and a gap."""
    shape = (_PERIODS, len(system.observation_noise))
    observations = np.random.default_rng(0).choice([-1.0, 1.0], shape)
    observations[5] = np.nan
    belief = system.initial
    for time, row in enumerate(observations):
        mean, variance = _EXACT.signal(system, belief, time)
        row[:] = mean + row * np.sqrt(variance + system.observation_noise)
        belief = _EXACT.run(system, row[None], belief, time).belief
    return observations


def _signals(candidate: Filter, system: System, beliefs: list[Any]) -> Array:
    """Return the signal's means and variances under each period's belief: (2, periods, batch)."""
    moments = [candidate.signal(system, belief, time) for time, belief in enumerate(beliefs)]
    return np.stack(moments, axis=1)


def _compare(candidate: Filter, what: str, found: Array, exact: Array, cause: str) -> None:
    """Check means and variances (2, periods, batch) against the exact ones, model by model."""
    mean, variance = finite(candidate, f"the signal's {what} moments", found, exact.shape)
    # A variance from 100 draws has a relative error of 14%. Four standard errors are allowed.
    chance = 4 * 0.14 / np.sqrt(len(mean))
    # Small ensembles are biased low by a few percent, and robust filters are wider on purpose.
    lowest, highest = np.exp(-0.05 - chance), np.exp(0.1 + chance)
    for ratio in (variance / exact[1]).mean(axis=0):
        fault = f"{abs(ratio - 1):.0%} too {'small' if ratio < 1 else 'large'}"
        is_near = lowest < ratio < highest
        require(candidate, is_near, _NEAR.format(f"signal's {what} variances", fault, cause))
    error = np.sqrt(((mean - exact[0]) ** 2 / exact[1]).mean(axis=0)).max()
    fault = f"off by {error:.2f} standard deviations"
    require(candidate, error < 0.25 + chance, _NEAR.format(f"signal's {what} means", fault, cause))


def _check_on(candidate: Filter, system: System, cause: str) -> None:
    """Compare the initial, forecast, filtered and smoothed signals with the exact ones."""
    observations = _observations(system)

    def compare(what: str, beliefs: list[Any], exact: list[Gaussian], step: str) -> None:
        require(candidate, len(beliefs) == len(exact), f"give one {what} belief per period.")
        found = attempt(f"{type(candidate).__name__}.signal", _signals, candidate, system, beliefs)
        _compare(candidate, what, found, _signals(_EXACT, system, exact), cause or step)

    compare("initial", [call(candidate, "start", system)], [system.initial], _START)
    run, exact = call(candidate, "run", system, observations), _EXACT.run(system, observations)
    for field in ("mean", "variance", "log_likelihood"):
        finite(candidate, f"run's {field}", getattr(run, field), observations.shape)
    early, again = (call(candidate, "run", system, observations[:7]) for _ in range(2))
    require(candidate, close(early.mean, again.mean), SEEDED.format("run"))
    late = call(candidate, "run", system, observations[7:20], early.belief, 7)
    require(candidate, close(late.mean, run.mean[7:20]), IN_PARTS)

    # Wrong forecast variances spoil the update, and a wrong update spoils the forecast means.
    # So they are judged in that order.
    found, wanted = (
        np.array([each.mean, each.variance - system.observation_noise]) for each in (run, exact)
    )
    _compare(candidate, "forecast", np.array([exact.mean, found[1]]), wanted, cause or _PREDICT)
    filtered = call(candidate, "filter", system, observations)
    compare("filtered", filtered, _EXACT.filter(system, observations), _UPDATE)
    _compare(candidate, "forecast", found, wanted, cause or _PREDICT)

    gap = np.abs(run.log_likelihood - exact.log_likelihood).mean(axis=0).max()
    advice = _NEAR.format("log densities", f"off by {gap:.2f}", cause or _DENSITY)
    require(candidate, gap < 0.3, advice)
    short = observations[:_SMOOTHED]
    smoothed = call(candidate, "smooth", system, short)
    compare("smoothed", smoothed, _EXACT.smooth(system, short), _SMOOTH)


def _serves(candidate: Filter, system: System, name: str) -> bool:
    """Warn and return False if the filter refuses the system in `start`, as the contract allows."""
    try:
        candidate.start(system)
    except (ValueError, NotImplementedError) as error:
        message = f"{type(candidate).__name__} is not checked on {name}, which it refuses: {error}"
        warnings.warn(message, stacklevel=5)
        return False
    return True


def check_filter(candidate: Filter) -> None:
    # Every filter must serve the local level.
    prior = call(candidate, "start", _LEVEL)
    posterior = call(candidate, "update_step", _LEVEL, prior, np.ones(1), 0)[0]
    call(candidate, "predict_step", _LEVEL, posterior, 0)
    call(candidate, "signal", _LEVEL, posterior, 0)

    for name, system, cause in _systems():
        try:
            if attempt(f"{type(candidate).__name__}.start", _serves, candidate, system, name):
                _check_on(candidate, system, cause)
        except ComponentError as error:
            raise ComponentError(f"{error} (This is on {name}.)") from error

    # The density need not be Gaussian, so the points reach far into its tails.
    angles = np.linspace(-5, 5, 81)
    points, widths = 1 + 4 * np.sinh(angles), 4 * np.cosh(angles)
    logs = [candidate.update_step(_LEVEL, prior, point[None], 0)[1][0] for point in points]
    mass = np.trapezoid(np.exp(logs) * widths, angles)
    advice = f"update_step's density must integrate to 1, not {mass:.2f}. Is a constant wrong?"
    require(candidate, abs(mass - 1) < 0.03, advice)

    short = _observations(_LEVEL)[:3]
    once, twice = (_signals(candidate, _LEVEL, candidate.smooth(_LEVEL, short)) for _ in range(2))
    require(candidate, close(once, twice), SEEDED.format("smooth"))
