"""Screen a history, keep the result up to date, and guard against absurd forecasts.

`search` makes one pass over the rows. It looks for stuck readings, then level shifts, then outlying
rows, then outlying cells. `Screening` holds the result. New rows that look ordinary are appended at
a constant cost, and only suspect ones cause a new pass over the whole history.

`distance_outside` and `fallback` are the last check: a forecast far outside the range of the data
is replaced by a weighted mean of recent periods.
"""

import warnings
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from ..._base.history import History
from ..._base.member import Context
from ..._base.rows import Rows
from ..._numerics import densities
from ..._numerics.arrays import AppendOnlyBuffer, Array, Bounds, observed_rows, widen
from ..._numerics.predictions import Pointwise, Prediction, concatenate
from ..engines import engine_for
from ..members.baseline import Baseline
from .departures import GAP, LASTING, cell_departures, runs, tiers
from .events import Jump, lasting_jumps, stuck_cells
from .monotone import OneWay
from .rates import times_of_week
from .special_days import SpecialDays
from .triage import Change, Finding, Scenario, Triage, mixed, moved

# New rows are ordinary if they lie within the range of 30 earlier rows, extended by 25% each way.
_FAMILIAR_ROWS, _MARGIN = 30, 0.25
_LOOKED_BACK = 200  # other new rows are screened with this many earlier ones, before a full pass


@dataclass(frozen=True, eq=False)
class Screening:
    """The result of screening a history: the cleaned rows, the findings and forecast scenarios."""

    rows: Rows
    length: int
    kept: AppendOnlyBuffer | None  # None if all rows are kept as they are
    extremes: Bounds  # the minimum and the maximum of the cleaned rows
    findings: tuple[Finding, ...]
    changes: tuple[Change, ...]
    scenarios: tuple[Scenario, ...]
    is_open: bool  # whether more data may change the verdict on the latest rows
    days: SpecialDays | None = None  # their effects are removed before anything is screened

    @classmethod
    def of(cls, history: History, rows: Rows, days: SpecialDays | None) -> "Screening":
        triage = search(history.values if days is None else days.removed(history), rows, history)
        kept = AppendOnlyBuffer(triage.kept) if triage.findings or days else None
        findings = sorted(triage.findings, key=lambda finding: finding[:2])
        found = tuple(findings), tuple(triage.changes), tuple(triage.scenarios)
        return cls(rows, history.length, kept, _extremes(triage.kept), *found, triage.is_open, days)

    @property
    def starts(self) -> set[int]:
        """The positions of the level shifts, at which earlier parameters cease to hold."""
        return {change.start for change in self.changes}

    def is_cleaner_than(self, other: "Screening") -> bool:
        """Return whether the range of the cleaned values is under a third of that of `other`."""
        return bool(GAP * np.ptp(self.extremes) < np.ptp(other.extremes))

    def applied_to(self, history: History) -> History:
        return history if self.kept is None else replace(history, y=self.kept)

    def after(self, old: History, history: History, changed: int) -> tuple["Screening", int]:
        """Update the screening for `history`, which differs from `old` from position `changed` on.

        Return the new screening, and the first position at which the cleaned rows may differ.
        """
        before, new = self.applied_to(old).values, history.values[self.length :]
        new = new if self.days is None else self.days.removed(history, self.length)
        if min(changed, history.length) >= self.length:
            if not len(new):
                return self, changed
            if not (self.is_open or self._is_suspect(before, new)):
                kept = None if self.kept is None else self.kept.extended(new)
                extremes = _extremes(np.append(self.extremes, new))
                return replace(self, length=history.length, kept=kept, extremes=extremes), changed
        screening = Screening.of(history, self.rows, self.days)
        now = screening.applied_to(history).values[: self.length]
        before = widen(before[: len(now)], now.shape[1])
        differs = ((now != before) & ~(np.isnan(now) & np.isnan(before))).any(axis=1)
        return screening, min(changed, int(np.append(differs, True).argmax()))

    def _is_suspect(self, before: Array, new: Array) -> bool:
        """Screen only the recent rows, and return whether a finding is in or near the new ones."""
        width = max(before.shape[1], new.shape[1])
        rows = np.vstack([widen(before[-_LOOKED_BACK:], width), widen(new, width)])
        latest = max(len(rows) - len(new) - LASTING, 0)
        if _are_ordinary(rows[max(latest - _FAMILIAR_ROWS, 0) : latest], rows[latest:]):
            return False
        triage = search(rows, self.rows)
        ends = [each.end for each in triage.findings] + [each.start for each in triage.changes]
        return max(ends, default=-1) >= latest

    def finished(
        self, forecast: Prediction, history: History, steps: Array, X: Array | None
    ) -> Prediction:
        """Mix in the scenarios for recurrent spikes and a jump that may last, and add special days.

        `X` has the drivers of all periods up to the last step, or is None for rows without dates.
        """
        positions = history.length - 1 + steps
        if self.scenarios:
            times = times_of_week(history.timeline, positions)
            forecast = mixed(forecast, self.scenarios, self.rows.limits(self.extremes[0]), times)
        if self.days is None or X is None:
            return forecast
        return self.days.restored(forecast, history.timeline, positions, X[steps - 1])

    def in_own_units(self, hindcast: Prediction, periods: Array, history: History) -> Prediction:
        """Map in-sample forecasts of rescaled periods back to those periods' original level."""
        for start, slope, offset in reversed(self.changes):
            count = np.searchsorted(periods, start, "right")  # a shift's first row was unforeseen
            if count and slope and (slope, offset) != (1, 0):
                bounds = self.rows.limits(self.extremes[0])
                early = moved(hindcast[:count], 1 / slope, -offset / slope, bounds)
                hindcast = concatenate([early, hindcast[count:]][: 1 + (count < len(periods))])
        if self.days is None:
            return hindcast
        X = history.exogenous(0, history.length)[periods]
        return self.days.restored(hindcast, history.timeline, periods, X)


