"""Combine engines by their errors at past origins."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import (
    Array,
    observed_rows,
)
from ..._core.densities import Densities, interleave
from ..._core.engine import CellEngine, SharedWork, for_engine
from ..._core.mixtures import mix
from ..._core.predictions import Pointwise, Prediction
from ..._core.progress import progress_bar
from ..._core.stacking import stacking_weights
from ..._rows.base import Rows
from ..._rows.paths import pooled_paths

# More origins would leave the parameters stale, and a third of fewer periods is under three.
_MOST_ORIGINS, _FEWEST_PERIODS = 60, 9
_PRIOR_ORIGINS = 60  # the favourites' head start weighs as much as the longest backtest
_CLEARLY_WORSE = 3.0  # standard errors, past which a favourite loses that head start


def favour(weights: Array, losses: Array, favourites: Array) -> Array:
    """Shrink the weights toward the favourites that the losses (origins, candidates) allow.

    A backtest is short, and it handicaps models, whose parameters miss the held-back periods.
    """
    excess = losses - losses[:, [losses.mean(axis=0).argmin()]]
    allowed = excess.mean(axis=0) * np.sqrt(len(losses)) <= _CLEARLY_WORSE * excess.std(axis=0)
    kept = favourites & allowed
    share = _PRIOR_ORIGINS / (_PRIOR_ORIGINS + len(losses)) if kept.any() else 0.0
    return (1 - share) * weights + share * kept / max(kept.sum(), 1)


@dataclass(eq=False)
class AutoEngine(CellEngine):
    """`engines` is emptied of the candidates that get no weight."""

    engines: dict[str, Any]
    favourites: tuple[str, ...]
    rows: Rows
    n_origins: int | None
    progress: bool

    def __post_init__(self) -> None:
        self.takes_curves = any(engine.takes_curves for engine in self.engines.values())

    def fit(self, values: Array, X: Array, work: SharedWork | None = None) -> dict[str, Any]:
        work = work or SharedWork(values)
        return self._choose(work, X, lambda engine, X: engine.fit(values, X, work))

    def fit_and_hindcast(self, values: Array, X: Array, rows: Array) -> tuple[Any, Prediction]:
        fits = self._choose(SharedWork(values), X, lambda e, X: e.fit_and_hindcast(values, X, rows))
        members = [(self.weights[name], engine) for name, engine in self.engines.items()]
        self.optimism = sum(weight * getattr(e, "optimism", 1.0) for weight, e in members)
        self.is_mean = all(getattr(engine, "is_mean", True) for _, engine in members)
        return self._together(fits)

    def _together(self, results: dict[str, tuple[Any, Any]]) -> tuple[Any, Prediction]:
        states = {name: state for name, (state, _) in results.items()}
        return states, self._combine([predicted for _, predicted in results.values()])

    def _choose(
        self, work: SharedWork, X: Array, fit: Callable[[Any, Array], Any]
    ) -> dict[str, Any]:
        """Weigh the candidates, and `fit` those that get weight."""
        seen = np.flatnonzero(observed_rows(work.values))
        count = min(len(seen) // 3, _MOST_ORIGINS) if self.n_origins is None else self.n_origins
        if count >= len(seen):
            raise ValueError(f"n_origins={count} leaves none of the {len(seen)} periods to fit to.")
        names = list(self.engines)
        self.errors = dict.fromkeys(names, np.nan)
        self.weights, self.variance_factor = {names[0]: 1.0}, 1.0
        with progress_bar(self.progress, "Comparing", len(names) + 1) as bar:
            if len(seen) >= _FEWEST_PERIODS or self.n_origins:
                self._weigh(work, X, seen[-count:], bar.update)
            self.engines = {name: self.engines[name] for name in self.weights}
            return {
                name: fit(engine, for_engine(engine, X)) for name, engine in self.engines.items()
            }

    def _weigh(self, work: SharedWork, X: Array, rows: Array, tick: Callable[[], Any]) -> None:
        forecasts, failures, past = {}, [], SharedWork(work.values[: rows[0]])
        for name, engine in self.engines.items():
            try:
                forecast = engine.backtest(work.values, for_engine(engine, X), rows, past)
                cells = forecast.heights if isinstance(forecast, Densities) else forecast.mean
                if not np.isfinite(cells).all():
                    raise ValueError("Its forecasts are not finite.")
                forecasts[name] = forecast
            except (ValueError, ArithmeticError) as error:
                failures.append(f"The candidate {name!r} failed and gets no weight. {error}")
            tick()
        if not forecasts:
            raise ValueError(" ".join(failures))
        for failure in failures:
            warnings.warn(failure, stacklevel=2)
        errors = self.rows.errors(list(forecasts.values()), work.values[rows])
        losses, favourites = (errors**2).sum(axis=2), np.isin(list(forecasts), self.favourites)
        weights, squares = favour(stacking_weights(errors), losses, favourites), losses.mean(axis=0)
        self.errors |= dict(zip(forecasts, self.rows.score(squares), strict=True))
        self.weights = {name: w for name, w in zip(forecasts, weights, strict=True) if w > 0}
        if weights @ squares > 0:  # the combination errs less than its members do
            combined = ((weights @ errors) ** 2).sum(axis=1).mean()
            self.variance_factor = combined / (weights @ squares)

    def observe(self, values: Array, X: Array, state: Any = None) -> dict[str, Any]:
        return {
            name: engine.observe(values, for_engine(engine, X), state and state[name])
            for name, engine in self.engines.items()
        }

    def track(self, values: Array, X: Array, state: Any = None) -> tuple[Any, Prediction]:
        return self._together(
            {
                name: engine.track(values, for_engine(engine, X), state and state[name])
                for name, engine in self.engines.items()
            }
        )

    def simulate(
        self, state: Any, steps: Array, X: Array, n_paths: int, random: np.random.Generator
    ) -> Array:
        members = [
            partial(engine.simulate, state[name], steps, for_engine(engine, X), random=random)
            for name, engine in self.engines.items()
        ]
        combined: Any = self.forecast(state, steps, X)
        return pooled_paths(members, list(self.weights.values()), combined, n_paths, random)

    def forecast(self, state: dict[str, Any], steps: Array, X: Array) -> Prediction:
        return self._combine(
            [e.forecast(state[name], steps, for_engine(e, X)) for name, e in self.engines.items()]
        )

    def hindcast(self, values: Array, X: Array, rows: Array) -> Prediction:
        return self._combine(
            [e.hindcast(values, for_engine(e, X), rows) for e in self.engines.values()]
        )

    def _combine(self, forecasts: list[Any]) -> Prediction:
        weights = np.array(list(self.weights.values()))
        if len(forecasts) == 1:
            return forecasts[0]
        if isinstance(forecasts[0], Densities):
            return mix(interleave(forecasts), weights, self.rows.bounds)
        mean = np.tensordot(weights, [forecast.mean for forecast in forecasts], axes=1)
        variance = np.tensordot(weights, [forecast.variance for forecast in forecasts], axes=1)
        return Pointwise(mean, self.variance_factor * variance)
