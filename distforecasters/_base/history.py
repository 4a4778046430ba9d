"""Store all rows of `y` and `X` that a forecaster has been given, by period.

`Regressors` encodes the columns of `X` as numbers. `History` keeps the rows at their positions on a
`Timeline`, so that a skipped period is a row of NaN and a repeated period is a correction.
"""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._numerics.arrays import AppendOnlyBuffer, Array, observed_rows, stretched
from .._numerics.checks import check_size
from .frames import refuse_cells
from .timeline import USUAL_GAPS, Timeline, refuse_lone_date

_SPARSE = 0.3  # if a smaller share of periods has rows, the frequency has probably been misread
_MOST_CODES = 24  # text that spells more distinct numbers than this is a quantity, not a category
_TIMES = {"date", "datetime", "datetime64", "period", "timedelta", "timedelta64"}


def _numbers(column: pd.Series) -> Array:
    """Convert a column to floats, with dates and durations in days. Other cells become NaN."""
    kind = infer_dtype(column)
    if kind not in _TIMES:
        return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if kind == "period":
        column = pd.Series(pd.PeriodIndex(column).start_time)
    if not kind.startswith("timedelta"):
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)


def _is_quantity(column: pd.Series) -> bool:
    """Return whether a column is numeric or temporal, as opposed to categorical."""
    if column.dtype.kind in "fiub" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind in "fiub"
    given = column.dropna()
    is_text = infer_dtype(given) == "string" and given.nunique() <= _MOST_CODES
    return len(given) > 0 and not is_text and not np.isnan(_numbers(given)).any()


class Novelty(NamedTuple):
    """A cell of `X` that holds a category which `fit` did not see."""

    position: int
    column: Hashable
    category: Hashable


@dataclass(frozen=True, eq=False)
class Regressors:
    """The numeric encoding of `X`: dates become days, and each category an indicator column.

    `categories` maps each column of `X` to the categories seen in `fit`, or to None if the column
    is a quantity.
    """

    categories: dict[Hashable, list[Hashable] | None]

    @classmethod
    def of(cls, X: pd.DataFrame | None) -> "Regressors":
        columns = {} if X is None else dict(X.items())
        categories = {
            name: None if _is_quantity(column) else list(column.dropna().unique())
            for name, column in columns.items()
        }
        return cls(categories)

    @property
    def _encoded(self) -> list[tuple[Hashable, Hashable]]:
        """The source column in `X` and the label of each encoded column."""
        return [
            (name, label)
            for name, kinds in self.categories.items()
            for label in ([name] if kinds is None else [f"{name}={kind}" for kind in kinds])
        ]

    @property
    def sources(self) -> list[Hashable]:
        """The column of `X` from which each encoded column comes."""
        return [source for source, _ in self._encoded]

    @property
    def labels(self) -> list[Hashable]:
        """The label of each encoded column, which is "column=category" for an indicator."""
        return [label for _, label in self._encoded]

    @property
    def drivers(self) -> list[Hashable]:
        """The driver to which each encoded column belongs; for a curve, the outer column label."""
        return [name[0] if self._is_cell(name) else name for name in self.sources]

    def _is_cell(self, source: Hashable) -> TypeGuard[tuple[Hashable, ...]]:
        """Return whether a column is one point of a curve: numeric, and with a tuple as label."""
        return isinstance(source, tuple) and self.categories[source] is None

    @property
    def curves(self) -> dict[Hashable, list[int]]:
        """The encoded columns of each driver. Numeric columns with one outer label form a curve."""
        drivers: dict[Hashable, list[int]] = {}
        for position, (source, label) in enumerate(self._encoded):
            drivers.setdefault(source[0] if self._is_cell(source) else label, []).append(position)
        return drivers

    def as_curves(self, rows: Array, n_points: int) -> Array:
        """Reshape encoded rows to (periods, drivers, `n_points`).

        A driver with several columns is interpolated linearly, and one with a single column is
        constant over the period.
        """
        curves = np.empty((len(rows), len(self.curves), n_points))
        for driver, columns in enumerate(self.curves.values()):
            cells = rows[:, columns]
            curves[:, driver] = stretched(cells, n_points) if len(columns) > 1 else cells
        return curves

    def novelties(self, X: pd.DataFrame, positions: Array) -> list[Novelty]:
        """List the cells of `X`, whose rows are at `positions`, that hold an unknown category."""
        return [
            Novelty(int(positions[row]), name, X[name].iloc[row])
            for name, kinds in self.categories.items()
            if kinds is not None
            for row in np.flatnonzero(X[name].notna() & ~X[name].isin(kinds))
        ]

    def encode(self, X: pd.DataFrame) -> Array:
        """Return `X` as floats. Missing cells and unknown categories become NaN."""
        if absent := [name for name in self.categories if name not in X.columns]:
            raise ValueError(f"X lacks the columns {absent}, which it had in fit.")
        check_size(len(X) * len(self.sources), "cells", "X, with a column per category")
        blocks = []
        for name, kinds in self.categories.items():
            if kinds is None:
                numbers = _numbers(X[name])
                bad = ~np.isfinite(numbers) & X[name].notna().to_numpy()
                refuse_cells(X[[name]], bad[:, None], "this column takes finite numbers", "X")
                blocks.append(numbers[:, None])
            else:
                codes = pd.Index(kinds).get_indexer(X[name])[:, None]
                blocks.append(np.where(codes < 0, np.nan, codes == np.arange(len(kinds))))
        return np.hstack(blocks)


