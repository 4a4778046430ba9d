"""Estimate how the rate of recurrent spikes varies by column, time of day and weekday.

Each of the three has a factor on the common rate. A factor is the posterior mean over random
histograms of several widths, with Dirichlet priors, and over the hypothesis that the rate does not
vary. A few spikes therefore leave it near 1, and no number of spikes brings it to 0.
"""

import numpy as np
from scipy.special import gammaln, softmax

from ..._base.timeline import Timeline, calendar_of, clock_times
from ..._numerics.arrays import Array

_QUARTERS = 96  # the quarter hours of a day
_PRIOR_SPIKES = np.array([[1.0], [4.0], [16.0], [64.0]])  # the Dirichlet priors' weights, in spikes
_PRIOR_ODDS = 0.1  # the odds that the rate varies, before any spike is seen


def times_of_week(timeline: Timeline, positions: Array) -> Array:
    """Return each period's quarter hour of the week, or 0 without a daily or weekly cycle."""
    if not calendar_of(timeline).short:
        return np.zeros(len(positions), int)
    clock = clock_times(timeline, positions)
    return np.asarray(clock.dayofweek * _QUARTERS + clock.hour * 4 + clock.minute // 15)


def rates_by_time(times: Array, spikes: Array, seen: Array) -> Array:
    """Return the relative rate in each quarter hour of the week, from the counts of each row."""
    spikes, seen = (
        np.bincount(times, counts, 7 * _QUARTERS).reshape(7, -1) for counts in (spikes, seen)
    )
    by_day, by_quarter = (relative_rates(spikes.sum(axis), seen.sum(axis)) for axis in (1, 0))
    rates = np.outer(by_day, by_quarter)
    return rates.ravel() / np.average(rates, weights=seen)


def relative_rates(spikes: Array, seen: Array) -> Array:
    """Return each slot's rate over the common rate, from its counts of spikes and of all values."""
    slots, total = np.arange(len(seen)), spikes.sum()
    rates, evidence = [], []
    for width in (2**power for power in range((len(seen) // 2).bit_length())):
        for shift in {0, width // 2}:
            bins = (slots + shift) // width
            shares = np.maximum(np.bincount(bins, seen) / seen.sum(), 1e-12)
            counts, prior = np.bincount(bins, spikes), _PRIOR_SPIKES * shares
            rates.extend(((counts + prior) / (total + _PRIOR_SPIKES) / shares)[:, bins])
            # The log Bayes factor of the Dirichlet-multinomial against the common rate.
            terms = gammaln(counts + prior) - gammaln(prior) - counts * np.log(shares)
            norms = gammaln(total + _PRIOR_SPIKES) - gammaln(_PRIOR_SPIKES)
            evidence.extend(terms.sum(axis=1) - norms[:, 0])
    weights = softmax([np.log(max(len(rates), 1) / _PRIOR_ODDS), *evidence])
    return weights @ np.array([np.ones(len(seen)), *rates])
