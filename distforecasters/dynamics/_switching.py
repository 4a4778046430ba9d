"""A vector autoregression whose coefficients switch with an observed regime."""

from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_choice, check_count
from .._core.validation import Targets, Validation
from ..filters import Gaussian
from ._base import Track, no_regressors
from ._var import VAR, one_regime


class SwitchingVAR(VAR):
    """VAR whose coefficients switch with the phase state of the latest curve.

    With g regimes and ``shrinkage=0``, each regime is fitted by least squares and the criterion is
    the modified fFPE of Jiao and Ombao, (N + g p d) / N · tr Σ̂ + Σ_{k>d} λₖ. Otherwise each
    regime's coefficients are shrunk toward the pooled ones.

    Parameters
    ----------
    order, dimension, max_order, sp, shrinkage
        As for `VAR`.
    predictor : "binary" or "weighted", default "binary"
        Forecast with the likeliest regime, or with all of them by their probabilities. Further
        ahead the regime is not known, and all of them count.
    n_regimes : int, default 1
        `ShapePreservingForecaster` sets this. If above 1, each method needs `regimes`; without
        it, the last `n_regimes` columns of `X` are taken for it.

    Attributes
    ----------
    coefficients_ : array of shape (n_regimes, n_lags, n_scores, n_scores)
        Without the first axis if there is one regime. The other attributes are those of `VAR`.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> scores, regimes = random.normal(size=(99, 1)), np.eye(2)[random.integers(2, size=99)]
    >>> dynamics = SwitchingVAR(order=1, shrinkage=0, n_regimes=2)
    >>> dynamics.fit(scores, regimes=regimes).coefficients_.shape
    (2, 1, 1, 1)
    """

    def __init__(
        self,
        order: int | None = None,
        dimension: int | None = None,
        max_order: int = 5,
        sp: Any = "auto",
        shrinkage: str | float = "auto",
        predictor: str = "binary",
        n_regimes: int = 1,
    ) -> None:
        self.predictor = predictor
        self.n_regimes = n_regimes
        super().__init__(order, dimension, max_order, sp, shrinkage)

    def fit(self, scores: Array, X: Array | None = None, regimes: Array | None = None) -> Self:
        """As for `VAR`. `regimes` has a row per period: the probability of each regime in it."""
        self._fit(scores, *self._inputs(len(scores), X, regimes))
        return self

    def cross_validate(self, scores: Array, X: Array | None, targets: list[Targets]) -> Validation:
        """As for `VAR`. The regimes are the last columns of `X`."""
        return self._cross_validate(scores, *self._inputs(len(scores), X, None), targets)

    def track(
        self, scores: Array, X: Array | None = None, state: Any = None, regimes: Array | None = None
    ) -> Track:
        """As for `VAR`, with `regimes` as in `fit`."""
        return self._track(scores, state, *self._inputs(len(scores), X, regimes))

    def forecast(
        self, state: Any, horizon: int, X: Array | None = None, regimes: Array | None = None
    ) -> Gaussian:
        """As for `VAR`, with `regimes` as in `fit`. After the first period, all of them count."""
        return self._forecast(state, *self._inputs(horizon, X, regimes, ahead=True))

    def simulate(
        self,
        state: Any,
        horizon: int,
        X: Array | None,
        n_paths: int,
        random: np.random.Generator,
        regimes: Array | None = None,
    ) -> Array:
        """As for `forecast`. Each path may have its own `regimes`, along a first axis more."""
        return self._simulate(
            state, n_paths, random, *self._inputs(horizon, X, regimes, ahead=True)
        )

    def _inputs(
        self, n_rows: int, X: Array | None, regimes: Array | None, ahead: bool = False
    ) -> tuple[Array, Array]:
        """The regressors, and the weight that the predictor gives each regime."""
        check_choice("predictor", self.predictor, ["binary", "weighted"])
        X, count = no_regressors(n_rows, X), check_count("n_regimes", self.n_regimes)
        if regimes is None and count == 1:
            return one_regime(n_rows, X)
        if regimes is None:
            X, regimes = X[:, :-count], X[:, -count:]
        if regimes.shape[-2:] != (n_rows, count):
            raise ValueError(
                f"n_regimes={count} needs regimes of shape {n_rows, count}; got {regimes.shape}."
            )
        weights, known = regimes.copy(), slice(1 if ahead else None)
        if self.predictor == "binary":
            weights[..., known, :] = np.eye(count)[regimes[..., known, :].argmax(axis=-1)]
        return X, weights
