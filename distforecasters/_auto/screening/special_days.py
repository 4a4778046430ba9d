"""The effects of single holidays, and of days of the month such as paydays.

Seasonal models cannot place such days, and screening would take them for spikes. Their effects are
therefore removed from the rows first, and restored to the forecasts last, as in the calendar
adjustment of official statistics (Findley and others 1998). A day's *excess* is its mean over, or
less, the median of the same weekday in the three weeks on either side.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from ..._base.history import History
from ..._base.rows import Rows
from ..._base.timeline import Timeline, clock_times, is_dated, usual_step
from ..._numerics.arrays import Array, Bounds, medians
from ..._numerics.mixtures import affine, mixture
from ..._numerics.predictions import Prediction
from ..holidays import COLUMNS
from .monotone import OneWay

_FEWEST_MONTHS, _MOST_RULES = 6, 6
_CRITICAL = 4.5  # standard errors; chance passes that for none of the rules, even with heavy tails
_SHRINKAGES = (0.0, 0.25, 1.0, 4.0)  # the common effect's weight, in years, beside a holiday's own
_WORTH = 0.8  # holidays count as different if that leaves less than this share of the squared error
_CLOSED = 0.2  # a day with less than this share of the usual tells nothing of the level
_LEAST_SHARE = 0.01  # no day is forecast to be closed for certain
_LUNAR_MONTH = 29.5306


def _days(timeline: Timeline, positions: Array) -> Array:
    return clock_times(timeline, positions).to_numpy("datetime64[D]")


class Monthly(NamedTuple):
    """A day of each month."""

    offset: int  # days after the month's first, so that −1 is the last day of the month before
    roll: str | None  # the direction in which it moves off a weekend, if it does

    def around(self, days: Array) -> Array:
        """Return this day of every month that the rising `days` reach, and of those beside them."""
        first, last = days[[0, -1]].astype("datetime64[M]")
        found = np.arange(first - 1, last + 2).astype("datetime64[D]") + self.offset
        return np.busday_offset(found, 0, self.roll) if self.roll else found  # type: ignore[call-overload]

    def __str__(self) -> str:
        day = f"day {self.offset + 1}" if self.offset >= 0 else f"day {-self.offset} from the end"
        moves = {"forward": " or the next working day", "backward": " or the working day before"}
        return f"{day} of the month{moves.get(str(self.roll), '')}"


_RULES = [Monthly(k, roll) for roll in (None, "forward", "backward") for k in range(-3, 28)]


def _learn_monthly(days: Array, excess: Array, is_relative: bool) -> list[tuple[Monthly, float]]:
    """Find the days of the month that stand out, the clearest first, and their median excesses.

    `days` are consecutive.
    """
    places = (np.array([rule.around(days) for rule in _RULES]) - days[0]).astype(int)
    places[(places < 0) | (places >= len(days))] = -1
    found, excess = [], np.r_[excess, np.nan]
    for _ in range(_MOST_RULES):
        table, sizes = excess[places], np.abs(excess[~np.isnan(excess)])
        counts, effects = (~np.isnan(table)).sum(axis=1), medians(table)
        noise = max(1.48 * np.median(sizes), sizes.mean())
        own_noise = 1.48 * medians(np.abs(table - effects))[:, 0]
        errors = 1.25 * np.fmax(noise, own_noise) / np.sqrt(np.maximum(counts, 1))
        is_clear = np.abs(effects[:, 0]) > np.maximum(_CRITICAL * errors, noise)
        gains = np.nansum(np.abs(table) - np.abs(table - effects), axis=1)
        gains *= is_clear & (counts >= _FEWEST_MONTHS)
        if gains[best := gains.argmax()] <= 0:
            break
        found.append((_RULES[best], effect := float(effects[best, 0])))
        divisor = 1 + effect * is_relative
        excess[places[best]] = (table[best] - effect) / divisor if divisor > _CLOSED else np.nan
    return found


@cache
def _easter(year: int) -> np.datetime64:
    return np.datetime64(easter(year))


def _marks(days: Array) -> Array:
    """Return a number for each day and each way in which the calendar can fix a holiday.

    The ways are the date, the distance from Easter, and a month's nth or last such weekday.
    """
    dates = pd.DatetimeIndex(days)
    weekday = 7 * dates.month + dates.dayofweek
    from_easter = days - np.array([_easter(year) for year in dates.year], "datetime64[D]")
    weeks = (dates.day - 1) // 7, (dates.days_in_month - dates.day) // 7
    return np.array(
        [32 * dates.month + dates.day, from_easter.astype(int), *(5 * weekday + k for k in weeks)]
    )


def _recurrences(days: Array, known: Array) -> Array:
    """Mark, for each day, the `known` days of other years that are the same holiday.

    Of the ways to fix a holiday, the one that finds it in most years is taken. The last two follow
    the moon: in a year of twelve months, and in one that keeps in step with the seasons.
    """
    gaps = np.abs((days[:, None] - known).astype(int))

    def off(period: float) -> Array:
        return np.abs((gaps + period / 2) % period - period / 2)

    lunar = [off(12 * _LUNAR_MONTH) < 1.2, (off(_LUNAR_MONTH) < 1.2) & (off(365.25) < 30)]
    ways = np.array([*(_marks(days)[:, :, None] == _marks(known)[:, None]), *lunar]) & (gaps > 300)
    years = known.astype("datetime64[Y]")
    n_years = (ways @ (years[:, None] == np.unique(years))).sum(axis=2)
    return ways[n_years.argmax(axis=0), np.arange(len(days))]


class Holidays(NamedTuple):
    """The past days that one column of `X` has flagged, and their excesses."""

    column: int
    days: Array
    excess: Array
    shrinkage: float

    @classmethod
    def learn(cls, column: int, days: Array, excess: Array) -> "Holidays | None":
        """Choose the shrinkage by leaving out each year, or return None if the days are alike."""
        if len(days) < _FEWEST_MONTHS:
            return None
        same = _recurrences(days, days)
        options = [cls(column, days, excess, each) for each in _SHRINKAGES]
        errors = [np.mean((excess - each._shrunk(same)) ** 2) for each in options]
        return options[np.argmin(errors)] if min(errors) < _WORTH * excess.var() else None

    def _shrunk(self, same: Array) -> Array:
        common = np.median(self.excess)
        return common + same @ (self.excess - common) / (same.sum(axis=1) + self.shrinkage + 1e-12)

    def effects(self, days: Array) -> Array:
        """Return each day's mean excess in other years, shrunk toward that of all holidays."""
        distinct, places = np.unique(days, return_inverse=True)
        return self._shrunk(_recurrences(distinct, self.days))[places]


