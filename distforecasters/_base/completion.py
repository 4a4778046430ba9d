"""Impute the missing cells of a curve from its observed cells.

The imputed values are the conditional mean under probabilistic PCA (Tipping and Bishop 1999), plus
the interpolated residuals of the observed cells.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import (
    Array,
    column_means,
    interpolate_gaps,
    leading_directions,
    observed_rows,
    quadrature_weights,
    scatter_rows,
    typical_curve,
)

_SHARE = 0.99  # components are added until they explain this share of the variance
_ROUNDS = 4  # the imputed values have nearly converged after this many rounds


@dataclass(frozen=True, eq=False)
class Completion:
    """A Gaussian model of whole curves: a mean, a few principal components and white noise."""

    grid: Array
    mean: Array
    loadings: Array
    noise: float

    @classmethod
    def learn(cls, values: Array, grid: Array) -> tuple["Completion", Array]:
        """Return the fitted model and the completed rows, by alternating fitting and imputation."""
        seen = observed_rows(values)
        if not np.isnan(known := values[seen]).any():
            return cls._of(known, grid), values
        mean = typical_curve(known, grid, column_means)
        curves = mean + interpolate_gaps(known - mean, grid)
        for _ in range(_ROUNDS):
            completion = cls._of(curves, grid)
            curves = completion.fill(known)
        return completion, scatter_rows(curves, seen)

    @classmethod
    def _of(cls, curves: Array, grid: Array) -> "Completion":
        """Fit the model to curves that have no missing cells."""
        count, roots = len(curves), np.sqrt(quadrature_weights(grid))
        mean = curves[0] + column_means(curves - curves[0])
        centred = (curves - mean) * roots
        most = min(max(count // 4, 1), 10)  # at least four curves per component
        squares, vectors = leading_directions(centred, most)
        kept = (squares.cumsum() - squares < _SHARE * np.vdot(centred, centred)) & (squares > 0)
        variances, vectors = squares[kept] / count, vectors[kept]
        rest = (centred - centred @ vectors.T @ vectors) / roots
        noise = max(np.vdot(rest, rest) / rest.size + 1e-3 * variances.sum(), np.finfo(float).tiny)
        return cls(grid, mean, np.sqrt(variances)[:, None] * vectors / roots, float(noise))

    def fill(self, values: Array) -> Array:
        """Complete the partial rows. Observed cells and empty rows stay as they are."""
        curves, missing = values.copy(), np.isnan(values)
        for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
            known = ~missing[row]
            loadings = self.loadings[:, known]
            gram = loadings @ loadings.T + self.noise * np.eye(len(loadings))
            scores = np.linalg.solve(gram, loadings @ (values[row] - self.mean)[known])
            fitted = self.mean + scores @ self.loadings
            # Interpolated residuals join the imputed cells to their observed neighbours.
            rest = interpolate_gaps((values[row] - fitted)[None], self.grid)[0]
            curves[row, ~known] = (fitted + rest)[~known]
        return curves
