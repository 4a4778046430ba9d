"""A series that has never fallen is not forecast to fall, and one that has never risen not to rise.

Running totals and odometers are such series. Models with symmetric errors do not know that.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..._numerics.densities import Densities
from ..._numerics.mixtures import affine, mixture
from ..._numerics.predictions import Prediction

_FEWEST_MOVES = 10  # a random walk makes so many moves in one direction one time in 500
_GLANCE = 200  # the latest values, which show most series to move both ways


class OneWay(NamedTuple):
    """The course of a series that has only risen, or only fallen."""

    direction: int  # 1 or -1
    last: float
    n_moves: int

    @classmethod
    def of(cls, rows: Array) -> "OneWay | None":
        """Return None unless the rows are single values that have often moved, all one way."""
        if rows.shape[1] > 1:
            return None
        for part in rows[-_GLANCE:], rows:
            seen = part[~np.isnan(part)]
            moves = np.sign(np.diff(seen))
            if np.count_nonzero(moves) != abs(total := int(moves.sum())):
                return None
        return cls(np.sign(total), seen[-1], abs(total)) if abs(total) >= _FEWEST_MOVES else None

    def respected(self, forecast: Prediction, bounds: tuple[float, float]) -> Prediction:
        """Move the probability on the wrong side of the last value to that value.

        A forecast whose median is on that side is first shifted back, so that it keeps its spread.
        After n moves one way, the share ½ / (n + 1) of that probability stays, for a first turn.
        """
        assert isinstance(forecast, Densities)
        shortfall = np.maximum(self.direction * (self.last - forecast.ppf([0.5])), 0)
        forecast = affine(forecast, 1.0, self.direction * shortfall)
        limits = (self.last, bounds[1]) if self.direction > 0 else (bounds[0], self.last)
        ones, doubt = np.ones((1, len(forecast))), 0.5 / (self.n_moves + 1)
        kept = mixture([forecast], ones, limits)
        return mixture([kept, forecast], ones * [[1 - doubt], [doubt]], bounds)
