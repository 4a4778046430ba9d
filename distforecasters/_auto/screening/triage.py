"""Decide how to treat the outliers and level shifts that screening finds.

`Triage` leaves an event in the data if it is explained or frequent, and otherwise treats it as
missing. Rows before a level shift are rescaled or dropped. Each treatment is reported as a
`Finding`.

Recurrent spikes, and a recent jump that may last or end, become a `Scenario`: an affine
transformation of the forecast, with a probability. `mixed` forms the mixture of a forecast and its
scenarios.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.history import History
from ..._base.rows import Rows
from ..._numerics import densities
from ..._numerics.arrays import UNBOUNDED, Array, Bounds, observed_rows
from ..._numerics.densities import Densities
from ..._numerics.mixtures import affine, mixture, on_lattice
from ..._numerics.predictions import Prediction, from_table, quantile_table
from .departures import GAP, LASTING, Track, runs, tracks, usual_cells
from .events import CHANCE, affine_change, are_explained
from .rates import rates_by_time, relative_rates, times_of_week

_TREATMENTS = {
    "missing": "set aside",
    "tails": "set aside but kept in the tails",
    "undecided": "set aside for now",
    "rescaled": "rescaled",
}


class Finding(NamedTuple):
    """A stretch of treated rows, both ends included. `column` is None if several are affected."""

    start: int
    end: int
    column: int | None
    n_values: int
    reason: str
    treatment: str


def in_words(findings: Iterable[Finding]) -> str:
    """Summarise findings as text, such as "3 values set aside (spike)". No findings give ""."""
    counts: Counter[tuple[str, str]] = Counter()
    for finding in findings:
        counts[finding.treatment, finding.reason] += finding.n_values
    return "; ".join(
        f"{count} value{'s' * (count > 1)} {_TREATMENTS[treatment]} ({reason})"
        for (treatment, reason), count in counts.most_common()
    )


_MOST_WEIGHT = 0.95  # the greatest total probability of all scenarios


class Scenario(NamedTuple):
    """With probability `weight`, a value is ``slope * value + offset`` instead.

    The weight is lowered if it would move the mean by more than `reach` standard deviations. It is
    multiplied by `by_column`, and by the entry of `by_time` for the period's time of the week.
    """

    weight: float
    slope: float
    offset: Array | float
    reach: float = np.inf
    by_column: Array | float = 1.0
    by_time: Array | None = None


def mixed(
    forecast: Prediction, scenarios: Sequence[Scenario], bounds: Bounds, times: Array
) -> Prediction:
    """Return the mixture of the forecast and its scenarios, at these times of the week."""
    if isinstance(forecast, Densities):
        mean, variance = densities.mean(forecast)[:, None], densities.variance(forecast)[:, None]
    else:
        mean, variance = forecast.mean, forecast.variance
    weights = np.array([_weights(each, mean, variance, times) for each in scenarios])
    weights /= np.maximum(weights.sum(axis=0) / _MOST_WEIGHT, 1)
    weights = np.vstack([1 - weights.sum(axis=0, keepdims=True), weights])
    return _mixture(forecast, [Scenario(1, 1, 0), *scenarios], weights, bounds)


def moved(forecast: Prediction, slope: float, offset: float, bounds: Bounds) -> Prediction:
    """Return the forecast of ``slope * value + offset``, within the bounds."""
    return _mixture(forecast, [Scenario(1, slope, offset)], np.ones((1, len(forecast), 1)), bounds)


def _weights(scenario: Scenario, mean: Array, variance: Array, times: Array) -> Array:
    """Return the scenario's probability in each forecast cell, limited by its `reach`."""
    weights = np.full(len(mean), scenario.weight)
    if scenario.by_time is not None:
        weights *= scenario.by_time[times]
    if np.isfinite(scenario.reach):
        moves = (((scenario.slope - 1) * mean + scenario.offset) ** 2).mean(axis=1)
        ratios = variance.mean(axis=1) / np.where(moves > 0, moves, np.inf)
        weights = np.minimum(weights, scenario.reach * np.sqrt(ratios))
    return np.broadcast_to(weights[:, None] * scenario.by_column, mean.shape)


