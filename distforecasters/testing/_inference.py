"""Checks of the components that follow a series through time.

These are members, dynamics, phase models, predictors and gains. The checks require, above
all, that observing rows in parts equals observing them at once, and that no forecast uses its own
outcome.
"""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm

from .._base.backtest import Targets, Validation
from .._base.component import Component, fresh
from .._base.member import Context, Member
from .._base.rows import Curves, Heights, Rows, Samples
from .._numerics.arrays import Array
from .._numerics.densities import Densities
from .._numerics.predictions import Pointwise
from ..dynamics import Dynamics
from ..gains import Gain
from ..phase import Phase
from ..predictors import Predictor
from ..predictors._base import N_PATHS
from ._probe import IN_PARTS, SEEDED, attempt, call, close, finite, require

_BATCHES = "forecast_batch must give what forecast gives from each of the states."
_BATCH_ROUNDING = 1e-4  # in single precision, the size of a batch affects the rounding
_LEAKS = (
    "a forecast from one state changed after other rows were observed. Keep what is observed in "
    "the state, and not in the class or the module."
)
# Variances are compared with the squared errors at horizons 1 and `_FAR`, after the training rows.
_TRAINING, _FAR = 120, 10
# A model that does not suit the example, or chance, can put its variances off by this factor.
_LEEWAY = 3.0


def example_series(n_columns: int) -> np.ndarray:
    """Return 60 periods of independent AR(1) series, with row 20 missing."""
    noise = np.random.default_rng(0).standard_normal((60, n_columns))
    series = lfilter([1], [1, -0.6], noise, axis=0)
    series[20] = np.nan
    return series


def persistent_series(n_columns: int) -> Array:
    """Return AR(1) series whose forecast errors have variance 1 at horizon 1, and 6.6 at `_FAR`."""
    noise = np.random.default_rng(3).standard_normal((2 * _TRAINING, n_columns))
    return lfilter([1], [1, -0.95], noise, axis=0)


def error_ratios(
    rows: Array,
    observe: Callable[[slice, Any], Any],
    forecast: Callable[[Any, int], tuple[Array, Array]],
) -> Array:
    """Return the mean squared errors over the mean variances, of shape (2 horizons, n_columns).

    `forecast` takes a state and the origin, and gives means and variances at horizons 1 and `_FAR`.
    """
    squares, variances, state, start = [], [], None, 0
    for origin in range(_TRAINING, len(rows) - _FAR, 3):
        state, start = observe(slice(start, origin), state), origin
        mean, variance = forecast(state, origin)
        squares.append((rows[[origin, origin + _FAR - 1]] - mean) ** 2)
        variances.append(variance)
    return np.mean(squares, axis=0) / np.maximum(np.mean(variances, axis=0), 1e-100)


def check_growth(component: Component, near: float, far: float) -> None:
    """Check that the variances keep up with the errors, given the ratios at the two horizons."""
    advice = (
        f"from horizon 1 to {_FAR}, the squared errors grow {far / near:.2g} times as much as the "
        "variances. Do the mean and the variance of forecast both follow the horizon?"
    )
    require(component, far < _LEEWAY * max(near, 1e-100), advice)


def check_unseen(
    component: Component, cross_validate: Callable[[np.ndarray, list[Targets]], Validation | None]
) -> None:
    """Check that cross-validated forecasts are out of sample, by running them on white noise.

    A forecast of noise can clearly beat the mean only if it has seen the outcome.
    """
    noise, periods = np.random.default_rng(2).standard_normal((60, 12)), np.arange(10, 60)
    name = f"{type(component).__name__}.cross_validate"
    found = attempt(name, cross_validate, noise, [Targets(periods)])
    if found is not None and (forecast := found.forecasts[0]) is not None:
        mean = finite(component, "cross_validate's mean", forecast.mean, (None, 12))
        actual = noise[periods[-len(mean) :]]
        advice = "cross_validate must forecast each period with parameters that have not seen it."
        require(component, np.mean((actual - mean) ** 2) > 0.9 * np.mean(actual**2), advice)


