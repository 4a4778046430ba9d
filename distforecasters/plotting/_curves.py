"""Plots of fitted curve models: registration, the Markov chain of warps, and drivers' effects."""

import warnings
from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from sktime.forecasting.base import BaseForecaster

from .._auto.curves import driver_effects
from .._base.component import Component
from .._base.rows import Curves
from .._numerics.arrays import Array, interpolate_rows
from .._numerics.checks import check_count
from ..phase import MarkovWarping
from ..registration import Registration
from ._axes import curve_axis, fitted, of_rows, one_axes, plain, shades, some_axes

_MOST_WRITTEN_STATES = 8


def plot_registration(
    registration: Registration | BaseForecaster,
    axes: Sequence[Axes] | None = None,
    n_curves: int = 40,
) -> list[Axes]:
    """Plot the latest curves before and after registration, and their warping functions.

    Parameters
    ----------
    registration : Registration or ShapePreservingForecaster
        A fitted object.
    axes : three matplotlib Axes, optional
        By default a new figure is made.
    n_curves : int, default 40
        The number of latest curves to draw.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import ShapePreservingForecaster
    >>> from distforecasters.datasets import make_warped_curves
    >>> forecaster = ShapePreservingForecaster().fit(make_warped_curves(20, 21))
    >>> [ax.get_title() for ax in plot_registration(forecaster)]
    ['Before', 'After', 'Warps']
    >>> pyplot.close()
    """
    model, registration = registration, fitted(registration, "registration_")
    row, grid = some_axes(axes, 3), registration.grid_
    for ax in row:
        points = _time_axis(model, registration.given_grid_, ax)
    shown = slice(-check_count("n_curves", n_curves), None)
    warps, amplitudes = registration.warps_[shown], registration.amplitudes_[shown]
    panels = {
        "Before": interpolate_rows(warps, grid, amplitudes),
        "After": amplitudes,
        "Warps": points[0] + warps * np.ptp(points),
    }
    colours = shades(len(warps))[np.argsort(np.argsort(-warps.sum(axis=1)))]  # early to late
    for ax, (title, curves) in zip(row, panels.items(), strict=True):
        for curve, colour in zip(curves, colours, strict=True):
            ax.plot(points, curve, color=colour, lw=0.8)
        ax.set_title(title)
    row[1].set_ylim(row[0].get_ylim())
    return row


def plot_prototypes(phase: MarkovWarping | BaseForecaster, ax: Axes | None = None) -> Axes:
    """Plot the prototype warping function of each phase state, over the scenario warps in grey.

    Parameters
    ----------
    phase : MarkovWarping or ShapePreservingForecaster
        A fitted object.
    ax : matplotlib Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import ShapePreservingForecaster
    >>> from distforecasters.datasets import make_warped_curves
    >>> ax = plot_prototypes(ShapePreservingForecaster().fit(make_warped_curves(20, 21)))
    >>> pyplot.close()
    """
    model, phase, ax = phase, fitted(phase, "phase_"), one_axes(ax)
    points = _time_axis(model, phase.grid_, ax)
    start, length = points[0], np.ptp(points)
    ax.plot(points, start + length * phase.scenarios_.T, color="0.88", lw=0.6)
    for state, colour in enumerate(shades(len(phase.prototypes_))):
        prototype = start + length * phase.prototypes_[state]
        ax.plot(points, prototype, color=colour, lw=2, label=f"state {state}")
    ax.set(title="Prototypes", ylabel="registered time")
    ax.legend(frameon=False)
    return ax


def plot_transitions(phase: MarkovWarping | BaseForecaster, ax: Axes | None = None) -> Axes:
    """Plot the transition matrix of the Markov chain of phase states, as a heat map.

    Parameters
    ----------
    phase : MarkovWarping or ShapePreservingForecaster
        A fitted object.
    ax : matplotlib Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import ShapePreservingForecaster
    >>> from distforecasters.datasets import make_warped_curves
    >>> ax = plot_transitions(ShapePreservingForecaster().fit(make_warped_curves(20, 21)))
    >>> pyplot.close()
    """
    phase, ax = fitted(phase, "phase_"), one_axes(ax)
    matrix, names = phase.transition_matrix_, phase.estimates_.index.unique("from")
    ax.figure.colorbar(ax.imshow(matrix, vmin=0, vmax=1, cmap="Blues"), ax=ax, label="probability")
    ax.set_xticks(range(len(names)), names, rotation=90 * (len(names) > _MOST_WRITTEN_STATES))
    ax.set_yticks(range(len(names)), names)
    if len(matrix) <= _MOST_WRITTEN_STATES:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if value > 0.55 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=8)
    state = "(phase, amplitude)" if phase.n_amplitude_states_ > 1 else "phase state"
    ax.set(title="Transitions", xlabel=f"next {state}", ylabel=f"current {state}")
    return ax


def plot_effects(
    forecaster: BaseForecaster,
    drivers: Sequence[Hashable] | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Plot each driver's effect on the forecast curve, with one panel per driver.

    Each line shows how the forecast changes if the driver is held at one value for the whole
    period, instead of at its median. The change is averaged over the latest seven periods.

    Parameters
    ----------
    forecaster : fitted forecaster
        A forecaster of curves that was fitted with `X`, or a `FoldedForecaster` around one.
    drivers : list, optional
        The columns of `X` to show, by default all. A category is named "column=category".
    axes : list of matplotlib Axes, optional
        One for each driver. By default a new figure is made.

    Returns
    -------
    list of Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> y = load_nino()
    >>> X = y[1].rename("January").to_frame()
    >>> [ax.get_title() for ax in plot_effects(CurveForecaster().fit(y, X))]
    ['January']
    >>> pyplot.close()
    """
    forecaster = fitted(forecaster)
    rows = of_rows(forecaster)
    if not isinstance(getattr(rows, "_rows", None), Curves):
        raise TypeError(f"plot_effects needs a forecaster of curves; got {forecaster!r}.")
    model = rows._model
    regressors = model.history.regressors
    names = list(regressors.curves) if model.engine.takes_curves else regressors.labels
    chosen = names if drivers is None else list(drivers)
    if not names or set(chosen) - set(names):
        raise ValueError(f"plot_effects needs drivers that fit saw in X, and those are {names}.")

    row, X = some_axes(axes, len(chosen)), model.past_X()
    for ax, name in zip(row, chosen, strict=True):
        settings, effects = driver_effects(model.engine, model.values, X, names.index(name))
        points = curve_axis(forecaster, effects.shape[1], ax)
        colours = colormaps["viridis"](np.linspace(0.05, 0.9, len(settings)))
        for setting, effect, colour in zip(settings, effects, colours, strict=True):
            label = f"{setting:.4g}" if abs(setting) < 1e4 else f"{setting:,.0f}"
            ax.plot(points, effect, color=colour, label=label)
        ax.set_title(plain(name))
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
    row[0].set_ylabel("change in the forecast")
    return row


def _time_axis(model: BaseForecaster | Component, grid: Array, ax: Axes) -> Array:
    """Return the points of a stage's `grid` in the data's own units, and label the axis."""
    if not isinstance(model, Component):
        with warnings.catch_warnings(action="ignore"):  # any pipeline has been reported already
            grid = curve_axis(fitted(model), len(grid), ax)
    ax.set_xlabel(ax.get_xlabel() or "time within the period")
    return grid