def _mixture(
    forecast: Prediction, scenarios: Sequence[Scenario], weights: Array, bounds: Bounds
) -> Prediction:
    if isinstance(forecast, Densities):
        return mixture([affine(forecast, s.slope, s.offset) for s in scenarios], weights, bounds)
    table = quantile_table(forecast)  # `affine` would build it again for each scenario
    tables = (each.slope * table + np.expand_dims(each.offset, -1) for each in scenarios)
    result: Any = mixture([from_table(each, *UNBOUNDED) for each in tables], weights, bounds)
    if all(np.ndim(each.offset) == 0 for each in scenarios):
        return result
    # An offset for each cell is a row of heights. Exact means keep the density's integral at 1.
    means = [np.clip(each.slope * forecast.mean + each.offset, *bounds) for each in scenarios]
    return replace(result, mean=(weights * means).sum(axis=0))


# Three or more events are normal for a series if they fill over a tenth of the rows. Outliers in
# single cells must affect over a third of the rows.
_FREQUENT = 0.1, 1 / 3
_RECURRENT = 5, 0.02  # events are recurrent if there are 5, or if 3 fill 2% of the rows
# An ongoing anomaly is accepted as real once it exceeds both 10 rows and 2% of the rows.
_LONGEST_OUTAGE = 10, 0.02
_SPIKE_SIZES = 6  # the most scenarios by which the sizes of recurrent spikes are represented
# The probabilities that a jump is permanent after 1, 2, 3 and 4 rows. A single row is most likely a
# fault, so it may move the mean by at most 0.4 standard deviations.
_CHANCES, _FIRST_REACH = (0.04, 0.15, 0.5, 0.8), 0.4
_RETURN_REACH = 0.1  # how far the return of a former level may move the mean, in the same unit
_MOST_CLIPPED = 0.1  # a rescaling is wrong if it takes a larger share of the rows out of bounds
_CODE_STEPS = 90  # a positive code, such as 99, is this many times the resolution of the values


class Change(NamedTuple):
    """A level shift at `start`, before which values were replaced by ``slope * value + offset``."""

    start: int
    slope: float = 1.0
    offset: float = 0.0


