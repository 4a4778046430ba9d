"""Simulation of whole future periods of samples or densities, for any member.

A simulated period is the forecast, deformed by the Q-Q curve of a past period against its own
forecast (see `Deformations`). Past periods are drawn by a stationary bootstrap (Politis and Romano
1994). An error's shift and change of scale carry over to later steps as far as the fitted model's
impulse responses say. Where the model's past errors at the farthest step were larger than that, the
shortfall is added as an error in the trend.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from .._base.backtest import RoughTargets
from .._numerics.arrays import Array, nonzero, observed_rows
from .._numerics.densities import Densities
from .drivers import Future
from .model import Model
from .statistics import ERROR_PERIODS, PastErrors

_FAR_PERIODS = 30  # periods of errors at a far step, spread out since neighbours' errors overlap
_PERIODS_PER_STEP = 4  # the far step is at most this share of the periods
_RUN = 5  # the bootstrap's mean block length
_JITTER = 0.25  # the weight of a second error, mixed in so that few periods give many distinct ones
_FEWEST_PATHS = 200  # the fewest paths from which each step's spread is estimated
_IMPULSE = 0.3  # in normal scores: enough to move a count, but too little to be an outlier
# Responses are computed at these lags: all short ones, and then lags that avoid common seasons.
_LAGS = np.array([1, 2, 3, 4, 6, 9, 17, 37, 79, 163, 331, 673])
_READ_AT = np.linspace(-1.5, 1.5, 13)  # normal scores
Seed = int | np.random.Generator | None


def future_curves(
    model: Model, errors: PastErrors, horizon: int, future: Future, n_paths: int, seed: Seed
) -> Iterator[Array]:
    """Yield, for each step up to `horizon`, a simulated Q-Q curve for each path.

    The series of a panel that are given the same seed draw the same past periods, and so move
    together.
    """
    random, count = np.random.default_rng(seed), max(n_paths, _FEWEST_PATHS)
    deformations, n_known = errors.deformations, len(errors.curves)
    ages = _ages(horizon, count, random) % n_known
    signs = random.choice([-1.0, 1.0], (horizon, count))
    usual = errors.curves.mean(axis=0)
    # The mean curve is an estimate, so new errors are a little larger than these.
    departures = (errors.curves - usual)[::-1] * np.sqrt((n_known + 1) / max(n_known - 1, 1))
    shifts, slopes = deformations.shifts_and_slopes(usual + departures)
    centred = np.array([shifts - shifts.mean(), np.log(slopes) - np.log(slopes).mean()])
    innovations = centred[:, ages[0]]
    responses = _responses(model, errors, usual, horizon, future.scenarios[0])

    def simulated(step: int) -> Array:
        """Return the paths' curves at a step, counted from 0, as the model's responses imply."""
        curves = np.sqrt(1 - _JITTER**2) * departures[ages[0, step]]
        curves += usual + _JITTER * signs[step, :, None] * departures[ages[1, step]]
        if not step:
            return curves
        shift, stretch = np.vecmat(responses[:, :step], innovations[:, step - 1 :: -1])
        own = ages[0, step]
        # Rescale to the original variance, since the forecast is the mixture of all paths.
        total = np.var(shifts[own] + shift) + np.mean((slopes[own] * np.exp(stretch)) ** 2)
        before = np.var(shifts[own]) + np.mean(slopes[own] ** 2)
        centres = shifts[own, None]
        curves = centres + shift[:, None] + np.exp(stretch)[:, None] * (curves - centres)
        return curves * np.sqrt(before / total)

    far_step = min(horizon, n_known // _PERIODS_PER_STEP)
    trend = np.zeros((count, 1))
    if far_step > 1:
        trend = _shortfall(model, errors, far_step, simulated(far_step - 1), random)
    for step in range(horizon):
        # An error in the trend grows in proportion to the step. Past the tested step it is taken to
        # grow more slowly, since the forecast, in whose normal scores it is measured, widens too.
        share = step / max(far_step - 1, 1)
        curves = simulated(step) + min(share, np.sqrt(share), 2) * trend
        yield np.sort(curves[:n_paths], axis=1)


def _shortfall(
    model: Model, near: PastErrors, step: int, curves: Array, random: np.random.Generator
) -> Array:
    """Draw for each path what its simulated `curves` lack of the past errors at this `step`.

    The draws are Gaussian combinations of those errors. At each normal score, their variance is the
    excess of the errors' mean square over the paths' variance, if there is any.
    """
    values, deformations = model.values, near.deformations
    seen = np.flatnonzero(observed_rows(values))
    seen = seen[len(seen) // 3 :][-ERROR_PERIODS:]
    seen = seen[deformations.are_usual(values[seen])]
    seen = seen[:: -(-len(seen) // _FAR_PERIODS)]
    past = model.engine.hindcast(values, model.past_X(), RoughTargets(seen, step))
    errors = deformations.curves(deformations.forecasts(past), values[seen]) - curves.mean(axis=0)
    squares = np.mean(errors**2, axis=0)
    # The growth is estimated from about (span / step) independent errors. A Student t with so few
    # degrees of freedom widens a 90% interval as this margin on the variance does.
    margin = 3 * step / (np.ptp(seen) + 1) * np.maximum(squares - near.curves.var(axis=0), 0)
    shares = np.maximum(squares + margin - curves.var(axis=0), 0) / nonzero(squares, np.inf)
    return random.standard_normal((len(curves), len(seen))) @ errors * np.sqrt(shares / len(seen))


def _ages(horizon: int, count: int, random: np.random.Generator) -> Array:
    """Draw (2, steps, paths) indices of past periods, counted back from the latest.

    The first layer runs in blocks of consecutive periods, and the second is independent. The caller
    reduces the indices modulo the number of periods.
    """
    ages = random.integers(2**30, size=(2, horizon, count))
    for step, goes_on in enumerate(random.random((horizon - 1, count)) > 1 / _RUN, 1):
        ages[0, step, goes_on] = ages[0, step - 1, goes_on] - 1
    return ages


def _responses(model: Model, errors: PastErrors, usual: Array, horizon: int, X: Array) -> Array:
    """Return the (2, lags) impulse responses to a shift and to a scaling of the next period.

    They are expressed in that period's normal scores, although later forecasts are wider.
    """
    if horizon == 1:
        return np.empty((2, 0))
    engine, deformations = model.engine, errors.deformations
    lags = np.union1d(_LAGS[horizon - 1 > _LAGS], horizon - 1)
    first = deformations.forecasts(engine.forecast(model.state, np.ones(1, int), X[:1]))
    centre = deformations.shifts_and_slopes(usual)[0]
    impulses = np.array([usual, usual + _IMPULSE, centre + np.exp(_IMPULSE) * (usual - centre)])
    rows = deformations.rows(first, impulses)
    states = (engine.observe(row[None], X[:1], model.state) for row in rows)
    base, *moved = (deformations.forecasts(engine.forecast(each, lags, X[1:])) for each in states)
    shifted, stretched = (_moves(base, each) for each in moved)
    every = np.arange(1, horizon)
    responses = np.array([np.interp(every, lags, own) for own in (shifted[0], stretched[1])])
    responses = np.clip(responses / _IMPULSE, -1, every + 1)
    # Convert to the first step's scores, allowing for the variance that earlier shifts add.
    shifts, slopes = deformations.shifts_and_slopes(errors.curves)
    share, added = shifts.var() / (shifts.var() + np.mean(slopes**2)), 0.0
    for lag in range(horizon - 1):
        responses[0, lag] = np.clip(responses[0, lag] * np.sqrt(1 + share * added), -1, lag + 2)
        added += responses[0, lag] ** 2
    responses[1] = np.minimum(responses[1], 1)
    return responses


def _moves(base: Densities, moved: Densities) -> tuple[Array, Array]:
    """Return the shift and the log change of scale of each forecast, in normal scores of `base`."""
    points = base.ppf(ndtr(_READ_AT))
    before, after = (
        ndtri(np.clip(each.cdf(points) - each.pmf(points) / 2, 1e-9, 1 - 1e-9))
        for each in (base, moved)
    )
    spreads = before.std(axis=1) + 1e-6, after.std(axis=1) + 1e-6
    return (before - after).mean(axis=1), np.log(spreads[0] / spreads[1])


def future_periods(
    model: Model, errors: PastErrors, steps: Array, future: Future, n_paths: int, seed: Seed
) -> Iterator[Array]:
    """Yield, for each of the steps, a simulated period for each path.

    A period is a row of density heights, or of sorted draws in the usual number.
    """
    prediction = model.finished(model.forecast(steps, future), steps, future)
    forecasts, places = errors.deformations.forecasts(prediction), steps.tolist()
    each = future_curves(model, errors, steps[-1], future, n_paths, seed)
    for step, curves in enumerate(each, start=1):
        if step in places:
            yield errors.deformations.rows(forecasts[[places.index(step)]], curves)
