"""The directions that predict, and those that they predict.

This is partial least squares (Wold 1975) of each curve on its past.
"""

from typing import Self

import numpy as np

from .._core.arrays import Array, quadrature_weights
from .._core.checks import check_count
from ._base import Projection
from ._fpca import FPCA

_SEARCHED = 60  # principal components, among which the directions are sought
_NEW = 0.4  # the least part of a direction that must lie outside those already kept


class PLS(Projection):
    """Partial least squares of each curve on the one before it.

    Each round finds the direction of one curve that covaries most with the next curve, and takes
    its effect out of both. A forecast needs that direction and the one that it moves, so both are
    kept, unless they are nearly the same. The components are orthonormal.

    Parameters
    ----------
    n_components : int, default 8

    Attributes
    ----------
    mean_ : array of shape (n_points,)
    components_ : array of shape (n_components, n_points)

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 2, 400)
    >>> curves = np.column_stack([np.tile([-1, 1], 200), noise])
    >>> int(np.abs(PLS(1).fit(curves, np.array([0.0, 1.0])).components_).argmax())
    0
    """

    def __init__(self, n_components: int = 8) -> None:
        self.n_components = n_components
        super().__init__()

    def fit(self, curves: Array, grid: Array) -> Self:
        """Find the mean and the components."""
        count = check_count("n_components", self.n_components)
        space = FPCA(max(_SEARCHED, count)).fit(curves, grid)
        scores = space.transform(curves)
        kept = np.empty((0, scores.shape[1]))
        for direction in [*_directions(scores, count), *np.eye(scores.shape[1])]:
            rest = direction - kept @ direction @ kept
            if len(kept) < count and np.linalg.norm(rest) > _NEW:
                kept = np.vstack([kept, rest / np.linalg.norm(rest)])
        self.mean_, self.weights_ = space.mean_, quadrature_weights(grid)
        self.components_ = kept @ space.components_
        return self


def _directions(scores: Array, rounds: int) -> list[Array]:
    """Unit vectors: of each round's cause, then of its effect."""
    before, after, found = scores[:-1], scores[1:], []
    for _ in range(rounds):
        causes, sizes, effects = np.linalg.svd(before.T @ after)
        if not sizes[0] > 1e-10 * np.vdot(scores, scores):
            break
        found += [causes[:, 0], effects[0]]
        factor = before @ causes[:, 0]
        factor /= np.linalg.norm(factor)
        before, after = (part - np.outer(factor, factor @ part) for part in (before, after))
    return found
