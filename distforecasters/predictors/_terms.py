"""Choose the cycles and the lags of an autoregression by an information criterion."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._time.seasons import harmonics, strongest_cycle

# Cycles for a day, a week and a year. Lags take up what the harmonics leave.
_MOST_CYCLES, _MOST_HARMONICS, _MOST_LAGS = 3, 5, 20
_LONGEST_SEASONAL_LAG = 200  # a week of hours fits; the state holds that many values
_DICKEY_FULLER, _FEWEST_TESTED = -2.86, 30  # the 5% critical value, with a constant


class Terms(NamedTuple):
    cycles: tuple[tuple[float, int], ...]  # periods, each with its number of harmonics
    lags: tuple[int, ...]

    def known(self, times: Array, X: Array) -> Array:
        """The regressors other than lags: a constant, the cycles and `X`."""
        waves = [harmonics(times, period, count) for period, count in self.cycles]
        return np.hstack([np.ones((len(times), 1)), *waves, X])


def _table(terms: Terms, series: Array, X: Array, start: int) -> tuple[Array, int]:
    """Regressors and then the series, from `start` on; and the count of complete rows.

    The other rows are zero.
    """
    times = np.arange(start, len(series))
    lagged = series[times[:, None] - np.array(terms.lags, dtype=int)]
    table = np.hstack([terms.known(times, X[start:]), lagged, series[start:, None]])
    complete = ~np.isnan(table).any(axis=1)
    table[~complete] = 0
    return table, int(complete.sum())


def fit_terms(terms: Terms, series: Array, X: Array, start: int) -> tuple[float, Array]:
    """The criterion and the residuals of least squares on the complete rows from `start` on."""
    table, count = _table(terms, series, X, start)
    gram, size = table.T @ table, table.shape[1] - 1
    residuals = table[:, -1] - table[:, :-1] @ np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
    if count < 2 * size + 2:
        return np.inf, residuals
    # A false cycle does lasting harm and pays BIC's price. A spare lag does little: AIC's.
    doubtful = size - len(terms.lags) + sum(period != int(period) for period, _ in terms.cycles)
    price = doubtful * np.log(count) + 2 * len(terms.lags)
    return count * np.log(max(residuals @ residuals / count, 1e-16)) + price, residuals


def choose_terms(series: Array, X: Array, order: int | None, periods: list[float] | None) -> Terms:
    """Cycles first, beside two lags; then the order; then lags one cycle back."""
    count = int((~np.isnan(series)).sum())
    most = max(min(_MOST_LAGS, count // 10), 1) if order is None else order

    def best(options: list[Terms]) -> Terms:
        start = max(max(option.lags, default=0) for option in options)
        return min(options, key=lambda option: fit_terms(option, series, X, start)[0])

    def with_cycle(terms: Terms, period: float) -> list[Terms]:
        counts = range(1, min(_MOST_HARMONICS, int(period // 2)) + 1)
        return [terms._replace(cycles=(*terms.cycles, (period, count))) for count in counts]

    terms = Terms((), tuple(range(1, min(most, 2) + 1)))
    for period in periods or []:
        terms = best(with_cycle(terms, period))
    for _ in range(_MOST_CYCLES if periods is None else 0):
        found = strongest_cycle(fit_terms(terms, series, X, len(terms.lags))[1])
        known = [k / period for period, count in terms.cycles for k in range(1, count + 1)]
        if not found or any(abs(1 / found - other) * len(series) < 2 for other in known):
            break  # a line beside a known one is that cycle changing in size
        # The strongest line may be a harmonic of the true cycle.
        multiples = [found * k for k in (1, 2, 3) if found * k <= len(series) / 2.5]
        lengths = dict.fromkeys([*map(float, map(round, multiples)), *multiples])
        previous = terms
        terms = best([terms, *(option for p in lengths for option in with_cycle(terms, p))])
        if terms == previous:
            break
    if order is not None:
        return terms._replace(lags=tuple(range(1, order + 1)))
    terms = best([terms._replace(lags=tuple(range(1, lag + 1))) for lag in range(1, most + 1)])
    for period, _ in terms.cycles:
        if period == int(period) and period <= min(_LONGEST_SEASONAL_LAG, count / 4):
            seasonal = sorted({*terms.lags, int(period), int(period) + 1})
            terms = best([terms, terms._replace(lags=tuple(seasonal))])
    return terms


def has_unit_root(terms: Terms, series: Array, X: Array) -> bool:
    """Whether an augmented Dickey–Fuller test finds no fixed level to return to."""
    table, count = _table(terms, series, X, max(terms.lags, default=0))
    size = table.shape[1] - 1
    if not terms.lags or count < max(2 * size, _FEWEST_TESTED):
        return False
    inverse = np.linalg.pinv(table[:, :-1].T @ table[:, :-1], hermitian=True)
    coefficients = inverse @ table[:, :-1].T @ table[:, -1]
    noise = np.sum((table[:, -1] - table[:, :-1] @ coefficients) ** 2) / (count - size)
    lags = slice(size - len(terms.lags), None)
    error = np.sqrt(noise * max(inverse[lags, lags].sum(), 0)) + 1e-9
    return bool(coefficients[lags].sum() - 1 > _DICKEY_FULLER * error)
