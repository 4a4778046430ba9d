"""The contract of a member, for each kind of row that it takes."""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.component import fresh
from .._core.context import Context
from .._core.densities import Densities
from .._core.predictions import Pointwise
from .._core.validation import Targets
from .._rows.curves import Curves
from .._rows.heights import Heights
from .._rows.samples import Samples
from ._inference import IN_PARTS, check_unseen, example_series
from ._probe import attempt, call, close, finite, require

_KINDS: dict[str, Any] = {"curves": Curves, "densities": Heights, "samples": Samples}
_GRID = np.linspace(0, 1, 12)
_STEPS = np.array([1, 3])


def check_member(member: Any) -> None:
    named = len(member.forecasts) > 0 and set(member.forecasts) <= set(_KINDS)
    require(member, named, f"forecasts must be a tuple of some of {', '.join(_KINDS)}.")
    for name in member.forecasts:
        _check_on(fresh(member), _KINDS[name].of(pd.Index(_GRID), None))


def _check_on(member: Any, kind: Any) -> None:
    rows = np.exp(0.3 * example_series(1) + 0.1 * example_series(len(_GRID)))
    kind = kind.knowing(rows)
    rows, context = kind.prepare(rows), Context(kind)
    shape = (63, 1, len(_GRID)) if member.takes_curves else (63, 1)
    X, ahead = np.split(np.random.default_rng(1).standard_normal(shape), [60])

    def cells(what: str, forecast: Any, count: int) -> Array:
        wanted = Pointwise if kind.is_pointwise else Densities
        advice = f"{what} must give a {wanted.__name__} for {kind.name}."
        require(member, isinstance(forecast, wanted), advice)
        if not kind.is_pointwise:
            finite(member, f"{what}'s heights", forecast.heights, (count, None))
            return forecast.cdf(2 * _GRID)
        variance = finite(member, f"{what}'s variance", forecast.variance, (count, len(_GRID)))
        require(member, (variance >= 0).all(), f"{what}'s variance must not be negative.")
        return finite(member, f"{what}'s mean", forecast.mean, (count, len(_GRID)))

    def forecast_from(state: Any, drivers: Array = ahead) -> Array:
        return cells("forecast", call(member, "forecast", state, _STEPS, drivers), len(_STEPS))

    state = call(member, "fit", rows, X, context, gives_state=True)
    attempt(f"Pickling {type(member).__name__}'s state", pickle.dumps, state)
    expected, whole = forecast_from(state), call(member, "observe", rows, X, None)
    advice = "fit must return the state that observe gives after the same rows."
    require(member, close(forecast_from(whole), expected), advice)
    for stop in 20, 21, 40:  # around the missing row too
        early = call(member, "observe", rows[:stop], X[:stop], None)
        late = call(member, "observe", rows[stop:], X[stop:], early)
        require(member, close(forecast_from(late), expected), IN_PARTS)

    expected = forecast_from(early, X[40:43])
    advice = "{}'s forecast of a row must be what forecast gives from the rows before it."
    tracked = cells("track", call(member, "track", rows, X, None)[1], 60)
    require(member, close(tracked[40], expected[0]), advice.format("track"))
    past = cells("hindcast", call(member, "hindcast", rows, X, Targets(np.array([42]), 3)), 1)
    require(member, close(past[0], expected[1]), advice.format("hindcast"))

    if kind.name == "curves":
        paths = member.simulate(state, _STEPS, ahead, 5, np.random.default_rng(0))
        if paths is not None:
            finite(member, "simulate's result", paths, (5, len(_STEPS), len(_GRID)))
        check_unseen(
            member, lambda noise, targets: fresh(member).cross_validate(noise, X, context, targets)
        )