def _extremes(values: Array) -> Bounds:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def _are_ordinary(familiar: Array, latest: Array) -> bool:
    """Check quickly that the latest rows are not stuck, and resemble the `familiar` ones."""
    familiar, latest = familiar[observed_rows(familiar)], latest[observed_rows(latest)]
    if not len(familiar):
        return False
    usual, new = (_outline(rows) for rows in (familiar, latest))
    low, high = usual.min(axis=0), usual.max(axis=0)
    ties = np.diff(latest.ravel()) == 0
    is_stuck = (ties[2:] & ties[1:-1] & ties[:-2]).any() or not np.diff(new, axis=0).any(1).all()
    return not (is_stuck or (np.abs(new - (low + high) / 2) > (0.5 + _MARGIN) * (high - low)).any())


def _outline(rows: Array) -> Array:
    """Return each row's minimum, maximum, mean, and mean of value times column number."""
    filled = np.where(np.isnan(rows), 0, rows)
    sums = filled @ np.vander(np.arange(rows.shape[1]), 2, increasing=True)
    means = sums / (~np.isnan(rows)).sum(axis=1, keepdims=True)
    return np.column_stack([np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1), means])


_REGIMES = 6  # a series with this many lasting jumps of similar size switches regimes normally
_SCHEDULED = 0.1  # a row that makes up this share of all rows, in exact repeats, has no outliers


def search(values: Array, rows: Rows, history: History | None = None) -> Triage:
    """Run every step of screening on the rows, and return the record of the treatments."""
    triage = Triage(values, rows, history)
    if len(triage.seen) <= LASTING:
        return triage
    if _confirms_itself(values[triage.seen]):
        _screen_stuck(triage, only_start=True)
    else:
        for step in _screen_stuck, _screen_level_shifts, _screen_rows, _screen_cells:
            step(triage)
    return triage


def _confirms_itself(values: Array) -> bool:
    """Return whether the series moves only one way, so that each value confirms the one before.

    The last has no such support, and must not move further than all the others together.
    """
    if OneWay.of(values) is None:
        return False
    return bool(abs(values[-1, 0] - values[-2, 0]) <= abs(values[-2, 0] - values[0, 0]))


