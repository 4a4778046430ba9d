"""Choose the cycles and the lags of an autoregression, and test it for a unit root.

Candidates are fitted by least squares, and compared by an information criterion. Lags pay the
penalty of Akaike (1974), and all other terms that of Schwarz (1978).
"""

from math import log
from typing import NamedTuple

import numpy as np

from .._base.member import Context
from .._base.seasons import harmonics, strongest_cycle
from .._numerics.arrays import Array, whole_rows
from ._base import Cycles

# Three cycles allow for a day, a week and a year. The lags absorb what the harmonics leave.
_MOST_CYCLES, _MOST_HARMONICS, _MOST_LAGS = 3, 6, 20
_LONGEST_SEASONAL_LAG = 200  # allows a week of hours; the state must hold this many values
_YEARS = (365.25, 365.25 / 7, 365.25 * 5 / 7, 365.25 * 24)  # in days, weeks, weekdays and hours
_FEWEST_TESTED = 30  # the fewest rows for a unit root test


class Terms(NamedTuple):
    """The seasonal harmonics and the lags of an autoregression."""

    cycles: Cycles
    lags: tuple[int, ...]

    def known(self, times: Array, X: Array) -> Array:
        """Return the regressors other than lags: a constant, the harmonics and `X`."""
        waves = [harmonics(times, period, count) for period, count in self.cycles]
        return np.hstack([np.ones((len(times), 1)), *waves, X])


def _is_natural(period: float) -> bool:
    """Return whether a calendar may have set this cycle length, so that it is no free parameter."""
    return period in _YEARS or (period == int(period) and (period <= 60 or period % 24 == 0))


def _table(terms: Terms, series: Array, X: Array, start: int) -> tuple[Array, int]:
    """Return the design matrix from row `start` on, and the number of its complete rows.

    The series is appended as the last column. Incomplete rows are set to zero.
    """
    times = np.arange(start, len(series))
    lagged = series[times[:, None] - np.array(terms.lags, dtype=int)]
    table = np.hstack([terms.known(times, X[start:]), lagged, series[start:, None]])
    complete = whole_rows(table)
    table[~complete] = 0
    return table, int(complete.sum())


def fit_terms(terms: Terms, series: Array, X: Array, start: int) -> tuple[float, Array]:
    """Fit by least squares from row `start` on. Return the information criterion and the residuals.

    Incomplete rows are left out, and have a residual of zero.
    """
    table, count = _table(terms, series, X, start)
    gram = table.T @ table
    residuals = table[:, -1] - table[:, :-1] @ np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
    return _criterion(terms, table.shape[1] - 1, count, residuals @ residuals), residuals


def _criterion(terms: Terms, size: int, count: int, squared_error: float) -> float:
    """Return the information criterion of a fit of `size` coefficients to `count` rows."""
    if count < 2 * size + 2:
        return np.inf
    # A spurious cycle does lasting harm, so it pays BIC's penalty. A spare lag pays only AIC's.
    n_free_lengths = sum(not _is_natural(period) for period, _ in terms.cycles)
    doubtful = size - len(terms.lags) + 2 * n_free_lengths
    penalty = doubtful * log(count) + 2 * len(terms.lags)
    return count * log(max(squared_error / count, 1e-16)) + penalty


