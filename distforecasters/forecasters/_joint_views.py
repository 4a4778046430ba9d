"""The fitted joint density, its marginals and its conditionals, now or at a past time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import Array
from .._checks import check_choice
from .._densities import mix
from .._engines.joint import JointEngine
from .._engines.surface import Learnt
from ._base import Forecaster
from ._rows import density_frame, output_grid

_VIEW_POINTS = 201


class JointViews(Forecaster):
    _engine: JointEngine

    def _learnt(self, at: Any) -> Learnt:
        self._require_one_series()
        if at is None:
            return self._observed.learnt
        index = self._history.index
        if at not in index:
            raise ValueError(f"at={at!r} is not a period from {index[0]} to {index[-1]}.")
        position = int(np.max(np.arange(len(index))[index.get_loc(at)]))
        return self._engine.learnt_by(self._history.values, self._past_X(), position)

    @property
    def coefficients_(self) -> Array:
        """The current Θ, of shape (x size, y size)."""
        return self._learnt(None).theta.copy()

    @property
    def predictor_values_(self) -> pd.Series:
        """Each period's ξ; NaN while the predictor warms up."""
        self._require_one_series()
        values = self._engine.predictor_values(self._history.values, self._past_X())
        return pd.Series(values, self._history.index, name="predictor")

    def joint_density(
        self, x_grid: ArrayLike | None = None, y_grid: ArrayLike | None = None, at: Any = None
    ) -> pd.DataFrame:
        """ρ(ξ, y), with values of the predictor as rows and values of y as columns.

        Parameters
        ----------
        x_grid, y_grid : arrays, optional
            By default, even grids over the support.
        at : label, optional
            Show what had been learnt by the end of this period. By default the cutoff.
        """
        theta, axes = self._learnt(at).theta, self._engine.surface.axes
        ends = np.add.outer(axes.shift(np.array(axes.x)), axes.y)
        x_grid = np.linspace(*axes.x, _VIEW_POINTS) if x_grid is None else x_grid
        y_grid = np.linspace(ends.min(), ends.max(), _VIEW_POINTS) if y_grid is None else y_grid
        x = output_grid(x_grid, 1, "x_grid")
        y = output_grid(y_grid, len(x), "y_grid")
        heights = self._engine.surface.joint(x, y, theta)
        return pd.DataFrame(heights, pd.Index(x, name="predictor"), y)

    def marginal_density(
        self, variable: str = "y", grid: ArrayLike | None = None, at: Any = None
    ) -> pd.Series:
        """The density of "y" or of the "predictor" alone. `at` is as for `joint_density`."""
        check_choice("variable", variable, ["y", "predictor"])
        theta = self._learnt(at).theta
        if not theta.any():
            raise ValueError(f"Nothing had been learnt by {at!r}.")
        of_x, slices, weights = self._engine.surface.marginals(theta)
        density = mix(slices, weights, self._bounds) if variable == "y" else of_x
        return density_frame(density, pd.Index([variable]), grid).iloc[0]

    def conditional_density(
        self, x: ArrayLike, grid: ArrayLike | None = None, at: Any = None
    ) -> pd.DataFrame:
        """The density of y that would be forecast for each value `x` of the predictor.

        `at` is as for `joint_density`.
        """
        learnt, values = self._learnt(at), output_grid(x, 1, "x")
        conditionals = self._engine.conditionals(values, learnt)
        return density_frame(conditionals, pd.Index(values, name="predictor"), grid)
