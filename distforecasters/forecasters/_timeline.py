"""Number the periods of an index, so that a missing date leaves a gap and time keeps its pace."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from .._arrays import Array
from .._checks import check_size

_MONTHLY = (
    offsets.MonthBegin,
    offsets.MonthEnd,
    offsets.BusinessMonthBegin,
    offsets.BusinessMonthEnd,
)
_DAYS_TO_NOTICE_WEEKENDS = 7


@dataclass(frozen=True, eq=False)
class Timeline:
    """Periods numbered from 0. One recent label anchors them, which keeps the arithmetic short."""

    step: Any  # a whole number, or a pandas offset
    anchor: pd.Index
    position: int = 0

    @classmethod
    def of(cls, index: pd.Index) -> "Timeline":
        """The timeline that starts with `index`."""
        _refuse_repeats(index)
        if isinstance(index, pd.PeriodIndex):
            return cls(index.freq.n, index[:1])
        if isinstance(index, pd.DatetimeIndex):
            return cls(index.freq or _frequency(index), index[:1])
        if not pd.api.types.is_integer_dtype(index):
            raise TypeError(f"y's index must hold dates, periods or integers, not {index.dtype}.")
        return cls(int(np.gcd.reduce(np.diff(index))) if len(index) > 2 else 1, index[:1])

    def moved_to(self, position: int) -> "Timeline":
        """The same timeline, anchored at `position`."""
        return replace(self, anchor=self.labels(np.array([position])), position=position)

    def labels(self, positions: Array) -> pd.Index:
        """The labels of rising positions."""
        steps, first = positions - self.position, self.anchor[0]
        if isinstance(self.anchor, pd.PeriodIndex):
            index = pd.PeriodIndex.from_ordinals(first.ordinal + steps * self.step, freq=first.freq)
        elif isinstance(self.anchor, pd.DatetimeIndex):
            start, count = first + int(steps[0]) * self.step, steps[-1] - steps[0] + 1
            index = pd.date_range(start, periods=count, freq=self.step, unit=self.anchor.unit)
            index = index if count == len(steps) else index[steps - steps[0]]
        else:
            index = pd.Index(int(first) + steps * self.step)
        return index.rename(self.anchor.name)

    def positions(self, index: pd.Index, name: str, strict: bool = True) -> Array:
        """The positions of labels. Unless `strict`, a label between periods gets -1."""
        _refuse_repeats(index, name)
        steps, between = self._steps(self._conform(index, name), name)
        if strict and between.any():
            raise ValueError(
                f"{name} has the label {index[between][0]}, which falls between the periods of y: "
                f"they pass through {self.anchor[0]} in steps of {self.step}."
            )
        return np.where(between, -1, self.position + steps)

    def _conform(self, index: pd.Index, name: str) -> pd.Index:
        anchor = self.anchor
        if isinstance(anchor, pd.PeriodIndex) and isinstance(index, pd.DatetimeIndex):
            index = index.to_period(anchor.freq)
        if isinstance(anchor, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
            if (anchor.tz is None) == (index.tz is None):
                return index if anchor.tz is None else index.tz_convert(anchor.tz)
        elif index.dtype == anchor.dtype or {index.dtype.kind, anchor.dtype.kind} <= {"i", "u"}:
            return index
        raise ValueError(f"{name} is indexed by {index.dtype}, but y was by {anchor.dtype}.")

    def _steps(self, index: pd.Index, name: str) -> tuple[Array, Array]:
        """Whole steps from the anchor, and which labels miss them."""
        first = self.anchor[0]
        if isinstance(index, pd.PeriodIndex):
            steps, rest = np.divmod(index.asi8 - first.ordinal, self.step)
        elif not isinstance(index, pd.DatetimeIndex):
            steps, rest = np.divmod(index.to_numpy(np.int64) - int(first), self.step)
        elif isinstance(self.step, offsets.Tick):
            steps, rest = np.divmod((index - first).to_numpy(), pd.Timedelta(self.step).to_numpy())
        else:  # days, weeks and months differ in length: count them
            back = pd.date_range(first, min(index.min(), first), freq=-1 * self.step)
            ahead = pd.date_range(first, max(index.max(), first), freq=self.step)
            found = back[:0:-1].append(ahead).get_indexer(index)
            return found - max(len(back) - 1, 0), found < 0
        check_size(np.abs(steps).max(), "cells", f"The time span of {name}")
        return steps, rest.astype(np.int64) != 0


def _refuse_repeats(index: pd.Index, name: str = "y") -> None:
    if not index.is_unique:
        raise ValueError(f"{name} has the period {index[index.duplicated()][0]} more than once.")


def _frequency(index: pd.DatetimeIndex) -> Any:
    """The step of dates that have no `freq`, some of which may be missing."""
    if len(index) < 2:
        raise ValueError(
            "One date does not show how long a period is. Give more rows, or a PeriodIndex."
        )
    wall = index.tz_localize(None)
    if (wall - wall.normalize()).nunique() > 1:
        gaps = np.diff(index.as_unit("ns").asi8)
        step = pd.Timedelta(int(np.gcd.reduce(gaps)))
        if np.median(gaps) > 50 * step.value:
            odd = index[1:][gaps % int(np.median(gaps)) != 0]
            raise ValueError(
                f"y's times are irregular, as at {(odd if len(odd) else index)[0]}. Round them, "
                "or group events into periods with to_samples."
            )
        return to_offset(step)

    month_gaps = np.diff(wall.year * 12 + wall.month)
    if (month_gaps > 0).all():
        months = int(np.gcd.reduce(month_gaps))
        for kind in _MONTHLY:
            if all(map(kind().is_on_offset, wall)):
                return to_offset((len(index) > 2 and pd.infer_freq(index)) or kind(months))
        if wall.day.nunique() == 1:
            return pd.DateOffset(months=months)
    days = int(np.gcd.reduce(np.diff(wall).astype("timedelta64[D]").astype(int)))
    if days == 1 and (wall[-1] - wall[0]).days >= _DAYS_TO_NOTICE_WEEKENDS:
        return offsets.BusinessDay() if (wall.dayofweek < 5).all() else offsets.Day()
    return offsets.Day(days) if days % 7 else offsets.Week(days // 7, weekday=wall[0].dayofweek)
