"""The functional autoregression of Aue, Dubart Norinho and Hörmann (2015).

The steps are those of Algorithm 2 in Jiao and Ombao, section 2.3, which restates the method:

    Step 1. Reduce each curve to its first d principal component scores.   `reducers.FPCA`
    Step 2. Forecast the vector of scores by a VAR of order p.             `dynamics.VAR`
    Step 3. Rebuild the curve from the forecast scores.                    `ScorePipeline.curves`

The VAR chooses p and d by the final functional prediction error (fFPE). `ScorePipeline` runs these
steps with any reducer and any dynamics. `WholeCurves` skips steps 1 and 3, for dynamics that take
the curves themselves. Their base class, `DynamicsMember`, runs step 2 through the public contract
of `Dynamics`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.backtest import Targets, Validation
from .._base.member import Context, Member, period_means
from .._numerics.arrays import Array, column_means, matrix_root, observed_rows, scatter_rows
from .._numerics.predictions import Pointwise
from ..dynamics import Dynamics
from ..dynamics._base import SeasonallyAdjusted, adjusted
from ..filters import Gaussian
from ..reducers import Projection, Reducer

# The number of recent curves whose reconstruction errors are kept. They estimate a variance to
# within about a tenth, and keep saved models small.
_KEPT_REMAINDERS = 200


class DynamicsMember(Member[Any, Pointwise]):
    """Base class of the members that forecast curves by running a `Dynamics` on their scores.

    By default a curve's scores are its own values. A subclass may map curves to other scores, and
    forecasts of those back to curves. The member's state is that of the dynamics.
    """

    dynamics: Dynamics
    reducer: Reducer | None
    n_anchors: int  # the number of extra scores that come before the reducer's
    takes_curves = True
    _adjusted: Dynamics | SeasonallyAdjusted | None = None

    @property
    def running(self) -> Dynamics | SeasonallyAdjusted:
        """The dynamics, wrapped in a seasonal adjustment if they have one."""
        return self.dynamics if self._adjusted is None else self._adjusted

    def _prepare(self, rows: Array, X: Array, context: Context) -> Array:
        """Fit the map to scores and any seasonal adjustment, and return the scores."""
        scores = self._learn_scores(rows, context)
        self._adjusted = adjusted(self.dynamics, scores, self._drivers(X), context)
        return scores

    def _learn_scores(self, rows: Array, context: Context) -> Array:
        """Fit the map from curves to scores, and return the scores of `rows`."""
        return rows

    def scores(self, rows: Array) -> Array:
        """Return the scores of each curve. A missing period gets NaN."""
        return rows

    def curves(self, scores: Array) -> Array:
        """Rebuild curves from scores, which lie along the last axis of an array of any shape."""
        return scores

    def _drivers(self, X: Array) -> Array:
        """Return the drivers in the form that the dynamics take."""
        return X

    def _pointwise(self, predicted: Gaussian, rows: Array | slice = slice(None)) -> Pointwise:
        """Turn the selected `rows` of a forecast of scores into means and variances of curves."""
        return Pointwise(predicted.mean[rows], predicted.variance[rows])

    def _simulated_curves(self, scores: Array, random: np.random.Generator) -> Array:
        """Turn simulated scores (paths, steps, scores) into simulated curves."""
        return self.curves(scores)

    @property
    def corrects_bias(self) -> bool:  # type: ignore[override]
        return self.dynamics.corrects_bias

    @property
    def is_gaussian(self) -> bool:  # type: ignore[override]
        return self.dynamics.is_gaussian

    def fit(self, rows: Array, X: Array, context: Context) -> Any:
        scores = self._prepare(rows, X, context)
        self.running.fit(scores, self._drivers(X))
        return self.running.track(scores, self._drivers(X), None)[0]

    def cross_validate(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> Validation:
        """Use the dynamics' own cross-validation if there is one, or refit at earlier origins.

        A supervised reducer is always refitted, since it would otherwise have seen the targets.
        """
        validation = None
        if self.reducer is None or not self.reducer.is_supervised:
            scores = self._prepare(rows, X, context)
            validation = self.running.cross_validate(scores, self._drivers(X), targets)
        if validation is None:
            return super().cross_validate(rows, X, context, targets)
        state, of_scores = validation
        forecasts = [None if each is None else self._pointwise(each) for each in of_scores]
        return Validation(state, forecasts)

    def observe(self, rows: Array, X: Array, state: Any = None) -> Any:
        return self.running.track(self.scores(rows), self._drivers(X), state)[0]

    def track(self, rows: Array, X: Array, state: Any = None) -> tuple[Any, Pointwise]:
        state, predicted = self.running.track(self.scores(rows), self._drivers(X), state)
        return state, self._pointwise(predicted)

    def hindcast(self, rows: Array, X: Array, targets: Targets) -> Pointwise:
        if targets.step > 1:
            return super().hindcast(rows, X, targets)
        predicted = self.running.track(self.scores(rows), self._drivers(X), None)[1]
        return self._pointwise(predicted, targets.periods)

    def forecast(self, state: Any, steps: Array, X: Array) -> Pointwise:
        predicted = self.running.forecast(state, steps[-1], self._drivers(X))  # step 2
        return self._pointwise(predicted, steps - 1)

    def forecast_batch(self, states: Sequence[Any], steps: Array, X: Sequence[Array]) -> list[Any]:
        if type(self).forecast is not DynamicsMember.forecast:  # a subclass has its own way
            return super().forecast_batch(states, steps, X)
        each = self.running.forecast_batch(states, steps[-1], [self._drivers(x) for x in X])
        return [self._pointwise(predicted, steps - 1) for predicted in each]

    def simulate(
        self,
        state: Any,
        steps: Array,
        X: Array,
        n_paths: int,
        random: np.random.Generator,
        **given: Array,
    ) -> Array:
        """Simulate future curves. Keywords, such as each path's regimes, go to the dynamics."""
        paths = self.running.simulate(state, steps[-1], self._drivers(X), n_paths, random, **given)
        return self._simulated_curves(paths[:, steps - 1], random)


