"""A regression on averages of like periods. It needs few rows, and can learn from other series."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, all_cells, column_means, observed_rows, per_table
from .._core.interpolation import stretched
from .._core.lockstep import batched
from ._likes import N_OWN_TERMS, depth_of, like_terms
from ._priors import Priors
from ._recent import Window, pasts_of
from ._row_regression import RowRegression, WindowState
from ._wander import Wander

MOST_ROWS, _MOST_CELLS = 200, 100_000  # forty coefficients gain nothing from more
_FOLDS = 4
_WORTH_OF_A_ROW = 1.5  # in independent values, since its cells err together
_OWN_SPREAD, _DRIVER_SPREAD = 0.2, 1.0  # of a coefficient, before any series is seen
_CALM = 1.5  # of the mean absolute error; a larger error weighs less, as in least absolute errors
_LEAST_ERROR = 1e-4  # in deviations; beside the weight of an exact fit, any prior would round away
_MEMORY = 0.3  # of the rows, over which their weight halves
_NEIGHBOURS = 10  # like series, from which a new one borrows its season
_BORROWED_ROWS = 3  # what the size of their errors is worth


class Portraits(NamedTuple):
    """Of some series, each in units of its own deviation."""

    shapes: Array  # (series, points): the mean row, centred
    seasons: Array  # (series, season, points): the departures from it, by the period's number
    errors: Array  # (series,): the root mean square of one-step errors


@dataclass(frozen=True, eq=False)
class Shared:
    """What related series have in common."""

    period: int | None
    priors: Priors | None = None
    portraits: Portraits | None = None


class SeasonalRegression(RowRegression):
    """Each cell from the same cell of recent and of like periods, with one set of coefficients.

    `first_period` numbers the first row, in the count that all series of `shared` use.
    """

    def __init__(self, shared: Shared | None = None, first_period: int = 0) -> None:
        self.shared = shared
        self.first_period = first_period
        super().__init__()

    sp = "auto"

    def clone(self) -> "SeasonalRegression":
        """Without a copy of what is shared."""
        return SeasonalRegression(self.shared, self.first_period)

    def _enough(self, rows: Array) -> bool:
        return self.shared is not None or bool(observed_rows(rows).sum() > 9)

    @property
    def _depth(self) -> int:
        return depth_of(self._window)

    def _fit_and_follow(self, rows: Array, X: Array | None) -> tuple[WindowState, Array]:
        standard, drivers, times, base, terms = self._cases(rows, X)
        targets = standard[self._depth :] - base
        folds = _products(terms, targets, times)
        priors = plain_priors(len(terms))
        if self.shared and self.shared.priors:
            priors = self.shared.priors.resized(N_OWN_TERMS, priors)
        # A row for each fold that is left out, and a last one for none.
        whole = folds.sum(axis=0, keepdims=True)
        self._coefficients = priors.coefficients(np.concatenate([whole - folds, whole]))
        has_unit = np.nanmax(rows) > np.nanmin(rows)  # without one, a pool's effects have no size
        self._trained, self._limit = len(rows), 3 * has_unit * np.nanmax(np.abs(targets), initial=1)

        forecasts = _forecasts(base, terms, self._coefficients_at(times), self._limit)
        self._learn_errors(standard[self._depth :] - forecasts)
        self._wander = Wander.learn(
            rows[-MOST_ROWS:], self._as_curves(X, rows)[-MOST_ROWS:].mean(axis=2), self.sp_
        )
        recent = np.where(np.isnan(standard), self._usual, standard)[-self._depth :]
        self._end = WindowState(recent.copy(), drivers[-self._depth - 1 :].copy(), len(rows), 0)
        if np.isnan(rows).any():  # forecasts fill the gaps
            return self._follow(rows, X)
        blank = np.full((self.first_time, rows.shape[1]), np.nan)
        return self._end, np.vstack([blank, self._offset + self._unit * forecasts])

    def own_period(self, rows: Array, X: Array) -> int | None:
        """The season that these rows show by themselves."""
        self._are_curves, rows, X = True, rows[-MOST_ROWS:], X[-MOST_ROWS:]
        self._mean = column_means(rows)
        self._learn_season(rows, self._as_curves(X, rows))
        return self.sp_

    def is_like_the_pool(self, rows: Array, X: Array) -> bool:
        own, shared = self.own_period(rows, X), self.shared and self.shared.period
        return own is None or bool(shared and own % shared == 0)

    def products(self, rows: Array, X: Array) -> Array:
        """What a pool needs of these rows to learn its priors."""
        standard, _, times, base, terms = self._cases(rows, X)
        return _products(terms, standard[self._depth :] - base, times).sum(axis=0)

    def _cases(self, rows: Array, X: Array | None) -> tuple[Array, Array, Array, Array, Array]:
        """The cases' rows and drivers, each after those before them; their times and terms."""
        self._are_curves, drivers, seen = True, self._as_curves(X, rows), observed_rows(rows)
        late = slice(np.flatnonzero(seen)[-MOST_ROWS:][0], None)
        self._learn_units(rows[late], drivers[late])
        if self.shared is None:
            self._learn_season(rows[late], drivers[late])
        else:
            self.sp_, self._window = self.shared.period, Window.of(self.shared.period)
        season, depth, first = self._window.season_lag, self._depth, int(seen.argmax())
        most = min(max(_MOST_CELLS // rows.shape[1], 3 * season), MOST_ROWS)
        # A case that lacks a season before it would teach other coefficients.
        self.first_time = max(
            first + min(season + 1, (len(rows) - first + 1) // 2), late.start, len(rows) - most
        )
        standard = (rows - self._offset) / self._unit
        self._borrow(standard, first)
        padded = np.vstack([self._before(), standard])[self.first_time :]
        padded[: max(self._known_from + depth - self.first_time, 0)] = np.nan
        earlier = np.maximum(np.arange(self.first_time - depth - 1, len(rows)), 0)
        drivers, times = self._standard(drivers[earlier]), np.arange(self.first_time, len(rows))
        if not len(times):  # the terms of no case, in their shape
            base, terms = like_terms(padded[None], np.vstack([drivers, drivers[-1:]]), self._window)
            return padded, drivers, times, base[:0], terms[:, :0]
        return padded, drivers, times, *like_terms(pasts_of(padded, depth), drivers, self._window)

    def _borrow(self, standard: Array, first: int) -> None:
        """Give a series of under a season a past, with the season of those that look like it."""
        self._known_from, self._borrowed, self._likely_error = first, None, None
        if not (self.shared and self.shared.portraits):
            return
        shapes, seasons, errors = self.shared.portraits
        width, season = standard.shape[1], seasons.shape[1]
        phases = (self.first_period + np.flatnonzero(observed_rows(standard))) % season
        if len(phases) > 2 * season:
            return
        looks = stretched(shapes + seasons[:, phases].mean(axis=1), width)
        looks, own = looks - looks.mean(axis=1, keepdims=True), column_means(standard)
        sizes = np.maximum(looks @ own, 0) / np.maximum(np.vecdot(looks, looks), 1e-12)
        alike = np.argsort(((own - sizes[:, None] * looks) ** 2).sum(axis=1))[:_NEIGHBOURS]
        self._likely_error = float(np.mean(sizes[alike] * errors[alike]))
        if len(standard) <= season + 1:
            departures = stretched(
                np.tensordot(sizes[alike] / len(alike), seasons[alike], 1), width
            )
            before = (self.first_period + np.arange(-self._depth, 0)) % season
            self._borrowed = own + departures[before] - departures[phases].mean(axis=0)
            self._known_from = -season - 1

    def _before(self) -> Array:
        return super()._before() if self._borrowed is None else self._borrowed

    def _learn_errors(self, errors: Array) -> None:
        errors = errors[observed_rows(errors)]
        squares, count = (errors**2).sum(axis=0), len(errors)
        if self._likely_error is not None:
            squares += _BORROWED_ROWS * self._likely_error**2
            count += _BORROWED_ROWS
        self.variance_ = squares / max(count, 1) * self._unit**2
        if len(errors) < 3:  # too few to draw from
            errors = np.sqrt(squares / max(count, 1)) * np.array([[-1.0], [1.0]])
        self._errors = errors[-60:] - errors[-60:].mean(axis=0)

    def _coefficients_at(self, times: Array) -> Array:
        """A training row's come from the other folds."""
        return self._coefficients[np.where(times < self._trained, times % _FOLDS, -1)]

    def _predict(self, pasts: Array, drivers: Array, times: Array) -> Array:
        unknown = times[:, None] - np.arange(self._depth, 0, -1) < self._known_from
        pasts = np.where(unknown[..., None], np.nan, pasts) if unknown.any() else pasts
        return _next_rows(pasts, drivers, self._window, self._coefficients_at(times), self._limit)


@batched
def _next_rows(
    pasts: Array, drivers: Array, window: Window, coefficients: Array, limit: Any
) -> Array:
    return _forecasts(*like_terms(pasts, drivers, window), coefficients, limit)


def _forecasts(base: Array, terms: Array, coefficients: Array, limit: Any) -> Array:
    """The limit keeps a path from exploding."""
    departures = np.vecmat(coefficients, np.moveaxis(terms, 0, -2))
    return base + np.clip(departures, -per_table(limit), per_table(limit))


def _products(terms: Array, targets: Array, times: Array) -> Array:
    """The cross products of each fold. Old rows and large errors weigh less."""
    seen, size, width = np.flatnonzero(observed_rows(targets)), len(terms) + 1, targets.shape[1]
    if not len(seen):
        return np.zeros((_FOLDS, size, size))
    folds, ages = times[seen] % _FOLDS, times[seen[-1]] - times[seen]
    order = np.argsort(folds, kind="stable")
    table = np.empty((size, len(seen), width))  # weighted in place, since it is large
    terms.take(seen[order], axis=1, out=table[:-1], mode="clip")
    table[-1] = targets[seen[order]]
    table = all_cells(table)
    recency = np.repeat(0.5 ** (ages[order] / max(_MEMORY * len(seen), 5)), width)

    def root_weights(errors: Array) -> Array:
        usual = max(np.abs(errors).mean(), _LEAST_ERROR)
        calm = np.maximum(np.abs(errors), _CALM * usual)
        return np.sqrt(_WORTH_OF_A_ROW / width / usual * recency / calm)

    table *= (roots := root_weights(table[-1]))
    total = table @ table.T
    ridge = total[:-1, :-1] + plain_priors(size - 1).precisions[0] / 10
    errors = (table[-1] - np.linalg.solve(ridge, total[:-1, -1]) @ table[:-1]) / roots
    table *= root_weights(errors) / roots
    stops = width * np.cumsum(np.bincount(folds, minlength=_FOLDS))
    return np.array([part @ part.T for part in np.split(table, stops[:-1], axis=1)])


@cache
def plain_priors(n_terms: int) -> Priors:
    return Priors.plain(np.where(np.arange(n_terms) < N_OWN_TERMS, _OWN_SPREAD, _DRIVER_SPREAD))
