"""Pooling: what the series of a panel have in common is learnt once, and handed to each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.arrays import Array, observed_rows
from .._core.component import Immutable
from .._rows.base import Rows

# A pool is as good as it gets from so many series, and from so many of each one's latest periods.
MOST_SERIES, _MOST_PERIODS = 300, 200
Item = TypeVar("Item")
Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]  # a map, perhaps on a cluster


class Excerpt(NamedTuple):
    """What a pool sees of one series."""

    kind: Rows
    values: Array
    X: Array
    first: int  # the number of its first period, in a count that all series share

    @classmethod
    def of(cls, kind: Rows, values: Array, X: Array, first: int) -> "Excerpt":
        seen = np.flatnonzero(observed_rows(values))
        if not len(seen):
            raise ValueError("y has no complete period with an observation.")
        kind, values = kind.working(values)
        rows = slice(max(seen[-1] + 1 - _MOST_PERIODS, seen[0]), seen[-1] + 1)
        return cls(kind, values[rows].copy(), X[rows].copy(), first + int(rows.start))


@dataclass(frozen=True, eq=False)
class Pretrained(Immutable):
    """A pool, with the series that taught it, so that more can join them."""

    pool: Any
    series: list[Excerpt]


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, spread over all."""
    return [items[k] for k in np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]
