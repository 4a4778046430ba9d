"""Forecasting densities by the log quantile density, principal components and state-space models.

A density must be non-negative and integrate to 1, so a linear model cannot forecast it directly.
The method maps each density fₜ to an unconstrained curve ψₜ, reduces that curve to a few scores,
forecasts the scores, and maps them back. This is section 2 of the LQD paper (see the manual's
bibliography), and the numbers in brackets are its equations. Each step is a stage that can be
swapped. With the paper's own stages, where Q is the quantile function and F the cdf, the method is:

    Estimate each period's density from its samples.             section 3   `estimators`
    Scale the support to [0, 1].                                 section 2   `UnitInterval`
    Mix each density with the uniform one, half and half.              (6)   `transformers.LQD`
    ψₜ(s) = −log fₜ(Qₜ(s))                                             (1)   `transformers.LQD`
    ψₜ(s) ≈ μ(s) + Σⱼ ξₜⱼ φⱼ(s)                                        (3)   `reducers.FPCA`
    ξₜⱼ = h(αₜⱼ) + εⱼ  and  αₜ₊₁,ⱼ = u(αₜⱼ) + ηⱼ                    (4, 5)   `dynamics.StateSpace`
    Filter, smooth or forecast the scores ξ.                     section 2   `filters`
    f(x) = θ exp(−ψ(F(x))), where F⁻¹(s) = ∫₀ˢ exp ψ / θ               (2)   `transformers.LQD`

The first and the third step come from the paper's simulation study. `DensityScores` maps densities
to scores and back, and `LqdMethod` adds the models of the scores. What the defaults add, such as a
moving support and the average over uncertain scores, is in `_auto/density.py`.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.member import Context, Member
from .._base.rows import Source
from .._numerics.arrays import Array, scatter_rows
from .._numerics.checks import check_count, check_size
from .._numerics.densities import Densities, integrate, reach, regrid, truncate
from .._numerics.predictions import Prediction
from ..dynamics import Dynamics
from ..dynamics._base import SeasonallyAdjusted
from ..reducers import Reducer
from ..transformers import Transformer


@dataclass(frozen=True, eq=False)
class UnitInterval:
    """The scale transformation that maps one support, shared by all periods, to [0, 1].

    A subclass may let the support move. Its location and log scale are then further scores, which
    are called anchors, and come before the principal component scores.
    """

    grid: Array = field(kw_only=True)  # the points that map to an even grid on [0, 1]

    @property
    def n_anchors(self) -> int:
        """The number of scores that describe the support. A fixed support needs none."""
        return 0

    def split(self, densities: Densities) -> tuple[Array, Array]:
        """Return each density's anchors, and its heights on an even grid on [0, 1]."""
        heights = regrid(densities, self.grid).heights * np.ptp(self.grid)
        return np.empty((len(densities), 0)), heights

    def restore(self, anchors: Array, shapes: Array) -> Densities:
        """Return the densities on the data's axis, given anchors and heights on [0, 1]."""
        return Densities(self.grid, shapes)