@dataclass(frozen=True, eq=False)
class SpecialDays:
    """The days with effects of their own, which are shares if `is_relative` or else amounts."""

    monthly: list[tuple[Monthly, float]]
    holidays: list[Holidays]
    is_relative: bool
    is_whole: bool  # whether all values are whole numbers, and so must stay
    limits: Bounds

    @classmethod
    def learn(cls, history: History, rows: Rows) -> "SpecialDays | None":
        """Return None if periods are longer than a day, or if no day has an effect of its own."""
        timeline, values = history.timeline, history.values
        if rows.name == "densities" or not is_dated(timeline) or len(values) < 100:
            return None
        if usual_step(timeline) > pd.Timedelta(days=1) or OneWay.of(values) is not None:
            return None
        dates = _days(timeline, np.arange(len(values)))
        days, places = np.arange(dates[0], dates[-1] + 1), (dates - dates[0]).astype(int)
        X, labels = history.exogenous(0, history.length), history.regressors.drivers
        columns = [labels.index(name) for name in COLUMNS if name in labels]
        flags = np.array([np.bincount(places, X[:, k] == 1) > 0 for k in columns], bool).reshape(
            -1, len(days)
        )
        is_flagged = flags.sum(axis=0) > 0
        means, usual = _means_and_usual(values, places, is_flagged)
        least, known = float(np.nanmin(values)), ~np.isnan(means - usual)
        if known.sum() < 100:
            return None
        is_relative = bool(least >= 0 and np.mean(usual[known] > 0) > 0.7)
        excess = (means - usual) / (np.where(usual > 0, usual, np.nan) if is_relative else 1)
        flags &= ~np.isnan(excess)
        holidays = [
            Holidays.learn(k, days[each], excess[each])
            for k, each in zip(columns, flags, strict=True)
        ]
        ordinary = np.where(is_flagged, np.nan, excess)
        monthly = _learn_monthly(days, ordinary, is_relative) if np.isfinite(ordinary).any() else []
        if not (monthly or any(holidays)):
            return None
        is_whole = not np.nansum(values % 1)
        return cls(monthly, list(filter(None, holidays)), is_relative, is_whole, rows.limits(least))

    def _effects(self, timeline: Timeline, positions: Array, X: Array) -> Array:
        """Return each period's effect, as a column. A holiday overrides the day of the month."""
        days, effects = _days(timeline, positions), np.zeros(len(positions))
        for rule, effect in self.monthly:
            is_on = np.isin(days, rule.around(days))
            effects[is_on] += effect * (1 + self.is_relative * effects[is_on])
        for holidays in self.holidays:
            if (is_on := X[:, holidays.column] == 1).any():
                effects[is_on] = holidays.effects(days[is_on])
        return effects[:, None]

    def removed(self, history: History, start: int = 0) -> Array:
        """Return the rows from position `start` on, as they would have been on ordinary days."""
        values, X = history.values[start:], history.exogenous(start, history.length)
        if not len(values):
            return values
        effects = self._effects(history.timeline, np.arange(start, history.length), X)
        shares = np.where(1 + effects > _CLOSED, 1 + effects, np.nan)
        plain = np.clip(values / shares if self.is_relative else values - effects, *self.limits)
        return np.where(effects == 0, values, plain.round() if self.is_whole else plain)

    def restored(
        self, forecast: Prediction, timeline: Timeline, positions: Array, X: Array
    ) -> Prediction:
        """Give the forecasts of the periods at these positions, with drivers `X`, their effects."""
        effects = self._effects(timeline, positions, X)
        if not effects.any():
            return forecast
        change = (
            (np.maximum(1 + effects, _LEAST_SHARE), 0.0) if self.is_relative else (1.0, effects)
        )
        return mixture([affine(forecast, *change)], np.ones((1, len(forecast))), self.limits)

    def __str__(self) -> str:
        names = [str(rule) for rule, _ in self.monthly]
        return ", ".join(names + ["each holiday"] * bool(self.holidays))


def _means_and_usual(values: Array, places: Array, is_flagged: Array) -> tuple[Array, Array]:
    """Return each day's mean, and the median of the unflagged days 1, 2 and 3 weeks from it.

    `places` is the day of each row. A day with under 80% of the usual number of rows has no mean.
    """
    counts = (~np.isnan(values)).sum(axis=1)
    n_rows, totals = np.bincount(places, counts > 0), np.bincount(places, np.nansum(values, axis=1))
    is_whole = n_rows >= 0.8 * np.median(n_rows[n_rows > 0])
    means = totals / np.where(is_whole, np.bincount(places, counts), np.nan)
    padded = np.pad(np.where(is_flagged, np.nan, means), 21, constant_values=np.nan)
    near = padded[np.add.outer(np.arange(len(means)), [0, 7, 14, 28, 35, 42])]
    return means, medians(near)[:, 0]
