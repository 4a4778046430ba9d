"""The pools for panels of curves and of densities.

`CurvePool` learns a common season, priors for a seasonal regression, and that regression's prior
weight beside a series' own members. The priors come from the series themselves, by empirical Bayes
(Efron and Morris 1973). `DensityPool` learns a common season, a typical shape, and the errors of
each variant of exponential smoothing.
"""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.completion import Completion
from .._base.member import Context, with_seasons
from .._numerics.arrays import Array, column_means, observed_rows
from .._numerics.weights import FEWEST_PERIODS, error_products, weigh
from .._papers.functional_ar import ScorePipeline, WholeCurves
from ..dynamics import VAR, KernelRegression
from ..dynamics._regression.features import Window
from ..dynamics._regression.seasonal import (
    PooledStatistics,
    SeasonalProfiles,
    SeasonalRegression,
    plain_priors,
)
from ..dynamics._regression.similar_days import N_OWN_FEATURES
from ..reducers import FPCA
from .combination import Candidate
from .curves import FEWEST_OWN, CurveCandidates
from .members.linear_filters import Variant
from .members.smoothing import Smoothing
from .members.smoothing_variants import SmoothingStatistics, pooled_cdf_grid, standard_shapes
from .pooling import Excerpt, Pool, Run, Trends, evenly

# The numbers of series used for the season, the profiles and the hold-out tests; more would hardly
# change the result.
_VOTERS, _PROFILES, _TRIALS = 40, 60, 12
_QUORUM = 0.3  # the share of the series that must show a season for all to be given it
_HELD_BACK = 40  # a test holds out at most this many periods, and at most a quarter
# Each series also gets its own members if they cut the absolute error by this share.
_WORTH_THE_TIME = 0.04


@dataclass(frozen=True, eq=False)
class CurvePool(Pool):
    """What a panel of curves shares: a seasonal regression's priors, its weight, and trends."""

    statistics: PooledStatistics
    weight: float  # the pooled regression's prior weight, beside a series' own members
    suffices: bool  # whether that regression alone is about as good
    trends: Trends

    @property
    def season(self) -> int | None:  # type: ignore[override]
        return self.statistics.period

    def suffices_for(self, season: int | None) -> bool:
        """Return whether a series with this season can do without members of its own."""
        return self.suffices and (season is None or bool(self.season and season % self.season == 0))

    @classmethod
    def learn(cls, series: list[Excerpt], run: Run) -> "CurvePool":
        series = [each._replace(values=_complete(each)) for each in series]
        period = common_season(series, run)
        products = run(partial(_products, period), series)
        if len({len(each) for each in products}) > 1:  # their drivers differ
            own = np.r_[:N_OWN_FEATURES, -1]
            products = [each[own][:, own] for each in products]
        priors = plain_priors(len(products[0]) - 1).learnt(np.array(products))
        statistics = PooledStatistics(period, priors)
        season, width = Window.of(period).season_lag, series[-1].values.shape[1]
        long = [s for s in series if len(s.values) > season + 1 and s.values.shape[1] == width]
        if drawn := run(partial(_profile, statistics), evenly(long, _PROFILES)):
            profiles = SeasonalProfiles(*map(np.array, zip(*drawn, strict=True)))
            statistics = PooledStatistics(period, priors, profiles)
        tried = [s for s in series if observed_rows(s.values).sum() >= FEWEST_OWN]
        errors = run(partial(_trial_errors, statistics), evenly(tried, _TRIALS))
        return cls(statistics, *_weight_and_sufficiency(errors), Trends.learn(series, period))


def common_season(series: list[Excerpt], run: Run) -> int | None:
    """Return the most common seasonal period, or None if too few of the series show it."""
    seasons = run(_own_season, evenly(series, _VOTERS))
    votes = Counter(season for season in seasons if season).most_common(1)
    needed = max(_QUORUM * len(seasons), min(len(seasons), 2))
    return votes[0][0] if votes and votes[0][1] >= needed else None


def _own_season(series: Excerpt) -> int | None:
    return with_seasons(Context(series.kind), series.kind, series.values, series.X).season


def _complete(series: Excerpt) -> Array:
    """Return the series' curves with the gaps in partly observed rows filled."""
    partial_rows = np.isnan(series.values).any(axis=1) & observed_rows(series.values)
    if not partial_rows.any():
        return series.values
    return Completion.learn(series.values, np.arange(series.values.shape[1]))[1]


def _products(period: int | None, series: Excerpt) -> Array:
    return SeasonalRegression(PooledStatistics(period)).products(series.values, series.X)


