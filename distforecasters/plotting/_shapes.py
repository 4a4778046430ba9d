"""Registration, and the Markov chain of the warps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._core.checks import check_count
from .._core.interpolation import interpolate_rows
from ._axes import fitted, one_axes, shades, some_axes

_MOST_WRITTEN_STATES = 8


def plot_registration(
    registration: Any, axes: Sequence[Axes] | None = None, n_curves: int = 40
) -> list[Axes]:
    """The latest curves before and after registration, and their warps, on three axes.

    `registration` is a fitted `Registration` or `ShapePreservingForecaster`.
    """
    registration = fitted(registration, "registration_")
    row, grid, shown = (
        some_axes(axes, 3),
        registration.grid_,
        slice(-check_count("n_curves", n_curves), None),
    )
    warps, amplitudes = registration.warps_[shown], registration.amplitudes_[shown]
    panels = {
        "Before": interpolate_rows(warps, grid, amplitudes),
        "After": amplitudes,
        "Warps": warps,
    }
    colours = shades(len(warps))[np.argsort(np.argsort(-warps.sum(axis=1)))]  # early to late
    for ax, (title, curves) in zip(row, panels.items(), strict=True):
        for curve, colour in zip(curves, colours, strict=True):
            ax.plot(grid, curve, color=colour, lw=0.8)
        ax.set(title=title, xlabel="time within the period")
    row[1].set_ylim(row[0].get_ylim())
    return row


def plot_prototypes(phase: Any, ax: Axes | None = None) -> Axes:
    """The prototype warps of a fitted `MarkovWarping` or `ShapePreservingForecaster`."""
    phase, ax = fitted(phase, "phase_"), one_axes(ax)
    ax.plot(phase.grid_, phase.scenarios_.T, color="0.88", lw=0.6)
    for state, colour in enumerate(shades(len(phase.prototypes_))):
        ax.plot(phase.grid_, phase.prototypes_[state], color=colour, lw=2, label=f"state {state}")
    ax.set(title="Prototypes", xlabel="time within the period", ylabel="registered time")
    ax.legend(frameon=False)
    return ax


def plot_transitions(phase: Any, ax: Axes | None = None) -> Axes:
    """The transition matrix of a fitted `MarkovWarping` or `ShapePreservingForecaster`."""
    phase, ax = fitted(phase, "phase_"), one_axes(ax)
    matrix, sizes = phase.transition_matrix_, phase.n_amplitude_states_
    ax.figure.colorbar(ax.imshow(matrix, vmin=0, vmax=1, cmap="Blues"), ax=ax, label="probability")
    names = [f"{k // sizes}, {k % sizes}" if sizes > 1 else str(k) for k in range(len(matrix))]
    ax.set_xticks(range(len(names)), names, rotation=90 * (len(names) > _MOST_WRITTEN_STATES))
    ax.set_yticks(range(len(names)), names)
    if len(matrix) <= _MOST_WRITTEN_STATES:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if value > 0.55 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=8)
    state = "(phase, amplitude)" if sizes > 1 else "phase state"
    ax.set(title="Transitions", xlabel=f"next {state}", ylabel=f"current {state}")
    return ax
