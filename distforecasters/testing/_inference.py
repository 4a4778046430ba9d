"""The contracts of components that follow a series through time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._core.component import fresh
from .._core.validation import Targets
from ..dynamics._structural import build_system
from ..filters import KalmanFilter
from ._probe import attempt, call, close, finite, require

IN_PARTS = "observing rows in two parts must equal observing them at once. Keep all in the state."


def example_series(n_columns: int) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((60, n_columns))
    series = lfilter([1], [1, -0.6], noise, axis=0)
    series[20] = np.nan
    return series


def check_unseen(
    component: Any, cross_validate: Callable[[np.ndarray, list[Targets]], Any]
) -> None:
    """No forecast of noise can beat its mean, unless it has seen what it forecasts."""
    noise, periods = np.random.default_rng(2).standard_normal((60, 12)), np.arange(10, 60)
    name = f"{type(component).__name__}.cross_validate"
    found = attempt(name, cross_validate, noise, [Targets(periods)])
    if found is not None and (forecast := found.forecasts[0]) is not None:
        mean = finite(component, "cross_validate's mean", forecast.mean, (None, 12))
        actual = noise[periods[-len(mean) :]]
        advice = "cross_validate must forecast each period with parameters that have not seen it."
        require(component, np.mean((actual - mean) ** 2) > 0.9 * np.mean(actual**2), advice)


def check_dynamics(dynamics: Any) -> None:
    scores = example_series(2)
    call(dynamics, "fit", scores, None)
    state, predicted = call(dynamics, "track", scores, None, None)
    what = "track's forecasts, with a missing row among the scores,"
    finite(dynamics, what, predicted.mean, (60, 2))
    finite(dynamics, "track's covariance", predicted.covariance, (60, 2, 2))
    mean, covariance = call(dynamics, "forecast", state, 3, None)
    finite(dynamics, "forecast's mean", mean, (3, 2))
    finite(dynamics, "forecast's covariance", covariance, (3, 2, 2))
    valid = close(covariance, covariance.mT) and np.linalg.eigvalsh(covariance).min() > -1e-9
    require(dynamics, valid, "covariances must be symmetric and positive semidefinite.")

    early = call(dynamics, "track", scores[:40], None, None)[0]
    late = call(dynamics, "track", scores[40:], None, early)[0]
    require(dynamics, close(call(dynamics, "forecast", late, 3, None).mean, mean), IN_PARTS)
    advice = "track's forecast of a row must be what forecast gives from the rows before it."
    require(
        dynamics,
        close(call(dynamics, "forecast", early, 1, None).mean[0], predicted.mean[40]),
        advice,
    )
    finite(dynamics, "denoise's result", call(dynamics, "denoise", scores, None, True), (60, 2))
    paths = dynamics.simulate(state, 3, None, 5, np.random.default_rng(0))
    finite(dynamics, "simulate's result", paths, (5, 3, 2))
    check_unseen(
        dynamics, lambda noise, targets: fresh(dynamics).cross_validate(noise, None, targets)
    )


def check_filter(candidate: Any) -> None:
    system = build_system(["level"] * 2, np.array([[1.0, 0.5, 0.0]] * 2), np.zeros(2))
    observations = example_series(2)
    belief = call(candidate, "start", system)
    belief = call(candidate, "update_step", system, belief, observations[0], 0)[0]
    call(candidate, "predict_step", system, belief, 0)
    run, exact = (
        call(candidate, "run", system, observations),
        KalmanFilter().run(system, observations),
    )
    for name in ("mean", "variance", "log_likelihood"):
        finite(candidate, f"run's {name}", getattr(run, name), (60, 2))
    advice = "on a linear Gaussian model its {} must be near the Kalman filter's."
    require(candidate, np.abs(run.mean - exact.mean)[2:].mean() < 0.2, advice.format("forecasts"))
    ratio = (run.variance / exact.variance)[2:].mean()
    require(candidate, 0.7 < ratio < 1.4, advice.format("variances"))
    gap = np.abs(run.log_likelihood - exact.log_likelihood)[2:].mean()
    require(candidate, gap < 0.3, advice.format("log densities"))
    early = call(candidate, "run", system, observations[:40]).belief
    require(
        candidate,
        close(call(candidate, "run", system, observations[40:], early, 40).mean, run.mean[40:]),
        IN_PARTS,
    )
    beliefs = call(candidate, "smooth", system, observations)
    require(candidate, len(beliefs) == 60, "smooth must give one belief per period.")
    finite(
        candidate, "A smoothed signal", call(candidate, "signal", system, beliefs[20], 20)[0], (2,)
    )


def check_phase(phase: Any) -> None:
    grid, series = np.linspace(0, 1, 21), example_series(2)
    warps, amplitudes = grid ** np.exp(0.3 * series[:, :1]), series[:, 1:] * np.sin(np.pi * grid)
    warps[20] = np.nan
    call(phase, "fit", warps, amplitudes, grid)
    scenarios = finite(phase, "scenarios_", getattr(phase, "scenarios_", None), (None, 21))
    state, tracked = call(phase, "track", warps, amplitudes, None)
    forecast = finite(phase, "track's warps", tracked.warps, (60, 21))
    valid = (np.diff(forecast) > 0).all() and close(forecast[:, [0, -1]], np.tile([0, 1], (60, 1)))
    require(phase, valid, "forecast warps must rise strictly from 0 to 1.")
    for name, width in [("weights", len(scenarios)), ("regimes", None)]:
        rows = finite(phase, f"track's {name}", getattr(tracked, name), (60, width))
        valid = (rows >= 0).all() and close(rows.sum(axis=1), np.ones(60))
        require(phase, valid, f"each row of {name} must be probabilities that sum to 1.")
    early = call(phase, "track", warps[:40], amplitudes[:40], None)[0]
    require(
        phase,
        close(call(phase, "track", warps[40:], amplitudes[40:], early)[1].warps, forecast[40:]),
        IN_PARTS,
    )
    advice = "track's forecast of a row must use only the rows before it."
    require(phase, close(call(phase, "forecast", early, 1).warps[0], forecast[40]), advice)
    finite(
        phase, "simulate's result", phase.simulate(state, 3, 5, np.random.default_rng(0)), (5, 3)
    )


def check_gain(gain: Any) -> None:
    named = hasattr(gain, "tuned") and hasattr(gain, "defaults") and gain.tuned in gain.get_params()
    require(gain, named, "set tuned to the name of a parameter, and defaults to values for it.")
    observed = np.arange(60) != 20
    for one in call(gain, "alternatives"):
        weights = finite(one, "The gains", call(one, "weights", observed, 0, None)[0], (60,))
        require(one, ((weights >= 0) & (weights <= 1)).all(), "gains must lie between 0 and 1.")
        require(one, weights[20] == 0, "the gain of a period that is not observed must be 0.")
        memory = call(one, "weights", observed[:40], 0, None)[1]
        require(
            one, close(call(one, "weights", observed[40:], 40, memory)[0], weights[40:]), IN_PARTS
        )
