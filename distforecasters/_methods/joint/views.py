"""The fitted joint density, its marginals and its conditionals, now or at a past time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.checks import check_choice
from ..._core.densities import mix
from ..._rows.frames import density_frame, output_grid
from ..._sktime.model import Model
from .engine import JointEngine
from .surface import Learnt

_VIEW_POINTS = 201


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What an engine had learnt by the end of the period `at`, shown as frames."""

    engine: JointEngine
    learnt: Learnt
    at: Any

    @classmethod
    def of(cls, model: Model, at: Any) -> "Snapshot":
        """With None, at the cutoff."""
        if at is None:
            return cls(model.engine, model.state.learnt, at)
        index = model.history.index
        if at not in index:
            raise ValueError(f"at={at!r} is not a period from {index[0]} to {index[-1]}.")
        position = int(np.max(np.arange(len(index))[index.get_loc(at)]))
        learnt = model.engine.learnt_by(model.history.values, model.past_X(), position)
        return cls(model.engine, learnt, at)

    def joint(self, x_grid: ArrayLike | None, y_grid: ArrayLike | None) -> pd.DataFrame:
        axes = self.engine.surface.axes
        ends = np.add.outer(axes.shift(np.array(axes.x)), axes.y)
        x_grid = np.linspace(*axes.x, _VIEW_POINTS) if x_grid is None else x_grid
        y_grid = np.linspace(ends.min(), ends.max(), _VIEW_POINTS) if y_grid is None else y_grid
        x = output_grid(x_grid, 1, "x_grid")
        y = output_grid(y_grid, len(x), "y_grid")
        heights = self.engine.surface.joint(x, y, self.learnt.theta)
        return pd.DataFrame(heights, pd.Index(x, name="predictor"), y)

    def marginal(self, variable: str, grid: ArrayLike | None) -> pd.Series:
        check_choice("variable", variable, ["y", "predictor"])
        if not self.learnt.theta.any():
            raise ValueError(f"Nothing had been learnt by {self.at!r}.")
        of_x, slices, weights = self.engine.surface.marginals(self.learnt.theta)
        density = mix(slices, weights, self.engine.bounds) if variable == "y" else of_x
        return density_frame(density, pd.Index([variable]), grid).iloc[0]

    def conditional(self, x: ArrayLike, grid: ArrayLike | None) -> pd.DataFrame:
        values = output_grid(x, 1, "x")
        conditionals = self.engine.conditionals(values, self.learnt)
        return density_frame(conditionals, pd.Index(values, name="predictor"), grid)
