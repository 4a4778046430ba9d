"""The dynamic joint density of a predictor ξ and a response y (Zes 2010).

The predictor ξₜ is any point forecast of yₜ. The joint density ρ of the two is expanded in a basis
φ for ξ and a basis ψ for y. Its matrix of coefficients Θ is a moving average, which each new pair
updates, so the density can change over time. The numbers in brackets are the paper's equations.

    Map each pair (ξₜ, yₜ) to the unit square.           section 1.2.1   `UnitSquare`
    Θₜᵒᵇˢ = φ(ξₜ) ⊗ ψ(yₜ)                                          (5)   `bases`
    gₜ = (gₜ₋₁ + νₜ) / (gₜ₋₁ + νₜ + 1)                             (9)   `gains.KalmanGain`
    Θₜ = Θₜ₋₁ + gₜ (Θₜᵒᵇˢ − Θₜ₋₁)                                  (8)   `JointSurface.learn`
    Forecast y by the conditional of ρₜ at the next ξ.   section 1.2.3   `JointSurface.conditionals`
    ρₜ(ξ, y) = Σᵢⱼ Θₜ ∗ (φ(ξ) ⊗ ψ(y))                              (7)   `JointSurface.joint`
    Divide ρₜ by its volume.                             section 1.2.2   `JointSurface.joint`
    Score each one-step forecast by a cost.                (10, 12–14)   `costs`
    Choose φ, ψ and ν to minimise the total cost.             (11, 15)   `choose_settings`

In the code ξ is called `x`. What the defaults add is in `_auto/joint/`: axes that follow the
predictor and the spread, shrinkage of the conditionals, and forecasts beyond one step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._numerics import kernels
from .._numerics.arrays import Array, Bounds, batch_slices, carry_forward, quadrature_weights
from .._numerics.densities import Densities
from ..bases import Basis
from ..gains import Gain

# Grid points for each basis function, so that linear interpolation follows a spline to about 1%.
_POINTS_PER_FUNCTION = 8
ROWS_PER_BATCH = 20_000  # the most pairs at which the bases are evaluated at once, to bound memory

LocalValues = tuple[Array, Array]  # each point's first non-zero basis function, and the values


@dataclass(frozen=True, eq=False)
class UnitSquare:
    """The map of a rectangle to the unit square, on which the bases are defined (section 1.2.1).

    The fields `x` and `y` are the ranges of the two axes. In the paper the second axis is y itself,
    and the argument `scales` is ignored. A subclass may subtract a function of ξ from y, and divide
    the difference by each period's scale.
    """

    x: Bounds
    y: Bounds

    def second(self, x: Array, y: Array, scales: Array | float) -> Array:
        """Return each pair's coordinate on the second axis."""
        return y

    def value(self, x: Array, second: Array | float, scales: Array | float) -> Array:
        """Return y, given ξ and the coordinate on the second axis. This inverts `second`."""
        return second + np.zeros_like(x)

    def unit_x(self, x: Array) -> Array:
        """Map ξ to [0, 1]."""
        return _unit(x, self.x)

    def unit_y(self, x: Array, y: Array, scales: Array | float) -> Array:
        """Map each pair's coordinate on the second axis to [0, 1]."""
        return _unit(self.second(x, y, scales), self.y)


def _unit(values: Array, span: Bounds) -> Array:
    """Map `span` linearly to [0, 1], and clip the values that lie outside it."""
    return np.fmin(np.fmax((values - span[0]) / (span[1] - span[0]), 0), 1)  # NaN gives 0


