"""An engine that cuts an ordinary series into rows, such as days, for another engine.

Only complete rows reach the inner engine. The values of the row in progress wait in the state, and
correct the forecast for the rest of that row by a regression on the engine's past errors. This is
dynamic updating of a partly observed curve (Shang and Hyndman 2011), with a regression for each
lead time. While there are few rows, the regression also learns from cutting them at other cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.backtest import Targets
from .._base.member import Context, Engine, batch_of_one
from .._base.rows import Rows
from .._numerics.arrays import (
    Array,
    carry_forward,
    column_means,
    golden_fractions,
    interpolate_gaps,
    running_sums,
)
from .._numerics.checks import check_size
from .._numerics.densities import Densities
from .._numerics.predictions import Pointwise, Prediction
from .._numerics.regression import solve_definite
from .calibration import Calibrated
from .first_period import without_foresight

# Rows of past errors that are kept: a year of days covers every season, and bounds the cost.
_ERROR_ROWS = 365
# The regressors are the means of the latest errors over these numbers of cells, and over all.
_SPANS = (1, 2, 4, 8, 16)
_ENOUGH_ROWS = 200  # with fewer rows, cuts at other cells make up the shortfall
_OTHER_CUTS, _MOST_WEIGHT = 800, 0.5  # the most such cuts, and the largest weight of one
_ROUNDS = 3  # of Huber's (1964) reweighting, so that a rare outlier does not decide the slopes
_FREEDOM = 4  # roughly the ridge regression's effective degrees of freedom


def correction(past: Array, errors: Array) -> tuple[Array, Array]:
    """Predict the remaining errors of partly observed rows from their errors so far.

    All rows of `errors` have NaN in the same cells. `past` holds the errors of complete rows.
    Return the expected errors, and for each cell the share of its variance that remains.
    """
    seen, past, width = np.flatnonzero(~np.isnan(errors[0])), np.nan_to_num(past), past.shape[1]
    shifts, kept, last = np.zeros(errors.shape), np.ones(width), seen[-1]
    shifts[:] = errors[:, [last]]
    if not past.any() or last == width - 1:
        return shifts, kept
    past, spans = past / np.sqrt(np.mean(past**2)), np.array([*_SPANS, width])
    rows, cuts, weights = _cases(len(past), width, last)
    sums, counts = running_sums(past), np.minimum(spans, cuts + 1)
    design = (sums[rows, cuts + 1] - sums[rows, cuts + 1 - counts]) / counts
    places = cuts + np.arange(1, width - last)
    targets, weights = past[rows, np.minimum(places, width - 1)], weights * (places < width)
    slopes = _robust_ridge(design, targets, weights)
    left, whole = ((weights * each**2).sum(axis=0) for each in (targets - design @ slopes, targets))
    left *= 1 + _FREEDOM / weights.sum(axis=0)
    kept[last + 1 :] = np.where(left < whole, left / np.maximum(whole, 1e-300), 1)
    now = np.stack([errors[:, seen[-span:]].mean(axis=1) for span in spans], axis=1)
    shifts[:, last + 1 :] = now @ slopes
    return shifts, kept


def _cases(n_rows: int, width: int, last: int) -> tuple[Array, Array, Array]:
    """Return the regression's cases as three columns: row, last known cell, and weight.

    Every row is cut at the cell `last`. If rows are few, cuts at other cells join with less weight.
    """
    lacking = max(_ENOUGH_ROWS - n_rows, 0)
    others = np.arange(min(_OTHER_CUTS, n_rows * (width - 2)) if lacking else 0)
    cuts = (golden_fractions(others) * (width - 2)).astype(int)
    weight = min(lacking / max(len(others), 1), _MOST_WEIGHT)
    rows = np.r_[np.arange(n_rows), others * n_rows // max(len(others), 1)]
    cuts = np.r_[np.full(n_rows, last), cuts + (cuts >= last)]
    weights = np.r_[np.ones(n_rows), np.full(len(others), weight)]
    return rows[:, None], cuts[:, None], weights[:, None]


def _robust_ridge(design: Array, targets: Array, weights: Array) -> Array:
    """Fit a Huber-weighted ridge regression for each lead, and return slopes (features, leads).

    The penalty corresponds to a prior in which the slopes' variances sum to 1.
    """
    size, errors, own = design.shape[1], targets, weights
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    for _ in range(_ROUNDS):
        noise = (own * errors**2).sum(axis=0) / own.sum(axis=0)
        grams = (own.T @ products).reshape(-1, size, size)
        grams += (size * noise[:, None, None] + 1e-9) * np.eye(size)
        slopes = solve_definite(grams, (own * targets).T @ design).T
        errors = targets - design @ slopes
        usual = (weights * np.abs(errors)).sum(axis=0) / weights.sum(axis=0) + 1e-12
        own = weights * usual / np.maximum(np.abs(errors), usual)
    return slopes


class Folding(Protocol):
    """A map from positions in the series to rows and cells. Rows start at 0 and never decrease."""

    width: int

    def locate(self, positions: Array) -> tuple[Array, Array]: ...


class FoldedState(NamedTuple):
    inner: object
    n_rows: int  # the number of complete rows, which the inner engine has seen
    position: int  # the position of the next value in the series
    waiting: Array  # the row in progress: y, then X
    total: float  # the integral of the latest complete row, if rows are densities


@dataclass(eq=False)
class FoldedEngine(Engine):
    """An engine that forecasts a series by folding it into rows for the `inner` engine.

    If `condition` is true, the values of the row in progress correct the forecast.
    """

    inner: Engine
    folding: Folding
    kind: Rows
    condition: bool
    row_season: int | None = None  # the seasonal period of related series, in rows
    row_cycles: tuple[float, ...] | None = None  # the rows in a week and in a year, if it has dates
    forecasts = ("series",)
    takes_missing_X = True
    takes_curves = False  # it folds the drivers itself
    correction = staticmethod(correction)  # models of an earlier release override this

    def periods_found(self) -> list[float]:
        return [self.folding.width * period for period in self.inner.periods_found()]

    def fold(
        self, table: Array, n_rows: int, start: int = 0, first: int = 0
    ) -> tuple[Array, Array]:
        """Return `n_rows` rows of y and of X, from the row number `first` on.

        `table` holds y in its first column and X in the others, and begins at position `start`.
        Values that fall in one cell are averaged. X gets the shape that the inner engine takes.
        """
        rows, cells = self.folding.locate(start + np.arange(len(table)))
        rows, width = rows - first, self.folding.width
        keep = (rows >= 0) & (rows < n_rows)
        rows, cells, table = rows[keep], cells[keep], table[keep]

        def folded(column: Array) -> Array:
            return _means(column, rows * width + cells, n_rows * width).reshape(n_rows, width)

        # Work with departures from each cell's mean, so that part of a row can represent the rest.
        unusual = table[:, 1:] - self.x_profile[cells]
        if self.inner.takes_curves:
            X: Array = np.empty((n_rows, unusual.shape[1], width))
            for driver, column in enumerate(unusual.T):
                X[:, driver] = interpolate_gaps(folded(column), np.arange(width))
            return folded(table[:, 0]), np.nan_to_num(X) + self.x_profile.T
        X = np.reshape([_means(column, rows, n_rows) for column in unusual.T], (-1, n_rows)).T
        return folded(table[:, 0]), np.nan_to_num(X) + self.x_profile.mean(axis=0)

    def _row_of(self, position: int) -> int:
        return int(self.folding.locate(np.array([position]))[0][0])

    def _totals(self, rows: Array, start: float) -> Array:
        """For each row and one more, return the total of the latest observed row before it.

        A total is a density's integral, and 1 for other rows. `start` serves until a row is
        observed.
        """
        return carry_forward(np.r_[start, self.kind.sizes(rows)][:, None], start)[:, 0]

    def complete_rows(self, values: Array, X: Array) -> tuple[Array, Array]:
        """Return the complete rows of y and of X, and store the mean of X in each cell."""
        n_rows, width = self._row_of(len(values)), self.folding.width
        cells = self.folding.locate(np.arange(len(values)))[1]
        profile = np.reshape([_means(column, cells, width) for column in X.T], (-1, width)).T
        self.x_profile = np.where(np.isnan(profile), column_means(X), profile)
        rows, row_X = self.fold(np.hstack([values, X]), max(n_rows, 1))
        if n_rows == 0 or np.isnan(rows).all():
            raise ValueError(f"y has no complete period: one takes {self.folding.width} values.")
        return rows, row_X

    def fit(self, values: Array, X: Array, context: Context) -> FoldedState:
        season, cycles = self.row_season, self.row_cycles
        context = Context(self.kind, season, context.saves_memory, date_cycles=cycles)
        rows, row_X = self.complete_rows(values, X)
        self.kind = self.kind.knowing(rows)
        inner_rows, totals = self.kind.prepare(rows), self._totals(rows, 1.0)
        self.errors = rows[:0]
        if not (self.condition and isinstance(self.inner, Calibrated)):
            inner = self.inner.fit(inner_rows, row_X, context)
        else:
            inner, (past, forecast) = self.inner.fit_with_errors(inner_rows, row_X, context)
            if len(past):
                past, forecast = past[-_ERROR_ROWS:], forecast[-_ERROR_ROWS:]
                forecast = self._in_units(forecast, totals[past])
                # Standardise each row's errors, or volatile periods would dominate the regression.
                sizes = np.sqrt(forecast.variance.mean(axis=1, keepdims=True))
                self.errors = (rows[past] - forecast.mean) / np.where(sizes > 0, sizes, 1.0)
        return self._state(inner, len(rows), np.hstack([values, X]), 0, totals[-1])

    def _state(
        self, inner: object, n_rows: int, table: Array, start: int, total: float
    ) -> FoldedState:
        """Build the state, keeping the values of `table` that come after the complete rows."""
        tail = table[-2 * self.folding.width :]
        position = start + len(table)
        rows = self.folding.locate(np.arange(position - len(tail), position))[0]
        return FoldedState(inner, n_rows, position, tail[rows >= n_rows].copy(), total)

    def _in_units(self, forecast: Any, totals: Array | float) -> Any:
        """Multiply a pointwise forecast by the rows' totals, which undoes their normalisation."""
        if not self.kind.is_pointwise:
            return forecast
        totals = np.reshape(totals, (-1, 1))
        mean, variance = forecast.mean * totals, forecast.variance * totals**2
        return replace(forecast, mean=mean, variance=variance)

    def observe(self, values: Array, X: Array, state: FoldedState | None = None) -> FoldedState:
        new = np.hstack([values, X])
        inner, done, position, waiting, total = state or FoldedState(None, 0, 0, new[:0], 1.0)
        table, start = np.vstack([waiting, new]), position - len(waiting)
        n_rows = self._row_of(position + len(values))
        if n_rows == 0:
            raise ValueError("The cutoff cannot move back into the first period.")
        if n_rows > done:
            rows, row_X = self.fold(table, n_rows - done, start, done)
            inner = self.inner.observe(self.kind.prepare(rows), row_X, inner)
            total = self._totals(rows, total)[-1]
        return self._state(inner, n_rows, table, start, total)

    def place(self, state: FoldedState, steps: Array) -> tuple[Array, Array]:
        """Return each step's row, counted from the last complete one, and its cell."""
        rows, cells = self.folding.locate(state.position - 1 + steps)
        rows = np.maximum(rows - state.n_rows, 0) + 1
        check_size(rows[-1] - 1, "periods ahead", "fh")
        return rows, cells

    def _ahead(self, state: FoldedState, X: Array, horizon: int) -> tuple[Array | None, Array]:
        """Return the row in progress (None if no correction applies), and X for the coming rows."""
        table = np.vstack([state.waiting, np.pad(X, [(0, 0), (1, 0)], constant_values=np.nan)])
        known, row_X = self.fold(table, horizon, state.position - len(state.waiting), state.n_rows)
        return known[0] if len(self.errors) and not np.isnan(known[0]).all() else None, row_X

    forecast = batch_of_one

    def forecast_batch(self, states: Sequence[Any], steps: Array, X: Sequence[Array]) -> list[Any]:
        places = [self.place(state, steps) for state in states]
        ahead = np.unique([rows for rows, _ in places])
        todays, row_X = zip(*map(self._ahead, states, X, repeat(ahead[-1])), strict=True)
        if any(today is not None for today in todays):
            ahead = np.union1d(1, ahead)
        forecasts = self.inner.forecast_batch([state.inner for state in states], ahead, row_X)
        forecasts = list(map(self._in_units, forecasts, [state.total for state in states]))
        if begun := [k for k, today in enumerate(todays) if today is not None]:
            cases = [(forecasts[k], states[k], todays[k], row_X[k]) for k in begun]
            for k, forecast in zip(begun, self._conditioned(cases, ahead), strict=True):
                forecasts[k] = forecast
        return [
            _pick(forecast, ahead.searchsorted(rows), cells)
            for forecast, (rows, cells) in zip(forecasts, places, strict=True)
        ]

    def simulate(
        self, state: FoldedState, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Return simulated values, of shape (n_paths, n_steps, 1)."""
        rows, cells = self.place(state, steps)
        ahead, places = np.unique(rows, return_inverse=True)
        today, row_X = self._ahead(state, X, ahead[-1])
        paths = self.inner.simulate(state.inner, ahead, row_X, n_paths, random)
        if today is not None and ahead[0] == 1:  # each path is corrected as the forecast is
            paths[:, 0] += self.correction(self.errors, today - paths[:, 0])[0]
        return paths[:, places, cells, None]

    def _conditioned(
        self, begun: list[tuple[Pointwise, FoldedState, Array, Array]], steps: Array
    ) -> list[Pointwise]:
        """Correct the forecasts at `steps`, which start at 1, by the first row's known cells.

        Each case has its unconditional forecast, its state, the row in progress and the drivers.
        Later rows are forecast from the first one, completed by its own forecast.
        """
        results, completed, unknown = [], [], []
        for forecast, _, today, _ in begun:
            shift, kept = self.correction(self.errors, today[None] - forecast.mean[0])
            mean, variance = forecast.mean.copy(), forecast.variance.copy()
            mean[0] = np.where(np.isnan(today), mean[0] + shift[0], today)
            variance[0] *= kept
            results.append(replace(forecast, mean=mean, variance=variance))
            completed.append(self.kind.feasible(mean[:1]))
            unknown.append(np.mean(kept * np.isnan(today)))
        if len(steps) == 1:
            return results
        after = [
            self.inner.observe(self.kind.prepare(row), X[:1], state.inner)
            for row, (_, state, _, X) in zip(completed, begun, strict=True)
        ]
        laters = self.inner.forecast_batch(after, steps[1:] - 1, [X[1:] for *_, X in begun])
        for k, (result, share) in enumerate(zip(results, unknown, strict=True)):
            later = self._in_units(laters[k], self._totals(completed[k], begun[k][1].total)[-1])
            result.mean[1:] = later.mean
            result.variance[1:] = share * result.variance[1:] + (1 - share) * later.variance
        return results

    def hindcast(self, values: Array, X: Array, targets: Targets) -> Prediction:
        """Forecast past values. One step ahead, the origin is the end of the previous row."""
        if targets.step > 1:
            return super().hindcast(values, X, targets)
        numbers, cells = self.folding.locate(targets.periods)
        wanted, places = np.unique(numbers, return_inverse=True)
        folded, row_X = self.fold(np.hstack([values, X]), self._row_of(len(values) - 1) + 1)
        rows = self.kind.prepare(folded)
        forecast = self.inner.hindcast(rows, row_X, Targets(wanted))
        forecast = without_foresight(forecast, wanted, self.inner, rows, row_X)
        totals = self._totals(folded, self._totals(folded[:1], 1.0)[-1])[wanted]
        return _pick(self._in_units(forecast, totals), places, cells)


def _means(column: Array, groups: Array, size: int) -> Array:
    """Return the mean of the non-missing values in each group, or NaN if there are none."""
    counts = np.bincount(groups, ~np.isnan(column), size)
    return np.bincount(groups, np.nan_to_num(column), size) / np.where(counts, counts, np.nan)


def _pick(forecast: Prediction, rows: Array, cells: Array) -> Prediction:
    """Select each step's forecast: a cell of a pointwise forecast, or its row's distribution."""
    if isinstance(forecast, Densities):
        return forecast[rows]
    return forecast[rows[:, None], cells[:, None]]
