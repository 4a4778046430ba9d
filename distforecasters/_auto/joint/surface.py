"""The joint density ρ(ξ, y) ∝ φ(ξ)ᵀ Θ ψ(y) of Zes (2010), with shrunk conditional densities.

Each conditional is shrunk in three ways. First, it borrows a few pseudo-observations from the
marginal of y, which matters where few observations lie near ξ. Second, a uniform component covers
values that have not been seen yet. Third, a Student t acts like the base measure of a Dirichlet
process prior (Ferguson 1973). The last two weights fall with the number of observations.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.densities import Densities
from ..._papers.joint_density import JointSurface, Slices
from ...costs import Forecasts, _Atoms
from .axes import Axes

_HATS = 129  # hat functions on which tuning represents an estimate that can be negative


@dataclass(frozen=True, eq=False)
class Surface(JointSurface):
    """The paper's surface, whose conditionals are shrunk where the observations are few."""

    axes: Axes
    shrinkage: float
    prior_size: float = 0.0  # the Student t counts as this many observations

    def _borrowed(self, gain: Array | float) -> Array | float:
        """Return the marginal's weight in a conditional: that of `shrinkage` observations at ξ."""
        return max(self.shrinkage, 1e-9) * self.x.peak * gain

    def _even_share(self, counts: Array) -> Array:
        """Return the uniform's weight: at most half an observation, as in Jeffreys's prior."""
        strength = np.clip(self.shrinkage, 1e-6, 1.0)
        return strength * 0.5 / (counts[:, None] + 1)

    def _heights(self, slices: Slices, values: Array) -> Array:
        """Return the shrunk conditionals on an even grid on [0, 1], where ψ has these `values`."""
        even, student = self._even_share(slices.counts), self.student_share(slices.counts)
        priors = np.array([np.ones(len(values)), self._student(len(values))])
        heights = super()._heights(slices, values)
        heights *= (1 - even) * (1 - student)
        heights += np.hstack([even * (1 - student), student]) @ priors
        return heights

    def student_share(self, counts: Array) -> Array:
        """Return the weight of the Student t after each of these numbers of observations."""
        return self.prior_size / np.maximum(self.prior_size + counts[:, None], 1)

    def _student(self, size: int) -> Array:
        """Return the Student t density, or else a uniform one, on an even grid on [0, 1]."""
        if self.axes.student is None:
            return np.ones(size)
        heights = np.exp(self.axes.student.log_pdf(np.linspace(*self.axes.y, size)))
        return heights / np.trapezoid(heights, dx=1 / (size - 1))

    def atoms(self) -> _Atoms:
        """Return the mixture components for `forecasts`.

        They are the functions of the y basis, a uniform and the Student t. If either basis can be
        negative, they are hat functions instead.
        """
        if self._signed:
            heights = np.eye(_HATS)
        else:
            size, functions = len(self.y.grid), np.maximum(self.y.values.T, 0)
            heights = np.vstack([functions, np.ones(size), self._student(size)])
        return _Atoms(Densities(np.linspace(*self.axes.y, heights.shape[1]), heights))

    def forecasts(self, x: Array, scales: Array, slices: Slices, atoms: _Atoms) -> Forecasts:
        """Return the conditionals as mixtures of the `atoms`, which are far cheaper to score."""
        weights = self._hat_weights(slices, atoms) if self._signed else self._basis_weights(slices)
        return Forecasts(atoms, weights, self.axes.value(x, 0.0, scales), scales)

    def _hat_weights(self, slices: Slices, atoms: _Atoms) -> Array:
        basis_at_hats = self.y.basis.evaluate(np.linspace(0, 1, _HATS))
        masses = self._heights(slices, basis_at_hats) * atoms.widths
        return masses / masses.sum(axis=1)[:, None]

    def _basis_weights(self, slices: Slices) -> Array:
        """Return the mixture weights of the basis functions, the uniform and the Student t."""
        totals = (slices.coefficients @ self.y.areas)[:, None]
        uniform = np.where(totals > 0, self._even_share(slices.counts), 1)
        student = self.student_share(slices.counts)
        weights = np.hstack([slices.coefficients, uniform, student])
        weights *= np.r_[self.y.areas, 0, 0]  # several times faster than scaling a slice
        weights *= (1 - uniform) * (1 - student) / np.where(totals > 0, totals, 1)
        weights[:, -2:] = np.hstack([uniform * (1 - student), student])
        return weights
