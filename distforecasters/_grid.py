"""What the column labels of a frame mean, and how its rows become densities."""

import datetime
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ._arrays import Array, cell_edges, interpolate_gaps, interpolate_rows
from ._checks import check_size
from ._densities import Densities, regrid

_CLOCK = re.compile(r"\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*")
_STEPS_PER_BIN = 8


class CellError(TypeError, ValueError):
    """Text in a cell: a wrong type to sktime, and a wrong value to everyone else."""


def refuse_cells(frame: pd.DataFrame, bad: Array, problem: str, name: str = "y") -> None:
    """Raise an error that names the first cell that `bad` marks, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        cell = frame.iat[row, column]
        place = f"in row {frame.index[row]}, column {frame.columns[column]}"
        if isinstance(cell, Real):
            raise ValueError(f"{name} has {cell} {place}: {problem}.")
        raise CellError(f"{name} has {cell!r} {place}: {problem}.")


def as_numbers(frame: pd.DataFrame, name: str = "y") -> pd.DataFrame:
    """The frame with numeric columns only."""
    if all(dtype.kind in "fiu" for dtype in set(frame.dtypes)):
        return frame
    numbers = frame.astype(object).apply(pd.to_numeric, errors="coerce").astype(float)
    text = (numbers.isna() & frame.notna()).to_numpy()
    refuse_cells(frame, text, "cells must be numbers, not text or categorical values", name)
    return numbers


def cell_values(frame: pd.DataFrame, name: str = "y") -> Array:
    """The cells as floats, none of them infinite."""
    values = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    refuse_cells(frame, np.isinf(values), "cells must be finite, or NaN if missing", name)
    return np.ascontiguousarray(values)


def _hours(label: Any) -> float:
    if isinstance(label, datetime.timedelta):
        return label.total_seconds() / 3600
    if isinstance(label, datetime.time):
        label = label.replace(tzinfo=None).isoformat()
    match = _CLOCK.fullmatch(label) if isinstance(label, str) else None
    if match is None:
        raise ValueError(label)
    return sum(float(part or 0) / 60**place for place, part in enumerate(match.groups()))


def _points(columns: pd.Index) -> Array:
    try:
        return np.array([float(label) for label in columns])
    except (TypeError, ValueError):
        pass
    try:
        hours = np.array([_hours(label) for label in columns])
    except ValueError:
        return np.linspace(0, 1, len(columns))
    past_midnight = np.cumsum(np.diff(hours, prepend=hours[0]) < 0) > 0
    return hours + 24 * past_midnight


@dataclass(frozen=True, eq=False)
class Grid:
    """The points that columns stand for, and the edges of their bins if they are bins."""

    points: Array
    edges: Array | None = None

    @classmethod
    def of(cls, columns: pd.Index) -> "Grid":
        check_size(len(columns), "grid points", "y")
        edges = None
        if all(isinstance(label, pd.Interval) for label in columns):
            bins = pd.IntervalIndex(list(columns))
            left, right = bins.left.to_numpy(float), bins.right.to_numpy(float)
            apart = np.abs(left[1:] - right[:-1]) > 1e-6 * (right - left)[1:]
            if apart.any():
                raise ValueError(
                    f"Bins must touch, but there is a gap before {bins[1:][apart][0]}."
                )
            edges = np.r_[left, right[-1]]
            points = (left + right) / 2
        else:
            points = _points(columns)
        wrong = ~np.isfinite(points) | np.r_[False, np.diff(points) <= 0]
        if wrong.any():
            raise ValueError(
                f"Column labels are the grid, so they must be finite and rise; {columns[wrong][0]} "
                "does not. Sort or relabel the columns."
            )
        if len(points) == 1 and edges is None:  # the only density on one cell is the uniform one
            return cls(np.array([0.5]), np.array([0.0, 1.0]))
        return cls(points, edges)

    @property
    def ends(self) -> Array:
        """The points, or for bins the edges."""
        return self.points if self.edges is None else self.edges

    @property
    def widths(self) -> Array:
        """The weights that integrate a row of heights."""
        return np.diff(cell_edges(self.points) if self.edges is None else self.edges)

    def heights(self, values: Array) -> Array:
        """Rows that integrate to 1, or are NaN if empty.

        The cells of bins are counts, unless the row already integrates to 1 as heights.
        """
        values = interpolate_gaps(values, self.points)
        if self.edges is not None:
            counts = np.abs(values @ self.widths - 1) > 1e-6
            values = np.where(counts[:, None], values / self.widths, values)
        mass = values @ self.widths
        return values / np.where(mass > 0, mass, np.nan)[:, None]

    def densities(self, heights: Array) -> Densities:
        """Straight lines between points, or steps over bins."""
        if self.edges is None:
            return Densities(self.points, heights)
        return Densities(np.repeat(self.edges, 2)[1:-1], np.repeat(heights, 2, axis=1))

    def smooth_densities(self, heights: Array) -> Densities:
        """Like `densities`, but bins blend into each other while each keeps its mass."""
        if self.edges is None:
            return self.densities(heights)
        below = np.pad(np.cumsum(heights * self.widths, axis=1), [(0, 0), (1, 0)])
        places = np.arange(len(self.edges), dtype=float)
        fine = np.linspace(0, places[-1], _STEPS_PER_BIN * len(self.points) + 1)
        edges = interpolate_rows(fine, places, self.edges)[0]
        mass = np.diff(PchipInterpolator(self.edges, below, axis=1)(edges))
        return Grid(edges[1:], edges).densities(np.maximum(mass, 0) / np.diff(edges))

    def read(self, densities: Densities) -> Array:
        """Heights on this grid that integrate to 1."""
        if self.edges is None:
            heights = densities.pdf(self.points)
        else:
            heights = np.maximum(np.diff(densities.cdf(self.edges)), 0) / self.widths
        lost = heights @ self.widths < 1e-6  # between two points, or off the grid
        if lost.any():
            points = self.points if len(self.points) > 1 else self.ends
            heights[lost] = regrid(densities[lost], points).heights[:, : len(self.points)]
        return heights / (heights @ self.widths)[:, None]
