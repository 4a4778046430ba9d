"""Whether the mean stays where it is."""

from typing import Any

import numpy as np

from .._core.checks import check_count
from .._core.long_run import bartlett_rows
from ._result import N_DRAWS, Verdict, share_above
from ._vectors import leading_scores

_TERMS = 30  # of a Brownian bridge's expansion; the others enter by their mean


def stationarity_test(
    y: Any, observations: str = "curves", bandwidth: int | None = None, random_state: int | None = 0
) -> Verdict:
    """A small p-value says that the series trends, wanders or breaks.

    This is the test of Horváth, Kokoszka and Rice (2014). The statistic is the mean squared norm of
    the centred partial sums. If the series is stationary, it is distributed as Σ λᵢ ∫ Bᵢ², for
    Brownian bridges Bᵢ and the eigenvalues λᵢ of the long-run covariance. A stationary series that
    is slow to return, for its length, is rejected too often.

    Parameters
    ----------
    y, observations, random_state
        As for `autocorrelation`.
    bandwidth : int, optional
        The lag up to which autocovariances count in full; their weight falls to zero at twice that.
        By default 0.6 times the cube root of the number of periods.

    Examples
    --------
    >>> from distforecasters.datasets import make_beta_samples
    >>> stationarity_test(make_beta_samples(300)[0], "samples").pvalue < 0.05
    True
    """
    scores, seen = leading_scores(y, observations)
    scores, count = scores[seen], int(seen.sum())
    reach = (
        round(0.6 * count ** (1 / 3)) if bandwidth is None else check_count("bandwidth", bandwidth)
    )
    if reach > max(count // 4, 2):
        raise ValueError(f"bandwidth={reach} is more than a quarter of the {count} periods.")
    # A flat-topped kernel is the difference of two triangles.
    wide, narrow = bartlett_rows(scores, 2 * reach), bartlett_rows(scores, reach)
    values = np.maximum(np.linalg.eigvalsh(2 * wide.T @ wide - narrow.T @ narrow) / count, 0)
    statistic = float(np.sum(np.cumsum(scores, axis=0) ** 2)) / count**2
    terms = 1 / (np.pi * np.arange(1, _TERMS + 1)) ** 2
    squares = np.random.default_rng(random_state).chisquare(1, (N_DRAWS, len(values), _TERMS))
    draws = (squares @ terms + 1 / 6 - terms.sum()) @ values
    return Verdict(statistic, share_above(statistic, draws), "the mean moves")
