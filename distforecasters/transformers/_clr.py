"""The centred log-ratio transform."""

import numpy as np

from .._core.arrays import Array, quadrature_weights
from .._core.checks import check_number
from ._base import Transformer


class CLR(Transformer):
    """Centred log-ratio, log f − ∫ log f, of the density mixed with the uniform one.

    Parameters
    ----------
    mixing : float in (0, 1), default 0.1
        The weight a in f = (1 − a) g + a, which keeps the logarithm finite. It is undone on the
        way back.

    Examples
    --------
    >>> import numpy as np
    >>> uniform = np.ones((1, 3))
    >>> CLR().fit(uniform, np.linspace(0, 1, 3)).transform(uniform)
    array([[0., 0., 0.]])
    """

    def __init__(self, mixing: float = 0.1) -> None:
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """Log densities with mean zero."""
        mixing = check_number("mixing", self.mixing, 0, 1, "()")
        logs = np.log((1 - mixing) * densities + mixing)
        return logs - (logs @ quadrature_weights(self.grid_))[:, None]

    def inverse_transform(self, curves: Array) -> Array:
        """The exponential of each curve, normalised, with the uniform part taken out."""
        mixed = self.normalise(np.exp(curves - curves.max(axis=1, keepdims=True)))
        return self.normalise(mixed - self.mixing)
