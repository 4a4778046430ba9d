"""Smooth seasonal patterns beside a model's own season: a week of hours, a year of days.

A pattern is a harmonic regression (Bloomfield 2000) on changes of the series, so that a trend or a
wandering level is not taken for one. It is kept only as far as it forecasts cycles that it has not
seen. That decides the number of harmonics, whether there is a pattern at all, and its shrinkage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import (
    Array,
    column_means,
    leading_directions,
    standard_columns,
    varying_columns,
    whole_rows,
)

FEWEST_CYCLES, _FULL_CYCLES = 1.3, 1.7  # between which a pattern enters
_MOST_CYCLES, _FOLDS = 10, 5
_BLOCKS, _COARSE = 26, 10  # to a cycle, in which rows are averaged: first fortnights of a year
_FEW_SHORTER = 12  # a cycle of so few shorter ones gives each its own shape, as a week does days
_HARMONICS = (1, 2, 3, 4, 6, 9, 12, 17, 24, 38)
_MOST_DIRECTIONS = 6  # in which curves vary with the season
_DOUBTFUL, _SURE = 2.0, 3.5  # t statistics of the gain on unseen cycles
_MOST_DRIVER_ROWS = 20_000


class Wave(NamedTuple):
    period: float
    orders: Array
    coefficients: Array  # (cosines then sines, columns)
    lag: int  # over which changes were taken


@dataclass(frozen=True, eq=False)
class SeasonalPattern:
    waves: tuple[Wave, ...]

    @classmethod
    def learn(
        cls, series: Array, X: Array, periods: Sequence[float], shorter: Sequence[float] = ()
    ) -> "SeasonalPattern | None":
        """What `X` does not explain of the rising `periods`; None if no pattern is clear.

        `shorter` has any other cycles that the series may have. With an `X` of curves, the columns
        are the points of a curve.
        """
        waves = []
        for period in periods:
            start = max(len(series) - int(_MOST_CYCLES * period), 0)
            if whole_rows(series[start:]).sum() <= FEWEST_CYCLES * period:
                continue
            below = [p for p in (*shorter, *periods) if p < period and p == int(p)]
            rest = _without_drivers(series[start:], X[start:], period)
            whole = int(max(below, default=1))
            # A broad wave in what drivers leave may be no more than the error of their effects.
            lags = _lags(period, whole)[: 1 if varying_columns(X).any() else 2]
            while found := [
                wave
                for lag in lags
                if (wave := _wave(rest, start, period, whole, lag, X.ndim == 3))
            ]:
                waves.append(max(found, key=lambda wave: np.sum(wave.coefficients**2)))
                lags.remove(waves[-1].lag)  # the other lag is tried on what is left
                seasons = cls((waves[-1],)).at(np.arange(len(series)))
                series, rest = series - seasons, rest - seasons[start:]
        return cls(tuple(waves)) if waves else None

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(wave.period for wave in self.waves))

    def at(self, times: Array) -> Array:
        """(times, columns)."""
        each = [
            _sinusoids(times, wave.period, wave.orders) @ wave.coefficients for wave in self.waves
        ]
        return np.sum(each, axis=0)


def _sinusoids(times: Array, period: float, orders: Array) -> Array:
    angles = 2 * np.pi / period * np.outer(times % period, orders)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _without_drivers(series: Array, X: Array, period: float) -> Array:
    """Less the drivers' bent lines, which are fitted beside a trend and two harmonics."""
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
    """Changes are taken over whole `shorter` cycles, which thereby drop out.

    Short ones show detail; long ones, a broad wave through slow noise, such as spells of weather.
    """
    lags = {shorter * max(round(period / shorter / count), 1) for count in (_COARSE, _BLOCKS)}
    return sorted(lags)


def _wave(
    series: Array, start: int, period: float, shorter: int, lag: int, are_curves: bool
) -> Wave | None:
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
        # Summed again, the changes show the directions of slow movement, and not those of noise.
        levels = np.cumsum(changes - changes.mean(axis=0), axis=0)
        directions = leading_directions(levels - levels.mean(axis=0), _MOST_DIRECTIONS)[1]
    orders = np.arange(1, min(int(period / block / 2), _HARMONICS[-1]) + 1)
    orders = orders[np.abs(np.sin(np.pi * orders * lag / period)) > 1e-6]
    design = _sinusoids(times, period, orders) - _sinusoids(times - lag, period, orders)
    design *= np.tile(np.sinc(orders * block / period) / np.sinc(orders / period), 2)
    places = np.tile(orders, 2)
    coefficients = _validated(
        changes @ directions.T, design, places, (times[-1:] - times) / period, period / block
    )
    if coefficients is None:
        return None
    entry = (whole_rows(series).sum() / period - FEWEST_CYCLES) / (_FULL_CYCLES - FEWEST_CYCLES)
    used = places <= places[coefficients.any(axis=1)].max()
    coefficients = min(entry, 1) * coefficients[used] @ directions
    return Wave(period, orders[used[: len(orders)]], coefficients, lag)


def _validated(
    changes: Array, design: Array, orders: Array, ages: Array, n_blocks: float
) -> Array | None:
    """Coefficients, shrunk by their errors on unseen cycles; None if they gain nothing there.

    `ages` are in cycles. A change is tested only if another cycle has one at its time of the cycle.
    """
    folds, phases = (ages + 1e-9).astype(int) % _FOLDS, (ages * n_blocks + 0.5) % n_blocks // 1
    tested = np.zeros(len(ages), bool)
    for fold in np.unique(folds):
        tested[folds == fold] = np.isin(phases[folds == fold], phases[folds != fold])
    if tested.sum() < 6 or not len(orders):
        return None
    changes = changes - changes.mean(axis=0)
    design = np.column_stack([np.ones(len(design)), design])
    orders, counts = (
        np.r_[0, orders],
        [0, *(k for k in _HARMONICS if k < orders.max()), orders.max()],
    )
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
    # The slope of unseen changes on their forecasts is the pattern's reliability. It is raised to
    # that of all cycles by the Spearman-Brown formula.
    moves = plain - left
    slopes = np.clip((plain * moves).sum(axis=0) / ((moves**2).sum(axis=0) + 1e-300), 0, 1)
    more = 1 / (min(max(np.ptp(ages), 2), _FOLDS) - 1)
    coefficients = solved(gram, cross)[best, :, columns].T
    coefficients[1:] *= weights * slopes * (1 + more) / (1 + more * slopes)
    return coefficients[1:]
