"""Compiled loops over rows: piecewise-linear functions, their distributions, and decision trees.

Each row of a function has a grid of its own. An argument with fewer rows than the result serves a
run of consecutive rows with each of its own, and so a single row serves them all.

The distributions are piecewise-linear densities of unit mass, with point masses `atoms` at their
nodes. In the formulas, a cell starts at the node g with the height h, and has the slope b. M is the
mass up to and including g, A is the integral of the cdf up to g, and x = g + u.
"""

import numpy as np

from ..arrays import Array
from .jit import jit


@jit(inline=True)
def _cell(nodes: Array, x: float, hint: int) -> int:
    """Return the largest i with nodes[i] ≤ x, clipped to the range of the cells.

    Rising queries mostly fall soon after `hint`, so those cells are tried before bisection.
    """
    low, high = 0, len(nodes) - 1
    if nodes[hint] <= x:
        low, near = hint, min(hint + 12, high - 1)
        while low < near and nodes[np.uint32(low + 1)] <= x:
            low += 1
        if low < near:
            return low
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@jit(inline=True)
def _row(table: Array, row: int, n_rows: int) -> Array:
    return table[row * len(table) // n_rows]


@jit()
def interpolate(x: Array, grid: Array, values: Array, out: Array) -> None:
    """Interpolate each row linearly, as `numpy.interp` does, and write the result to `out`.

    In the cell from gᵢ to gᵢ₊₁, the value is (1 − s) vᵢ + s vᵢ₊₁, with s = (x − gᵢ) / (gᵢ₊₁ − gᵢ)
    clipped to [0, 1].
    """
    count = len(out)
    for row in range(count):
        at, nodes, heights = _row(x, row, count), _row(grid, row, count), _row(values, row, count)
        cell = 0
        for k in range(len(at)):
            cell = _cell(nodes, at[k], cell)
            left, right = np.uint32(cell), np.uint32(cell + 1)  # unsigned indices are faster
            width = nodes[right] - nodes[left]
            share = min(max((at[k] - nodes[left]) / width, 0.0), 1.0) if width > 0 else 1.0
            out[row, k] = heights[left] * (1 - share) + heights[right] * share


@jit()
def accumulate(nodes: Array, heights: Array, atoms: Array, mass: Array) -> None:
    """Write to `mass` the probability M at or below each node of one density."""
    total = mass[0] = atoms[0]
    for i in range(1, len(nodes)):
        total += 0.5 * (nodes[i] - nodes[i - 1]) * (heights[i - 1] + heights[i]) + atoms[i]
        mass[i] = total


@jit()
def cdf(x: Array, grid: Array, values: Array, atoms: Array, out: Array) -> None:
    """Write the cdf M + h u + b u² / 2 of each density to `out`."""
    count, mass = len(out), np.empty(grid.shape[1])
    for row in range(count):
        at, nodes, heights = _row(x, row, count), _row(grid, row, count), _row(values, row, count)
        accumulate(nodes, heights, _row(atoms, row, count), mass)
        cell, first, last = 0, nodes[0], nodes[-1]
        for k in range(len(at)):
            point = at[k]
            if first <= point < last:
                cell = _cell(nodes, point, cell)
                left, right = np.uint32(cell), np.uint32(cell + 1)
                step, rise = point - nodes[left], heights[right] - heights[left]
                share = step / (nodes[right] - nodes[left])
                out[row, k] = min(mass[left] + step * (heights[left] + rise * share / 2), 1.0)
            else:
                out[row, k] = np.nan if np.isnan(point) else point >= last
        if np.isnan(mass[-1]):
            out[row] = np.nan


@jit(inline=True)
def quantile_in_cell(nodes: Array, heights: Array, cell: int, rest: float) -> float:
    """Return g + 2 r / (h + √(h² + 2 b r)), below which the cell has the mass r = `rest`."""
    start, end = np.uint32(cell), np.uint32(cell + 1)
    width, left = nodes[end] - nodes[start], heights[start]
    rest = max(rest, 0.0) / width if width > 0 else 0.0
    root = left + np.sqrt(max(left * left + 2 * (heights[end] - left) * rest, 0.0))
    return nodes[start] + (width * min(2 * rest / root, 1.0) if root > 0 else 0.0)


@jit()
def ppf(levels: Array, grid: Array, values: Array, atoms: Array, out: Array) -> None:
    """Write each density's quantiles to `out`. A level within a point mass gives its node."""
    count, mass = len(out), np.empty(grid.shape[1])
    for row in range(count):
        at, own = _row(levels, row, count), _row(atoms, row, count)
        nodes, heights = _row(grid, row, count), _row(values, row, count)
        accumulate(nodes, heights, own, mass)
        cell = 0
        for k in range(len(at)):
            if np.isnan(at[k]) or np.isnan(mass[-1]):
                out[row, k] = np.nan
                continue
            # Stay just below the total, to end where the mass ends.
            level = min(max(at[k], 0.0), 1 - 1e-15) * mass[-1]
            cell = _cell(mass, level, cell)
            if own[cell + 1] > 0 and level >= mass[cell + 1] - own[cell + 1]:
                out[row, k] = nodes[cell + 1]
            else:
                out[row, k] = quantile_in_cell(nodes, heights, cell, level - mass[cell])


@jit()
def accumulate_rows(nodes: Array, values: Array, cdfs: Array) -> None:
    """Write to `cdfs` the mass up to each of the shared `nodes`, for densities without atoms."""
    atoms = np.zeros(len(nodes))
    for row in range(len(values)):
        accumulate(nodes, values[row], atoms, cdfs[row])


@jit()
def tabulated_ppf(levels: Array, rows: Array, nodes: Array, values: Array, cdfs: Array) -> Array:
    """Return the quantile at each level, of the density in its row of `accumulate_rows`' table."""
    quantiles = np.empty(len(levels))
    for k in range(len(levels)):
        row = rows[k * len(rows) // len(levels)]
        cell = np.searchsorted(cdfs[row, 1:-1], levels[k], side="right")
        quantiles[k] = quantile_in_cell(nodes, values[row], cell, levels[k] - cdfs[row, cell])
    return quantiles


@jit()
def integrated_cdf(x: Array, grid: Array, values: Array, atoms: Array, out: Array) -> None:
    """Write the integral A + M u + h u² / 2 + b u³ / 6 of each density's cdf to `out`."""
    count, mass, area = len(out), np.empty(grid.shape[1]), np.zeros(grid.shape[1])
    for row in range(count):
        at, nodes, heights = _row(x, row, count), _row(grid, row, count), _row(values, row, count)
        accumulate(nodes, heights, _row(atoms, row, count), mass)
        for i in range(len(nodes) - 1):
            width = nodes[i + 1] - nodes[i]
            gained = width * (2 * heights[i] + heights[i + 1]) / 6
            area[i + 1] = area[i] + width * (mass[i] + gained)
        i = 0
        for k in range(len(at)):
            i = _cell(nodes, at[k], i)
            width, left = nodes[i + 1] - nodes[i], heights[i]
            step = min(max(at[k] - nodes[i], 0.0), width)
            rise = (heights[i + 1] - left) * step / width if width > 0 else 0.0
            within = step * (mass[i] + step * (left / 2 + rise / 6))
            out[row, k] = (
                np.nan if np.isnan(at[k]) else area[i] + within + max(at[k] - nodes[-1], 0)
            )


@jit()
def pdf(x: Array, grid: Array, values: Array, atoms: Array, out: Array) -> None:
    """Write the height h + b u of each density to `out`, which is zero outside its nodes."""
    count = len(out)
    for row in range(count):
        at, nodes, heights = _row(x, row, count), _row(grid, row, count), _row(values, row, count)
        i = 0
        for k in range(len(at)):
            if np.isnan(at[k]) or np.isnan(heights[0]):
                out[row, k] = np.nan
            elif nodes[0] <= at[k] <= nodes[-1]:
                i = _cell(nodes, at[k], i)
                width = nodes[i + 1] - nodes[i]
                share = min(at[k] - nodes[i], width) / width if width > 0 else 0.0
                out[row, k] = max(heights[i] + (heights[i + 1] - heights[i]) * share, 0.0)
            else:
                out[row, k] = 0.0


@jit(fastmath=True)
def trapezoids(grid: Array, values: Array) -> Array:
    """Return the integral of each row of `values`, by the trapezoid rule."""
    areas = np.empty(len(values))
    for row in range(len(values)):
        nodes, heights, total = _row(grid, row, len(values)), values[row], 0.0
        for i in range(1, len(nodes)):
            total += (nodes[i] - nodes[i - 1]) * (heights[i] + heights[i - 1])
        areas[row] = total / 2
    return areas


@jit()
def bin_draws(
    ordered: Array,
    reaches: Array,
    low: float,
    high: float,
    grid: Array,
    counts: Array,
    is_covered: Array,
) -> Array:
    """Bin each row of sorted draws linearly, on an axis whose long gaps are shortened.

    A kernel reaches `reaches[row]` to either side, but not past `low` and `high`, so a gap keeps at
    most twice that length. The last three arguments start as zeros. They get each point's place on
    the original axis, its count, and 1 unless it borders the removed part of a gap. Return each
    row's spacing on the shortened axis.
    """
    size, spacings = grid.shape[1], np.empty(len(ordered))
    for row in range(len(ordered)):
        draws, reach = ordered[row, : (~np.isnan(ordered[row])).sum()], reaches[row]
        place = min(reach, draws[0] - low)
        length = place + min(reach, high - draws[-1])
        for k in range(1, len(draws)):
            length += min(draws[k] - draws[k - 1], 2 * reach)
        spacing = spacings[row] = length / (size - 1)
        is_covered[row] = 1
        removed = anchor = removed_before_anchor = 0.0
        for k in range(len(draws)):
            gap = draws[k] - draws[max(k - 1, 0)]
            place += min(gap, 2 * reach)
            if gap > 2 * reach:
                cut = int((place - reach) / spacing)
                grid[row, cut + 1] += gap - 2 * reach
                is_covered[row, cut] = is_covered[row, cut + 1] = 0
                removed += gap - 2 * reach
            cell = min(int(place / spacing), size - 2)
            counts[row, cell] += 1 - (place / spacing - cell)
            counts[row, cell + 1] += place / spacing - cell
            if k == len(draws) // 2:  # measured from here, a far outlier costs no precision
                anchor, removed_before_anchor = draws[k] - place, removed
        counts[row, 0] *= 2  # each end point has only half a cell
        counts[row, -1] *= 2
        opened = 0.0
        for i in range(size):
            opened += grid[row, i]
            offset = spacing * i + opened - removed_before_anchor
            grid[row, i] = min(max(anchor + offset, low), high)
    return spacings


@jit()
def descend(inputs: Array, links: Array, thresholds: Array, nodes: Array) -> None:
    """Replace each of the root `nodes` (examples, trees) by the leaf that the example reaches.

    A node's `links` are (input, left, right). The recursion is node ← left if inputs[input] ≤
    threshold, and otherwise node ← right. A leaf has the links (−1, its number, unused).
    """
    for tree in range(nodes.shape[1]):
        for row in range(len(nodes)):
            node = nodes[row, tree]
            while links[node, 0] >= 0:
                node = links[node, 1 if inputs[row, links[node, 0]] <= thresholds[node] else 2]
            nodes[row, tree] = links[node, 1]
