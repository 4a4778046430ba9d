"""Read the cells of a frame as numbers, and name the one that is wrong."""

from numbers import Real

import numpy as np
import pandas as pd

from .arrays import Array, Bounds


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


def refuse_outside(y: pd.DataFrame, values: Array, bounds: Bounds) -> None:
    outside = (values < bounds[0]) | (values > bounds[1])
    refuse_cells(y, outside, f"it lies outside the bounds ({bounds[0]:g}, {bounds[1]:g})")
