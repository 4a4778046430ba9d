"""The cosine basis."""

import numpy as np

from .._core.arrays import Array
from ._base import Basis


class CosineBasis(Basis):
    """Orthonormal cosines: 1, √2 cos πu, √2 cos 2πu and so on.

    They suit smooth densities that do not vanish at the ends. The parameters are those of `Basis`.

    Examples
    --------
    >>> import numpy as np
    >>> CosineBasis(size=2).evaluate(np.array([0.0])).round(3)
    array([[1.   , 1.414]])
    """

    def evaluate(self, points: Array) -> Array:
        """The cosines at each point."""
        orders = np.arange(self.size)
        return np.where(orders > 0, np.sqrt(2), 1) * np.cos(np.pi * np.outer(points, orders))

    def integrate(self, points: Array) -> Array:
        """Their integrals from 0."""
        orders = np.arange(self.size)
        scales = np.where(orders > 0, np.sqrt(2), 1)
        return scales * points[:, None] * np.sinc(np.outer(points, orders))
