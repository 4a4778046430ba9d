"""The search for seasons, and the regressors that describe them.

A season of a few whole periods, such as a week of days, may have any shape: `find_season` tests
each length by BIC (Schwarz 1978). A forecaster runs it once, and its members read the result in
their context. A long cycle, such as a year of days, is smooth and need not be whole. It shows as a
line in the spectrum, which `strongest_cycle` finds by a test like Whittle's (1952). Such a line,
and each cycle of the calendar, is then tried as a `SeasonalPattern`.
"""

from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from .._core import kernels
from .._core.arrays import (
    Array,
    column_means,
    interpolate_gaps,
    medians,
    regression_residuals,
    standard_columns,
    whole_rows,
)
from .._core.checks import check_number
from .._core.context import Context
from .patterns import FEWEST_CYCLES, SeasonalPattern

_OVERSAMPLING = 16  # places a line so finely that its phase slips by 1/32 turn over the series
_NEIGHBOURS = 41  # frequencies, whose median is the background of a line
SERIES_SEARCHED = 4  # later scores are mostly noise, and would dilute the evidence
_MOST_HARMONICS = 12  # span any pattern over the hours of a day
_FEWEST_PAIRS = 8  # with fewer, no season can pass the test
_SHORT_LAGS = 3  # dependence within these is an ordinary autoregression
_LARGEST = 2.0  # deviations, at which a value is cut: two wild periods some way apart are no season
_LONGEST_OWN = 60  # rows, of a season that a model takes through lags and means
_LINE_ROWS = 5000  # the latest, in which a line is sought
_SHORTEST_SMOOTH = (
    12  # rows; `find_season` has the last word on a shorter cycle, unless it is second
)
# What a season suggests of an index without dates: days, or hours and their parts.
_IMPLIED = {None: (365.25,), 7: (365.25,), 24: (168, 8766), 48: (336, 17532)}


