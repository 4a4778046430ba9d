"""What `StateSpace` keeps of its estimation, and the tables that are made from it on request."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from ..filters import Filter
from ._maximum_likelihood import Family, regression_step, standard_errors

if TYPE_CHECKING:
    from ._state_space import Estimate


@dataclass(frozen=True, eq=False)
class Record:
    """The fitted models and their training data, in standardised units."""

    families: list[Family]  # their scores follow each other
    tried: list[list["Estimate"]]  # for each score, with the chosen model first
    residuals: Array  # the scores less the regression effects
    X: Array
    scale: Array  # the unit of each score
    x_scale: Array  # the unit of each driver

    def estimates(
        self, labels: Sequence[Hashable], drivers: Sequence[Hashable], design: Array, filter: Filter
    ) -> pd.DataFrame:
        """Return each free parameter with its standard error, in the units of the scores."""
        n_waves = design.shape[1] - len(self.x_scale)
        terms = [*drivers, *(f"x_{k + 1}" for k in range(len(drivers), len(self.x_scale)))]
        terms += [f"season_cos_{k + 1}" for k in range(-(-n_waves // 2))]
        terms += [f"season_sin_{k + 1}" for k in range(n_waves // 2)]
        term_units = np.r_[self.x_scale, np.ones(n_waves)]
        all_effects = np.array([tried[0].coefficients for tried in self.tried])

        rows, start = [], 0
        for family in self.families:
            own = slice(start, start + len(family.values))
            residuals, effects = self.residuals[:, own], all_effects[own]
            scale, names, start = self.scale[own, None], [*family.names, *terms], own.stop
            of_model = standard_errors(family, residuals, filter)
            _, of_effects = regression_step(family, residuals, design, effects != 0, filter)
            units = np.hstack([np.where(family.is_variance, scale**2, 1), scale / term_units])
            values = np.hstack([family.values, effects]) * units
            errors = np.hstack([of_model, of_effects]) * units
            for score, k in np.argwhere(np.hstack([family.is_free, effects != 0])):
                rows.append((labels[own][score], names[k], values[score, k], errors[score, k]))
        table = pd.DataFrame(rows, columns=["score", "parameter", "estimate", "std_error"])
        return table.set_index(["score", "parameter"])

    def selection(self, labels: Sequence[Hashable]) -> pd.DataFrame:
        """Return the log likelihood and the AICc of each model, in the units of the scores."""
        rows = []
        for label, tried, scale in zip(labels, self.tried, self.scale, strict=True):
            for place, fit in enumerate(tried):
                fit = fit._replace(log_likelihood=fit.log_likelihood - fit.n_terms * np.log(scale))
                drivers, season = map(np.any, np.split(fit.coefficients, [len(self.x_scale)]))
                figures = fit.size, fit.log_likelihood, fit.aicc
                rows.append((label, fit.model, season, drivers, *figures, place == 0))
        columns = ["season", "drivers", "n_parameters", "log_likelihood", "aicc", "chosen"]
        table = pd.DataFrame(rows, columns=["score", "model", *columns])
        return table.set_index(["score", "model"])
