"""Helpers that all plots share: axes, labels, colours and legends."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from sktime.forecasting.base import BaseForecaster

from .._base.component import Component
from .._base.grid import Grid
from .._forecasters.composites import look_inside, unwrap
from .._forecasters.folded import FoldedForecaster
from .._numerics.arrays import Array, stretched

_VISIBLE = 0.005  # tails lighter than this are left out of view
_MOST_TICKS = 8
_ENTRY_WIDTH = 1.1  # the width of a legend's entry, in inches


def some_axes(axes: Sequence[Axes] | Axes | None, count: int) -> list[Axes]:
    """Return the given axes as a list of length `count`, or create a figure with a row of axes."""
    if axes is None:
        from matplotlib import pyplot

        size = (4.2 * count, 3.8) if count > 1 else (7, 4.2)
        grid = pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)
        return list(grid[1][0])
    given = list(np.ravel(np.asarray(axes, dtype=object)))
    if len(given) != count:
        raise ValueError(f"This plot needs {count} axes; got {len(given)}.")
    return given


def one_axes(ax: Axes | None) -> Axes:
    return some_axes(None, 1)[0] if ax is None else ax


def fitted(model: BaseForecaster | Component, stage: str | None = None) -> Any:
    """Return the model inside any composite, or its attribute `stage` if it has one.

    The model must be fitted, and to a single series.
    """
    model = look_inside(model).forecaster if stage else unwrap(model)
    getattr(model, "_require_one_series", model.check_is_fitted)()
    if stage and not isinstance(model, Component) and not hasattr(of_rows(model), stage):
        raise TypeError(f"This plot needs a forecaster that has {stage}; got {model!r}.")
    return getattr(of_rows(model), stage, model) if stage else model


def of_rows(forecaster: Any) -> Any:
    """Return the forecaster of whole periods inside a `FoldedForecaster`, and any other itself."""
    return forecaster.forecaster_ if isinstance(forecaster, FoldedForecaster) else forecaster


def as_heights(densities: pd.DataFrame) -> pd.DataFrame:
    """Return one series' frame of densities, with any bin counts converted to heights."""
    if densities.index.nlevels > 1:
        raise ValueError("This is a panel. Plot one of its series.")
    grid, values = Grid.of(densities.columns), densities.to_numpy(float)
    heights = values if grid.edges is None else grid.heights(values)
    return pd.DataFrame(heights, densities.index, densities.columns)


def shades(count: int) -> Array:
    """Return `count` colours, from dark to light."""
    return colormaps["viridis"](np.linspace(0.1, 0.85, count))


def plain(text: object) -> str:
    """Escape a user's label, so that matplotlib does not read it as a formula."""
    return "" if text is None else str(text).replace("$", r"\$")


def period_name(label: object) -> str:
    name = str(label).removesuffix(" 00:00:00")
    return f"period {name}" if isinstance(label, int | np.integer) else name


def times(index: pd.Index, ax: Axes) -> pd.Index:
    """Return a time index as x values, and set concise ticks if they are dates."""
    index = index.start_time if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=_MOST_TICKS)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
        return index.tz_localize(None)
    return index


def grid_axis(columns: pd.Index, ax: Axes) -> Array:
    """Return the columns' grid as x values, and label the axis. Names become tick labels."""
    grid = Grid.of(columns)
    points = grid.points
    if grid.named:
        every = -(-len(points) // _MOST_TICKS)
        ax.set_xticks(points[::every], [plain(label) for label in columns[::every]])
    ax.set_xlabel(plain(columns.name))
    return points


def curve_axis(forecaster: Any, n_points: int, ax: Axes) -> Array:
    """Return the grid of a forecaster's curves, refined evenly to `n_points`, and label the axis.

    The cells of a folded period are hours for a day, and are otherwise counted.
    """
    columns = forecaster._columns
    if isinstance(forecaster, FoldedForecaster):
        cells = np.arange(forecaster._model.engine.folding.width)
        hours = pd.Index(cells * 24 / len(cells), name="hour")
        steps = pd.Index(cells + 1, name="step of the period")
        columns = hours if forecaster.period_ == "D" else steps
    return stretched(grid_axis(columns, ax), n_points)


def visible_range(frame: pd.DataFrame, tail: float = _VISIBLE) -> tuple[float, float]:
    """Return axis limits that hold the average density, except a mass `tail` on each side."""
    grid = Grid.of(frame.columns)
    low, high = grid.densities(frame.mean().clip(lower=0).to_numpy()[None]).ppf([tail, 1 - tail])[0]
    margin = 0.08 * (high - low)
    return max(low - margin, grid.ends[0]), min(high + margin, grid.ends[-1])


def legend_above(ax: Axes) -> None:
    """Extend the y axis upward and put the legend there, where it covers no data."""
    count = len(ax.get_legend_handles_labels()[1])
    columns = max(int(ax.bbox.width / ax.figure.dpi / _ENTRY_WIDTH), 2)
    for each in ax.get_shared_x_axes().get_siblings(ax):
        if each.get_position().bounds == ax.get_position().bounds:  # itself, or a twin
            low, high = each.get_ylim()
            each.set_ylim(low, high + (high - low) * (0.06 + 0.1 * -(-count // columns)))
    ax.legend(
        loc="upper center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handlelength=1.2,
    )
