"""Principal components that outlying curves cannot capture."""

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_number
from ._fpca import FPCA

_MEDIAN_ITERATIONS = 30  # ample, since the centre only has to single out far curves


class RobustFPCA(FPCA):
    """FPCA that leaves out the curves far from the spatial median.

    Outlying curves still get scores; they only have no say in the mean and the components.

    Parameters
    ----------
    n_components, max_components
        As for `FPCA`.
    threshold : float, default 3.0
        A curve is outlying if its L² distance from the spatial median is more than this many
        times the median distance.

    Attributes
    ----------
    outliers_ : boolean array of shape (n_curves,)

    Examples
    --------
    >>> import numpy as np
    >>> curves = np.array([[0.0, 1.0], [1.0, 0.0], [1.0, 1.0], [0.0, 0.0], [50.0, 50.0]])
    >>> RobustFPCA().fit(curves, np.array([0.0, 1.0])).outliers_
    array([False, False, False, False,  True])
    """

    def __init__(
        self, n_components: float = 0.999, max_components: int = 20, threshold: float = 3.0
    ) -> None:
        self.threshold = threshold
        super().__init__(n_components, max_components)

    def _importance(self, curves: Array) -> Array:
        threshold = check_number("threshold", self.threshold, 1, np.inf)
        centre = np.median(curves, axis=0)
        for _ in range(_MEDIAN_ITERATIONS):  # Weiszfeld's iteration
            distances = np.sqrt((curves - centre) ** 2 @ self.weights_)
            typical = np.median(distances)
            if typical == 0:
                break
            centre = np.average(curves, axis=0, weights=1 / (distances + 1e-3 * typical))
        self.outliers_ = distances > threshold * typical
        return 1.0 - self.outliers_
