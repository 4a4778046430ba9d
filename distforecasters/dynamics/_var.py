"""A vector autoregression of the scores.

Each period is regressed on one row of features: a constant, `X` now and one period before,
seasonal harmonics, and the scores at several lags. A candidate model is a subset of those
features, so the cross products are computed once and shared by all candidates.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from .._arrays import (
    Array,
    carry_forward,
    column_means,
    column_scales,
    correlation,
    matrix_root,
    observed_rows,
)
from .._checks import check_count, check_number
from .._seasons import harmonics, resolve_period
from ..filters import Gaussian
from ._base import Dynamics, Track, covariances, no_regressors
from ._ridge import Moments, Regression, final_prediction_error, regress

_DIMENSIONS = (1, 2, 3, 4, 6, 8, 11, 15)  # searched with shrinkage, beside "all"
import os
_EXP=float(os.environ.get("VEXP",.5)); _XS=float(os.environ.get("XS",1))


class Candidate(NamedTuple):
    order: int
    dimension: int
    seasonal: int  # 0: none; 1: seasonal means; 2: seasonal means and lags


class _State(NamedTuple):
    recent: Array  # the latest centred scores, oldest first; forecasts stand in for missing rows
    exogenous: Array  # the latest row of X
    time: int
    unseen: int  # how many periods have been missing since the last observed one


class VAR(Dynamics):
    """Vector autoregression with shrinkage, its order and dimension chosen by the fFPE.

    The functional final prediction error of Aue, Dubart Norinho and Hörmann (2015) is
    (N + p d) / N · tr Σ̂ + Σ_{k>d} λₖ. With shrinkage, p d becomes each equation's effective
    number of parameters, and all scores are forecast from the leading d.

    Parameters
    ----------
    order : int, optional
        The number of lags p. By default chosen from 1 to `max_order`.
    dimension : int, optional
        The number d of leading scores whose lags are used. By default chosen.
    max_order : int, default 5
    sp : "auto", int or None, default "auto"
        The seasonal period, in rows. It brings seasonal means and the lags `sp` and `sp` + 1,
        where they lower the fFPE. "auto" looks for one of up to 60 rows.
    shrinkage : "auto" or float, default "auto"
        The ridge penalty. "auto" averages over penalties by marginal likelihood, for each score,
        and shrinks toward white noise or a random walk, whichever suits the score. Zero gives
        least squares.

    Attributes
    ----------
    order_, dimension_ : int
    sp_ : int or None
    ffpe_ : dict
        The criterion for each (order, dimension) tried.
    coefficients_ : array of shape (n_lags, n_scores, n_scores)
        ``coefficients_[lag - 1, i, j]`` is the effect of score j on score i.
    covariance_ : array of shape (n_scores, n_scores)
        Of the one-step errors, with the error of estimation included.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> noise = np.random.default_rng(0).normal(size=(500, 1))
    >>> VAR().fit(lfilter([1], [1, -0.3, -0.5], noise, axis=0)).order_
    2
    """

    def __init__(
        self,
        order: int | None = None,
        dimension: int | None = None,
        max_order: int = 5,
        sp: Any = "auto",
        shrinkage: str | float = "auto",
    ) -> None:
        self.order = order
        self.dimension = dimension
        self.max_order = max_order
        self.sp = sp
        self.shrinkage = shrinkage
        super().__init__()

    def _split(self, X: Array | None, n_rows: int) -> tuple[Array, Array]:
        """The regressors, and each period's weights over regimes, of which a plain VAR has one."""
        return no_regressors(n_rows, X), np.ones((n_rows, 1))

    def fit(self, scores: Array, X: Array | None = None) -> Self:
        """Choose the order and the dimension, and estimate the coefficients."""
        X, regimes = self._split(X, len(scores))
        self._penalty = None
        if self.shrinkage != "auto":
            self._penalty = check_number("shrinkage, if not 'auto',", self.shrinkage, 0, np.inf)
        self._lay_out(scores, X)
        centred = scores - self._mean
        padded = np.vstack([np.zeros((self._depth, len(self._mean))), carry_forward(centred, 0.0)])
        design = self._features(padded, np.vstack([X[:1], X]), 0) / self._sizes
        rows = self._usable_rows(observed_rows(scores))
        design, targets, regimes = design[rows], centred[rows], regimes[rows].argmax(axis=1)

        fitted, self._coefficients = self._estimate(design, targets, regimes)
        errors = targets - np.vecmat(design, self._coefficients[regimes])
        self._coefficients /= self._sizes[:, None]
        self._stabilise()
        variances = final_prediction_error((errors**2).sum(axis=0), fitted.freedom, len(errors))
        variances = np.where(np.isfinite(variances), variances, column_means(centred**2))
        self.covariance_ = covariances(variances[None], correlation(errors))[0]
        self.coefficients_ = self._lag_matrices().squeeze(axis=0 if self._n_regimes == 1 else ())
        return self

    @property
    def _n_regimes(self) -> int:
        return 1

    def _lay_out(self, scores: Array, X: Array) -> None:
        """Fix the features, and their sizes, which set how hard the ridge presses on each."""
        count, n_scores = int(observed_rows(scores).sum()), scores.shape[1]
        self._mean, self._x_mean = column_means(scores), column_means(X)
        period = resolve_period(self.sp, scores)
        self.sp_ = None if period is None else check_count("sp", period)
        if self.order is None:
            most = min(check_count("max_order", self.max_order), max(count // 10, 1))
        else:
            most = check_count("order", self.order)
            if most > max(count - 1, 1):
                raise ValueError(f"order={most} needs more than the {count} periods observed.")
        self._orders = list(range(1, most + 1)) if self.order is None else [most]
        seasonal = [self.sp_, self.sp_ + 1] if self.sp_ and count >= 3 * self.sp_ else []
        self._lags = np.unique([*range(1, most + 1), *seasonal])
        self._depth = int(self._lags[-1])

        spreads = np.sqrt(column_means((scores - self._mean) ** 2))
        top = spreads.max() or 1.0
        # Between raw and standardised scores: minor ones are held back, but not silenced.
        lagged = top * np.maximum(spreads / top, 1e-6) ** _EXP
        n_waves = harmonics(np.zeros(1), self.sp_).shape[1] if self.sp_ else 0
        exogenous = np.tile(column_scales(X), 2)
        self._sizes = np.r_[3/_XS, exogenous/_XS, np.full(n_waves, 2/_XS), np.tile(lagged, len(self._lags))]
        self._first_wave = 1 + 2 * X.shape[1]
        self._first_lag = len(self._sizes) - n_scores * len(self._lags)

    def _usable_rows(self, seen: Array) -> Array:
        """The rows to fit to: those with all their lags, unless that leaves too few."""
        follows = seen & np.r_[False, seen[:-1]]
        if follows.sum() < seen.sum() / 3:
            follows = seen & (np.cumsum(seen) > 1)
        deep = follows & (np.cumsum(seen) > self._depth)
        return np.flatnonzero(deep if deep.sum() >= follows.sum() / 2 else follows)

    def _features(self, padded: Array, X: Array, start: int) -> Array:
        """One row per period. `padded` begins `_depth` periods earlier, and `X` one earlier."""
        rows = np.arange(len(X) - 1)
        lagged = padded[self._depth + rows[:, None] - self._lags].reshape(len(rows), -1)
        return np.hstack([self._known_features(X, start), lagged])

    def _known_features(self, X: Array, start: int) -> Array:
        X, times = X - self._x_mean, start + np.arange(len(X) - 1)
        waves = harmonics(times, self.sp_) if self.sp_ else np.empty((len(times), 0))
        return np.hstack([np.ones((len(times), 1)), X[1:], X[:-1], waves])

    def _columns(self, candidate: Candidate) -> Array:
        known = np.arange(self._first_lag if candidate.seasonal else self._first_wave)
        lags = self._lags <= candidate.order
        if candidate.seasonal == 2:
            lags |= np.isin(self._lags, [self.sp_, self.sp_ + 1])  # type: ignore[operator]
        starts = self._first_lag + len(self._mean) * np.flatnonzero(lags)
        lagged = (starts[:, None] + np.arange(candidate.dimension)).ravel()
        # Least squares follows the source, which centres the scores and has no constant.
        return np.r_[known[1:] if self._penalty == 0 else known, lagged]

    def _estimate(self, design: Array, targets: Array, regimes: Array) -> tuple[Regression, Array]:
        """The chosen regression, and its coefficients (regimes, features, scores)."""
        n_scores = targets.shape[1]
        previous = slice(self._first_lag, self._first_lag + n_scores)
        walk = np.zeros((design.shape[1], n_scores))
        walk[previous] = np.diag(self._sizes[previous])
        both = Moments.of(design, np.hstack([targets, targets - design @ walk]))
        groups = [regimes == regime for regime in range(self._n_regimes)]
        parts = [Moments.of(design[group], targets[group]) for group in groups]

        @cache
        def fit(candidate: Candidate) -> tuple[Regression, Array]:
            columns = self._columns(candidate)
            coefficients = np.zeros((len(groups), *walk.shape))
            pooled = regress(both.subset(columns), self._penalty)
            if self._penalty == 0:
                result = _least_squares(parts, pooled, columns, candidate.dimension)
                coefficients[:, columns] = result.coefficients
                return result, coefficients
            walks = pooled.evidence[n_scores:] > pooled.evidence[:n_scores]
            chosen = np.arange(n_scores) + n_scores * walks
            result = Regression(*(field[..., chosen] for field in pooled))
            coefficients[:, columns] = result.coefficients
            return result, coefficients + walk * walks

        tried: dict[Candidate, float] = {}

        def criterion(candidate: Candidate) -> float:
            result = fit(candidate)[0]
            errors = final_prediction_error(result.squared_error, result.freedom, len(targets))
            return tried.setdefault(candidate, float(errors.sum()))

        best = self._search(criterion, n_scores)
        self.order_, self.dimension_ = best.order, best.dimension
        ranked = sorted(tried.items(), key=lambda item: -item[1])
        self.ffpe_ = {(c.order, c.dimension): value for c, value in ranked}
        result, coefficients = fit(best)
        if len(groups) == 1 or self._penalty == 0:
            return result, coefficients
        # Each regime departs from the pooled model only as far as its own data insist.
        columns, errors = self._columns(best), targets - design @ coefficients[0]
        for regime, group in enumerate(groups):
            own = regress(Moments.of(design[group][:, columns], errors[group]), self._penalty)
            coefficients[regime, columns] += own.coefficients
            result = result._replace(freedom=result.freedom + own.freedom)
        return result, coefficients

    def _search(self, criterion: Any, n_scores: int) -> Candidate:
        """Least squares tries every candidate. Shrinkage flattens the criterion: axes suffice."""
        exact = self._penalty == 0
        dimensions = [d for d in range(1, n_scores) if exact or d in _DIMENSIONS] + [n_scores]
        if self.dimension is not None:
            dimensions = [min(check_count("dimension", self.dimension), n_scores)]
        axes: dict[str, Any] = {
            "order": self._orders,
            "dimension": dimensions,
            "seasonal": range(1 if not self.sp_ else 3 if self._depth > self.sp_ else 2),
        }
        if exact:
            return min((Candidate(*values) for values in product(*axes.values())), key=criterion)
        best = Candidate(self._orders[0], dimensions[-1], 0)
        for axis in ("seasonal", "dimension", "order", "seasonal", "dimension"):
            best = min((best._replace(**{axis: value}) for value in axes[axis]), key=criterion)
        return best

    def _lag_matrices(self) -> Array:
        """(regimes, lags, affected score, lagged score), without trailing lags that are unused."""
        n_scores = len(self._mean)
        blocks = self._coefficients[:, self._first_lag :]
        matrices = np.zeros((len(blocks), self._depth, n_scores, n_scores))
        matrices[:, self._lags - 1] = blocks.reshape(len(blocks), -1, n_scores, n_scores).mT
        used = np.flatnonzero(matrices.any(axis=(0, 2, 3)))
        return matrices[:, : used.max(initial=0) + 1]

    def _stabilise(self) -> None:
        """Pull an explosive shrunken model back to a unit root."""
        if self._penalty == 0:
            return
        size = self.dimension_  # the other scores feed nothing but, at most, their own walk
        for coefficients, matrices in zip(self._coefficients, self._lag_matrices(), strict=True):
            companion = np.eye(size * len(matrices), k=-size)
            companion[:size] = np.hstack(matrices[:, :size, :size])
            radius = np.abs(np.linalg.eigvals(companion)).max()
            if radius > 1:
                damping = np.repeat(radius ** -self._lags.astype(float), len(self._mean))
                coefficients[self._first_lag :] *= damping[:, None]

    def track(self, scores: Array, X: Array | None = None, state: Any = None) -> Track:
        """Forecast each row from the rows before it."""
        X, regimes = self._split(X, len(scores))
        state = state or _State(np.zeros((self._depth, len(self._mean))), X[:1], 0, 0)
        X = np.vstack([state.exogenous, X])
        padded, seen = np.vstack([state.recent, scores - self._mean]), observed_rows(scores)
        for row in np.flatnonzero(~seen):
            features = self._features(padded[row:], X[row : row + 2], state.time + row)
            padded[self._depth + row] = regimes[row] @ (features[0] @ self._coefficients)
        by_regime = self._features(padded, X, state.time) @ self._coefficients
        mean = self._mean + np.einsum("nr,rns->ns", regimes, by_regime)
        unseen = seen[::-1].argmax() if seen.any() else state.unseen + len(seen)
        state = _State(padded[-self._depth :].copy(), X[-1:], state.time + len(seen), int(unseen))
        covariance = np.broadcast_to(self.covariance_, (len(seen), *self.covariance_.shape))
        return Track(state, Gaussian(mean, covariance))

    def forecast(self, state: Any, horizon: int, X: Array | None = None) -> Gaussian:
        """Iterate the equations, and add up the effects of the shocks still to come."""
        mean = self.track(np.full((horizon, len(self._mean)), np.nan), X, state).predicted.mean
        shocks = np.zeros((state.unseen + horizon, *self.covariance_.shape))
        shocks[0] = matrix_root(self.covariance_)
        responses = self._respond(shocks, X, horizon)
        return Gaussian(mean, np.cumsum(responses.mT @ responses, axis=0)[state.unseen :])

    def simulate(
        self,
        state: Any,
        horizon: int,
        X: Array | None,
        n_paths: int,
        random: np.random.Generator,
    ) -> Array:
        """Run Gaussian shocks through the equations."""
        noise = random.standard_normal((state.unseen + horizon, n_paths, len(self._mean)))
        errors = self._respond(noise @ matrix_root(self.covariance_), X, horizon)
        return self.forecast(state, horizon, X).mean + errors[state.unseen :].swapaxes(0, 1)

    def _respond(self, shocks: Array, X: Array | None, horizon: int) -> Array:
        """Forecast errors from shocks (periods, cases, scores) whose last periods are ahead."""
        regimes = self._split(X, horizon)[1]
        regimes = np.pad(regimes, [(len(shocks) - horizon, 0), (0, 0)], mode="edge")
        matrices, errors = self._lag_matrices(), shocks.copy()
        for time in range(1, len(errors)):
            lags = np.tensordot(regimes[time], matrices, axes=1)[:time]
            errors[time] += (errors[time - len(lags) : time][::-1] @ lags.mT).sum(axis=0)
        return errors


def _least_squares(
    parts: list[Moments], pooled: Regression, columns: Array, dimension: int
) -> Regression:
    """One regression per regime for the leading scores; the other scores stay at their mean."""
    fits = [regress(part.subset(columns), 0.0) for part in parts]
    leading = np.arange(len(parts[0].squares)) < dimension
    own = [
        fit.coefficients if part.count else pooled.coefficients[:, : len(leading)]
        for fit, part in zip(fits, parts, strict=True)
    ]
    fitted, total = sum(fit.squared_error for fit in fits), sum(part.squares for part in parts)
    freedom = len(parts) * len(columns) * leading
    return Regression(np.array(own) * leading, np.where(leading, fitted, total), freedom, freedom)
