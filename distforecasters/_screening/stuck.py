"""Stretches of zeros, or of one reading or one row, that are longer than chance allows."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .._core.arrays import Array, observed_rows
from .departures import LASTING
from .gaps import GAP, runs

_SHORTEST = 4
_CHANCE = 1e-3  # of so long a run anywhere, if events came independently at the rate of the rest


def stuck_cells(values: Array, kind: str) -> Iterator[Array]:
    """Marks of the cells in such stretches, the longest first."""
    seen = ~np.isnan(values)
    if kind != "densities":
        readings = values[seen]
        fewest = LASTING * seen.sum(axis=1).max()
        ties = readings[1:] == readings[:-1]
        stays = (ties & (readings[1:] != 0)).sum() / (np.count_nonzero(readings) + 1)
        zeros = _long_runs(readings == 0, 0, fewest, stays)
        for tier in chain(zeros, _long_runs(ties, 1, fewest)):
            marks = np.zeros(values.shape, bool)
            marks[seen] = tier
            yield marks
    if values.shape[1] > 1:
        rows = observed_rows(values)
        table = np.nan_to_num(values[rows])
        for tier in _long_runs((table[1:] == table[:-1]).all(axis=1), 1, LASTING):
            marks = np.zeros(values.shape, bool)
            marks[rows] = seen[rows] & tier[:, None]
            yield marks


def _long_runs(
    events: Array, extra: int, fewest_others: int, least_rate: float = 0.0
) -> Iterator[Array]:
    """Marks of the items in the runs above each gap in length.

    An event is a zero; or a tie with the next item, and then a run has one `extra` item.
    """
    size, spans = len(events) + extra, runs(events)
    if np.diff(spans).max(initial=0) + extra < _SHORTEST:
        return
    spans = spans[np.argsort(spans[:, 0] - spans[:, 1])]
    counts, done = np.diff(spans)[:, 0], 0
    lengths = np.append(counts + extra, 1)
    for top in 1 + np.flatnonzero(lengths[:-1] >= np.maximum(GAP * lengths[1:], _SHORTEST)):
        others, by_chance = size - lengths[:top].sum(), counts[top:].sum()
        chance = size * max((by_chance + 1) / (others + 2), least_rate) ** counts[top - 1]
        if others >= fewest_others and others - by_chance >= LASTING and chance < _CHANCE:
            marks = np.zeros(size, bool)
            for start, stop in spans[done:top]:
                marks[start : stop + extra] = True
            yield marks
            done = int(top)
