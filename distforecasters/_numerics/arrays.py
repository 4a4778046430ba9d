"""Array functions that several components share.

They cover grids, missing values, column statistics, robust summaries, linear algebra and
interpolation. Unless a function says otherwise, rows are periods and NaN marks a missing value.
`AppendOnlyBuffer` holds a history of rows that grows without being copied.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import kernels

Array = NDArray[Any]
Bounds = tuple[float, float]
UNBOUNDED: Bounds = (-np.inf, np.inf)


def cell_edges(grid: Array) -> Array:
    """Return the edges of the cells around the grid points: both ends, and the midpoints."""
    middles = (grid[..., 1:] + grid[..., :-1]) / 2
    return np.concatenate([grid[..., :1], middles, grid[..., -1:]], axis=-1)


def unit_grid(grid: Array) -> Array:
    """Rescale the grid to run from 0 to 1."""
    return (grid - grid[0]) / (grid[-1] - grid[0]) if len(grid) > 1 else np.zeros(1)


def quadrature_weights(grid: Array) -> Array:
    """Return trapezoid weights that sum to 1, so that a weighted sum is a mean over the domain."""
    return np.diff(cell_edges(unit_grid(grid))) if len(grid) > 1 else np.ones(1)


def golden_fractions(ranks: Array) -> Array:
    """Return the fractional parts of the ranks times the golden ratio: a Weyl sequence.

    They spread evenly over [0, 1), and fall in step with no cycle.
    """
    return ranks * ((np.sqrt(5) - 1) / 2) % 1


def running_sums(values: Array) -> Array:
    """Return the cumulative sums along the last axis, preceded by a zero."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def batch_slices(count: int, size: int) -> list[slice]:
    """Cut `count` rows into consecutive batches of `size` rows, or of one row if `size` is zero."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def observed_rows(values: Array) -> Array:
    """Mark the rows that have at least one value that is not NaN."""
    return np.logical_not(np.isnan(values).all(axis=1))


def whole_rows(values: Array) -> Array:
    """Mark the rows that have no NaN."""
    return np.logical_not(np.isnan(values).any(axis=1))


def enclosed(marks: Array) -> Array:
    """Mark everything from the first true entry to the last, along the last axis."""
    return (np.cumsum(marks, axis=-1) > 0) & (np.cumsum(marks[..., ::-1], axis=-1) > 0)[..., ::-1]


def scatter_rows(values: Array, observed: Array) -> Array:
    """Put `values` in the rows that `observed` marks, and NaN in the others."""
    out = np.full((len(observed), *values.shape[1:]), np.nan)
    out[observed] = values
    return out


def interpolate_gaps(values: Array, grid: Array) -> Array:
    """Fill the missing cells of each row by linear interpolation. Empty rows stay empty."""
    missing = np.isnan(values)
    out = values.copy()
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        known = ~missing[row]
        out[row] = np.interp(grid, grid[known], values[row, known])
    return out


def typical_curve(values: Array, grid: Array, average: Callable[[Array], Array]) -> Array:
    """Return the `average` of each column of curves, as if all had been seen in the same periods.

    A column that starts late would have the level of its own years. So one with under 70% of the
    fullest column's values gets the line between its fuller neighbours, plus its average departure
    from that line. A column without values is interpolated.
    """
    counts = (~np.isnan(values)).sum(axis=0)
    is_full = counts >= 0.7 * counts.max()
    if is_full.all():
        return average(values)
    centres = np.interp(grid, grid[is_full], average(values[:, is_full]))
    lines = interpolate_gaps(np.where(is_full, values, np.nan), grid)
    departures = values - np.where(np.isnan(lines), centres, lines)
    centres = np.where(counts > 0, centres + average(departures), np.nan)
    return interpolate_gaps(centres[None], grid)[0]


def carry_forward(values: Array, start: Array | float) -> Array:
    """Replace each missing cell by the latest one above it, or by `start` if there is none."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    rows = np.where(missing, 0, np.arange(len(values))[:, None])
    filled = np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)
    return np.where(np.isnan(filled), start, filled)


