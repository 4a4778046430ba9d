"""Gaussian priors of regression coefficients, learnt from many series by empirical Bayes.

This is a random-coefficient model (Swamy 1970) with a mixture of kinds of series, fitted by the EM
algorithm. A series' `products` are the weighted cross products of its terms and then its target, in
units of its noise. They are all that the prior needs of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag, lapack
from sklearn.cluster import KMeans

from ..._core.arrays import Array
from ..._core.ridge import solve_definite

_SERIES_PER_KIND, _MOST_KINDS = 40, 8  # a covariance needs about a series for each coefficient
_ROUNDS = 4  # of the EM algorithm, by when the forecasts have settled
_LEAST_CHANCE = 0.1  # of being of a kind, for a series to be worth the time of teaching it
# How far the coefficients of similar series differ, and that guess's sample size, in series.
_USUAL_DEVIATION, _USUAL_SIZE = 0.03, 10
_SPARE_SHARE = 0.05  # of the series, shared among the kinds, so that none is ever ruled out


@dataclass(frozen=True, eq=False)
class Priors:
    """A mixture, with a kind of series in each row. The last kind is like no other series."""

    means: Array
    precisions: Array
    shares: Array

    @classmethod
    def plain(cls, deviations: Array) -> Self:
        return cls(np.zeros((1, len(deviations))), np.diag(deviations**-2.0)[None], np.ones(1))

    def learnt(self, products: Array) -> "Priors":
        """These plain priors, after the kinds that many series' products show."""
        priors, memberships = self._clustered(products)
        n_kinds, variances = len(priors.means) - 1, 1 / np.diag(self.precisions[0])
        usual = _USUAL_DEVIATION**2 * np.diag(variances / variances[0])
        for step in range(_ROUNDS):
            memberships = priors.chances(products) if step else memberships
            means, precisions = priors.means.copy(), priors.precisions.copy()
            for kind, weights in enumerate(memberships.T[:-1]):
                own = weights > _LEAST_CHANCE
                means[kind], precisions[kind] = _maximise(
                    means[kind], precisions[kind], products[own], weights[own], usual
                )
            shares = memberships.sum(axis=0) + _SPARE_SHARE * len(products) / n_kinds
            priors = Priors(means, precisions, shares)
        return priors

    def _clustered(self, products: Array) -> tuple["Priors", Array]:
        """A start from k-means on each series' own coefficients, and its (series, kinds) flags."""
        alone = self.coefficients(products)
        affordable = 1 + len(products) // _SERIES_PER_KIND
        count = min(affordable, _MOST_KINDS, len(np.unique(alone, axis=0)))
        flags = np.eye(count + 1)[KMeans(count, n_init=3, random_state=0).fit_predict(alone)]
        centres = flags.T[:-1] @ alone / flags.sum(axis=0)[:-1, None]
        precisions = np.repeat(self.precisions, count + 1, axis=0)
        return Priors(np.vstack([centres, self.means]), precisions, np.ones(count + 1)), flags

    @cached_property
    def _as_products(self) -> tuple[Array, Array]:
        """Each kind as the products of made-up data, and the log of its weight."""
        identity = np.broadcast_to(np.eye(self.means.shape[1]), self.precisions.shape)
        rows = np.concatenate([identity, self.means[..., None]], axis=-1)
        products = rows.mT @ self.precisions @ rows
        products[:, -1, -1] += 1  # keeps them definite, and costs every kind the same
        return products, np.linalg.slogdet(self.precisions)[1] / 2 + np.log(self.shares)

    def chances(self, products: Array) -> Array:
        """(series, kinds): the posterior probabilities, by each kind's marginal likelihood.

        The pivots of a Cholesky factor give that: the last is the size of the residuals, and the
        others multiply to the root of the posterior precision's determinant.
        """
        kinds, log_weights = self._as_products
        pivots = np.array(
            [np.linalg.cholesky(own + kinds).diagonal(0, 1, 2).copy() for own in products]
        )
        logs = log_weights - np.log(pivots[..., :-1]).sum(axis=2) - pivots[..., -1] ** 2 / 2
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def coefficients(self, products: Array) -> Array:
        """The posterior mean for each set of one series' products. The fullest comes last.

        How far the others lie from it is found under one prior, made of all kinds.
        """
        kinds = self._as_products[0]
        if len(kinds) == 1:
            return _solutions(products + kinds)
        chances = self.chances(products[-1:])[0]
        exact = chances @ _solutions(products[-1] + kinds)
        rough = _solutions(products + np.einsum("k,kij->ij", chances, kinds))
        return exact + rough - rough[-1]

    def resized(self, shared: int, plain: "Priors") -> "Priors":
        """For a series with other terms after the first `shared`; those get their `plain` prior."""
        if self.means.shape[1] == plain.means.shape[1]:
            return self
        kept = np.linalg.inv(np.linalg.inv(self.precisions)[:, :shared, :shared])
        rest = plain.precisions[0, shared:, shared:]
        means = np.pad(self.means[:, :shared], [(0, 0), (0, len(rest))])
        return Priors(means, np.array([block_diag(each, rest) for each in kept]), self.shares)


def _maximise(
    mean: Array, precision: Array, products: Array, weights: Array, usual: Array
) -> tuple[Array, Array]:
    """One EM step for a kind's mean and precision, from series with these weights in it."""
    grams, crosses, total = products[:, :-1, :-1], products[:, :-1, -1], weights.sum()
    # Expectation: each series' posterior.
    covariances = _inverses(grams + precision)
    coefficients = mean + np.matvec(covariances, crosses - grams @ mean)
    summed_covariance = np.tensordot(weights, covariances, axes=1)

    # Plain EM would move the mean only slowly, so it takes a Newton step, under a unit prior.
    gradient = precision @ (weights @ (coefficients - mean)) - mean
    information = total * precision - precision @ summed_covariance @ precision
    mean = mean + np.linalg.solve(information + np.eye(len(mean)), gradient)

    gaps = coefficients - mean
    scatter = gaps.T * weights @ gaps + summed_covariance + _USUAL_SIZE * usual
    return mean, np.linalg.inv(scatter / (total + _USUAL_SIZE))


def _solutions(products: Array) -> Array:
    return solve_definite(products[:, :-1, :-1], products[:, :-1, -1])


def _inverses(matrices: Array) -> Array:
    """Of positive definite matrices, in half the time."""
    halves = [lapack.dtrtri(root.T)[0] for root in np.linalg.cholesky(matrices)]
    roots = np.reshape(halves, matrices.shape)
    return roots @ roots.mT