def check_dynamics(dynamics: Dynamics) -> None:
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

    again = call(dynamics, "forecast", state, 3, None)
    require(dynamics, close(again.mean, mean), SEEDED.format("forecast"))
    early, first = call(dynamics, "track", scores[:40], None, None)
    require(dynamics, close(call(dynamics, "forecast", state, 3, None).mean, mean), _LEAKS)
    is_causal = close(first.mean[10:], predicted.mean[10:40])
    is_causal = is_causal and close(first.covariance[10:], predicted.covariance[10:40])
    require(dynamics, is_causal, "track's means and covariances must not depend on later rows.")
    late = call(dynamics, "track", scores[40:], None, early)[0]
    require(dynamics, close(call(dynamics, "forecast", late, 3, None).mean, mean), IN_PARTS)
    advice = "track's forecast of a row must be what forecast gives from the rows before it."
    one_step = call(dynamics, "forecast", early, 1, None)
    require(dynamics, close(one_step.mean[0], predicted.mean[40]), advice)
    batch = call(dynamics, "forecast_batch", [early, state], 3, [None, None])
    require(dynamics, len(batch) == 2 and close(batch[1].mean, mean, _BATCH_ROUNDING), _BATCHES)
    finite(dynamics, "denoise's result", call(dynamics, "denoise", scores, None, True), (60, 2))
    whole, part = (call(dynamics, "denoise", rows, None, False) for rows in (scores, scores[:40]))
    advice = "denoise must not use later rows unless smooth is true."
    require(dynamics, close(part[10:], whole[10:40]), advice)
    check_unseen(
        dynamics, lambda noise, targets: fresh(dynamics).cross_validate(noise, None, targets)
    )
    _check_variances_of_dynamics(fresh(dynamics))


def _check_variances_of_dynamics(dynamics: Dynamics) -> None:
    """Compare the variances of track, forecast and simulate with the errors on unseen rows."""
    # At these scales, a standard deviation is far from its square.
    scores = persistent_series(2) * [20, 0.05]
    call(dynamics, "fit", scores[:_TRAINING], None)

    def variances(covariance: Array) -> Array:
        return np.diagonal(covariance, axis1=1, axis2=2)

    def forecast(state: object, origin: int) -> tuple[Array, Array]:
        mean, covariance = dynamics.forecast(state, _FAR, None)
        return mean[[0, -1]], variances(covariance)[[0, -1]]

    def observe(new: slice, state: object) -> object:
        return dynamics.track(scores[new], None, state)[0]

    def compare(what: str, ratios: Array) -> None:
        for ratio in ratios:
            advice = f"{what} are {ratio:.2g} times the variances. Are those standard deviations?"
            require(dynamics, 1 / _LEEWAY < ratio < _LEEWAY, advice)

    name = f"{type(dynamics).__name__}.track or forecast"
    near, far = attempt(name, error_ratios, scores, observe, forecast)
    compare("forecast's squared errors", near)
    check_growth(dynamics, near.mean(), far.mean())
    state, tracked = call(dynamics, "track", scores, None, None)
    squares = ((scores - tracked.mean) ** 2)[_TRAINING:].mean(axis=0)
    stated = variances(tracked.covariance)[_TRAINING:].mean(axis=0)
    compare("track's squared errors", squares / stated)

    name, random = f"{type(dynamics).__name__}.simulate", np.random.default_rng(0)
    paths = attempt(name, dynamics.simulate, state, _FAR, None, 200, random)
    paths = finite(dynamics, "simulate's result", paths, (200, _FAR, 2))
    mean, variance = forecast(state, len(scores))
    squares = ((paths[:, [0, -1]] - mean) ** 2).mean(axis=0)
    compare("the paths' squared deviations from the forecast", (squares / variance).ravel())


def check_phase(phase: Phase) -> None:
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
    late = call(phase, "track", warps[40:], amplitudes[40:], early)[1]
    require(phase, close(late.warps, forecast[40:]), IN_PARTS)
    advice = "track's forecast of a row must use only the rows before it."
    require(phase, close(call(phase, "forecast", early, 1).warps[0], forecast[40]), advice)
    paths = phase.simulate(state, 3, 5, np.random.default_rng(0))
    finite(phase, "simulate's result", paths, (5, 3))


