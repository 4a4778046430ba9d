"""The recursions of Zes's (2010) joint density, of its scale and of its built-in predictor."""

import numpy as np

from ..arrays import Array
from .jit import jit


@jit()
def kalman_gains(
    observed: Array, ratios: Array, first: float, latest: float
) -> tuple[Array, float]:
    """Return the Kalman gains of a local level: Zes (2010), equation (9).

    With the signal-to-noise `ratios` νₜ::

        gₜ = (gₜ₋₁ + νₜ) / (gₜ₋₁ + νₜ + 1)

    `latest` is the state's variance over the observation's, which equals g after an observation. It
    is NaN before any data, and the first observation then has the gain `first`. A missing period
    has the gain 0, and only adds νₜ to that variance. The final variance is returned too.
    """
    gains = np.zeros(len(observed))
    for time in range(len(observed)):
        latest += ratios[time]
        if observed[time]:
            latest = first if np.isnan(latest) else latest / (latest + 1)
            gains[time] = latest
    return gains, latest


@jit(fastmath=True)
def learn(
    theta: Array,
    x_first: Array,
    x_values: Array,
    y_first: Array,
    y_values: Array,
    gains: Array,
    x_areas: Array,
    borrowed: Array,
    out: Array,
) -> None:
    """Update the coefficients `theta` of the joint density in place: Zes (2010), equation (8).

    With the observed coefficients φ(ξₜ) ψ(yₜ)ᵀ of equation (5)::

        Θₜ = Θₜ₋₁ + gₜ (φ(ξₜ) ψ(yₜ)ᵀ − Θₜ₋₁)

    `x_values` holds the non-zero entries of φ(ξₜ), which begin at `x_first`; `y_values` and
    `y_first` do the same for ψ(yₜ). The factors 1 − gₜ are kept in one running scale, so that an
    update touches only those entries.

    If `out` has rows, row t gets (φ(ξₜ) + borrowedₜ · x_areas)ᵀ Θₜ₋₁. The first term is the surface
    of equation (7) cut at ξₜ, as coefficients of ψ. The second adds a multiple of y's marginal.
    """
    n_x, n_y = theta.shape
    scale, marginal = 1.0, np.zeros(n_y)
    for i in range(n_x):
        for j in range(n_y):
            marginal[j] += x_areas[i] * theta[i, j]
    for time in range(len(gains)):
        if len(out):
            row = out[time]
            for j in range(n_y):
                row[j] = scale * borrowed[time] * marginal[j]
            for i in range(x_values.shape[1]):
                weight, source = scale * x_values[time, i], theta[x_first[time] + i]
                for j in range(n_y):
                    row[j] += weight * source[j]
        if gains[time] == 0:
            continue
        scale *= 1 - gains[time]
        if scale < 1e-100:
            _rescale(theta, marginal, scale)
            scale = 1.0
        for i in range(x_values.shape[1]):
            weight, at = gains[time] / scale * x_values[time, i], x_first[time] + i
            for j in range(y_values.shape[1]):
                theta[at, y_first[time] + j] += weight * y_values[time, j]
                marginal[y_first[time] + j] += x_areas[at] * weight * y_values[time, j]
    _rescale(theta, marginal, scale)


@jit()
def _rescale(theta: Array, marginal: Array, scale: float) -> None:
    """Multiply `theta` and `marginal` by `scale`, in place."""
    for j in range(len(marginal)):
        marginal[j] *= scale
        for i in range(len(theta)):
            theta[i, j] *= scale