def harmonics(times: Array, period: float, count: int = _MOST_HARMONICS) -> Array:
    """Sines and cosines of a period. For a period up to 25 they span every seasonal pattern."""
    orders = np.arange(1, min(count, int(period // 2)) + 1)
    angles = 2 * np.pi * np.outer(times % period, orders) / period
    return np.hstack([np.cos(angles), np.sin(angles[:, 2 * orders != period])])


def find_season(series: Array, X: Array | None = None, longest: int = _LONGEST_OWN) -> int | None:
    """The period of the leading columns, if the evidence for one is strong.

    Each column loses its dependence on the latest values. What is left is tested for seasonal
    means and for a peak of dependence at the seasonal lag, by BIC with a penalty for searching.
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
    searching = 2 * np.log(longest * SERIES_SEARCHED)
    return int(periods[evidence.argmax()]) if evidence.max() > searching else None


def slow_waves(curves: Array) -> Array:
    """A season of curves shows in their means and slowest waves, once spikes are drawn in."""
    width, centred = curves.shape[1], curves - column_means(curves)
    centred = interpolate_gaps(centred, np.arange(width))
    waves = np.cos(np.linspace(0, np.pi, width)[:, None] * np.arange(min(width, SERIES_SEARCHED)))
    typical = medians(np.abs(centred).ravel())[0] or 1.0
    return np.arcsinh(centred / (2 * typical)) @ waves


def _with_lags(seen: Array, order: int) -> Array:
    """From the period `order` on: 1 if it was seen with so many before it, and otherwise 0."""
    counts = np.cumsum(np.concatenate([[0], seen]))
    return 1.0 * (counts[order + 1 :] - counts[: -order - 1] > order)


def _innovations(columns: Array, known: Array, order: int) -> Array:
    """Orthonormal, since correlated columns are one witness."""
    errors = np.empty((len(columns), len(known)))
    kernels.seasons.innovations(columns, known, order, _LARGEST, errors)
    return errors


def _fall_in_bic(shares: Array, count: float, n_parameters: Array | int) -> Array:
    """For each period, from the shares (periods, columns) of the variance that it explains."""
    fit = -(count - n_parameters) * np.log(np.maximum(1 - shares, 1e-6))
    return np.maximum(fit - n_parameters * np.log(count), 0).sum(axis=1)


def _evidence_of_means(columns: Array, seen: Array, periods: Array) -> Array:
    known, shares = _with_lags(seen, 1), np.zeros((len(periods), len(columns)))
    kernels.seasons.explained_by_means(_innovations(columns, known, 1), known, periods, shares)
    return _fall_in_bic(shares, known.sum(), periods[:, None] - 1)


def _evidence_of_lags(columns: Array, seen: Array, periods: Array) -> Array:
    known = _with_lags(seen, _SHORT_LAGS)
    if known.sum() < 2 * _FEWEST_PAIRS:
        return np.zeros(len(periods))
    correlations = np.empty((periods[-1] + 2, len(columns)))
    kernels.seasons.autocovariances(_innovations(columns, known, _SHORT_LAGS), correlations)
    around = np.maximum((correlations[periods - 1] + correlations[periods + 1]) / 2, 0)
    peaks = np.maximum(correlations[periods] - around, 0)
    return (periods > _SHORT_LAGS) * _fall_in_bic(peaks**2, known.sum() + _SHORT_LAGS - 1, 1)


def strongest_cycle(residuals: Array) -> float:
    """The period of a line that stands clear of the spectrum around it, or 0."""
    count = len(residuals)
    if count < 20:
        return 0.0
    fine = np.abs(np.fft.rfft(residuals, _OVERSAMPLING * count)) ** 2
    background = median_filter(fine[::_OVERSAMPLING], size=_NEIGHBOURS, mode="mirror") / np.log(2)
    ratios = fine / (np.repeat(background, _OVERSAMPLING)[: len(fine)] + 1e-12 * count)
    ratios[: int(2.5 * _OVERSAMPLING)] = 0  # a cycle has to have come round a few times
    peak = int(ratios.argmax())
    # The largest of n exponential ratios passes log n + 6 about once in 400 times. The background
    # is an estimate, though, so the ratios are F-distributed, and this is the same quantile of F.
    worth = _NEIGHBOURS * np.log(2) ** 2  # values in a mean that is as precise as their median
    if ratios[peak] < worth * np.expm1((np.log(count) + 6) / worth):
        return 0.0
    near = slice(peak - _OVERSAMPLING // 2, peak + _OVERSAMPLING // 2 + 1)
    return _OVERSAMPLING * count / (near.start + int(fine[near].argmax()))


def cycles_to_try(
    series: Array, season: int | None, calendar: tuple[float, ...] | None
) -> list[float]:
    """Beside the season, in rising order: the calendar's, and any long line in the spectrum."""
    cycles = list(_IMPLIED.get(season, ()) if calendar is None else calendar)
    if len(series) > 2.5 * _LONGEST_OWN:
        lag, first = season or 1, standard_columns(series[-_LINE_ROWS:, :1])[:, 0]
        line = strongest_cycle(np.nan_to_num(first[lag:] - first[:-lag]))
        turns = np.array([*cycles, lag]) / (line or np.inf)
        is_harmonic = np.abs(turns - np.maximum(turns.round(), 1)) * len(first) < turns * line
        if line > _LONGEST_OWN and not is_harmonic.any():
            cycles.append(
                round(line) if abs(round(line) / line - 1) * len(series) < line / 8 else line
            )
    return sorted(
        cycle
        for cycle in cycles
        if (season % round(cycle) if season else cycle >= _SHORTEST_SMOOTH)
    )


def _stated(sp: Any) -> tuple[Any, list[float]]:
    """From a list of periods: the one that a model takes itself, if any, and the others."""
    periods = sorted({check_number("Each period in sp", each, 2, np.inf) for each in sp})
    if periods and periods[0] <= _LONGEST_OWN and periods[0] == int(periods[0]):
        return int(periods[0]), periods[1:]
    return None, periods


def _is_list(sp: Any) -> bool:
    return isinstance(sp, list | tuple | np.ndarray)


def pattern_for(sp: Any, context: Context, series: Array, X: Array) -> SeasonalPattern | None:
    """The pattern of the further seasons that a component's `sp` stands for."""
    if isinstance(sp, str) and sp == "auto":
        shorter = (context.season or 1, *context._calendar)
        return SeasonalPattern.learn(series, X, context.cycles, shorter)
    if not _is_list(sp):
        return None
    own, further = _stated(sp)
    if further and len(series) <= FEWEST_CYCLES * further[-1]:
        raise ValueError(
            f"The period {further[-1]:g} in sp needs over {FEWEST_CYCLES * further[-1]:.0f} "
            f"periods of y, which has {len(series)}."
        )
    return SeasonalPattern.learn(series, X, further, [own or 1])


def resolve_period(sp: Any, context: Context | None, series: Array, X: Array) -> Any:
    """The period that a component's `sp` stands for; None without seasons.

    A component that is used alone has no context, and searches by itself.
    """
    if isinstance(sp, str) and sp == "auto":
        return find_season(series, X) if context is None else context.season
    if _is_list(sp):
        own, further = _stated(sp)
        if further and context is None:
            raise ValueError(f"sp={sp!r} works in a forecaster. Used alone, this takes one period.")
        return own
    if sp is None or sp == 1:
        return None
    check_number("sp", sp, 2, np.inf)
    return sp
