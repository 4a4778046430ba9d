"""One family of working axes, from linear through roots to logarithmic.

The position of a value y is sinh(λ asinh(y / knee)) / λ, the sinh–arcsinh transformation of Jones
and Pewsey (2009). It is linear near zero, and behaves as the power λ of y above the knee. As λ
falls to 0 it becomes asinh(y / knee), the logarithm for data with zeros of Burbidge, Magee and Robb
(1988). So it is a Box–Cox transformation that takes zeros too.

Transforming back can make a forecast explode, so medians and upper tails are restrained above the
record, which is the highest value seen.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Array

_FARTHEST = 150.0  # the highest logarithm, so that a variance does not overflow
_HEADROOM = np.log(2)  # beyond twice the record, nothing shows that errors are still proportional


class Power(NamedTuple):
    """An axis of the family. A `power` of 0 is the logarithmic axis."""

    knee: float
    power: float

    def __str__(self) -> str:
        names = {0: "logarithmic", 0.25: "fourth root", 0.5: "square root"}
        return f"{names.get(self.power, f'power {self.power:g}')} above {self.knee:.3g}"

    def place(self, y: Array) -> Array:
        return self._from_logs(np.arcsinh(y / self.knee))

    def value(self, places: Array) -> Array:
        return self.knee * np.sinh(self.logs(places))

    def slope(self, y: Array) -> Array:
        """Return the derivative of the position with respect to y."""
        return np.cosh(self.power * np.arcsinh(y / self.knee)) / np.hypot(y, self.knee)

    def logs(self, places: Array | float) -> Array:
        """Convert positions to those on the logarithmic axis."""
        return np.arcsinh(self.power * places) / self.power if self.power else np.asarray(places)

    def _from_logs(self, logs: Array) -> Array:
        return np.sinh(self.power * logs) / self.power if self.power else logs

    def drawn_in(self, places: Array, highest: Array) -> tuple[Array, Array]:
        """Compress positions far above `highest`, so that they map back at most linearly.

        The exponential of a heavy-tailed variable has no mean, but the compressed one has. Return
        the new positions, and the factor by which a density at each must be multiplied.
        """
        logs = self.logs(places)
        lowered, beyond = _compressed(logs, self.logs(highest))
        stretch = (1 + beyond) * np.cosh(self.power * logs) / np.cosh(self.power * lowered)
        return self._from_logs(lowered), stretch

    def restrained_value(self, places: Array, highest: Array) -> Array:
        """Return the values of the positions, once these are `drawn_in`."""
        return self.knee * np.sinh(_compressed(self.logs(places), self.logs(highest))[0])

    def highest_median(self, record: float, steps: Array, growth: float = np.inf) -> Array:
        """Return the position of the cap on the forecast median at each step.

        In the data's units, the cap is twice the record and grows at the rate `growth` per step. It
        grows at most linearly, since exponential growth does not last.
        """
        rise = _HEADROOM + np.minimum(growth * steps, np.log1p(steps))
        return self._from_logs(self.logs(record) + rise)


def _compressed(logs: Array, highest: Array) -> tuple[Array, Array]:
    """Return the compressed logarithms, and how far each was beyond the start of compression."""
    beyond = np.maximum(logs - (highest + _HEADROOM), 0)
    return np.minimum(logs - beyond + np.log1p(beyond), _FARTHEST), beyond


def knee_of(values: Array) -> float:
    """Choose a knee below nearly all positive values.

    For counts it is at least two units, since ratios of the smallest counts mean little.
    """
    positive = values[values > 0]
    distinct = np.unique(positive)
    unit = np.diff(distinct, prepend=0).min()
    units = distinct / unit
    are_counts = units[-1] < 1e6 and np.abs(units - np.round(units)).max() < 1e-6
    return float(max(np.quantile(positive, 0.01) / 4, 2 * unit * are_counts))
