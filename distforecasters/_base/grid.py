"""Interpret a frame's column labels as a grid, and convert between its rows and densities.

Labels may be numbers, times of day or histogram bins, or strings that spell these. Any other labels
stand for an even grid on [0, 1].
"""

import datetime
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from .._numerics.arrays import (
    Array,
    cell_edges,
    column_means,
    enclosed,
    interpolate_gaps,
    interpolate_rows,
    running_sums,
)
from .._numerics.checks import check_size
from .._numerics.densities import Densities, regrid
from .._numerics.predictions import Pointwise

_CLOCK = re.compile(r"\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*")
_BIN = re.compile(r"[\[(]([^,]+),([^,]+)[\])]")
_STEPS_PER_BIN = 8  # a smoothed histogram has this many steps per bin, enough to look smooth
_ROUNDING = 0.02  # the integral of rounded heights may differ from 1 by this much


def _hours(label: object) -> float:
    """Return a time of day or a duration in hours, or NaN for any other label."""
    if isinstance(label, datetime.timedelta):
        return label.total_seconds() / 3600
    if isinstance(label, datetime.time):
        label = label.replace(tzinfo=None).isoformat()
    match = _CLOCK.fullmatch(label) if isinstance(label, str) else None
    if match is None:
        return np.nan
    return sum(float(part or 0) / 60**place for place, part in enumerate(match.groups()))


def _bin(label: object) -> pd.Interval | None:
    """Return the interval that a label is or spells, such as "[0, 5)", or else None."""
    if isinstance(label, str) and (match := _BIN.fullmatch(label)):
        with suppress(ValueError):
            return pd.Interval(*map(float, match.groups()))
    return label if isinstance(label, pd.Interval) else None


def _points(columns: pd.Index) -> Array | None:
    """Return the labels as numbers, with times of day in hours, or None if they are neither."""
    if columns.dtype.kind in "fiu":
        return columns.to_numpy(float, copy=True, na_value=np.nan)
    numbers = []
    for label in columns:
        with suppress(TypeError, ValueError):
            numbers.append(float(label))
    if len(numbers) == len(columns):
        return np.array(numbers)
    hours = np.array([_hours(label) for label in columns])
    if np.isnan(hours).any():
        if max(len(numbers), (~np.isnan(hours)).sum()) > len(columns) / 2:
            message = "Some column labels are not numbers or times as the others are, so the grid"
            warnings.warn(f"{message} is even on [0, 1].", stacklevel=2)
        return None
    # A drop of over 12 hours means that midnight has passed, if all times then fit into 24 hours.
    unwrapped = hours + 24 * (np.cumsum(np.diff(hours, prepend=hours[0]) < -12) > 0)
    return unwrapped if np.ptp(unwrapped) <= 24 else hours


def _edges(bins: pd.IntervalIndex) -> Array:
    """Return the edges of bins, which must be finite, increasing and adjacent."""
    left, right = bins.left.to_numpy(float), bins.right.to_numpy(float)
    if (endless := ~np.isfinite(right - left)).any():
        raise ValueError(f"The bin {bins[endless][0]} has no density. Give it a finite edge.")
    if (apart := np.abs(left[1:] - right[:-1]) > 1e-6 * (right - left)[1:]).any():
        raise ValueError(f"Bins must rise and touch, but {bins[1:][apart][0]} does not.")
    return np.r_[left, right[-1]]


