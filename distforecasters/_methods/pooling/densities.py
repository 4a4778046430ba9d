"""A pool of densities: a season, a typical shape, and the errors of each way to smooth."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._combination.weights import FEWEST_PERIODS
from ..._core.arrays import Array
from ..._core.component import fresh
from ..._core.context import Context
from ..._members.smoothing.cdf_grid import POOLED_KERNEL, cdf_grid_for
from ..._members.smoothing.member import Smoothing
from ..._members.smoothing.variants import PooledStatistics, standard_shapes
from ..._panel.pooling import Excerpt, Run, evenly
from .coherence import Trends
from .curves import common_season

_TEACHERS = 60  # series; each costs a fit of the smoothing


@dataclass(frozen=True, eq=False)
class DensityPool:
    statistics: PooledStatistics
    trends: Trends

    @property
    def season(self) -> int | None:
        return self.statistics.period

    @classmethod
    def learn(cls, series: list[Excerpt], run: Run) -> "DensityPool":
        teachers = evenly(series, _TEACHERS)
        shapes = run(_shape, teachers)
        statistics = PooledStatistics(common_season(series, run), np.median(shapes, axis=0))
        grams = [g for g in run(partial(_grams, statistics), teachers) if g is not None]
        grams = [g for g in grams if g.shape == grams[-1].shape]
        statistics = statistics._replace(grams=np.mean(grams, axis=0) if grams else None)
        return cls(statistics, Trends.learn(series, statistics.period))


def _smoothing(series: Excerpt, statistics: PooledStatistics | None) -> Smoothing:
    source = series.kind.source(fresh(POOLED_KERNEL))
    assert source is not None
    return Smoothing(cdf_grid_for(source), "auto", statistics)


def _shape(series: Excerpt) -> Array:
    smoothing = _smoothing(series, None)
    smoothing.cdf_grid.source.fit(series.values)
    return standard_shapes(smoothing.past(series.values, np.zeros(1)).quantiles).mean(axis=0)


def _grams(statistics: PooledStatistics, series: Excerpt) -> Array | None:
    context, targets = Context(series.kind, statistics.period), series.kind.targets(series.values)
    if len(targets[0].periods) < FEWEST_PERIODS:
        return None
    trials = _smoothing(series, statistics).try_variants(series.values, context, targets)[1]
    return np.array([trials[0].gram, trials[-1].gram])
