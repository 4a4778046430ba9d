"""Fill the missing cells of a curve from its observed ones."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import (
    Array,
    interpolate_gaps,
    leading_directions,
    observed_rows,
    quadrature_weights,
    scatter_rows,
)
from .._core.lockstep import batched

_SHARE = 0.99  # of the variance, which the components explain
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
        if not np.isnan(known := values[seen]).any():
            return cls._of(known, grid), values
        counts = (~np.isnan(known)).sum(axis=0)
        mean = np.nansum(known, axis=0) / np.where(counts > 0, counts, np.nan)
        mean = interpolate_gaps(mean[None], grid)[0]
        curves = mean + interpolate_gaps(known - mean, grid)
        for _ in range(_ROUNDS):
            completion = cls._of(curves, grid)
            curves = completion.fill(known)
        return completion, scatter_rows(curves, seen)

    @classmethod
    def _of(cls, curves: Array, grid: Array) -> "Completion":
        mean, loadings, noise = _components(curves, np.sqrt(quadrature_weights(grid)))
        return cls(grid, mean, loadings[loadings.any(axis=1)], float(noise))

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


@batched
def _components(curves: Array, roots: Array) -> tuple[Array, Array, Array]:
    """The mean; loadings, zero past those that explain enough; and the variance of the rest."""
    count, roots = curves.shape[-2], roots[..., None, :]
    mean = curves[..., 0, :] + (curves - curves[..., :1, :]).mean(axis=-2)
    centred = (curves - mean[..., None, :]) * roots
    most = min(max(count // 4, 1), 10)  # four curves to each component
    squares, vectors = leading_directions(centred, most)
    is_kept = squares.cumsum(axis=-1) - squares < _SHARE * (centred**2).sum((-2, -1))[..., None]
    variances, vectors = is_kept * squares / count, is_kept[..., None] * vectors
    rest = (centred - centred @ vectors.mT @ vectors) / roots
    noise = np.mean(rest**2, axis=(-2, -1)) + 1e-3 * variances.sum(axis=-1)
    return (
        mean,
        np.sqrt(variances)[..., None] * vectors / roots,
        np.maximum(noise, np.finfo(float).tiny),
    )
