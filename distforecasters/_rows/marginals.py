"""From an engine's forecast to one skpro distribution, the source of all probabilistic output."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions import Gamma, Normal

from .._core.arrays import Array, Bounds
from .._core.densities import Densities, guard, pad_points
from .._core.predictions import Pointwise
from ..distributions import GriddedDistribution


def normal(forecast: Pointwise, index: pd.Index, columns: pd.Index) -> Normal:
    """A certain value gets the least spread that floats can hold."""
    floor = np.maximum(1e-15 * np.abs(forecast.mean), 1e-150)
    return Normal(forecast.mean, np.maximum(np.sqrt(forecast.variance), floor), index, columns)


def gamma(forecast: Pointwise, index: pd.Index, columns: pd.Index) -> Gamma:
    """Heights of densities are skewed and never negative."""
    mean = np.maximum(forecast.mean, 1e-30 * forecast.mean.max())
    shape = np.clip(mean**2 / np.maximum(forecast.variance, 1e-300), 0.01, 1e12)
    return Gamma(shape, shape / mean, index, columns)


def gridded(densities: Densities, bounds: Bounds, index: pd.Index, columns: pd.Index) -> Any:
    """Every column of a row has that row's density."""
    guarded = guard(densities, bounds)
    return GriddedDistribution(guarded.grid, guarded.heights, index, columns)


def join(table: Sequence[Sequence[Any]], index: pd.Index, columns: pd.Index) -> Any:
    """One distribution from a table of them: instances down, variables across."""
    kind = type(table[0][0])
    names = kind.get_param_names(sort=False)[:-2]
    has_grid = kind is GriddedDistribution
    size = max(part.grid.shape[-1] for row in table for part in row) if has_grid else 0

    def block(part: Any, name: str) -> Array:
        values = getattr(part, name)
        return pad_points(values, size)[:, None] if has_grid else values

    parameters = {
        name: np.concatenate([np.hstack([block(part, name) for part in row]) for row in table])
        for name in names
    }
    return kind(**parameters, index=index, columns=columns)
