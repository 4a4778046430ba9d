"""The square-root transform."""

import numpy as np

from .._core.arrays import Array
from ._base import Transformer


class SquareRoot(Transformer):
    """Square root of the density, in which L² distance is Hellinger distance.

    Examples
    --------
    >>> import numpy as np
    >>> triangle = np.array([[0.0, 2.0, 0.0]])
    >>> SquareRoot().fit(triangle, np.linspace(0, 1, 3)).transform(triangle).round(2)
    array([[0.  , 1.41, 0.  ]])
    """

    def transform(self, densities: Array) -> Array:
        """√f."""
        return np.sqrt(densities)

    def inverse_transform(self, curves: Array) -> Array:
        """The normalised square of each curve's positive part."""
        return self.normalise(np.maximum(curves, 0) ** 2)
