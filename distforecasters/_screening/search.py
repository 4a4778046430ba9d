"""One pass over a history: what is found, and what is done about each thing."""

from collections.abc import Callable
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Bounds, observed_rows
from .._rows.base import Rows
from .changes import Jump, affine_change, lasting_jumps
from .departures import LASTING, Track, cell_departures, tracks, usual_cells
from .findings import Finding
from .gaps import GAP, runs, tiers
from .scenarios import Scenario, on_lattice
from .stuck import stuck_cells

_FREQUENT = 0.1  # of the rows; three events or more that fill so many are the series' nature
_RECURRENT = 5, 0.02  # so many events are real, and so are three that fill this share of the rows
_REGIMES = 6  # lasting jumps; a series with so many lives by them
_LONGEST_OUTAGE = 10, 0.02  # rows, or this share of them; then a stuck reading is the truth
_SPIKE_SIZES = 6  # that stand for all in the tails
# That a jump lasts, after one row and after more. A single row is most likely a fault, and may move
# the mean by less than half a standard deviation.
_CHANCES, _FIRST_REACH = (0.04, 0.15, 0.5, 0.8), 0.4


class Change(NamedTuple):
    """The rows before `start` have been replaced by ``slope * value + offset``."""

    start: int
    slope: float = 1.0
    offset: float = 0.0


def bounds_of(rows: Rows, least: float) -> Bounds:
    """Of the cells. Zero is a floor if the `least` keeps to it and the user has stated no bound."""
    low, high = (0.0, np.inf) if rows.name == "densities" else rows.bounds
    return (low if least < 0 or getattr(rows, "stated", False) else max(low, 0.0)), high


