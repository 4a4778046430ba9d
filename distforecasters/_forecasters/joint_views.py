"""Evaluate a fitted joint density, its marginals and its conditionals, in the user's units.

The density is estimated on working axes, which may be logarithmic. `Snapshot` maps the user's grids
to those axes and the densities back, for the estimate at the cutoff or at an earlier period.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._auto.axis import Axis, Values
from .._auto.engines import as_seen
from .._auto.joint.member import JointDensity, JointState
from .._auto.model import Model
from .._base.outputs import density_frame, output_grid
from .._numerics.arrays import UNBOUNDED, Array
from .._numerics.checks import check_choice
from .._numerics.densities import mix

_VIEW_POINTS = 201  # on each axis of the default grid of the joint density
_PLAIN = Axis(Values(UNBOUNDED), None, np.empty(0))  # the identity: no logarithm, no point masses


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The joint density as it was estimated at the end of the period `at`."""

    model: Model
    state: JointState
    at: Hashable | None

    @classmethod
    def of(cls, model: Model, at: Hashable | None) -> "Snapshot":
        """Replay the history up to the period `at`. None stands for the cutoff."""
        if at is None:
            return cls(model, model.state, at)
        index = model.history.index
        if at not in index:
            raise ValueError(f"at={at!r} is not a period from {index[0]} to {index[-1]}.")
        position = int(np.max(np.arange(len(index))[index.get_loc(at)]))
        values = as_seen(model.engine, model.values)
        past = slice(position + 1)
        return cls(model, model.engine.inner.observe(values[past], model.past_X()[past]), at)

    @property
    def _engine(self) -> JointDensity:
        return self.model.engine.inner

    @property
    def _y_axis(self) -> Axis:
        return getattr(self.model.engine, "axis", _PLAIN)

    @property
    def _x_axis(self) -> Axis:
        """The working axis of ξ. A forecast of y shares y's logarithm, but not its point masses."""
        if self._y_axis.knee is None or not self._engine.predictor.forecasts_y:
            return _PLAIN
        return replace(_PLAIN, knee=self._y_axis.knee, power=self._y_axis.power)

    def _scales(self, x: Array) -> Array:
        """Return the conditional scale of y at each value of ξ."""
        return self._engine.scales(x, self.state)

    def predictor_values(self) -> Array:
        """Return ξ for each past period."""
        values = as_seen(self.model.engine, self.model.values)
        return self._x_axis.value(self._engine.predictor_values(values, self.model.past_X()))

    def joint(self, x_grid: ArrayLike | None, y_grid: ArrayLike | None) -> pd.DataFrame:
        """Return the joint density, multiplied by the Jacobians of the two working axes."""
        surface, x_axis, y_axis = self._engine.surface, self._x_axis, self._y_axis
        corners = np.array(surface.axes.x)
        ends = surface.axes.value(corners, np.array(surface.axes.y)[:, None], self._scales(corners))
        if x_grid is None:
            x_grid = x_axis.value(np.linspace(*surface.axes.x, _VIEW_POINTS))
        if y_grid is None:
            y_grid = np.unique(y_axis.value(np.linspace(ends.min(), ends.max(), _VIEW_POINTS)))
        x = output_grid(x_grid, 1, "x_grid")
        y = output_grid(y_grid, len(x), "y_grid")
        places, theta = x_axis.place(x), self.state.learnt.theta
        heights = surface.joint(places, y_axis.place(y), self._scales(places), theta)
        heights = heights * np.outer(x_axis.slope(x), y_axis.slope(y))
        return pd.DataFrame(heights, pd.Index(x, name="predictor"), y)

    def marginal(self, variable: str, grid: ArrayLike | None) -> pd.Series:
        """Return the marginal density of "y" or of the "predictor"."""
        check_choice("variable", variable, ["y", "predictor"])
        theta = self.state.learnt.theta
        if not theta.any():
            raise ValueError(f"Nothing had been learnt by {self.at!r}.")
        of_x, slices, weights = self._engine.surface.marginals(theta, self._scales)
        if variable == "y":
            density = self._y_axis.back(mix(slices, weights, self._engine.bounds))
        else:
            density = self._x_axis.back(of_x)
        return density_frame(density, pd.Index([variable]), grid).iloc[0]

    def conditional(self, x: ArrayLike, grid: ArrayLike | None) -> pd.DataFrame:
        """Return the conditional density of y for each value `x` of the predictor."""
        values = output_grid(x, 1, "x")
        places = self._x_axis.place(values)
        conditionals = self._engine.conditionals(places, self._scales(places), self.state.learnt)
        index = pd.Index(values, name="predictor")
        return density_frame(self._y_axis.back(conditionals), index, grid)
