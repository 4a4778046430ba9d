"""Fill the missing cells of a curve from its observed ones."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, interpolate_gaps, observed_rows, scatter_rows
from ..reducers import FPCA

_ROUNDS = 4  # the filling has all but settled by then


@dataclass(frozen=True, eq=False)
class Completion:
    """A few principal components, with noise, as a Gaussian model of whole curves."""

    grid: Array
    mean: Array
    loadings: Array
    noise: float

    @classmethod
    def learn(cls, values: Array, grid: Array) -> tuple["Completion", Array]:
        """The model, and the rows filled by it. Fitting and filling take turns."""
        seen = observed_rows(values)
        values = values[seen]
        counts = (~np.isnan(values)).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)
        mean = interpolate_gaps(mean[None], grid)[0]
        curves = mean + interpolate_gaps(values - mean, grid)
        for _ in range(_ROUNDS if np.isnan(values).any() else 1):
            most = int(np.clip(len(curves) // 4, 1, 10))  # four curves to each component
            fpca = FPCA(0.99, most).fit(curves, grid)
            rest = curves - fpca.inverse_transform(fpca.transform(curves))
            noise = np.mean(rest**2) + 1e-3 * fpca.explained_variance_.sum()
            loadings = np.sqrt(fpca.explained_variance_)[:, None] * fpca.components_
            completion = cls(grid, fpca.mean_, loadings, max(noise, np.finfo(float).tiny))
            curves = completion.fill(values)
        return completion, scatter_rows(curves, seen)

    def fill(self, values: Array) -> Array:
        """Complete the partial rows. Observed cells and empty rows stay as they are."""
        curves, missing = values.copy(), np.isnan(values)
        for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
            known = ~missing[row]
            loadings = self.loadings[:, known]
            gram = loadings @ loadings.T + self.noise * np.eye(len(loadings))
            scores = np.linalg.solve(gram, loadings @ (values[row] - self.mean)[known])
            fitted = self.mean + scores @ self.loadings
            # Bridging what the components miss joins the filling to its neighbours.
            rest = interpolate_gaps((values[row] - fitted)[None], self.grid)[0]
            curves[row, ~known] = (fitted + rest)[~known]
        return curves
