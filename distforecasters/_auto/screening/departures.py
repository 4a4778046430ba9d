"""Measure how far rows and cells depart from their usual values, and find the outliers.

`tracks` summarises the rows by their level, spread and magnitude, and `cell_departures` compares
each cell with the rest of its row. Departures are measured both on the data's own axis and on a
nearly logarithmic one, on which a fall to zero is large too.

`tiers` is the outlier test, which assumes no scale and no shape of the tail. It compares a gap
between order statistics with the trimmed Hill estimate of the tail below the gap, after
Bhattacharya, Kallitsis and Stoev (2019). A heavy tail without a gap therefore has no outliers.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from ..._numerics import kernels
from ..._numerics.arrays import (
    Array,
    column_means,
    medians,
    observed_rows,
    sorted_quantiles,
    typical_curve,
)

GAP = 3.0  # an outlier is at least this many times the next smaller departure
FAR = 8.0  # and more than this many times the median of the smaller departures
_HILL_GAPS = 4.0  # the least log gap in Hill estimates; a Pareto tail passes it one time in fifty
# The tail is estimated from 8 and from 20 values, and the lighter estimate is used. A tail that
# ends in a cluster, such as holidays, then does not count as heavy.
_HILL_VALUES = 8, 20
_FEWEST_OTHERS, _MOST_SHARE = 8, 0.25  # at least 8 nonzero inliers, and at most 25% outliers


def tiers(departures: Array, heavy_tails: bool = True, far: float = FAR) -> list[Array]:
    """Return a mask for each group of outliers, the most extreme group first.

    Groups are separated by gaps in the sorted absolute departures. If `heavy_tails` is false, a gap
    is not compared with the Hill estimate.
    """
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
        # For independent values the gap shrinks as 1 / count. Outliers come in runs, hence a root.
        gap = np.sqrt(count) * (np.log(least) - tail[0])
        if least > far * others[len(others) // 2] and gap >= _HILL_GAPS * hill:
            found.append((least <= sizes) & (sizes < ceiling))
            ceiling = least
    return found


def runs(marks: Array) -> Array:
    """Return the start and the exclusive stop of each run of true values, one run to a row."""
    return np.flatnonzero(np.diff(np.concatenate([[False], marks, [False]]))).reshape(-1, 2)


LASTING = 5  # a jump that persists for this many rows is a level shift
_BEFORE = 9  # the length of the running median, which resists jumps of under `LASTING` rows
_WIDE = 12  # with this many cells in a row, one outlier cannot move the deciles
_SEARCHED_ROWS, _CYCLES = 2000, 6  # a cycle is sought in 2,000 rows, and must occur 6 times
# A change of unit needs a ratio of 8 between the geometric mean magnitudes of adjacent 16-row
# windows.
_WINDOW, _OTHER_UNIT = 16, 8.0
_ROUNDING = 1e-12  # a smaller relative departure is rounding error


def usual_levels(series: Array) -> Array:
    """Return the median of the nine values before each value. The first nine share their median."""
    if len(series) <= _BEFORE:
        return np.full(len(series), np.median(series))
    levels = np.empty(len(series))
    kernels.linear.medians_of_nine(np.array(series, dtype=float), levels[_BEFORE:])
    levels[:_BEFORE] = levels[_BEFORE]
    return levels


@dataclass(eq=False)
class Track:
    """A summary statistic, such as the level or the spread, followed over some of the rows."""

    rows: Array  # the positions of those rows
    values: Array
    weights: Array  # under 1 where a row has fewer observed cells than usual
    floor: float = 0.0  # for curves, smaller jumps are within the usual scatter of the cells
    unadjusted: Array | None = None  # the values before seasonal adjustment, if there was one
    far = FAR  # the threshold of `tiers` for lasting jumps

    @cached_property
    def usual(self) -> Array:
        return usual_levels(self.values)

    @cached_property
    def _discounts(self) -> Array:
        """Weights that reduce jumps after missing rows, during which the level may have drifted."""
        if self.rows[-1] - self.rows[0] < len(self.rows):
            return self.weights
        earlier = self.rows[np.maximum(np.arange(len(self.rows)) - LASTING, 0)]
        elapsed = np.maximum(self.rows - earlier, 1)
        return self.weights * np.minimum(max(np.median(elapsed), LASTING) / elapsed, 1)

    @cached_property
    def jumps(self) -> Array:
        """The weighted departure of each value from the median of the values before it."""
        return _difference(self.values, self.usual) * self._discounts

    @cached_property
    def wild_jumps(self) -> list[Array]:
        """A mask for each group of outlying jumps that exceed the floor."""
        found = (tier & (np.abs(self.jumps) > self.floor) for tier in tiers(self.jumps))
        return [tier for tier in found if tier.any()]

    def least_jump(self) -> float:
        """Return the smallest lasting jump that noise alone would not sustain."""
        return max(4 * float(medians(np.abs(self.jumps))[0]), self.floor)

    def are_alone(self) -> Array:
        """Return whether each value departs from later values too, unlike a new level's first.

        The way there and back must also show before seasonal adjustment, which makes a spike of any
        regular step that comes a little early or late.
        """
        departures = self.values - self.usual
        later = self.values - usual_levels(self.values[::-1])[::-1]
        alone = later * departures > departures**2 / 2
        if self.unadjusted is not None:
            padded = np.pad(self.unadjusted, LASTING, constant_values=np.nan)
            moves = self.unadjusted[:, None] - sliding_window_view(padded, 2 * LASTING + 1)
            are_small = moves * departures[:, None] < departures[:, None] ** 2 / 2
            alone &= ~(are_small[:, :LASTING].all(axis=1) | are_small[:, -LASTING:].all(axis=1))
        return alone

    def lasting_jumps(self) -> Array:
        """Return the least departure of `LASTING` rows from the level before them, at each start.

        The result is zero unless all of those rows lie on the same side of that level.
        """
        ahead = [self.values[k : len(self.values) - LASTING + 1 + k] for k in range(LASTING)]
        usual = self.usual[: len(ahead[0])]
        nearest = np.clip(usual, reduce(np.minimum, ahead), reduce(np.maximum, ahead))
        return np.append(_difference(nearest, usual), np.zeros(LASTING - 1)) * self._discounts


class Magnitudes(Track):
    """The log mean absolute value of each row, whose moving means reveal a change of unit."""

    far = GAP  # lower, since the other lasting jumps are local maxima too

    def lasting_jumps(self) -> Array:
        """Return the difference between adjacent windows' means at its peaks, and 0 elsewhere."""
        sums, places = np.append(0, np.cumsum(self.values)), np.arange(len(self.values))
        before, after = np.clip(places, 1, _WINDOW), np.minimum(len(places) - places, _WINDOW)
        steps = (sums[places + after] - sums[:-1]) / after
        steps -= (sums[:-1] - sums[np.maximum(places - before, 0)]) / before
        steps *= self._discounts * (np.minimum(before, after) >= LASTING)
        sizes = np.abs(steps) * np.sqrt(2 / _WINDOW / (1 / before + 1 / after))
        nearby = maximum_filter1d(sizes, _WINDOW + 1)
        return np.sign(steps) * sizes * (sizes == nearby)

    def least_jump(self) -> float:
        return max(super().least_jump(), np.log(_OTHER_UNIT))

    def are_alone(self) -> Array:
        """Report no spikes, since a value near zero has an extreme logarithm without being one."""
        return np.zeros(len(self.rows), bool)


