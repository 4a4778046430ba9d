"""The logit of the cdf."""

import numpy as np
from scipy.special import expit, logit

from .._core.arrays import Array, cell_edges
from .._core.checks import check_number
from ._base import Transformer


class LogitCDF(Transformer):
    """Logit of the cdf, log F / (1 − F), as demographers use for life tables.

    A change of level moves the whole distribution, and a change of slope spreads it. A forecast
    that does not rise is repaired by sorting.

    Parameters
    ----------
    mixing : float in (0, 1), default 0.01
        The weight a in f = (1 − a) g + a, which keeps the logit finite. It is undone on the way
        back.

    Examples
    --------
    >>> import numpy as np
    >>> uniform = np.ones((1, 3))
    >>> LogitCDF().fit(uniform, np.linspace(0, 1, 3)).transform(uniform).round(2)
    array([[-1.1,  1.1]])
    """

    def __init__(self, mixing: float = 0.01) -> None:
        self.mixing = mixing
        super().__init__()

    def transform(self, densities: Array) -> Array:
        """The logits between the cells of the grid."""
        mixing = check_number("mixing", self.mixing, 0, 1, "()")
        masses = ((1 - mixing) * densities + mixing) * np.diff(cell_edges(self.grid_))
        below = np.cumsum(masses, axis=1)
        return logit(below[:, :-1] / below[:, -1:])

    def inverse_transform(self, curves: Array) -> Array:
        """The density of each cdf, with the uniform part taken out."""
        below = np.pad(
            expit(np.sort(curves, axis=1)), [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)]
        )
        return self.normalise(np.diff(below) / np.diff(cell_edges(self.grid_)) - self.mixing)
