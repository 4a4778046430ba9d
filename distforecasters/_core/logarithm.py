"""The logarithmic axis of positive data: asinh(y / knee), which is linear near zero.

Johnson (1949) proposed it, and Burbidge, Magee and Robb (1988) use it for data with zeros.
"""

import numpy as np

from .arrays import Array

_FARTHEST = 150.0  # on the axis, which keeps a variance within what floats hold
_HEADROOM = np.log(2)  # past twice the record, nothing says that a tail is still in proportion
_LEAST_GAIN = 0.02  # in log likelihood per value, for a logarithm that growth calls for
# The upper tenth's distance from the median over the lower's. An exponential distribution has 2.7.
_SKEW, FEWEST_FOR_SKEW = 2.0, 50
_FEWEST_ROWS, _MOST_ROWS = 20, 5000  # in which growth is judged


def knee_of(values: Array) -> float:
    """Below nearly all positive values; but among the first few counts, a ratio means little."""
    positive = values[values > 0]
    distinct = np.unique(positive)
    unit = np.diff(distinct, prepend=0).min()
    units = distinct / unit
    are_counts = units[-1] < 1e6 and np.abs(units - np.round(units)).max() < 1e-6
    return float(max(np.quantile(positive, 0.01) / 4, 2 * unit * are_counts))


def is_skewed(low: Array, middle: Array, high: Array) -> Array:
    """From the outer deciles and the median of positive values."""
    return (high - middle > _SKEW * (middle - low)) & (high > _SKEW * middle)


def drawn_in(places: Array, highest: Array) -> tuple[Array, Array]:
    """Places on the axis whose inverse runs straight, from some way above the `highest`.

    The exponential of a heavy tail has no mean, but this has. Also the factor on a density there.
    """
    beyond = np.maximum(places - highest - _HEADROOM, 0)
    return np.minimum(places - beyond + np.log1p(beyond), _FARTHEST), 1 + beyond


def highest_median(record: float, steps: Array, growth: float = np.inf) -> Array:
    """Twice the record, times the `growth` of each step; but at most in a line, as none lasts."""
    return record + _HEADROOM + np.minimum(growth * steps, np.log1p(steps))


def grows_in_proportion(rows: Array, least_gain: float = _LEAST_GAIN) -> bool:
    """Whether positive columns wander far, in steps that are in proportion to their level."""
    rows = rows[-_MOST_ROWS:][~np.isnan(rows[-_MOST_ROWS:]).any(axis=1)]
    if len(rows) < _FEWEST_ROWS or rows.min() <= 0:
        return False
    logs = np.log(rows)
    plain, relative = (np.abs(np.diff(each, axis=0)).mean(axis=0) for each in (rows, logs))
    if not (relative.all() and relative.mean() < logs.std(axis=0).mean() / 2):
        return False
    # The log likelihood ratio of Laplace steps on the two axes.
    gain = np.log(plain / relative).mean() - (logs[1:] + logs[:-1]).mean() / 2
    return bool(gain > max(least_gain, 1 / len(rows)))
