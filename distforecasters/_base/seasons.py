"""Detect the seasons of a series, and estimate smooth seasonal patterns.

A *season* is a short, whole number of periods, such as a week of days, and may have any shape.
`find_season` tests each length by BIC (Schwarz 1978). A forecaster runs that search once, and its
members read the result in their context.

A longer *cycle*, such as a year of days, is smooth and need not be a whole number. The candidates
are the cycles of the calendar, and any peak in the periodogram that `strongest_cycle` finds by a
test like Whittle's (1952).

Each candidate is tried as a `SeasonalPattern`: a harmonic regression (Bloomfield 2000) on the
differenced series, so that a trend or a wandering level is not mistaken for a cycle.
Cross-validation over whole cycles chooses the number of harmonics, whether to keep the pattern, and
its shrinkage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.ndimage import median_filter

from .._numerics import kernels
from .._numerics.arrays import (
    Array,
    column_means,
    interpolate_gaps,
    leading_directions,
    medians,
    regression_residuals,
    standard_columns,
    varying_columns,
    whole_rows,
)
from .._numerics.checks import check_number

SeasonalPeriods = str | float | Sequence[float] | None  # what the parameter `sp` takes

# The search for a season.
SERIES_SEARCHED = 4  # further columns are mostly noise, and would dilute the evidence
_MOST_HARMONICS = 12  # this many span any pattern over the hours of a day
_FEWEST_PAIRS = 8  # with fewer pairs of consecutive observations, no season can pass the test
_SHORT_LAGS = 3  # dependence within these lags counts as ordinary autoregression
_LARGEST = 2.0  # values are clipped at this many deviations, so two outliers do not make a season
_LONGEST_OWN = 60  # the longest season, in rows, that a model handles through lags and means

# The search for longer cycles.
_OVERSAMPLING = 16  # locates a frequency so finely that its phase slips 1/32 turn over the series
_NEIGHBOURS = 41  # the median over this many frequencies estimates the background spectrum
_LINE_ROWS = 5000  # the periodogram uses this many latest rows
_SHORTEST_SMOOTH = 12  # a shorter cycle is tried only if `find_season` has found another season
# Without dates, the season suggests that rows are days, hours or half hours, with these cycles.
_IMPLIED = {None: (365.25,), 7: (365.25,), 24: (168, 8766), 48: (336, 17532)}

# Smooth patterns.
FEWEST_CYCLES, _FULL_CYCLES = 1.3, 1.7  # a pattern's weight rises from 0 to 1 between these lengths
_MOST_CYCLES, _FOLDS = 10, 5  # the latest cycles that are used, and the folds that they form
_BLOCKS, _COARSE = 26, 10  # rows are averaged in this many blocks per cycle; 26 gives fortnights
_FEW_SHORTER = 12  # up to this many shorter cycles each get their own shape, as a week's days do
_HARMONICS = (1, 2, 3, 4, 6, 9, 12, 17, 24, 38)  # the numbers of harmonics that are compared
_MOST_DIRECTIONS = 6  # curves vary with the cycle in at most this many directions
_DOUBTFUL, _SURE = 2.0, 3.5  # the weight rises from 0 to 1 between these t statistics of the gain
_MOST_DRIVER_ROWS = 20_000  # longer series are thinned for the regression on drivers


def harmonics(times: Array, period: float, count: int = _MOST_HARMONICS) -> Array:
    """Return Fourier terms at `times`. By default they span any pattern of a period up to 25."""
    orders = np.arange(1, min(count, int(period // 2)) + 1)
    if len(times) > 2 * period and period == int(period) and times.dtype.kind == "i":
        return harmonics(np.arange(period), period, count).take(times % int(period), axis=0)
    angles = 2 * np.pi * (times[:, None] % period * orders) / period
    return np.concatenate([np.cos(angles), np.sin(angles[:, 2 * orders != period])], axis=1)


def find_season(series: Array, X: Array | None = None, longest: int = _LONGEST_OWN) -> int | None:
    """Return the seasonal period of the leading columns, or None without strong evidence.

    Each column is prewhitened by a short autoregression. The residuals are tested for seasonal
    means and for a peak of autocorrelation at the seasonal lag, by BIC with a penalty for
    searching.
    """
    series = series[:, :SERIES_SEARCHED]
    seen = whole_rows(series)
    if _with_lags(seen, 1).sum() < _FEWEST_PAIRS:
        return None
    if X is not None and X.shape[1]:  # the effects of X would hide a season, or stand in for it
        series = regression_residuals(series, X, seen)
    columns = np.ascontiguousarray(np.where(seen, standard_columns(series).T, 0))
    periods = np.arange(2, min(longest, len(series) // 3) + 1)
    evidence = np.maximum(
        _evidence_of_means(columns, seen, periods), _evidence_of_lags(columns, seen, periods)
    )
    search_penalty = 2 * np.log(longest * SERIES_SEARCHED)
    return int(periods[evidence.argmax()]) if evidence.max() > search_penalty else None


def slow_waves(curves: Array) -> Array:
    """Project curves on a constant and the lowest cosines, in which a season would show.

    The centred values first pass through an inverse hyperbolic sine, which damps spikes.
    """
    width, centred = curves.shape[1], curves - column_means(curves)
    centred = interpolate_gaps(centred, np.arange(width))
    waves = np.cos(np.linspace(0, np.pi, width)[:, None] * np.arange(min(width, SERIES_SEARCHED)))
    typical = medians(np.abs(centred).ravel())[0] or 1.0
    return np.arcsinh(centred / (2 * typical)) @ waves


def _with_lags(seen: Array, order: int) -> Array:
    """Return 1 where a period and its `order` lags are all observed, from position `order` on."""
    counts = np.cumsum(np.concatenate([[0], seen]))
    return 1.0 * (counts[order + 1 :] - counts[: -order - 1] > order)


def _innovations(columns: Array, known: Array, order: int) -> Array:
    """Return each column's autoregression residuals, made orthonormal across the columns.

    Correlated columns would otherwise count the same evidence several times.
    """
    errors = np.empty((len(columns), len(known)))
    kernels.linear.innovations(columns, known, order, _LARGEST, errors)
    return errors


def _fall_in_bic(shares: Array, count: float, n_parameters: Array | int) -> Array:
    """Return each period's reduction in BIC, summed over the columns that it improves.

    `shares` (periods, columns) holds the shares of variance that the periods explain.
    """
    fit = -(count - n_parameters) * np.log(np.maximum(1 - shares, 1e-6))
    return np.maximum(fit - n_parameters * np.log(count), 0).sum(axis=1)


def _evidence_of_means(columns: Array, seen: Array, periods: Array) -> Array:
    """Return the reduction in BIC from seasonal means, for each candidate period."""
    known, shares = _with_lags(seen, 1), np.zeros((len(periods), len(columns)))
    kernels.linear.explained_by_means(_innovations(columns, known, 1), known, periods, shares)
    return _fall_in_bic(shares, known.sum(), periods[:, None] - 1)


def _evidence_of_lags(columns: Array, seen: Array, periods: Array) -> Array:
    """Return the reduction in BIC from each period's autocorrelation above its neighbours'."""
    known = _with_lags(seen, _SHORT_LAGS)
    if known.sum() < 2 * _FEWEST_PAIRS:
        return np.zeros(len(periods))
    correlations = np.empty((periods[-1] + 2, len(columns)))
    kernels.linear.autocovariances(_innovations(columns, known, _SHORT_LAGS), correlations)
    around = np.maximum((correlations[periods - 1] + correlations[periods + 1]) / 2, 0)
    peaks = np.maximum(correlations[periods] - around, 0)
    return (periods > _SHORT_LAGS) * _fall_in_bic(peaks**2, known.sum() + _SHORT_LAGS - 1, 1)


def strongest_cycle(residuals: Array) -> float:
    """Return the period of the most prominent periodogram peak, or 0 if it is not significant."""
    count = len(residuals)
    if count < 20:
        return 0.0
    fine = np.abs(np.fft.rfft(residuals, _OVERSAMPLING * count)) ** 2
    background = median_filter(fine[::_OVERSAMPLING], size=_NEIGHBOURS, mode="mirror") / np.log(2)
    ratios = fine / (np.repeat(background, _OVERSAMPLING)[: len(fine)] + 1e-12 * count)
    ratios[: int(2.5 * _OVERSAMPLING)] = 0  # the series must span at least 2.5 cycles
    peak = int(ratios.argmax())
    # The largest of n exponential ratios passes log n + 6 about once in 400 times. The background
    # is an estimate, though, so the ratios are F-distributed, and this is the same quantile of F.
    effective_size = _NEIGHBOURS * np.log(2) ** 2  # a mean of this many is as precise as the median
    if ratios[peak] < effective_size * np.expm1((np.log(count) + 6) / effective_size):
        return 0.0
    near = slice(peak - _OVERSAMPLING // 2, peak + _OVERSAMPLING // 2 + 1)
    return _OVERSAMPLING * count / (near.start + int(fine[near].argmax()))


def cycles_to_try(
    series: Array, season: int | None, calendar: tuple[float, ...] | None
) -> list[float]:
    """Return the candidate cycles besides the season, in increasing order.

    They are the cycles of the calendar, and a long period that peaks in the periodogram unless it
    is a harmonic of another cycle.
    """
    cycles = list(_IMPLIED.get(season, ()) if calendar is None else calendar)
    if len(series) > 2.5 * _LONGEST_OWN:
        lag, first = season or 1, standard_columns(series[-_LINE_ROWS:, :1])[:, 0]
        line = strongest_cycle(np.nan_to_num(first[lag:] - first[:-lag]))
        turns = np.array([*cycles, lag]) / (line or np.inf)
        is_harmonic = np.abs(turns - np.maximum(turns.round(), 1)) * len(first) < turns * line
        if line > _LONGEST_OWN and not is_harmonic.any():
            is_whole = abs(round(line) / line - 1) * len(series) < line / 8
            cycles.append(round(line) if is_whole else line)
    if season:
        return sorted(cycle for cycle in cycles if season % round(cycle))
    return sorted(cycle for cycle in cycles if cycle >= _SHORTEST_SMOOTH)


class Wave(NamedTuple):
    """The harmonic regression for one cycle length."""

    period: float
    orders: Array
    coefficients: Array  # (cosines then sines, columns)
    lag: int  # the lag at which the series was differenced

    def at(self, times: Array) -> Array:
        """Evaluate the wave at row positions `times`, in the shape (times, columns)."""
        return _sinusoids(times, self.period, self.orders) @ self.coefficients


@dataclass(frozen=True, eq=False)
class SeasonalPattern:
    """A smooth seasonal pattern: the sum of harmonic regressions for one or more cycles."""

    waves: tuple[Wave, ...]

    @classmethod
    def learn(
        cls, series: Array, X: Array, periods: Sequence[float], shorter: Sequence[float] = ()
    ) -> "SeasonalPattern | None":
        """Estimate the patterns of the increasing `periods`, or return None if none is clear.

        The effects of `X` are removed first. `shorter` lists any other cycles that the series may
        have. If `X` holds curves, the columns of `series` are taken as the points of a curve.
        """
        waves = []
        for period in periods:
            start = max(len(series) - int(_MOST_CYCLES * period), 0)
            if whole_rows(series[start:]).sum() <= FEWEST_CYCLES * period:
                continue
            below = [p for p in (*shorter, *periods) if p < period and p == int(p)]
            rest = _without_drivers(series[start:], X[start:], period)
            whole = int(max(below, default=1))
            # With drivers, skip the long lag: a broad wave may be just the error of their effects.
            lags = _lags(period, whole)[: 1 if varying_columns(X).any() else 2]
            while found := [
                wave
                for lag in lags
                if (wave := _fit_wave(rest, start, period, whole, lag, X.ndim == 3))
            ]:
                waves.append(max(found, key=lambda wave: np.sum(wave.coefficients**2)))
                lags.remove(waves[-1].lag)  # the other lag is tried on what is left
                seasons = waves[-1].at(np.arange(len(series)))
                series, rest = series - seasons, rest - seasons[start:]
        return cls(tuple(waves)) if waves else None

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(wave.period for wave in self.waves))

    def at(self, times: Array) -> Array:
        """Evaluate the pattern at row positions `times`, in the shape (times, columns)."""
        return np.sum([wave.at(times) for wave in self.waves], axis=0)


def _sinusoids(times: Array, period: float, orders: Array) -> Array:
    angles = 2 * np.pi / period * np.outer(times % period, orders)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _without_drivers(series: Array, X: Array, period: float) -> Array:
    """Subtract piecewise-linear effects of the drivers from the series.

    The effects come from a ridge regression that also has a trend and two harmonics of `period`.
    """
    if not (X := X[:, varying_columns(X)]).shape[1]:
        return series
    times, seen = np.arange(len(series)), np.flatnonzero(whole_rows(series))
    seen = seen[:: 1 + len(seen) // _MOST_DRIVER_ROWS]
    others = np.column_stack([times, _sinusoids(times, period, np.arange(1, 3))])

    def rest(columns: Array, drivers: Array) -> Array:
        drivers = standard_columns(drivers)
        terms = np.hstack([drivers, np.maximum(drivers - 0.5, 0), np.minimum(drivers + 0.5, 0)])
        design = standard_columns(np.hstack([terms, others])[seen])
        gram = design.T @ design + np.eye(design.shape[1]) * (terms.shape[1] / 10)
        slopes = np.linalg.solve(gram, design.T @ (columns[seen] - columns[seen].mean(axis=0)))
        scales = terms[seen].std(axis=0)[:, None]
        return columns - terms @ (slopes[: len(scales)] / np.where(scales > 1e-9, scales, np.inf))

    if X.ndim == 2 or X.shape[2] != series.shape[1]:
        return rest(series, X if X.ndim == 2 else X.mean(axis=2))
    return np.hstack([rest(series[:, [k]], X[:, :, k]) for k in range(series.shape[1])])


def _lags(period: float, shorter: int) -> list[int]:
    """Return the differencing lags to try: multiples of the `shorter` cycle, which they remove.

    A short lag shows detail. A long lag shows a broad wave through persistent noise, such as spells
    of weather.
    """
    lags = {shorter * max(round(period / shorter / count), 1) for count in (_COARSE, _BLOCKS)}
    return sorted(lags)


def _fit_wave(
    series: Array, start: int, period: float, shorter: int, lag: int, are_curves: bool
) -> Wave | None:
    """Fit harmonics of `period` to block means of the series' differences at `lag`.

    `start` is the position of the first row. Return None if cross-validation finds no pattern.
    """
    block = lag if period > _FEW_SHORTER * shorter else max(shorter // _BLOCKS, 1)
    count = (len(series) - lag) // block
    changes = (series[lag:] - series[:-lag])[len(series) - lag - count * block :]
    changes = changes.reshape(count, block, -1)
    kept = 2 * (~np.isnan(changes[:, :, 0])).sum(axis=1) >= block
    if not kept.any():
        return None
    changes = column_means(changes[kept].swapaxes(0, 1).reshape(block, -1)).reshape(kept.sum(), -1)
    times = (start + len(series) - (block + 1) / 2 - block * np.arange(count)[::-1])[kept]
    directions = np.eye(series.shape[1])
    if are_curves:
        # Cumulated differences show the directions of slow movement, and not those of noise.
        levels = np.cumsum(changes - changes.mean(axis=0), axis=0)
        directions = leading_directions(levels - levels.mean(axis=0), _MOST_DIRECTIONS)[1]
    orders = np.arange(1, min(int(period / block / 2), _HARMONICS[-1]) + 1)
    orders = orders[np.abs(np.sin(np.pi * orders * lag / period)) > 1e-6]
    design = _sinusoids(times, period, orders) - _sinusoids(times - lag, period, orders)
    design *= np.tile(np.sinc(orders * block / period) / np.sinc(orders / period), 2)
    places, ages = np.tile(orders, 2), (times[-1:] - times) / period
    changes = changes @ directions.T
    coefficients = _cross_validated_coefficients(changes, design, places, ages, period / block)
    if coefficients is None:
        return None
    entry = (whole_rows(series).sum() / period - FEWEST_CYCLES) / (_FULL_CYCLES - FEWEST_CYCLES)
    used = places <= places[coefficients.any(axis=1)].max()
    coefficients = min(entry, 1) * coefficients[used] @ directions
    return Wave(period, orders[used[: len(orders)]], coefficients, lag)


def _cross_validated_coefficients(
    changes: Array, design: Array, orders: Array, ages: Array, n_blocks: float
) -> Array | None:
    """Return coefficients that are chosen and shrunk by cross-validation over whole cycles.

    Return None if they do not clearly reduce the out-of-sample error. `ages` is each difference's
    distance from the latest one, in cycles. A difference is tested only if another fold has one at
    the same phase of the cycle.
    """
    folds, phases = (ages + 1e-9).astype(int) % _FOLDS, (ages * n_blocks + 0.5) % n_blocks // 1
    tested = np.zeros(len(ages), bool)
    for fold in np.unique(folds):
        tested[folds == fold] = np.isin(phases[folds == fold], phases[folds != fold])
    if tested.sum() < 6 or not len(orders):
        return None
    changes = changes - changes.mean(axis=0)
    design = np.column_stack([np.ones(len(design)), design])
    counts = [0, *(k for k in _HARMONICS if k < orders.max()), orders.max()]
    orders = np.r_[0, orders]
    gram, cross = design.T @ design, design.T @ changes
    ridge = 1e-3 * np.diag(gram.diagonal() + 1e-9)

    def solved(gram: Array, cross: Array) -> Array:
        """(counts, terms, columns)."""
        each = np.zeros((len(counts), *cross.shape))
        for own, count in zip(each, counts, strict=True):
            used = orders <= count
            own[used] = np.linalg.solve((gram + ridge)[used][:, used], cross[used])
        return each

    forecasts = np.empty((len(counts), *changes.shape))
    for fold in np.unique(folds):
        own, actual = design[folds == fold], changes[folds == fold]
        forecasts[:, folds == fold] = own @ solved(gram - own.T @ own, cross - own.T @ actual)
    errors, columns = (changes - forecasts)[:, tested], np.arange(changes.shape[1])
    best = (errors**2).sum(axis=1).argmin(axis=0)
    plain, left = errors[0], errors[best, :, columns].T
    gains = plain**2 - left**2
    statistics = gains.mean(axis=0) * np.sqrt(len(gains)) / (gains.std(axis=0) + 1e-300)
    weights = np.clip((statistics - _DOUBTFUL) / (_SURE - _DOUBTFUL), 0, 1)
    weights *= np.ptp(changes, axis=0) > 1e-9 * np.abs(changes).max()
    if not weights.any():
        return None
    # The slope of held-out differences on their forecasts estimates the pattern's reliability. The
    # Spearman-Brown formula converts that to the reliability of a fit to all cycles.
    moves = plain - left
    slopes = np.clip((plain * moves).sum(axis=0) / ((moves**2).sum(axis=0) + 1e-300), 0, 1)
    more = 1 / (min(max(np.ptp(ages), 2), _FOLDS) - 1)
    coefficients = solved(gram, cross)[best, :, columns].T
    coefficients[1:] *= weights * slopes * (1 + more) / (1 + more * slopes)
    return coefficients[1:]


def stated_periods(sp: SeasonalPeriods) -> tuple[float | None, list[float]]:
    """Split an explicit `sp` into the season that a model handles itself, and further cycles."""
    if not isinstance(sp, list | tuple | np.ndarray):
        if sp is None or sp == 1:
            return None, []
        check_number("sp", sp, 2, np.inf)
        return cast(float, sp), []
    periods = sorted({check_number("Each period in sp", each, 2, np.inf) for each in sp})
    if periods and periods[0] <= _LONGEST_OWN and periods[0] == int(periods[0]):
        return int(periods[0]), periods[1:]
    return None, periods


def is_automatic(sp: SeasonalPeriods) -> bool:
    return isinstance(sp, str) and sp == "auto"