@dataclass(frozen=True, eq=False)
class History:
    """The rows of `y` and `X` by position. A history is immutable, as are its buffers.

    sktime may pass rows again, skip rows, or move the cutoff back. The buffers may therefore reach
    past the cutoff, and only the first `length` rows of `y` are ever read.
    """

    timeline: Timeline
    regressors: Regressors
    y: AppendOnlyBuffer
    X: AppendOnlyBuffer
    X_given: AppendOnlyBuffer  # 1 for each period for which a row of X was given
    length: int = 0
    novelties: tuple[Novelty, ...] = ()  # unknown categories in rows of X after the cutoff

    @classmethod
    def start(
        cls, index: pd.Index, X: pd.DataFrame | None, like: Timeline | None = None
    ) -> "History":
        """Return an empty history whose timeline starts with `index`.

        A single date does not show the frequency, which is then taken from the timeline `like`.
        """
        timeline = like.starting_at(index) if like and len(index) == 1 else Timeline.of(index)
        last = timeline.positions(index[-1:], "y")[0]
        if len(index) < _SPARSE * last:
            warnings.warn(
                f"y has rows for only {len(index)} of its {last + 1} periods, in steps of "
                f"{timeline.step}. If a period is longer than that, use a PeriodIndex.",
                stacklevel=2,
            )
        return cls._empty(timeline, X, last)

    @classmethod
    def _empty(cls, timeline: Timeline, X: pd.DataFrame | None, last: int) -> "History":
        """Return a history without rows, with the regressors of `X` up to position `last`."""
        if X is not None:
            positions = timeline.positions(X.index, "X", strict=False)
            X = X[(positions >= 0) & (positions <= last)]
        regressors = Regressors.of(X)
        widths = 0, len(regressors.sources), 1
        y, exogenous, given = (AppendOnlyBuffer(np.empty((0, width))) for width in widths)
        return cls(timeline, regressors, y, exogenous, given)

    def with_values(self, values: Array, X: pd.DataFrame | None) -> "History":
        """Return the history of another series, which has a row at each of these observed dates.

        The two share a timeline, so that the calendar is studied only once.
        """
        positions = np.flatnonzero(observed_rows(self.values))
        history = self._empty(self.timeline, X, self.length - 1)
        history = replace(history, y=history.y.written(positions, values)[0]).with_regressors(X)[0]
        history._require_regressors(positions[observed_rows(values)])
        return replace(history, length=self.length)

    @property
    def values(self) -> Array:
        return self.y.rows[: self.length]

    @property
    def index(self) -> pd.Index:
        return self.timeline.labels(np.arange(self.length))

    def require_observation(self) -> None:
        """Raise an error if every period up to the cutoff is missing."""
        if not observed_rows(self.values).any():
            raise ValueError(f"y has no observation up to {self.timeline.latest[0]}.")

    def record(
        self, index: pd.Index, values: Array, X: pd.DataFrame | None
    ) -> tuple["History", int]:
        """Write rows of `y` and `X`, and move the cutoff to the last row of `y`.

        Return the new history and the first position whose values changed.
        """
        positions = self.timeline.positions(index, "y")
        self._refuse_lone_date(index, positions)
        if positions[-1] < 0:
            raise ValueError(f"y ends at {index[-1]}, before the first period that fit saw.")
        check_size((positions[-1] + 1) * values.shape[1], "cells", "y, with its missing periods")
        timeline = self.timeline.noting(index[positions >= 0], positions[positions >= 0])
        positions, values = positions[positions >= 0], values[positions >= 0]
        y, changed = self.y.written(positions, values)
        history, changed_X = replace(self, y=y, timeline=timeline).with_regressors(X)
        history._require_regressors(positions[~np.isnan(values).all(axis=1)])
        return history.ending_at(positions[-1]), min(changed, changed_X)

    def _refuse_lone_date(self, index: pd.Index, positions: Array) -> None:
        """Refuse a lone new date, if the gap to it is also longer than the whole past.

        That is asked in addition because the first row after any real gap arrives alone.
        """
        n_known = len(self.y)
        gap = max(-positions[0], positions[-1] - len(index) - n_known)
        if n_known and gap > n_known + USUAL_GAPS:
            times = self.timeline.labels(positions).append(self.timeline.labels(np.arange(n_known)))
            refuse_lone_date(times, lambda row: f"y, row {row}")

    def opened_at(self, index: pd.Index) -> "History":
        """Move the rows to a new timeline that also has periods for the dates in `index`.

        This is needed when new data fall at times that the working calendar took to be closed.
        """
        labels = self.timeline.labels(np.arange(max(self.length, len(self.X))))
        known = labels[: self.length][observed_rows(self.values)]
        index = index if labels.tz is None else index.tz_convert(labels.tz)
        timeline = Timeline.of(known.union(index))
        positions = timeline.positions(labels, "y", strict=False)

        def moved(rows: Array) -> AppendOnlyBuffer:
            buffer, places = AppendOnlyBuffer(rows[:0]), positions[: len(rows)]
            kept = places >= 0
            return buffer.written(places[kept], rows[kept])[0] if len(rows) else buffer

        y, X, given = map(moved, (self.values, self.X.rows, self.X_given.rows))
        return History(timeline, self.regressors, y, X, given).ending_at(len(y) - 1)

    def ending_at(self, position: int) -> "History":
        """Return the history with its cutoff at `position`."""
        return replace(self, timeline=self.timeline.moved_to(position), length=position + 1)

    def with_regressors(self, X: pd.DataFrame | None) -> tuple["History", int]:
        """Write the rows of `X`, and return the new history and the first position that changed."""
        if X is not None and self.regressors.sources and len(X):
            positions = self.timeline.positions(X.index, "X", strict=False)
            inside = positions >= 0
            rows, positions = self.regressors.encode(X)[inside], positions[inside]
            if len(positions):
                check_size((positions[-1] + 1) * rows.shape[1], "cells", "X")
                buffer, changed = self.X.written(positions, rows)
                given = self.X_given.written(positions, np.ones((len(positions), 1)))[0]
                novelties = self._novelties_with(X[inside], positions)
                return replace(self, X=buffer, X_given=given, novelties=novelties), changed
        return self, self.length

    def _novelties_with(self, X: pd.DataFrame, positions: Array) -> tuple[Novelty, ...]:
        """Return the unknown categories after the cutoff, once these rows of `X` are written."""
        written = set(positions.tolist()) if self.novelties else set()
        kept = [each for each in self.novelties if each.position not in written]
        found = kept + self.regressors.novelties(X, positions)
        return tuple(each for each in found if each.position >= self.length)

    def exogenous(self, start: int, stop: int) -> Array:
        """Return the encoded `X` from position `start` up to `stop`, with NaN for absent rows."""
        rows = np.full((stop - start, len(self.regressors.sources)), np.nan)
        known = self.X.rows[start:stop]
        rows[: len(known)] = known
        return rows

    def exogenous_ahead(
        self, steps: Array, X: pd.DataFrame | None, beyond: int = 0
    ) -> tuple[Array, list[Novelty]]:
        """Return the encoded `X` after the cutoff, and the unknown categories in those rows.

        The rows reach `beyond` periods past the last of `steps`. Each of `steps` must have a row,
        either in `X` or stored earlier.
        """
        stop = self.length + steps[-1] + beyond
        rows, novelties = self.exogenous(self.length, stop), self.novelties
        given = np.zeros(len(rows), dtype=bool)
        if X is not None and self.regressors.sources:
            positions = self.timeline.positions(X.index, "X", strict=False)
            wanted = (positions >= self.length) & (positions < stop)
            X, positions = X[wanted], positions[wanted]
            rows[positions - self.length] = self.regressors.encode(X)
            given[positions - self.length] = True
            novelties = self._novelties_with(X, positions)
        self._require_regressors(self.length - 1 + steps[~given[steps - 1]])
        return rows, [each for each in novelties if self.length <= each.position < stop]

    def periods_with_drivers_ahead(self) -> pd.Index:
        """Return the periods after the cutoff for which a row of `X` is stored."""
        is_given = ~np.isnan(self.X_given.rows[self.length :]).all(axis=1)
        return self.timeline.labels(self.length + np.flatnonzero(is_given))

    def _require_regressors(self, positions: Array) -> None:
        """Raise an error if the model has drivers, but one of `positions` has no row of `X`."""
        if not self.regressors.sources:
            return
        lacking = positions >= len(self.X_given)
        lacking[~lacking] = np.isnan(self.X_given.rows[positions[~lacking], 0])
        if lacking.any():
            label = self.timeline.labels(positions[lacking][:1])[0]
            raise ValueError(
                f"The forecaster was fitted with X, so it needs a row of X for {label}. "
                "Cells that are not known may be blank."
            )
