"""Plots of a pipeline's principal components, and of their scores over time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from .._auto.engines import OnAxis
from .._auto.support import GivenGrid
from .._forecasters.composites import look_inside
from .._forecasters.density import DensityForecaster
from .._numerics.arrays import Array, stretched
from .._numerics.checks import check_count
from ._axes import curve_axis, fitted, legend_above, of_rows, one_axes, plain, some_axes, times
from ._forecasts import draw_ahead


def _of_reducer(forecaster: BaseForecaster, attribute: str) -> Array:
    reducer = getattr(of_rows(forecaster), "reducer_", None)
    if not hasattr(reducer, attribute):
        raise TypeError(f"This plot needs a reducer that has {attribute}; got {reducer!r}.")
    return getattr(reducer, attribute)


def plot_eigenfunctions(
    forecaster: BaseForecaster, ax: Axes | None = None, n_components: int = 3
) -> Axes:
    """Plot the leading eigenfunctions, or the components of another linear reducer.

    For densities they are components of the transformed curves, and so may be functions of the
    probability level. `plot_modes` shows what each does to the density itself.

    Parameters
    ----------
    forecaster : DensityForecaster, CurveForecaster or ShapePreservingForecaster
        A fitted forecaster, or a `FoldedForecaster` around one.
    ax : matplotlib Axes, optional
        By default a new figure is made.
    n_components : int, default 3
        The greatest number of components to show.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> plot_eigenfunctions(CurveForecaster().fit(load_nino())).get_xlabel()
    'month'
    >>> pyplot.close()
    """
    forecaster = fitted(forecaster)
    shown = _of_reducer(forecaster, "components_")[: check_count("n_components", n_components)]
    rows, ax = of_rows(forecaster), one_axes(ax)
    if isinstance(rows, DensityForecaster):
        points = _transformed_axis(rows, shown.shape[1], ax)
    else:
        points = curve_axis(forecaster, shown.shape[1], ax)
    ax.axhline(0, color="0.8", lw=0.8)
    for k, component in enumerate(shown):
        ax.plot(points, component, label=f"component_{k + 1}")
    ax.set_title("Eigenfunctions")
    legend_above(ax)
    return ax


def _transformed_axis(forecaster: DensityForecaster, n_points: int, ax: Axes) -> Array:
    """Return the arguments of the transformed curves, and label the axis.

    If those are values, a moving support is placed at its mean location and scale.
    """
    argument, engine = forecaster.transformer_.argument, forecaster._model.engine
    if argument != "value":
        ax.set_xlabel(argument)
        return np.linspace(0, 1, n_points)
    support = forecaster._main_pipeline().support
    if isinstance(support, GivenGrid):
        return curve_axis(forecaster, n_points, ax)
    anchors = forecaster.scores_.mean().to_numpy()[None, : support.n_anchors]
    grid = support.restore(anchors, np.ones((1, len(support.grid)))).grid.ravel()
    points = stretched(grid, n_points)
    name = forecaster._columns.name if forecaster._rows.is_pointwise else None
    ax.set_xlabel(plain(name or "value"))
    return engine.axis.value(points) if isinstance(engine, OnAxis) else points


def plot_explained_variance(forecaster: BaseForecaster, ax: Axes | None = None) -> Axes:
    """Plot the share of variance that each principal component explains, and the running total.

    Parameters
    ----------
    forecaster : DensityForecaster, CurveForecaster or ShapePreservingForecaster
        A fitted forecaster, or a `FoldedForecaster` around one.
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
    >>> ax = plot_explained_variance(CurveForecaster().fit(load_nino()))
    >>> pyplot.close()
    """
    shares, ax = _of_reducer(fitted(forecaster), "explained_variance_ratio_"), one_axes(ax)
    numbers = np.arange(len(shares)) + 1
    ax.bar(numbers, shares, label="each")
    ax.plot(numbers, np.cumsum(shares), "o-", color="C1", ms=4, label="cumulative")
    ax.set(title="Explained variance", xlabel="component", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="center right", frameon=False)
    return ax


def plot_scores(
    forecaster: BaseForecaster,
    fh: ForecastingHorizon | ArrayLike | None = None,
    X: pd.DataFrame | None = None,
    scores: int | Sequence[str] = 3,
    coverage: float = 0.9,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Plot scores over time, with their smoothed path and their forecast, in one panel each.

    Parameters
    ----------
    forecaster : DensityForecaster, CurveForecaster or ShapePreservingForecaster
        A fitted forecaster. Dynamics without observation noise have no smoothed path.
    fh, X
        As for `predict_scores`. By default the forecast covers a fifth as many periods as the past,
        or is left out if the model has drivers.
    scores : int or list of str, default 3
        The number of leading scores to show, or their names in `scores_`.
    coverage : float, default 0.9
        The coverage of the bands.
    axes : list of matplotlib Axes, optional
        One for each score shown. By default a new figure is made.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> forecaster = CurveForecaster(dynamics="state-space").fit(load_nino())
    >>> [ax.get_title() for ax in plot_scores(forecaster, scores=2)]
    ['component_1', 'component_2']
    >>> pyplot.close()
    """
    forecaster, _, X = look_inside(forecaster, X=X)
    forecaster = of_rows(fitted(forecaster))
    if not hasattr(forecaster, "predict_scores"):
        raise TypeError(f"{type(forecaster).__name__} has no scores.")
    observed = forecaster.scores_
    is_count = isinstance(scores, int | np.integer)
    names = observed.columns[: check_count("scores", scores)] if is_count else np.ravel(scores)
    if not set(names) <= set(observed):
        raise ValueError(f"scores must be among {list(observed)}; got {scores!r}.")
    if fh is None and not forecaster._model.history.regressors.sources:
        fh = np.arange(1, len(observed) // 5 + 2)
    ahead = None if fh is None else forecaster.predict_scores(fh, X, coverage)
    smoothed, row = forecaster.smoothed_scores(coverage), some_axes(axes, len(names))
    for ax, name in zip(row, names, strict=True):
        when, (mean, low, high) = times(observed.index, ax), smoothed[name].to_numpy().T
        has_path = not np.array_equal(mean[observed[name].notna()], observed[name].dropna())
        style = "." if has_path else ".-"
        ax.plot(when, observed[name], style, color="0.5", ms=3, lw=0.6, label="observed")
        if has_path:
            ax.plot(when, mean, color="C1", lw=1.2, label="smoothed")
            ax.fill_between(when, low, high, color="C1", alpha=0.3, lw=0)
        if ahead is not None:
            limits = ahead[name].to_numpy()[:, None, 1:]
            draw_ahead(ax, ahead[name][["mean"]], [coverage], limits)
        ax.set(title=name, ylabel="")
    legend_above(row[0])
    return row
