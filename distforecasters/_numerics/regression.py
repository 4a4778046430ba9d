"""The folds and the solvers that the package's regressions share.

`Folds` splits the periods for cross-validation. `regress` is a ridge regression (Hoerl and Kennard
1970) of many targets on one design, each with the penalty that its own data support.

`Forest` holds extremely randomised trees (Geurts, Ernst and Wehenkel 2006). Its leaves give a whole
distribution, as in a quantile regression forest (Meinshausen 2006). Each tree leaves out two folds
of the examples, which gives out-of-fold forecasts. scikit-learn grows the trees, and they are
stored as plain arrays, so that a saved model opens under any version of it.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from . import kernels
from .arrays import Array, batch_slices

N_FOLDS = 5  # each fit then has four fifths of the periods
_LONGEST_RUN = 4  # neighbouring periods have correlated errors, so they are left out together


class Folds(NamedTuple):
    """A blocked cross-validation scheme: runs of consecutive periods go to the folds in turn."""

    run: int
    n_folds: int = N_FOLDS

    @classmethod
    def suited_to(cls, n_cases: int) -> "Folds":
        """Return folds whose runs have two to four periods, as the number of cases allows.

        Runs of one period would make each fold one weekday of a five-day week.
        """
        return cls(min(max(n_cases // (2 * N_FOLDS), 2), _LONGEST_RUN))

    def of(self, times: Array) -> Array:
        """Return the fold of each period."""
        return times // self.run % self.n_folds


def cross_products(table: Array, folds: Array) -> Array:
    """Return the cross products of the examples outside each fold, and then of all examples.

    `table` has the shape (..., variables, examples). `folds` holds each example's fold, and must be
    sorted.
    """
    stops = np.searchsorted(folds, np.arange(N_FOLDS + 1)).tolist()
    products = np.zeros((N_FOLDS + 1, *table.shape[:-1], table.shape[-2]))
    for fold in range(N_FOLDS):
        part = table[..., stops[fold] : stops[fold + 1]]
        np.matmul(part, part.mT, out=products[fold])
    return np.subtract(products.sum(axis=0), products, out=products)


# Candidate penalties per observation, for regressors of about unit size. The last is so large
# that it removes all regressors.
_PENALTIES = np.append(np.geomspace(1e-6, 30, 20), 1e12)


class Moments(NamedTuple):
    """The sufficient statistics of a linear regression: XᵀX, XᵀY, the sums of Y², and n."""

    gram: Array  # (features, features)
    cross: Array  # (features, equations)
    squares: Array  # (equations,)
    n_rows: int

    @classmethod
    def of(cls, design: Array, targets: Array) -> "Moments":
        squares = (targets * targets).sum(axis=0)
        return cls(design.T @ design, design.T @ targets, squares, len(design))

    def subset(self, features: Array) -> "Moments":
        return self._replace(gram=self.gram[features][:, features], cross=self.cross[features])


class Regression(NamedTuple):
    """A fitted ridge regression, whose coefficients are held in a rotated basis."""

    squared_error: Array  # (equations,): the residual sum of squares
    freedom: Array  # (equations,): the effective number of parameters
    weights: Array  # (versions, equations): the posterior probability of each version
    mirrors: Array  # the Householder vectors that rotate the features
    slopes: Array  # each target's coefficients on the rotated features

    def coefficients(self) -> Array:
        """Return the coefficients (features, equations). A search needs them for few fits."""
        return kernels.ridge.coefficients(self.weights, self.mirrors, self.slopes)


def regress(
    moments: Moments, penalty: float | None, features: Array | None = None, n_versions: int = 1
) -> Regression:
    """Fit a ridge regression on the given `features`, or on all of them.

    `penalty` is per observation. If it is None, each equation averages over penalties, weighted by
    their marginal likelihood. The targets may be `n_versions` versions of the equations, side by
    side; each equation then averages over its versions too.
    """
    features = np.arange(len(moments.gram)) if features is None else features
    penalties = _PENALTIES if penalty is None else np.array([float(penalty)])
    size, count = len(features), len(moments.squares) // n_versions
    per_equation = np.zeros((2 + n_versions, count))
    matrices = np.empty((size, size)), np.empty((size, n_versions * count))
    fields = per_equation[0], per_equation[1], per_equation[2:], *matrices
    kernels.ridge.regress(*moments, features, penalties, fields)
    return Regression(*fields)


def solve_definite(grams: Array, crosses: Array, penalty: float = 0.0) -> Array:
    """Solve (gram + penalty · I) x = cross, for a batch of positive definite systems."""
    size, solutions = crosses.shape[-1], np.array(crosses, order="C")
    matrices = np.array(grams, order="C").reshape(-1, size, size)
    kernels.linear.solve_definite(matrices, solutions.reshape(-1, size), penalty)
    return solutions


def error_factors(freedom: Array, count: int) -> Array:
    """Return (N + k) / (N (N − k)), for N = `count` rows and k = `freedom` parameters.

    A residual sum of squares times this factor is the final prediction error.
    """
    return (count + freedom) / (count * (count - freedom))


def final_prediction_error(squared_error: Array, freedom: Array, count: int) -> Array:
    """Return each equation's final prediction error; infinite if under one row is to spare."""
    errors, spare = np.full(len(freedom), np.inf), count - freedom >= 1
    errors[spare] = squared_error[spare] * error_factors(freedom[spare], count)
    return errors