@jit()
def autoregress(
    series: Array,
    known: Array,
    lags: Array,
    drift: Array,
    mean: Array,
    covariance: Array,
    limit: float,
    wild: int,
    unlearnt: int,
    skips_second: bool,
) -> tuple[Array, int]:
    """Run a robust Kalman filter on a regression whose coefficients are random walks.

    Such a model is the predictor in Zes (2010), section 3.1. The regressors x are a row of `known`
    and the series at its `lags`. With the coefficients' `mean` m and `covariance` P, in units of
    the noise variance, each period gives::

        P ← P + diag(drift)       e = y − xᵀ m       F = 1 + xᵀ P x
        m ← m + P x e / F         P ← P − P x xᵀ P / F

    The error e is clipped to ±limit √F, and `wild` counts consecutive clipped errors. The first of
    a run is taken for an outlier, so its value in `series` is clipped too. From the second on, the
    level has shifted and the values are kept. With `skips_second`, the second does not update the
    coefficients, since its lags hold a value that was wrongly clipped.

    `series` starts with the values before the first row of `known`, and its gaps are filled with
    predictions. The first `unlearnt` rows only supply lags. `series`, `mean` and `covariance`
    change in place. Return the one-step predictions xᵀ m, and the final count `wild`.
    """
    n_rows, n_known = known.shape
    size, depth = len(mean), len(series) - n_rows
    predictions, features, cross = np.zeros(n_rows), np.empty(size), np.empty(size)
    for time in range(n_rows):
        for i in range(size):
            features[i] = (
                known[time, i] if i < n_known else series[depth + time - lags[i - n_known]]
            )
            predictions[time] += features[i] * mean[i]
            covariance[i, i] += drift[i]
        error = series[depth + time] - predictions[time]
        if np.isnan(error):
            series[depth + time] = predictions[time]
            continue
        if time < unlearnt:
            continue
        variance = 1.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += covariance[i, j] * features[j]
            cross[i] = total
            variance += features[i] * total
        precision = 1 / max(variance, 1.0)
        largest = limit / np.sqrt(precision)
        wild = wild + 1 if abs(error) > largest else 0
        if wild:
            error = np.sign(error) * largest
        if wild == 1:
            series[depth + time] = predictions[time] + error
        if wild == 2 and skips_second:
            continue
        for i in range(size):
            mean[i] += cross[i] * error * precision
            for j in range(size):
                covariance[i, j] -= cross[i] * cross[j] * precision
    return predictions, wild


@jit()
def follow_errors(errors: Array, settings: Array, latest: Array) -> Array:
    """Return the volatility before each row of errors (periods, paths).

    The errors' usual absolute size is 1. The model is Zakoïan's threshold GARCH, reverting to a
    level that follows a slow average s of about fifty errors. For the volatility σ and an error e::

        s ← s + (|e| − s) / 50
        level = 1 + memory · (s − 1)
        σ ← level + persistence · (σ − level) + reaction · (|e| − tilt · e − σ)

    The error is first clipped to ±12 σ. A missing one counts as |e| = σ, with no tilt. σ can at
    most halve in a step, and stays at or below 10⁴. `latest` holds σ and then s, and advances in
    place. `settings` has rows for the persistence, the reaction, the tilt and the memory, and a
    column for each path.
    """
    persistence, reaction, tilt, memory = settings[0], settings[1], settings[2], settings[3]
    before = np.empty(errors.shape)
    for time in range(len(errors)):
        for path in range(errors.shape[1]):
            now, slow, error = latest[0, path], latest[1, path], errors[time, path]
            before[time, path] = now
            # Clipping keeps one outlier or explosive path from inflating the volatility for long.
            fall = 0.0 if np.isnan(error) else min(max(-error, -12 * now), 12 * now)
            size = now if np.isnan(error) else abs(fall)
            slow += (size - slow) / 50
            level = 1 + memory[path] * (slow - 1)
            shock = size + tilt[path] * fall - now
            then = level + persistence[path] * (now - level) + reaction[path] * shock
            latest[0, path], latest[1, path] = min(max(then, now / 2), 1e4), slow
    return before


@jit(fastmath=True)
def mix_shifted(edges: Array, table: Array, rows: Array, starts: Array, widths: Array) -> Array:
    """Return Σₖ Fₖ((x − startₖ) / widthₖ) at each x in `edges`.

    Fₖ is the cdf that row ``rows[k]`` of `table` holds on an even grid over [0, 1]. It is
    interpolated linearly, and is constant outside that interval.
    """
    total, last = np.zeros(len(edges)), table.shape[1] - 1
    for k in range(len(rows)):
        cdf, start, stretch = table[rows[k]], starts[k], last / widths[k]
        for k in range(len(edges)):
            place = min(max((edges[k] - start) * stretch, 0.0), last - 1e-9)
            cell = np.uint32(place)
            total[k] += cdf[cell] + (place - cell) * (cdf[cell + np.uint32(1)] - cdf[cell])
    return total
