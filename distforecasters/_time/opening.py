"""Working calendars: the days and hours of the week at which a series has values."""

import calendar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array

DAY, WEEK = 86_400, 7 * 86_400
_MONDAY = pd.Timestamp("1970-01-05")
_BY_CHANCE = 0.05  # the risk of taking any time that is merely missing for one that is closed
_FEWEST_WEEKS = 3  # to give one weekday hours of its own, since outages last for hours too


def _seconds(clock: pd.DatetimeIndex) -> Array:
    return np.asarray((clock - _MONDAY) // pd.Timedelta(seconds=1))


@dataclass(frozen=True, eq=False)
class Opening:
    """A step from one open time to the next. All times are those of the local clock."""

    slots: Array  # rising, in seconds since Monday began
    length: int  # of one period, in seconds

    @classmethod
    def of(cls, clock: pd.DatetimeIndex) -> "Opening":
        """Open at just the times of the week that occur."""
        slots = np.unique(_seconds(clock) % WEEK)
        return cls(slots, int(np.gcd.reduce(np.diff(slots, append=slots[0] + WEEK))))

    @property
    def weekdays(self) -> Array:
        return np.isin(np.arange(7), self.slots // DAY)

    @property
    def times(self) -> Array:
        """Of the day, on any weekday."""
        return np.unique(self.slots % DAY)

    def numbers(self, clock: pd.DatetimeIndex) -> tuple[Array, Array]:
        """How many open periods have passed since 1970, and which of the times are closed."""
        weeks, seconds = np.divmod(_seconds(clock), WEEK)
        places = np.searchsorted(self.slots, seconds, "right") - 1
        closed = (self.slots[places] != seconds) | (clock != clock.floor("s"))
        return weeks * len(self.slots) + places, closed

    def dates(self, numbers: Array) -> pd.DatetimeIndex:
        weeks, places = np.divmod(numbers, len(self.slots))
        return _MONDAY + pd.to_timedelta(weeks * WEEK + self.slots[places], "s")

    def __str__(self) -> str:
        days = " ".join(np.array(calendar.day_abbr)[self.weekdays])
        if self.length >= DAY:
            return f"1 day ({days})"
        first, last = (f"{time // 3600:02}:{time % 3600 // 60:02}" for time in self.times[[0, -1]])
        return f"{self.length / 60:g} min ({days}, {first} to {last})"


def find_opening(clock: pd.DatetimeIndex, step: pd.Timedelta) -> Opening | None:
    """The calendar of rising times, if some times of the week are too often absent to be open."""
    length, rest = divmod(step, pd.Timedelta(seconds=1))
    if rest or DAY % length or not clock.is_unique or (clock != clock.floor("s")).any():
        return None
    days, times = np.divmod(_seconds(clock), DAY)
    if (times % length != times[0] % length).any():
        return None
    cells, present = times // length, np.unique(days)
    days_seen = np.bincount(present % 7, minlength=7)
    days_passed = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    shut = _never(days_seen, days_passed)
    shut[5:] |= days[-1] - days[0] >= 7 and not days_seen[5:].any()  # one weekend shows itself

    seen = np.bincount(days % 7 * (DAY // length) + cells, minlength=WEEK // length).reshape(7, -1)
    chances = np.repeat(days_seen[:, None], seen.shape[1], axis=1)
    chances[days[0] % 7, : cells[0]] -= 1
    chances[days[-1] % 7, cells[-1] + 1 :] -= 1
    closed = shut[:, None] | _never(seen.sum(axis=0), chances.sum(axis=0))
    closed |= _never(seen, chances) & (chances >= _FEWEST_WEEKS)
    if not closed.any():
        return None
    return Opening(np.flatnonzero(~closed) * length + times[0] % length, length)


def _never(seen: Array, chances: Array) -> Array:
    """Which were not seen once, although they had chances enough."""
    missed = 1 - (seen.sum() + 1) / (chances[seen > 0].sum() + 2)
    return (seen == 0) & (seen.size * missed**chances < _BY_CHANCE)
