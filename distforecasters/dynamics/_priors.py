"""Gaussian priors of regression coefficients, learnt from many series' cross products.

A series' `products` are the weighted cross products of its terms and then its target, in units of
its noise. They are all that the prior needs of it, and a series departs from the prior as far as
they warrant.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.special import softmax
from sklearn.cluster import KMeans

from .._core.arrays import Array

_SERIES_PER_KIND, _MOST_KINDS = 50, 8  # a covariance of forty coefficients needs many series
_ROUNDS = 4  # of the EM algorithm
_LEAST_CHANCE = 0.02  # of a kind that is worth a solution of its own
_USUAL_SPREAD, _USUAL_WORTH = 0.03, 10  # how far like series differ, and in series, how surely


@dataclass(frozen=True, eq=False)
class Priors:
    """A mixture, with a kind of series in each row. The last kind is like no other series."""

    means: Array
    precisions: Array
    shares: Array

    @classmethod
    def plain(cls, spreads: Array) -> Self:
        return cls(np.zeros((1, len(spreads))), np.diag(spreads**-2.0)[None], np.ones(1))

    def learnt(self, products: Array) -> "Priors":
        """These plain priors, after the kinds that many series' products show."""
        alone = self.posteriors(products)[0][:, 0]
        count = min(
            1 + len(products) // _SERIES_PER_KIND, _MOST_KINDS, len(np.unique(alone, axis=0))
        )
        kinds = np.eye(count + 1)[KMeans(count, n_init=3, random_state=0).fit_predict(alone)]
        means = np.vstack([kinds.T[:-1] @ alone / kinds.sum(axis=0)[:-1, None], self.means])
        priors = Priors(means, np.repeat(self.precisions, count + 1, axis=0), np.ones(count + 1))
        usual = (
            _USUAL_WORTH
            * np.linalg.inv(self.precisions[0])
            * _USUAL_SPREAD**2
            * self.precisions[0, 0, 0]
        )
        for step in range(_ROUNDS):
            coefficients, covariances, chances = priors.posteriors(products)
            kinds = chances if step else kinds
            means, precisions = priors.means.copy(), priors.precisions.copy()
            for kind, weights in enumerate(kinds.T[:-1]):
                total, precision = weights.sum(), precisions[kind]
                doubt = np.tensordot(weights, covariances[:, kind], axes=1)
                # A Newton step for the mean, which plain EM would move only slowly.
                slope = precision @ (weights @ (coefficients[:, kind] - means[kind])) - means[kind]
                curvature = total * precision - precision @ doubt @ precision + np.eye(len(slope))
                means[kind] += np.linalg.solve(curvature, slope)
                gaps = coefficients[:, kind] - means[kind]
                scatter = gaps.T * weights @ gaps + doubt + usual
                precisions[kind] = np.linalg.inv(scatter / (total + _USUAL_WORTH))
            priors = Priors(means, precisions, kinds.sum(axis=0) + 0.05 * len(products) / count)
        return priors

    def posteriors(self, products: Array) -> tuple[Array, Array, Array]:
        """For each series and kind: the coefficients, their covariance, and its probability."""
        grams, crosses = products[:, None, :-1, :-1], products[:, None, :-1, -1]
        unexplained = crosses - np.matvec(grams, self.means)
        covariances, diagonals = _inverses(grams + self.precisions)
        departures = np.matvec(covariances, unexplained)
        gains = np.vecdot(self.means, crosses + unexplained) + np.vecdot(departures, unexplained)
        sizes = np.linalg.slogdet(self.precisions)[1] - 2 * np.log(diagonals).sum(axis=2)
        chances = softmax((gains + sizes) / 2 + np.log(self.shares), axis=1)
        return self.means + departures, covariances, chances

    def coefficients(self, products: Array) -> Array:
        """The posterior mean for each set of one series' products. The fullest comes last."""
        chances = self.posteriors(products[-1:])[2][0] if len(self.means) > 1 else np.ones(1)
        likely = chances > _LEAST_CHANCE
        means, grams = self.means[likely], products[:, None, :-1, :-1]
        unexplained = products[:, None, :-1, -1] - np.matvec(grams, means)
        departures = np.linalg.solve(grams + self.precisions[likely], unexplained[..., None])
        return np.average(means + departures[..., 0], axis=1, weights=chances[likely])

    def resized(self, shared: int, plain: "Priors") -> "Priors":
        """For a series with other terms after the first `shared`; those get their `plain` prior."""
        if self.means.shape[1] == plain.means.shape[1]:
            return self
        kept = np.linalg.inv(np.linalg.inv(self.precisions)[:, :shared, :shared])
        rest = plain.precisions[0, shared:, shared:]
        means = np.pad(self.means[:, :shared], [(0, 0), (0, len(rest))])
        return Priors(means, np.array([block_diag(each, rest) for each in kept]), self.shares)


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Of positive definite matrices, in a third of the time; and their Cholesky diagonals."""
    roots = np.linalg.cholesky(matrices)
    inverted = [lapack.dtrtri(root.T)[0] for root in roots.reshape(-1, *roots.shape[-2:])]
    halves = np.reshape(inverted, roots.shape)
    return halves @ halves.mT, np.diagonal(roots, axis1=-2, axis2=-1)
