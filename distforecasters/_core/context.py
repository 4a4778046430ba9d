"""What is decided once for each fit, and handed to every member."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .arrays import Array, Bounds
from .component import Immutable


class Hints(NamedTuple):
    """What a fit is told from outside its series."""

    season: int | None = None  # that of related series
    saves_memory: bool = False
    calendar: tuple[float, ...] | None = None  # rows in a day, a week and a year, if it has dates


@dataclass(frozen=True, eq=False)
class Context(Immutable):
    """What is known of a series before any member is fitted. The forecaster makes it.

    Attributes
    ----------
    season : int or None
        The seasonal period, in rows, if the series has one.
    saves_memory : bool
        Whether the series is one of a huge panel. Keep no large array that can be computed again.
    cycles : tuple of float
        Further periods over which the series has a smooth pattern, such as 365.25 beside 7.
    """

    _kind: Any  # the kind of row, which also scores forecasts
    season: int | None = None
    saves_memory: bool = False
    cycles: tuple[float, ...] = ()
    _calendar: tuple[float, ...] = ()  # all cycles that were tried

    @property
    def observations(self) -> str:
        """What a row holds: "curves", "densities" or "samples"."""
        return self._kind.name

    @property
    def grid(self) -> Array | None:
        """The points that the columns stand for; None for samples."""
        return self._kind.grid.points if self._kind.is_pointwise else None

    @property
    def bounds(self) -> Bounds:
        """The limits of a curve's values, or of a distribution's variable on the working axis."""
        return self._kind.bounds
