"""Densities: support, transformer, reducer, dynamics, and the way back.

The way back is not linear, so the forecast is not the density at the forecast scores. It is the
average density over scenarios for the scores. The scenarios reuse the model's own past errors,
which keeps their skew and the way the scores err together.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, correlation, matrix_root, observed_rows, scatter_rows
from .._checks import check_count, check_size
from .._densities import Densities, integrate, truncate
from ..dynamics import Dynamics
from ..filters import Gaussian
from ..reducers import Reducer
from ..transformers import Transformer
from .base import Engine, Forecast, concatenate
from .observations import Heights, Observations
from .support import Support, choose_support

_BACKTEST_SCENARIOS = 12
_RECENT_ROWS = 100  # from which the error of the round trip is measured


class _Prepared(NamedTuple):
    """The steps that do not depend on the transformer."""

    observations: Observations
    support: Support
    anchors: Array
    shapes: Array


@dataclass(eq=False)
class DensityEngine(Engine):
    observations: Observations
    transformer: Transformer
    reducer: Reducer
    dynamics: Dynamics
    form: str
    n_points: int | None
    n_scenarios: int
    work: dict[Any, Any] | None = None

    def share(self, work: dict[Any, Any] | None) -> None:
        self.work = work

    def fit(self, values: Array, X: Array) -> Any:
        anchors, shapes = self._prepare(values)
        scores = self._learn(anchors, shapes, observed_rows(values), X)
        track = self.dynamics.track(scores, X)
        self.shocks = _shocks(scores, track.predicted, self.n_scenarios)
        self.unexplained: Array | float = 0.0
        if isinstance(self.observations, Heights):
            recent = np.flatnonzero(observed_rows(values))[-_RECENT_ROWS:]
            rebuilt = self.observations.grid.read(self.densities(scores[recent]))
            self.unexplained = np.mean((values[recent] - rebuilt) ** 2, axis=0)
        return track.state

    def backtest(self, values: Array, X: Array, rows: Array) -> Forecast:
        """The bandwidths and the support are shared with the full fit; the rest is learnt anew."""
        anchors, shapes = self._prepare(values)
        seen, start = observed_rows(values), rows[0]
        count = seen[:start].sum()
        self._learn(anchors[:count], shapes[:count], seen[:start], X[:start])
        scores = scatter_rows(self._reduce(anchors, self.transformer.transform(shapes)), seen)
        predicted = self.dynamics.track(scores, X).predicted
        shocks = _shocks(scores[:start], _select(predicted, slice(start)), self.n_scenarios)
        self.shocks, self.unexplained = _thin(shocks, _BACKTEST_SCENARIOS), 0.0
        return self._average(_select(predicted, rows))

    def _prepare(self, values: Array) -> tuple[Array, Array]:
        n_points = self.observations.n_points if self.n_points is None else self.n_points
        check_size(check_count("n_points", n_points, least=9), "grid points", "n_points")
        check_size(n_points * check_count("n_scenarios", self.n_scenarios), "cells", "n_scenarios")
        check_size(n_points * len(values), "cells", "y on the working grid")
        self.grid = np.linspace(0, 1, n_points)
        work = {} if self.work is None else self.work
        key = (self.observations.key, self.form, n_points)
        if key not in work:
            observations, densities = estimate_once(self.observations, values, work)
            self.support = choose_support(self.form, densities, observations.bounds)
            work[key] = _Prepared(observations, self.support, *self._split(densities))
        self.observations, self.support, anchors, shapes = work[key]
        return anchors, shapes

    def _split(self, densities: Densities) -> tuple[Array, Array]:
        anchors = self.support.anchors(densities)
        standard = self.support.standardise(densities, anchors)
        return anchors, self.support.shapes(standard, len(self.grid))

    def _learn(self, anchors: Array, shapes: Array, seen: Array, X: Array) -> Array:
        self.transformer.fit(shapes, self.grid)
        curves = self.transformer.transform(shapes)
        if not np.isfinite(curves).all():
            raise ValueError(f"{self.transformer!r} gave a curve that is not finite.")
        self.reducer.fit(curves, np.linspace(0, 1, curves.shape[1]))
        scores = scatter_rows(self._reduce(anchors, curves), seen)
        self.n_scores = scores.shape[1]
        self.dynamics.fit(scores, X)
        return scores

    def _reduce(self, anchors: Array, curves: Array) -> Array:
        return np.hstack([anchors, self.reducer.transform(curves)])

    def scores(self, values: Array) -> Array:
        """The anchors and then the reducer's scores, for every row."""
        seen = observed_rows(values)
        if not seen.any():
            return np.full((len(values), self.n_scores), np.nan)
        anchors, shapes = self._split(self.observations.densities(values))
        return scatter_rows(self._reduce(anchors, self.transformer.transform(shapes)), seen)

    def densities(self, scores: Array) -> Densities:
        """The density that each row of scores stands for."""
        anchors, rest = np.hsplit(scores, [self.support.n_anchors])
        shapes = self.transformer.inverse_transform(self.reducer.inverse_transform(rest))
        if not (np.isfinite(shapes).all() and np.isfinite(anchors).all() and (shapes >= 0).all()):
            raise ValueError(
                f"{self.dynamics!r}, {self.reducer!r} and {self.transformer!r} together gave a "
                "density that is negative or not finite."
            )
        return self.support.restore(anchors, shapes)

    def denoised(self, values: Array, X: Array, smooth: bool) -> Densities:
        """The filtered or smoothed density of every period."""
        return self.densities(self.dynamics.denoise(self.scores(values), X, smooth))

    def within_bounds(self, densities: Densities) -> Densities:
        """The densities, less what a moving support has carried past a bound."""
        return truncate(densities, self.observations.bounds)

    def round_trip_error(self, values: Array) -> Array:
        """The L1 distance of each period's density from the one that its scores stand for."""
        seen, originals = observed_rows(values), self.observations.densities(values)
        rebuilt = self.densities(self.scores(values)[seen])
        overlap = integrate(rebuilt, lambda x: np.minimum(rebuilt.pdf(x), originals.pdf(x)))
        return scatter_rows(np.maximum(2 - 2 * overlap, 0), seen)

    def observe(self, values: Array, X: Array, state: Any = None) -> Any:
        return self.dynamics.track(self.scores(values), X, state).state

    def forecast(self, state: Any, steps: Array, X: Array) -> Forecast:
        return self._average(_select(self.dynamics.forecast(state, steps[-1], X), steps - 1))

    def hindcast(self, values: Array, X: Array, rows: Array) -> Forecast:
        return self._average(_select(self.dynamics.track(self.scores(values), X).predicted, rows))

    def _average(self, predicted: Gaussian) -> Forecast:
        scenarios = (
            self.densities(mean + deviation * self.shocks)
            for mean, deviation in zip(predicted.mean, _deviations(predicted), strict=True)
        )
        return concatenate([self.observations.summarise(s, self.unexplained) for s in scenarios])


