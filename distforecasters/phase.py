"""Phase models forecast the warping functions of registered curves.

A warping function, or warp, is an increasing map γ of [0, 1] onto itself, which gives the timing of
a curve's features. Warps do not form a linear space, so a linear model does not suit them. Jiao and
Ombao (arXiv 1910.12046) cluster the warps around a few prototypes, and forecast the cluster by a
Markov chain. That model is `MarkovWarping`, and the section numbers here are their paper's.
"""

from abc import ABC, abstractmethod
from itertools import product
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from ._base.component import Component, fresh
from ._numerics.arrays import (
    Array,
    bartlett_rows,
    observed_rows,
    quadrature_weights,
    running_sums,
    scatter_rows,
)
from ._numerics.checks import check_count

__all__ = ["MarkovWarping", "Phase", "WarpForecast"]

# The numbers of states to try. A few hundred curves cannot tell more states apart.
_PHASE_STATES, _AMPLITUDE_STATES = (1, 2, 3, 4, 6), (1, 2)
_PERIODS_PER_STATE = 12  # with fewer, too few transitions are seen to estimate their probabilities
_SCENARIOS_PER_STATE = 60  # enough past warps to estimate a state's spread to about a tenth
# For spherical k-means. Three k-means++ starts seldom all fail, and most runs converge far sooner.
_RESTARTS, _ITERATIONS = 3, 50

State = TypeVar("State")


class WarpForecast(NamedTuple):
    """Forecasts of warps. Each period has a row, which uses only earlier periods.

    Examples
    --------
    >>> import numpy as np
    >>> grid = np.linspace(0, 1, 3)
    >>> warps = np.array([grid**2, grid**0.5] * 5)
    >>> model = MarkovWarping(n_phase_states=2).fit(warps, warps, grid)
    >>> state, _ = model.track(warps, warps)
    >>> model.forecast(state, horizon=1).warps.round(2)
    array([[0.  , 0.25, 1.  ]])
    """

    warps: Array
    """The forecast warps, of shape (n_periods, n_points)."""
    weights: Array
    """The probability of each of the model's `scenarios_`, of shape (n_periods, n_scenarios)."""
    regimes: Array
    """The probability of each regime of the amplitude model, of shape (n_periods, n_regimes)."""