def _screen_stuck(triage: Triage, only_start: bool = False) -> None:
    """Treat runs of zeros and of repeated readings. Leading zeros mean a later start."""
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
        if not only_start:
            triage.judge(marks & (triage.values == 0), "dead")
            triage.judge(marks & (triage.values != 0), "frozen")


def _screen_level_shifts(triage: Triage) -> None:
    number, known = 0, set[int]()
    while number < len(triage.tracks):  # the tracks are recomputed after each treatment
        jumps, number = lasting_jumps(triage.tracks[number]), number + 1
        unknown = (jump for jump in jumps if jump.start not in known)
        fresh = [jump for jump in unknown if not triage.judged[jump.start].all()]
        known |= {jump.start + near for jump in jumps for near in (-1, 0, 1)}
        if fresh:
            _treat_jumps(triage, jumps, fresh)


def _treat_jumps(triage: Triage, jumps: list[Jump], fresh: list[Jump]) -> None:
    """Treat the `fresh` jumps as temporary episodes or as level shifts.

    A jump is no level shift if temporary jumps of a similar size remain in the cleaned series.
    """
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


def _screen_rows(triage: Triage) -> None:
    for track in triage.tracks:
        for tier in track.wild_jumps:
            rows = np.isin(np.arange(len(triage.kept)), track.rows[tier & track.are_alone()])
            triage.judge(rows[:, None], "spike")


def _screen_cells(triage: Triage) -> None:
    for departures in cell_departures(triage.kept, triage.kind):
        for tier in tiers(departures):
            tier &= ~_are_scheduled(triage.values)[:, None]
            for column in np.flatnonzero(tier.any(axis=0)) if triage.kind == "curves" else ():
                _spare_lasting(triage, tier[:, column], int(column))
            triage.judge(tier, "spike", are_cells=True)


def _are_scheduled(values: Array) -> Array:
    """Return whether each row recurs exactly and often, as a weekend's tariff does."""
    places, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)[1:]
    return counts[places.ravel()] >= max(_SCHEDULED * len(values), 3)


def _spare_lasting(triage: Triage, marks: Array, column: int) -> None:
    """Exempt long runs of outliers in one column of the curves, which are local level shifts.

    A run of one repeated value is not exempt, since it may be an error code.
    """
    for start, stop in runs(marks):
        cells = slice(start, stop), column
        if stop - start >= LASTING and np.ptp(triage.values[cells]):
            if stop > triage.seen[-1] and not triage.judged[cells].any():
                triage.changes.append(Change(int(start)))
            triage.judged[cells] = True


# For each step ahead, a mean may lie outside the data by this many times their range or their
# largest absolute value, whichever is greater.
_RANGES = 10
_ROWS, _DECAY = 200, 0.9  # the length and the discount factor of the fallback's mean


def distance_outside(forecast: Prediction, steps: Array, extremes: Bounds) -> float:
    """Return how far the forecast means lie outside the data, as a multiple of the limit."""
    if isinstance(forecast, Pointwise):
        means = np.where(np.isfinite(forecast.variance), forecast.mean, np.nan)
    else:
        means = densities.mean(forecast)[:, None]
    low, high = extremes
    room = _RANGES * (max(high - low, abs(low), abs(high)) or 1.0) * steps[:, None]
    return float(np.nan_to_num(np.maximum(low - means, means - high) / room, nan=np.inf).max())


def fallback(values: Array, rows: Rows, steps: Array, extremes: Bounds) -> Prediction:
    """Warn, and forecast by an exponentially weighted mean of the latest periods."""
    warnings.warn(
        f"The model's forecast lies far outside the data, which run from {extremes[0]:g} to "
        f"{extremes[1]:g}, so a weighted mean of the latest periods is given instead.",
        stacklevel=2,
    )
    values = values[observed_rows(values)][-_ROWS:]
    engine = engine_for(rows, lambda kind: Baseline.of(kind, _DECAY), values)
    state = engine.fit(values, np.empty((len(values), 0)), Context(rows))
    return engine.forecast(state, steps, np.empty((steps[-1], 0)))