def tracks(values: Array, kind: str) -> list[Track]:
    """Return the statistics that are screened: the magnitude, the level and the spread of the rows.

    The magnitude and the level are seasonally adjusted, and the level is taken on both axes.
    Densities have only a level and a spread.
    """
    rows = np.flatnonzero(observed_rows(values))
    if len(rows) <= _BEFORE:
        return []
    values = values[rows]
    counts = (~np.isnan(values)).sum(axis=1)
    shares = np.minimum(counts / np.median(counts), 1)
    has_level = np.ones(len(rows), bool)
    has_spread = (counts >= _WIDE) & (shares > (0.25 if kind == "samples" else 0.9))
    if kind == "densities":  # in bin numbers, since bins are as fine as the data need
        masses, bins = np.nan_to_num(values), np.arange(values.shape[1])
        masses /= np.maximum(masses.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        levels, floors = [masses @ bins], [0.0]
        spreads = np.sqrt(np.vecdot(masses, (bins - levels[0][:, None]) ** 2))
    else:
        on_axes = [_levels(each, kind) for each in _on_both_axes(values)]
        levels, floors = map(list, zip(*on_axes, strict=True))
        spreads = np.zeros(len(rows))
        if has_spread.any():
            spreads = np.ptp(sorted_quantiles(values, [0.1, 0.9]), axis=1)
        if has_spread.any() and kind == "samples":
            low, has_level, high = ~_between_clusters(values, counts).T
            has_spread &= low & high
    cycle = _cycle(rows, levels[0])
    at, found = has_level, []
    for level, floor in zip(levels, floors, strict=True):
        adjusted = _seasonally_adjusted(rows, level, cycle)[at]
        unadjusted = level[at] if cycle > 1 else None
        found.append(Track(rows[at], adjusted, np.sqrt(shares[at]), floor, unadjusted))
    if len(positive := spreads[has_spread & (spreads > 0)]) > _BEFORE:
        at, logs = has_spread, np.arcsinh(100 * spreads / np.median(positive))
        found.append(Track(rows[at], logs[at], np.sqrt(shares[at])))
    if kind != "densities" and (at := (sizes := np.nanmean(np.abs(values), axis=1)) > 0).any():
        logs = _seasonally_adjusted(rows[at], np.log(sizes[at]), cycle)
        found.insert(0, Magnitudes(rows[at], logs, np.sqrt(shares[at])))
    return [track for track in found if len(track.rows) > _BEFORE]


def _between_clusters(draws: Array, counts: Array) -> Array:
    """Return whether each row's 10%, 50% and 90% quantiles could fall in either of two clusters.

    Such a quantile is unstable. It is recognised by a step within its confidence interval that
    takes up over half of the row's range. The median is unstable in every row if most rows have
    a step of a quarter there, which a single cluster never has.
    """
    levels = np.array([[0.1], [0.5], [0.9]])
    limits = levels + np.sqrt(levels * (1 - levels) / np.median(counts)) * np.linspace(-3, 3, 13)
    quantiles = sorted_quantiles(draws, np.clip(limits.ravel(), 0, 1), nearest=True)
    steps = np.diff(quantiles.reshape(len(draws), *limits.shape)).max(axis=2)
    ranges = np.ptp(quantiles, axis=1, keepdims=True)
    is_unstable = steps > ranges / 2
    is_unstable[:, 1] |= np.mean(steps[:, 1] > ranges[:, 0] / 4) > 0.5
    return is_unstable


def _cycle(rows: Array, levels: Array) -> int:
    """Return the lag at which the latest jumps' autocorrelation peaks above 0.5, or else 1."""
    late = rows > rows[-1] - _SEARCHED_ROWS
    rows, jumps = rows[late] - rows[late][0], levels[late] - usual_levels(levels[late])
    series, limit = np.zeros(rows[-1] + 1), sorted_quantiles(np.abs(jumps), [0.95])
    jumps = np.clip(jumps, -limit, limit)
    series[rows] = jumps - jumps.mean()
    size = 2 ** int(2 * len(series)).bit_length()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[: len(rows) // _CYCLES + 1]
    peaks = np.where(np.logical_or.accumulate(covariances < 0), covariances, 0)
    return int(peaks.argmax()) if peaks.max() > covariances[0] / 2 else 1


def _seasonally_adjusted(rows: Array, levels: Array, cycle: int) -> Array:
    """Subtract the seasonal effects, estimated by one sweep of Tukey's median polish."""
    if cycle == 1:
        return levels
    table = np.full((rows[-1] // cycle + 1, cycle), np.nan)
    table.flat[rows] = levels
    effects = medians((table - medians(table)).T)[rows % cycle, 0]
    return levels - effects


def cell_departures(values: Array, kind: str) -> list[Array]:
    """Return each cell's departure from the median of its row, on both axes.

    The median curve is subtracted from curves first. Curves with enough cells also get each cell's
    departure from a running median of five cells.
    """
    if kind == "densities" or values.shape[1] < 3 or observed_rows(values).sum() <= _BEFORE:
        return []
    found = []
    for mapped in _on_both_axes(values):
        shape = _shape(mapped, kind)
        found.append(residuals := _difference(mapped, shape + medians(mapped - shape)))
        if kind == "curves" and values.shape[1] >= _WIDE:
            padded = np.pad(residuals, [(0, 0), (2, 2)], mode="reflect")
            near = medians(sliding_window_view(padded, 5, axis=1))[..., 0]
            found.append(_difference(mapped, mapped - residuals + near))
    return found


def usual_cells(values: Array, kind: str) -> Array:
    """Return each cell's expected value: the median curve, at the level of the preceding rows."""
    seen, shape = observed_rows(values), _shape(values, kind)
    levels = usual_levels(medians(values[seen] - shape)[:, 0])
    return shape + levels[np.minimum(np.cumsum(seen) - seen, len(levels) - 1), None]


def _shape(values: Array, kind: str) -> Array:
    """Return the median curve, or zeros for samples and single values."""
    if kind == "samples" or values.shape[1] == 1:
        return np.zeros(values.shape[1])
    return typical_curve(values, np.arange(values.shape[1]), lambda each: medians(each.T)[:, 0])


def _levels(values: Array, kind: str) -> tuple[Array, float]:
    """Return each row's robust level, and for curves a typical row's mean absolute residual."""
    if values.shape[1] == 1:
        return values[:, 0], 0.0
    shape = _shape(values, kind)
    levels = medians(values - shape)
    distances = column_means(np.abs(values - shape - levels).T) if kind == "curves" else [0.0]
    return levels[:, 0] + medians(shape)[0], float(np.median(distances))


def _on_both_axes(values: Array) -> list[Array]:
    """Return the values on an arcsinh axis scaled by their median change, and as given."""
    changes = np.abs(np.diff(values[-1000:], axis=0))
    changes = changes[changes > 0]
    return [np.arcsinh(values / medians(changes)[0]), values] if len(changes) else [values]


def _difference(values: Array, usual: Array) -> Array:
    """Subtract `usual`, and set differences that are only rounding error to zero."""
    difference = values - usual
    return difference * (np.abs(difference) > _ROUNDING * np.abs(usual))
