"""How the variants have done on a series, and what the series of a panel share of that.

Each variant's prior weight is learnt from all series, by empirical Bayes with a few steps of the EM
algorithm. A series with clear errors of its own overrules it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, sorted_quantiles
from ..._core.component import Immutable
from .errors import LeadErrors, along_leads
from .seasonality import ADJUSTMENTS
from .variants import N_VARIANTS

_SHARPNESS = 3.0  # with 25 independent errors, a variant with 5% more loss has half the weight
_ROUNDS = 3
_FEWEST_SERIES = 3  # in a common series


class Record(NamedTuple):
    """Of one series. `losses` is (leads, variants of its adjustments)."""

    adjustments: tuple[str, ...]
    losses: Array
    counts: Array  # of independent errors, at each lead

    @property
    def places(self) -> Array:
        """Of its variants, among all that there are."""
        starts = [ADJUSTMENTS.index(name) * N_VARIANTS for name in self.adjustments]
        return np.add.outer(starts, np.arange(N_VARIANTS)).ravel()

    def weights(self, priors: Array | None = None) -> Array:
        """Each prior, times a power of the variant's loss (Stock and Watson 2004)."""
        ratios = self.losses.min(axis=1, keepdims=True) / self.losses
        weights = ratios ** (_SHARPNESS * np.sqrt(self.counts[:, None]))
        if priors is not None:
            weights *= along_leads(priors, 2 ** np.arange(len(weights)))[:, self.places]
        return weights / weights.sum(axis=1, keepdims=True)


class Common(NamedTuple):
    """The usual value of a panel's series in each period, with each over its own mean."""

    first: int  # the number of the first period
    values: Array

    @classmethod
    def of(cls, series: list[tuple[int, Array]], width: int) -> "Common | None":
        """From each series' first number and values. It keeps the latest `width` periods."""
        series = [(first, y) for first, y in series if np.nanmin(y) >= 0 and np.nanmax(y) > 0]
        if len(series) < _FEWEST_SERIES:
            return None
        stop = max(first + len(y) for first, y in series)
        start = max(min(first for first, _ in series), stop - width)
        table = np.full((stop - start, len(series)), np.nan)
        for column, (first, y) in zip(table.T, series, strict=True):
            kept = y[max(start - first, 0) :] / np.nanmean(y)
            column[max(first - start, 0) :][: len(kept)] = kept
        limits = np.hsplit(sorted_quantiles(table, [0.1, 0.9]), 2)
        counts = (~np.isnan(table)).sum(axis=1)
        sums = np.nansum(np.clip(table, *limits), axis=1)
        return cls(start, sums / np.where(counts >= _FEWEST_SERIES, counts, np.nan))


@dataclass(frozen=True, eq=False)
class SmootherPool(Immutable):
    common: Common | None = None
    priors: Array | None = None  # (leads, all variants)
    errors: LeadErrors | None = None
    n_series: int = 0

    def taught_by(self, results: list[tuple[Record, LeadErrors]]) -> "SmootherPool":
        results = [(record, errors) for record, errors in results if errors.counts.any()]
        if len(results) < 2:
            return SmootherPool(self.common)
        records, errors = zip(*results, strict=True)
        leads = 2 ** np.arange(max(len(record.counts) for record in records))
        priors, size = None, len(ADJUSTMENTS) * N_VARIANTS
        for _ in range(_ROUNDS):
            means, offered = np.zeros((len(leads), size)), np.zeros(size)
            for record in records:  # in units of an equal weight, where a series has the variant
                weights = along_leads(record.weights(priors), leads)
                means[:, record.places] += weights * weights.shape[1]
                offered[record.places] += 1
            # Two more series that have no preference, and a floor, let any variant come back.
            priors = (means + 2) / (offered + 2) + 0.1
        log_sizes = np.median([each.log_sizes_at(leads) for each in errors], axis=0)
        shapes = np.median([along_leads(each.shapes, leads) for each in errors], axis=0)
        typical = LeadErrors(log_sizes, shapes, np.zeros(len(leads)))
        return SmootherPool(self.common, priors, typical, len(results))
