"""A pool of densities: a season, a typical shape, and the errors of each way to smooth."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.component import fresh
from ..._sktime.pooling import Excerpt, Run, evenly
from ..smoothing.canvas import POOLED_KERNEL, canvas_for
from ..smoothing.engine import SmoothingEngine
from ..smoothing.variants import Lessons, standard_shapes
from .coherence import Trends
from .curves import agreed

_TEACHERS = 60  # series; each costs two fits of the smoothing


@dataclass(frozen=True, eq=False)
class DensityPool:
    lessons: Lessons
    trends: Trends

    @classmethod
    def learn(cls, series: list[Excerpt], run: Run) -> "DensityPool":
        teachers = evenly(series, _TEACHERS)
        periods, shapes = zip(*run(_season_and_shape, teachers), strict=True)
        lessons = Lessons(agreed(list(periods)), np.median(shapes, axis=0))
        grams = [g for g in run(partial(_grams, lessons), teachers) if g is not None]
        grams = [g for g in grams if g.shape == grams[-1].shape]
        lessons = lessons._replace(grams=np.mean(grams, axis=0) if grams else None)
        return cls(lessons, Trends.learn(series, lessons.period))


def _smoothing(series: Excerpt, lessons: Lessons | None) -> SmoothingEngine:
    source = series.kind.source(fresh(POOLED_KERNEL))
    assert source is not None
    return SmoothingEngine(canvas_for(source), "auto", lessons)


def _season_and_shape(series: Excerpt) -> tuple[int | None, Array]:
    engine = _smoothing(series, None)
    past = engine.survey(series.values)
    return engine.period, standard_shapes(past.quantiles).mean(axis=0)


def _grams(lessons: Lessons, series: Excerpt) -> Array | None:
    trials = _smoothing(series, lessons).learn(series.values)[1]
    return np.array([trials[0].gram, trials[-1].gram]) if trials else None