# The two folds that each group of trees leaves out.
_LEFT_OUT = np.array(list(combinations(range(N_FOLDS), 2)))
_TREES_PER_GROUP = 8  # twice as many gain under half a percent on solar power
_TRIED = 0.5  # the share of the inputs that is tried at each split
_LEVELS = (np.arange(4) + 0.5) / 4  # the quantiles that stand for a leaf's values
_BATCH = 4000  # the number of examples that are forecast at once, which bounds the memory
FEWEST_DRIVERS = 3  # with fewer drivers, an additive model or a kernel does as well as trees


@dataclass(frozen=True, eq=False)
class Forest:
    """Extremely randomised trees, with all nodes numbered in one sequence.

    The leaves hold values that are standardised by `centre` and `scale`.
    """

    roots: Array  # (groups, trees)
    links: Array  # (nodes, 3): an input and two children; or -1, and a row of `quantiles`
    thresholds: Array
    quantiles: Array  # (leaves, levels), moved to have the leaf's mean
    centre: float
    scale: float

    @classmethod
    def learn(cls, inputs: Array, y: Array, folds: Array, leaf: int) -> Self:
        """Grow trees with at least `leaf` examples in each leaf, on inputs of about unit size."""
        from sklearn.ensemble import ExtraTreesRegressor  # takes a while to import

        centre, scale = y.mean(), y.std() or 1.0
        inputs, y = inputs.astype(np.float32), ((y - centre) / scale).astype(np.float32)
        parts, roots, n_leaves = [], [0], 0
        for seed, left_out in enumerate(_LEFT_OUT):
            kept = ~np.isin(folds, left_out) | np.isin(folds, left_out).all()
            own, settings = inputs[kept], {"min_samples_leaf": leaf, "max_features": _TRIED}
            model = ExtraTreesRegressor(_TREES_PER_GROUP, random_state=seed, **settings)
            for tree in model.fit(own, y[kept]).estimators_:
                parts.append(_flattened(tree.tree_, own, y[kept], roots[-1], n_leaves))
                roots.append(roots[-1] + tree.tree_.node_count)
                n_leaves += tree.tree_.n_leaves
        links, thresholds, quantiles = map(np.concatenate, zip(*parts, strict=True))
        by_group = np.reshape(roots[:-1], (len(_LEFT_OUT), -1))
        return cls(by_group, links, thresholds, quantiles, centre, scale)

    def _leaves(self, inputs: Array, folds: Array) -> Array:
        """Return each example's leaves in the trees without its fold, recycled to one count."""
        unseen = [self.roots[np.any(fold == _LEFT_OUT, axis=1)] for fold in range(N_FOLDS)]
        by_fold = np.array([np.resize(each, self.roots.size) for each in (*unseen, self.roots)])
        nodes = by_fold[folds]
        kernels.rows.descend(inputs.astype(np.float32), self.links, self.thresholds, nodes)
        return nodes

    def draws(self, inputs: Array, folds: Array) -> Array:
        """Return equally likely values for each example, from the trees that left out its fold.

        A new example has the fold -1, and gets all trees.
        """
        standard = self.quantiles[self._leaves(inputs, folds)].reshape(len(inputs), -1)
        return self.centre + self.scale * standard.astype(float)

    def means(self, inputs: Array, folds: Array) -> Array:
        """Return the mean of each example's `draws`."""
        draws = (self.draws(inputs[rows], folds[rows]) for rows in batch_slices(len(folds), _BATCH))
        return np.concatenate([batch.mean(axis=1) for batch in draws])


def _flattened(
    tree: Any, inputs: Array, y: Array, first_node: int, first_leaf: int
) -> tuple[Array, Array, Array]:
    """Return the links, thresholds and leaf quantiles of a scikit-learn tree, for a `Forest`."""
    is_leaf = tree.children_left < 0
    links = np.column_stack([tree.feature, tree.children_left, tree.children_right])
    links[:, 1:] += first_node
    links[is_leaf, 0], links[is_leaf, 1] = -1, first_leaf + np.arange(is_leaf.sum())
    leaves = (np.cumsum(is_leaf) - 1)[tree.apply(inputs)]
    counts = np.bincount(leaves)[:, None]
    places = counts.cumsum()[:, None] - counts + (_LEVELS * counts).astype(int)
    quantiles = y[np.lexsort((y, leaves))][places]
    quantiles += tree.value[is_leaf, 0] - quantiles.mean(axis=1, keepdims=True)
    return links.astype(np.int32), tree.threshold.astype(np.float32), quantiles
