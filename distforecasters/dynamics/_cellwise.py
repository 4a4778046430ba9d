"""A ridge regression for each cell of a row, with coefficients that change smoothly along it.

All cells first share one set of coefficients. Each stretch of the row then departs from those as
far as it and its neighbours warrant. So an effect that is the same all day is learnt from every
cell at once, and one that differs by time of day is still found.

The periods are dealt into folds. A training period is forecast without its own fold.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, all_cells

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
    n_points, folds = terms[-1].shape[-1], folds_of(times)
    order = np.argsort(folds, kind="stable")
    turns = (order * _GOLDEN % 1)[:, None] + np.arange(each)
    places = (np.arange(count)[:, None, None] + turns / each) * n_points / count
    cells = np.minimum(places.astype(int), n_points - 1).reshape(count, -1)
    cases = np.repeat(order, each)
    flat, roots = cases * n_points + cells, np.sqrt(weights / each)[..., None, cases]
    table = np.empty((*weights.shape[:-1], count, len(terms), len(cases)))
    for k, term in enumerate(terms):
        values = all_cells(term).take(flat if term.shape[-1] > 1 else cases[None], -1, mode="clip")
        np.multiply(values, roots, out=table[..., k, :])
    parts = np.split(table, each * np.cumsum(np.bincount(folds, minlength=N_FOLDS))[:-1], axis=-1)
    return np.stack([part @ part.mT for part in parts], axis=-4)


def _without_each_fold(products: Array) -> Array:
    return products.sum(axis=-4, keepdims=True) - products


def trial_loss(terms: list[Array], targets: Array, weights: Array, times: Array) -> float:
    """The out-of-fold squared error of a quick, coarse fit."""
    count, each = _layout(targets.shape, _TRIAL_STRETCHES, _TRIAL_EXAMPLES)
    products = _products([*terms, targets], weights, times, count, each)
    coefficients = _solve(_without_each_fold(products))
    errors = np.concatenate([coefficients, -np.ones_like(coefficients[..., :1])], axis=-1)
    return float(np.vdot(errors, np.matvec(products, errors)))


def _layout(shape: tuple[int, ...], most_stretches: int, most_examples: int) -> tuple[int, int]:
    """The number of stretches, and of the cells that a case gives to each."""
    n_cases, n_points = shape[-2:]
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
        whole = products.sum(axis=-4, keepdims=True)
        return cls(_solve(np.concatenate([whole - products, whole], axis=-4)).mT, targets.shape[-1])

    def predict(self, terms: list[Array], folds: Array) -> Array:
        """`folds` says which fold each case must be forecast without; -1 is for none."""
        count, n_points = self.coefficients.shape[-1], self.n_points
        middles, places = (np.arange(count) + 0.5) / count, (np.arange(n_points) + 0.5) / n_points
        between = np.array([np.interp(places, middles, own) for own in np.eye(count)])
        coefficients = self.coefficients @ between  # straight lines from one stretch to the next
        total = np.zeros(np.broadcast_shapes(*{term.shape for term in terms}))
        for k, term in enumerate(terms):
            total += term * coefficients[..., k, :].take(folds, axis=-2)
        return total


def _solve(products: Array) -> Array:
    """Coefficients (fits, stretches, terms), from each fit's cross products in each stretch."""
    grams, crosses = products[..., :-1, :-1], products[..., :-1, -1]
    count, identity = grams.shape[-3], np.eye(grams.shape[-1])
    pooled = grams.mean(axis=-3) + _SHARED_PENALTY * identity
    shared = np.linalg.solve(pooled, crosses.mean(axis=-2)[..., None])[..., None, :, :]
    left = crosses - (grams @ shared)[..., 0]
    places = np.arange(count) / count
    nearness = np.exp(-0.5 * ((places[:, None] - places) / _NEIGHBOURHOOD) ** 2)
    nearness /= nearness.sum(axis=1, keepdims=True)
    near = (nearness @ all_cells(grams)).reshape(grams.shape)
    near += _OWN_PENALTY * identity
    return (shared + np.linalg.solve(near, (nearness @ left)[..., None]))[..., 0]
