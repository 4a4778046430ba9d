"""Constant forgetting."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._core.arrays import Array
from .._core.checks import check_number
from ._base import Gain


class ForgettingGain(Gain):
    """Constant forgetting: an observation's weight shrinks by `rate` with every period.

    Parameters
    ----------
    rate : float in [0, 1), list of float, or None
        A list gives values to choose among, and None a range of them.

    Examples
    --------
    >>> import numpy as np
    >>> ForgettingGain(rate=0.5).weights(np.ones(3, dtype=bool), 0, None)[0].round(2)
    array([1.  , 0.67, 0.57])
    """

    tuned = "rate"
    defaults = (0.0, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)

    def __init__(self, rate: Any = None) -> None:
        self.rate = rate
        super().__init__()

    def weights(self, observed: Array, time: int, memory: Any) -> tuple[Array, Any]:
        """The reciprocal of the total weight so far, which is the memory."""
        kept = 1 - check_number("rate", self.rate, 0, 1)
        totals = lfilter([1.0], [1.0, -kept], observed.astype(float), zi=[kept * (memory or 0)])[0]
        return observed / np.maximum(totals, 1), float(totals[-1])
