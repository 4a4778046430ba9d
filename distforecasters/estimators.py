"""Estimators turn each period's samples into a density.

This is the first stage for data that come as samples. The built-in estimator is a Gaussian kernel
estimate, as in the simulation study of the LQD paper (section 3).

For speed, each row is binned on a grid of its own and smoothed by one cosine transform. That
transform reflects mass at the ends of the grid, which at a bound is the boundary correction. A
kernel reaches only a few bandwidths, so any longer gap between samples is shortened before binning
and restored afterwards. An outlier thus takes only a few grid points from the bulk of the data,
however far away it lies.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.fft import dct, idct

from ._base.component import Component
from ._numerics import kernels
from ._numerics.arrays import UNBOUNDED, Array, Bounds, batch_slices
from ._numerics.checks import check_bounds, check_positive
from ._numerics.densities import Densities

__all__ = ["Densities", "Estimator", "KernelDensity"]

_REACH = 4.5  # the distance, in bandwidths, beyond which a kernel counts as zero
_NORMAL_IQR = 1.349  # the interquartile range of a standard normal distribution
_TRIAL_ROWS = 30  # the most periods, evenly spaced, that `fit` examines: enough for a median
# The multiples of Silverman's bandwidth that "auto" tries. They fall by √2, and then by 2, down to
# what the finest grid resolves.
_FACTORS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.125, 0.0625, 0.03, 0.015, 0.008, 0.004)
_DISCREPANCY = 0.25  # the most that smoothing may move the cdf, relative to its sampling variance
_LEAST_EXPONENT = -100.0  # the exponential of less is as good as zero, and slow to compute
_CELLS_PER_BATCH = 50_000  # keeps the temporary arrays in the processor's cache


class Estimator(Component, ABC):
    """Base class of the estimators, which turn each period's samples into a density.

    A subclass writes `transform`, and extends `fit` if periods share a parameter.

    Attributes
    ----------
    bounds_ : (float, float)
        The limits of the variable, outside which no mass may lie. Either may be infinite.

    Examples
    --------
    >>> import numpy as np
    >>> class UniformOverRange(Estimator):
    ...     def transform(self, samples):
    ...         ends = np.column_stack([np.nanmin(samples, axis=1), np.nanmax(samples, axis=1)])
    ...         return Densities(ends, np.ones_like(ends))
    >>> UniformOverRange().transform(np.array([[0.0, 1.0, 4.0]])).cdf([1.0])
    array([[0.25]])
    """

    def fit(self, samples: Array, bounds: Bounds = UNBOUNDED) -> Self:
        """Learn the parameters that all periods share.

        Parameters
        ----------
        samples : array of shape (n_periods, n_samples)
            One period per row, padded with NaN. No row is empty.
        bounds : (float, float), default (-inf, inf)
            The limits of the variable.

        Returns
        -------
        self
        """
        self.bounds_ = check_bounds(bounds)
        return self

    @abstractmethod
    def transform(self, samples: Array) -> Densities:
        """Estimate the density of each row, which must not depend on the other rows.

        Parameters
        ----------
        samples : array of shape (n_periods, n_samples)
            One period per row, padded with NaN. No row is empty.

        Returns
        -------
        Densities
            One density for each row.
        """


class KernelDensity(Estimator):
    """Gaussian kernel density estimate, which copes with ties, outliers and bounds.

    Silverman's rule gives each period the bandwidth 0.9 min(sd, IQR / 1.349) n^(−1/5). That rule
    oversmooths skewed and multimodal data. So "auto" narrows all periods' bandwidths by one factor,
    until smoothing moves the empirical cdf by well under its sampling error. A period whose samples
    are mostly tied gets a quarter of the typical bandwidth, which gives a narrow peak.

    Parameters
    ----------
    bandwidth : "auto", "silverman" or float, default "auto"
        A rule, or the kernel's standard deviation in the units of the data.
    adjust : float, default 1.0
        A factor by which the bandwidth is multiplied.

    Attributes
    ----------
    factor_ : float
        The factor that "auto" chose, or 1 for any other `bandwidth`, times `adjust`.
    narrow_bandwidth_ : float
        The bandwidth that replaces Silverman's in a period of tied samples.
    n_points_ : int
        The number of grid points of each density.

    References
    ----------
    Silverman (1986), for the estimator and its rule of thumb. The "auto" rule is the package's own.

    Examples
    --------
    >>> import numpy as np
    >>> samples = np.array([[-1.0, 0.0, 1.0]])
    >>> KernelDensity().fit(samples).transform(samples).cdf([0.0]).round(3)
    array([[0.5]])
    """

    def __init__(self, bandwidth: str | float = "auto", adjust: float = 1.0) -> None:
        self.bandwidth = bandwidth
        self.adjust = adjust
        super().__init__()

    def fit(self, samples: Array, bounds: Bounds = UNBOUNDED) -> Self:
        """Choose the bandwidth's factor, the bandwidth for tied periods, and the grid's size."""
        super().fit(samples, bounds)
        samples = self._checked(samples)
        check_positive("adjust", self.adjust)
        if self.bandwidth not in ("auto", "silverman"):
            check_positive("bandwidth, if not 'auto' or 'silverman',", self.bandwidth)
        ordered = _sorted_rows(samples[:: -(-len(samples) // _TRIAL_ROWS)])
        rule = silverman_bandwidths(ordered)
        if (rule > 0).any():
            self.narrow_bandwidth_ = float(np.median(rule[rule > 0])) / 4
        else:
            centre = np.nanmedian(samples)
            distances = np.abs(samples - centre)
            apart = distances[distances > 0]
            spread = np.median(apart) if len(apart) else abs(centre) / 100 or 0.01
            self.narrow_bandwidth_ = float(spread) / 10
        self.factor_ = 1.0
        if self.bandwidth == "auto" and (rule > 0).any():
            for self.factor_ in _FACTORS:
                self._choose_size(ordered)
                if self._discrepancy(ordered[rule > 0]) <= _DISCREPANCY:
                    break
        self.factor_ *= self.adjust
        self._choose_size(ordered)
        return self

    def _discrepancy(self, ordered: Array) -> float:
        """Measure how far smoothing moves the empirical cdf Fₙ of the sorted rows.

        The measure is ∫ (F̂ − Fₙ)² in a typical period, divided by the value that it would be
        expected to have if the estimate F̂ were the true cdf.
        """
        counts = (~np.isnan(ordered)).sum(axis=1, keepdims=True)
        middles, gaps = (ordered[:, 1:] + ordered[:, :-1]) / 2, np.diff(ordered)
        steps = np.arange(1, ordered.shape[1]) / counts
        squared_change = (Densities(*self._smooth(ordered)).cdf(middles) - steps) ** 2
        sampling_variance = steps * (1 - steps) / counts

        def ratio(weights: Array) -> Array:
            change = np.nansum(squared_change * weights, axis=1)
            return change / np.nansum(sampling_variance * weights, axis=1)

        # In the integral over x, a wide gap between clusters hides the blurring of each cluster.
        # So the ratio is also taken with the same weight for each distinct draw.
        over_x, over_draws = ratio(gaps), ratio(gaps > 0)
        # The second ratio is bounded, so its mean is safe, and shows if only some periods blur.
        return float(max(np.median(over_x), np.mean(over_draws) / 2))

    def _choose_size(self, ordered: Array) -> None:
        """Set `n_points_` for three points per bandwidth in 90% of the rows, from 257 to 4097."""
        bandwidths = self._bandwidths(ordered)[:, None]
        lengths = np.nansum(np.minimum(np.diff(ordered) / bandwidths, 2 * _REACH), axis=1)
        wanted = 3 * (np.quantile(lengths, 0.9) + 2 * _REACH)
        self.n_points_ = 2 ** int(np.clip(np.ceil(np.log2(wanted)), 8, 12)) + 1

    def transform(self, samples: Array) -> Densities:
        samples = self._checked(samples)
        grid, heights = np.empty((2, len(samples), self.n_points_))
        width = max(samples.shape[1], self.n_points_)
        for rows in batch_slices(len(samples), _CELLS_PER_BATCH // width):
            grid[rows], heights[rows] = self._smooth(_sorted_rows(samples[rows]))
        return Densities(grid, heights)

    def _checked(self, samples: Array) -> Array:
        """Return the samples as a table, or raise if a row is empty or passes the bounds."""
        samples = np.atleast_2d(np.asarray(samples, dtype=float))
        ends = np.column_stack([np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)])
        if (wrong := ~np.isfinite(ends).all(axis=1)).any():
            raise ValueError(f"samples is empty or infinite in row {wrong.argmax()}.")
        rounding = 1e-12 * np.abs(ends).max(axis=1, keepdims=True)
        if (wrong := (np.abs(ends - np.clip(ends, *self.bounds_)) > rounding).any(axis=1)).any():
            low, high = self.bounds_
            raise ValueError(
                f"samples lies outside the bounds ({low:g}, {high:g}) in row {wrong.argmax()}."
            )
        return samples

    def _bandwidths(self, ordered: Array) -> Array:
        if not isinstance(self.bandwidth, str):
            return np.full(len(ordered), self.factor_ * self.bandwidth)
        rule = silverman_bandwidths(ordered)
        return self.factor_ * np.where(rule > 0, rule, self.narrow_bandwidth_)

    def _smooth(self, ordered: Array) -> tuple[Array, Array]:
        """Return the grid and the heights of each sorted row's kernel estimate."""
        bandwidths = self._bandwidths(ordered)
        grid, counts, is_covered = np.zeros((3, len(ordered), self.n_points_))
        reaches, (low, high) = _REACH * bandwidths, map(float, self.bounds_)
        spacings = kernels.rows.bin_draws(ordered, reaches, low, high, grid, counts, is_covered)
        # Convolve with the kernel, less the variance of 1/6 squared cell that binning has added.
        cell_variances = np.maximum((bandwidths / spacings) ** 2 - 1 / 6, 0)
        exponents = np.outer(-0.5 * cell_variances, np.linspace(0, np.pi, self.n_points_) ** 2)
        spectra = dct(counts, type=1, overwrite_x=True)
        spectra *= np.exp(np.maximum(exponents, _LEAST_EXPONENT, out=exponents), out=exponents)
        heights = idct(spectra, type=1, overwrite_x=True)
        return grid, np.maximum(heights, 0, out=heights) * is_covered