def check_predictor(predictor: Predictor) -> None:
    y, X = example_series(1)[:, 0], np.random.default_rng(1).standard_normal((63, 1))
    predictor.context = Context(Samples.of(pd.RangeIndex(1), None))
    fitted, state = call(predictor, "fit", y, X[:60], gives_state=True)
    whole = call(predictor, "track", y, X[:60], None)[0]
    finite(predictor, "track's last 30 values of ξ", np.asarray(whole)[30:], (30,))
    advice = "fit must return the values that track gives for the same rows."
    require(predictor, close(np.asarray(fitted)[30:], whole[30:]), advice)
    early = call(predictor, "track", y[:40], X[:40], None)[1]
    late = call(predictor, "track", y[40:], X[40:60], early)[0]
    require(predictor, close(late, whole[40:]), IN_PARTS)
    shocked = call(predictor, "track", y[40:] + 5, X[40:60], early)[0]
    require(predictor, close(shocked[0], whole[40]), "a period's ξ must not draw on its own y.")
    ahead = list(predictor.forecast(state, X[60:], lambda: np.zeros(N_PATHS)))
    is_valid = len(ahead) == 3 and all(np.shape(each) in ((1,), (N_PATHS,)) for each in ahead)
    require(predictor, is_valid, f"forecast must yield 1 or {N_PATHS} values for each row of X.")


def check_gain(gain: Gain) -> None:
    named = hasattr(gain, "tuned") and hasattr(gain, "defaults") and gain.tuned in gain.get_params()
    require(gain, named, "set tuned to the name of a parameter, and defaults to values for it.")
    observed = np.arange(60) != 20
    for one in call(gain, "alternatives"):
        weights = finite(one, "The gains", call(one, "weights", observed, 0, None)[0], (60,))
        require(one, ((weights >= 0) & (weights <= 1)).all(), "gains must lie between 0 and 1.")
        require(one, weights[20] == 0, "the gain of a period that is not observed must be 0.")
        memory = call(one, "weights", observed[:40], 0, None)[1]
        late = call(one, "weights", observed[40:], 40, memory)[0]
        require(one, close(late, weights[40:]), IN_PARTS)


_KINDS: dict[str, type[Rows]] = {
    "curves": Curves,
    "densities": Heights,
    "samples": Samples,
    "series": Samples,
}
_GRID = np.linspace(0, 1, 12)
_STEPS = np.array([1, 3])


def check_member(member: Member) -> None:
    named = len(member.forecasts) > 0 and set(member.forecasts) <= set(_KINDS)
    require(member, named, f"forecasts must be a tuple of some of {', '.join(_KINDS)}.")
    for name in member.forecasts:
        _check_on(fresh(member), _KINDS[name].of(pd.Index(_GRID), None), name == "series")
        if name == "curves":
            _check_variances_of_curves(fresh(member))
        elif name != "densities" and not member.needs_smoothing:
            _check_spread_of_samples(fresh(member), 1 if name == "series" else len(_GRID))


def _drivers(member: Member, n_periods: int) -> Array:
    """Return one driver that is pure noise, in the form that the member takes."""
    shape = (n_periods, 1, len(_GRID)) if member.takes_curves else (n_periods, 1)
    return np.random.default_rng(1).standard_normal(shape)


def _check_variances_of_curves(member: Member) -> None:
    """Check what a common factor cannot mend: the variances' units, and their growth."""
    anomalies, steps = persistent_series(len(_GRID)), np.array([1, _FAR])
    X, sizes = _drivers(member, len(anomalies)), []
    for scale in 100, 1:
        rows = 10_000 + scale * anomalies
        context = Context(Curves.of(pd.Index(_GRID), None).knowing(rows))
        state = call(member, "fit", rows[:_TRAINING], X[:_TRAINING], context, gives_state=True)
        sizes.append(call(member, "forecast", state, steps, X[:_FAR]).variance.mean())
    # Variances in the data's units differ by a factor of 10,000, and those without units by 1.
    advice = "forecast gives standard deviations in place of variances. Square them."
    require(member, not 50 * sizes[1] < sizes[0] < 200 * sizes[1], advice)

    def observe(new: slice, state: object) -> object:
        return member.observe(rows[new], X[new], state)

    def forecast(state: object, origin: int) -> tuple[Array, Array]:
        found = member.forecast(state, steps, X[origin : origin + _FAR])
        return found.mean, found.variance

    name = f"{type(member).__name__}.observe or forecast"
    near, far = attempt(name, error_ratios, rows, observe, forecast)
    check_growth(member, near.mean(), far.mean())


def _check_spread_of_samples(member: Member, n_draws: int) -> None:
    """Check the width of the predictive densities of independent normal draws."""
    rows, X = np.random.default_rng(3).normal(1000, 20, (60, n_draws)), _drivers(member, 60)
    kind = Samples.of(pd.RangeIndex(n_draws), None).knowing(rows)
    rows = kind.prepare(rows)
    state = call(member, "fit", rows[:40], X[:40], Context(kind), gives_state=True)
    forecasts = call(member, "track", rows[40:], X[40:], state)[1]
    ratio = np.diff(forecasts.ppf(norm.cdf([-1, 1]))).mean() / (2 * 20)
    advice = (
        f"the predictive densities are {ratio:.2g} times as wide as the distribution of one draw. "
        "Are a variance and a standard deviation confused?"
    )
    require(member, 1 / _LEEWAY < ratio < _LEEWAY, advice)