class Triage:
    """The working record of one screening pass. `kept` holds the cleaned rows to learn from.

    `history` supplies the dates and the drivers of the rows. Without it no event is explained.
    """

    def __init__(self, values: Array, rows: Rows, history: History | None) -> None:
        self.values, self.rows, self.kind = values, rows, rows.name
        self.history = history
        self.kept = values.copy()
        self.findings: list[Finding] = []
        self.changes: list[Change] = []
        self.scenarios: list[Scenario] = []
        self.is_open = False  # whether more data may change the verdict on the latest rows
        self.seen = np.flatnonzero(observed_rows(self.kept))
        self.judged = np.isnan(self.kept)  # cells that are not looked at again
        self._known_tracks: list[Track] | None = None

    @property
    def tracks(self) -> list[Track]:
        """The summary statistics of the cleaned rows, computed again whenever those change."""
        if self._known_tracks is None:
            self._known_tracks = tracks(self.kept, self.kind)
        return self._known_tracks

    def are_explained(self, starts: Array) -> Array:
        """Return which of the events that start at these positions a forecaster can foresee."""
        if self.history is None:
            return np.zeros(len(starts), bool)
        return are_explained(starts, self.history)

    def change(self, start: int, stop: int) -> None:
        """Treat a level shift at `start`, whose new level holds until `stop`.

        Earlier rows are rescaled to the new level. They are dropped instead if that takes them out
        of bounds, as after the reset of a counter, or if the scale has changed over threefold and
        the later rows are as many. Densities are never rescaled. Nor are rows that mostly repeat
        the row before, such as list prices, since they have no spread to carry over.
        """
        old = ~np.isnan(self.kept) & self._rows_in(0, start)
        if not (old.any() and observed_rows(self.kept[start:stop]).any()):
            return
        before, change = self.kept[old.any(axis=1)], Change(start)
        is_outnumbered = len(before) <= observed_rows(self.kept[start:]).sum()
        if self.kind == "densities":
            self.set_aside(old & is_outnumbered, "before a change", "missing")
            self.changes.append(change)
            return
        slope, offset = affine_change(before, self.kept[start:stop])
        low, high = self.rows.limits(np.nanmin(self.kept))
        levels = slope * np.nanmean(before, axis=1) + offset
        is_outside = np.mean((levels < low) | (levels > high)) > _MOST_CLIPPED
        repeats = (before[1:] == before[:-1]).all(axis=1).sum() > len(before) / 2
        if (is_outnumbered and not 1 / GAP < slope < GAP) or (is_outside and not repeats):
            self.set_aside(old, "before a change", "missing")
        elif not repeats:
            change, step = Change(start, slope, offset), getattr(self.rows, "step", None)
            rescaled = on_lattice(slope * self.kept[:start] + offset, self.kept, step)
            self.kept[:start], self._known_tracks = np.clip(rescaled, low, high), None
            self._note(old, "before a change", "rescaled")
        self.changes.append(change)
        if stop == len(self.kept):
            self._allow_return(Change(start, slope, offset), float(np.nanmedian(before[-LASTING:])))

    def _allow_return(self, change: Change, former_level: float) -> None:
        """Add a scenario that undoes the latest level shift, with probability 1 / k² after k rows.

        A series that has stopped has no spread to stretch, and returns to its `former_level`.
        """
        chance = 1 / max((self.seen >= change.start).sum(), LASTING) ** 2
        if chance < CHANCE:
            return
        self.is_open = True
        if change.slope:
            slope, offset = 1 / change.slope, -change.offset / change.slope
            self.scenarios.append(Scenario(chance, slope, offset, _RETURN_REACH))
        else:
            self.scenarios.append(Scenario(chance, 0.0, former_level))

    def judge(self, marks: Array, reason: str, are_cells: bool = False) -> None:
        """Treat the marked outliers: keep explained or frequent events, and set the others aside.

        `are_cells` says that the marks are single cells, not whole rows.
        """
        marks = marks & ~np.isnan(self.values)
        new, spans = marks & ~self.judged, self._events(marks)
        if not new.any():
            return
        self.judged |= marks
        explained = self.are_explained(spans[:, 0])
        explained[0] |= spans[0, 0] == self.seen[0] and explained.any()  # its start is unknown
        for start, stop in spans[explained]:
            marks[start:stop] = False
        if reason == "spike":
            codes = self._codes(marks, are_cells)
            self.set_aside(codes & new, "code", "missing")
            marks &= ~codes
        spans, share = self._events(marks), marks.any(axis=1).sum() / len(self.seen)
        count, new = len(spans), new & marks
        is_recurrent = count >= _RECURRENT[0] or (count >= 3 and share >= _RECURRENT[1])
        are_draws = are_cells and self.kind == "samples"  # a density can model outlying draws
        is_frequent = share > _FREQUENT[are_cells] and len(runs(marks[~np.isnan(self.values)])) >= 3
        if not new.any() or is_frequent or (is_recurrent and are_draws):
            return
        if not are_cells and new[self.seen[-1]].any():
            latest = new & self._rows_in(*spans[-1])
            self._leave_open(latest, reason, np.diff(spans)[:, 0])
            new &= ~latest
        if is_recurrent and reason != "frozen" and new.any():
            self._keep_in_tails(new, reason)
        else:
            self.set_aside(new, reason, "missing")

    def _codes(self, marks: Array, are_cells: bool) -> Array:
        """Mark error codes: outliers that have exactly the same value three times or more.

        Among draws only negative values count, since a high one may be a time limit. Nor does a
        small multiple of the data's resolution count, such as a dozen, since those tie readily.
        """
        if self.kind == "densities" or not (are_cells or marks.shape[1] == 1):
            return np.zeros(marks.shape, bool)
        distinct, counts = np.unique(self.values[marks], return_counts=True)
        may_be = distinct < 0
        if (counts >= 3).any() and not (are_cells and self.kind == "samples"):
            levels = np.unique(self.values[~np.isnan(self.values)])
            may_be |= distinct > _CODE_STEPS * np.diff(levels).min(initial=np.inf)
        return marks & np.isin(self.values, distinct[may_be & (counts >= 3)])

    def _leave_open(self, marks: Array, reason: str, lengths: Array) -> None:
        """Set aside outliers at the end of the series, and add a scenario in which they persist.

        `lengths` has the lengths of all such events, with this one last. Each earlier event that
        lasted as long and then ended makes the scenario less probable.
        """
        rows = marks.any(axis=1)
        new, count = self.kept[rows], min(rows.sum(), len(_CHANCES)) if reason == "spike" else 1
        if rows.sum() > max(_LONGEST_OUTAGE[0], _LONGEST_OUTAGE[1] * len(self.seen)):
            self.judged[marks] = False  # the search for level shifts deals with these rows
            return
        self.set_aside(marks, reason, "undecided")
        self.is_open = True
        chance = _CHANCES[count - 1] / (lengths >= lengths[-1]).sum()
        if not observed_rows(self.kept[: rows.argmax()]).any():
            return
        if self.kind == "densities":
            slope, offset = 0.0, np.nan_to_num(new).mean(axis=0)
        else:
            slope, offset = affine_change(self.kept[: rows.argmax()], new)
        reach = _FIRST_REACH if count == 1 else np.inf
        self.scenarios.append(Scenario(chance, slope, offset, reach))

    def _keep_in_tails(self, marks: Array, reason: str) -> None:
        """Set recurrent spikes aside, and add scenarios that reproduce their sizes and rates."""
        values, rows = self.kept[marks], self.kept[marks.any(axis=1)]
        rate, pattern = marks.sum() / (~np.isnan(self.values)).sum(), self._pattern(marks)
        self.set_aside(marks, reason, "tails")

        def add(share: float, slope: float, offset: Array | float) -> None:
            self.scenarios.append(Scenario(rate * share, slope, offset, np.inf, *pattern))

        if self.kind == "densities":
            add(1.0, 0.0, np.nan_to_num(rows).mean(axis=0))
            return
        if (values == 0).any():
            add(np.mean(values == 0), 0.0, 0.0)
        sizes = np.sort((values - usual_cells(self.kept, self.kind)[marks])[values != 0])
        sizes = sizes[~np.isnan(sizes)]
        for group in np.array_split(sizes, min(len(sizes), _SPIKE_SIZES)) if len(sizes) else ():
            add(len(group) / len(values), 1.0, group.mean())

    def _pattern(self, marks: Array) -> tuple[Array | float, Array | None]:
        """Return the relative rates of the marked spikes by column and by time of the week."""
        if self.history is None:
            return 1.0, None
        seen = ~np.isnan(self.values)
        spikes = marks * len(self._events(marks)) / marks.sum()  # a run of spikes counts as one
        times = times_of_week(self.history.timeline, np.arange(len(marks)))
        by_time = rates_by_time(times, spikes.sum(axis=1), seen.sum(axis=1))
        if self.kind != "curves":
            return 1.0, by_time
        return relative_rates(spikes.sum(axis=0), seen.sum(axis=0)), by_time

    def set_aside(self, marks: Array, reason: str, treatment: str) -> None:
        """Replace the marked cells by NaN, and record the findings."""
        if marks.any():
            self._note(marks, reason, treatment)
            self.kept[marks], self.judged[marks], self._known_tracks = np.nan, True, None

    def _note(self, marks: Array, reason: str, treatment: str) -> None:
        for start, stop in self._events(marks).tolist():
            columns = np.flatnonzero(marks[start:stop].any(axis=0))
            column = int(columns[0]) if len(columns) == 1 else None
            count = int(marks[start:stop].sum())
            self.findings.append(Finding(start, stop - 1, column, count, reason, treatment))

    def _events(self, marks: Array) -> Array:
        """Return the start and stop of each run of marked rows. Missing rows do not end a run."""
        spans = runs(marks[self.seen].sum(axis=1) > 0)
        return np.column_stack([self.seen[spans[:, 0]], self.seen[spans[:, 1] - 1] + 1])

    def _rows_in(self, start: int, stop: int) -> Array:
        positions = np.arange(len(self.kept))[:, None]
        return (start <= positions) & (positions < stop)
