"""Weights for combining forecasts, estimated from their out-of-sample errors.

The squared L² distance of curves and the Cramér distance of distributions are both squared norms
of an error that is linear in the forecast. So the best weights w minimise wᵀ G w on the simplex,
where G holds the errors' cross products (Bates and Granger 1969). That solution is noisy, and is
shrunk toward prior weights p (Diebold and Pauly 1990) by minimising

    wᵀ G w + c φ Σ (w − p)² / p.

The penalty is the normal approximation to a Dirichlet prior with the sample size c. The dispersion
φ scales the penalty to the information in G, since the errors of a period's cells are correlated.

Each prior weight is first tilted by a power of the member's loss (Stock and Watson 2004), so that
a family of many poor members does not outvote a good one.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .arrays import Array, medians
from .regression import Folds

# With fewer periods, the spread of the errors cannot be estimated, and the prior weights stand.
FEWEST_PERIODS = 3
_WILD = 12.0  # a period with this many times the median loss has half the importance
# The critical value of the tests, in standard errors. Chance passes it for one member in 160.
_PLAINLY = 2.5
# A floor on the standard deviation of the relative gap between two losses. A small gap, however
# steady, is then not significant on a few periods.
_SLIGHT = 0.1
# A member with less than this fraction of an equal weight is not worth running, and gets zero.
_LEAST_WEIGHT = 0.05


class Shrinkage(NamedTuple):
    """The settings by which estimated weights are shrunk toward their prior."""

    # The Dirichlet prior's sample size. With 4, the first of two weights is ½ ± 0.2 a priori.
    prior_size: float = 4.0
    # Prior weights fall as the loss to the power −tilt. With 6, an eighth more loss halves one.
    tilt: float = 6.0
    # The half-life of a period's importance, as a share of the periods. Early fits had less data.
    memory: float = 0.25


_USUAL = Shrinkage()


def error_products(errors: Array) -> Array:
    """Return cross products (periods, members, members) of errors (periods, members, points)."""
    return errors @ errors.mT


def importance(products: Array, memory: float = _USUAL.memory) -> Array:
    """Return each period's weight. Old periods count less, and so do those with outlying losses."""
    count = len(products)
    recency = 0.5 ** (np.arange(count - 1, -1, -1) / (memory * count))
    sizes = medians(products.diagonal(0, 1, 2))[:, 0]
    return recency / (1 + sizes / (_WILD * medians(sizes)[0] or np.inf))


def weigh(
    products: Array,
    prior: Array,
    step: int = 1,
    pooled: Array | float = 0.0,
    rule: Shrinkage = _USUAL,
) -> Array:
    """Estimate the members' weights from the `error_products` of forecasts `step` periods ahead.

    `pooled` holds further cross products, summed over the periods of other series.
    """
    if len(products) < FEWEST_PERIODS:
        return least_squares(np.asarray(pooled)) if np.ndim(pooled) else prior / prior.sum()
    return _posterior(products, importance(products, rule.memory), prior, step, pooled, rule)


def leaning(prior: Array, nearer: Array) -> Array:
    """Return the prior weights for the next horizon: halfway to the weights of the `nearer` one.

    Errors far ahead overlap, so that a series has too few of them to decide the weights alone.
    """
    return (prior / prior.sum() + nearer) / 2


# A pretrained member's prior weight over that of all the others. It exceeds 1 since the test wrongs
# it: it runs in a quick version, against members that were tuned on the very same periods.
PRETRAINED_PRIOR = 2.0
_LEAST_SHARE = 0.05


def admit(weights: Array, products: Array, prior: Array, is_new: Array) -> Array:
    """Weigh new members against the combination that has these `weights`, and return all weights.

    The new members have the weight 0 so far, and `products` covers the few periods on which they
    too were tested. So few cannot show how errors offset each other, so each side's prior weight is
    only divided by the square of its loss. The old side is never dropped, since its errors
    calibrate the whole.
    """
    basis = np.vstack([weights, np.eye(len(weights))[is_new]])
    losses = (basis @ products.sum(axis=0) @ basis.T).diagonal() + 1e-300
    shares = np.r_[prior[~is_new].sum(), prior[is_new]] * (losses.min() / losses) ** 2
    shares[shares < _LEAST_SHARE * shares.sum()] = 0
    shares[0] = max(shares[0], _LEAST_SHARE * shares.sum())
    return shares @ basis / shares.sum()


def weigh_by_fold(
    products: Array,
    prior: Array,
    step: int = 1,
    pooled: Array | float = 0.0,
    rule: Shrinkage = _USUAL,
) -> Array:
    """Return weights for each period that were estimated without that period's fold.

    With many members, in-sample weights would understate the combination's errors.
    """
    counts, scheme = importance(products, rule.memory), Folds.suited_to(len(products))
    folds = scheme.of(np.arange(len(products)))
    weights = np.tile(prior / prior.sum(), (len(products), 1))
    for fold in np.unique(folds):
        if (others := folds != fold).sum() >= FEWEST_PERIODS:
            weights[~others] = _posterior(
                products[others], counts[others], prior, step, pooled, rule
            )
    return weights


