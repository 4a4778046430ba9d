"""Moderated variances (Smyth 2004): with few periods, the cells of a curve share theirs."""

from dataclasses import replace

import numpy as np
from scipy.special import digamma, polygamma

from .._core.predictions import Pointwise

_ENOUGH = 60  # degrees of freedom, which fix a deviation to within a tenth
_FEWEST_CELLS = 4


def moderated(forecast: Pointwise, freedom: int) -> Pointwise:
    """Each row's variances move toward their mean as far as chance may have set them apart."""
    variance = forecast.variance
    if not 0 < freedom < _ENOUGH or variance.shape[1] < _FEWEST_CELLS:
        return forecast
    is_uncertain = variance > 1e-18 * variance.max(axis=1, keepdims=True)
    counts = np.maximum(is_uncertain.sum(axis=1, keepdims=True), 2)
    logs = np.log(np.where(is_uncertain, variance, 1))
    centres = logs.sum(axis=1, keepdims=True) / counts
    spreads = (is_uncertain * (logs - centres) ** 2).sum(axis=1, keepdims=True) / (counts - 1)
    excess = np.maximum(spreads - polygamma(1, freedom / 2), 1e-9)
    prior_freedom = (1 + np.sqrt(1 + 2 * excess)) / excess  # inverts the trigamma function, nearly
    biases = [digamma(each / 2) - np.log(each / 2) for each in (freedom, prior_freedom)]
    common = np.minimum(
        np.exp(centres - biases[0] + biases[1]), variance.sum(1, keepdims=True) / counts
    )
    shares = is_uncertain * prior_freedom / (prior_freedom + freedom)
    return replace(forecast, variance=variance + shares * (common - variance))
