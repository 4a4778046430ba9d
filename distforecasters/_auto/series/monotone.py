"""A series that has never fallen is not forecast to fall, and one that has never risen not to rise.

Running totals and odometers are such series. Models with symmetric errors do not know that.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Array, carry_forward
from ..._numerics.quantiles import LEVELS

_FEWEST_MOVES = 10  # a random walk makes so many moves in one direction one time in 500


class Moves(NamedTuple):
    """The last value of a series, and how often it has risen and fallen.

    Each field is a number, or has an entry for each of several forecast origins.
    """

    last: Array | float = np.nan
    rises: Array | int = 0
    falls: Array | int = 0

    def along(self, values: Array) -> "Moves":
        """Return the moves before each of these further values, and after the last of them."""
        last = carry_forward(np.r_[self.last, values][:, None], np.nan)[:, 0]
        changes = np.diff(last, prepend=np.nan)
        return Moves(last, self.rises + np.cumsum(changes > 0), self.falls + np.cumsum(changes < 0))

    def at(self, places: Array | int) -> "Moves":
        return Moves(*(np.take(field, places) for field in self))

    @property
    def direction(self) -> Array:
        """1 for a series that only rises, -1 for one that only falls, and otherwise 0."""
        is_one_way = np.minimum(self.rises, self.falls) == 0
        net = np.subtract(self.rises, self.falls)
        return np.sign(net) * (is_one_way & (np.abs(net) >= _FEWEST_MOVES))

    def respected(self, table: Array) -> Array:
        """Move quantiles on the wrong side of the last value to that value.

        After n moves one way, a turn keeps the probability ½ / (n + 1), if the forecast gave it
        that.
        """
        direction, last = np.reshape(self.direction, (-1, 1)), np.reshape(self.last, (-1, 1))
        doubt = np.reshape(0.5 / (np.add(self.rises, self.falls) + 1), (-1, 1))
        is_doubtful = np.where(direction > 0, LEVELS, 1 - LEVELS) < doubt
        return np.where((direction * (table - last) < 0) & ~is_doubtful, last, table)
