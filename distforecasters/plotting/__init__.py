"""Plots of data, forecasts, fitted models and diagnostics.

Each function draws on the matplotlib axes that it is given, or on a new figure, and returns the
axes. `animate_joint_density` returns an animation instead.
"""

from ._curves import plot_effects, plot_prototypes, plot_registration, plot_transitions
from ._densities import plot_heatmap, plot_modes, plot_ridges, plot_smoothing
from ._diagnostics import plot_autocorrelation, plot_calibration
from ._forecasts import plot_forecast, plot_statistic
from ._joint import animate_joint_density, plot_conditionals, plot_joint_density, plot_risk
from ._scores import plot_eigenfunctions, plot_explained_variance, plot_scores

__all__ = [
    "animate_joint_density",
    "plot_autocorrelation",
    "plot_calibration",
    "plot_conditionals",
    "plot_effects",
    "plot_eigenfunctions",
    "plot_explained_variance",
    "plot_forecast",
    "plot_heatmap",
    "plot_joint_density",
    "plot_modes",
    "plot_prototypes",
    "plot_registration",
    "plot_ridges",
    "plot_risk",
    "plot_scores",
    "plot_smoothing",
    "plot_statistic",
    "plot_transitions",
]