def _posterior(
    products: Array,
    counts: Array,
    prior: Array,
    step: int,
    pooled: Array | float,
    rule: Shrinkage,
) -> Array:
    """Drop the members that are significantly worse, and solve for the others' shrunken weights.

    `counts` holds each period's importance.
    """
    gram = np.einsum("t,tij->ij", counts, products)
    losses, unshrunk = gram.diagonal(), least_squares(gram + pooled)
    overlap = (step + 1) / 2  # forecasts from neighbouring origins share their errors
    tilted = prior * ((losses.min() + 1e-300) / (losses + 1e-300)) ** (rule.tilt / overlap) + 1e-12
    tilted /= tilted.sum()
    dispersion = overlap * _dispersion(products, counts, gram, unshrunk, tilted)

    # A poor member still earns a place if it offsets the others' errors: its weight is then many
    # standard errors from zero, as in a test of forecast encompassing (Chong and Hendry 1986).
    distances = losses - 2 * gram @ unshrunk + unshrunk @ gram @ unshrunk  # from the combination
    adds = unshrunk**2 * distances > _PLAINLY**2 * dispersion * (1 - unshrunk) ** 2
    kept = adds | ~_are_plainly_worse(products, counts, gram, overlap)

    weights = np.zeros(len(prior))
    penalties = np.diag(rule.prior_size * dispersion * tilted[kept].sum() / tilted[kept])
    weights[kept] = least_squares((gram + pooled)[kept][:, kept] + penalties)
    weights[weights < _LEAST_WEIGHT / len(prior)] = 0
    return weights / weights.sum()


def least_squares(gram: Array) -> Array:
    """Return the w ≥ 0 with the sum 1 that minimises wᵀ G w. Equal forecasts share a weight."""
    losses = gram.diagonal()
    if losses.min() <= 1e-12 * losses.max():  # some forecasts were exact
        exact = losses <= 1e-12 * losses.max()
        return exact / exact.sum()
    if len(gram) == 2:  # the commonest case has a closed form
        ridge, cross = 1e-9 * losses, gram[0, 1]
        odds = np.maximum(losses[::-1] + ridge[::-1] - cross, 0)
        return odds / odds.sum()
    scaled = (gram + 1e-9 * np.diag(losses)) / losses.min()
    # Any solution of this non-negative problem is a multiple of the one on the simplex.
    system = np.ones((len(gram) + 1, len(gram)))
    system[:-1] = np.linalg.cholesky(scaled, upper=True)
    weights = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(system))[0]
    return weights / weights.sum()


def _are_plainly_worse(products: Array, counts: Array, gram: Array, overlap: float) -> Array:
    """Mark the members that a paired test finds significantly worse than the best one.

    The test is on each period's (loss − best loss) / (loss + best loss), which lies in [−1, 1].
    """
    losses = products.diagonal(0, 1, 2)
    best = losses[:, gram.diagonal().argmin(), None]
    rounding = 1e-20 * losses.max() + 1e-300  # forecasts with smaller losses are equally exact
    gaps = (losses - best) / np.maximum(losses + best, rounding)
    shares = counts / counts.sum()
    mean = shares @ gaps
    variance = shares @ (gaps - mean) ** 2 + _SLIGHT**2
    return mean > _PLAINLY * np.sqrt(overlap * variance * (shares @ shares))


def _dispersion(products: Array, counts: Array, gram: Array, weights: Array, prior: Array) -> float:
    """Estimate φ as the variance of the loss's gradient over its curvature, a sandwich estimate.

    Both are averaged over the directions that move weight from the prior mixture to one member.
    """
    gradients = products @ weights
    gradients -= (gradients @ prior)[:, None]
    gradients -= counts @ gradients / counts.sum()
    variance = counts**2 @ gradients**2 @ prior
    curvature = prior @ gram.diagonal() - prior @ gram @ prior
    # Identical members leave only rounding error in both, and then the prior decides.
    rounding = 1e-9 * (prior @ gram.diagonal())
    return float(variance / curvature if curvature > rounding else rounding)


def weights_at(weights: Array, far_step: int, steps: Array) -> Array:
    """Interpolate the weights (steps, members) linearly in the logarithm of the horizon.

    The rows of `weights` belong to horizons that rise geometrically from 1 to `far_step`. The last
    row holds for all later horizons.
    """
    places = (len(weights) - 1) * np.minimum(np.log(steps) / np.log(max(far_step, 2)), 1)
    near = np.minimum(places.astype(int), len(weights) - 2)
    return weights[near] + (places - near)[:, None] * (weights[near + 1] - weights[near])
