"""A ridge regression for each cell of a row, with coefficients that change smoothly along it.

All cells first share one set of coefficients. Each stretch of the row then departs from those as
far as it and its neighbours warrant. So an effect that is the same all day is learnt from every
cell at once, and one that differs by time of day is still found.

The periods are dealt into folds. A training period is forecast without its own fold.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array

N_FOLDS = 5
_FOLD_LENGTH = 4  # periods in a run; neighbours share their errors, so they stay together
_STRETCHES, _EXAMPLES = 8, 24_000  # more of either no longer lowers the error
_TRIAL_STRETCHES, _TRIAL_EXAMPLES = 4, 6_000  # enough to see an effect that changes sign
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, in step with no season
_NEIGHBOURHOOD = 0.05  # of the row: the deviation of the weights that a stretch gives others
_SHARED_PENALTY, _OWN_PENALTY = 0.05, 5.0  # in periods of data


def folds_of(times: Array) -> Array:
    return times // _FOLD_LENGTH % N_FOLDS


def _products(terms: list[Array], weights: Array, times: Array, count: int, each: int) -> Array:
    """Weighted cross products (folds, stretches, terms, terms), from `each` cells of a stretch.

    Where a stretch has more, the cases take them in turn.
    """
    n_points, folds = terms[-1].shape[1], folds_of(times)
    order = np.argsort(folds, kind="stable")
    turns = (order * _GOLDEN % 1)[:, None] + np.arange(each)
    places = (np.arange(count)[:, None, None] + turns / each) * n_points / count
    cells = np.minimum(places.astype(int), n_points - 1).reshape(count, -1)
    cases = np.repeat(order, each)
    flat, roots = cases * n_points + cells, np.sqrt(weights / each)[cases]
    table = np.empty((len(terms), *cells.shape))
    for row, term in zip(table, terms, strict=True):
        values = term.take(flat) if term.shape[1] > 1 else term.take(cases, mode="clip")
        np.multiply(values, roots, out=row)
    parts = np.split(
        table.swapaxes(0, 1), each * np.cumsum(np.bincount(folds, minlength=N_FOLDS))[:-1], axis=2
    )
    return np.array([part @ part.mT for part in parts])


def _without_each_fold(products: Array) -> Array:
    return products.sum(axis=0) - products


def trial_loss(terms: list[Array], targets: Array, weights: Array, times: Array) -> float:
    """The out-of-fold squared error of a quick, coarse fit."""
    count, each = _layout(targets.shape, _TRIAL_STRETCHES, _TRIAL_EXAMPLES)
    products = _products([*terms, targets], weights, times, count, each)
    coefficients = _solve(_without_each_fold(products))
    errors = np.concatenate([coefficients, -np.ones_like(coefficients[..., :1])], axis=-1)
    return float(np.vdot(errors, np.matvec(products, errors)))


def _layout(shape: tuple[int, ...], most_stretches: int, most_examples: int) -> tuple[int, int]:
    """The number of stretches, and of the cells that a case gives to each."""
    n_cases, n_points = shape
    count = min(n_points, most_stretches)
    return count, int(np.clip(most_examples // (n_cases * count), 1, -(-n_points // count)))


@dataclass(frozen=True, eq=False)
class Cellwise:
    coefficients: Array  # (folds and then all, terms, stretches)
    n_points: int

    @classmethod
    def fit(
        cls, terms: list[Array], targets: Array, weights: Array, times: Array, coarse: bool = False
    ) -> "Cellwise":
        """`targets` has no NaN; a case that is not to count has the weight zero."""
        limits = (_TRIAL_STRETCHES, _TRIAL_EXAMPLES) if coarse else (_STRETCHES, _EXAMPLES)
        products = _products([*terms, targets], weights, times, *_layout(targets.shape, *limits))
        fits = np.concatenate([_without_each_fold(products), products.sum(axis=0, keepdims=True)])
        return cls(_solve(fits).swapaxes(1, 2), targets.shape[1])

    def predict(self, terms: list[Array], folds: Array) -> Array:
        """`folds` says which fold each case must be forecast without; -1 is for none."""
        count, n_points = self.coefficients.shape[2], self.n_points
        middles, places = (np.arange(count) + 0.5) / count, (np.arange(n_points) + 0.5) / n_points
        between = np.array([np.interp(places, middles, own) for own in np.eye(count)])
        coefficients = self.coefficients @ between  # straight lines from one stretch to the next
        total = np.zeros((max(map(len, terms)), self.n_points))
        for k, term in enumerate(terms):
            total += term * coefficients[:, k].take(folds, axis=0)
        return total


def _solve(products: Array) -> Array:
    """Coefficients (fits, stretches, terms), from each fit's cross products in each stretch."""
    grams, crosses = products[..., :-1, :-1], products[..., :-1, -1]
    count, identity = grams.shape[1], np.eye(grams.shape[2])
    pooled = grams.mean(axis=1) + _SHARED_PENALTY * identity
    shared = np.linalg.solve(pooled, crosses.mean(axis=1)[..., None])[:, None]
    left = crosses - (grams @ shared)[..., 0]
    places = np.arange(count) / count
    nearness = np.exp(-0.5 * ((places[:, None] - places) / _NEIGHBOURHOOD) ** 2)
    nearness /= nearness.sum(axis=1, keepdims=True)
    near = (nearness @ grams.reshape(len(grams), count, -1)).reshape(grams.shape)
    near += _OWN_PENALTY * identity
    return (shared + np.linalg.solve(near, (nearness @ left)[..., None]))[..., 0]
