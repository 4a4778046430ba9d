"""A regression on similar-day features, which needs few rows and can learn from other series.

`SeasonalRegression` has a Gaussian prior on its coefficients, and Huber's (1964) weights on its
cells. In a panel, `Priors` estimates that prior from all series by empirical Bayes. This is a
random-coefficient model (Swamy 1970) whose prior is a mixture, fitted by the EM algorithm. Each
component of the mixture is called a *kind* of series.

The `products` of a series are the weighted cross products of its terms and its target, in units of
its noise. They are the sufficient statistics from which the prior is estimated.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack
from sklearn.cluster import KMeans

from ..._base.component import Immutable
from ..._base.local_level import LocalLevel
from ..._base.member import period_means
from ..._numerics.arrays import Array, column_means, observed_rows, stretched
from ..._numerics.regression import N_FOLDS, Folds, cross_products, solve_definite
from .base import Fitted, Predict, RowRegression, WindowState
from .features import Window, pasts_of
from .similar_days import DEPTH, N_OWN_FEATURES, similar_day_terms

_SERIES_PER_KIND, _MOST_KINDS = 40, 8  # a covariance needs about a series for each coefficient
_ROUNDS = 4  # iterations of the EM algorithm, after which the forecasts have settled
# To save time, a kind is updated only from the series that belong to it with more than this
# probability.
_LEAST_CHANCE = 0.1
# A prior guess at how far the coefficients of similar series differ, and its weight in series.
_USUAL_DEVIATION, _USUAL_SIZE = 0.03, 10
# This share of the series is spread over the kinds, so that no kind is ever ruled out.
_SPARE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Priors:
    """A Gaussian mixture prior on regression coefficients, with one kind of series in each row.

    The last kind is the plain prior, for a series that resembles no other.
    """

    means: Array
    precisions: Array
    shares: Array

    def learnt(self, products: Array) -> "Priors":
        """Estimate a mixture from many series' products by EM, starting from this plain prior."""
        priors, memberships = self._clustered(products)
        n_kinds, variances = len(priors.means) - 1, 1 / np.diag(self.precisions[0])
        usual = _USUAL_DEVIATION**2 * np.diag(variances / variances[0])
        for step in range(_ROUNDS):
            memberships = priors.chances(products) if step else memberships
            means, precisions = priors.means.copy(), priors.precisions.copy()
            for kind, weights in enumerate(memberships.T[:-1]):
                own = weights > _LEAST_CHANCE
                found = _maximise(means[kind], precisions[kind], products[own], weights[own], usual)
                means[kind], precisions[kind] = found
            shares = memberships.sum(axis=0) + _SPARE_SHARE * len(products) / n_kinds
            priors = Priors(means, precisions, shares)
        return priors

    def _clustered(self, products: Array) -> tuple["Priors", Array]:
        """Return starting priors and memberships, by k-means on each series' own coefficients."""
        alone = self.coefficients(products)
        affordable = 1 + len(products) // _SERIES_PER_KIND
        count = min(affordable, _MOST_KINDS, len(np.unique(alone, axis=0)))
        flags = np.eye(count + 1)[KMeans(count, n_init=3, random_state=0).fit_predict(alone)]
        centres = flags.T[:-1] @ alone / flags.sum(axis=0)[:-1, None]
        precisions = np.repeat(self.precisions, count + 1, axis=0)
        return Priors(np.vstack([centres, self.means]), precisions, np.ones(count + 1)), flags

    @cached_property
    def _as_products(self) -> tuple[Array, Array]:
        """Each kind's prior as the cross products of pseudo-observations, and its log weight."""
        identity = np.broadcast_to(np.eye(self.means.shape[1]), self.precisions.shape)
        rows = np.concatenate([identity, self.means[..., None]], axis=-1)
        products = rows.mT @ self.precisions @ rows
        products[:, -1, -1] += 1  # keeps them definite, and costs every kind the same
        return products, np.linalg.slogdet(self.precisions)[1] / 2 + np.log(self.shares)

    def chances(self, products: Array) -> Array:
        """Return the posterior probability of each kind for each series, as (series, kinds).

        The marginal likelihood comes from the diagonal of a Cholesky factor. Its last entry gives
        the norm of the residuals, and the product of the others is the square root of the posterior
        precision's determinant.
        """
        kinds, log_weights = self._as_products
        roots = (np.linalg.cholesky(own + kinds) for own in products)
        pivots = np.array([root.diagonal(0, 1, 2).copy() for root in roots])
        logs = log_weights - np.log(pivots[..., :-1]).sum(axis=2) - pivots[..., -1] ** 2 / 2
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def coefficients(self, products: Array) -> Array:
        """Return the posterior mean for each set of one series' products, the full set last.

        The last mean is exact. The others' differences from it are approximated under a single
        prior, the kinds' average.
        """
        kinds = self._as_products[0]
        if len(kinds) == 1:
            return _solutions(products + kinds)
        chances = self.chances(products[-1:])[0]
        exact = chances @ _solutions(products[-1] + kinds)
        rough = _solutions(products + np.einsum("k,kij->ij", chances, kinds))
        return exact + rough - rough[-1]

    def resized(self, shared: int, plain: "Priors") -> "Priors":
        """Adapt the priors to other terms. Those past `shared` get the `plain` prior."""
        if self.means.shape[1] == plain.means.shape[1]:
            return self
        kept = np.linalg.inv(np.linalg.inv(self.precisions)[:, :shared, :shared])
        rest = plain.precisions[0, shared:, shared:]
        means = np.pad(self.means[:, :shared], [(0, 0), (0, len(rest))])
        return Priors(means, np.array([block_diag(each, rest) for each in kept]), self.shares)


