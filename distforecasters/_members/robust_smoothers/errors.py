"""The size and the shape of errors at each lead, and how those lean on a panel's."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import logit

from ..._calibration.quantile_functions import LEVELS
from ..._core.arrays import Array
from ..._core.interpolation import interpolate_rows

# Logistic errors with a mean absolute value of about 1: their tails suit most series.
_LOGISTIC_SCALE = 0.69
_LOGISTIC = _LOGISTIC_SCALE * logit(LEVELS)
_BLUR = 1.2  # levels, a fifth of a deviation: the density of a few errors would be ragged
_SHAPE_PRIOR, _SIZE_PRIOR = 15, 10  # independent errors, for which each prior counts
_HALF_PANEL = 4  # series, with which a panel's errors count for half
_BIAS_KEPT = 0.5  # of the median error
_GROWTH = 0.1, 1.0  # the least and the greatest power of the lead, past the last one tested
_WALK = 0.9  # the error of one step, over the size of changes, while none is measured


def winsorised_means(sizes: Array, weights: Array, limit: float) -> Array:
    """Of each column, in which no size counts for more than `limit` times the result."""
    shares = weights / (weights.sum(axis=0) + 1e-300)
    plain = means = (shares * sizes).sum(axis=0)
    for _ in range(8):
        means = (shares * np.minimum(sizes, limit * means + plain / 100)).sum(axis=0)
    return means


def along_leads(table: Array, steps: Array) -> Array:
    """A row for each step, from a row for each of the leads 1, 2, 4 and so on."""
    places = np.minimum(np.log2(steps), len(table) - 1)
    below = places.astype(int)
    above = np.minimum(below + 1, len(table) - 1)
    return table[below] + (places - below)[..., None] * (table[above] - table[below])


class LeadErrors(NamedTuple):
    """Each array has a row for each of the leads 1, 2, 4 and so on."""

    log_sizes: Array
    shapes: Array  # quantiles, in units of the size
    counts: Array  # of independent errors

    @classmethod
    def of(cls, errors: Array, weights: Array, counts: Array) -> "LeadErrors":
        """From errors (origins, leads), which are 0 where they have no weight."""
        sizes, leads = winsorised_means(np.abs(errors), weights, 4), np.arange(len(counts))
        shapes, known = np.tile(_LOGISTIC, (len(leads), 1)), sizes > 0
        if not known.any():
            return cls(np.log(_WALK * 2 ** (leads / 2)), shapes, 0 * counts)
        sizes = np.maximum.accumulate(np.interp(leads, leads[known], sizes[known]))
        for k in leads[known]:
            used = weights[:, k] > 0
            shapes[k] = _quantiles(errors[used, k] / sizes[k], weights[used, k])
        return cls(np.log(sizes), shapes, counts)

    def log_sizes_at(self, steps: Array) -> Array:
        sizes, span = self.log_sizes, min(len(self.log_sizes) - 1, 2)
        power = np.clip((sizes[-1] - sizes[-1 - span]) / np.log(2**span), *_GROWTH) if span else 0.6
        beyond = np.maximum(np.log(steps / 2 ** (len(sizes) - 1)), 0)
        return along_leads(sizes[:, None], steps)[..., 0] + power * beyond

    def shrunk(self, panel: "LeadErrors | None", n_series: int) -> "LeadErrors":
        """Toward the panel's, and toward logistic errors; and wider, as they are estimates."""
        leads, counts = 2 ** np.arange(len(self.counts)), self.counts[:, None]
        prior, log_sizes = _LOGISTIC, self.log_sizes
        if panel is not None:
            trust = n_series / (n_series + _HALF_PANEL)
            prior = prior + trust * (along_leads(panel.shapes, leads) - prior)
            share = trust * _SIZE_PRIOR / (_SIZE_PRIOR + self.counts)
            log_sizes = log_sizes + share * (panel.log_sizes_at(leads) - log_sizes)
        shapes = (counts * self.shapes + _SHAPE_PRIOR * prior) / (counts + _SHAPE_PRIOR)
        shapes -= (1 - _BIAS_KEPT) * shapes[:, [len(LEVELS) // 2]]
        return LeadErrors(log_sizes, shapes * (1 + 1 / (counts + 3)), self.counts)

    def quantiles(self, steps: Array) -> Array:
        return np.exp(self.log_sizes_at(steps))[..., None] * along_leads(self.shapes, steps)


def _quantiles(errors: Array, weights: Array) -> Array:
    """As far out as the errors show them, and then on as logistic ones run."""
    order = np.argsort(errors)
    shares = weights[order] / weights.sum()
    edge = min(shares @ shares, 0.5)
    inside = np.clip(LEVELS, edge, 1 - edge)
    found = interpolate_rows(inside, np.cumsum(shares) - shares / 2, errors[order])[0]
    departures = found - _LOGISTIC_SCALE * logit(inside)
    return np.sort(_LOGISTIC + gaussian_filter1d(departures, _BLUR, mode="nearest"))
