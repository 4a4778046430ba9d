"""One pass over a history: for stuck stretches, then lasting jumps, wild rows and wild cells."""

from collections.abc import Callable
from itertools import compress, pairwise

import numpy as np

from .._core.arrays import Array, observed_rows
from .._rows.base import Rows
from .changes import Jump, lasting_jumps
from .departures import LASTING, cell_departures
from .gaps import GAP, runs, tiers
from .stuck import stuck_cells
from .triage import Change, Triage

_REGIMES = 6  # lasting jumps of one size; a series with so many lives by them
_SCHEDULED = 0.1  # of all rows


def search(values: Array, rows: Rows, are_explained: Callable[[Array], Array]) -> Triage:
    triage = Triage(values, rows, are_explained)
    if len(triage.seen) > LASTING:
        for step in _stuck, _lasting, _wild_rows, _wild_cells:
            step(triage)
    return triage


def _stuck(triage: Triage) -> None:
    seen = ~np.isnan(triage.values)
    rows, readings = np.nonzero(seen)[0], triage.values[seen]
    for marks in stuck_cells(triage.values, triage.kind):
        spans = runs(marks[seen])
        (first, opening), others = spans[0], np.diff(spans[1:])
        is_leading = first == 0 and rows[opening - 1] > rows[0] and not readings[:opening].any()
        if is_leading and opening >= GAP * others.max(initial=0):
            leading = marks & (np.cumsum(seen).reshape(seen.shape) <= opening) & ~triage.judged
            triage.set_aside(leading, "before the start", "missing")
            triage.changes += [Change(int(rows[opening]))] * bool(leading.any())
            marks &= ~leading
        triage.judge(marks & (triage.values == 0), "dead")
        triage.judge(marks & (triage.values != 0), "frozen")


def _lasting(triage: Triage) -> None:
    number, known = 0, set[int]()
    while number < len(triage.tracks):  # which are taken anew after each thing that is done
        jumps, number = lasting_jumps(triage.tracks[number]), number + 1
        fresh = [
            jump for jump in jumps if not (jump.start in known or triage.judged[jump.start].all())
        ]
        known |= {jump.start + near for jump in jumps for near in (-1, 0, 1)}
        if fresh:
            _treat(triage, jumps, fresh)


def _treat(triage: Triage, jumps: list[Jump], fresh: list[Jump]) -> None:
    """A jump is no change if the series is left with others of its size that have ended."""
    starts, sizes = np.array([each.start for each in jumps]), np.abs([j.size for j in jumps])
    peers = np.maximum(sizes[:, None] / sizes, sizes / sizes[:, None]) < GAP
    is_odd = ~triage.are_explained(starts) & (peers.sum(axis=1) < _REGIMES)
    is_odd &= [jump in fresh for jump in jumps]
    episodes = np.zeros(triage.kept.shape, bool)
    for jump in compress(jumps, is_odd):
        episodes[jump.start : jump.stop or jump.start] = True
    triage.judge(episodes, "episode")
    is_change = np.array([jump.is_change for jump in jumps])
    is_left = ~is_change & observed_rows(triage.kept[starts])
    starts = starts[is_odd & is_change & ~(peers @ is_left)]
    for start, stop in pairwise([*starts.tolist(), len(triage.kept)]):
        triage.change(start, stop)


def _wild_rows(triage: Triage) -> None:
    for track in triage.tracks:
        for tier in track.wild_jumps:
            rows = np.isin(np.arange(len(triage.kept)), track.rows[tier & track.are_alone()])
            triage.judge(rows[:, None], "spike")


def _wild_cells(triage: Triage) -> None:
    for departures in cell_departures(triage.kept, triage.kind):
        for tier in tiers(departures):
            tier &= ~_are_scheduled(triage.values)[:, None]
            for column in np.flatnonzero(tier.any(axis=0)) if triage.kind == "curves" else ():
                _spare_lasting(triage, tier[:, column], int(column))
            triage.judge(tier, "spike", are_cells=True)


def _are_scheduled(values: Array) -> Array:
    """Whether each row recurs exactly, and often, as a weekend's tariff does."""
    places, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)[1:]
    return counts[places.ravel()] >= max(_SCHEDULED * len(values), 3)


def _spare_lasting(triage: Triage, marks: Array, column: int) -> None:
    """A part of a curve that stays somewhere else has changed, unless it shows one code."""
    for start, stop in runs(marks):
        cells = slice(start, stop), column
        if stop - start >= LASTING and np.ptp(triage.values[cells]):
            if stop > triage.seen[-1] and not triage.judged[cells].any():
                triage.changes.append(Change(int(start)))
            triage.judged[cells] = True
