"""Whether periods depend on earlier ones.

The measure is the norm of the lagged covariance, as in Kokoszka, Rice and Shang (2017). Its null
distribution comes from flipping the signs of the periods' products, so calm and wild spells,
or batches of unequal size, raise no false alarm.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.checks import check_count, check_number
from ._result import N_DRAWS, Verdict, share_above
from ._vectors import leading_scores

_LAGS = 10  # reach past a week of days
_BLOCK = 2000  # periods; bounds the memory


def _squared_norms(y: Any, observations: str, lags: int | None, seed: Any) -> tuple[Array, Array]:
    """Those of the autocovariances (lags,), and of their draws under white noise (draws, lags)."""
    scores, seen = leading_scores(y, observations)
    count = min(_LAGS, seen.sum() // 5) if lags is None else check_count("lags", lags)
    if count > len(scores) // 2:
        raise ValueError(f"lags={count} is more than half of the {len(scores)} periods.")
    random, size = np.random.default_rng(seed), scores.shape[1]
    padded, sums = np.pad(scores, [(count, 0), (0, 0)]), np.zeros((1 + N_DRAWS, count * size**2))
    for start in range(0, len(scores), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(scores)))
        earlier = padded[count + rows[:, None] - np.arange(1, count + 1)]
        products = (earlier[..., None] * scores[rows, None, None]).reshape(len(rows), -1)
        signs = np.vstack([np.ones(len(rows)), random.choice([-1.0, 1.0], (N_DRAWS, len(rows)))])
        sums += signs @ products
    norms = (sums**2).reshape(len(sums), count, -1).sum(axis=2) / seen.sum() ** 2
    return norms[0], norms[1:]


def autocorrelation(
    y: Any,
    observations: str = "curves",
    lags: int | None = None,
    coverage: float = 0.95,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """The functional autocorrelation ‖Cₕ‖ / tr C₀, from 0 to 1, and what white noise stays under.

    Parameters
    ----------
    y : pandas.DataFrame or Series, or a fitted forecaster
    observations : "curves", "densities" or "samples", default "curves"
        What a frame's rows are. Distributions are compared by their cdfs.
    lags : int, optional
        By default 10, or a fifth of the periods.
    coverage : float, default 0.95
        How often white noise stays under the band, at any one lag.
    random_state : int or None, default 0

    Returns
    -------
    pandas.DataFrame
        The columns "autocorrelation" and "band", by lag.

    Examples
    --------
    >>> from distforecasters.datasets import load_flight_delays
    >>> table = autocorrelation(load_flight_delays(), "samples")
    >>> bool(table.loc[1, "autocorrelation"] > table.loc[1, "band"])
    True
    """
    check_number("coverage", coverage, 0, 1, "()")
    norms, draws = _squared_norms(y, observations, lags, random_state)
    table = {"autocorrelation": norms, "band": np.quantile(draws, coverage, axis=0)}
    return pd.DataFrame(table, pd.RangeIndex(1, len(norms) + 1, name="lag")) ** 0.5


def white_noise_test(
    y: Any, observations: str = "curves", lags: int | None = None, random_state: int | None = 0
) -> Verdict:
    """A small p-value says that there is something to forecast; for a model, something left.

    The statistic is the sum of the squared autocorrelations, with weights that fall with the lag.
    Arguments are as for `autocorrelation`.

    Examples
    --------
    >>> from distforecasters.datasets import load_flight_delays
    >>> white_noise_test(load_flight_delays(), "samples").pvalue < 0.01
    True
    """
    norms, draws = _squared_norms(y, observations, lags, random_state)
    weights = 1 / np.sqrt(np.arange(1, len(norms) + 1))
    statistic = float(norms @ weights)
    return Verdict(statistic, share_above(statistic, draws @ weights), "periods are correlated")
