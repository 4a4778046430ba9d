"""A vector autoregression whose coefficients switch with an observed regime."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._checks import check_choice, check_count
from ._base import no_regressors
from ._var import VAR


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
        Forecast with the likeliest regime, or with all of them by their probabilities.
    n_regimes : int, default 1
        `ShapePreservingForecaster` sets this. If above 1, the last `n_regimes` columns of `X`
        hold the probabilities of the regime in force for each period.

    Attributes
    ----------
    coefficients_ : array of shape (n_regimes, n_lags, n_scores, n_scores)
        Without the first axis if there is one regime. The other attributes are those of `VAR`.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> scores, regimes = random.normal(size=(99, 1)), np.eye(2)[random.integers(2, size=99)]
    >>> SwitchingVAR(order=1, shrinkage=0, n_regimes=2).fit(scores, regimes).coefficients_.shape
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

    def _split(self, X: Array | None, n_rows: int) -> tuple[Array, Array]:
        check_choice("predictor", self.predictor, ["binary", "weighted"])
        X, count = no_regressors(n_rows, X), check_count("n_regimes", self.n_regimes)
        if count == 1:
            return super()._split(X, n_rows)
        if X.shape[1] < count:
            raise ValueError(f"n_regimes={count} needs as many columns of probabilities in X.")
        weights = X[:, -count:]
        binary = np.eye(count)[weights.argmax(axis=1)]
        return X[:, :-count], binary if self.predictor == "binary" else weights
