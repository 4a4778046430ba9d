"""Find seasons, and describe them with regressors.

A season of a few whole periods, such as a week of days, may have any shape: `detect_period` tests
each length. A long cycle, such as a year of days, is smooth and need not be whole: it shows as a
line in the spectrum, which `strongest_cycle` finds.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from .._core.arrays import Array, column_means, column_scales
from .._core.checks import check_number

_OVERSAMPLING = 16  # places a line so finely that its phase slips by 1/32 turn over the series
_NEIGHBOURS = 41  # frequencies, whose median is the background of a line
_SERIES_SEARCHED = 4  # later scores are mostly noise, and would dilute the evidence
_MOST_HARMONICS = 12  # span any pattern over the hours of a day
_FEWEST_PAIRS = 8  # with fewer, no season can pass the test
_SHORT_LAGS = 3  # dependence within these is an ordinary autoregression


def harmonics(times: Array, period: float, count: int = _MOST_HARMONICS) -> Array:
    """Sines and cosines of a period. For a period up to 25 they span every seasonal pattern."""
    orders = np.arange(1, min(count, int(period // 2)) + 1)
    angles = 2 * np.pi * np.outer(times % period, orders) / period
    return np.hstack([np.cos(angles), np.sin(angles[:, 2 * orders != period])])


def _innovations(series: Array, order: int) -> Array:
    """Orthonormal columns of what each series' own first lags leave; zero where it is missing."""
    lagged = sliding_window_view(series, order + 1, axis=0).swapaxes(0, 1)
    known = ~np.isnan(lagged).any(axis=(0, 2))
    errors, rows = np.zeros((len(known), len(lagged))), lagged[:, known]
    rows = rows - rows.mean(axis=1, keepdims=True)
    products = rows.mT @ rows + 1e-12 * len(known) * np.eye(order + 1)
    slopes = np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])
    rest = rows[:, :, -1].T - (rows[:, :, :-1] @ slopes)[:, :, 0].T
    limit = 2 * rest.std(axis=0)  # two wild periods some way apart are no season
    rest = np.clip(rest, -limit, limit)
    errors[known] = rest - rest.mean(axis=0)
    basis, sizes = np.linalg.qr(errors)  # and correlated columns are one witness
    return basis[:, np.abs(np.diag(sizes)) > 1e-6]


def detect_period(series: Array, longest: int = 60) -> int | None:
    """The period of the leading columns, if the evidence for one is strong.

    Each column loses its dependence on the latest values. What is left is tested for seasonal
    means and for a peak of dependence at the seasonal lag, by BIC with a charge for searching.
    """
    series = series[:, :_SERIES_SEARCHED]
    series = (series - column_means(series)) / column_scales(series)
    seen = ~np.isnan(series[:, 0])
    known = (seen[1:] & seen[:-1])[:, None]
    if (count := known.sum()) < _FEWEST_PAIRS:
        return None

    def gain(explained: Array, n_parameters: Array | int) -> Array:
        """The evidence for each period, from the shares (periods, columns) that it explains."""
        fit = -(count - n_parameters) * np.log(np.maximum(1 - explained, 1e-6))
        return np.maximum(fit - n_parameters * np.log(count), 0).sum(axis=1)

    periods, errors = np.arange(2, min(longest, len(series) // 3) + 1), _innovations(series, 1)
    table = np.hstack([errors, known])
    explained = np.empty((len(periods), errors.shape[1]))
    for row, period in enumerate(periods.tolist()):
        sums = _season_sums(table, period)
        explained[row] = (sums[:, :-1] ** 2 / np.maximum(sums[:, -1:], 1)).sum(axis=0)
    evidence = gain(explained, periods[:, None] - 1)
    if sliding_window_view(seen, _SHORT_LAGS + 1).all(axis=1).sum() >= 2 * _FEWEST_PAIRS:
        errors = _innovations(series, _SHORT_LAGS).T.copy()
        lags = range(_SHORT_LAGS, periods[-1] + 2)
        echoes = np.array([np.vecdot(errors[:, lag:], errors[:, :-lag]) for lag in lags])
        around = np.maximum((echoes[:-2] + echoes[2:]) / 2, 0)
        long = periods > _SHORT_LAGS
        evidence[long] = np.maximum(
            evidence[long], gain(np.maximum(echoes[1:-1] - around, 0) ** 2, 1)
        )
    searching = 2 * np.log(longest * _SERIES_SEARCHED)
    return int(periods[evidence.argmax()]) if evidence.max() > searching else None


def _season_sums(values: Array, period: int) -> Array:
    whole = len(values) // period * period
    sums = values[:whole].reshape(whole // period, period, values.shape[1]).sum(axis=0)
    sums[: len(values) - whole] += values[whole:]
    return sums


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
    # is an estimate, though, so the ratios have an F law, and this is the same quantile of that.
    worth = _NEIGHBOURS * np.log(2) ** 2  # values in a mean that is as precise as their median
    if ratios[peak] < worth * np.expm1((np.log(count) + 6) / worth):
        return 0.0
    near = slice(peak - _OVERSAMPLING // 2, peak + _OVERSAMPLING // 2 + 1)
    return _OVERSAMPLING * count / (near.start + int(fine[near].argmax()))


def resolve_period(sp: Any, series: Array, X: Array) -> float | None:
    """The period that an `sp` parameter stands for; None without seasons."""
    if isinstance(sp, str) and sp == "auto":
        series = series[:, :_SERIES_SEARCHED] - column_means(series[:, :_SERIES_SEARCHED])
        if X.shape[1]:  # the effects of X would hide a season, or stand in for it
            seen, design = ~np.isnan(series[:, 0]), (X - column_means(X)) / column_scales(X)
            series = series - design @ np.linalg.lstsq(design[seen], series[seen])[0]
        return detect_period(series)
    if sp is None or sp == 1:
        return None
    check_number("sp", sp, 2, np.inf)
    return sp
