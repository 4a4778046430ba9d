"""The gain of a Kalman filter for a local level."""

from typing import Any

import numpy as np

from .._core import kernels
from .._core.arrays import Array
from .._core.checks import check_number
from ._base import Gain


class KalmanGain(Gain):
    """The local-level gain gₜ = (gₜ₋₁ + ν) / (gₜ₋₁ + ν + 1) of Zes (2010).

    With ν = 0 all observations weigh the same. Otherwise the gain settles near √ν, so the density
    remembers about 1 / √ν periods. A missing period ages what has been learnt.

    Parameters
    ----------
    nu : float, list of float, callable or None
        The signal-to-noise ratio ν. A list gives values to choose among, and None a range of
        them. A function of an array of period numbers, such as ``values.take``, makes ν vary.
    initial_gain : float in (0, 1], default 1.0
        g₀, the weight of the first observation. At 1 it wipes out the prior; at 1 / (n + 1) the
        prior counts as n observations.
    prior : array of shape (x size, y size), optional
        Θ₀, such as another forecaster's `coefficients_`. Give both bases a size and a span, so
        that it means the same here.

    Examples
    --------
    >>> import numpy as np
    >>> KalmanGain(nu=0).weights(np.ones(4, dtype=bool), 0, None)[0].round(2)
    array([1.  , 0.5 , 0.33, 0.25])
    """

    tuned = "nu"
    defaults = (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)

    def __init__(self, nu: Any = None, initial_gain: float = 1.0, prior: Any = None) -> None:
        self.nu = nu
        self.initial_gain = initial_gain
        self.prior = prior
        super().__init__()

    def weights(self, observed: Array, time: int, memory: Any) -> tuple[Array, Any]:
        """The recursion, whose memory is the latest gain."""
        first = check_number("initial_gain", self.initial_gain, 0, 1, "(]")
        stop = time + len(observed)
        ratios = np.asarray(self.nu(np.arange(time, stop)) if callable(self.nu) else self.nu, float)
        if not (np.isfinite(ratios) & (ratios >= 0)).all():
            raise ValueError(f"nu must be finite and not negative; got {self.nu!r}.")
        ratios = np.broadcast_to(ratios, observed.shape).copy()
        latest = np.nan if memory is None else memory
        return kernels.online.kalman_gains(observed, ratios, first, latest)