class Search:
    """`kept` is the rows as a forecaster should learn from them.

    `are_explained` says, of events that start at some positions, which a forecaster can foresee.
    """

    def __init__(self, values: Array, rows: Rows, are_explained: Callable[[Array], Array]) -> None:
        self.values, self.rows, self.kind = values, rows, rows.name
        self.are_explained = are_explained
        self.kept = values.copy()
        self.findings: list[Finding] = []
        self.changes: list[Change] = []
        self.scenarios: list[Scenario] = []
        self.is_open = False  # whether the latest rows may yet be judged otherwise
        self._seen = np.flatnonzero(observed_rows(self.kept))
        self._judged = np.isnan(self.kept)
        self._known_tracks: list[Track] | None = None
        if len(self._seen) > LASTING:
            self._stuck()
            self._lasting()
            self._wild_rows()
            self._wild_cells()

    @property
    def _tracks(self) -> list[Track]:
        if self._known_tracks is None:
            self._known_tracks = tracks(self.kept, self.kind)
        return self._known_tracks

    # What is sought.

    def _stuck(self) -> None:
        seen = ~np.isnan(self.values)
        rows, readings = np.nonzero(seen)[0], self.values[seen]
        for marks in stuck_cells(self.values, self.kind):
            spans = runs(marks[seen])
            (first, opening), others = spans[0], np.diff(spans[1:])
            is_leading = first == 0 and rows[opening - 1] > rows[0] and not readings[:opening].any()
            if is_leading and opening >= GAP * others.max(initial=0):
                leading = marks & (np.cumsum(seen).reshape(seen.shape) <= opening) & ~self._judged
                self._set_aside(leading, "before the start", "missing")
                self.changes += [Change(int(rows[opening]))] * bool(leading.any())
                marks &= ~leading
            self._judge(marks & (self.values == 0), "dead")
            self._judge(marks & (self.values != 0), "frozen")

    def _lasting(self) -> None:
        number, known = 0, set[int]()
        while number < len(self._tracks):  # which are taken anew after each thing that is done
            jumps, number = lasting_jumps(self._tracks[number]), number + 1
            fresh = [
                jump
                for jump in jumps
                if not (jump.start in known or self._judged[jump.start].all())
            ]
            known |= {jump.start + near for jump in jumps for near in (-1, 0, 1)}
            if fresh:
                self._treat(jumps, fresh)

    def _treat(self, jumps: list[Jump], fresh: list[Jump]) -> None:
        """A jump is no change if the series is left with others of its size that have ended."""
        starts, sizes = np.array([each.start for each in jumps]), np.abs([j.size for j in jumps])
        peers = np.maximum(sizes[:, None] / sizes, sizes / sizes[:, None]) < GAP
        is_odd = ~self.are_explained(starts) & (peers.sum(axis=1) < _REGIMES)
        is_odd &= [jump in fresh for jump in jumps]
        episodes = np.zeros(self.kept.shape, bool)
        for jump in compress(jumps, is_odd):
            episodes[jump.start : jump.stop or jump.start] = True
        self._judge(episodes, "episode")
        is_change = np.array([jump.is_change for jump in jumps])
        is_left = ~is_change & observed_rows(self.kept[starts])
        starts = starts[is_odd & is_change & ~(peers @ is_left)]
        for start, stop in pairwise([*starts.tolist(), len(self.kept)]):
            self._change(start, stop)

    def _wild_rows(self) -> None:
        for track in self._tracks:
            for tier in tiers(track.jumps()):
                rows = np.isin(np.arange(len(self.kept)), track.rows[tier & track.are_alone()])
                self._judge(rows[:, None], "spike")

    def _wild_cells(self) -> None:
        for departures in cell_departures(self.kept, self.kind):
            for tier in tiers(departures):
                for column in np.flatnonzero(tier.sum(axis=0) >= LASTING * (self.kind == "curves")):
                    self._spare_lasting(tier[:, column], column)
                self._judge(tier, "spike", are_cells=True)

    def _spare_lasting(self, marks: Array, column: int) -> None:
        """A part of a curve that stays somewhere else has changed, unless it shows one code."""
        for start, stop in runs(marks):
            cells = slice(start, stop), column
            if stop - start >= LASTING and np.ptp(self.values[cells]):
                if stop > self._seen[-1] and not self._judged[cells].any():
                    self.changes.append(Change(int(start)))
                self._judged[cells] = True

    # What is done.

    def _change(self, start: int, stop: int) -> None:
        """Earlier rows are moved to the new level; if far, only until the later ones are more."""
        old = ~np.isnan(self.kept) & self._rows_in(0, start)
        if not (old.any() and observed_rows(self.kept[start:stop]).any()):
            return
        change, is_far = Change(start), True
        if self.kind != "densities":
            change = Change(start, *affine_change(self.kept[:start], self.kept[start:stop]))
            is_far = not 1 / GAP < change.slope < GAP
        if is_far and old.any(axis=1).sum() <= observed_rows(self.kept[start:]).sum():
            self._set_aside(old, "before a change", "missing")
            change = Change(start)
        elif self.kind != "densities":
            rescaled = change.slope * self.kept[:start] + change.offset
            rescaled = on_lattice(rescaled, self.kept, getattr(self.rows, "step", None))
            self.kept[:start] = np.clip(rescaled, *bounds_of(self.rows, np.nanmin(self.kept)))
            self._known_tracks = None
            self._note(old, "before a change", "rescaled")
        self.changes.append(change)

    def _judge(self, marks: Array, reason: str, are_cells: bool = False) -> None:
        """Events are left if they are explained or frequent, and otherwise set aside."""
        marks = marks & ~np.isnan(self.values)
        new, spans = marks & ~self._judged, self._events(marks)
        if not new.any():
            return
        self._judged |= marks
        explained = self.are_explained(spans[:, 0])
        explained[0] |= spans[0, 0] == self._seen[0] and explained.any()  # it began unseen
        for start, stop in spans[explained]:
            marks[start:stop] = False
        if reason == "spike":
            codes = self._codes(marks, are_cells)
            self._set_aside(codes & new, "code", "missing")
            marks &= ~codes
        spans, share = self._events(marks), marks.any(axis=1).sum() / len(self._seen)
        count, new = len(spans), new & marks
        is_recurrent = count >= _RECURRENT[0] or (count >= 3 and share >= _RECURRENT[1])
        are_draws = are_cells and self.kind == "samples"  # which a density holds as they are
        is_frequent = share > _FREQUENT and len(runs(marks[~np.isnan(self.values)])) >= 3
        if not new.any() or is_frequent or (is_recurrent and are_draws):
            return
        if not are_cells and new[self._seen[-1]].any():
            latest = new & self._rows_in(*spans[-1])
            self._leave_open(latest, reason, np.diff(spans)[:, 0])
            new &= ~latest
        if is_recurrent and reason != "frozen" and new.any():
            self._keep_in_tails(new, reason)
        else:
            self._set_aside(new, reason, "missing")

    def _codes(self, marks: Array, are_cells: bool) -> Array:
        """The same wild number, again and again. Among draws, a high one may be a time limit."""
        if self.kind == "densities" or not (are_cells or marks.shape[1] == 1):
            return np.zeros(marks.shape, bool)
        distinct, counts = np.unique(self.values[marks], return_counts=True)
        may_be = distinct < 0 if are_cells and self.kind == "samples" else distinct != 0
        return marks & np.isin(self.values, distinct[may_be & (counts >= 3)])

    def _leave_open(self, marks: Array, reason: str, lengths: Array) -> None:
        """The latest rows may be a fault or a change; the less so, if others as long have ended."""
        rows = marks.any(axis=1)
        new, count = self.kept[rows], min(rows.sum(), len(_CHANCES)) if reason == "spike" else 1
        if rows.sum() > max(_LONGEST_OUTAGE[0], _LONGEST_OUTAGE[1] * len(self._seen)):
            self._judged[marks] = False  # it is left to the search for changes
            return
        self._set_aside(marks, reason, "undecided")
        self.is_open = True
        chance = _CHANCES[count - 1] / (lengths >= lengths[-1]).sum()
        if reason == "frozen" or not observed_rows(self.kept[: rows.argmax()]).any():
            return
        if self.kind == "densities":
            slope, offset = 0.0, np.nan_to_num(new).mean(axis=0)
        else:
            slope, offset = affine_change(self.kept[: rows.argmax()], new)
        reach = _FIRST_REACH if count == 1 else np.inf
        self.scenarios.append(Scenario(chance, slope, offset, reach))

    def _keep_in_tails(self, marks: Array, reason: str) -> None:
        """Any cell may have such a spike, at the rate at which they have come."""
        values, rate = self.kept[marks], marks.sum() / (~np.isnan(self.values)).sum()
        if self.kind == "densities":
            rows = np.nan_to_num(self.kept[marks.any(axis=1)])
            self.scenarios.append(Scenario(rate, 0.0, rows.mean(axis=0)))
        self._set_aside(marks, reason, "tails")
        if self.kind == "densities":
            return
        if (values == 0).any():
            self.scenarios.append(Scenario(rate * np.mean(values == 0), 0.0, 0.0))
        sizes = np.sort((values - usual_cells(self.kept, self.kind)[marks])[values != 0])
        sizes = sizes[~np.isnan(sizes)]
        for group in np.array_split(sizes, min(len(sizes), _SPIKE_SIZES)) if len(sizes) else ():
            self.scenarios.append(Scenario(rate * len(group) / len(values), 1.0, group.mean()))

    def _set_aside(self, marks: Array, reason: str, treatment: str) -> None:
        if marks.any():
            self._note(marks, reason, treatment)
            self.kept[marks], self._judged[marks], self._known_tracks = np.nan, True, None

    def _note(self, marks: Array, reason: str, treatment: str) -> None:
        for start, stop in self._events(marks).tolist():
            columns = np.flatnonzero(marks[start:stop].any(axis=0))
            column = int(columns[0]) if len(columns) == 1 else None
            count = int(marks[start:stop].sum())
            self.findings.append(Finding(start, stop - 1, column, count, reason, treatment))

    def _events(self, marks: Array) -> Array:
        """The start and the stop of each run of marked rows, which an empty row does not end."""
        spans = runs(marks[self._seen].any(axis=1))
        return np.column_stack([self._seen[spans[:, 0]], self._seen[spans[:, 1] - 1] + 1])

    def _rows_in(self, start: int, stop: int) -> Array:
        positions = np.arange(len(self.kept))[:, None]
        return (start <= positions) & (positions < stop)
