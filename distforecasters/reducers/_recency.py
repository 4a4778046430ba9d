"""Principal components of the recent past."""

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_positive
from ._fpca import FPCA


class RecencyFPCA(FPCA):
    """FPCA in which older curves count for geometrically less.

    Parameters
    ----------
    n_components, max_components
        As for `FPCA`.
    half_life : float, optional
        The number of observed periods over which a curve's weight halves. By default a quarter
        of them.

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.array([[0.0, 0.0], [3.0, 3.0]])
    >>> RecencyFPCA(half_life=1).fit(curves, np.array([0.0, 1.0])).mean_
    array([2., 2.])
    """

    def __init__(
        self, n_components: float = 0.999, max_components: int = 20, half_life: float | None = None
    ) -> None:
        self.half_life = half_life
        super().__init__(n_components, max_components)

    def _importance(self, curves: Array) -> Array:
        half_life = len(curves) / 4 if self.half_life is None else self.half_life
        return 0.5 ** (np.arange(len(curves))[::-1] / check_positive("half_life", half_life))