@dataclass(eq=False)
class DensityScores:
    """The map from densities to scores, by equations (1) and (3), and back, by (3) and (2)."""

    source: Source  # gives each period's density, by kernel estimation if rows are samples
    transformer: Transformer
    reducer: Reducer
    n_points: int | None  # the size of the grid on [0, 1]; None leaves the choice to `source`

    def working_points(self, n_rows: int) -> int:
        """Return the size of the transformer's grid. Raise if `n_rows` rows would be too large."""
        n_points = self.source.n_points if self.n_points is None else self.n_points
        check_size(check_count("n_points", n_points, least=9), "grid points", "n_points")
        check_size(n_points * n_rows, "cells", "y on the working grid")
        return n_points

    def _fit_support(
        self, densities: Densities, n_points: int
    ) -> tuple[UnitInterval, Array, Array]:
        """Return the support, and the densities' anchors and heights on [0, 1].

        The paper takes the support as known. Here an infinite bound is replaced by the end of the
        data's range.
        """
        bounds = self.source.bounds
        low, high = np.where(np.isfinite(bounds), bounds, reach(densities, bounds, 0, np.inf))
        support = UnitInterval(grid=np.linspace(low, high, n_points))
        return support, *support.split(densities)

    def fit_scores(self, densities: Densities) -> Array:
        """Fit the support, the transformer and the reducer, and return the densities' scores."""
        n_points = self.working_points(len(densities))
        self.support, anchors, shapes = self._fit_support(densities, n_points)
        self.transformer.fit(shapes, np.linspace(0, 1, shapes.shape[1]))
        curves = self.transformer.transform(shapes)  # ψₜ, equation (1)
        if not np.isfinite(curves).all():
            raise ValueError(f"{self.transformer!r} gave a curve that is not finite.")
        self.reducer.fit(curves, np.linspace(0, 1, curves.shape[1]))  # μ and φⱼ, equation (3)
        scores = np.hstack([anchors, self.reducer.transform(curves)])  # ξₜⱼ
        self.n_scores = scores.shape[1]
        return scores

    def scores(self, rows: Array) -> Array:
        """Return the scores of rows of heights or samples. A missing period gets NaN."""
        observed = self.source.usable(rows)
        if not observed.any():
            return np.full((len(rows), self.n_scores), np.nan)
        return scatter_rows(self._scores_of(self.source.densities(rows[observed])), observed)

    def _scores_of(self, densities: Densities) -> Array:
        anchors, shapes = self.support.split(densities)
        curves = self.transformer.transform(shapes)  # equation (1)
        return np.hstack([anchors, self.reducer.transform(curves)])  # equation (3)

    def densities(self, scores: Array) -> Densities:
        """Map each row of scores back to a density."""
        anchors, components = np.hsplit(scores, [self.support.n_anchors])
        curves = self.reducer.inverse_transform(components)  # equation (3)
        shapes = self.transformer.inverse_transform(curves)  # equation (2)
        if not (np.isfinite(shapes).all() and np.isfinite(anchors).all() and (shapes >= 0).all()):
            raise ValueError(
                f"The forecast scores, {self.reducer!r} and {self.transformer!r} together gave a "
                "density that is negative or not finite."
            )
        return self.support.restore(anchors, shapes)

    def score_names(self) -> list[str]:
        """Return a name for each score: the anchors first, then the components."""
        names = ["location", "log_scale"][2 - self.support.n_anchors :]
        return names + [f"component_{k + 1}" for k in range(self.n_scores - len(names))]

    def within_bounds(self, densities: Densities) -> Densities:
        """Return the densities without the mass that a moving support has carried past a bound."""
        return truncate(densities, self.source.bounds)

    def round_trip_error(self, rows: Array) -> Array:
        """Return the L¹ distance between each density and its reconstruction from the scores."""
        observed = self.source.usable(rows)
        originals = self.source.densities(rows[observed])
        rebuilt = self.densities(self._scores_of(originals))
        overlap = integrate(rebuilt, lambda x: np.minimum(rebuilt.pdf(x), originals.pdf(x)))
        return scatter_rows(np.maximum(2 - 2 * overlap, 0), observed)


@dataclass(eq=False)
class LqdMethod(DensityScores, Member):
    """The whole method: state-space models of the scores, and the densities that they imply."""

    dynamics: Dynamics

    forecasts = ("densities", "samples")

    @property
    def running(self) -> Dynamics | SeasonallyAdjusted:
        """The model of the scores. A subclass may put a seasonal adjustment in front of it."""
        return self.dynamics

    def _fit_dynamics(self, scores: Array, X: Array, context: Context) -> None:
        self.dynamics.context = context
        self.dynamics.fit(scores, X)  # equations (4) and (5)

    def fit_stages(
        self, densities: Densities, observed: Array, X: Array, context: Context
    ) -> Array:
        """Fit every stage to the densities of the `observed` periods, and return all scores."""
        scores = scatter_rows(self.fit_scores(densities), observed)
        self._fit_dynamics(scores, X, context)
        return scores

    def fit(self, rows: Array, X: Array, context: Context) -> Any:
        """Fit every stage, and return the state of the dynamics after the last row."""
        self.source.fit(rows)
        observed = self.source.usable(rows)
        scores = self.fit_stages(self.source.densities(rows[observed]), observed, X, context)
        return self.running.track(scores, X).state  # the filter's state after the last period

    def observe(self, rows: Array, X: Array, state: Any = None) -> Any:
        """Filter the scores of further rows with the fitted parameters, and return the state."""
        return self.running.track(self.scores(rows), X, state).state

    def forecast(self, state: Any, steps: Array, X: Array) -> Prediction:
        """Forecast the scores, and map their means back to densities."""
        scores = self.running.forecast(state, steps[-1], X).mean[steps - 1]  # by (4) or (5)
        return self.source.summarise(self.densities(scores), count=1, unexplained=0.0)

    def denoised(self, rows: Array, X: Array, smooth: bool) -> Densities:
        """Return the filtered or the smoothed density of every period."""
        return self.densities(self.running.signal(self.scores(rows), X, smooth)[0])