@dataclass(eq=False)
class ScorePipeline(DynamicsMember):
    """A member that reduces curves to scores, forecasts the scores, and rebuilds the curves.

    The start of a curve continues the end of the curve before it, and the leading components blur
    that end. So with `last_value`, dynamics that ask for it get each curve's last value as one more
    score, placed first.
    """

    reducer: Reducer
    dynamics: Dynamics
    last_value: bool

    def _learn_scores(self, rows: Array, context: Context) -> Array:
        wants_last_value = self.last_value and self.dynamics.takes_last_value
        self.n_anchors = int(wants_last_value and rows.shape[1] > 2)
        seen = observed_rows(rows)
        self.reducer.fit(rows[seen], context.grid)  # type: ignore[arg-type]
        scores = self.scores(rows)  # step 1
        self.n_scores = scores.shape[1]
        latest = slice(np.flatnonzero(seen)[-_KEPT_REMAINDERS:][0], None)
        self._latest = rows[latest]
        self.unexplained = column_means(self.remainders() ** 2)
        return scores

    def remainders(self) -> Array:
        """Return the reducer's reconstruction errors on the latest training curves."""
        known = self._latest[observed_rows(self._latest)]
        return known - self.reducer.inverse_transform(self.reducer.transform(known))

    def scores(self, rows: Array) -> Array:
        seen = observed_rows(rows)
        if not seen.any():
            return np.full((len(rows), self.n_scores), np.nan)
        last = rows[seen, rows.shape[1] - self.n_anchors :]
        return scatter_rows(np.hstack([last, self.reducer.transform(rows[seen])]), seen)

    def score_names(self) -> list[str]:
        """Return a name for each score: the last value, if it is used, and the components."""
        components = [f"component_{k + 1}" for k in range(self.n_scores - self.n_anchors)]
        return ["last_value"] * self.n_anchors + components

    def curves(self, scores: Array) -> Array:
        flat = scores.reshape(-1, scores.shape[-1])[:, self.n_anchors :]
        return self.reducer.inverse_transform(flat).reshape(*scores.shape[:-1], -1)

    def _drivers(self, X: Array) -> Array:
        return period_means(X)

    def _pointwise(self, predicted: Gaussian, rows: Array | slice = slice(None)) -> Pointwise:
        """Map the scores' covariance to the curves, and add the reconstruction error's variance."""
        mean, covariance = predicted
        mean, is_steady = mean[rows], covariance.strides[0] == 0  # one matrix for all periods
        if isinstance(self.reducer, Projection):
            components, own = self.reducer.components_, slice(self.n_anchors, None)
            distinct = (covariance[:1] if is_steady else covariance[rows])[:, own, own]
            variance = np.array([(each @ components * components).sum(axis=0) for each in distinct])
        else:  # central differences, which are exact if the reducer is in fact linear
            roots = zip(mean, matrix_root(covariance[rows]), strict=True)
            steps = ((self.curves(m + root) - self.curves(m - root)) / 2 for m, root in roots)
            variance = np.array([(step**2).sum(axis=0) for step in steps])
        curves = self.curves(mean)  # step 3
        variance = np.maximum(variance, 0) + self.unexplained
        return Pointwise(curves, np.broadcast_to(variance, curves.shape))

    def _simulated_curves(self, scores: Array, random: np.random.Generator) -> Array:
        """Rebuild the curves, and add a resampled reconstruction error to each."""
        curves = self.curves(scores)
        return curves + random.choice(self.remainders(), curves.shape[:2])


@dataclass(eq=False)
class WholeCurves(DynamicsMember):
    """A member whose dynamics take the curves and the drivers without any reduction."""

    dynamics: Dynamics

    reducer = None
    n_anchors = 0