def estimate_once(
    observations: Observations, values: Array, work: dict[Any, Any]
) -> tuple[Observations, Densities]:
    """The fitted `observations` and the rows' densities, from `work` if they are there."""
    if observations.key not in work:
        observations.fit(values)
        work[observations.key] = observations, observations.densities(values)
    return work[observations.key]


def _select(gaussian: Gaussian, rows: Any) -> Gaussian:
    return Gaussian(gaussian.mean[rows], gaussian.covariance[rows])


def _deviations(gaussian: Gaussian) -> Array:
    return np.sqrt(np.maximum(np.diagonal(gaussian.covariance, axis1=1, axis2=2), 0))


def _standardise(errors: Array) -> Array:
    errors = errors - errors.mean(axis=0)
    return errors / np.maximum(errors.std(axis=0), 1e-9)


def _shocks(scores: Array, predicted: Gaussian, count: int) -> Array:
    """Scenarios of mean 0 and variance 1: the latest errors, blurred the more the fewer they are."""
    errors = (scores - predicted.mean) / np.maximum(_deviations(predicted), 1e-150)
    errors = errors[observed_rows(scores)][1:][-count:]
    noise = np.random.default_rng(0).standard_normal((count, scores.shape[1]))
    if len(errors) < 3:
        return _standardise(noise)
    errors, blur = _standardise(errors), len(errors) ** -0.3
    reused = errors[::-1][np.arange(count) % len(errors)]
    noise = noise @ matrix_root(correlation(errors))
    return _standardise(np.sqrt(1 - blur**2) * reused + blur * noise)


def _thin(shocks: Array, count: int) -> Array:
    """A few scenarios spread evenly over the first score's range."""
    order = np.argsort(shocks[:, 0])
    return _standardise(shocks[order[((np.arange(count) + 0.5) / count * len(order)).astype(int)]])