def column_means(values: Array) -> Array:
    """Return each column's mean, ignoring NaN. A column without values gives zero."""
    sums = values.sum(axis=0)
    if not np.isnan(sums).any():
        return sums / max(len(values), 1)
    return np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def row_means(values: Array) -> Array:
    """Return each row's mean, ignoring NaN. A row without values gives NaN."""
    return np.where(observed_rows(values), column_means(values.T), np.nan)


def column_scales(values: Array) -> Array:
    """Return each column's standard deviation, ignoring NaN.

    A constant column gives its absolute value, or 1 if that is zero.
    """
    mean = column_means(values)
    deviation = np.sqrt(column_means((values - mean) ** 2))
    return np.where(deviation > 1e-14 * np.abs(mean), deviation, nonzero(np.abs(mean)))


def varying_columns(values: Array) -> Array:
    """Mark the columns that take more than one value, over the rows and any further axes."""
    others = (0, *range(2, values.ndim))
    low = np.fmin.reduce(values, axis=others, initial=np.inf)
    return low < np.fmax.reduce(values, axis=others, initial=-np.inf)


def standard_columns(values: Array) -> Array:
    """Centre each column, and scale it to a standard deviation of 1."""
    return (values - column_means(values)) / column_scales(values)


def nonzero(values: Array, instead: Array | float = 1.0) -> Array:
    """Replace each zero by `instead`, as before a division."""
    return np.where(values == 0, instead, values)


def sorted_quantiles(values: Array, levels: ArrayLike, nearest: bool = False) -> Array:
    """Return quantiles along the last axis, ignoring NaN. The levels replace that axis.

    A row without values gives NaN. A vectorised sort is several times faster than
    ``numpy.quantile``, and more so with NaN.
    """
    ordered = np.array(values, dtype=float, order="C")
    ordered.sort()
    wanted = np.array(levels, dtype=float)
    quantiles = np.empty((*values.shape[:-1], len(wanted)))
    rows = ordered.reshape(-1, values.shape[-1])
    kernels.linear.quantiles_of_sorted(rows, wanted, nearest, quantiles.reshape(-1, len(wanted)))
    return quantiles


def medians(values: Array) -> Array:
    """Return the medians along the last axis, ignoring NaN. That axis is kept, with length 1."""
    return sorted_quantiles(values, [0.5])


def fences(values: Array) -> tuple[Any, Any]:
    """Return the minimum and the maximum along the last axis, leaving out gross outliers.

    An outlier lies beyond the central 98% of the values by over three times that interval's width.
    """
    ends = sorted_quantiles(values, [0.01, 0.99], nearest=True)
    low, high = ends[..., :1], ends[..., 1:]
    margin = nonzero(3 * (high - low), np.inf)
    inside = (low - margin <= values) & (values <= high + margin)
    return np.where(inside, values, low).min(-1), np.where(inside, values, high).max(-1)


def without_faults(errors: Array) -> Array:
    """Clip the errors to ten times their 99% absolute quantile; larger ones are bad data."""
    limit = 10 * sorted_quantiles(np.abs(errors).ravel(), [0.99])[0] or np.inf
    return np.minimum(np.maximum(errors, -limit), limit)


def regression_residuals(targets: Array, design: Array, seen: Array) -> Array:
    """Return the least-squares residuals of the targets on a constant and the design.

    Only the rows `seen` are fitted, and the others are NaN.
    """
    table = np.ones((1 + design.shape[1] + targets.shape[1], len(seen)))
    columns = np.hstack([design, targets])
    # Subtracting one row avoids rounding error in data that lie far from zero.
    table[1:] = np.where(seen, (columns - columns[seen.argmax()]).T, 0)
    kernels.linear.orthogonalise(table, 1.0 * seen, 1 + design.shape[1])
    return np.where(seen, table[-targets.shape[1] :], np.nan).T