@dataclass(frozen=True, eq=False)
class Grid:
    """The points that the columns stand for, and the bin edges if the columns are bins."""

    points: Array
    edges: Array | None = None
    named: bool = False  # whether the labels are mere names, spread evenly on [0, 1]
    typical: Array | None = None  # a row's usual shape, from which missing cells are filled

    @classmethod
    def of(cls, columns: pd.Index) -> "Grid":
        check_size(len(columns), "grid points", "y")
        edges = None
        if _bin(columns[0]) is not None and None not in (bins := list(map(_bin, columns))):
            intervals = [pd.Interval(b.left, b.right) for b in bins if b is not None]
            edges = _edges(pd.IntervalIndex(intervals))
        elif len(columns) == 1:  # the only density on one cell is the uniform one
            edges = np.array([0.0, 1.0])
        points = _points(columns) if edges is None else (edges[1:] + edges[:-1]) / 2
        if points is None:
            return cls(np.linspace(0, 1, len(columns)), named=True)
        wrong = ~np.isfinite(points) | np.r_[False, np.diff(points) <= 0]
        if wrong.any():
            raise ValueError(
                f"Column labels are the grid, so they must be finite and rise; {columns[wrong][0]} "
                "does not. Sort or relabel the columns."
            )
        return cls(points, edges)

    def check_same(self, columns: pd.Index, fitted: pd.Index) -> None:
        """Raise an error unless `columns` give the same grid as the `fitted` columns did."""
        if columns.equals(fitted):
            return
        if len(columns) != len(fitted):
            raise ValueError(
                f"y has {len(columns)} columns, but its grid in fit had {len(fitted)}."
            )
        moved = np.abs(Grid.of(columns).points - self.points) > 1e-9 * np.ptp(self.points)
        if self.named:  # names carry no position of their own
            moved |= columns.astype(str) != fitted.astype(str)
        if moved.any():
            new, old = columns[moved][0], fitted[moved][0]
            raise ValueError(f"y has the column {new} where its grid in fit had {old}.")

    def errors(self, predictions: Sequence[Pointwise], actual: Array) -> Array:
        """Return mean minus outcome, as (periods, predictions, points), interpolating any gaps."""
        return np.stack([interpolate_gaps(p.mean - actual, self.points) for p in predictions], 1)

    def knowing(self, values: Array) -> "Grid":
        """Return the grid with `typical` set to the average shape of these rows of densities."""
        rows = values[np.nansum(values, axis=1) > 0]
        if not len(rows):
            return self
        complete = ~np.isnan(rows).any(axis=1)
        rows = rows[complete] if complete.any() else rows
        typical = column_means(rows / np.nanmean(rows, axis=1, keepdims=True))
        typical[np.isnan(rows).all(axis=0)] = np.nan
        return replace(self, typical=interpolate_gaps(typical[None], self.points)[0])

    def _fill(self, values: Array) -> Array:
        """Fill missing cells with the typical shape, scaled to match the row's observed cells.

        In a gap between observed cells, the interpolated residuals are added to avoid jumps.
        """
        missing = np.isnan(values)
        if self.typical is None or not missing.any():
            return interpolate_gaps(values, self.points)
        usual = (~missing @ self.typical)[:, None]
        totals = np.nansum(values, axis=1, keepdims=True)
        scaled = self.typical * totals / np.where(usual > 0, usual, np.nan)
        inner = enclosed(~missing)
        filled = scaled + inner * interpolate_gaps(values - scaled, self.points)
        return np.where(missing, np.maximum(filled, 0), values)

    @property
    def ends(self) -> Array:
        """The bin edges, or the grid points if there are no bins."""
        return self.points if self.edges is None else self.edges

    @property
    def cell_edges(self) -> Array:
        """The bin edges, or else the two ends of the grid and the midpoints between its points."""
        return cell_edges(self.points) if self.edges is None else self.edges

    @property
    def widths(self) -> Array:
        """The weights that integrate a row of heights."""
        return np.diff(self.cell_edges)

    def heights(self, values: Array) -> Array:
        """Normalise each row to integrate to 1. A row without mass becomes NaN.

        Values in bins are read as counts, unless the row already integrates to 1 as heights.
        """
        values = self._fill(values)
        if self.edges is not None:
            off = np.abs(values @ self.widths - 1)
            counts = (off > _ROUNDING) | (off > np.abs(values.sum(axis=1) - 1))
            values = np.where(counts[:, None], values / self.widths, values)
        mass = values @ self.widths
        return values / np.where(mass > 0, mass, np.nan)[:, None]

    def densities(self, heights: Array) -> Densities:
        """Return densities that are linear between grid points, or constant within bins."""
        if self.edges is None:
            return Densities(self.points, heights)
        return Densities(np.repeat(self.edges, 2)[1:-1], np.repeat(heights, 2, axis=1))

    def smooth_densities(self, heights: Array) -> Densities:
        """Return densities as `densities` does, but smooth a histogram, keeping each bin's mass.

        The cdf is interpolated by a monotone cubic, and differenced on finer bins.
        """
        if self.edges is None:
            return self.densities(heights)
        below = running_sums(heights * self.widths)
        places = np.arange(len(self.edges), dtype=float)
        fine = np.linspace(0, places[-1], _STEPS_PER_BIN * len(self.points) + 1)
        edges = interpolate_rows(fine, places, self.edges)[0]
        mass = np.diff(PchipInterpolator(self.edges, below, axis=1)(edges))
        return Grid(edges[1:], edges).densities(np.maximum(mass, 0) / np.diff(edges))

    def read(self, densities: Densities) -> Array:
        """Evaluate densities on this grid, or average them over its bins, and normalise them."""
        if self.edges is None:
            heights = densities.pdf(self.points)
        else:
            heights = np.maximum(np.diff(densities.cdf(self.edges)), 0) / self.widths
        lost = heights @ self.widths < 1e-6  # the mass lies between two points, or off the grid
        if lost.any():
            points = self.points if len(self.points) > 1 else self.ends
            heights[lost] = regrid(densities[lost], points).heights[:, : len(self.points)]
        return heights / (heights @ self.widths)[:, None]