@dataclass(frozen=True, eq=False)
class BasisTable:
    """A basis, with cached values and integrals that do not depend on the data."""

    basis: Basis

    @cached_property
    def grid(self) -> Array:
        """An even grid on [0, 1] that is fine enough for the basis."""
        return np.linspace(0, 1, max(_POINTS_PER_FUNCTION * self.basis.size, 256) + 1)

    @cached_property
    def values(self) -> Array:
        """The basis functions on `grid`, of shape (n_points, size)."""
        return self.basis.evaluate(self.grid)

    @cached_property
    def areas(self) -> Array:
        """The integral of each basis function over [0, 1]."""
        return self.basis.integrate(np.ones(1))[0]

    @cached_property
    def signed(self) -> bool:
        """Whether any basis function takes negative values."""
        return bool(self.values.min() < -1e-12)

    @cached_property
    def peak(self) -> float:
        """The mean of K(u, u) over the mean of K(u, v), for the kernel K(u, v) = Σⱼ φⱼ(u) φⱼ(v).

        This is an observation's weight at its own value, relative to its weight in the marginal.
        """
        return float(np.mean(np.vecdot(self.values, self.values)) / (self.areas @ self.areas))

    def local(self, points: Array) -> LocalValues:
        """Return ``basis.local(points)``, checked and converted for the compiled loop."""
        first, values = self.basis.local(points)
        if first.min() < 0 or first.max() + values.shape[1] > self.basis.size:
            raise ValueError(f"{self.basis!r} gave functions outside its size.")
        return np.require(first, np.int64, ["C", "W"]), np.require(values, float, ["C", "W"])

    def __reduce__(self) -> tuple[type["BasisTable"], tuple[Basis]]:
        """Pickle the basis without the cached arrays."""
        return BasisTable, (self.basis,)


class Learnt(NamedTuple):
    """The state of the recursion (8) after some periods."""

    theta: Array  # Θₜ of equation (8)
    memory: Any  # what the `Gain` needs to continue its recursion
    time: int  # the number of periods, missing ones included
    n_seen: int  # the number of complete pairs
    gain: float  # the latest gₜ, which is one over the effective sample size (section 2.1)


class Slices(NamedTuple):
    """Cross-sections of the joint density at some values of ξ, before they are normalised."""

    coefficients: Array  # φ(ξ)ᵀΘ: a row of coefficients of ψ for each ξ
    counts: Array  # for each row, the number of pairs from which Θ was estimated


