"""Find a seasonal period in a few series, and describe it with regressors."""

from typing import Any

import numpy as np

from ._arrays import Array, column_means, column_scales
from ._checks import check_number

_SERIES_SEARCHED = 4
_MOST_HARMONICS = 12


def harmonics(times: Array, period: float, count: int = _MOST_HARMONICS) -> Array:
    """Sines and cosines of a period. For a period up to 25 they span every seasonal pattern."""
    orders = np.arange(1, min(count, int(period // 2)) + 1)
    angles = 2 * np.pi * np.outer(times % period, orders) / period
    return np.hstack([np.cos(angles), np.sin(angles[:, 2 * orders != period])])


def detect_period(series: Array, longest: int = 60) -> int | None:
    """The period of the leading columns, if the evidence for one is strong.

    Each column loses its lag-one dependence. What is left is tested for seasonal means and for
    dependence at the seasonal lag, by BIC with a further charge for searching.
    """
    series = series[:, :_SERIES_SEARCHED]
    series = (series - column_means(series)) / column_scales(series)
    now, before = series[1:], series[:-1]
    slope = column_means(now * before) / np.maximum(column_means(before**2), 1e-12)
    errors = now - slope * before
    known = ~np.isnan(errors)
    if known[:, 0].sum() < 6 or np.nanmax(np.abs(errors)) < 1e-9:
        return None
    # Two wild periods some way apart are no season, and correlated columns are one witness.
    errors = np.clip(errors - column_means(errors), *np.outer([-2, 2], column_scales(errors)))
    errors, sizes = np.linalg.qr(np.nan_to_num(errors - column_means(errors)))
    errors = errors[:, np.abs(np.diag(sizes)) > 1e-6]
    known = np.broadcast_to(known[:, :1], errors.shape)
    counts = known.sum(axis=0)

    def gain(explained: Array, n_parameters: int) -> Array:
        fit = -(counts - n_parameters) * np.log(np.maximum(1 - explained, 1e-6))
        return np.maximum(fit - n_parameters * np.log(counts), 0)

    best, best_gain = None, 2 * np.log(longest * _SERIES_SEARCHED)
    periods = range(2, min(longest, len(series) // 3) + 1)
    echoes = {lag: np.vecdot(errors[lag:].T, errors[:-lag].T) for lag in range(3, periods.stop + 1)}
    for period in periods:
        sums, sizes = _season_sums(errors, period), _season_sums(known, period)
        evidence = gain((sums**2 / np.maximum(sizes, 1)).sum(axis=0), period - 1)
        if period > 3:  # shorter lags belong to an ordinary autoregression
            before, echo, after = (echoes[lag] for lag in (period - 1, period, period + 1))
            echo = echo - np.maximum((before + after) / 2, 0)  # a peak, not a slow decay
            evidence = np.maximum(evidence, gain(np.maximum(echo, 0) ** 2, 1))
        if evidence.sum() > best_gain:
            best, best_gain = period, evidence.sum()
    return best


def _season_sums(values: Array, period: int) -> Array:
    whole = len(values) // period * period
    sums = values[:whole].reshape(-1, period, values.shape[1]).sum(axis=0)
    sums[: len(values) - whole] += values[whole:]
    return sums


def resolve_period(sp: Any, series: Array) -> float | None:
    """The period that an `sp` parameter stands for; None without seasons."""
    if isinstance(sp, str) and sp == "auto":
        return detect_period(series)
    if sp is None or sp == 1:
        return None
    check_number("sp", sp, 2, np.inf)
    return sp
