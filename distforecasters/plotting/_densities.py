"""Plots of a series of densities, and of the modes of variation that a model has estimated."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sktime.forecasting.base import BaseForecaster

from .._auto.engines import as_given
from .._base.grid import Grid
from .._base.outputs import density_frame
from .._base.timeline import Timeline
from .._forecasters.density import DensityForecaster
from .._numerics.checks import check_choice, check_count
from ._axes import (
    as_heights,
    curve_axis,
    fitted,
    grid_axis,
    of_rows,
    one_axes,
    period_name,
    plain,
    shades,
    some_axes,
    times,
    visible_range,
)

_RIDGE_HEIGHT = 2.5  # the height of the tallest ridge, in spacings between ridges


def plot_heatmap(
    densities: pd.DataFrame, ax: Axes | None = None, vmax: float | None = None
) -> Axes:
    """Plot a series of densities as a heat map, with time on the horizontal axis.

    Parameters
    ----------
    densities : pandas.DataFrame
        One row of heights or bin counts per period. Missing periods are left blank.
    ax : matplotlib Axes, optional
        By default a new figure is made.
    vmax : float, optional
        The height that gets the brightest colour. By default the 99.5% quantile of the heights.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters.datasets import load_ages_at_death
    >>> ax = plot_heatmap(load_ages_at_death())
    >>> pyplot.close()
    """
    densities, timeline = as_heights(densities), Timeline.of(densities.index)
    ax, rows = one_axes(ax), timeline.positions(densities.index, "densities")
    grid = Grid.of(densities.columns)
    heights = densities.set_axis(rows).reindex(range(rows[-1] + 1)).to_numpy()  # gaps stay blank
    vmax = np.nanquantile(heights, 0.995) if vmax is None else vmax
    x = times(timeline.labels(np.arange(len(heights) + 1)), ax)
    y = grid.cell_edges
    mesh = ax.pcolormesh(x, y, heights.T, vmin=0, vmax=vmax, cmap="magma", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="density")
    ax.set(ylim=visible_range(densities), ylabel=plain(densities.columns.name) or "value")
    return ax


def plot_ridges(densities: pd.DataFrame, ax: Axes | None = None, n_ridges: int = 15) -> Axes:
    """Plot evenly spaced periods of a series of densities as ridges, with the latest in front.

    Parameters
    ----------
    densities : pandas.DataFrame
        One row of heights or bin counts per period.
    ax : matplotlib Axes, optional
        By default a new figure is made.
    n_ridges : int, default 15
        The greatest number of periods to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters.datasets import load_ages_at_death
    >>> ax = plot_ridges(load_ages_at_death(), n_ridges=5)
    >>> pyplot.close()
    """
    known, ax = as_heights(densities).dropna(how="all"), one_axes(ax)
    count = min(check_count("n_ridges", n_ridges), len(known))
    shown = known.iloc[np.linspace(len(known) - 1, 0, count).round().astype(int)]
    points, heights = grid_axis(shown.columns, ax), shown.to_numpy(float)
    heights = _RIDGE_HEIGHT * heights / np.nanmax(heights)
    for level, colour in reversed(list(enumerate(shades(count)))):
        ax.fill_between(points, level, level + heights[level], fc=colour, ec="white", lw=0.7)
    ax.set_yticks(range(count), [period_name(label) for label in shown.index])
    ax.set_xlim(visible_range(shown))
    return ax


def plot_smoothing(
    forecaster: BaseForecaster, axes: Sequence[Axes] | None = None, style: str = "heatmap"
) -> list[Axes]:
    """Plot the observed densities beside the model's smoothed densities.

    Parameters
    ----------
    forecaster : DensityForecaster
        A fitted forecaster.
    axes : two matplotlib Axes, optional
        By default a new figure is made.
    style : "heatmap" or "ridges", default "heatmap"
        Whether to draw as `plot_heatmap` or as `plot_ridges` does.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import DensityForecaster
    >>> from distforecasters.datasets import make_beta_samples
    >>> forecaster = DensityForecaster("samples").fit(make_beta_samples(20, 50)[0])
    >>> [ax.get_title() for ax in plot_smoothing(forecaster)]
    ['Observed', 'Smoothed']
    >>> pyplot.close()
    """
    check_choice("style", style, ["heatmap", "ridges"])
    forecaster = fitted(forecaster)
    smoothed, pair = forecaster.smoothed_densities(), some_axes(axes, 2)
    grid = smoothed.columns if forecaster.observations == "samples" else None
    frames = {"Observed": forecaster.observed_densities(grid), "Smoothed": smoothed}
    for ax, (title, frame) in zip(pair, frames.items(), strict=True):
        if style == "heatmap":
            plot_heatmap(frame, ax, np.nanquantile(smoothed, 0.999))
            ax.set_ylim(visible_range(smoothed))
        else:
            plot_ridges(frame, ax).set_xlim(visible_range(smoothed))
        ax.set_title(title)
    return pair


def plot_modes(
    forecaster: BaseForecaster, axes: Sequence[Axes] | None = None, n_modes: int = 3
) -> list[Axes]:
    """Plot the leading modes of variation, with one panel per component.

    A panel shows the density or curve at the mean scores, and with one component's score moved two
    standard deviations down and up.

    Parameters
    ----------
    forecaster : DensityForecaster, CurveForecaster or ShapePreservingForecaster
        A fitted forecaster.
    axes : list of matplotlib Axes, optional
        One for each component shown. By default a new figure is made.
    n_modes : int, default 3
        The greatest number of components to show.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> axes = plot_modes(CurveForecaster().fit(load_nino()), n_modes=2)
    >>> pyplot.close()
    """
    outer = fitted(forecaster)
    forecaster = of_rows(outer)
    scores, engine = forecaster.scores_, forecaster._main_pipeline()
    components = [name for name in scores if name.startswith("component")]
    names = components[: check_count("n_modes", n_modes)]
    shares = getattr(forecaster.reducer_, "explained_variance_ratio_", None)
    row = some_axes(axes, len(names))
    for mode, (ax, name) in enumerate(zip(row, names, strict=True)):
        steps = np.outer([-2, 0, 2], scores.std(ddof=0) * (scores.columns == name))
        moved = scores.mean().to_numpy() + steps
        if isinstance(forecaster, DensityForecaster):
            densities = engine.within_bounds(engine.densities(moved))
            in_data_units = as_given(forecaster._model.engine, densities)
            frame = density_frame(in_data_units, pd.RangeIndex(3), None)
            points, curves = grid_axis(frame.columns, ax), frame.to_numpy()
            ax.set_xlim(visible_range(frame))
        else:
            curves = engine.curves(moved)
            points = curve_axis(outer, curves.shape[1], ax)
        colours = {"−2 sd": "C0", "mean": "0.2", "+2 sd": "C3"}
        for values, (label, colour) in zip(curves, colours.items(), strict=True):
            ax.plot(points, values, color=colour, label=label)
        ax.set_title(f"Component {mode + 1}" + ("" if shares is None else f" ({shares[mode]:.0%})"))
    row[0].legend()
    return row