@dataclass(frozen=True, eq=False)
class JointSurface:
    """The two bases and the gain, which turn pairs into coefficients Θ, and Θ into densities."""

    axes: UnitSquare
    x: BasisTable  # φ
    y: BasisTable  # ψ
    gain: Gain

    def start(self) -> Learnt:
        """Return the state before any data, in which Θ₀ is the prior or zero (section 2.1)."""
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
        local: tuple[LocalValues, LocalValues] | None = None,
    ) -> tuple[Learnt, Slices]:
        """Update Θ with each pair in turn, and return the new state and the slices.

        If `keep` is set, there is a slice at each pair's ξ, taken before that pair updated Θ.
        These are the one-step forecasts that section 2.3 scores. A pair with a NaN leaves Θ
        unchanged. `local` may hold the values of both bases at the pairs, if there are at most
        `ROWS_PER_BATCH` pairs.
        """
        observed = ~(np.isnan(x) | np.isnan(y))
        gains, memory = self.gain.weights(observed, state.time, state.memory)  # equation (9)
        theta, counts = state.theta.copy(), state.n_seen + np.cumsum(observed)
        kept = np.empty((len(x) if keep else 0, theta.shape[1]))
        borrowed = gains  # a placeholder, which the compiled loop reads only if `keep` is set
        if keep:
            gains_before = np.r_[state.gain, np.where(observed, gains, np.nan)[:-1]]
            borrowed = np.asarray(self._borrowed(carry_forward(gains_before[:, None], 1.0)[:, 0]))
        for rows in batch_slices(len(x), ROWS_PER_BATCH):
            at_x, at_y = local or (  # the two factors of equation (5)
                self.x.local(self.axes.unit_x(x[rows])),
                self.y.local(self.axes.unit_y(x[rows], y[rows], scales[rows])),
            )
            arrays = gains[rows], self.x.areas, borrowed[rows], kept[rows]
            kernels.online.learn(theta, *at_x, *at_y, *arrays)  # equation (8)
        latest_gain = gains[observed][-1] if observed.any() else state.gain
        learnt = Learnt(theta, memory, state.time + len(x), int(counts[-1]), float(latest_gain))
        return learnt, Slices(kept, counts - observed)

    def _borrowed(self, gain: Array | float) -> Array | float:
        """Return the weight of y's marginal in each conditional, which is zero in the paper."""
        return 0.0 * gain

    def slices(self, x: Array, state: Learnt) -> Slices:
        """Return the cross-section of equation (7) at each ξ, plus any share of y's marginal."""
        at_x = self.x.basis.evaluate(self.axes.unit_x(x))
        over_all_x = self._borrowed(state.gain) * self.x.areas
        return Slices((at_x + over_all_x) @ state.theta, np.full(len(x), state.n_seen))

    def _heights(self, slices: Slices, values: Array) -> Array:
        """Return the conditional densities on an even grid on [0, 1], where ψ has these `values`.

        Negative heights, which cosines and wavelets can give, become zero.
        """
        heights = slices.coefficients @ values.T  # equation (7)
        np.maximum(heights, 0, out=heights)
        areas = heights @ quadrature_weights(np.arange(len(values)))  # section 1.2.3
        heights /= np.where(areas > 0, areas, 1)[:, None]
        return heights

    def standard_conditionals(self, slices: Slices) -> Densities:
        """Return the conditional densities of the coordinate on the second axis."""
        grid = np.linspace(*self.axes.y, len(self.y.grid))
        return Densities(grid, self._heights(slices, self.y.values))

    def conditionals(self, x: Array, scales: Array, slices: Slices) -> Densities:
        """Return the conditional density of y at each ξ, which is the forecast (section 1.2.3)."""
        standard = self.standard_conditionals(slices)
        grid = self.axes.value(x[:, None], standard.grid, scales[:, None])
        return Densities(grid, standard.heights)

    @property
    def _signed(self) -> bool:
        """Whether a basis can be negative, so that a slice need not be a mixture of the ψⱼ."""
        return self.x.signed or self.y.signed

    def joint(self, x: Array, y: Array, scales: Array, theta: Array) -> Array:
        """Return ρ of equation (7) on the product of two grids, scaled to a volume of 1."""
        volume = self.x.areas @ theta @ self.y.areas  # section 1.2.2
        if self._signed:  # negative heights become zero, which adds to the volume
            negative_part = np.maximum(-self.x.values @ theta @ self.y.values.T, 0)
            volume += np.trapezoid(np.trapezoid(negative_part, self.y.grid), self.x.grid)
        if not volume > 0:
            raise ValueError("There is no joint density yet: no period has both y and a predictor.")
        axes, heights = self.axes, np.zeros((len(x), len(y)))
        for row in np.flatnonzero((axes.x[0] <= x) & (x <= axes.x[1])):
            second = axes.second(x[row], y, scales[row])
            is_inside = (axes.y[0] <= second) & (second <= axes.y[1])
            # Equation (7), as φ(ξ)ᵀ Θ ψ(y).
            coefficients = self.x.basis.evaluate(axes.unit_x(x[[row]])) @ theta
            at_y = self.y.basis.evaluate(axes.unit_y(x[row], y, scales[row]))
            heights[row] = np.where(is_inside, np.maximum(at_y @ coefficients[0], 0), 0)
        return heights / (volume * np.ptp(axes.x) * np.ptp(axes.y) * scales[:, None])

    def marginals(
        self, theta: Array, scale: Callable[[Array], Array]
    ) -> tuple[Densities, Densities, Array]:
        """Return ξ's marginal density, y's conditionals on a grid of ξ, and their weights.

        The conditionals, mixed with those weights, give y's marginal density. The function `scale`
        gives the scale of the second axis at each ξ.
        """
        heights = np.maximum(self.x.values @ theta @ self.y.values.T, 0)  # equation (7)
        x, weights = np.linspace(*self.axes.x, len(heights)), np.trapezoid(heights, self.y.grid)
        second = np.linspace(*self.axes.y, heights.shape[1])
        grid = self.axes.value(x[:, None], second, scale(x)[:, None])
        used = weights > 1e-6 * weights.max()
        return Densities(x, weights), Densities(grid[used], heights[used]), weights[used]


Choice = tuple[int, ...]  # for each setting, the index of its value among its candidate values


def choose_settings(
    cost: Callable[[Choice], float], start: Choice, sizes: Sequence[int], order: Sequence[int]
) -> Choice:
    """Minimise the cost over the settings in `order`, one setting at a time (section 2.3).

    This is one sweep of coordinate descent from `start`. `cost` gives the mean cost of the one-step
    forecasts from ``JointSurface.learn(keep=True)``. `sizes` has each setting's number of values.
    """
    best = start
    for setting in order:
        others = [(*best[:setting], k, *best[setting + 1 :]) for k in range(sizes[setting])]
        best = min([best, *others], key=cost)  # equations (11) and (15)
    return best
