"""The joint density ρ(ξ, y) ∝ φ(ξ)ᵀ Θ ψ(y) of Zes (2010), and its conditionals.

Where few observations lie near ξ, the conditional is shrunk toward the marginal, as if a few
observations from it lay there too. A share that fades with the number of observations is uniform,
for values not seen yet. Another goes to a Student t, as the base of a Dirichlet process prior does
(Ferguson 1973), until the data can show their own shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core import kernels
from ..._core.arrays import Array, carry_forward
from ..._core.densities import Densities
from ...bases import Basis
from ...costs import Forecasts, _Atoms
from ...gains import Gain
from .axes import Axes

_POINTS_PER_FUNCTION = 8  # so that straight lines follow a spline to about 1%
_HATS = 129  # on which a signed estimate is repaired for tuning
ROWS_PER_BATCH = 20_000  # bounds the memory


@dataclass(frozen=True, eq=False)
class BasisTable:
    """A basis with the figures that do not depend on the data."""

    basis: Basis

    @cached_property
    def grid(self) -> Array:
        return np.linspace(0, 1, max(_POINTS_PER_FUNCTION * self.basis.size, 256) + 1)

    @cached_property
    def values(self) -> Array:
        return self.basis.evaluate(self.grid)

    @cached_property
    def areas(self) -> Array:
        return self.basis.integrate(np.ones(1))[0]

    @cached_property
    def signed(self) -> bool:
        return bool(self.values.min() < -1e-12)

    @cached_property
    def peak(self) -> float:
        """An observation's weight at its own place, relative to its weight in the marginal."""
        return float(np.mean(np.vecdot(self.values, self.values)) / (self.areas @ self.areas))

    def local(self, points: Array) -> tuple[Array, Array]:
        first, values = self.basis.local(points)
        if first.min() < 0 or first.max() + values.shape[1] > self.basis.size:
            raise ValueError(f"{self.basis!r} gave functions outside its size.")
        return np.require(first, np.int64, ["C", "W"]), np.require(values, float, ["C", "W"])

    def __reduce__(self) -> tuple[Any, ...]:
        return BasisTable, (self.basis,)


class Learnt(NamedTuple):
    theta: Array
    memory: Any
    time: int
    n_seen: int
    gain: float  # the latest: one over the effective number of observations


