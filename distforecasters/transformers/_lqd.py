"""The log quantile density transform."""

import numpy as np

from .._core.arrays import Array, cell_edges
from .._core.checks import check_number
from .._core.densities import Densities
from .._core.interpolation import interpolate_rows
from ._base import Transformer

_LARGEST_LOG = 200.0  # keeps exp finite for any forecast


class LQD(Transformer):
    """Log quantile density, ψ(s) = −log f(Q(s)), of the density mixed with the uniform one.

    The inverse is Q(s) = ∫₀ˢ exp ψ / θ and f(Q(s)) = θ exp(−ψ(s)), with θ = ∫₀¹ exp ψ
    (Petersen and Müller 2016). The mixing is then undone.

    Parameters
    ----------
    mixing : float in [0, 1), default 0.5
        The weight a in f = (1 − a) g + a. With a small weight, the logarithms of empty tails
        dominate the principal components.

    Examples
    --------
    >>> import numpy as np
    >>> grid = np.linspace(0, 1, 101)
    >>> density = np.array([6 * grid * (1 - grid)])
    >>> lqd = LQD().fit(density, grid)
    >>> np.allclose(lqd.inverse_transform(lqd.transform(density)), density, atol=0.05)
    True
    """

    def __init__(self, mixing: float = 0.5) -> None:
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """ψ on the grid, as the log of the mean slope of Q in each cell, so that θ is exactly 1."""
        mixing = check_number("mixing", self.mixing, 0, 1)
        levels = cell_edges(self.grid_)
        quantiles = Densities(self.grid_, (1 - mixing) * densities + mixing).ppf(levels)
        quantiles[:, 0], quantiles[:, -1] = 0, 1
        return np.log(np.diff(quantiles) / np.diff(levels))

    def inverse_transform(self, curves: Array) -> Array:
        """The density of each ψ, with the uniform part taken out."""
        edges = cell_edges(self.grid_)
        widths = np.exp(np.clip(curves, -_LARGEST_LOG, _LARGEST_LOG)) * np.diff(edges)
        quantiles = np.pad(np.cumsum(widths, axis=1), [(0, 0), (1, 0)])
        below = interpolate_rows(edges, quantiles / quantiles[:, -1:], edges)
        below[:, 0], below[:, -1] = 0, 1
        return self.normalise(np.diff(below) / np.diff(edges) - self.mixing)
