"""Checks of parameters, and the size limits past which the package refuses to allocate."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import UNBOUNDED, Array, Bounds

KINDS = ("densities", "samples", "curves", "series")  # what the rows of a table can hold
# The classes of `metrics`, by the short names that `compare` and the command line take.
METRIC_NAMES = {
    "cramer": "Cramer",
    "wasserstein1": "Wasserstein1",
    "wasserstein2": "Wasserstein2",
    "kullback-leibler": "KullbackLeibler",
    "jensen-shannon": "JensenShannon",
    "hellinger": "Hellinger",
    "density-l1": "DensityL1",
    "density-l2": "DensityL2",
    "crps": "SampleCRPS",
    "log-score": "SampleLogScore",
    "wis": "WeightedIntervalScore",
    "l2": "FunctionalL2",
    "amplitude": "AmplitudeDistance",
    "phase": "PhaseDistance",
}
LIMITS = {
    "grid points": 20_000,
    "points of a registration grid": 4_000,
    "points of an output grid": 1_000_000,
    "basis functions": 1_024,
    "particles": 1_000_000,
    "periods ahead": 10_000,
    "steps ahead": 1_000_000,
    "cells": 200_000_000,
    "cells of text": 20_000_000,
    "bytes in a file": 100_000_000_000,
    "bytes in memory": 200_000_000,
}


def check_size(count: float, unit: str, subject: str) -> None:
    """Raise a ValueError if `count` exceeds the limit for its `unit`."""
    if count > LIMITS[unit]:
        raise ValueError(f"{subject}: {count:,.0f} {unit} is past the limit of {LIMITS[unit]:,}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise a ValueError unless the value is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_axis(axis: object) -> None:
    """Raise a ValueError unless `axis` names a working axis, or is a power from 0 to 1."""
    is_power = isinstance(axis, Real) and not isinstance(axis, bool) and 0 <= float(axis) <= 1
    if not (is_power or (isinstance(axis, str) and axis in ("auto", "linear", "log"))):
        raise ValueError(
            f"axis must be one of 'auto', 'linear', 'log', or a power from 0 to 1; got {axis!r}."
        )


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return the value as an int; raise a ValueError unless it is an integer ≥ `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_number(name: str, value: object, low: float, high: float, ends: str = "[)") -> float:
    """Return the value as a float; raise a ValueError unless it lies from `low` to `high`.

    `ends` says in interval notation which of the two limits are allowed.
    """
    number = float(value) if isinstance(value, Real) else np.nan
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")
    return number


def check_positive(name: str, value: object) -> float:
    return check_number(name, value, 0, np.inf, "()")


def check_bounds(bounds: Any, name: str = "bounds") -> Bounds:
    """Turn None, or a pair in which None means unbounded, into two floats."""
    if bounds is None:
        return UNBOUNDED
    try:
        low, high = bounds
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ValueError(f"{name} must be a pair (low, high) with low < high; got {bounds!r}.")
    return low, high


def check_grid(grid: ArrayLike, fewest: int = 1, may_fall: bool = False) -> Array:
    """Return the grid as an array; raise a ValueError unless its points are finite and in order."""
    points = np.array(grid, dtype=float)
    if points.ndim != 1 or len(points) < fewest:
        raise ValueError(
            f"grid must be one-dimensional, with {fewest} or more points; got shape {points.shape}."
        )
    direction = -1 if may_fall and points[-1] < points[0] else 1
    wrong = ~np.isfinite(points) | np.r_[False, direction * points[1:] <= direction * points[:-1]]
    if wrong.any():
        raise ValueError(
            f"grid must be finite and strictly rising{' or falling' if may_fall else ''}, but has "
            f"{points[wrong][0]:g} at position {wrong.argmax()}."
        )
    return points


def check_width(name: str, rows: ArrayLike, width: int) -> Array:
    """Return the rows as an array; raise a ValueError unless each has `width` values."""
    values = np.asarray(rows, dtype=float)
    if values.shape[-1:] != (width,):
        raise ValueError(f"{name} must have {width} values in each row; got shape {values.shape}.")
    return values


def check_on_grid(name: str, rows: ArrayLike, grid: Array) -> Array:
    """Return the rows as a table; raise a ValueError unless each grid point has a finite value."""
    values = np.atleast_2d(np.asarray(rows, dtype=float))
    if values.shape[1:] != grid.shape or not len(values):
        raise ValueError(
            f"{name} must be rows with a value for each of the grid's {len(grid)} points; got "
            f"shape {np.shape(rows)}."
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(f"{name} is missing or infinite in row {row}, column {column}.")
    return values