def leading_directions(rows: Array, count: int) -> tuple[Array, Array]:
    """Return the `count` largest squared singular values, and their right singular vectors.

    They are computed from the smaller of the two Gram matrices.
    """
    wide = rows.shape[0] < rows.shape[1]
    gram = rows @ rows.T if wide else rows.T @ rows
    if len(gram) > 4 * count:  # a partial eigendecomposition is then faster
        from scipy.linalg import lapack  # here, so that the command line's --help answers at once

        wanted = {"range": "I", "il": len(gram) - count + 1, "iu": len(gram)}
        values, vectors, found, _, failed = lapack.dsyevr(gram, lower=True, **wanted)
        succeeded = not failed and found >= count
        values, vectors = (values[:count], vectors) if succeeded else np.linalg.eigh(gram)
    else:
        values, vectors = np.linalg.eigh(gram)
    values, vectors = np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]
    return values, (np.linalg.qr(rows.T @ vectors).Q if wide else vectors).T


def matrix_root(covariance: Array) -> Array:
    """Return the symmetric square root of a semidefinite matrix, or of each in a batch."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def correlation(errors: Array) -> Array:
    """Return the uncentred correlation matrix of the complete rows.

    With fewer than three such rows, return the identity.
    """
    errors = errors[whole_rows(errors)]
    if len(errors) < 3:
        return np.eye(errors.shape[1])
    unit = errors / np.maximum(np.linalg.norm(errors, axis=0), np.finfo(float).tiny)
    matrix = unit.T @ unit
    np.fill_diagonal(matrix, 1.0)
    return matrix


def shares_below(draws: Array, points: Array) -> Array:
    """Return the share of each row's draws that lie below each point. NaN pads the rows."""
    counts = (~np.isnan(draws)).sum(axis=1, keepdims=True)
    return np.array([np.searchsorted(row, points) for row in np.sort(draws, axis=1)]) / counts


def steps_since(seen: Array, unseen: int) -> Array:
    """Return the steps since the last earlier observed row, for each row and for the next one.

    `seen` marks the observed rows, and `unseen` counts the missing rows just before the first.
    """
    rows = np.arange(len(seen) + 1)
    return rows - np.maximum.accumulate(np.where(np.append(False, seen), rows - 1, -1 - unseen))


def kernel_rows(values: ArrayLike) -> Array:
    """Return the values as the C-ordered float matrix that the compiled kernels take.

    Rows that are broadcast from one row become that single row.
    """
    rows = np.asarray(values, dtype=float)
    rows = rows if rows.ndim == 2 else rows.reshape(1, -1)
    rows = rows[:1] if rows.strides[0] == 0 else rows
    return rows if rows.flags.carray else rows.copy()


def interpolate_rows(x: Array, grid: Array, values: Array) -> Array:
    """Interpolate linearly, row by row. A one-dimensional argument serves every row."""
    counts = {len(each) for each in (x, grid, values) if each.ndim == 2} - {1}
    (n_rows,) = counts or (1,)
    out = np.empty((n_rows, x.shape[-1]))
    kernels.rows.interpolate(kernel_rows(x), kernel_rows(grid), kernel_rows(values), out)
    return out


def interpolate_smoothly(x: Array, grid: Array, values: Array) -> Array:
    """Interpolate each row by cubics on one shared grid. Straight lines would cut every peak."""
    if len(grid) < 3:
        return interpolate_rows(x, grid, values)
    values = np.atleast_2d(values)
    bends = np.diff(np.diff(values) / np.diff(grid)) / (grid[2:] - grid[:-2])
    cells = np.clip(np.searchsorted(grid, x, "right") - 1, 0, len(grid) - 2)
    local = interpolate_rows(x, grid, np.pad(bends, [(0, 0), (1, 1)], mode="edge"))
    return interpolate_rows(x, grid, values) + local * (x - grid[cells]) * (x - grid[cells + 1])


def stretched(values: Array, size: int) -> Array:
    """Resample the last axis to `size` evenly spaced points, by linear interpolation."""
    count = values.shape[-1]
    if count == size:
        return values
    places = np.linspace(0, count - 1, size)
    left = np.minimum(places.astype(int), count - 2)
    return values[..., left] + (values[..., left + 1] - values[..., left]) * (places - left)


