"""A pool of curves: a season, priors for one regression, and how much else each series needs."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core.arrays import Array, column_means, observed_rows
from ..._rows.completion import Completion
from ..._sktime.pooling import Excerpt, Run, evenly
from ...dynamics import VAR, KernelRegression
from ...dynamics._likes import N_OWN_TERMS
from ...dynamics._recent import Window
from ...dynamics._seasonal import Portraits, SeasonalRegression, Shared, plain_priors
from ...reducers import FPCA
from ..curve.blend import Blend
from ..curve.models import CellModel, ScoreModel
from .coherence import Trends

_VOTERS, _PORTRAITS, _TRIALS = 40, 60, 12  # series; more would hardly change the result
_QUORUM = 0.3  # of the series, which must show a season for all to be given it
_FEWEST_TRIAL_ROWS = 16  # with fewer, no model of one series alone can win
_WEIGHTS = np.linspace(0, 1, 11)
_WORTH_THE_TIME = 0.04  # the gain in absolute error for which each series gets its own model too


@dataclass(frozen=True, eq=False)
class CurvePool:
    shared: Shared
    weight: float  # of the pooled regression beside a series' own model
    suffices: bool  # whether that regression alone is about as good
    trends: Trends

    @classmethod
    def learn(cls, series: list[Excerpt], run: Run) -> "CurvePool":
        series = [each._replace(values=_complete(each)) for each in series]
        period = agreed(run(_own_period, evenly(series, _VOTERS)))
        products = run(partial(_products, period), series)
        if len({len(each) for each in products}) > 1:  # their drivers differ
            own = np.r_[:N_OWN_TERMS, -1]
            products = [each[own][:, own] for each in products]
        shared = Shared(period, plain_priors(len(products[0]) - 1).learnt(np.array(products)))

        season, width = Window.of(period).season_lag, series[-1].values.shape[1]
        long = [s for s in series if len(s.values) > season + 1 and s.values.shape[1] == width]
        if drawn := run(partial(_portrait, shared), evenly(long, _PORTRAITS)):
            portraits = Portraits(*map(np.array, zip(*drawn, strict=True)))
            shared = Shared(period, shared.priors, portraits)
        tried = [s for s in series if observed_rows(s.values).sum() >= _FEWEST_TRIAL_ROWS]
        losses = run(partial(_losses, shared), evenly(tried, _TRIALS))
        mean = np.mean(losses, axis=0) if losses else 1 - _WEIGHTS
        suffices = bool(mean[-1] - mean.min() < _WORTH_THE_TIME)
        return cls(shared, float(_WEIGHTS[mean.argmin()]), suffices, Trends.learn(series, period))


def agreed(periods: list[int | None]) -> int | None:
    """The season that enough series show."""
    votes = Counter(period for period in periods if period).most_common(1)
    needed = max(_QUORUM * len(periods), min(len(periods), 2))
    return votes[0][0] if votes and votes[0][1] >= needed else None


def _complete(series: Excerpt) -> Array:
    partial_rows = np.isnan(series.values).any(axis=1) & observed_rows(series.values)
    if not partial_rows.any():
        return series.values
    return Completion.learn(series.values, np.arange(series.values.shape[1]))[1]


def _own_period(series: Excerpt) -> int | None:
    return SeasonalRegression().own_period(series.values, series.X)


def _products(period: int | None, series: Excerpt) -> Array:
    return SeasonalRegression(Shared(period)).products(series.values, series.X)


def _portrait(shared: Shared, series: Excerpt) -> tuple[Array, Array, float]:
    regression, season = SeasonalRegression(shared), Window.of(shared.period).season_lag
    regression.fit(series.values, series.X)
    rows = series.values[-8 * season :]
    phases = (series.first + len(series.values) - np.arange(len(rows), 0, -1)) % season
    unit, shape = np.nanstd(rows) or 1.0, column_means(rows)
    seasons = np.array([column_means(rows[phases == phase] - shape) for phase in range(season)])
    return (
        (shape - shape.mean()) / unit,
        seasons / unit,
        np.sqrt(regression.variance_.mean()) / unit,
    )


def _losses(shared: Shared, series: Excerpt) -> Array:
    """For each weight, the log of the blend's absolute error on rows that neither model saw."""
    rows, X, errors = series.values, series.X, []
    seen = np.flatnonzero(observed_rows(rows))
    start, grid = seen[-min(len(seen) // 4, 40)], np.linspace(0, 1, rows.shape[1])
    own = Blend(ScoreModel(FPCA(), VAR(), True), CellModel(KernelRegression()))
    for model in own, CellModel(SeasonalRegression(shared, series.first)):
        state = model.fit(rows[:start], grid, X[:start])[0]
        errors.append(rows[start:] - model.track(rows[start:], X[start:], state)[1].mean)
    blends = errors[0] + _WEIGHTS[:, None, None] * (errors[1] - errors[0])
    sizes = np.nanmean(np.abs(blends), axis=(1, 2))
    return np.log(sizes + 1e-3 * sizes.max() + 1e-300)