def _best(options: list[Terms], series: Array, X: Array) -> Terms:
    """Return the option of least criterion.

    All are fitted from one matrix of cross products, which has the terms of every option. A series
    with gaps would have few rows that are complete for all of them, so there each has its own fit.
    """
    lags = sorted({lag for option in options for lag in option.lags})
    start = max(lags, default=0)
    if np.isnan(series).any():
        return min(options, key=lambda option: fit_terms(option, series, X, start)[0])
    counts: dict[float, int] = {}
    for period, count in (cycle for option in options for cycle in option.cycles):
        counts[period] = max(count, counts.get(period, 0))
    table, n_rows = _table(Terms(tuple(counts.items()), tuple(lags)), series, X, start)
    gram = table.T @ table
    # Each column's period and order, as `harmonics` arranges them. The constant comes first.
    waves = [
        (period, order)
        for period, count in counts.items()
        for is_sine in (False, True)
        for order in range(1, min(count, int(period // 2)) + 1)
        if not (is_sine and 2 * order == period)
    ]
    first_lag = len(gram) - 1 - len(lags)

    def criterion(option: Terms) -> float:
        wanted = dict(option.cycles)
        columns = [0, *(k for k, (p, order) in enumerate(waves, 1) if order <= wanted.get(p, 0))]
        columns += range(1 + len(waves), first_lag)  # the drivers
        columns += [first_lag + lags.index(lag) for lag in option.lags]
        own, cross = gram[columns][:, columns], gram[columns, -1]
        own.flat[:: len(own) + 1] *= 1 + 1e-12  # in case some columns are collinear
        own.flat[:: len(own) + 1] += 1e-300
        explained = cross @ np.linalg.solve(own, cross)
        rounding = 1e-10 * gram[-1, -1]
        return _criterion(option, len(columns), n_rows, max(gram[-1, -1] - explained, rounding))

    return min(options, key=criterion)


def choose_terms(
    series: Array, X: Array, order: int | None, periods: list[float] | None, context: Context | None
) -> Terms:
    """Select the terms greedily: the cycles with two lags, then the order, then seasonal lags.

    `order` and `periods` fix the order and the cycle lengths, unless they are None.
    """
    count, season = int((~np.isnan(series)).sum()), context and context.season
    most = max(min(_MOST_LAGS, count // 6), 1) if order is None else order

    def best(options: list[Terms]) -> Terms:
        return _best(options, series, X)

    def with_cycle(terms: Terms, period: float) -> list[Terms]:
        counts = range(1, min(_MOST_HARMONICS, int(period // 2)) + 1)
        others = [
            cycle
            for cycle in terms.cycles
            if periods or period % cycle[0] or period > _MOST_HARMONICS * cycle[0]
        ]  # a new cycle replaces those that are its harmonics
        return [terms._replace(cycles=(*others, (period, count))) for count in counts]

    terms = Terms((), tuple(range(1, min(most, 2) + 1)))
    for period in periods or []:
        terms = best(with_cycle(terms, period))
    for _ in range(_MOST_CYCLES if periods is None else 0):
        found = strongest_cycle(fit_terms(terms, series, X, len(terms.lags))[1])
        known = [k / period for period, count in terms.cycles for k in range(1, count + 1)]
        # A spectral peak next to a known frequency is that cycle's changing amplitude.
        is_new = found and all(abs(1 / found - other) * len(series) >= 2 for other in known)
        # The strongest peak may be a harmonic of the true cycle.
        multiples = [found * k for k in (1, 2, 3) if is_new and found * k <= len(series) / 2.5]
        wholes = [*map(round, multiples), *([season] if season else [])]
        years = [y for y in _YEARS for p in multiples if abs(1 / y - 1 / p) * len(series) < 1]
        lengths = dict.fromkeys([*years, *map(float, wholes), *multiples])
        previous = terms
        terms = best([terms, *(option for p in lengths for option in with_cycle(terms, p))])
        if terms == previous:
            break
    for period in context.cycles if context and periods is None else ():
        # A pattern of known period can be detected from fewer data than a spectral peak can.
        if all(abs(1 / period - 1 / other) * len(series) >= 1 for other, _ in terms.cycles):
            terms = best([terms, *with_cycle(terms, period)])
    if order is not None:
        return terms._replace(lags=tuple(range(1, order + 1)))
    terms = best([terms._replace(lags=tuple(range(1, lag + 1))) for lag in range(1, most + 1)])
    for period, _ in terms.cycles:
        if period == int(period) and period <= min(_LONGEST_SEASONAL_LAG, count / 4):
            seasonal = {int(period), int(period) + 1, *(lag for lag in terms.lags if lag > most)}
            orders = {1, 2, 3, sum(lag <= most for lag in terms.lags)}
            lag_sets = [sorted({*range(1, n + 1), *seasonal}) for n in orders]
            options = [terms._replace(lags=tuple(lags)) for lags in lag_sets]
            # Seasonal lags can make the harmonics of that cycle redundant.
            bare = tuple((p, 0 if p == period else n) for p, n in terms.cycles)
            terms = best([terms, *options, *(option._replace(cycles=bare) for option in options)])
    return terms


def dickey_fuller(terms: Terms, series: Array, X: Array) -> float:
    """Return the augmented Dickey–Fuller statistic. Low values are evidence against a unit root.

    Without lags, or with too few rows for the test, the result is −∞.
    """
    table, count = _table(terms, series, X, max(terms.lags, default=0))
    size = table.shape[1] - 1
    if not terms.lags or count < max(2 * size, _FEWEST_TESTED):
        return -np.inf
    inverse = np.linalg.pinv(table[:, :-1].T @ table[:, :-1], hermitian=True)
    coefficients = inverse @ table[:, :-1].T @ table[:, -1]
    noise = np.sum((table[:, -1] - table[:, :-1] @ coefficients) ** 2) / (count - size)
    lags = slice(size - len(terms.lags), None)
    error = np.sqrt(noise * max(inverse[lags, lags].sum(), 0)) + 1e-9
    return float((coefficients[lags].sum() - 1) / error)