def _check_on(member: Member, kind: Rows, is_series: bool) -> None:
    """Check a member on one kind of row."""
    rows = np.exp(0.3 * example_series(1) + 0.1 * example_series(len(_GRID)))
    rows = rows[:, :1] if is_series else rows
    kind = kind.knowing(rows)
    rows, context = kind.prepare(rows), Context(kind)
    X, ahead = np.split(_drivers(member, 63), [60])

    def cells(what: str, forecast: Any, count: int) -> Array:
        """Check a forecast's type and shape, and return numbers by which to compare forecasts."""
        wanted = Pointwise if kind.is_pointwise else Densities
        advice = f"{what} must give a {wanted.__name__} for {kind.name}."
        require(member, isinstance(forecast, wanted), advice)
        if not kind.is_pointwise:
            finite(member, f"{what}'s heights", forecast.heights, (count, None))
            return forecast.cdf(2 * _GRID)
        variance = finite(member, f"{what}'s variance", forecast.variance, (count, len(_GRID)))
        require(member, (variance >= 0).all(), f"{what}'s variance must not be negative.")
        return finite(member, f"{what}'s mean", forecast.mean, (count, len(_GRID)))

    def forecast_from(state: object, drivers: Array = ahead) -> Array:
        return cells("forecast", call(member, "forecast", state, _STEPS, drivers), len(_STEPS))

    state = call(member, "fit", rows, X, context, gives_state=True)
    attempt(f"Pickling {type(member).__name__}'s state", pickle.dumps, state)
    expected = forecast_from(state)
    require(member, close(forecast_from(state), expected), SEEDED.format("forecast"))
    call(member, "observe", rows[:30], X[:30], None)
    require(member, close(forecast_from(state), expected), _LEAKS)
    alone = cells("forecast", call(member, "forecast", state, _STEPS[1:], ahead), 1)
    advice = "forecast must give the horizons in steps, which need not be 1, 2, 3 and so on."
    require(member, close(alone[0], expected[1]), advice)
    whole = call(member, "observe", rows, X, None)
    advice = "fit must return the state that observe gives after the same rows."
    require(member, close(forecast_from(whole), expected), advice)
    for stop in 20, 21, 40:  # around the missing row too
        early = call(member, "observe", rows[:stop], X[:stop], None)
        late = call(member, "observe", rows[stop:], X[stop:], early)
        require(member, close(forecast_from(late), expected), IN_PARTS)

    before, after = (call(member, "observe", rows[:stop], X[:stop], None) for stop in (20, 21))
    late = call(member, "observe", rows[20:21], X[20:21], before)  # the missing row alone
    require(member, close(forecast_from(late), forecast_from(after)), IN_PARTS)

    expected = forecast_from(early, X[40:43])
    advice = "{}'s forecast of a row must be what forecast gives from the rows before it."
    tracked = cells("track", call(member, "track", rows, X, None)[1], 60)
    tolerance = _BATCH_ROUNDING if member.is_pretrained else 1e-8
    one_step = cells("forecast", call(member, "forecast", early, _STEPS[:1], X[40:41]), 1)
    require(member, close(tracked[40], one_step[0], tolerance), advice.format("track"))
    batch = call(member, "forecast_batch", [before, early], _STEPS, [X[20:23], X[40:43]])
    require(member, len(batch) == 2, _BATCHES)
    second = cells("forecast_batch", batch[1], 2)
    require(member, close(second, expected, _BATCH_ROUNDING), _BATCHES)
    past = cells("hindcast", call(member, "hindcast", rows, X, Targets(np.array([42]), 3)), 1)
    require(member, close(past[0], expected[1]), advice.format("hindcast"))

    if kind.name == "curves":
        paths = member.simulate(state, _STEPS, ahead, 5, np.random.default_rng(0))
        if paths is not None:
            finite(member, "simulate's result", paths, (5, len(_STEPS), len(_GRID)))
        check_unseen(
            member, lambda noise, targets: fresh(member).cross_validate(noise, X, context, targets)
        )
