"""Plan and run the out-of-sample forecasts from which all weights and intervals are estimated.

A regression makes these forecasts cheaply by blocked cross-validation (Bergmeir, Hyndman and Koo
2018). Any other model is fitted again at a few earlier forecast origins (Tashman 2000).
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._numerics.arrays import Array, golden_fractions

N_REFITS = 3  # on a short series, the refits train on a half, two thirds and five sixths of it
_WARM_UP = 8  # at most this many first periods are not tested, since a model lacks its lags there
_MOST_FAR_PERIODS = 42  # six weeks of days; older errors were measured to add nothing
# The horizons at which errors are measured, beyond the first. None is a multiple of a usual season,
# at which a forecast without that season would look better than it is at the steps around.
_FAR_STEPS = (3, 9, 27, 81)
_PERIODS_PER_STEP = 5  # a series then has two or three far errors that do not overlap

State = TypeVar("State")


class Targets(NamedTuple):
    """Past periods that are to be forecast, all at the same horizon.

    Attributes
    ----------
    periods : array of int
        The positions of observed rows, counted from 0, in increasing order.
    step : int, default 1
        The horizon. The period t is forecast from the rows up to and including t − `step`.

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.members import Targets
    >>> targets = Targets(np.array([10, 11, 12]), step=4)
    >>> (targets.periods - targets.step).tolist()  # the last row known to each forecast
    [6, 7, 8]
    """

    periods: Array
    step: int = 1


class RoughTargets(Targets):
    """Targets whose forecasts serve only to measure errors.

    A member may forecast them more coarsely, such as on one grid or with fewer scenarios.
    """


class Validation(NamedTuple):
    """The result of `Member.cross_validate`: a final state and out-of-sample forecasts.

    Attributes
    ----------
    state : object
        The member's state after fitting to all rows.
    forecasts : list
        One forecast for each `Targets`, with a row per period. A forecast with fewer rows covers
        the latest of the periods. An item is None if no period could be forecast.

    Examples
    --------
    >>> import numpy as np
    >>> from distforecasters.members import Pointwise, Validation
    >>> near = Pointwise(mean=np.zeros((20, 12)), variance=np.ones((20, 12)))
    >>> result = Validation(state=np.zeros(12), forecasts=[near, None])  # no far forecasts
    >>> len(result.forecasts[0])
    20
    """

    state: Any
    forecasts: list[Any]


def far_steps(n_periods: int) -> list[int]:
    """Return the horizons beyond the first at which a series of this length can be tested."""
    return [step for step in _FAR_STEPS if step * _PERIODS_PER_STEP <= n_periods]


def plan_targets(seen: Array, most: int, steps: Iterable[int]) -> list[Targets]:
    """Choose at most `most` one-step targets, and targets for each of the longer `steps`.

    `seen` marks the observed rows.
    """
    periods = np.flatnonzero(seen)
    warm_up = min(max(len(periods) // _WARM_UP, 1), _WARM_UP)
    later = periods[len(periods) // 2 :][-min(most, _MOST_FAR_PERIODS) :]
    return [Targets(periods[warm_up:][-most:]), *(Targets(later, step) for step in steps)]


def between_steps(values: Array, far_step: int, steps: Array) -> Array:
    """Interpolate `values` linearly in the horizon, from the tested horizons to `steps`.

    The first axis of `values` runs over horizons that rise geometrically from 1 to `far_step`. The
    second has an entry for each of the `steps`, or one for all. No result is less than that of a
    shorter tested horizon, and beyond `far_step` the last one holds.
    """
    tested = np.geomspace(1, far_step, len(values))
    shares = np.array([np.interp(steps, tested, unit) for unit in np.eye(len(values))])
    return (shares[..., None] * np.maximum.accumulate(values)).sum(axis=0)


class ErrorGrowth(NamedTuple):
    """Mean squared errors at the tested horizons, from which those at any horizon follow."""

    squares: Array  # (horizons, cells), at horizons that rise geometrically from 1 to `far_step`
    far_step: int

    def at(self, steps: Array) -> Array:
        """Return the mean squared errors (steps, cells)."""
        return between_steps(self.squares[:, None], self.far_step, steps) * self.beyond(steps)

    def beyond(self, steps: Array) -> Array:
        """Return, as a column, the factors by which the errors grow after `far_step`.

        They follow the power of the horizon that joins the last two tested ones. That is 0 for a
        stationary series, 1 for a random walk, and up to 3 if the slope wanders.
        """
        totals = np.maximum.accumulate(self.squares.sum(axis=1)) + 1e-300
        power = 1.0
        if len(totals) > 1:
            power = np.log(totals[-1] / totals[-2]) / np.log(self.far_step) * (len(totals) - 1)
        return np.maximum(steps / self.far_step, 1)[:, None] ** min(power, 3)


def refit_origins(seen: Array, periods: Array, count: int) -> Array:
    """Split the later `periods` into up to `count` blocks, and return each block's first period.

    Every origin leaves at least half of the observed rows (`seen`) for training, because a fit to
    fewer would say little about the final fit.
    """
    observed = np.flatnonzero(seen)
    later = periods[periods > observed[(len(observed) - 1) // 2]]
    return np.unique(later[np.arange(count) * len(later) // count]) if len(later) else later


def replay(
    observe: Callable[[slice, State | None], State],
    origins: Iterable[int],
    state: State | None = None,
    n_observed: int = 0,
) -> Iterator[State]:
    """Yield the state at each of the increasing forecast origins, observing each row only once.

    An origin is the number of rows that are known. `observe` takes a slice of the rows and the
    state before them. The replay may resume from a `state` that has seen `n_observed` rows.
    """
    for origin in origins:
        if origin > n_observed:
            state, n_observed = observe(slice(n_observed, origin), state), origin
        yield cast(State, state)  # which may be None, for a member that keeps no state


def rolling_origins(
    observe: Callable[[slice, State | None], State], targets: Targets, first: int = 0
) -> Iterator[tuple[State, slice]]:
    """Yield the state `targets.step` periods before each target, and the periods from there to it.

    `first` is the position of the first observed row. Every origin is placed after that row, since
    nothing can be forecast without an observation.
    """
    origins = np.maximum(targets.periods - targets.step, first) + 1
    states = replay(observe, origins.tolist())
    for state, origin, period in zip(states, origins, targets.periods, strict=True):
        yield state, slice(min(origin, period), period + 1)


def scattered(span: int, count: int) -> Array:
    """Return up to `count` numbers below `span`, evenly spread but in step with no season."""
    ranks = np.arange(count)
    return np.unique(((ranks + golden_fractions(ranks)) * span / count).astype(int))
