"""Plots of forecasts: of curves, densities, ordinary series, and statistics of each period."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from .._auto.screening.departures import runs
from .._auto.statistics import Statistic
from .._base.outputs import mass_points
from .._base.rows import Curves
from .._forecasters.base import Forecaster
from .._forecasters.composites import look_inside
from .._forecasters.kinds import RowForecaster
from .._numerics.arrays import Array, observed_rows, scatter_rows
from .._numerics.densities import Densities
from ._axes import (
    fitted,
    grid_axis,
    legend_above,
    one_axes,
    period_name,
    plain,
    shades,
    times,
    visible_range,
)

_MOST_LEGEND_ENTRIES = 6
_HISTORY_SHOWN = (30, 3)  # show at least 30 past values, and 3 times the forecast's length


def plot_forecast(
    forecaster: BaseForecaster,
    fh: ForecastingHorizon | ArrayLike = 1,
    X: pd.DataFrame | None = None,
    coverage: Sequence[float] | float = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """Plot a forecast with its prediction intervals.

    Curves and densities get one line per horizon, and bands for the first horizon. For samples, the
    bands mark the central intervals of one draw. An ordinary series is drawn after its recent past.

    Parameters
    ----------
    forecaster : fitted forecaster
        A forecaster of one series.
    fh, X
        As for `predict`. By default the next period is forecast.
    coverage : float or list of float, default (0.5, 0.9)
        The coverage of each band.
    ax : matplotlib Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> ax = plot_forecast(CurveForecaster().fit(load_nino()), fh=[1, 2])
    >>> pyplot.close()
    """
    forecaster, _, X = look_inside(forecaster, X=X)
    fitted(forecaster)
    ax, levels = one_axes(ax), sorted(np.atleast_1d(coverage).tolist(), reverse=True)
    intervals = forecaster.predict_interval(fh, X, levels).to_numpy()
    intervals = intervals.reshape(len(intervals), -1, len(levels), 2)
    if isinstance(forecaster, RowForecaster):
        _draw_rows(ax, forecaster, fh, X, levels, intervals[0])
    else:
        mean = pd.DataFrame(forecaster.predict(fh, X))
        _draw_series(ax, forecaster, mean, levels, intervals[:, 0])
    legend_above(ax)
    return ax


def _band(level: float, rank: int) -> dict[str, Any]:
    """Return the style of a band. Narrower bands have a higher `rank`, and are darker."""
    return {"color": shades(1)[0], "alpha": 0.15 + 0.12 * rank, "lw": 0, "label": f"{level:.0%}"}


def _legend_label(periods: pd.Index, row: int) -> str | None:
    """Return a period's name for the legend. Of many periods, only the first and last have one."""
    is_named = len(periods) <= _MOST_LEGEND_ENTRIES or row in (0, len(periods) - 1)
    return period_name(periods[row]) if is_named else None


def _draw_rows(
    ax: Axes,
    forecaster: RowForecaster,
    fh: ForecastingHorizon | ArrayLike,
    X: pd.DataFrame | None,
    levels: list[float],
    limits: Array,
) -> None:
    """Draw a line per horizon, and the first horizon's `limits` (columns, levels, 2) as bands."""
    samples = not forecaster._rows.is_pointwise
    rows = forecaster.predict_density(fh, X) if samples else forecaster.predict(fh, X)
    rows = pd.DataFrame(rows)
    densities = forecaster.predict_distribution(fh, X)._batch if samples else None
    if densities is not None and densities.masses is not None:
        _draw_mixed(ax, densities, rows, levels, limits)
        return
    points, heights = grid_axis(rows.columns, ax), rows.to_numpy()
    for row, colour in enumerate(shades(len(rows))):
        label = _legend_label(rows.index, row)
        ax.plot(points, heights[row], color=colour, label=label, zorder=3 + (row == 0))
    for rank, level in enumerate(levels):
        low, high = limits[:, rank].T
        if samples:
            inside = np.linspace(low[0], high[0], 200)
            ax.fill_between(inside, np.interp(inside, points, heights[0]), **_band(level, rank))
        else:
            ax.fill_between(points, low, high, **_band(level, rank))
    if samples:
        ax.set(xlim=visible_range(rows), xlabel="value")
    if not isinstance(forecaster._rows, Curves):
        ax.set(ylim=(0, None), ylabel="density")


def _draw_mixed(
    ax: Axes, densities: Densities, rows: pd.DataFrame, levels: list[float], limits: Array
) -> None:
    """Draw point masses as stems, on a second y axis if there is a continuous part too."""
    points, (low, high) = mass_points(densities), densities[:1].ppf([0.002, 0.998])[0]
    masses, margin = densities.pmf(points), 0.05 * (high - low) or 0.5
    has_density = masses.sum(axis=1).min() < 0.999
    stems = ax.twinx() if has_density else ax
    grid = np.linspace(low, high, 400)[1:-1]
    for row, colour in enumerate(shades(len(rows))):
        label = _legend_label(rows.index, row)
        stems.vlines(points, 0, masses[row], color=colour)
        stems.plot(points, masses[row], "o", color=colour, label=None if has_density else label)
        if has_density:
            ax.plot(grid, densities[[row]].pdf(grid)[0], color=colour, label=label)
    for rank, level in enumerate(levels):
        ax.axvspan(*limits[0, rank], **_band(level, rank))
    ax.set(xlim=(low - margin, high + margin), xlabel="value", ylim=(0, None), ylabel="density")
    stems.set(ylim=(0, None), ylabel="probability of the value")


