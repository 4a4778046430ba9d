"""Principal components of what persists."""

from .._core.arrays import Array
from .._core.checks import check_count
from .._core.long_run import bartlett_rows
from ._fpca import FPCA


class DynamicFPCA(FPCA):
    """FPCA of the long-run covariance, in which directions that persist count for more.

    That covariance is the sum of the autocovariances, with weights that fall to 0 at `bandwidth`.

    Parameters
    ----------
    n_components, max_components
        As for `FPCA`. Variances are long-run ones.
    bandwidth : int, optional
        By default twice the cube root of the number of curves. 1 gives plain FPCA.

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.column_stack([np.repeat([-1, 1], 10), np.tile([-2, 2], 10)])
    >>> int(np.abs(DynamicFPCA(1).fit(curves, np.array([0.0, 1.0])).components_).argmax())
    0
    """

    is_supervised = True

    def __init__(
        self, n_components: float = 0.999, max_components: int = 20, bandwidth: int | None = None
    ) -> None:
        self.bandwidth = bandwidth
        super().__init__(n_components, max_components)

    def _varying(self, centred: Array) -> Array:
        bandwidth = round(2 * len(centred) ** (1 / 3)) if self.bandwidth is None else self.bandwidth
        return bartlett_rows(centred, min(check_count("bandwidth", bandwidth), len(centred)))