def _profile(statistics: PooledStatistics, series: Excerpt) -> tuple[Array, Array, float]:
    """Return a series' centred mean curve, seasonal effects and error, in standard deviations."""
    regression, season = SeasonalRegression(statistics), Window.of(statistics.period).season_lag
    regression.fit(series.values, series.X)
    rows = series.values[-8 * season :]
    phases = (series.first + len(series.values) - np.arange(len(rows), 0, -1)) % season
    unit, shape = np.nanstd(rows) or 1.0, column_means(rows)
    seasons = np.array([column_means(rows[phases == phase] - shape) for phase in range(season)])
    error = np.sqrt(regression.variance_.mean())
    return (shape - shape.mean()) / unit, seasons / unit, error / unit


def _trial_errors(statistics: PooledStatistics, series: Excerpt) -> Array:
    """Return scaled hold-out errors (periods, 2, points) of the own members, then of the pool."""
    rows, X = series.values, series.X
    seen = np.flatnonzero(observed_rows(rows))
    held_back = seen[-min(len(seen) // 4, _HELD_BACK) :]
    past, later = slice(held_back[0]), slice(held_back[0], None)
    given = Context(series.kind, statistics.period)
    context = with_seasons(given, series.kind, rows[past], X[past])
    main = Candidate("main", ScorePipeline(FPCA(), VAR(), True))
    candidates = CurveCandidates(main, [], Candidate("kernel", WholeCurves(KernelRegression())))
    own, errors = candidates.combination(rows[past], context), []
    near = series.kind.targets(rows[past])[:1]
    for member in own, WholeCurves(SeasonalRegression(statistics, series.first)):
        state = member.cross_validate(rows[past], X[past], context, near).state
        forecast: Any = member.track(rows[later], X[later], state)[1]
        errors.append(rows[later] - forecast.mean)
    both = np.stack(errors, axis=1)[held_back - held_back[0]]
    return both / (np.abs(both).mean() or 1.0)


def _weight_and_sufficiency(errors: list[Array]) -> tuple[float, bool]:
    """Return the pooled regression's weight, and whether it alone is nearly as good as the mix."""
    if not errors:
        return 1.0, True
    products = np.concatenate([error_products(each) / each.shape[2] for each in errors])
    ages = np.concatenate([np.arange(-len(each), 0) for each in errors])
    weights = weigh(products[np.argsort(ages, kind="stable")], np.ones(2))
    sizes = [[np.abs(each[:, 1]).mean(), np.abs(weights @ each).mean()] for each in errors]
    alone, combined = np.log(np.array(sizes) + 1e-3).mean(axis=0)
    return float(weights[1]), bool(alone - combined < _WORTH_THE_TIME)


_TRAINING_SERIES = 60  # at most; each costs a fit of the smoothing


@dataclass(frozen=True, eq=False)
class DensityPool(Pool):
    """What a panel of densities shares: statistics for exponential smoothing, and trends."""

    statistics: SmoothingStatistics
    trends: Trends

    @property
    def season(self) -> int | None:  # type: ignore[override]
        return self.statistics.period

    @classmethod
    def learn(cls, series: list[Excerpt], run: Run) -> "DensityPool":
        training = evenly(series, _TRAINING_SERIES)
        shapes = run(_shape, training)
        statistics = SmoothingStatistics(common_season(series, run), np.median(shapes, axis=0))
        if tested := [each for each in run(partial(_grams, statistics), training) if each]:
            variants = tested[-1][0]
            grams = np.mean([grams for own, grams in tested if own == variants], axis=0)
            statistics = statistics._replace(grams=grams, variants=variants)
        return cls(statistics, Trends.learn(series, statistics.period))


def _smoothing(series: Excerpt, statistics: SmoothingStatistics | None) -> Smoothing:
    return Smoothing(pooled_cdf_grid(series.kind), "auto", statistics)


def _shape(series: Excerpt) -> Array:
    """Return a series' mean standardised quantile function."""
    smoothing = _smoothing(series, None)
    smoothing.cdf_grid.source.fit(series.values)
    return standard_shapes(smoothing.past(series.values, np.zeros(1)).quantiles).mean(axis=0)


def _grams(statistics: SmoothingStatistics, series: Excerpt) -> tuple[list[Variant], Array] | None:
    """Return the variants and their near and far error products; None for a short series."""
    context, targets = Context(series.kind, statistics.period), series.kind.targets(series.values)
    if len(targets[0].periods) < FEWEST_PERIODS:
        return None
    smoothing = _smoothing(series, statistics)
    trials = smoothing.try_variants(series.values, context, targets[:1] + targets[1:3][-1:])[1]
    return smoothing.variants, np.array([trials[0].gram, trials[-1].gram])