def _draw_series(
    ax: Axes, forecaster: Forecaster, mean: pd.DataFrame, levels: list[float], limits: Array
) -> None:
    """Draw the recent past and the forecast, marking the values that screening set aside."""
    history, count = forecaster._model.history, n_shown(len(mean))
    past = history.timeline.labels(np.arange(max(history.length - count, 0), history.length))
    when, values = times(past, ax), history.values[-count:, 0]
    is_aside = np.isnan(forecaster._model.values[-count:, 0]) & ~np.isnan(values)
    if is_aside[-1]:  # the latest run may be a level shift, so it is drawn at its values
        is_aside[runs(is_aside)[-1, 0] :] = False
    ax.plot(when, np.where(is_aside, np.nan, values), color="0.35", lw=1, label="observed")
    if is_aside.any():  # marked along the bottom, since an outlier would flatten the plot
        style: dict[str, Any] = {"color": "0.35", "transform": ax.get_xaxis_transform()}
        ax.plot(when[is_aside], np.full(is_aside.sum(), 0.03), "x", label="set aside", **style)
    draw_ahead(ax, mean, levels, limits)


def n_shown(horizon: int) -> int:
    """Return how many past periods to show before a forecast of this length."""
    return max(_HISTORY_SHOWN[0], _HISTORY_SHOWN[1] * horizon)


def draw_ahead(ax: Axes, mean: pd.DataFrame, levels: list[float], limits: Array) -> None:
    """Draw a forecast over time, with `limits` (periods, levels, 2) as bands."""
    x, alone = times(mean.index, ax), len(mean) == 1
    ax.plot(x, mean.to_numpy(), "o" if alone else "-", color=shades(1)[0], label="forecast")
    for rank, level in enumerate(levels):
        if alone:
            style: dict[str, Any] = _band(level, rank) | {"lw": 10, "solid_capstyle": "butt"}
            ax.plot(x.repeat(2), limits[0, rank], **style)
        else:
            ax.fill_between(x, *limits[:, rank].T, **_band(level, rank))
    ax.set_ylabel(plain(mean.columns[0] or None))


def plot_statistic(
    forecaster: BaseForecaster,
    statistic: str | Callable[[Array], float],
    fh: ForecastingHorizon | ArrayLike = 1,
    X: pd.DataFrame | None = None,
    coverage: Sequence[float] | float = (0.5, 0.9),
    ax: Axes | None = None,
) -> Axes:
    """Plot a statistic of the latest periods, followed by its median forecast and intervals.

    Parameters
    ----------
    forecaster : fitted forecaster
        A forecaster of samples or densities.
    statistic : str or callable
        As for `predict_statistic`; for example "mean" or "p99".
    fh, X
        As for `predict`, with future periods only. By default the next period is forecast.
    coverage : float or list of float, default (0.5, 0.9)
        The coverage of each band.
    ax : matplotlib Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import SmoothingForecaster
    >>> from distforecasters.datasets import make_beta_samples
    >>> forecaster = SmoothingForecaster("samples").fit(make_beta_samples(20, 50)[0])
    >>> plot_statistic(forecaster, "p90", fh=[1, 2, 3]).get_ylabel()
    'p90'
    >>> pyplot.close()
    """
    forecaster, _, X = look_inside(forecaster, X=X)
    fitted(forecaster)
    if not hasattr(forecaster, "predict_statistic"):
        raise TypeError(f"{type(forecaster).__name__} does not forecast samples or densities.")
    levels = sorted(np.atleast_1d(coverage).tolist(), reverse=True)
    alpha = [0.5, *(0.5 + side * level / 2 for level in levels for side in (-1, 1))]
    table, named = forecaster.predict_statistic(statistic, fh, X, alpha), Statistic.read(statistic)
    ax, history = one_axes(ax), forecaster._model.history
    positions = np.arange(history.length)[-n_shown(len(table)) :]
    values, seen = history.values[positions], observed_rows(history.values[positions])
    if seen.any():
        periods = forecaster._period_errors().deformations.periods(values[seen])
        past = scatter_rows(named(periods), seen)
        when = times(history.timeline.labels(positions), ax)
        ax.plot(when, past, ".-", color="0.35", lw=1, ms=3, label="observed")
    draw_ahead(ax, table.iloc[:, :1], levels, table.to_numpy()[:, 1:].reshape(len(table), -1, 2))
    ax.set_ylabel(plain(named.name))
    legend_above(ax)
    return ax
