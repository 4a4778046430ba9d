"""Elastic alignment by dynamic programming, elastic distances, and the smoothing of noisy curves.

A curve f is represented by its square-root slope function q = sign(f′) √|f′|. Warping the curve by
γ turns q into (q ∘ γ) √γ′, and the Fisher–Rao distance between two curves is the L² distance
between their q (Jiao and Ombao, section 4.2). `align` finds the γ that minimises the distance to a
template. Such a γ is called a path here, since it runs through a lattice of grid points. It is the
inverse of the curve's warp. Slopes magnify noise, so noisy curves go through `smooth` first.
"""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product
from math import gcd

import joblib
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from .._numerics import kernels
from .._numerics.arrays import Array, interpolate_rows
from ._base import invert, slope_roots

NEIGHBOURHOOD = 7  # allows slopes from 1/7 to 7, and takes half the time that 10 takes
# The least and the greatest size of the grid on which warps are found. Fewer points make warps
# visibly jagged, and the time grows with the square of the size.
WORKING_POINTS = (45, 201)
_BLOCK = 16  # the number of curves that are aligned at once
_TABLE_CELLS = 2**24  # a block's lattice stays within 64 MB, unless one curve needs more
_TIE_BREAK = 1e-4  # a penalty that only settles ties, in favour of no warping
_WIDTHS = np.geomspace(0.3, 10, 16)  # the smoothing bandwidths to try, in grid steps