def _maximise(
    mean: Array, precision: Array, products: Array, weights: Array, usual: Array
) -> tuple[Array, Array]:
    """Take one EM step for a kind's mean and precision, given each series' weight in that kind."""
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
    """Solve the normal equations of each matrix of products, whose last column is the target's."""
    return solve_definite(products[:, :-1, :-1], products[:, :-1, -1])


def _inverses(matrices: Array) -> Array:
    """Invert positive definite matrices by their Cholesky factors, which halves the time."""
    halves = [lapack.dtrtri(root.T)[0] for root in np.linalg.cholesky(matrices)]
    roots = np.reshape(halves, matrices.shape)
    return roots @ roots.mT


# The most rows and cells to fit. About forty coefficients gain nothing from more.
MOST_ROWS, _MOST_CELLS = 200, 100_000
# A row counts as this many independent values, since the errors of its cells are correlated.
_WORTH_OF_A_ROW = 1.5
# The plain prior's standard deviations, for the series' own features and for those of drivers.
_OWN_DEVIATION, _DRIVER_DEVIATION = 0.2, 1.0
# Huber's threshold, in mean absolute errors. Beyond it, errors count as in least absolute
# deviations.
_HUBER = 1.5
# A floor on the mean absolute error, in standard units. An exact fit would otherwise get so much
# weight that the prior is lost in rounding.
_LEAST_ERROR = 1e-4
# The half-life of a row's weight, as a share of the rows, so that coefficients can drift.
_MEMORY = 0.3
_NEIGHBOURS = 10  # the number of similar series from which a new one borrows its seasonal pattern
_BORROWED_ROWS = 3  # the weight of those series' error variance, in rows of the new one


class SeasonalProfiles(NamedTuple):
    """The seasonal patterns of some series, each in units of its own standard deviation."""

    shapes: Array  # (series, points): the mean row, centred
    seasons: Array  # (series, season, points): each phase's departure from the mean row
    errors: Array  # (series,): the root mean square of one-step errors


@dataclass(frozen=True, eq=False)
class PooledStatistics(Immutable):
    """What related series share: a seasonal period, priors, and seasonal patterns to borrow."""

    period: int | None
    priors: Priors | None = None
    profiles: SeasonalProfiles | None = None


