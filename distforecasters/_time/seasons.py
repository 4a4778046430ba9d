"""Find seasons, and describe them with regressors.

A season of a few whole periods, such as a week of days, may have any shape: `detect_period` tests
each length. A long cycle, such as a year of days, is smooth and need not be whole: it shows as a
line in the spectrum, which `strongest_cycle` finds.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from .._core.arrays import Array, centred_columns, explained, standard_columns, whole_rows
from .._core.checks import check_number
from .._core.lockstep import batched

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


def _innovations(series: Array, whole: Array, order: int) -> Array:
    """Orthonormal columns of what each series' own first lags leave; zero where it is missing."""
    known: Any = sliding_window_view(whole, order + 1).all(axis=1)
    rows = series.mT[..., np.flatnonzero(known)[:, None] + np.arange(order + 1)]
    rows = rows - rows.mean(axis=-2, keepdims=True)
    products = rows.mT @ rows + 1e-12 * len(known) * np.eye(order + 1)
    slopes = np.linalg.solve(products[..., :-1, :-1], products[..., :-1, -1:])
    rest = rows[..., -1] - (rows[..., :-1] @ slopes)[..., 0]
    limit = 2 * rest.std(axis=-1, keepdims=True)  # two wild periods some way apart are no season
    errors = np.zeros((*rest.shape[:-2], len(known), rest.shape[-2]))
    errors[..., known, :] = centred_columns(np.clip(rest, -limit, limit).mT)
    basis, sizes = np.linalg.qr(errors)  # and correlated columns are one witness
    return basis * (np.abs(np.linalg.diagonal(sizes)) > 1e-6)[..., None, :]


def detect_period(series: Array, longest: int = 60) -> int | None:
    """The period of the leading columns, if the evidence for one is strong.

    Each column loses its dependence on the latest values. What is left is tested for seasonal
    means and for a peak of dependence at the seasonal lag, by BIC with a charge for searching.
    """
    series = series[:, :_SERIES_SEARCHED]
    seen = whole_rows(series)
    if (seen[1:] & seen[:-1]).sum() < _FEWEST_PAIRS:
        return None
    periods = np.arange(2, min(longest, len(series) // 3) + 1)
    evidence, searching = _evidence(series, seen, periods), 2 * np.log(longest * _SERIES_SEARCHED)
    return int(periods[evidence.argmax()]) if evidence.max() > searching else None


@batched
def _evidence(series: Array, seen: Array, periods: Array) -> Array:
    series, known = standard_columns(series), seen[1:] & seen[:-1]
    count = known.sum()

    def gain(shares: Array, n_parameters: Array | int) -> Array:
        """The evidence for each period, from the shares (periods, columns) that it explains."""
        fit = -(count - n_parameters) * np.log(np.maximum(1 - shares, 1e-6))
        return np.maximum(fit - n_parameters * np.log(count), 0).sum(axis=-1)

    errors = _innovations(series, seen, 1)
    by_means = [_explained_by_means(errors, known, period) for period in periods.tolist()]
    evidence = gain(np.stack(by_means, axis=-2), periods[:, None] - 1)
    if sliding_window_view(seen, _SHORT_LAGS + 1).all(axis=1).sum() >= 2 * _FEWEST_PAIRS:
        errors = _innovations(series, seen, _SHORT_LAGS).mT.copy()
        lags = range(_SHORT_LAGS, periods[-1] + 2)
        echoes = np.array([np.vecdot(errors[..., lag:], errors[..., :-lag]) for lag in lags])
        around = np.maximum((echoes[:-2] + echoes[2:]) / 2, 0)
        peaks = np.moveaxis(np.maximum(echoes[1:-1] - around, 0), 0, -2)
        long = periods > _SHORT_LAGS
        evidence[..., long] = np.maximum(evidence[..., long], gain(peaks**2, 1))
    return evidence


def _explained_by_means(errors: Array, known: Array, period: int) -> Array:
    *batch, count, width = errors.shape
    seasons, rest = divmod(count, period)
    sums = errors[..., : count - rest, :].reshape(*batch, seasons, period, width).sum(axis=-3)
    sums[..., :rest, :] += errors[..., count - rest :, :]
    counts = np.bincount(np.flatnonzero(known) % period, minlength=period)
    return 1 / np.maximum(counts, 1) @ sums**2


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
        if X.shape[1]:  # the effects of X would hide a season, or stand in for it
            series = centred_columns(series[:, :_SERIES_SEARCHED])
            series -= explained(standard_columns(X), series, ~np.isnan(series[:, 0]))
        return detect_period(series)
    if sp is None or sp == 1:
        return None
    check_number("sp", sp, 2, np.inf)
    return sp
