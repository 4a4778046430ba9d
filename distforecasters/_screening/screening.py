"""What screening has made of a history, and how that follows new rows at a constant cost."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array, Bounds, observed_rows
from .._core.buffer import AppendOnlyBuffer, widen
from .._core.predictions import Prediction, concatenate
from .._rows.base import Rows
from .._time.history import History
from .departures import LASTING
from .explanations import are_explained
from .findings import Finding
from .gaps import GAP
from .scenarios import Scenario, mixed, moved
from .search import search
from .triage import Change

_FAMILIAR_ROWS, _MARGIN = 30, 0.25  # new rows within their range, and so much more, are ordinary
_LOOKED_BACK = 200  # rows, against which other new rows are held before all are screened again


@dataclass(frozen=True, eq=False)
class Screening:
    rows: Rows
    length: int
    kept: AppendOnlyBuffer | None  # None if all rows are kept as they are
    extremes: Bounds  # of what is kept
    findings: tuple[Finding, ...]
    changes: tuple[Change, ...]
    scenarios: tuple[Scenario, ...]
    is_open: bool

    @classmethod
    def of(cls, history: History, rows: Rows) -> "Screening":
        triage = search(history.values, rows, partial(are_explained, history=history))
        return cls(
            rows,
            history.length,
            AppendOnlyBuffer(triage.kept) if triage.findings else None,
            _extremes(triage.kept),
            tuple(sorted(triage.findings, key=lambda finding: finding[:2])),
            tuple(triage.changes),
            tuple(triage.scenarios),
            triage.is_open,
        )

    @property
    def starts(self) -> set[int]:
        """Where the series changes, so that parameters from before no longer hold."""
        return {change.start for change in self.changes}

    def is_cleaner_than(self, other: "Screening") -> bool:
        """Whether values that made up most of the other's range are now set aside."""
        return bool(GAP * np.ptp(self.extremes) < np.ptp(other.extremes))

    def applied_to(self, history: History) -> History:
        return history if self.kept is None else replace(history, y=self.kept)

    def after(self, old: History, history: History, changed: int) -> tuple["Screening", int]:
        """That of `history`, which differs from `old` from position `changed`; and the first
        position at which what is kept differs."""
        before, new = self.applied_to(old).values, history.values[self.length :]
        if min(changed, history.length) >= self.length:
            if not len(new):
                return self, changed
            if not (self.is_open or self._is_suspect(before, new)):
                kept = None if self.kept is None else self.kept.extended(new)
                extremes = _extremes(np.append(self.extremes, new))
                return replace(self, length=history.length, kept=kept, extremes=extremes), changed
        screening = Screening.of(history, self.rows)
        now = screening.applied_to(history).values[: self.length]
        before = widen(before[: len(now)], now.shape[1])
        differs = ((now != before) & ~(np.isnan(now) & np.isnan(before))).any(axis=1)
        return screening, min(changed, int(np.append(differs, True).argmax()))

    def _is_suspect(self, before: Array, new: Array) -> bool:
        width = max(before.shape[1], new.shape[1])
        rows = np.vstack([widen(before[-_LOOKED_BACK:], width), widen(new, width)])
        latest = max(len(rows) - len(new) - LASTING, 0)
        if _are_ordinary(rows[max(latest - _FAMILIAR_ROWS, 0) : latest], rows[latest:]):
            return False
        triage = search(rows, self.rows, lambda starts: np.zeros(len(starts), bool))
        ends = [each.end for each in triage.findings] + [each.start for each in triage.changes]
        return max(ends, default=-1) >= latest

    def finished(self, forecast: Prediction) -> Prediction:
        """With the spikes in its tails, and with the jump that may last."""
        return mixed(forecast, self.scenarios, self.rows.limits(self.extremes[0]))

    def in_own_units(self, hindcast: Any, periods: Array) -> Prediction:
        """Forecasts of rescaled rows, moved back to the level that those had."""
        for start, slope, offset in reversed(self.changes):
            count = np.searchsorted(periods, start, "right")  # the first could not be foreseen
            if count and slope and (slope, offset) != (1, 0):
                bounds = self.rows.limits(self.extremes[0])
                early = moved(hindcast[:count], 1 / slope, -offset / slope, bounds)
                hindcast = concatenate([early, hindcast[count:]][: 1 + (count < len(periods))])
        return hindcast


def _extremes(values: Array) -> Bounds:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def _are_ordinary(familiar: Array, latest: Array) -> bool:
    """A quick look: nothing is stuck, and each row's ends and mean are much as they have been."""
    familiar, latest = familiar[observed_rows(familiar)], latest[observed_rows(latest)]
    if not len(familiar):
        return False
    usual, new = (_outline(rows) for rows in (familiar, latest))
    low, high = usual.min(axis=0), usual.max(axis=0)
    ties = np.diff(latest.ravel()) == 0
    is_stuck = (ties[2:] & ties[1:-1] & ties[:-2]).any() or not np.diff(new, axis=0).any(1).all()
    return not (is_stuck or (np.abs(new - (low + high) / 2) > (0.5 + _MARGIN) * (high - low)).any())


def _outline(rows: Array) -> Array:
    """Of each row: the least value, the greatest, the sum and its moment about the first cell."""
    filled = np.where(np.isnan(rows), 0, rows)
    sums = filled @ np.vander(np.arange(rows.shape[1]), 2, increasing=True)
    means = sums / (~np.isnan(rows)).sum(axis=1, keepdims=True)
    return np.column_stack([np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1), means])