def working_size(n_points: int) -> int:
    """Return the size of the grid on which to align curves of `n_points` points.

    A coarse grid is refined by a whole factor, so that it keeps its own points.
    """
    fewest, most = WORKING_POINTS
    return min((n_points - 1) * -(-(fewest - 1) // max(n_points - 1, 1)) + 1, most)


def resample(curves: Array, grid: Array, size: int) -> Array:
    """Resample curves on `size` evenly spaced points of [0, 1].

    A finer grid is filled by a cubic spline, which finds peaks between the given points. For a
    coarser grid the curves are smoothed first.
    """
    even = np.linspace(0, 1, max(size, len(grid)))
    if size > len(grid):
        return CubicSpline(grid, curves, axis=1)(even)
    curves = interpolate_rows(even, grid, curves)
    if size < len(grid):
        curves = gaussian_filter1d(curves, 0.4 * len(grid) / size, axis=1, mode="nearest")
    return interpolate_rows(np.linspace(0, 1, size), even, curves)


def thread_count(n_jobs: int | None) -> int:
    """Return the number of threads that `n_jobs` stands for.

    None means all cores, within any limit that a parallel backend has set for its worker. Outside
    the main thread it means one.
    """
    if n_jobs is not None:
        return joblib.effective_n_jobs(n_jobs)
    if threading.current_thread() is not threading.main_thread():
        return 1
    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    return max(min([joblib.cpu_count(), *(int(n) for n in limits if n.isdigit())]), 1)


@cache
def _steps(neighbourhood: int) -> tuple[Array, Array]:
    """Return the steps that a path may take, and the weights that give each step's inner product.

    A step covers `down` cells of the template and `across` cells of the curve. A weight is the
    overlap of one template cell with one curve cell during the step, times √γ′.
    """
    sizes, taps = range(1, neighbourhood + 1), kernels.alignment.TAPS
    steps = np.array([step for step in product(sizes, sizes) if gcd(*step) == 1])
    overlaps = np.zeros((taps, len(steps), taps))
    for step, (down, across) in enumerate(steps):
        rows, columns = np.arange(down)[:, None], np.arange(across) * down / across
        shared = np.minimum(rows + 1, columns + down / across) - np.maximum(rows, columns)
        overlaps[taps - down :, step, :across] = np.maximum(shared, 0) * np.sqrt(across / down)
    return steps, overlaps.reshape(taps, -1)


def align(
    template: Array,
    roots: Array,
    penalty: float = 0.0,
    neighbourhood: int = NEIGHBOURHOOD,
    threads: int = 1,
) -> Array:
    """Return, for each row q of `roots`, the path γ that brings (q ∘ γ) √γ′ nearest the template.

    The template and the rows are square-root slope functions on an even grid. They should have a
    norm of about 1, since the search runs in single precision. `penalty` multiplies ‖√γ′ − 1‖².
    """
    (steps, overlaps), taps = _steps(neighbourhood), kernels.alignment.TAPS
    n_cells = len(template)
    windows = sliding_window_view(np.concatenate([np.zeros(taps), template]), taps)
    weights = (windows @ overlaps).astype(np.float32).reshape(n_cells + 1, len(steps), taps)
    # A step earns √(down × across) times the penalty. The sum of (down + across) / 2 is the same
    # for every path, so subtracting it changes no choice and reduces the rounding error.
    bends = np.sqrt(steps.prod(axis=1)) - steps.mean(axis=1)
    bonuses = ((penalty + _TIE_BREAK) * bends).astype(np.float32)
    paths = np.empty((len(roots), n_cells + 1))
    block = int(np.clip(_TABLE_CELLS // (n_cells + 1) ** 2, 1, min(_BLOCK, len(roots))))

    def work(starts: range) -> None:
        table = np.empty(block * (n_cells + 1) ** 2, np.float32)
        for start in starts:
            part = roots[start : start + block]
            cells = np.zeros((n_cells + taps, len(part)), np.float32)
            cells[:n_cells] = part.T
            out = paths[start : start + block]
            kernels.alignment.align(weights, bonuses, steps, cells.ravel(), table, out)

    starts = range(0, len(roots), block)
    threads = min(threads, len(starts))
    if threads == 1:
        work(starts)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, (starts[k::threads] for k in range(threads))))
    return paths / n_cells


def _squared_distances(templates: Array, roots: Array, paths: Array) -> Array:
    """Return ‖q_template − (q ∘ γ) √γ′‖² for matching rows.

    The integrand is constant between the cell edges of the two functions, so the sum is exact.
    """
    n_cells, grid = roots.shape[1], np.linspace(0, 1, paths.shape[1])
    cuts = np.sort(np.hstack([np.broadcast_to(grid, paths.shape), invert(paths, grid)]), axis=1)
    middles = (cuts[:, 1:] + cuts[:, :-1]) / 2

    def at(values: Array, times: Array) -> Array:
        return np.take_along_axis(values, np.minimum(times * n_cells, n_cells - 1).astype(int), 1)

    warped = at(roots, interpolate_rows(middles, grid, paths))
    warped *= np.sqrt(at(np.diff(paths) * n_cells, middles))
    return np.vecdot(np.diff(cuts), (at(templates, middles) - warped) ** 2)


def elastic_distances(first: Array, second: Array, grid: Array, size: int) -> tuple[Array, Array]:
    """Return the amplitude and the phase distances between matching rows, on a grid over [0, 1].

    The amplitude distance is that of Jiao and Ombao, section 4.3. `second` may stack several sets
    of rows, each of which is compared with `first`. The square-root slope functions are scaled to
    unit norm, so a curve's level and scale play no part. The alignment uses `size` grid points, and
    its error is inversely proportional to that number.
    """
    if len(grid) < 2:
        return np.zeros(second.shape[:-1]), np.zeros(second.shape[:-1])

    def unit_roots(curves: Array) -> Array:
        shapes = resample((curves - curves[..., :1]).reshape(-1, len(grid)), grid, size)
        roots = slope_roots(shapes, np.linspace(0, 1, size))
        return roots / np.maximum(np.sqrt(np.mean(roots**2, axis=1, keepdims=True)), 1e-150)

    templates, roots = unit_roots(first), unit_roots(second)
    paths = np.empty((len(roots), size))
    for row, template in enumerate(templates):
        paths[row :: len(first)] = align(template, roots[row :: len(first)])
    templates = np.tile(templates, (len(roots) // len(first), 1))
    amplitude = np.sqrt(_squared_distances(templates, roots, paths))  # section 4.3
    # The phase distance is the angle between √γ′ and 1. The chord gives small angles accurately.
    chord = np.sqrt(np.mean((np.sqrt(np.diff(paths) * (size - 1)) - 1) ** 2, axis=1))
    return amplitude.reshape(second.shape[:-1]), 2 * np.arcsin(chord / 2).reshape(second.shape[:-1])


def _damping(size: int, width: Array | float) -> Array:
    """Return the factors by which a Gaussian kernel of `width` grid steps shrinks each cosine."""
    return np.exp(-0.5 * (np.pi * np.multiply.outer(width, np.arange(size)) / size) ** 2)


def smooth(curves: Array, width: float) -> Array:
    """Smooth curves by a Gaussian kernel whose standard deviation is `width` times the domain."""
    size = curves.shape[-1]
    return idct(dct(curves) * _damping(size, width * size)) if width else curves


def choose_width(curves: Array) -> float:
    """Choose the width for `smooth` by generalised cross-validation.

    The result is 0, for no smoothing, if the narrowest candidate is best.
    """
    size = curves.shape[1]
    power, removed = (dct(curves, norm="ortho") ** 2).sum(axis=0), 1 - _damping(size, _WIDTHS)
    best = np.argmin(removed**2 @ power / removed.sum(axis=1) ** 2)
    return float(_WIDTHS[best] / size) if best else 0.0
