"""What a test returns."""

from typing import NamedTuple

from .._core.arrays import Array

N_DRAWS = 1999  # under the null hypothesis; they fix a p-value near 0.05 to within 0.005


class Verdict(NamedTuple):
    """A test's statistic, its p-value, and what a small p-value is evidence of."""

    statistic: float
    pvalue: float
    alternative: str


def share_above(statistic: float, draws: Array) -> float:
    """The statistic counts as one more draw, so that the share is never zero."""
    return float((1 + (draws >= statistic * (1 - 1e-12)).sum()) / (1 + len(draws)))
