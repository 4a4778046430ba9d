"""The in-sample forecast of a series' first period, which has no past.

A state-space model forecasts that period from its initial distribution. A smoother or a baseline
starts from the period itself, which would look like a perfect forecast. Such a forecast is replaced
by the unconditional distribution of a period. By the law of total probability, that is the mixture
of the one-step forecasts of the later periods.
"""

import numpy as np

from .._base.backtest import Targets
from .._base.member import Engine
from .._numerics.arrays import UNBOUNDED, Array, golden_fractions, observed_rows, sorted_quantiles
from .._numerics.densities import Densities
from .._numerics.predictions import Pointwise, Prediction, concatenate
from .drivers import mixed

_MIXED_PERIODS = 24  # enough to give the spread between periods to about 15%
# A forecast rests on its own row if it follows more than this share of a change in that row. A
# smaller move may come from simulation error, or from a grid that all rows share.
_LEVERAGE = 0.1
_LEVELS = np.array([0.1, 0.5, 0.9])  # the quantiles by which distributions are compared


def without_foresight(
    past: Prediction, periods: Array, engine: Engine, rows: Array, X: Array
) -> Prediction:
    """Return the engine's hindcasts `past` of `periods`, replacing any that saw the first row.

    Only the first observed period, and missing periods before it, can have done so.
    """
    seen = np.flatnonzero(observed_rows(rows))
    count = np.searchsorted(periods, seen[0], "right") if len(seen) > 1 else 0
    if not count or not _foresees(engine, rows, X, seen):
        return past
    later = seen[min(2, len(seen) - 1) :]  # the second period's forecast repeats the first row
    if len(later) > _MIXED_PERIODS:
        places = golden_fractions(np.arange(_MIXED_PERIODS)) * len(later)
        later = later[np.unique(places.astype(int))]
    first = _pooled(engine.hindcast(rows, X, Targets(later)))[np.zeros(count, dtype=int)]
    return first if count == len(periods) else concatenate([first, past[count:]])


def _foresees(engine: Engine, rows: Array, X: Array, seen: Array) -> bool:
    """Return whether the first row's forecast moves when the most different row takes its place."""
    target, swapped = Targets(seen[:1]), rows.copy()
    before = engine.hindcast(rows, X, target)
    is_density = isinstance(before, Densities)
    outlines = sorted_quantiles(rows[seen], _LEVELS) if is_density else rows[seen]
    distances = np.nansum(np.abs(outlines - outlines[0]), axis=1)
    swapped[seen[0]] = rows[seen[distances.argmax()]]
    after = engine.hindcast(swapped, X, target)
    move = after.ppf(_LEVELS) - before.ppf(_LEVELS) if is_density else after.mean - before.mean
    return bool(np.abs(move).sum() > _LEVERAGE * distances.max())


def _pooled(forecasts: Prediction) -> Prediction:
    """Return the equally weighted mixture of the rows of a forecast, as one row."""
    pooled = mixed([forecasts[[row]] for row in range(len(forecasts))], UNBOUNDED)
    if isinstance(forecasts, Densities) or isinstance(pooled, Densities):
        return pooled
    # A forecast without calibration stays so, since it is joined to others of its kind.
    cells = None if forecasts.distributions is None else pooled.distributions
    # The exact mean keeps the heights of a density integrating to 1.
    return Pointwise(forecasts.mean.mean(axis=0, keepdims=True), pooled.variance, cells)
