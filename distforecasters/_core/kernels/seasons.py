"""The sums behind the test for a season. Series are rows, with zeros where they are not known."""

import numpy as np

from ..arrays import Array
from .jit import jit
from .linear import orthogonalise


@jit(fastmath=True)
def innovations(series: Array, known: Array, order: int, limit: float, out: Array) -> None:
    """What a constant and its own first lags leave of each series, cut at `limit` deviations.

    `known` and `out` start `order` periods after the series. The rows of `out` are orthonormal.
    """
    table, count = np.ones((order + 2, len(known))), known.sum()
    for row in range(len(series)):
        for t in range(len(known)):
            table[0, t] = 1.0
            for lag in range(order + 1):
                table[order + 1 - lag, t] = series[row, order + t - lag]
        orthogonalise(table, known, order + 1)
        rest, squares, total = table[-1], 0.0, 0.0
        for t in range(len(known)):
            squares += known[t] * rest[t] * rest[t]
        # The series are standardised, so anything smaller is the rounding of an exact fit.
        largest = limit * np.sqrt(squares / count) if squares > 1e-12 else 0.0
        for t in range(len(known)):
            out[row, t] = min(max(rest[t], -largest), largest)
            total += known[t] * out[row, t]
        for t in range(len(known)):
            out[row, t] = known[t] * (out[row, t] - total / count)
    orthogonalise(out, known, len(out))


@jit(fastmath=True)
def explained_by_means(series: Array, known: Array, periods: Array, out: Array) -> None:
    """(periods, series): the sum of squares of the seasonal means."""
    for k in range(len(periods)):
        for row in range(len(series)):
            for phase in range(periods[k]):
                total, count = 0.0, 0.0
                for t in range(phase, len(known), periods[k]):
                    total, count = total + series[row, t], count + known[t]
                out[k, row] += total * total / max(count, 1.0)


@jit(fastmath=True)
def autocovariances(series: Array, out: Array) -> None:
    """(lags, series), from the lag 0 on, as sums."""
    for lag in range(len(out)):
        for row in range(len(series)):
            total = 0.0
            for t in range(series.shape[1] - lag):
                total += series[row, t] * series[row, t + lag]
            out[lag, row] = total
