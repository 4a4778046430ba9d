"""Gaussian priors of regression coefficients, learnt from many series' cross products.

A series' `products` are the weighted cross products of its terms and then its target, in units of
its noise. They are all that the prior needs of it, and a series departs from the prior as far as
they warrant.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.special import softmax
from sklearn.cluster import KMeans

from .._core.arrays import Array

_SERIES_PER_KIND, _MOST_KINDS = 40, 8  # a covariance needs about a series for each coefficient
_ROUNDS = 4  # of the EM algorithm
_LEAST_CHANCE = 0.1  # of being of a kind, for a series to be worth the time of teaching it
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
        alone = self.coefficients(products)
        count = min(
            1 + len(products) // _SERIES_PER_KIND, _MOST_KINDS, len(np.unique(alone, axis=0))
        )
        kinds = np.eye(count + 1)[KMeans(count, n_init=3, random_state=0).fit_predict(alone)]
        means = np.vstack([kinds.T[:-1] @ alone / kinds.sum(axis=0)[:-1, None], self.means])
        priors = Priors(means, np.repeat(self.precisions, count + 1, axis=0), np.ones(count + 1))
        variances = 1 / np.diag(self.precisions[0])
        usual = _USUAL_WORTH * _USUAL_SPREAD**2 * np.diag(variances / variances[0])
        for step in range(_ROUNDS):
            kinds = priors.chances(products) if step else kinds
            means, precisions = priors.means.copy(), priors.precisions.copy()
            for kind, weights in enumerate(kinds.T[:-1]):
                own, weights = products[weights > _LEAST_CHANCE], weights[weights > _LEAST_CHANCE]
                total, precision = weights.sum(), precisions[kind]
                covariances = _inverses(own[:, :-1, :-1] + precision)
                unexplained = own[:, :-1, -1] - own[:, :-1, :-1] @ means[kind]
                coefficients = means[kind] + np.matvec(covariances, unexplained)
                doubt = np.tensordot(weights, covariances, axes=1)
                # A Newton step for the mean, which plain EM would move only slowly.
                slope = precision @ (weights @ (coefficients - means[kind])) - means[kind]
                curvature = total * precision - precision @ doubt @ precision + np.eye(len(slope))
                means[kind] += np.linalg.solve(curvature, slope)
                gaps = coefficients - means[kind]
                scatter = gaps.T * weights @ gaps + doubt + usual
                precisions[kind] = np.linalg.inv(scatter / (total + _USUAL_WORTH))
            priors = Priors(means, precisions, kinds.sum(axis=0) + 0.05 * len(products) / count)
        return priors

    @cached_property
    def _as_products(self) -> tuple[Array, Array]:
        """Each kind as the products of made-up data, and the log of its weight."""
        identity = np.broadcast_to(np.eye(self.means.shape[1]), self.precisions.shape)
        rows = np.concatenate([identity, self.means[..., None]], axis=-1)
        products = rows.mT @ self.precisions @ rows
        products[:, -1, -1] += 1  # keeps them definite, and costs every kind the same
        return products, np.linalg.slogdet(self.precisions)[1] / 2 + np.log(self.shares)

    def chances(self, products: Array) -> Array:
        """(series, kinds). The last pivot of a Cholesky factor is the size of the residuals."""
        kinds, logs = self._as_products
        pivots = np.array(
            [np.linalg.cholesky(own + kinds).diagonal(0, 1, 2).copy() for own in products]
        )
        return softmax(logs - np.log(pivots[..., :-1]).sum(-1) - pivots[..., -1] ** 2 / 2, axis=1)

    def coefficients(self, products: Array) -> Array:
        """The posterior mean for each set of one series' products. The fullest comes last.

        How far the others lie from it is found under one prior, made of all kinds.
        """
        kinds = self._as_products[0]
        if len(kinds) == 1:
            return _solutions(products + kinds)
        chances = self.chances(products[-1:])[0]
        rough = _solutions(products + np.einsum("k,kij->ij", chances, kinds))
        return rough - rough[-1] + chances @ _solutions(products[-1] + kinds)

    def resized(self, shared: int, plain: "Priors") -> "Priors":
        """For a series with other terms after the first `shared`; those get their `plain` prior."""
        if self.means.shape[1] == plain.means.shape[1]:
            return self
        kept = np.linalg.inv(np.linalg.inv(self.precisions)[:, :shared, :shared])
        rest = plain.precisions[0, shared:, shared:]
        means = np.pad(self.means[:, :shared], [(0, 0), (0, len(rest))])
        return Priors(means, np.array([block_diag(each, rest) for each in kept]), self.shares)


def _solutions(products: Array) -> Array:
    return np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])[..., 0]


def _inverses(matrices: Array) -> Array:
    """Of positive definite matrices, in half the time."""
    halves = [lapack.dtrtri(root.T)[0] for root in np.linalg.cholesky(matrices)]
    roots = np.reshape(halves, matrices.shape)
    return roots @ roots.mT
