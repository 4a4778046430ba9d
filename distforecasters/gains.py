"""Gains set how much weight each new observation gets in a joint density.

The coefficients of the density follow Θₜ = Θₜ₋₁ + gₜ (Θₜᵒᵇˢ − Θₜ₋₁), which is equation (8) of Zes
(2010). The gain gₜ is one over the effective sample size (section 2.1). So a small gain gives a
precise estimate, and a large gain follows change quickly.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from ._base.component import Component, fresh
from ._numerics import kernels
from ._numerics.arrays import Array
from ._numerics.checks import check_number

__all__ = ["ForgettingGain", "Gain", "KalmanGain"]


class Gain(Component, ABC):
    """Base class of the gains gₜ in Θₜ = Θₜ₋₁ + gₜ (φ(ξₜ) ψ(yₜ)ᵀ − Θₜ₋₁).

    A subclass writes `weights`. It names in `tuned` the parameter that sets how fast it forgets. If
    that parameter is None, the forecaster tries the values in `defaults`, which lists the slowest
    forgetting first. If the parameter is a list, the forecaster tries the values in the list.

    References
    ----------
    Zes (2010), equation (8) and section 2.1.

    Examples
    --------
    >>> class ConstantGain(Gain):
    ...     tuned, defaults = "gain", (0.01, 0.1)
    ...     def __init__(self, gain=None):
    ...         self.gain = gain
    ...         super().__init__()
    ...     def weights(self, observed, time, memory):
    ...         return self.gain * observed, None
    >>> ConstantGain().alternatives()
    [ConstantGain(gain=0.01), ConstantGain(gain=0.1)]
    """

    tuned: ClassVar[str]
    defaults: ClassVar[tuple[float, ...]]
    prior: ArrayLike | None = None
    """The starting coefficients Θ₀, of shape (x size, y size). None stands for zeros."""

    @abstractmethod
    def weights(self, observed: Array, time: int, memory: Any) -> tuple[Array, Any]:
        """Compute the gains of consecutive periods.

        Parameters
        ----------
        observed : boolean array of shape (n_periods,)
            Whether each period has an observation.
        time : int
            The number of the first of these periods, counted from 0.
        memory : object
            What the previous call returned, or None at time 0.

        Returns
        -------
        gains : array of shape (n_periods,)
            Values in [0, 1], which must be 0 where `observed` is False.
        memory : object
            Whatever the next call needs to continue.
        """

    def alternatives(self) -> list["Gain"]:
        """List the candidates among which the forecaster chooses.

        Returns
        -------
        list of Gain
            One gain for each value of the tuned parameter.
        """
        values = getattr(self, self.tuned)
        if values is not None and not isinstance(values, list | tuple | np.ndarray):
            return [self]
        values = self.defaults if values is None else values
        return [fresh(self).set_params(**{self.tuned: value}) for value in values]


class KalmanGain(Gain):
    """The Kalman gain of a local level model, gₜ = (gₜ₋₁ + ν) / (gₜ₋₁ + ν + 1).

    With ν = 0 all observations have the same weight. Otherwise the gain settles near √ν, so the
    density remembers about 1 / √ν periods. Past observations age during a missing period too, so
    the next gain is larger.

    Parameters
    ----------
    nu : float, list of float, callable or None, default None
        The signal-to-noise ratio ν. The forecaster chooses among the values of a list, or for None
        among values from 0 to 0.01. A function of an array of period numbers, such as
        ``values.take``, makes ν vary over time.
    initial_gain : float in (0, 1], default 1.0
        The weight g₀ of the first observation. At 1 that observation replaces the prior. At
        1 / (n + 1) the prior counts as n observations.
    prior : array of shape (x size, y size), optional
        The starting coefficients Θ₀, such as another forecaster's `coefficients_`. Give both bases
        a size and a span, so that the coefficients describe the same density in both forecasters.

    References
    ----------
    Zes (2010), equation (9), which follows from the Kalman filter of equations (3) and (4).

    Examples
    --------
    >>> import numpy as np
    >>> KalmanGain(nu=0).weights(np.ones(4, dtype=bool), 0, None)[0].round(2)
    array([1.  , 0.5 , 0.33, 0.25])
    """

    tuned = "nu"
    defaults = (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)

    def __init__(
        self,
        nu: float | Sequence[float] | Callable[[Array], ArrayLike] | None = None,
        initial_gain: float = 1.0,
        prior: ArrayLike | None = None,
    ) -> None:
        self.nu = nu
        self.initial_gain = initial_gain
        self.prior = prior
        super().__init__()

    def weights(self, observed: Array, time: int, memory: float | None) -> tuple[Array, float]:
        """Run the recursion. The memory is the latest gain, plus ν for each period missed since."""
        first = check_number("initial_gain", self.initial_gain, 0, 1, "(]")
        stop = time + len(observed)
        ratios = np.asarray(self.nu(np.arange(time, stop)) if callable(self.nu) else self.nu, float)
        if not (np.isfinite(ratios) & (ratios >= 0)).all():
            raise ValueError(f"nu must be finite and not negative; got {self.nu!r}.")
        ratios = np.broadcast_to(ratios, observed.shape).copy()
        latest = np.nan if memory is None else memory
        return kernels.online.kalman_gains(observed, ratios, first, latest)  # equation (9)


class ForgettingGain(Gain):
    """Exponential forgetting: an observation loses the share `rate` of its weight each period.

    The coefficients are then an exponentially weighted mean of the observations. This gain is the
    package's alternative to that of Zes (2010).

    Parameters
    ----------
    rate : float in [0, 1), list of float or None, default None
        The forgetting rate. The forecaster chooses among the values of a list, or for None among
        values from 0 to 0.1.

    Examples
    --------
    >>> import numpy as np
    >>> ForgettingGain(rate=0.5).weights(np.ones(3, dtype=bool), 0, None)[0].round(2)
    array([1.  , 0.67, 0.57])
    """

    tuned = "rate"
    defaults = (0.0, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)

    def __init__(self, rate: float | Sequence[float] | None = None) -> None:
        self.rate = rate
        super().__init__()

    def weights(self, observed: Array, time: int, memory: float | None) -> tuple[Array, float]:
        """Return one over the total weight of the observations so far. The memory is that total."""
        kept = 1 - check_number("rate", self.rate, 0, 1)
        totals = lfilter([1.0], [1.0, -kept], observed.astype(float), zi=[kept * (memory or 0)])[0]
        return observed / np.maximum(totals, 1), float(totals[-1])
