"""Which departures stand apart from all others. It takes no scale and no shape of the tail.

The test compares a gap between order statistics with the trimmed Hill estimate of the tail below
it, after Bhattacharya, Kallitsis and Stoev (2019). So a heavy tail, which has no gap, stays.
"""

import numpy as np

from .._core.arrays import Array

GAP = 3.0  # times the next largest
FAR = 8.0  # times the median of the smaller ones
_HILL_GAPS = 4.0  # a Pareto tail's largest value lies so far out one time in fifty
_HILL_VALUES = 8, 20  # the fewer, since a tail that ends in a cluster, as of holidays, is not heavy
_FEWEST_OTHERS, _MOST_SHARE = 8, 0.25


def tiers(departures: Array, heavy_tails: bool = True, far: float = FAR) -> list[Array]:
    """Marks of the departures above each gap and below the one before it, the wildest first."""
    sizes = np.abs(departures)
    ordered = np.sort(sizes[sizes > 0])[::-1]
    most = min(int(_MOST_SHARE * np.isfinite(sizes).sum()), len(ordered) - _FEWEST_OTHERS)
    if most < 1:
        return []
    found, ceiling = [], np.inf
    for count in 1 + np.flatnonzero(ordered[:most] >= GAP * ordered[1 : most + 1]):
        least, others = ordered[count - 1], ordered[count:]
        tail = np.log(others[: min(_HILL_VALUES[-1], len(others) // 2) + 1])
        hill = heavy_tails * min(np.mean(tail[:n] - tail[: n + 1][-1]) for n in _HILL_VALUES)
        # Independent values leave a gap that shrinks as one over the count; but these come in runs.
        gap = np.sqrt(count) * (np.log(least) - tail[0])
        if least > far * others[len(others) // 2] and gap >= _HILL_GAPS * hill:
            found.append((least <= sizes) & (sizes < ceiling))
            ceiling = least
    return found


def runs(marks: Array) -> Array:
    """The start and the stop of each run of marks, one run to a row."""
    return np.flatnonzero(np.diff(np.concatenate([[False], marks, [False]]))).reshape(-1, 2)
