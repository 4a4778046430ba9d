"""Whether one backtest's losses are really lower than another's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.arrays import Array
from .._core.checks import check_count
from ._result import Verdict

_FEWEST_ORIGINS = 4  # fewer give no usable variance of the gaps


def _losses(results: Any, metric: str | None) -> Array:
    if not isinstance(results, pd.DataFrame):
        return np.asarray(results, dtype=float).ravel()
    scores = [name for name in results if str(name).startswith("test_")]
    found = [name for name in scores if metric in (None, name, name.removeprefix("test_"))]
    if len(found) != 1:
        raise ValueError(f"Choose one of evaluate's scores {scores} with metric; got {metric!r}.")
    return results[found[0]].to_numpy(float)


def diebold_mariano_test(
    first: Any, second: Any, metric: str | None = None, horizon: int = 1
) -> Verdict:
    """A small p-value says that two models differ in accuracy.

    A negative statistic favours `first`. The test has the correction of Harvey, Leybourne and
    Newbold (1997) for few origins. Where one model wins in runs, the origins count as fewer.

    Parameters
    ----------
    first, second : results of sktime's `evaluate`, or arrays of losses
        For the same origins. Those at which either loss is missing are left out.
    metric : str, optional
        The score to compare, if the results have several.
    horizon : int, default 1
        How many successive origins forecast the same period.

    Examples
    --------
    >>> result = diebold_mariano_test([1, 3, 2, 1, 2, 1], [3, 4, 5, 3, 3, 4])
    >>> result.statistic < 0, result.pvalue < 0.05
    (True, True)
    """
    one, other = _losses(first, metric), _losses(second, metric)
    cutoffs = [list(getattr(results, "cutoff", [])) for results in (first, second)]
    if len(one) != len(other) or (all(cutoffs) and cutoffs[0] != cutoffs[1]):
        raise ValueError("first and second must have the same origins. Evaluate both with one cv.")
    if np.isinf([one, other]).any():
        raise ValueError("A loss is infinite, so the mean losses cannot be compared.")
    gaps = (one - other)[~np.isnan(one - other)]
    count, fewest = len(gaps), max(_FEWEST_ORIGINS, 2 * check_count("horizon", horizon))
    if count < fewest:
        raise ValueError(f"The test needs {fewest} origins with both losses; there are {count}.")
    centred, alternative = gaps - gaps.mean(), "the mean losses differ"
    if not gaps.any():
        return Verdict(0.0, 1.0, alternative)
    products = np.array([centred[lag:] @ centred[: count - lag] for lag in range(max(horizon, 2))])
    products[0] = max(products[0], 1e-30 * (gaps @ gaps))
    runs = max(products[1] / products[0], 0)
    overlap = 1 + 2 * products[1:horizon].sum() / products[0]
    inflation = max(overlap, (1 + runs) / (1 - runs))
    spare = count + 1 - 2 * horizon + horizon * (horizon - 1) / count
    statistic = gaps.mean() * np.sqrt(count * spare / (products[0] * inflation))
    freedom = max((count - 1) / inflation, 1)
    return Verdict(float(statistic), float(2 * stats.t.sf(abs(statistic), freedom)), alternative)
