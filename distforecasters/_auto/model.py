"""A fitted model: a history, an engine, and the engine's state at the end of that history.

None of the three is ever changed in place, so a failed update is undone by keeping the old model.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base.backtest import Targets
from .._base.history import History
from .._base.member import Context, Engine
from .._base.rows import Rows
from .._numerics.arrays import Array, column_means, observed_rows, widen
from .._numerics.predictions import Prediction, concatenate
from .drivers import Future, Outlook, mixed
from .first_period import without_foresight
from .pooling import Coherence
from .screening.monotone import OneWay
from .screening.screening import Screening, distance_outside, fallback
from .statistics import PastErrors

# After an update of more rows, it is quicker to measure all past errors again if they are needed.
_MOST_TRACKED = 20


def screened(history: History, screening: Screening | None) -> History:
    """Return the history as cleaned by the screening, if there is one."""
    return history if screening is None else screening.applied_to(history)


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that a fitted forecaster of one series needs in order to update and forecast."""

    history: History
    engine: Engine
    state: Any
    x_means: Array | float  # the training means, which replace missing cells of X
    coherence: Coherence | None = None  # pulls far forecasts toward the drift of related series
    screening: Screening | None = None
    # If new rows forced a refit: the previous model, and the number of periods in the refit. The
    # previous model still makes the hindcasts of those periods, so that they use no later data.
    former: tuple["Model", int] | None = None
    outlook: Outlook | None = None  # None without drivers, and if saved in a format before 3
    errors: PastErrors | None = None  # None until a statistic or a simulation needs them

    @classmethod
    def learn(
        cls,
        history: History,
        rows: Rows,
        screening: Screening | None,
        engine: Engine,
        context: Context,
    ) -> "Model":
        """Fit the engine to the whole history."""
        x_means = column_means(history.exogenous(0, history.length))
        has_drivers = bool(history.regressors.sources)
        outlook = Outlook.of(screened(history, screening), rows) if has_drivers else None
        model = cls(history, engine, None, x_means, screening=screening, outlook=outlook)
        return replace(model, state=engine.fit(model.values, model.past_X(), context))

    @property
    def values(self) -> Array:
        """The rows as the engine receives them, after screening."""
        return screened(self.history, self.screening).values

    @property
    def one_way(self) -> OneWay | None:
        """The course to which a screened series is held, if it has moved only one way."""
        is_held = self.screening is not None and not self.screening.rows.is_pointwise
        return OneWay.of(self.values) if is_held else None

    def moved(self, history: History, changed: int) -> "Model | str":
        """Return the model updated to `history`, which differs from its own from `changed` on.

        If the fitted parameters cannot serve for that history, return instead a phrase that says
        why.
        """
        model, start = replace(self, history=history), self.history.length
        if self.former is not None and history.length < self.former[1]:
            return self.former[0].moved(history, 0)
        if self.former is not None and changed < self.former[1]:
            model = replace(model, former=None)
        if self.screening is not None:
            only_adds = min(changed, history.length) >= start
            screening, changed = self.screening.after(self.history, history, changed)
            if moves := screening.starts ^ self.screening.starts:
                when = history.timeline.labels(np.array([max(moves)]))[0]
                shows = "shows" if max(moves) in screening.starts else "no longer shows"
                return f"{shows} a lasting change at {when}"
            if only_adds and screening.is_cleaner_than(self.screening):
                return "shows that some earlier values were wild"
            model = replace(model, screening=screening)
        if not self.engine.admits(model.values[min(changed, start) :]):
            return (
                "passes a bound or leaves a step that fit found (state bounds, masses or step to "
                "prevent that)"
            )
        if min(changed, history.length) < start:  # the past has changed, so replay it
            start = 0
        if start == history.length:
            return model
        state = self.state if start else None
        given = model.values[start:], model.past_X(start), state
        if self.errors is None or not start or history.length - start > _MOST_TRACKED:
            return replace(model, state=self.engine.observe(*given), errors=None)
        state, forecasts = self.engine.track(*given)
        return replace(model, state=state, errors=self.errors.after(forecasts, given[0]))

    def with_errors(self, kind: Rows) -> "Model":
        """Return the model with its past errors, which every later update then extends."""
        if self.errors is not None:
            return self
        return replace(self, errors=PastErrors.of(self.engine, kind, self.values, self.past_X()))

    def past_X(self, start: int = 0) -> Array:
        """Return the past drivers from position `start` on, as the engine receives them."""
        return self._seen_X(self.history, start, self.history.length)

    def _seen_X(self, history: History, start: int, stop: int) -> Array:
        """Return the drivers from `start` to the end of `history`, as the engine receives them.

        If the model has an outlook, they are clipped to its ranges and count as missing from `stop`
        on.
        """
        X = history.exogenous(start, history.length)
        if self.outlook is not None:
            X = self.outlook.ranges.bounded(X, start)
            X[stop - start :] = np.nan
        return self._filled(X)

    def future(self, steps: Array, X: pd.DataFrame | None) -> Future:
        """Return the drivers over the horizon, as the engine receives them."""
        if self.outlook is None:
            rows = self.history.exogenous_ahead(steps, X)[0]
            return Future([self._filled(rows)], np.zeros(len(steps)), rows)
        scenarios, doubt, _ = self.outlook.future(self.history, steps, X)
        return Future([self._filled(each) for each in scenarios], doubt, scenarios[0])

    def _filled(self, X: Array) -> Array:
        """Impute missing cells and arrange the drivers as curves, as far as the engine needs."""
        X = X if self.engine.takes_missing_X else np.where(np.isnan(X), self.x_means, X)
        if not self.engine.takes_curves:
            return X
        return self.history.regressors.as_curves(X, self.history.values.shape[1])

    def labels(self, steps: Array) -> pd.Index:
        """Return the labels of the periods that lie `steps` after the cutoff."""
        return self.history.timeline.labels(self.history.length - 1 + steps)

    def forecast(self, steps: Array, future: Future) -> Prediction:
        """Return the engine's forecast, mixed over the drivers' scenarios, but not `finished`."""
        scenarios = future.scenarios
        if scenarios[1:] and self.engine.takes_scenarios:
            scenarios = [np.array(scenarios)]
        every = steps if self.coherence is None else np.union1d(1, steps)
        each = self.engine.forecast_batch([self.state] * len(scenarios), every, scenarios)
        if self.coherence is not None:  # pulls each toward the drift of related series
            each = [self.coherence(forecast, every)[-len(steps) :] for forecast in each]
        return mixed(each, self.outlook.rows.bounds) if self.outlook and each[1:] else each[0]

    def finished(self, forecast: Prediction, steps: Array, future: Future) -> Prediction:
        """Apply the final adjustments to a forecast.

        A forecast far outside the data is replaced by a fallback. The result is widened for unusual
        drivers, and mixed with screening's scenarios for spikes and level shifts. A series that has
        moved only one way is held to that.
        """
        screening = self.screening
        if screening is not None and distance_outside(forecast, steps, screening.extremes) > 1:
            forecast = fallback(self.values, screening.rows, steps, screening.extremes)
        if self.outlook is not None:
            forecast = self.outlook.widened(forecast, future.doubt)
        if screening is None:
            return forecast
        forecast = screening.finished(forecast, self.history, steps, future.given)
        if (course := self.one_way) is None:
            return forecast
        return course.respected(forecast, screening.rows.limits(screening.extremes[0]))

    def simulate(
        self, steps: Array, future: Future, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Return the engine's simulated paths, each under one scenario for the drivers."""
        simulate = partial(self.engine.simulate, self.state, steps)
        if len(future.scenarios) == 1:
            return simulate(future.scenarios[0], n_paths, random)
        count = -(-n_paths // len(future.scenarios))
        paths = [simulate(X, count, random) for X in future.scenarios]
        return random.permutation(np.concatenate(paths))[:n_paths]

    def hindcast(self, periods: Array, history: History) -> Prediction:
        """Return one-step forecasts of `periods`, in a history that starts with the model's own."""
        former, end = self.former or (self, 0)
        early, late = np.split(periods, [np.searchsorted(periods, end)])
        parts = [former.hindcast(early, history)] if len(early) else []
        if len(late):
            later = history.values[self.history.length :]
            if not self.engine.admits(later):
                later = np.where([[self.engine.admits(row[None])] for row in later], later, np.nan)
            values = np.vstack([widen(self.values, later.shape[1]), later])
            X = self._seen_X(history, 0, late[-1] + 1)
            past = self.engine.hindcast(values, X, Targets(late))
            if late[0] <= observed_rows(values).argmax():  # the first period has no past
                every_X = self._seen_X(history, 0, history.length)
                past = without_foresight(past, late, self.engine, values, every_X)
            if self.screening is not None:
                past = self.screening.in_own_units(past, late, history)
            parts.append(past)
        return concatenate(parts)

    def predict(self, steps: Array, X: pd.DataFrame | None) -> Prediction:
        """Return the finished forecasts.

        Steps up to 0 are in sample, and get one-step forecasts.
        """
        history, parts = self.history, []
        back, ahead = history.length - 1 + steps[steps <= 0], steps[steps > 0]
        if len(back):
            parts.append(self.hindcast(back, history))
        if len(ahead):
            future = self.future(ahead, X)
            parts.append(self.finished(self.forecast(ahead, future), ahead, future))
        return concatenate(parts)
