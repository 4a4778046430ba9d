"""The contract of a member: a model that forecasts rows, and can be combined with other models.

A forecaster searches the series for seasons once, and hands the result to every `Member` in a
`Context`. Each member fits itself and reports out-of-sample forecasts, from which its weight in the
combination is estimated. A `Wrapper` adds a step around another member. An `Engine` is the
outermost wrapper, and the only member that a forecaster calls directly.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from .._numerics.arrays import Array, Bounds, column_means, observed_rows
from .._numerics.predictions import Prediction, concatenate
from .backtest import N_REFITS, RoughTargets, Targets, Validation, refit_origins, rolling_origins
from .component import Component, Immutable
from .rows import RowKind, Rows
from .seasons import (
    FEWEST_CYCLES,
    SeasonalPattern,
    SeasonalPeriods,
    cycles_to_try,
    find_season,
    is_automatic,
    stated_periods,
)

_SEARCHED_ROWS = 1500  # a season is sought in this many latest rows: four years of days
# Further cycles are sought in this many repeats of the longest calendar cycle, or this many rows.
_SEARCHED_YEARS, _UNDATED_ROWS = 8, 20_000
_LARGEST_BATCH = 64  # origins whose states are held at once
_PRETRAINED_TESTS = 12  # errors that correct the scale of a pretrained member which runs alone
_NEXT = np.ones(1, dtype=int)  # the steps of a one-step forecast


@dataclass(frozen=True, eq=False)
class Context(Immutable):
    """The facts about a series that are determined once per fit, and given to every member.

    The forecaster builds the context, and passes it to `Member.fit`. A member only reads it.

    Attributes
    ----------
    season : int or None
        The seasonal period, in rows, or None if no season was found.
    saves_memory : bool
        Whether the series belongs to a very large panel. If so, the member should not store large
        arrays that it can compute again.
    cycles : tuple of float
        Further periods over which the series has a smooth seasonal pattern, such as 365.25 for
        daily rows whose season is 7.
    date_cycles : tuple of float, or None
        The numbers of rows in a day, a week and a year, or None if the rows have no dates. Cycles
        under two rows are left out, as is a day or a week that is not a whole number of rows.

    Examples
    --------
    This member repeats the curve of one season earlier, or the latest curve if there is no season.

    >>> import numpy as np
    >>> from distforecasters.members import Member, Pointwise
    >>> class SeasonalNaive(Member):
    ...     def fit(self, rows, X, context):
    ...         self.lag_ = context.season or 1
    ...         return self.observe(rows, X)
    ...
    ...     def observe(self, rows, X, state=None):
    ...         state = np.zeros((self.lag_, rows.shape[1])) if state is None else state
    ...         for row in rows:
    ...             state = np.vstack([state[1:], np.where(np.isnan(row), state[0], row)])
    ...         return state
    ...
    ...     def forecast(self, state, steps, X):
    ...         mean = state[(steps - 1) % self.lag_]
    ...         return Pointwise(mean, np.ones_like(mean) + (steps[:, None] - 1) // self.lag_)
    """

    _kind: RowKind
    season: int | None = None
    saves_memory: bool = False
    cycles: tuple[float, ...] = ()
    _calendar: tuple[float, ...] = ()
    date_cycles: tuple[float, ...] | None = None

    @property
    def kind(self) -> RowKind:
        """The `RowKind`, which chooses the periods for out-of-sample tests and defines the loss."""
        return self._kind

    @property
    def observations(self) -> str:
        """What a row holds: "curves", "densities" or "samples"."""
        return self.kind.name

    @property
    def grid(self) -> Array | None:
        """The grid points that the columns stand for, or None for samples."""
        return self.kind.grid.points if self.kind.is_pointwise else None

    @property
    def bounds(self) -> Bounds:
        """The lower and upper limits of a curve's values, or of a distribution's variable.

        If the forecaster has transformed the values, the limits are on the transformed scale.
        """
        return self.kind.bounds

    @property
    def calendar(self) -> tuple[float, ...]:
        """All cycle lengths that the dates or the periodogram suggest, even without a pattern."""
        return self._calendar

    def period_for(self, sp: SeasonalPeriods) -> float | None:
        """Return the seasonal period that a model should handle through its own lags or means.

        Parameters
        ----------
        sp : "auto", float, list of float, or None
            The model's parameter for seasonal periods. "auto" selects `season`. A list selects its
            shortest period, provided that this is a whole number of at most 60 rows.

        Returns
        -------
        float or None
            The period in rows, or None if the model should have no season.
        """
        return self.season if is_automatic(sp) else stated_periods(sp)[0]

    def pattern_for(self, sp: SeasonalPeriods, series: Array, X: Array) -> SeasonalPattern | None:
        """Estimate the smooth seasonal pattern for the periods that `period_for` does not cover.

        A model can subtract the pattern before fitting, and add it to its forecasts.

        Parameters
        ----------
        sp : "auto", float, list of float, or None
            The model's parameter for seasonal periods. "auto" selects `cycles`.
        series : array of shape (n_periods, n_columns)
            The values in which the pattern is sought.
        X : array of shape (n_periods, n_drivers) or (n_periods, n_drivers, n_points)
            The drivers, whose effects are removed first.

        Returns
        -------
        SeasonalPattern or None
            The method ``at(times)`` of the result gives the pattern in each column, at row
            positions `times`. None if there is no further period, or no clear pattern.

        Raises
        ------
        ValueError
            If `series` spans no more than 1.3 cycles of a further period that `sp` lists.
        """
        if is_automatic(sp):
            return SeasonalPattern.learn(series, X, self.cycles, (self.season or 1, *self.calendar))
        own, further = stated_periods(sp)
        if further and len(series) <= FEWEST_CYCLES * further[-1]:
            raise ValueError(
                f"The period {further[-1]:g} in sp needs over {FEWEST_CYCLES * further[-1]:.0f} "
                f"periods of y, which has {len(series)}."
            )
        return SeasonalPattern.learn(series, X, further, [own or 1]) if further else None


def with_seasons(context: Context, kind: Rows, rows: Array, X: Array) -> Context:
    """Search the rows for a season and for smooth cycles, and return a context that has them.

    If the rows show no season, the season of the given context is kept, provided that two cycles of
    it have been observed. That season was estimated from related series.
    """
    dated = context.date_cycles
    held = [cycle for cycle in dated or () if cycle < len(rows)]
    count = max(int(_SEARCHED_YEARS * max(held, default=0)), _SEARCHED_ROWS)
    kept = slice(-(_UNDATED_ROWS if dated is None else count), None)
    series, X = kind.seasonal_series(rows[kept]), period_means(X[kept])
    X, latest = np.where(np.isnan(X), column_means(X), X), slice(-_SEARCHED_ROWS, None)
    season = find_season(series[latest], X[latest])
    if season is None and context.season and observed_rows(rows).sum() >= 2 * context.season:
        season = context.season
    tried, dated, pattern = cycles_to_try(series, season, dated), dated or (), None
    if kind.seeks_cycles:
        pattern = SeasonalPattern.learn(series, X, tried, (season or 1, *dated))
    cycles = () if pattern is None else pattern.periods
    return replace(context, _kind=kind, season=season, cycles=cycles, _calendar=(*dated, *tried))


class Share(NamedTuple):
    """One member's weights and out-of-sample errors in a combination: a row of `members_`.

    Attributes
    ----------
    member : str
        The member's name.
    weight, far_weight : float
        The member's weight in the forecast one step ahead, and several steps ahead.
    error, far_error : float, default NaN
        The member's out-of-sample error at those two horizons, or NaN if it was not measured.

    Examples
    --------
    >>> from distforecasters.members import Share
    >>> Share("trend", weight=0.25, far_weight=0.5)
    Share(member='trend', weight=0.25, far_weight=0.5, error=nan, far_error=nan)
    """

    member: str
    weight: float
    far_weight: float
    error: float = np.nan
    far_error: float = np.nan


State = TypeVar("State")
Forecast = TypeVar("Forecast", bound=Prediction)


class Member(Component, ABC, Generic[State, Forecast]):
    """Base class for a model that forecasts rows, and can be combined with other such models.

    A subclass must write `fit`, `observe` and `forecast`. The other methods have defaults that are
    built from those three, and are overridden mainly for speed. The forecaster supplies the rest:
    combination weights, calibrated intervals and simulated paths. This contract is the package's
    own design, and `distforecasters.testing.check_component` tests it.

    The parameters are kept apart from the *state*, which summarises the rows observed so far and
    may be any object that can be pickled. Only `fit` and `cross_validate` may change the member,
    and no method may change a state in place.

    In every method, `rows` has one row per period, and a missing period is a row of NaN. Curves
    have no other gaps, densities integrate to 1, and samples are padded with NaN. `X` has a
    complete row of drivers (exogenous variables) for each period, and has no columns if there are
    no drivers.

    A forecast of curves or densities is a `Pointwise`. Its variances need only be right up to a
    common factor over the cells and horizons: their scale is used only until there are enough
    out-of-sample errors to estimate it. A forecast of samples is the predictive density of one
    draw, as `distforecasters.estimators.Densities`.

    Examples
    --------
    This member forecasts the median of the latest curves.

    >>> import numpy as np
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> from distforecasters.members import Member, Pointwise
    >>> class RecentMedian(Member):
    ...     def __init__(self, length=10):
    ...         self.length = length
    ...         super().__init__()
    ...
    ...     def fit(self, rows, X, context):
    ...         return self.observe(rows, X)
    ...
    ...     def observe(self, rows, X, state=None):
    ...         rows = rows[~np.isnan(rows).any(axis=1)]
    ...         return np.vstack([rows] if state is None else [state, rows])[-self.length :]
    ...
    ...     def forecast(self, state, steps, X):
    ...         mean = np.tile(np.median(state, axis=0), (len(steps), 1))
    ...         return Pointwise(mean, np.full_like(mean, state.var()))
    >>> forecaster = CurveForecaster(partner=RecentMedian()).fit(load_nino())
    >>> forecaster.members_.index[-1]
    'RecentMedian'
    """

    forecasts: tuple[str, ...] = ("curves",)
    """The kinds of row that the member takes: any of "curves", "densities", "samples" and "series".
    A series is samples with one value per row."""
    takes_curves = False
    """Whether each driver is passed as a curve, in an `X` of shape (periods, drivers, points)."""
    takes_missing_X = False
    """Whether missing cells of `X` are passed as NaN, instead of as the column's mean."""
    takes_scenarios = False
    """Whether `forecast` also takes equally likely scenarios for the drivers of a series, as an `X`
    of shape (scenarios, periods, drivers), and returns the mixture of their forecasts. Otherwise
    they go to `forecast_batch`. A member that ignores `X` can set this without further ado."""
    learns_online = False
    """Whether all but a few tuned settings are learnt in `observe`, so that a state holds nothing
    of later rows. The backtest of a series then uses the final fit, and needs none of its own."""
    is_pretrained = False
    """Whether the member was trained elsewhere, and is slow to run. It is then never refitted, and
    is weighed against all other members together, at a few origins. Its forecasts must depend only
    on its arguments and on the state, since one member forecasts the states of a whole panel. Its
    curves may have gaps."""
    corrects_bias = False
    """Whether forecast curves should be shifted by their mean error, as a robust fit needs."""
    needs_smoothing = False
    """Whether the member's forecasts of samples retain the sampling noise of the draws. If so, they
    are smoothed by an amount that is chosen from their errors."""
    is_gaussian = True
    """False if curves far ahead have a non-Gaussian distribution that only `simulate` gives."""
    keeps_paths = False
    """Whether calibration must preserve the shapes of the member's simulated curves. This applies
    only if the member runs alone. `simulate` then gets a further argument, `noise`, by which it
    should multiply each step's errors."""
    has_parts: ClassVar[bool] = False
    """Whether the member is itself a combination, whose `fit` sets `shares` and `far_step`."""
    shares: Sequence[Share] = ()
    """The weights and errors of the member's parts, which `members_` shows if it runs alone."""
    far_step: int | None = None
    """The horizon from which the parts' far weights apply."""

    @abstractmethod
    def fit(self, rows: Array, X: Array, context: Context) -> State:
        """Estimate the parameters, store them on the member, and observe the training rows.

        Parameters
        ----------
        rows : array of shape (n_periods, n_columns)
            The training rows.
        X : array of shape (n_periods, n_drivers)
            The drivers of the same periods.
        context : Context
            The kind of row, the grid and the seasons.

        Returns
        -------
        object
            The state after the last row, equal to the result of ``observe(rows, X)``.
        """

    @abstractmethod
    def observe(self, rows: Array, X: Array, state: State | None = None) -> State:
        """Update a state with further rows, keeping the parameters fixed.

        Observing rows in several calls must give the same forecasts as observing them in one.

        Parameters
        ----------
        rows : array of shape (n_periods, n_columns)
            The rows that directly follow those in `state`.
        X : array of shape (n_periods, n_drivers)
            The drivers of the same periods.
        state : optional
            The state before `rows`. None means that `rows` begin the series.

        Returns
        -------
        object
            A new state, after the last row.
        """

    @abstractmethod
    def forecast(self, state: State, steps: Array, X: Array) -> Forecast:
        """Forecast the rows at the given horizons.

        Parameters
        ----------
        state
            The state at the forecast origin.
        steps : array of int, of shape (n_steps,)
            Positive horizons in increasing order, where 1 is the next period.
        X : array of shape (steps[-1], n_drivers)
            The drivers of every period up to the last horizon, including those not in `steps`.

        Returns
        -------
        Pointwise or Densities
            One forecast row for each horizon.
        """

    def forecast_batch(
        self, states: Sequence[State], steps: Array, X: Sequence[Array]
    ) -> list[Forecast]:
        """Forecast from several origins, or under several scenarios for the drivers.

        By default `forecast` is called for each. Override this if one batch is quicker.

        Parameters
        ----------
        states, X : sequence
            The state and the drivers of each forecast, as for `forecast`.
        steps : array of int
            The horizons, which all share.

        Returns
        -------
        list
            What `forecast` returns, for each state.
        """
        return [self.forecast(state, steps, x) for state, x in zip(states, X, strict=True)]

    def admits(self, values: Array) -> bool:
        """Return whether the fitted parameters remain valid for new values.

        Parameters
        ----------
        values : array
            The new values, which may make up only part of a row.

        Returns
        -------
        bool
            True by default. If False, the forecaster warns and fits everything again.
        """
        return True

    def track(self, rows: Array, X: Array, state: State | None = None) -> tuple[State, Forecast]:
        """Observe further rows, and return the one-step forecast of each as well.

        Parameters
        ----------
        rows, X, state
            As for `observe`.

        Returns
        -------
        state : object
            The state after the last row.
        forecasts : Pointwise or Densities
            Each row's forecast from the rows before it. The first row of a series has no past, so
            by default it is forecast from itself.
        """
        origins = []
        for row in range(len(rows)):
            after = self.observe(rows[row : row + 1], X[row : row + 1], state)
            origins.append(after if state is None else state)
            state = after
        forecasts = self.forecast_batch(origins, _NEXT, list(X[:, None]))
        return cast(State, state), concatenate(forecasts)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Forecast:
        """Forecast past periods from the rows before them, keeping the parameters fixed.

        The parameters may have been estimated from those periods. See `cross_validate` for
        out-of-sample forecasts.

        Parameters
        ----------
        rows : array of shape (n_periods, n_columns)
            The series from its first period.
        X : array of shape (n_periods, n_drivers)
            The drivers of the same periods.
        targets : Targets
            The periods to forecast, and the horizon.

        Returns
        -------
        Pointwise or Densities
            One forecast row for each target period.
        """
        member, forecasts = self.rough() if isinstance(targets, RoughTargets) else self, []

        def observe(new: slice, state: State | None) -> State:
            return self.observe(rows[new], X[new], state)

        origins = rolling_origins(observe, targets, first=int(observed_rows(rows).argmax()))
        for step, group in groupby(origins, lambda origin: len(X[origin[1]])):
            while batch := list(islice(group, _LARGEST_BATCH)):
                states, ahead = [state for state, _ in batch], [X[span] for _, span in batch]
                forecasts += member.forecast_batch(states, step * _NEXT, ahead)
        return concatenate(forecasts)

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """Fit the member to all rows, and also make out-of-sample forecasts of the targets.

        Each target must be forecast with parameters that were estimated without it. These forecasts
        determine the member's weight and its prediction intervals; beyond one step, only their mean
        is used. By default they come from copies of the member that are fitted at three earlier
        forecast origins. A pretrained member forecasts only the latest few, one step ahead.

        Parameters
        ----------
        rows, X, context
            As for `fit`.
        targets : list of Targets
            The periods to forecast one step ahead, and perhaps those for a longer horizon.

        Returns
        -------
        Validation
            The state that `fit` returns, and the forecasts for each item of `targets`.
        """
        if self.is_pretrained:
            state, latest = self.fit(rows, X, context), targets[0].periods[-_PRETRAINED_TESTS:]
            near = self.hindcast(rows, X, RoughTargets(latest)) if len(latest) else None
            return Validation(state, [near] + [None] * len(targets[1:]))
        blocks: list[list[Forecast]] = [[] for _ in targets]
        stop = len(rows)
        for origin in refit_origins(observed_rows(rows), targets[0].periods, N_REFITS)[::-1]:
            early = deepcopy(self)
            try:
                early.fit(rows[:origin], X[:origin], context)
            except ValueError:  # too few rows; any other fault is raised again by the final fit
                break
            for found, (periods, step) in zip(blocks, targets, strict=True):
                periods = periods[(origin <= periods) & (periods < stop)]
                if len(periods):
                    found.append(early.hindcast(rows[:stop], X[:stop], Targets(periods, step)))
            stop = origin
        forecasts = [concatenate(found[::-1]) if found else None for found in blocks]
        return Validation(self.fit(rows, X, context), forecasts)

    def rough(self) -> Self:
        """Return a version of the fitted member whose forecasts serve only to measure its errors.

        Returns
        -------
        Member
            By default the member itself. A copy may trade a little precision for speed.
        """
        return self

    def simulate(
        self, state: State, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array | None:
        """Draw sample paths of future curves.

        Parameters
        ----------
        state, steps, X
            As for `forecast`.
        n_paths : int
            The number of paths.
        random : numpy.random.Generator
            The source of all random numbers.

        Returns
        -------
        array of shape (n_paths, n_steps, n_points), or None
            The default is None, and the paths are then built from the member's past errors.
        """
        return None


def batch_of_one(member: Any, state: Any, steps: Array, X: Array) -> Any:
    """Make one forecast. This is the `forecast` of members whose own method is `forecast_batch`."""
    return member.forecast_batch([state], steps, [X])[0]


def period_means(X: Array) -> Array:
    """Average drivers that are curves over each period. Other drivers are returned unchanged."""
    return X.sum(axis=2) / X.shape[2] if X.ndim == 3 else X


def drivers_for(member: Member, X: Array) -> Array:
    """Return `X` with a curve or with one value per driver, whichever the member takes."""
    return X if member.takes_curves else period_means(X)


class Wrapper(Member[State, Forecast]):
    """A member that runs an `inner` member, and reports that member's shares and input flags."""

    inner: Member
    has_parts = True

    @property
    def shares(self) -> Sequence[Share]:  # type: ignore[override]
        return self.inner.shares

    @property
    def far_step(self) -> int | None:  # type: ignore[override]
        return self.inner.far_step

    @property
    def takes_curves(self) -> bool:  # type: ignore[override]
        return self.inner.takes_curves

    @property
    def takes_missing_X(self) -> bool:  # type: ignore[override]
        return self.inner.takes_missing_X

    @property
    def keeps_paths(self) -> bool:  # type: ignore[override]
        return self.inner.keeps_paths

    def admits(self, values: Array) -> bool:
        return self.inner.admits(values)


class Engine(Wrapper[State, Forecast]):
    """The outermost wrapper, which takes the user's rows and returns calibrated distributions.

    An engine transforms the rows to a working axis, such as logarithms, and searches them for
    seasons, so that the members inside need do neither. Any cell of its rows may be missing.
    """

    kind: Rows  # the kind of row that the inner members get
    season: int | None = None
    cycles: tuple[float, ...] = ()

    def _inner_context(self, context: Context, rows: Array, X: Array) -> Context:
        """Search for seasons, record them on the engine, and return the inner members' context."""
        context = with_seasons(context, self.kind, rows, X)
        self.season, self.cycles = context.season, context.cycles
        return context

    @abstractmethod
    def simulate(
        self, state: State, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Return future values, of shape (n_paths, n_steps, n_points)."""

    def periods_found(self) -> list[float]:
        """Return the season and the further cycles, in units of the rows that the engine takes."""
        return [period for period in (self.season, *self.cycles) if period]


def first_member(member: Member) -> Any:
    """Return the pipeline of a forecaster's own stages, from inside wrappers and combinations.

    The pipeline is the first member of a combination. Its class depends on the forecaster.
    """
    inner = member.inner if isinstance(member, Wrapper) else getattr(member, "first", None)
    return first_member(inner) if isinstance(inner, Member) else member
