"""Stretches in which a reading, or a whole row, is repeated for longer than chance allows."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array, observed_rows
from .departures import LASTING
from .gaps import GAP, runs

_SHORTEST = 4
_CHANCE = 1e-3  # of so long a run anywhere, if ties came independently at the rate of the rest


def stuck_cells(values: Array, kind: str) -> Iterator[Array]:
    """Marks of the cells in such stretches, the longest first."""
    seen = ~np.isnan(values)
    if kind != "densities":
        readings = values[seen]
        for tier in _long_runs(readings[1:] == readings[:-1], LASTING * seen.sum(axis=1).max()):
            marks = np.zeros(values.shape, bool)
            marks[seen] = tier
            yield marks
    if values.shape[1] > 1:
        rows = observed_rows(values)
        table = np.nan_to_num(values[rows])
        for tier in _long_runs((table[1:] == table[:-1]).all(axis=1), LASTING):
            marks = np.zeros(values.shape, bool)
            marks[rows] = seen[rows] & tier[:, None]
            yield marks


def _long_runs(ties: Array, fewest_others: int) -> Iterator[Array]:
    """Marks of the items in the runs above each gap in length. A tie joins an item to the next."""
    size, spans = len(ties) + 1, runs(ties)
    spans = spans[np.argsort(spans[:, 0] - spans[:, 1])]
    lengths, done = np.append(spans[:, 1] - spans[:, 0] + 1, 1), 0
    for count in 1 + np.flatnonzero(lengths[:-1] >= np.maximum(GAP * lengths[1:], _SHORTEST)):
        others, tied = size - lengths[:count].sum(), (lengths[count:] - 1).sum()
        chance = size * ((tied + 1) / (others + 2)) ** (lengths[count - 1] - 1)
        if others >= fewest_others and others - tied >= LASTING and chance < _CHANCE:
            marks = np.zeros(size, bool)
            for start, stop in spans[done:count]:
                marks[start : stop + 1] = True
            yield marks
            done = count