def bartlett_rows(centred: Array, bandwidth: int) -> Array:
    """Return scaled moving sums, whose cross products are a long-run covariance's sum.

    That sum has Bartlett's weights: Σₕ (1 − |h| / bandwidth) Σₜ xₜ xₜ₊ₕᵀ.
    """
    sums = np.cumsum(np.pad(centred, [(bandwidth, bandwidth - 1), (0, 0)]), axis=0)
    return (sums[bandwidth:] - sums[:-bandwidth]) / np.sqrt(bandwidth)


def lingering(shocks: Array, variances: Array) -> Array:
    """Turn unit shocks (paths, steps, columns) into errors with `variances` (steps, columns).

    The errors are moving averages of the shocks. The squared weight at each lag is the increase in
    the variance at that step.
    """
    from scipy.signal import fftconvolve  # here, so that the command line starts quickly

    variances = np.maximum(variances, np.finfo(float).tiny)
    growth = np.maximum(np.diff(variances, axis=0, prepend=0), 0)
    errors = fftconvolve(shocks, np.sqrt(growth)[None], axes=1)[:, : len(variances)]
    return errors * np.sqrt(variances / np.cumsum(growth, axis=0))


def widen(rows: Array, width: int) -> Array:
    """Pad with columns of NaN up to `width`."""
    extra = width - rows.shape[1]
    return np.pad(rows, [(0, 0), (0, extra)], constant_values=np.nan) if extra > 0 else rows


class AppendOnlyBuffer:
    """An immutable array of rows, which can be extended in amortised constant time per row.

    Buffers that were extended from one another share storage with spare room. Only the longest of
    them may write into that room, so an older buffer stays valid. A failed update can therefore be
    undone without a copy of the history.
    """

    def __init__(self, rows: Array) -> None:
        self._buffer = np.array(rows, dtype=float)
        self._length = len(rows)
        self._written = [len(rows)]  # the rows in use, shared by all buffers on this storage

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[type, tuple[Array]]:
        return type(self), (self.rows,)

    @property
    def rows(self) -> Array:
        return self._buffer[: self._length]

    def extended(self, rows: Array) -> "AppendOnlyBuffer":
        """Return a buffer with `rows` appended. Rows of unequal width are padded with NaN."""
        width = max(rows.shape[1], self._buffer.shape[1])
        length = self._length + len(rows)
        longer = object.__new__(AppendOnlyBuffer)
        fits = length <= len(self._buffer) and width == self._buffer.shape[1]
        if fits and self._written[0] == self._length:
            longer._buffer, longer._written = self._buffer, self._written
        else:
            room = length // 2 if self._length else 0  # most series of a panel never grow
            longer._buffer, longer._written = np.empty((length + room, width)), [0]
            longer._buffer[: self._length] = widen(self.rows, width) if self._length else 0
        longer._buffer[self._length : length] = widen(rows, width)
        longer._length = longer._written[0] = length
        return longer

    def written(self, positions: Array, rows: Array) -> tuple["AppendOnlyBuffer", int]:
        """Return a buffer with `rows` at rising `positions`, and the first position that changed.

        Positions that are skipped become rows of NaN.
        """
        if positions[0] == self._length and positions[-1] + 1 == self._length + len(rows):
            return self.extended(rows), self._length
        width = max(rows.shape[1], self._buffer.shape[1])
        rows, old = widen(rows, width), positions < self._length
        stored = widen(self._buffer[positions[old]], width)
        same = ((stored == rows[old]) | (np.isnan(stored) & np.isnan(rows[old]))).all(axis=1)
        buffer, first = self, self._length
        if not same.all():
            buffer, first = AppendOnlyBuffer(widen(self.rows, width)), int(positions[old][~same][0])
            buffer._buffer[positions[old]] = rows[old]
        if not old.all():
            block = np.full((positions[-1] + 1 - self._length, width), np.nan)
            block[positions[~old] - self._length] = rows[~old]
            buffer = buffer.extended(block)
        return buffer, first