class SeasonalRegression(RowRegression):
    """Regresses each cell on the same cell of recent and of similar periods.

    All cells share one set of coefficients. `pool` holds what related series have shown, and
    `first_period` is the number of the first row on the time axis that all of them share.
    """

    sp = "auto"

    def __init__(self, pool: PooledStatistics | None = None, first_period: int = 0) -> None:
        self.pool = pool
        self.first_period = first_period
        super().__init__()

    @property
    def _depth(self) -> int:
        """The number of past rows that the features need."""
        return max(DEPTH, 2 * self._window.season_lag + 1)

    def _learn(self, rows: Array, X: Array | None, origin: int) -> Fitted:
        standard, drivers, times, week, terms = self._cases(rows, X)
        targets, self._folds = standard[self._depth :] - week, Folds.suited_to(len(times))
        priors = plain_priors(len(terms))
        if self.pool and self.pool.priors:
            priors = self.pool.priors.resized(N_OWN_FEATURES, priors)
        self._coefficients = priors.coefficients(_products(terms, targets, times))
        # A constant series has no scale, so a pool's coefficients must not move its forecast.
        has_unit = np.nanmax(rows) > np.nanmin(rows)
        self._trained, self._limit = len(rows), 3 * has_unit * np.nanmax(np.abs(targets), initial=1)
        forecasts = self._apply(week, terms, times)
        self._learn_errors(standard[self._depth :] - forecasts)
        late_drivers = period_means(self._as_curves(X, rows)[-MOST_ROWS:])
        self._local_level = LocalLevel.learn(rows[-MOST_ROWS:], late_drivers, self.sp_)
        recent = np.where(np.isnan(standard), self._usual, standard)[-self._depth :]
        self._end = WindowState(recent.copy(), drivers[-self._depth - 1 :].copy(), len(rows), 0)
        return Fitted(forecasts, self._predict)

    def products(self, rows: Array, X: Array) -> Array:
        """Return the cross products of these rows, from which a pool estimates its priors."""
        standard, _, times, week, terms = self._cases(rows, X)
        return _products(terms, standard[self._depth :] - week, times)[-1]

    def _cases(self, rows: Array, X: Array | None) -> tuple[Array, Array, Array, Array, Array]:
        """Estimate the units and the season, and build the training cases.

        Return the standardised rows and drivers, both preceded by their lags, and then the cases'
        times, weekly means and features.
        """
        self._are_curves, drivers, seen = True, self._as_curves(X, rows), observed_rows(rows)
        late = slice(np.flatnonzero(seen)[-MOST_ROWS:][0], None)
        self._learn_units(rows[late], drivers[late])
        if self.pool is None:
            self._learn_season(rows[late], drivers[late])
        else:
            self.sp_, self._window = self.pool.period, Window.of(self.pool.period)
        season, depth, first = self._window.season_lag, self._depth, int(seen.argmax())
        most = min(max(_MOST_CELLS // rows.shape[1], 3 * season), MOST_ROWS)
        # A case without a full season before it would need different coefficients.
        earliest = first + min(season + 1, (len(rows) - first + 1) // 2)
        self.first_time = max(earliest, late.start, len(rows) - most)
        standard = (rows - self._offset) / self._unit
        self._borrow(standard, first)
        padded = np.vstack([self._before(), standard])[self.first_time :]
        padded[: max(self._known_from + depth - self.first_time, 0)] = np.nan
        earlier = np.maximum(np.arange(self.first_time - depth - 1, len(rows)), 0)
        drivers, times = self._standard(drivers[earlier]), np.arange(self.first_time, len(rows))
        if not len(times):  # no cases: return empty arrays of the right shapes
            extended = np.vstack([drivers, drivers[-1:]])
            week, terms = similar_day_terms(padded[None], extended, self._window)
            return padded, drivers, times, week[:0], terms[:, :0]
        week, terms = similar_day_terms(pasts_of(padded, depth), drivers, self._window)
        return padded, drivers, times, week, terms

    def _borrow(self, standard: Array, first: int) -> None:
        """Borrow from the pool's series that most resemble a short series.

        With up to two seasons observed, it borrows the size of their errors. With up to a season
        and one row, it also gets an imputed past with their seasonal pattern.
        """
        self._known_from, self._borrowed, self._likely_error = first, None, None
        if not (self.pool and self.pool.profiles):
            return
        shapes, seasons, errors = self.pool.profiles
        width, season = standard.shape[1], seasons.shape[1]
        phases = (self.first_period + np.flatnonzero(observed_rows(standard))) % season
        if len(phases) > 2 * season:
            return
        profiles = stretched(shapes + seasons[:, phases].mean(axis=1), width)
        profiles, own = profiles - profiles.mean(axis=1, keepdims=True), column_means(standard)
        sizes = np.maximum(profiles @ own, 0) / np.maximum(np.vecdot(profiles, profiles), 1e-12)
        alike = np.argsort(((own - sizes[:, None] * profiles) ** 2).sum(axis=1))[:_NEIGHBOURS]
        self._likely_error = float(np.mean(sizes[alike] * errors[alike]))
        if len(standard) <= season + 1:
            pattern = np.tensordot(sizes[alike] / len(alike), seasons[alike], 1)
            departures = stretched(pattern, width)
            before = (self.first_period + np.arange(-self._depth, 0)) % season
            self._borrowed = own + departures[before] - departures[phases].mean(axis=0)
            self._known_from = -season - 1

    def _before(self) -> Array:
        return super()._before() if self._borrowed is None else self._borrowed

    def _learn_errors(self, errors: Array) -> None:
        """Keep recent residuals, and estimate their variance, shrunk toward any borrowed one."""
        errors = errors[observed_rows(errors)]
        squares, count = (errors**2).sum(axis=0), len(errors)
        if self._likely_error is not None:
            squares += _BORROWED_ROWS * self._likely_error**2
            count += _BORROWED_ROWS
        self.variance_ = squares / max(count, 1) * self._unit**2
        if len(errors) < 3:  # too few to draw from
            errors = np.sqrt(squares / max(count, 1)) * np.array([[-1.0], [1.0]])
        self._errors = errors[-60:] - errors[-60:].mean(axis=0)

    def _apply(self, week: Array, terms: Array, times: Array) -> Array:
        """Forecast each case; a training case gets the coefficients of the other folds.

        The departures from the weekly mean are clipped, so that iterated forecasts cannot explode.
        """
        fits = np.where(times < self._trained, self._folds.of(times), -1)
        departures = np.vecmat(self._coefficients[fits], terms.swapaxes(0, 1))
        return week + np.minimum(np.maximum(departures, -self._limit), self._limit)

    def _predictor(self) -> Predict:
        return self._predict

    def _predict(self, pasts: Array, drivers: Array, times: Array) -> Array:
        unknown = times[:, None] - np.arange(self._depth, 0, -1) < self._known_from
        pasts = np.where(unknown[..., None], np.nan, pasts) if unknown.any() else pasts
        return self._apply(*similar_day_terms(pasts, drivers, self._window), times)


def _products(terms: Array, targets: Array, times: Array) -> Array:
    """Return the cross products without each fold, and then those of all cases.

    Old rows and cells with large errors get less weight.
    """
    seen, size, width = np.flatnonzero(observed_rows(targets)), len(terms) + 1, targets.shape[1]
    if not len(seen):
        return np.zeros((N_FOLDS + 1, size, size))
    folds = Folds.suited_to(len(times)).of(times)
    cases = seen[np.argsort(folds[seen], kind="stable")]
    cells = np.empty((size, len(cases), width))
    terms.take(cases, axis=1, out=cells[:-1], mode="clip")
    cells[-1] = targets[cases]
    table = cells.reshape(size, -1)  # weighted in place, since it is large
    ages = times[seen[-1]] - times[cases]
    recency = np.repeat(0.5 ** (ages / max(_MEMORY * len(cases), 5)), width)

    def root_weights(errors: Array) -> Array:
        usual = max(np.abs(errors).mean(), _LEAST_ERROR)
        sizes = np.maximum(np.abs(errors), _HUBER * usual)
        return np.sqrt(_WORTH_OF_A_ROW / width / usual * recency / sizes)

    # One round of reweighting: first by the targets' sizes, then by a weakly shrunk fit's errors.
    table *= (roots := root_weights(table[-1]))
    total = table @ table.T
    gram = total[:-1, :-1] + plain_priors(size - 1).precisions[0] / 10
    errors = (table[-1] - solve_definite(gram, total[:-1, -1]) @ table[:-1]) / roots
    table *= root_weights(errors) / roots
    return cross_products(table, np.repeat(folds[cases], width))


@cache
def plain_priors(n_terms: int) -> Priors:
    """Return the prior of a series with no related series: independent coefficients of mean 0."""
    deviations = np.where(np.arange(n_terms) < N_OWN_FEATURES, _OWN_DEVIATION, _DRIVER_DEVIATION)
    return Priors(np.zeros((1, n_terms)), np.diag(deviations**-2.0)[None], np.ones(1))