class Slices(NamedTuple):
    """φ(ξ)ᵀΘ for some values of ξ, and how many observations each rests on."""

    coefficients: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class Surface:
    axes: Axes
    x: BasisTable
    y: BasisTable
    gain: Gain
    shrinkage: float
    prior_size: float = 0.0  # the Student t counts as this many observations

    def start(self) -> Learnt:
        shape = self.x.basis.size, self.y.basis.size
        prior = np.zeros(shape) if self.gain.prior is None else np.array(self.gain.prior, float)
        if prior.shape != shape or not np.isfinite(prior).all():
            raise ValueError(
                f"prior must be finite, of the bases' shape {shape}; got {prior.shape}."
            )
        return Learnt(np.ascontiguousarray(prior), None, 0, 0, 1.0)

    def learn(
        self,
        x: Array,
        y: Array,
        scales: Array,
        state: Learnt,
        keep: bool = False,
        local: Any = None,
    ) -> tuple[Learnt, Slices]:
        """The state after the pairs and, if `keep`, each pair's slice from before it was learnt.

        `local` may hold both bases at the pairs, if those make one batch.
        """
        observed = ~(np.isnan(x) | np.isnan(y))
        gains, memory = self.gain.weights(observed, state.time, state.memory)
        theta, counts = state.theta.copy(), state.n_seen + np.cumsum(observed)
        kept = np.empty((len(x) if keep else 0, theta.shape[1]))
        borrowed = gains  # the kernel reads this only if it keeps slices
        if keep:
            gains_before = np.r_[state.gain, np.where(observed, gains, np.nan)[:-1]]
            borrowed = self._borrowed(carry_forward(gains_before[:, None], 1.0)[:, 0])
        for start in range(0, len(x), ROWS_PER_BATCH):
            rows = slice(start, start + ROWS_PER_BATCH)
            at_x, at_y = local or (
                self.x.local(self.axes.unit_x(x[rows])),
                self.y.local(self.axes.unit_y(x[rows], y[rows], scales[rows])),
            )
            arrays = gains[rows], self.x.areas, borrowed[rows], kept[rows]
            kernels.online.learn(theta, *at_x, *at_y, *arrays)
        latest_gain = gains[observed][-1] if observed.any() else state.gain
        learnt = Learnt(theta, memory, state.time + len(x), int(counts[-1]), float(latest_gain))
        return learnt, Slices(kept, counts - observed)

    def _borrowed(self, gain: Any) -> Any:
        """The marginal's weight in a slice: that of `shrinkage` new observations at its ξ."""
        return max(self.shrinkage, 1e-9) * self.x.peak * gain

    def slices(self, x: Array, state: Learnt) -> Slices:
        """The surface cut at each ξ, with the borrowed part of y's marginal added."""
        at_x = self.x.basis.evaluate(self.axes.unit_x(x))
        over_all_x = self._borrowed(state.gain) * self.x.areas
        return Slices((at_x + over_all_x) @ state.theta, np.full(len(x), state.n_seen))

    def _even_share(self, counts: Array) -> Array:
        """The mass kept for values not seen yet: half an observation, as in Jeffreys's prior."""
        strength = np.clip(self.shrinkage, 1e-6, 1.0)
        return strength * 0.5 / (counts[:, None] + 1)

    def _heights(self, slices: Slices, values: Array) -> Array:
        """Conditionals on an even unit grid at which the basis has `values`."""
        heights = np.maximum(slices.coefficients @ values.T, 0)
        areas = np.trapezoid(heights, dx=1 / (len(values) - 1))[:, None]
        share = self._even_share(slices.counts)
        heights = (1 - share) * heights / np.where(areas > 0, areas, 1) + share
        return heights + self.student_share(slices.counts) * (self._student(len(values)) - heights)

    def student_share(self, counts: Array) -> Array:
        return self.prior_size / np.maximum(self.prior_size + counts[:, None], 1)

    def _student(self, size: int) -> Array:
        """The Student t on an even unit grid."""
        if self.axes.student is None:
            return np.ones(size)
        heights = np.exp(self.axes.student.log_pdf(np.linspace(*self.axes.y, size)))
        return heights / np.trapezoid(heights, dx=1 / (size - 1))

    def standard_conditionals(self, slices: Slices) -> Densities:
        """The conditionals on the second axis."""
        grid = np.linspace(*self.axes.y, len(self.y.grid))
        return Densities(grid, self._heights(slices, self.y.values))

    def conditionals(self, x: Array, scales: Array, slices: Slices) -> Densities:
        """The density of y at each ξ."""
        standard = self.standard_conditionals(slices)
        grid = self.axes.value(x[:, None], standard.grid, scales[:, None])
        return Densities(grid, standard.heights)

    @property
    def _signed(self) -> bool:
        """Whether heights can be negative, so that a slice is no mixture of the y basis."""
        return self.x.signed or self.y.signed

    def atoms(self) -> _Atoms:
        """What `forecasts` mixes: the y basis, a uniform and the Student t; or hat functions."""
        if self._signed:
            heights = np.eye(_HATS)
        else:
            heights = np.vstack(
                [
                    np.maximum(self.y.values.T, 0),
                    np.ones(len(self.y.grid)),
                    self._student(len(self.y.grid)),
                ]
            )
        return _Atoms(Densities(np.linspace(*self.axes.y, heights.shape[1]), heights))

    def forecasts(self, x: Array, scales: Array, slices: Slices, atoms: _Atoms) -> Forecasts:
        """The same conditionals as mixtures, which are far cheaper to score."""
        weights = self._hat_weights(slices, atoms) if self._signed else self._basis_weights(slices)
        return Forecasts(atoms, weights, self.axes.value(x, 0.0, scales), scales)

    def _hat_weights(self, slices: Slices, atoms: _Atoms) -> Array:
        basis_at_hats = self.y.basis.evaluate(np.linspace(0, 1, _HATS))
        masses = self._heights(slices, basis_at_hats) * atoms.widths
        return masses / masses.sum(axis=1)[:, None]

    def _basis_weights(self, slices: Slices) -> Array:
        """Each basis function's share of the mass, then the uniform and the Student t's."""
        totals = (slices.coefficients @ self.y.areas)[:, None]
        uniform = np.where(totals > 0, self._even_share(slices.counts), 1)
        student = self.student_share(slices.counts)
        weights = np.hstack([slices.coefficients, uniform, student])
        weights *= np.r_[self.y.areas, 0, 0]  # whole rows are several times faster than parts
        weights *= (1 - uniform) * (1 - student) / np.where(totals > 0, totals, 1)
        weights[:, -2:] = np.hstack([uniform * (1 - student), student])
        return weights

    def joint(self, x: Array, y: Array, scales: Array, theta: Array) -> Array:
        """ρ on the product of two grids. The volume is exact, but for what a repair adds."""
        volume = self.x.areas @ theta @ self.y.areas
        if self._signed:
            lost = np.maximum(-self.x.values @ theta @ self.y.values.T, 0)
            volume += np.trapezoid(np.trapezoid(lost, self.y.grid), self.x.grid)
        if not volume > 0:
            raise ValueError("There is no joint density yet: no period has both y and a predictor.")
        axes, heights = self.axes, np.zeros((len(x), len(y)))
        for row in np.flatnonzero((axes.x[0] <= x) & (x <= axes.x[1])):
            moved = axes.second(x[row], y, scales[row])
            coefficients = self.x.basis.evaluate(axes.unit_x(x[[row]])) @ theta
            raw = self.y.basis.evaluate(axes.unit_y(x[row], y, scales[row])) @ coefficients[0]
            heights[row] = np.where(
                (axes.y[0] <= moved) & (moved <= axes.y[1]), np.maximum(raw, 0), 0
            )
        return heights / (volume * np.ptp(axes.x) * np.ptp(axes.y) * scales[:, None])

    def marginals(
        self, theta: Array, scale: Callable[[Array], Array]
    ) -> tuple[Densities, Densities, Array]:
        """The marginal of ξ; and slices of y with the weights that mix them into its marginal."""
        heights = np.maximum(self.x.values @ theta @ self.y.values.T, 0)
        x, weights = np.linspace(*self.axes.x, len(heights)), np.trapezoid(heights, self.y.grid)
        second = np.linspace(*self.axes.y, heights.shape[1])
        grid = self.axes.value(x[:, None], second, scale(x)[:, None])
        used = weights > 1e-6 * weights.max()
        return Densities(x, weights), Densities(grid[used], heights[used]), weights[used]
