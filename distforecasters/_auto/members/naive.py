"""The simplest forecasts of an ordinary series, which no combination should fall far behind.

They are the last value, the value one season earlier, and the distribution of recent values. Their
quantiles are those of their own recent errors, so an exact timetable comes back exactly, and a rare
event keeps its rate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.member import Context, Member
from ..._numerics.arrays import Array, carry_forward, medians, sorted_quantiles
from ..._numerics.densities import Densities
from ..._numerics.quantiles import LEVELS, from_quantiles
from ..pinball import PINBALL_LEVELS, pinball

_ERRORS = 365  # the latest errors that are used; a year of days has every season
# The longest cycle: a week of five-minute values. A year of hourly values would be too slow.
LONGEST_CYCLE = 2100
_INDEPENDENT = 6  # the fewest errors without overlap from which quantiles are read
_TESTED_STEPS = np.array([1, 4, 16])
# The assumed size of a change, relative to the level, in a series that has never changed.
UNSEEN_CHANGE = 0.1


class Recent(NamedTuple):
    """The state of the naive forecasts."""

    values: Array  # these end with the last observed value
    gap: int = 0  # missing periods since that value


@dataclass(eq=False)
class Naive(Member):
    """Forecasts by the best of three rules: the last value, the last season, or recent values.

    A `cycle` of 1 repeats the last value, a longer one the last season, and 0 stands for the
    distribution of recent values.
    """

    period: int = 0  # a cycle length to try besides those of the context, or 0
    forecasts = ("series",)
    takes_missing_X = takes_scenarios = True

    def fit(self, rows: Array, X: Array, context: Context) -> Recent:
        """Choose the rule whose errors are least dispersed, which minimises their CRPS."""
        self.bounds, count = context.bounds, np.isfinite(rows).sum()
        seasons = map(round, [self.period, context.season or 0, *context.calendar])
        cycles = sorted({0, 1, *(c for c in seasons if c <= min(count / 2, LONGEST_CYCLE))})

        def errors_of(cycle: int) -> Array:
            self.cycle = cycle
            return self._errors(self.observe(rows, X).values, _TESTED_STEPS)[0]

        errors = {cycle: errors_of(cycle) for cycle in cycles}
        self.cycle = min(cycles, key=lambda cycle: _dispersion(errors[cycle]))
        # The odds that a forecast one step ahead is exact, with one miss added.
        first = errors[self.cycle][0][~np.isnan(errors[self.cycle][0])]
        hits = np.sum(first == np.median(first)) - 1 if len(first) else 0
        self.exactness = max(hits, 0) / (len(first) - hits + 1)
        return self.observe(rows, X)

    def observe(self, rows: Array, X: Array, state: Recent | None = None) -> Recent:
        values, gap = state or Recent(np.empty(0))
        values, cycle = np.r_[values, np.full(gap, np.nan), rows[:, 0]], max(self.cycle, 1)
        seen = np.flatnonzero(~np.isnan(values))
        if not len(seen):
            return Recent(values[:0])
        # Long gaps are shortened by whole cycles, so that they push no value out of the window.
        distances, longest = np.diff(seen, prepend=seen[0] - 1), _ERRORS // 4
        distances -= np.maximum(distances - longest, 0) // cycle * cycle
        shortened = np.full(distances.sum(), np.nan)
        shortened[distances.cumsum() - 1] = values[seen]
        return Recent(shortened[-_ERRORS - 3 * cycle :], len(values) - 1 - int(seen[-1]))

    def _errors(self, values: Array, steps: Array) -> tuple[Array, Array]:
        """Return the latest errors (steps, errors), and how many cycles each row of them spans.

        Errors of neighbouring origins overlap. So a horizon that does not fit into the values six
        times has too few independent errors, and takes those of that limit.
        """
        if not self.cycle:
            return np.tile(values[-_ERRORS:], (len(steps), 1)), np.zeros(len(steps))
        most = max(len(values) // _INDEPENDENT // self.cycle, 1)
        counts = np.minimum(-(-steps // self.cycle), most)
        earlier = np.arange(len(values))[-_ERRORS:] - self.cycle * counts[:, None]
        errors = values[-_ERRORS:] - np.where(earlier >= 0, values[earlier.clip(0)], np.nan)
        return errors, counts

    def _repeated(self, values: Array, steps: Array) -> Array:
        """Return the latest value in each step's phase of the cycle, or else the last value."""
        if not self.cycle:
            return np.zeros(len(steps))
        table = np.pad(values, (-len(values) % self.cycle, 0), constant_values=np.nan)
        latest = carry_forward(table.reshape(-1, self.cycle), values[-1])[-1]
        return latest[(steps - 1) % self.cycle]

    def _drift(self, values: Array) -> float:
        """Return the mean change over one cycle, or 0 if it is within two standard errors."""
        changes = values[self.cycle :] - values[: -self.cycle]
        changes = changes[~np.isnan(changes)]
        if len(changes) < 3 or abs(changes.mean()) * np.sqrt(len(changes)) <= 2 * changes.std():
            return 0.0
        return changes.mean()

    def forecast(self, state: Recent, steps: Array, X: Array) -> Densities:
        values, steps = state.values, steps + state.gap
        errors, tested = self._errors(values, steps)
        change = float(np.nanstd(values)) or UNSEEN_CHANGE * abs(values[-1]) or 1.0
        table = _quantiles(errors, change)
        if self.cycle:  # further ahead, the errors grow as those of a random walk with a drift
            tested, wanted = tested[:, None], -(-steps[:, None] // self.cycle)
            drift = self._drift(values)
            # The drift and the spread are both estimated, from few independent errors.
            estimation = 1 + 2 * (wanted - tested) * self.cycle / len(values)
            growth = np.sqrt(wanted / tested * estimation)
            grown = wanted * drift + growth * (table - tested * drift)
            table = np.where(wanted > tested, grown, table)
        return from_quantiles(self._repeated(values, steps)[:, None] + table, self.bounds)


def _dispersion(errors: Array) -> float:
    """Return the mean pinball loss of the rows about their deciles; infinite without errors."""
    if not len(errors := errors[~np.isnan(errors).all(axis=1)]):
        return np.inf
    misses = errors[..., None] - sorted_quantiles(errors, PINBALL_LEVELS)[:, None]
    return float(np.nanmean(pinball(misses), axis=(1, 2)).mean())


def _quantiles(errors: Array, change: float) -> Array:
    """Return each row's empirical quantiles at `LEVELS`, with room for errors not yet seen.

    After n errors, each side has an exponential tail with the probability ½ / (n + 1). Its scale is
    the mean size of the errors that differ from their median, or `change` if none does.
    """
    counts = np.isfinite(errors).sum(axis=1, keepdims=True)
    errors = np.where(counts > 0, errors, 0)
    sizes = np.nan_to_num(np.abs(errors - medians(errors)))
    differing = np.count_nonzero(sizes, axis=1, keepdims=True)
    scales = np.where(differing, sizes.sum(axis=1, keepdims=True) / differing.clip(1), change)
    beyond = np.log(0.5 / (counts + 1) / np.minimum(LEVELS, 1 - LEVELS)).clip(0)
    return sorted_quantiles(errors, LEVELS, nearest=True) + np.sign(LEVELS - 0.5) * scales * beyond