class Phase(Component, ABC, Generic[State]):
    """Base class of the phase models, which are time-series models of warps.

    A subclass writes `fit` and `track`. As with `Dynamics`, the object holds the parameters. What
    has been observed is a separate state, which is never changed in place.

    Attributes
    ----------
    scenarios_ : array of shape (n_scenarios, n_points)
        The warps that can occur. `fit` must set this.

    Examples
    --------
    >>> import numpy as np
    >>> class MeanWarp(Phase):
    ...     def fit(self, warps, amplitudes, grid):
    ...         self.scenarios_ = np.nanmean(warps, axis=0, keepdims=True)
    ...         return self
    ...     def track(self, warps, amplitudes, state=None):
    ...         certain = np.ones((len(warps), 1))
    ...         return None, WarpForecast(certain @ self.scenarios_, certain, certain)
    >>> warps = np.array([[0.0, 0.2, 1.0], [0.0, 0.6, 1.0]])
    >>> MeanWarp().fit(warps, warps, np.linspace(0, 1, 3)).forecast(None, 1).warps
    array([[0. , 0.4, 1. ]])
    """

    scenarios_: Array

    @abstractmethod
    def fit(self, warps: Array, amplitudes: Array, grid: Array) -> Self:
        """Estimate the parameters, and set `scenarios_`.

        Parameters
        ----------
        warps, amplitudes : arrays of shape (n_periods, n_points)
            The registered curves, oldest first. A row of NaN is a missing period.
        grid : array of shape (n_points,)
            The points of the curves, from 0 to 1.

        Returns
        -------
        self
        """

    @abstractmethod
    def track(
        self, warps: Array, amplitudes: Array, state: State | None = None
    ) -> tuple[State, WarpForecast]:
        """Observe further periods, and forecast each of them one step ahead.

        Parameters
        ----------
        warps, amplitudes : arrays of shape (n_periods, n_points)
            The registered curves, oldest first. A row of NaN is a missing period.
        state : object, optional
            The state before these periods. None means that they are the first.

        Returns
        -------
        state : object
            The state after the last of these periods.
        forecast : WarpForecast
            The forecast of each period from the periods before it.
        """

    def alternatives(self, n_periods: int) -> list["Phase"]:
        """List the candidates among which the forecaster chooses.

        Parameters
        ----------
        n_periods : int
            The number of training curves.

        Returns
        -------
        list of Phase
            The candidates, simplest first. By default the model itself is the only one.
        """
        return [self]

    def forecast(self, state: State, horizon: int) -> WarpForecast:
        """Forecast the warps of the next periods.

        Parameters
        ----------
        state : object
            The state after the last observed period, from `track`.
        horizon : int
            The number of periods to forecast.

        Returns
        -------
        WarpForecast
            One row for each period.
        """
        missing = np.full((horizon, self.scenarios_.shape[1]), np.nan)
        return self.track(missing, missing, state)[1]

    def simulate(
        self, state: State, horizon: int, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Draw paths of future warps. By default the periods are drawn independently.

        Parameters
        ----------
        state : object
            The state after the last observed period, from `track`.
        horizon : int
            The number of periods in a path.
        n_paths : int
            The number of paths.
        random : numpy.random.Generator
            The source of the draws.

        Returns
        -------
        integer array of shape (n_paths, horizon)
            The index in `scenarios_` of each warp.
        """
        weights = self.forecast(state, horizon).weights
        return np.array([random.choice(len(row), n_paths, p=row) for row in weights]).T

    def regimes_along(self, state: State, paths: Array) -> Array:
        """Give the regimes of the amplitude model along simulated paths.

        Parameters
        ----------
        state : object
            The state after the last observed period, from `track`.
        paths : integer array of shape (n_paths, horizon)
            The result of `simulate`.

        Returns
        -------
        array of shape (n_paths, horizon, n_regimes)
            The probability of each regime. By default every path has those of `forecast`.
        """
        regimes = self.forecast(state, paths.shape[1]).regimes
        return np.broadcast_to(regimes, (len(paths), *regimes.shape))


class ChainState(NamedTuple):
    """What `MarkovWarping` knows of the latest period."""

    joint: Array  # the probability of each joint state
    regime: Array  # the weight of each phase state, which is the next period's regime


class MarkovWarping(Phase[ChainState]):
    """A Markov chain over clusters of warps and clusters of amplitudes.

    Spherical k-means on the square-root slopes √γ′ gives g phase states, each with a prototype
    warp. Ordinary k-means on the amplitudes gives l amplitude states. The chain runs on the g l
    pairs of states, and its transition matrix is estimated by least squares. The forecast warp is
    the mean of the prototypes, weighted by the probabilities of the next phase state.

    Parameters
    ----------
    n_phase_states, n_amplitude_states : int, optional
        The numbers g and l. With None, `ShapePreservingForecaster` chooses by cross-validation, and
        a model that is used alone takes 3 and 1. There are never more states than distinct curves.
    random_state : int, default 0
        The seed of the clustering.

    Attributes
    ----------
    prototypes_ : array of shape (g, n_points)
        The prototype warps, ordered from the earliest features to the latest.
    transition_matrix_ : array of shape (g l, g l)
        The probability of a move from the row's state to the column's. A joint state has the number
        ``phase * l + amplitude``.
    states_ : array of shape (n_periods,)
        Each training period's joint state, or -1 if the period is missing.
    n_phase_states_, n_amplitude_states_ : int
        The numbers of states in use.

    References
    ----------
    Jiao and Ombao (arXiv 1910.12046), section 2.2 with Algorithm 1, and sections 3.1 and 3.3.

    Examples
    --------
    >>> import numpy as np
    >>> grid = np.linspace(0, 1, 11)
    >>> warps = np.array([grid**2, grid**0.5] * 5)
    >>> MarkovWarping(n_phase_states=2).fit(warps, warps, grid).transition_matrix_.round(2)
    array([[0., 1.],
           [1., 0.]])
    """

    def __init__(
        self,
        n_phase_states: int | None = None,
        n_amplitude_states: int | None = None,
        random_state: int = 0,
    ) -> None:
        self.n_phase_states = n_phase_states
        self.n_amplitude_states = n_amplitude_states
        self.random_state = random_state
        super().__init__()

    def alternatives(self, n_periods: int) -> list[Phase]:
        """List models with various numbers of states, where those are None and the data suffice."""
        phases = _PHASE_STATES if self.n_phase_states is None else [self.n_phase_states]
        sizes = _AMPLITUDE_STATES if self.n_amplitude_states is None else [self.n_amplitude_states]
        # With one phase state, amplitude states have nothing to predict.
        pairs = [(phases[0], sizes[0])]
        for size, phase in product(sizes, phases):
            if (phase, size) not in pairs and 1 < phase <= n_periods / size / _PERIODS_PER_STATE:
                pairs.append((phase, size))
        return [fresh(self).set_params(n_phase_states=p, n_amplitude_states=s) for p, s in pairs]

    def fit(self, warps: Array, amplitudes: Array, grid: Array) -> Self:
        """Cluster the warps and the amplitudes, and estimate the chain."""
        seed, seen = check_count("random_state", self.random_state, 0), observed_rows(warps)
        self.grid_, self._weights = grid, np.sqrt(quadrature_weights(grid))
        self._cluster_warps(warps[seen], seed)  # section 2.2.1
        self._cluster_amplitudes(amplitudes[seen], seed)  # section 3.1
        indicators = self._classify(warps, amplitudes)[0]
        self.states_ = np.where(seen, indicators.argmax(axis=1), -1)
        self.transition_matrix_ = estimate_transitions(indicators)
        self._shares = np.nanmean(indicators, axis=0)
        self._keep_scenarios(warps[seen], self.states_[seen] // self.n_amplitude_states_)
        return self

    @property
    def standard_errors_(self) -> Array:
        """The standard error of each entry of `transition_matrix_`, computed on each access.

        The errors allow for misclassified states, as section 5 of the paper does. They describe the
        chain of the estimated states. A state with no observed move from it has NaN.
        """
        return transition_errors(self.states_, self.transition_matrix_)

    @property
    def estimates_(self) -> pd.DataFrame:
        """A table with the `estimate` and the `std_error` of each transition probability.

        A state is named by its phase state and, if there are several, by its amplitude state.
        """
        pairs = np.ndindex(self.n_phase_states_, self.n_amplitude_states_)
        names = [f"{p}, {a}" if self.n_amplitude_states_ > 1 else str(p) for p, a in pairs]
        moves = pd.MultiIndex.from_product([names, names], names=["from", "to"])
        matrices = {"estimate": self.transition_matrix_, "std_error": self.standard_errors_}
        return pd.DataFrame({name: each.ravel() for name, each in matrices.items()}, moves)

    def _cluster_warps(self, warps: Array, seed: int) -> None:
        roots = _unit_slope_roots(warps)  # Algorithm 1, step 1
        count = _state_count("n_phase_states", self.n_phase_states, 3, roots)
        centroids = spherical_kmeans(roots, count, seed)  # Algorithm 1, step 2
        # Algorithm 1, step 3: a prototype is the warp whose √γ′ is the centroid.
        prototypes = running_sums(centroids**2)[:, : len(self.grid_)]
        earliest_first = np.argsort(-prototypes.sum(axis=1))
        self._centroids, self.prototypes_ = centroids[earliest_first], prototypes[earliest_first]
        self.n_phase_states_ = len(centroids)

    def _cluster_amplitudes(self, amplitudes: Array, seed: int) -> None:
        points = amplitudes * self._weights  # so that Euclidean distances are L² distances
        count = _state_count("n_amplitude_states", self.n_amplitude_states, 1, points)
        self._centres = points.mean(axis=0, keepdims=True)
        if count > 1:
            self._centres = KMeans(count, n_init=1, random_state=seed).fit(points).cluster_centers_
        self.n_amplitude_states_ = count

    def _keep_scenarios(self, warps: Array, phases: Array) -> None:
        """Keep each phase state's latest warps, and their probabilities given the state."""
        states = np.arange(self.n_phase_states_)
        kept = np.concatenate([np.flatnonzero(phases == k)[-_SCENARIOS_PER_STATE:] for k in states])
        belongs = phases[kept] == states[:, None]
        self.scenarios_ = warps[kept]
        self._members = belongs / np.maximum(belongs.sum(axis=1, keepdims=True), 1)

    def _classify(self, warps: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Return each period's joint state as an indicator vector, and its regime weights.

        A phase state's weight is inversely proportional to the angle between the period's √γ′ and
        that state's centroid.
        """
        seen = observed_rows(warps)
        angles = np.arccos(np.minimum(_unit_slope_roots(warps[seen]) @ self._centroids.T, 1))
        gaps = (amplitudes[seen] * self._weights)[:, None] - self._centres
        states = angles.argmin(axis=1) * len(self._centres) + (gaps**2).sum(axis=2).argmin(axis=1)
        nearness = 1 / (angles + 1e-9)  # for the weighted predictor of section 3.2.1
        # Section 3.1: the Kronecker product of the phase and the amplitude indicators.
        indicators = np.eye(len(self._centroids) * len(self._centres))[states]
        weights = nearness / nearness.sum(axis=1, keepdims=True)
        return scatter_rows(indicators, seen), scatter_rows(weights, seen)

    def _phases(self, joint: Array) -> Array:
        """Sum the probabilities of the joint states over the amplitude states."""
        return joint.reshape(*joint.shape[:-1], self.n_phase_states_, -1).sum(axis=-1)

    def track(
        self, warps: Array, amplitudes: Array, state: ChainState | None = None
    ) -> tuple[ChainState, WarpForecast]:
        """Forecast each period by the chain. Its regime is the previous period's phase state."""
        state = state or ChainState(self._shares, self._phases(self._shares))
        joint, regimes = map(np.vstack, zip(state, self._classify(warps, amplitudes), strict=True))
        for row in np.flatnonzero(np.isnan(joint[:, 0])):  # a missing period gets its forecast
            joint[row] = joint[row - 1] @ self.transition_matrix_
            regimes[row] = self._phases(joint[row])
        # Sections 3.1 and 3.3: forecast the phase state, and average the prototypes with it.
        phases = self._phases(joint[:-1] @ self.transition_matrix_)
        forecast = WarpForecast(phases @ self.prototypes_, phases @ self._members, regimes[:-1])
        return ChainState(joint[-1], regimes[-1]), forecast

    def simulate(
        self, state: ChainState, horizon: int, n_paths: int, random: np.random.Generator
    ) -> Array:
        """Run the chain, and draw each period's warp from the past warps of its phase state."""

        def draw(probabilities: Array) -> Array:
            below = np.cumsum(probabilities, axis=1)[:, :-1]
            return (below <= random.random((n_paths, 1))).sum(axis=1)

        states, chosen = draw(state.joint[None]), []
        for _ in range(horizon):
            states = draw(self.transition_matrix_[states])
            chosen.append(draw(self._members[states // self.n_amplitude_states_]))
        return np.array(chosen).T

    def regimes_along(self, state: ChainState, paths: Array) -> Array:
        """Return the regimes, each of which is the phase state of the path's previous warp."""
        first = np.broadcast_to(state.regime, (len(paths), 1, self.n_phase_states_))
        return np.concatenate([first, (self._members.T > 0)[paths[:, :-1]]], axis=1)


def _unit_slope_roots(warps: Array) -> Array:
    """Return √γ′ on each cell, times the root of the cell's width (section 2.1).

    The Euclidean norm of each row is then the L² norm of √γ′, which is 1.
    """
    if warps.shape[1] == 1:
        return np.ones_like(warps)
    return np.sqrt(np.maximum(np.diff(warps), 0))


def _state_count(name: str, wanted: int | None, default: int, points: Array) -> int:
    """Return the number of states wanted, but at most the number of distinct rows of `points`.

    Rows are compared by one rounded projection.
    """
    wanted = default if wanted is None else check_count(name, wanted)
    sketch = (points - points[0]) @ np.cos(np.arange(points.shape[1]))
    return min(wanted, len(np.unique(np.round(sketch / (np.abs(points).max() or 1), 6))))


def spherical_kmeans(points: Array, count: int, seed: int) -> Array:
    """Return unit centroids that maximise the sum of each unit point's cosine with its nearest.

    This is the clustering of section 2.2.1. Empty clusters are dropped, so there may be fewer than
    `count` centroids.
    """
    random, best, best_fit = np.random.default_rng(seed), points[:1], -np.inf
    for _ in range(_RESTARTS if count > 1 else 1):
        centres, fit = _initial_centroids(points, count, random), -np.inf
        for _ in range(_ITERATIONS):
            cosines = points @ centres.T
            previous, fit = fit, cosines.max(axis=1).sum()
            sums = (cosines.argmax(axis=1) == np.arange(len(centres))[:, None]) @ points
            sums = sums[sums.any(axis=1)]
            centres = sums / np.sqrt(np.vecdot(sums, sums))[:, None]
            if fit <= previous:
                break
        if fit > best_fit + 1e-9:
            best, best_fit = centres, fit
    return best


def _initial_centroids(points: Array, count: int, random: np.random.Generator) -> Array:
    """Draw starting centroids by k-means++.

    scikit-learn's version is not used, because its input checks take longer than this clustering.
    """
    chosen = [random.integers(len(points))]
    for _ in range(count - 1):
        gaps = np.cumsum(np.maximum(1 - (points @ points[chosen].T).max(axis=1), 0))
        chosen.append(np.searchsorted(gaps, random.random() * gaps[-1]))
    return points[chosen]


def project_to_simplex(rows: Array) -> Array:
    """Return the stochastic matrix nearest to `rows` in Frobenius norm (section 3.1)."""
    ordered = np.sort(rows, axis=1)[:, ::-1]
    shifts = (np.cumsum(ordered, axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - shifts.max(axis=1, keepdims=True), 0)


def estimate_transitions(indicators: Array) -> Array:
    """Estimate a transition matrix by least squares.

    The estimate minimises Σ ‖ωₙ − ωₙ₋₁ P‖² over the rows ωₙ of `indicators`, and is then projected
    on the stochastic matrices. Rows of NaN are missing periods. A state with no observed move from
    it gets the overall frequencies of the states as its row.
    """
    counted = observed_rows(indicators[:-1]) & observed_rows(indicators[1:])
    before, after = indicators[:-1][counted], indicators[1:][counted]
    # Section 3.3 gives the least-squares estimate, and section 3.1 the projection.
    least_squares = np.linalg.pinv(before.T @ before, hermitian=True) @ before.T @ after
    visits, overall = before.sum(axis=0)[:, None], np.nanmean(indicators, axis=0)
    return project_to_simplex(np.where(visits > 0, least_squares, overall))


def transition_errors(states: Array, matrix: Array) -> Array:
    """Return the standard errors of a least-squares transition matrix. A state of -1 is missing.

    If states are misclassified, the estimated ones are not a Markov chain, and the errors of the
    regression are autocorrelated. So the estimator's asymptotic variance (section 5) is a sandwich
    with their long-run variance, which is estimated as by Newey and West (1987). That estimate is
    noisy and too small for rare moves. The multinomial variance is therefore a floor, with two
    moves of each outcome added (Agresti and Coull 1998).
    """
    if len(matrix) == 1:
        return np.zeros((1, 1))
    indicators = states[:, None] == np.arange(len(matrix))
    before, after = indicators[:-1] & (states[1:, None] >= 0), indicators[1:]
    visits = np.where(before.any(axis=0), before.sum(axis=0), np.nan)[:, None]
    terms = before[:, :, None] * (after[:, None] - matrix)  # of the normal equations
    # The usual bandwidths, near n^(1/3), leave the intervals of a persistent chain too narrow.
    bandwidth = int(1.3 * np.sqrt(len(states)))
    sums = bartlett_rows(terms.reshape(len(terms), matrix.size), bandwidth)
    sandwich = (sums**2).sum(axis=0).reshape(matrix.shape) / visits**2
    padded = (matrix * visits + 2) / (visits + 4)
    return np.sqrt(np.maximum(sandwich, padded * (1 - padded) / (visits + 4)))