def _sorted_rows(samples: Array) -> Array:
    """Sort each row of a copy that is in C order, as the compiled binning needs."""
    return np.sort(np.ascontiguousarray(samples))


def silverman_bandwidths(ordered: Array) -> Array:
    """Return Silverman's bandwidth for each sorted row, or zero if its middle half is tied."""
    counts = (~np.isnan(ordered)).sum(axis=1)
    places = np.outer(counts - 1, [0.25, 0.75])
    low = np.take_along_axis(ordered, np.floor(places).astype(int), axis=1)
    high = np.take_along_axis(ordered, np.ceil(places).astype(int), axis=1)
    quartiles = low + (high - low) * (places % 1)
    # Offsets from a quartile keep their precision. The padding counts as zero.
    offsets = ordered - quartiles[:, :1]
    offsets[np.isnan(offsets)] = 0
    squares = np.vecdot(offsets, offsets) - offsets.sum(axis=1) ** 2 / counts
    deviation = np.sqrt(np.maximum(squares, 0) / np.maximum(counts - 1, 1))
    spread = np.minimum(deviation, np.diff(quartiles)[:, 0] / _NORMAL_IQR)
    spread[spread <= 1e-14 * np.abs(quartiles[:, 0])] = 0  # ties up to rounding
    return 0.9 * spread * counts**-0.2
